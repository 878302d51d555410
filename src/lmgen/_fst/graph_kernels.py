"""Passes over an automaton in arrays."""

from __future__ import annotations

from typing import Any

import numpy as np

from lmgen._base.arrays import Bools, Bytes, Doubles, Ints, Longs
from lmgen._base.kernels import helper, kernel


@kernel
def mark_reachable(offsets: Longs, targets: Ints, marks: Bools, stack: Ints) -> None:
    """Mark every state that can be reached from the marked ones.

    It sweeps the states in order, which suits the cache, and stacks only those found behind the sweep.
    """
    for front in range(len(marks)):
        stack[0], size = front, int(marks[front])
        while size:
            size -= 1
            state = stack[size]
            for arc in range(offsets[state], offsets[state + 1]):
                target = targets[arc]
                if not marks[target] and target < front:
                    stack[size] = target
                    size += 1
                marks[target] = True


@kernel
def count_arcs(body: Ints, weight_words: int, degrees: Longs) -> int:
    """Read how many arcs each state has in the body of a `vector` file. Return its length in words, or -1."""
    at = 0
    for state in range(len(degrees)):
        at += weight_words + 2
        if at > len(body) or body[at - 2] < 0 or body[at - 1] != 0:
            return -1
        degrees[state] = body[at - 2]
        at += degrees[state] * (3 + weight_words)
    return at if at <= len(body) else -1


@helper
def _put_whole(text: Bytes, at: int, number: Any, least_digits: int) -> int:
    size, rest = 0, number
    while rest or size < least_digits:
        size, rest = size + 1, rest // 10
    for place in range(at + size - 1, at - 1, -1):
        text[place], number = 48 + number % 10, number // 10
    return at + size


@helper
def _put_cost(text: Bytes, at: int, cost: float) -> int:
    """Write a cost to seven decimals, without its last zeros, and end the line."""
    units = np.int64(abs(cost) * 1e7 + 0.5)
    if cost < 0 and units:
        text[at], at = 45, at + 1
    at = _put_whole(text, at, units // 10_000_000, 1)
    if units % 10_000_000:
        text[at] = 46
        at = _put_whole(text, at + 1, units % 10_000_000, 7)
        while text[at - 1] == 48:
            at -= 1
    text[at] = 10
    return at + 1


@kernel
def print_states(
    first: int, skipped: int, offsets: Longs, arcs: Ints, costs: Doubles, finals: Doubles, text: Bytes
) -> int:
    """Write the lines of the states from `first` on. A row of `arcs` has a target and two labels."""
    at = 0
    for state in range(len(finals)):
        if first + state == skipped:
            continue
        for arc in range(offsets[state], offsets[state + 1] + (finals[state] < np.inf)):
            is_arc = arc < offsets[state + 1]
            for column in range(4 if is_arc else 1):
                at = _put_whole(text, at, np.int64(arcs[arc, column - 1]) if column else first + state, 1) + 1
                text[at - 1] = 32
            at = _put_cost(text, at, costs[arc] if is_arc else finals[state])
    return at
