"""Where the parts of a KenLM binary file lie (its format version 5).

A header is followed by the hashes of the words, the n-grams of each order, and then the words themselves.
Only the header gives sizes, so the place of each part follows from the parts before it.
"""

from __future__ import annotations

import struct
from typing import NamedTuple

import numpy as np

from lmgen._base import limits
from lmgen._base.arrays import Array, Bytes, Longs
from lmgen._ngrams.column_kernels import BLOCK, FIXED, PROBING, TRIE
from lmgen._ngrams.layout import Column, Columns
from lmgen._text.native import require

MAGIC = b"mmap lm http://kheafield.com/code "
VERSION = MAGIC + b"format version 5\n"
PREAMBLE = struct.pack("<56sfffIIIQ", VERSION, 0, 1, -0.5, 1, 0xFFFFFFFF, 0, 1)
"""The version, and some numbers that show the byte order and the sizes of types."""

SETTINGS = struct.Struct("<B3xfI?3xI")  # order, slots for each key, kind, has words, version of the kind
WORD_SLOT = np.dtype([("key", "<u8"), ("number", "<u4")])
SIGN = 1 << 31
_MOST_CODE_BITS = 25


class Kind(NamedTuple):
    """One of the layouts that `build_binary` writes."""

    title: str
    storage: int
    floats: int = 2  # of each n-gram below the top order
    is_quantized: bool = False
    has_short_pointers: bool = False


KINDS = (
    Kind("probing", PROBING),
    Kind("probing with rest costs", PROBING, floats=3),
    Kind("trie", TRIE),
    Kind("quantised trie", TRIE, is_quantized=True),
    Kind("trie with compressed pointers", TRIE, has_short_pointers=True),
    Kind("quantised trie with compressed pointers", TRIE, is_quantized=True, has_short_pointers=True),
)


class Parts(NamedTuple):
    """A file taken apart. Words go by the file's own numbers, of which 0 is the unknown word's."""

    kind: Kind
    counts: tuple[int, ...]
    hashes: Longs  # of each word but the unknown one
    unigrams: Array  # float32, a score and a backoff weight for each word
    levels: list[Columns]  # from unigrams up
    words: bytes | None  # each followed by a NUL


def slots_for(count: int, ratio: float) -> int:
    """Return the size of a probing table, which KenLM works out in single precision."""
    return max(count + 1, int(np.float32(ratio) * np.float32(count)))


class _Cursor:
    def __init__(self, data: Bytes, place: int) -> None:
        self.data, self.place = data, place

    def take(self, size: int) -> Bytes:
        require(self.place + size <= len(self.data), f"it is truncated at {len(self.data):,} bytes")
        self.place += size
        return self.data[self.place - size : self.place]


def parts_of(data: Bytes) -> Parts:
    """Take apart a file that begins with `PREAMBLE`. Raise `DamageError` if its parts do not fit."""
    cursor = _Cursor(data, len(PREAMBLE))
    order, ratio, number, has_words, version = SETTINGS.unpack(cursor.take(SETTINGS.size).data)
    require(number < len(KINDS) and version == (KINDS[number].storage == TRIE), "its layout is unknown")
    require(2 <= order <= limits.MAX_ORDER, f"its order is given as {order}")
    counts = tuple(cursor.take(8 * order).view("<u8").tolist())
    require(max(counts) < 1 << 48 and 1 <= ratio < 1e9, "its sizes are impossible")
    cursor.take(-cursor.place % 8)
    kind = KINDS[number]
    parts = _trie(cursor, kind, counts) if kind.storage == TRIE else _probing(cursor, kind, counts, ratio)
    rest = data[cursor.place :]
    require(has_words or not len(rest), "bytes follow its end")
    require(not has_words or rest[:6].tobytes() == b"<unk>\0", "its words are not where its header says")
    return Parts(kind, counts, *parts, rest.tobytes() if has_words else None)


def _probing(
    cursor: _Cursor, kind: Kind, counts: tuple[int, ...], ratio: float
) -> tuple[Longs, Array, list[Columns]]:
    version, size = cursor.take(8).view("<u4").tolist()
    slots = cursor.take(WORD_SLOT.itemsize * slots_for(counts[0], ratio)).view(WORD_SLOT)
    slots = slots[slots["key"] != 0]
    slots = slots[np.argsort(slots["number"])]
    is_whole = version == 0 and size == len(slots) + 1 <= counts[0] + 1
    require(
        is_whole and np.array_equal(slots["number"], np.arange(1, size)), "its table of words is malformed"
    )
    unigrams = (
        cursor.take(4 * kind.floats * (counts[0] + 1)).view("<f4").reshape(-1, kind.floats)[:size, :2].copy()
    )
    unigrams[:, 0] = -np.abs(unigrams[:, 0])  # the sign says whether a longer n-gram ends in this one
    levels = [Columns(size)]
    for order, count in enumerate(counts[1:], 2):
        width, size = 8 + 4 * (kind.floats if order < len(counts) else 1), slots_for(count, ratio)
        table = cursor.take(width * size)
        keys, scores = Column(table, FIXED, stride=8 * width), Column(table[8:], stride=width, sign=SIGN)
        levels.append(Columns(size, keys, scores=scores, backoffs=Column(table[12:], stride=width)))
    return slots["key"].astype(np.int64), unigrams, levels


def _trie(cursor: _Cursor, kind: Kind, counts: tuple[int, ...]) -> tuple[Longs, Array, list[Columns]]:
    known, hashes = int(cursor.take(8).view("<i8")[0]), cursor.take(8 * counts[0]).view("<i8")
    require(0 <= known < counts[0], "its table of words is malformed")
    values = _value_columns(cursor, kind, len(counts))
    records = cursor.take(16 * (counts[0] + 2))
    unigrams = records.view("<f4").reshape(-1, 4)[: known + 1, :2].copy()
    levels = [Columns(known + 1, firsts=Column(records, FIXED, 64, 128, (1 << 57) - 1))]
    most_dropped = int(cursor.data[cursor.place + 1 :][:1].sum()) * kind.has_short_pointers
    for count, following, (scores, backoffs) in zip(counts[1:], (*counts[2:], None), values, strict=True):
        firsts = Column(mask=0)
        if following is not None:
            firsts = _pointer_column(cursor, kind, count + 1, following, most_dropped)
        keys = Column(mask=(1 << counts[0].bit_length()) - 1)
        fields = [keys, backoffs, scores, firsts] if kind.is_quantized else [keys, scores, backoffs, firsts]
        *starts, width = np.cumsum([0, *(field.mask.bit_length() for field in fields)]).tolist()
        data = cursor.take(((count + 1) * width + 7) // 8 + 8)
        keys, *pair, firsts = (
            field._replace(data=data, form=FIXED, start=start, stride=width)
            for field, start in zip(fields, starts, strict=True)
        )
        levels.append(Columns(count, keys, firsts, *(pair[::-1] if kind.is_quantized else pair)))
    return hashes[:known].astype(np.int64), unigrams, levels


def _value_columns(cursor: _Cursor, kind: Kind, order: int) -> list[tuple[Column, Column]]:
    """Return the widths and codes of the scores and backoff weights of each order from 2 up."""
    if not kind.is_quantized:
        scores = Column(mask=SIGN - 1, sign=SIGN)
        return [(scores, Column(mask=2 * SIGN - 1))] * (order - 2) + [(scores, Column(mask=0))]
    version, score_bits, backoff_bits = cursor.take(8)[:3].tolist()
    are_widths = all(0 < bits <= _MOST_CODE_BITS for bits in (score_bits, backoff_bits))
    require(version == 2 and are_widths, "its quantisation is unknown")

    def coded(bits: int) -> Column:
        return Column(mask=(1 << bits) - 1, codes=cursor.take(4 << bits))

    below = [(coded(score_bits), coded(backoff_bits)) for _ in range(order - 2)]
    return [*below, (coded(score_bits), Column(mask=0))]


def _pointer_column(cursor: _Cursor, kind: Kind, count: int, highest: int, most_dropped: int) -> Column:
    """Return the width of `count` rising pointers, and the table that stands for their high bits."""
    width = highest.bit_length()
    if not kind.has_short_pointers:
        return Column(mask=(1 << width) - 1)
    choices = range(min(width, most_dropped) + 1)
    width -= min(choices, key=lambda dropped: 64 * (highest >> (width - dropped)) - count * dropped)
    size, start = (highest >> width) + 1, -cursor.place % 8 + 8
    table = cursor.take(8 * size + 15)
    require(table[0] == 0, "its compression of pointers is unknown")
    rises = table[start : start + 8 * size].view("<i8")
    require(rises[0] == 0 and (rises[1:] >= rises[:-1]).all(), "its pointers are out of order")
    guide = np.searchsorted(rises, np.arange(0, count + 2 * BLOCK, BLOCK), "right") - 1
    return Column(mask=(1 << width) - 1, codes=rises, guide=guide.astype(np.int64))
