"""The tokenizer of a model whose file cannot hold one."""

from __future__ import annotations

from typing import TypeVar

from lmgen._ngrams.counts import Counts
from lmgen._ngrams.language_model import LanguageModel
from lmgen._ngrams.notes import report_pieces
from lmgen._text.native import is_native
from lmgen._text.streams import Source
from lmgen._text.subwords import TokenizerLike, tokenizer_of
from lmgen._text.vocabulary import FIRST_WORD, Vocabulary
from lmgen.errors import ArgumentError, option, some_of, warn

Value = TypeVar("Value", bound=LanguageModel | Counts)


def with_tokenizer(value: Value, name: str, tokenizer: TokenizerLike, source: Source | None = None) -> Value:
    """Give what was just read the caller's tokenizer, or warn if one seems to be missing."""
    vocabulary = value.vocabulary
    if tokenizer is None:
        if source is None or not is_native(source):
            report_pieces(name, vocabulary, source.head if source else b"")
    elif tokenizer is not False:
        given = tokenizer_of(tokenizer)
        if vocabulary.tokens not in ("words", given) or hasattr(value, "classes"):
            held = "its own tokenizer, which differs" if vocabulary.tokenizer else "no subwords"
            raise ArgumentError(f"{name} has {held}; leave out {option('tokenizer')}")
        words = vocabulary.lines.decode().split("\n")[FIRST_WORD:-1] if vocabulary.is_spelled else []
        if not given.made(words):
            foreign = [word for word in words if word not in given.numbers]
            raise ArgumentError(
                f"{name} was not made with this tokenizer, which lacks {some_of(foreign, len(foreign))}"
            )
        vocabulary.cut_by(given)
    elif vocabulary.tokenizer:
        vocabulary.cut_by("words")
    return value


def report_lost_tokenizer(vocabulary: Vocabulary, title: str) -> None:
    """Warn that a file in some format will not hold the tokenizer of a model or of counts."""
    if vocabulary.tokenizer:
        warn(f"{title} cannot hold the tokenizer; pass {option('tokenizer')} to read it, or save as .lmgen")
