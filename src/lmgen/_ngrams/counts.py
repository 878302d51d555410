"""N-gram counts."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from numbers import Real
from typing import Any

import numpy as np

from lmgen._base import limits
from lmgen._base.arrays import Array, Bools, Doubles, Ints, frozen
from lmgen._base.display import Table, summary
from lmgen._base.mapped import swept
from lmgen._base.parallel import slices
from lmgen._ngrams.index import NgramIndex
from lmgen._ngrams.indexing import union
from lmgen._ngrams.occurrences import Occurrences
from lmgen._text.sentences import Sentence, tokens_of
from lmgen._text.vocabulary import Vocabulary
from lmgen.errors import ArgumentError, ArgumentTypeError, LimitError, check_whole


class Counts:
    """How often each n-gram up to an order occurs: whole numbers from text, expectations from lattices.

    `counts["show me"]` looks one up, and gives 0 if it was never seen. `a + b` merges, `0.5 * a` scales, and
    iteration gives the n-grams that were seen, as tuples of words. Make one with `lmgen.count`.
    """

    __array_ufunc__ = None  # so that a numpy scalar times counts comes to __rmul__

    def __init__(self, index: NgramIndex, values: Array, tails: Array | None = None) -> None:
        """Hold a count for each node of `index`, and perhaps its distribution (see `Occurrences`)."""
        self.index = index
        self.expected: Doubles = frozen(values, np.float64)
        self.tails: Doubles | None = None if tails is None else frozen(tails, np.float64)

    def __reduce__(self) -> tuple[Any, ...]:
        return Counts, (self.index, self.expected, self.tails)

    @property
    def order(self) -> int:
        """The length of the longest n-grams counted."""
        return self.index.order

    @property
    def sizes(self) -> tuple[int, ...]:
        """How many n-grams each order has. The first is the size of the vocabulary, unseen words included."""
        return self.index.sizes

    @property
    def vocabulary(self) -> Vocabulary:
        """The words."""
        return self.index.vocabulary

    @property
    def occurrences(self) -> Occurrences:
        return Occurrences(self.expected, self.tails)

    def __getitem__(self, ngram: Sentence) -> float:
        node = self.index.node_of(tokens_of(ngram, self.vocabulary))
        return float(self.expected[node]) if node > 0 else 0.0

    def __contains__(self, ngram: Sentence) -> bool:
        return self[ngram] > 0

    def __len__(self) -> int:
        return int(np.count_nonzero(self.expected))

    def __iter__(self) -> Iterator[tuple[str, ...]]:
        return (ngram for ngram, _ in self.items())

    def items(self, order: int | None = None) -> Iterator[tuple[tuple[str, ...], float]]:
        """Yield each n-gram that was seen and its count, for one order or for all from unigrams up."""
        if order is not None:
            check_order_within(order, self.order)
        for nodes, ngrams in self.index.walk(order):
            yield from (item for item in zip(ngrams, self.expected[nodes].tolist(), strict=True) if item[1])

    def counts_of_counts(self, order: int) -> dict[int, float]:
        """Return the expected number of n-grams of one order that occur once, twice, and so on up to 8."""
        check_order_within(order, self.order)
        numbers = self.occurrences[self.index.level(order)].counts_of_counts()
        return dict(enumerate(numbers[1:].tolist(), 1))

    def cut(self, cutoffs: int | Sequence[float]) -> Counts:
        """Return the counts without the n-grams whose count is at most the cut-off of their order.

        The last cut-off holds for all higher orders, and 0 cuts nothing. To cut a model, give the cut-offs to
        `estimate` instead: it then still sees the rare n-grams from which discounts are worked out.
        """
        return self.subset(self.above(cutoffs))

    def subset(self, keep: Bools) -> Counts:
        """Return the counts of a closed mask of nodes."""
        kept = self.occurrences[keep]
        return Counts(self.index.subset(keep), kept.expected, kept.tails)

    def above(self, cutoffs: int | Sequence[float]) -> Bools:
        """Return the closed mask of the nodes that `cut` keeps."""
        keep = np.ones(len(self.index), np.bool_)
        for order, cutoff in enumerate(cutoffs_by_order(cutoffs, self.order), 1):
            if cutoff:
                keep[self.index.level(order)] = self.expected[self.index.level(order)] > cutoff
        return self.index.without_dependants(keep)

    def __add__(self, other: Counts) -> Counts:
        if not isinstance(other, Counts):
            return NotImplemented
        return _total([self, other])

    def __radd__(self, other: int) -> Counts:
        """Accept the 0 that `sum` starts from."""
        return self if other == 0 else NotImplemented

    def __mul__(self, factor: float) -> Counts:
        if not isinstance(factor, Real):
            return NotImplemented
        check_factor(self, factor)
        scaled = self.occurrences.scaled(float(factor))
        return Counts(self.index, scaled.expected, scaled.tails)

    __rmul__ = __mul__

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Counts)
            and self.index == other.index
            and np.array_equal(self.expected, other.expected)
        )

    def _repr_html_(self) -> str:
        def row(order: int) -> tuple[object, ...]:
            level = self.index.level(order)
            values = self.expected[level]
            if not values.any():
                return order, 0, 0, "", 0
            best = level.start + int(values.argmax())
            return order, np.count_nonzero(values), values.sum(), self.index.text(best), self.expected[best]

        columns = "order", "n-grams seen", "occurrences", "commonest", "its count"
        facts = {"order": self.order, "vocabulary": len(self.vocabulary)}
        return summary("Counts", facts, Table(columns, map(row, range(1, self.order + 1))))

    def __repr__(self) -> str:
        return f"<Counts of order {self.order}: {' + '.join(f'{size:,}' for size in self.sizes)} n-grams>"


def check_order_within(order: int, highest: int) -> None:
    """Raise unless `order` is from 1 to `highest`."""
    check_whole("order", order, least=1)
    if order > highest:
        raise ArgumentError(f"there are no n-grams of order {order}; the highest is {highest}")


def cutoffs_by_order(cutoffs: int | Sequence[float], order: int) -> list[float]:
    """Return one cut-off for each order. A single number applies from bigrams up."""
    numbers: Any = [0, cutoffs][:order] if isinstance(cutoffs, Real) else cutoffs
    is_list = isinstance(numbers, Sequence) or np.ndim(numbers) == 1
    if not is_list or not all(isinstance(number, Real) for number in numbers):
        raise ArgumentTypeError(f"cutoffs must be a number or a list of numbers, not {cutoffs!r}")
    given = [float(number) for number in numbers]
    if not 0 < len(given) <= order:
        raise ArgumentError(f"cutoffs must hold from 1 to {order} numbers, one for each order")
    if not all(0 <= cutoff < math.inf for cutoff in given) or given != sorted(given):
        raise ArgumentError(
            f"cutoffs must be from 0 up and must not fall, since an n-gram needs its shorter parts: {cutoffs}"
        )
    return given + given[-1:] * (order - len(given))


def merged(parts: Iterable[Counts]) -> Counts:
    """Add up one or more counts in turn. They wait until they are as large as the sum so far."""
    held: list[Counts] = []
    waiting = 0
    for part in parts:
        waiting += len(part.index) if held else 0
        held.append(part)
        if waiting >= len(held[0].index):
            held, waiting = [_total(held)], 0
    return _total(held)


def aligned(parts: Sequence[Counts]) -> tuple[Counts, list[Counts]]:
    """Return the sum of one or more counts, and each of them over the index of that sum."""
    if len(parts) == 1:
        return parts[0], [parts[0]]
    total, places = _placed(parts)
    terms = (part.occurrences.spread(it, len(total.index)) for part, it in zip(parts, places, strict=True))
    return total, [Counts(total.index, term.expected, term.tails) for term in terms]


def _total(parts: Sequence[Counts]) -> Counts:
    return parts[0] if len(parts) == 1 else _placed(parts)[0]


def check_factor(counts: Counts, factor: float) -> None:
    """Raise unless counts can be scaled by a factor."""
    if not 0 <= factor < math.inf:
        raise ArgumentError(f"counts can be scaled only by a finite factor from 0 up, not {factor}")
    parts = swept(slices(len(counts.expected), 1 << 20))
    if factor > 1 and max(counts.expected[part].max() for part in parts) > limits.MAX_COUNT / factor:
        raise LimitError(f"scaling by {factor:g} takes a count past the limit of {limits.MAX_COUNT:g}")


def check_same_order(parts: Sequence[Counts]) -> None:
    """Raise unless some counts can be added up."""
    if len(orders := sorted({part.order for part in parts})) > 1:
        raise ArgumentError(
            f"cannot add counts of order {orders[0]} and {orders[1]}; count both to the same order"
        )


def _placed(parts: Sequence[Counts]) -> tuple[Counts, list[Ints]]:
    check_same_order(parts)
    index, places = union([part.index for part in parts])
    total = Occurrences.total([part.occurrences for part in parts], places, len(index))
    return Counts(index, total.expected, total.tails), places
