"""Lookahead composition of a lexicon with a grammar. `lmgen.lexicon` explains the arrays."""

from __future__ import annotations

import math

import numpy as np

from lmgen._base.arrays import Array, Doubles, Ints, Longs
from lmgen._base.kernels import helper, kernel

LOOP = -1
"""The tail of a word that has ended: the lexicon is back at its loop state."""

GAP = 0
"""The tail between two words, where there is an optional silence."""

_UNKNOWN = -2
_SCATTER = 0x2545F4914F6CDD1D


@kernel
def merge_subtrees(parents: Longs, arcs: Longs, slots: Ints, siblings: Ints, classes: Ints) -> None:
    """Give equal `classes` to the nodes of a forest that have equal subtrees, and 0 to the leaves.

    Node n is entered by the arc `arcs[n]`, two numbers, and comes after its parent. A list of children is
    known by its first child: its arc, its class and the list of its later siblings. `slots`, a hash table
    whose size is a power of two, holds one node for each distinct list. It and `classes` start as zeros.
    """
    for node in range(len(parents) - 1, -1, -1):
        if parents[node] < 0:
            break
        label, cost, below, later = arcs[node, 0], arcs[node, 1], classes[node], classes[parents[node]]
        siblings[node] = later
        mixed = ((label * 1000003 + (cost ^ cost >> 32)) * 1000003 + below) * 1000003 + later
        slot = (mixed * _SCATTER >> 32) & (len(slots) - 1)
        while slots[slot]:
            other = slots[slot]
            same_arc = arcs[other, 0] == label and arcs[other, 1] == cost
            if same_arc and classes[other] == below and siblings[other] == later:
                break
            slot = (slot + 1) & (len(slots) - 1)
        if not slots[slot]:
            slots[slot] = node
        classes[parents[node]] = slots[slot]


@kernel
def find_twins(
    offsets: Longs, arcs: tuple[Ints, Ints, Array, Ints], finals: Array, slots: Ints, twins: Ints
) -> None:
    """Name in `twins` the first state that has each state's final cost and arcs.

    `slots` is a hash table of zeros whose size is a power of two. A slot gets a state + 1 and a checksum.
    """
    ilabels, olabels, costs, targets = arcs
    for state in range(len(finals)):
        first, degree = offsets[state], offsets[state + 1] - offsets[state]
        mixed = np.int64(min(max(finals[state], -1e9), 1e9) * 1e6)
        for arc in range(first, first + degree):
            cost = np.int64(min(max(costs[arc], -1e9), 1e9) * 1e6)
            mixed = (((mixed ^ mixed >> 29) + cost) * 1000003 + ilabels[arc]) * 1000003 + olabels[arc]
            mixed = (mixed * 1000003 + targets[arc]) * _SCATTER
        mixed *= _SCATTER
        slot, check = (mixed >> 32) & (len(slots) - 1), mixed & 0x7FFFFFFF
        while slots[slot, 0]:
            other = slots[slot, 0] - 1
            if slots[slot, 1] == check and offsets[other + 1] - offsets[other] == degree:
                same = finals[other] == finals[state]
                for arc in range(first, first + degree):
                    twin = arc - first + offsets[other]
                    same &= ilabels[arc] == ilabels[twin] and olabels[arc] == olabels[twin]
                    same &= costs[arc] == costs[twin] and targets[arc] == targets[twin]
                if same:
                    break
            slot = (slot + 1) & (len(slots) - 1)
        if not slots[slot, 0]:
            slots[slot, 0], slots[slot, 1] = state + 1, check
        twins[state] = slots[slot, 0] - 1


@helper
def _total(costs: Doubles, first: np.int64, stop: np.int64, in_log: bool) -> float:
    """Return the semiring sum of a run of costs."""
    least = costs[first]
    for match in range(first + 1, stop):
        least = min(least, costs[match])
    if not in_log or stop == first + 1:
        return float(least)
    mass = 0.0
    for match in range(first, stop):
        mass += math.exp(least - costs[match])
    return float(least - math.log(mass))


@kernel
def expand(
    matches: tuple[Array, ...],
    grammar: tuple[Ints, Ints],
    tree: tuple[Array, ...],
    tails: tuple[Array, ...],
    built: tuple[Longs, Ints],
    in_log: bool,
    queue: Ints,
    pushed: Doubles,
    loops: Ints,
    out: tuple[Longs, Ints, Ints, Array, Ints],
    state: int,
) -> int:
    """Append to `out`, from `state` on, the states of LG that a run of G's states gives. Return the next.

    Args:
        matches, tree, tails: The arrays of `lexicon.Lookahead` and of its `matches`.
        grammar: The output label and the target of each of G's arcs.
        built: A hash table of the tail states that exist. The slots of G's state g start at `built[0][g]`,
            and each holds a tail + 1, or 0 while it is free, and then its state.
        queue, pushed: Room for the states that one state of G gives. A row is a depth and a run of matches,
            or -1, a tail and a state of G. `pushed` is the paper's p.
        loops: Receives the state in which each of the run's states begins a word.
        out: LG's offsets, input labels, output labels, costs and targets. An arc that ends a word at G's
            state g has the target ~g.
    """
    match_offsets, entries, match_arcs, match_costs = matches
    words, destinations = grammar
    starts, phones, range_ends, tail_after = tree
    tail_offsets, tail_phones, tail_costs, tail_targets = tails
    rooms, slots = built
    offsets, ilabels, olabels, costs, targets = out
    arc = offsets[state]
    for source in range(len(loops)):
        loops[source] = state
        queue[0, 0], queue[0, 1], queue[0, 2] = 0, match_offsets[source], match_offsets[source + 1]
        pushed[0] = 0.0
        head, size = 0, 1
        while head < size:
            depth, first, stop = np.int64(queue[head, 0]), np.int64(queue[head, 1]), np.int64(queue[head, 2])
            destination = stop
            if depth < 0:
                first, stop = tail_offsets[first], tail_offsets[first + 1]
            while first < stop:
                after = first + 1
                if depth < 0:
                    ilabels[arc], olabels[arc], costs[arc] = tail_phones[first], 0, tail_costs[first]
                    tail = np.int64(tail_targets[first])
                else:
                    at = starts[entries[first]] + depth
                    is_known = True
                    if at + 1 < starts[entries[first] + 1]:
                        while after < stop and entries[after] < range_ends[at]:
                            is_known &= match_arcs[after] == match_arcs[first]
                            after += 1
                    total = _total(match_costs, first, after, in_log)
                    ilabels[arc], costs[arc] = phones[at], total - pushed[head]
                    if is_known:
                        olabels[arc] = words[match_arcs[first]]
                        tail, destination = (
                            np.int64(tail_after[at]),
                            np.int64(destinations[match_arcs[first]]),
                        )
                    else:
                        olabels[arc], targets[arc], tail = 0, state + size, np.int64(_UNKNOWN)
                        queue[size, 0], queue[size, 1], queue[size, 2] = depth + 1, first, after
                        pushed[size] = total
                        size += 1
                if tail == LOOP:
                    targets[arc] = ~destination
                elif tail != _UNKNOWN:
                    low, high = rooms[destination], rooms[destination + 1]
                    slot = low + (((tail * 0x9E3779B1) & 0xFFFFFFFF) * (high - low) >> 32)
                    while slots[slot, 0] != 0 and slots[slot, 0] != tail + 1:
                        slot = slot + 1 if slot + 1 < high else low
                    if slots[slot, 0] == 0:
                        slots[slot, 0], slots[slot, 1] = tail + 1, state + size
                        queue[size, 0], queue[size, 1], queue[size, 2] = -1, tail, destination
                        size += 1
                    targets[arc] = slots[slot, 1]
                arc += 1
                first = after
            head += 1
            offsets[state + head] = arc
        state += size
    return state
