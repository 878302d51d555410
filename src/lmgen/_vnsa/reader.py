"""The graph of a VNSA as an automaton to step through, to parse with and to sample from."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from lmgen._base.arrays import Array, Doubles, Longs, frozen, ranges, stable_order
from lmgen._classes.forward_kernels import Tags
from lmgen._fst.graph import EPSILON, Graph
from lmgen._text.sentences import Sentences, wrapped
from lmgen._text.vocabulary import EOS


class NetworkReader:
    """A `Network.graph` as a `TagReader`. It can read a tag after any number of backoff transitions."""

    def __init__(self, graph: Graph) -> None:
        self._graph, self.start = graph, graph.start

    @cached_property
    def automaton(self) -> Tags:
        graph = self._graph
        is_backoff, ending = graph.ilabels == EPSILON, np.flatnonzero(graph.finals < np.inf)
        fallbacks, costs = np.zeros(graph.state_count, np.int32), np.full(graph.state_count, np.inf)
        sources = graph.sources()[is_backoff]
        fallbacks[sources], costs[sources] = graph.targets[is_backoff], graph.costs[is_backoff]
        ends = np.full(len(ending), EOS + 1, np.int32)
        graph = graph.with_arcs(~is_backoff).with_added(ending, ends, ends, graph.finals[ending], 0 * ends)
        columns = graph.offsets, graph.ilabels - 1, graph.targets, fallbacks
        offsets, labels, targets, fallbacks = (frozen(column, np.int32) for column in columns)
        scores, backoffs = (frozen(column / -math.log(10), np.float64) for column in (graph.costs, costs))
        return Tags(offsets, labels, scores, targets, fallbacks, backoffs)

    def all_ways(self, states: Array, tags: Array) -> tuple[Array, Doubles, Array]:
        graph = self._graph
        places, costs = np.arange(len(states)), np.zeros(len(states))
        ways: list[tuple[Array, Doubles, Array]] = [(places[:0], costs[:0], states[:0])]
        while len(places):
            ends = (tags[places] == EOS) & (graph.finals[states] < np.inf)
            ways.append((places[ends], costs[ends] + graph.finals[states[ends]], states[ends]))
            owners, arcs = self._arcs(states, tags[places] + 1)
            ways.append((places[owners], costs[owners] + graph.costs[arcs], graph.targets[arcs]))
            owners, arcs = self._arcs(states, EPSILON)
            places, costs, states = places[owners], costs[owners] + graph.costs[arcs], graph.targets[arcs]
        places, costs, states = map(np.concatenate, zip(*ways, strict=True))
        return places, costs, states

    def _arcs(self, states: Array, labels: Array | int) -> tuple[Array, Array]:
        """Return the arcs that leave each state with its label: the place of the state, and the arc."""
        keys = states.astype(np.int64) << 32 | labels
        first = np.searchsorted(self._keys, keys)
        widths = np.searchsorted(self._keys, keys, "right") - first
        return np.repeat(np.arange(len(keys)), widths), ranges(first, widths)

    @cached_property
    def _keys(self) -> Longs:
        return self._graph.sources().astype(np.int64) << 32 | self._graph.ilabels

    @cached_property
    def _running_sums(self) -> Doubles:
        return np.concatenate([[0], np.cumsum(np.exp(-self._graph.costs))])

    def draw(self, state: int, count: int, max_length: int, random: np.random.Generator) -> Sentences:
        """Walk the graph, all sentences in step. What a state's arcs leave of one is the chance to stop."""
        graph, sums = self._graph, self._running_sums
        lengths = np.zeros(count, np.int64)
        walkers, states = np.arange(count), np.full(count, state, np.int32)
        owners, words = [walkers[:0]], [states[:0]]
        while len(walkers):
            draws = sums[graph.offsets[states]] + random.random(len(states))
            arcs = np.searchsorted(sums, draws, "right") - 1
            goes_on = (arcs < graph.offsets[states + 1]) & (lengths[walkers] < max_length)
            walkers, arcs = walkers[goes_on], arcs[goes_on]
            labels, states = graph.ilabels[arcs], graph.targets[arcs]
            owners.append(walkers[labels != EPSILON])
            words.append(labels[labels != EPSILON] - 1)
            lengths[owners[-1]] += 1
        return wrapped(np.concatenate(words)[stable_order(np.concatenate(owners))], lengths)
