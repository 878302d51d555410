"""OpenFst's archives, of both kinds: a header, then a key and a binary FST for each entry."""

from __future__ import annotations

import struct
from collections.abc import Iterator

from lmgen._fst.graph import Graph
from lmgen._fst.openfst import ALIGNMENT, parse_fst
from lmgen._text.streams import Source
from lmgen.errors import FormatError

_TABLE, _LIST = (struct.pack("<ii", magic, 1) for magic in (2125656924, 5656924))
_WINDOW = 1 << 20


def is_far(head: bytes) -> bool:
    """Say whether some bytes begin an archive."""
    return head.startswith((_TABLE, _LIST))


def read_far(source: Source, encoding: str) -> Iterator[tuple[str, Graph]]:
    """Yield the key and the graph of each entry, holding little more than one in memory."""
    data, at, count = source.read(8), 8, 0
    is_table = data == _TABLE
    while True:
        # A table ends with its entries' places, between two copies of their number; a list, with no key.
        if data.startswith(struct.pack("<q", count) if is_table else bytes(4), at):
            if len(data) - at + len(source.read()) != (8 * (count + 2) if is_table else 4):
                raise FormatError(f"{source.name} is truncated or damaged")
            return
        try:
            key, graph, at = _entry(data, at, f"{source.name}, entry {count + 1},", encoding)
        except FormatError:
            if not (more := source.read(max(_WINDOW, len(data) - at))):
                raise
            # An aligned entry is padded by its place in the whole file, so the window keeps that alignment.
            data, at = data[at - at % ALIGNMENT :] + more, at % ALIGNMENT
        else:
            count += 1
            yield key, graph


def _entry(data: bytes, at: int, name: str, encoding: str) -> tuple[str, Graph, int]:
    start = at + 4 + int.from_bytes(data[at : at + 4], "little")
    if start + 4 > len(data):
        raise FormatError(f"{name} is truncated or damaged")
    graph, _, end = parse_fst(data, name, start, encoding)
    return data[at + 4 : start].decode(errors="replace"), graph, end
