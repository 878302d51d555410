"""SRILM's count files: on each line, the words of an n-gram and then its count."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from functools import partial

import numpy as np

from lmgen._base import limits
from lmgen._base.arrays import Array, Bools, Bytes, Doubles, offsets_of, ranges
from lmgen._base.parallel import imap, slices
from lmgen._ngrams.counts import Counts
from lmgen._ngrams.index import NgramIndex
from lmgen._ngrams.indexing import crosses_sentences, index_of, report_crossing
from lmgen._text.fields import Fields, WordTable
from lmgen._text.lines import read_chunks
from lmgen._text.recognition import begins_arpa
from lmgen._text.streams import Piece, Source
from lmgen._text.vocabulary import UNK, Vocabulary
from lmgen.errors import FormatError, LimitError, warn

_LINES = 1 << 14


def read_counts(source: Source, *, encoding: str | None, unk: str, tokens: str) -> Counts:
    """Read a count file. Its lines may come in any order, and repeated n-grams add up."""
    words = WordTable()
    rows: dict[int, list[Array]] = defaultdict(list)
    values: dict[int, list[Array]] = defaultdict(list)
    for fields in imap(Fields, read_chunks(source, encoding)):
        if fields.chunk.first_line == 1 and begins_arpa(fields.chunk):
            raise FormatError(f"{source.name} is a model, not counts; open it with load")
        for order, firsts, numbers in _entries(fields):
            rows[order].append(
                words.add(fields, (firsts[:, None] + np.arange(order)).ravel()).reshape(-1, order)
            )
            values[order].append(numbers)

    vocabulary = Vocabulary.of_spellings(words.lines().split(), unk=unk, tokens=tokens)
    ids = vocabulary.find(words.lines())
    orders = range(1, max(rows) + 1)
    ngrams = [ids[np.concatenate([np.zeros((0, order), np.int32), *rows[order]])] for order in orders]
    proper = [~crosses_sentences(level) for level in ngrams]
    report_crossing(source.name, sum(int((~mask).sum()) for mask in proper))
    index, places = index_of(vocabulary, [level[mask] for level, mask in zip(ngrams, proper, strict=True)])
    nodes = np.concatenate(places)
    numbers = np.concatenate([part for order in orders for part in values[order]])[np.concatenate(proper)]
    counts = np.bincount(nodes, numbers, len(index)).astype(np.float64, copy=False)
    if filled := _fill_in(index, counts, np.bincount(nodes, minlength=len(index)) == 0):
        warn(f"{source.name}: filled in the counts of {filled:,} missing n-gram(s) from the longer ones")
    return Counts(index, counts)


def _entries(fields: Fields) -> Iterator[tuple[int, Array, Doubles]]:
    """Yield each order in a chunk, with the first field and the count of its lines."""
    for width in np.unique(fields.widths[fields.widths > 0]).tolist():
        firsts = fields.firsts[fields.widths == width]
        if width == 1:
            raise fields.error(firsts[0], "expected words and then a count; is the file truncated?")
        if width - 1 > limits.MAX_ORDER:
            message = f"an n-gram of {width - 1:,} words is past the limit of {limits.MAX_ORDER}"
            raise LimitError(*fields.error(firsts[0], message).args)
        numbers = fields.numbers(firsts + width - 1, "count")
        if len(wrong := firsts[(numbers < 0) | np.isinf(numbers)]):
            raise fields.error(wrong[0], "a count must be finite and not negative")
        if len(wrong := firsts[numbers > limits.MAX_COUNT]):
            raise LimitError(
                *fields.error(wrong[0], f"the count is past the limit of {limits.MAX_COUNT:g}").args
            )
        yield width - 1, firsts, numbers


def _fill_in(index: NgramIndex, counts: Doubles, missing: Bools) -> int:
    """Give each missing n-gram the least count that the longer ones allow. Return how many got one."""
    for order in range(index.order, 1, -1):
        level, below = index.level(order), index.level(order - 1)
        if missing[below].any():
            links = index.parents(order), index.suffixes[level]
            least = np.maximum(*(np.bincount(link, counts[level], below.stop)[below] for link in links))
            counts[below] = np.where(missing[below], least, counts[below])
    return int(np.count_nonzero(counts[missing]))


def count_pieces(counts: Counts) -> Iterator[Piece]:
    """Yield the count file of `counts`. Each number reads back exactly."""
    index = counts.index
    spellings = np.frombuffer(counts.vocabulary.lines.replace(b"\n", b" "), np.uint8)
    for order in range(1, counts.order + 1):
        yield from imap(partial(_lines, counts, spellings, order), slices(index.level(order), _LINES))


def _lines(counts: Counts, spellings: Bytes, order: int, part: slice) -> Bytes:
    nodes = np.arange(part.start, part.stop)
    nodes = nodes[(nodes != UNK + 1) | (counts.expected[part] > 0)]
    distinct, kinds = np.unique(counts.expected[nodes], return_inverse=True)
    numbers = [f"\t{value!r}".removesuffix(".0").encode() + b"\n" for value in distinct.tolist()]
    number_offsets = offsets_of(np.array([len(number) for number in numbers], np.int64))

    # A line is a row of spans in one text: the vocabulary, followed by this part's numbers.
    rows, offsets = counts.index.rows(nodes, order), counts.vocabulary.offsets
    starts = np.column_stack([offsets[rows], len(spellings) + number_offsets[kinds]])
    sizes = np.column_stack([offsets[rows + 1] - offsets[rows], np.diff(number_offsets)[kinds]])
    sizes[:, -2] -= 1  # no space after the last word
    text = np.concatenate([spellings, np.frombuffer(b"".join(numbers), np.uint8)])
    return text[ranges(starts.ravel(), sizes.ravel())]
