"""What each of a recogniser's token numbers means to a model."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Set
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np

from lmgen._base.arrays import Ints
from lmgen._text.sentences import SPACE
from lmgen._text.streams import is_file
from lmgen._text.subwords import Tokenizer, tokenizer_of, visible
from lmgen._text.tokens import BLANKS, read_tokens
from lmgen._text.vocabulary import BOS, EOS, FIRST_WORD, UNK, Vocabulary
from lmgen.errors import ArgumentError, ArgumentTypeError, LimitError, option, quote, some_of, warn

TokenList: TypeAlias = Any
"""A list of tokens, a dict from tokens to numbers or the reverse, their count, a file or a tokenizer."""

Chosen: TypeAlias = int | str | Iterable[int | str]
"""One or more tokens, each by its number or its name."""

Names: TypeAlias = list[str | None]

IGNORED, UNUSED = -1, -2
"""In place of a word id: a token that the model does not see, and a number that is no token."""

_MOST_TOKENS = 1 << 26
_USUAL = {
    EOS: ("</s>", "<eos>", "[eos]", "<sos/eos>", "<|endoftext|>", "<|end_of_text|>", "<|eot_id|>", "[sep]"),
    BOS: ("<s>", "<bos>", "[bos]", "<sos>", "<|startoftranscript|>", "<|begin_of_text|>", "[cls]"),
    IGNORED: ("", "<eps>", *BLANKS),
}
_MEANINGS = {name: meaning for meaning, names in _USUAL.items() for name in names}
_MARKUP = re.compile(r"<\|.+\|>")  # such as Whisper's times
_CONTROL = re.compile(rf"{_MARKUP.pattern}|#\d+")
_SPACES = (" ", "|", "▁", "Ġ")
_BRACKETED = re.compile(r"<.+>|\[.+\]")


def words_of_tokens(
    vocabulary: Vocabulary, tokens: TokenList, end: Chosen | None, ignore: Chosen, encoding: str | None
) -> Ints:
    """Return the word id of each token number, or `IGNORED` or `UNUSED`."""
    if tokens is None and not vocabulary.tokenizer and _is_of_numbers(vocabulary):
        raise ArgumentError("the model's words are numbers; pass the tokens, or how many there are")
    names, stated = _names(
        (vocabulary.tokenizer or vocabulary) if tokens is None else tokens, vocabulary, encoding
    )
    if vocabulary.tokenizer:
        stated = _controls(vocabulary.tokenizer) | stated
    ends, ignored = _numbers("end", () if end is None else end, names), _numbers("ignore", ignore, names)
    names += [None] * (max([-1, *ends, *ignored]) + 1 - len(names))
    by_number = _is_of_numbers(vocabulary) and _are_not_its_words(names, vocabulary)
    ids = np.full(len(names), UNUSED, np.int32)
    for number, name in enumerate(names):
        if name is not None:
            word = str(number) if by_number else visible(name)
            ids[number] = _meaning(name, word, stated.get(name), vocabulary)
    if spoken := [vocabulary[word] for word in ids[ends].tolist() if word >= FIRST_WORD]:
        warn(
            f"{option('end')} names {some_of(spoken, len(spoken))}, which the model has as a word; if that "
            "ended each training sentence, train without it"
        )
    if both := set(ends) & set(ignored):
        raise ArgumentError(f"token {min(both)} is in both end and ignore; choose one")
    ids[ends], ids[ignored] = EOS, IGNORED
    _check_fit(names, ids, vocabulary)
    return ids


def _meaning(name: str, word: str, stated: int | None, vocabulary: Vocabulary) -> int:
    """Return a token's id. A subword model may list its tokenizer's special tokens, but they are no words."""
    if (own := vocabulary.id(word)) >= FIRST_WORD and (stated is None or not vocabulary.tokenizer):
        return own
    if name in _SPACES and vocabulary.tokens == "characters":
        return vocabulary.id(SPACE)
    if stated is None and not _CONTROL.fullmatch(name):
        return _MEANINGS.get(name.lower(), own)
    return _MEANINGS.get(name.lower(), IGNORED) if stated is None else stated


def _names(tokens: TokenList, vocabulary: Vocabulary, encoding: str | None) -> tuple[Names, dict[str, int]]:
    """Return the name of each number, and the meanings that a file or a tokenizer states."""
    if hasattr(tokens, "all_special_tokens"):  # one of transformers', which may have no backend
        stated = _usual(set(tokens.all_special_tokens) - {tokens.unk_token})
        return _listed(tokens.get_vocab()), stated | {tokens.eos_token: EOS}
    if isinstance(tokens, Tokenizer) or hasattr(tokens, "id_to_token") or hasattr(tokens, "id_to_piece"):
        tokenizer = tokenizer_of(tokens)
        return list(tokenizer.pieces), _controls(tokenizer)
    if is_file(tokens):
        found = read_tokens(tokens, encoding)
        return _listed(found.numbers), {found.blank: IGNORED} if found.blank else {}
    if hasattr(tokens, "available_key"):  # a pynini.SymbolTable
        tokens = dict(tokens)
    if isinstance(tokens, Mapping):
        return _listed(tokens), {}
    tokens = range(_checked(tokens)) if _is_number(tokens) else tokens
    if isinstance(tokens, Set | bytes) or not isinstance(tokens, Iterable):
        raise ArgumentTypeError(
            f"tokens must be a list, a dict, a number, a file or a tokenizer, not a {type(tokens).__name__}"
        )
    items = tokens.tolist() if hasattr(tokens, "tolist") else tokens
    return [_name_of(item, vocabulary.tokenizer) for item in items], {}


def _name_of(token: Any, tokenizer: Tokenizer | None) -> str | None:
    if token is None or isinstance(token, str):
        return token
    if not _is_number(token):
        raise ArgumentTypeError(f"a token must be a str or a number, not {token!r:.60}")
    if tokenizer is None:
        return str(token)
    return tokenizer.pieces[token] if 0 <= token < len(tokenizer.pieces) else None


def _controls(tokenizer: Tokenizer) -> dict[str, int]:
    """Return the meaning of each of a tokenizer's pieces that is not text."""
    pieces = enumerate(tokenizer.pieces)
    return _usual(it for at, it in pieces if _MARKUP.fullmatch(it) or not tokenizer.named([at], "<unk>"))


def _usual(controls: Iterable[str]) -> dict[str, int]:
    return {name: _MEANINGS.get(name.lower(), IGNORED) for name in controls}


def _is_number(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def _checked(number: Any) -> int:
    if not _is_number(number) or number < 0:
        raise ArgumentError(f"a token's number must be a whole number from 0 up, not {number!r:.60}")
    if number > _MOST_TOKENS:
        raise LimitError(f"the token number {number:,} is past the limit of {_MOST_TOKENS:,}")
    return int(number)


def _listed(table: Mapping[Any, Any]) -> Names:
    """Return the token of each number, from a dict that goes either way."""
    pairs = [(key, value) if isinstance(value, str) else (value, key) for key, value in table.items()]
    by_number = {_checked(number): token for number, token in pairs}
    if len(by_number) < len(pairs):
        raise ArgumentError("tokens gives one number to two tokens")
    return [by_number.get(number) for number in range(max(by_number, default=-1) + 1)]


def _numbers(role: str, chosen: Chosen, names: Names) -> list[int]:
    numbers: list[int] = []
    for token in [chosen] if isinstance(chosen, str) or not isinstance(chosen, Iterable) else chosen:
        if not isinstance(token, str):
            numbers.append(_checked(token))
        elif token in names:
            numbers += [number for number, name in enumerate(names) if name == token]
        else:
            raise ArgumentError(f"{role} names {quote(token)}, which is not among the tokens")
    if max(numbers, default=0) > len(names):
        raise ArgumentError(f"{role} names token {max(numbers)}, but there are only {len(names):,}")
    return numbers


def _is_of_numbers(vocabulary: Vocabulary) -> bool:
    return len(vocabulary) > FIRST_WORD and all(map(bytes.isdigit, vocabulary.lines.split()[FIRST_WORD:]))


def _are_not_its_words(names: Names, vocabulary: Vocabulary) -> bool:
    """Say whether a model of numbers must mean the tokens' numbers, and not tokens that are digits."""
    listed = [name for name in names if name]
    is_text = 2 * sum(map(str.isdigit, listed)) < len(listed)
    return is_text and not set(listed).issuperset(vocabulary.words[FIRST_WORD:])


def _check_fit(names: Names, ids: Ints, vocabulary: Vocabulary) -> None:
    """Say if the tokens and the model's words seem to be of different kinds."""
    if not names:
        raise ArgumentError("there are no tokens")
    unknown = [names[number] or "" for number in np.flatnonzero(ids == UNK).tolist()]
    unknown = [name for name in unknown if not _BRACKETED.fullmatch(name)]
    known = len(np.unique(ids[ids >= FIRST_WORD]))
    if vocabulary.tokens == "characters" and len(longer := [it for it in unknown if len(it) > 1]) > known / 2:
        raise ArgumentError(
            f"the model is of characters, and tokens such as {quote(longer[0])} are longer; train one with "
            f"{option('tokenizer')}"
        )
    if known < len(unknown) and 2 * known < len(vocabulary) - FIRST_WORD:
        warn(
            f"the model lacks most of the tokens, and scores each as <unk>: {some_of(unknown, len(unknown))}"
            "; check that it was trained on these tokens, in the same letter case"
        )
