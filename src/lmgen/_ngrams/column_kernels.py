"""Reading the columns of numbers in which n-grams are stored, however they are packed.

`model`, `level` and `column` are addresses in the table that `layout.py` writes, and the constants below are
offsets from them.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from lmgen._base.arrays import Longs, Singles
from lmgen._base.kernels import helper, kernel
from lmgen._base.raw import count_ones, item_at, number_at, prefetch_at

FULL, COMPACT, TRIE, PROBING = range(4)
"""The storages. The first two keep an n-gram under its history, and KenLM's two find it from its suffix."""

PLAIN, FIXED, BLOCKED = range(3)
"""How a column is packed: as an array of 32-bit numbers, as a field of equal records, or in blocks."""

# A column. DATA, CODES and GUIDE each list an array, in two numbers.
FORM, START, STRIDE, MASK, SIGN, ZERO, DATA, CODES, GUIDE, COLUMN = 0, 8, 16, 24, 32, 40, 48, 64, 80, 96
# A level, which is an order: four columns, and the number of places in them.
KEYS, FIRSTS, SCORES, BACKOFFS, SIZE, LEVEL = 0, COLUMN, 2 * COLUMN, 3 * COLUMN, 4 * COLUMN, 4 * COLUMN + 8
# A model. Its table begins with a level 0, and these come before that.
STORAGE, ORDER, STRICT, WORDS, NUMBERS, HEAD = -8, -16, -24, -40, -56, 56

BLOCK = 64
"""The values in a block. It holds 64 flags, a 32-bit base, two widths, and then each value less the base."""

BLOCK_HEAD = 14
NO_EXTENSION = -(1 << 31)
"""The bits of -0.0. As in KenLM, that backoff weight marks an n-gram that no longer one begins with."""


@helper
def _bits(column: int, start: Any) -> Any:
    """Return at least 57 bits of a column's data, or 64 if they start a byte."""
    return item_at(column + DATA, start >> 3, np.int64) >> (start & 7)


@helper
def read(column: int, place: int) -> Any:
    form = number_at(column + FORM)
    if form == PLAIN:
        return np.int64(item_at(column + DATA, place * number_at(column + STRIDE), np.int32))
    if form == FIXED:
        bits = _bits(column, number_at(column + START) + place * number_at(column + STRIDE))
        return bits & number_at(column + MASK)
    block, within = 2 * np.int64(item_at(column + GUIDE, 4 * (place >> 6), np.uint32)), place & 63
    flags, head = _bits(column, 8 * block), _bits(column, 8 * block + 64)
    narrow, wide = head >> 32 & 255, head >> 40 & 255
    start = 8 * (block + BLOCK_HEAD) + narrow * within + (wide - narrow) * count_ones(flags & ~(-1 << within))
    width = wide if flags >> within & 1 else narrow
    return (_bits(column, start) & ~(-1 << width)) + np.int32(head)


@helper
def touch(column: int, place: int) -> None:
    """Start to bring a number into the cache. `place` may be just past the last."""
    form, data = number_at(column + FORM), number_at(column + DATA)
    if form == BLOCKED:
        block = data + 2 * np.int64(item_at(column + GUIDE, 4 * (max(place - 1, 0) >> 6), np.uint32))
        prefetch_at(block)
        prefetch_at(block + 64)
    else:
        prefetch_at(data + (place * number_at(column + STRIDE) >> (3 if form == FIXED else 0)))


@helper
def value(column: int, place: int) -> Any:
    """Return a score or a backoff weight, stored as a float or as its place among some codes."""
    bits = read(column, place)
    if number_at(column + CODES + 8):
        bits = np.int64(item_at(column + CODES, 4 * (bits & number_at(column + MASK)), np.int32))
    number = np.int32(bits | number_at(column + SIGN)).view(np.float32)
    zero = np.int32(number_at(column + ZERO)).view(np.float32)
    return zero if number <= -99 and zero else number


@helper
def first_child(level: int, node: int) -> Any:
    """Return where the children of a node start in the next level."""
    column = level + FIRSTS
    first = read(column, node)
    if number_at(column + FORM) == BLOCKED:  # most nodes have one child, so the difference varies least
        return first + node
    if number_at(column + CODES + 8):  # the nodes at which the high bits rise (Raj and Whittaker 2003)
        low = item_at(column + GUIDE, 8 * (node >> 6), np.int64)
        high = item_at(column + GUIDE, 8 * (node >> 6) + 8, np.int64)
        while low < high:
            middle = (low + high + 1) >> 1
            is_before = item_at(column + CODES, 8 * middle, np.int64) <= node
            low, high = (middle, high) if is_before else (low, middle - 1)
        first += low * (number_at(column + MASK) + 1)
    return first


@kernel
def unpack(column: int, start: int, numbers: Longs) -> None:
    """Write the numbers of a column from one place on."""
    for place in range(len(numbers)):
        numbers[place] = read(column, start + place)


@kernel
def unpack_values(column: int, start: int, values: Singles) -> None:
    """Write the scores or backoff weights of a column from one place on."""
    for place in range(len(values)):
        values[place] = value(column, start + place)


@kernel
def unpack_firsts(level: int, start: int, firsts: Longs) -> None:
    """Write where the children of each node start, from one node on."""
    for place in range(len(firsts)):
        firsts[place] = first_child(level, start + place)
