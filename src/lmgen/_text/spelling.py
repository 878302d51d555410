"""Hints for words that a vocabulary has in another Unicode form or letter case."""

from __future__ import annotations

from collections.abc import Iterable
from unicodedata import is_normalized, normalize

from lmgen._text.vocabulary import Vocabulary
from lmgen.errors import quote


def spelling_hint(words: Iterable[str], known: Vocabulary, *, case: bool = True) -> str:
    """Return the end of a message about words that a model lacks, if it has one of them spelled otherwise."""

    def plain(word: str) -> str:
        return normalize("NFC", word.casefold() if case else word)

    wanted = {plain(word): word for word in words if (case or not word.isascii()) and word not in known}
    for other in known if wanted else ():
        if (word := wanted.get(plain(other))) is None:
            continue
        if normalize("NFC", word) != normalize("NFC", other):
            return f"; the model has {quote(other)}, which differs from {quote(word)} in letter case"
        form = "NFC" if is_normalized("NFC", other) else "NFD"
        return f"; the model has {quote(other)} in another Unicode form, so convert your words to {form}"
    return ""
