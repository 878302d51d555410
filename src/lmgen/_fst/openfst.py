"""OpenFst's binary `vector` and `const` formats, and the one bridge between arrays and `pynini.Fst`.

Adding or reading arcs one by one from Python costs over a microsecond each. Handing pynini the bytes of a
whole file is several times faster, and lets lmgen write a graph where pynini is not installed.
"""

from __future__ import annotations

import io
import struct
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from lmgen._base.arrays import Array, Longs, frozen, offsets_of
from lmgen._base.optional import pynini
from lmgen._base.parallel import imap
from lmgen._fst.graph import NOTE, Blocks, Graph, Symbols
from lmgen._fst.graph_kernels import count_arcs
from lmgen._text.lines import codec_of
from lmgen._text.streams import Piece, Source, is_path, view_of
from lmgen.errors import ArgumentTypeError, FormatError, check_choice, option, quote

Fst: TypeAlias = Any
"""A `pynini.Fst`. pynini is imported late, so its types cannot be named here."""

ARC_TYPES: dict[str, np.dtype[Any]] = {
    "standard": np.dtype("<f4"),
    "log": np.dtype("<f4"),
    "log64": np.dtype("<f8"),
}
"""OpenFst's arc types and their weights: `standard` is the tropical semiring."""

SEMIRING_OF = {"standard": "tropical", "log": "log", "log64": "log"}

SUMS: dict[str, np.ufunc] = {"tropical": np.maximum, "log": np.logaddexp}
"""The ⊕ of each semiring, on negated costs."""

MAGIC = struct.pack("<i", 2125659606)

_SYMBOLS_MAGIC = struct.pack("<i", 2125658996)
_HEADER = struct.Struct("<iiQqqq")  # version, flags, properties, start, states, arcs
_LENGTH, _LABEL = struct.Struct("<I"), struct.Struct("<Q")
_VERSION, _ALIGNED_VERSION = 2, 1
_IS_ALIGNED, ALIGNMENT = 4, 16
_EXPANDED_AND_MUTABLE, _ACCEPTOR, _ILABEL_SORTED, _OLABEL_SORTED = 3, 1 << 16, 1 << 28, 1 << 30
_BLOCK = 1 << 17


def is_fst(value: object) -> bool:
    """Say whether a value is one of pynini's automata, without importing pynini."""
    return hasattr(value, "write_to_string") and hasattr(value, "arc_type")


def to_pynini(graph: Graph | Blocks, arc_type: str = "standard") -> Fst:
    """Return a graph as a `pynini.Fst`.

    pynini copies a string twice and then the automaton in it. So a large graph goes through a temporary file
    in the compact `const` layout, which takes a third of the time and half the memory.
    """
    read, data = pynini.Fst.read_from_string, io.BytesIO()
    with ExitStack() as stack:
        if _BLOCK < graph.arc_count < 1 << 32 and (path := _const_file(graph, arc_type, stack)):
            del graph  # where the caller has let go too, pynini's copy can take its memory
            return pynini.Fst.read(path)
    data.writelines(map(view_of, fst_pieces(graph, arc_type)))
    return read(data.getvalue())


def _const_file(graph: Graph | Blocks, arc_type: str, stack: ExitStack) -> str | None:
    """Write a file for pynini to read, which lasts as long as `stack`. Return its path, if there was room."""
    head = list(_head_pieces(graph, "const", arc_type))
    state, arc = _const_layout(ARC_TYPES[arc_type])  # pynini counts the ε arcs itself as it copies them

    def records(run: slice) -> tuple[Array, Array]:
        part = graph.part(run)
        states = np.zeros(part.state_count, state)
        states["final"], states["first"], states["degree"] = (
            part.finals,
            part.offsets[:-1],
            np.diff(part.offsets),
        )
        return states, _arc_records(part, arc)

    try:
        path = Path(stack.enter_context(tempfile.TemporaryDirectory()), "graph.fst")
        with path.open("wb") as file, path.open("r+b") as later:
            file.writelines(head)
            later.seek(file.tell() + graph.state_count * state.itemsize)
            written = 0
            for states, arcs in imap(records, _runs(graph)):
                states["first"] += written
                file.write(states.data), later.write(arcs.data)
                written += len(arcs)
    except OSError:
        return None
    return str(path)


def from_pynini(fst: Fst) -> Graph:
    """Return the arrays of a `pynini.Fst`."""
    if not is_fst(fst):
        hint = "; if that names a file, open it with pynini.Fst.read" * is_path(fst)
        raise ArgumentTypeError(f"expected a pynini.Fst, not a {type(fst).__name__}{hint}")
    if fst.fst_type() != "vector":
        fst = pynini.Fst.from_pywrapfst(fst)
    return parse_fst(fst.write_to_string(), "the automaton")[0]


def symbol_table(symbols: Symbols) -> Any:
    """Return symbols as a `pynini.SymbolTable`."""
    table = pynini.SymbolTable()
    for symbol, label in symbols.items():
        table.add_symbol(symbol, label)
    return table


def fst_pieces(graph: Graph | Blocks, arc_type: str = "standard") -> Iterator[Piece]:
    """Yield the file of a graph."""
    yield from _head_pieces(graph, "vector", arc_type)
    yield from imap(partial(_states_bytes, graph, ARC_TYPES[arc_type]), _runs(graph))


def _head_pieces(graph: Graph | Blocks, kind: str, arc_type: str) -> Iterator[bytes]:
    """Yield the header and the symbol tables."""
    check_choice("arc_type", arc_type, ARC_TYPES)
    properties = _EXPANDED_AND_MUTABLE | (_properties(graph) if isinstance(graph, Graph) else _ILABEL_SORTED)
    tables = graph.input_symbols, graph.output_symbols
    flags = sum(1 << side for side, table in enumerate(tables) if table is not None)
    arc_count = graph.arc_count if kind == "const" else 0
    yield MAGIC + _string(kind) + _string(arc_type)
    yield _HEADER.pack(_VERSION, flags, properties, graph.start, graph.state_count, arc_count)
    packed = {id(table): table for table in tables if table is not None}
    packed_bytes = {key: _symbols_bytes(table, graph.note or "symbols") for key, table in packed.items()}
    yield from (packed_bytes[id(table)] for table in tables if table is not None)


def _properties(graph: Graph) -> int:
    """Return the bits that say whether it is an acceptor and is sorted. The next bit says that it is not."""
    is_acceptor = graph.ilabels is graph.olabels or np.array_equal(graph.ilabels, graph.olabels)
    is_sorted = graph.is_sorted(graph.ilabels)
    facts = is_acceptor, is_sorted, is_sorted if is_acceptor else graph.is_sorted(graph.olabels)
    return sum(
        bit << (not holds)
        for bit, holds in zip((_ACCEPTOR, _ILABEL_SORTED, _OLABEL_SORTED), facts, strict=True)
    )


def _runs(graph: Graph | Blocks) -> list[slice]:
    return graph.runs(_BLOCK) if isinstance(graph, Graph) else graph.runs()


def _string(text: str) -> bytes:
    data = text.encode()
    return struct.pack("<i", len(data)) + data


def _symbols_bytes(symbols: Symbols, name: str) -> bytes:
    sizes = struct.pack("<qq", max(symbols.values(), default=-1) + 1, len(symbols))
    # Each entry is a length of 4 bytes, the symbol, and a label of 8 bytes.
    spellings = list(map(str.encode, symbols))
    lengths = np.fromiter(map(len, spellings), "<i4", len(symbols))
    labels = np.fromiter(symbols.values(), "<i8", len(symbols))
    entries = np.frombuffer(bytearray(bytes(12).join([b"", *spellings, b""])), np.uint8)[8:-4]
    starts = offsets_of(lengths + 12)
    entries[starts[:-1, None] + np.arange(4)] = lengths.view(np.uint8).reshape(-1, 4)
    entries[starts[1:, None] + np.arange(-8, 0)] = labels.view(np.uint8).reshape(-1, 8)
    return _SYMBOLS_MAGIC + _string(name) + sizes + entries.tobytes()


def _layout(weight: np.dtype[Any]) -> tuple[np.dtype[Any], np.dtype[Any]]:
    """Return the records of a state and of an arc. A state's record is followed by those of its arcs."""
    state = np.dtype([("final", weight), ("degree", "<i8")])
    return state, np.dtype([("ilabel", "<i4"), ("olabel", "<i4"), ("cost", weight), ("target", "<i4")])


def _const_layout(weight: np.dtype[Any]) -> tuple[np.dtype[Any], np.dtype[Any]]:
    """Return the same for a `const` file, in which all the states come first and then all the arcs."""
    state = np.dtype([("final", weight), ("first", "<u4"), ("degree", "<u4"), ("epsilons", "<u4", 2)])
    return state, np.dtype(_layout(weight)[1].descr, align=True)


def _state_words(offsets: Array, weight: np.dtype[Any]) -> Array:
    """Mark the 32-bit words of a body that belong to states' records."""
    state, arc = (record.itemsize // 4 for record in _layout(weight))
    starts = state * np.arange(len(offsets)) + arc * (offsets - offsets[0])
    marks = np.zeros(starts[-1], np.bool_)
    for word in range(state):
        marks[starts[:-1] + word] = True
    return marks


def _arc_records(graph: Graph, record: np.dtype[Any]) -> Array:
    arcs = np.zeros(graph.arc_count, record)
    arcs["ilabel"], arcs["olabel"], arcs["cost"] = graph.ilabels, graph.olabels, graph.costs
    arcs["target"] = graph.targets
    return arcs


def _states_bytes(graph: Graph | Blocks, weight: np.dtype[Any], run: slice) -> Array:
    part, (state_record, arc_record) = graph.part(run), _layout(weight)
    states, arcs, offsets = (
        np.empty(part.state_count, state_record),
        _arc_records(part, arc_record),
        part.offsets,
    )
    states["final"], states["degree"] = part.finals, np.diff(offsets)
    is_state = _state_words(offsets, weight)
    body = np.empty(len(is_state), np.int32)
    body[is_state], body[~is_state] = states.view(np.int32), arcs.view(np.int32)
    return body.view(np.uint8)


class _Cursor:
    """A place in a file. Whatever does not fit the file or the format raises `EOFError`."""

    def __init__(self, data: bytes, at: int) -> None:
        self.data, self.at, self.note = data, at, ""
        self._last_table: tuple[bytes, Symbols] | None = None

    def take(self, size: int) -> bytes:
        if not 0 <= size <= len(self.data) - self.at:
            raise EOFError
        self.at += size
        return self.data[self.at - size : self.at]

    def number(self, size: int) -> int:
        return int.from_bytes(self.take(size), "little", signed=True)

    def string(self) -> str:
        return self.take(self.number(4)).decode(errors="replace")

    def records(self, record: np.dtype[Any], count: int, alignment: int) -> Array:
        self.take(-self.at % alignment)
        return np.frombuffer(self.take(count * record.itemsize), record)

    def symbols(self, encoding: str) -> Symbols:
        data, start = self.data, self.at
        if self._last_table and data.startswith(self._last_table[0], start):  # an acceptor has it twice
            self.at += len(self._last_table[0])
            return self._last_table[1]
        if self.take(4) != _SYMBOLS_MAGIC:
            raise EOFError
        name, _ = self.string(), self.number(8)
        self.note = name if name.startswith(NOTE) else self.note
        count, at, symbols = self.number(8), self.at, {}
        try:
            for _ in range(count):
                end = at + 4 + _LENGTH.unpack_from(data, at)[0]
                (label,) = _LABEL.unpack_from(data, end)
                symbols[data[at + 4 : end]], at = label, end + 8
        except struct.error:
            raise EOFError from None
        if max(symbols.values(), default=0) >= 1 << 31:
            raise EOFError
        try:
            table = {spelling.decode(): label for spelling, label in symbols.items()}
        except UnicodeDecodeError:
            table = {spelling.decode(encoding): label for spelling, label in symbols.items()}
        self.at, self._last_table = at, (data[start:at], table)
        return table


def parse_fst(data: bytes, name: str, at: int = 0, encoding: str = "utf-8") -> tuple[Graph, str, int]:
    """Parse the file that starts at byte `at`. Return its graph, its arc type, and where it ends.

    `encoding` is for symbol tables that are not UTF-8.
    """
    if data[at : at + 4] != MAGIC:
        raise FormatError(f"{name} is not a binary OpenFst file")
    cursor = _Cursor(data, at + 4)
    try:
        kind, arc_type = cursor.string(), cursor.string()
        if kind not in ("vector", "const", "compact_string"):
            raise FormatError(f"{name} is a {quote(kind)} FST; convert it with fstconvert --fst_type=vector")
        if arc_type not in ARC_TYPES:
            raise FormatError(
                f"{name} has arcs of type {quote(arc_type)}; lmgen reads {', '.join(ARC_TYPES)}"
            )
        version, flags, _, start, state_count, arc_count = _HEADER.unpack(cursor.take(_HEADER.size))
        tables = [cursor.symbols(encoding) if flags & 1 << side else None for side in (0, 1)]
        alignment = ALIGNMENT if version == _ALIGNED_VERSION or flags & _IS_ALIGNED else 1
        if kind == "vector":
            body = _vector_body(cursor, ARC_TYPES[arc_type], state_count)
        elif kind == "const":
            body = _const_body(cursor, ARC_TYPES[arc_type], state_count, arc_count, alignment)
        else:
            body = _string_body(cursor, ARC_TYPES[arc_type], state_count, alignment)
        graph = _graph_of(start, *body)
    except EOFError:
        raise FormatError(f"{name} is truncated or damaged") from None
    except UnicodeError:
        raise FormatError(
            f"{name} has symbols that are not {encoding}; it is damaged, or needs their {option('encoding')}"
        ) from None
    if not all(weights.min(initial=0) > -np.inf for weights in (graph.costs, graph.finals)):
        raise FormatError(f"{name} has a weight that is NaN or minus infinity, which no semiring allows")
    return replace(graph.with_symbols(*tables), note=cursor.note), arc_type, cursor.at


def parse_tables(data: bytes, at: int, flags: int, encoding: str) -> tuple[list[Symbols | None], int]:
    """Parse the tables that a header's flags announce, and return where they end. Raise `EOFError` if cut."""
    cursor = _Cursor(data, at)
    return [cursor.symbols(encoding) if flags & 1 << side else None for side in (0, 1)], cursor.at


def read_fst(source: Source, encoding: str | None) -> tuple[Graph, str]:
    """Read an input that is one OpenFst file. Return its graph and its arc type."""
    codec = "utf-8" if encoding is None else codec_of(source, encoding)
    return parse_fst(source.read(), source.name, encoding=codec)[:2]


def _vector_body(cursor: _Cursor, weight: np.dtype[Any], state_count: int) -> tuple[Array, Longs, Array]:
    """Return the final weights, the offsets, and the records of the arcs."""
    rest = np.frombuffer(cursor.data, np.int32, (len(cursor.data) - cursor.at) // 4, cursor.at)
    if not 0 <= state_count <= len(rest) // 3:
        raise EOFError
    degrees = np.empty(state_count, np.int64)
    size = count_arcs(frozen(rest, np.int32), weight.itemsize // 4, degrees)
    if size < 0:
        raise EOFError
    cursor.at += 4 * size
    body, offsets = rest[:size], offsets_of(degrees)
    is_state = _state_words(offsets, weight)
    state, arc = _layout(weight)
    return body[is_state].view(state)["final"], offsets, body[~is_state].view(arc)


def _const_body(
    cursor: _Cursor, weight: np.dtype[Any], state_count: int, arc_count: int, alignment: int
) -> tuple[Array, Longs, Array]:
    state, arc = _const_layout(weight)
    states, arcs = cursor.records(state, state_count, alignment), cursor.records(arc, arc_count, alignment)
    offsets = offsets_of(states["degree"].astype(np.int64))
    if offsets[-1] != arc_count or (offsets[:-1] != states["first"]).any():
        raise EOFError
    return states["final"], offsets, arcs


def _string_body(
    cursor: _Cursor, weight: np.dtype[Any], state_count: int, alignment: int
) -> tuple[Array, Longs, Array]:
    """Read what `farcompilestrings --fst_type=compact` writes: each state's label, or -1 if it is final."""
    labels = cursor.records(np.dtype("<i4"), state_count, alignment)
    has_arc = labels != -1
    arcs = np.zeros(np.count_nonzero(has_arc), _layout(weight)[1])
    arcs["ilabel"] = arcs["olabel"] = labels[has_arc]
    arcs["target"] = np.flatnonzero(has_arc) + 1
    return np.where(has_arc, np.inf, 0).astype(weight), offsets_of(has_arc), arcs


def _graph_of(start: int, finals: Array, offsets: Longs, arcs: Array) -> Graph:
    ilabels, olabels, costs, targets = (arcs[name].copy() for name in ("ilabel", "olabel", "cost", "target"))
    lowest = min(column.min(initial=0) for column in (ilabels, olabels, targets))
    if lowest < 0 or start < -1 or max(start, int(targets.max(initial=-1))) >= len(finals):
        raise EOFError
    return Graph(start, finals.copy(), offsets, ilabels, olabels, costs, targets)


def without_symbols(fst: Fst) -> Fst:
    """Return a copy of an automaton that has no symbol tables."""
    return pynini.Fst.from_pywrapfst(fst).set_input_symbols(None).set_output_symbols(None)


def word_table(fst: Fst) -> Any:
    """Return the `pynini.SymbolTable` of an automaton's output side, or None."""
    if fst.output_symbols() is None and fst.properties(pynini.ACCEPTOR, True) == pynini.ACCEPTOR:
        return fst.input_symbols()
    return fst.output_symbols()
