"""OpenFst's text format with numbers for labels, as kaldilm writes it and icefall reads it: `G.fst.txt`."""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from lmgen._base.arrays import Array, Bytes, frozen
from lmgen._base.limits import MAX_LABEL
from lmgen._base.parallel import imap
from lmgen._fst.graph import MAX_STATES, Blocks, Graph
from lmgen._fst.graph_kernels import print_states
from lmgen._fst.openfst import MAGIC, read_fst
from lmgen._fst.text import lines_of, state_numbers
from lmgen._text.fields import Chunk, Fields
from lmgen._text.lines import opening, read_chunks
from lmgen._text.streams import File, Piece, Source, name_of, suffix_of
from lmgen.errors import FormatError, LimitError

_ARCS = re.compile(r"\s*([0-9]+([ \t]+\S+)?[ \t]*\r?\n\s*)?([0-9]+[ \t]+){3}[0-9]+([ \t]+\S+)?[ \t]*\r?\n")
_LONGEST_LINE = 72
_DEAREST = 1e9


def text_pieces(graph: Graph | Blocks, arc_type: str = "standard") -> Iterator[Piece]:
    """Yield a line for each arc, with both labels and its cost, and each final state. The start is first."""
    if graph.start >= 0:
        yield _lines(graph, slice(graph.start, graph.start + 1), skipped=-1)
        yield from imap(partial(_lines, graph, skipped=graph.start), graph.runs())


def _lines(graph: Graph | Blocks, run: slice, skipped: int) -> Bytes:
    part = graph.part(run)
    part = part.with_arcs(part.costs < np.inf) if np.isposinf(part.costs).any() else part
    if np.abs(np.append(part.costs, part.finals[part.finals < np.inf])).max(initial=0) > _DEAREST:
        raise LimitError(f"a cost is past the limit of {_DEAREST:,.0f} for text; write a binary .fst file")
    numbers = np.stack([part.targets, part.ilabels, part.olabels], 1, dtype=np.int32)
    costs = frozen(part.costs, np.float64), frozen(part.finals, np.float64)
    text = np.empty(_LONGEST_LINE * (part.arc_count + part.state_count), np.uint8)
    return text[: print_states(run.start, skipped, part.offsets, numbers, *costs, text)]


def graph_suffix(file: File) -> str:
    """Return `suffix_of` a file, or `.fst.txt`."""
    suffix = suffix_of(file)
    return ".fst.txt" if suffix == ".txt" and ".fst.txt" in Path(name_of(file)).name.lower() else suffix


def is_graph(source: Source, encoding: str | None) -> bool:
    """Say whether an input is an OpenFst file, binary or in this text."""
    return source.head.startswith(MAGIC) or bool(_ARCS.match(opening(source, encoding)))


def read_graph(source: Source, encoding: str | None) -> tuple[Graph, str]:
    """Read an OpenFst file, binary or in this text. Return its graph and its arc type."""
    if source.head.startswith(MAGIC) or not is_graph(source, encoding):
        return read_fst(source, encoding)
    rows, costs = map(np.concatenate, zip(*map(_parsed, read_chunks(source, encoding)), strict=True))
    is_arc = rows[:, 1] >= 0
    if (count := int(rows[:, :2].max()) + 1) > min(2 * len(rows), MAX_STATES):
        raise FormatError(f"{source.name} has a state {count - 1}, in {len(rows):,} lines; is it truncated?")
    finals = np.full(count, np.inf, np.float32)
    finals[rows[~is_arc, 0]] = costs[~is_arc]
    sources, targets, ilabels, olabels = rows[is_arc].T
    if len(lost := np.setdiff1d(targets, rows[:, 0])) > 1:  # failure arcs may need one dead end
        raise FormatError(f"{source.name} has no line for its state {lost[-1]}; is it truncated?")
    return Graph.of_arcs(
        int(rows[0, 0]), finals, sources, ilabels, olabels, costs[is_arc], targets
    ), "standard"


def _parsed(chunk: Chunk) -> tuple[Array, Array]:
    """Return each line's source, target (-1 for a final state) and two labels, and its cost."""
    fields = Fields(chunk)
    firsts, widths = lines_of(fields)
    if (is_wrong := (widths == 3) | (widths > 5)).any():
        raise fields.error(
            firsts[is_wrong.argmax()], "an arc needs two states, two labels and at most a cost"
        )
    rows, costs = np.full((len(firsts), 4), -1), np.zeros(len(firsts), np.float32)
    rows[:, 0] = state_numbers(fields, firsts)
    for column, meaning in enumerate(("state", "label", "label"), 1):
        rows[widths > 2, column] = state_numbers(fields, firsts[widths > 2] + column, meaning)
    is_weighted = widths % 3 == 2
    with np.errstate(over="ignore"):
        costs[is_weighted] = fields.numbers((firsts + widths - 1)[is_weighted], "cost")
    if (is_wrong := (rows.max(axis=1) > MAX_LABEL) | (costs == -np.inf)).any():
        raise fields.error(firsts[is_wrong.argmax()], "a number is too large, or a cost is minus infinity")
    return rows.astype(np.int32), costs
