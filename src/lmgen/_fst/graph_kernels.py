"""Passes over an automaton in arrays."""

from __future__ import annotations

from lmgen._base.arrays import Bools, Ints, Longs
from lmgen._base.kernels import kernel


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
