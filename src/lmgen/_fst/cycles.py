"""Sums over the infinitely many paths of a cyclic automaton.

They are solved as linear systems, one strongly connected component at a time. Unlike OpenFst's shortest
distance, that ends on a cycle that diverges, and loses nothing on one that barely converges.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping
from itertools import chain, pairwise
from typing import TypeVar

import numpy as np

from lmgen._base.arrays import Array, Doubles, Longs, offsets_of, stable_order
from lmgen._base.optional import sparse
from lmgen.errors import FormatError

Key = TypeVar("Key", bound=Hashable)

LARGEST_DENSE = 1000
"""The most states in a component that can be solved directly, and in one that ε arcs alone connect."""

_SMALL = 50
_WORTH_SCIPY = 100_000  # with fewer arcs, importing it takes longer than the work
_MOST_STEPS = 100_000
_PRECISION = 1e-13
_MOST_VISITS = 1e12  # a cycle taken more often than this has probability one, but for rounding


class PathError(FormatError):
    """A lattice's paths have no usable total weight. The message lacks the lattice's name."""


def _diverges() -> PathError:
    return PathError("it has a cycle of probability 1 or more, so the sum over its paths diverges")


def reachable(roots: Iterable[Key], successors: Callable[[Key], Iterable[Key]]) -> list[Key]:
    """Return some nodes and all that they lead to, breadth first."""
    queue = list(dict.fromkeys(roots))
    seen = set(queue)
    for node in queue:
        queue += [other for other in dict.fromkeys(successors(node)) if other not in seen]
        seen.update(queue[len(seen) :])
    return queue


def strongly_connected(successors: Mapping[Key, Iterable[Key]]) -> list[list[Key]]:
    """Return the strongly connected sets of a graph, each after those that it leads to (Tarjan 1972).

    A successor that is not a key is ignored.
    """
    sets: list[list[Key]] = []
    stack: list[Key] = []
    lowest: dict[Key, int] = {}  # the lowest place on the stack that each node is known to reach
    for root in successors:
        if root in lowest:
            continue
        path = [(root, 0, iter(successors[root]))]
        lowest[root] = 0
        stack.append(root)
        while path:
            node, place, remaining = path[-1]
            for successor in remaining:
                if successor in lowest:
                    lowest[node] = min(lowest[node], lowest[successor])
                elif successor in successors:
                    path.append((successor, len(stack), iter(successors[successor])))
                    lowest[successor] = len(stack)
                    stack.append(successor)
                    break
            else:
                path.pop()
                if lowest[node] == place:
                    sets.append(stack[place:])
                    lowest.update(dict.fromkeys(sets[-1], len(successors)))
                    del stack[place:]
                else:
                    lowest[path[-1][0]] = min(lowest[path[-1][0]], lowest[node])
    return sets


def components(size: int, sources: Array, targets: Array) -> Longs:
    """Number the strongly connected components of some arcs, so that no arc leads to a higher one."""
    if len(sources) > _WORTH_SCIPY:
        matrix = sparse.csr_array((np.ones(len(sources)), (sources, targets)), (size, size))
        found: Longs = sparse.csgraph.connected_components(matrix, connection="strong")[1].astype(np.int64)
        if (found[sources] >= found[targets]).all():  # SciPy numbers them so, but does not promise it
            return found
    offsets = offsets_of(np.bincount(sources, minlength=size)).tolist()
    following = targets[stable_order(sources)].tolist()
    sets = strongly_connected({state: following[a:b] for state, (a, b) in enumerate(pairwise(offsets))})
    numbers = np.empty(size, np.int64)
    numbers[list(chain.from_iterable(sets))] = np.repeat(np.arange(len(sets)), list(map(len, sets)))
    return numbers


def groups(numbers: Array, count: int) -> list[Longs]:
    """Return the indices at which each number below `count` occurs."""
    return np.split(stable_order(numbers), np.cumsum(np.bincount(numbers, minlength=count))[:-1])


def distances(size: int, goal: int, sources: Array, targets: Array, costs: Doubles) -> Doubles:
    """Return, for each state, the cost of all its paths to `goal` together. Every state must have one."""
    numbers = components(size, sources, targets)
    count = int(numbers.max()) + 1
    result = np.full(size, np.inf)
    result[goal] = 0
    for states, arcs in zip(groups(numbers, count), groups(numbers[sources], count), strict=True):
        is_inside = numbers[targets[arcs]] == numbers[states[0]]
        leaving, inside = arcs[~is_inside], arcs[is_inside]
        exits = -result[states]
        rows = np.searchsorted(states, sources[leaving])
        np.logaddexp.at(exits, rows, -costs[leaving] - result[targets[leaving]])
        result[states] = -exits
        if len(inside):
            rows, columns = (np.searchsorted(states, side[inside]) for side in (sources, targets))
            result[states] = _within_component(rows, columns, costs[inside], -exits)
    return result


def _within_component(rows: Longs, columns: Longs, costs: Doubles, exits: Doubles) -> Doubles:
    """Solve x = P x + b, given as costs. Measuring from each state's best path keeps the numbers in range."""
    size, best = len(exits), exits.copy()
    for _ in range(size + 1):  # Bellman-Ford
        before = best.copy()
        np.minimum.at(best, rows, costs + best[columns])
        if np.array_equal(best, before):
            break
    else:
        raise _diverges()
    weights, constants = np.exp((best[rows] - best[columns]) - costs), np.exp(best - exits)
    # The series is quick wherever paths mix quickly. A long ring, say, needs the direct method.
    steps = _MOST_STEPS if size > LARGEST_DENSE else size if size > _SMALL else 0
    if (sums := _series(rows, columns, weights, constants, steps)) is None:
        if size > LARGEST_DENSE:
            raise PathError(f"the sum over its cycles has not converged after {steps:,} steps")
        sums = (closure(size, rows, columns, weights) * constants).sum(axis=1)
    return best - np.log(sums)


def close(paths: Doubles, plus: np.ufunc, times: np.ufunc, star: Callable[[float], float]) -> bool:
    """Turn a small matrix P into P + P² + ... by taking in one state at a time (Lehmann 1977).

    `star` sums all the powers of a weight, or gives infinity. Return False if it does.
    """
    zero = 0 if plus is np.add else -np.inf
    for state in range(len(paths)):
        if (loops := star(paths[state, state])) == np.inf:
            return False
        rows = np.flatnonzero(paths[:, state] != zero)
        paths[rows] = plus(paths[rows], times(paths[rows, state, None], times(paths[state], loops)))
    return True


def closure(size: int, rows: Array, columns: Array, weights: Doubles) -> Doubles:
    """Return I + P + P² + ... for a small matrix P of probabilities."""
    paths = np.zeros((size, size))
    np.add.at(paths, (rows, columns), weights)
    if not close(paths, np.add, np.multiply, lambda p: 1 / (1 - p) if 1 - p > 1 / _MOST_VISITS else np.inf):
        raise _diverges()
    return paths + np.eye(size)


def _series(rows: Longs, columns: Longs, weights: Doubles, constants: Doubles, steps: int) -> Doubles | None:
    """Return b + P b + P² b + ... for an irreducible P, or None if `steps` terms do not settle it.

    The series of (I + P) / 2 has twice that sum and no period. The least and the greatest ratio of one of its
    terms to the last bound all later ratios (Collatz 1942), and so bound what is left of it.
    """
    term, total = constants / 2, np.zeros(len(constants))
    shape = len(term), len(term)
    matrix = sparse.csr_array((weights, (rows, columns)), shape) if len(rows) > _WORTH_SCIPY else None
    for _ in range(steps):
        total += term
        moved = np.bincount(rows, weights * term[columns], len(term)) if matrix is None else matrix @ term
        last, term = term, (term + moved) / 2
        if not total.max() < 1e300:
            raise _diverges()
        if last.min() > 0:
            least, greatest = (term / last).min(), (term / last).max()
            if least > 1 - 1 / _MOST_VISITS:
                raise _diverges()
            # Once the ratios agree but for rounding, further terms add nothing.
            if greatest < 1 and (
                greatest - least < _PRECISION / 10
                or (term * (1 / (1 - greatest) - 1 / (1 - least)) <= _PRECISION * total).all()
            ):
                return total + term / (1 - float(least + greatest) / 2)
    return None
