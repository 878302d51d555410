"""What a local grammar looks for, as a deterministic automaton: from phrases, or from a caller's own."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lmgen._base.arrays import Array, Bools, Ints, offsets_of
from lmgen._base.optional import pynini
from lmgen._fst.graph import EPSILON, Graph, Symbols, prefix_tree
from lmgen._fst.openfst import from_pynini, to_pynini
from lmgen._fst.symbols import SymbolsLike, symbols_of
from lmgen._text.corpora.options import Described
from lmgen._text.corpus import Corpus, read_corpus
from lmgen._text.streams import is_path
from lmgen.errors import ArgumentError, ArgumentTypeError, check_choice, option
from lmgen.grammars._alphabet import (
    BY_WORDS,
    Alphabet,
    Characters,
    Utf8Bytes,
    Words,
    code_of,
    names_of,
    string_of,
)
from lmgen.grammars._local_kernels import Arcs


@dataclass(frozen=True)
class Patterns:
    """A trim, deterministic acceptor whose labels are the numbers of an alphabet.

    Attributes:
        depths: For a tree in breadth-first order, the length of the string that leads to each state.
    """

    alphabet: Alphabet
    start: int
    arcs: Arcs
    is_final: Bools
    depths: Ints | None = None


def phrase_patterns(phrases: Corpus, tokens: str, encoding: str | None) -> Patterns:
    """Return the tree of some phrases. Empty ones are skipped."""
    alphabet: Alphabet
    if tokens == "words":
        alphabet, numbers, lengths = Words.of_lines(read_corpus(phrases, BY_WORDS, encoding))
    else:
        strings = _strings(phrases, encoding)
        alphabet, numbers = Characters.of_text("".join(strings))
        lengths = np.fromiter(map(len, strings), np.int64, len(strings))
    if not len(numbers):
        raise ArgumentError("there are no phrases to look for")
    lengths = lengths[lengths > 0]
    sources, labels, after, sizes = prefix_tree(numbers, lengths)
    count = len(labels) + 1
    is_final = np.zeros(count, np.bool_)
    is_final[after[np.cumsum(lengths) - 1]] = True
    firsts = offsets_of(np.bincount(sources, minlength=count))
    arcs = firsts, labels.astype(np.int32), np.arange(1, count, dtype=np.int32)
    depths = np.repeat(np.arange(len(sizes) + 1, dtype=np.int32), [1, *sizes])
    return Patterns(alphabet, 0, arcs, is_final, depths)


def _strings(phrases: Any, encoding: str | None) -> list[str]:
    def is_file(item: object) -> bool:
        return is_path(item) or hasattr(item, "read")

    if is_file(phrases) or isinstance(phrases, Described):
        lines = (line.strip() for chunk in read_corpus(phrases, BY_WORDS, encoding) for line in chunk.split())
        return [line.decode() for line in lines if line]
    if not isinstance(phrases, Iterable):
        raise ArgumentTypeError(f"expected an automaton, phrases or a file, not a {type(phrases).__name__}")
    strings = []
    for item in phrases:
        strings += (
            [string_of(item)] if isinstance(item, str) or not is_file(item) else _strings(item, encoding)
        )
    return strings


def projected(graph: Graph, side: str | None) -> Graph:
    """Return one side of a transducer as an acceptor. Without a side, it must be one already."""
    if side is None:
        if not np.array_equal(graph.ilabels, graph.olabels):
            raise ArgumentError(
                f"the automaton is a transducer; pass {option('side', 'input')} or {option('side', 'output')}"
            )
        return graph
    sides = {"input": (graph.ilabels, graph.input_symbols), "output": (graph.olabels, graph.output_symbols)}
    check_choice("side", side, sides)
    labels, table = sides[side]
    return replace(graph, ilabels=labels, olabels=labels).with_symbols(table, table)


def automaton_patterns(graph: Graph, tokens: str | None, symbols: SymbolsLike | None) -> Patterns:
    """Return the strings that an acceptor accepts, whatever their weights."""
    table = graph.input_symbols or graph.output_symbols if symbols is None else symbols_of(symbols)
    graph = graph.trimmed().arc_sorted()
    if graph.start < 0:
        raise ArgumentError("the automaton accepts nothing, so there is nothing to look for")
    if not _is_deterministic(graph):
        finals = np.where(graph.finals < np.inf, 0.0, np.inf)
        plain = replace(graph, finals=finals, costs=np.zeros(graph.arc_count)).with_symbols(None, None)
        graph = from_pynini(pynini.determinize(to_pynini(plain).rmepsilon()).minimize()).arc_sorted()
    used, numbers = np.unique(graph.ilabels, return_inverse=True)
    arcs = graph.offsets, (numbers + 1).astype(np.int32), graph.targets
    return Patterns(_alphabet_of(used, table, tokens), graph.start, arcs, graph.finals < np.inf)


def _is_deterministic(graph: Graph) -> bool:
    repeats = (np.diff(graph.ilabels) == 0) & (np.diff(graph.sources()) == 0)
    return not repeats.any() and EPSILON not in graph.ilabels


def _alphabet_of(labels: Array, table: Symbols | None, tokens: str | None) -> Alphabet:
    if table is None and tokens != "words":
        return Utf8Bytes(labels) if tokens is None and labels.max(initial=0) < 256 else Characters(labels)
    names = list(names_of(labels, table, "the automaton").values())
    if tokens == "characters":
        return Characters(np.array([code_of(name) for name in names], np.int64), table, names)
    return Words(names, table)
