"""Cutting text into fields, and turning fields into word ids and numbers.

`windows[i]` is the little-endian 64-bit word that starts at byte i of a text, so a short word is one load.
Field f spans bytes `edges[2 * f]` to `edges[2 * f + 1]`.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from lmgen._base.arrays import Bytes, Doubles, Ints, Keys, Longs
from lmgen._base.kernels import helper, kernel

ALLOCATES = False
AHEAD = 128

_LOW_BYTES = np.array([(1 << 8 * size) - 1 for size in range(9)], np.uint64)
_POWERS_OF_TEN = np.array([10.0**exponent for exponent in range(23)])  # all exact
_ODD = np.uint64(0x9E3779B97F4A7C15)
_EACH_BYTE = np.uint64(0x0101010101010101)
_DE_BRUIJN = 0x03F79D71B4CB0A89
_BIT_OF = np.argsort([(_DE_BRUIJN << bit) % (1 << 64) >> 58 for bit in range(64)])
_MINUS, _POINT, _ZERO, _NEWLINE, _LOWER_E, _PLUS = b"-.0\ne+"
_HASHED = np.uint64(255 << 24)
_INLINE = 11  # bytes of a word that fit in its slot of the table


@helper
def _between(window: Any, low: int, high: int) -> Any:
    """Return a bit for each of eight bytes, set where it is from `low` to `high`, both ASCII."""
    seven = window & (_EACH_BYTE * np.uint64(127))
    marks = (
        (seven + _EACH_BYTE * np.uint64(128 - low)) & ~(seven + _EACH_BYTE * np.uint64(127 - high)) & ~window
    )
    return ((marks & (_EACH_BYTE << np.uint64(7))) * np.uint64(0x0002040810204081)) >> np.uint64(56)


@kernel
def split(windows: Keys, size: int, edges: Ints, line_ends: Ints) -> tuple[int, int]:
    """Find the fields of a text, and how many have ended by the end of each line. Return both totals.

    It marks the whitespace of 64 bytes in one mask, and visits only the bits where something changes.
    The text is padded with spaces.
    """
    edge = line = np.uint64(0)
    one = was_space = np.uint64(1)
    for start in range(0, size, 64):
        spaces = newlines = np.uint64(0)
        for step in range(0, 64, 8):
            window = windows[np.uint64(start + step)]
            spaces |= (_between(window, 9, 13) | _between(window, 32, 32)) << np.uint64(step)
            newlines |= _between(window, _NEWLINE, _NEWLINE) << np.uint64(step)
        changes = spaces ^ (spaces << one | was_space)
        was_space = spaces >> np.uint64(63)
        pending = changes | newlines
        while pending:
            bit = pending & (~pending + one)
            pending ^= bit
            # Storing always and advancing by a flag avoids a mispredicted branch at every word.
            edges[edge] = start + _BIT_OF[(bit * np.uint64(_DE_BRUIJN)) >> np.uint64(58)]
            edge += np.uint64(changes & bit != 0)
            line_ends[line] = edge >> one
            line += np.uint64(newlines & bit != 0)
    return int(edge >> one), int(line)


@helper
def key_of(windows: Keys, start: Any, size: Any) -> tuple[Any, Any]:
    """Return 64 and 32 bits, the latter never 0: a short word with its length, or a long one's hash."""
    if size <= _INLINE:
        head = windows[np.uint64(start)] & _LOW_BYTES[np.uint64(min(size, 8))]
        tail = windows[np.uint64(start + 8)] & _LOW_BYTES[np.uint64(max(size - 8, 0))]
        return head, tail | np.uint64(size << 24)
    head = windows[start + size - 8] + np.uint64(size)
    for position in range(start, start + size - 8, 8):
        head *= _ODD
        head ^= (head >> np.uint64(29)) + windows[position]
    return head, _HASHED


@helper
def _same(one: Keys, start: int, other: Keys, other_start: int, size: int) -> bool:
    """Compare two words of eight bytes or more."""
    difference = one[start + size - 8] ^ other[other_start + size - 8]
    for step in range(0, size - 8, 8):
        difference |= one[start + step] ^ other[other_start + step]
    return bool(difference == 0)


@helper
def home_slot(head: Any, tail: Any, mask: Any) -> Any:
    """Return where the search for a key begins in a table."""
    half = np.uint64(32)
    return (((head ^ (head >> half) ^ (tail << half)) * _ODD) >> np.uint64(31)) & mask


@helper
def probe(
    table: Keys,
    store: Keys,
    offsets: Longs,
    windows: Keys,
    start: Any,
    size: Any,
    head: Any,
    tail: Any,
    slot: Any,
) -> tuple[int, Any]:
    """Return the id of a word and its slot, or -1 and the empty slot at which the search ended."""
    one, half, word = np.uint64(1), np.uint64(32), -1
    while table[slot + one] != 0:
        if (table[slot] ^ head) | ((table[slot + one] ^ tail) << half) == 0:
            candidate: Any = np.int64(table[slot + one] >> half)
            if size <= _INLINE or (
                offsets[candidate + 1] - offsets[candidate] == size + 1
                and _same(windows, start, store, offsets[candidate], size)
            ):
                word = candidate
                break
        slot = (slot + np.uint64(2)) & np.uint64(len(table) - 2)
    return word, slot


@kernel
def intern(
    windows: Keys,
    edges: Ints,
    chosen: Longs,
    ids: Ints,
    table: Keys,
    store: Keys,
    offsets: Longs,
    work: Keys,
    known: int,
    add: bool,
) -> tuple[int, int]:
    """Write the id of each chosen field. A new word gets the next id if `add` is set, and -1 if not.

    `table` holds a key and an id in each two numbers, with linear probing. `store` and `offsets` hold the
    `known` words, each followed by a newline. It stops early when there is no room for a word, and returns
    the fields done and the words known. `work` is (AHEAD, 4).
    """
    mask, one, half = np.uint64(len(table) - 2), np.uint64(1), np.uint64(32)
    for done in range(len(chosen)):
        lane = done % AHEAD
        if lane == 0:
            # Find the slots of the next few words and read them all, so that their cache misses overlap.
            lanes = min(AHEAD, len(chosen) - done)
            for ahead in range(lanes):
                edge = np.uint64(2 * chosen[done + ahead])
                head, tail = key_of(windows, edges[edge], edges[edge + one] - edges[edge])
                work[ahead, 0], work[ahead, 1] = head, tail
                work[ahead, 2] = home_slot(head, tail, mask)
            for ahead in range(lanes):
                work[ahead, 3] = table[work[ahead, 2] + one]
        head, tail, slot = work[lane, 0], work[lane, 1], work[lane, 2]
        if (table[slot] ^ head) | ((work[lane, 3] ^ tail) << half) == 0 and tail < _HASHED:
            ids[done] = work[lane, 3] >> half
            continue
        start = edges[np.uint64(2 * chosen[done])]
        size = edges[np.uint64(2 * chosen[done] + 1)] - start
        word, slot = probe(table, store, offsets, windows, start, size, head, tail, slot)
        if word < 0 and add:
            end = offsets[known]
            if known + 1 == len(offsets) or end + size >= len(store):
                return done, known
            for step in range(0, size, 8):
                store[end + step] = windows[start + step]
            store[end + size] = _NEWLINE
            offsets[known + 1] = end + size + 1
            table[slot], table[slot + one] = head, tail | (np.uint64(known) << half)
            word = known
            known += 1
        ids[done] = word
    return len(chosen), known


@helper
def decimal(text: Bytes, windows: Keys, start: Any, end: Any) -> float:
    """Return the number in a field if one correctly rounded division gives it, and otherwise NaN.

    That covers up to 15 digits with a small exponent (Clinger 1990), which is all that toolkits write.
    """
    position: Any = np.int64(start)
    negative = text[position] == _MINUS
    position += negative
    size = end - position - 2
    if 0 < size <= 8 and text[np.uint64(position + 1)] == _POINT:  # as nearly all scores are: -1.2345678
        zeros, units = _EACH_BYTE * np.uint64(_ZERO), np.int64(text[np.uint64(position)]) - _ZERO
        eight = (windows[np.uint64(position + 2)] ^ zeros) & _LOW_BYTES[np.uint64(size)]
        if 0 <= units <= 9 and _between(eight, 0, 9) == 255:
            eight = (eight * np.uint64(10) + (eight >> np.uint64(8))) & np.uint64(0x00FF00FF00FF00FF)
            eight = (eight * np.uint64(100) + (eight >> np.uint64(16))) & np.uint64(0x0000FFFF0000FFFF)
            eight = (eight * np.uint64(10_000) + (eight >> np.uint64(32))) & np.uint64(0xFFFFFFFF)
            return float(units * 10**8 + np.int64(eight)) / (-1e8 if negative else 1e8)
    first = position
    mantissa = 0
    while _ZERO <= text[position] <= _ZERO + 9:
        mantissa = 10 * mantissa + (text[position] - _ZERO)
        position += 1
    digits = position - first
    places = 0
    if text[position] == _POINT:
        position += 1
        while _ZERO <= text[position] <= _ZERO + 9:
            mantissa = 10 * mantissa + (text[position] - _ZERO)
            position += 1
            places += 1
    digits += places
    if text[position] | 32 == _LOWER_E and end - position == 4:
        sign, tens, units = text[position + 1], text[position + 2] - _ZERO, text[position + 3] - _ZERO
        if sign in (_MINUS, _PLUS) and 0 <= tens <= 9 and 0 <= units <= 9:
            places += (10 * tens + units) * (1 if sign == _MINUS else -1)
            position = end
    if position == end and 0 < digits <= 15 and 0 <= places < len(_POWERS_OF_TEN):
        return float(mantissa / _POWERS_OF_TEN[places] * (-1 if negative else 1))
    return np.nan


@kernel
def decimals(text: Bytes, windows: Keys, edges: Ints, chosen: Longs, values: Doubles) -> None:
    """Write the `decimal` of each chosen field."""
    for done in range(len(chosen)):
        values[done] = decimal(text, windows, edges[2 * chosen[done]], edges[2 * chosen[done] + 1])
