"""Look-ups in the n-gram index. The arrays are those of `NgramIndex` and `BackoffModel`; -1 is no node."""

from __future__ import annotations

import numpy as np

from lmgen._base.arrays import Bytes, Doubles, Ints, Longs, Singles
from lmgen._base.kernels import helper, kernel

LANES = 256


@helper
def _descend(children: Ints, words: Ints, nodes: Ints, wanted: Ints, count: int, work: Ints) -> None:
    """Replace each of the first `count` nodes by its child with the wanted word.

    The binary searches take their steps in turn and without branches. The loads that miss the cache stand in
    loops of their own, where nothing waits for them, so the misses overlap. `work` has three numbers a lane.
    """
    sizes, active, probes = work[:LANES], work[LANES : 2 * LANES], work[2 * LANES :]
    last = len(children) - 1
    for lane in range(count):
        node = nodes[lane] if nodes[lane] >= 0 else last
        first = children[np.uint64(min(node, last))]
        nodes[lane], sizes[lane] = first, children[np.uint64(min(node + 1, last))] - first
    searching = np.uint64(0)
    for lane in range(count):
        active[searching] = lane
        searching += np.uint64(sizes[lane] > 1)
    while searching:
        for search in range(searching):
            own = np.uint32(active[search])
            probes[search] = words[np.uint32(nodes[own] + (sizes[own] >> 1))]
        remaining = np.uint64(0)
        for search in range(searching):
            own = np.uint32(active[search])
            half = sizes[own] >> 1
            nodes[own] += half & ~((wanted[own] - probes[search]) >> 63)
            sizes[own] -= half
            active[remaining] = own
            remaining += np.uint64(sizes[own] > 1)
        searching = remaining
    for lane in range(count):
        node = nodes[lane] * sizes[lane]  # the root, where there was no child
        nodes[lane] = node | -((words[np.uint32(node)] != wanted[lane]) | (node == 0))


@kernel
def descend(children: Ints, words: Ints, nodes: Ints, wanted: Ints, work: Ints) -> None:
    """Replace each node by its child with the wanted word."""
    for start in range(0, len(nodes), LANES):
        _descend(children, words, nodes[start:], wanted[start:], min(LANES, len(nodes) - start), work)


@kernel
def score_tokens(
    children: Ints,
    words: Ints,
    scores: Singles,
    backoffs: Singles,
    tokens: Ints,
    result: Doubles,
    orders: Bytes,
    work: Ints,
) -> None:
    """Write each token's score given the tokens before it, and the order of the n-gram that matched.

    No n-gram runs from one sentence into the next, so `tokens` may hold many. Each pass tries to lengthen
    the n-grams that the pass before matched; where it cannot, the history's backoff weight is due. `work` has
    three numbers a token and five a lane.
    """
    size = len(tokens)
    found, wanted = work[3 * LANES : 4 * LANES], work[4 * LANES : 5 * LANES]
    places, nodes, longest = work[5 * LANES :], work[5 * LANES + size :], work[5 * LANES + 2 * size :]
    for place in range(size):
        places[place] = place + 1
        nodes[place] = longest[place] = tokens[place] + 1
        result[place], orders[place] = 0, 1
    matched = size - 1
    order = 1
    while matched > 0 and nodes[0] < len(backoffs):
        order += 1
        pending, matched = matched, 0
        for start in range(0, pending, LANES):
            count = min(LANES, pending - start)
            for lane in range(count):
                found[lane], wanted[lane] = nodes[start + lane], tokens[places[start + lane]]
            _descend(children, words, found, wanted, count, work)
            for lane in range(count):
                result[places[start + lane]] += backoffs[nodes[start + lane] * (found[lane] < 0)]
            for lane in range(count):
                place, node = places[start + lane], found[lane]
                if node >= 0:
                    longest[place], orders[place] = node, order
                    places[matched], nodes[matched] = place + 1, node
                    matched += place + 1 < size
    for place in range(size):
        result[place] += scores[longest[place]]


@kernel
def advance(
    children: Ints,
    words: Ints,
    suffixes: Ints,
    scores: Singles,
    backoffs: Singles,
    state: int,
    word: int,
) -> tuple[float, int]:
    """Return the score of `word` after the history `state`, and the shortest history that can follow."""
    score = 0.0
    node = word + 1
    while state > 0:
        low, high = children[state], children[state + 1]
        while low < high:
            middle = (low + high) >> 1
            if words[middle] < word:
                low = middle + 1
            else:
                high = middle
        if low < children[state + 1] and words[low] == word:
            node = low
            break
        score += backoffs[state]
        state = suffixes[state]
    score += scores[node]
    while node > 0 and (
        node >= len(backoffs) or (children[node] == children[node + 1] and backoffs[node] == 0)
    ):
        node = suffixes[node]
    return score, node


@kernel
def advance_all(
    children: Ints,
    words: Ints,
    suffixes: Ints,
    scores: Singles,
    backoffs: Singles,
    states: Longs,
    tokens: Ints,
    result: Doubles,
) -> None:
    """Advance each of `states` by its token, and write the score."""
    for i in range(len(states)):
        result[i], states[i] = advance(children, words, suffixes, scores, backoffs, states[i], int(tokens[i]))
