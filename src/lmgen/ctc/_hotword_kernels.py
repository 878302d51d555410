"""Following hotwords letter by letter (Aho and Corasick 1975)."""

from __future__ import annotations

import numpy as np

from lmgen._base.arrays import Array, Ints
from lmgen._base.kernels import helper, kernel
from lmgen.ctc._layout import NONE, ROOT, Hotwords


@helper
def child(nodes: Array, labels: Ints, node: np.int64, letter: np.int64) -> np.int64:
    """Return where a letter leads in a prefix tree, or NONE."""
    low, size = np.int64(nodes[node].children), np.int64(nodes[node + 1].children - nodes[node].children)
    if not size:
        return np.int64(NONE)
    while size > 1:
        half = size >> 1
        low += half * (labels[np.uint64(low + half)] <= letter)
        size -= half
    return low if labels[low] == letter else np.int64(NONE)


@helper
def follow(hotwords: Hotwords, node: np.int64, letter: np.int64) -> np.int64:
    """Return the longest beginning of a phrase that ends with this letter, heard at `node`."""
    while True:
        reached = child(hotwords.nodes, hotwords.labels, node, letter)
        if reached != NONE or node == ROOT:
            return max(reached, np.int64(ROOT))
        node = np.int64(hotwords.nodes[node].failure)


@kernel
def link(hotwords: Hotwords) -> None:
    """Give each node of a prefix tree its failure, and a share in the gains and the credit there."""
    nodes = hotwords.nodes
    for parent in range(1, len(nodes) - 1):
        for place in range(nodes[parent].children, nodes[parent + 1].children):
            node = nodes[place]
            node.failure = follow(hotwords, np.int64(nodes[parent].failure), np.int64(hotwords.labels[place]))
            node.gain += nodes[node.failure].gain
            node.credit = max(node.credit, nodes[node.failure].credit)
