"""Building an n-gram index from unsorted n-grams, or from other indexes."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from operator import or_
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from lmgen._base.arrays import Array, Bools, Ints, run_starts
from lmgen._base.parallel import by_column, imap, slices
from lmgen._ngrams import indexing_kernels as kernels
from lmgen._ngrams.index import ROOT, Level, NgramIndex
from lmgen._text.vocabulary import BOS, EOS, Vocabulary
from lmgen.errors import warn

_BLOCK = 1 << 16


def crosses_sentences(rows: Array) -> Bools:
    """Mark the rows that no index holds: with `<s>` after the first word or `</s>` before the last."""
    crosses = np.zeros(len(rows), np.bool_)
    for column in range(1, rows.shape[1]):
        crosses |= (rows[:, column] == BOS) | (rows[:, column - 1] == EOS)
    return crosses


def report_crossing(name: str, count: int) -> None:
    """Warn that a file's n-grams were dropped for crossing sentences, if any were."""
    if count:
        warn(f"{name}: dropped {count:,} n-gram(s) with <s> after the first word or </s> before the last")


def index_of(vocabulary: Vocabulary, ngrams: Sequence[Array]) -> tuple[NgramIndex, list[Ints]]:
    """Return the smallest closed index that holds some n-grams, and the node of each.

    `ngrams[k - 1]` has a row of k word ids for each k-gram, in any order and with any repeats.
    """
    growing = GrowingIndex(vocabulary, ngrams[0][:, 0])
    for rows in ngrams[1:]:
        growing.add(list(imap(growing.link, (rows[part] for part in slices(len(rows), _BLOCK)))))
    return growing.index, growing.nodes


class Links(NamedTuple):
    """Where some n-grams attach to the orders below them: the nodes of each one's history and suffix, or -1.

    Only the n-grams that lack either need all their words, and `loose` has a row for each of those.
    """

    parents: Ints
    suffixes: Ints
    words: Ints  # the last of each
    loose: Ints


class GrowingIndex:
    """A closed index that is built an order at a time, from n-grams in any order and with any repeats.

    Attributes:
        index: The orders so far.
        nodes: For each of them, the node of each n-gram that was given.
    """

    def __init__(self, vocabulary: Vocabulary, unigrams: Array) -> None:
        self.index = NgramIndex.of_levels(vocabulary, [])
        self.nodes = [(unigrams + 1).astype(np.int32)]

    def link(self, rows: Array) -> Links:
        """Look up rows of word ids of the next order. Many threads may do this at once."""
        index, rows = self.index, rows.astype(np.int32, copy=False)
        parents, words = _find_runs(index, rows[:, :-1]), rows[:, -1].copy()
        suffixes = index.descend(index.suffixes[parents], words)
        is_loose = (parents < 0) | (suffixes < 0)
        parents[is_loose] = suffixes[is_loose] = -1
        return Links(parents, suffixes, words, rows[np.flatnonzero(is_loose)])

    def add(self, parts: list[Links]) -> None:
        """Add the next order, and to those below whatever it needs from them. `parts` is emptied."""
        parts.append(self.link(np.zeros((0, self.index.order + 1), np.int32)))
        size = sum(len(part.words) for part in parts)
        parents, suffixes, words, loose = by_column(np.concatenate, zip(*parts, strict=True), size)
        parts.clear()
        if len(loose):
            places = np.flatnonzero(parents < 0)
            moved = self._include(loose)
            parents, suffixes = moved[parents], moved[suffixes]
            parents[places], suffixes[places], words[places], _ = self.link(loose)
        below = self.index.level(self.index.order)
        level, nodes = _level_of(below, len(self.index.vocabulary), parents, words, suffixes)
        self.index = self.index.extended(level)
        self.nodes.append(nodes)

    def _include(self, rows: Ints) -> Ints:
        """Add every shorter run of words within some rows, and return where the earlier nodes went."""
        lengths = range(1, rows.shape[1])
        runs = [sliding_window_view(rows, length, axis=1).reshape(-1, length) for length in lengths]
        needed, _ = index_of(self.index.vocabulary, runs)
        self.index, (moved, _) = union([self.index, needed])
        self.nodes = [moved[nodes] for nodes in self.nodes]
        return moved


def _find_runs(index: NgramIndex, rows: Array) -> Ints:
    """Find rows, looking up each beginning once for all the neighbours that share it, as sorted ones do."""
    is_new = run_starts(rows[:, 0])
    if 2 * np.count_nonzero(is_new) > len(rows):
        return index.find(rows)
    nodes = index.find(rows[:, :1])
    for column in rows.T[1:]:
        is_new |= run_starts(column)
        firsts = np.flatnonzero(is_new)
        nodes = np.repeat(index.descend(nodes[firsts], column[firsts]), np.diff(firsts, append=len(rows)))
    return nodes


def _level_of(below: slice, size: int, parents: Ints, words: Ints, suffixes: Ints) -> tuple[Level, Ints]:
    """Sort n-grams whose histories lie in `below`, merging repeats. Also return the node of each.

    `size` is that of the vocabulary. The arrays are the caller's own, and are used up.
    """
    parents -= below.start
    fanouts = np.zeros(below.stop - below.start, np.int32)
    if kernels.tally(parents, words, fanouts):
        return Level(fanouts, words, suffixes), np.arange(below.stop, below.stop + len(words), dtype=np.int32)

    bounds = np.append(np.int32(0), fanouts)
    ranks, spare = np.empty_like(words), np.empty_like(words)
    kernels.rank(parents, words, bounds[1:], np.zeros(size, np.int32), ranks, spare)
    by_column(lambda pair: kernels.scatter(ranks, *pair), [(words, parents), (suffixes, spare)], len(ranks))
    words, suffixes = parents, spare
    is_first = np.append(run_starts(words), True)
    is_first[bounds] = True
    if not is_first.all():
        kept = np.cumsum(is_first, dtype=np.int32) - 1
        fanouts, ranks = np.diff(kept[bounds]), kept[ranks]
        words, suffixes = words[is_first[:-1]], suffixes[is_first[:-1]]
    ranks += below.stop
    return Level(fanouts, words, suffixes), ranks


def union(indexes: Sequence[NgramIndex]) -> tuple[NgramIndex, list[Ints]]:
    """Return the index of the n-grams of all of `indexes`, and for each of them where its nodes went."""
    vocabulary = reduce(or_, (index.vocabulary for index in indexes))
    return translated(indexes, vocabulary, [index.vocabulary.ids_in(vocabulary) for index in indexes])


def translated(
    indexes: Sequence[NgramIndex], vocabulary: Vocabulary, ids: Sequence[Array]
) -> tuple[NgramIndex, list[Ints]]:
    """Return the union of `indexes` with the words of each renumbered by `ids`, and where their nodes went.

    Several words may share a new id, and then their n-grams share nodes.
    """
    places = [np.full(len(index), ROOT, np.int32) for index in indexes]
    for index, place, new_ids in zip(indexes, places, ids, strict=True):
        place[index.level(1)] = new_ids + 1
    levels = []
    below = slice(1, len(vocabulary) + 1)
    for order in range(2, max(index.order for index in indexes) + 1):
        parts = [(index, place) for index, place in zip(indexes, places, strict=True) if index.order >= order]
        level, nodes = _level_of(
            below,
            len(vocabulary),
            np.concatenate([place[index.parents(order)] for index, place in parts]),
            np.concatenate([place[index.words[index.level(order)] + 1] - 1 for index, place in parts]),
            np.concatenate([place[index.suffixes[index.level(order)]] for index, place in parts]),
        )
        for index, place in parts:
            place[index.level(order)], nodes = np.split(nodes, [index.sizes[order - 1]])
        levels.append(level)
        below = slice(below.stop, below.stop + len(level.words))
    return NgramIndex.of_levels(vocabulary, levels), places
