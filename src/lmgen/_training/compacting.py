"""Rounding and packing a model into the format of `_ngrams/compact.py`, in memory or on disk."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from lmgen._base.arrays import Array, Bytes, Doubles, Longs, Singles, offsets_of, run_starts
from lmgen._base.mapped import pieces, swept
from lmgen._base.parallel import imap, slices
from lmgen._ngrams.column_kernels import BLOCK, BLOCK_HEAD
from lmgen._ngrams.compact import ALL_BITS, SPARE, CompactModel, marked_backoffs
from lmgen._ngrams.index import NgramIndex
from lmgen._ngrams.model import BackoffModel
from lmgen._ngrams.ngram_model import NgramModel
from lmgen._ngrams.packing_kernels import pack_blocks
from lmgen._text.native import Record
from lmgen._training.scratch import IN_MEMORY, Scratch
from lmgen._training.shuffle import gathered

Pieces: TypeAlias = Callable[[slice], Array]
"""Gives any piece of an array."""

_BYTES_EACH = 12  # for each n-gram, in memory
_ROUNDS = 100
_MOST_BINS = 1 << 19
_COUNTED_AT_ONCE = 1 << 19


def stored_in(model: NgramModel, bits: int | None, scratch: Scratch) -> NgramModel:
    """Return a model as a `.lmgen` file holds it. Without `bits`, a compact one stays as it is."""
    if isinstance(model, CompactModel) and bits in (None, model.bits):
        return model
    full = model.to_backoff()
    return full if bits is None or bits == ALL_BITS else compacted(full, bits, scratch)


def compacted(model: BackoffModel, bits: int, scratch: Scratch = IN_MEMORY) -> CompactModel:
    """Return a model with the scores and backoff weights of all but its unigrams rounded to `bits` bits."""
    scratch = scratch.needing(_BYTES_EACH * len(model.index))
    orders = range(1, model.order + 1)
    levels = (map if scratch.spills else imap)(lambda order: _arrays_of(model, order, bits, scratch), orders)
    arrays = {
        f"{order}/{name}": array for order, level in enumerate(levels, 1) for name, array in level.items()
    }
    fields = {"bits": int(bits), "sizes": list(model.index.sizes)}
    return CompactModel(Record("compact", fields, arrays, version=2), model.vocabulary)


def _arrays_of(model: BackoffModel, order: int, bits: int, scratch: Scratch) -> dict[str, Array]:
    """Return the columns of one order."""
    level, size = model.index.level(order), model.index.sizes[order - 1]

    def backoffs(part: slice) -> Singles:
        return marked_backoffs(model, slice(level.start + part.start, level.start + part.stop))

    def firsts(part: slice) -> Array:
        own: Array = model.index.children[level.start :][part]
        return own - np.arange(level.stop + part.start, level.stop + part.stop)

    scores = model.scores[level]
    arrays: dict[str, Array] = {"scores": scores}
    if order > 1:
        ranks = _ranks(model.index, order, scratch)
        arrays["keys"], arrays["keys.guide"] = _blocks_of(ranks.__getitem__, size, scratch)
        arrays["scores.codes"], codes = _quantized(scores.__getitem__, size, bits, [-np.inf])
        arrays["scores"] = _bits_of(codes, size, bits, scratch)
    if order < model.order:
        arrays["firsts"], arrays["firsts.guide"] = _blocks_of(firsts, size + 1, scratch)
    if 1 == order < model.order:
        arrays["backoffs"] = backoffs(slice(0, size))
    elif order < model.order:
        arrays["backoffs.codes"], codes = _quantized(backoffs, size, bits, [-np.inf, -0.0, 0.0])
        arrays["backoffs"], arrays["backoffs.guide"] = _blocks_of(codes, size, scratch)
    return arrays


def _ranks(index: NgramIndex, order: int, scratch: Scratch) -> Array:
    """Return the place of each n-gram's suffix among the children of its history's suffix."""
    below, first = index.level(order - 1), index.starts[order - 2]
    eldest = gathered(scratch, index.children[first : below.start], first, index.suffixes[below])
    ranks = scratch.column(np.int32, index.sizes[order - 1])
    for block in map(index.block, swept(index.spans(order))):
        own = index.suffixes[block.nodes] - eldest(index.within(order - 1, block.histories))[block.owners]
        ranks.put(block.nodes.start - below.stop, own)
    return ranks.array()


# Rounding


class _Histogram(NamedTuple):
    """How many float32 values have each pattern of bits, once the lowest `shift` are cleared."""

    patterns: Array
    counts: Longs
    shift: int = 0

    def with_values(self, values: Singles) -> _Histogram:
        """Count more values, clearing as few bits as keep the number of patterns within bounds."""
        patterns, counts = np.unique(values.view(np.uint32), return_counts=True)
        patterns, counts = np.append(self.patterns, patterns), np.append(self.counts, counts)
        order = np.argsort(patterns, kind="stable")
        patterns, shift = patterns[order], self.shift
        while np.count_nonzero(is_first := run_starts(patterns >> shift)) > _MOST_BINS:
            shift += 1
        bounds = np.flatnonzero(np.append(is_first, True))
        return _Histogram(
            patterns[is_first] >> shift << shift, np.diff(offsets_of(counts[order])[bounds]), shift
        )

    def rising(self) -> tuple[Doubles, Longs]:
        """Return the value in the middle of each bin, from the least, and its count."""
        values = (self.patterns | (1 << self.shift >> 1)).view(np.float32)
        order = np.argsort(values, kind="stable")
        return values[order].astype(np.float64), self.counts[order]


def _quantized(values: Pieces, size: int, bits: int, exact: list[float]) -> tuple[Singles, Pieces]:
    """Return `2 ** bits` codes, the commonest first, and what gives each value's place among them."""
    kept = np.array(exact, np.float32)
    histogram, uses = _Histogram(np.zeros(0, np.uint32), np.zeros(0, np.int64)), np.zeros(1 << bits, np.int64)
    for own in map(values, swept(slices(size, _COUNTED_AT_ONCE))):
        are_kept = own.view(np.int32) == kept.view(np.int32)[:, None]
        uses[: len(kept)] += are_kept.sum(axis=1)
        histogram = histogram.with_values(own[~are_kept.any(axis=0)])
    middles, counts = histogram.rising()
    centres = _centres(middles, counts, len(uses) - len(kept))
    borders = (centres[1:] + centres[:-1]) / 2
    np.add.at(uses, borders.searchsorted(middles) + len(kept), counts)
    codes = np.zeros(len(uses), np.float32)
    codes[: len(kept) + len(centres)] = np.append(kept, centres)
    commonest = np.argsort(-uses, kind="stable")
    numbers = np.argsort(commonest)

    def places(part: slice) -> Array:
        found = borders.searchsorted(own := values(part)) + len(kept)
        for place, pattern in enumerate(kept.view(np.int32)):
            found[own.view(np.int32) == pattern] = place
        return numbers[found]

    return codes[commonest], places


def _centres(values: Doubles, counts: Longs, count: int) -> Doubles:
    """Return up to `count` centres that leave rising values a small squared error (Lloyd 1982).

    Each round moves the centres to the means of their cells, and while there are too few, splits the worst.
    """
    if len(values) <= count:
        return values
    sizes, sums, squares = (np.append(0, np.cumsum(counts * values**power)) for power in range(3))
    cuts = np.array([0, len(values)])
    for _ in range(_ROUNDS):
        centres = np.diff(sums[cuts]) / np.diff(sizes[cuts])
        errors = np.diff(squares[cuts]) - centres * np.diff(sums[cuts])
        worst = np.argsort(-errors, kind="stable")[: min(count - len(centres), len(centres) // 4 + 1)]
        borders = np.append((centres[1:] + centres[:-1]) / 2, centres[worst])
        cuts = np.unique(np.r_[0, np.searchsorted(values, borders), len(values)])
    return np.asarray(np.diff(sums[cuts]) / np.diff(sizes[cuts]))


# Packing


def _blocks_of(numbers: Pieces, size: int, scratch: Scratch) -> tuple[Bytes, Array]:
    """Return a `BLOCKED` column and its guide. It has a block even if there are no numbers."""
    column, guides = scratch.column(np.uint8), scratch.column(np.int32)
    for own in map(numbers, pieces(size)) if size else [np.zeros(1)]:
        guide = np.empty(-(-len(own) // BLOCK), np.int32)
        data = np.zeros(4 * len(own) + (BLOCK_HEAD + 2) * len(guide) + SPARE, np.uint8)
        used = pack_blocks(np.array(own, np.int64), guide, data)
        guides.append((guide.view(np.uint32) + np.uint32(column.size >> 1)).view(np.int32))
        column.append(data[:used])
    column.append(np.zeros(SPARE, np.uint8))
    return column.array(), guides.array()


def _bits_of(numbers: Pieces, size: int, bits: int, scratch: Scratch) -> Bytes:
    """Return a `FIXED` column."""
    column = scratch.column(np.uint8, -(-size * bits // 8) + 8)
    for part in pieces(size):
        pairs = numbers(part).astype("<u2").view(np.uint8).reshape(-1, 2)
        column.put(
            part.start * bits // 8, np.packbits(np.unpackbits(pairs, 1, bits, "little"), bitorder="little")
        )
    return column.array()
