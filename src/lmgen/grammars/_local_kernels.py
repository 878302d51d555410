"""Local grammars: the automaton for Σ*L(A) with failure arcs, and the matches that it finds.

An automaton here is `(offsets, labels, targets)`, deterministic and with each state's arcs sorted by label.
A state of the local grammar is a copy of a state of A, its *origin*. The origins along its chain of failure
states are the states that A is in after each suffix of the text so far. State 0 copies the start of A and
ends every chain; `from_start` holds its target for every label.
"""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np

from lmgen._base.arrays import Bools, Ints, Longs
from lmgen._base.kernels import helper, kernel, prefetch

Arcs: TypeAlias = tuple[Longs, Ints, Ints]

LANES, _LEAST_WIDTH = 32, 8


@helper
def _target(arcs: Arcs, state: Any, label: Any) -> Any:
    """Return where a state's own arc with this label leads, or -1. The automaton must have some arc."""
    offsets, labels, targets = arcs
    low, size = np.uint64(offsets[state]), np.uint64(offsets[state + 1] - offsets[state])
    while size > 1:  # a search by halves whose only branch is on the number of arcs
        half = size >> np.uint64(1)
        low, size = low + half * np.uint64(labels[low + half] <= label), size - half
    low = min(low, np.uint64(len(labels) - 1))
    return (np.int64(targets[low]) + 1) * ((size > 0) & (labels[low] == label)) - 1


@helper
def _step(arcs: Arcs, failures: Ints, from_start: Ints, state: Any, label: Any) -> Any:
    """Return the state after reading a label, through as many failure arcs as it takes."""
    target = -1
    while (state != 0) & (target < 0):
        target, state = _target(arcs, state, label), np.int64(failures[state])
    return target + (target < 0) * (from_start[label] + 1)


@kernel
def build(
    given: Arcs,
    start: int,
    is_join: Bools,
    arcs: Arcs,
    origins: Ints,
    failures: Ints,
    from_start: Ints,
    table: Ints,
) -> int:
    """Build the local grammar of `given` (Mohri 1997). Return its number of states, or -1 if out of room.

    `is_join` marks the states of A with more than one way in. `table` is an empty hash table, larger than
    `origins`, that finds a state by its origin and its failure state.
    """
    offsets, labels, targets = arcs
    origins[0] = start
    count, size, state = 1, 0, np.int64(0)
    while state < count:  # a state is made after its failure state, whose arcs are therefore ready
        for arc in range(given[0][origins[state]], given[0][origins[state] + 1]):
            label, origin = given[1][arc], given[2][arc]
            failure = _step(arcs, failures, from_start, np.int64(failures[state]), label) if state else 0
            # Where the chain already holds a copy of the origin, one more would add nothing. This test of
            # the whole chain, not just of its head, is what ends the construction on a cyclic automaton.
            on_chain = failure if is_join[origin] else 0
            while on_chain and origins[on_chain] != origin:
                on_chain = failures[on_chain]
            target = failure
            if origins[on_chain] != origin:
                slot = ((origin * 0x9E3779B1 + failure * 0x85EBCA6B) >> 8) & (len(table) - 1)
                while table[slot] and (origins[table[slot]] != origin or failures[table[slot]] != failure):
                    slot = (slot + 1) & (len(table) - 1)
                if not table[slot]:
                    if count == len(origins):
                        return -1
                    origins[count], failures[count], table[slot] = origin, failure, count
                    count += 1
                target = table[slot]
            if size == len(labels):
                return -1
            labels[size], targets[size] = label, target
            size += 1
            if state == 0:
                from_start[label] = target
        state += 1
        offsets[state] = size
    return count


@kernel
def link_outputs(is_final: Bools, failures: Ints, outputs: Ints) -> None:
    """Find the first state on each state's chain, itself included, that `is_final` marks; 0 if none."""
    for state in range(1, len(failures)):
        outputs[state] = state if is_final[state] else outputs[failures[state]]


@kernel
def scan(arcs: Arcs, failures: Ints, from_start: Ints, text: Ints, states: Ints, lanes: Longs) -> None:
    """Set `states[i]` to the state after i tokens of the text. `lanes` is room of shape (LANES, 3).

    Each step of a large automaton waits for memory. So the text is cut into lanes, which are read side by
    side, each as if the text began there. Then each is read again from its true state, until the two agree.
    """
    offsets, labels, targets = arcs
    width = max(-(-len(text) // len(lanes)), _LEAST_WIDTH)
    count: Any = -(-len(text) // width)
    for lane in range(count):
        lanes[lane, 0], lanes[lane, 1], lanes[lane, 2] = 0, lane * width, min((lane + 1) * width, len(text))
    while count:
        for lane in range(count):
            prefetch(labels, offsets[lanes[lane, 0]])
            prefetch(targets, offsets[lanes[lane, 0]])
        left = 0
        for lane in range(count):
            state, position, stop = lanes[lane, 0], lanes[lane, 1], lanes[lane, 2]
            target = _target(arcs, state, text[position]) if state else from_start[text[position]]
            state = failures[state] if target < 0 else target
            prefetch(offsets, state)
            prefetch(failures, state)
            states[position + 1] = state
            position += target >= 0
            lanes[left, 0], lanes[left, 1], lanes[left, 2] = state, position, stop
            left += position < stop
        count = left
    states[0] = 0
    for start in range(width, len(text), width):
        for position in range(start, min(start + width, len(text))):
            state = _step(arcs, failures, from_start, np.int64(states[position]), text[position])
            if state == states[position + 1]:
                break
            states[position + 1] = state


@kernel
def phrase_spans(states: Ints, failures: Ints, outputs: Ints, depths: Ints, spans: Longs) -> int:
    """List the matches where A is a tree, so that a state fixes their length. Return how many, or -1."""
    count = 0
    for end in range(len(states)):
        state = outputs[states[end]]
        while state:
            if count == len(spans):
                return -1
            spans[count, 0], spans[count, 1] = end - depths[state], end
            count += 1
            state = outputs[failures[state]]
    return count


@kernel
def traced_spans(
    given: Arcs,
    is_final: Bools,
    text: Ints,
    states: Ints,
    origins: Ints,
    failures: Ints,
    outputs: Ints,
    marks: Longs,
    spans: Longs,
) -> int:
    """List the matches of any A by walking back from each end. Return how many, or -1 if out of room.

    The walk keeps those states of A, among the ones that the scan was in, from which the text up to the end
    is accepted. They carry the current stamp in one row of `marks`, and the two rows take turns.
    """
    count = stamp = 0
    for end in range(len(states)):
        position, is_alive = end, outputs[states[end]] != 0 or is_final[origins[0]]
        while is_alive and position:
            position, stamp, is_alive = position - 1, stamp + 1, False
            state = states[position]
            while True:
                target = _target(given, np.int64(origins[state]), text[position])
                if target >= 0 and (
                    is_final[target] if position == end - 1 else marks[(stamp - 1) & 1, target] == stamp - 1
                ):
                    marks[stamp & 1, origins[state]], is_alive = stamp, True
                if state == 0:
                    break
                state = failures[state]
            if marks[stamp & 1, origins[0]] == stamp:
                if count == len(spans):
                    return -1
                spans[count, 0], spans[count, 1] = position, end
                count += 1
    return count
