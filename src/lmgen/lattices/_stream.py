"""Counting a stream of lattices, batch by batch."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice, repeat
from operator import call
from typing import TypeAlias, TypedDict, TypeVar

import numpy as np

from lmgen._base import limits
from lmgen._base.parallel import batches, pipelined
from lmgen._base.progress import progress
from lmgen._fst.cycles import PathError
from lmgen._fst.graph import EPSILON
from lmgen._fst.symbols import SymbolsLike
from lmgen._ngrams.counts import Counts, merged
from lmgen._text.streams import File
from lmgen._text.vocabulary import UNK, Vocabulary
from lmgen._text.word_rules import WordRules, oov_remedy
from lmgen.errors import (
    ArgumentError,
    ArgumentTypeError,
    FormatError,
    check_amount,
    option,
    quote,
    some_of,
    warn,
)
from lmgen.lattices._chains import Arcs
from lmgen.lattices._counts import Utterance, count_utterances, no_counts, utterance_of, without_negligible
from lmgen.lattices._lattice import Lattice
from lmgen.lattices._reader import Lattices, Reader
from lmgen.lattices._text import Unparsed

Weights: TypeAlias = Iterable[float] | Mapping[str, float]
"""A weight for each lattice in turn, or for each lattice's name."""

BATCH_BYTES = 5 << 19
"""Batches are cut by size alone, so that sums are rounded alike whatever the number of threads."""

GROUP_BATCHES = 8
"""Batches are summed in groups of this many, as in one task of a cluster, so that both round alike."""

Rewrite: TypeAlias = Callable[[Arcs, Sequence[str]], tuple[Arcs, list[str]]]
"""Turns a lattice and the words of its labels into another of the same total weight, as a tagger does."""

_Weight: TypeAlias = float | Mapping[str, float]
Item = TypeVar("Item")

_NAMED = 3
_SMALL_BYTES = 1 << 19


def word_set(words: Iterable[str]) -> frozenset[str]:
    """Return the words to ignore. A string is split at whitespace."""
    if isinstance(words, str):
        return frozenset(re.findall(r"\S+", words, re.ASCII))
    listed = list(words) if isinstance(words, Iterable) else [words]
    if not all(isinstance(word, str) for word in listed):
        raise ArgumentTypeError(f"ignore must be a list of words, not {words!r}")
    return frozenset(listed)


def scaled_arcs(lattice: Lattice, acoustic_scale: float, lm_scale: float, ignore: frozenset[str]) -> Arcs:
    """Return a lattice's arcs with one cost each, and with ε for the words to ignore."""
    columns = lattice._sources, lattice._targets, lattice._labels, lattice._costs(acoustic_scale, lm_scale)
    return _without(Arcs(lattice._start, lattice._end, *columns), lattice._words, ignore)


def _without(arcs: Arcs, words: Sequence[str], ignore: frozenset[str]) -> Arcs:
    if ignore.isdisjoint(words):
        return arcs
    is_ignored = np.array([word in ignore for word in words])[arcs.labels]
    return arcs._replace(labels=np.where(is_ignored, EPSILON, arcs.labels))


@dataclass(frozen=True)
class Tally:
    """How many lattices were read and how many of them skipped, with the first few reasons."""

    read: int = 0
    skipped: int = 0
    reasons: tuple[str, ...] = ()
    outside: frozenset[str] = frozenset()  # the words that the caller's vocabulary lacks

    def __add__(self, other: Tally) -> Tally:
        reasons = (self.reasons + other.reasons)[:_NAMED]
        return Tally(
            self.read + other.read, self.skipped + other.skipped, reasons, self.outside | other.outside
        )

    def report(self) -> None:
        """Raise if no lattice was counted, and warn if some were not."""
        reasons = "; ".join(self.reasons) + ("; ..." if self.skipped > _NAMED else "")
        if not self.read:
            raise FormatError("there are no lattices to count")
        if self.skipped == self.read:
            raise FormatError(f"none of the {self.read:,} lattice(s) could be counted: {reasons}")
        if self.skipped:
            warn(f"skipped {self.skipped:,} of {self.read:,} lattices: {reasons}")
        if self.outside:
            listed = some_of(sorted(self.outside), len(self.outside))
            warn(f"{len(self.outside):,} word(s) outside the vocabulary are unknown or skipped: {listed}")


class LatticeOptions(TypedDict, total=False):
    """The options of `LatticeCounter` but `order`, for type checkers."""

    acoustic_scale: float
    lm_scale: float
    normalize: bool
    min_posterior: float
    ignore: Iterable[str]
    skip_bad: bool
    vocabulary: File | Iterable[str] | None
    oov: str
    unk: str
    symbols: SymbolsLike | None
    acceptor: bool | None
    posteriors: bool
    encoding: str | None


@dataclass
class LatticeCounter:
    """The options of `count_lattices`, checked. It pickles, so other processes can each count a part."""

    order: int = 3
    acoustic_scale: float = 1.0
    lm_scale: float = 1.0
    normalize: bool = True
    min_posterior: float = 0.0
    ignore: Iterable[str] = ()
    skip_bad: bool = False
    vocabulary: File | Iterable[str] | None = None
    oov: str = "unk"
    unk: str = "<unk>"
    symbols: SymbolsLike | None = None
    acceptor: bool | None = None
    posteriors: bool = False
    encoding: str | None = None
    rewrite: Rewrite | None = None

    def __post_init__(self) -> None:
        limits.check_order(self.order)
        for name in ("acoustic_scale", "lm_scale", "min_posterior"):
            check_amount(name, getattr(self, name))
        if self.min_posterior > 1:
            raise ArgumentError(f"min_posterior is a probability, so it cannot be {self.min_posterior}")
        given = WordRules(vocabulary=self.vocabulary, oov=self.oov, unk=self.unk).given(self.encoding)
        self.kept = None if self.vocabulary is None else given
        self.reader = Reader(self.symbols, self.acceptor, self.encoding, self.posteriors)
        self.ignored = word_set(self.ignore)
        del self.vocabulary, self.symbols, self.ignore  # open files and iterators would not pickle

    def __call__(self, lattices: Lattices, weights: Weights | None = None) -> tuple[Counts, Tally]:
        """Count some lattices. The tally is for the caller to add up and report."""
        tally = Tally()

        def parts() -> Iterator[Counts]:
            nonlocal tally
            sized = ((pair, pair[0].size) for pair in weighted(self.reader.unparsed(lattices), weights))
            with progress("counting", total=None, unit=" lattices") as advance:
                for counts, more in pipelined(call, map(self._begun, batches(sized, BATCH_BYTES))):
                    tally += more
                    advance(more.read)
                    yield counts

        rest = parts()
        counts = merged(merged(chain([first], islice(rest, GROUP_BATCHES - 1))) for first in rest)
        if self.kept is not None:  # its words that never occur get a count of 0
            counts += no_counts(self.kept, self.order)
        return counts, tally

    def count_batch(self, batch: list[tuple[Unparsed, _Weight]]) -> tuple[Counts, Tally]:
        """Count one batch of weighted lattices."""
        return self._counted(*self._chains(batch))

    def _begun(self, batch: list[tuple[Unparsed, _Weight]]) -> Callable[[], tuple[Counts, Tally]]:
        """Return the work on a batch that is left for another thread.

        Small lattices are made into chains here, since threads would fight for the GIL over such short steps.
        """
        if len(batch) * _SMALL_BYTES < BATCH_BYTES:
            return partial(self.count_batch, batch)
        return partial(self._counted, *self._chains(batch))

    def _chains(
        self, batch: list[tuple[Unparsed, _Weight]]
    ) -> tuple[list[Utterance], list[Sequence[str]], Tally]:
        """Parse each lattice and run forward-backward on it. Also return the words of its labels."""
        tally = Tally(len(batch))
        utterances, spellings = [], []
        for unparsed, weight in batch:
            lattice = unparsed.parse()
            try:
                utterance, words = self._utterance(lattice, _weight_of(lattice, weight))
                utterances.append(utterance)
                spellings.append(words)
            except PathError as error:
                reason = f"{lattice._origin}: {error}"
                if not self.skip_bad:
                    raise FormatError(f"{reason}; pass {option('skip_bad', True)} to leave it out") from None
                tally += Tally(skipped=1, reasons=(reason,))
        return utterances, spellings, tally

    def _counted(
        self, utterances: list[Utterance], spellings: list[Sequence[str]], tally: Tally
    ) -> tuple[Counts, Tally]:
        words = set().union(*spellings) - {""}
        outside = self._outside(words)
        inside = [word.encode() for word in words - outside]
        vocabulary = Vocabulary.of_spellings(inside, unk=self.unk, tokens="words")
        ids = vocabulary.ids | dict.fromkeys(outside, UNK) | {"": -1}
        on_arcs = [
            np.array([ids[word] for word in own], np.int32)[utterance.chain.labels]
            for own, utterance in zip(spellings, utterances, strict=True)
        ]
        counts = without_negligible(count_utterances(utterances, on_arcs, vocabulary, self.order))
        if self.rewrite:  # the words that it took away stay in the vocabulary, so they can still stand alone
            counts += no_counts(vocabulary, self.order)
        return counts, tally + Tally(outside=outside)

    def _utterance(self, lattice: Lattice, weight: float) -> tuple[Utterance, Sequence[str]]:
        """Run forward-backward on a lattice. Also return the words of its labels."""
        arcs = scaled_arcs(lattice, self.acoustic_scale, self.lm_scale, self.ignored)
        words, least = lattice._words, self.min_posterior
        if self.rewrite:
            chain = utterance_of(arcs, min_posterior=least).chain
            spoken = [words[label] for label in np.unique(chain.labels).tolist()]
            arcs, tags = self.rewrite(chain.arcs(), words)
            arcs = arcs._replace(costs=arcs.costs + chain.cost * (arcs.targets == arcs.end))
            words, least = tags + spoken * (self.kept is None), 0.0
        outside = frozenset() if self.oov == "unk" else self._outside(words[1:])
        if outside and self.oov == "error":
            raise FormatError(
                f"{lattice._origin}: {quote(min(outside))} is not in the vocabulary; {oov_remedy()}"
            )
        arcs = _without(arcs, words, outside)
        return utterance_of(arcs, weight=weight, normalize=self.normalize, min_posterior=least), words

    def _outside(self, words: Iterable[str]) -> frozenset[str]:
        if self.kept is None:
            return frozenset()
        return frozenset(word for word in words if word not in self.kept) - self.ignored


def _weight_of(lattice: Lattice, weight: _Weight) -> float:
    if isinstance(weight, Mapping):
        if lattice.name not in weight:
            raise ArgumentError(f"weights lacks the lattice {quote(lattice.name)}")
        weight = weight[lattice.name]
    check_amount("each weight", weight)
    return float(weight)


def weighted(lattices: Iterator[Item], weights: Weights | None) -> Iterator[tuple[Item, _Weight]]:
    """Pair each lattice with its weight, or with the mapping that will give it once its name is known."""
    if weights is None or isinstance(weights, Mapping):
        yield from zip(lattices, repeat(1.0 if weights is None else weights))
        return
    if isinstance(weights, str | bytes) or not isinstance(weights, Iterable):
        raise ArgumentTypeError(f"weights must be a list of numbers or a dict, not {weights!r}")
    remaining, count = iter(weights), 0
    for count, lattice in enumerate(lattices, 1):
        if not (weight := list(islice(remaining, 1))):
            raise ArgumentError(f"weights holds {count - 1:,} number(s), but there are more lattices")
        yield lattice, weight[0]
    if list(islice(remaining, 1)):
        raise ArgumentError(f"weights holds more numbers than the {count:,} lattice(s)")
