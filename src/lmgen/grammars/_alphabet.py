"""The tokens of a text, numbered from 1. The number 0 stands for every token that an alphabet lacks."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import repeat
from typing import TypeAlias

import numpy as np

from lmgen._base.arrays import Array, Ints, Longs
from lmgen._base.parallel import imap
from lmgen._fst.graph import EPSILON, Symbols
from lmgen._fst.labels import NO_LABEL, PHI, Labels, find_special, symbols_used
from lmgen._fst.symbols import SymbolsLike
from lmgen._text.fields import Chunk, Fields, WordTable
from lmgen._text.sentences import SPACE, Sentence, tokens_of
from lmgen._text.vocabulary import Vocabulary, spelling_of
from lmgen.errors import ArgumentError, ArgumentTypeError, option, quote

TOKENS = ("words", "characters")

BY_WORDS = Vocabulary()
"""What the core's functions take to cut sentences into words."""

Pieces: TypeAlias = Iterator[tuple[int, int, str]]

_CODE_POINTS = 0x110000
_BULK = range(1 << 11, 1 << 28)  # the lengths of a string that a kernel cuts sooner than Python does


def labelled(words: Sequence[str], symbols: SymbolsLike | None) -> tuple[Labels, Ints]:
    """Return a symbol table for some words, and the label of each; `NO_LABEL` where `symbols` lacks it."""
    vocabulary = Vocabulary(words)
    labels = Labels(vocabulary, symbols)
    labels.report_missing(np.array([vocabulary.id(word) for word in words], np.int32))
    return labels, np.array([labels.symbols.get(word, NO_LABEL) for word in words], np.int32)


def names_of(labels: Array, table: Symbols | None, owner: str) -> dict[int, str]:
    """Return the word of each distinct label of a caller's automaton, in order of label and without ε."""
    if table is None:
        raise ArgumentError(f"{owner} has no symbol table, so its words are unknown; attach one")
    if find_special(table, PHI) in labels:
        raise ArgumentError(
            f"{owner} has {PHI} arcs, which would be taken for words; make it with failure=False or "
            f"{option('backoff', 'exact')}"
        )
    words = symbols_used(labels, table, owner + " has the label {}, which its symbol table lacks")
    for word in words.values():
        spelling_of(word)
    return words


class Alphabet(ABC):
    """Words or characters with their numbers.

    Attributes:
        names: The symbol of each token, from number 1 on.
        table: The symbol table that automata get by default, if not the usual one for these words.
    """

    tokens: str

    def __init__(self, names: Sequence[str], table: Symbols | None = None) -> None:
        self.names, self.table = names, table

    @abstractmethod
    def numbers(self, text: Sentence) -> Ints:
        """Return the number of each token of a text."""

    @abstractmethod
    def pieces(self, text: Sentence, numbers: Ints, spans: Longs) -> Pieces:
        """Return the start, end and spelling of some spans of known tokens among a text's `numbers`."""

    def spelled(self, numbers: Iterable[int]) -> str:
        """Return the symbols of some known tokens, for a summary."""
        return " ".join(self.names[number - 1] for number in numbers)

    def labels(self, symbols: SymbolsLike | None) -> tuple[Labels, Ints]:
        """Return the symbol table of an automaton, and the label in it of each number."""
        labels, of_names = labelled(self.names, self.table if symbols is None else symbols)
        return labels, np.append(np.int32(NO_LABEL), of_names)


class Words(Alphabet):
    """An alphabet of words, separated by whitespace."""

    tokens = "words"

    @classmethod
    def of_lines(cls, chunks: Iterable[Chunk]) -> tuple[Words, Ints, Longs]:
        """Return the alphabet of some lines, the numbers of all their words, and the length of each line."""
        table = WordTable()
        numbers, lengths = [np.zeros(0, np.int32)], [np.zeros(0, np.int64)]
        for fields in imap(Fields, chunks):
            numbers.append(table.add(fields) + np.int32(1))
            lengths.append(fields.widths)
        return cls(table.lines().decode().split("\n")[:-1]), np.concatenate(numbers), np.concatenate(lengths)

    def numbers(self, text: Sentence) -> Ints:
        if isinstance(text, str) and len(text) in _BULK:
            data = text.lstrip("\ufeff").encode(errors="surrogatepass")
            return self._table.find(Fields(Chunk(data + b"\n"))) + np.int32(1)
        words = tokens_of(text, BY_WORDS)
        return np.fromiter(map(self._numbers.get, words, repeat(0)), np.int32, len(words))

    def pieces(self, text: Sentence, numbers: Ints, spans: Longs) -> Pieces:
        words = tuple(self._spellings[numbers].tolist())
        starts, ends = spans.T.tolist()
        return zip(starts, ends, map(" ".join, map(words.__getitem__, map(slice, starts, ends))), strict=True)

    @cached_property
    def _spellings(self) -> Array:
        return np.array(["", *self.names], object)

    @cached_property
    def _table(self) -> WordTable:
        return WordTable("".join(f"{name}\n" for name in self.names).encode())

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self.names, 1)}


class Characters(Alphabet):
    """An alphabet of code points, whitespace included, so that positions are indices into the string."""

    tokens = "characters"

    def __init__(self, codes: Array, table: Symbols | None = None, names: Sequence[str] = ()) -> None:
        """Without a table and their names in it, characters are labelled by their code points."""
        if table is None:
            phi = int(codes.max(initial=_CODE_POINTS - 1)) + 1
            labels = {_name_of(code): code or phi + 1 for code in codes.tolist()}  # NUL cannot have ε's label
            names = list(labels)
            table = {"<eps>": EPSILON, **labels, PHI: phi}
        super().__init__(names, table)
        in_range = np.flatnonzero(codes < _CODE_POINTS)
        self._numbers = np.zeros(codes[in_range].max(initial=0) + 2, np.int32)
        self._numbers[codes[in_range]] = in_range + 1

    @classmethod
    def of_text(cls, text: str) -> tuple[Characters, Ints]:
        """Return the alphabet of a string, and the number of each of its characters."""
        alphabet = cls(np.flatnonzero(np.bincount(cls._codes_of(text), minlength=1)))
        return alphabet, alphabet.numbers(text)

    def numbers(self, text: Sentence) -> Ints:
        return self._numbers.take(self._codes_of(string_of(text)), mode="clip")

    def pieces(self, text: Sentence, numbers: Ints, spans: Longs) -> Pieces:
        starts, ends = spans.T.tolist()
        return zip(starts, ends, map(string_of(text).__getitem__, map(slice, starts, ends)), strict=True)

    def spelled(self, numbers: Iterable[int]) -> str:
        names = (self.names[number - 1] for number in numbers)
        return "".join(" " if name == SPACE else name for name in names)

    @staticmethod
    def _codes_of(text: str) -> Array:
        return np.frombuffer(text.encode("utf-32-le", "surrogatepass"), "<u4")


class Utf8Bytes(Characters):
    """The alphabet of pynini's default automata, whose labels are the bytes of UTF-8."""

    @staticmethod
    def _codes_of(text: str) -> Array:
        return np.frombuffer(text.encode("utf-8", "surrogatepass"), np.uint8)

    def text_of(self, numbers: Ints) -> str:
        """Return the string that has some numbers."""
        return np.flatnonzero(self._numbers)[numbers - 1].astype(np.uint8).tobytes().decode(errors="replace")

    def pieces(self, text: Sentence, numbers: Ints, spans: Longs) -> Pieces:
        firsts = np.flatnonzero(self._codes_of(string_of(text)) & 0xC0 != 0x80)  # of each character's bytes
        return super().pieces(text, numbers, np.searchsorted(firsts, spans))


def string_of(text: Sentence) -> str:
    """Return a text of characters as a string."""
    if isinstance(text, str):
        return text
    items = list(text) if isinstance(text, Iterable) else [text]
    if not all(isinstance(item, str) and len(item) == 1 for item in items):
        raise ArgumentTypeError(f"expected a str or a list of single characters, not {text!r:.60}")
    return "".join(items)


def _name_of(code: int) -> str:
    """Return a character's symbol, which holds no whitespace and nothing unprintable."""
    if code == ord(" "):
        return SPACE
    return chr(code) if code < _CODE_POINTS and chr(code).isprintable() else f"<U+{code:04X}>"


def code_of(name: str) -> int:
    """Return the character that a symbol stands for."""
    if len(name) == 1 or name == SPACE:
        return ord(" " if name == SPACE else name)
    digits = name.removeprefix("<U+").removesuffix(">")
    if name == f"<U+{digits}>" and 4 <= len(digits) <= 6 and not digits.strip("0123456789ABCDEF"):
        return int(digits, 16)
    raise ArgumentError(f"the symbol {quote(name)} is not a character; pass {option('tokens', 'words')}")
