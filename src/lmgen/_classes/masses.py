"""How probability flows through an automaton. Its *choices* are its arcs, and then stopping at each state."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from lmgen._base.arrays import Array, Doubles
from lmgen._fst.cycles import components
from lmgen._fst.graph import Graph
from lmgen.lattices._chains import Chain, arcs_of, chain_of


def is_cyclic(graph: Graph) -> bool:
    """Say whether any state can be reached from itself."""
    sources = graph.sources()
    if (graph.targets > sources).all():
        return False
    numbers = components(graph.state_count, sources, graph.targets)
    return bool((numbers[sources] == numbers[graph.targets]).any())


def owners(graph: Graph) -> Array:
    """Return the state that makes each choice."""
    return np.append(graph.sources(), np.arange(graph.state_count))


def stochastic(graph: Graph, masses: Array) -> Graph:
    """Return it with each choice as likely as its share of its state's masses."""
    states = owners(graph)
    costs = np.full(len(masses), np.inf)
    totals = np.bincount(states, masses)[states[masses > 0]]
    costs[masses > 0] = np.log(totals) - np.log(masses[masses > 0])
    return replace(graph, costs=costs[: graph.arc_count], finals=costs[graph.arc_count :])


def pushed(graph: Graph) -> Graph:
    """Divide each path's weight by that of all paths (Mohri 1997). Raise `PathError` if that diverges."""
    chain = _chain(graph)
    return stochastic(graph, np.bincount(chain.labels - 1, chain.shares, graph.arc_count + graph.state_count))


def total_cost(graph: Graph) -> float:
    """Return the cost of all paths together."""
    return float(_chain(graph).cost)


def flows(graph: Graph) -> Doubles:
    """Return, for each choice, the total weight of the paths that make it, once for each time they do."""
    chain = _chain(graph)
    masses = np.repeat(chain.visits, chain.degrees) * chain.shares * np.exp(-chain.cost)
    return np.bincount(chain.labels - 1, masses, graph.arc_count + graph.state_count).astype(np.float64)


def _chain(graph: Graph) -> Chain:
    """Run forward-backward on a graph that has a path, with each choice labelled by its number plus one."""
    choices = np.append(np.arange(graph.arc_count), graph.arc_count + np.flatnonzero(graph.finals < np.inf))
    chain = chain_of(arcs_of(graph)._replace(labels=(choices + 1).astype(np.int32)))
    assert chain is not None
    return chain
