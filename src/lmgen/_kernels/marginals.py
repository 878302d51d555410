"""One step of a backoff model seen as a Markov chain. The arrays are those of `NgramIndex`."""

from __future__ import annotations

import numpy as np

from lmgen._arrays import Doubles, Ints, Longs
from lmgen._kernels import kernel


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
