"""A backoff model as an automaton (Allauzen, Mohri and Roark 2003, sections 4.2 and 4.3)."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lmgen._base.arrays import Array, Bools, Ints, Singles, kept_before, offsets_of
from lmgen._fst.graph import EPSILON, MAX_DRAWN_ARCS, Graph
from lmgen._fst.labels import BACKOFF, NO_LABEL, PHI, Labels
from lmgen._ngrams.index import ROOT, NgramIndex
from lmgen._ngrams.model import ZERO_SCORE, BackoffModel
from lmgen._text.vocabulary import BOS, EOS, FIRST_WORD
from lmgen.errors import ArgumentError, option, quote


def costs_of(scores: Array) -> Singles:
    """Turn log10 probabilities into costs: negative natural logs, infinite for probability zero."""
    costs: Singles = np.multiply(scores, -math.log(10), dtype=np.float64).astype(np.float32)
    costs[scores <= ZERO_SCORE] = np.inf
    return costs + np.float32(0)  # -0.0 becomes 0.0


def states_of_nodes(index: NgramIndex, histories: Array, states: Array) -> Ints:
    """Return, for every node, the state of its longest suffix among `histories`, which include the root."""
    result = np.full(len(index), -1, np.int32)
    result[histories] = states
    for order in range(1, index.order + 1):
        level = index.level(order)
        np.copyto(result[level], result[index.suffixes[level]], where=result[level] < 0)
    return result


def quoted_ngram(index: NgramIndex, node: int) -> str:
    """Return a node's words as a message shows them."""
    return quote(index.text(node))


def history_names(index: NgramIndex, histories: Array) -> list[str]:
    """Return what a drawing calls the states of some histories; nothing if they are too many to draw."""
    if len(histories) > MAX_DRAWN_ARCS:
        return []
    return [index.text(node) or "ε" for node in histories.tolist()]


@dataclass(frozen=True)
class Topology:
    """The states and arcs that every form of a model's automaton shares.

    A history is a state if it lists a word or has a backoff weight; any other behaves just as its suffix.
    Each n-gram hw is an arc from the state of h (equation 4), or its final cost if w is `</s>`.
    """

    model: BackoffModel

    @property
    def index(self) -> NgramIndex:
        """The model's index."""
        return self.model.index

    @cached_property
    def is_state(self) -> Bools:
        """Which histories are states."""
        marks: Bools = (np.diff(self.index.children) > 0) | (self.model.backoffs != 0)
        return marks

    @cached_property
    def histories(self) -> Array:
        """The node of each state. The empty history is state 0."""
        return np.flatnonzero(self.is_state)

    @cached_property
    def state_of(self) -> Ints:
        """The state that each node leads to: that of its longest suffix that is a state."""
        return states_of_nodes(self.index, self.histories, np.arange(len(self.histories)))

    @cached_property
    def costs(self) -> Singles:
        """The cost of each node's last word after its history."""
        return costs_of(self.model.scores)

    @cached_property
    def backoff_costs(self) -> Singles:
        """The cost of backing off from each state, infinite where it cannot."""
        costs = costs_of(self.model.backoffs[self.histories])
        costs[ROOT] = np.inf
        return costs

    @cached_property
    def backoff_states(self) -> Ints:
        """The state that each state backs off to."""
        return self.state_of[self.index.suffixes[self.histories]]

    def word_arcs(self, labels: Labels, usable: Bools, costs: Singles, targets: Ints) -> Graph:
        """Return the acceptor of the `usable` n-grams, given each one's cost and target. It has no ε arcs."""
        index = self.index
        labels.report_missing(np.flatnonzero(self.costs[index.level(1)] < np.inf).astype(np.int32))
        ends = np.flatnonzero((index.words == EOS) & usable)
        finals = np.full(len(self.histories), np.inf, np.float32)
        histories = np.searchsorted(index.children, ends.astype(np.int32), "right") - 1
        finals[self.state_of[histories]] = costs[ends]
        start, words = int(targets[BOS + 1]), labels.of_words[index.words]
        is_arc = usable & (words != NO_LABEL)
        is_arc[[ROOT, BOS + 1]] = is_arc[ends] = False
        offsets = kept_before(is_arc, index.children[np.append(self.is_state, True)])
        words, costs, targets = words[is_arc], costs[is_arc], targets[is_arc]
        names = dict(enumerate(history_names(index, self.histories)))
        return Graph(start, finals, offsets, words, words, costs, targets, state_names=names)

    def with_backoff_arcs(self, graph: Graph, ilabel: int, olabel: int, backoff_states: Array) -> Graph:
        """Add each state's backoff arc to its word arcs: first if it reads ε, and otherwise last."""
        sources = np.flatnonzero(self.backoff_costs < np.inf)
        costs, targets = self.backoff_costs[sources], backoff_states[sources]
        added = offsets_of(np.bincount(sources, minlength=graph.state_count))
        places = graph.offsets[sources + (ilabel != EPSILON)] + np.arange(len(sources))
        origins = np.ones(graph.arc_count + len(sources), np.int32)
        origins[places] = 0
        origins[:1] -= 1
        np.cumsum(origins, out=origins)

        def merge(columns: tuple[Array, object]) -> Array:
            old, new = columns
            merged: Array = old[origins] if len(old) else np.empty(len(origins), old.dtype)
            merged[places] = new
            return merged

        ilabels, costs, targets = map(
            merge, [(graph.ilabels, ilabel), (graph.costs, costs), (graph.targets, targets)]
        )
        olabels = ilabels if ilabel == olabel else merge((graph.olabels, olabel))
        offsets = graph.offsets + added
        return replace(graph, offsets=offsets, ilabels=ilabels, olabels=olabels, costs=costs, targets=targets)


def epsilon_graph(model: BackoffModel, labels: Labels, semiring: str, *, disambiguate: bool = False) -> Graph:
    """Return the automaton with one ε arc from each state (section 4.3), which may read `#0`."""
    topology = Topology(model)
    words = topology.word_arcs(labels, topology.costs < np.inf, topology.costs, topology.state_of)
    ilabel = labels.special(BACKOFF) if disambiguate else EPSILON
    return finished(topology.with_backoff_arcs(words, ilabel, EPSILON, topology.backoff_states), labels)


def failure_graph(model: BackoffModel, labels: Labels, semiring: str) -> Graph:
    """Return the automaton with one failure arc from each state (section 4.2)."""
    topology = Topology(model)
    words, phi = _failure_words(topology, labels), labels.special(PHI)
    return finished(topology.with_backoff_arcs(words, phi, phi, topology.backoff_states), labels)


def forbidden(model: BackoffModel) -> Array:
    """Return the n-grams of probability zero that would have some if their arcs were simply left out.

    Either a shorter n-gram would let the word through, or it would be taken for the unknown word.
    """
    index, passes = model.index, model.scores > ZERO_SCORE
    if passes[BOS + 2 :].all():
        return np.zeros(0, np.int64)
    passes[1 + FIRST_WORD : index.starts[2]] = True
    for order in range(2, index.order + 1):
        passes[index.level(order)] |= passes[index.suffixes[index.level(order)]]
    return np.flatnonzero(passes & (model.scores <= ZERO_SCORE))


def _failure_words(topology: Topology, labels: Labels) -> Graph:
    """Return the word arcs for failure semantics, in which a `forbidden` n-gram leads to a dead end."""
    costs, blocked = topology.costs, forbidden(topology.model)
    if (topology.index.words[blocked] == EOS).any():
        raise ArgumentError(
            "the model forbids </s> after a history whose suffix allows it, which failure arcs cannot "
            f"express; use {option('backoff', 'exact')}"
        )
    has_arc = costs < np.inf
    has_arc[blocked] = True
    graph = topology.word_arcs(labels, has_arc, costs, topology.state_of)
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
