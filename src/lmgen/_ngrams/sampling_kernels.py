"""Drawing sentences from a backoff model."""

from __future__ import annotations

import numpy as np

from lmgen._base.arrays import Doubles, Ints, Keys
from lmgen._base.kernels import helper, kernel

_PATIENCE = 1 << 20


@helper
def _uniform(state: Keys) -> float:
    """Return the next number in [0, 1) of a SplitMix64 generator."""
    state[0] += np.uint64(0x9E3779B97F4A7C15)
    bits = state[0]
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) / 2.0**53


@helper
def _first_above(values: Doubles | Ints, low: int, high: int, value: float) -> int:
    while low < high:
        middle = (low + high) >> 1
        if values[middle] <= value:
            low = middle + 1
        else:
            high = middle
    return low


@kernel
def cumulate(children: Ints, probabilities: Doubles) -> None:
    """Replace each n-gram's probability by the running sum within its history."""
    for history in range(len(children) - 1):
        for node in range(children[history] + 1, children[history + 1]):
            probabilities[node] += probabilities[node - 1]


@kernel
def draw(
    children: Ints,
    words: Ints,
    suffixes: Ints,
    cumulative: Doubles,
    masses: Doubles,
    start: int,
    end_word: int,
    most: int,
    seeds: Keys,
    tokens: Ints,
    lengths: Ints,
    chain: Ints,
) -> int:
    """Draw a sentence for each seed, while `tokens` has room for `most` words more. Return how many.

    A history picks one of its own n-grams or backs off, in proportion to their masses. A word that comes up
    from below is drawn again if the history lists it, which leaves exactly the backed-off distribution.
    A sentence also ends at a history from which no word can follow.
    """
    used = 0
    for sentence in range(len(seeds)):
        if used + most > len(tokens):
            return sentence
        generator = seeds[sentence : sentence + 1]
        chain[0] = start
        length = depth = tries = 0
        while length < most and masses[chain[0]] > 0 and tries < _PATIENCE:
            tries += 1
            history = chain[depth]
            point = _uniform(generator) * masses[history]
            node = _first_above(cumulative, children[history], children[history + 1], point)
            if node == children[history + 1]:
                if history > 0:
                    depth += 1
                    chain[depth] = suffixes[history]
                continue
            while depth > 0:
                low, high = children[chain[depth - 1]], children[chain[depth - 1] + 1]
                after = _first_above(words, low, high, words[node])
                if after > low and words[after - 1] == words[node]:
                    break
                depth -= 1
            if depth > 0:
                continue
            if words[node] == end_word:
                break
            tokens[used + length] = words[node]
            length += 1
            tries = 0
            chain[0] = node if node < len(masses) else suffixes[node]
        lengths[sentence] = length
        used += length
    return len(seeds)
