"""Lookahead composition of a lexicon with a grammar. `lmgen.lexicon` explains the arrays."""

from __future__ import annotations

import numpy as np

from lmgen._base.arrays import Array, Doubles, Ints, Longs
from lmgen._base.kernels import helper, kernel
from lmgen._lexicon.match_kernels import ARC_BITS, ARC_MASK, list_matches, total

ALLOCATES = False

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


@kernel
def match_states(
    arc_offsets: Longs,
    words: Ints,
    lexicon: tuple[Longs, Longs],
    offsets: Longs,
    entries: Longs,
    arcs: Longs,
) -> None:
    """Write the matches of a run of G's states, as `lexicon.Lookahead.matches` returns them."""
    for state in range(len(arc_offsets) - 1):
        first, stop = arc_offsets[state], arc_offsets[state + 1]
        offsets[state + 1] = list_matches(words[first:stop], lexicon[0], lexicon[1], entries, offsets[state])
        for match in range(offsets[state], offsets[state + 1]):
            entries[match], arcs[match] = entries[match] >> ARC_BITS, first + (entries[match] & ARC_MASK)


@helper
def _next_arc(
    entries: Longs,
    arcs: Longs,
    starts: Longs,
    range_ends: Ints,
    depth: np.int64,
    first: np.int64,
    stop: np.int64,
) -> tuple[np.int64, np.int64, bool]:
    """Figure 5, for the lexicon's first arc that reaches any of a run of matches. So there is no dead end.

    Return the place of its phone, where its own matches stop, and whether they tell the word, which is the
    paper's `firstSingleMatch`. At a word's last phone, each arc of G that reads the word gets an arc of its
    own.
    """
    at, after, is_known = starts[entries[first]] + depth, first + 1, True
    if at + 1 < starts[entries[first] + 1]:
        while after < stop and entries[after] < range_ends[at]:
            is_known &= arcs[after] == arcs[first]
            after += 1
    return at, after, is_known


@kernel
def prefix_arcs(
    matches: tuple[Array, ...],
    tree: tuple[Array, ...],
    in_log: bool,
    prefix: tuple[int, ...],
    out: Longs,
    costs: Doubles,
) -> int:
    """List the arcs of one state of LG whose word is not known, given its depth and its run of matches.

    A row of `out` gets the results of `_next_arc` and the arc's first match. Return the number of arcs.
    """
    _, entries, arcs, match_costs = matches
    depth, first, stop = np.int64(prefix[0]), np.int64(prefix[1]), np.int64(prefix[2])
    pushed, count = total(match_costs, first, stop, in_log) if depth else 0.0, 0  # p[q]
    while first < stop:
        at, after, is_known = _next_arc(entries, arcs, tree[0], tree[2], depth, first, stop)
        out[count, 0], out[count, 1], out[count, 2], out[count, 3] = at, after, is_known, first
        costs[count] = total(match_costs, first, after, in_log) - pushed
        first, count = after, count + 1
    return count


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
                    at, after, is_known = _next_arc(
                        entries, match_arcs, starts, range_ends, depth, first, stop
                    )
                    least = total(match_costs, first, after, in_log)
                    ilabels[arc], costs[arc] = phones[at], least - pushed[head]
                    if is_known:
                        olabels[arc] = words[match_arcs[first]]
                        tail, destination = (
                            np.int64(tail_after[at]),
                            np.int64(destinations[match_arcs[first]]),
                        )
                    else:
                        olabels[arc], targets[arc], tail = 0, state + size, np.int64(_UNKNOWN)
                        queue[size, 0], queue[size, 1], queue[size, 2] = depth + 1, first, after
                        pushed[size] = least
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
