"""Composition with an automaton that has failure arcs."""

from __future__ import annotations

import numpy as np

from lmgen._base.arrays import Doubles, Ints, Longs
from lmgen._base.kernels import kernel
from lmgen._base.search_kernels import lower_bound


@kernel
def compose(
    left_offsets: Longs,
    left_labels: Ints,
    left_targets: Ints,
    offsets: Longs,
    labels: Ints,
    targets: Ints,
    fallbacks: Ints,
    fallback_costs: Doubles,
    states: Longs,
    table: Ints,
    arcs: Longs,
    detours: Doubles,
) -> tuple[int, int]:
    """Explore the composition from `states[0]`. Return how many states and arcs, or -1s if out of room.

    A state is one number: the left state times 2³², the right state times 2, and 1 once the right has moved
    alone, after which the left may not; so each pair of paths is one path. A row of `arcs` is its source,
    left arc, right arc (-1 for one that stays) and target. `detours` has the cost of the failure
    arcs that it took first. `table` is all -1; its length is a power of two, twice that of `states`.
    """
    state_count, arc_count, state = 1, 0, 0
    table[(states[0] * 0x2545F4914F6CDD1D >> 32) & (len(table) - 1)] = 0
    while state < state_count:
        left, right, has_moved = states[state] >> 32, (states[state] & 0xFFFFFFFF) >> 1, states[state] & 1
        last = left_offsets[left + 1]
        for left_arc in range(left_offsets[left], last + 1):  # one more, for the right moving alone
            label = left_labels[left_arc] if left_arc < last else 0
            here, detour, first, stop = right, 0.0, -1, 0
            if label == 0 and left_arc < last:
                stop -= has_moved
            else:
                while True:
                    first = lower_bound(labels, offsets[here], offsets[here + 1], label)
                    stop = lower_bound(labels, first, offsets[here + 1], label + 1)
                    if first < stop or label == 0 or fallbacks[here] < 0:
                        break
                    detour += fallback_costs[here]
                    if fallbacks[here] == here:  # a failure loop reads any symbol
                        first, stop = -1, 0
                        break
                    here = fallbacks[here]
            for arc in range(first, stop):
                key = 2 * np.int64(targets[arc] if arc >= 0 else here)
                key += np.int64(left_targets[left_arc]) << 32 if left_arc < last else (left << 32) + 1
                slot = (key * 0x2545F4914F6CDD1D >> 32) & (len(table) - 1)
                while table[slot] >= 0 and states[table[slot]] != key:
                    slot = (slot + 1) & (len(table) - 1)
                if arc_count == len(arcs) or state_count == len(states):
                    return -1, -1
                if table[slot] < 0:
                    table[slot], states[state_count] = state_count, key
                    state_count += 1
                arcs[arc_count, 0], arcs[arc_count, 1] = state, left_arc if left_arc < last else -1
                arcs[arc_count, 2], arcs[arc_count, 3], detours[arc_count] = arc, table[slot], detour
                arc_count += 1
        state += 1
    return state_count, arc_count
