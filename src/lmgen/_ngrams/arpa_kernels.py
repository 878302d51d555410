"""Writing the lines of an ARPA file, eight bytes at a time. For `windows`, see `_text.field_kernels`."""

from __future__ import annotations

from typing import Any

import numpy as np

from lmgen._base.arrays import Bools, Ints, Keys, Longs, Singles
from lmgen._base.kernels import helper, kernel

LONGEST_NUMBER = 13

_AHEAD = 256
_DIGITS = np.array([int.from_bytes(b"%04d" % number, "little") for number in range(10_000)], np.uint64)
_TAB, _NEWLINE, _MINUS, _POINT, _ZERO = b"\t\n-.0"
_MINUS_99 = int.from_bytes(b"-99", "little")


@helper
def _put_number(out: Keys, at: int, value: float) -> int:
    """Write a score with seven decimals, which is all that a float32 of that size holds."""
    if not value > -99:
        out[at] = _MINUS_99
        return at + 3
    scaled = np.uint64(min(abs(np.float64(value)), 999.0) * 1e7 + 0.5)
    if scaled == 0:
        out[at] = _ZERO
        return at + 1
    out[at] = _MINUS
    at += value < 0
    tens = scaled // np.uint64(10**8)
    if tens:
        size = 1 if tens < 10 else 2
        out[at] = _DIGITS[tens] >> np.uint64(32 - 8 * size)
        at += size
        scaled -= tens * np.uint64(10**8)
    high = scaled // np.uint64(10_000)
    digits = _DIGITS[high] | (_DIGITS[scaled - high * np.uint64(10_000)] << np.uint64(32))
    out[at] = digits
    out[at + 1] = (digits & ~np.uint64(255)) | np.uint64(_POINT)
    return at + 9


@helper
def _copy(out: Keys, at: int, source: Keys, start: int, size: int) -> int:
    """Copy `size` bytes, and up to 16 more that later writes cover."""
    out[at] = source[start]
    out[at + 8] = source[start + 8]
    for step in range(16, size, 8):
        out[at + step] = source[start + step]
    return at + size


@kernel
def format_lines(
    children: Ints,
    words: Ints,
    scores: Singles,
    backoffs: Singles,
    spellings: Keys,
    offsets: Longs,
    first: int,
    listed: Bools,
    ancestors: Longs,
    ends: Longs,
    fetched: Longs,
    prefix: Keys,
    out: Keys,
    longest_line: int,
) -> tuple[int, int]:
    """Write a line for each listed node from `first`, while there is room. Return nodes done and bytes.

    `ancestors[k]` starts as the node of the first k words of node `first`. The text of the history stays in
    `prefix`, where its first k words take `ends[k]` bytes, and only the words that change are copied in.
    `fetched[k]` is how far the words of order k have been read ahead.
    """
    depth = len(ancestors) - 1
    at = 0
    stale = 1
    checksum: Any = 0
    for done in range(len(listed)):
        if at + longest_line > len(out):
            return done, at
        node = below = first + done
        if done % _AHEAD == 0:
            # Each write waits for the length of the word before. Reading ahead lets those misses overlap.
            ahead = min(_AHEAD, len(listed) - done)
            for length in range(1, depth + 2):
                low = node if length > depth else ancestors[length]
                for upcoming in range(max(low, fetched[length]), min(low + ahead, len(words))):
                    checksum ^= np.int64(spellings[offsets[np.uint32(words[np.uint64(upcoming)])]])
                fetched[length] = low + ahead
            fetched[0] = checksum  # or the compiler would drop the reads
        for length in range(depth, 0, -1):
            if children[ancestors[length] + 1] > below:
                break
            while children[ancestors[length] + 1] <= below:
                ancestors[length] += 1
            below = ancestors[length]
            stale = min(stale, length)
        if not listed[done]:
            continue
        for length in range(stale, depth + 1):
            start = offsets[words[ancestors[length]]]
            size = offsets[words[ancestors[length]] + 1] - start
            ends[length] = _copy(prefix, ends[length - 1], spellings, start, size)
        stale = depth + 1

        at = _put_number(out, at, scores[node])
        out[at] = _TAB
        at = _copy(out, at + 1, prefix, 0, ends[depth])
        start = offsets[words[node]]
        at = _copy(out, at, spellings, start, offsets[words[node] + 1] - start - 1)
        # OpenGrm gives a history a state only if it has a backoff weight.
        if node < len(backoffs) and (backoffs[node] != 0 or children[node] < children[node + 1]):
            out[at] = _TAB
            at = _put_number(out, at + 1, backoffs[node])
        out[at] = _NEWLINE
        at += 1
    return len(listed), at
