"""What callers give to `lmgen.vnsa.train` and `lmgen.vnsa.prune`, checked."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Real

import numpy as np

from lmgen._base.arrays import Ints
from lmgen._ngrams.counts import Counts, check_order_within
from lmgen._text.corpus import Corpus, read_corpus
from lmgen._text.sentences import encoded
from lmgen._text.vocabulary import Vocabulary
from lmgen._text.word_rules import WordRules
from lmgen._vnsa.discounts import METHODS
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
    alpha: float | None
    folds: int
    viterbi: bool
    pruning: Pruning | None

    def __post_init__(self) -> None:
        check_choice("discount", self.discount, METHODS)
        check_whole("folds", self.folds, least=2)
        if self.beta is not None and not _is_within(self.beta, 0, 1):
            raise ArgumentError(f"beta must be from 0 to 1, not {self.beta!r}")
        if self.alpha is not None and not METHODS[self.discount].takes_alpha:
            raise ArgumentError(f"alpha is for the discount 'linear', not {self.discount!r}")
        if self.alpha is not None and (not _is_within(self.alpha, 0, 1) or self.alpha in (0, 1)):
            raise ArgumentError(f"alpha must be above 0 and below 1, not {self.alpha!r}")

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
