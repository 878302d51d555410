"""Prefix trees of letters, as the search reads them."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import chain, pairwise
from typing import NamedTuple, cast

import numpy as np

from lmgen._base.arrays import Array, Ints, Longs, offsets_of
from lmgen._lexicon.forest import Forest
from lmgen._lexicon.pronunciations import Entries


def entries_of(strings: Sequence[Sequence[int]], words: Array, costs: Array | None = None) -> Entries:
    """Return some strings of letters, with a word and a cost for each."""
    offsets = offsets_of(np.fromiter(map(len, strings), np.int64, len(strings)))
    if set(map(type, strings)) == {bytes}:  # a whole vocabulary, so it is worth being quick
        letters = np.frombuffer(b"".join(cast(Sequence[bytes], strings)), np.uint8).astype(np.int32)
    else:
        letters = np.fromiter(chain.from_iterable(strings), np.int32, offsets[-1])
    return Entries(words, offsets, letters, np.zeros(len(strings)) if costs is None else costs)


class Tree(NamedTuple):
    """The tree of some entries. Its nodes are numbered level by level, and its entries depth first.

    Attributes:
        order: The given place of each entry.
        entries: The entries, in that order.
        forest: The tree itself, whose totals are least costs.
        children: Where each node's children begin, and then the number of nodes.
        ends: The node at which each entry ends.
    """

    order: Longs
    entries: Entries
    forest: Forest
    children: Longs
    ends: Longs

    @classmethod
    def of(cls, entries: Entries) -> Tree:
        """Build the tree of entries that are not empty. With none, it is a root alone."""
        width = 1 if entries.labels.max(initial=0) < 256 else 4
        data = entries.labels.astype(f">u{width}").tobytes()
        keys = [data[first:stop] for first, stop in pairwise((width * entries.offsets).tolist())]
        order = np.array(sorted(range(len(keys)), key=keys.__getitem__), np.int64)
        entries = entries.take(order)
        if len(order):
            forest = Forest.of(entries, np.zeros(len(order), np.int8), np.maximum)
        else:
            zero = np.zeros(1, np.int64)
            forest = Forest(zero - 1, zero.astype(np.int32), zero, zero, np.full(1, np.inf), zero[:0])
        children = 1 + offsets_of(np.bincount(forest.parents[1:], minlength=len(forest.parents)))
        return cls(order, entries, forest, children, forest.nodes[entries.offsets[1:] - 1])

    @property
    def labels(self) -> Ints:
        """The letter that leads to each node."""
        return self.forest.labels.astype(np.int32, copy=False)

    def levels(self) -> list[slice]:
        """Return the nodes of each depth, from 1 on."""
        bounds = [1]
        while bounds[-1] < len(self.labels):
            bounds.append(int(self.children[bounds[-1]]))
        return [slice(*ends) for ends in pairwise(bounds)]

    def letters_to(self, node: int) -> list[int]:
        """Return the letters from the root to a node."""
        letters = []
        while node:
            letters.append(int(self.forest.labels[node]))
            node = self.forest.parents[node]
        return letters[::-1]
