"""A corpus cut into shards that other processes can read."""

from __future__ import annotations

import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, TypeAlias

from lmgen._base.parallel import batches
from lmgen._text.corpus import Corpus, files_or_sentences, read_corpus
from lmgen._text.fields import Chunk
from lmgen._text.lines import CHUNK_BYTES, codec_of
from lmgen._text.sentences import chunks_of
from lmgen._text.streams import file_error, is_path, reading
from lmgen._text.vocabulary import Vocabulary

SHARD_BYTES = 1 << 23


@dataclass(frozen=True)
class _Stretch:
    """Some bytes of a plain UTF-8 file, from the start of a line to the end of one."""

    path: Path
    start: int
    stop: int

    def chunks(self, vocabulary: Vocabulary) -> Iterator[Chunk]:
        try:
            file = self.path.open("rb")
        except OSError as error:
            raise file_error("read", str(self.path), error) from None
        with file:
            file.seek(self.start)
            stream: Any = _Limited(file, self.stop)
            yield from read_corpus(stream, vocabulary, "utf-8")


class _Limited:
    """A file that ends early."""

    def __init__(self, file: IO[bytes], stop: int) -> None:
        self.name = file.name
        self._file, self._stop = file, stop

    def read(self, size: int) -> bytes:
        return self._file.read(min(size, self._stop - self._file.tell()))


Shard: TypeAlias = list[Path | _Stretch | Chunk]
"""Whole files, parts of files, and text that only the caller's process could read."""


def shards_of(corpus: Corpus, vocabulary: Vocabulary, encoding: str | None) -> Iterator[Shard]:
    """Cut a corpus into shards of about `SHARD_BYTES`. A file that is not plain UTF-8 stays whole."""

    def sized() -> Iterator[tuple[Path | _Stretch | Chunk, int]]:
        are_files, items = files_or_sentences(corpus)
        if not are_files:
            yield from ((chunk, len(chunk.data)) for chunk in chunks_of(items, vocabulary))
            return
        for item in items:
            if path := shared_path(item):
                yield from _parts(path, encoding)
            else:
                yield from ((chunk, len(chunk.data)) for chunk in read_corpus(item, vocabulary, encoding))

    return batches(sized(), SHARD_BYTES)


def shared_path(item: Any) -> Path | None:
    """Return the path by which other processes can read a file. A pipe or an open file has none."""
    if not is_path(item) or not os.path.isfile(item):  # noqa: PTH113 (it never raises)
        return None
    path = Path(item).absolute()
    return path.resolve() if path.parts[1] in ("dev", "proc") else path  # /dev/stdin differs by process


def _parts(path: Path, encoding: str | None) -> Iterator[tuple[Path | _Stretch, int]]:
    with reading(path) as source:
        size, start = path.stat().st_size, 0
        if size <= SHARD_BYTES or source.plain_file is None or codec_of(source, encoding) != "utf-8":
            yield path, size
            return
        while start < size:
            stop = _cut(source.plain_file, start, size)
            yield _Stretch(path, start, stop), stop - start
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


def read_shard(shard: Shard, vocabulary: Vocabulary, encoding: str | None) -> Iterator[Chunk]:
    """Yield a shard's text as `read_corpus` would, but with lines numbered from the start of each part."""
    for part in shard:
        if isinstance(part, Chunk):
            yield part
        elif isinstance(part, Path):
            yield from read_corpus(part, vocabulary, encoding)
        else:
            yield from part.chunks(vocabulary)


def from_first_lines(shard: Shard) -> Shard:
    """Return a shard whose files are read from their starts, so that a fault is found on its true line."""
    return [_Stretch(part.path, 0, part.stop) if isinstance(part, _Stretch) else part for part in shard]
