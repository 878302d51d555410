"""What the readers of lattices in text share."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import NamedTuple

from lmgen._text.fields import Chunk
from lmgen.lattices._lattice import Lattice


class Unparsed(NamedTuple):
    """A lattice that has been cut from its file. Parsing it is left for another thread."""

    parse: Callable[[], Lattice]
    size: int  # in bytes of text, or what it would roughly take as text

    @classmethod
    def of(cls, lattice: Lattice, size: int) -> Unparsed:
        """Return one that has no work left."""
        return cls(partial(_same, lattice), size)


def _same(lattice: Lattice) -> Lattice:
    return lattice


def cut(marked: Iterable[tuple[Chunk, Iterable[int]]]) -> Iterator[Chunk]:
    """Split a text at the given offsets in its chunks, which are line starts. Blank pieces are skipped."""
    pieces: list[bytes] = []
    source, line = "", 1
    for chunk, places in marked:
        source, start = chunk.source, 0
        for place in places:
            data = b"".join([*pieces, chunk.data[start:place]])
            if data and not data.isspace():
                yield Chunk(data, source, line)
            pieces, start, line = [], place, line + data.count(b"\n")
        pieces.append(chunk.data[start:])
    yield Chunk(b"".join(pieces), source, line)
