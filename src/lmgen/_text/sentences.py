"""Sentences as one array of word ids."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from io import IOBase
from itertools import islice
from numbers import Integral
from typing import Any, TypeAlias, TypeVar

import numpy as np

from lmgen._base.arrays import Array, Doubles, Ints, Longs, offsets_of
from lmgen._text.fields import Chunk, Fields
from lmgen._text.subwords import Piece
from lmgen._text.vocabulary import BOS, EOS, UNK, Vocabulary, spelling_of
from lmgen.errors import ArgumentError, ArgumentTypeError, FormatError, LmgenError, check_choice, option, warn

Sentence: TypeAlias = str | Sequence[Any]
"""Plain text, or tokens that are already cut: as strings, or as numbers in a list or an array."""

Text = TypeVar("Text", bound=Chunk)

SPACE = "<space>"
"""The token that stands between words when the tokens are characters."""

BATCH = 1 << 13
WORD = re.compile(r"[^ \t\n\v\f\r]+")
MARKER_RULES = ("error", "unk")
_MARKERS = ("<s>", "</s>")
_GLUED = re.compile(rb"<(?:s>\S|/s>(?<=\S</s>))")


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
    if tokenizer := vocabulary.tokenizer:
        return tokenizer.text(tokens, vocabulary.unk)
    return "".join(" " if token == SPACE else token for token in tokens)


def tokens_of(sentence: Sentence, vocabulary: Vocabulary, markers: str = "error") -> list[str]:
    """Cut a string into tokens. A list is already cut, and is checked and taken as it is.

    With `markers="unk"`, a marker in mid-sentence becomes the unknown word.
    """
    tokens = _words_of(sentence) if isinstance(sentence, str) else _listed(sentence, vocabulary)
    if markers != "error":
        check_choice("markers", markers, MARKER_RULES)
        tokens = _disarmed(tokens, vocabulary.unk)
    if vocabulary.tokens == "words" or not isinstance(sentence, str):
        return tokens
    if tokenizer := vocabulary.tokenizer:
        tokens = tokenizer.cut(tokens, vocabulary.unk)
        return _disarmed(tokens, vocabulary.unk) if markers == "unk" else tokens
    letters: list[str] = []
    for word in tokens:
        if letters and letters[-1] != "<s>" and word != "</s>":
            letters.append(SPACE)
        letters += [word] if word in (*_MARKERS, vocabulary.unk) else word
    return letters


def _words_of(text: str) -> list[str]:
    """Split at whitespace, and take off the markers of `<s>call home</s>`. Those of `a <s>b</s> c` stay."""
    words: list[str] = WORD.findall(text.lstrip("\ufeff"))
    if "s>" in text:
        opens, closes = words[0].startswith("<s>"), words[-1].endswith("</s>")
        is_glued = (opens and words[0] != "<s>") or (closes and words[-1] != "</s>")
        if is_glued and ((opens and closes) or sum(map(text.count, _MARKERS)) == 1):
            return WORD.findall(re.sub("</?s>", r" \g<0> ", " ".join(words)))
    return words


def _listed(sentence: Any, vocabulary: Vocabulary) -> list[str]:
    if isinstance(sentence, bytes | Mapping | IOBase) or not isinstance(sentence, Iterable):
        hint = "; token numbers come in a list for each sentence" * isinstance(sentence, Integral)
        raise ArgumentTypeError(f"a sentence must be a str or a list of words, not {sentence!r:.60}{hint}")
    items = sentence.tolist() if hasattr(sentence, "tolist") else list(sentence)
    if not (items and all(isinstance(item, int | np.integer) and item is not bool(item) for item in items)):
        tokens = [spelling_of(word).decode() for word in items]
        if tokenizer := vocabulary.tokenizer:
            tokenizer.check_is_cut(tokens, vocabulary.unk)
        return tokens
    if min(items) < 0:
        raise ArgumentError(f"{min(items)} is not a token number; leave the padding out")
    return (
        tokenizer.named(items, vocabulary.unk) if (tokenizer := vocabulary.tokenizer) else [*map(str, items)]
    )


def _disarmed(tokens: list[str], unk: str) -> list[str]:
    proper = (0, "<s>"), (len(tokens) - 1, "</s>")
    return [unk if pair[1] in _MARKERS and pair not in proper else pair[1] for pair in enumerate(tokens)]


def _misplaced() -> str:
    return (
        "a sentence marker stands in mid-sentence; put each sentence on its own, or pass "
        f"{option('markers', 'unk')} to read it as an unknown word"
    )


def tokens_within(text: Sentence | int, vocabulary: Vocabulary, *, is_first: bool = False) -> list[str]:
    """Cut what a model steps on into tokens. A list is already cut, and a number is one token.

    To a model of words or subwords, a string is one more word. To one of characters, it is any piece of text.
    """
    if not isinstance(text, str):
        if not isinstance(text, Integral | list | tuple | np.ndarray):
            raise ArgumentTypeError(f"word must be a str, a number or a list of tokens, not {text!r:.60}")
        tokens = _listed([text] if isinstance(text, Integral) else text, vocabulary)
        return tokens or ["</s>"] * isinstance(text, Integral)  # a tokenizer's own marker ends the sentence
    if vocabulary.tokenizer:
        if type(text) is Piece or not vocabulary.tokenizer.is_marked(text):
            return tokens_of_word(text, vocabulary, is_first=is_first)
        warn("a subword model steps on plain words, and a piece may look like one; give each piece in a list")
        return [text]
    if vocabulary.tokens == "words" or text in vocabulary or text == SPACE:
        return [text]
    return [character if WORD.match(character) else SPACE for character in text]


def tokens_of_word(word: str, vocabulary: Vocabulary, *, is_first: bool) -> list[str]:
    """Return the tokens that one more word adds to a sentence."""
    if vocabulary.tokens == "words" or (type(word) is Piece and vocabulary.tokenizer):
        return [word]
    if tokenizer := vocabulary.tokenizer:
        return tokenizer.cut(WORD.findall(word), vocabulary.unk, is_first=is_first)
    return [SPACE] * (not is_first) + tokens_of(word, vocabulary)


def unwrapped(sentence: Sentence, vocabulary: Vocabulary, markers: str = "error") -> list[str]:
    """Return the tokens of one sentence without the markers that it may be wrapped in."""
    tokens = tokens_of(sentence, vocabulary, markers)
    tokens = tokens[tokens[:1] == ["<s>"] : len(tokens) - (tokens[-1:] == ["</s>"])]
    if "<s>" in tokens or "</s>" in tokens:
        raise FormatError(_misplaced())
    return tokens


def spaced(chunk: Text, vocabulary: Vocabulary, markers: str = "error") -> Text:
    """Return lines of running text with whitespace between their tokens."""

    def one(line: str) -> str:
        return " ".join(tokens_of(line, vocabulary, markers))

    data = chunk.data
    if vocabulary.tokens == "words":
        if not (_may_hold_markers(data) and (markers == "unk" or _GLUED.search(data))):
            return chunk
        lines = [one(line) if "s>" in line else line for line in data.decode().split("\n")]
    elif tokenizer := vocabulary.tokenizer:
        unk, texts = vocabulary.unk, [b" ".join(line.split()).decode() for line in data.split(b"\n")]
        pairs = zip(texts, tokenizer.lines(texts, unk), strict=True)
        lines = [one(text) if "s>" in text or unk in text or not text else line for text, line in pairs]
    else:
        lines = list(map(one, data.decode().split("\n")))
    return replace(chunk, data="\n".join(lines).encode())


def _may_hold_markers(data: bytes) -> bool:
    """Return `b"s>" in data`, several times as fast."""
    text = np.frombuffer(data, np.uint8)
    return b">" in data and bool((text[np.flatnonzero(text == ord(">")) - 1] == ord("s")).any())


def chunks_of(
    sentences: Iterable[Sentence], vocabulary: Vocabulary, markers: str = "error", first: int = 1
) -> Iterator[Chunk]:
    """Yield the sentences one to a line, with whitespace between their tokens."""
    check_choice("markers", markers, MARKER_RULES)
    remaining = iter(sentences)
    while batch := list(islice(remaining, BATCH)):
        chunk = Chunk(b"", "the text", first, "sentence")
        is_text = isinstance(batch[0], str)
        if (is_text or markers == "error") and (data := _joined(batch)) is not None:
            chunk = replace(chunk, data=data)
            if not is_text and (tokenizer := vocabulary.tokenizer):
                tokenizer.check_is_cut(set().union(*batch), vocabulary.unk)
            yield spaced(chunk, vocabulary, markers) if is_text else chunk
        else:
            lines = (line_of(chunk, place, item, vocabulary, markers) for place, item in enumerate(batch))
            yield replace(chunk, data=b"".join(lines))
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


def line_of(chunk: Chunk, place: int, sentence: Sentence, vocabulary: Vocabulary, markers: str) -> bytes:
    """Return the tokens of a sentence as a line, or raise an error that names its `place` in a chunk."""
    try:
        tokens = tokens_of(sentence, vocabulary, markers)
        return b" ".join(map(spelling_of if isinstance(sentence, str) else str.encode, tokens)) + b"\n"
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
            raise fields.error(markers[markers != proper][0], _misplaced())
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
