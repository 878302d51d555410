"""Lattices in whatever form a caller has them. A file's content tells its format."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from lmgen._fst import far, openfst
from lmgen._fst.graph import EPSILON, Graph, Symbols
from lmgen._fst.openfst import Fst, is_fst, without_symbols, word_table
from lmgen._fst.symbols import SymbolsLike, symbols_of
from lmgen._fst.text import Words, parse_fst_text, words_of
from lmgen._text.fields import Chunk
from lmgen._text.lines import codec_of, read_chunks
from lmgen._text.streams import File, file_error, is_file, reading
from lmgen.errors import ArgumentTypeError, FormatError, quote
from lmgen.lattices import _kaldi as kaldi
from lmgen.lattices import _slf as slf
from lmgen.lattices._lattice import Lattice, lattice_of
from lmgen.lattices._text import Unparsed

Lattices: TypeAlias = File | Lattice | Fst | Iterable[File | Lattice | Fst]
"""A file, a folder of files, a `pynini.Fst`, a `pynini.Far` or a `Lattice`, or any iterable of these."""

_BYTES_AN_ARC = 40
_EXTENSIONS = re.compile(r"(?<=.)\.[^.]*(\.(gz|bz2|xz))?$", re.IGNORECASE)


class Reader:
    """How to read lattices. It pickles."""

    def __init__(
        self, symbols: SymbolsLike | None, acceptor: bool | None, encoding: str | None, posteriors: bool
    ) -> None:
        self.acceptor, self.encoding, self.posteriors = acceptor, encoding, posteriors
        self.table = None if symbols is None else _inverted(symbols_of(symbols, encoding))
        # The table's own file is skipped, if it is in a folder of lattices.
        self.table_file = Path(symbols).resolve() if isinstance(symbols, str | os.PathLike) else None

    def items(self, lattices: Lattices) -> Iterator[Any]:
        """Yield each file, automaton and `Lattice`. A folder gives its files that are not hidden, by name."""
        for item in [lattices] if _is_item(lattices) or not isinstance(lattices, Iterable) else lattices:
            if not _is_item(item):
                raise ArgumentTypeError(
                    f"lattices must be paths, pynini.Fsts or Lattices, not a {type(item).__name__}"
                )
            if isinstance(item, str | os.PathLike) and os.path.isdir(item):  # noqa: PTH112 ("" is no folder)
                files = self._files(os.fspath(item))
                if (first := next(files, None)) is None:
                    raise FormatError(f"the folder {os.fspath(item)} holds no lattices")
                yield from chain([first], files)
            else:
                yield item

    def _files(self, folder: str) -> Iterator[Path]:
        try:
            names = sorted(name for name in os.listdir(folder) if not name.startswith("."))  # noqa: PTH208
        except OSError as error:
            raise file_error("read", folder, error) from None
        for path in (Path(folder, name) for name in names):
            if path.is_dir():
                yield from self._files(str(path))
            elif not self.table_file or path.resolve() != self.table_file:
                yield path

    def unparsed(self, lattices: Lattices, *, first: int = 0) -> Iterator[Unparsed]:
        """Yield every lattice in turn. An automaton is named by its place, counted from `first`."""
        for place, item in enumerate(self.items(lattices), first):
            if isinstance(item, Lattice):
                yield Unparsed.of(item, _BYTES_AN_ARC * (item.arc_count + 1))
            elif is_fst(item):
                yield self._of_fst(item, str(place), f"lattice {place} (counted from 0)", word_table(item))
            elif _is_far(item):
                symbols = None
                for key, fst in item:
                    symbols = word_table(fst) or symbols
                    yield self._of_fst(fst, key, f"lattice {quote(key)}", symbols)
            else:
                yield from self._of_file(item)

    def _of_fst(self, fst: Fst, name: str, origin: str, symbols: Any) -> Unparsed:
        # A table can be far larger than its lattice, so only the labels in use are looked up.
        graph, own = openfst.from_pynini(without_symbols(fst)), None
        if symbols is not None:
            own = {
                label: symbols.find(label) for label in set(graph.olabels.tolist()) if symbols.member(label)
            }
        return self._of_graph(graph, name, origin, own)

    def _of_graph(self, graph: Graph, name: str, origin: str, own: Words | None) -> Unparsed:
        # It is not left for later, since a batch would then hold a symbol table for each of its lattices.
        lattice = _from_graph(graph, name, origin, self.table if own is None else own)
        return Unparsed.of(lattice, _BYTES_AN_ARC * (graph.arc_count + 1))

    def _of_file(self, file: File) -> Iterator[Unparsed]:
        with reading(file) as source:
            name = _EXTENSIONS.sub("", Path(source.name).name)
            codec = "utf-8" if self.encoding is None else codec_of(source, self.encoding)
            if source.head.startswith(openfst.MAGIC):
                data = source.read()
                graph, _, end = openfst.parse_fst(data, source.name, encoding=codec)
                if end < len(data):
                    raise FormatError(f"{source.name} goes on after its FST; join FSTs with farcreate")
                yield self._of_graph(graph, name, source.name, _own_words(graph))
            elif far.is_far(source.head):
                own = None
                for key, graph in far.read_far(source, codec):
                    own = _own_words(graph) or own  # often only the first entry has the table
                    yield self._of_graph(graph, key, f"{source.name}, lattice {quote(key)}", own)
            elif kaldi.is_binary_archive(source.head):
                raise FormatError(
                    f"{source.name} is a binary Kaldi archive; write it as text with "
                    "lattice-copy ark:FILE ark,t:NEW"
                )
            else:
                yield from self._of_text(read_chunks(source, self.encoding), name, codec)

    def _of_text(self, chunks: Iterator[Chunk], name: str, codec: str) -> Iterator[Unparsed]:
        head = [next(chunks)]
        while head[-1].data.isspace():
            head.append(next(chunks))
        if slf.begins_slf(head[-1]):
            yield from slf.read_slf(chain(head, chunks), name, self.posteriors, codec)
        elif kaldi.begins_archive(head[-1]):
            yield from kaldi.read_archive(chain(head, chunks), self.table)
        elif (first := head[-1].data.split(None, 1)[0]).isdigit():
            whole = Chunk(b"".join(chunk.data for chunk in chain(head, chunks)), head[0].source)
            yield Unparsed(partial(_from_text, whole, name, self.table, self.acceptor), len(whole.data))
        else:
            raise head[-1].error(
                head[-1].data.count(b"\n", 0, head[-1].data.index(first)),
                f"{quote(first)} begins no lattice in HTK's, OpenFst's or Kaldi's format; name only lattices",
            )


def _is_item(value: object) -> bool:
    return is_file(value) or isinstance(value, Lattice) or is_fst(value) or _is_far(value)


def _is_far(value: object) -> bool:
    return hasattr(value, "far_type")


def _inverted(symbols: Symbols) -> Words:
    return {label: symbol for symbol, label in symbols.items()}


def _own_words(graph: Graph) -> Words | None:
    symbols = graph.output_symbols
    if symbols is None and np.array_equal(graph.ilabels, graph.olabels):
        symbols = graph.input_symbols
    return None if symbols is None else _inverted(symbols)


def _from_graph(graph: Graph, name: str, origin: str, table: Words | None) -> Lattice:
    """Return a graph's output side. Its weights are acoustic costs."""
    finals = np.flatnonzero(graph.finals < np.inf)
    used, labels = np.unique(np.append(graph.olabels, np.full(len(finals), EPSILON)), return_inverse=True)
    words = words_of(used.tolist(), table, lambda _, message: FormatError(f"{origin}: {message}"))
    arcs = np.append(graph.sources(), finals), np.append(graph.targets, np.full(len(finals), -1)), labels
    costs = np.append(graph.costs, graph.finals[finals])
    return lattice_of(name, origin, words, graph.start, arcs, [costs, np.zeros(len(costs))])


def _from_text(chunk: Chunk, name: str, table: Words | None, acceptor: bool | None) -> Lattice:
    """Return the lattice in OpenFst's text. Its weights are acoustic costs."""
    listing, costs = parse_fst_text(chunk, table, acceptor)
    return lattice_of(name, chunk.source, *listing, [costs, np.zeros(len(costs))])
