"""A corpus cut into shards that other processes can read."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import IO, Any, TypeAlias

from lmgen._base.parallel import batches
from lmgen._text.corpora.inputs import files_or_sentences
from lmgen._text.corpora.objects import first_columns
from lmgen._text.corpora.options import Described, Reading, described
from lmgen._text.corpora.records import Lines
from lmgen._text.corpus import FORMATS, Corpus, normalizer_for, read_records
from lmgen._text.lines import CHUNK_BYTES, codec_of, opening
from lmgen._text.recognition import corpus_format
from lmgen._text.streams import file_error, is_path, reading
from lmgen._text.vocabulary import Vocabulary
from lmgen.errors import check_choice

SHARD_BYTES = 1 << 23


@dataclass(frozen=True)
class _Stretch:
    """Some bytes of a plain UTF-8 file, from the start of a line to the end of one."""

    path: Path
    reading: Reading
    start: int
    stop: int

    def chunks(self, vocabulary: Vocabulary) -> Iterator[Lines]:
        try:
            file = self.path.open("rb")
        except OSError as error:
            raise file_error("read", str(self.path), error) from None
        with file:
            file.seek(self.start)
            yield from read_records(Described(_Limited(file, self.stop), self.reading), vocabulary, "utf-8")


class _Limited:
    """A file that ends early."""

    def __init__(self, file: IO[bytes], stop: int) -> None:
        self.name = file.name
        self._file, self._stop = file, stop

    def read(self, size: int) -> bytes:
        return self._file.read(min(size, self._stop - self._file.tell()))


Part: TypeAlias = Described | _Stretch | Lines
"""A whole file, a part of one, or text that only the caller's process could read."""

Shard: TypeAlias = list[Part]


def shards_of(
    corpus: Corpus, vocabulary: Vocabulary, encoding: str | None, *, keep_originals: bool = False
) -> Iterator[Shard]:
    """Cut a corpus into shards of about `SHARD_BYTES`. A file that is not plain UTF-8 lines stays whole."""
    given = described(corpus)
    normalize = normalizer_for(given.reading, vocabulary)
    doubted: list[str] = []

    def read_here(part: Any) -> Iterator[tuple[Part, int]]:
        for lines in read_records(replace(given, corpus=part), vocabulary, encoding):
            originals = partial(iter, list(lines.originals())) if keep_originals and lines.originals else None
            yield replace(lines, originals=originals), len(lines.data)

    def sized() -> Iterator[tuple[Part, int]]:
        are_files, items = files_or_sentences(given)
        if not are_files or given.reading.lists_weights:
            yield from read_here(given.corpus if is_path(given.corpus) else items)
            return
        for item in items:
            path = shared_path(item)
            yield from _parts(path, encoding, given.reading, normalize, doubted) if path else read_here(item)

    return batches(sized(), SHARD_BYTES)


def shared_path(item: Any) -> Path | None:
    """Return the path by which other processes can read a file. A pipe or an open file has none."""
    if not is_path(item) or not os.path.isfile(item):  # noqa: PTH113 (it never raises)
        return None
    path = Path(item).absolute()
    return path.resolve() if path.parts[1] in ("dev", "proc") else path  # /dev/stdin differs by process


def _parts(
    path: Path, encoding: str | None, how: Reading, normalize: Callable[[str], str] | None, doubted: list[str]
) -> Iterator[tuple[Part, int]]:
    """Cut one file. It is recognised here, so that all its parts agree, and the caller sees any warning."""
    with reading(path) as source:
        check_choice("format", name := corpus_format(source, encoding, how, doubted), FORMATS)
        row, size, start = FORMATS[name], path.stat().st_size, 0
        if normalize:
            normalize(opening(source, encoding))
        how = replace(how, format=name) if row.is_by_line else how
        is_plain = source.plain_file is not None and codec_of(source, encoding) == "utf-8"
        if (
            size <= SHARD_BYTES
            or not (is_plain and row.is_by_line)
            or (how.weights is True and not row.has_columns)
        ):
            yield Described(path, how), size
            return
        if row.has_columns and (columns := first_columns(source, how)):
            how = replace(how, column=columns[0], weights=columns[1])
        while source.plain_file is not None and start < size:
            stop = _cut(source.plain_file, start, size)
            yield _Stretch(path, how, start, stop), stop - start
            start = stop


def _cut(file: IO[bytes], start: int, size: int) -> int:
    """Return the end of a shard: after a line that is not blank, and before another or at the file's end."""
    file.seek(start + SHARD_BYTES)
    has_text, cut = False, None
    while line := file.readline(CHUNK_BYTES):
        if cut is not None and not line.isspace():
            return cut
        has_text |= not line.isspace()
        if cut is None and has_text and line.endswith(b"\n"):
            cut = file.tell()
    return size


def read_shard(shard: Shard, vocabulary: Vocabulary, encoding: str | None) -> Iterator[Lines]:
    """Yield a shard's text as `read_records` would, but with lines numbered from the start of each part."""
    for part in shard:
        if isinstance(part, Lines):
            yield part
        elif isinstance(part, Described):
            yield from read_records(part, vocabulary, encoding)
        else:
            yield from part.chunks(vocabulary)


def from_first_lines(shard: Shard) -> Shard:
    """Return a shard whose files are read from their starts, so that a fault is found on its true line."""
    return [replace(part, start=0) if isinstance(part, _Stretch) else part for part in shard]
