"""Combining models by linear interpolation, and counts by weighted sums."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any, NamedTuple, TypeVar

import numpy as np

from lmgen._adapting.matching import matches
from lmgen._adapting.normalizing import LEAST_UNCLAIMED, checked, normalized
from lmgen._base.arrays import Array, Doubles, ranges
from lmgen._base.display import summary
from lmgen._base.memory import Size
from lmgen._base.parallel import imap
from lmgen._ngrams.counts import Counts
from lmgen._ngrams.index import ROOT, NgramIndex
from lmgen._ngrams.indexing import union
from lmgen._ngrams.model import ZERO_SCORE, BackoffModel
from lmgen._ngrams.ngram_model import NgramModel
from lmgen._text.corpus import Corpus, read_corpus
from lmgen._text.sentences import encoded
from lmgen._text.spelling import spelling_hint
from lmgen._text.vocabulary import BOS, FIRST_WORD, UNK
from lmgen._training.adding import added
from lmgen._training.scratch import Folder, Scratch, freeing_files
from lmgen.errors import ArgumentError, ArgumentTypeError, FormatError, option, warn

Item = TypeVar("Item")

_MOST_STEPS = 5000
_SETTLED = 1e-7
_LEAST_WEIGHT = 1e-12


class MixedModel(BackoffModel):
    """The backoff model that `mix` returns. Its files hold a plain `BackoffModel`, without the weights."""

    def __init__(self, model: BackoffModel, weights: Iterable[float]) -> None:
        super().__init__(model.index, model.scores, model.backoffs, model.implied)
        self._weights = tuple(weights)

    def __reduce__(self) -> tuple[Any, ...]:
        return MixedModel, (BackoffModel(*super().__reduce__()[1]), self._weights)

    @property
    def weights(self) -> tuple[float, ...]:
        """The weight of each part, in the order given. They sum to one."""
        return self._weights

    def _repr_html_(self) -> str:
        weights = ", ".join(f"{weight:.3g}" for weight in self.weights)
        return summary("Mixed backoff model", self._facts() | {"weights": weights}, self.order_table())

    def __repr__(self) -> str:
        weights = ", ".join(f"{weight:.3g}" for weight in self.weights)
        return f"{super().__repr__().replace('BackoffModel', 'MixedModel')[:-1]}, weights {weights}>"


class _Part(NamedTuple):
    """A model seen through the index of a mixture."""

    probabilities: Doubles  # for each node
    masses: Doubles  # for each history; one, but for rounding


def mix(
    models: Iterable[BackoffModel],
    *,
    weights: Iterable[float] | None = None,
    tune_on: Corpus | None = None,
    encoding: str | None = None,
) -> MixedModel:
    """Interpolate backoff models into one. `lmgen.mix` describes the options."""
    given = [model.to_backoff() for model in several("models", models, NgramModel)]
    shares = check_weights(weights, len(given), tune_on)
    sound = [checked(model, f"model in place {place}") for place, model in enumerate(given, 1)]
    index, _ = union([model.index for model in given])
    for model in given[1:]:
        if hint := spelling_hint(model.vocabulary, given[0].vocabulary, case=False):
            warn(f"the models spell some words differently, and those stay apart{hint}")
            break
    parts: Iterable[_Part] = imap(lambda pair: _part_of(*pair, index), sound)
    if tune_on is not None:
        parts = list(parts)
        shares = _tuned(index, parts, *_uses(index, tune_on, encoding))
    shares = shares / shares.max()
    shares /= shares.sum()
    probabilities, masses = np.zeros(len(index)), np.zeros(index.history_count)
    for share, part in zip(shares, parts, strict=True):
        probabilities += share * part.probabilities
        masses += share * part.masses
    mixed = normalized(index, probabilities, masses, np.ones(len(index), np.bool_))
    return MixedModel(mixed, shares.tolist())


@freeing_files
def merge_counts(
    counts: Iterable[Counts],
    *,
    weights: Iterable[float] | None = None,
    memory: Size | None = None,
    temp_dir: Folder | None = None,
) -> Counts:
    """Return the weighted sum of counts of one order, from text or from lattices (count merging).

    Unlike those of `mix`, the weights are used as they are, and by default each is 1. Leave the largest
    corpus at 1, since `estimate` works its discounts out from the n-grams that were seen once or twice.
    `memory` and `temp_dir` are as in `count`; load large counts with `mmap=True`.
    """
    given = several("counts", counts, Counts)
    factors = check_weights(weights, len(given), None).tolist()
    return added(given, factors, Scratch.of(memory, temp_dir))


def several(name: str, items: Iterable[Item], kind: type) -> list[Item]:
    """Return the argument called `name` as a list, or raise unless it has one or more of a kind."""
    if isinstance(items, str | Mapping | kind) or not isinstance(items, Iterable):
        raise ArgumentTypeError(f"{name} must be a list of {kind.__name__}, not a {type(items).__name__}")
    result = list(items)
    if not result:
        raise ArgumentError(f"{name} is empty; give at least one")
    for item in result:
        if not isinstance(item, kind):
            hint = "; merge_counts combines counts" if isinstance(item, Counts) else ""
            raise ArgumentTypeError(
                f"each of {name} must be a {kind.__name__}, not a {type(item).__name__}{hint}"
            )
    return result


def check_weights(weights: Iterable[float] | None, count: int, tune_on: object) -> Doubles:
    """Return the weights of `count` parts, by default ones, or raise if they cannot be used."""
    if weights is None:
        return np.ones(count)
    if tune_on is not None:
        raise ArgumentError(f"give either {option('weights')} or {option('tune_on')}, which finds them")
    is_list = isinstance(weights, Iterable) and not isinstance(weights, Mapping | set)
    values = list(weights) if is_list else None
    if values is None or not all(isinstance(value, Real) for value in values):
        raise ArgumentTypeError(f"weights must be a list of numbers, not {weights!r}")
    if len(values) != count:
        raise ArgumentError(f"there are {len(values)} weight(s) for {count} part(s); give one for each")
    if not all(0 <= value <= sys.float_info.max for value in values) or not any(values):
        raise ArgumentError(f"weights must be finite, from 0 up and not all 0, not {values}")
    return np.array(values, np.float64)


def _part_of(model: BackoffModel, own_masses: Doubles, index: NgramIndex) -> _Part:
    """Return what a model gives to each node of an index that holds all of its n-grams."""
    ids = index.vocabulary.ids_in(model.vocabulary)
    is_foreign = ids <= UNK
    is_foreign[UNK] = False
    nodes = matches(index, model.index, np.maximum(ids, UNK))
    histories = nodes[: index.history_count]
    is_state = (histories >= 0) & (histories < len(own_masses))
    states = np.where(is_state, histories, ROOT)
    backoffs, masses = model.backoffs[states].astype(np.float64), own_masses[states]
    scores = model.scores[nodes].astype(np.float64)
    words = scores[index.level(1)]
    words[is_foreign | (words <= ZERO_SCORE)] = -np.inf
    for order in range(2, index.order + 1):
        level, below = index.level(order), index.level(order - 1)
        backed_off = backoffs[index.parents(order)] + scores[index.suffixes[level]]
        np.copyto(scores[level], backed_off, where=(nodes[level] < 0) | is_foreign[index.words[level]])
        np.copyto(masses[below], masses[index.suffixes[below]], where=~is_state[below])
    scores *= math.log(10)
    return _Part(np.exp(scores, out=scores), masses)


def _uses(index: NgramIndex, corpus: Corpus, encoding: str | None) -> tuple[Array, Array]:
    """Count how often a text's known tokens use each node's probability and each history's backoff weight."""
    hits, misses = np.zeros(len(index)), np.zeros(index.history_count)
    for chunk in read_corpus(corpus, index.vocabulary, encoding):
        ids = encoded(chunk, index.vocabulary, keep_blank=False).ids
        is_scored = (ids != UNK) & (ids != BOS)
        ending, longest = ids + 1, ids + 1  # the n-grams that end at each token
        for _ in range(2, index.order + 1):
            histories = np.append(-1, ending)[:-1]
            ending = index.descend(histories, ids)
            np.add.at(misses, histories[is_scored & (histories >= 0) & (ending < 0)], 1.0)
            longest = np.maximum(longest, ending)
        np.add.at(hits, longest[is_scored], 1.0)
    if not hits.any():
        raise FormatError("the text to tune on holds no words")
    if not hits[index.words >= FIRST_WORD].any():
        warn("no model knows a word of the text to tune on, so only its </s> counts; check its letter case")
    return hits, misses


def _tuned(index: NgramIndex, parts: list[_Part], hits: Array, misses: Array) -> Doubles:
    """Return the weights under which the mixed model gives a text the highest likelihood.

    A token's probability is a listed one times some backoff weights, each the ratio of what a history leaves
    over to what the order below leaves unclaimed. All three are linear in the weights. So the usual EM
    update gains two terms, and then raises the likelihood of the very model that `mix` returns, where plain
    EM would raise that of an interpolation which no backoff model can hold.
    """
    nodes, histories = np.flatnonzero(hits), np.flatnonzero(misses)
    fanouts = index.children[histories + 1] - index.children[histories]
    extensions = ranges(index.children[histories], fanouts)
    owners = np.repeat(np.arange(len(histories)), fanouts)

    def remainders(states: Array, listed: Array) -> Doubles:
        rows = [p.masses[states] - np.bincount(owners, p.probabilities[listed], len(states)) for p in parts]
        return np.maximum(rows, 0)

    found = np.array([part.probabilities[nodes] for part in parts])
    left_over = remainders(histories, extensions)
    unclaimed = remainders(index.suffixes[histories], index.suffixes[extensions])
    # The other terms are the same under all weights.
    is_possible = found.any(axis=0)
    backs_off = (fanouts > 0) & left_over.any(axis=0) & (unclaimed.max(axis=0) > LEAST_UNCLAIMED)
    tokens, exits = hits[nodes[is_possible]], misses[histories[backs_off]]
    found, left_over, unclaimed = found[:, is_possible], left_over[:, backs_off], unclaimed[:, backs_off]
    if not len(tokens):
        raise ArgumentError("every model gives probability zero to all of the text to tune on")

    def slope(terms: Doubles, counts: Doubles) -> Doubles:
        """Return the gradient of Σ count · log(weights · term), without BLAS, whose rounding can vary."""
        gradient: Doubles = np.einsum("pt,t->p", terms, counts / np.einsum("p,pt->t", weights, terms))
        return gradient

    weights = np.full(len(parts), 1 / len(parts))
    for _ in range(_MOST_STEPS):
        ratios = (slope(found, tokens) + slope(left_over, exits)) / (tokens.sum() + slope(unclaimed, exits))
        before, weights = weights, np.maximum(weights * ratios, _LEAST_WEIGHT)
        weights /= weights.sum()
        if np.abs(weights - before).max() < _SETTLED:
            break
    return weights
