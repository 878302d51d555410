"""Choosing the free parameters of a VNSA on held-out text (Riccardi et al. 1996, section 4.3)."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from lmgen._base.arrays import Ints
from lmgen._base.parallel import imap
from lmgen._ngrams.counts import Counts
from lmgen._text.vocabulary import BOS, Vocabulary
from lmgen._training.text import count_tokens
from lmgen._vnsa.arguments import Recipe
from lmgen._vnsa.discounts import Alphas
from lmgen._vnsa.network import Network, matches_of

_DIGITS = 3
_STEP = 10.0**-_DIGITS
_MOST_ROUNDS = 8
_GOLDEN = (math.sqrt(5) - 1) / 2


class HeldOut:
    """Sentences that a network was not trained on, and the part of the network that they touch."""

    def __init__(self, networks: Iterator[Network], counts: Counts, tokens: Ints) -> None:
        """Look sentences up once. Words that `counts` has not seen are left out, as from a perplexity.

        A network is linear in each α. So `networks` has the one in which all are 0, and then for each α, the
        one in which that alone is 1.
        """
        network = next(networks)
        index = network.index
        matches = matches_of(index, tokens)
        touched = np.zeros(len(index), np.bool_)
        touched[: index.starts[2]] = touched[matches.nodes] = True
        touched = index.with_needed(touched)
        nodes = (np.cumsum(touched, dtype=np.int32) - 1)[matches.nodes]
        self.network, self.matches = network.subset(touched), matches._replace(nodes=nodes)
        self.is_known = counts.expected[tokens + 1] > 0
        self._corners = [corner.subset(touched) for corner in networks]

    def score(self, beta: float, alphas: Alphas, viterbi: bool) -> float:
        """Return the score of the sentences under these parameters."""
        columns = {name: getattr(self.network, name) for name in ("shares", "backoffs", "stranded")}
        for alpha, corner in zip(alphas, self._corners, strict=True):
            for name in columns:
                columns[name] = columns[name] + alpha * (getattr(corner, name) - getattr(self.network, name))
        scores = replace(self.network, beta=beta, **columns).scores(self.matches, viterbi=viterbi)
        return float(scores.sum(where=self.is_known))


class CountedText:
    """Sentences laid end to end, and their counts."""

    def __init__(self, tokens: Ints, vocabulary: Vocabulary, order: int) -> None:
        self.tokens, self.counts = tokens, count_tokens(tokens, vocabulary, order)

    def folds(self, most: int) -> Iterator[tuple[Counts, Ints]]:
        """Yield each fold of the sentences, after the counts of the rest. One sentence gives no folds."""
        index = self.counts.index
        numbers = np.cumsum(self.tokens == BOS, dtype=np.int32) - 1
        folds = min(most, int(numbers[-1]) + 1)
        for fold in range(folds if folds > 1 else 0):
            held = self.tokens[numbers % folds == fold]
            own = np.bincount(matches_of(index, held).nodes, minlength=len(index)).astype(np.float64)
            for order in range(index.order, 1, -1):  # an occurrence of an n-gram is one of its suffix too
                level = index.level(order)
                own[: level.start] += np.bincount(index.suffixes[level], own[level], level.start)
            yield Counts(index, self.counts.expected - own), held


def best_parameters(
    parts: Sequence[HeldOut], beta: float, alphas: Alphas, recipe: Recipe
) -> tuple[float, Alphas]:
    """Return the β and α of least entropy over all the parts (equation 4.11), improving each in turn."""
    values = [*alphas, beta]
    free = [*range(len(alphas) * recipe.needs_alpha), *[len(alphas)] * recipe.needs_beta]

    def score(place: int, value: float) -> float:
        tried = [*values[:place], value, *values[place + 1 :]]
        beta, changing = tried[-1], tuple(tried[:-1]) * recipe.needs_alpha
        return math.fsum(imap(lambda part: part.score(beta, changing, recipe.viterbi), parts))

    for _ in range(_MOST_ROUNDS if len(free) > 1 else 1):
        before = values.copy()
        for place in free:
            values[place] = _peak(partial(score, place), margin=_STEP * (place < len(alphas)))
        if all(abs(values[place] - before[place]) < 5 * _STEP for place in free[1:]):
            break
    return values[-1], tuple(values[:-1])


def _peak(function: Callable[[float], float], *, margin: float) -> float:
    """Return where a function peaks between 0 and 1, at least `margin` from both, by golden-section search.

    A coarse grid comes first, because the best path's score can peak at both ends.
    """
    at_best, best = max((function(point), point) for point in (margin, 0.25, 0.5, 0.75, 1 - margin))
    low, high = max(best - 0.25, margin), min(best + 0.25, 1 - margin)
    left, right = high - _GOLDEN * (high - low), low + _GOLDEN * (high - low)
    at_left, at_right = function(left), function(right)
    while high - low > _STEP:
        if at_left > at_right:
            high, right, at_right = right, left, at_left
            left = high - _GOLDEN * (high - low)
            at_left = function(left)
        else:
            low, left, at_left = left, right, at_right
            right = low + _GOLDEN * (high - low)
            at_right = function(right)
    return round(best if at_best >= max(at_left, at_right) else (low + high) / 2, _DIGITS)
