"""Counting n-grams by induced sorting."""

from __future__ import annotations

import numpy as np

from lmgen._arrays import Ints, Longs
from lmgen._kernels import kernel


@kernel
def prepend(
    tokens: Ints,
    places: Ints,
    nodes: Ints,
    start_word: int,
    cursors: Longs,
    new_places: Ints,
    new_nodes: Ints,
) -> None:
    """Deal occurrences of n-grams into one bucket for each word that comes before them.

    The occurrence at `places[i]` is one of `nodes[i]`. They arrive sorted, so each bucket is sorted too, and
    the buckets in turn hold the occurrences of the next order, sorted. Each fills from its cursor.
    """
    for occurrence in range(len(places)):
        place = np.uint64(places[occurrence])
        if tokens[place] != start_word:
            word = np.uint64(tokens[place - np.uint64(1)])
            slot = np.uint64(cursors[word])
            cursors[word] += 1
            new_places[slot] = place - np.uint64(1)
            new_nodes[slot] = nodes[occurrence]


@kernel
def gather(
    starts: Longs,
    stops: Longs,
    places: Ints,
    nodes: Ints,
    first_node: int,
    suffixes: Ints,
    ends: Ints,
    sizes: Longs,
) -> tuple[int, int]:
    """Number the runs of equal nodes in each bucket: the new n-grams. Count them and their occurrences.

    Closes the gaps between the buckets and rewrites `nodes` in place. Writes each n-gram's suffix, where its
    occurrences end, and how many n-grams each bucket has.
    """
    ngrams = kept = 0
    for bucket in range(len(starts)):
        previous, before = -1, ngrams
        for slot in range(starts[bucket], stops[bucket]):
            suffix = nodes[slot]
            ngrams += suffix != previous
            previous = suffix
            places[kept], nodes[kept] = places[slot], first_node + ngrams - 1
            kept += 1
            suffixes[ngrams - 1], ends[ngrams - 1] = suffix, kept
        sizes[bucket] = ngrams - before
    return ngrams, kept
