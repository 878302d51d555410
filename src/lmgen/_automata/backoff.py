"""A backoff model as an automaton (Allauzen, Mohri and Roark 2003, sections 4.2 and 4.3)."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lmgen._automata.backoff_kernels import lay_out
from lmgen._base.arrays import Array, Bools, Ints, Singles, frozen
from lmgen._base.mapped import pieces
from lmgen._base.parallel import for_each
from lmgen._fst.graph import EPSILON, MAX_DRAWN_ARCS, Graph
from lmgen._fst.labels import PHI, Labels
from lmgen._ngrams.index import ROOT, NgramIndex
from lmgen._ngrams.model import ZERO_SCORE, BackoffModel
from lmgen._text.vocabulary import BOS, EOS, FIRST_WORD
from lmgen.errors import ArgumentError, option, quote


def costs_of(scores: Array) -> Singles:
    """Turn log10 probabilities into costs: negative natural logs, infinite for probability zero."""
    costs = np.empty(len(scores), np.float32)
    np.multiply(scores, -math.log(10), out=costs, dtype=np.float64, casting="same_kind")
    costs[scores <= ZERO_SCORE] = np.inf
    costs += np.float32(0)  # -0.0 becomes 0.0
    return costs


def states_of_nodes(index: NgramIndex, histories: Array, states: Array) -> Ints:
    """Return, for every node, the state of its longest suffix among `histories`, which include the root."""
    result = np.full(len(index), -1, np.int32)
    for part in pieces(len(histories)):
        result[histories[part]] = states[part]

    def inherit(nodes: slice) -> None:
        places = np.flatnonzero(result[nodes] < 0)
        result[nodes][places] = result.take(index.suffixes[nodes][places])

    for order in range(1, index.order + 1):
        for_each(inherit, pieces(index.level(order)))
    return result


def quoted_ngram(index: NgramIndex, node: int) -> str:
    """Return a node's words as a message shows them."""
    return quote(index.text(node))


def history_names(index: NgramIndex, histories: Array) -> list[str]:
    """Return what a drawing calls the states of some histories; nothing if they are too many to draw."""
    if len(histories) > MAX_DRAWN_ARCS:
        return []
    return [index.text(node) or "ε" for node in histories.tolist()]


class Arcs(NamedTuple):
    """For each of some n-grams, whether it has an arc, and that arc's cost and target."""

    usable: Bools
    costs: Singles
    targets: Ints


@dataclass(frozen=True)
class Topology:
    """The states and arcs that every form of a model's automaton shares.

    A history is a state if it lists a word or has a backoff weight; any other behaves just as its suffix.
    Each n-gram hw is an arc from the state of h (equation 4), or its final cost if w is `</s>`.
    """

    model: BackoffModel
    is_reached: Bools | bool = True  # histories that no path reaches can be left out from the start

    @property
    def index(self) -> NgramIndex:
        """The model's index."""
        return self.model.index

    @cached_property
    def is_state(self) -> Bools:
        """Which histories are states."""
        children, marks = self.index.children, np.empty(self.index.history_count, np.bool_)
        for part in pieces(len(marks)):
            marks[part] = (children[1:][part] > children[part]) | (self.model.backoffs[part] != 0)
        marks &= self.is_reached
        return marks

    @cached_property
    def histories(self) -> Array:
        """The node of each state. The empty history is state 0."""
        found = (np.flatnonzero(self.is_state[part]) + part.start for part in pieces(len(self.is_state)))
        return np.concatenate([own.astype(np.int32) for own in found])

    @cached_property
    def state_of(self) -> Ints:
        """The state that each node leads to: that of its longest suffix that is a state."""
        return states_of_nodes(self.index, self.histories, np.arange(len(self.histories), dtype=np.int32))

    @cached_property
    def costs(self) -> Singles:
        """The cost of each node's last word after its history."""
        return costs_of(self.model.scores)

    def backoff_states(self, states: slice | Array = slice(None)) -> Ints:
        """Return the state that each of some states backs off to."""
        return self.state_of.take(self.index.suffixes.take(self.histories[states]))

    def graph(self, labels: Labels, arcs: Arcs, backoff: tuple[int, int]) -> Graph:
        """Return the automaton of the usable n-grams, with backoff arcs that read and write `backoff`."""
        self.report_missing(labels)
        whole = self.part(
            slice(0, len(self.histories)),
            labels,
            lambda nodes: Arcs._make(it[nodes] for it in arcs),
            backoff,
        )
        names = dict(enumerate(history_names(self.index, self.histories)))
        return replace(whole, start=int(arcs.targets[BOS + 1]), state_names=names)

    def part(
        self,
        states: slice,
        labels: Labels,
        arcs_of: Callable[[slice], Arcs],
        backoff: tuple[int, int],
        backoff_states: Array | None = None,
    ) -> Graph:
        """Return a run of that automaton's states, given what makes the arcs of a run of nodes."""
        histories = self.histories[states]
        bounds = self.index.children[np.stack([histories, histories + 1])].astype(np.int64)
        nodes = slice(int(bounds[0, 0]), int(bounds[1, -1]))
        ngrams = self.index.words[nodes], *arcs_of(nodes)
        below = self.backoff_states(states) if backoff_states is None else backoff_states[states]
        weights = np.where(
            histories == ROOT, np.float32(np.inf), costs_of(self.model.backoffs.take(histories))
        )
        finals, offsets = np.empty(len(histories), np.float32), np.empty(len(histories) + 1, np.int64)
        columns: list[Array] = [
            np.empty(len(ngrams[0]) + len(histories), kind) for kind in (np.int32, np.float32, np.int32)
        ]
        lay_out(
            bounds - nodes.start,
            tuple(map(frozen, ngrams, (np.int32, np.bool_, np.float32, np.int32))),  # type: ignore[arg-type]
            frozen(labels.of_words, np.int32),
            (frozen(weights, np.float32), frozen(below, np.int32)),
            backoff[0],
            (finals, offsets, *columns),  # type: ignore[arg-type]
        )
        read, costs, targets = (column[: offsets[-1]] for column in columns)
        written = (
            read if backoff[0] == backoff[1] else np.where(read == backoff[0], np.int32(backoff[1]), read)
        )
        return Graph(-1, finals, offsets, read, written, costs, targets)

    def report_missing(self, labels: Labels) -> None:
        """Warn of the words that would have arcs, but have no labels."""
        labels.report_missing(
            np.flatnonzero(self.model.scores[self.index.level(1)] > ZERO_SCORE).astype(np.int32)
        )


def backoff_labels(labels: Labels, symbol: str | None) -> tuple[int, int]:
    """Return what a backoff arc with an auxiliary symbol, or with none, reads and writes."""
    read = EPSILON if symbol is None else labels.special(symbol)
    return read, read if symbol == PHI else EPSILON


def whole_graph(model: BackoffModel, labels: Labels, symbol: str | None) -> Graph:
    """Return the automaton whose backoff arcs read `symbol`, or ε, for any model."""
    topology = Topology(model)
    if symbol == PHI:
        return finished(_with_failures(topology, labels), labels)
    arcs = Arcs(topology.costs < np.inf, topology.costs, topology.state_of)
    return finished(topology.graph(labels, arcs, backoff_labels(labels, symbol)), labels)


def has_zeros(scores: Singles) -> bool:
    """Say whether some score stands for probability zero."""
    return any(scores[part].min() <= ZERO_SCORE for part in pieces(len(scores)))


def forbidden(model: BackoffModel) -> Array:
    """Return the n-grams of probability zero that would have some if their arcs were simply left out.

    Either a shorter n-gram would let the word through, or it would be taken for the unknown word.
    """
    if not has_zeros(model.scores[BOS + 2 :]):
        return np.zeros(0, np.int64)
    index, passes = model.index, model.scores > ZERO_SCORE
    passes[1 + FIRST_WORD : index.starts[2]] = True
    for order in range(2, index.order + 1):
        passes[index.level(order)] |= passes[index.suffixes[index.level(order)]]
    return np.flatnonzero(passes & (model.scores <= ZERO_SCORE))


def _with_failures(topology: Topology, labels: Labels) -> Graph:
    """Return the arcs for failure semantics, in which a `forbidden` n-gram leads to a dead end."""
    costs, blocked = topology.costs, forbidden(topology.model)
    if (topology.index.words[blocked] == EOS).any():
        raise ArgumentError(
            "the model forbids </s> after a history whose suffix allows it, which failure arcs cannot "
            f"express; use {option('backoff', 'exact')}"
        )
    has_arc = costs < np.inf
    has_arc[blocked] = True
    graph = topology.graph(labels, Arcs(has_arc, costs, topology.state_of), backoff_labels(labels, PHI))
    if not len(blocked):
        return graph
    is_blocked = graph.costs == np.inf
    return replace(
        graph,
        finals=np.append(graph.finals, np.float32(np.inf)),
        offsets=np.append(graph.offsets, graph.arc_count),
        costs=np.where(is_blocked, np.float32(0), graph.costs),
        targets=np.where(is_blocked, np.int32(graph.state_count), graph.targets),
    )


def finished(graph: Graph, labels: Labels, useful: Bools | bool = True) -> Graph:
    """Drop the states that are not reached or not `useful`, sort the arcs, and attach the symbols."""
    return (
        graph.with_states(graph.accessible() & useful)
        .arc_sorted()
        .with_symbols(labels.symbols, labels.symbols)
    )
