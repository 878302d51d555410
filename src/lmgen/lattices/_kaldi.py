"""Kaldi's lattice archives in text: a key on a line of its own, OpenFst's text format, and a blank line.

A compact lattice's arc is `from to word graph,acoustic,transitions`. A plain one's is
`from to transition word graph,acoustic`. A weight of no cost is left out.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np

from lmgen._base.arrays import Doubles, Longs
from lmgen._fst.text import Words, lines_of, listing_of
from lmgen._text.fields import Chunk, Fields
from lmgen.errors import quote
from lmgen.lattices._lattice import Lattice, lattice_of
from lmgen.lattices._text import Unparsed, cut

_BEGINNING = re.compile(rb"\s*+(\S++)[^\S\n]*+\n")
_BINARY = re.compile(rb"\S+ (\0B|\xd6\xfd\xb2\x7e)")


def is_binary_archive(head: bytes) -> bool:
    """Say whether some bytes begin one of Kaldi's binary archives."""
    return _BINARY.match(head) is not None


def begins_archive(chunk: Chunk) -> bool:
    """Say whether a text begins with a key, and not with a final state or an arc."""
    key = _BEGINNING.match(chunk.data)
    return key is not None and (key[1] != b"0" or b"," in chunk.data)


def read_archive(chunks: Iterable[Chunk], table: Words | None) -> Iterator[Unparsed]:
    """Yield the lattices of an archive."""
    for piece in cut(_keys(chunks)):
        yield Unparsed(partial(_parse, piece, table), len(piece.data))


def _keys(chunks: Iterable[Chunk]) -> Iterator[tuple[Chunk, list[int]]]:
    """Mark the keys. One that is a number differs from a final state by the extra blank line before it."""
    last, spacing = -np.inf, np.inf
    for chunk in chunks:
        fields = Fields(chunk)
        lines = np.flatnonzero(fields.widths)
        gaps = np.diff(lines + chunk.first_line, prepend=last)
        spacing = min(spacing, gaps.min(initial=np.inf))
        last = float(lines[-1] + chunk.first_line) if len(lines) else last
        is_alone = fields.widths[lines] == 1
        alone = zip(fields.firsts[lines[is_alone]].tolist(), gaps[is_alone].tolist(), strict=True)
        keys = [field for field, gap in alone if gap > spacing or not fields[field].isdigit()]
        yield chunk, [chunk.data.rfind(b"\n", 0, fields.edges[2 * key]) + 1 for key in keys]


def _parse(chunk: Chunk, table: Words | None) -> Lattice:
    fields = Fields(chunk)
    key = fields[0].decode()
    firsts, widths = (column[1:] for column in lines_of(fields))
    if widths.max(initial=0) > 5:
        raise fields.error(firsts[widths.argmax()], f"an arc has at most 5 fields, not {widths.max()}")
    lasts = firsts + widths - 1
    commas = np.append(np.flatnonzero(fields.text == ord(",")), [len(fields.text)] * 2)
    comma = np.searchsorted(commas, fields.edges[2 * lasts])
    is_weighted = (commas[comma] < fields.edges[2 * lasts + 1]) & (widths != 3)
    is_plain = widths - is_weighted >= 4
    if (is_wrong := ((widths == 2) | (widths == 5)) & ~is_weighted).any():
        field = lasts[is_wrong.argmax()]
        raise fields.error(field, f"expected the costs graph,acoustic, not {quote(fields[field])}")
    if is_plain.any() and (is_compact := (widths > 2) & ~is_plain).any():
        field = firsts[max(is_plain.argmax(), is_compact.argmax())]
        raise fields.error(field, "arcs of plain and compact lattices are mixed; is the file truncated?")
    acoustic, graph = np.zeros(len(firsts)), np.zeros(len(firsts))
    comma = comma[is_weighted]
    graph[is_weighted], acoustic[is_weighted] = _pairs(
        fields, lasts[is_weighted], commas[comma], commas[comma + 1]
    )
    origin = f"{chunk.source}, lattice {quote(key)}"
    listing = listing_of(fields, firsts, widths > 2, firsts + 2 + is_plain, [acoustic, graph], table)
    return lattice_of(key, origin, *listing, [acoustic, graph])


def _pairs(fields: Fields, chosen: Longs, first_commas: Longs, next_commas: Longs) -> tuple[Doubles, Doubles]:
    """Return the numbers before and after each chosen field's first comma, by narrowing the fields."""
    starts, ends = 2 * chosen, 2 * chosen + 1
    second_ends = np.minimum(next_commas, fields.edges[ends])
    fields.edges[ends] = first_commas
    graph = fields.numbers(chosen, "graph cost")
    fields.edges[starts], fields.edges[ends] = first_commas + 1, second_ends
    return graph, fields.numbers(chosen, "acoustic cost")
