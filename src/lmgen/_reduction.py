"""Shrinking a graph by a few linear passes, where a full minimization would cost more than it saves."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from lmgen._arrays import Bools, frozen
from lmgen._graph import Graph
from lmgen._kernels.lookahead import merge_twins

_ROUNDS = 4
_WORTHWHILE = 0.02
"""Another round of merging follows one that removed this share of the states."""


def useful_states(graph: Graph) -> Bools:
    """Mark the states that lie on a complete path."""
    # Every state of a backoff model is a few arcs from a final one, which shows without reversing the graph.
    ends = graph.finals < np.inf
    has_arcs = np.flatnonzero(np.diff(graph.offsets))
    for _ in range(_ROUNDS):
        if len(has_arcs) and not ends.all():
            ends[has_arcs] |= np.logical_or.reduceat(ends[graph.targets], graph.offsets[has_arcs])
    return graph.accessible() & (ends if ends.all() else graph.coaccessible())


def reduced(graph: Graph) -> Graph:
    """Return a graph trimmed, and with one state for each set of twins: states with the very same arcs.

    A third of a trigram's states are twins, such as the histories that were seen once, before the same word.
    """
    states = np.arange(graph.state_count, dtype=np.int32)
    labels = frozen(graph.ilabels, np.int32), frozen(graph.olabels, np.int32)
    costs, finals = (frozen(column, graph.costs.dtype.type) for column in (graph.costs, graph.finals))
    arcs = *labels, costs, frozen(graph.targets, np.int32)
    delegates, count = states, len(states)
    while count:
        merged, slots = states.copy(), np.zeros((2 << count.bit_length(), 2), np.int32)
        merge_twins(frozen(graph.offsets, np.int64), arcs, finals, delegates, merged, slots)
        delegates = merged[delegates]
        before, count = count, int(np.count_nonzero(delegates == states))
        if before - count < _WORTHWHILE * before:
            break
    start = int(delegates[graph.start]) if graph.start >= 0 else -1
    graph = replace(graph, start=start, targets=delegates[graph.targets])
    return graph.with_states(useful_states(graph))
