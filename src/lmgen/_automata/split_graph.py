"""Laying out a model's automaton with the states that `sharing` splits off, a run of states at a time."""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise

import numpy as np

from lmgen._automata.backoff import Arcs, Topology, finished, history_names
from lmgen._automata.blocks import has_blocks, runs_of
from lmgen._automata.sharing import Splits
from lmgen._base.arrays import Array, Bools, Ints, Singles
from lmgen._base.parallel import imap
from lmgen._fst.graph import EPSILON, Blocks, Graph
from lmgen._fst.labels import Labels
from lmgen._ngrams.index import ROOT
from lmgen._text.vocabulary import BOS, EOS


def split_graph(
    topology: Topology, splits: Splits, labels: Labels, costs: Singles, usable: Bools, marks: Ints | None
) -> Graph | Blocks:
    """Return the automaton of the `usable` n-grams. The ε arcs of each state read `marks` in turn, if given.

    A large one is left in blocks, unless only a search can tell which of its states are reached.
    """
    topology.report_missing(labels)
    states = _States(topology, splits, labels, costs, usable)
    bypass = _Bypass(states)

    def part(run: slice) -> Graph:
        return (bypass.part(run) if marks is None else _marked(bypass.part(run), marks)).arc_sorted()

    start, tables = int(bypass.numbers[states.start]), (labels.symbols, labels.symbols)
    blocks = Blocks(start, len(bypass.kept), bypass.arc_count, bypass.runs.copy, part, *tables)
    if has_blocks(topology.model) and states.are_all_reached and not bypass.has_dead_ends:
        return blocks
    names = splits.names(dict(enumerate(history_names(topology.index, topology.histories))))
    numbers = bypass.numbers[list(names)].tolist()
    graph = blocks.whole().with_names(
        {new: names[old] for old, new in zip(names, numbers, strict=True) if new >= 0}
    )
    return finished(graph, labels, ~_is_idle(graph, start) | (np.diff(graph.offsets) > 0))


class _States:
    """The histories' states, less the arcs that moved, and then the states that were split off them.

    An arc into a split state now enters above all its parts. A state with bars backs off to the part that
    lacks the barred arcs.
    """

    def __init__(
        self, topology: Topology, splits: Splits, labels: Labels, costs: Singles, usable: Bools
    ) -> None:
        self._topology, self._labels, self._costs = topology, labels, costs
        self._entries, self._old = splits.entries.astype(np.int32), len(topology.histories)
        self._stays = usable.copy()
        self._stays[splits.moved] = False
        self._below = self._entries.take(topology.backoff_states())
        self._below[splits.viewers] = splits.views
        self._new = self._new_states(splits)
        self.start = int(self._entries[topology.state_of[BOS + 1]])
        later = (slice(self._old + run.start, self._old + run.stop) for run in self._new.runs())
        self.runs = [*runs_of(topology), *later]

        # A history is entered by the arc of its own n-gram. The empty one is, if it keeps a word that leads
        # back to all of it.
        words = topology.index.level(1)
        after = topology.state_of[words][self._stays[words] & (np.arange(words.stop - 1) != EOS)]
        is_root_reached = (self._below[after] == self._entries[ROOT]).any()
        unread = topology.histories[~usable.take(topology.histories)]
        self.are_all_reached = bool(is_root_reached and np.isin(unread, [ROOT, BOS + 1]).all())

    def part(self, run: slice) -> Graph:
        """Return some old states or some new ones."""
        if run.start >= self._old:
            return self._new.part(slice(run.start - self._old, run.stop - self._old))
        return self._topology.part(run, self._labels, self._arcs, (EPSILON, EPSILON), self._below)

    def _arcs(self, nodes: slice | Array) -> Arcs:
        return Arcs(
            self._stays[nodes], self._costs[nodes], self._entries.take(self._topology.state_of[nodes])
        )

    def _new_states(self, splits: Splits) -> Graph:
        """Return the states that were split off, numbered from 0, with their targets in the whole graph."""
        words, copies = self._topology.index.words[splits.arcs], self._arcs(splits.arcs)
        is_end, epsilons = words == EOS, len(splits.epsilon_sources)
        finals = np.full(splits.state_count - self._old, np.inf, np.float32)
        finals[splits.arc_sources[is_end] - self._old] = copies.costs[is_end]
        sources = np.concatenate([splits.epsilon_sources, splits.arc_sources[~is_end]]) - self._old
        read = np.concatenate([np.full(epsilons, EPSILON, np.int32), self._labels.of_words[words[~is_end]]])
        costs = np.concatenate([np.zeros(epsilons, np.float32), copies.costs[~is_end]])
        targets = np.concatenate([splits.epsilon_targets, copies.targets[~is_end]])
        return Graph.of_arcs(-1, finals, sources, read, read, costs, targets)


class _Bypass:
    """Those states without the *relays*, which only pass on by one ε arc. Arcs into a relay lead past it.

    Attributes:
        kept: The other states.
        numbers: The place of each state among those, or for relay number k, ~k.
    """

    def __init__(self, states: _States) -> None:
        self._states = states
        is_relay, onward, self._tolls, arcs, dead = map(
            np.concatenate, zip(*imap(self._survey, states.runs), strict=True)
        )
        self.kept = np.flatnonzero(~is_relay).astype(np.int32)
        self.numbers = np.cumsum(~is_relay, dtype=np.int32) - 1
        self.numbers[is_relay] = ~np.arange(len(onward))
        self._onward = self.numbers[onward]
        self.arc_count, self.has_dead_ends = int(arcs.sum()) - len(onward), bool(dead.any())
        cuts = self.kept.searchsorted(np.array([run.start for run in states.runs], np.int32))
        self.runs = [slice(*ends) for ends in pairwise(sorted({*cuts.tolist(), len(self.kept)}))]

    def _survey(self, run: slice) -> tuple[Bools, Ints, Singles, list[int], list[bool]]:
        """Find the relays and the target and cost of each, count the arcs, and look for a dead end."""
        part = self._states.part(run)
        is_idle, degrees = _is_idle(part, self._states.start - run.start), np.diff(part.offsets)
        is_relay = is_idle & (degrees == 1)
        is_relay[is_relay] = part.ilabels[part.offsets[:-1][is_relay]] == EPSILON
        arcs = part.offsets[:-1][is_relay]
        return is_relay, part.targets[arcs], part.costs[arcs], [part.arc_count], [not degrees[is_idle].all()]

    def part(self, run: slice) -> Graph:
        """Return a run of the kept states."""
        span = slice(int(self.kept[run.start]), int(self.kept[run.stop - 1]) + 1)
        part, is_kept = self._states.part(span), self.numbers[span] >= 0
        has_arc = np.ones(part.arc_count, np.bool_)
        has_arc[part.offsets[:-1][~is_kept]] = False
        labels, costs, targets = (
            part.ilabels[has_arc],
            part.costs[has_arc],
            self.numbers.take(part.targets[has_arc]),
        )
        arcs = np.flatnonzero(targets < 0)
        while len(arcs):
            costs[arcs] += self._tolls[~targets[arcs]]
            targets[arcs] = self._onward[~targets[arcs]]
            arcs = arcs[targets[arcs] < 0]
        offsets = np.append(0, np.diff(part.offsets)[is_kept].cumsum())
        return Graph(-1, part.finals[is_kept], offsets, labels, labels, costs, targets)


def _is_idle(graph: Graph, start: int) -> Bools:
    """Mark the states that are neither final nor the start."""
    marks: Bools = (graph.finals == np.inf) & (np.arange(graph.state_count) != start)
    return marks


def _marked(graph: Graph, marks: Ints) -> Graph:
    """Let the ε arcs of each state, which come first, read a mark each."""
    arcs = np.flatnonzero(graph.ilabels == EPSILON)
    ilabels, is_first = graph.ilabels.copy(), np.zeros(graph.arc_count + 1, np.bool_)
    is_first[graph.offsets] = True
    ilabels[arcs] = marks[arcs - np.maximum.accumulate(arcs * is_first[arcs])]
    return replace(graph, ilabels=ilabels)
