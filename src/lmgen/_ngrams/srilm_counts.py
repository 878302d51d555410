"""SRILM's count files: on each line, the words of an n-gram and then its count."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from lmgen._base import limits
from lmgen._base.arrays import Array, Bools, Bytes, Doubles, offsets_of, ranges
from lmgen._base.parallel import imap, slices
from lmgen._ngrams.counts import Counts
from lmgen._ngrams.index import NgramIndex
from lmgen._ngrams.indexing import crosses_sentences, index_of, report_crossing
from lmgen._ngrams.notes import note_of, without_notes
from lmgen._text import tables
from lmgen._text.fields import Chunk, Fields, WordTable
from lmgen._text.lines import opening, read_chunks, shielded
from lmgen._text.recognition import begins_arpa
from lmgen._text.streams import Piece, Source
from lmgen._text.vocabulary import BOS, EOS, UNK, Vocabulary
from lmgen.errors import FormatError, LimitError, warn

_LINES = 1 << 14
_TABLE_LINE = re.compile(r'.*[\t,;|]"?[\d.]+"?[,;]*')
_TABLE = tables.Layout(
    (rf"n ?grams?|{tables.ITEM}", tables.WEIGHT),
    r'.*SEP"?[\d.]+"?[,;]*$',
    lambda line: line.rsplit(None, 1),
    2,
)


def read_counts(
    source: Source, *, encoding: str | None, unk: str | None = None, tokens: str | None = None
) -> Counts:
    """Read a count file. Its lines may come in any order, and repeated n-grams add up."""
    words = WordTable()
    rows: dict[int, list[Array]] = defaultdict(list)
    values: dict[int, list[Array]] = defaultdict(list)
    noted = {"unk": "<unk>", "tokens": "words"}
    chunks = (replace(it, data=without_notes(it.data, noted)) for it in _plain_chunks(source, encoding))
    for fields in imap(Fields, chunks):
        if fields.chunk.first_line == 1 and begins_arpa(fields.chunk):
            raise FormatError(f"{source.name} is a model, not counts; open it with load")
        for order, firsts, numbers in _entries(fields):
            rows[order].append(
                words.add(fields, (firsts[:, None] + np.arange(order)).ravel()).reshape(-1, order)
            )
            values[order].append(numbers)

    if not rows:
        raise FormatError(f"{source.name} holds no counts")
    unk, tokens = noted["unk"] if unk is None else unk, tokens or noted["tokens"]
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
    if (total := vocabulary.find(b"Total\n")[0]) > 0 and 2 * counts[total + 1] == numbers.sum() > 20:
        warn(f"{source.name}: 'Total' is counted as a word; if it is the sum of the others, remove its line")
    if _has_thousands(index, counts):
        warn(
            f"{source.name}: counts such as 1.234 are read as fractions, but longer n-grams have more; "
            "if the points separate thousands, remove them"
        )
    is_opened = counts[BOS + 1] or index.order == 1
    if lacks := ["<s>"] * (not is_opened) + ["</s>"] * (not counts[EOS + 1]):
        warn(
            f"{source.name} has no counts for the sentence marker(s) {' and '.join(lacks)}, so a model "
            "cannot learn how sentences begin or end; count them with their markers, <s> and </s>"
        )
    return Counts(index, counts)


def _has_thousands(index: NgramIndex, counts: Doubles) -> bool:
    """Say whether some counts look like 1.234, and are too small for the n-grams that extend them."""
    fractions = np.flatnonzero(counts[1 : index.history_count] % 1) + 1
    if not len(fractions) or (np.round(counts, 3) != counts)[fractions].any():
        return False
    extending = np.diff(np.append(0, np.cumsum(counts))[index.children])[fractions]
    return bool((extending > 2 * counts[fractions]).any())


def _plain_chunks(source: Source, encoding: str | None) -> Iterator[Chunk]:
    """Yield the lines of a count file. One that went through a spreadsheet is read whole, as a table."""
    head = tables.Text(
        source.name, source.suffix, without_notes(opening(source, encoding).encode(), {}).decode()
    )
    is_bare = all(re.fullmatch(r".*\s[\d.e+-]+", line) for line in head.sample[:2])
    if is_bare or "\\data\\" in head.body or not any(map(_TABLE_LINE.fullmatch, head.sample[:9])):
        yield from read_chunks(source, encoding)
        return
    text = tables.Text.of(source, encoding)
    rows, _ = tables.arranged(text, tables.split(text, _TABLE, tables.separator_of(text, _TABLE)), _TABLE)

    tables.check_width(text, rows, 2)
    lines = [""] * len(text.body.splitlines())
    for (line, cells), count in zip(rows, tables.weights_of(text, rows, 1), strict=True):
        lines[line - 1] = f"{cells[0]} {count!r}" if count is not None else cells[0]
    yield Chunk("\n".join([*lines, ""]).encode(), source.name)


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
    has_marks = shielded(counts.vocabulary.lines) != counts.vocabulary.lines
    yield note_of(counts.vocabulary, "<unk>")
    for order in range(1, counts.order + 1):
        for lines in imap(partial(_lines, counts, spellings, order), slices(index.level(order), _LINES)):
            yield shielded(lines.tobytes()) if has_marks else lines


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
