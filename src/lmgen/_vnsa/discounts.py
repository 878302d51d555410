"""The discounts of appendix A. Each gives a numerator for each n-gram and a denominator for each history."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from lmgen import backoff
from lmgen._base.arrays import Doubles
from lmgen._ngrams.occurrences import Occurrences
from lmgen.backoff import Discount, Events


def _relative_frequency(events: Events) -> tuple[Doubles, Doubles]:
    """Take nothing off (equation A.2). The linear discount starts from here, so that α can vary cheaply."""
    return events.counts.expected, events.totals


def _good_turing(amounts: Doubles, events: Events) -> tuple[Doubles, Doubles]:
    """Apply Katz's discounts (equation A.5). A history that they leave whole counts one novel event."""
    numerators, totals = backoff.subtract(amounts, events)
    is_whole = totals - events.block.sum_by_history(numerators) <= backoff.NO_MASS * totals
    return numerators, totals + is_whole


def _fit_good_turing(counts: Occurrences) -> tuple[Discount, str]:
    amounts, fallback = backoff.katz_amounts(counts.counts_of_counts())
    return partial(_good_turing, amounts), fallback


class Method(NamedTuple):
    """`fit` gives the discount for the n-grams of one order, and what it fell back to, if it had to."""

    fit: Callable[[Occurrences], tuple[Discount, str]]
    takes_alpha: bool = False


METHODS = {
    "add_c": Method(lambda _: (backoff.add_c, "")),  # equation A.17
    "add_1": Method(lambda _: (backoff.add_1, "")),
    "sub_1": Method(lambda _: (backoff.sub_1, "")),  # equation A.15
    "linear": Method(lambda _: (_relative_frequency, ""), takes_alpha=True),
    "good_turing": Method(_fit_good_turing),
}
