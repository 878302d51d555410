"""The suffix automaton of all the strings of an automaton (Mohri, Moreno and Weinstein 2009)."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from lmgen._base.arrays import Ints
from lmgen._base.display import summary
from lmgen._base.optional import pynini
from lmgen._fst.graph import EPSILON, Graph
from lmgen._fst.labels import NO_LABEL
from lmgen._fst.openfst import ARC_TYPES, from_pynini, to_pynini
from lmgen._fst.symbols import SymbolsLike
from lmgen.errors import ArgumentError, check_choice, option
from lmgen.grammars._patterns import Patterns
from lmgen.grammars._suffix import LongestMatch, SuffixAutomaton


def only_string(patterns: Patterns) -> Ints | None:
    """Return the string of an automaton that has just one."""
    offsets, numbers, targets = patterns.arcs
    if not (np.diff(offsets) == ~patterns.is_final).all():
        return None
    arcs, state = [], patterns.start
    while not patterns.is_final[state]:
        arcs.append(offsets[state])
        state = targets[arcs[-1]]
    return numbers[arcs]


class SuffixesOfSet(SuffixAutomaton):
    """An automaton in which every state is initial, at the cost of its least depth, determinized."""

    def __init__(self, patterns: Patterns) -> None:
        offsets, numbers, targets = patterns.arcs
        size, finals = len(patterns.is_final), np.where(patterns.is_final, 0, np.inf)
        strings = Graph(patterns.start, finals, offsets, numbers, numbers, np.ones(len(numbers)), targets)
        depths = np.array(list(map(float, pynini.shortestdistance(to_pynini(strings)))))
        free = replace(strings, start=size, finals=np.append(finals, np.inf), costs=0 * strings.costs)
        free = replace(free, offsets=np.append(offsets, offsets[-1]))
        suffixes = to_pynini(free.with_added(size, EPSILON, EPSILON, depths, np.arange(size)))
        self._graph = from_pynini(pynini.determinize(suffixes.rmepsilon())).arc_sorted()
        self._alphabet, self._size, self.is_oracle = patterns.alphabet, len(numbers), False

    def __len__(self) -> int:
        """Return the number of arcs of the strings' deterministic automaton."""
        return self._size

    def __repr__(self) -> str:
        return (
            f"<Suffix automaton of several strings of {self._alphabet.tokens}: {self.state_count:,} states>"
        )

    def _repr_html_(self) -> str:
        return summary("Suffix automaton", {"states": self.state_count, "arcs": self.arc_count})

    @property
    def state_count(self) -> int:
        return self._graph.state_count

    @property
    def arc_count(self) -> int:
        return self._graph.arc_count

    def to_graph(
        self, *, failure: bool = False, arc_type: str = "standard", symbols: SymbolsLike | None = None
    ) -> Graph:
        check_choice("arc_type", arc_type, ARC_TYPES)
        if failure:
            raise ArgumentError(
                f"an index of several strings has no failure arcs; leave out {option('failure')}"
            )
        table, label_of = self._alphabet.labels(symbols)
        labels = label_of[self._graph.ilabels]
        graph = replace(self._graph, ilabels=labels, olabels=labels).with_arcs(labels != NO_LABEL)
        return graph.arc_sorted().with_symbols(table.symbols, table.symbols)

    def _longest(self, query: Ints, *, anchored: bool) -> LongestMatch:
        graph, best = self._graph, LongestMatch(0, 0, 0)
        for start in range(1 if anchored else len(query)):
            state, end, position = graph.start, start, 0
            while end < len(query):
                first, stop = graph.offsets[state : state + 2]
                arc = first + np.searchsorted(graph.ilabels[first:stop], query[end])
                if arc == stop or graph.ilabels[arc] != query[end]:
                    break
                state, end, position = graph.targets[arc], end + 1, position + round(graph.costs[arc])
            if end - start > best.end - best.start:
                best = LongestMatch(start, end, position)
            if end == len(query):
                break
        return best
