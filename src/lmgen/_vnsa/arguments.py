"""What callers give to `lmgen.vnsa.train` and `lmgen.vnsa.prune`, checked."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np

from lmgen._base.arrays import Ints
from lmgen._ngrams.counts import Counts, check_order_within
from lmgen._ngrams.occurrences import DEPTH, Occurrences
from lmgen._text.corpus import Corpus, read_corpus
from lmgen._text.sentences import encoded
from lmgen._text.vocabulary import Vocabulary
from lmgen._text.word_rules import WordRules
from lmgen._vnsa.discounts import METHODS, Alphas
from lmgen.backoff import KATZ_CUTOFF, Discount, by_count, check_katz_cutoff
from lmgen.errors import ArgumentError, FormatError, check_choice, check_whole


@dataclass(frozen=True)
class Pruning:
    """Which states to delete. `prune` describes each option."""

    threshold: float | None
    reduction: float | None
    min_history: int | None
    size: int | None = None

    def __post_init__(self) -> None:
        if self.min_history is not None:
            check_whole("min_history", self.min_history, least=1)
        if self.size is not None:
            check_whole("size", self.size, least=1)
        if sum(goal is not None for goal in (self.threshold, self.reduction, self.size)) != 1:
            raise ArgumentError("give either a threshold or a reduction to prune by, or a size")
        if self.threshold is not None and not _is_within(self.threshold, 0, math.inf):
            raise ArgumentError(f"threshold must be a count from 0 up, not {self.threshold!r}")
        if self.reduction is not None and not _is_within(self.reduction, 0, 1):
            raise ArgumentError(f"reduction must be a share from 0 to 1, not {self.reduction!r}")


@dataclass(frozen=True)
class Recipe:
    """How counts become a model. `train` describes each option."""

    order: int
    discount: str
    beta: float | None
    alpha: float | Sequence[float] | None
    alphas: int | None
    katz_cutoff: int | None
    folds: int
    viterbi: bool
    pruning: Pruning | None

    def __post_init__(self) -> None:
        check_choice("discount", self.discount, METHODS)
        check_whole("folds", self.folds, least=2)
        if self.beta is not None and not _is_within(self.beta, 0, 1):
            raise ArgumentError(f"beta must be from 0 to 1, not {self.beta!r}")
        method = METHODS[self.discount]
        for name, taker, is_taken in (
            ("alpha", "linear", method.takes_alpha),
            ("alphas", "linear", method.takes_alpha),
            ("katz_cutoff", "good_turing", method.takes_cutoff),
        ):
            if getattr(self, name) is not None and not is_taken:
                raise ArgumentError(f"{name} is for the discount {taker!r}, not {self.discount!r}")
        check_katz_cutoff(self.katz_cutoff)
        if self.alphas is not None:
            check_whole("alphas", self.alphas, least=1)
            if self.alphas > DEPTH or self.alpha is not None:
                raise ArgumentError(f"alphas is how many to choose, at most {DEPTH}, when alpha is not given")
        self.given_alphas()

    def given_alphas(self) -> Alphas:
        """Return `alpha` for each count, or nothing."""
        return () if self.alpha is None else tuple(by_count("alpha", self.alpha, are_shares=True).tolist())

    def fit(self, counts: Occurrences, alphas: Alphas) -> tuple[Discount, str]:
        """Return the discount of some counts, and what it fell back to, if it had to."""
        return METHODS[self.discount].fit(counts, alphas, self.katz_cutoff or KATZ_CUTOFF)

    @property
    def needs_alpha(self) -> bool:
        """Whether α is left to be chosen."""
        return METHODS[self.discount].takes_alpha and self.alpha is None

    @property
    def needs_beta(self) -> bool:
        """Whether β is left to be chosen, and matters at this order."""
        return self.beta is None and self.order > 2

    @property
    def needs_tuning(self) -> bool:
        """Whether held-out text has anything to decide."""
        return self.needs_beta or (self.needs_alpha and self.order > 1)


def _is_within(value: object, low: float, high: float) -> bool:
    return isinstance(value, Real) and low <= float(value) <= high


def usable_counts(counts: Counts, order: int, rules: WordRules) -> Counts:
    """Return the caller's counts up to an order, or raise if they cannot be trained on as asked."""
    if rules != WordRules():
        raise ArgumentError("counts already have their vocabulary; give its options to lmgen.count instead")
    if order == counts.order:
        return counts
    check_order_within(order, counts.order)
    index = counts.index.truncated(order)
    kept = counts.occurrences[: len(index)]
    return Counts(index, kept.expected, kept.tails)


def held_out_tokens(corpus: Corpus, vocabulary: Vocabulary, encoding: str | None) -> Ints:
    """Return the word ids of held-out text."""
    chunks = read_corpus(corpus, vocabulary, encoding)
    parts = [encoded(chunk, vocabulary, keep_blank=False).ids for chunk in chunks]
    tokens = np.concatenate([np.zeros(0, np.int32), *parts])
    if not len(tokens):
        raise FormatError("tune_on holds no words")
    return tokens
