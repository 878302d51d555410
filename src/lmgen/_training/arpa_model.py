"""Reading an ARPA file into a model, in memory or on disk. `_ngrams/arpa.py` parses its lines."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterable
from functools import partial
from itertools import groupby

import numpy as np

from lmgen._base.arrays import Array, Ints, run_starts, stable_order
from lmgen._base.memory import Size
from lmgen._base.parallel import imap
from lmgen._ngrams import arpa
from lmgen._ngrams.indexing import report_crossing
from lmgen._ngrams.model import BackoffModel
from lmgen._ngrams.notes import without_notes
from lmgen._text.fields import Chunk, Fields, WordTable
from lmgen._text.lines import read_chunks
from lmgen._text.streams import Source
from lmgen._text.vocabulary import EOS, FIRST_WORD, Vocabulary
from lmgen._training.levels import DuplicateError, Level, Levels
from lmgen._training.scratch import Folder, Scratch, freeing_files
from lmgen._training.shuffle import picked
from lmgen.errors import FormatError, quote, warn

_CHUNK_BYTES = 1 << 19
_BYTES_EACH = 22  # of an n-gram in a model that is being built
_SHORTEST_LINE = 4


@freeing_files
def read_arpa(
    source: Source,
    *,
    encoding: str | None = None,
    unk: str | None = None,
    tokens: str | None = None,
    clamp: bool = False,
    memory: Size | None = None,
    temp_dir: Folder | None = None,
) -> BackoffModel:
    """Read an ARPA file as any toolkit writes it."""
    scratch, noted = Scratch.of(memory, temp_dir), {"tokens": "words"}
    pieces = arpa.sections(read_chunks(source, encoding, _CHUNK_BYTES), source.name)
    sizes: list[int] = []
    body = None
    for section, items in groupby(pieces, key=lambda item: item[0]):
        chunks = (chunk for _, chunk in items)
        if section == arpa.PREAMBLE:
            for chunk in chunks:
                without_notes(chunk.data, noted)
        elif section == arpa.HEADER:
            sizes = arpa.read_header(chunks, source.name)
        elif section > len(sizes):
            raise next(chunks).error(-1, f"the header lists no {section}-grams; add their number to it")
        elif section == 1:
            body = _Body(source, sizes, scratch.needing(_BYTES_EACH * sum(sizes)), clamp)
            body.read_unigrams(chunks, noted.get("unk") if unk is None else unk, tokens or noted["tokens"])
        elif body is None:
            break
        else:
            body.skip_to(section)
            body.read(chunks)
    if body is None:
        raise FormatError(f"{source.name} has no \\1-grams: section")
    body.skip_to(len(sizes) + 1)
    return body.model()


class _Body:
    """The sections read so far. In memory, each chunk's histories are looked up as it is parsed."""

    levels: Levels

    def __init__(self, source: Source, sizes: list[int], scratch: Scratch, clamp: bool) -> None:
        self.name, self.sizes, self.scratch, self.clamp = source.name, sizes, scratch, clamp
        self.most = (source.size() or 1 << 62) // _SHORTEST_LINE  # a header may promise anything
        self.words = WordTable()
        self.found: list[int] = []
        self.crossing = 0

    def read_unigrams(self, chunks: Iterable[Chunk], unk: str | None, tokens: str) -> None:
        """Read the first section, which gives the vocabulary."""
        parts = [arpa.parse(chunk, 1, self.words, self.clamp) for chunk in chunks]
        ids, scores, backoffs, lines = (np.concatenate(it, axis=-1) for it in [*zip(*parts, strict=True)][:4])
        vocabulary, renumbered = self._sorted(
            self.words.lines(), arpa.usual_unk(self.words.lines()) if unk is None else unk, tokens
        )
        ranked = stable_order(ids := renumbered[ids[0]])
        for repeat in np.flatnonzero(~run_starts(ids[ranked]))[:1]:
            raise self._duplicate(vocabulary[ids[ranked[repeat]]], *lines[ranked[repeat - 1 : repeat + 1]])
        self.levels = Levels(self.scratch, vocabulary, ids, scores, backoffs)
        self.found.append(len(ids))

    def skip_to(self, order: int) -> None:
        """Take the orders below this one that have no section as empty."""
        while len(self.found) < order - 1:
            self.read([])

    def read(self, chunks: Iterable[Chunk]) -> None:
        """Read the section of the next order."""
        order, scratch, vocabulary = len(self.found) + 1, self.scratch, self.levels.vocabulary
        room, is_top = min(self.sizes[order - 1], self.most), order == len(self.sizes)
        words = [scratch.column(np.int32, room) for _ in range(order if scratch.spills else 2)]
        numbers = [scratch.column(np.float32, room), scratch.column(np.float32, 0 if is_top else room)]
        new, size, crossing = WordTable(), 0, 0
        places, rows = [np.zeros(0, np.int64)], [np.zeros((0, order), np.int32)]
        lines: list[tuple[int, Array | range]] = []
        for entries, histories, loose in imap(partial(self._parse, order), chunks):
            if entries.unknown is not None:  # numbered here, on one thread, after the known words
                entries.words[entries.words < 0] = len(vocabulary) + new.add(*entries.unknown)
            if size + len(entries.scores) <= room:
                for column, values in zip(words, [*histories, entries.words[-1]], strict=True):
                    column.put(size, values)
                for column, values in zip(
                    numbers[: 2 - is_top], (entries.scores, entries.backoffs), strict=False
                ):
                    column.put(size, values)
                places.append(size + loose)
                rows.append(entries.words.T[loose])
                lines.append((size, _compact(entries.lines)))
            size, crossing = size + len(entries.scores), crossing + entries.crossing
        self.found.append(size + crossing)
        self.crossing += crossing
        if size > room:
            self._check_sizes()

        *columns, last = (column.array()[:size] for column in words)
        level = Level(last, self.levels.nodes_of(columns), *(column.array()[:size] for column in numbers))
        if scratch.spills:
            places, rows = ([it] for it in self._loose(level.below, [*columns, last]))
        del words, numbers, columns, last  # the level lets go of each array as it is done with it
        ids = None
        if len(new):
            vocabulary, ids = self._sorted(
                vocabulary.lines + new.lines(), vocabulary.unk, str(vocabulary.tokens)
            )
        try:
            self.levels.add(level, np.concatenate(places), np.concatenate(rows), vocabulary, ids)
        except DuplicateError as error:
            text, *both = error.args
            parts = [lines[bisect_right(lines, place, key=lambda part: part[0]) - 1] for place in both]
            raise self._duplicate(
                text, *(own[place - first] for place, (first, own) in zip(both, parts, strict=True))
            ) from None

    def _parse(self, order: int, chunk: Chunk) -> tuple[arpa.Entries, Iterable[Array], Array]:
        """Parse lines. Also return their histories, as words or as nodes, and the places of those absent."""
        entries = arpa.parse(chunk, order, self.words, self.clamp)
        if self.scratch.spills:
            return entries, entries.words[:-1], np.zeros(0, np.int64)
        nodes = self.levels.find_now(entries.words[:-1])
        return entries, [nodes], np.flatnonzero(nodes < 0)

    def _loose(self, histories: Array, columns: list[Array]) -> tuple[Array, Array]:
        """Return the places and the words of the n-grams whose history is not yet a node."""
        known = len(self.levels.vocabulary)
        places = self.levels.where(len(histories), lambda it: (histories[it] < 0) | (columns[0][it] >= known))
        return places, np.column_stack([picked(column, places) for column in columns])

    def _sorted(self, lines: bytes, unk: str, tokens: str) -> tuple[Vocabulary, Ints]:
        """Return the vocabulary of some words, which is then the one to look up, and the id of each."""
        vocabulary = Vocabulary.of_spellings(lines.split(), unk=unk, tokens=tokens)
        self.words = WordTable(vocabulary.lines)
        return vocabulary, self.words.find(Fields(Chunk(lines)))

    def _duplicate(self, text: str, earlier: int, later: int) -> FormatError:
        return FormatError(
            f"{self.name}, line {later}: {quote(text)} is a duplicate of the n-gram on line {earlier}; "
            "remove one of them"
        )

    def _check_sizes(self) -> None:
        for order, (size, found) in enumerate(zip(self.sizes, self.found, strict=False), 1):
            if size != found:
                raise FormatError(
                    f"{self.name}: the header promises {size:,} {order}-grams but the body holds {found:,}; "
                    "if the body is whole, correct the header"
                )

    def model(self) -> BackoffModel:
        """Return the model, and report what had to be repaired."""
        self._check_sizes()
        del self.words
        missing = self.levels.levels[0].missing
        model, added = self.levels.model()
        report_crossing(self.name, self.crossing)
        if EOS in missing:
            warn(f"{self.name} does not list </s>, so no sentence can end; score fragments with eos=False")
        if filled := added - np.count_nonzero(missing < FIRST_WORD):
            warn(
                f"{self.name}: filled in {filled:,} missing context(s) or suffix(es) of n-grams; scores are "
                "unchanged"
            )
        return model


def _compact(lines: Array) -> Array | range:
    """Return rising line numbers in little memory, if they have no gaps."""
    is_run = len(lines) and lines[-1] - lines[0] + 1 == len(lines)
    return range(lines[0], lines[-1] + 1) if is_run else lines
