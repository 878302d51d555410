"""Counting a stream of lattices, batch by batch."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import repeat
from numbers import Real
from typing import TypeAlias

import numpy as np

from lmgen import _limits
from lmgen._chains import Arcs
from lmgen._cycles import PathError
from lmgen._graph import EPSILON
from lmgen._lattice import Lattice
from lmgen._lattice_counts import batches, count_utterances, utterance_of, without_negligible
from lmgen._parallel import imap
from lmgen._progress import progress
from lmgen.counts import Counts, merged
from lmgen.errors import ArgumentError, ArgumentTypeError, FormatError, quote, warn
from lmgen.formats._lattice_text import Unparsed
from lmgen.formats.lattices import Lattices, Reader
from lmgen.vocabulary import Vocabulary, special_lines

Weights: TypeAlias = Iterable[float] | Mapping[str, float]
"""A weight for each lattice in turn, or for each lattice's name."""

BATCH_BYTES = 5 << 18
"""Batches are cut by size alone, so that sums are rounded alike whatever the number of threads."""

_NAMED = 3


def check_amount(name: str, value: object) -> None:
    """Raise unless the option called `name` is a finite number from 0 up."""
    if not isinstance(value, Real):
        raise ArgumentTypeError(f"{name} must be a number, not {value!r}")
    if not 0 <= float(value) < math.inf:
        raise ArgumentError(f"{name} must be finite and not negative, not {value}")


def word_set(words: Iterable[str]) -> frozenset[str]:
    """Return the words to ignore. A string is cut at white space."""
    if isinstance(words, str):
        return frozenset(word.decode() for word in words.encode().split())
    listed = list(words) if isinstance(words, Iterable) else [words]
    if not all(isinstance(word, str) for word in listed):
        raise ArgumentTypeError(f"ignore must be a list of words, not {words!r}")
    return frozenset(listed)


def scaled_arcs(lattice: Lattice, acoustic_scale: float, lm_scale: float, ignore: frozenset[str]) -> Arcs:
    """Return a lattice's arcs with one cost each, and with ε for the words to ignore."""
    labels = lattice._labels
    if not ignore.isdisjoint(lattice._words):
        labels = np.where(np.array([word in ignore for word in lattice._words])[labels], EPSILON, labels)
    costs = lattice._costs(acoustic_scale, lm_scale)
    return Arcs(lattice._start, lattice._end, lattice._sources, lattice._targets, labels, costs)


@dataclass(frozen=True)
class Tally:
    """How many lattices were read and how many of them skipped, with the first few reasons."""

    read: int = 0
    skipped: int = 0
    reasons: tuple[str, ...] = ()

    def __add__(self, other: Tally) -> Tally:
        reasons = (self.reasons + other.reasons)[:_NAMED]
        return Tally(self.read + other.read, self.skipped + other.skipped, reasons)

    def report(self) -> None:
        """Raise if no lattice was counted, and warn if some were not."""
        reasons = "; ".join(self.reasons) + ("; ..." if self.skipped > _NAMED else "")
        if not self.read:
            raise FormatError("there are no lattices to count")
        if self.skipped == self.read:
            raise FormatError(f"none of the {self.read:,} lattice(s) could be counted: {reasons}")
        if self.skipped:
            warn(f"skipped {self.skipped:,} of {self.read:,} lattices: {reasons}")


@dataclass(frozen=True)
class LatticeCounter:
    """The options of `count_lattices`, checked. It pickles, so other processes can each count a part."""

    reader: Reader
    order: int = 3
    acoustic_scale: float = 1.0
    lm_scale: float = 1.0
    normalize: bool = True
    min_posterior: float = 0.0
    ignore: frozenset[str] = frozenset()
    skip_bad: bool = False
    unk: str = "<unk>"

    def __post_init__(self) -> None:
        _limits.check_order(self.order)
        special_lines(self.unk)
        for name in ("acoustic_scale", "lm_scale", "min_posterior"):
            check_amount(name, getattr(self, name))
        if self.min_posterior > 1:
            raise ArgumentError(f"min_posterior is a probability, so it cannot be {self.min_posterior}")

    def __call__(self, lattices: Lattices, weights: Weights | None = None) -> tuple[Counts, Tally]:
        """Count some lattices. The tally is for the caller to add up and report."""
        tally = Tally()

        def parts() -> Iterator[Counts]:
            nonlocal tally
            sized = ((pair, pair[0].size) for pair in _weighted(self.reader.unparsed(lattices), weights))
            with progress("counting", total=None, unit=" lattices") as advance:
                for counts, more in imap(self._count_batch, batches(sized, BATCH_BYTES)):
                    tally += more
                    advance(more.read)
                    yield counts

        return merged(parts()), tally

    def _count_batch(self, batch: list[tuple[Unparsed, float | Mapping[str, float]]]) -> tuple[Counts, Tally]:
        tally = Tally(len(batch))
        utterances, spellings = [], []
        for unparsed, weight in batch:
            lattice = unparsed.parse()
            if isinstance(weight, Mapping):
                if lattice.name not in weight:
                    raise ArgumentError(f"weights lacks the lattice {quote(lattice.name)}")
                weight = weight[lattice.name]
            check_amount("each weight", weight)
            arcs = scaled_arcs(lattice, self.acoustic_scale, self.lm_scale, self.ignore)
            try:
                utterances.append(
                    utterance_of(
                        arcs, weight=float(weight), normalize=self.normalize, min_posterior=self.min_posterior
                    )
                )
                spellings.append(lattice._words)
            except PathError as error:
                if not self.skip_bad:
                    raise FormatError(
                        f"{lattice._origin}: {error}; pass skip_bad=True to leave it out"
                    ) from None
                tally += Tally(0, 1, (f"{lattice._origin}: {error}",))

        words = set().union(*spellings) - {""}
        vocabulary = Vocabulary._of_spellings([word.encode() for word in words], unk=self.unk, tokens="words")
        ids = vocabulary._ids | {"": -1}
        on_arcs = [
            np.array([ids[word] for word in own], np.int32)[utterance.chain.labels]
            for own, utterance in zip(spellings, utterances, strict=True)
        ]
        return without_negligible(count_utterances(utterances, on_arcs, vocabulary, self.order)), tally


def _weighted(
    lattices: Iterator[Unparsed], weights: Weights | None
) -> Iterator[tuple[Unparsed, float | Mapping[str, float]]]:
    """Pair each lattice with its weight, or with the mapping that will give it once its name is known."""
    if weights is None or isinstance(weights, Mapping):
        yield from zip(lattices, repeat(1.0 if weights is None else weights))
        return
    if isinstance(weights, str) or not isinstance(weights, Iterable):
        raise ArgumentTypeError(f"weights must be a list of numbers or a dict, not {weights!r}")
    remaining, count = iter(weights), 0
    for lattice in lattices:
        if (weight := next(remaining, None)) is None:
            raise ArgumentError(f"weights holds {count:,} number(s), but there are more lattices")
        count += 1
        yield lattice, weight
    if next(remaining, None) is not None:
        raise ArgumentError(f"weights holds more numbers than the {count:,} lattice(s)")
