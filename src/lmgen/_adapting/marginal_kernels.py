"""Steps of the two iterations in `_adapting.marginals`. The arrays are those of `NgramIndex`."""

from __future__ import annotations

import numpy as np

from lmgen._base.arrays import Doubles, Ints, Longs
from lmgen._base.kernels import kernel


@kernel
def emit(
    starts: Longs,
    parents: Ints,
    suffixes: Ints,
    probabilities: Doubles,
    weights: Doubles,
    excesses: Doubles,
    visits: Doubles,
    flows: Doubles,
    counts: Doubles,
) -> None:
    """Draw one more word: write how often each n-gram then ends the text, given how often each history did.

    The flow of a history is the weight with which its own probabilities apply: its visits, less those of
    the histories one word longer, plus what these hand down by backing off. Each n-gram gets its history's
    flow times its probability, and the excess over that of every longer n-gram that ends in it.
    `flows` and `counts` start at zero. `counts` may leave out the top order.
    """
    for order in range(len(starts) - 2, 0, -1):
        # Each loop runs over a whole order without a branch, so that its cache misses overlap.
        histories = np.uint64(starts[order - 1]), np.uint64(starts[order])
        nodes = np.uint64(starts[order]), np.uint64(starts[order + 1])
        for history in range(*histories):
            flows[history] += visits[history]
            if history:
                flows[np.uint32(suffixes[history])] += flows[history] * weights[history] - visits[history]
        if starts[order] >= len(counts):
            for node in range(*nodes):
                counts[np.uint32(suffixes[node])] += flows[np.uint32(parents[node])] * excesses[node]
            continue
        for node in range(*nodes):
            flow = flows[np.uint32(parents[node])]
            counts[np.uint32(suffixes[node])] += flow * excesses[node] + counts[node]
            counts[node] += flow * probabilities[node]


@kernel
def expose(
    parents: Ints,
    suffixes: Ints,
    probabilities: Doubles,
    stays: Doubles,
    exits: Doubles,
    least: float,
    unclaimed: Doubles,
    flows: Doubles,
    barred: Doubles,
) -> None:
    """Write the unclaimed mass and the flow of each history, and how many draws bar each n-gram.

    A history that backs off `exits` times draws `exits / unclaimed` times from its suffix, and rejects the
    words that it lists itself. One with no more than `least` unclaimed draws nothing.
    """
    for history in range(len(flows)):
        unclaimed[history], flows[history], barred[history] = 1, stays[history], 0
    for node in range(len(parents)):
        unclaimed[np.uint32(parents[node])] -= probabilities[np.uint32(suffixes[node])]
    for history in range(len(flows)):
        if unclaimed[history] > least:
            flows[np.uint32(suffixes[history])] += exits[history] / unclaimed[history]
    for node in range(len(parents)):
        parent = np.uint32(parents[node])
        if unclaimed[parent] > least:
            barred[np.uint32(suffixes[node])] += exits[parent] / unclaimed[parent]


@kernel
def reestimate(
    children: Ints,
    counts: Doubles,
    stays: Doubles,
    exits: Doubles,
    flows: Doubles,
    barred: Doubles,
    probabilities: Doubles,
    left_over: Doubles,
) -> float:
    """Make each probability proportional to its count over its exposure, for the histories of `left_over`.

    Return how far they moved, weighted by exposure. `barred` is overwritten.
    """
    change = 0.0
    for history in range(len(left_over)):
        total = exits[history] / flows[history]
        for node in range(children[history], children[history + 1]):
            barred[node] = max(flows[history] - barred[node], stays[history])
            total += counts[node] / barred[node]
        left_over[history] = exits[history] / flows[history] / total
        for node in range(children[history], children[history + 1]):
            probability = counts[node] / barred[node] / total
            change += abs(probability - probabilities[node]) * barred[node]
            probabilities[node] = probability
    return change
