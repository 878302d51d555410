"""Failure arcs spelled out in ε arcs, so that an automaton's paths can be summed like any other's.

Listing every word at every state would square the size. So each state gets a binary tree over the labels,
whose leaves hold its own arcs. Where it has no label in a range, it links to that range in the tree of the
first state down its failure arcs that has. Each word keeps just the paths that failing would give it.
"""

from __future__ import annotations

import numpy as np

from lmgen._base.arrays import Array, Doubles, Longs
from lmgen._fst.graph import EPSILON, Graph
from lmgen.errors import ArgumentError


def without_failures(graph: Graph, phi: int) -> Graph:
    """Return the equivalent, in any semiring, of an automaton whose arcs that read `phi` are failure arcs."""
    if not (is_failure := graph.ilabels == phi).any():
        return graph
    size, failing = graph.state_count, graph.sources()[is_failure]
    if len(np.unique(failing)) < len(failing):
        raise ArgumentError("a state has two failure arcs; it may have only one")
    fallbacks, fallback_costs = np.full(size, -1), np.zeros(size)
    fallbacks[failing], fallback_costs[failing] = graph.targets[is_failure], graph.costs[is_failure]

    def inherited(keys: Longs, states: Array, ranges: Array) -> tuple[Longs, Longs, Doubles]:
        """Find each range among `keys`, failing as need be. Return which were found, where, and the cost."""
        places, costs = np.full(len(states), -1), np.zeros(len(states))
        states, going = states.copy(), np.arange(len(states))
        for _ in range(len(failing) + 1):
            wanted = states[going] << 32 | ranges[going]
            at = np.searchsorted(keys, wanted)
            is_found = np.append(keys, -1)[at] == wanted
            places[going[is_found]], going = at[is_found], going[~is_found]
            costs[going] += fallback_costs[states[going]]
            states[going] = fallbacks[states[going]]
            if not len(going := going[states[going] >= 0]):
                return np.flatnonzero(places >= 0), places[places >= 0], costs[places >= 0]
        raise ArgumentError(
            "the failure arcs go round in a cycle, which reads any symbol; compose the automaton with text "
            "or a lattice first, by lmgen.failure.FailureFst"
        )

    states, zeros = np.arange(size), np.zeros(size, np.int64)
    ending, finals = np.flatnonzero(graph.finals < np.inf), np.full(size, np.inf)
    found, places, costs = inherited(ending << 32, states, zeros)
    finals[found] = graph.finals[ending[places]] + costs

    sources, ilabels, olabels, costs, targets = graph.with_arcs(~is_failure).arcs()
    reads = ilabels != EPSILON
    ranks = np.unique(ilabels[reads], return_inverse=True)[1]
    keys, leaves = np.unique(sources[reads].astype(np.int64) << 32 | ranks, return_inverse=True)
    sources[reads] = size + leaves
    parts, first = [(sources, ilabels, olabels, costs, targets)], size  # the first state of a level

    def link(owners: Array, states: Array, ranges: Array) -> None:
        found, places, costs = inherited(keys, states, ranges)
        epsilons = np.full(len(found), EPSILON, np.int32)
        parts.append((owners[found], epsilons, epsilons, costs, first + places))

    for _ in range(int(ranks.max(initial=0)).bit_length()):
        above = np.unique(keys >> 32 << 32 | (keys & 0xFFFFFFFF) >> 1)
        for half in 0, 1:
            link(first + len(keys) + np.arange(len(above)), above >> 32, 2 * (above & 0xFFFFFFFF) + half)
        keys, first = above, first + len(keys)
    link(states, states, zeros)
    finals = np.append(finals, np.full(first + len(keys) - size, np.inf))
    return Graph.of_arcs(graph.start, finals, *map(np.concatenate, zip(*parts, strict=True))).trimmed()
