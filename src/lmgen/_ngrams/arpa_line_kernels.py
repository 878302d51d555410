"""Reading the ordinary lines of an ARPA file in one pass. For `windows`, see `_text.field_kernels`."""

from __future__ import annotations

from typing import Any

import numpy as np

from lmgen._base.arrays import Bytes, Ints, Keys, Longs, Singles
from lmgen._base.kernels import emitted_by, helper, kernel, prefetch
from lmgen._text.field_kernels import decimal, home_slot, key_of, probe
from lmgen._text.vocabulary import BOS, EOS

ALLOCATES = False
BATCH = 32  # lines whose words are looked up together, so that their cache misses overlap

_EACH_BYTE = np.uint64(0x0101010101010101)
_TAB, _NEWLINE, _SPACE = b"\t\n "


def _count_zeros(typing_context: Any, bits: Any) -> Any:
    from llvmlite import ir

    return bits(bits), lambda context, builder, signature, given: builder.cttz(given[0], ir.IntType(1)(0))


@emitted_by(_count_zeros)
def _trailing_zeros(bits: Any) -> Any:
    """Return the place of the lowest bit that is set, or 64."""
    return np.uint64((int(bits) & -int(bits) or 1 << 64).bit_length() - 1)


@helper
def _printing(window: Any) -> Any:
    """Return how many of eight bytes come before the first space or control character."""
    highs = _EACH_BYTE << np.uint64(7)
    marks = (window - _EACH_BYTE * np.uint64(_SPACE + 1)) & ~window & highs
    return _trailing_zeros(marks) >> np.uint64(3)


@helper
def _length(windows: Keys, at: Any) -> Any:
    """Return the length of the field that starts at a byte."""
    first, second = _printing(windows[at]), _printing(windows[at + np.uint64(8)])
    size = first + (second & (np.uint64(0) - (first >> np.uint64(3))))
    more = size >> np.uint64(4)
    while more:
        second = _printing(windows[at + size])
        size, more = size + second, second >> np.uint64(3)
    return size


@kernel
def read_lines(
    text: Bytes,
    windows: Keys,
    size: int,
    table: Keys,
    store: Keys,
    offsets: Longs,
    words: Ints,
    scores: Singles,
    backoffs: Singles,
    lines: Longs,
    work: Keys,
) -> int:
    """Parse the first `size` bytes of a padded text, and return how many n-grams they hold.

    It gives up, and returns -1, at anything that needs a repair or a message. `table`, `store` and `offsets`
    are a `WordTable`'s. `words` has a row for each word of an n-gram, and `work` is (BATCH * order, 4).
    """
    order, mask, one = len(words), np.uint64(len(table) - 2), np.uint64(1)
    at, end, count, line = np.uint64(0), np.uint64(size), np.uint64(0), 0
    while at < end:
        first, lane = count, np.uint64(0)
        while at < end and count - first < BATCH:
            if text[at] <= _SPACE:
                if text[at] != _NEWLINE and text[at] != _SPACE and text[at] != _TAB:
                    return -1
                line += text[at] == _NEWLINE
                at += one
                continue
            length = _length(windows, at)
            score, backoff = decimal(text, windows, np.int64(at), np.int64(at + length)), 0.0
            at += length
            for _ in range(order):
                if (text[at] != _SPACE) & (text[at] != _TAB):
                    return -1
                at += one
                while (text[at] == _SPACE) | (text[at] == _TAB):
                    at += one
                length = _length(windows, at)
                head, tail = key_of(windows, np.int64(at), np.int64(length))
                work[lane, 0], work[lane, 1], work[lane, 2], work[lane, 3] = head, tail, at, length
                prefetch(table, home_slot(head, tail, mask))
                at, lane = at + length, lane + one
            while (text[at] == _SPACE) | (text[at] == _TAB):
                at += one
            if text[at] != _NEWLINE:
                length = _length(windows, at)
                backoff = decimal(text, windows, np.int64(at), np.int64(at + length))
                at += length
                while (text[at] == _SPACE) | (text[at] == _TAB):
                    at += one
            if not (text[at] == _NEWLINE and -1e3 <= score <= 0 and -1e3 <= backoff <= 99):
                return -1
            scores[count], backoffs[count], lines[count] = score, backoff, line
            at, count, line = at + one, count + one, line + 1
        lane, is_odd = np.uint64(0), False
        for place in range(first, count):
            for column in range(order):
                head, tail, start, length = work[lane, 0], work[lane, 1], work[lane, 2], work[lane, 3]
                slot = home_slot(head, tail, mask)
                word, _ = probe(
                    table, store, offsets, windows, np.int64(start), np.int64(length), head, tail, slot
                )
                words[np.uint64(column), np.uint64(place)], lane = word, lane + one
                is_odd |= (word < 0) | ((word == BOS) & (column > 0)) | ((word == EOS) & (column + 1 < order))
        if is_odd:
            return -1
    return int(np.int64(count))
