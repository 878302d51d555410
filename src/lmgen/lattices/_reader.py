"""Lattices in whatever form a caller has them. A file's content tells its format."""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from glob import glob
from io import BytesIO
from itertools import chain
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from lmgen._fst import far, openfst
from lmgen._fst.forms import origin_of
from lmgen._fst.graph import EPSILON, Graph, Symbols
from lmgen._fst.labels import PHI, find_special
from lmgen._fst.openfst import Fst, is_fst, without_symbols, word_table
from lmgen._fst.symbols import SymbolsLike, symbols_of
from lmgen._fst.text import Words, parse_fst_text, words_of
from lmgen._text.fields import Chunk
from lmgen._text.lines import codec_of, read_chunks
from lmgen._text.streams import File, Source, file_error, is_file, reading, suffix_of
from lmgen.errors import ArgumentTypeError, FormatError, quote
from lmgen.lattices import _kaldi as kaldi
from lmgen.lattices import _slf as slf
from lmgen.lattices._failures import without_failures
from lmgen.lattices._kaldi_binary import Archive, Entry, is_binary_archive, is_binary_lattice
from lmgen.lattices._kaldi_names import Listed, begins_script, jobs_of, numerically, read_script, specified
from lmgen.lattices._lattice import Lattice, lattice_of
from lmgen.lattices._text import Unparsed

Lattices: TypeAlias = File | Lattice | Fst | Iterable[File | Lattice | Fst]
"""A file, a folder, a Kaldi specifier, a `pynini.Fst` or `Far`, a `Lattice`, or any iterable of these."""

_BYTES_AN_ARC = 40
_EXTENSIONS = re.compile(r"(?<=.)\.[^.]*(\.(gz|bz2|xz))?$", re.IGNORECASE)


class Reader:
    """How to read lattices. It pickles."""

    def __init__(
        self,
        symbols: SymbolsLike | None,
        acceptor: bool | None,
        encoding: str | None,
        posteriors: bool,
        *,
        alignments: bool = False,
    ) -> None:
        self.acceptor, self.encoding, self.posteriors, self.alignments = (
            acceptor,
            encoding,
            posteriors,
            alignments,
        )
        self.table = None if symbols is None else _inverted(symbols_of(symbols, encoding))
        # The table's own file is skipped, if it is in a folder of lattices.
        self.table_file = Path(symbols).resolve() if isinstance(symbols, str | os.PathLike) else None
        self.folder = Path.cwd()  # for the paths in script files, wherever those are read

    def items(self, lattices: Lattices) -> Iterator[Any]:
        """Yield each file, automaton and `Lattice`, and what each script file lists."""
        for item in [lattices] if _is_item(lattices) or not isinstance(lattices, Iterable) else lattices:
            if not _is_item(item):
                raise ArgumentTypeError(
                    f"lattices must be paths, pynini.Fsts or Lattices, not a {type(item).__name__}"
                )
            if not isinstance(item, str | os.PathLike):
                yield item
                continue
            options, pattern = specified(os.fspath(item))
            is_pattern = not os.path.lexists(pattern) and "\0" not in pattern
            for name in (is_pattern and sorted(glob(pattern), key=numerically)) or [pattern]:  # noqa: PTH207
                file = sys.stdin.buffer if options and name == "-" else name
                if "scp" in options or suffix_of(file) == ".scp":
                    yield from self._listed(file)
                elif os.path.isdir(name):  # noqa: PTH112 ("" is no folder)
                    files = self._files(name, Path(name).resolve())
                    if (first := next(files, None)) is None:
                        raise FormatError(f"the folder {name} holds no lattices")
                    yield from chain([first], files)
                else:
                    yield file

    def _files(self, folder: str, root: Path) -> Iterator[Path | Listed]:
        """Yield a folder's files that are not hidden, by name, or the archives of Kaldi's decode folder."""
        try:
            names = sorted(name for name in os.listdir(folder) if not name.startswith("."))  # noqa: PTH208
        except OSError as error:
            raise file_error("read", folder, error) from None
        for path in (Path(folder, name) for name in jobs_of(folder, names) or names):
            if path.is_dir():
                yield from self._files(str(path), root)
            elif suffix_of(path) == ".scp":  # the archives in the folder are read anyway
                yield from (it for it in self._listed(path) if not it.path.resolve().is_relative_to(root))
            elif not self.table_file or path.resolve() != self.table_file:
                yield path

    def _listed(self, file: File) -> Iterator[Listed]:
        with reading(file) as source:
            yield from read_script(read_chunks(source, self.encoding), self.folder)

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
            elif isinstance(item, Listed):
                yield from self._of_listed(item)
            else:
                yield from self._of_file(item)

    def _of_fst(self, fst: Fst, name: str, origin: str, symbols: Any) -> Unparsed:
        # A table can be far larger than its lattice, so only the labels in use are looked up.
        graph, own = openfst.from_pynini(without_symbols(fst)), None
        if symbols is not None:
            graph = replace(graph, note=symbols.name())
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
            if is_binary_lattice(source.head):
                archive = Archive(source.read, source.name, codec, alignments=self.alignments)
                for key, entry in chain([(name, archive.entry(name))], archive):
                    yield from self._of_entry(entry, key, source.name)
            elif source.head.startswith(openfst.MAGIC):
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
            elif is_binary_archive(source.head):
                for key, entry in Archive(source.read, source.name, codec, alignments=self.alignments):
                    yield from self._of_entry(entry, key, source.name)
            else:
                yield from self._of_text(read_chunks(source, self.encoding), name, codec)

    def _of_listed(self, listed: Listed) -> Iterator[Unparsed]:
        for key, offset in listed.entries:
            name = str(listed.path) if offset is None else f"{listed.path}:{offset}"
            with reading(listed.path) as source:
                read: Callable[[int], bytes] = source.read
                if offset is not None:
                    if source.plain_file is None:
                        raise FormatError(f"{listed.path} is compressed, so a script cannot point into it")
                    source.plain_file.seek(offset)
                    read = source.plain_file.read
                entry = Archive(read, name, self.encoding or "utf-8", alignments=self.alignments).entry(key)
            yield from self._of_entry(entry, key, name)

    def _of_entry(self, entry: Entry, key: str, source: str) -> Iterator[Unparsed]:
        origin = f"{source}, lattice {quote(key)}"
        if isinstance(entry, Graph):
            yield self._of_graph(entry, key, origin, _own_words(entry))
        elif isinstance(entry, bytes):
            text = Source(source, BytesIO(key.encode(self.encoding or "utf-8") + entry))
            yield from kaldi.read_archive(read_chunks(text, self.encoding), self.table, self.alignments)
        else:
            yield Unparsed.of(entry.lattice(key, origin, self.table), _BYTES_AN_ARC * (len(entry.labels) + 1))

    def _of_text(self, chunks: Iterator[Chunk], name: str, codec: str) -> Iterator[Unparsed]:
        head = [next(chunks)]
        while head[-1].data.isspace():
            head.append(next(chunks))
        if slf.begins_slf(head[-1]):
            yield from slf.read_slf(chain(head, chunks), name, self.posteriors, codec)
        elif kaldi.begins_archive(head[-1]):
            yield from kaldi.read_archive(chain(head, chunks), self.table, self.alignments)
        elif begins_script(head[-1]):
            for listed in read_script(chain(head, chunks), self.folder):
                yield from self._of_listed(listed)
        elif (first := head[-1].data.split(None, 1)[0]).isdigit():
            whole = Chunk(b"".join(chunk.data for chunk in chain(head, chunks)), head[0].source)
            yield Unparsed(partial(_from_text, whole, name, self.table, self.acceptor), len(whole.data))
        else:
            raise head[-1].error(
                head[-1].data.count(b"\n", 0, head[-1].data.index(first)),
                f"{quote(first)} begins no lattice in HTK's, OpenFst's or Kaldi's format; name only lattices",
            )


def _is_item(value: object) -> bool:
    return is_file(value) or isinstance(value, Lattice | Listed) or is_fst(value) or _is_far(value)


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
    if table and origin_of(graph):  # in a model's graph, and only there, `<phi>` is no word
        graph = without_failures(graph, find_special({word: label for label, word in table.items()}, PHI))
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
