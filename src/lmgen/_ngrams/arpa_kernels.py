"""Writing the lines of an ARPA file, eight bytes at a time. For `windows`, see `_text.field_kernels`."""

from __future__ import annotations

import numpy as np

from lmgen._base.arrays import Bools, Ints, Keys, Longs, Singles
from lmgen._base.kernels import helper, kernel, prefetch

ALLOCATES = False
LONGEST_NUMBER = 13
AHEAD = 256  # lines whose words are looked up together

_FOUR_DIGITS = np.indices((10,) * 4, np.uint8).reshape(4, -1).T + ord("0")
_DIGITS = _FOUR_DIGITS.ravel().view("<u4")
_TAB, _NEWLINE, _MINUS, _POINT, _ZERO = b"\t\n-.0"
_MINUS_99 = int.from_bytes(b"-99", "little")


@helper
def _put_number(out: Keys, at: int, value: float) -> int:
    """Write a score with seven decimals, which is all that a float32 of that size holds."""
    if not value > -99:
        out[np.uint64(at)] = _MINUS_99
        return at + 3
    scaled = np.uint64(min(abs(np.float64(value)), 999.0) * 1e7 + 0.5)
    if scaled == 0:
        out[np.uint64(at)] = _ZERO
        return at + 1
    out[np.uint64(at)] = _MINUS
    at += value < 0
    tens = scaled // np.uint64(10**8)
    if tens:
        size = 1 if tens < 10 else 2
        out[np.uint64(at)] = np.uint64(_DIGITS[tens]) >> np.uint64(32 - 8 * size)
        at += size
        scaled -= tens * np.uint64(10**8)
    high = scaled // np.uint64(10_000)
    low = scaled - high * np.uint64(10_000)
    digits = np.uint64(_DIGITS[high]) | (np.uint64(_DIGITS[low]) << np.uint64(32))
    out[np.uint64(at)] = digits
    out[np.uint64(at + 1)] = (digits & ~np.uint64(255)) | np.uint64(_POINT)
    return at + 9


@helper
def _copy(out: Keys, at: int, source: Keys, start: int, size: int) -> int:
    """Copy `size` bytes, and up to 16 more that later writes cover."""
    out[np.uint64(at)] = source[np.uint64(start)]
    out[np.uint64(at + 8)] = source[np.uint64(start + 8)]
    step = 16
    while step < size:
        out[np.uint64(at + step)] = source[np.uint64(start + step)]
        step += 8
    return at + size


@helper
def _find_words(
    children: Ints, words: Ints, spellings: Keys, offsets: Longs, first: int, ancestors: Longs, spans: Longs
) -> None:
    """Fill `spans[i, k]` with the start and the size of word k of node `first + i`.

    It goes a column at a time, so that no load waits for another and few branches depend on the data.
    """
    count, order = spans.shape[:2]
    for line in range(count):
        spans[line, order - 1, 0] = first + line
    for column in range(order - 1, 0, -1):
        history = ancestors[column]
        for line in range(count):
            node = spans[line, column, 0]
            history += children[np.uint64(history + 1)] <= node
            while children[np.uint64(history + 1)] <= node:
                history += 1
            spans[line, column - 1, 0] = history
        ancestors[column] = history
    for column in range(order):
        for line in range(count):
            word = np.uint32(words[np.uint64(spans[line, column, 0])])
            start = offsets[word]
            spans[line, column, 0], spans[line, column, 1] = start, offsets[np.uint64(word + 1)] - start
            prefetch(spellings, start)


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
    spans: Longs,
    out: Keys,
    longest_line: int,
) -> tuple[int, int]:
    """Write a line for each listed node from `first`, while there is room. Return nodes done and bytes.

    `ancestors[k]` starts as the node of the first k words of node `first`. `spans` is room of the shape
    (AHEAD, order, 2).
    """
    at = 0
    for done in range(len(listed)):
        if at + longest_line > len(out):
            return done, at
        node, line = np.uint64(first + done), np.uint64(done % AHEAD)
        if line == 0:
            ahead = spans[: len(listed) - done]
            _find_words(children, words, spellings, offsets, first + done, ancestors, ahead)
        if not listed[done]:
            continue
        at = _put_number(out, at, scores[node])
        out[np.uint64(at)] = _TAB
        at += 1
        for column in range(len(ancestors)):
            at = _copy(out, at, spellings, spans[line, column, 0], spans[line, column, 1])
        at -= 1  # the last word's space
        # OpenGrm gives a history a state only if it has a backoff weight.
        if first + done < len(backoffs) and (
            backoffs[node] != 0 or children[node] < children[np.uint64(first + done + 1)]
        ):
            out[np.uint64(at)] = _TAB
            at = _put_number(out, at + 1, backoffs[node])
        out[np.uint64(at)] = _NEWLINE
        at += 1
    return len(listed), at
