"""Joining the columns of an acoustic model to the words of a language model: by spelling, or by a lexicon."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import islice, product
from typing import NamedTuple

import numpy as np

from lmgen._base.arrays import Array, Ints, offsets_of, stable_order
from lmgen._lexicon.columns import Frames
from lmgen._lexicon.pronunciations import Entries, Lexicon
from lmgen._ngrams.language_model import LanguageModel
from lmgen._ngrams.model import BackoffModel
from lmgen._text.vocabulary import FIRST_WORD, UNK, Vocabulary
from lmgen.ctc._layout import BOUNDARY, NODE, NONE, PHONES, ROOT, SETTINGS, UNIT, Network
from lmgen.ctc._letters import Casing, separator_of, spellings_of, style_of
from lmgen.ctc._models import COST_OF_SCORE, Source, source_of, source_of_words, speller_of
from lmgen.ctc._trees import Tree, entries_of
from lmgen.errors import ArgumentError, option, quote, some_of, warn

_MOST_WAYS = 16  # to pronounce one hotword


class _Plan(NamedTuple):
    """How columns become the model's units. `_layout` describes the letters and the flags.

    Attributes:
        columns: The letters of each column.
        entries: The letters of each unit, with its word in the model and its cost.
        label: Gives the text of the entry at a place.
        hear: Gives the ways to hear a phrase, as letters; none if it cannot be recognised.
        marks: For each entry or for all, the letter that hotwords hear at its end.
        direct: The model's token for each column, in place of any entries.
        joiner: What stands between words in a text.
    """

    columns: Sequence[Sequence[int]]
    entries: Entries
    label: Callable[[int], str]
    hear: Callable[[str], list[Sequence[int]]]
    casing: Casing = Casing(None, None, False)
    marks: Array | int = BOUNDARY
    direct: Array | None = None
    joiner: str = " "
    joins: bool = False
    units_are_words: bool = True
    speller: BackoffModel | None = None

    @property
    def has_spaces(self) -> bool:
        """Whether the script tells where words end."""
        return not (isinstance(self.marks, int) and self.marks == NONE)


@dataclass(frozen=True)
class Space:
    """All that a search needs but its weights: the arrays, and how to read their results."""

    plan: _Plan
    source: Source
    tree: Tree
    network: Network
    settings: Array
    start: int

    def with_unknown(self, unknown: bool) -> Space:
        """Return the same with unknown words, or with only those of hotwords."""
        settings = self.settings.copy()
        settings["spells_any"] = settings["spells"] & unknown
        return replace(self, settings=settings)


def space_of(
    model: LanguageModel | None, frames: Frames, lexicon: Lexicon | None, boundary: str | None, unknown: bool
) -> Space:
    """Prepare a search. Nothing here depends on the size of the model, but for its vocabulary."""
    symbols = [""] * max(frames.symbols.values())
    for symbol, label in frames.symbols.items():
        if label and label != frames.blank:
            symbols[label - 1] = symbol
    if boundary is not None and boundary not in symbols:
        raise ArgumentError(f"the boundary {quote(boundary)} is not among the acoustic model's symbols")
    if lexicon is not None and model is not None and _has_pieces(model.vocabulary):
        source = source_of_words(model, lexicon.words)
    else:
        source = source_of(model)
    if lexicon is not None:
        plan = _pronounced(source, symbols, boundary, frames.audible(lexicon), unknown or model is None)
    elif model is None or _has_pieces(source.vocabulary) or _are_columns(source.vocabulary, symbols):
        plan = _token_by_token(source.vocabulary, symbols, boundary)
    else:
        plan = _spelled(source, symbols, boundary)
    return _assembled(plan, source, frames.blank - 1).with_unknown(unknown)


def _has_pieces(vocabulary: Vocabulary) -> bool:
    """Say whether a model's tokens are less than words."""
    return vocabulary.tokens != "words" or style_of(vocabulary.words, 0.1) is not None


def _are_columns(vocabulary: Vocabulary, symbols: Sequence[str]) -> bool:
    """Say whether a model's text was cut into the columns' own symbols, or their numbers."""
    if len(vocabulary) > 2 * len(symbols) + FIRST_WORD:
        return False
    tokens = set(vocabulary.words[FIRST_WORD:])
    if separator_of(symbols) in tokens:
        return True
    return _is_numbered(vocabulary, symbols)


def _is_numbered(vocabulary: Vocabulary, symbols: Sequence[str]) -> bool:
    numbers = set(map(str, range(len(symbols))))
    return numbers.issuperset(vocabulary.words[FIRST_WORD:]) and not vocabulary.ids.keys() & symbols


def _column_spellings(symbols: Sequence[str], boundary: str | None) -> tuple[list[str], bool]:
    """Return what each column spells, and whether the script has boundaries between words."""
    spellings = spellings_of(symbols, boundary)
    if any(" " in spelling for spelling in spellings):
        return spellings, True
    if 2 * sum(len(spelling) > 1 and spelling.isascii() for spelling in spellings) > len(spellings):
        return [spelling and f"{spelling} " for spelling in spellings], True  # phones, or whole words
    return spellings, False


def _spelled_phrases(
    casing: Casing, columns: Sequence[bytes], has_boundaries: bool
) -> Callable[[str], list[Sequence[int]]]:
    """Return what turns a phrase into letters, where the columns spell."""
    letters = b" " + b"".join(columns)

    def hear(phrase: str) -> list[Sequence[int]]:
        words = casing.letters(phrase).split()
        heard = b" " + b" ".join(words) + b" " if has_boundaries else b"".join(words)
        return [] if heard.strip(letters) else [heard]

    return hear


def _spelled(source: Source, symbols: Sequence[str], boundary: str | None) -> _Plan:
    """Spell a model's words. Any sequence of columns that spells a word is that word."""
    vocabulary = source.vocabulary
    spellings, has_boundaries = _column_spellings(symbols, boundary)
    text = vocabulary.lines[vocabulary.offsets[FIRST_WORD] :].decode()
    casing = Casing.of("".join(spellings), text)
    columns = [casing.letters(spelling) for spelling in spellings]
    data = casing.letters(text)
    letters = np.frombuffer(data, np.uint8)
    ends = np.flatnonzero(letters == ord("\n"))
    is_unheard = np.ones(256, np.bool_)
    is_unheard[list(b"\n" + b"".join(columns))] = False
    unheard = np.unique(np.searchsorted(ends, np.flatnonzero(is_unheard[letters])))
    named = some_of((vocabulary[word] for word in unheard + FIRST_WORD), len(unheard))
    if len(unheard) == len(ends):
        raise ArgumentError(
            f"the acoustic model's columns spell none of the model's words, such as {named}; if they are "
            f"phones, pass {option('lexicon')}"
        )
    if len(unheard):
        warn(f"the acoustic model's columns cannot spell {len(unheard):,} of the model's words: {named}")
    offsets = np.append(0, ends - np.arange(len(ends)))
    words = np.arange(FIRST_WORD, len(vocabulary))
    entries = Entries(words, offsets, letters[letters != ord("\n")], np.zeros(len(words)))
    kept = np.delete(np.arange(len(words)), unheard)
    entries, speller = entries.take(kept), None
    if not has_boundaries:  # an unknown word is then a run of single characters
        entries = Entries.joined(
            entries, _strays(columns, data.split()) if not source.is_closed else entries.take(kept[:0])
        )
    elif not source.is_closed:
        speller = speller_of(np.array(data.split(b"\n"), object)[kept].tolist())
    hear = _spelled_phrases(casing, columns, has_boundaries)
    marks = BOUNDARY if has_boundaries else NONE
    label = _labeller(vocabulary, entries, casing)
    return _Plan(columns, entries, label, hear, casing, marks, joins=not has_boundaries, speller=speller)


def _strays(columns: Sequence[bytes], units: Sequence[bytes]) -> Entries:
    """Return an entry of the unknown word for each column that is no unit."""
    strays = sorted({*columns} - {*units, b""})
    return entries_of(strays, np.full(len(strays), UNK))


def _labeller(vocabulary: Vocabulary, entries: Entries, casing: Casing) -> Callable[[int], str]:
    def label(place: int) -> str:
        if vocabulary.tokens == "words" and entries.words[place] != UNK:
            return vocabulary[entries.words[place]]
        return casing.text(bytes(entries.labels[slice(*entries.offsets[place : place + 2])].tolist()))

    return label


def _token_by_token(vocabulary: Vocabulary, symbols: Sequence[str], boundary: str | None) -> _Plan:
    """Score the characters or pieces of whatever the columns spell. With no model, all are free."""
    spellings, has_boundaries = _column_spellings(symbols, boundary)
    tokens = vocabulary.words[FIRST_WORD:]
    is_numbered = vocabulary.tokens == "words" and _is_numbered(vocabulary, symbols)
    theirs = [spellings[int(token)] for token in tokens] if is_numbered else spellings_of(tokens, boundary)
    casing = Casing.of("".join(spellings), "".join(theirs))
    columns, units = ([casing.letters(spelling) for spelling in side] for side in (spellings, theirs))
    hear = _spelled_phrases(casing, columns, has_boundaries)
    ids = {unit: word for word, unit in enumerate(units, FIRST_WORD) if unit}
    shared = len(ids.keys() & columns)
    if vocabulary.tokens != "characters" and has_boundaries and shared >= 0.9 * len(ids):
        direct = np.array([ids.get(column, UNK) for column in columns])
        none = entries_of([], direct[:0])
        return _Plan(columns, none, str, hear, casing, direct=direct, units_are_words=False)
    if any(unit.endswith(b" ") and unit != b" " for unit in ids):
        raise ArgumentError(
            "a model whose pieces mark the ends of words must have the acoustic model's pieces"
        )
    has_gaps = has_boundaries and any(unit.startswith(b" ") for unit in ids)
    units = units if has_gaps else [unit.strip() for unit in units]
    heard = b"".join(columns)
    kept = [place for place, unit in enumerate(units) if unit and not unit.strip(heard)]
    if units and not any(units[place] != b" " for place in kept):
        raise ArgumentError(
            f"the acoustic model's columns spell none of the model's tokens; pass {option('lexicon')}"
        )
    characters = [
        casing.letters(character) for character in set("".join(spellings)) if has_gaps or character != " "
    ]
    entries = entries_of([units[place] for place in kept], np.array(kept, np.int64) + FIRST_WORD)
    entries = Entries.joined(entries, _strays(characters, units))
    label = _labeller(vocabulary, entries, casing)
    if has_gaps:
        return _Plan(columns, entries, label, hear, casing, joins=True, units_are_words=False)
    hear = _spelled_phrases(casing, columns, False)
    return _Plan(columns, entries, label, hear, casing, NONE, joiner="", joins=True)


def _pronounced(
    source: Source, symbols: Sequence[str], boundary: str | None, lexicon: Lexicon, unknown: bool
) -> _Plan:
    """Take the words from a lexicon. Those that the model lacks share the probability of unknown words."""
    ids = _ids_in(source.vocabulary, lexicon.words)
    strangers = sum(word == UNK for word in ids.values())
    if strangers == len(ids) and len(source.vocabulary) > FIRST_WORD:
        raise ArgumentError("the lexicon and the model have no word in common")
    if unsaid := sorted({*range(FIRST_WORD, len(source.vocabulary))} - {*ids.values()}):
        named = some_of(map(source.vocabulary.__getitem__, unsaid), len(unsaid))
        warn(f"the lexicon lacks {len(unsaid):,} of the model's words, which cannot be recognised: {named}")
    said = [entry for entry in lexicon if ids[entry.word] != UNK or (unknown and not source.is_closed)]

    # A separator that only ever ends a pronunciation is the boundary, so the last word may go without it.
    separator = boundary or separator_of(symbols)
    if any(separator in entry.phones[:-1] or entry.phones == (separator,) for entry in said):
        separator = None
    letters = {symbol: PHONES + column for column, symbol in enumerate(symbols)}
    sounds = [[letters[phone] for phone in entry.phones if phone != separator] for entry in said]
    spoken = {*lexicon.phones} - {separator}
    columns = [
        [letters[symbol]] if symbol in spoken - {lexicon.silence}
        else [BOUNDARY] if symbol and symbol in (separator, lexicon.silence)
        else [letters[symbol]] * bool(spelling)
        for symbol, spelling in zip(symbols, spellings_of(symbols, separator), strict=True)
    ]  # fmt: skip
    words = np.array([ids[entry.word] for entry in said])
    share = math.log(max(strangers, 1)) - source.unknown_offset if source.costs.any() else 0.0
    costs = share * (words == UNK) - np.log([entry.probability for entry in said])

    # A hotword ends in a letter of its own, so that a word which sounds the same gains nothing.
    names = [
        entry.word if word == UNK else source.vocabulary[word]
        for entry, word in zip(said, words, strict=True)
    ]
    marks = {name.lower(): PHONES + len(symbols) + place for place, name in enumerate(names)}
    ways: dict[str, list[list[int]]] = {}
    for name, sound in zip(names, sounds, strict=True):
        ways.setdefault(name.lower(), []).append([*sound, marks[name.lower()]])

    def hear(phrase: str) -> list[Sequence[int]]:
        choices = product(*(ways.get(word, []) for word in phrase.lower().split()))
        return [[letter for way in choice for letter in way] for choice in islice(choices, _MOST_WAYS)]

    joins = not all(entry.phones[-1] == separator for entry in said)
    ends = np.array([marks[name.lower()] for name in names])
    return _Plan(columns, entries_of(sounds, words, costs), names.__getitem__, hear, marks=ends, joins=joins)


def _ids_in(vocabulary: Vocabulary, words: Sequence[str]) -> dict[str, int]:
    """Return the id of each word, or else of the one that differs from it only in case."""
    folded = {word.lower(): number for word, number in reversed(vocabulary.ids.items())}
    ids = {word: vocabulary.id(word) or folded.get(word.lower(), UNK) for word in words}
    return {word: number if number >= FIRST_WORD else UNK for word, number in ids.items()}


def _assembled(plan: _Plan, source: Source, blank: int) -> Space:
    """Lay a plan out in the search's arrays."""
    tree = Tree.of(plan.entries._replace(costs=plan.entries.costs + source.costs[plan.entries.words]))
    forest, words = tree.forest, tree.entries.words
    nodes = np.zeros(len(tree.children), NODE)
    nodes["children"], nodes["best"] = tree.children, math.inf  # one more node stands for OUTSIDE
    nodes["first"][:-1], nodes["stop"][:-1], nodes["best"][:-1] = forest.firsts, forest.stops, forest.totals
    nodes["own"] = nodes["first"] + np.bincount(tree.ends, minlength=len(nodes))
    if plan.speller is not None:
        _spell_prefixes(tree, plan.speller, nodes)
    units = np.zeros(len(words), UNIT)
    units["word"], units["cost"] = words, plan.entries.costs[tree.order]
    units["mark"] = np.broadcast_to(plan.marks, len(words))[tree.order]

    columns = entries_of([*plan.columns, [BOUNDARY]], np.zeros(0))
    direct: Ints = np.full(len(plan.columns) + 1, NONE, np.int32)
    direct[:-1] = NONE if plan.direct is None else plan.direct
    by_word = stable_order(words), offsets_of(np.bincount(words, minlength=len(source.vocabulary)))
    network = Network(columns.offsets, columns.labels, direct, nodes, tree.labels, units, *by_word)

    gap = next((node for node in range(*tree.children[:2]) if tree.labels[node] == BOUNDARY), ROOT)
    settings = np.zeros(1, SETTINGS)
    facts = {
        "unknown_cost": source.costs[UNK],
        "unknown_offset": source.unknown_offset,
        "blank": blank,
        "gap": gap,
        "joins": plan.joins,
        "units_are_words": plan.units_are_words,
        "spells": plan.speller is not None,
        "is_foreign": source.stepper is not None,
        "is_listed": source.is_closed or isinstance(source.ngrams, BackoffModel),
        "speller": plan.speller.layout.address if plan.speller else 0,
    }
    for name, value in facts.items():
        settings[name] = value
    # Where pieces begin with the boundary, as in SentencePiece, so does the first word.
    start = gap if tree.children[gap] < tree.children[gap + 1] else ROOT
    return Space(plan, source, tree, network, settings, start)


def _spell_prefixes(tree: Tree, speller: BackoffModel, nodes: Array) -> None:
    """Give each node the cost of its letters in the spelling model, and the state after them."""
    stepper = speller.stepper()
    costs, states = np.zeros(len(nodes)), np.full(len(nodes), stepper.start)
    for level in tree.levels():
        parents = tree.forest.parents[level]
        scores, states[level] = stepper.advance(states[parents], tree.labels[level] + FIRST_WORD)
        costs[level] = costs[parents] + COST_OF_SCORE * scores
    nodes["spelling"], nodes["speller"] = costs, states
