"""Plans for columns that spell: with a model of words, or with one of characters or pieces."""

from __future__ import annotations

from collections.abc import Callable, Container, Iterable, Sequence
from functools import partial

import numpy as np

from lmgen._lexicon.pronunciations import Entries
from lmgen._text.sentences import tokens_of_word
from lmgen._text.vocabulary import FIRST_WORD, UNK, Vocabulary
from lmgen.ctc._layout import NONE
from lmgen.ctc._letters import Alphabet, is_unspaced
from lmgen.ctc._models import Source, speller_of
from lmgen.ctc._plan import Plan
from lmgen.ctc._trees import entries_of
from lmgen.errors import ArgumentError, option, some_of, warn

_SAME_PIECES = 0.9
"""A model has the columns' own pieces if this share of its tokens are columns."""


def word_by_word(source: Source, spellings: Sequence[str], unknown: bool) -> Plan:
    """Spell a model's words. Any sequence of columns that spells a word is that word."""
    vocabulary = source.vocabulary
    text = vocabulary.lines[vocabulary.offsets[FIRST_WORD] :].decode()
    alphabet = Alphabet(spellings, text)
    words = alphabet.casing.letters(text).split(b"\n")[:-1]
    unspelled = alphabet.unsaid(words)
    _report([vocabulary[place + FIRST_WORD] for place in unspelled], len(words))
    kept = np.delete(np.arange(len(words)), unspelled)
    words = [words[place] for place in kept.tolist()]
    entries = entries_of(words, kept + FIRST_WORD)

    # The columns of Chinese may have a separator that is never used, or pieces for English words.
    if alphabet.has_boundaries and not is_unspaced(text):
        hear = partial(_hear_words, alphabet, set(words) if source.is_closed else None)
        speller = None if source.is_closed else speller_of(words)
        label = _labeller(vocabulary, entries, alphabet)
        return Plan(alphabet.columns, entries, hear, label, alphabet.casing, speller=speller)
    if unknown and not source.is_closed:  # an unknown word is then a run of single columns
        singles = (column for letters in alphabet.columns for column in letters.split())
        entries = Entries.joined(entries, _strays(singles, words, -source.unknown_excess))
    return _unspaced(vocabulary, entries, alphabet, joiner=" ")


def token_by_token(source: Source, pieces: Sequence[str], spellings: Sequence[str]) -> Plan:
    """Score the tokens of whatever the columns spell. `pieces` is what each of the model's tokens spells."""
    vocabulary, alphabet = source.vocabulary, Alphabet(spellings, "".join(pieces))
    units = list(map(alphabet.casing.letters, pieces))
    ids = {unit: word for word, unit in enumerate(units, FIRST_WORD) if unit}
    hear = partial(_hear_tokens, alphabet)
    are_columns = len(ids.keys() & alphabet.columns) >= _SAME_PIECES * len(ids)
    if are_columns and alphabet.has_boundaries and vocabulary.tokens != "characters":
        direct = np.array([ids.get(column, UNK) for column in alphabet.columns])
        return Plan(alphabet.columns, entries_of([], direct[:0]), hear, casing=alphabet.casing, direct=direct)
    if any(unit.endswith(b" ") and unit != b" " for unit in ids):
        raise ArgumentError(
            "a model whose pieces mark the ends of words must have the acoustic model's pieces"
        )

    is_spaced = any(unit.startswith(b" ") for unit in ids) or not is_unspaced("".join(pieces))
    has_gaps = alphabet.has_boundaries and is_spaced
    units = units if has_gaps else [unit.strip() for unit in units]
    kept = [place for place in np.delete(np.arange(len(units)), alphabet.unspelled(units)) if units[place]]
    if units and all(units[place] == b" " for place in kept):
        raise ArgumentError(
            f"the acoustic model's columns spell none of the model's tokens; pass {option('lexicon')}"
        )
    characters = set("".join(spellings)) - (set() if has_gaps else {" "})
    entries = Entries.joined(
        entries_of([units[place] for place in kept], np.array(kept, np.int64) + FIRST_WORD),
        _strays(map(alphabet.casing.letters, characters), units, source.stray_cost),
    )
    if has_gaps:
        opens = any(units[place][:1] == b" " != units[place] for place in kept) and _marks_first(vocabulary)
        plan = Plan(alphabet.columns, entries, hear, casing=alphabet.casing, joins=True)
        return plan._replace(opens_with_boundary=opens)
    return _unspaced(None, entries, alphabet, joiner="")


def _marks_first(vocabulary: Vocabulary) -> bool:
    """Say whether the first word is cut as later ones are. GPT-2's tokenizer marks only the later ones."""
    first, later = (tokens_of_word("a", vocabulary, is_first=is_first) for is_first in (True, False))
    return first == later


def _unspaced(vocabulary: Vocabulary | None, entries: Entries, alphabet: Alphabet, joiner: str) -> Plan:
    """Return a plan in which a unit may end anywhere, and hotwords hear no boundaries."""
    characters = set(entries.labels.astype(np.uint8).tobytes().decode(errors="ignore"))

    def hear(phrase: str) -> list[Sequence[int]]:
        letters = b"".join(alphabet.casing.letters(phrase).split())
        return [letters] if characters.issuperset(letters.decode(errors="replace")) else []

    label = _labeller(vocabulary, entries, alphabet)
    return Plan(alphabet.columns, entries, hear, label, alphabet.casing, NONE, joiner=joiner, joins=True)


def _hear_words(alphabet: Alphabet, allowed: Container[bytes] | None, phrase: str) -> list[Sequence[int]]:
    """Return the letters of a phrase between boundaries, if its words can be spelled and are allowed."""
    words = alphabet.casing.letters(phrase).split()
    if alphabet.unsaid(words) or not (allowed is None or all(word in allowed for word in words)):
        return []
    return [b" " + b" ".join(words) + b" "]


def _hear_tokens(alphabet: Alphabet, phrase: str) -> list[Sequence[int]]:
    """Return the letters of a phrase, which in a script without spaces needs no boundaries around it."""
    ways = _hear_words(alphabet, None, phrase)
    return [way[1:-1] for way in ways] if is_unspaced(phrase) else ways


def _report(unspelled: Sequence[str], total: int) -> None:
    """Tell of the words that the columns cannot spell."""
    named = some_of(unspelled, len(unspelled))
    hint = f"; if they are phones, pass {option('lexicon')}" * (2 * len(unspelled) > total)
    if len(unspelled) == total:
        raise ArgumentError(
            f"the acoustic model's columns spell none of the model's words, such as {named}{hint}"
        )
    if unspelled:
        warn(
            f"the acoustic model's columns cannot spell {len(unspelled):,} of the model's words: "
            f"{named}{hint}"
        )


def _strays(heard: Iterable[bytes], units: Iterable[bytes], cost: float) -> Entries:
    """Return an entry of the unknown word, with an added cost, for each string of letters that is no unit."""
    strays = sorted({*heard} - {*units, b""})
    return entries_of(strays, np.full(len(strays), UNK))._replace(costs=np.full(len(strays), cost))


def _labeller(vocabulary: Vocabulary | None, entries: Entries, alphabet: Alphabet) -> Callable[[int], str]:
    """Return what names an entry: its word in a vocabulary, or else its letters."""

    def label(place: int) -> str:
        if vocabulary is not None and entries.words[place] != UNK:
            return vocabulary[entries.words[place]]
        letters = entries.labels[entries.offsets[place] : entries.offsets[place + 1]]
        return alphabet.casing.text(bytes(letters.tolist()))

    return label
