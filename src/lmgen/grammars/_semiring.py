"""Sums of path costs in the tropical and log semirings. A sum that does not converge is −∞."""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Generic, NamedTuple

import numpy as np

from lmgen._base.arrays import Array, Doubles
from lmgen._fst.cycles import close, strongly_connected
from lmgen._fst.openfst import SUMS
from lmgen.errors import LimitError
from lmgen.grammars import _limits
from lmgen.grammars._traversal import Key

_ROUNDING = 1e-12


def _log_plus(one: float, other: float) -> float:
    low, high = (one, other) if one < other else (other, one)
    return low if high == math.inf or low == -math.inf else low - math.log1p(math.exp(low - high))


def _log_star(cost: float) -> float:
    return math.log(-math.expm1(-cost)) if cost > _ROUNDING else -math.inf


def _tropical_star(cost: float) -> float:
    return 0.0 if cost > -_ROUNDING else -math.inf


class Semiring(NamedTuple):
    """`plus` sums two costs, `star` all the powers of one, and `merge` sums arrays of negated costs."""

    plus: Callable[[float, float], float]
    star: Callable[[float], float]
    merge: np.ufunc


SEMIRINGS = {
    "tropical": Semiring(min, _tropical_star, SUMS["tropical"]),
    "log": Semiring(_log_plus, _log_star, SUMS["log"]),
}


class Closure(Generic[Key]):
    """The sums over all paths of a weighted graph, cycles included. `arcs[node]` lists costs and targets."""

    def __init__(self, arcs: Mapping[Key, Sequence[tuple[float, Key]]], semiring: Semiring) -> None:
        self._arcs, self._semiring = arcs, semiring
        successors = {node: [target for _, target in own] for node, own in arcs.items()}
        self._sets = strongly_connected(successors)[::-1]
        self._ranks = {node: rank for rank, nodes in enumerate(self._sets) for node in nodes}
        self._cycles = {
            rank: self._all_pairs(nodes)
            for rank, nodes in enumerate(self._sets)
            if len(nodes) > 1 or nodes[0] in successors[nodes[0]]
        }

    def spread(self, costs: dict[Key, float]) -> None:
        """Extend the paths that end at some nodes, at these costs, along every path of the graph."""
        ranks, plus = self._ranks, self._semiring.plus
        queued = {ranks[node] for node in costs if node in ranks}
        heap = sorted(queued)
        while heap:
            rank = heapq.heappop(heap)
            nodes = self._sets[rank]
            if rank in self._cycles:
                costs.update(zip(nodes, self._around(rank, costs), strict=True))
            for node in nodes:
                for cost, target in self._arcs[node]:
                    if (later := ranks.get(target)) == rank:
                        continue
                    costs[target] = plus(costs.get(target, math.inf), costs[node] + cost)
                    if later is not None and later not in queued:
                        queued.add(later)
                        heapq.heappush(heap, later)

    def _around(self, rank: int, costs: dict[Key, float]) -> list[float]:
        """Return the cost of each node of a strongly connected set, given the costs of entering it."""
        nodes, matrix = self._sets[rank], self._cycles[rank]
        rows = [row for row, node in enumerate(nodes) if node in costs]
        entries = np.array([costs[nodes[row]] for row in rows])
        if matrix is None or entries.min() == -math.inf:
            return [-math.inf] * len(nodes)
        sums: list[float] = (-self._semiring.merge.reduce(matrix[rows] - entries[:, None])).tolist()
        return sums

    def _all_pairs(self, nodes: list[Key]) -> Doubles | None:
        """Return the negated sum between each two nodes of a set, or None if they diverge."""
        if len(nodes) > _limits.MAX_CYCLE:
            raise LimitError(
                f"a cycle that reads no word joins {len(nodes):,} states, past the limit of "
                f"{_limits.MAX_CYCLE:,}; remove some empty or unit rules, or ε arcs"
            )
        _, star, merge = self._semiring
        places = {node: place for place, node in enumerate(nodes)}
        matrix: Array = np.full((len(nodes), len(nodes)), -np.inf)
        for row, node in enumerate(nodes):
            for cost, target in self._arcs[node]:
                if target in places:
                    matrix[row, places[target]] = merge(matrix[row, places[target]], -cost)
        if (matrix == np.inf).any() or not close(matrix, merge, np.add, lambda loop: -star(-loop)):
            return None
        np.fill_diagonal(matrix, merge(matrix.diagonal(), 0.0))
        return matrix
