"""Shrinking a graph by a few linear passes, where a full minimization would cost more than it saves."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from lmgen._base.arrays import frozen
from lmgen._fst.graph import Graph
from lmgen._lexicon.lookahead_kernels import find_twins


def reduced(graph: Graph) -> Graph:
    """Return a graph trimmed, and with one state for each set of twins: states with the very same arcs.

    A third of a trigram's states are twins, such as the histories that were seen once, before the same word.
    Merging them makes a few more twins, too few to pay for a second pass.
    """
    labels = frozen(graph.ilabels, np.int32), frozen(graph.olabels, np.int32)
    costs, finals = (frozen(column, graph.costs.dtype.type) for column in (graph.costs, graph.finals))
    arcs = *labels, costs, frozen(graph.targets, np.int32)
    twins = np.empty(graph.state_count, np.int32)
    slots = np.zeros((2 << graph.state_count.bit_length(), 2), np.int32)
    find_twins(frozen(graph.offsets, np.int64), arcs, finals, slots, twins)
    start = int(twins[graph.start]) if graph.start >= 0 else -1
    return replace(graph, start=start, targets=twins[graph.targets]).trimmed()
