"""Sorting the n-grams of one order by history and word, in linear time.

`parents` number the histories from 0. Loads that miss the cache stand in loops of their own, where nothing
waits for them.
"""

from __future__ import annotations

import numpy as np

from lmgen._base.arrays import Ints
from lmgen._base.kernels import helper, kernel


@kernel
def tally(parents: Ints, words: Ints, fanouts: Ints) -> bool:
    """Count the n-grams of each history, and say whether they are sorted and distinct already."""
    for parent in parents:
        fanouts[np.uint32(parent)] += 1
    is_sorted, previous = True, -1
    for place in range(len(parents)):
        key = np.int64(parents[place]) << 32 | words[place]
        is_sorted &= key > previous
        previous = key
    return is_sorted


@helper
def _to_ranks(keys: Ints, cursors: Ints) -> None:
    """Replace each key by its place after a stable sort. `cursors` go from counts to where buckets end."""
    total = 0
    for key in range(len(cursors)):
        cursors[key], total = total, total + cursors[key]
    for place in range(len(keys)):
        own = np.uint32(keys[place])
        keys[place] = cursors[own]
        cursors[own] += 1


@kernel
def rank(parents: Ints, words: Ints, fanouts: Ints, cursors: Ints, ranks: Ints, work: Ints) -> None:
    """Write the place of each n-gram in sorted order, by two counting sorts: by word, and then by history.

    `cursors` has a zero for each word. `fanouts` become the places where the histories end.
    """
    for place in range(len(words)):
        ranks[place] = words[place]
        cursors[np.uint32(words[place])] += 1
    _to_ranks(ranks, cursors)
    for place in range(len(ranks)):
        work[np.uint32(ranks[place])] = parents[place]
    _to_ranks(work, fanouts)
    for place in range(len(ranks)):
        ranks[place] = work[np.uint32(ranks[place])]


@kernel
def scatter(places: Ints, values: Ints, result: Ints) -> None:
    """Put each value in its place. numpy would first widen the places to 64 bits."""
    for source in range(len(places)):
        result[np.uint32(places[source])] = values[source]


@kernel
def repeat(children: Ints, words: Ints) -> int:
    """Return a place whose word repeats the one before it within one history, or -1."""
    history = np.uint64(0)
    for place in range(1, len(words)):
        if words[place] == words[place - 1]:
            while children[history] < place:
                history += np.uint64(1)
            if children[history] != place:
                return place
    return -1
