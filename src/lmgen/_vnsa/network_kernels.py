"""The forward and Viterbi passes of a variable n-gram stochastic automaton."""

from __future__ import annotations

import math

from lmgen._base.arrays import Bools, Bytes, Doubles, Ints
from lmgen._base.kernels import helper, kernel


@helper
def _plus(left: float, right: float, viterbi: bool) -> float:
    return max(left, right) if viterbi else left + right


@kernel
def forward(
    suffixes: Ints,
    shares: Doubles,
    is_state: Bools,
    backoffs: Doubles,
    stranded: Doubles,
    beta: float,
    viterbi: bool,
    start_word: int,
    end_word: int,
    tokens: Ints,
    nodes: Ints,
    lengths: Bytes,
    masses: Doubles,
    scores: Doubles,
) -> None:
    """Write the score of each token given those before it. The first arrays are those of `Network`.

    `nodes` and `lengths` give the longest n-gram that ends at each token. Only its suffixes can be the
    history of the current state, so `masses` has one number for each history size, and one to spare. They are
    rescaled after each word, and the factor is that word's probability.
    """
    top = len(masses) - 2
    history = depth = 0
    for place in range(len(tokens)):
        node, length = nodes[place], lengths[place]
        if tokens[place] == start_word:
            for size in range(len(masses)):
                masses[size] = size == min(1, top)
            scores[place] = 0
        else:
            null = masses[depth + 1] = 0.0
            for size in range(depth, -1, -1):
                non_null, masses[size] = masses[size], 0.0
                if size < length:
                    either, share = _plus(non_null, null, viterbi), shares[node]
                    if size == top or tokens[place] == end_word or (size == 0 and not is_state[node]):
                        masses[size] = either * share
                    elif is_state[node]:
                        growing = beta if size else 1.0
                        masses[size + 1] = _plus(masses[size + 1], either * share * growing, viterbi)
                        masses[size] = either * share * (1 - growing)
                    else:
                        masses[size] = _plus(non_null * (1 - beta), null, viterbi) * share
                    node = suffixes[node]
                backoff = backoffs[history]
                null = _plus(non_null * (backoff + beta * stranded[history]), null * backoff, viterbi)
                history = suffixes[history]
            total = 0.0
            for size in range(depth + 2):
                total = _plus(total, masses[size], viterbi)
            scores[place] = math.log10(total)
            for size in range(depth + 2):
                masses[size] = masses[size] / total if total > 0 else 0.0
        history, depth = nodes[place], lengths[place]
        if depth > top:
            history, depth = suffixes[history], top
