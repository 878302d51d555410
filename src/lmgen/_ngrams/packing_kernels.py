"""Filling and checking the tables of KenLM's probing files, and the blocks of compact ones."""

from __future__ import annotations

from typing import Any

import numpy as np

from lmgen._base.arrays import Bools, Bytes, Ints, Longs
from lmgen._base.kernels import helper, kernel
from lmgen._base.raw import count_ones
from lmgen._ngrams.column_kernels import BLOCK, BLOCK_HEAD, KEYS, read


@kernel
def probe(slots: Longs, taken: Bools) -> None:
    """Move each slot in turn on to the first that is free. The last stands for all beyond, and stays free."""
    for place in range(len(slots)):
        while taken[slots[place]]:
            slots[place] += 1
        taken[slots[place]] = slots[place] + 1 < len(taken)


@kernel
def count_reachable(level: int, size: int) -> int:
    """Return how many keys a probing table holds, or -1 if it is full or a search would miss one."""
    run = count = 0  # the slots that are taken just before this one
    while run < size and read(level + KEYS, size - 1 - run):
        run += 1
    is_sound = run < size
    for slot in range(size):
        key = read(level + KEYS, slot)
        distance = slot - np.int64(np.uint64(key) % np.uint64(size))
        is_sound &= (key == 0) | (distance + size * (distance < 0) <= run)
        run, count = (run + 1) * (key != 0), count + (key != 0)
    return count if is_sound else -1


@helper
def _width(number: int) -> int:
    for shift in (1, 2, 4, 8, 16, 32):
        number |= number >> shift
    return count_ones(number)


@helper
def _put(data: Bytes, start: int, number: Any) -> None:
    """Write a number of up to 56 bits over zeros, from any bit on."""
    number, byte = number << (start & 7), start >> 3
    while number:
        data[byte] |= number & 255
        number, byte = number >> 8, byte + 1


@kernel
def pack_blocks(numbers: Longs, guide: Ints, data: Bytes) -> int:
    """Write numbers of 32 bits in blocks, over zeros, and return the bytes used.

    Each block has the two widths that make it shortest. `guide` gets half the byte at which each starts.
    """
    start, counts = 0, np.empty(34, np.int64)
    for block in range(len(guide)):
        own = numbers[BLOCK * block : BLOCK * (block + 1)]
        base, wide = own[0], 0
        for number in own:
            base = min(base, number)
        counts[:] = 0
        for number in own:
            counts[_width(number - base)] += 1
            wide = max(wide, _width(number - base))
        narrow, saving, fitting = wide, 0, 0
        for width in range(wide):
            fitting += counts[width]
            if fitting * (wide - width) > saving:
                narrow, saving = width, fitting * (wide - width)
        guide[block], bit = start >> 1, 8 * (start + BLOCK_HEAD)
        _put(data, 8 * start + 64, base & 0xFFFFFFFF | narrow << 32 | wide << 40)
        for place in range(len(own)):
            is_wide = (own[place] - base) >> narrow > 0
            _put(data, 8 * start + place, np.int64(is_wide))
            _put(data, bit, own[place] - base)
            bit += wide if is_wide else narrow
        start = (bit + 15) >> 4 << 1
    return start
