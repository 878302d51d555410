"""Where the numbers of an n-gram model lie, as the table that `column_kernels.py` reads."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from lmgen._base.arrays import Array, Longs, Singles
from lmgen._base.kernels import entry_of
from lmgen._base.raw import extent_of
from lmgen._ngrams import column_kernels as columns
from lmgen._ngrams.word_kernels import enter_all, hash_words

NOTHING = np.zeros(0, np.int32)


class Column(NamedTuple):
    """One number for each n-gram of an order.

    Attributes:
        data: The array that holds them.
        form: `PLAIN`, `FIXED` or `BLOCKED`.
        start: For `FIXED`, the bit at which the first starts.
        stride: From one to the next, in bytes for `PLAIN` and in bits for `FIXED`.
        mask: The bits that a `FIXED` number or a code has.
        sign: Bits to set in each float, if it is stored without its sign.
        zero: If not 0, what a float of -99 or less stands for.
        codes: The floats that the numbers stand for; for pointers, the nodes at which their high bits rise.
        guide: For each block of nodes, where its data starts, or the high bits of its first pointer.
    """

    data: Array = NOTHING
    form: int = columns.PLAIN
    start: int = 0
    stride: int = 4
    mask: int = -1
    sign: int = 0
    zero: float = 0.0
    codes: Array = NOTHING
    guide: Array = NOTHING

    def numbers(self) -> list[int]:
        """Return its part of the table."""
        extents = [number for array in (self.data, self.codes, self.guide) for number in extent_of(array)]
        return [*self[1:6], int(np.float32(self.zero).view(np.int32)), *extents]


class Columns(NamedTuple):
    """The n-grams of one order. `firsts` has one more number: where the last one's children end."""

    size: int
    keys: Column = Column()
    firsts: Column = Column()
    scores: Column = Column()
    backoffs: Column = Column()

    def with_zero(self, zero: float) -> Columns:
        """Return the same, with what scores and backoff weights of -99 or less stand for."""
        return self._replace(
            scores=self.scores._replace(zero=zero), backoffs=self.backoffs._replace(zero=zero)
        )


class Layout:
    """A model as its kernels see it. `address` is valid for as long as this object lives.

    Attributes:
        storage: `FULL`, `COMPACT`, `TRIE` or `PROBING`.
        levels: The orders from 0 up. The scores and backoff weights of unigrams are `PLAIN`, by word id.
        words: What `word_table` returns.
        numbers: Each word's number in a KenLM file, or each node's suffix in a full model.
        strict: Whether text follows lmgen's rules, and not those of the `kenlm` module.
    """

    def __init__(
        self,
        storage: int,
        levels: Sequence[Columns],
        words: Longs,
        numbers: Array = NOTHING,
        *,
        strict: bool = True,
    ) -> None:
        self.storage, self.levels, self.words, self.numbers = storage, levels, words, numbers
        table = [*extent_of(numbers), *extent_of(words), strict, len(levels) - 1, storage]
        for size, *level in levels:
            table += [*(number for column in level for number in column.numbers()), size]
        self._table = np.array(table, np.int64)
        self.address = self._table.ctypes.data + columns.HEAD

    def bound(self, kernel: Callable[..., Any]) -> Callable[..., Any]:
        """Return a `direct` kernel with this model as its first argument."""
        call = partial(entry_of(kernel), self.address)
        vars(call)["layout"] = self
        return call

    def keys(self, order: int, part: slice) -> Longs:
        """Return the keys of a run of the nodes of one order."""
        return self._unpack(columns.unpack, order, columns.KEYS, part, np.int64)

    def firsts(self, order: int, part: slice) -> Longs:
        """Return where the children of each node start."""
        return self._unpack(columns.unpack_firsts, order, 0, part, np.int64)

    def scores(self, order: int, part: slice) -> Singles:
        """Return the score of each node."""
        return self._unpack(columns.unpack_values, order, columns.SCORES, part, np.float32)

    def backoffs(self, order: int, part: slice) -> Singles:
        """Return the backoff weight of each node."""
        return self._unpack(columns.unpack_values, order, columns.BACKOFFS, part, np.float32)

    def _unpack(self, kernel: Callable[..., None], order: int, column: int, part: slice, dtype: Any) -> Array:
        result = np.empty(part.stop - part.start, dtype)
        kernel(self.address + order * columns.LEVEL + column, part.start, result)
        return result


def hashes_of(lines: bytes, end: bytes = b"\n") -> Longs:
    """Return the hash of each word in a text that has `end` after each."""
    text = np.frombuffer(lines, np.uint8)
    offsets = np.append(0, np.flatnonzero(text == end[0]) + 1)
    hashes = np.empty(len(offsets) - 1, np.int64)
    hash_words(text, offsets, hashes)
    return hashes


def table_of(keys: Longs, values: Longs, slots: int) -> Longs:
    """Return the hash table, in rows of key and value, that gives 0 for any other key."""
    table = np.zeros((slots, 2), np.int64)
    enter_all(table, np.array(keys), np.array(values))
    return table


def word_table(hashes: Longs) -> Longs:
    """Return the table that gives the id of each word, by its hash."""
    return table_of(hashes, np.arange(len(hashes)), 3 * len(hashes))
