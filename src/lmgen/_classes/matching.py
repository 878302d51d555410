"""Finding the members of classes in running text."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from lmgen._base.arrays import Array, Doubles, Longs, offsets_of, ranges, run_starts, stable_order
from lmgen._classes.forward import members_of
from lmgen._classes.forward_kernels import Members
from lmgen._fst.graph import Graph


class Spans(NamedTuple):
    """Runs of tokens, from `starts` up to `ends`, each read as one tag: a word or a class.

    Attributes:
        costs: That of the run given its tag, summed over the paths of the class.
        best_costs: The same for the best path alone.
    """

    starts: Longs
    ends: Longs
    tags: Array
    costs: Doubles
    best_costs: Doubles

    @classmethod
    def of_words(cls, places: Longs, tags: Array) -> Spans:
        """Return single tokens that stand for themselves."""
        free = np.zeros(len(places))
        return cls(places, places + 1, tags, free, free)

    @classmethod
    def joined(cls, parts: Iterable[Spans]) -> Spans:
        """Return the spans of all parts."""
        nothing = cls.of_words(np.zeros(0, np.int64), np.zeros(0, np.int32))
        return cls(*map(np.concatenate, zip(nothing, *parts, strict=True)))

    def at(self, chosen: Array) -> Spans:
        """Return those that a mask or an array of places chooses."""
        return Spans._make(column[chosen] for column in self)


def groups_of(keys: Array) -> tuple[Longs, Longs]:
    """Return the order that sorts `keys`, and where each run of equal keys starts in that order."""
    order = stable_order(keys)
    return order, np.flatnonzero(run_starts(keys[order]))


def cost_sums(costs: Doubles, firsts: Longs) -> Doubles:
    """Add up, as probabilities, the runs of costs that start at `firsts`."""
    return costs if len(firsts) == len(costs) else -np.logaddexp.reduceat(-costs, firsts)


class Matcher:
    """The automata of some classes side by side, run from every position of a text at once.

    Attributes:
        finals: The final cost of each of their states.
        root: One more state, which has the arcs of every start state.
    """

    def __init__(self, automata: Mapping[int, Graph]) -> None:
        """Take the stochastic, ε-free acceptor of each tag."""
        graphs = list(automata.values())
        sizes = np.array([graph.state_count for graph in graphs])
        firsts = offsets_of(sizes)
        self._tags = np.repeat(np.array(list(automata), np.int32), sizes)
        self.finals = np.concatenate([graph.finals for graph in graphs])
        self.root = int(firsts[-1])
        columns: list[tuple[Array, ...]] = []
        for graph, first in zip(graphs, firsts, strict=False):
            opening = slice(*graph.offsets[graph.start : graph.start + 2])
            arcs = graph.ilabels - 1, graph.costs, first + graph.targets
            columns.append((first + graph.sources(), *arcs))
            columns.append((np.full(opening.stop - opening.start, self.root), *(a[opening] for a in arcs)))
        sources, words, costs, targets = map(np.concatenate, zip(*columns, strict=True))
        self._width = int(words.max(initial=0)) + 2  # the last id stands for all the words beyond
        keys = sources * self._width + words
        order = stable_order(keys)
        self._keys, self._costs, self._targets = keys[order], costs[order], targets[order]
        self._openings = np.searchsorted(self._keys, self.root * self._width + np.arange(self._width + 1))

    def members(self, own_tags: Array) -> Members:
        """Return the automata as the forward pass reads them."""
        sources, words = np.divmod(self._keys, self._width)
        widths = np.roll(np.bincount(sources, minlength=self.root + 1), 1)  # the root comes first there
        is_end = widths[self._targets + 1] == 0
        costs = self._costs + np.where(is_end, self.finals[self._targets], 0)
        arcs = words, costs / -math.log(10), (self._targets + 1) * ~is_end, self._tags[self._targets]
        finals = np.append(np.inf, self.finals) / -math.log(10)
        return members_of(own_tags, offsets_of(widths), finals, *(np.roll(arc, widths[0]) for arc in arcs))

    def spans(self, ids: Array) -> Spans:
        """Return each run of word ids that is a member of a class."""
        words = np.minimum(np.append(ids, self._width), self._width - 1)
        low, high = self._openings[words], self._openings[words + 1]
        starts = np.flatnonzero(high > low)
        low, high = low[starts], high[starts]
        costs = best = np.zeros(len(starts))
        found: list[Spans] = []
        while len(arcs := ranges(low, high - low)):
            paths = np.repeat(np.arange(len(low)), high - low)
            order, firsts = groups_of(starts[paths] * self.root + self._targets[arcs])
            arcs, paths = arcs[order], paths[order]
            starts, states = starts[paths[firsts]], self._targets[arcs[firsts]]
            costs = cost_sums(costs[paths] + self._costs[arcs], firsts)
            best = np.minimum.reduceat(best[paths] + self._costs[arcs], firsts)
            spans = self._of_states(starts, len(found) + 1, states, costs, best)
            found.append(spans.at(spans.costs < np.inf))
            keys = states * self._width + words[starts + len(found)]
            low, high = np.searchsorted(self._keys, keys), np.searchsorted(self._keys, keys, "right")
        return Spans.joined(found)

    def _of_states(self, starts: Longs, length: int, states: Array, costs: Doubles, best: Doubles) -> Spans:
        """Gather the states that each start has reached, which are in order, into one span for each class."""
        tags, finals = self._tags[states], self.finals[states]
        firsts = np.flatnonzero(run_starts(starts) | run_starts(tags))
        sums = cost_sums(costs + finals, firsts), np.minimum.reduceat(best + finals, firsts)
        return Spans(starts[firsts], starts[firsts] + length, tags[firsts], *sums)
