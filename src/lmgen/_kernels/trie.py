"""Look-ups in the n-gram index. The arrays are those of `NgramIndex` and `BackoffModel`; -1 is no node."""

from __future__ import annotations

import numpy as np

from lmgen._arrays import Bytes, Doubles, Ints, Longs, Singles
from lmgen._kernels import helper, kernel

LANES = 256


@helper
def _descend(children: Ints, words: Ints, nodes: Ints, wanted: Ints, count: int, work: Longs) -> None:
    """Replace each of the first `count` nodes by its child with the wanted word.

    The binary searches take their steps in turn and without branches, so their cache misses overlap.
    `work` has room for three numbers a lane.
    """
    active = 0
    for lane in range(count):
        node = nodes[lane]
        first, size = 0, 0
        if 0 <= node < len(children) - 1:
            first = children[node]
            size = children[node + 1] - first
        nodes[lane] = first if size > 0 else -1
        work[3 * active], work[3 * active + 1], work[3 * active + 2] = lane, first, size
        active += size > 1
    while active:
        searching, active = active, 0
        for search in range(searching):
            lane, first, size = work[3 * search], work[3 * search + 1], work[3 * search + 2]
            half = size >> 1
            first += half * (words[np.uint64(first + half)] <= wanted[np.uint64(lane)])
            nodes[np.uint64(lane)] = first
            place = np.uint64(3 * active)
            work[place], work[place + np.uint64(1)], work[place + np.uint64(2)] = lane, first, size - half
            active += size - half > 1
    for lane in range(count):
        node = nodes[lane]
        nodes[lane] = node if words[max(node, 0)] == wanted[lane] else -1


@kernel
def descend(children: Ints, words: Ints, nodes: Ints, wanted: Ints, work: Longs) -> None:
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
) -> None:
    """Write each token's score given the tokens before it, and the order of the n-gram that matched.

    No n-gram runs from one sentence into the next, so `tokens` may hold many. Each pass tries to lengthen
    the n-grams that the pass before matched; where it cannot, the history's backoff weight is due.
    """
    size = len(tokens)
    places, nodes = np.empty(size, np.int32), np.empty(size, np.int32)
    histories, wanted = np.empty(LANES, np.int32), np.empty(LANES, np.int32)
    found, work = np.empty(LANES, np.int32), np.empty(3 * LANES + 3, np.int64)
    for place in range(size):
        places[place], nodes[place] = place + 1, tokens[place] + 1
        result[place], orders[place] = scores[tokens[place] + 1], 1
    matched = size - 1
    order = 1
    while matched > 0 and nodes[0] < len(backoffs):
        order += 1
        pending, matched = matched, 0
        for start in range(0, pending, LANES):
            count = min(LANES, pending - start)
            for lane in range(count):
                found[lane] = histories[lane] = nodes[start + lane]
                wanted[lane] = tokens[places[start + lane]]
            _descend(children, words, found, wanted, count, work)
            for lane in range(count):
                place, node = places[start + lane], found[lane]
                if node < 0:
                    result[place] += backoffs[histories[lane]]
                else:
                    result[place], orders[place] = scores[node], order
                    places[matched], nodes[matched] = place + 1, node
                    matched += place + 1 < size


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
