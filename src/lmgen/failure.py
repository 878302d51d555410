"""Automata with failure arcs (Allauzen, Mohri and Roark 2005, section 3.1).

A failure arc, labelled `<phi>`, means *otherwise*: it is taken, without reading anything, only where its
state has no arc for the next symbol. A state that is not final ends through its failure arc too. A failure
arc that loops on its own state reads the symbol, as at the start of a local grammar.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from lmgen._automata import failure_kernels as kernels
from lmgen._base.arrays import Array, Doubles, Ints, frozen
from lmgen._base.optional import pynini
from lmgen._fst.forms import origin_of
from lmgen._fst.graph import EPSILON, Graph, Symbols
from lmgen._fst.labels import NO_LABEL, PHI, find_special, translated
from lmgen._fst.openfst import SEMIRING_OF, SUMS, Fst, from_pynini, to_pynini
from lmgen._ngrams.arpa import UNK_SPELLINGS
from lmgen._text.sentences import Sentence, unwrapped
from lmgen._text.vocabulary import Vocabulary
from lmgen.errors import ArgumentError, check_choice, check_whole, option, quote

__all__ = ["FailureFst"]

_MOST_TURNS = 10_000  # round a cycle of ε arcs
_SETTLED = 1e-9


class FailureFst:
    """An automaton whose `<phi>` arcs are followed as failure arcs, which pynini's `compose` cannot do.

    If it has arcs for an unknown word such as `<unk>`, they read every word that has no arc of its own.

    It may be non-deterministic and have ε arcs. Preparing one takes time linear in its size, so keep it for
    many sentences or lattices. Threads may share it.

    Args:
        fst: A `pynini.Fst` with at most one failure arc from each state.
        phi: The symbol or the label of its failure arcs. By default, `<phi>` in its input symbols. With 0,
            its ε arcs are the failure arcs, as in an OpenGrm model.
        side: With `"output"`, failure arcs and words are matched on the output side of a transducer. Then
            `compose` puts this automaton on the left.
    """

    _unknown, _tokens, _is_inverted = NO_LABEL, "words", False  # for those pickled without them

    def __init__(self, fst: Fst, *, phi: str | int | None = None, side: str = "input") -> None:
        check_choice("side", side, ("input", "output"))
        self._is_inverted = side == "output"
        graph = self._oriented(from_pynini(fst)).arc_sorted()
        self._arc_type = fst.arc_type()
        is_failure = graph.ilabels == _label_of(phi, graph.input_symbols)
        sources = graph.sources()[is_failure]
        if len(twice := sources[1:][sources[1:] == sources[:-1]]):
            raise ArgumentError(f"state {twice[0]} has two failure arcs; a state may have only one")
        self._fallbacks: Ints = np.full(graph.state_count, -1, np.int32)
        self._fallback_costs: Doubles = np.zeros(graph.state_count)
        self._fallbacks[sources] = graph.targets[is_failure]
        self._fallback_costs[sources] = graph.costs[is_failure]
        finals = _final_costs(graph.finals, self._fallbacks, self._fallback_costs)
        self._graph = replace(graph.with_arcs(~is_failure), finals=finals)
        if origin := origin_of(graph):
            self._tokens = origin.tokens
            if not origin.reads_back and (graph.ilabels[is_failure] == EPSILON).any():
                raise ArgumentError(
                    "this graph's ε arcs would give wrong costs as failure arcs; "
                    f"make it with {option('backoff', 'failure')}"
                )
        if not (graph.targets[is_failure] == sources).any():  # a failure loop reads unknown words itself
            spellings = [origin.unk] if origin else UNK_SPELLINGS
            self._unknown = next((it for it in map(self._label, spellings) if it in graph.ilabels), NO_LABEL)

    def __repr__(self) -> str:
        arcs = f"{self._graph.arc_count:,} arcs and {np.count_nonzero(self._fallbacks >= 0):,} failure arcs"
        return f"<FailureFst of {self._graph.state_count:,} states, {arcs}>"

    def compose(self, left: Fst) -> Fst:
        """Return the composition of a `pynini.Fst` with this automaton. It has no failure arcs.

        `lmgen.lattices.to_fst` turns a lattice into `left`. Where both have symbol tables, symbols are
        matched by their text; otherwise by their labels.
        """
        graph = self._oriented(from_pynini(left))
        if left.arc_type() != self._arc_type:
            raise ArgumentError(
                f"cannot compose arcs of type {left.arc_type()!r} with {self._arc_type!r}; convert one with "
                "pynini.arcmap"
            )
        labels = graph.olabels
        if self._graph.input_symbols is not None and graph.output_symbols is not None:
            labels = translated(labels, graph.output_symbols, self._word_label)
        result = self._compose(graph, labels).with_symbols(graph.input_symbols, self._graph.output_symbols)
        return to_pynini(self._oriented(result), self._arc_type)

    def _oriented(self, graph: Graph) -> Graph:
        """Swap a graph's sides if ours is the output side, so that all the work is done on the input."""
        return (
            graph.inverse().with_symbols(graph.output_symbols, graph.input_symbols)
            if self._is_inverted
            else graph
        )

    def cost(self, sentence: Sentence) -> float:
        """Return the cost of a sentence in the automaton's semiring, or infinity if it is not accepted."""
        if self._graph.input_symbols is None:
            raise ArgumentError("the automaton has no input symbols, so it cannot read words; use compose")
        labels = [self._word_label(word) for word in unwrapped(sentence, Vocabulary(tokens=self._tokens))]
        return self.cost_of_labels(np.array(labels, np.int32), np.zeros(len(labels)))

    def _label(self, symbol: str) -> int:
        return (self._graph.input_symbols or {}).get(symbol) or NO_LABEL

    def _word_label(self, word: str) -> int:
        return label if (label := self._label(word)) in self._known else self._unknown

    @cached_property
    def _known(self) -> set[int]:
        return set(np.unique(self._graph.ilabels).tolist())

    def cost_of_labels(self, labels: Ints, costs: Array) -> float:
        """Return the cost of reading labels that have costs of their own. `NO_LABEL` matches no arc."""
        paths = self._compose(Graph.of_string(np.ones_like(labels), costs), labels)
        if paths.state_count and (np.diff(paths.offsets) == (paths.finals == np.inf)).all():  # a single path
            return float(paths.costs.sum() + paths.finals.min())
        return total_cost(to_pynini(paths, self._arc_type))

    def _compose(self, left: Graph, labels: Ints) -> Graph:
        """Compose with a graph whose arcs write `labels`, keeping only the states on complete paths."""
        right = self._graph
        if min(left.start, right.start) < 0:
            return left.with_states(np.zeros(left.state_count, np.bool_))
        inputs: list[Array] = []
        for graph, read in (left, labels), (right, right.ilabels):
            inputs += frozen(graph.offsets, np.int64), frozen(read, np.int32), frozen(graph.targets, np.int32)
        room, state_count, arc_count = 1 << (left.arc_count + 8).bit_length(), -1, -1
        while state_count < 0:
            room *= 4
            states, arcs, detours = np.empty(room, np.int64), np.empty((room, 4), np.int64), np.empty(room)
            states[0] = left.start << 32 | right.start << 1
            work = states, np.full(2 * room, -1, np.int32), arcs, detours
            state_count, arc_count = kernels.compose(*inputs, self._fallbacks, self._fallback_costs, *work)  # type: ignore[call-arg]

        sources, left_arcs, right_arcs, targets = arcs[:arc_count].T
        states = states[:state_count]
        finals = left.finals[states >> 32] + right.finals[(states & 0xFFFFFFFF) >> 1]
        costs = detours[:arc_count] + _chosen(left.costs, left_arcs) + _chosen(right.costs, right_arcs)
        olabels = _chosen(right.olabels, right_arcs)
        result = Graph.of_arcs(0, finals, sources, _chosen(left.ilabels, left_arcs), olabels, costs, targets)
        return result.with_states(result.coaccessible())


def total_cost(fst: Fst) -> float:
    """Return the semiring sum over all the paths that read one sentence."""
    if fst.start() < 0:
        return math.inf
    if fst.properties(pynini.ACYCLIC, True) == pynini.ACYCLIC:
        with suppress(pynini.FstOpError, pynini.FstBadWeightError):  # a sum that overflows its weights
            return float(pynini.shortestdistance(fst, reverse=True, delta=1e-12)[fst.start()])
    return _cost_by_steps(from_pynini(fst), SUMS[SEMIRING_OF[fst.arc_type()]])


def _cost_by_steps(graph: Graph, plus: np.ufunc) -> float:
    """Add up ever longer paths, with `plus` on negated costs. Unlike OpenFst, notice if they diverge."""
    sources, ends = graph.sources(), -graph.finals.astype(np.float64)
    totals = ends
    for _ in range(graph.state_count + _MOST_TURNS):
        shorter, totals = totals, ends.copy()
        plus.at(totals, sources, shorter[graph.targets] - graph.costs)
        if (totals <= shorter + _SETTLED).all():
            return -float(totals[graph.start])
    raise endless_cycle()


def endless_cycle() -> ArgumentError:
    """Return the error for a sentence that has no least cost."""
    return ArgumentError(
        "the automaton has a cycle of ε arcs that lowers a sentence's cost without end; remove the cycle"
    )


def _chosen(values: Array, arcs: Array) -> Array:
    """Return the value of each arc, and for -1, which is no arc, zero: ε, or no cost."""
    chosen = np.zeros(len(arcs), values.dtype)
    chosen[arcs >= 0] = values[arcs[arcs >= 0]]
    return chosen


def _label_of(phi: str | int | None, symbols: Symbols | None) -> int:
    if phi is not None and not isinstance(phi, str):
        check_whole("phi", phi, least=0)
        return phi
    table = symbols or {}
    label = find_special(table, PHI) if phi is None else table.get(phi, NO_LABEL)
    if label == NO_LABEL:
        raise ArgumentError(
            f"the automaton has no symbol {quote(phi or PHI)}; "
            f"pass {option('phi')} the label of its failure arcs"
        )
    return label


def _final_costs(finals: Array, fallbacks: Ints, costs: Doubles) -> Doubles:
    """Return the cost of ending in each state, through failure arcs if need be, and check that they end.

    Each round doubles the number of failure arcs that a state has looked past.
    """
    finals, costs = finals.astype(np.float64), costs.copy()
    onward = np.where(fallbacks == np.arange(len(fallbacks)), -1, fallbacks)
    for _ in range(len(finals).bit_length() + 1):
        states = np.flatnonzero(onward >= 0)
        if not len(states):
            return finals
        reached = onward[states]
        finals[states] = np.where(finals[states] < np.inf, finals[states], costs[states] + finals[reached])
        costs[states], onward[states] = costs[states] + costs[reached], onward[reached]
    raise ArgumentError(f"the failure arcs from state {states[0]} go round in a cycle")
