"""Cutting text into fields, and turning fields into word ids and numbers.

`windows[i]` is the little-endian 64-bit word that starts at byte i of a text, so a short word is one load.
Field f spans bytes `edges[2 * f]` to `edges[2 * f + 1]`.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from lmgen._arrays import Bytes, Doubles, Ints, Keys, Longs
from lmgen._kernels import helper, kernel

_SPACE = np.zeros(256, np.uint8)
_SPACE[list(b" \t\n\v\f\r")] = 1
_LOW_BYTES = np.array([(1 << 8 * size) - 1 for size in range(8)], np.uint64)
_POWERS_OF_TEN = np.array([10.0**exponent for exponent in range(23)])  # all exact
_ODD = np.uint64(0x9E3779B97F4A7C15)
_HASHED = np.uint64(1 << 63)
_MINUS, _POINT, _ZERO, _NEWLINE, _LOWER_E, _PLUS = b"-.0\ne+"


@kernel
def split(text: Bytes, edges: Ints, line_ends: Ints) -> tuple[int, int]:
    """Find the fields of `text`, and how many have ended by the end of each line. Return both totals."""
    edge = np.uint64(0)
    line = np.uint64(0)
    was_space = np.uint8(1)
    for position in range(len(text)):
        byte = text[position]
        is_space = _SPACE[byte]
        # Storing always and advancing by a flag avoids a mispredicted branch at every word.
        edges[edge] = position
        edge += np.uint64(is_space ^ was_space)
        was_space = is_space
        if byte == _NEWLINE:
            line_ends[line] = edge >> np.uint64(1)
            line += np.uint64(1)
    return int(edge >> np.uint64(1)), int(line)


@helper
def _key(windows: Keys, start: int, size: int) -> Any:
    """Return the word itself with its length if it fits in seven bytes, or else a marked hash. Never 0."""
    if size < 8:
        return (windows[start] & _LOW_BYTES[size]) | (np.uint64(size) << np.uint64(56))
    key = windows[start + size - 8] + np.uint64(size)
    for position in range(start, start + size - 8, 8):
        key *= _ODD
        key ^= (key >> np.uint64(29)) + windows[position]
    return key | _HASHED


@helper
def _same(one: Keys, start: int, other: Keys, other_start: int, size: int) -> bool:
    """Compare two words of eight bytes or more."""
    difference = one[start + size - 8] ^ other[other_start + size - 8]
    for step in range(0, size - 8, 8):
        difference |= one[start + step] ^ other[other_start + step]
    return bool(difference == 0)


@kernel
def intern(
    windows: Keys,
    edges: Ints,
    chosen: Longs,
    ids: Ints,
    table: Keys,
    store: Keys,
    offsets: Longs,
    known: int,
    add: bool,
) -> tuple[int, int]:
    """Write the id of each chosen field. A new word gets the next id if `add` is set, and -1 if not.

    `table` holds (key, id) pairs with linear probing. `store` and `offsets` hold the `known` words, each
    followed by a newline. Stops early when there is no room for a word; returns fields done and words known.
    """
    mask = np.uint64(len(table) - 2)
    for done in range(len(chosen)):
        start = edges[2 * chosen[done]]
        size = edges[2 * chosen[done] + 1] - start
        key = _key(windows, start, size)
        slot = (((key ^ (key >> np.uint64(32))) * _ODD) >> np.uint64(30)) & mask
        word = -1
        while table[slot] != 0:
            if table[slot] == key:
                candidate: Any = np.int64(table[slot + np.uint64(1)])
                if size < 8 or (
                    offsets[candidate + 1] - offsets[candidate] == size + 1
                    and _same(windows, start, store, offsets[candidate], size)
                ):
                    word = candidate
                    break
            slot = (slot + np.uint64(2)) & mask
        if word < 0 and add:
            end = offsets[known]
            if known + 1 == len(offsets) or end + size >= len(store):
                return done, known
            for step in range(0, size, 8):
                store[end + step] = windows[start + step]
            store[end + size] = _NEWLINE
            offsets[known + 1] = end + size + 1
            table[slot] = key
            table[slot + np.uint64(1)] = known
            word = known
            known += 1
        ids[done] = word
    return len(chosen), known


@kernel
def decimals(text: Bytes, edges: Ints, chosen: Longs, values: Doubles) -> None:
    """Parse each chosen field that one correctly rounded division gives; write NaN for the others.

    That covers up to 15 digits with a small exponent (Clinger 1990), which is all that toolkits write.
    """
    for done in range(len(chosen)):
        position = np.int64(edges[2 * chosen[done]])
        end = edges[2 * chosen[done] + 1]
        negative = text[position] == _MINUS
        position += negative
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
            value = mantissa / _POWERS_OF_TEN[places]
            values[done] = -value if negative else value
        else:
            values[done] = np.nan
