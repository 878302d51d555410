"""Words and their pronunciations."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import compress, count, islice, pairwise
from numbers import Real
from operator import ne
from typing import NamedTuple, TypeAlias

import numpy as np

from lmgen._base.arrays import (
    Array,
    Bools,
    Doubles,
    Ints,
    Longs,
    frozen,
    offsets_of,
    ranges,
    run_starts,
    stable_order,
)
from lmgen._base.display import ROWS, Table, summary
from lmgen._fst.graph import Graph, Symbols
from lmgen._ngrams.language_model import LanguageModel
from lmgen._text.sentences import SPACE, WORD
from lmgen._text.subwords import TokenizerLike, tokenizer_of
from lmgen._text.vocabulary import FIRST_WORD, Vocabulary, spelling_of
from lmgen.errors import ArgumentError, ArgumentTypeError, LimitError, quote, some_of, warn

Entry: TypeAlias = tuple[str, str | Sequence[str]] | tuple[str, str | Sequence[str], float]

MAX_PHONES = 50_000
"""How many different phones a lexicon may use."""

MAX_LENGTH = 10_000
"""How many phones a pronunciation may have."""

RESERVED = re.compile(r"<eps>|#b?[0-9]+")
"""The symbols that share a table with the phones."""

_END = MAX_PHONES + 1


class Pronunciation(NamedTuple):
    """One way to say a word."""

    word: str
    phones: tuple[str, ...]
    probability: float


class Listing(NamedTuple):
    """Entries as given. Each has a word, a probability, and `lengths` ids of `names` in `phones`."""

    words: list[str]
    names: list[str]
    phones: Ints
    lengths: Longs
    probabilities: Doubles


class Lexicon:
    """An immutable set of pronunciations. `lexicon[word]` lists a word's, if any, and iteration gives all.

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

    words: tuple[str, ...]
    phones: tuple[str, ...]
    silence: str | None
    silence_probability: float

    # One element for each pronunciation, in the depth-first order of their prefix tree.
    _words: Ints
    _probabilities: Doubles
    _marks: Ints  # the n of its #n, or 0
    _given: Longs  # its place in the order given
    _offsets: Longs  # where it starts in _phones, which holds labels from 1 up
    _phones: Ints

    # Only in the lexicon that one call makes for itself: see `_lexicon.phones` and `_lexicon.paths`.
    _table: Symbols | None = None
    _transducer: Graph | None = None
    _has_paths = True

    def __init__(
        self, entries: Iterable[Entry], *, silence: str | None = None, silence_probability: float = 0.5
    ) -> None:
        self._fill(_listing_of(entries), silence, silence_probability)

    @classmethod
    def _of_listing(cls, listing: Listing, silence: str | None, silence_probability: float) -> Lexicon:
        """Make one from entries that need no checks."""
        lexicon = cls.__new__(cls)
        lexicon._fill(listing, silence, silence_probability)
        return lexicon

    def _fill(self, listing: Listing, silence: str | None, silence_probability: float) -> None:
        if not (isinstance(silence_probability, Real) and 0 < silence_probability < 1):
            raise ArgumentError(f"silence_probability must be between 0 and 1, not {silence_probability!r}")
        self.silence, self.silence_probability = silence, float(silence_probability)
        phones = set(compress(listing.names, np.bincount(listing.phones)))
        if silence is not None:
            _check_phone(silence)
            phones.add(silence)
        if len(phones) > MAX_PHONES:
            raise LimitError(f"{len(phones):,} different phones are past the limit of {MAX_PHONES:,}")
        if listing.lengths.max() > MAX_LENGTH:
            word = quote(listing.words[listing.lengths.argmax()])
            raise LimitError(f"the word {word} is past the limit of {MAX_LENGTH:,} phones; leave it out")
        self.words, self.phones = tuple(sorted(dict.fromkeys(listing.words))), tuple(sorted(phones))
        label_of = {phone: label for label, phone in enumerate(self.phones, 1)}
        labels = np.array([label_of.get(name, 0) for name in listing.names], np.int32)[listing.phones]
        words = np.fromiter(map(self._ids.__getitem__, listing.words), np.int32)
        offsets = offsets_of(listing.lengths)
        order, sounds, begins_another = _depth_first(labels, offsets)

        pairs = sounds * len(self.words) + words[order]
        by_pair = stable_order(pairs)
        firsts = np.flatnonzero(run_starts(pairs[by_pair]))
        given = listing.probabilities[order[by_pair]]
        highest, lowest = np.maximum.reduceat(given, firsts), np.minimum.reduceat(given, firsts)
        kept = by_pair[firsts]
        if len(clashes := np.unique(words[order[kept[highest > lowest]]])):
            warn(
                f"{len(clashes):,} word(s) repeat a pronunciation with another probability, and keep the "
                f"highest: {some_of((self.words[word] for word in clashes), len(clashes))}"
            )
        places = stable_order(kept)
        order, sounds = order[kept[places]], sounds[kept[places]]
        sharers = np.bincount(sounds)
        ranks = np.arange(1, len(sounds) + 1) - offsets_of(sharers)[sounds]
        self._marks = frozen(ranks * ((sharers > 1) | begins_another)[sounds], np.int32)
        self._given, self._words = frozen(order, np.int64), frozen(words[order], np.int32)
        self._probabilities = frozen(highest[places], np.float64)
        self._offsets = frozen(offsets_of(listing.lengths[order]), np.int64)
        self._phones = frozen(labels[ranges(offsets[order], listing.lengths[order])], np.int32)

    def __len__(self) -> int:
        return len(self._words)

    def __iter__(self) -> Iterator[Pronunciation]:
        return map(self._pronunciation, self._by_word.tolist())

    def __contains__(self, word: object) -> bool:
        return word in self._ids

    def __getitem__(self, word: str) -> list[Pronunciation]:
        if word not in self:
            return []
        first, stop = self._word_offsets[self._ids[word] : self._ids[word] + 2]
        return [self._pronunciation(entry) for entry in self._by_word[first:stop]]

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Lexicon)
            and (self.silence, self.silence_probability) == (other.silence, other.silence_probability)
            and set(self) == set(other)
        )

    def __hash__(self) -> int:
        return hash((self.words, self.phones))

    def _repr_html_(self) -> str:
        facts = {"words": len(self.words), "pronunciations": len(self), "phones": len(self.phones)}
        rows = [(word, " ".join(phones), probability) for word, phones, probability in islice(self, ROWS)]
        table = Table(("first words", "phones", "probability"), rows)
        return summary("Lexicon", {**facts, "silence": self.silence}, table)

    def __repr__(self) -> str:
        return (
            f"<Lexicon of {len(self.words):,} words: {len(self):,} pronunciations in "
            f"{len(self.phones):,} phones>"
        )

    @cached_property
    def _ids(self) -> dict[str, int]:
        return {word: word_id for word_id, word in enumerate(self.words)}

    @cached_property
    def _by_word(self) -> Longs:
        """The entries by word, and within a word in the order given."""
        return stable_order(self._words.astype(np.int64) * (self._given.max() + 1) + self._given)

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

    @classmethod
    def of_labels(cls, labels: Mapping[int, int]) -> Entries:
        """Return entries of one label each and no cost, given the label of each word."""
        words = sorted(labels, key=labels.__getitem__)
        read = np.array([labels[word] for word in words], np.int32)
        return cls(np.array(words, np.int32), np.arange(len(words) + 1), read, np.zeros(len(words)))

    @classmethod
    def joined(cls, *parts: Entries) -> Entries:
        """Return the entries of all parts, in order."""
        words, offsets, labels, costs = zip(*parts, strict=True)
        lengths = np.concatenate(list(map(np.diff, offsets)))
        return cls(np.concatenate(words), offsets_of(lengths), np.concatenate(labels), np.concatenate(costs))

    def depth_first(self) -> Entries:
        """Return them in the order of their labels, each before those that it begins."""
        data, bounds = self.labels.astype(">i4").tobytes(), (4 * self.offsets).tolist()
        keys = [data[start:stop] for start, stop in pairwise(bounds)]
        return self.take(np.array(sorted(range(len(keys)), key=keys.__getitem__)))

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
    tokenizer: TokenizerLike = None,
    boundary: str | None = None,
    silence: str | None = None,
    silence_probability: float = 0.5,
) -> Lexicon:
    """Return the lexicon that spells words, for an acoustic model of characters or word pieces.

    Args:
        words: The words, or a model or vocabulary, whose sentence markers and unknown word are left out.
        spell: Gives the units of a word: by default its characters. `str.upper` gives them in capitals.
        tokenizer: Spell each word, after `spell`, in the pieces of this tokenizer, as `lmgen.count` takes it.
            The pieces of a subword model need none: each is its own unit.
        boundary: A unit that ends every word, such as wav2vec2's `"|"`. For a model whose tokens are
            characters, it spells `<space>` instead.
        silence, silence_probability: As in `Lexicon`.
    """
    if isinstance(words, LanguageModel):
        words = words.vocabulary
    is_letter = isinstance(words, Vocabulary) and words.tokens == "characters"
    own = words.tokenizer if isinstance(words, Vocabulary) else None
    if isinstance(words, Vocabulary):
        words = words.words[FIRST_WORD:]
    if isinstance(words, str | bytes) or not isinstance(words, Iterable):
        raise ArgumentTypeError(f"words must be a list of words or a model, not a {type(words).__name__}")
    if not callable(spell):
        raise ArgumentTypeError(f"spell must be a function from a word to its units, not {spell!r:.60}")
    end = [] if boundary is None else [boundary]

    def units(word: str) -> list[str]:
        if word == SPACE:  # what a model of characters has between words
            return end or [word]
        return [*spell(spelling_of(word).decode()), *([] if is_letter else end)]

    entries: Iterable[Entry] = ((word, units(word)) for word in words)
    if pieces := own if tokenizer is None else tokenizer_of(tokenizer):
        if is_letter or boundary is not None:
            raise ArgumentError("a tokenizer spells whole words, and its pieces need no boundary")
        listed = [spelling_of(word).decode() for word in words]
        entries = (
            [(word, [word]) for word in listed]
            if pieces == own
            else pieces.spellings(listed, lambda word: "".join(spell(word)))
        )
    return Lexicon(entries, silence=silence, silence_probability=silence_probability)


def _listing_of(entries: Iterable[Entry]) -> Listing:
    """Check a caller's entries."""
    if isinstance(entries, str | bytes) or not isinstance(entries, Iterable):
        raise ArgumentTypeError("entries must be (word, phones) pairs; lexicon.read reads a file")
    words, lengths, probabilities = [], [], []
    ids: defaultdict[str, int] = defaultdict(count().__next__)
    phones: list[int] = []
    for entry in entries:
        try:
            if isinstance(entry, str):
                raise TypeError
            word, said, probability = (*entry, 1.0) if len(entry) == 2 else entry
            numbers = [ids[phone] for phone in (WORD.findall(said) if isinstance(said, str) else said)]
            is_probability = 0 < probability <= 1
            probabilities.append(float(probability) if is_probability else 0.0)
        except (TypeError, ValueError):
            raise ArgumentTypeError(
                f"an entry must be (word, phones) or (word, phones, probability), not {entry!r:.60}"
            ) from None
        spelling_of(word)
        if not numbers:
            raise ArgumentError(f"the word {quote(word)} has no phones")
        if not is_probability:
            raise ArgumentError(f"{quote(word)} has the probability {probability}; it must be in (0, 1]")
        words.append(word)
        lengths.append(len(numbers))
        phones += numbers
    if not words:
        raise ArgumentError("a lexicon needs at least one pronunciation")
    for phone in ids:
        _check_phone(phone)
    return Listing(words, [*ids], np.array(phones, np.int32), np.array(lengths), np.array(probabilities))


def check_unit(phone: str) -> None:
    """Raise unless a symbol table could hold this name for a unit of an acoustic model."""
    if not isinstance(phone, str) or WORD.findall(phone) != [phone]:
        raise ArgumentError(f"a phone must be a str without white space, not {phone!r:.60}")
    spelling_of(phone)


def _check_phone(phone: str) -> None:
    check_unit(phone)
    if RESERVED.fullmatch(phone):
        raise ArgumentError(f"{quote(phone)} is a special symbol and cannot be a phone; rename it")


def _depth_first(labels: Ints, offsets: Longs) -> tuple[Longs, Longs, Bools]:
    """Sort pronunciations as a depth-first walk of their prefix tree meets them.

    Return the order, the number of each among the distinct ones, and which of those begin another.
    """
    # Each becomes a string with a character for each label. Its end mark sorts after every phone, as the
    # disambiguation symbols do, so one that begins others comes just after them.
    marked = np.insert(labels, np.repeat(offsets[1:], 2), np.tile([_END, 0], len(offsets) - 1))
    keys = marked.astype("<i4").tobytes().decode("utf-32-le").split("\0")[:-1]
    order = sorted(range(len(keys)), key=keys.__getitem__)
    keys = [keys[entry] for entry in order]
    is_new = [True, *map(ne, keys, keys[1:])]
    begins = [False, *(before.startswith(key[:-1]) for before, key in pairwise(compress(keys, is_new)))]
    return np.array(order), np.cumsum(is_new) - 1, np.array(begins)
