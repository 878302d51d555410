"""A lattice as a Markov chain: its weights pushed, so that the arcs of each state sum to one."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from lmgen._base.arrays import Array, Doubles, Ints, stable_order
from lmgen._fst import cycles
from lmgen._fst.cycles import PathError
from lmgen._fst.graph import EPSILON, Graph
from lmgen.lattices import _count_kernels as kernels

Result = TypeVar("Result")


class Arcs(NamedTuple):
    """An acceptor's arcs in any order. `end` is its last state and its only final one; no arc leaves it."""

    start: int
    end: int
    sources: Ints
    targets: Ints
    labels: Ints
    costs: Doubles

    def where(self, chosen: Array) -> Arcs:
        """Return it with only the chosen arcs."""
        columns = self.sources[chosen], self.targets[chosen], self.labels[chosen], self.costs[chosen]
        return Arcs(self.start, self.end, *columns)

    def graph(self) -> Graph:
        """Return the acceptor as a graph."""
        start, end, sources, targets, labels, costs = self
        finals = np.append(np.full(end, np.inf), 0)
        return Graph.of_arcs(start, finals, sources, labels, labels, costs, targets)


class Chain(NamedTuple):
    """The states of a lattice that lie on a complete path. The final one is last, and ε arcs lead forward.

    If it has no cycle, every arc leads forward.
    """

    cost: float  # of all paths together
    degrees: Ints  # how many arcs leave each state; they come state by state
    labels: Ints
    targets: Ints
    shares: Doubles  # the probability of each arc, given its source
    visits: Doubles  # how often a path is expected to pass each state
    start: int = 0
    is_cyclic: bool = False

    def arcs(self) -> Arcs:
        """Return its arcs, with costs that sum to one over all paths."""
        sources = np.repeat(np.arange(len(self.degrees), dtype=np.int32), self.degrees)
        end = len(self.degrees) - 1
        return Arcs(self.start, end, sources, self.targets, self.labels, -np.log(self.shares))


def arcs_of(graph: Graph) -> Arcs:
    """Return a graph's output side, with each final weight as an ε arc to a new state."""
    end, finals = graph.state_count + 1, np.flatnonzero(graph.finals < np.inf)
    return Arcs(
        graph.start if graph.start >= 0 else graph.state_count,
        end,
        np.concatenate([graph.sources(), finals], dtype=np.int32),
        np.concatenate([graph.targets, np.full(len(finals), end)], dtype=np.int32),
        np.concatenate([graph.olabels, np.full(len(finals), EPSILON)], dtype=np.int32),
        np.concatenate([graph.costs, graph.finals[finals]], dtype=np.float64),
    )


def chain_of(arcs: Arcs) -> Chain | None:
    """Return the chain of a lattice, or None if it has no complete path. Raise if its paths diverge."""
    return _acyclic_chain(arcs, _cyclic_chain)


def cost_of(arcs: Arcs) -> float:
    """Return the cost of all of a lattice's paths together, for which one pass over its cycles is enough."""
    found = _acyclic_chain(arcs, _cyclic_cost)
    return found.cost if isinstance(found, Chain) else np.inf if found is None else found


def _acyclic_chain(arcs: Arcs, otherwise: Callable[[Arcs], Result]) -> Chain | Result | None:
    """Return a lattice's chain, or if a complete path has a cycle, `otherwise` of the trimmed lattice."""
    if not arcs.costs.min(initial=0) > -np.inf:
        raise PathError("it has an arc of infinite probability")
    size = arcs.end + 1
    offsets, order = np.zeros(size + 1, np.int64), np.empty(size, np.int32)
    by_source = np.empty(len(arcs.sources), np.int32)
    reached = kernels.sort_states(arcs.start, arcs.sources, arcs.targets, offsets, by_source, order)
    if reached == kernels.CYCLIC:
        possible = arcs.where(arcs.costs < np.inf)
        is_useful = possible.graph().useful()
        useful = possible.where(is_useful[possible.sources] & is_useful[possible.targets])
        if len(useful.costs) < len(arcs.costs):
            return _acyclic_chain(useful, otherwise)  # the cycles may have gone with the dead ends
        return otherwise(_renumbered(arcs, np.flatnonzero(is_useful)))
    degrees, visits = np.zeros(reached, np.int32), np.zeros(reached)
    kept, targets, shares = np.empty_like(by_source), np.empty_like(by_source), np.empty(len(by_source))
    given = order[:reached], offsets, by_source, arcs.targets, arcs.costs
    cost, states, count = kernels.forward_backward(*given, (degrees, visits, kept, targets, shares))
    columns = degrees[:states], arcs.labels[kept[:count]], targets[:count], shares[:count], visits[:states]
    return Chain(cost, *columns) if cost < np.inf else None


def forward_order(start: int, size: int, sources: Ints, targets: Ints) -> Array:
    """List the start, the states that it reaches and perhaps more, so that arcs lead forward if they can."""
    if (sources < targets).all():
        return np.arange(start, size)
    offsets, order = np.zeros(size + 1, np.int64), np.empty(size, np.int32)
    reached = kernels.sort_states(start, sources, targets, offsets, np.empty(len(sources), np.int32), order)
    if reached == kernels.CYCLIC:
        return np.append(start, np.delete(np.arange(size), start))
    return order[:reached]


def pruned(chain: Chain, threshold: float) -> Chain:
    """Drop the arcs whose posterior is below `threshold`, which is halved until some path is left."""
    arcs = chain.arcs()
    posteriors = chain.visits[arcs.sources] * chain.shares
    while (result := chain_of(arcs.where(posteriors >= threshold))) is None:
        threshold /= 2
    return result._replace(cost=chain.cost + result.cost)


def _cyclic_cost(arcs: Arcs) -> float:
    return float(cycles.distances(arcs.end + 1, arcs.end, arcs.sources, arcs.targets, arcs.costs)[arcs.start])


def _cyclic_chain(arcs: Arcs) -> Chain:
    backward = cycles.distances(arcs.end + 1, arcs.end, arcs.sources, arcs.targets, arcs.costs)
    cost = float(backward[arcs.start])
    arcs = arcs._replace(costs=arcs.costs + (backward[arcs.targets] - backward[arcs.sources]))
    arcs = _without_epsilon_cycles(arcs)
    forward = cycles.distances(arcs.end + 1, arcs.start, arcs.targets, arcs.sources, arcs.costs)
    arcs = arcs.where(np.exp(-arcs.costs) > 0)
    arcs = arcs.where(stable_order(arcs.sources))
    degrees = np.bincount(arcs.sources, minlength=arcs.end + 1).astype(np.int32)
    shares, visits = np.exp(-arcs.costs), np.exp(-forward)
    if not abs(visits[-1] - 1) < 1e-3:  # every path ends there
        raise PathError("its costs are too large for its cycles to be summed accurately")
    return Chain(cost, degrees, arcs.labels, arcs.targets, shares, visits, arcs.start, is_cyclic=True)


def _renumbered(arcs: Arcs, states: Array) -> Arcs:
    """Number the states in the order given, which ends with the final one."""
    numbers = np.empty(int(states.max()) + 1, np.int32)
    numbers[states] = np.arange(len(states))
    sources, targets = numbers[arcs.sources], numbers[arcs.targets]
    return Arcs(int(numbers[arcs.start]), len(states) - 1, sources, targets, arcs.labels, arcs.costs)


def _without_epsilon_cycles(arcs: Arcs) -> Arcs:
    """Return an equivalent acceptor, given one with pushed weights, in which ε arcs lead forward.

    Each state on an ε cycle hands its other arcs to a twin. One ε arc from each state of the component to
    each twin then stands for all the ε paths between the two.
    """
    size, is_epsilon = arcs.end + 1, arcs.labels == EPSILON
    numbers = cycles.components(size, arcs.sources[is_epsilon], arcs.targets[is_epsilon])
    is_inside = is_epsilon & (numbers[arcs.sources] == numbers[arcs.targets])
    inside, rest = arcs.where(is_inside), arcs.where(~is_inside)
    looping = np.unique(inside.sources)
    twins = np.arange(size, dtype=np.int32)
    twins[looping] = size + np.arange(len(looping))
    parts: list[tuple[Array, ...]] = [(twins[rest.sources], rest.targets, rest.labels, rest.costs)]
    distinct, owners = np.unique(numbers[inside.sources], return_inverse=True)
    for part in map(inside.where, cycles.groups(owners, len(distinct)) if len(distinct) else []):
        states = np.unique(part.sources)
        if len(states) > cycles.LARGEST_DENSE:
            raise PathError(f"its ε cycles join more states than the limit of {cycles.LARGEST_DENSE:,}")
        rows, columns = np.searchsorted(states, part.sources), np.searchsorted(states, part.targets)
        paths = cycles.closure(len(states), rows, columns, np.exp(-part.costs))
        costs = -np.log(np.maximum(paths.ravel(), np.finfo(np.float64).tiny))
        sources, targets = np.repeat(states, len(states)), np.tile(twins[states], len(states))
        parts.append((sources, targets, np.full(len(costs), EPSILON, np.int32), costs))
    ranks = np.concatenate([-2 * numbers, 1 - 2 * numbers[looping]])
    ranks[arcs.end] = 2
    result = Arcs(arcs.start, arcs.end, *map(np.concatenate, zip(*parts, strict=True)))
    return _renumbered(result, np.argsort(ranks, kind="stable"))
