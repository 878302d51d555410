"""Suffix automata and oracles, in one array of 32-byte cells.

A state is the number of its cell, and state 0 is the start. The cell holds its failure state, the length of
its longest string, where its table of arcs is, the table's shape, and room for a table of two arcs, which
serves most states. A table is a hash table of slots; a slot is a label and a target, and label 0 marks an
empty one. A larger table takes whole cells of its own. Copying a state is thus copying a run of memory.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from lmgen._arrays import Array, Ints
from lmgen._kernels import helper, kernel

CELL = 8  # 32-bit words
FAILURE, LENGTH, TABLE, SHAPE, OWN_TABLE = range(5)
BITS = 31  # the low bits of a shape: the table has 2 ** bits slots. The others count its arcs.
_ONE_ARC = BITS + 1


def cells_for(length: int) -> int:
    """Return the most cells that a text of this length can need.

    It has under 2n states, and under n arcs that are not the first of their state. Each of these accounts for
    at most six slots, in tables in use and outgrown.
    """
    return 2 * length + (6 * length) // 4 + 2


@helper
def _slot(cells: Array, state: int, label: Any) -> Any:
    """Return where the state's arc with this label is. If it has none: an empty slot, unless none is left."""
    table, bits = 2 * cells[CELL * state + TABLE], cells[CELL * state + SHAPE] & BITS
    mask = (1 << bits) - 1
    place = ((label * 0x9E3779B1) & 0xFFFFFFFF) >> (32 - bits)
    for _ in range(mask):
        if cells[table + 2 * place] == label or cells[table + 2 * place] == 0:
            break
        place = (place + 1) & mask
    return table + 2 * place


@helper
def _open(cells: Array, state: int, length: Any) -> None:
    """Make a cell a state with no arcs."""
    cells[CELL * state + LENGTH] = length
    cells[CELL * state + TABLE] = (CELL * state + OWN_TABLE) // 2
    cells[CELL * state + SHAPE] = 1


@helper
def _grow(cells: Array, state: int, free: int) -> Any:
    """Move a state's arcs to a table of twice the size, at the cell `free`. Return the next free cell."""
    old, words = 2 * cells[CELL * state + TABLE], 2 << (cells[CELL * state + SHAPE] & BITS)
    cells[CELL * state + TABLE] = CELL * free // 2
    cells[CELL * state + SHAPE] += 1
    for at in range(old, old + words, 2):
        if cells[at]:
            slot = _slot(cells, state, np.int64(cells[at]))
            cells[slot], cells[slot + 1] = cells[at], cells[at + 1]
    return free + 2 * words // CELL


@helper
def _copy(cells: Array, state: Any, copy: int, length: int) -> Any:
    """Make the cell `copy` a state with the arcs and failure state of another. Return the next free cell."""
    _open(cells, copy, length)
    cells[CELL * copy + FAILURE] = cells[CELL * state + FAILURE]
    cells[CELL * copy + SHAPE] = cells[CELL * state + SHAPE]
    old, words = 2 * cells[CELL * state + TABLE], 2 << (cells[CELL * state + SHAPE] & BITS)
    if words >= CELL:
        cells[CELL * copy + TABLE] = CELL * (copy + 1) // 2
    new = 2 * cells[CELL * copy + TABLE]
    for word in range(words):
        cells[new + word] = cells[old + word]
    return copy + 1 + words // CELL


@kernel
def extend(cells: Array, ends: Ints, text: Ints, last: int, free: int, oracle: bool) -> tuple[int, int]:
    """Append `text` to the automaton whose whole text is read at the state `last` (Crochemore 1986).

    `ends[q]` is where the first occurrence of q's strings ends. `free` is the first unused cell, 0 at first.
    Return the new `last` and `free`.
    """
    if free == 0:
        _open(cells, free, last)
        free = 1
    for position in range(len(text)):
        label = np.int64(text[position])
        state, last, free = last, free, free + 1
        ends[last] = ends[state] + 1
        _open(cells, last, np.int64(ends[last]))
        slot = _slot(cells, state, label)
        while cells[slot] != label:
            shape = cells[CELL * state + SHAPE]
            size = 1 << (shape & BITS)
            if shape // _ONE_ARC >= (size if size <= 8 else 3 * size // 4):
                free = _grow(cells, state, free)
                slot = _slot(cells, state, label)
            cells[slot], cells[slot + 1] = label, last
            cells[CELL * state + SHAPE] += _ONE_ARC
            state = cells[CELL * state + FAILURE]  # the start fails to itself, and then finds the new arc
            slot = _slot(cells, state, label)
        target, length = np.int64(cells[slot + 1]), cells[CELL * state + LENGTH] + 1
        if target == last:
            continue
        if oracle or cells[CELL * target + LENGTH] == length:
            cells[CELL * last + FAILURE] = target
            continue
        # The target's shorter strings now also end here, and its longer ones do not: they part.
        copy, free = free, _copy(cells, target, free, length)
        ends[copy] = ends[target]
        cells[CELL * target + FAILURE] = cells[CELL * last + FAILURE] = copy
        while cells[slot + 1] == target:
            cells[slot + 1] = copy
            state = cells[CELL * state + FAILURE]
            slot = _slot(cells, state, label)
    return last, free


@kernel
def longest(cells: Array, query: Ints, anchored: bool, oracle: bool) -> tuple[int, int, int]:
    """Return the start, the end and the state of the first longest piece of `query` that labels a path."""
    best = (0, 0, 0)
    start = end = state = 0
    while end < len(query):
        slot = _slot(cells, state, np.int64(query[end]))
        if query[end] and cells[slot] == query[end]:
            state, end = cells[slot + 1], end + 1
            if end - start > best[1] - best[0]:
                best = (start, end, state)
        elif anchored:
            break
        elif state == 0 or query[end] == 0:
            start, end, state = end + 1, end + 1, 0
        elif oracle:  # its failure states do not say how much of the piece is left
            start, end, state = start + 1, start + 1, 0
        else:
            state = cells[CELL * state + FAILURE]
            start = end - cells[CELL * state + LENGTH]
    return best
