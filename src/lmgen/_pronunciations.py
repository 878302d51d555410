"""Words and their pronunciations."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from numbers import Real
from typing import NamedTuple, TypeAlias

import numpy as np

from lmgen._arrays import Array, Longs, frozen, offsets_of, ranges, stable_order
from lmgen._sentences import SPACE
from lmgen.errors import ArgumentError, ArgumentTypeError, LimitError, quote, some_of, warn
from lmgen.model import LanguageModel
from lmgen.vocabulary import FIRST_WORD, Vocabulary, spelling_of

Entry: TypeAlias = tuple[str, str | Sequence[str]] | tuple[str, str | Sequence[str], float]

MAX_PHONES = 50_000
"""How many different phones a lexicon may use."""

RESERVED = re.compile(r"<eps>|#b?[0-9]+")
"""The symbols that share a table with the phones."""

fields_of = re.compile(r"[^ \t\n\v\f\r]+").findall

_END = chr(MAX_PHONES + 1)


class Pronunciation(NamedTuple):
    """One way to say a word."""

    word: str
    phones: tuple[str, ...]
    probability: float


class Lexicon:
    """An immutable set of pronunciations. `lexicon[word]` gives a word's, and iteration gives them all.

    A pronunciation that several words share, or that begins another, is followed in every graph by a
    disambiguation symbol: `#1`, `#2` and so on, in the order in which its words were given.

    Args:
        entries: `(word, phones)` or `(word, phones, probability)`, where the phones are a list or one string
            with spaces. Probabilities are used as they are. A repeated entry keeps its highest.
        silence: A phone that may stand before the first word and after each word.
        silence_probability: How likely it is at each of those places.

    Attributes:
        words: Its words, by code point.
        phones: Its phones, by code point, with the silence.
    """

    def __init__(
        self, entries: Iterable[Entry], *, silence: str | None = None, silence_probability: float = 0.5
    ) -> None:
        if not (isinstance(silence_probability, Real) and 0 < silence_probability < 1):
            raise ArgumentError(f"silence_probability must be between 0 and 1, not {silence_probability!r}")
        self.silence, self.silence_probability = silence, float(silence_probability)
        probabilities = _distinct(entries)
        words = {word for word, _ in probabilities}
        phones = {phone for _, said in probabilities for phone in said}
        if silence is not None:
            phones.add(silence)
        _check_symbols(words, phones)
        self.words, self.phones = tuple(sorted(words)), tuple(sorted(phones))

        # With a character for each phone's label, sorting strings lists the entries depth first. The end
        # mark sorts after every phone, as the disambiguation symbols do.
        letter_of = {phone: chr(label) for label, phone in enumerate(self.phones, 1)}.__getitem__
        keys = ["".join(map(letter_of, said)) + _END for _, said in probabilities]
        order = sorted(range(len(keys)), key=keys.__getitem__)
        keys = [keys[entry] for entry in order]
        letters = np.frombuffer("".join(keys).encode("utf-32-le"), np.int32)
        self._given = frozen(np.array(order), np.int64)
        self._words = frozen(np.array([self._ids[word] for word, _ in probabilities])[order], np.int32)
        self._probabilities = frozen(np.array(list(probabilities.values()))[order], np.float64)
        self._offsets = frozen(offsets_of(np.array([len(key) - 1 for key in keys])), np.int64)
        self._phones = frozen(letters[letters != ord(_END)], np.int32)
        self._marks = frozen(np.fromiter(_disambiguation_numbers(keys), np.int32), np.int32)

    def __len__(self) -> int:
        return len(self._words)

    def __iter__(self) -> Iterator[Pronunciation]:
        return map(self._pronunciation, self._listing.tolist())

    def __contains__(self, word: object) -> bool:
        return word in self._ids

    def __getitem__(self, word: str) -> list[Pronunciation]:
        if word not in self:
            return []
        first, stop = self._word_offsets[self._ids[word] : self._ids[word] + 2]
        return [self._pronunciation(entry) for entry in self._listing[first:stop]]

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Lexicon)
            and (self.silence, self.silence_probability) == (other.silence, other.silence_probability)
            and set(self) == set(other)
        )

    def __hash__(self) -> int:
        return hash((self.words, self.phones))

    def __repr__(self) -> str:
        return (
            f"<Lexicon of {len(self.words):,} words: {len(self):,} pronunciations in "
            f"{len(self.phones):,} phones>"
        )

    @cached_property
    def _ids(self) -> dict[str, int]:
        return {word: word_id for word_id, word in enumerate(self.words)}

    @cached_property
    def _listing(self) -> Longs:
        """The entries by word, and within a word in the order given."""
        return stable_order(self._words.astype(np.int64) * len(self) + self._given)

    @cached_property
    def _word_offsets(self) -> Longs:
        return offsets_of(np.bincount(self._words))

    def _pronunciation(self, entry: int) -> Pronunciation:
        labels = self._phones[self._offsets[entry] : self._offsets[entry + 1]].tolist()
        phones = tuple(self.phones[label - 1] for label in labels)
        return Pronunciation(self.words[self._words[entry]], phones, float(self._probabilities[entry]))

    def _entries(self, numbers: Array, *, disambiguate: bool = True) -> Entries:
        """Return the entries of the words that `numbers` gives a number from 0 up, in depth-first order."""
        words = numbers[self._words]
        entries = Entries(words, self._offsets, self._phones, 0.0 - np.log(self._probabilities))
        entries, marks = entries.take(words >= 0), self._marks[words >= 0]
        if not disambiguate:
            return entries
        ends = entries.offsets[1:][marks > 0]
        labels = np.insert(entries.labels, ends, len(self.phones) + 1 + marks[marks > 0])
        return entries._replace(offsets=entries.offsets + offsets_of(marks > 0), labels=labels)


class Entries(NamedTuple):
    """Pronunciations as arrays: entry i reads `labels[offsets[i]:offsets[i + 1]]` for `words[i]`."""

    words: Array
    offsets: Longs
    labels: Array
    costs: Array

    def positions(self, which: Array) -> Longs:
        """Return where in `labels` some entries lie, given as indices or as a mask."""
        return ranges(self.offsets[:-1][which], np.diff(self.offsets)[which])

    def take(self, which: Array) -> Entries:
        """Return some entries, given as indices or as a mask."""
        offsets = offsets_of(np.diff(self.offsets)[which])
        return Entries(self.words[which], offsets, self.labels[self.positions(which)], self.costs[which])


def from_spellings(
    words: Iterable[str] | LanguageModel,
    *,
    spell: Callable[[str], Iterable[str]] = list,
    boundary: str | None = None,
    silence: str | None = None,
    silence_probability: float = 0.5,
) -> Lexicon:
    """Return the lexicon that spells words, for an acoustic model of characters or word pieces.

    Args:
        words: The words, or a model or vocabulary, whose sentence markers and unknown word are left out.
        spell: Gives the units of a word: by default its characters. `str.upper` gives them in capitals.
        boundary: A unit that ends every word, such as wav2vec2's `"|"`.
        silence, silence_probability: As in `Lexicon`.
    """
    if isinstance(words, LanguageModel):
        words = words.vocabulary
    if isinstance(words, Vocabulary):
        words = words.words[FIRST_WORD:]
    if isinstance(words, str | bytes) or not isinstance(words, Iterable):
        raise ArgumentTypeError(f"words must be a list of words or a model, not a {type(words).__name__}")
    end = [] if boundary is None else [boundary]

    def units(word: str) -> list[str]:
        return [word] if word == SPACE else [*spell(spelling_of(word).decode()), *end]

    entries = ((word, units(word)) for word in words)
    return Lexicon(entries, silence=silence, silence_probability=silence_probability)


def _distinct(entries: Iterable[Entry]) -> dict[tuple[str, tuple[str, ...]], float]:
    """Return the probability of each word and pronunciation, in the order given."""
    if isinstance(entries, str | bytes) or not isinstance(entries, Iterable):
        raise ArgumentTypeError("entries must be (word, phones) pairs; lexicon.read reads a file")
    probabilities: dict[tuple[str, tuple[str, ...]], float] = {}
    conflicts: dict[str, None] = {}
    for entry in entries:
        try:
            word, phones, probability = (*entry, 1.0) if len(entry) == 2 else entry
            key = word, tuple(fields_of(phones) if isinstance(phones, str) else phones)
            is_probability, known = 0 < probability <= 1, probabilities.setdefault(key, probability)
            if isinstance(entry, str):
                raise TypeError
        except (TypeError, ValueError):
            raise ArgumentTypeError(
                f"an entry must be (word, phones) or (word, phones, probability), not {entry!r:.60}"
            ) from None
        if not key[1]:
            raise ArgumentError(f"the word {word!r:.60} has no phones")
        if not is_probability:
            raise ArgumentError(f"{word!r:.60} has the probability {probability}; it must be in (0, 1]")
        if known != probability:
            probabilities[key], conflicts[str(word)] = max(known, probability), None
    if not probabilities:
        raise ArgumentError("a lexicon needs at least one pronunciation")
    if conflicts:
        warn(
            f"{len(conflicts):,} word(s) repeat a pronunciation with another probability, and keep the "
            f"highest: {some_of(conflicts, len(conflicts))}"
        )
    return probabilities


def _check_symbols(words: set[str], phones: set[str]) -> None:
    if len(phones) > MAX_PHONES:
        raise LimitError(f"{len(phones):,} different phones are past the limit of {MAX_PHONES:,}")
    for symbol in (*words, *phones):
        spelling_of(symbol)
    if reserved := sorted(filter(RESERVED.fullmatch, phones)):
        raise ArgumentError(f"{quote(reserved[0])} is a special symbol and cannot be a phone; rename it")


def _disambiguation_numbers(keys: list[str]) -> Iterator[int]:
    """Yield the n of each sorted pronunciation's `#n`, or 0. One that begins others comes just after them."""
    number = 0
    for before, key, after in zip(["", *keys], keys, [*keys[1:], ""], strict=False):
        number = number + 1 if key == before else int(key == after or before.startswith(key[:-1]))
        yield number
