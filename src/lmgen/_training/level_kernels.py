"""Searching one level of a trie whose levels are numbered apart."""

from __future__ import annotations

import numpy as np

from lmgen._base.arrays import Ints
from lmgen._base.kernels import kernel, prefetch

ALLOCATES = False
LANES = 256


@kernel
def find(children: Ints, words: Ints, first: int, nodes: Ints, wanted: Ints, found: Ints, work: Ints) -> None:
    """Write the child of each node that has the wanted word, or else the complement (`~`) of its place.

    `children` begins at node `first`, and `words` at its first child. A node outside them gets -1. A search
    that repeats the one before it is not made again. The others take their steps in turn, and fetch what
    their next step will read, so that their cache misses overlap. `work` is (4, LANES).
    """
    places, lows, sizes, active = work[0], work[1], work[2], work[3]
    base, count, start = children[0], np.uint32(len(children) - 1), 0
    while start < len(nodes):
        lanes, stop, previous = np.uint64(0), start, np.int64(1) << 62
        while stop < len(nodes) and lanes < LANES:
            key = np.int64(nodes[np.uint64(stop)]) << 32 | np.uint32(wanted[np.uint64(stop)])
            places[lanes] = stop
            prefetch(children, nodes[np.uint64(stop)] - first)
            lanes += np.uint64(key != previous)
            found[np.uint64(stop)] = lanes - np.uint64(1)
            previous, stop = key, stop + 1
        searching = np.uint64(0)
        for lane in range(lanes):
            node = np.uint32(nodes[np.uint32(places[lane])] - first)
            low, size = -base, 0
            if node < count:
                low, size = children[node] - base, children[node + np.uint32(1)] - children[node]
            lows[lane], sizes[lane], active[searching] = low, size, lane
            places[lane] = wanted[np.uint32(places[lane])]
            prefetch(words, low + (size >> 1))
            searching += np.uint64(size > 1)
        while searching:
            remaining = np.uint64(0)
            for search in range(searching):
                own = np.uint32(active[search])
                half = sizes[own] >> 1
                lows[own] += half & ~((places[own] - words[np.uint32(lows[own] + half)]) >> 63)
                sizes[own] -= half
                prefetch(words, lows[own] + (sizes[own] >> 1))
                active[remaining] = own
                remaining += np.uint64(sizes[own] > 1)
            searching = remaining
        for lane in range(lanes):
            word = words[np.uint32(lows[lane])] if sizes[lane] else places[lane] + 1
            place = lows[lane] + base
            lows[lane] = place if word == places[lane] else ~(place + (word < places[lane]))
        for place in range(start, stop):
            found[np.uint64(place)] = lows[np.uint32(found[np.uint64(place)])]
        start = stop
