"""Building a backoff model from n-grams in any order, a level at a time, in memory or on disk.

Each level has its own arrays and numbers its nodes from 0. So a history or suffix that turns out to be
missing can be inserted into one level, and little more than the model itself is ever held.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from lmgen._base import limits
from lmgen._base.arrays import Array, Ints, Longs, Singles, frozen, offsets_of
from lmgen._base.parallel import by_column, for_each, imap
from lmgen._ngrams import indexing_kernels as sorting
from lmgen._ngrams.assembly import may_imply, model_of
from lmgen._ngrams.index import NgramIndex
from lmgen._ngrams.model import BackoffModel
from lmgen._text.vocabulary import Vocabulary
from lmgen._training import level_kernels as kernels
from lmgen._training.scratch import Column, Scratch, loaded
from lmgen._training.shuffle import Shuffle, picked

_BINS = 1 << 14
_SEARCH_BYTES = 16  # for each history and each n-gram of a window that is searched
_SORT_BYTES = 64  # and of one that is sorted


class DuplicateError(ValueError):
    """An n-gram was given twice. The arguments are its text, and its two places among those of its order."""


@dataclass
class Level:
    """The n-grams of one order. `below` names nodes of the level below: suffixes, or histories until sorted.

    Attributes:
        backoffs: Empty at the top order.
        children: Where each node's n-grams start in the level above, once there is one.
        missing: The nodes that were not given, in rising order.
    """

    words: Ints
    below: Ints
    scores: Singles
    backoffs: Singles
    children: Ints = field(default_factory=lambda: np.zeros(0, np.int32))
    missing: Array = field(default_factory=lambda: np.zeros(0, np.int64))


class Levels:
    """The levels so far. `levels[k]` holds order k + 1, and a unigram's node is its word's id."""

    def __init__(
        self, scratch: Scratch, vocabulary: Vocabulary, ids: Ints, scores: Singles, backoffs: Singles
    ) -> None:
        """Start with the distinct unigrams that were given."""
        self.scratch, self.vocabulary, size = scratch, vocabulary, len(vocabulary)
        words, roots = np.arange(size, dtype=np.int32), np.zeros(size, np.int32)
        level = Level(words, roots, np.full(size, -np.inf, np.float32), np.zeros(size, np.float32))
        level.scores[ids], level.backoffs[ids] = scores, backoffs
        level.missing = np.flatnonzero(np.bincount(ids, minlength=size) == 0)
        self.levels = [level]

    def nodes_of(self, columns: Array | list[Array]) -> Ints:
        """Return the node of each n-gram, given a column for each of its words, or a negative number."""
        nodes: Ints = columns[0]
        for depth, words in enumerate(columns[1:]):
            nodes = self._find(depth, nodes, words)
        return nodes

    def add(self, level: Level, places: Longs, rows: Ints, vocabulary: Vocabulary, ids: Ints | None) -> None:
        """Add the next order. `level` holds its n-grams and their histories, as given, and is taken over.

        Args:
            places, rows: The n-grams that lack a history or a word, and all their words.
            vocabulary, ids: If there are new words, all the words, and the id there of each id so far.
        """
        self.levels.append(level)
        if ids is not None:
            self._renumber(vocabulary, ids)
            rows = ids[rows]
        nodes = rows[:, 0]
        for depth in range(1, rows.shape[1] - 1):
            nodes, _ = self._ensure(depth, nodes, rows[:, depth])
        self._put(level.below, places, nodes)
        self._sort()
        self._link()
        limits.check_ngrams(sum(len(level.words) for level in self.levels))

    def text(self, depth: int, node: int) -> str:
        """Return the words of a node."""
        word = self.vocabulary[self.levels[depth].words[node]]
        parent = depth and int(self.levels[depth - 1].children.searchsorted(np.int32(node), "right")) - 1
        return f"{self.text(depth - 1, parent)} {word}" if depth else word

    # Searching

    def _find(self, depth: int, nodes: Array, wanted: Array) -> Ints:
        """Return the child with the wanted word of each node at a depth, or the complement of its place."""
        children, words = self.levels[depth].children, self.levels[depth + 1].words
        shuffle = Shuffle(self.scratch, nodes, self._windows(children, _SEARCH_BYTES))
        wanted = shuffle.dealt(wanted)

        def open_window(window: slice) -> Callable[[slice], Array]:
            own = children[window.start : window.stop + 1]
            own, theirs = (loaded(it) if self.scratch.spills else it for it in (own, words[own[0] : own[-1]]))
            return lambda part: _found(own, theirs, window.start, shuffle.places[part], wanted[part])

        return shuffle.answers(np.int32, open_window)

    def find_now(self, columns: Array) -> Ints:
        """Do as `nodes_of` does, on the caller's thread alone, for levels that are in memory."""
        nodes: Ints = columns[0]
        for (level, above), words in zip(pairwise(self.levels), columns[1:], strict=False):
            nodes = _found(level.children, above.words, 0, nodes, words)
        return nodes

    def _windows(self, children: Array, bytes_each: int) -> list[slice]:
        """Cut some histories into runs that fit in memory with their n-grams."""
        size = len(children) - 1
        if not self.scratch.spills:
            return [slice(0, size)]
        edges = np.append(np.arange(0, size, size // _BINS + 1), size)
        return _runs(edges, picked(children, edges), self.scratch.window(bytes_each))

    # Adding a level

    def _sort(self) -> None:
        """Sort the top level, and give the one below its children. `below` still holds the histories."""
        lower, level = self.levels[-2:]
        size, scratch = len(lower.words), self.scratch
        names = ["words", "scores", *["backoffs"] * bool(len(level.backoffs))]
        if not scratch.spills:
            lower.children = scratch.column(np.int32, size + 1).array()
            columns = self._sorted(lower.children, 0, level.below, [getattr(level, name) for name in names])
        else:
            step = size // _BINS + 1
            counts = np.zeros(len(edges := np.append(np.arange(0, size, step), size)) - 1, np.int64)
            for part in scratch.pieces(len(level.below)):
                counts += np.bincount(level.below[part] // step, minlength=len(counts))
            shuffle = Shuffle(
                scratch, level.below, _runs(edges, offsets_of(counts), scratch.window(_SORT_BYTES))
            )
            dealt = [shuffle.places, *(shuffle.dealt(getattr(level, name)) for name in names)]
            children, results = scratch.column(np.int32, 1), [scratch.column(it.dtype) for it in dealt[1:]]
            for number, window in enumerate(shuffle.windows):
                parents, *given = (shuffle.taken(number, it) for it in dealt)
                own, done = np.zeros(window.stop - window.start + 1, np.int32), results[0].size
                for result, values in zip(
                    results, self._sorted(own, window.start, parents, given), strict=True
                ):
                    result.append(values)
                children.append(own[1:] + done)
            lower.children, columns = children.array(), [result.array() for result in results]
        vars(level).update(zip(names, columns, strict=True), below=np.zeros(0, np.int32))

    def _sorted(self, children: Ints, first: int, parents: Ints, columns: list[Array]) -> list[Array]:
        """Return the words and numbers of some n-grams in order, and fill in the zeros of `children`.

        Their histories are nodes from `first` on. Their arrays are reused for the result.
        """
        words, size = columns[0], len(parents)
        if first:
            parents -= first
        if sorting.tally(parents, words, children[1:]):
            np.cumsum(children, out=children)
            return columns
        ranks, spare = (Column(np.int32, size, ()).array() for _ in range(2))
        sorting.rank(parents, words, children[1:], np.zeros(len(self.vocabulary), np.int32), ranks, spare)
        sorting.scatter(ranks, words, spare)
        if (node := sorting.repeat(children, spare)) >= 0:
            raise self._duplicate(first + int(children.searchsorted(node, "right")) - 1, spare[node])
        moves = [
            (values.view(np.int32), free) for values, free in zip(columns[1:], (parents, words), strict=False)
        ]
        by_column(lambda move: sorting.scatter(ranks, *move), moves, size)
        return [spare, *(free.view(np.float32) for _, free in moves)]

    def _duplicate(self, parent: int, word: int) -> DuplicateError:
        level = self.levels[-1]
        places = self.where(
            len(level.words), lambda part: (level.below[part] == parent) & (level.words[part] == word)
        )
        return DuplicateError(
            f"{self.text(len(self.levels) - 2, parent)} {self.vocabulary[word]}", *places[:2]
        )

    def _link(self) -> None:
        """Find the suffix of each n-gram of the top level: it extends the suffix of its history."""
        (lower, level), depth = self.levels[-2:], len(self.levels) - 2
        if not depth:
            level.below = self._mapped(level.words, np.copy)
            return
        stems = self.scratch.column(np.int32, len(level.words))

        def spread(part: slice) -> None:
            bounds = lower.children[part.start : part.stop + 1]
            stems.put(int(bounds[0]), np.repeat(lower.below[part], np.diff(bounds)))

        for_each(spread, self.scratch.pieces(len(lower.words)))
        level.below = self._find(depth - 1, stems.array(), level.words)
        if len(places := self.where(len(level.words), lambda part: level.below[part] < 0)):
            nodes, _ = self._ensure(depth, picked(stems.array(), places), picked(level.words, places))
            self._put(level.below, places, nodes)

    # Repairs

    def _ensure(self, depth: int, parents: Array, words: Array) -> tuple[Array, Array]:
        """Return the node at some depth that extends each parent by each word, and the places of those added.

        An added n-gram has the score that backing off gives, so no probability changes.
        """
        nodes = loaded(self._find(depth - 1, parents, words)) if len(words) else words
        if not (is_new := nodes < 0).any():
            return nodes, nodes[:0]
        keys = parents[is_new].astype(np.int64) << 32 | words[is_new]
        _, firsts, kinds = np.unique(keys, return_index=True, return_inverse=True)
        parents, words, places = parents[is_new][firsts], words[is_new][firsts], ~nodes[is_new][firsts]
        lower, suffixes = self.levels[depth - 1], words
        if depth > 1:
            suffixes, added = self._ensure(depth - 1, picked(lower.below, parents), words)
            parents = _shifted(parents, added)
        self._insert(
            depth, places, words, suffixes, picked(lower.backoffs, parents) + picked(lower.scores, suffixes)
        )
        for part in self.scratch.pieces(len(lower.children)):
            lower.children[part] += parents.searchsorted(
                np.arange(part.start, part.stop, dtype=parents.dtype)
            )
        nodes = _shifted(nodes, places)
        nodes[is_new] = (places + np.arange(len(places)))[kinds]
        return nodes, places

    def _insert(self, depth: int, places: Array, words: Array, suffixes: Array, scores: Array) -> None:
        """Put n-grams with no children before some nodes, and renumber those that the level above names."""
        level, above = self.levels[depth : depth + 2]
        new = {"words": words, "below": suffixes, "scores": scores, "backoffs": np.zeros(len(places))}
        if len(level.children):
            new["children"] = picked(level.children, places)
        for name, values in new.items():
            old = getattr(level, name)
            column = self.scratch.column(old.dtype, len(old) + len(places))
            for part in self.scratch.pieces(len(old) + 1):
                low, high = places.searchsorted(np.array([part.start, part.stop], places.dtype))
                column.put(
                    part.start + low, np.insert(old[part], places[low:high] - part.start, values[low:high])
                )
            setattr(level, name, column.array())
        level.missing = np.union1d(_shifted(level.missing, places), places + np.arange(len(places)))
        above.below = self._mapped(above.below, lambda nodes: _shifted(nodes, places))

    def _renumber(self, vocabulary: Vocabulary, ids: Ints) -> None:
        """Take in words that have no unigram. The old words keep their order."""
        new = np.sort(ids[len(self.vocabulary) :])
        self._insert(0, new - np.arange(len(new)), new, 0 * new, np.full(len(new), -np.inf))
        self.vocabulary, self.levels[0].words = vocabulary, np.arange(len(vocabulary), dtype=np.int32)
        for level in self.levels[1:]:
            level.words = self._mapped(level.words, ids.__getitem__)

    # Passes over an array that may be on disk

    def _mapped(self, values: Array, function: Callable[[Array], Array]) -> Array:
        column = self.scratch.column(values.dtype, len(values))
        for_each(
            lambda part: column.put(part.start, function(values[part])), self.scratch.pieces(len(values))
        )
        return column.array()

    def where(self, size: int, test: Callable[[slice], Array]) -> Longs:
        found = imap(lambda part: part.start + np.flatnonzero(test(part)), self.scratch.pieces(size))
        return np.concatenate([np.zeros(0, np.int64), *found])

    def _put(self, array: Array, places: Longs, values: Array) -> None:
        for part in self.scratch.pieces(len(array) if len(places) else 0):
            own = slice(*places.searchsorted([part.start, part.stop]))
            array[places[own]] = values[own]

    # The result

    def model(self) -> tuple[BackoffModel, int]:
        """Join the levels, using them up. Also return how many listed n-grams were not given."""
        starts = offsets_of(np.array([1, *(len(level.words) for level in self.levels)])).tolist()
        implied = self._implied()
        added = sum(len(level.missing) - len(own) for level, own in zip(self.levels, implied, strict=True))
        self.levels[-1].backoffs = self.levels[-1].backoffs[:0]
        for level in self.levels:
            level.children = level.children[1:]

        def joined(name: str, head: list[int], shifts: list[int] | None = None) -> Array:
            arrays = [vars(level).pop(name) for level in self.levels]
            column, start = self.scratch.column(arrays[0].dtype, len(head) + sum(map(len, arrays))), len(head)
            column.put(0, np.array(head))
            for shift in shifts or [0] * len(arrays):
                array = arrays.pop(0)
                for part in self.scratch.pieces(len(array)):
                    column.put(start + part.start, array[part] + shift if shift else array[part])
                start += len(array)
            return column.array()

        jobs: list[Any] = [
            ("words", [-1]),
            ("below", [0], starts[:-2]),
            ("children", starts[1:3], starts[2:]),
        ]
        jobs += [("scores", [0]), ("backoffs", [0])]
        words, suffixes, children, scores, backoffs = by_column(lambda job: joined(*job), jobs, starts[-1])
        index = NgramIndex(self.vocabulary, tuple(starts), words, suffixes, children)
        nodes = np.concatenate([own + start for own, start in zip(implied, starts[1:], strict=False)])
        return model_of(index, scores, backoffs, implied=nodes), added

    def _implied(self) -> list[Array]:
        """Return the nodes of each level that the model need not list, by the rule of `assembly.listing`."""
        implied = [np.zeros(0, np.int64)]
        for level in self.levels[:0:-1]:
            nodes = level.missing
            if len(level.children):  # the history of a listed n-gram is listed
                bounds = np.array([picked(level.children, nodes), picked(level.children, nodes + 1)])
                nodes = nodes[np.diff(bounds - implied[0].searchsorted(bounds), axis=0)[0] == 0]
            implied.insert(0, nodes if may_imply(len(nodes), len(level.words) - len(nodes)) else nodes[:0])
        return [implied[-1], *implied[:-1]]


def _found(children: Array, words: Array, first: int, nodes: Array, wanted: Array) -> Ints:
    found, work = np.empty(len(nodes), np.int32), np.empty((4, kernels.LANES), np.int32)
    children, words, nodes, wanted = (frozen(it, np.int32) for it in (children, words, nodes, wanted))
    kernels.find(children, words, first, nodes, wanted, found, work)
    return found


def _shifted(nodes: Array, places: Array) -> Array:
    """Return where nodes go when others are inserted before some places. Negative numbers stay."""
    shifted: Array = nodes + places.searchsorted(nodes, "right").astype(nodes.dtype)
    return shifted


def _runs(edges: Array, offsets: Array, size: int) -> list[slice]:
    """Cut histories at some of `edges` into runs of about `size`, counting their n-grams by `offsets`."""
    cuts = edges[np.flatnonzero(np.diff((edges + offsets)[:-1] // size, prepend=-1))]
    return [slice(*pair) for pair in pairwise([*cuts.tolist(), int(edges[-1])])] or [slice(0, 0)]
