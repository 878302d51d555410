"""The forward and Viterbi passes of a model that has many paths for a sentence, a word at a time.

The live paths after a prefix are a run of a `Pool`, sorted by key. A key holds a state of `Tags` in its low
half. Its high half is a state of `Members`: 0 between two tags, and otherwise inside a member, when the state
of `Tags` is the one that the class leads to.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from lmgen._base.arrays import Array, Doubles, Ints, Longs
from lmgen._base.kernels import helper, kernel, routine
from lmgen._base.search_kernels import lower_bound

HALF = 32
LOW = (1 << HALF) - 1


class Tags(NamedTuple):
    """A model of tags as an automaton. Each state but 0 backs off to its `fallbacks`, at its `backoffs`.

    A state's arcs start at its `offsets` and are sorted by label. `</s>` is a label like any other. Without
    `targets` the arrays are a backoff model's: an arc is a node, and a state backs off only for the tags that
    it lacks. With them, it can back off before any tag.
    """

    offsets: Ints
    labels: Ints
    scores: Array
    targets: Ints
    fallbacks: Ints
    backoffs: Array


class Members(NamedTuple):
    """The automata of all classes, which share their start, 0. An arc that must end a member returns there.

    Attributes:
        own_tags: For each word, the tag that it is by itself, or -1.
        offsets, finals: For each state, its first arc and the score of ending a member there.
        labels, scores, targets, tags: For each arc, its word, score, next state and class.
    """

    own_tags: Ints
    offsets: Longs
    finals: Doubles
    labels: Ints
    scores: Doubles
    targets: Ints
    tags: Ints


class Pool(NamedTuple):
    """Paths. A trail holds the place of the best path one word before, and 1 + the tag begun since, or 0."""

    keys: Longs
    scores: Doubles
    trails: Longs


@helper
def _plus(left: float, right: float, viterbi: bool) -> float:
    best = max(left, right)
    return best if viterbi else best + math.log10(1 + math.exp(-abs(left - right) * math.log(10)))


@helper
def _add(pool: Pool, first: int, stop: int, key: int, score: float, trail: int, viterbi: bool) -> int:
    """Add a path to those from `first` to `stop`, unless the pool is full. Return where they now stop."""
    keys, scores, trails = pool
    place = lower_bound(keys, first, stop, key)
    if score > -math.inf and place < stop and keys[place] == key:
        if score > scores[place]:
            trails[place] = trail
        scores[place] = _plus(scores[place], score, viterbi)
    elif score > -math.inf and stop < len(keys):
        for moved in range(stop - 1, place - 1, -1):
            keys[moved + 1], scores[moved + 1], trails[moved + 1] = keys[moved], scores[moved], trails[moved]
        keys[place], scores[place], trails[place] = key, score, trail
        stop += 1
    return stop


@helper
def _target(tags: Tags, arc: int) -> int:
    """Return the state after an arc. In a backoff model, that is the shortest history that behaves so."""
    if len(tags.targets):
        return int(tags.targets[arc])
    while arc > 0 and (
        arc >= len(tags.backoffs) or (tags.offsets[arc] == tags.offsets[arc + 1] and tags.backoffs[arc] == 0)
    ):
        arc = tags.fallbacks[arc]
    return arc


@routine
def step(
    tags: Tags,
    members: Members,
    pool: Pool,
    first: int,
    last: int,
    free: int,
    word: int,
    viterbi: bool,
    grid: float,
) -> tuple[float, int]:
    """Extend the paths from `first` to `last` by a word, into the pool from `free` on.

    Return the word's score, and where the new paths stop: at the end of the pool, if it is too small. Their
    scores are normalised, and rounded to a multiple of `grid`.
    """
    stop = free
    openings = lower_bound(members.labels, 0, members.offsets[1], word)
    closed = lower_bound(members.labels, openings, members.offsets[1], word + 1)
    for path in range(first, last):
        inner, before, so_far = pool.keys[path] >> HALF, pool.keys[path] & LOW, pool.scores[path]
        if inner:
            end = members.offsets[inner + 1]
            arc = lower_bound(members.labels, members.offsets[inner], end, word)
            while arc < end and members.labels[arc] == word:
                key = members.targets[arc] << HALF | before
                stop = _add(pool, free, stop, key, so_far + members.scores[arc], path << HALF, viterbi)
                arc += 1
            so_far += members.finals[inner]
        for way in range(openings - 1, closed):  # the word by itself, and then each member that it begins
            tag, inner, state, score = members.own_tags[word], 0, before, so_far
            if way >= openings:
                tag, inner, score = members.tags[way], members.targets[way], score + members.scores[way]
            while tag >= 0 and score > -math.inf:
                end = tags.offsets[state + 1]
                arc = found = lower_bound(tags.labels, tags.offsets[state], end, tag)
                while arc < end and tags.labels[arc] == tag:
                    key, trail = inner << HALF | _target(tags, arc), path << HALF | tag + 1
                    stop = _add(pool, free, stop, key, score + tags.scores[arc], trail, viterbi)
                    arc += 1
                if state == 0 or (arc > found and not len(tags.targets)):
                    break
                state, score = tags.fallbacks[state], score + tags.backoffs[state]
    total = pool.scores[free] if stop > free else -math.inf
    for path in range(free + 1, stop):
        total = _plus(total, pool.scores[path], viterbi)
    for path in range(free, stop):
        pool.scores[path] = np.rint((pool.scores[path] - total) / grid) * grid
    return total, stop


@kernel
def walk(
    tags: Tags,
    members: Members,
    pool: Pool,
    first: int,
    last: int,
    start_word: int,
    start: int,
    tokens: Ints,
    viterbi: bool,
    grid: float,
    scores: Doubles,
) -> tuple[int, int]:
    """Write the score of each token, from some paths. `start_word` begins anew from the state `start`.

    Return where the last paths begin and stop: at the end of the pool, if it is too small.
    """
    for place in range(len(tokens)):
        if tokens[place] == start_word:
            first, last, pool.keys[0], pool.scores[0], scores[place] = 0, 1, start, 0, 0
        elif last < len(pool.keys):
            scores[place], stop = step(tags, members, pool, first, last, last, tokens[place], viterbi, grid)
            first, last = last, stop
        if last == len(pool.keys):
            break
    return first, last


@helper
def _slot(pool: Pool, bounds: Longs, slots: Longs, number: int, grid: float) -> int:
    """Return the slot of a hash table that holds a set of paths equal to this one, or else a free one."""
    first, size, mixed = bounds[number], bounds[number + 1] - bounds[number], np.uint64(0)
    for path in range(first, first + size):
        for part in (pool.keys[path], np.int64(pool.scores[path] / grid)):
            mixed = (mixed ^ mixed >> np.uint64(29) ^ np.uint64(part)) * np.uint64(0x9E3779B97F4A7C15)
    slot = np.int64(mixed >> np.uint64(HALF)) & (len(slots) - 1)
    while slots[slot] >= 0:
        other = bounds[slots[slot]]
        is_same = bounds[slots[slot] + 1] - other == size
        for path in range(size if is_same else 0):
            is_same &= pool.keys[first + path] == pool.keys[other + path]
            is_same &= pool.scores[first + path] == pool.scores[other + path]
        if is_same:
            break
        slot = (slot + 1) & (len(slots) - 1)
    return int(slot)


@kernel
def advance_all(
    tags: Tags,
    members: Members,
    pool: Pool,
    bounds: Longs,
    slots: Longs,
    hashed: int,
    count: int,
    states: Longs,
    tokens: Ints,
    viterbi: bool,
    grid: float,
    scores: Doubles,
) -> tuple[int, int]:
    """Advance each state by its token, and write the score. A state is the number of a set of paths.

    There are `count` sets, which start at their `bounds`, and the first `hashed` are in `slots`. Return how
    many states were advanced before room ran out, and the new count.
    """
    for number in range(hashed, count):
        slots[_slot(pool, bounds, slots, number, grid)] = number
    for i in range(len(states)):
        first, last = bounds[states[i]], bounds[states[i] + 1]
        scores[i], stop = step(tags, members, pool, first, last, bounds[count], tokens[i], viterbi, grid)
        if stop == len(pool.keys) or count + 1 == len(bounds):
            return i, count
        bounds[count + 1] = stop
        slot = _slot(pool, bounds, slots, count, grid)
        if slots[slot] < 0:
            slots[slot] = count
            count += 1
        states[i] = slots[slot]
    return len(states), count
