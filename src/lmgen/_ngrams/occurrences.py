"""Counts as random variables, so that smoothing defined on whole counts also takes expected ones.

Zhang and Chiang (2014) replace each function of a count in Good-Turing and Kneser-Ney by its expectation.
Those functions are constant above a small count, so the first few tail probabilities are enough.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from lmgen._base.arrays import Array, Doubles, frozen, safe_ratio
from lmgen._base.mapped import swept
from lmgen._base.parallel import slices
from lmgen._ngrams.occurrence_kernels import add_counts, add_trials
from lmgen.errors import LimitError

_BLOCK = 1 << 16

DEPTH = 9
"""Tail probabilities kept for each count: Katz's discounts up to 7 need P(c = 8) = P(c ≥ 8) − P(c ≥ 9)."""


@dataclass(frozen=True)
class Occurrences:
    """How often each of some events happened.

    Attributes:
        expected: float64 (n,), the expected count of each.
        tails: float64 (n, DEPTH), P(c ≥ r) for r from 1. Without it, a count of 2.3 stands for two certain
            occurrences and a third of probability 0.3: the distribution of least variance with that mean.
    """

    expected: Doubles
    tails: Doubles | None = None

    def __len__(self) -> int:
        return len(self.expected)

    def __getitem__(self, chosen: slice | Array) -> Occurrences:
        return Occurrences(self.expected[chosen], None if self.tails is None else self.tails[chosen])

    @classmethod
    def of_trials(cls, trials: Iterable[tuple[Array, Array]], size: int) -> Occurrences:
        """Count, for each of `size` groups, independent events. They come as arrays of groups and chances."""
        expected, tails = np.zeros(size), np.zeros((size, DEPTH))
        for groups, chances in trials:
            np.add.at(expected, groups, chances)
            add_trials(tails, np.array(groups, np.int64), np.array(chances, np.float64))
        return cls(expected, tails)

    @classmethod
    def total(cls, parts: Sequence[Occurrences], places: Sequence[Array], size: int) -> Occurrences:
        """Add up independent counts into `size` of them. Those of each part go to its distinct `places`."""
        expected = np.zeros(size)
        for part, where in zip(parts, places, strict=True):
            expected[where] += part.expected
        if all(part.tails is None for part in parts):
            return cls(expected)
        tails = np.zeros((size, DEPTH))
        for part, where in zip(parts, places, strict=True):
            add_tails(tails, where, part.at_least())
        return cls(expected, tails)

    def is_certain(self) -> bool:
        """Say whether every count is a known whole number."""
        parts = (self.expected[part] for part in swept(slices(len(self), _BLOCK)))
        return self.tails is None and all((part == np.floor(part)).all() for part in parts)

    def seen(self) -> Doubles:
        """Return P(c > 0)."""
        return np.minimum(self.expected, 1) if self.tails is None else self.tails[:, 0]

    def at_least(self, depth: int = DEPTH) -> Doubles:
        """Return the first `depth` columns of `tails`, worked out if it is not stored."""
        if self.tails is not None:
            return self.tails[:, :depth]
        return np.clip(self.expected[:, None] - np.arange(depth), 0, 1)

    def expectation(self, values: Array) -> Doubles:
        """Return E[f(c)], where f(r) is `values[r]`, f(0) is 0, and the last value holds for all above."""
        if self.tails is not None:
            # Term by term, since a matrix product's rounding depends on the number of threads.
            terms = (self.tails[:, count] * step for count, step in enumerate(np.diff(values)))
            return sum(terms, np.zeros(len(self)))
        capped = np.minimum(self.expected, len(values) - 1)
        whole = capped.astype(np.intp)
        result: Doubles = values[whole]
        capped -= whole
        return result + capped * np.append(np.diff(values), 0)[whole] if capped.any() else result

    def counts_of_counts(self, depth: int = DEPTH) -> Doubles:
        """Return the expected number of events that happened r times, for r from 0 to `depth` − 1."""
        if self.tails is not None and depth > DEPTH:
            raise LimitError(f"expected counts from lattices allow a Katz cut-off of at most {DEPTH - 2}")
        if len(self) > _BLOCK:
            parts = swept(slices(len(self), _BLOCK))
            return sum((self[part].counts_of_counts(depth) for part in parts), np.zeros(depth))
        if self.is_certain():
            capped = np.minimum(self.expected, depth).astype(np.intp)
            return np.bincount(capped, minlength=depth + 1)[:depth].astype(np.float64)
        reached = np.concatenate([[len(self)], self.at_least(depth).sum(axis=0)])
        return np.maximum(-np.diff(reached), 0)

    def __add__(self, other: Occurrences) -> Occurrences:
        """Return the sums of independent counts."""
        places = np.arange(len(self))
        return Occurrences.total([self, other], [places, places], len(self))

    def scaled(self, factor: float) -> Occurrences:
        """Return the counts times `factor`: each outcome is scaled as a certain count would be."""
        if self.tails is None:
            return Occurrences(self.expected * factor)
        exactly = -np.diff(self.tails, append=0)  # P(c = r) from r = 1; the last column is P(c ≥ DEPTH)
        outcomes = np.tile(np.arange(1.0, DEPTH + 1), (len(self), 1))
        outcomes[:, -1] += np.maximum(safe_ratio(self.expected - self.tails.sum(axis=1), exactly[:, -1]), 0)
        tails = [(exactly * np.clip(factor * outcomes - count, 0, 1)).sum(axis=1) for count in range(DEPTH)]
        return Occurrences(self.expected * factor, np.stack(tails, axis=1))

    def spread(self, places: Array, size: int) -> Occurrences:
        """Return `size` counts: these at distinct `places`, and zero elsewhere."""
        expected = np.zeros(size)
        expected[places] = self.expected
        if self.tails is None:
            return Occurrences(expected)
        tails = np.zeros((size, DEPTH))
        tails[places] = self.tails
        return Occurrences(expected, tails)


def add_tails(tails: Doubles, places: Array, more: Doubles) -> None:
    """Add, to the counts at `places` in `tails`, independent ones with the tails `more`."""
    add_counts(tails, frozen(places, np.int64), frozen(more, np.float64))
