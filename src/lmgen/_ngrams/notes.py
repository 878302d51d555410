"""What ARPA and count files have no place for: that the tokens are not words, and which is the unknown one.

lmgen writes these in a comment on the first line, only where they are not the defaults. SRILM skips a line
that begins with `##`, and KenLM one that begins with `#`.
"""

from __future__ import annotations

import re

from lmgen._text.sentences import SPACE
from lmgen._text.subwords import look_like_pieces
from lmgen._text.vocabulary import FIRST_WORD, Vocabulary
from lmgen.errors import option, warn

_NOTE = re.compile(
    rb"(?m)^[ \t]*## lmgen:(?: tokens=(?:(?P<tokens>characters)|subwords))?(?: unk=(?P<unk>\S+))?[ \t]*$"
)


def note_of(vocabulary: Vocabulary, presumed_unk: str) -> bytes:
    """Return the first line of a file, if it needs one. A reader would take `presumed_unk` without it."""
    note = f" tokens={vocabulary.tokens}" * (vocabulary.tokens != "words")
    note += f" unk={vocabulary.unk}" * (vocabulary.unk != presumed_unk)
    return f"## lmgen:{note}\n".encode() if note else b""


def without_notes(data: bytes, found: dict[str, str]) -> bytes:
    """Blank the notes in some lines, and add what they say to `found`."""
    if b"#" not in data:
        return data
    for match in _NOTE.finditer(data):
        found |= {name: value.decode() for name, value in match.groupdict().items() if value}
    return _NOTE.sub(b"", data)


def report_characters(name: str, vocabulary: Vocabulary) -> None:
    """Warn of words that look like the tokens of a character model."""
    are_words = vocabulary.tokens == "words" and vocabulary.is_spelled
    has_space = are_words and f"\n{SPACE}\n".encode() in vocabulary.lines
    if has_space and all(len(word) == 1 or word == SPACE for word in vocabulary.words[FIRST_WORD:]):
        warn(
            f"{name} seems to hold characters, but they are read as words; pass "
            f"{option('tokens', 'characters')}, or {option('tokens', 'words')} if your text comes spaced"
        )


def report_pieces(name: str, vocabulary: Vocabulary, head: bytes = b"") -> None:
    """Warn of words that are a tokenizer's pieces, by their looks or by the note at the `head` of a file."""
    if vocabulary.tokens != "words" or not vocabulary.is_spelled:
        return
    if head.startswith(b"## lmgen: tokens=subwords") or look_like_pieces(vocabulary.lines):
        warn(
            f"the words of {name} look like subword pieces, so plain text would be scored wrongly; pass "
            f"{option('tokenizer')}, or {option('tokenizer', False)} if you cut the text yourself"
        )
