"""Cut-offs on counts that may be larger than memory.

In memory, `Counts` and `NgramIndex` do each of these steps on whole arrays. Here they go piece by piece.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from lmgen._base import limits
from lmgen._base.arrays import Array, Bools
from lmgen._base.mapped import swept
from lmgen._base.parallel import for_each
from lmgen._ngrams.counts import Counts, cutoffs_by_order
from lmgen._ngrams.index import ROOT, NgramIndex
from lmgen._text.vocabulary import FIRST_WORD
from lmgen._training.partitions import Partitions
from lmgen._training.scratch import Scratch
from lmgen._training.shuffle import gathered

_BYTES_A_COUNT = 56  # in memory, with the counts that are cut


def check_order_and_cutoffs(order: int, cutoffs: int | Sequence[float] | None) -> None:
    """Raise now, before any counting, if the order or the cut-offs cannot be used."""
    limits.check_order(order)
    if cutoffs is not None:
        cutoffs_by_order(cutoffs, order)


def cut(counts: Counts | Partitions, cutoffs: int | Sequence[float] | None, scratch: Scratch) -> Counts:
    """Return `counts.cut(cutoffs)`, or without cut-offs, the counts as they are."""
    if isinstance(counts, Partitions):
        return counts.counts(cutoffs, scratch)
    if cutoffs is None:
        return counts
    scratch = scratch.needing(_BYTES_A_COUNT * len(counts.index))
    keep = above(counts, cutoffs, scratch)
    tails = None if counts.tails is None else chosen(counts.tails, keep, scratch)
    return Counts(subset(counts.index, keep, scratch), chosen(counts.expected, keep, scratch), tails)


def above(counts: Counts, cutoffs: int | Sequence[float], scratch: Scratch) -> Bools:
    """Return the closed mask of the nodes that cut-offs keep."""
    if not scratch.spills:
        return counts.above(cutoffs)
    index = counts.index
    floors = [cutoff or -np.inf for cutoff in cutoffs_by_order(cutoffs, index.order)]
    column = scratch.column(np.bool_, len(index))
    column.put(ROOT, counts.expected[: index.starts[2]] > floors[0])
    column.put(ROOT, np.ones(FIRST_WORD + 1, np.bool_))
    keep = column.array()

    def mark(order: int) -> None:
        below = index.level(order - 1)
        has_suffix = gathered(scratch, keep[below], below.start, index.suffixes[index.level(order)])

        def mark_block(histories: slice) -> None:
            block = index.block(histories)
            is_closed = keep[histories][block.owners] & has_suffix(index.within(order, block.nodes))
            column.put(block.nodes.start, is_closed & (counts.expected[block.nodes] > floors[order - 1]))

        for_each(mark_block, swept(index.spans(order)))

    for order in range(2, index.order + 1):
        mark(order)
    return keep


def chosen(values: Array, keep: Bools, scratch: Scratch) -> Array:
    """Return the values of the nodes that a mask keeps. They may stop short of its end."""
    if not scratch.spills:
        return values[keep[: len(values)]]
    return scratch.joined((values[part][keep[part]] for part in scratch.pieces(len(values))), values)


def subset(index: NgramIndex, keep: Bools, scratch: Scratch) -> NgramIndex:
    """Return `index.subset(keep)`."""
    if not scratch.spills:
        return index.subset(keep)
    ranks = _ranks(keep, scratch)
    ids = np.array(ranks[: index.starts[2]]) - 1  # for each old id plus one
    words, suffixes, children = (scratch.column(np.int32) for _ in range(3))
    for part in scratch.pieces(len(index)):
        words.append(ids[index.words[part][keep[part]] + 1])

    def add_level(order: int) -> None:
        links = chosen(index.suffixes[index.level(order)], keep[index.level(order)], scratch)
        renumbered = gathered(scratch, ranks[index.level(order - 1)], index.starts[order - 1], links)
        for part in scratch.pieces(len(links)):
            suffixes.append(renumbered(part))
        for histories in swept(index.spans(order)):
            children.append(ranks[index.children[histories][keep[histories]]])

    suffixes.append(np.array([ROOT]))
    for order in range(1, index.order + 1):
        add_level(order)
    children.append(np.array([words.size]))
    vocabulary = index.vocabulary.subset(keep[index.level(1)])
    starts = tuple(ranks[list(index.starts)].tolist())
    return NgramIndex(vocabulary, starts, words.array(), suffixes.array(), children.array())


def _ranks(keep: Bools, scratch: Scratch) -> Array:
    """Return how many nodes are kept before each, and then in all."""
    ranks, total = scratch.column(np.int32), 0
    ranks.append(np.array([total]))
    for part in scratch.pieces(len(keep)):
        reached = total + np.cumsum(keep[part], dtype=np.int32)
        ranks.append(reached)
        total = int(reached[-1])
    return ranks.array()
