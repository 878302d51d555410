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

_SEPARATORS = (SPACE, "<SPACE>", "|", "▁", "<sp>", "_")
_SPECIAL = re.compile(r"<[^<>]+>|\[[A-Za-z_]+\]")
_BYTE = re.compile(r"<0x([0-9A-F]{2})>")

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


def style_of(tokens: Sequence[str], share: float = 0.0) -> Callable[[str], str] | None:
    """Return what spells a list of pieces, if over this share of them are marked in one of the usual ways."""
    sample = tokens[:: 1 + len(tokens) // 2000]
    counts = [sum(map(bool, map(style.marked.match, sample))) for style in _STYLES]
    return _STYLES[counts.index(max(counts))].spell if max(counts) > share * len(sample) else None


def separator_of(tokens: Sequence[str]) -> str | None:
    """Return the token that stands between words in a list of characters or phones."""
    return next((separator for separator in _SEPARATORS if separator in tokens), None)


def spellings_of(tokens: Sequence[str], separator: str | None = None) -> list[str]:
    """Return what each token spells. One such as `<unk>` spells nothing."""
    spell = None if separator else style_of(tokens)
    separator = separator or (SPACE if spell else separator_of(tokens))

    def spelling(token: str) -> str:
        if token == separator:
            return " "
        if byte := _BYTE.fullmatch(token):
            return bytes.fromhex(byte[1]).decode(errors="surrogateescape")
        return "" if not token or _SPECIAL.fullmatch(token) else spell(token) if spell else token

    return list(map(spelling, tokens))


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
        """Choose by all the text of each side."""
        ours, theirs = (
            "upper" if text.isupper() else "lower" if text.islower() else None for text in (columns, words)
        )
        is_mixed = theirs is None and words != words.upper()
        return cls(ours or theirs, "lower" if is_mixed and ours else theirs, "ı" in columns or "İ" in columns)

    def letters(self, text: str) -> bytes:
        """Return the letters by which some text is compared."""
        return unicodedata.normalize("NFD", self._in(self.heard, text)).encode(errors="surrogateescape")

    def text(self, letters: bytes) -> str:
        """Return the word that some letters spell."""
        return self._in(self.written, unicodedata.normalize("NFC", letters.decode(errors="replace")))

    def _in(self, case: str | None, text: str) -> str:
        if case == "upper":
            return (text.replace("i", "İ") if self.is_turkic else text).upper()
        if case == "lower":
            return (text.replace("İ", "i").replace("I", "ı") if self.is_turkic else text).lower()
        return text
