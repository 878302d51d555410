"""Reading ARPA files."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, groupby
from typing import NamedTuple

import numpy as np

from lmgen._base import limits
from lmgen._base.arrays import Array, Ints, Longs, Singles, run_starts, stable_order
from lmgen._base.parallel import for_each, imap
from lmgen._ngrams.assembly import model_of
from lmgen._ngrams.indexing import GrowingIndex, Links, crosses_sentences, report_crossing
from lmgen._ngrams.model import BackoffModel
from lmgen._ngrams.notes import without_notes
from lmgen._text.fields import Chunk, Fields, WordTable
from lmgen._text.lines import read_chunks
from lmgen._text.streams import Source
from lmgen._text.vocabulary import EOS, FIRST_WORD, Vocabulary
from lmgen.errors import FormatError, LimitError, option, quote, warn

UNK_SPELLINGS = ("<unk>", "<UNK>", "[unk]", "[UNK]")
_MARK = re.compile(rb"\\(data\\|end\\|(\d{1,9})-grams:)", re.IGNORECASE)
_SIZE = re.compile(rb"ngram\s+(\d{1,30})\s*=\s*(\d{1,30})", re.IGNORECASE)
_EXAMPLE = re.compile(rb"\s*+(ngram\s+\w+\s*=\s*+[^\s\d]|(?!ngram)\S)", re.IGNORECASE)
_PREAMBLE, _HEADER, _END = -2, -1, -3
_LARGEST_BACKOFF = 99


class _Entries(NamedTuple):
    """The numbers on some lines of one section."""

    scores: Singles
    backoffs: Singles
    lines: Array
    crossing: int  # lines dropped because they cross a sentence boundary


def read_arpa(
    source: Source,
    *,
    encoding: str | None = None,
    unk: str | None = None,
    tokens: str | None = None,
    clamp: bool = False,
) -> BackoffModel:
    """Read an ARPA file as any toolkit writes it."""
    sections = groupby(_sections(read_chunks(source, encoding), source.name), key=lambda item: item[0])
    sizes: list[int] = []
    body, noted = None, {"tokens": "words"}
    for section, items in sections:
        chunks = (chunk for _, chunk in items)
        if section == _PREAMBLE:
            for chunk in chunks:
                without_notes(chunk.data, noted)
            continue
        if section == _HEADER:
            sizes = _read_header(chunks, source.name)
            continue
        if section > len(sizes):
            raise next(chunks).error(-1, f"the header lists no {section}-grams; add their number to it")
        if section == 1:
            body = _Body(
                source.name,
                chunks,
                noted.get("unk") if unk is None else unk,
                tokens or noted["tokens"],
                clamp,
            )
        elif body is None:
            break
        else:
            body.skip_to(section)
            body.read(chunks)
    if body is None:
        raise FormatError(f"{source.name} has no \\1-grams: section")
    body.skip_to(len(sizes) + 1)
    for order, (size, parts) in enumerate(zip(sizes, body.orders, strict=True), 1):
        if size != (found := sum(len(part.scores) + part.crossing for part in parts)):
            raise FormatError(
                f"{source.name}: the header promises {size:,} {order}-grams but the body holds {found:,}; "
                "if the body is whole, correct the header"
            )
    return body.model()


def usual_unk(lines: bytes) -> str:
    """Return the unknown word among the words of an ARPA file, which are given one on each line."""
    lines = b"\n" + lines
    return next((word for word in UNK_SPELLINGS if f"\n{word}\n".encode() in lines), "<unk>")


def _sections(chunks: Iterator[Chunk], name: str) -> Iterator[tuple[int, Chunk]]:
    """Cut a file at its marks. Yield each piece with its section: `_PREAMBLE`, `_HEADER`, or an order."""
    section = _PREAMBLE
    for chunk in chunks:
        start, line = 0, 0
        for mark, begin, end in chain(_marks(chunk.data), [(None, len(chunk.data), 0)]):
            if mark and section == _PREAMBLE and not _begins_header(mark, chunk.data, end):
                continue
            piece = replace(chunk, data=chunk.data[start:begin], first_line=chunk.first_line + line)
            if section == _END and (rest := piece.data.lstrip()):
                raise piece.error(piece.data.count(b"\n", 0, -len(rest)), "text follows \\end\\; remove it")
            if section != _END:
                yield section, piece
            if mark is None:
                break
            line += piece.data.count(b"\n")
            following = int(mark[2]) if mark[2] else _HEADER if mark[1].lower() == b"data\\" else _END
            in_order = section != _END and (following == _END or following > max(section, 0))
            if not in_order and section != _PREAMBLE:
                raise chunk.error(
                    line, f"{mark[0].decode()} is out of place: \\data\\, each order, then \\end\\"
                )
            section, start, line = following, end, line + 1
    if section == _PREAMBLE:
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


def _read_header(chunks: Iterator[Chunk], name: str) -> list[int]:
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


class _Body:
    """The sections read so far. Each chunk is looked up as it is parsed, so few rows of words are held."""

    def __init__(self, name: str, chunks: Iterable[Chunk], unk: str | None, tokens: str, clamp: bool) -> None:
        """Read the section of unigrams."""
        self.name, self.clamp = name, clamp
        self.orders: list[list[_Entries]] = [[]]
        self.words = WordTable()
        ids = []
        for fields in map(Fields, chunks):
            entries, chosen, _ = _parse(fields, 1, self.words, clamp)
            self.orders[0].append(entries)
            ids.append(self.words.add(fields, chosen.ravel()))
        if unk is None:
            unk = usual_unk(self.words.lines())
        vocabulary = self._renumber(ids, unk, tokens)
        self.growing = GrowingIndex(vocabulary, np.concatenate(ids))
        self._check_distinct(1)

    def skip_to(self, order: int) -> None:
        """Take the orders below this one that have no section as empty."""
        while len(self.orders) < order - 1:
            self.read([])

    def read(self, chunks: Iterable[Chunk]) -> None:
        """Read the section of the next order."""
        order = len(self.orders) + 1
        self.orders.append([])
        links, pending = [], []
        for entries, linked, new in imap(partial(self._link, order), chunks):
            self.orders[-1].append(entries)
            links.append(linked)
            pending += [(linked.loose, *new)] if new else []
        for loose, fields, chosen in pending:  # only now, when no thread is reading the table
            loose[loose < 0] = self.words.add(fields, chosen)
        vocabulary = self.growing.index.vocabulary
        if pending:
            vocabulary = self._renumber(
                [part.loose for part in links], vocabulary.unk, str(vocabulary.tokens)
            )
        self.growing.add(links, vocabulary)
        self._check_distinct(order)

    def _link(self, order: int, chunk: Chunk) -> tuple[_Entries, Links, tuple[Fields, Longs] | None]:
        """Parse and look up some lines. Also return the fields of any words that have no unigram."""
        fields = Fields(chunk)
        entries, chosen, rows = _parse(fields, order, self.words, self.clamp)
        new = (fields, chosen[rows < 0]) if rows.min(initial=0) < 0 else None
        return entries, self.growing.link(rows), new

    def _renumber(self, arrays: list[Ints], unk: str, tokens: str) -> Vocabulary:
        """Return the vocabulary of the words so far, and give its ids to them and to some arrays."""
        lines = self.words.lines()
        vocabulary = Vocabulary.of_spellings(lines.split(), unk=unk, tokens=tokens)
        self.words = WordTable(vocabulary.lines)
        ids = self.words.find(Fields(Chunk(lines)))
        for array in arrays:
            array[:] = ids[array]
        return vocabulary

    def _check_distinct(self, order: int) -> None:
        index, nodes = self.growing.index, self.growing.nodes[-1]
        if len(nodes) == (index.sizes[-1] if order > 1 else np.count_nonzero(np.bincount(nodes))):
            return
        ranked = stable_order(nodes)
        repeat = np.flatnonzero(~run_starts(nodes[ranked]))[0]
        earlier, later = np.concatenate([part.lines for part in self.orders[-1]])[ranked[repeat - 1 :][:2]]
        raise FormatError(
            f"{self.name}, line {later}: {quote(index.text(nodes[ranked[repeat]]))} is a duplicate of the "
            f"n-gram on line {earlier}; remove one of them"
        )

    def model(self) -> BackoffModel:
        """Return the model, and report what had to be repaired."""
        index = self.growing.index
        scores, backoffs = np.zeros(len(index), np.float32), np.zeros(index.history_count, np.float32)
        given = np.zeros(len(index), np.bool_)

        def place(order: int) -> None:
            nodes = self.growing.nodes[order - 1]
            for part in self.orders[order - 1]:
                places, nodes = nodes[: len(part.scores)].astype(np.intp), nodes[len(part.scores) :]
                scores[places], given[places] = part.scores, True
                if order < index.order:
                    backoffs[places] = part.backoffs

        for_each(place, range(index.order, 0, -1))
        model = model_of(index, scores, backoffs, given)
        report_crossing(self.name, sum(part.crossing for parts in self.orders for part in parts))
        if not given[EOS + 1]:
            warn(f"{self.name} does not list </s>, so no sentence can end; score fragments with eos=False")
        if filled := int(np.count_nonzero((model.listed(slice(0, len(index))) & ~given)[FIRST_WORD + 1 :])):
            warn(
                f"{self.name}: filled in {filled:,} missing context(s) or suffix(es) of n-grams; scores are "
                "unchanged"
            )
        return model


def _parse(fields: Fields, order: int, words: WordTable, clamp: bool) -> tuple[_Entries, Longs, Ints]:
    """Parse lines of one section. Also return a row for each of its words' fields, and of their ids or -1."""
    chunk = fields.chunk
    lines = np.flatnonzero(fields.widths)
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

    chosen = np.empty((len(lines), order), np.int64)
    for column in range(order):
        np.add(firsts, column + 1, out=chosen[:, column])
    rows = words.find(fields, chosen.ravel()).reshape(-1, order)
    crossing = crosses_sentences(rows)
    kept = ~crossing if crossing.any() else slice(None)
    entries = _Entries(
        scores[kept].clip(-1e3, 0).astype(np.float32),
        backoffs[kept].clip(-1e3).astype(np.float32),
        (lines[kept] + chunk.first_line).astype(np.uint32),
        int(np.count_nonzero(crossing)),
    )
    return entries, chosen[kept], rows[kept]
