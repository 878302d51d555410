"""The plan for columns that a lexicon joins to words."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from itertools import islice, product

import numpy as np

from lmgen._lexicon.pronunciations import Lexicon, Pronunciation
from lmgen._ngrams.language_model import LanguageModel
from lmgen._text.vocabulary import FIRST_WORD, UNK, Vocabulary
from lmgen.ctc._layout import BOUNDARY, PHONES
from lmgen.ctc._letters import separator_of, spellings_of
from lmgen.ctc._models import Source
from lmgen.ctc._plan import Plan
from lmgen.ctc._trees import entries_of
from lmgen.errors import ArgumentError, some_of, warn

_MOST_WAYS = 16  # to pronounce one hotword
_SILENCES = ("sil", "<sil>", "[sil]", "sp")


def pronounced(
    source: Source, symbols: Sequence[str], boundary: str | None, lexicon: Lexicon, unknown: bool
) -> Plan:
    """Take the words from a lexicon. Those that the model lacks share the probability of unknown words."""
    ids = _ids_in(source.vocabulary, lexicon.words)
    said = [entry for entry in lexicon if ids[entry.word] != UNK or (unknown and not source.is_closed)]

    # A separator that only ever ends a pronunciation is the boundary, so the last word may go without it.
    separator = boundary or separator_of(symbols)
    if any(separator in entry.phones[:-1] or entry.phones == (separator,) for entry in said):
        separator = None
    letters = {symbol: PHONES + column for column, symbol in enumerate(symbols)}
    sounds = [[letters[phone] for phone in entry.phones if phone != separator] for entry in said]
    spoken = {phone for entry in said for phone in entry.phones} - {separator, lexicon.silence}

    def letters_of(symbol: str, spelling: str) -> list[int]:
        if symbol not in spoken and (symbol == separator or _is_silence(symbol, lexicon)):
            return [BOUNDARY]
        return [letters[symbol]] if symbol in spoken or spelling else []

    columns = list(map(letters_of, symbols, spellings_of(symbols, separator)))
    words = np.array([ids[entry.word] for entry in said])
    strangers = sum(word == UNK for word in ids.values())
    share = math.log(max(strangers, 1)) - source.unknown_offset if source.costs.any() else 0.0
    costs = share * (words == UNK) - np.log([entry.probability for entry in said])
    names = [_name(entry, source.vocabulary, ids) for entry in said]
    marks, hear = _hearing(names, sounds, PHONES + len(symbols))
    joins = not all(entry.phones[-1] == separator for entry in said)
    entries = entries_of(sounds, words, costs)
    return Plan(columns, entries, hear, names.__getitem__, marks=np.array(marks), joins=joins)


def without_pauses(lexicon: Lexicon, model: LanguageModel | None) -> Lexicon:
    """Leave out the words that are only a silence, as Kaldi's `!SIL` is, unless the model has them."""
    pauses = {(phone,) for phone in lexicon.phones if _is_silence(phone, lexicon)}
    known = () if model is None else model.vocabulary
    kept = [entry for entry in lexicon if entry.phones not in pauses or entry.word in known]
    if not (pauses and kept):
        return lexicon
    return Lexicon(kept, silence=lexicon.silence, silence_probability=lexicon.silence_probability)


def _is_silence(symbol: str, lexicon: Lexicon) -> bool:
    return symbol == lexicon.silence or symbol.lower() in _SILENCES


def _ids_in(vocabulary: Vocabulary, words: Sequence[str]) -> dict[str, int]:
    """Return the id of each word, or else of one that differs only in case. Report the ids left over."""
    folded = {word.lower(): number for word, number in reversed(vocabulary.ids.items())}
    ids = {word: vocabulary.id(word) or folded.get(word.lower(), UNK) for word in words}
    if unsaid := sorted({*range(FIRST_WORD, len(vocabulary))} - {*ids.values()}):
        if len(unsaid) == len(vocabulary) - FIRST_WORD:
            raise ArgumentError("the lexicon and the model have no word in common")
        named = some_of(map(vocabulary.__getitem__, unsaid), len(unsaid))
        warn(f"the lexicon lacks {len(unsaid):,} of the model's words, which cannot be recognised: {named}")
    return {word: number if number >= FIRST_WORD else UNK for word, number in ids.items()}


def _name(entry: Pronunciation, vocabulary: Vocabulary, ids: dict[str, int]) -> str:
    return entry.word if ids[entry.word] == UNK else vocabulary[ids[entry.word]]


def _hearing(
    names: Sequence[str], sounds: Sequence[Sequence[int]], first_mark: int
) -> tuple[list[int], Callable[[str], list[Sequence[int]]]]:
    """Return the letter that hotwords hear at the end of each entry, and what pronounces a phrase.

    Each word ends in a letter of its own, so that a word which only sounds like a hotword gains nothing.
    """
    folded = [name.lower() for name in names]
    marks = {name: mark for mark, name in enumerate(folded, first_mark)}
    ways: dict[str, list[list[int]]] = {}
    for name, sound in zip(folded, sounds, strict=True):
        ways.setdefault(name, []).append([*sound, marks[name]])

    def hear(phrase: str) -> list[Sequence[int]]:
        choices = product(*(ways.get(word, []) for word in phrase.lower().split()))
        return [[letter for way in choice for letter in way] for choice in islice(choices, _MOST_WAYS)]

    return [marks[name] for name in folded], hear
