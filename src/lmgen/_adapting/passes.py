"""Passes over the arrays of a model that may be larger than memory.

An n-gram's history lies beside its neighbours', so a pass goes by blocks. Only suffixes need random access,
and those look-ups and sums go through `_training.shuffle`. Every sum keeps its order, so the result is the
same on disk and in memory. Masks of nodes, at a byte for each, always stay in memory.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lmgen._base.arrays import Array, Bools, Doubles
from lmgen._base.mapped import pieces, swept
from lmgen._base.parallel import imap
from lmgen._ngrams.index import NgramIndex
from lmgen._ngrams.occurrences import Occurrences
from lmgen._training.scratch import IN_MEMORY, Scratch, computed, loaded
from lmgen._training.shuffle import gathered, scattered

_DIGIT = 16  # bits


def filled(size: int, scratch: Scratch, value: float = 0) -> Doubles:
    """Return so many of one value, as `computed` would."""
    if not (scratch.spills or value):
        return np.zeros(size)
    return computed(lambda part: np.full(part.stop - part.start, value), size, scratch)


def copied(values: Array, scratch: Scratch) -> Doubles:
    """Return a copy, as `computed` would."""
    return computed(values.__getitem__, len(values), scratch)


def spread(values: Array, keep: Bools, others: Doubles) -> Doubles:
    """Put values in the places of `others` that a mask keeps, and return it."""
    start = 0
    for part in pieces(len(others)):
        stop = start + int(np.count_nonzero(keep[part]))
        others[part][keep[part]], start = values[start:stop], stop
    return others


def over_blocks(
    function: Callable[..., Any],
    index: NgramIndex,
    order: int,
    scratch: Scratch,
    nodes: Sequence[Array] = (),
    histories: Sequence[Array] = (),
) -> list[Any]:
    """Call a function on each block of one order, and return its results.

    After the block it gets each array of `nodes` at the suffixes of the block's n-grams, and each of
    `histories` at the suffixes of its histories.
    """
    share = replace(scratch, working=scratch.working // (len(nodes) + len(histories) + 1))

    def at_suffixes(values: Array, length: int) -> Callable[[slice], Array]:
        below = index.level(max(length - 1, 0))
        look_up = gathered(share, values[below], below.start, index.suffixes[index.level(length)])
        return lambda run: look_up(index.within(length, run))

    of_nodes = [at_suffixes(values, order) for values in nodes]
    of_histories = [at_suffixes(values, order - 1) for values in histories]

    def visit(run: slice) -> Any:
        block = index.block(run)
        return function(block, *(it(block.nodes) for it in of_nodes), *(it(run) for it in of_histories))

    return list(imap(visit, swept(index.spans(order))))


def for_each_block(
    function: Callable[..., None],
    index: NgramIndex,
    scratch: Scratch = IN_MEMORY,
    *,
    first: int = 2,
    nodes: Sequence[Array] = (),
    histories: Sequence[Array] = (),
) -> None:
    """Do `over_blocks` for each order from `first` up, one order after another."""
    for order in range(first, index.order + 1):
        over_blocks(function, index, order, scratch, nodes, histories)


def to_suffixes(
    operation: np.ufunc, target: Doubles, values: Doubles, index: NgramIndex, order: int, scratch: Scratch
) -> None:
    """Combine the value of each node of one order, in turn, into `target` at the node's suffix."""
    level, below = index.level(order), index.level(order - 1)
    if not scratch.spills:
        operation.at(target, index.suffixes[level], values[level])
        return
    size = scratch.window(2 * target.itemsize)
    for window, parts in scattered(scratch, Occurrences(values[level]), index.suffixes[level], below, size):
        table = loaded(target[below][window])
        for places, part in parts():
            operation.at(table, places, part.expected)
        for piece in pieces(len(table)):
            target[below][window][piece] = table[piece]
        del table


def largest(values: Doubles, rank: int, scratch: Scratch) -> float:
    """Return the value that comes at `rank` from the largest, counting from 1."""
    if not scratch.spills:
        return float(np.partition(values, -rank)[-rank])
    found = 0  # the leading digits of its key; keys fall as values rise
    for shift in range(64 - _DIGIT, -1, -_DIGIT):
        sizes = np.zeros(1 << _DIGIT, np.int64)
        for part in pieces(len(values)):
            digits = _flipped(values[part].view(np.uint64)) >> shift
            digits = digits[digits >> _DIGIT == found] & (len(sizes) - 1)
            sizes += np.bincount(digits.astype(np.intp), minlength=len(sizes))
        digit = int(np.searchsorted(np.cumsum(sizes), rank))
        found, rank = found << _DIGIT | digit, rank - int(sizes[:digit].sum())
    return float(_flipped(np.array([found], np.uint64)).view(np.float64)[0])


def _flipped(bits: Array) -> Array:
    """Turn the bits of floats into keys in the opposite order, or back."""
    return np.where(bits >> 63, bits, bits ^ ((1 << 63) - 1))
