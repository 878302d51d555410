"""Parsing ARPA files. `_training/arpa_model.py` builds the model from their lines."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from lmgen._base import limits
from lmgen._base.arrays import Ints, Longs, Singles
from lmgen._ngrams.arpa_line_kernels import BATCH, read_lines
from lmgen._ngrams.indexing import crosses_sentences
from lmgen._text.fields import PADDING, Chunk, Fields, WordTable, windows_of
from lmgen.errors import FormatError, LimitError, option, quote

UNK_SPELLINGS = ("<unk>", "<UNK>", "[unk]", "[UNK]")
_MARK = re.compile(rb"\\(data\\|end\\|(\d{1,9})-grams:)", re.IGNORECASE)
_SIZE = re.compile(rb"ngram\s+(\d{1,30})\s*=\s*(\d{1,30})", re.IGNORECASE)
_EXAMPLE = re.compile(rb"\s*+(ngram\s+\w+\s*=\s*+[^\s\d]|(?!ngram)\S)", re.IGNORECASE)
PREAMBLE, HEADER, _END = -2, -1, -3
_LARGEST_BACKOFF = 99


class Entries(NamedTuple):
    """Some lines of one section.

    Attributes:
        words: The ids of their first words, their second and so on, with -1 for a word that has none.
        lines: The number of each line.
        crossing: How many more lines were dropped, because they cross a sentence boundary.
        unknown: The fields of the words that have no id, if there are any.
    """

    words: Ints
    scores: Singles
    backoffs: Singles
    lines: Longs
    crossing: int
    unknown: tuple[Fields, Longs] | None


def usual_unk(lines: bytes) -> str:
    """Return the unknown word among the words of an ARPA file, which are given one on each line."""
    lines = b"\n" + lines
    return next((word for word in UNK_SPELLINGS if f"\n{word}\n".encode() in lines), "<unk>")


def sections(chunks: Iterator[Chunk], name: str) -> Iterator[tuple[int, Chunk]]:
    """Cut a file at its marks. Yield each piece with its section: `PREAMBLE`, `HEADER`, or an order."""
    section = PREAMBLE
    for chunk in chunks:
        start, line = 0, 0
        for mark, begin, end in chain(_marks(chunk.data), [(None, len(chunk.data), 0)]):
            if mark and section == PREAMBLE and not _begins_header(mark, chunk.data, end):
                continue
            piece = replace(chunk, data=chunk.data[start:begin], first_line=chunk.first_line + line)
            if section == _END and (rest := piece.data.lstrip()):
                raise piece.error(piece.data.count(b"\n", 0, -len(rest)), "text follows \\end\\; remove it")
            if section != _END:
                yield section, piece
            if mark is None:
                break
            line += piece.data.count(b"\n")
            following = int(mark[2]) if mark[2] else HEADER if mark[1].lower() == b"data\\" else _END
            in_order = section != _END and (following == _END or following > max(section, 0))
            if not in_order and section != PREAMBLE:
                raise chunk.error(
                    line, f"{mark[0].decode()} is out of place: \\data\\, each order, then \\end\\"
                )
            section, start, line = following, end, line + 1
    if section == PREAMBLE:
        raise FormatError(
            f"{name} is not a model: it has no \\data\\ line above 'ngram 1=<number>'. To make a model from "
            "text, use train; to read counts, use load_counts"
        )
    if section != _END:
        raise FormatError(f"{name} ends before \\end\\, so it is truncated")


def _begins_header(mark: re.Match[bytes], data: bytes, end: int) -> bool:
    """Say whether a mark ends the preamble, where CMU-Cambridge's toolkit gives examples of marks."""
    return mark[1].lower() == b"data\\" and not _EXAMPLE.match(data, end)


def _marks(data: bytes) -> Iterator[tuple[re.Match[bytes], int, int]]:
    """Yield each line that is a section mark, with its span."""
    end = 0
    while (slash := data.find(b"\\", end)) >= 0:
        begin, end = data.rfind(b"\n", 0, slash) + 1, data.index(b"\n", slash) + 1
        if mark := _MARK.fullmatch(data[begin:end].strip()):
            yield mark, begin, end


def read_header(chunks: Iterator[Chunk], name: str) -> list[int]:
    sizes: list[int] = []
    for chunk in chunks:
        for line, text in enumerate(map(bytes.strip, chunk.data.split(b"\n"))):
            if not text:
                continue
            match = _SIZE.fullmatch(text)
            if not match or int(match[1]) != len(sizes) + 1:
                raise chunk.error(line, f"expected 'ngram {len(sizes) + 1}=<number>', not {quote(text)}")
            sizes.append(int(match[2]))
            try:
                limits.check_order(len(sizes))
                limits.check_ngrams(sum(sizes))
            except LimitError as error:
                raise LimitError(*chunk.error(line, str(error)).args) from None
    if not sizes or not sizes[0]:
        raise FormatError(f"{name}: the header lists no unigrams, so there is no model")
    return sizes


def parse(chunk: Chunk, order: int, table: WordTable, clamp: bool) -> Entries:
    """Parse lines of one section. The words of unigrams are added to the table, and others only looked up."""
    ordinary = _ordinary(chunk, order, table) if order > 1 else None
    return ordinary or _general(Fields(chunk), order, table.find if order > 1 else table.add, clamp)


def _ordinary(chunk: Chunk, order: int, table: WordTable) -> Entries | None:
    """Parse lines quickly, unless one of them needs a repair or a message."""
    text, most = np.frombuffer(chunk.data + b"\n" * PADDING, np.uint8), len(chunk.data) // (order + 2) + 1
    words, lines = np.empty((order, most), np.int32), np.empty(most, np.int64)
    (scores, backoffs), work = np.empty((2, most), np.float32), np.empty((BATCH * order, 4), np.uint64)
    count = read_lines(
        text, windows_of(text), len(chunk.data), *table.arrays(), words, scores, backoffs, lines, work
    )
    if count < 0:
        return None
    return Entries(
        words[:, :count].copy(),
        scores[:count].copy(),
        backoffs[:count].copy(),
        lines[:count] + chunk.first_line,
        0,
        None,
    )


def _general(fields: Fields, order: int, ids_of: Callable[[Fields, Longs], Ints], clamp: bool) -> Entries:
    lines = np.flatnonzero(fields.widths)
    firsts, (scores, backoffs) = fields.firsts[lines], _numbers(fields, lines, order, clamp)
    chosen = firsts + np.arange(1, order + 1)[:, None]
    words = ids_of(fields, chosen.ravel()).reshape(order, -1)
    crosses = crosses_sentences(words.T)
    kept = ~crosses if (crossing := int(np.count_nonzero(crosses))) else slice(None)
    words, chosen = words[:, kept], chosen[:, kept]
    unknown = (fields, chosen[words < 0]) if words.min(initial=0) < 0 else None
    return Entries(
        words, scores[kept], backoffs[kept], lines[kept] + fields.chunk.first_line, crossing, unknown
    )


def _numbers(fields: Fields, lines: Longs, order: int, clamp: bool) -> tuple[Singles, Singles]:
    """Return the scores and backoff weights of some lines, or raise."""
    chunk = fields.chunk
    firsts, extras = fields.firsts[lines], fields.widths[lines] - (order + 1)
    if len(wrong := lines[(extras < 0) | (extras > 1)]):
        raise chunk.error(
            wrong[0],
            f"expected a score, {order} word(s) and perhaps a backoff weight, but found "
            f"{fields.widths[wrong[0]]} field(s); the line is broken or the file is truncated",
        )
    scores = fields.numbers(firsts, "probability")
    if len(wrong := firsts[scores > 0]) and not clamp:
        remedy = f"pass {option('clamp', True)} to accept it"
        message = f"log probability {fields[wrong[0]].decode()} is above zero; {remedy}"
        raise fields.error(wrong[0], message)
    backoffs = np.zeros(len(lines))
    weighted = np.flatnonzero(extras)
    backoffs[weighted] = fields.numbers(firsts[weighted] + (order + 1), "backoff weight")
    if len(wrong := firsts[backoffs > _LARGEST_BACKOFF]):
        raise fields.error(wrong[0], f"the log backoff weight is above {_LARGEST_BACKOFF}")
    return scores.clip(-1e3, 0).astype(np.float32), backoffs.clip(-1e3).astype(np.float32)
