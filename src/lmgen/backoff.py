"""Estimating a backoff model from counts (Allauzen, Mohri and Roark 2003, section 4.1; 2005, section 2.4).

Every method has the same shape. For each order it gives a *discount*: a function from the counts c(hw) and
their totals c(h) to the share of probability that each n-gram keeps. `_smooth` hands what is left over to the
order below, by equation 2 of the 2003 paper (backoff) or equation 3 (interpolation).

Functions of a count are taken in expectation (Zhang and Chiang 2014), so the same code serves lattices.
All work goes by blocks and windows, and arrays are kept in a `Scratch`, so it also serves counts on disk.
"""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain, pairwise
from numbers import Real
from typing import Any, NamedTuple, TypeAlias, Unpack, cast

import numpy as np

from lmgen._base import limits
from lmgen._base.arrays import Bools, Doubles, safe_ratio, single_scores
from lmgen._base.mapped import swept
from lmgen._base.memory import Size
from lmgen._base.options import picked, spelled_out
from lmgen._base.parallel import imap, thread_count
from lmgen._base.progress import progress
from lmgen._ngrams.assembly import model_of
from lmgen._ngrams.counts import Counts, aligned, cutoffs_by_order
from lmgen._ngrams.index import Block, NgramIndex
from lmgen._ngrams.model import BackoffModel
from lmgen._ngrams.occurrences import DEPTH, Occurrences
from lmgen._text.corpora.options import TextOptions
from lmgen._text.corpus import Corpus, takes_corpora
from lmgen._text.vocabulary import BOS, FIRST_WORD, UNK
from lmgen._text.word_rules import CountingOptions
from lmgen._training.cutting import above, check_order_and_cutoffs, chosen, subset
from lmgen._training.deleted_interpolation import bucket_of, tune_weights
from lmgen._training.features import Source
from lmgen._training.learned import LearnedModel, learn, shares_by_order
from lmgen._training.scratch import IN_MEMORY, Column, Folder, Scratch, freeing_files, loaded
from lmgen._training.shuffle import Pieces, gathered, scattered
from lmgen._training.smoothing_kernels import interpolated
from lmgen.errors import ArgumentError, LimitError, check_choice, check_type, check_whole, option, warn

__all__ = ["METHODS", "estimate"]

KATZ_CUTOFF = 7
_MOST_KATZ_CUTOFF = 50
_FALLBACK_SHARE = 0.1
_FALLBACK_DISCOUNTS = (0.5, 1.0, 1.5)
NO_MASS = 1e-9
_LEAST_UNCLAIMED = 1e-6
_BYTES_A_COUNT = 40  # that estimation takes in memory
_BYTES_A_DISTRIBUTION = 500


class Events(NamedTuple):
    """The n-grams of a block, with the count c(h) of each of its histories."""

    block: Block
    counts: Occurrences
    totals: Doubles
    cut: Doubles  # the part of each total whose n-grams were cut from the counts; each stands for a singleton

    def types(self) -> Doubles:
        """Return the number of distinct words that follow each history."""
        return self.block.sum_by_history(self.counts.seen()) + self.cut


class Summary(NamedTuple):
    """What stands for the counts of one order, when discounts are chosen for counts in parts."""

    numbers: Doubles  # of the n-grams seen 0, 1, 2... times
    expected: Doubles  # the sum of each part

    @classmethod
    def of(cls, counts: Occurrences, depth: int) -> Summary:
        """Return that of one part."""
        return cls(counts.counts_of_counts(depth), counts.expected.sum(keepdims=True))

    @classmethod
    def total(cls, parts: Sequence[Summary]) -> Summary:
        """Return that of several."""
        return cls(np.sum([it.numbers for it in parts], 0), np.concatenate([it.expected for it in parts]))

    def counts_of_counts(self, depth: int = DEPTH) -> Doubles:
        """Do as `Occurrences` does."""
        return self.numbers[:depth]


Discount: TypeAlias = Callable[[Events], tuple[Doubles, Doubles]]
"""Gives a numerator for each n-gram and a denominator for each history: their ratio is the n-gram's share."""


class SmoothingOptions(TextOptions, total=False):
    """The options of `Smoothing` and of its held-out text, for type checkers."""

    method: str
    interpolate: bool | None
    discount: float | Sequence[float] | None
    katz_cutoff: int | None
    modified: bool
    tune_on: Corpus | None
    cutoffs: int | Sequence[float] | None


class TrainingOptions(SmoothingOptions, CountingOptions, total=False):
    """The options of the calls that count text and smooth."""


@dataclass(frozen=True)
class Smoothing:
    """How counts of some order become a model. `estimate` describes each option.

    Making one checks the options, so that a mistake need not wait until a corpus has been counted.
    """

    order: int = 3
    method: str = "kneser_ney"
    interpolate: bool | None = None
    discount: float | Sequence[float] | None = None
    katz_cutoff: int | None = None
    modified: bool = True
    tune_on: Corpus | None = None
    cutoffs: int | Sequence[float] | None = None

    def __post_init__(self) -> None:
        check_order_and_cutoffs(self.order, self.cutoffs)
        check_choice("method", self.method, METHODS)
        given = {"discount": self.discount is not None, "modified": not self.modified}
        given["katz_cutoff"] = self.katz_cutoff is not None
        for name, is_given in (given | {"tune_on": self.tune_on is not None}).items():
            takers = [method for method, row in _METHODS.items() if name in row.options]
            if is_given and self.method not in takers:
                names = "s" * (len(takers) > 1) + " " + " and ".join(map(repr, takers))
                raise ArgumentError(f"{name} is for the method{names}, not {self.method!r}")
        if self.discount is not None:
            by_count("discount", self.discount, are_shares=_METHODS[self.method].takes_shares)
        check_katz_cutoff(self.katz_cutoff)
        if _METHODS[self.method].must_interpolate and not self.interpolates:
            raise ArgumentError(f"{self.method!r} is interpolation by definition; leave out interpolate")

    def check_sources(self, count: int) -> None:
        """Raise unless the method can weigh so many sources."""
        if not count:
            raise ArgumentError("there are no sources; give at least one")
        if count > 1 and not (self.takes_sources and self.tune_on is not None):
            raise ArgumentError(
                f"several sources need {option('method', 'learned')}, and {option('tune_on')} with text "
                "like that to come; to add them up instead, give them as one"
            )

    @property
    def takes_sources(self) -> bool:
        """Whether the method can learn how much each of several sources counts."""
        return _METHODS[self.method].takes_sources

    @property
    def interpolates(self) -> bool:
        """Whether seen n-grams also get a share from the order below."""
        return _METHODS[self.method].interpolates if self.interpolate is None else self.interpolate

    @property
    def continuations(self) -> bool:
        """Whether the lower orders count the distinct words before an n-gram."""
        return _METHODS[self.method].continuations

    @property
    def splits(self) -> bool:
        """Whether a `Summary` of each order gives its discount, so that counts can be smoothed in parts."""
        return _METHODS[self.method].splits

    @property
    def depth(self) -> int:
        """How many counts of counts the discounts are chosen from."""
        return (self.katz_cutoff or KATZ_CUTOFF) + 2

    def discounts(self, by_order: list[Summary]) -> list[Discount]:
        """Return the discount of each order, for a method that `splits`."""
        evidence = Evidence(cast(Any, None), cast(Any, by_order), None, IN_MEMORY, None)
        return list(_METHODS[self.method].discounts(self, evidence))

    def model(
        self,
        counts: Counts,
        sources: Mapping[Any, Counts] | None = None,
        *,
        encoding: str | None = None,
        memory: Size | None = None,
        temp_dir: Folder | None = None,
    ) -> BackoffModel:
        """Return the model of some counts.

        If the counts are a sum, `sources` may hold its terms, as `pooled` returns them.
        """
        draft, discounts = self.started(counts, sources, encoding, Scratch.of(memory, temp_dir))
        model = draft.finished()
        return discounts.described(model) if isinstance(discounts, _Learned) else model

    def started(
        self, counts: Counts, sources: Mapping[Any, Counts] | None, encoding: str | None, scratch: Scratch
    ) -> tuple[Draft, Iterable[Discount]]:
        """Choose the counts to smooth and the discounts, and return a draft whose steps do the smoothing."""
        check_has_words(counts)
        check_summable(counts.expected)
        bytes_each = _BYTES_A_COUNT if counts.tails is None else _BYTES_A_DISTRIBUTION
        scratch = scratch.needing(bytes_each * len(counts.index))
        keep = None if self.cutoffs is None else above(counts, self.cutoffs, scratch)
        method = _METHODS[self.method]
        of_order = partial(counts_of_order, counts, method.continuations, scratch=scratch)
        by_order = list(imap(of_order, range(1, counts.order + 1)))
        discounts = method.discounts(self, Evidence(counts, by_order.copy(), encoding, scratch, sources))
        return _smooth(counts, by_order, discounts, self.interpolates, keep, scratch), discounts


@takes_corpora("", "tune_on", weights=False)
@spelled_out(Smoothing, but=("order",))
@freeing_files
def estimate(
    counts: Counts | Sequence[Counts] | Mapping[str, Counts],
    *,
    encoding: str | None = None,
    memory: Size | None = None,
    temp_dir: Folder | None = None,
    **options: Unpack[SmoothingOptions],
) -> BackoffModel:
    """Smooth counts, whole or expected, into a model in which every history sums to one.

    Args:
        counts: The n-gram counts. `"learned"` also takes a list or a dict of several sources' counts, and
            learns from `tune_on` how much each counts.
        method: `"kneser_ney"`; `"learned"`, which is slower and better, and returns a `LearnedModel`;
            `"katz"`, `"absolute"`, `"witten_bell"`, `"jelinek_mercer"`; or from
            Riccardi et al. (1996), `"add_c"`, `"add_1"`, `"sub_1"` or `"linear"`.
        interpolate: Whether seen n-grams also get a share from the order below. By default they do, except
            with `"katz"` and the methods of Riccardi et al.
        discount: For `"absolute"` and `"kneser_ney"`, the amount from 0 to 1 taken off every count; for
            `"linear"`, the share taken off. A list has one for counts of 1, 2 and so on, and its last holds
            for all higher counts. By default it is estimated for each order.
        katz_cutoff: For `"katz"`, the highest count that is discounted. By default, 7.
        modified: For `"kneser_ney"`, whether counts of 1, 2 and more have a discount each.
        tune_on: For `"learned"` and `"jelinek_mercer"`, held-out text to fit. Without it, each occurrence
            in the counts is held out in turn.
        cutoffs: Leave out the n-grams whose count is at most this, for each order, and give their
            probability to backoff. The last holds for all higher orders; a single number, from bigrams up.
        encoding, format, column, case, unicode_form, locale, markers: How to read `tune_on`.
        memory, temp_dir: As in `count`. A model that was worked out on disk stays there, mapped into memory.
    """
    sources: dict[Any, Any] = {0: counts}
    if isinstance(counts, Mapping | list | tuple):
        sources = dict(counts if isinstance(counts, Mapping) else enumerate(counts))
    for source in sources.values():
        check_type("counts", source, Counts)
    smoothing = picked(Smoothing, options, order=max((it.order for it in sources.values()), default=1))
    smoothing.check_sources(len(sources))
    return smoothing.model(*pooled(sources), encoding=encoding, memory=memory, temp_dir=temp_dir)


def pooled(sources: Mapping[Any, Counts]) -> tuple[Counts, dict[Any, Counts]]:
    """Return the sum of some sources, and each of them over the n-grams of that sum."""
    for name, source in sources.items() if len(sources) > 1 else ():
        check_has_words(source, f"the counts of source {name!r}")
    total, terms = aligned(list(sources.values()))
    return total, dict(zip(sources, terms, strict=True))


def check_has_words(counts: Counts, name: str = "the counts") -> None:
    """Raise unless some word other than the sentence markers was seen."""
    check_unigrams(counts.expected[counts.index.level(1)], name)


def check_unigrams(unigrams: Doubles, name: str = "the counts") -> None:
    """Do so given the count of each word."""
    if not unigrams[UNK] and not unigrams[FIRST_WORD:].any():
        raise ArgumentError(f"{name} hold no words, so there is nothing to estimate from")


def by_count(name: str, value: object, *, are_shares: bool) -> Doubles:
    """Return the amounts or the shares that an option takes off counts of 1, 2 and so on, or raise."""
    value = value.tolist() if isinstance(value, np.ndarray) else value
    values = value if isinstance(value, list | tuple) else [value]
    if not 0 < len(values) <= DEPTH:
        raise ArgumentError(f"{name} takes from 1 to {DEPTH} numbers, for counts of 1, 2 and so on")
    for count, item in enumerate(values, 1):
        if not (isinstance(item, Real) and (0 < float(item) < 1 if are_shares else 0 < float(item) <= count)):
            most = "below 1" if are_shares else f"at most {count}"
            which = f" for a count of {count}" * (len(values) > 1)
            raise ArgumentError(f"{name}{which} must be above 0 and {most}, not {item!r}")
    return np.array(values, np.float64)


def check_katz_cutoff(cutoff: int | None) -> None:
    """Raise unless Katz's discounts can stop at this count. Up to 1, his ratio would leave nothing."""
    if cutoff is not None:
        check_whole("katz_cutoff", cutoff, least=2)
        if cutoff > _MOST_KATZ_CUTOFF:
            raise LimitError(f"katz_cutoff {cutoff:,} is past the limit of {_MOST_KATZ_CUTOFF}")


def check_summable(values: Doubles) -> None:
    """Raise if some count is so large that a sum of them could overflow."""
    if any(values[part].max() > limits.MAX_COUNT for part in IN_MEMORY.pieces(len(values))):
        raise LimitError(f"a count is past the limit of {limits.MAX_COUNT:g}; scale the counts down")


# The counts that are smoothed


def counts_of_order(
    counts: Counts, continuations: bool, order: int, scratch: Scratch = IN_MEMORY
) -> Occurrences:
    """Return what a method smooths at one order: plain counts, or below the top, continuation counts."""
    index = counts.index
    result = counts.occurrences[index.level(order)]
    if continuations and order < index.order:
        longer, suffixes = counts.occurrences[index.level(order + 1)], index.suffixes[index.level(order + 1)]
        is_certain = longer.is_certain() and result.tails is None
        rule = continuation_rule(is_certain)
        bytes_each = 10 if is_certain else _BYTES_A_DISTRIBUTION
        size = scratch.window(bytes_each * min(thread_count(), index.order))  # orders are worked on at once
        windows = scattered(scratch, longer, suffixes, index.level(order), size)
        result = scratch.joined_counts(rule(result[window], pieces) for window, pieces in windows)
    return without_start(result) if order == 1 else result


def without_start(unigrams: Occurrences) -> Occurrences:
    """Return counts in which `<s>` has none, since it is never predicted."""
    predicted = np.flatnonzero(np.arange(len(unigrams)) != BOS)
    return unigrams[predicted].spread(predicted, len(unigrams))


def continuation_rule(is_certain: bool) -> Callable[[Occurrences, Pieces], Occurrences]:
    """Return the function that gives continuation counts, from whole counts or from others."""
    return _continuations if is_certain else _expected_continuations


def _continuations(own: Occurrences, longer: Pieces) -> Occurrences:
    """Count the distinct words that come before each n-gram (Kneser and Ney 1995).

    An occurrence that no longer n-gram accounts for, as at the start of a sentence, counts in full.
    `longer` gives the counts of the n-grams that end in these, with the place in `own` of each one's suffix.
    """
    counts = loaded(own.expected)
    for suffixes, part in longer():
        repeated = np.flatnonzero(part.expected > 1)
        np.subtract.at(counts, suffixes[repeated], part.expected[repeated] - 1)
    if counts.min(initial=1) < 1:  # a count file need not be consistent
        is_short = counts < 1
        given, counts[is_short] = counts[is_short], 0
        for suffixes, part in longer():
            np.add.at(counts, suffixes[is_short[suffixes]], part.seen()[is_short[suffixes]])
        counts[is_short] = np.maximum(counts[is_short], given)
    return Occurrences(counts)


def _expected_continuations(own: Occurrences, longer: Pieces) -> Occurrences:
    """Do the same where each longer n-gram occurs only with some probability (Zhang and Chiang 2014)."""
    accounted = np.zeros(len(own))
    for suffixes, part in longer():
        np.add.at(accounted, suffixes, part.expected)
    unaccounted = own.expected - accounted
    unaccounted[unaccounted < NO_MASS * own.expected] = 0
    tails = np.where(accounted[:, None] > 0, Occurrences(unaccounted).at_least(), own.at_least())
    preceded = Occurrences.of_trials(((suffixes, part.seen()) for suffixes, part in longer()), len(own))
    return preceded + Occurrences(unaccounted, tails)


# The amounts taken off counts of 0, 1, 2 and so on, from the numbers n[r] of n-grams seen r times.
# Each also says what it fell back to, if it had to.


def _one_amount(n: Doubles) -> tuple[Doubles, str]:
    """Return D = n₁ / (n₁ + 2 n₂) (Ney, Essen and Kneser 1994)."""
    if n[1] > 0 and n[2] > 0:
        return np.array([0, n[1] / (n[1] + 2 * n[2])]), ""
    return np.array([0, _FALLBACK_DISCOUNTS[0]]), f"uses the discount {_FALLBACK_DISCOUNTS[0]}"


def _three_amounts(n: Doubles) -> tuple[Doubles, str]:
    """Return Dᵣ = r − (r + 1) D nᵣ₊₁ / nᵣ for r of 1, 2 and more (Chen and Goodman 1998)."""
    r = np.arange(1, 4)
    if n[r].all():
        amounts = r - (r + 1) * _one_amount(n)[0][1] * n[r + 1] / n[r]
        if (amounts > 0).all():
            return np.append(0, amounts), ""
    one, two, more = _FALLBACK_DISCOUNTS
    return np.array([0, one, two, more]), f"uses the discounts {one}, {two} and {more}"


def katz_amounts(n: Doubles) -> tuple[Doubles, str]:
    """Return r (1 − dᵣ) for Katz's (1987) ratios dᵣ = (r*/r − κ) / (1 − κ), with κ = (k + 1) nₖ₊₁ / n₁.

    r* = (r + 1) nᵣ₊₁ / nᵣ is the Good-Turing count. A ratio outside (0, 1] leaves its count whole. The
    cut-off k is as high as `n` allows.
    """
    r = np.arange(1, len(n) - 1)
    kappa = (len(n) - 1) * n[-1] / n[1] if n[1] > 0 else 1
    if kappa < 1:
        ratios = (safe_ratio((r + 1) * n[r + 1], r * n[r]) - kappa) / (1 - kappa)
        is_valid = (ratios > 0) & (ratios <= 1)
        if is_valid[0]:
            whole = ", ".join(map(str, r[~is_valid & (n[r] > 0)]))
            amounts = np.concatenate([[0], np.where(is_valid, r * (1 - ratios), 0), [0]])
            return amounts, whole and f"leaves counts of {whole} undiscounted"
    amounts, _ = _one_amount(n)
    return amounts, f"uses the absolute discount {amounts[1]:.3g}"


def _share_of_singletons(counts: Occurrences) -> tuple[Doubles, str]:
    """Return α = n₁ / N, which is Good-Turing's probability of a novel event (Riccardi et al. 1996, A.4)."""
    singletons, total = counts.counts_of_counts()[1], counts.expected.sum()
    if 0 < singletons < total * (1 - NO_MASS):
        return np.array([singletons / total]), ""
    return np.array([_FALLBACK_SHARE]), f"uses the discount {_FALLBACK_SHARE}"


# The discounts


def subtract(amounts: Doubles, events: Events) -> tuple[Doubles, Doubles]:
    """Take an amount off each count: Katz, absolute discounting and Kneser-Ney."""
    return np.maximum(events.counts.expected - events.counts.expectation(amounts), 0), events.totals


def add_c(events: Events) -> tuple[Doubles, Doubles]:
    """Count a novel event for each distinct word: Witten-Bell, and add-c (Riccardi et al. 1996, A.17)."""
    return events.counts.expected, events.totals + events.types()


def add_1(events: Events) -> tuple[Doubles, Doubles]:
    """Count one novel event (Riccardi et al. 1996, A.13)."""
    return events.counts.expected, events.totals + 1


def sub_1(events: Events) -> tuple[Doubles, Doubles]:
    """Take the words seen once for novel events, and one off every count (Riccardi et al. 1996, A.15)."""
    return subtract(np.array([0.0, 1.0]), events)


def take_shares(alphas: Doubles, events: Events) -> tuple[Doubles, Doubles]:
    """Take the share αᵣ off a count of r: linear discounting (Riccardi et al. 1996, A.9)."""
    beyond_last = np.append(0, (alphas - alphas[-1]) * np.arange(1, len(alphas) + 1))
    kept = (1 - alphas[-1]) * events.counts.expected - events.counts.expectation(beyond_last)
    return np.maximum(kept, 0), events.totals


def _linear(weights: Doubles, events: Events) -> tuple[Doubles, Doubles]:
    """Scale the relative frequencies by the weight of the history's bucket (Jelinek and Mercer 1980)."""
    return events.counts.expected, events.totals / weights[bucket_of(events.totals, events.types())]


def _learned(shares: Callable[[Block], Doubles], events: Events) -> tuple[Doubles, Doubles]:
    """Give each n-gram the share that a fitted function does; see `_training.learned`."""
    return shares(events.block) * events.totals[events.block.owners], events.totals


def _learned_words(
    shares: Callable[[Block], Doubles], amounts: Doubles, events: Events
) -> tuple[Doubles, Doubles]:
    """Do so for unigrams. The fit ignores unknown words, so unseen ones keep what Kneser-Ney gave."""
    own, (kept, totals) = shares(events.block), subtract(amounts, events)
    is_unseen = (events.counts.expected == 0) & (np.arange(len(own)) != BOS)
    owed = is_unseen * max(own.sum() - kept.sum() / totals[0], 0) / (len(own) - 1)
    return (own - safe_ratio(owed.sum(), own.sum()) * own + owed) * totals, totals


# The methods


class Evidence(NamedTuple):
    """What a method chooses its discounts from. `by_order` holds the counts that it smooths."""

    counts: Counts
    by_order: list[Occurrences]
    encoding: str | None
    scratch: Scratch
    sources: Mapping[Any, Counts] | None


def _by_order(
    discount: Callable[[Doubles, Events], tuple[Doubles, Doubles]],
    rule: Callable[[Occurrences], tuple[Doubles, str]],
    smoothing: Smoothing,
    evidence: Evidence,
) -> list[Discount]:
    """Discount by the values that a rule gives each order, and warn of those that had to fall back."""
    values, fallbacks = zip(*imap(rule, evidence.by_order), strict=True)
    if used := "; ".join(f"order {order} {text}" for order, text in enumerate(fallbacks, 1) if text):
        warn(f"too few rare n-grams to estimate every discount of {smoothing.method}: {used}")
    return [partial(discount, row) for row in values]


def _subtracting(
    rule: Callable[[Doubles], tuple[Doubles, str]], smoothing: Smoothing, evidence: Evidence
) -> list[Discount]:
    if smoothing.discount is not None:
        return [partial(subtract, np.append(0.0, smoothing.discount))] * smoothing.order
    depth = smoothing.depth
    return _by_order(subtract, lambda counts: rule(counts.counts_of_counts(depth)), smoothing, evidence)


def _kneser_ney(smoothing: Smoothing, evidence: Evidence) -> list[Discount]:
    return _subtracting(_three_amounts if smoothing.modified else _one_amount, smoothing, evidence)


def _taking_shares(smoothing: Smoothing, evidence: Evidence) -> list[Discount]:
    if smoothing.discount is not None:
        return [partial(take_shares, np.array(smoothing.discount, np.float64, ndmin=1))] * smoothing.order
    return _by_order(take_shares, _share_of_singletons, smoothing, evidence)


def _always(discount: Discount, smoothing: Smoothing, evidence: Evidence) -> list[Discount]:
    return [discount] * smoothing.order


def _jelinek_mercer(smoothing: Smoothing, evidence: Evidence) -> list[Discount]:
    weights = tune_weights(evidence.counts, smoothing.tune_on, evidence.encoding, evidence.scratch)
    return [partial(_linear, row) for row in weights]


class _Learned:
    """The discounts of a function that is fitted to held-out words, starting from modified Kneser-Ney's."""

    def __init__(self, smoothing: Smoothing, evidence: Evidence) -> None:
        total, by_order, encoding, self._scratch, sources = evidence
        cutoffs = cutoffs_by_order(0 if smoothing.cutoffs is None else smoothing.cutoffs, total.order)

        def amounts(smoothed: list[Occurrences]) -> list[Doubles]:
            return [_three_amounts(n)[0] for n in imap(Occurrences.counts_of_counts, smoothed)]

        def source(counts: Counts) -> Source:
            if counts is total:
                return Source(total, by_order, self._amounts, total.expected, cutoffs)
            own = [counts_of_order(counts, True, order + 1, self._scratch) for order in range(total.order)]
            return Source(counts, own, amounts(own), total.expected, cutoffs)

        self._amounts, self._counts = amounts(by_order), sources or {0: total}
        self._sources = list(map(source, self._counts.values()))
        self._fit = learn(self._sources, total, smoothing.tune_on, encoding, self._scratch)

    def __iter__(self) -> Iterator[Discount]:
        if not self._fit.gain and len(self._sources) == 1:
            yield from (partial(subtract, row) for row in self._amounts)
            return
        by_order = shares_by_order(self._sources, self._fit.networks, self._scratch)
        yield partial(_learned_words, next(by_order), self._amounts[0])
        yield from (partial(_learned, shares) for shares in by_order)

    def described(self, model: BackoffModel) -> LearnedModel:
        return LearnedModel(model, self._fit.gain, dict(zip(self._counts, self._fit.weights, strict=True)))


class _Method(NamedTuple):
    discounts: Callable[[Smoothing, Evidence], Iterable[Discount]]  # one for each order
    options: tuple[str, ...] = ()  # those of `Smoothing` that only some methods take
    continuations: bool = False  # whether the lower orders count the distinct words before an n-gram
    interpolates: bool = True  # unless told otherwise
    must_interpolate: bool = False
    takes_shares: bool = False  # whether `discount` is a share of each count, and not an amount
    takes_sources: bool = False
    splits: bool = True  # whether a `Summary` of each order is all the evidence that it needs


_METHODS = {
    "kneser_ney": _Method(_kneser_ney, ("discount", "modified"), continuations=True),
    "katz": _Method(partial(_subtracting, katz_amounts), ("katz_cutoff",), interpolates=False),
    "absolute": _Method(partial(_subtracting, _one_amount), ("discount",)),
    "witten_bell": _Method(partial(_always, add_c)),
    "add_c": _Method(partial(_always, add_c), interpolates=False),
    "add_1": _Method(partial(_always, add_1), interpolates=False),
    "sub_1": _Method(partial(_always, sub_1), interpolates=False),
    "linear": _Method(_taking_shares, ("discount",), interpolates=False, takes_shares=True),
    "jelinek_mercer": _Method(_jelinek_mercer, ("tune_on",), must_interpolate=True, splits=False),
    "learned": _Method(
        _Learned, ("tune_on",), continuations=True, must_interpolate=True, takes_sources=True, splits=False
    ),
}

METHODS = tuple(_METHODS)
"""The smoothing methods that `estimate` takes."""


# From shares to a model


class Draft(NamedTuple):
    """A model whose scores and backoff weights are still being worked out.

    Each of its `steps` does a block, and gives the node up to which they are then final.
    """

    ngrams: NgramIndex
    scores: Column
    backoffs: Column
    steps: Iterator[int]
    keep: Bools | None
    scratch: Scratch

    def finished(self) -> BackoffModel:
        """Take the remaining steps, and return the model."""
        with progress("estimating", total=self.ngrams.history_count, unit=" histories") as advance:
            for before, final in pairwise(chain([0], self.steps)):
                advance(final - before)
        scores, backoffs = self.scores.array(), self.backoffs.array()
        if self.keep is None:
            return model_of(self.ngrams, scores, backoffs)
        scores, backoffs = (chosen(column, self.keep, self.scratch) for column in (scores, backoffs))
        return model_of(subset(self.ngrams, self.keep, self.scratch), scores, backoffs)


def _smooth(
    counts: Counts,
    by_order: list[Occurrences],
    discounts: Iterable[Discount],
    interpolate: bool,
    keep: Bools | None,
    scratch: Scratch,
) -> Draft:
    """Work out each order from the one below, in blocks of histories. Below unigrams all words are equal.

    `by_order` is emptied as it goes, to free the memory.
    """
    index = counts.index
    scores, backoffs = (scratch.column(np.float32, size) for size in (len(index), index.history_count))

    def fill(
        order: int, smoothed: Occurrences, discount: Discount, below: Doubles
    ) -> Generator[int, None, Doubles]:
        """Fill in one order from the probabilities of the order below, and return its own."""
        lower = gathered(scratch, below, index.starts[order - 1], index.suffixes[index.level(order)])
        probabilities = scratch.column(np.float64, index.sizes[order - 1] if order < index.order else 0)
        mixes = interpolate or order == 1
        amounts = amounts_of(discount, smoothed) if mixes and keep is None else None

        def fill_block(histories: slice) -> int:
            bounds = index.children[histories.start : histories.stop + 1]
            places = index.within(order, nodes := slice(int(bounds[0]), int(bounds[-1])))
            if amounts is not None:
                own, plain = smoothed.expected[places], (counts.expected[nodes], counts.expected[histories])
                result, weights = interpolated(bounds, own, plain, amounts, lower(places), NO_MASS)
            else:
                events = events_of(counts, smoothed, order, index.block(histories))
                kept = None if keep is None else keep[nodes]
                result, weights = distribute(events, discount, lower(places), mixes, kept)
            scores.put(nodes.start, np.minimum(single_scores(result), 0))
            backoffs.put(histories.start, single_scores(weights))
            if order < index.order:
                probabilities.put(places.start, result)
            return int(histories.stop)

        yield from imap(fill_block, swept(index.spans(order)))
        return probabilities.array()

    def steps() -> Iterator[int]:
        words = index.sizes[0] if keep is None else np.count_nonzero(keep[index.level(1)])
        below = np.array([1 / (words - 1)])
        for order, discount in enumerate(discounts, 1):
            below = yield from fill(order, by_order.pop(0), discount, below)

    return Draft(index, scores, backoffs, steps(), keep, scratch)


def amounts_of(discount: Discount, counts: Occurrences) -> Doubles | None:
    """Return what a discount takes off counts, if that is all it does, so that `interpolated` can do it."""
    if isinstance(discount, partial) and discount.func is subtract and counts.tails is None:
        return np.asarray(discount.args[0])
    return None


def events_of(counts: Counts, smoothed: Occurrences, order: int, block: Block) -> Events:
    """Return the n-grams of a block, given `counts_of_order` as `smoothed`."""
    own = smoothed[counts.index.within(order, block.nodes)]
    totals = block.sum_by_history(own.expected)
    plain = counts.expected[block.histories]
    cut = plain - block.sum_by_history(counts.expected[block.nodes])
    cut[(cut < NO_MASS * plain) | (totals == 0)] = 0
    return Events(block, own, totals + cut, cut)


def distribute(
    events: Events, discount: Discount, lower: Doubles, interpolate: bool, kept: Bools | None
) -> tuple[Doubles, Doubles]:
    """Return P(w | h) for each n-gram, and the backoff weight α of each history.

    `lower` holds P(w | h without its first word). A history that the discount leaves nothing, as Katz's does
    when all its counts are large, counts one more occurrence for the unseen words.
    """
    block = events.block
    numerators, denominators = discount(events)
    if kept is not None:
        numerators = numerators * kept
    taken = block.sum_by_history(numerators)
    denominators = denominators + (denominators - taken <= NO_MASS * denominators)
    shares = numerators / denominators[block.owners]
    left_over = 1 - taken / denominators
    if interpolate:
        return shares + left_over[block.owners] * lower, left_over

    # Only unseen words back off. Where they are none, or next to none, all words share what is left over.
    seen = events.counts.seen() * (numerators > 0)
    unclaimed = 1 - block.sum_by_history(seen * lower)
    is_full = unclaimed < _LEAST_UNCLAIMED
    weights = left_over / np.where(is_full, 1, unclaimed)
    return shares + np.where(is_full[block.owners], 1, 1 - seen) * weights[block.owners] * lower, weights
