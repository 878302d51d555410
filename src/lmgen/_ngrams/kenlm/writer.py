"""Writing a model as a KenLM probing file."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from lmgen._base.arrays import Array, Bytes, Keys
from lmgen._ngrams.column_kernels import PROBING
from lmgen._ngrams.compact import marked_backoffs
from lmgen._ngrams.kenlm import layout as files
from lmgen._ngrams.kenlm.model import KenlmModel
from lmgen._ngrams.layout import hashes_of
from lmgen._ngrams.model import ZERO_SCORE, BackoffModel
from lmgen._ngrams.ngram_model import NgramModel
from lmgen._ngrams.packing_kernels import probe
from lmgen._ngrams.query_kernels import BY_SUFFIX, BY_WORD
from lmgen._text.streams import Piece
from lmgen.errors import ArgumentError, warn

_RATIO = 1.5  # slots for each key, as build_binary has by default
_USUAL_ORDER = 6


def kenlm_pieces(given: NgramModel) -> Iterator[Piece]:
    """Yield the probing file of a model. One that came from such a file gives that file again."""
    if isinstance(given, KenlmModel) and given.layout.storage == PROBING:
        yield given.data
        return
    model = given.to_backoff()
    index, words = model.index, model.vocabulary.lines.partition(b"\n")[2]
    if words.find(b"\n<unk>\n") >= 0:
        raise ArgumentError(
            f"KenLM's unknown word is <unk>, which this model has beside {model.vocabulary.unk}"
        )
    if model.order > _USUAL_ORDER:
        warn(f"KenLM opens a model of order {model.order} only if it was compiled with that KENLM_MAX_ORDER")
    if improper := np.count_nonzero(model.scores > 0):
        warn(f"wrote {improper:,} log probabilities above zero as zero, since KenLM keeps no sign")
    counts = index.sizes + (0,) * (model.order == 1)  # KenLM needs a table of bigrams
    header = (
        files.PREAMBLE
        + files.SETTINGS.pack(len(counts), _RATIO, 0, True, 0)
        + np.array(counts, "<u8").tobytes()
    )
    yield header + bytes(-len(header) % 8) + np.array([0, counts[0]], "<u4").tobytes()
    keys = first_words = np.arange(counts[0], dtype=np.uint64)
    yield _table(hashes_of(words).view(np.uint64), keys[1:, None].astype("<u4"), counts[0])
    yield _values(model, 1).tobytes() + bytes(8)
    for order in range(2, model.order + 1):
        below = index.starts[order - 1]
        first_words = first_words[index.parents(order) - below]
        keys = keys[index.suffixes[index.level(order)] - below] * BY_SUFFIX ^ (first_words + 1) * BY_WORD
        yield _table(keys, _values(model, order), len(keys))
    if model.order == 1:
        yield bytes(12)
    yield b"<unk>\0" + words.replace(b"\n", b"\0")


def _values(model: BackoffModel, order: int) -> Array:
    """Return each n-gram's score, without its sign if a longer one ends in it, and its backoff weight."""
    index, nodes = model.index, model.index.level(order)
    columns = [-np.abs(np.minimum(model.scores[nodes], 0))]
    if order < model.order:
        columns.append(marked_backoffs(model, order))
    elif order == 1:
        columns.append(np.full(index.sizes[0], -0.0, np.float32))
    values: Array = np.nan_to_num(np.column_stack(columns), neginf=ZERO_SCORE)
    if order < model.order:
        is_suffix = np.zeros(len(values), np.bool_)
        is_suffix[index.suffixes[index.level(order + 1)] - nodes.start] = True
        values[is_suffix, 0] *= -1
    return values


def _table(keys: Keys, values: Array, count: int) -> Bytes:
    """Return a hash table with room for `count` keys, each followed by its row of values."""
    table = np.zeros(
        files.slots_for(count, _RATIO), [("key", "<u8"), ("values", values.dtype, values.shape[1:])]
    )
    slots = np.empty(len(keys), np.int64)
    probe(keys, np.zeros(len(table), np.uint8), slots)
    table["key"][slots], table["values"][slots] = keys, values
    return table.view(np.uint8)
