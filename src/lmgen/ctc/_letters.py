"""What the columns of an acoustic model and the tokens of a language model spell, in one alphabet.

A spelling is text in which a space is the boundary between words. It is compared as UTF-8, in Unicode's
decomposed form, so a column may be a letter, an accent, a piece of a word or a single byte.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import NamedTuple

from lmgen._text.sentences import SPACE
from lmgen._text.vocabulary import FIRST_WORD, Vocabulary

_SEPARATORS = (SPACE, "<SPACE>", "|", "▁", "<sp>", "_")
_SPECIAL = re.compile(r"<[^<>]+>|\[[A-Za-z_]+\]")
_BYTE = re.compile(r"<0x([0-9A-F]{2})>")
_UNSPACED = re.compile("[\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3040-\u30ff\u3400-\u9fff]")
"""Thai, Lao, Burmese, Khmer, Japanese and Chinese."""

_NEMO_OFFSET = 100
"""NeMo trains a model of pieces on text that has the character 100 + n for column n."""

# Byte-level BPE writes each byte as a character that can be printed.
_PRINTED = [*range(33, 127), *range(161, 173), *range(174, 256)]
_BYTE_OF = {256 + place: byte for place, byte in enumerate(sorted({*range(256)} - {*_PRINTED}))}


def _of_bytes(token: str) -> str:
    return token.translate(_BYTE_OF).encode("latin-1", "ignore").decode(errors="surrogateescape")


class _Style(NamedTuple):
    """A way to mark where words begin or end in a list of pieces."""

    marked: re.Pattern[str]
    spell: Callable[[str], str]


_STYLES = (
    _Style(re.compile("▁."), lambda token: token.replace("▁", " ")),  # SentencePiece
    _Style(re.compile("Ġ."), _of_bytes),  # byte-level BPE
    _Style(re.compile("##[^#]"), lambda token: token[2:] if token.startswith("##") else f" {token}"),
    _Style(re.compile(".+@@$"), lambda token: token[:-2] if token.endswith("@@") else f"{token} "),
    _Style(re.compile(".+</w>$"), lambda token: token.replace("</w>", " ")),
    _Style(re.compile(r"_[^\W_]"), lambda token: token.replace("_", " ")),  # flashlight's pieces
)


def _style_of(tokens: Sequence[str], share: float = 0.0) -> Callable[[str], str] | None:
    """Return what spells a list of pieces, if over this share of them are marked in one of the usual ways."""
    sample = tokens[:: 1 + len(tokens) // 2000]
    counts = [sum(map(bool, map(style.marked.match, sample))) for style in _STYLES]
    return _STYLES[counts.index(max(counts))].spell if max(counts) > share * len(sample) else None


def separator_of(tokens: Sequence[str]) -> str | None:
    """Return the token that stands between words in a list of characters or phones."""
    return next((separator for separator in _SEPARATORS if separator in tokens), None)


def spellings_of(tokens: Sequence[str], separator: str | None = None) -> list[str]:
    """Return what each token spells. One such as `<unk>` spells nothing."""
    spell = None if separator else _style_of(tokens)
    separator = separator or (SPACE if spell else separator_of(tokens))

    def spelling(token: str) -> str:
        if token == separator:
            return " "
        if byte := _BYTE.fullmatch(token):
            return bytes.fromhex(byte[1]).decode(errors="surrogateescape")
        return "" if not token or _SPECIAL.fullmatch(token) else spell(token) if spell else token

    return list(map(spelling, tokens))


def pieces_of(vocabulary: Vocabulary, symbols: Sequence[str], boundary: str | None) -> list[str] | None:
    """Return what each token of a model spells, or None if they are words.

    A file from another toolkit does not say what its tokens are, so they are compared with the columns.
    """
    tokens = vocabulary.words[FIRST_WORD:]
    if vocabulary.tokens != "words" or _style_of(tokens, 0.1):
        return spellings_of(tokens, boundary if boundary in tokens else None)
    if len(tokens) > 2 * len(symbols) + 256:
        return None
    own = {symbol.lower() for symbol in symbols}
    if len(tokens) > 10 and 2 * sum(token.lower() in own for token in tokens) < len(tokens):  # not digits
        for name in (str, lambda column: chr(column + _NEMO_OFFSET)):
            spellings = {name(column): it for column, it in enumerate(spellings_of(symbols, boundary))}
            if spellings.keys() >= set(tokens):
                return [spellings[token] for token in tokens]
    separator = boundary if boundary in tokens else separator_of(tokens)
    words = [it for it in tokens if len(it) > 1 and it.lower() not in own and not _SPECIAL.fullmatch(it)]
    return spellings_of(tokens, separator) if separator and 10 * len(words) < len(tokens) else None


def is_unspaced(text: str) -> bool:
    """Say whether most of some text is in a script that is written with no spaces between words."""
    sample = "".join(text[:: 1 + len(text) // 5000].split())
    return 2 * len(_UNSPACED.findall(sample)) > len(sample)


class Casing(NamedTuple):
    """How letter case is matched between the model and the columns.

    Attributes:
        heard: `"upper"` or `"lower"` if both are compared in that case, or else None.
        written: The case in which a word that the model lacks is written, or None to leave it.
        is_turkic: Whether i and ı are different letters.
    """

    heard: str | None
    written: str | None
    is_turkic: bool

    @classmethod
    def of(cls, columns: str, words: str) -> Casing:
        """Choose by all the text of each side, but for tags such as `[noise]`."""
        words = _SPECIAL.sub("", words)
        ours, theirs = (
            "upper" if text.isupper() else "lower" if text.islower() else None for text in (columns, words)
        )
        is_mixed = theirs is None and words != words.upper()
        return cls(ours or theirs, "lower" if is_mixed and ours else theirs, "ı" in columns or "İ" in columns)

    def compared(self, text: str) -> str:
        """Return some text in the case in which it is compared."""
        return self._in(self.heard, text)

    def letters(self, text: str) -> bytes:
        """Return the letters by which some text is compared."""
        return unicodedata.normalize("NFD", self.compared(text)).encode(errors="surrogateescape")

    def text(self, letters: bytes) -> str:
        """Return the word that some letters spell."""
        return self._in(self.written, unicodedata.normalize("NFC", letters.decode(errors="replace")))

    def _in(self, case: str | None, text: str) -> str:
        if case == "upper":
            return (text.replace("i", "İ") if self.is_turkic else text).upper()
        if case == "lower":
            return (text.replace("İ", "i").replace("I", "ı") if self.is_turkic else text).lower()
        return text


class Alphabet:
    """The letters of the columns, given what each spells and all the text of the model's tokens.

    Attributes:
        columns: The letters of each column.
        has_boundaries: Whether any of them begins or ends a word.
    """

    def __init__(self, spellings: Sequence[str], text: str) -> None:
        self.casing = Casing.of("".join(spellings), text)
        columns = list(map(self.casing.letters, spellings))
        has_spaces = any(" " in spelling for spelling in spellings)
        are_long = 2 * sum(len(it) > 1 and it.isascii() for it in spellings) > len(spellings)
        self._words = set(columns) if are_long and not has_spaces else None  # phones, or whole words
        self.columns = columns if self._words is None else [column and column + b" " for column in columns]
        self.has_boundaries = has_spaces or are_long
        self._characters = set(b" ".join([*columns, b""]).decode(errors="surrogateescape"))

    def unspelled(self, words: Sequence[bytes]) -> list[int]:
        """Return the places of the words that have a character which the columns lack."""
        characters = set(b"".join(words).decode(errors="surrogateescape")) - self._characters
        missing = {it for it in characters if not self._characters.issuperset(_bytes_of(it))}
        if not missing:
            return []
        texts = (word.decode(errors="surrogateescape") for word in words)
        return [place for place, text in enumerate(texts) if not missing.isdisjoint(text)]

    def unsaid(self, words: Sequence[bytes]) -> list[int]:
        """The same for whole words. Columns that are words themselves cannot be joined into others."""
        if self._words is None:
            return self.unspelled(words)
        return [place for place, word in enumerate(words) if word not in self._words]


def _bytes_of(character: str) -> str:
    """Return a character as the columns of its single bytes spell it."""
    return character.encode(errors="surrogateescape").decode("ascii", errors="surrogateescape")
