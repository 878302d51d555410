"""Look-ups in the n-gram index. The arrays are those of `NgramIndex`; -1 is no node."""

from __future__ import annotations

import numpy as np

from lmgen._base.arrays import Ints
from lmgen._base.kernels import helper, kernel

LANES = 256


@helper
def _descend(children: Ints, words: Ints, nodes: Ints, wanted: Ints, count: int, work: Ints) -> None:
    """Replace each of the first `count` nodes by its child with the wanted word.

    The binary searches take their steps in turn and without branches. The loads that miss the cache stand in
    loops of their own, where nothing waits for them, so the misses overlap. `work` has three numbers a lane.
    """
    sizes, active, probes = work[:LANES], work[LANES : 2 * LANES], work[2 * LANES :]
    last = len(children) - 1
    for lane in range(count):
        node = nodes[lane] if nodes[lane] >= 0 else last
        first = children[np.uint64(min(node, last))]
        nodes[lane], sizes[lane] = first, children[np.uint64(min(node + 1, last))] - first
    searching = np.uint64(0)
    for lane in range(count):
        active[searching] = lane
        searching += np.uint64(sizes[lane] > 1)
    while searching:
        for search in range(searching):
            own = np.uint32(active[search])
            probes[search] = words[np.uint32(nodes[own] + (sizes[own] >> 1))]
        remaining = np.uint64(0)
        for search in range(searching):
            own = np.uint32(active[search])
            half = sizes[own] >> 1
            nodes[own] += half & ~((wanted[own] - probes[search]) >> 63)
            sizes[own] -= half
            active[remaining] = own
            remaining += np.uint64(sizes[own] > 1)
        searching = remaining
    for lane in range(count):
        node = nodes[lane] * sizes[lane]  # the root, where there was no child
        nodes[lane] = node | -((words[np.uint32(node)] != wanted[lane]) | (node == 0))


@kernel
def descend(children: Ints, words: Ints, nodes: Ints, wanted: Ints, work: Ints) -> None:
    """Replace each node by its child with the wanted word."""
    for start in range(0, len(nodes), LANES):
        _descend(children, words, nodes[start:], wanted[start:], min(LANES, len(nodes) - start), work)
