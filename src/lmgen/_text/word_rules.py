"""Which words of a corpus or of lattices are kept, and what becomes of the others."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, TypedDict

from lmgen._text.corpora.options import CorpusOptions
from lmgen._text.streams import File, is_file
from lmgen._text.subwords import TokenizerLike, chosen_tokens
from lmgen._text.tokens import read_words
from lmgen._text.vocabulary import FIRST_WORD, Tokens, Vocabulary
from lmgen.errors import ArgumentError, check_choice, check_whole, option

OOV_RULES = ("unk", "skip", "error")


class WordOptions(TypedDict, total=False):
    """The options of `WordRules` but `tokens`, for type checkers."""

    vocabulary: File | Iterable[str] | None
    max_words: int | None
    min_count: int
    oov: str
    unk: str
    tokenizer: TokenizerLike


class CountingOptions(WordOptions, CorpusOptions, total=False):
    """The options of the calls that count text, for type checkers."""


@dataclass(frozen=True)
class WordRules:
    """Which words are kept, and what becomes of the others. `lmgen.count` describes each."""

    tokens: Tokens = "words"
    vocabulary: File | Iterable[str] | None = None
    max_words: int | None = None
    min_count: int = 1
    oov: str = "unk"
    unk: str = "<unk>"
    tokenizer: TokenizerLike = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "tokens", chosen_tokens(self.tokens, self.tokenizer))
        object.__setattr__(self, "tokenizer", None)
        check_choice("oov", self.oov, OOV_RULES)
        check_whole("min_count", self.min_count, least=1)
        if self.max_words is not None:
            check_whole("max_words", self.max_words, least=1)
        if self.vocabulary is not None and (self.max_words is not None or self.min_count > 1):
            raise ArgumentError("give either a vocabulary, or max_words and min_count to choose one")

    def given(self, encoding: str | None) -> Vocabulary:
        """Return the caller's vocabulary; without one, just the special words."""
        words: Any = () if self.vocabulary is None else self.vocabulary
        if isinstance(words, Vocabulary):
            words = words.words[FIRST_WORD:]
        elif is_file(words):
            words = read_words(words, encoding)
        return Vocabulary(words, unk=self.unk, tokens=self.tokens)


def oov_remedy() -> str:
    """Return the end of a message that refuses a word outside the vocabulary."""
    return f"pass {option('oov', 'unk')} or {option('oov', 'skip')} to go on"
