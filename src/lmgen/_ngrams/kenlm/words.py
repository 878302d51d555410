"""The words of a KenLM binary file, which numbers them in its own way and may hold only their hashes."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from lmgen._base.arrays import Ints, Longs
from lmgen._ngrams.column_kernels import PROBING
from lmgen._ngrams.kenlm.layout import Parts
from lmgen._ngrams.layout import hashes_of, table_of, word_table
from lmgen._text.fields import Fields
from lmgen._text.native import require
from lmgen._text.vocabulary import BOS, EOS, FIRST_WORD, TOKENS, UNK, Vocabulary
from lmgen.errors import ArgumentError, FormatError, check_choice, option, some_of, warn

_SPECIAL = b"<unk>\n<s>\n</s>\n"


def words_in(parts: Parts, name: str, encoding: str | None, tokens: str) -> tuple[Vocabulary, Ints, Longs]:
    """Return a file's vocabulary, the file's number for each word of it, and the table of their hashes."""
    check_choice("tokens", tokens, TOKENS)
    special = hashes_of(_SPECIAL)
    hashes = np.append(special[UNK], parts.hashes)
    _, distinct = np.unique(hashes, return_index=True)  # a probing file finds the first of a repeated word
    require(len(distinct) == len(hashes) or parts.kind.storage == PROBING, "it holds a word twice")
    numbers = np.array([np.argmax(hashes == marker) for marker in special])
    for marker, number in (("<s>", numbers[BOS]), ("</s>", numbers[EOS])):
        if not number:
            warn(f"{name} lacks {marker}, so the unknown word stands for it, as in KenLM")
    ordinary = np.setdiff1d(distinct, numbers)
    if parts.words is None:
        hashes = np.append(special, hashes[ordinary])
        return (
            HashedVocabulary(hashes, name, tokens),
            np.append(numbers, ordinary).astype(np.int32),
            word_table(hashes),
        )
    is_whole = parts.words.endswith(b"\0") and np.array_equal(hashes_of(parts.words, b"\0"), hashes)
    require(is_whole, "its words do not match their hashes")
    spellings = _spellings(parts.words, name, encoding)
    if len(set(spellings)) < len(distinct):
        raise FormatError(f"{name}: two of its words read alike; pass the right {option('encoding')}")
    numbers = np.append(numbers, sorted(ordinary.tolist(), key=spellings.__getitem__)).astype(np.int32)
    lines = _SPECIAL + b"".join(spellings[number] + b"\n" for number in numbers[FIRST_WORD:].tolist())
    # A word that was respelled is also known by the bytes that the file has for it.
    keys = np.append(hashes_of(lines), hashes[numbers])
    table = table_of(keys, np.tile(np.arange(len(numbers)), 2), 3 * len(numbers))
    return Vocabulary.of_lines(lines, tokens), numbers, table


def _spellings(words: bytes, name: str, encoding: str | None) -> list[bytes]:
    """Return the words as UTF-8. KenLM takes any bytes, so those that lmgen cannot are written as escapes."""
    try:
        text = words.decode(encoding or "utf-8", "surrogateescape")
    except (LookupError, UnicodeError):
        raise ArgumentError(f"{name} cannot be read with {option('encoding', encoding)}") from None
    unfit = re.compile("[\t-\r \udc80-\udcff]")
    if unfit.search(text):
        odd = [ascii(word)[1:-1] for word in text.split("\0") if unfit.search(word)]
        warn(
            f"{name}: {len(odd):,} word(s) hold white space or are not valid {encoding or 'UTF-8'}, "
            f"and are spelled with escapes: {some_of(odd, len(odd))}; see {option('encoding')}"
        )
        text = unfit.sub(lambda found: f"\\x{ord(found[0]) & 255:02x}", text)
    spellings = text.encode().split(b"\0")[:-1]
    require(all(spellings) and len(spellings) == words.count(b"\0"), "it holds an empty word")
    return spellings


class HashedVocabulary(Vocabulary):
    """The words of a file from `build_binary -v`. It finds the id of a word, but cannot spell one."""

    is_spelled = False
    unk = "<unk>"

    def __init__(self, hashes: Longs, name: str, tokens: Any) -> None:
        self._hashes, self._name, self.tokens = hashes, name, tokens
        self._ranked = np.argsort(hashes).astype(np.int32)

    def __reduce__(self) -> tuple[Callable[..., Any], tuple[Any, ...]]:
        return HashedVocabulary, (self._hashes, self._name, self.tokens)

    @property
    def lines(self) -> bytes:  # type: ignore[override]
        raise FormatError(
            f"{self._name} was built with build_binary -v, and holds only hashes of its words; "
            "it can score text, but for this call build it again without -v"
        )

    def find(self, lines: bytes) -> Ints:
        hashes = hashes_of(lines)
        ids: Ints = self._ranked[np.searchsorted(self._hashes, hashes, sorter=self._ranked) % len(self)]
        return np.where(self._hashes[ids] == hashes, ids, np.int32(-1))

    def find_fields(self, fields: Fields) -> Ints:
        return self.find(b"\n".join([*fields.chunk.data.split(), b""]))

    def id(self, word: str) -> int:
        return max(self._find(word), UNK)

    def _find(self, word: object) -> int:
        is_word = isinstance(word, str) and "\n" not in word
        return int(self.find(f"{word}\n".encode(errors="surrogatepass"))[0]) if is_word else -1

    def __contains__(self, word: object) -> bool:
        return self._find(word) >= 0

    def __len__(self) -> int:
        return len(self._hashes)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, HashedVocabulary) and np.array_equal(self._hashes, other._hashes)

    def __hash__(self) -> int:
        return len(self)
