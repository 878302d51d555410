"""One step of a backoff model seen as a Markov chain. The arrays are those of `NgramIndex`."""

from __future__ import annotations

from lmgen._arrays import Doubles, Ints
from lmgen._kernels import kernel


@kernel
def emit(
    children: Ints,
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
    `flows` and `counts` start at zero. N-grams past the end of `counts` are not written.
    """
    for history in range(len(visits) - 1, -1, -1):
        flow = flows[history] + visits[history]
        flows[suffixes[history]] += flow * weights[history] - visits[history]
        for node in range(children[history], children[history + 1]):
            excess = flow * excesses[node]
            if node < len(counts):
                excess += counts[node]
                counts[node] += flow * probabilities[node]
            counts[suffixes[node]] += excess
