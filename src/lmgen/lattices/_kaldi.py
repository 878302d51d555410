"""Kaldi's lattice archives in text: a key on a line of its own, OpenFst's text format, and a blank line.

A compact lattice's arc is `from to word graph,acoustic,transitions`. A plain one's is
`from to transition word graph,acoustic`. A weight of no cost is left out. An archive of ordinary FSTs has one
cost in place of the two.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from lmgen._base.arrays import Array, Doubles, Longs, kept_before, offsets_of, ranges
from lmgen._base.limits import MAX_LABEL
from lmgen._fst.text import Words, lines_of, listing_of, parse_fst_text, state_numbers
from lmgen._text.fields import Chunk, Fields
from lmgen.errors import quote
from lmgen.lattices._lattice import Alignments, Lattice, lattice_of
from lmgen.lattices._text import Unparsed, cut

_BEGINNING = re.compile(rb"\s*+(\S++)[^\S\n]*+\n")


def begins_archive(chunk: Chunk) -> bool:
    """Say whether a text begins with a key, and not with a final state or an arc."""
    key = _BEGINNING.match(chunk.data)
    return key is not None and (key[1] != b"0" or b"," in chunk.data)


def read_archive(chunks: Iterable[Chunk], table: Words | None, alignments: bool) -> Iterator[Unparsed]:
    """Yield the lattices of an archive."""
    for piece in cut(_keys(chunks)):
        yield Unparsed(partial(_parse, piece, table, alignments), len(piece.data))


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


def _parse(chunk: Chunk, table: Words | None, alignments: bool) -> Lattice:
    fields = Fields(chunk)
    key = fields[0].decode()
    firsts, widths = (column[1:] for column in lines_of(fields))
    if widths.max(initial=0) > 5:
        raise fields.error(firsts[widths.argmax()], f"an arc has at most 5 fields, not {widths.max()}")
    origin, lasts = f"{chunk.source}, lattice {quote(key)}", firsts + widths - 1
    if _is_fst(fields, firsts, widths):
        body = replace(chunk, data=chunk.data.replace(fields[0], b"", 1))
        listing, costs = parse_fst_text(body, table, acceptor=False)
        return lattice_of(key, origin, *listing, [costs, np.zeros(len(costs))])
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
    aligned = None
    if alignments:
        starts, ends = commas[comma + 1] + 1, fields.edges[2 * lasts + 1] * is_weighted
        if is_plain.any():
            starts, ends = (
                fields.edges[2 * np.minimum(firsts + 2, lasts) + side] * is_plain for side in (0, 1)
            )
        aligned = _alignments(fields, starts, np.maximum(ends - starts, 0))
    comma = comma[is_weighted]
    graph[is_weighted], acoustic[is_weighted] = _pairs(
        fields, lasts[is_weighted], commas[comma], commas[comma + 1]
    )
    listing = listing_of(fields, firsts, widths > 2, firsts + 2 + is_plain, [acoustic, graph], table)
    return lattice_of(key, origin, *listing, [acoustic, graph], alignments=aligned)


def _is_fst(fields: Fields, firsts: Longs, widths: Longs) -> bool:
    """Say whether an entry is an ordinary FST: it has single costs, or no costs and each word twice."""
    if fields.chunk.data.find(b",", fields.edges[1]) >= 0 or (widths == 3).any():
        return False
    arcs = firsts[widths == 4].tolist()
    return bool(np.isin(widths, (2, 5)).any()) or all(fields[arc + 2] == fields[arc + 3] for arc in arcs)


def _alignments(fields: Fields, starts: Array, lengths: Array) -> Alignments:
    """Read the transition ids in one run of bytes on each line after the key. An id of 0 stands for none."""
    text = fields.text[: len(fields.chunk.data)]
    kept, places = np.where(text == ord("\n"), text, ord(" ")), ranges(starts, lengths)
    kept[places] = text[places]
    numbers = Fields(replace(fields.chunk, data=kept.tobytes().replace(b"_", b" ")))
    ids = state_numbers(numbers, np.arange(numbers.count), "transition id")
    if ids.max(initial=0) > MAX_LABEL:
        raise numbers.error(int(ids.argmax()), f"a transition id cannot be above {MAX_LABEL}")
    offsets = offsets_of(numbers.widths[fields.widths > 0][1:])
    return Alignments(kept_before(ids > 0, offsets), ids[ids > 0].astype(np.int32))


def _pairs(fields: Fields, chosen: Longs, first_commas: Longs, next_commas: Longs) -> tuple[Doubles, Doubles]:
    """Return the numbers before and after each chosen field's first comma, by narrowing the fields."""
    starts, ends = 2 * chosen, 2 * chosen + 1
    second_ends = np.minimum(next_commas, fields.edges[ends])
    fields.edges[ends] = first_commas
    graph = fields.numbers(chosen, "graph cost")
    fields.edges[starts], fields.edges[ends] = first_commas + 1, second_ends
    return graph, fields.numbers(chosen, "acoustic cost")
