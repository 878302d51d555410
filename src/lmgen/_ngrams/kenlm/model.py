"""KenLM's binary files, queried as they lie."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from lmgen._base.arrays import Array, Bytes, Ints
from lmgen._base.mapped import swept
from lmgen._base.parallel import for_each, slices
from lmgen._ngrams.assembly import model_of
from lmgen._ngrams.column_kernels import LEVEL, PROBING
from lmgen._ngrams.indexing import crosses_sentences, index_of, report_crossing
from lmgen._ngrams.kenlm import layout as files
from lmgen._ngrams.kenlm.words import words_in
from lmgen._ngrams.layout import Column, Columns, Layout
from lmgen._ngrams.model import CLOSED_UNK_SCORE, ZERO_SCORE, BackoffModel
from lmgen._ngrams.packed import PackedModel
from lmgen._ngrams.packing_kernels import count_reachable
from lmgen._ngrams.records import are_scores
from lmgen._text.native import DamageError, damaged, require
from lmgen._text.streams import Source
from lmgen._text.vocabulary import BOS, EOS, UNK, Vocabulary
from lmgen.errors import ArgumentError, ArgumentTypeError, FormatError, quote

_BLOCK = 1 << 18


class KenlmModel(PackedModel):
    """An n-gram model in a KenLM binary file, of any layout. Get one from `lmgen.load`."""

    def __init__(self, data: Bytes, name: str, vocabulary: Vocabulary, numbers: Ints, words: Array) -> None:
        """Hold a file's bytes, its number for each word of `vocabulary`, and the table of their hashes."""
        self.data, self._name = data, name
        self._vocabulary, self._numbers, self._words = vocabulary, numbers, words
        self._parts = files.parts_of(data)._replace(words=None)
        self._title = self._parts.kind.title

    def __reduce__(self) -> tuple[Any, ...]:
        return KenlmModel, (self.data, self._name, self._vocabulary, self._numbers, self._words)

    @property
    def vocabulary(self) -> Vocabulary:
        """The words that it knows."""
        return self._vocabulary

    @property
    def sizes(self) -> tuple[int, ...]:
        """How many n-grams of each order it holds, as its header says."""
        return self._parts.counts

    def lay_out(self, *, strict: bool = True) -> Layout:
        """Say where its numbers lie. Unless `strict`, -99 is not zero, and the markers are as other words."""
        scores, backoffs = self._parts.unigrams[self._numbers].T.copy()
        first, *levels = self._parts.levels
        if strict:
            unknown = max(scores[UNK], CLOSED_UNK_SCORE)
            scores[scores <= ZERO_SCORE] = backoffs[backoffs <= ZERO_SCORE] = -np.inf
            scores[UNK], scores[BOS], backoffs[EOS] = unknown, -np.inf, -0.0
            levels = [level.with_zero(-np.inf) for level in levels]
        levels = [Columns(1), first._replace(scores=Column(scores), backoffs=Column(backoffs)), *levels]
        return Layout(self._parts.kind.storage, levels, self._words, self._numbers, strict=strict)

    def to_backoff(self) -> BackoffModel:
        """Return the `BackoffModel` that gives the same scores. A probing file has none."""
        layout = self.layout
        if layout.storage == PROBING:
            raise ArgumentTypeError(
                f"{self._name} is a KenLM probing file, which holds only hashes of its n-grams, "
                "so they cannot be listed; use the ARPA file that it was built from, or a trie file"
            )
        self.vocabulary.lines  # noqa: B018 - a file without words says so before the work
        self._check()
        ngrams = self._ngrams()
        kept = [~crosses_sentences(rows) for rows in ngrams]
        report_crossing(self._name, sum(len(keep) - int(keep.sum()) for keep in kept))
        index, nodes = index_of(
            self.vocabulary, [rows[keep] for rows, keep in zip(ngrams, kept, strict=True)]
        )
        scores, backoffs = np.zeros(len(index), np.float32), np.zeros(index.history_count, np.float32)
        given = np.zeros(len(index), np.bool_)
        for order, (own, keep) in enumerate(zip(nodes, kept, strict=True), 1):
            given[own], scores[own] = True, layout.scores(order, slice(0, len(keep)))[keep]
            if order < self.order:
                backoffs[own] = layout.backoffs(order, slice(0, len(keep)))[keep] + 0
        return model_of(index, scores, backoffs, given)

    def _ngrams(self) -> list[Ints]:
        """Return the word ids of each order's n-grams. A trie keeps each under its suffix."""
        ids = np.zeros(self.layout.levels[1].size, np.int32)
        ids[self._numbers] = np.arange(len(self._numbers))
        ids[0] = UNK
        ngrams, rows = [np.arange(len(self._numbers), dtype=np.int32)[:, None]], ids[:, None]
        for order, size in enumerate(self.sizes[1:], 2):
            fanouts = np.diff(self.layout.firsts(order - 1, slice(0, len(rows) + 1)))
            rows = np.column_stack(
                [ids[self.layout.keys(order, slice(0, size))], np.repeat(rows, fanouts, 0)]
            )
            ngrams.append(rows)
        return ngrams

    def _check(self) -> None:
        """Read the whole file, and raise if it holds what `build_binary` never writes. It has no checksum."""
        levels = enumerate(self.layout.levels[1:], 1)
        parts = [(order, part) for order, level in levels for part in slices(level.size, _BLOCK)]
        try:
            require(are_scores(self._parts.unigrams), "a score is NaN or far above zero")
            for_each(lambda task: self._check_part(*task), swept(parts))
        except DamageError as error:
            raise damaged(self._name, error) from None

    def _check_part(self, order: int, part: slice) -> None:
        layout, size = self.layout, self.layout.levels[order].size
        if order > 1:
            values = [
                layout.scores(order, part),
                *([layout.backoffs(order, part)] if order < self.order else []),
            ]
            require(all(map(are_scores, values)), "a score is NaN or far above zero")
        if layout.storage == PROBING:
            if order > 1 and part.start == 0:
                count = count_reachable(layout.address + order * LEVEL, size)
                require(count >= self.sizes[order - 1], f"its table of {order}-grams is malformed")
        elif order < self.order:
            firsts, below = layout.firsts(order, slice(part.start, part.stop + 1)), self.sizes[order]
            is_whole = (part.start > 0 or firsts[0] == 0) and (part.stop < size or firsts[-1] == below)
            require(
                is_whole and firsts[-1] <= below and (np.diff(firsts) >= 0).all(),
                "its pointers are out of order",
            )
            keys = layout.keys(order + 1, slice(firsts[0], firsts[-1]))
            is_rising = np.diff(keys, prepend=-1, append=-1) > 0
            is_rising[firsts - firsts[0]] = True
            require(is_rising.all() and (keys < layout.levels[1].size).all(), "its n-grams are out of order")

    def __eq__(self, other: object) -> bool:
        same_words = isinstance(other, KenlmModel) and self.vocabulary == other.vocabulary
        return same_words and isinstance(other, KenlmModel) and np.array_equal(self.data, other.data)

    def __hash__(self) -> int:
        return hash((self.vocabulary, self.sizes))


def read_kenlm(source: Source, *, verify: bool, mmap: bool | None, **options: Any) -> KenlmModel:
    """Read a file that begins as KenLM's do. The options are those of `lmgen.load`."""
    encoding, tokens = options.get("encoding"), options.get("tokens") or "words"
    if options.get("unk") not in (None, "<unk>"):
        raise ArgumentError(f"{source.name} is a KenLM binary file, whose unknown word is always <unk>")
    if not source.head.startswith(files.PREAMBLE):
        raise FormatError(f"{source.name} is a KenLM binary file that {_fault_of(source.head)}")
    data = source.whole(mmap)
    try:
        model = KenlmModel(data, source.name, *words_in(files.parts_of(data), source.name, encoding, tokens))
    except DamageError as error:
        raise damaged(source.name, error) from None
    if verify:
        model._check()
    return model


def _fault_of(head: bytes) -> str:
    remedy = "; build it again from its ARPA file"
    if head.startswith(files.MAGIC + b"incomplete"):
        return "build_binary did not finish" + remedy
    if (version := re.match(rb"format version (\d+)\n", head[len(files.MAGIC) :])) and version[1] != b"5":
        return f"has format version {quote(version[1])}, and lmgen reads version 5" + remedy
    return "is damaged, or was built on a 32-bit or big-endian machine" + remedy
