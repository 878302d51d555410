"""Prefix trees of pronunciations: a lexicon determinized, and then minimized, without leaving arrays."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lmgen._base.arrays import Array, Doubles, Ints, Longs, run_starts
from lmgen._fst.graph import Graph
from lmgen._lexicon.lookahead_kernels import merge_subtrees
from lmgen._lexicon.pronunciations import Entries


@dataclass(frozen=True)
class Forest:
    """Prefix trees of pronunciations. The roots come first, and then the other nodes level by level.

    Attributes:
        parents, labels: Each node's parent, or -1, and the phone that leads to it.
        firsts, stops: The range of the pronunciations that pass through each node: `destSet`.
        totals: The semiring sum of their costs.
        nodes: The node after each phone of each pronunciation.
    """

    parents: Longs
    labels: Ints
    firsts: Longs
    stops: Longs
    totals: Doubles
    nodes: Longs

    @classmethod
    def of(cls, entries: Entries, groups: Array, plus: np.ufunc) -> Forest:
        """Return a tree for each run of equal `groups`. In each, the entries are in depth-first order."""
        nodes, lengths = np.empty(len(entries.labels), np.int64), np.diff(entries.offsets)
        going, labels = np.arange(len(groups)), np.zeros(len(groups), np.int32)
        parents, is_new = np.full(len(groups), -1), run_starts(groups)
        levels, count = [], 0
        for depth in range(lengths.max() + 1):
            reached = count - 1 + np.cumsum(is_new)
            new = np.flatnonzero(is_new)
            stops = going[np.append(new[1:], len(going)) - 1] + 1
            totals = -plus.reduceat(-entries.costs[going], new)
            levels.append((parents[new], labels[new], going[new], stops, totals))
            count += len(new)
            if depth:
                nodes[entries.offsets[going] + depth - 1] = reached
            goes_on = lengths[going] > depth
            going, parents = going[goes_on], reached[goes_on]
            labels = entries.labels[entries.offsets[going] + depth]
            is_new = run_starts(parents) | run_starts(labels)
        parents, labels, firsts, stops, totals = map(np.concatenate, zip(*levels, strict=True))
        return cls(parents, labels, firsts, stops, totals, nodes)

    def minimized(self, olabels: Array) -> tuple[Graph, Ints]:
        """Push the costs and merge equal subtrees. Return the graph and each node's state; leaves have 0."""
        # Rounding lets costs that differ only by the order of their sums count as equal.
        costs = np.round(self.totals - self.totals[self.parents], 12) + 0.0
        arcs = np.stack([olabels.astype(np.int64) << 32 | self.labels, costs.view(np.int64)], axis=1)
        slots = np.zeros(2 << len(arcs).bit_length(), np.int32)
        classes = np.zeros(len(arcs), np.int32)
        merge_subtrees(self.parents, arcs, slots, np.empty_like(classes), classes)
        delegates = np.full(len(arcs), -1)
        delegates[classes] = np.arange(len(arcs))
        states = (np.cumsum(delegates >= 0, dtype=np.int32) - 1)[classes]
        kept = np.flatnonzero((delegates[classes[self.parents]] == self.parents) & (self.parents >= 0))
        finals = np.append(0.0, np.full(states.max(), np.inf))
        columns = states[self.parents[kept]], self.labels[kept], olabels[kept], costs[kept], states[kept]
        return Graph.of_arcs(-1, finals, *columns), states
