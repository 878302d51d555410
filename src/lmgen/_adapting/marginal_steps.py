"""The steps of the iterations in `marginals`: kernels in memory, and the same sums by blocks on disk."""

from __future__ import annotations

import numpy as np

from lmgen._adapting import marginal_kernels as kernels
from lmgen._adapting.normalizing import LEAST_UNCLAIMED
from lmgen._adapting.passes import filled, over_blocks, to_suffixes
from lmgen._base.arrays import Doubles, safe_ratio
from lmgen._base.mapped import pieces
from lmgen._ngrams.index import Block, NgramIndex
from lmgen._training.scratch import Scratch


class Steps:
    """Each method does what the kernel of its name does, but for the arguments that the index gives."""

    def __init__(self, index: NgramIndex) -> None:
        self._index, self._parents = index, index.parents()

    def emit(
        self, probabilities: Doubles, weights: Doubles, excesses: Doubles, visits: Doubles, counts: Doubles
    ) -> None:
        starts, flows = np.array(self._index.starts, np.int64), np.zeros(len(visits))
        counts[:] = 0
        kernels.emit(
            starts,
            self._parents,
            self._index.suffixes,
            probabilities,
            weights,
            excesses,
            visits,
            flows,
            counts,
        )

    def expose(
        self,
        probabilities: Doubles,
        stays: Doubles,
        exits: Doubles,
        unclaimed: Doubles,
        flows: Doubles,
        barred: Doubles,
    ) -> None:
        given = self._parents, self._index.suffixes, probabilities, stays, exits
        kernels.expose(*given, LEAST_UNCLAIMED, unclaimed, flows, barred)

    def reestimate(
        self,
        counts: Doubles,
        stays: Doubles,
        exits: Doubles,
        flows: Doubles,
        barred: Doubles,
        probabilities: Doubles,
        left_over: Doubles,
    ) -> float:
        inner = left_over[: self._index.starts[self._index.order - 1]]
        return kernels.reestimate(
            self._index.children, counts, stays, exits, flows, barred, probabilities, inner
        )


class _StepsOnDisk(Steps):
    def __init__(self, index: NgramIndex, scratch: Scratch) -> None:
        self._index, self._scratch = index, scratch
        # What each node and each history hands to its suffix.
        self._of_nodes, self._of_histories = filled(len(index), scratch), filled(index.history_count, scratch)

    def _hand_down(self, order: int, nodes: Doubles, histories: Doubles) -> None:
        to_suffixes(np.add, nodes, self._of_nodes, self._index, order, self._scratch)
        if order > 1:
            to_suffixes(np.add, histories, self._of_histories, self._index, order - 1, self._scratch)

    def emit(
        self, probabilities: Doubles, weights: Doubles, excesses: Doubles, visits: Doubles, counts: Doubles
    ) -> None:
        flows = filled(len(visits), self._scratch)
        for part in pieces(len(counts)):
            counts[part] = 0

        def draw(block: Block) -> None:
            run, nodes = block.histories, block.nodes
            flow = flows[run] + visits[run]
            self._of_histories[run] = flow * weights[run] - visits[run]
            flow, is_counted = flow[block.owners], nodes.start < len(counts)
            self._of_nodes[nodes] = flow * excesses[nodes] + (counts[nodes] if is_counted else 0)
            if is_counted:
                counts[nodes] += flow * probabilities[nodes]

        for order in range(self._index.order, 0, -1):
            over_blocks(draw, self._index, order, self._scratch)
            self._hand_down(order, counts, flows)

    def expose(
        self,
        probabilities: Doubles,
        stays: Doubles,
        exits: Doubles,
        unclaimed: Doubles,
        flows: Doubles,
        barred: Doubles,
    ) -> None:
        def draw(block: Block, lower: Doubles) -> None:
            run = block.histories
            unclaimed[run], flows[run], barred[run] = 1, stays[run], 0
            np.subtract.at(unclaimed[run], block.owners, lower)
            draws = safe_ratio(exits[run], unclaimed[run] * (unclaimed[run] > LEAST_UNCLAIMED))
            self._of_histories[run], self._of_nodes[block.nodes] = draws, draws[block.owners]

        for order in range(1, self._index.order + 1):
            over_blocks(draw, self._index, order, self._scratch, [probabilities])
            self._hand_down(order, barred, flows)

    def reestimate(
        self,
        counts: Doubles,
        stays: Doubles,
        exits: Doubles,
        flows: Doubles,
        barred: Doubles,
        probabilities: Doubles,
        left_over: Doubles,
    ) -> float:
        def update(block: Block) -> float:
            run, nodes, owners = block
            exposures = np.maximum(flows[run][owners] - barred[nodes], stays[run][owners])
            rates, totals = counts[nodes] / exposures, exits[run] / flows[run]
            np.add.at(totals, owners, rates)
            left_over[run], rates = exits[run] / flows[run] / totals, rates / totals[owners]
            change = (np.abs(rates - probabilities[nodes]) * exposures).sum()
            probabilities[nodes] = rates
            return float(change)

        index = self._index
        return float(sum(sum(over_blocks(update, index, it, self._scratch)) for it in range(1, index.order)))


def steps_for(index: NgramIndex, scratch: Scratch) -> Steps:
    """Return the steps that suit the room."""
    return _StepsOnDisk(index, scratch) if scratch.spills else Steps(index)
