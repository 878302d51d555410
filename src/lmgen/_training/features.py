"""What learned smoothing knows of a history and of its n-grams.

What modified Kneser-Ney keeps of each count is divided among a few *parts*, by the kind of n-gram. A history
is described by *features*, from which `network` gives each part a weight. Both are functions of counts and of
their sums by history, so a word is left out exactly by changing the terms of its own n-grams.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np

from lmgen._base.arrays import Array, Doubles, Longs, Singles, offsets_of, ranges, safe_ratio
from lmgen._base.parallel import imap
from lmgen._ngrams.counts import Counts
from lmgen._ngrams.index import ROOT, Block
from lmgen._ngrams.occurrences import Occurrences
from lmgen._text.vocabulary import BOS
from lmgen._training.held_out import Words
from lmgen._training.scratch import Scratch, loaded
from lmgen._training.shuffle import picked, stored

PARTS = 17
_PROFILE = 5
_BLOCK = 1 << 16
_ROUNDING = 1e-6


class Ngrams(NamedTuple):
    """The counts of some n-grams hw."""

    smoothed: Doubles  # what Kneser-Ney smooths: below the top order, the number of words seen before hw
    kept: Doubles  # that, less its discount; 0 if a cut-off drops it
    plain: Doubles  # c(hw)
    shorter: Doubles  # the same without the first word of h
    word: Doubles  # what Kneser-Ney smooths for w alone

    def parts(self) -> Singles:
        """Divide `kept` among the parts, a row for each. Half goes by each of two sets of properties."""
        count, plain, shorter = (np.maximum(it, 1, dtype=np.float32) for it in (self.smoothed, *self[2:4]))
        rarity = 1 / count
        commonness = np.minimum(np.log1p(self.word, dtype=np.float32) / 9, 1)  # up to 8,000 or so
        variety = np.minimum(count / plain, 1)  # of the words before hw
        specificity = np.sqrt(np.minimum(plain / shorter, 1))  # of w to the whole of h
        half = self.kept.astype(np.float32)[None] / 2
        by_word = reduce(_divided, [_thirds(rarity), _thirds(commonness)], half)
        by_context = reduce(_divided, [np.stack([1 - it, it]) for it in (rarity, variety, specificity)], half)
        return np.concatenate([by_word, by_context])

    def terms(self) -> list[Doubles]:
        """Return what they add to the sums of their histories, from which `profile` is made."""
        seen = np.minimum(self.smoothed, 1)
        return [self.smoothed, self.plain * (seen > 0), seen, self.kept, seen * np.log1p(self.word)]


def _thirds(values: Array) -> Array:
    """Return how near each value is to 0, to 1/2 and to 1, as three shares."""
    low, high = np.maximum(1 - 2 * values, 0), np.maximum(2 * values - 1, 0)
    return np.stack([low, 1 - low - high, high])


def _divided(amounts: Array, shares: Array) -> Array:
    products: Array = amounts[:, None] * shares
    return products.reshape(len(amounts) * len(shares), -1)


def profile(sums: Array) -> Singles:
    """Return the features that histories have from the sums of their own n-grams."""
    total, plain, types, kept, commonness = sums
    sizes = np.log1p([total, plain, types], dtype=np.float32)
    return np.vstack([sizes, safe_ratio(kept, total), safe_ratio(commonness, types)], dtype=np.float32)


def left_over(sums: Array) -> Doubles:
    """Return the probability with which Kneser-Ney backs off from each history. It is 1 for an unseen one."""
    return np.maximum(1 - safe_ratio(sums[3], sums[0]), _ROUNDING**2)


class Cases(NamedTuple):
    """Held-out words after their histories of one length, a column for each."""

    features: Singles
    own: Singles  # the parts of the word's n-gram, over the total of its history
    masses: Singles  # their sums over all the history's n-grams, and then what is left over


Describer: TypeAlias = Callable[[Block], tuple[Singles, Singles, Doubles]]
"""Gives the features of a block's histories, the parts of its n-grams as shares, and `left_over`."""


class Source:
    """The counts of one text, with what modified Kneser-Ney makes of them.

    Args:
        counts: Its counts.
        by_order: Those that Kneser-Ney smooths at each order.
        amounts: For each order, what it takes off counts of 0, 1, 2 and more.
        totals, cutoffs: The counts of all sources together, and the cut-off on those for each order.
    """

    def __init__(
        self,
        counts: Counts,
        by_order: Sequence[Occurrences],
        amounts: Sequence[Doubles],
        totals: Doubles,
        cutoffs: Sequence[float],
    ) -> None:
        self.counts, self.index = counts, counts.index
        self.feature_count = 2 * _PROFILE + 4 + counts.order
        self._by_order, self._amounts, self._totals, self._cutoffs = by_order, amounts, totals, cutoffs
        self._words = loaded(by_order[0].expected)
        self._plain_words = loaded(counts.expected[self.index.level(1)])
        # For each length of history, the first node that begins with each word.
        self._firsts = [np.arange(1, len(self._words) + 1)]
        for _ in range(2, counts.order):
            self._firsts.append(picked(self.index.children, self._firsts[-1]))

    def _kept(self, order: int, smoothed: Occurrences, totals: Array) -> Doubles:
        kept: Doubles = np.maximum(smoothed.expected - smoothed.expectation(self._amounts[order - 1]), 0)
        return kept * (totals > cutoff) if (cutoff := self._cutoffs[order - 1]) else kept

    def _sums(self, terms: Array, histories: Array) -> Array:
        """Add to each history's total the occurrences whose n-grams were cut from the counts."""
        cut = histories - terms[1]
        terms[0] += cut * ((cut > _ROUNDING * histories) & (terms[0] > 0))
        return terms

    def _features(
        self, order: int, nodes: Array, lasts: Array, profiles: Array, less: Array | int
    ) -> Singles:
        """Return the features of histories, given their last words and the profiles of two orders."""
        features = np.zeros((self.feature_count, len(nodes)), np.float32)
        features[: 2 * _PROFILE], features[-order] = profiles, 1
        nearly_new, first_word, last_word, starts_sentence = features[2 * _PROFILE :][:4]
        np.exp(-profiles[0], out=nearly_new)
        if order > 1:
            firsts = np.searchsorted(self._firsts[order - 2], nodes, "right") - 1
            for row, words in (first_word, firsts), (last_word, lasts):
                np.log1p(np.maximum(self._plain_words[words] - less, 0), out=row, dtype=np.float32)
            starts_sentence[:] = firsts == BOS
        return features

    # All the n-grams, to make the model

    def described(self, scratch: Scratch) -> Iterator[Describer]:
        """Yield one for each order. It must be called on all its blocks before the next is asked for."""
        profiles: list[Array] = [np.zeros(1, np.float32)] * _PROFILE
        for order in range(1, self.index.order + 1):
            describe, profiles = self._described(order, profiles, scratch)
            yield describe

    def _described(
        self, order: int, below: Sequence[Array], scratch: Scratch
    ) -> tuple[Describer, list[Array]]:
        index, plain = self.index, self.counts.expected
        histories, first = index.level(order - 1), index.starts[max(order - 2, 0)]
        shorter = stored(scratch, plain[histories], histories.start, index.suffixes[index.level(order)])
        lower = [stored(scratch, row, first, index.suffixes[histories]) for row in below]
        size = (histories.stop - histories.start) * (order < index.order)
        columns = [scratch.column(np.float32, size) for _ in range(_PROFILE)]

        def describe(block: Block) -> tuple[Singles, Singles, Doubles]:
            nodes, run = block.nodes, block.histories
            places, rows = index.within(order, nodes), index.within(order - 1, run)
            smoothed = self._by_order[order - 1][places]
            kept = self._kept(order, smoothed, self._totals[nodes])
            ngrams = Ngrams(
                smoothed.expected, kept, plain[nodes], shorter(places), self._words[index.words[nodes]]
            )
            sums = self._sums(np.array([block.sum_by_history(row) for row in ngrams.terms()]), plain[run])
            profiles = np.vstack([profile(sums), *(row(rows) for row in lower)])
            for column, row in zip(columns, profiles, strict=False) if size else ():
                column.put(rows.start, row)
            features = self._features(order, np.arange(run.start, run.stop), index.words[run], profiles, 0)
            shares = safe_ratio(kept, sums[0][block.owners])
            return features, ngrams._replace(kept=shares).parts(), left_over(sums)

        return describe, [column.array() for column in columns]

    # Held-out words, to fit the function

    def cases(self, words: Words, copies: Doubles) -> Iterator[Cases]:
        """Yield each order's cases, with so many `copies` of each word taken out of the counts."""
        nodes, histories = np.maximum(words.nodes, ROOT), np.maximum(words.histories, ROOT)
        plain = np.array([picked(self.counts.expected, row) for row in nodes]) * (nodes > ROOT)
        left = np.maximum(plain - copies, 0)
        # An n-gram that goes takes one from its suffix's continuation count. The longest loses the copies.
        losses = plain - left
        losses[:-1] = np.where(plain[1:] > 0, np.minimum(plain[1:], 1) - np.minimum(left[1:], 1), losses[:-1])
        below = np.zeros((_PROFILE, len(copies)), np.float32)
        for length in range(self.index.order):
            order, run = length + 1, histories[length]
            is_listed = nodes[length] > ROOT
            before = self._ngrams(order, np.where(is_listed, nodes[length], self.index.starts[order] - 1))
            after = before
            if copies.any():
                count = np.maximum(before.smoothed - losses[length], 0) * (left[length] > 0)
                kept = self._kept(order, Occurrences(count), picked(self._totals, nodes[length]) - copies)
                word = np.maximum(before.word - losses[0], 0)
                shorter = left[length - 1] if length else before.shorter
                after = Ngrams(count, kept, left[length], shorter, word)
            sums = self._summed(order, run, words.histories[length] >= 0)
            own = after.parts()
            olds, news = [*before.terms(), *before.parts()], [*after.terms(), *own]
            for row, old, new in zip(sums, olds, news, strict=True):
                np.maximum(row - old + new, 0, out=row)
            # What a lattice leaves of a history that it passed once is only the word's rivals.
            sums *= sums[1] + plain[length] - left[length] > copies + _ROUNDING * (copies > 0)
            profiles = np.vstack([profile(sums[:_PROFILE]), below])
            features = self._features(order, run, picked(self.index.words, run), profiles, copies)
            scale = safe_ratio(np.ones(len(run)), sums[0]).astype(np.float32)
            masses = np.vstack([sums[_PROFILE:], left_over(sums)], dtype=np.float32)
            masses[:PARTS] *= scale
            below = profiles[:_PROFILE]
            yield Cases(features, own * scale, masses)

    def cut_share(self, words: Words) -> float:
        """Return about what share of the occurrences lost their longest n-gram to `Counts.cut`."""
        order = np.count_nonzero((words.nodes >= 0).any(axis=1))
        histories = words.histories[order - 1, words.nodes[order - 1] >= 0][::16]
        total, plain = self._summed(int(order), histories, histories >= 0)[:2]
        return float(np.mean(1 - plain / total))

    def _ngrams(self, order: int, nodes: Array) -> Ngrams:
        """Return the counts of scattered nodes of one order. One below that order stands for no n-gram."""
        index, smoothed = self.index, self._by_order[order - 1]
        here = np.flatnonzero(nodes >= index.starts[order])
        found, places = nodes[here], nodes[here] - index.starts[order]
        tails = None if smoothed.tails is None else picked(smoothed.tails, places)
        counts = Occurrences(picked(smoothed.expected, places), tails)
        plain = picked(self.counts.expected, found)
        totals = plain if self._totals is self.counts.expected else picked(self._totals, found)
        shorter = picked(self.counts.expected, picked(index.suffixes, found))
        columns = np.zeros((len(Ngrams._fields), len(nodes)))
        kept, word = self._kept(order, counts, totals), self._words[picked(index.words, found)]
        columns[:, here] = counts.expected, kept, plain, shorter, word
        return Ngrams(*columns)

    def _summed(self, order: int, histories: Array, is_known: Array) -> Doubles:
        """Return the sums of the terms and of the parts of all the n-grams that extend each history."""
        distinct, places = np.unique(histories[is_known], return_inverse=True)
        starts = picked(self.index.children, distinct)
        sizes = picked(self.index.children, distinct + 1) - starts
        cuts: Longs = np.searchsorted(offsets_of(sizes), np.arange(0, sizes.sum(), _BLOCK))

        def add_up(run: slice) -> Array:
            ngrams = self._ngrams(order, ranges(starts[run], sizes[run]))
            block = Block(run, run, np.repeat(np.arange(run.stop - run.start), sizes[run]))
            return np.array([block.sum_by_history(row) for row in (*ngrams.terms(), *ngrams.parts())])

        runs = [slice(*pair) for pair in pairwise(sorted({0, *cuts.tolist(), len(distinct)}))]
        sums = np.hstack([*imap(add_up, runs), np.zeros((_PROFILE + PARTS, 1))])
        self._sums(sums[:, :-1], picked(self.counts.expected, distinct))
        columns = np.full(len(histories), len(distinct))
        columns[is_known] = places
        return sums.take(columns, axis=1)
