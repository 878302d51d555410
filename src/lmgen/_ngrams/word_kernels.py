"""Turning text into word ids within a kernel. A word is known by a hash of 64 bits, as in KenLM."""

from __future__ import annotations

from typing import Any

import numpy as np

from lmgen._base.arrays import Bytes, Longs
from lmgen._base.kernels import direct, helper, kernel, routine
from lmgen._base.raw import bytes_in, item_at, number_at, prefetch_at, utf8_in
from lmgen._ngrams.column_kernels import STRICT, WORDS
from lmgen._text.vocabulary import BOS, EOS, UNK

_MURMUR, _SPREAD = np.uint64(0xC6A4A7935BD1E995), np.uint64(0x9E3779B97F4A7C15)
_NEWLINE, _OPEN, _SLASH, _S, _CLOSE = b"\n</s>"
_BYTE_ORDER_MARK = np.uint64(0xBFBBEF)


@helper
def window(text: Bytes, start: int, size: int) -> Any:
    """Return up to eight bytes as a little-endian number."""
    bits, at = np.uint64(0), np.uint64(start)
    if start + 8 <= len(text):
        for byte in range(8):  # compiles to one load
            bits |= np.uint64(text[at + np.uint64(byte)]) << np.uint64(8 * byte)
        return bits if size >= 8 else bits & np.uint64(~(-1 << 8 * size))
    for byte in range(size):
        bits |= np.uint64(text[at + np.uint64(byte)]) << np.uint64(8 * byte)
    return bits


@helper
def hash_of(text: Bytes, start: Any, stop: int) -> Any:
    """Return Appleby's MurmurHash64A of a word, by which KenLM's files know it too."""
    mixed, shift = np.uint64(stop - start) * _MURMUR, np.uint64(47)
    while stop - start >= 8:
        part = window(text, start, 8) * _MURMUR
        mixed = (mixed ^ (part ^ part >> shift) * _MURMUR) * _MURMUR
        start += 8
    if start < stop:
        mixed = (mixed ^ window(text, start, stop - start)) * _MURMUR
    mixed = (mixed ^ mixed >> shift) * _MURMUR
    return np.int64(mixed ^ mixed >> shift)


@kernel
def hash_words(text: Bytes, offsets: Longs, hashes: Longs) -> None:
    """Write the hash of each word of a text, where one byte follows each."""
    for word in range(len(hashes)):
        hashes[word] = hash_of(text, offsets[word], offsets[word + 1] - 1)


@helper
def _slot(key: int, slots: int) -> Any:
    """Return where the search for a key starts in a table of up to 2 ** 32 slots."""
    return np.int64((np.uint64(key) * _SPREAD >> np.uint64(32)) * np.uint64(slots) >> np.uint64(32))


@helper
def enter(table: Longs, key: int, value: int) -> Any:
    """Return a key's value in a table of rows (key, value), after giving it this one if it had 0."""
    slot = _slot(key, len(table))
    while table[slot, 1] and table[slot, 0] != key:
        slot = slot + 1 if slot + 1 < len(table) else 0
    if not table[slot, 1]:
        table[slot, 0], table[slot, 1] = key, value
    return table[slot, 1]


@kernel
def enter_all(table: Longs, keys: Longs, values: Longs) -> None:
    """Enter keys in a table that has room for them."""
    for place in range(len(keys)):
        enter(table, keys[place], values[place])


@helper
def word_of(model: int, key: int) -> Any:
    """Return the id of the word with a hash, or `UNK`."""
    slots = number_at(model + WORDS + 8) >> 4
    slot = _slot(key, slots)
    while True:
        word = item_at(model + WORDS, 16 * slot + 8, np.int64)
        if word == UNK or item_at(model + WORDS, 16 * slot, np.int64) == key:
            return word
        slot = slot + 1 if slot + 1 < slots else 0


@helper
def _has_marker(text: Bytes) -> bool:
    """Say whether a text holds `<s>` or `</s>`."""
    for end in range(2, len(text)):
        if text[end] == _CLOSE and text[end - 1] == _S and text[end - 2] in (_OPEN, _SLASH):
            return True
    return False


@routine
def encode(model: int, text: Bytes, bos: Any, eos: Any, by_line: Any) -> tuple[Longs, int]:
    """Return the tokens of a sentence or of lines, and their number, or -1 if the text needs a closer look.

    A strict model leaves markers and a byte-order mark to its caller, and any other a NUL.
    """
    closes = nuls = newlines = 0
    for place in range(len(text)):
        closes, nuls = closes + (text[place] == _CLOSE), nuls + (text[place] == 0)
        newlines += text[place] == _NEWLINE
    edges, count, was_space = np.empty(len(text) + 2, np.int64), np.uint64(0), True
    if number_at(model + STRICT):
        if (closes and _has_marker(text)) or window(text, 0, min(3, len(text))) == _BYTE_ORDER_MARK:
            return edges, -1
    elif nuls:
        return edges, -1
    for place in range(len(text)):
        is_space = (text[place] == 32) | (np.uint8(text[place] - 9) < 5)
        edges[count] = place
        count += np.uint64(is_space != was_space)
        was_space = is_space
    edges[count] = len(text)
    words, slots = np.int64(count + np.uint64(1)) >> 1, number_at(model + WORDS + 8) >> 4
    keys = words + 2 * newlines + 3  # where they follow the tokens
    tokens = np.empty(keys + words, np.int64)
    for word in range(words):
        key = tokens[keys + word] = hash_of(text, edges[2 * word], edges[2 * word + 1])
        prefetch_at(number_at(model + WORDS) + 16 * _slot(key, slots))
    tokens[0], size, place = BOS, np.int64(bos), 0
    for word in range(words + 1):
        while by_line and place < (edges[2 * word] if word < words else len(text) - 1):
            tokens[size], tokens[size + 1] = EOS, BOS
            size, place = size + 2 * (text[place] == _NEWLINE), place + 1
        if word < words:
            tokens[size] = word_of(model, tokens[keys + word])
            size, place = size + 1, edges[2 * word + 1]
    tokens[size] = EOS
    return tokens, size + eos


@helper
def _word_before_nul(model: int, text: Bytes) -> Any:
    """Return the id of a word. In any other model than a strict one, it ends at a NUL."""
    stop = len(text) if number_at(model + STRICT) else 0
    while stop < len(text) and text[stop]:
        stop += 1
    return word_of(model, hash_of(text, np.int64(0), stop))


@helper
def word_in(model: int, word: object) -> Any:
    """Return the id of a `str`, or -1 for any other object."""
    is_text, text = utf8_in(word)
    return _word_before_nul(model, text) if is_text else -1


@direct
def word_id(model: int, word: object) -> Any:
    """Return the id of a `str` or of `bytes`, or -1 for any other object."""
    is_bytes, text = bytes_in(word)
    return _word_before_nul(model, text) if is_bytes else word_in(model, word)
