"""The compact format: a model with rounded scores, in a sixth of the bytes, that is queried as it lies.

N-grams keep the order of their index. Each is known by the rank of its suffix among that suffix's siblings,
which takes far fewer bits than its last word (Pibiri and Venturini 2017). docs/formats.md gives the layout.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from lmgen._base import limits
from lmgen._base.arrays import Singles
from lmgen._ngrams.assembly import model_of
from lmgen._ngrams.column_kernels import BLOCK, BLOCK_HEAD, BLOCKED, COMPACT, FIXED
from lmgen._ngrams.index import Level, NgramIndex
from lmgen._ngrams.layout import Column, Columns, Layout, hashes_of, word_table
from lmgen._ngrams.model import BackoffModel
from lmgen._ngrams.packed import PackedModel
from lmgen._ngrams.records import are_scores, vocabulary_from, vocabulary_record
from lmgen._text.native import DAMAGE, Record, damaged, require
from lmgen._text.vocabulary import Vocabulary
from lmgen.errors import ArgumentError, check_whole

FEWEST_BITS, MOST_BITS, ALL_BITS = 4, 16, 32

SPARE = 8 * 32 + 8  # bytes after a column, so that any block can be read as if it were all wide


class CompactModel(PackedModel):
    """An n-gram model with rounded scores, from a file that `lmgen.save` wrote with `bits`."""

    def __init__(self, record: Record, vocabulary: Vocabulary) -> None:
        self._record, self._vocabulary = record, vocabulary
        self._title = f"{self.bits} bits"

    def __reduce__(self) -> tuple[Any, ...]:
        return CompactModel, (self._record, self._vocabulary)

    @property
    def vocabulary(self) -> Vocabulary:
        """The words that it knows."""
        return self._vocabulary

    @property
    def sizes(self) -> tuple[int, ...]:
        """How many n-grams of each order it holds."""
        return tuple(self._record.fields["sizes"])

    @property
    def bits(self) -> int:
        """The bits to which its scores and backoff weights were rounded."""
        return int(self._record.fields["bits"])

    def lay_out(self) -> Layout:
        levels = [Columns(1), *(_level_in(self._record, order) for order in range(1, self.order + 1))]
        return Layout(COMPACT, levels, word_table(hashes_of(self.vocabulary.lines)))

    def to_backoff(self) -> BackoffModel:
        """Return the `BackoffModel` that gives the same, rounded, scores."""
        try:
            index = self._index()
        except DAMAGE as error:
            raise damaged("the compact model", error) from None
        levels = [(order, slice(0, size)) for order, size in enumerate(self.sizes, 1)]
        root = np.zeros(1, np.float32)
        scores = np.concatenate([root, *(self.layout.scores(*level) for level in levels)])
        backoffs = np.concatenate([root, *(self.layout.backoffs(*level) for level in levels[:-1])])
        return model_of(index, scores, backoffs + np.float32(0))

    def _index(self) -> NgramIndex:
        index = NgramIndex.of_levels(self.vocabulary, [])
        for order, size in enumerate(self.sizes[1:], 2):
            firsts = self.layout.firsts(order - 1, slice(0, self.sizes[order - 2] + 1))
            fanouts = np.diff(firsts)
            require(
                firsts[0] == 0 and firsts[-1] == size and (fanouts >= 0).all(), "its orders are malformed"
            )
            middles = np.repeat(index.suffixes[index.level(order - 1)], fanouts)
            keys = self.layout.keys(order, slice(0, size))
            suffixes = index.children[middles] + keys
            require(
                ((keys >= 0) & (suffixes < index.children[middles + 1])).all(), "it points outside itself"
            )
            index = index.extended(Level(fanouts, index.words[suffixes], suffixes))
        return index

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, CompactModel)
            and (self.vocabulary, self.sizes, self.bits) == (other.vocabulary, other.sizes, other.bits)
            and all(
                np.array_equal(array, other._record.arrays[name])
                for name, array in self._record.arrays.items()
            )
        )

    def __hash__(self) -> int:
        return hash((self.vocabulary, self.sizes))


def check_bits(bits: int) -> None:
    """Raise unless scores can be stored in this many bits."""
    check_whole("bits", bits, least=FEWEST_BITS)
    if bits > MOST_BITS and bits != ALL_BITS:
        raise ArgumentError(
            f"bits must be from {FEWEST_BITS} to {MOST_BITS}, or {ALL_BITS} for a full model, not {bits}"
        )


def marked_backoffs(model: BackoffModel, nodes: slice) -> Singles:
    """Return some backoff weights, with -0.0 for the n-grams that a state need not remember."""
    backoffs: Singles = model.backoffs[nodes] + np.float32(0)
    backoffs[(backoffs == 0) & (np.diff(model.index.children[nodes.start : nodes.stop + 1]) == 0)] = -0.0
    return backoffs


def _level_in(record: Record, order: int) -> Columns:
    """Return the columns of one order, after checking that no look-up can leave them."""
    bits, sizes = record.fields["bits"], record.fields["sizes"]
    size, mask = sizes[order - 1], (1 << bits) - 1

    def floats(name: str, count: int) -> Singles:
        values = record.array(f"{order}/{name}", np.float32, count)
        require(are_scores(values), "a score is NaN or far above zero")
        return values

    def blocked(name: str, count: int) -> Column:
        data = record.array(f"{order}/{name}", np.uint8, None)
        guide = record.array(f"{order}/{name}.guide", np.int32, max(-(-count // BLOCK), 1))
        starts = 2 * guide.view(np.uint32).astype(np.int64)
        require(starts.max() + BLOCK_HEAD + SPARE <= len(data), "it points outside itself")
        narrow, wide = data[starts + BLOCK_HEAD - 2], data[starts + BLOCK_HEAD - 1]
        require(((narrow <= wide) & (wide <= 32)).all(), "a block is malformed")
        return Column(data, BLOCKED, mask=mask, guide=guide)

    if order == 1:
        level = Columns(size, scores=Column(floats("scores", size)))
    else:
        data = record.array(f"{order}/scores", np.uint8, -(-size * bits // 8) + 8)
        scores = Column(data, FIXED, stride=bits, mask=mask, codes=floats("scores.codes", mask + 1))
        level = Columns(size, blocked("keys", size), scores=scores)
    if order == len(sizes):
        return level
    if order == 1:
        backoffs = Column(floats("backoffs", size))
    else:
        backoffs = blocked("backoffs", size)._replace(codes=floats("backoffs.codes", mask + 1))
    return level._replace(firsts=blocked("firsts", size + 1), backoffs=backoffs)


def compact_record(model: CompactModel) -> Record:
    """Return the record of a compact model."""
    return model._record.nested("vocabulary", vocabulary_record(model.vocabulary))


def compact_from(record: Record, *, verify: bool = True) -> CompactModel:
    """Return the compact model in a record. Its checks are quick, so they are always made."""
    vocabulary, bits, sizes = (
        vocabulary_from(record.part("vocabulary")),
        record.fields["bits"],
        record.fields["sizes"],
    )
    require(type(bits) is int and FEWEST_BITS <= bits <= MOST_BITS, "its number of bits is malformed")
    are_sizes = all(type(size) is int and 0 <= size <= limits.MAX_NGRAMS for size in sizes)
    require(
        are_sizes and sizes[0] == len(vocabulary) and len(sizes) <= limits.MAX_ORDER,
        "its orders are malformed",
    )
    arrays = {name: array for name, array in record.arrays.items() if not name.startswith("vocabulary/")}
    own = Record("compact", {"bits": bits, "sizes": sizes}, arrays, version=2)
    for order in range(1, len(sizes) + 1):
        _level_in(own, order)
    return CompactModel(own, vocabulary)
