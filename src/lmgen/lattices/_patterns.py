"""Automata and patterns as the counting transducer needs them: acceptors over the log semiring."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from lmgen._base import limits
from lmgen._base.arrays import Doubles, Ints, ranges
from lmgen._base.optional import pynini
from lmgen._fst.cycles import PathError
from lmgen._fst.forms import check_semiring
from lmgen._fst.graph import EPSILON, Graph
from lmgen._fst.labels import PHI, Labels, find_special
from lmgen._fst.mismatches import report_added
from lmgen._fst.openfst import Fst, from_pynini, is_fst, to_pynini, without_symbols, word_table
from lmgen._fst.symbols import SymbolsLike, symbols_of
from lmgen._text.vocabulary import Vocabulary
from lmgen.errors import ArgumentError, ArgumentTypeError
from lmgen.lattices._chains import Arcs, arcs_of, cost_of
from lmgen.lattices._failures import without_failures

Pattern: TypeAlias = Fst | str | Sequence[str]
"""An acceptor, whose weights are ignored, or one sequence of words."""

DELTA = 1e-12
"""What OpenFst's algorithms take as equal costs. Their default is off by 1e-3 on a cycle of 0.999."""


def _arcs(fst: Fst) -> Arcs:
    if not is_fst(fst):
        raise ArgumentTypeError(f"expected a pynini.Fst, not a {type(fst).__name__}")
    graph, table = from_pynini(without_symbols(fst)), fst.input_symbols()
    if table is not None:
        check_semiring(replace(graph, note=table.name()), "log", "log")
        if table.member(PHI):
            graph = without_failures(graph, find_special(symbols_of(table), PHI))
    arcs = arcs_of(graph)
    return arcs.where(arcs.costs < np.inf)


def total_cost(fst: Fst) -> float:
    """Return the cost of all of an automaton's paths together, which is infinite if it has none."""
    return _total_cost(_arcs(fst))


def _total_cost(arcs: Arcs) -> float:
    try:
        return cost_of(arcs)
    except PathError as error:
        raise ArgumentError(f"the automaton cannot be counted: {error}") from None


def log_acceptor(fst: Fst, *, normalize: bool = False) -> tuple[Fst, list[int]]:
    """Return an automaton's output side with `log64` arcs and no symbols, and the labels that it uses.

    One whose paths diverge is refused here, since OpenFst would never finish with it.
    """
    arcs = _arcs(fst)
    cost = _total_cost(arcs)
    if normalize and cost == math.inf:
        raise ArgumentError("the automaton has no complete path, so it cannot be normalised")
    if normalize:
        arcs = arcs._replace(costs=arcs.costs - cost * (arcs.targets == arcs.end))
    return to_pynini(arcs.graph(), "log64").connect(), np.setdiff1d(arcs.labels, [EPSILON]).tolist()


def pattern_acceptor(pattern: Pattern, symbols: Any, arc_type: str) -> Fst:
    """Return an acceptor with one path of no cost for each of a pattern's strings, labelled by `symbols`."""
    if is_fst(pattern):
        graph = _relabelled(pattern, symbols)
    elif symbols is None and isinstance(pattern, str):
        graph = _string(list(pattern.encode()))  # as pynini compiles a string
    else:
        words = [word.decode() for word in pattern.encode().split()] if isinstance(pattern, str) else pattern
        if not isinstance(words, Sequence) or not all(isinstance(word, str) for word in words):
            raise ArgumentTypeError(f"pattern must be a pynini.Fst, a string or a list of words: {pattern!r}")
        if symbols is None:
            raise ArgumentError("the automaton has no symbol table, so it has no words to match")
        graph = _string([symbols.find(word) for word in words])
    graph = graph.with_arcs((graph.ilabels >= 0) & (graph.costs < np.inf))
    graph = replace(graph, costs=np.zeros(graph.arc_count), finals=np.where(graph.finals < np.inf, 0, np.inf))
    minimal = pynini.determinize(to_pynini(graph).rmepsilon()).minimize()
    return to_pynini(from_pynini(minimal), arc_type)


def _string(labels: list[int]) -> Graph:
    return Graph.of_string(np.array(labels, np.int32), np.zeros(len(labels)))


def _relabelled(pattern: Fst, symbols: Any) -> Graph:
    """Return a pattern with the labels of `symbols`, or -1 where that lacks its word."""
    graph, own = from_pynini(without_symbols(pattern)), word_table(pattern)
    if not np.array_equal(graph.ilabels, graph.olabels):
        raise ArgumentError("pattern must be an acceptor; project it on the side to match")
    if own is None or symbols is None:
        return graph
    used, places = np.unique(graph.ilabels, return_inverse=True)
    labels = np.array([label and symbols.find(own.find(label)) for label in used.tolist()], np.int32)[places]
    return replace(graph, ilabels=labels, olabels=labels)


def eraser(alphabet: Iterable[int], arc_type: str) -> Fst:
    """Return (Σ × {ε})*."""
    labels = np.array(sorted(set(alphabet) - {EPSILON}), np.int32)
    zeros = np.zeros_like(labels)
    return to_pynini(Graph.of_arcs(0, np.zeros(1), zeros, labels, zeros, zeros, zeros), arc_type)


def is_cyclic(fst: Fst) -> bool:
    """Say whether an automaton has a cycle."""
    return bool(fst.properties(pynini.CYCLIC, True) == pynini.CYCLIC)


def weighted_strings(acceptor: Fst) -> Iterator[tuple[Ints, Doubles]]:
    """Yield the strings of an ε-free, acyclic acceptor by length from 0 up: rows of labels, and weights."""
    if acceptor.properties(pynini.I_DETERMINISTIC, True) != pynini.I_DETERMINISTIC:
        acceptor = pynini.determinize(acceptor, delta=DELTA)
    graph = from_pynini(acceptor)
    states = np.array([graph.start] if graph.start >= 0 else [], np.int32)
    rows, costs = np.zeros((len(states), 0), np.int32), np.zeros(len(states))
    while len(states):
        is_final = graph.finals[states] < np.inf
        yield rows[is_final], np.exp(-(costs + graph.finals[states])[is_final])
        degrees = np.diff(graph.offsets)[states]
        limits.check_ngrams(int(degrees.sum()))
        arcs = ranges(graph.offsets[states], degrees)
        rows = np.column_stack([np.repeat(rows, degrees, axis=0), graph.olabels[arcs]])
        states, costs = graph.targets[arcs], np.repeat(costs, degrees) + graph.costs[arcs]


def spelled(labels: list[int], symbols: Any) -> str:
    """Return a string of labels as words joined by spaces, or without a table, as the text of its bytes."""
    if symbols is None and max(labels, default=0) < 256:
        return bytes(labels).decode(errors="backslashreplace")
    words = [""] if symbols is None else list(map(symbols.find, labels))
    if "" in words:
        raise ArgumentError(f"the automaton has no symbol for some of the labels {labels}; attach its table")
    return " ".join(words)


def full_table(vocabulary: Vocabulary, symbols: SymbolsLike | None) -> dict[str, int]:
    """Return a table with a label for every word and marker: the caller's own, with what it lacks added."""
    if symbols is not None:
        given = symbols_of(symbols)
        unused = itertools.count(max(given.values(), default=EPSILON) + 1)
        symbols = given | {word: next(unused) for word in vocabulary if word not in given}
        report_added(given, symbols)
    return Labels(vocabulary, symbols).symbols
