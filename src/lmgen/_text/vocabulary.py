"""The words of a model, and their ids."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import filterfalse
from typing import Any, TypeAlias

import numpy as np

from lmgen._base import limits
from lmgen._base.arrays import Array, Ints
from lmgen._text.fields import Chunk, Fields, WordTable
from lmgen._text.subwords import Piece, Tokenizer
from lmgen.errors import ArgumentError, ArgumentTypeError, check_choice, option, quote

UNK, BOS, EOS = 0, 1, 2
"""The ids of the unknown word, `<s>` and `</s>`."""

FIRST_WORD = 3
TOKENS = ("words", "characters")

Tokens: TypeAlias = str | Tokenizer
"""How text is cut: one of `TOKENS`, or the tokenizer of a subword model."""


def spelling_of(word: str) -> bytes:
    """Return a word as UTF-8, or raise if no file format could hold it as one word."""
    if not isinstance(word, str):
        raise ArgumentTypeError(f"a word must be a str, not {word!r}")
    try:
        spelling = word.encode()
    except UnicodeEncodeError:
        raise ArgumentError(f"the word {word!a} is not valid Unicode") from None
    if spelling.split() != [spelling] or b"\0" in spelling:
        raise ArgumentError(f"the word {quote(word)} is empty, or holds white space or a NUL character")
    return spelling


def special_lines(unk: str) -> bytes:
    """Return the three words that begin every vocabulary, each followed by a newline."""
    if unk in ("<s>", "</s>"):
        raise ArgumentError(f"unk cannot be the sentence marker {unk}")
    return spelling_of(unk) + b"\n<s>\n</s>\n"


class Vocabulary:
    """An immutable set of words with ids: the unknown word, `<s>`, `</s>`, then the rest by code point.

    The order is canonical, so the same words get the same ids however they were gathered. `tokens` says how
    a string is split: into `"words"` at whitespace, into `"characters"`, or by a tokenizer.
    """

    is_spelled = True  # a KenLM file may hold only hashes of its words, and then `lines` raises
    lines: bytes  # every word followed by a newline; decoded only when a word is asked for
    tokens: Tokens

    def __init__(self, words: Iterable[str] = (), *, unk: str = "<unk>", tokens: Tokens = "words") -> None:
        if not isinstance(words, Iterable):
            hint = f"; to keep that many of the most frequent, pass {option('max_words')}"
            hint = hint if isinstance(words, int) else ""
            raise ArgumentTypeError(f"a vocabulary must be a list of words, not {words!r:.60}{hint}")
        self._fill(list(dict.fromkeys(map(spelling_of, words))), unk, tokens)

    def _fill(self, spellings: list[bytes], unk: str, tokens: Tokens) -> None:
        if not isinstance(tokens, Tokenizer):
            check_choice("tokens", tokens, TOKENS)
        specials = special_lines(unk)
        ordinary = sorted(filterfalse(set(specials.split()).__contains__, spellings))
        limits.check_words(len(ordinary) + FIRST_WORD)
        self.lines, self.tokens = specials + b"\n".join([*ordinary, b""]), tokens

    @classmethod
    def of_spellings(cls, spellings: list[bytes], *, unk: str, tokens: Tokens) -> Vocabulary:
        """Make one from distinct fields of a text, which need no checks."""
        vocabulary = cls.__new__(cls)
        vocabulary._fill(spellings, unk, tokens)
        return vocabulary

    @classmethod
    def of_lines(cls, lines: bytes, tokens: Tokens) -> Vocabulary:
        """Make one from lines that are already in canonical order."""
        vocabulary = cls.__new__(cls)
        vocabulary.lines, vocabulary.tokens = lines, tokens
        return vocabulary

    _of_lines = of_lines  # as stored pickles name it

    def __reduce__(self) -> tuple[Any, ...]:
        return self.of_lines, (self.lines, self.tokens)

    @cached_property
    def words(self) -> tuple[str, ...]:
        """Every word, in order of id."""
        words = self.lines.decode().split("\n")[:-1]
        return tuple(map(Piece, words) if self.tokenizer else words)

    @property
    def unk(self) -> str:
        """The spelling of the unknown word."""
        return self.lines[: self.lines.index(b"\n")].decode()

    @property
    def tokenizer(self) -> Tokenizer | None:
        """The tokenizer, if the words are its pieces. It can be given as `tokenizer=` to any call."""
        return self.tokens if isinstance(self.tokens, Tokenizer) else None

    def cut_by(self, tokens: Tokens) -> None:
        """Change how text is cut. This is only for a vocabulary that was just read, and is not shared yet."""
        self.tokens = tokens
        vars(self).pop("words", None)

    def id(self, word: str) -> int:
        """Return the id of `word`, or 0, the unknown word's, if it has none."""
        return self.ids.get(word, UNK)

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __iter__(self) -> Iterator[str]:
        return iter(self.words)

    def __getitem__(self, word_id: int) -> str:
        return self.words[word_id]

    def __contains__(self, word: object) -> bool:
        return word in self.ids

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Vocabulary) and (self.lines, self.tokens) == (other.lines, other.tokens)

    def __hash__(self) -> int:
        return hash(self.lines)

    def __repr__(self) -> str:
        return f"<Vocabulary of {len(self):,} {self.tokens}>"

    def __or__(self, other: Vocabulary) -> Vocabulary:
        """Return the words of both. The unknown word keeps this one's spelling."""
        if self.tokens != other.tokens:
            theirs = "another tokenizer's" if self.tokenizer and other.tokenizer else other.tokens
            raise ArgumentError(f"cannot combine a vocabulary of {self.tokens} with one of {theirs}")
        if self == other:
            return self
        spellings = dict.fromkeys(self.lines.split()[FIRST_WORD:] + other.lines.split()[FIRST_WORD:])
        return self.of_spellings(list(spellings), unk=self.unk, tokens=self.tokens)

    def ids_in(self, other: Vocabulary) -> Ints:
        """Return the id in `other` of each of these words, or -1. The unknown words match each other."""
        if self == other:
            return np.arange(len(self), dtype=np.int32)
        ids = other.find(self.lines)
        ids[UNK] = UNK
        return ids

    def find(self, lines: bytes) -> Ints:
        """Return the id of each word in `lines`, or -1."""
        return self.find_fields(Fields(Chunk(lines)))

    def find_fields(self, fields: Fields) -> Ints:
        return self._table.find(fields)

    def subset(self, keep: Array) -> Vocabulary:
        """Return the words that a mask marks, which must include the three special ones."""
        text = np.frombuffer(self.lines, np.uint8)
        return self.of_lines(text[np.repeat(keep, np.diff(self.offsets))].tobytes(), self.tokens)

    @cached_property
    def ids(self) -> dict[str, int]:
        return {word: word_id for word_id, word in enumerate(self.words)}

    @cached_property
    def _table(self) -> WordTable:
        return WordTable(self.lines)

    @cached_property
    def offsets(self) -> Array:
        """Where each word starts in `lines`, and then its length."""
        ends = np.flatnonzero(np.frombuffer(self.lines, np.uint8) == ord("\n"))
        return np.concatenate([[0], ends + 1])
