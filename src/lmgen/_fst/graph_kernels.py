"""Passes over an automaton in arrays."""

from __future__ import annotations

from typing import Any

import numpy as np

from lmgen._base.arrays import Bools, Bytes, Doubles, Ints, Longs, Singles
from lmgen._base.kernels import helper, kernel

_MOST_VISITS = 200  # to each state, on average, for one word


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


@kernel
def best_cost(
    offsets: Longs,
    labels: Ints,
    targets: Ints,
    costs: Singles,
    finals: Singles,
    start: int,
    words: Ints,
    marks: Ints,
    lists: Ints,
    totals: Doubles,
) -> float:
    """Return the cost of a sorted acceptor's best path for some words, or -inf if a cycle of ε arcs gains.

    A row of `marks`, which starts as zeros, has the last step that reached a state, and whether it is in the
    queue. `lists` has room for the states of this step and of the last, and `totals` for their costs.
    """
    queue, last_count, best = lists[2], 0, np.inf
    for step in range(1, len(words) + 2):
        now, before = step & 1, 1 - (step & 1)
        count = head = tail = taken = visits = 0
        if step == 1:
            marks[start, 0], lists[now, 0], totals[now, start], queue[0], count, tail = (
                1,
                start,
                0.0,
                start,
                1,
                1,
            )
        while taken < last_count or head != tail:
            if taken < last_count:  # first the word's arcs from the last step's states, and then the ε arcs
                state, label = lists[before, taken], words[step - 2]
                total, taken = totals[before, state], taken + 1
            else:
                state, label = queue[head], np.int32(0)
                total, marks[state, 1], head, visits = (
                    totals[now, state],
                    0,
                    (head + 1) % len(queue),
                    visits + 1,
                )
                if visits > count * min(count + 1, _MOST_VISITS):
                    return -np.inf
            arc, stop = offsets[state], offsets[state + 1]
            while label and arc < stop:
                middle = (arc + stop) >> 1
                arc, stop = (middle + 1, stop) if labels[middle] < label else (arc, middle)
            while arc < offsets[state + 1] and labels[arc] == label:
                target, cost, arc = targets[arc], total + costs[arc], arc + 1
                if marks[target, 0] != step:
                    marks[target, 0], lists[now, count], count = step, target, count + 1
                elif not cost < totals[now, target] - 1e-9:
                    continue
                totals[now, target] = cost
                if not marks[target, 1]:
                    marks[target, 1], queue[tail], tail = 1, target, (tail + 1) % len(queue)
        last_count = count
    for state in lists[now, :last_count]:
        best = min(best, totals[now, state] + finals[state])
    return best


@kernel
def insert_arcs(offsets: Longs, ilabels: Ints, most_moves: int, order: Ints) -> bool:
    """Fill `order` with the stable sort of each state's arcs by insertion, unless that takes too many moves.

    Arcs are counted from `offsets[0]`, and the labels start there.
    """
    for state in range(len(offsets) - 1):
        first = offsets[state] - offsets[0]
        for arc in range(first, offsets[state + 1] - offsets[0]):
            place, label = arc, ilabels[np.uint64(arc)]
            while place > first and ilabels[np.uint32(order[np.uint64(place - 1)])] > label:
                order[np.uint64(place)] = order[np.uint64(place - 1)]
                place -= 1
            order[np.uint64(place)] = arc
            if (most_moves := most_moves - (arc - place)) < 0:
                return False
    return True
