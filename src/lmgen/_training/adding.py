"""Adding up counts that may be larger than memory."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import pairwise
from operator import or_
from typing import Any

import numpy as np

from lmgen._base.arrays import Array, Ints, distinct
from lmgen._base.mapped import swept
from lmgen._ngrams.counts import Counts, check_factor, check_same_order, merged
from lmgen._ngrams.index import NgramIndex
from lmgen._ngrams.occurrences import Occurrences
from lmgen._training.partitions import Partitions
from lmgen._training.runs import SHIFT, Ngrams
from lmgen._training.scratch import Scratch
from lmgen._training.workers import Local

_BYTES_A_COUNT = 80  # that adding takes in memory
_BYTES_A_DISTRIBUTION = 600


def added(parts: Sequence[Counts], factors: Sequence[float], scratch: Scratch) -> Counts:
    """Return the sum of counts, each times a factor."""
    has_tails = any(part.tails is not None for part in parts)
    bytes_each = _BYTES_A_DISTRIBUTION if has_tails else _BYTES_A_COUNT
    scratch, pairs = (
        scratch.needing(bytes_each * sum(len(it.index) for it in parts)),
        zip(parts, factors, strict=True),
    )
    if not scratch.spills or list(factors) == [1]:
        return merged(part if factor == 1 else factor * part for part, factor in pairs)
    check_same_order(parts)
    vocabulary, workers = reduce(or_, (part.vocabulary for part in parts)), Local(scratch)
    size = scratch.window(bytes_each * parts[0].order)

    def runs() -> Iterator[tuple[tuple[Ngrams, ...]]]:
        for part, factor in pairs:
            check_factor(part, factor)
            for run in _runs(part, part.vocabulary.ids_in(vocabulary), size):
                yield (tuple(_scaled(ngrams, factor, has_tails) for ngrams in run),)

    total = Partitions(
        workers, workers.map(list, runs()), vocabulary, parts[0].order, are_whole=not has_tails
    )
    return total.counts(None, scratch)


def _scaled(ngrams: Ngrams, factor: float, has_tails: bool) -> Ngrams:
    counts = Occurrences(ngrams.counts, ngrams.tails)
    counts = counts if factor == 1 else counts.scaled(factor)
    return Ngrams(ngrams.keys, counts.expected, counts.at_least() if has_tails else None)


def _runs(counts: Counts, ids: Ints, size: int) -> Iterator[list[Ngrams]]:
    """Cut counts between bigrams into runs with about `size` n-grams of each order, and new word ids."""
    index = counts.index

    def ngrams(nodes: slice, keys: Array) -> Ngrams:
        own = counts.occurrences[nodes]
        return Ngrams(keys << SHIFT | ids[index.words[nodes]], own.expected, own.tails)

    nothing = ngrams(slice(0, 0), np.zeros(0, np.int64))
    yield [ngrams(index.level(1), np.zeros(len(ids), np.int64)), *[nothing] * (index.order - 1)]
    for start, stop in swept(pairwise(_cuts(index, size))):
        histories, owners = np.unique(_parents(index, 2, np.arange(start, stop)), return_inverse=True)
        tails = None if counts.tails is None else np.zeros((len(histories), counts.tails.shape[1]))
        run = [Ngrams(ids[histories - 1].astype(np.int64), np.zeros(len(histories)), tails)]  # counted above
        run.append(ngrams(nodes := slice(start, stop), owners))
        for _ in range(2, index.order):
            _, nodes, owners = index.block(nodes)
            run.append(ngrams(nodes, owners))
        yield run


def _cuts(index: NgramIndex, size: int) -> list[int]:
    """Return bigrams, and the end of them, between which lie at most about `size` n-grams of each order."""
    nodes = np.zeros(0, np.int64)
    for order in range(index.order, 1, -1):
        nodes = np.append(nodes, np.arange(index.starts[order], index.starts[order + 1], size))
        if order > 2:
            nodes = np.array([_parents(index, order, node) for node in swept(nodes)], np.int64)
    return distinct(np.append(nodes, index.starts[3])).tolist() if index.order > 1 else []


def _parents(index: NgramIndex, order: int, nodes: Any) -> Any:
    below = index.level(order - 1)
    return below.start - 1 + np.searchsorted(index.children[below], nodes.astype(np.int32), "right")
