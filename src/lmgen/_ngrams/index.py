"""The sorted n-gram index that counts and models share."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from lmgen._base import limits
from lmgen._base.arrays import Array, Bools, Doubles, Ints, frozen, offsets_of
from lmgen._base.mapped import swept
from lmgen._base.parallel import by_column, for_each, slices
from lmgen._ngrams import trie_kernels as trie
from lmgen._text.vocabulary import FIRST_WORD, Vocabulary

ROOT = 0
"""The node of the empty n-gram."""

_BLOCK = 1 << 16
_SEARCHES = 32


class Level(NamedTuple):
    """The sorted n-grams of one order, from which an index is assembled."""

    fanouts: Array  # how many of them extend each n-gram of the order below
    words: Array
    suffixes: Array


class Block(NamedTuple):
    """Consecutive histories of one order, and all the n-grams that extend them."""

    histories: slice
    nodes: slice
    owners: Array  # for each n-gram, the place of its history within `histories`

    def sum_by_history(self, values: Array) -> Doubles:
        """Sum one value for each n-gram over each history."""
        size = self.histories.stop - self.histories.start
        return np.bincount(self.owners, values, size).astype(np.float64, copy=False)


@dataclass(frozen=True, eq=False)
class NgramIndex:
    """A trie of n-grams in flat arrays. Counts and scores are further arrays over its nodes.

    Nodes are numbered by order, and within an order by their words' ids from first to last. Node 0 is the
    empty n-gram, and node `id + 1` is the unigram of each word in the vocabulary. The index is *closed*: with
    each n-gram it holds its history (all words but the last) and its suffix (all but the first). `<s>` only
    begins an n-gram and `</s>` only ends one.

    Attributes:
        starts: The first node of each order from 0 to `order`, and then the number of nodes.
        words: int32 for each node, the id of its last word.
        suffixes: int32 for each node, the node of its suffix.
        children: int32 for each node below the top order and one more; the n-grams that extend node h are
            `children[h]` up to `children[h + 1]`.
    """

    vocabulary: Vocabulary
    starts: tuple[int, ...]
    words: Ints
    suffixes: Ints
    children: Ints

    def __post_init__(self) -> None:
        for name in ("words", "suffixes", "children"):
            object.__setattr__(self, name, frozen(getattr(self, name), np.int32))

    def __reduce__(self) -> tuple[Any, ...]:
        return NgramIndex, (self.vocabulary, self.starts, self.words, self.suffixes, self.children)

    @classmethod
    def of_levels(cls, vocabulary: Vocabulary, levels: Sequence[Level]) -> NgramIndex:
        """Assemble an index from the levels of order two and up."""
        size = len(vocabulary)
        levels = [Level(np.array([size]), np.arange(size), np.zeros(size, np.int32)), *levels]
        starts = offsets_of(np.array([1, *(len(level.words) for level in levels)]))
        limits.check_ngrams(int(starts[-1]) - 1)
        fanouts, words, suffixes = zip(*levels, strict=True)
        children = np.concatenate([[1], *fanouts], dtype=np.int32)
        return cls(
            vocabulary,
            tuple(starts.tolist()),
            np.concatenate([[-1], *words], dtype=np.int32),
            np.concatenate([[ROOT], *suffixes], dtype=np.int32),
            np.cumsum(children, out=children),
        )

    def extended(self, level: Level) -> NgramIndex:
        """Return the index with one more order."""
        size = len(self) + len(level.words)
        limits.check_ngrams(size - 1)
        columns = (self.words, level.words), (self.suffixes, level.suffixes), (self.children, level.fanouts)
        words, suffixes, children = by_column(partial(np.concatenate, dtype=np.int32), columns, size)
        added = children[self.history_count :]
        np.cumsum(added, out=added)
        return NgramIndex(self.vocabulary, (*self.starts, size), words, suffixes, children)

    @property
    def order(self) -> int:
        """The length of the longest n-grams that it has a level for."""
        return len(self.starts) - 2

    @property
    def sizes(self) -> tuple[int, ...]:
        """How many n-grams each order has, from unigrams up."""
        return tuple(stop - start for start, stop in pairwise(self.starts[1:]))

    @property
    def history_count(self) -> int:
        """How many nodes lie below the top order, the root included."""
        return self.starts[-2]

    def __len__(self) -> int:
        return self.starts[-1]

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, NgramIndex)
            and (self.vocabulary, self.starts) == (other.vocabulary, other.starts)
            and np.array_equal(self.children, other.children)
            and np.array_equal(self.words, other.words)
        )

    def level(self, order: int) -> slice:
        """Return the nodes of one order."""
        return slice(self.starts[order], self.starts[order + 1])

    def within(self, order: int, nodes: slice) -> slice:
        """Return the places of a run of nodes among those of their order."""
        return slice(nodes.start - self.starts[order], nodes.stop - self.starts[order])

    def parents(self, order: int | None = None) -> Ints:
        """Return the history of each node of one order, or of every node; the root is its own."""
        if order is None:
            return np.concatenate([[ROOT], *map(self.parents, range(1, self.order + 1))], dtype=np.int32)
        start, stop = self.starts[order - 1 : order + 1]
        return np.repeat(np.arange(start, stop, dtype=np.int32), np.diff(self.children[start : stop + 1]))

    def spans(self, order: int, size: int = _BLOCK) -> list[slice]:
        """Cut the histories of one order's n-grams into runs that about `size` n-grams extend."""
        start, stop = self.starts[order - 1 : order + 1]
        targets = np.arange(self.starts[order], self.starts[order + 1], size, dtype=np.int32)[1:]
        cuts = {*range(start, stop, 4 * size), start, stop}  # in case few histories have any
        for part in swept(slices(len(targets), _SEARCHES)):
            cuts.update((start + np.searchsorted(self.children[start:stop], targets[part])).tolist())
        return [slice(*pair) for pair in pairwise(sorted(cuts))]

    def block(self, histories: slice) -> Block:
        """Return the n-grams that extend a run of histories."""
        bounds = self.children[histories.start : histories.stop + 1]
        owners = np.repeat(np.arange(len(bounds) - 1), np.diff(bounds))
        return Block(histories, slice(int(bounds[0]), int(bounds[-1])), owners)

    def descend(self, nodes: Array, words: Array) -> Ints:
        """Return the node that extends each node by each word. -1 stands for no node, in and out."""
        found, wanted = np.array(nodes, np.int32), np.array(words, np.int32)
        at_root = np.flatnonzero(found == ROOT)
        found[at_root] = -1

        def search(part: slice) -> None:
            work = np.empty(3 * trie.LANES, np.int32)
            trie.descend(self.children, self.words, found[part], wanted[part], work)

        for_each(search, slices(len(found), _BLOCK))
        found[at_root] = np.where(wanted[at_root] < 0, -1, wanted[at_root] + 1)
        return found

    def find(self, rows: Array) -> Ints:
        """Return the node of each row of word ids, or -1. A word id of -1 matches nothing."""
        if rows.shape[1] == 0:
            return np.full(len(rows), ROOT, np.int32)
        nodes: Ints = np.where(rows[:, 0] < 0, -1, rows[:, 0] + 1).astype(np.int32, copy=False)
        for column in rows.T[1:]:
            nodes = self.descend(nodes, column)
        return nodes

    def node_of(self, tokens: Sequence[str]) -> int:
        """Return the node of one n-gram, or -1."""
        ids = [self.vocabulary.id(token) if token in self.vocabulary else -1 for token in tokens]
        return int(self.find(np.array([ids], np.int32))[0])

    def rows(self, nodes: Array, order: int) -> Ints:
        """Return the word ids of nodes of one order, a row for each."""
        rows = np.empty((len(nodes), order), np.int32)
        for column in reversed(range(order)):
            rows[:, column] = self.words[nodes]
            nodes = np.searchsorted(self.children, nodes.astype(np.int32), side="right") - 1
        return rows

    def text(self, node: int) -> str:
        """Return the words of a node, joined by spaces."""
        (ids,) = self.rows(np.array([node]), bisect_right(self.starts, node) - 1)
        return " ".join(self.vocabulary[word] for word in ids)

    def walk(self, order: int | None = None) -> Iterator[tuple[slice, list[tuple[str, ...]]]]:
        """Yield runs of the nodes of one order, or of all orders, with their words."""
        words = np.array(self.vocabulary.words, object)
        for length in range(1, self.order + 1) if order is None else [order]:
            for part in slices(self.level(length), _BLOCK):
                rows = self.rows(np.arange(part.start, part.stop), length)
                yield part, list(map(tuple, words[rows].tolist()))

    def with_needed(self, keep: Bools) -> Bools:
        """Add to a mask of nodes all the histories and suffixes that they need, and the special words."""
        keep = keep.copy()
        keep[: FIRST_WORD + 1] = True
        for order in range(self.order, 1, -1):
            for block in map(self.block, swept(self.spans(order))):
                keep[block.histories][block.owners[keep[block.nodes]]] = True
                keep[self.suffixes[block.nodes][keep[block.nodes]]] = True
        return keep

    def without_dependants(self, keep: Bools) -> Bools:
        """Remove from a mask of nodes all that need a history or suffix outside it. Special words stay."""
        keep = keep.copy()
        keep[: FIRST_WORD + 1] = True
        for order in range(2, self.order + 1):
            level = self.level(order)
            keep[level] &= keep[self.parents(order)] & keep[self.suffixes[level]]
        return keep

    def subset(self, keep: Bools) -> NgramIndex:
        """Return the index of a closed mask of nodes. `values[keep]` carries an array over to it.

        A word whose unigram is not kept leaves the vocabulary.
        """
        ranks = np.zeros(len(keep) + 1, np.int32)
        np.cumsum(keep, out=ranks[1:])
        words = self.words[keep]
        vocabulary = self.vocabulary
        if not keep[self.level(1)].all():
            vocabulary, words = vocabulary.subset(keep[self.level(1)]), ranks[words + 1] - 1
        children = ranks[self.children[np.append(keep[: self.history_count], True)]]
        starts = tuple(ranks[list(self.starts)].tolist())
        return NgramIndex(vocabulary, starts, words, ranks[self.suffixes[keep]], children)

    def truncated(self, order: int) -> NgramIndex:
        """Return the n-grams up to `order`. Nodes keep their numbers."""
        starts = self.starts[: order + 2]
        words, suffixes = self.words[: starts[-1]], self.suffixes[: starts[-1]]
        return NgramIndex(self.vocabulary, starts, words, suffixes, self.children[: starts[-2] + 1])
