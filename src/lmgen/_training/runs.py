"""Sorted runs of n-gram counts, and their merging in bounded memory.

An n-gram's *key* is the place of its history within the order below, times 2³², plus its last word. Runs are
merged an order at a time. That tells where each n-gram of each run went, and so turns the keys and suffixes
of the run's next order into those of the merged counts, still sorted.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import accumulate, pairwise, starmap
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from lmgen._base import limits
from lmgen._base.arrays import Array, Ints, Longs, run_starts
from lmgen._base.mapped import swept
from lmgen._base.parallel import imap, slices
from lmgen._ngrams.counts import Counts
from lmgen._ngrams.occurrences import DEPTH, add_tails
from lmgen._text.vocabulary import Vocabulary
from lmgen._training.scratch import IN_MEMORY, Column, Scratch

SHIFT = 32
WORD = (1 << SHIFT) - 1


class Ngrams(NamedTuple):
    """Sorted n-grams of one order."""

    keys: Longs
    counts: Array
    tails: Array | None = None  # as in `Occurrences`
    suffixes: Ints | None = None  # places within the order below


Run: TypeAlias = Iterable[Ngrams]
"""The n-grams of each order in turn. It holds all their histories, and their suffixes if it names them."""


def run_of(counts: Counts, dtype: type[np.number[Any]] = np.float64) -> Iterator[Ngrams]:
    """Yield counts as a run, in which they have the type `dtype`."""
    index = counts.index

    def of_order(order: int) -> Ngrams:
        level, below = index.level(order), index.level(order - 1)
        keys = np.empty(level.stop - level.start, np.int64)
        for histories in index.spans(order):
            block = index.block(histories)
            own = keys[index.within(order, block.nodes)]
            np.left_shift(block.owners + (histories.start - below.start), SHIFT, out=own)
            own |= index.words[block.nodes]
        values = counts.occurrences[level]
        suffixes = index.suffixes[level] - below.start
        return Ngrams(keys, values.expected.astype(dtype, copy=False), values.tails, suffixes)

    return imap(of_order, range(1, index.order + 1))


class _Shelf:
    """The n-grams of one order, run after run. All runs have tails or none, and likewise suffixes."""

    def __init__(self, scratch: Scratch, like: Ngrams) -> None:
        self.keys = scratch.column(np.int64)
        self.counts = scratch.column(like.counts.dtype)
        self.tails = None if like.tails is None else scratch.column(np.float64, 0, (DEPTH,))
        self.suffixes = None if like.suffixes is None else scratch.column(np.int32)
        self.runs: list[slice] = []

    def add(self, ngrams: Ngrams) -> None:
        self.runs.append(slice(self.keys.size, self.keys.size + len(ngrams.keys)))
        for column, values in zip((self.keys, self.counts, self.tails, self.suffixes), ngrams, strict=True):
            if column is not None and values is not None:
                column.append(values)


class Runs:
    """Runs that wait to be merged. Each must fit in memory. Their arrays are taken over, and may change."""

    def __init__(self, scratch: Scratch) -> None:
        self._scratch = scratch
        self._shelves: list[_Shelf] = []

    @classmethod
    def of(cls, parts: Iterable[Run]) -> Runs:
        """Return copies in memory of runs that name no suffixes."""
        runs, levels = cls(IN_MEMORY), list(zip(*parts, strict=True))
        runs.add(map(_joined, levels))
        for shelf, level in zip(runs._shelves, levels, strict=True):
            shelf.runs = list(starmap(slice, pairwise([0, *accumulate(len(it.keys) for it in level)])))
        return runs

    def __len__(self) -> int:
        """Return the number of n-grams in all the runs."""
        return sum(shelf.keys.size for shelf in self._shelves)

    def add(self, run: Run) -> None:
        """Store one more."""
        for place, ngrams in enumerate(run):
            if place == len(self._shelves):
                self._shelves.append(_Shelf(self._scratch, ngrams))
            self._shelves[place].add(ngrams)

    def merge(self, advance: Callable[[int], object] = int) -> Iterator[Iterator[Ngrams]]:
        """Yield each order of the sum of the runs, in one piece or more. Each must be read to its end."""
        count = len(self._shelves[0].runs)
        places, below = self._scratch.column(np.int32), slices(count, 1)
        places.append(np.zeros(count, np.int32))  # the root of each run
        while self._shelves:
            shelf = self._shelves.pop(0)
            tasks = self._tasks(shelf, self._renumber(shelf, places, below))
            places = self._scratch.column(np.int32, shelf.keys.size if self._shelves else 0)
            below = shelf.runs
            yield _merged(shelf, tasks, places, advance)

    def _renumber(self, shelf: _Shelf, places: Column, below: list[slice]) -> Longs:
        """Rewrite keys and suffixes with the `places` of the order below. Return keys that cut it evenly."""
        piece = self._scratch.piece
        stride = max(piece // (2 * len(below)), 1)

        def renumber(new: Ints, part: slice) -> Longs:
            keys = shelf.keys.take([part])
            histories = keys >> SHIFT
            keys += (new[histories] - histories) << SHIFT
            shelf.keys.put(part.start, keys)
            if shelf.suffixes is not None:
                shelf.suffixes.put(part.start, new.take(shelf.suffixes.take([part])))
            return keys[-part.start % stride :: stride].copy()

        samples = [np.zeros(0, np.int64)]
        for run, histories in zip(shelf.runs, below, strict=True):
            samples += imap(partial(renumber, places.take([histories])), slices(run, piece))
        return np.sort(np.concatenate(samples))[:: piece // stride][1:]

    @staticmethod
    def _tasks(shelf: _Shelf, cuts: Longs) -> Iterator[list[slice]]:
        """Yield, for the keys between each two cuts, the parts of the runs that hold them."""
        keys = shelf.keys.array()
        bounds = np.empty((len(cuts) + 2, len(shelf.runs)), np.int64)
        for number, run in enumerate(swept(shelf.runs)):
            bounds[:, number] = [run.start, *(run.start + np.searchsorted(keys[run], cuts)), run.stop]
        for starts, stops in pairwise(map(np.ndarray.tolist, bounds)):
            yield [slice(start, stop) for start, stop in zip(starts, stops, strict=True) if start < stop]


def total(parts: Iterable[Run]) -> list[Ngrams]:
    """Add up runs that name no suffixes in memory, in the order given. They do not change."""
    return [_joined(list(pieces)) for pieces in Runs.of(parts).merge()]


def _joined(pieces: Sequence[Ngrams]) -> Ngrams:
    keys, counts, tails, _ = zip(*pieces, strict=True)
    return Ngrams(
        np.concatenate(keys), np.concatenate(counts), None if tails[0] is None else np.vstack(tails)
    )


def run_to_add(counts: Counts, vocabulary: Vocabulary, has_tails: bool) -> list[Ngrams]:
    """Return counts as a run with no suffixes, and with tails if those that it is added to have them.

    It has the word ids of a larger vocabulary. Their order is the same, so it stays sorted.
    """
    ids = counts.vocabulary.ids_in(vocabulary)
    run = run_of(Counts(counts.index, counts.expected, counts.occurrences.at_least() if has_tails else None))
    return [Ngrams(it.keys & ~WORD | ids[it.keys & WORD], it.counts, it.tails) for it in run]


def _merged(
    shelf: _Shelf, tasks: Iterator[list[slice]], places: Column, advance: Callable[[int], object]
) -> Iterator[Ngrams]:
    """Yield the sums of each task, and note in `places`, unless it is empty, where each n-gram went."""
    done = 0
    for parts, ngrams, own in imap(partial(_sum, shelf), tasks):
        advance(len(own))
        limits.check_ngrams(done + len(ngrams.keys))
        if places.size:
            own += done
            for part in parts:
                places.put(part.start, own[: part.stop - part.start])
                own = own[part.stop - part.start :]
        done += len(ngrams.keys)
        yield ngrams


def _sum(shelf: _Shelf, parts: list[slice]) -> tuple[list[slice], Ngrams, Longs]:
    """Add up some parts of runs, in the order of the runs. Also return where each n-gram went."""
    keys = shelf.keys.take(parts)
    order = np.argsort(keys, stable=True)  # which finds the sorted runs and merges them
    keys = keys[order]
    is_new = run_starts(keys)
    firsts = np.flatnonzero(is_new)
    is_new[:1] = False
    places = np.empty(len(keys), np.int64)
    places[order] = np.cumsum(is_new)
    counts = np.bincount(places, shelf.counts.take(parts), len(firsts)).astype(np.float64, copy=False)
    tails = None
    if shelf.tails is not None:
        tails = np.zeros((len(firsts), DEPTH))
        add_tails(tails, places, shelf.tails.take(parts))
    suffixes = None if shelf.suffixes is None else shelf.suffixes.take(parts)[order[firsts]]
    return parts, Ngrams(keys[firsts], counts, tails, suffixes), places
