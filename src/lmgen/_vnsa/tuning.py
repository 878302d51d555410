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
from lmgen._vnsa.network import Network, matches_of

_DIGITS = 3
_STEP = 10.0**-_DIGITS
_MOST_ROUNDS = 8
_GOLDEN = (math.sqrt(5) - 1) / 2


class HeldOut:
    """Sentences that a network was not trained on, and the part of the network that they touch."""

    def __init__(self, network: Network, counts: Counts, tokens: Ints) -> None:
        """Look sentences up once. Words that `counts` has not seen are left out, as from a perplexity."""
        index = network.index
        matches = matches_of(index, tokens)
        touched = np.zeros(len(index), np.bool_)
        touched[: index.starts[2]] = touched[matches.nodes] = True
        touched = index.with_needed(touched)
        nodes = (np.cumsum(touched, dtype=np.int32) - 1)[matches.nodes]
        self.network, self.matches = network.subset(touched), matches._replace(nodes=nodes)
        self.is_known = counts.expected[tokens + 1] > 0

    def score(self, beta: float, alpha: float | None, viterbi: bool) -> float:
        """Return the score of the sentences under these parameters."""
        scores = replace(self.network.discounted(alpha), beta=beta).scores(self.matches, viterbi=viterbi)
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
    parts: Sequence[HeldOut], beta: float, alpha: float | None, recipe: Recipe
) -> tuple[float, float | None]:
    """Return the β and α of least entropy over all the parts (equation 4.11), improving each in turn."""

    def score(beta: float, alpha: float | None) -> float:
        return math.fsum(imap(lambda part: part.score(beta, alpha, recipe.viterbi), parts))

    for _ in range(_MOST_ROUNDS if recipe.needs_beta and recipe.needs_alpha else 1):
        before = beta
        if recipe.needs_alpha:
            alpha = _peak(partial(score, beta), margin=_STEP)
        if recipe.needs_beta:
            beta = _peak(partial(score, alpha=alpha), margin=0.0)
        if abs(beta - before) < 5 * _STEP:
            break
    return beta, alpha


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
