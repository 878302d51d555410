"""Sentences as one array of word ids."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from io import IOBase
from itertools import islice
from typing import Any, TypeAlias

import numpy as np

from lmgen._base.arrays import Array, Doubles, Ints, Longs, offsets_of
from lmgen._text.fields import Chunk, Fields
from lmgen._text.vocabulary import BOS, EOS, UNK, Vocabulary, spelling_of
from lmgen.errors import ArgumentTypeError, FormatError, LmgenError

Sentence: TypeAlias = str | Sequence[str]

SPACE = "<space>"
"""The token that stands between words when the tokens are characters."""

_BATCH = 1 << 13
WORD = re.compile(r"[^ \t\n\v\f\r]+")
_MISPLACED = "a sentence marker stands in mid-sentence; put each sentence on its own, or remove the marker"


@dataclass(frozen=True)
class Sentences:
    """Sentence i is `ids[offsets[i]:offsets[i + 1]]`, from its `<s>` to its `</s>`."""

    ids: Ints
    offsets: Longs

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def totals(self, values: Array) -> Doubles:
        """Sum one value for each token over each sentence."""
        return np.add.reduceat(values, self.offsets[:-1], dtype=np.float64) if len(self) else np.zeros(0)

    def texts(self, vocabulary: Vocabulary, prefix: Sequence[str] = ()) -> list[str]:
        """Return each sentence as a string, without its markers and after some tokens."""
        words = np.array(vocabulary.words, object)[self.ids].tolist()
        spans = zip(self.offsets[:-1].tolist(), self.offsets[1:].tolist(), strict=True)
        return [text_of([*prefix, *words[start + 1 : stop - 1]], vocabulary) for start, stop in spans]


def text_of(tokens: Iterable[str], vocabulary: Vocabulary) -> str:
    """Return the string that `tokens_of` cuts into `tokens`."""
    if vocabulary.tokens == "words":
        return " ".join(tokens)
    return "".join(" " if token == SPACE else token for token in tokens)


def tokens_of(sentence: Sentence, vocabulary: Vocabulary) -> list[str]:
    """Cut a string into tokens. A list is already cut, and is checked and taken as it is."""
    if not isinstance(sentence, str):
        if isinstance(sentence, bytes | Mapping | IOBase) or not isinstance(sentence, Iterable):
            raise ArgumentTypeError(f"a sentence must be a str or a list of words, not {sentence!r:.60}")
        return [spelling_of(word).decode() for word in sentence]
    words: list[str] = WORD.findall(sentence.lstrip("\ufeff"))
    if vocabulary.tokens == "words":
        return words
    tokens: list[str] = []
    for word in words:
        if tokens and tokens[-1] != "<s>" and word != "</s>":
            tokens.append(SPACE)
        tokens += [word] if word in ("<s>", "</s>", vocabulary.unk) else word
    return tokens


def tokens_within(text: str, vocabulary: Vocabulary) -> list[str]:
    """Cut a piece from within a sentence into tokens. To a model of words, it is one word."""
    if vocabulary.tokens == "words" or text in vocabulary or text == SPACE:
        return [text]
    return [character if WORD.match(character) else SPACE for character in text]


def tokens_of_word(word: str, vocabulary: Vocabulary, *, is_first: bool) -> list[str]:
    """Return the tokens that one more word adds to a sentence."""
    if vocabulary.tokens == "words":
        return [word]
    return [SPACE] * (not is_first) + tokens_of(word, vocabulary)


def unwrapped(sentence: Sentence, vocabulary: Vocabulary) -> list[str]:
    """Return the tokens of one sentence without the markers that it may be wrapped in."""
    tokens = tokens_of(sentence, vocabulary)
    tokens = tokens[tokens[:1] == ["<s>"] : len(tokens) - (tokens[-1:] == ["</s>"])]
    if "<s>" in tokens or "</s>" in tokens:
        raise FormatError(_MISPLACED)
    return tokens


def spaced(chunk: Chunk, vocabulary: Vocabulary) -> Chunk:
    """Return lines of running text with whitespace between their tokens."""
    if vocabulary.tokens == "words":
        return chunk
    lines = [" ".join(tokens_of(line, vocabulary)) for line in chunk.data.decode().split("\n")]
    return replace(chunk, data="\n".join(lines).encode())


def chunks_of(sentences: Iterable[Sentence], vocabulary: Vocabulary) -> Iterator[Chunk]:
    """Yield the sentences one to a line, with whitespace between their tokens."""
    remaining = iter(sentences)
    first = 1
    while batch := list(islice(remaining, _BATCH)):
        chunk = Chunk(b"", "the text", first, "sentence")
        data = _joined(batch) if vocabulary.tokens == "words" else None
        if data is None:
            data = b"".join(_line(chunk, place, item, vocabulary) for place, item in enumerate(batch))
        yield replace(chunk, data=data)
        first += len(batch)


def _joined(batch: list[Any]) -> bytes | None:
    """Join ordinary sentences without a loop over their words; return None if any needs a closer look."""
    try:
        if isinstance(batch[0], str):
            text = "\n".join(batch)
            if batch[0].endswith("\n"):
                text = "\n".join(map(str.rstrip, batch, ["\n"] * len(batch)))
        elif all(isinstance(item, list | tuple) and "" not in item for item in batch):
            text = "\n".join(map(" ".join, batch))
            gaps = sum(len(item) - 1 for item in batch if item)
            if text.count(" ") != gaps or any(space in text for space in "\t\v\f\r"):
                return None
        else:
            return None
        data = text.encode() + b"\n"
    except (TypeError, UnicodeEncodeError):
        return None
    newlines = np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n"))
    return data if newlines == len(batch) and b"\0" not in data and "\ufeff" not in text else None


def _line(chunk: Chunk, place: int, sentence: Sentence, vocabulary: Vocabulary) -> bytes:
    try:
        return b" ".join(map(spelling_of, tokens_of(sentence, vocabulary))) + b"\n"
    except LmgenError as error:
        raise type(error)(*chunk.error(place, str(error)).args) from None


def framed(fields: Fields, ids: Ints, *, keep_blank: bool) -> Sentences:
    """Put `<s>` and `</s>` around each line, given the id of each field. Lines may bring their own."""
    widths = fields.widths
    is_marker = (ids == BOS) | (ids == EOS)
    if is_marker.any():
        markers = np.flatnonzero(is_marker)
        lines = np.searchsorted(fields.firsts, markers, side="right") - 1
        proper = fields.firsts[lines] + np.where(ids[markers] == BOS, 0, widths[lines] - 1)
        if (markers != proper).any():
            raise fields.error(markers[markers != proper][0], _MISPLACED)
        ids, widths = ids[~is_marker], widths - np.bincount(lines, minlength=len(widths))
    return wrapped(ids, widths if keep_blank else widths[widths > 0])


def wrapped(ids: Array, lengths: Array) -> Sentences:
    """Return the sentences of these lengths whose words, without markers, are `ids`."""
    offsets = offsets_of(lengths + 2)
    tokens = np.empty(offsets[-1], np.int32)
    is_word = np.ones(len(tokens), np.bool_)
    for places, marker in ((offsets[:-1], BOS), (offsets[1:] - 1, EOS)):
        tokens[places], is_word[places] = marker, False
    tokens[is_word] = ids
    return Sentences(tokens, offsets)


def encoded(chunk: Chunk, vocabulary: Vocabulary, *, keep_blank: bool) -> Sentences:
    """Return the lines of a chunk as sentences, with the unknown word for those outside `vocabulary`."""
    fields = Fields(chunk)
    return framed(fields, np.maximum(vocabulary.find_fields(fields), UNK), keep_blank=keep_blank)
