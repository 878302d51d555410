"""Putting a backoff model together from arrays, so that its invariants hold."""

from __future__ import annotations

import numpy as np

from lmgen._base.arrays import Array, Bools, Singles
from lmgen._base.mapped import swept
from lmgen._base.parallel import for_each, slices
from lmgen._ngrams.index import ROOT, NgramIndex
from lmgen._ngrams.model import CLOSED_UNK_SCORE, ZERO_SCORE, BackoffModel
from lmgen._text.vocabulary import BOS, EOS, UNK

_BLOCK = 1 << 18

_MOST_IMPLIED = 0.25
"""KenLM's tables have room for only so many unlisted suffixes of an order, for each listed n-gram."""

_SMALL_ORDER = 16  # below this many n-grams, those tables have next to no room


def model_of(
    index: NgramIndex,
    scores: Singles,
    backoffs: Singles,
    given: Bools | None = None,
    *,
    implied: Array | None = None,
) -> BackoffModel:
    """Return the model with these scores and backoff weights, which it takes over and may change.

    If only the `given` nodes have values, the others get those that leave every probability as it is.
    A caller that has done so itself names the `implied` nodes.
    """
    if given is not None and not given[1:].all():
        backoffs[~given[: len(backoffs)]] = 0
        scores[index.level(1)][~given[index.level(1)]] = -np.inf
        for order in range(2, index.order + 1):
            places = np.flatnonzero(~given[index.level(order)])
            nodes = index.starts[order] + places
            if len(nodes):
                scores[nodes] = backoffs[index.parents(order)[places]] + scores[index.suffixes[nodes]]

    def tidy(part: slice) -> None:
        for values in (scores[part], backoffs[part]):
            values[values <= ZERO_SCORE] = -np.inf
        own = backoffs[part]
        np.copyto(own, 0, where=(index.words[: len(backoffs)][part] == EOS) & (own != 0))

    for_each(tidy, swept(slices(len(index), _BLOCK)))
    scores[[ROOT, BOS + 1]] = -np.inf
    scores[UNK + 1] = max(scores[UNK + 1], CLOSED_UNK_SCORE)
    backoffs[ROOT] = 0
    if implied is None:
        implied = np.zeros(0, np.intp) if given is None else np.flatnonzero(~listing(index, given))
    if _lacks_unk(index, scores, backoffs):
        implied = np.append(UNK + 1, implied)
    return BackoffModel(index, scores, backoffs, implied)


def listing(index: NgramIndex, given: Bools) -> Bools:
    """Mark the nodes that a model lists if it must list the `given` ones.

    It adds their histories and all unigrams. A suffix stays implied, unless its order has too many of those.
    """
    listed = given.copy()
    listed[: index.starts[2]] = True
    needed = index.with_needed(listed) if not listed.all() else listed
    for order in range(index.order, 1, -1):
        level = index.level(order)
        size = np.count_nonzero(listed[level])
        if not may_imply(int(np.count_nonzero(needed[level]) - size), int(size)):
            listed[level] = needed[level]
        if not listed[index.level(order - 1)].all():
            listed[index.parents(order)[listed[level]]] = True
    return listed


def may_imply(implied: int, listed: int) -> bool:
    """Say whether an order may leave so many suffixes unlisted."""
    return implied <= _MOST_IMPLIED * listed and listed >= _SMALL_ORDER


def _lacks_unk(index: NgramIndex, scores: Singles, backoffs: Singles) -> bool:
    """Say whether the unknown word has no probability and no part in any n-gram."""
    unk = UNK + 1
    if scores[unk] > ZERO_SCORE or index.order == 1:
        return bool(scores[unk] <= ZERO_SCORE)
    is_history = backoffs[unk] != 0 or index.children[unk] < index.children[unk + 1]
    return not is_history and UNK not in index.words[index.level(2)]
