"""The discounts of appendix A. Each gives a numerator for each n-gram and a denominator for each history."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from lmgen import backoff
from lmgen._base.arrays import Doubles
from lmgen._ngrams.occurrences import Occurrences
from lmgen.backoff import Discount, Events

Alphas: TypeAlias = tuple[float, ...]
"""The linear discounts of counts of 1, 2 and so on. The last holds for all higher counts."""


def _good_turing(amounts: Doubles, events: Events) -> tuple[Doubles, Doubles]:
    """Apply Katz's discounts (equation A.5). A history that they leave whole counts one novel event."""
    numerators, totals = backoff.subtract(amounts, events)
    is_whole = totals - events.block.sum_by_history(numerators) <= backoff.NO_MASS * totals
    return numerators, totals + is_whole


def _fit_good_turing(counts: Occurrences, alphas: Alphas, cutoff: int) -> tuple[Discount, str]:
    amounts, fallback = backoff.katz_amounts(counts.counts_of_counts(cutoff + 2))
    return partial(_good_turing, amounts), fallback


def _fit_linear(counts: Occurrences, alphas: Alphas, cutoff: int) -> tuple[Discount, str]:
    return partial(backoff.take_shares, np.array(alphas, np.float64)), ""


class Method(NamedTuple):
    """`fit` gives the discount for the n-grams of one order, and what it fell back to, if it had to."""

    fit: Callable[[Occurrences, Alphas, int], tuple[Discount, str]]
    takes_alpha: bool = False
    takes_cutoff: bool = False


METHODS = {
    "add_c": Method(lambda *_: (backoff.add_c, "")),  # equation A.17
    "add_1": Method(lambda *_: (backoff.add_1, "")),  # equation A.13
    "sub_1": Method(lambda *_: (backoff.sub_1, "")),  # equation A.15
    "linear": Method(_fit_linear, takes_alpha=True),  # equation A.9
    "good_turing": Method(_fit_good_turing, takes_cutoff=True),
}
