"""Suffix automata and oracles, laid out so that a token reads few cache lines.

Most states are those of the text's prefixes, and have one arc, to the next prefix. The state after i tokens
is `PREFIX + i`, and `prefixes` holds a pair for it: the label of that arc, and its failure state.

Any other state is the number of a 32-byte cell, and state 0 is the start. The cell holds its failure state,
the length of its longest string, where the first occurrence of its strings ends, and a hash table of its
arcs. A slot of a table is a label and a target, and label 0 marks an empty one. Two slots fit in the cell; a
larger table takes whole cells, and the state's own holds the number of the first.

A prefix can gain arcs once it is a failure state, so then it moves to a cell, and its pair holds `MOVED` plus
that cell for a failure state. Arcs may still call it by its old number.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from lmgen._base.arrays import Array, Bools, Ints, Longs
from lmgen._base.kernels import helper, kernel, prefetch

CELL = 8  # 32-bit words
FAILURE, LENGTH, END, SHAPE, TABLE = range(5)
BITS = 31  # the low bits of a shape: the table has 2 ** bits slots. The others count its arcs.
ONE_ARC = BITS + 1
PREFIX = MOVED = 1 << 31
SCOUTS, _STRETCH, _RUN_UP = 16, 16, 2


def cells_for(length: int) -> int:
    """Return the most cells that a text of this length can need.

    It has under 2n states, and under n arcs that are not the first of their state. Each of these accounts for
    at most six slots, in tables in use and outgrown.
    """
    return 2 * length + (6 * length) // 4 + 2


@helper
def _at(array: Array, index: Any) -> Any:
    """Read an element as a 64-bit integer, without numba's test for a negative index."""
    return np.int64(array[np.uint64(index)])


@helper
def _table(cells: Array, state: Any) -> tuple[Any, Any]:
    """Return where a state's table is, and its bits."""
    own, bits = CELL * state + TABLE, _at(cells, CELL * state + SHAPE) & BITS
    return own + (bits > 1) * (CELL * _at(cells, own) - own), bits


@helper
def _probe(table: Any, bits: Any, label: Any, tries: Any) -> Any:
    """Return the slot of a table in which to look for a label, after so many tries."""
    home = ((label * 0x9E3779B1) & 0xFFFFFFFF) >> (32 - bits)
    return table + 2 * ((home + tries) & ((1 << bits) - 1))


@helper
def _slot_in(cells: Array, table: Any, bits: Any, label: Any) -> Any:
    """Return where a table has this label. If it has not: an empty slot, unless none is left."""
    slot, tries = _probe(table, bits, label, 0), 1
    while (_at(cells, slot) != label) & (_at(cells, slot) != 0) & (tries < 1 << bits):
        slot, tries = _probe(table, bits, label, tries), tries + 1
    return slot


@helper
def _slot(cells: Array, state: Any, label: Any) -> Any:
    table, bits = _table(cells, state)
    return _slot_in(cells, table, bits, label)


@helper
def _current(prefixes: Array, state: Any) -> Any:
    """Return the cell of a prefix that has moved, and any other state as it is."""
    link = _at(prefixes, 2 * max(state - PREFIX, 0) + 1)
    return link - MOVED if link >= MOVED else state


@helper
def _scout(cells: Array, prefixes: Array, first: int, scouts: Longs) -> None:
    """Bring into the cache what the next tokens will need. What the scouts find is not used.

    The construction waits for one line at a time, and in a long text most come from main memory. Each scout
    reads a stretch of the text through the automaton so far, and all take each step together, without a
    branch, so that their waits overlap. Where an arc leads to a prefix, a scout takes the failure arc, as the
    construction will in order to redirect arcs.
    """
    count: Any = min(SCOUTS, (len(prefixes) // 2 - first) // _STRETCH)
    for scout in range(count):
        start = first + scout * _STRETCH
        scouts[scout, 0], scouts[scout, 1], scouts[scout, 2] = 0, max(start - _RUN_UP, 0), start + _STRETCH
    while count > 2:
        for scout in range(count):
            state, label = scouts[scout, 0], _at(prefixes, 2 * scouts[scout, 1])
            table, bits = _table(cells, state)
            prefetch(cells, _probe(table, bits, label, 0))
            prefetch(cells, _probe(table, bits, label, 3))
            prefetch(cells, CELL * _at(cells, CELL * state + FAILURE))
        left = np.uint64(0)
        for scout in range(count):
            state, position, stop = scouts[scout, 0], scouts[scout, 1], scouts[scout, 2]
            label, failure, target = _at(prefixes, 2 * position), _at(cells, CELL * state + FAILURE), 0
            table, bits = _table(cells, state)
            for tries in range(4):
                slot = _probe(table, bits, label, tries)
                target |= _at(cells, slot + 1) * (_at(cells, slot) == label)
            prefetch(prefixes, 2 * max(target - PREFIX, 0))
            goes_on = (target > 0) & (target < PREFIX)
            position += goes_on | (state == 0)
            state = failure + goes_on * (target - failure)
            prefetch(cells, CELL * state)
            scouts[left, 0], scouts[left, 1], scouts[left, 2] = state, position, stop
            left += np.uint64(position < stop)
        count = np.int64(left)


@helper
def _grow(cells: Array, state: Any, free: int, outgrown: Longs) -> Any:
    """Move a state's arcs to a table of twice the size. Return the next free cell.

    `outgrown[bits]` begins a chain of tables that are no longer in use, each of which names the next.
    """
    old, bits = _table(cells, state)
    new = outgrown[bits + 1]
    if new:
        outgrown[bits + 1] = cells[CELL * new]
        for word in range(4 << bits):
            cells[np.uint64(CELL * new + word)] = 0
    else:
        new, free = free, free + (4 << bits) // CELL
    for at in range(old, old + (2 << bits), 2):
        label = _at(cells, at)
        if label:
            slot = _slot_in(cells, CELL * new, bits + 1, label)
            cells[slot], cells[slot + 1] = label, _at(cells, at + 1)
    if bits > 1:
        cells[old], outgrown[bits] = outgrown[bits], old // CELL
    cells[CELL * state + TABLE] = new
    cells[CELL * state + SHAPE] += 1
    return free


@helper
def _copy(cells: Array, prefixes: Array, state: Any, copy: int) -> Any:
    """Copy a state to the cell `copy`, and a large table to the cells after it. Return the next free cell."""
    if state >= PREFIX:
        label, failure = _at(prefixes, 2 * (state - PREFIX)), _at(prefixes, 2 * (state - PREFIX) + 1)
        cells[CELL * copy + FAILURE], cells[CELL * copy + END] = failure, state - PREFIX
        cells[CELL * copy + SHAPE] = ONE_ARC + 1
        slot = _probe(CELL * copy + TABLE, 1, label, 0)
        cells[slot], cells[slot + 1] = label, state + 1
        return copy + 1
    for word in range(CELL):
        cells[CELL * copy + word] = cells[CELL * state + word]
    table, bits = _table(cells, state)
    if bits > 1:
        cells[CELL * copy + TABLE] = copy + 1
        for word in range(2 << bits):
            cells[CELL * (copy + 1) + word] = cells[table + word]
    return copy + 1 + (2 << bits) // CELL


@kernel
def extend(
    cells: Array,
    is_state: Bools,
    prefixes: Array,
    start: int,
    stop: int,
    free: int,
    oracle: bool,
    outgrown: Longs,
    scouts: Longs,
) -> int:
    """Add tokens `start` up to `stop` of the text to the automaton of those before them (Crochemore 1986).

    `free` is the first unused cell, 0 at first; the new one is returned. `outgrown` is `BITS` zeros at first,
    and `scouts` is room of shape (SCOUTS, 3).
    """
    if free == 0:
        cells[SHAPE], is_state[0], free = 1, True, 1
    for position in range(start, stop):
        if position % (SCOUTS * _STRETCH) == 0:
            _scout(cells, prefixes, position, scouts)
        # The last prefix has its arc already. Each failure state that lacks the label gains one too.
        label, state = _at(prefixes, 2 * position), _at(prefixes, 2 * position + 1)
        last = PREFIX + position + 1
        slot = _slot(cells, state, label)
        while _at(cells, slot) != label:
            shape = _at(cells, CELL * state + SHAPE)
            size = 1 << (shape & BITS)
            if shape // ONE_ARC >= (size if size <= 4 else 3 * size // 4):
                free = _grow(cells, state, free, outgrown)
                slot = _slot(cells, state, label)
            cells[slot], cells[slot + 1] = label, last
            cells[CELL * state + SHAPE] += ONE_ARC
            state = _at(cells, CELL * state + FAILURE)  # the start fails to itself, and finds the new arc
            slot = _slot(cells, state, label)
        named, length = _at(cells, slot + 1), _at(cells, CELL * state + LENGTH) + 1
        if named == last:
            continue
        # The target is the new failure state if all its strings end here. If only its shorter ones do, they
        # part, to a copy. A prefix that stays whole is copied too, which moves it to a cell.
        failure = target = _current(prefixes, named)
        its_length = target - PREFIX if target >= PREFIX else _at(cells, CELL * target + LENGTH)
        is_whole = oracle or its_length == length
        if target >= PREFIX or not is_whole:
            failure, free = free, _copy(cells, prefixes, target, free)
            is_state[failure] = True
            cells[CELL * failure + LENGTH] = its_length if is_whole else length
            if target >= PREFIX:
                prefixes[2 * (target - PREFIX) + 1] = MOVED * is_whole + failure
            else:
                cells[CELL * target + FAILURE] = failure
        if oracle:
            cells[slot + 1] = failure  # by its cell, for the scouts
        while not is_whole and _at(cells, slot + 1) == named:
            cells[slot + 1] = failure
            state = _at(cells, CELL * state + FAILURE)
            slot = _slot(cells, state, label)
        prefixes[2 * position + 3] = failure
    return free


@kernel
def longest(cells: Array, prefixes: Array, query: Ints, anchored: bool, oracle: bool) -> tuple[int, int, int]:
    """Return the start, the end and the weight of the first longest piece of `query` that labels a path."""
    best = (0, 0, 0)
    start = end = 0
    state: Any = np.int64(0)
    while end < len(query):
        if state >= PREFIX:
            label, failure = _at(prefixes, 2 * (state - PREFIX)), _at(prefixes, 2 * (state - PREFIX) + 1)
            target = state + 1
        else:
            slot = _slot(cells, state, np.int64(query[end]))
            label, target, failure = (
                _at(cells, slot),
                _at(cells, slot + 1),
                _at(cells, CELL * state + FAILURE),
            )
        if query[end] and label == query[end]:
            state, end = _current(prefixes, target), end + 1
            if end - start > best[1] - best[0]:
                first_end = state - PREFIX if state >= PREFIX else _at(cells, CELL * state + END)
                best = (start, end, first_end - (end - start))
        elif anchored:
            break
        elif state == 0 or query[end] == 0:
            start, end, state = end + 1, end + 1, 0
        elif oracle:  # its failure states do not say how much of the piece is left
            start, end, state = start + 1, start + 1, 0
        else:
            state, start = failure, end - _at(cells, CELL * failure + LENGTH)
    return best
