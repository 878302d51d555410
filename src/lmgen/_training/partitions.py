"""Counts in partitions, each of which fits in one task. There may be any number of n-grams in all.

A partition holds the n-grams whose first two words lie in a range, so the partitions in turn give each order
sorted. It holds the history of each of its n-grams, but their suffixes may be anywhere: it sends them to
their partitions once, and later gets answers back by the same routes.

A word whose bigrams span several partitions has its unigram in each. The first of them is its *home*.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from lmgen._base import limits
from lmgen._base.arrays import Array, Bools, Doubles, Ints, Longs, distinct, offsets_of, run_starts
from lmgen._base.parallel import slices
from lmgen._base.progress import progress
from lmgen._ngrams.counts import Counts, cutoffs_by_order
from lmgen._ngrams.index import ROOT, NgramIndex
from lmgen._ngrams.occurrences import Occurrences
from lmgen._text.vocabulary import FIRST_WORD, Vocabulary
from lmgen._training.runs import SHIFT, WORD, Ngrams, total
from lmgen._training.scratch import Column, Scratch
from lmgen._training.workers import Handle, Inbox, Rows, Workers, opened

_BYTES_A_COUNT = 120  # that a task takes, for each n-gram of its partition
_BYTES_A_DISTRIBUTION = 700
_LEAST_NGRAMS, _MOST_NGRAMS = 1 << 16, 1 << 25  # in a partition
_SAMPLES = 1 << 11  # from each run
_SLICE = 1 << 18  # n-grams fetched at once
_BYTES_JOINED = 120  # for each n-gram, at most

NO_VOCABULARY = Vocabulary.of_lines(b"<unk>\n<s>\n</s>\n", "words")


class Part(NamedTuple):
    """A partition: the arrays of an `NgramIndex` with only some of the unigrams, and values for its nodes."""

    starts: tuple[int, ...]
    words: Ints
    children: Ints
    columns: dict[str, Array]  # each may stop short of the top order

    @property
    def trie(self) -> NgramIndex:
        """Its index, which has no vocabulary and no suffixes."""
        return NgramIndex(NO_VOCABULARY, self.starts, self.words, self.words[:0], self.children)

    @property
    def counts(self) -> Occurrences:
        return Occurrences(self.columns["expected"], self.columns.get("tails"))

    def above(self, floors: Sequence[float]) -> Bools:
        """Mark the nodes that cut-offs keep.

        In text, no n-gram is more frequent than its history or suffix, so the mask is closed.
        """
        keep, trie = np.ones(len(self.words), np.bool_), self.trie
        for level, floor in zip(map(trie.level, range(1, trie.order + 1)), floors, strict=True):
            if floor:
                keep[level] = self.counts.expected[level] > floor
        keep[trie.level(1)] |= self.words[trie.level(1)] < FIRST_WORD
        return keep


class Route(NamedTuple):
    """How the suffixes of one order of a partition were sent: the n-gram that each came from."""

    moves: Ints

    def answers(self, replies: Sequence[Array]) -> Array:
        """Return the answer for each n-gram, given those of each partition."""
        answers = np.empty(len(self.moves), replies[0].dtype)
        answers[self.moves] = np.concatenate(replies)
        return answers


class Links(NamedTuple):
    """The places in one order of a partition that the order above backs off to, sender after sender."""

    places: Ints
    offsets: Longs

    def replies(self, values: Array) -> list[Array]:
        """Return what each sender is owed, given a value for each n-gram of that order."""
        return [values.take(self.places[start:stop]) for start, stop in pairwise(self.offsets)]


class Partitions:
    """The sum of some runs, held by workers. Each list of handles has one for each partition.

    Attributes:
        parts: Its `Part`, with counts.
        routes: Its `Route` for each order from 2.
        links: Its `Links` for each order below the top.
        longer: Beside each of those, the counts of the n-grams that they come from.
        are_certain: For each order, whether all counts are whole numbers.
    """

    def __init__(
        self, workers: Workers, runs: list[Handle], vocabulary: Vocabulary, order: int, *, are_whole: bool
    ) -> None:
        """Add up runs in their order. The list is emptied, so that each goes once it is used."""
        self.workers, self.vocabulary, self.order = workers, vocabulary, order
        bytes_each = _BYTES_A_COUNT if are_whole else _BYTES_A_DISTRIBUTION
        most = min(workers.room // bytes_each, _MOST_NGRAMS, limits.MAX_NGRAMS // 2)
        samples = workers.results(_sample, zip(runs))
        self.bounds = _bounds(samples, len(vocabulary), workers.least_tasks, max(most, 1))
        count, bounds = len(self.bounds) - 1, workers.share(self.bounds)
        _, inboxes = workers.exchange(_split, [(run, bounds) for run in runs], count)
        runs.clear()
        self.parts = workers.map(_sum, zip(inboxes, self.words, strict=True))
        del inboxes
        self.routes, inboxes = workers.exchange(_send_suffixes, [(it, bounds) for it in self.parts], count)
        self.links, self.longer = workers.spread(_link, zip(self.parts, inboxes, strict=True), 2)
        del inboxes
        self.are_certain: list[bool] = np.all(list(workers.results(_certain, zip(self.parts))), 0).tolist()

    @property
    def words(self) -> list[slice]:
        """The unigrams of each partition."""
        return [
            slice(low >> SHIFT, ((high - 1) >> SHIFT) + 1) for low, high in pairwise(self.bounds.tolist())
        ]

    def floors(self, cutoffs: int | Sequence[float] | None) -> tuple[float, ...]:
        """Return the cut-off of each order."""
        return tuple(cutoffs_by_order(0 if cutoffs is None else cutoffs, self.order))

    def counts(self, cutoffs: int | Sequence[float] | None, scratch: Scratch) -> Counts:
        """Return the counts as one whole. Cut-offs are for counts of text only."""
        cut = Cut(self, cutoffs, _own_columns, [()] * len(self.parts), linked=True)
        index, columns = cut.joined(scratch)
        return Counts(index, columns["expected"], columns.get("tails"))


# Adding up


def _sample(run: list[Ngrams]) -> tuple[Longs, int]:
    """Return the first two words of evenly spaced n-grams, and how many n-grams each stands for."""
    stride = max(sum(len(ngrams.keys) for ngrams in run[1:]) // _SAMPLES, 1)
    keys = np.zeros(0, np.int64)
    for ngrams in reversed(run[1:]):
        keys = np.concatenate([ngrams.keys[keys >> SHIFT], ngrams.keys[::stride]])
    return run[0].keys[keys >> SHIFT] << SHIFT | keys & WORD, stride


def _bounds(samples: Iterator[tuple[Longs, int]], words: int, least: int, most: int) -> Longs:
    """Return the first two words at which each partition starts, and the end of the last."""
    own, strides = zip(*samples, strict=True)
    keys = np.concatenate(own)
    order = np.argsort(keys)
    reached = offsets_of(np.repeat(strides, list(map(len, own)))[order])
    count = max(-(-int(reached[-1]) // most), min(least, int(reached[-1]) // _LEAST_NGRAMS), 1)
    places = np.searchsorted(reached, np.arange(1, count) * (reached[-1] / count))
    return distinct(np.concatenate([[0, words << SHIFT], keys[order[places[places < len(keys)]]]]))


def _split(run: list[Ngrams], bounds: Longs) -> tuple[None, list[list[Ngrams]]]:
    """Cut a run at the bounds. Each part is one stretch of each order."""
    words = run[0].keys
    starts = np.searchsorted(words, bounds[:-1] >> SHIFT)
    stops = np.searchsorted(words, (bounds[1:] - 1) >> SHIFT, "right")
    parts = [[_stretch(run[0], start, stop, 0)] for start, stop in zip(starts, stops, strict=True)]
    for order, ngrams in enumerate(run[1:], 2):
        if order == 2:
            cuts = np.searchsorted(words[ngrams.keys >> SHIFT] << SHIFT | ngrams.keys & WORD, bounds)
        else:
            cuts = np.searchsorted(ngrams.keys, cuts << SHIFT)
        for part, (start, stop), first in zip(parts, pairwise(cuts), starts, strict=True):
            part.append(_stretch(ngrams, start, stop, first))
        starts = cuts[:-1]
    return None, parts


def _stretch(ngrams: Ngrams, start: int, stop: int, first_history: int) -> Ngrams:
    tails = None if ngrams.tails is None else ngrams.tails[start:stop].copy()
    return Ngrams(ngrams.keys[start:stop] - (first_history << SHIFT), ngrams.counts[start:stop].copy(), tails)


def _sum(inbox: Inbox, words: slice) -> Part:
    runs: list[list[Ngrams]] = opened(inbox)
    ids, like = np.arange(words.start, words.stop), runs[0][0]
    tails = None if like.tails is None else np.zeros((len(ids), like.tails.shape[1]))
    unseen = Ngrams(ids, np.zeros(len(ids), like.counts.dtype), tails)  # since runs may lack words
    levels = total([[unseen, *(_stretch(it, 0, 0, 0) for it in runs[0][1:])], *runs])
    starts = offsets_of(np.array([1, *(len(level.keys) for level in levels)]))
    limits.check_ngrams(int(starts[-1]) - 1)
    sizes = zip(levels, np.diff(starts), strict=False)
    children = np.concatenate([[1], *(np.bincount(it.keys >> SHIFT, minlength=size) for it, size in sizes)])
    columns = {"expected": np.concatenate([[0], *(level.counts for level in levels)])}
    if tails is not None:
        columns["tails"] = np.vstack(
            [np.zeros(tails.shape[1]), *(it.tails for it in levels if it.tails is not None)]
        )
    last_words = np.concatenate([[-1], *(level.keys for level in levels)], dtype=np.int32)
    return Part(tuple(starts.tolist()), last_words, np.cumsum(children, dtype=np.int32), columns)


def _certain(part: Part) -> list[bool]:
    return [part.counts[slice(*level)].is_certain() for level in pairwise(part.starts[1:])]


# Finding suffixes


class _Suffixes(NamedTuple):
    """The suffixes of some n-grams of one order, and the counts of those n-grams."""

    histories: Ints  # a word, for trigrams; above them, a place in the same message's order below
    words: Ints
    counts: Array


def _send_suffixes(part: Part, bounds: Longs) -> tuple[list[Route], list[list[_Suffixes]]]:
    """Group the n-grams by the partition of their suffix. From 4-grams up, it is that of their history's."""
    trie, count = part.trie, len(bounds) - 1
    routes: list[Route] = []
    messages: list[list[_Suffixes]] = [[] for _ in range(count)]
    owners = places = np.zeros(0, np.int32)
    for order in range(2, trie.order + 1):
        below = trie.level(order - 1)
        words, fanouts = trie.words[trie.level(order)], np.diff(trie.children[below.start : below.stop + 1])
        histories = np.repeat(trie.words[below] if order <= 3 else places, fanouts)
        if order <= 3:
            keys = np.int64(1 << SHIFT) * words if order == 2 else np.int64(1 << SHIFT) * histories | words
            owners = np.searchsorted(bounds[1:], keys, "right").astype(np.min_scalar_type(count))
        else:
            owners = np.repeat(owners, fanouts)
        moves = np.argsort(owners, stable=True)
        counts = _narrowed(part.counts.expected[trie.level(order)])
        places = np.empty(len(words), np.int32)
        offsets = offsets_of(np.bincount(owners, minlength=count))
        for message, own in zip(messages, np.split(moves, offsets[1:-1]), strict=True):
            message.append(_Suffixes(*(column.take(own) for column in (histories, words, counts))))
            if 2 < order < trie.order:
                places[own] = np.arange(len(own))
        routes.append(Route(moves.astype(np.int32)))
    return routes, messages


def _narrowed(counts: Doubles) -> Array:
    """Return counts in half the bytes, if that loses nothing."""
    with np.errstate(over="ignore"):
        narrow = counts.astype(np.float32)
    return narrow if np.array_equal(narrow, counts) else counts


def _link(part: Part, inbox: Inbox) -> tuple[list[Links], list[Array]]:
    """Find the suffixes that were sent here: that of hw extends the suffix of h by w."""
    trie, first_word = part.trie, int(part.words[1])
    links: list[Links] = []
    longer = []
    for order, messages in enumerate(zip(*opened(inbox), strict=True), 1):
        histories, words, counts = map(np.concatenate, zip(*messages, strict=True))
        sizes = np.array([len(message.words) for message in messages])
        if order == 1:
            places = words - first_word
        else:
            if order == 2:
                histories -= first_word
            else:
                histories = links[-1].places[histories + np.repeat(links[-1].offsets[:-1], sizes)]
            places = trie.descend(histories + trie.starts[order - 1], words) - trie.starts[order]
        links.append(Links(places, offsets_of(sizes)))
        longer.append(counts)
    return links, longer


# Cutting and joining


class Cut:
    """What cut-offs keep of each partition, with some columns, ready to be read in order.

    Attributes:
        vocabulary: The words that are kept, by which the n-grams are now numbered.
        sizes: How many n-grams each order has.
        unigrams: A handle of a `Part` with all of those.
    """

    def __init__(
        self,
        whole: Partitions,
        cutoffs: int | Sequence[float] | None,
        columns: Callable[..., dict[str, Array]],
        rows: Rows,
        *,
        linked: bool,
    ) -> None:
        """Take `columns(part, *row)` of each partition. If `linked`, add its suffixes, as `joined` needs."""
        workers, floors = whole.workers, whole.floors(cutoffs)
        self.workers, self.vocabulary, ids = workers, whole.vocabulary, None
        keep, sizes = np.empty(len(whole.vocabulary), np.bool_), []
        results = workers.results(partial(_kept, floors), zip(whole.parts))
        for words, (kept, own) in zip(whole.words, results, strict=True):
            keep[words] = kept
            sizes.append(own)
        if not keep.all():
            self.vocabulary, ids = whole.vocabulary.subset(keep), workers.share(keep)
        self._sizes = np.array(sizes, np.int64)
        self.sizes = [len(self.vocabulary), *self._sizes[:, 1:].sum(axis=0).tolist()]
        self._starts = offsets_of(np.array([1, *self.sizes]))
        self._firsts = self._starts[1:-1] + np.cumsum(self._sizes, axis=0) - self._sizes
        answers: list[Any] = [None] * len(sizes)
        if linked:
            limits.check_ngrams(sum(self.sizes))
            asked = zip(whole.parts, whole.links, map(tuple, self._firsts.tolist()), strict=True)
            _, inboxes = workers.exchange(partial(_send_nodes, floors), asked, len(sizes))
            answers = list(map(list, zip(whole.routes, inboxes, strict=True)))
        tasks = [(part, ids, own, *row) for part, own, row in zip(whole.parts, answers, rows, strict=True)]
        self._parts, unigrams = workers.spread(partial(_cut, floors, columns), tasks, 2)
        (self.unigrams,) = workers.map(all_unigrams, [[unigrams]])

    def stretches(self) -> Iterator[tuple[Handle, int, slice, int]]:
        """Yield all n-grams in order, a few at a time: their part, order and nodes, and the part's number."""
        starts = 1 + np.cumsum(self._sizes, axis=1) - self._sizes
        for nodes in slices(slice(1, self.sizes[0] + 1), _SLICE):
            yield self.unigrams, 1, nodes, 0
        for order in range(2, len(self.sizes) + 1):
            for number, part in enumerate(self._parts):
                start, size = int(starts[number, order - 1]), int(self._sizes[number, order - 1])
                for nodes in slices(slice(start, start + size), _SLICE):
                    yield part, order, nodes, number

    def joined(self, scratch: Scratch) -> tuple[NgramIndex, dict[str, Array]]:
        """Return the index of all the partitions, and each column over it."""
        scratch, starts = scratch.needing(_BYTES_JOINED * sum(self.sizes)), self._starts.tolist()
        firsts = np.column_stack([self._firsts, self._firsts[:, -1]]).tolist()
        rows = (
            (part, order, nodes, firsts[number][order]) for part, order, nodes, number in self.stretches()
        )
        columns: dict[str, Column] = {}
        done = 0
        with progress("joining", total=starts[-1], unit=" n-grams") as advance:
            for stretch in self.workers.results(_numbered, rows):
                for name, values in stretch.items():
                    if name not in columns:
                        size = starts[-2] + 1 if name in ("children", "backoffs") else starts[-1]
                        columns[name] = scratch.column(values.dtype, size, values.shape[1:])
                    columns[name].put(done, values)
                done += len(stretch["words"])
                advance(len(stretch["words"]))
        columns["children"].put(starts[-2], np.array(starts[-1:]))
        arrays = {name: column.array() for name, column in columns.items()}
        trie = (arrays.pop(name) for name in ("words", "suffixes", "children"))
        return NgramIndex(self.vocabulary, tuple(starts), *trie), arrays


def _own_columns(part: Part) -> dict[str, Array]:
    return part.columns


def _kept(floors: Sequence[float], part: Part) -> tuple[Bools, list[int]]:
    """Return which of its words a partition keeps, and how many n-grams of each order."""
    keep = part.above(floors)
    return keep[1 : part.starts[2]], [int(keep[slice(*it)].sum()) for it in pairwise(part.starts[1:])]


def _send_nodes(
    floors: Sequence[float], part: Part, links: list[Links], firsts: Sequence[int]
) -> tuple[None, list[Any]]:
    """Tell each partition the nodes that its suffixes of two words and more have in the whole."""
    keep = part.above(floors)
    replies = [
        own.replies(np.cumsum(keep[part.trie.level(order)], dtype=np.int32) + (firsts[order - 1] - 1))
        for order, own in enumerate(links[1:], 2)
    ]
    senders = len(links[0].offsets) - 1 if links else 1
    return None, [[reply[sender] for reply in replies] for sender in range(senders)]


def _cut(
    floors: Sequence[float],
    make_columns: Callable[..., dict[str, Array]],
    part: Part,
    kept_words: Bools | None,
    answers: list[Any] | None,
    *row: Any,
) -> tuple[Part, Part]:
    """Return what is kept of a partition, and of its unigrams alone."""
    starts, words, children, _ = part
    columns = dict(make_columns(part, *row))
    if kept_words is not None:
        words = np.append(np.int32(-1), np.cumsum(kept_words, dtype=np.int32)[words[1:]] - 1)
    if answers is not None:
        routes, inbox = answers
        found = map(Route.answers, routes[1:], zip(*opened(inbox), strict=True))
        bigrams = words[starts[2] : starts[min(3, len(starts) - 1)]]
        columns["suffixes"] = np.concatenate([np.full(starts[2], ROOT, np.int32), bigrams + 1, *found])
    if any(floors):
        keep = part.above(floors)
        ranks = offsets_of(keep).astype(np.int32)
        children = ranks[children[np.append(keep[: starts[-2]], True)]]
        starts, words = tuple(ranks[list(starts)].tolist()), words[keep]
        columns = {name: values[keep[: len(values)]] for name, values in columns.items()}
    cut = Part(starts, words, children, columns)
    return cut, unigrams_of(cut)


def unigrams_of(part: Part) -> Part:
    """Return the root and the unigrams of a partition. Its `children` still count their bigrams."""
    end = part.starts[2]
    columns = {name: values[:end].copy() for name, values in part.columns.items()}
    return Part(part.starts[:3], part.words[:end].copy(), part.children[: end + 1].copy(), columns)


def all_unigrams(parts: list[Part]) -> Part:
    """Join `unigrams_of` every partition. A word has the values of its home."""

    def joined(arrays: Sequence[Array]) -> Array:
        values = np.concatenate([array[1:] for array in arrays])
        return np.concatenate([arrays[0][:1], values[homes] if len(values) else values])

    homes = np.flatnonzero(run_starts(np.concatenate([part.words[1:] for part in parts])))
    fanouts = np.concatenate([np.diff(part.children[1:]) for part in parts])
    fanouts = np.add.reduceat(fanouts, homes) if len(fanouts) else fanouts
    children = np.append(1, len(homes) + 1 + offsets_of(fanouts))
    columns = {name: joined([part.columns[name] for part in parts]) for name in parts[0].columns}
    return Part((0, 1, len(homes) + 1), joined([part.words for part in parts]), children, columns)


def _numbered(part: Part, order: int, nodes: slice, first_child: int) -> dict[str, Array]:
    """Return the columns of some nodes, with their children as the whole numbers them."""
    nodes = slice(ROOT, nodes.stop) if nodes.start == order == 1 else nodes
    children = part.children[:-1][nodes] + (0 if order == 1 else first_child - part.starts[order + 1])
    columns = {name: values[nodes] for name, values in part.columns.items()}
    return columns | {"words": part.words[nodes], "children": children.astype(np.int32)}
