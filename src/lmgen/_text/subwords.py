"""Subword tokenizers, which a vocabulary carries so that its model takes plain text."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from itertools import groupby
from pathlib import Path
from typing import Any, ClassVar, TypeAlias

from lmgen._base.optional import LateModule
from lmgen._base.parallel import thread_count
from lmgen._text.streams import is_file, reading
from lmgen.errors import (
    ArgumentError,
    ArgumentTypeError,
    FormatError,
    MissingDependencyError,
    option,
    some_of,
    warn,
)

TokenizerLike: TypeAlias = Any
"""A SentencePiece model or a `tokenizer.json`, as a file, a folder that holds one, or a loaded tokenizer."""

_sentencepiece, _tokenizers = (
    LateModule(name, f"run `pip install {name}`, or install lmgen with its {name} extra")
    for name in ("sentencepiece", "tokenizers")
)

MARKS = ("▁", "Ġ")
"""What tokenizers write for the space before a word."""

_FILES = ("tokenizer.json", "tokenizer.model", "spiece.model", "sentencepiece.bpe.model", "bpe.model")
_VISIBLE = {code: 0x2400 + code for code in b"\0\t\n\v\f\r "}  # words cannot hold these; ␠ is a space
_CROSSING = re.compile(r"[^▁Ġ␠][▁Ġ␠]+[^▁Ġ␠]")


class Piece(str):
    """A subword that came from lmgen. `step` takes it as it is, and a plain string as a word to cut."""

    __slots__ = ()


class Tokenizer(ABC):
    """A tokenizer as the bytes of its file. Its library is imported only when there is text to cut."""

    kind: ClassVar[str]

    def __init__(self, data: bytes, name: str = "the model's tokenizer") -> None:
        self.data, self._name = data, name
        self._tables: dict[str, list[str]] = {}

    @abstractmethod
    def _load(self) -> Any:
        """Return the library's own object."""

    @abstractmethod
    def _listing(self) -> tuple[list[str], int | None, set[int]]:
        """Return the piece of each number, the number of the unknown piece, and those that are not text."""

    @abstractmethod
    def _encode(self, texts: list[str]) -> list[list[int]]:
        """Return the numbers of each text, with no markers added and nothing left to chance."""

    @cached_property
    def _own(self) -> Any:
        try:
            return self._load()
        except MissingDependencyError:
            raise
        except Exception as error:  # tokenizers raises no narrower one
            raise FormatError(
                f"{self._name} is not a SentencePiece model or a tokenizer.json, or is damaged ({error})"
            ) from None

    @cached_property
    def _listed(self) -> tuple[list[str], int | None, set[int]]:
        return self._listing()

    @cached_property
    def pieces(self) -> tuple[str, ...]:
        """The piece of each token number, as a model spells it."""
        return tuple(Piece(visible(piece)) for piece in self._listed[0])

    @cached_property
    def numbers(self) -> dict[str, int]:
        """The number of each piece."""
        return {piece: number for number, piece in enumerate(self.pieces)}

    def _table(self, unk: str) -> list[str]:
        if unk not in self._tables:
            unknown = self._listed[1]
            self._tables[unk] = [unk if at == unknown else piece for at, piece in enumerate(self.pieces)]
        return self._tables[unk]

    def lines(self, texts: list[str], unk: str) -> list[str]:
        """Return each sentence with spaces between its pieces. None may hold a marker or the word `unk`."""
        piece = self._table(unk).__getitem__
        self._check_is_plain(texts[0].partition(" ")[0])
        return [" ".join(map(piece, numbers)) for numbers in self._encode(texts)]

    def _check_is_plain(self, word: str) -> None:
        if self.is_marked(word):
            warn(
                "the text seems to be cut into pieces already, and is cut again; give it plain, or give the "
                "pieces in lists, or name the corpus format 'tokens'"
            )

    def check_is_cut(self, tokens: Iterable[str], unk: str) -> None:
        """Warn of a plain word among pieces. Characters that the tokenizer lacks may stand for themselves."""
        known = self.numbers
        if any(it not in known and it[0] in known and it not in ("<s>", "</s>", unk) for it in tokens):
            warn(
                "to a subword model a list holds pieces, and this one holds words that are not; "
                "join them into a string, which it cuts itself"
            )

    def is_marked(self, word: str) -> bool:
        """Say whether a word is a piece that no plain word is spelled like."""
        return word.startswith((*MARKS, "##")) and word not in ("##", "###") and word in self.numbers

    def cut(self, words: Iterable[str], unk: str, *, is_first: bool = True) -> list[str]:
        """Return the pieces of some words, which begin a sentence or else follow another word."""
        tokens: list[str] = []
        for is_special, run in groupby(words, ("<s>", "</s>", unk).__contains__):
            text = " ".join(run)
            if is_special:
                tokens += text.split(" ")
            else:
                self._check_is_plain(text.partition(" ")[0])
                numbers = self._encode([text])[0] if is_first else self._following(text)
                tokens += map(self._table(unk).__getitem__, numbers)
            is_first = is_first and text == "<s>"
        return tokens

    def _following(self, text: str) -> list[int]:
        """Encode text after a word. Tokenizers differ in what they do with a leading space; this need not."""
        before, numbers = self._anchor, self._encode([f"a {text}"])[0]
        return numbers[len(before) :] if numbers[: len(before)] == before else self._encode([f" {text}"])[0]

    @cached_property
    def _anchor(self) -> list[int]:
        if piece := next(filter(_CROSSING.search, self.pieces), None):
            warn(f"pieces such as {piece!r} span words, so text is cut another way when taken word by word")
        return self._encode(["a"])[0]

    def named(self, numbers: list[int], unk: str) -> list[str]:
        """Return the pieces of some token numbers, without the markers and the padding around them."""
        table, controls = self._table(unk), self._listed[2]
        if numbers and max(numbers) >= len(table):
            raise ArgumentError(f"the tokenizer has {len(table):,} tokens, so {max(numbers)} is not one")
        places = [place for place, number in enumerate(numbers) if number not in controls]
        inner = numbers[places[0] : places[-1] + 1] if places else []
        return ["</s>" if number in controls else table[number] for number in inner]

    def text(self, tokens: Iterable[str], unk: str) -> str:
        """Return the plain text of some pieces. Any other token stays as it is."""
        parts: list[str] = []
        for is_piece, run in groupby(tokens, lambda token: token != unk and token in self.numbers):
            own = list(run)
            parts += [self._own.decode([self.numbers[token] for token in own])] if is_piece else own
        return " ".join(re.findall(r"[^ \t\n\v\f\r\0]+", " ".join(parts)))

    def spellings(self, words: list[str], written: Callable[[str], str]) -> list[tuple[str, list[str]]]:
        """Return the pieces of each word as it is `written`, twice if they differ at a sentence's start.

        If the words are pieces already, each is itself.
        """
        if look_like_pieces("\n".join(["", *words, ""]).encode()):
            if not self.made(words):
                raise ArgumentError("the words are pieces of another tokenizer, and cannot be cut again")
            return [(word, [word]) for word in words]
        entries, lacking = [], []
        for word, first in zip(words, self._encode(list(map(written, words))), strict=True):
            ways = dict.fromkeys(map(tuple, (self._following(written(word)), first)))
            ways = {way: None for way in ways if way and self._listed[1] not in way}
            entries += [(word, [self.pieces[number] for number in way]) for way in ways]
            lacking += [word] * (not ways)
        if lacking:
            warn(f"the tokenizer cannot spell {some_of(lacking, len(lacking))}, which the lexicon leaves out")
        return entries

    def made(self, words: Sequence[str]) -> bool:
        """Say whether a model with these words is one of this tokenizer's pieces.

        SentencePiece's tools write a character that it lacks as itself, so a few may be foreign.
        """
        longer = [word for word in words if len(word) > 1] or words
        return sum(word in self.numbers for word in longer) >= 0.9 * len(longer)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.data,)

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and (self.data == other.data or self._is_like(other))

    def _is_like(self, other: Any) -> bool:
        """Say whether another file of this kind holds the same tokenizer."""
        return False

    def __hash__(self) -> int:
        return hash(self.kind)

    def __str__(self) -> str:
        return "subwords"

    def __repr__(self) -> str:
        return f"<Tokenizer: {self.kind}, {len(self.data):,} bytes>"


class SentencePiece(Tokenizer):
    """A SentencePiece model."""

    kind = "sentencepiece"

    def _load(self) -> Any:
        own = _sentencepiece.SentencePieceProcessor()
        own.load_from_serialized_proto(self.data)
        return own

    def _listing(self) -> tuple[list[str], int | None, set[int]]:
        own, numbers = self._own, range(self._own.get_piece_size())
        return list(map(own.id_to_piece, numbers)), own.unk_id(), set(filter(own.is_control, numbers))

    def _encode(self, texts: list[str]) -> list[list[int]]:
        if len(texts) == 1:  # a batch starts threads
            return [self._own.encode(texts[0])]
        return list(self._own.encode(texts, num_threads=thread_count()))


class HuggingFace(Tokenizer):
    """The `tokenizer.json` of Hugging Face's `tokenizers`."""

    kind = "huggingface"

    def _load(self) -> Any:
        own = _tokenizers.Tokenizer.from_str(self.data.decode("utf-8-sig"))
        own.no_truncation()
        own.no_padding()
        if getattr(own.model, "dropout", None):
            own.model.dropout = None
        if own.decoder is None:  # it was trained without one, and would leave the marks in
            starts, decoders = {piece[:1] for piece in own.get_vocab()}, _tokenizers.decoders
            if "Ġ" in starts or "▁" in starts:
                own.decoder = decoders.ByteLevel() if "Ġ" in starts else decoders.Metaspace()
            elif prefix := getattr(own.model, "continuing_subword_prefix", None):
                own.decoder = decoders.WordPiece(prefix, cleanup=False)
            elif suffix := getattr(own.model, "end_of_word_suffix", None):
                own.decoder = decoders.BPEDecoder(suffix)
        return own

    def _listing(self) -> tuple[list[str], int | None, set[int]]:
        own = self._own
        by_number = {number: piece for piece, number in own.get_vocab().items()}
        pieces = [by_number.get(at) or f"<unused_{at}>" for at in range(max(by_number, default=-1) + 1)]
        if name := getattr(own.model, "unk_token", None):
            unknown = own.token_to_id(name)
        else:  # a unigram model tells it only in its file
            found = re.search(rb'"unk_id":\s*(\d+)', self.data)
            unknown = int(found[1]) if found else None
        specials = {number for number, token in own.get_added_tokens_decoder().items() if token.special}
        return pieces, unknown, specials - {unknown}

    def _encode(self, texts: list[str]) -> list[list[int]]:
        own = self._own
        try:
            if len(texts) == 1:
                return [own.encode(texts[0], add_special_tokens=False).ids]
            return [encoding.ids for encoding in own.encode_batch_fast(texts, add_special_tokens=False)]
        except Exception as error:
            raise ArgumentError(f"{self._name} cannot cut the text: {error}") from None

    def _is_like(self, other: Any) -> bool:
        return bool(self._own.to_str() == other._own.to_str())


TOKENIZERS: dict[str, type[Tokenizer]] = {row.kind: row for row in (SentencePiece, HuggingFace)}


def visible(piece: str) -> str:
    """Return a piece as a model spells it."""
    return piece.translate(_VISIBLE)


def tokenizer_of(value: TokenizerLike) -> Tokenizer:
    """Return a caller's tokenizer, checked."""
    if isinstance(value, Tokenizer):
        return value
    inner: Any = getattr(value, "backend_tokenizer", value)  # that of transformers
    if hasattr(inner, "serialized_model_proto"):
        tokenizer: Tokenizer = SentencePiece(inner.serialized_model_proto(), "the tokenizer")
    elif hasattr(inner, "to_str"):
        tokenizer = HuggingFace(inner.to_str().encode(), "the tokenizer")
    elif is_file(value):
        with reading(_file_in(value)) as source:
            is_json = source.head.removeprefix(b"\xef\xbb\xbf").lstrip(b" \r\n").startswith(b"{")
            tokenizer = (HuggingFace if is_json else SentencePiece)(source.read(), source.name)
    else:
        raise ArgumentTypeError(
            "tokenizer must be a SentencePiece model or a tokenizer.json, as a file or loaded, not a "
            f"{type(value).__name__}; with any other, give the sentences as lists of tokens"
        )
    if not tokenizer.pieces:
        raise FormatError("the tokenizer has no pieces; train it first")
    return tokenizer


def _file_in(file: Any) -> Any:
    if hasattr(file, "read") or not (folder := Path(file)).is_dir():
        return file
    return next((folder / name for name in _FILES if (folder / name).is_file()), folder)


def chosen_tokens(tokens: str | Tokenizer, tokenizer: TokenizerLike) -> str | Tokenizer:
    """Return what a vocabulary's `tokens` are, given a caller's two options."""
    if tokenizer is None or tokenizer is False:
        return tokens
    if tokens != "words":
        raise ArgumentError(f"give either {option('tokens', str(tokens))} or {option('tokenizer')}")
    return tokenizer_of(tokenizer)


def look_like_pieces(lines: bytes) -> bool:
    """Say whether words, one to a line, have the marks of a tokenizer's pieces."""
    marks = [f"\n{mark}".encode() for mark in (*MARKS, "##")] + [b"</w>\n"]
    return max(map(lines.count, marks)) >= max(lines.count(b"\n") // 10, 3)
