"""All the parses of many sentences under a model of tags, in arrays, for training the classes."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from lmgen._base.arrays import Array, Doubles, Longs, offsets_of, ranges, run_starts, stable_order
from lmgen._classes.matching import Spans, cost_sums, groups_of
from lmgen._text.sentences import Sentences
from lmgen._text.vocabulary import EOS

Step: TypeAlias = Callable[[Array, Array], tuple[Array, Doubles, Array]]
"""Gives the ways to read a tag in each of some states, as `TagReader.all_ways` does."""

_STATE_BITS = 31


class Trellis:
    """A graph whose nodes pair a position in the text with a state of the model, and whose edges are spans.

    All sentences advance together, a position at a time. Nodes are numbered in that order, from the starts of
    the sentences, and edges are sorted by the node that they reach.
    """

    def __init__(self, sentences: Sentences, spans: Spans, start: int, step: Step) -> None:
        """Take every span of the sentences, `</s>` included."""
        self.sentences = sentences
        self.spans = spans = spans.at(stable_order(spans.starts))
        size = len(sentences)
        places, states = [sentences.offsets[:-1] + 1], np.full(size, start)
        first_node, node_count = np.zeros((2, len(sentences.ids) + 1), np.int64)  # at each position
        first_node[places[0]], node_count[places[0]] = np.arange(size), 1
        depths = np.arange(len(sentences.ids)) - np.repeat(sentences.offsets[:-1], np.diff(sentences.offsets))
        order, firsts = groups_of(depths[spans.ends - 1])
        edges: list[tuple[Array, Array, Array, Array]] = []
        for ending in np.split(order, firsts[1:]):  # the spans that end equally far into their sentences
            widths = node_count[spans.starts[ending]]
            nodes, read = ranges(first_node[spans.starts[ending]], widths), np.repeat(ending, widths)
            which, costs, targets = step(states[nodes], spans.tags[read])
            nodes, read = nodes[which], read[which]
            keys = spans.ends[read] << _STATE_BITS | targets * (spans.tags[read] != EOS)
            kept = np.flatnonzero(costs < np.inf)
            kept = kept[np.argsort(keys[kept], kind="stable")]
            is_new = run_starts(keys[kept])
            edges.append((nodes[kept], read[kept], costs[kept], size - 1 + np.cumsum(is_new)))
            reached, targets = np.divmod(keys[kept[is_new]], 1 << _STATE_BITS)
            runs = np.flatnonzero(run_starts(reached))
            first_node[reached[runs]] = size + runs
            np.add.at(node_count, reached, 1)
            if size + len(reached) > len(states):
                states = np.resize(states, 2 * (size + len(reached)))
            states[size : size + len(reached)] = targets
            places.append(reached)
            size += len(reached)
        self._places = np.concatenate(places)
        self._levels = offsets_of(np.array([len(level) for level in places])).tolist()
        self._sources, self._read, self._tag_costs, self._targets = map(
            np.concatenate, zip(*edges, strict=True)
        )
        self._first_edge = np.searchsorted(self._targets, np.arange(len(self._places) + 1))

    def _forward(self, span_costs: Doubles, add: Callable[[Doubles, Longs], Doubles]) -> Doubles:
        """Return the cost of reaching each node, with `add` to combine the edges into one."""
        costs, reached = self._tag_costs + span_costs[self._read], np.zeros(len(self._places))
        for first, last in pairwise(self._levels[1:]):
            bounds = self._first_edge[first : last + 1]
            edges = slice(bounds[0], bounds[-1])
            reached[first:last] = add(reached[self._sources[edges]] + costs[edges], bounds[:-1] - bounds[0])
        return reached

    @cached_property
    def _summed(self) -> Doubles:
        return self._forward(self.spans.costs, cost_sums)

    @cached_property
    def _best(self) -> Doubles:
        return self._forward(self.spans.best_costs, np.minimum.reduceat)

    @cached_property
    def _ends(self) -> Longs:
        """The last node of each sentence, or -1 if it has no parse."""
        nodes = np.full(len(self.sentences.ids) + 1, -1)
        nodes[self._places] = np.arange(len(self._places))
        return nodes[self.sentences.offsets[1:]]

    def best_spans(self) -> Spans:
        """Return the spans of each sentence's best parse, in the order of the text."""
        costs = self._best[self._sources] + (self._tag_costs + self.spans.best_costs[self._read])
        winners = np.flatnonzero(costs == self._best[self._targets])
        winners = winners[run_starts(self._targets[winners])]  # one for each node but the starts
        nodes, chosen = self._ends, np.zeros(len(self.spans.starts), np.bool_)
        while len(nodes := nodes[nodes >= len(self.sentences)]):
            edges = winners[nodes - len(self.sentences)]
            chosen[self._read[edges]] = True
            nodes = self._sources[edges]
        return self.spans.at(chosen)

    def posteriors(self) -> Doubles:
        """Return the probability that each of `spans` is part of its sentence's parse."""
        costs = self._summed[self._sources] + self._tag_costs + self.spans.costs[self._read]
        shares = np.exp(self._summed[self._targets] - costs)  # of the paths into a node, those by each edge
        visits = np.zeros(len(self._places))
        visits[self._ends[self._ends >= 0]] = 1
        for first, last in reversed(list(pairwise(self._first_edge[self._levels]))):
            shares[first:last] *= visits[self._targets[first:last]]
            np.add.at(visits, self._sources[first:last], shares[first:last])
        return np.bincount(self._read, shares, len(self.spans.starts)).astype(np.float64, copy=False)
