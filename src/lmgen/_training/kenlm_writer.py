"""Writing a model as a KenLM probing file, in memory or on disk. `_ngrams/kenlm/` describes the format."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from itertools import cycle
from typing import NamedTuple

import numpy as np

from lmgen._base.arrays import Array, Bools, Keys
from lmgen._base.mapped import pieces
from lmgen._base.parallel import slices
from lmgen._ngrams.column_kernels import PROBING
from lmgen._ngrams.compact import marked_backoffs
from lmgen._ngrams.index import NgramIndex
from lmgen._ngrams.kenlm import layout as files
from lmgen._ngrams.kenlm.model import KenlmModel
from lmgen._ngrams.layout import hashes_of
from lmgen._ngrams.model import ZERO_SCORE, BackoffModel
from lmgen._ngrams.ngram_model import NgramModel
from lmgen._ngrams.packing_kernels import probe
from lmgen._ngrams.query_kernels import BY_SUFFIX, BY_WORD
from lmgen._text.streams import Piece
from lmgen._training.scratch import IN_MEMORY, Scratch, computed
from lmgen._training.shuffle import Shuffle, gathered, picked
from lmgen.errors import ArgumentError, warn

_RATIO = 1.5  # slots for each key, as build_binary has by default
_USUAL_ORDER = 6
_BYTES_EACH = 100  # for each n-gram of the largest order, in memory
_SLOT_BYTES = 160  # for each slot of a window that is filled
_FEWEST_WINDOWS = 16  # even in memory, since filling one takes several times its own size
_LEAST_WINDOW = 1 << 16


def kenlm_pieces(given: NgramModel, scratch: Scratch = IN_MEMORY) -> Iterator[Piece]:
    """Yield the probing file of a model. One that came from such a file gives that file again."""
    if isinstance(given, KenlmModel) and given.layout.storage == PROBING:
        yield from _in_pieces(given.data)
        return
    model = given.to_backoff()
    index, words = model.index, model.vocabulary.lines.partition(b"\n")[2]
    if words.find(b"\n<unk>\n") >= 0:
        raise ArgumentError(
            f"KenLM's unknown word is <unk>, which this model has beside {model.vocabulary.unk}"
        )
    if model.order > _USUAL_ORDER:
        warn(f"KenLM opens a model of order {model.order} only if it was compiled with that KENLM_MAX_ORDER")
    if improper := sum(np.count_nonzero(model.scores[part] > 0) for part in pieces(len(index))):
        warn(f"wrote {improper:,} log probabilities above zero as zero, since KenLM keeps no sign")
    scratch = scratch.needing(_BYTES_EACH * max(index.sizes))
    counts = index.sizes + (0,) * (model.order == 1)  # KenLM needs a table of bigrams
    header = (
        files.PREAMBLE
        + files.SETTINGS.pack(len(counts), _RATIO, 0, True, 0)
        + np.array(counts, "<u8").tobytes()
    )
    yield header + bytes(-len(header) % 8) + np.array([0, counts[0]], "<u4").tobytes()
    ids = np.arange(1, counts[0], dtype="<u4")
    yield from _table(hashes_of(words).view(np.uint64), ids, counts[0], scratch)
    yield from (*_in_pieces(_values(model, 1, scratch)), bytes(8))
    for order, keys in enumerate(_keys(index, scratch), 2):
        yield from _table(keys, _values(model, order, scratch), len(keys), scratch)
    if model.order == 1:
        yield bytes(12)
    yield b"<unk>\0" + words.replace(b"\n", b"\0")


def _keys(index: NgramIndex, scratch: Scratch) -> Iterator[Keys]:
    """Yield the keys of each order from bigrams up. A key is a hash of its suffix's and of its first word."""

    def hashed(of_suffixes: Callable[[slice], Keys], firsts: Array, part: slice) -> Keys:
        words = firsts.searchsorted(np.arange(part.start, part.stop, dtype=firsts.dtype), "right")  # each + 1
        return of_suffixes(part) * BY_SUFFIX ^ words.astype(np.uint64) * BY_WORD

    keys = np.arange(index.sizes[0], dtype=np.uint64)
    firsts = np.arange(1, index.starts[2])  # where the n-grams that begin with each word start
    for order in range(2, index.order + 1):
        level, firsts = index.level(order), picked(index.children, firsts)
        of_suffixes = gathered(scratch, keys, index.starts[order - 1], index.suffixes[level])
        keys = computed(
            partial(hashed, of_suffixes, firsts - level.start), index.sizes[order - 1], scratch, "u8"
        )
        del of_suffixes
        yield keys


def _values(model: BackoffModel, order: int, scratch: Scratch) -> Array:
    """Return each n-gram's score, without its sign if a longer one ends in it, and its backoff weight."""
    index, level = model.index, model.index.level(order)
    is_suffix = _are_suffixes(index, order, scratch) if order < model.order else None
    width = 2 if order < model.order or order == 1 else 1

    def values(part: slice) -> Array:
        nodes = slice(level.start + part.start, level.start + part.stop)
        rows = np.full((part.stop - part.start, width), -0.0, "<f4")
        rows[:, 0] = -np.abs(np.minimum(model.scores[nodes], 0))
        if is_suffix is not None:
            rows[:, 1] = marked_backoffs(model, nodes)
            rows[is_suffix[part], 0] *= -1
        np.nan_to_num(rows, copy=False, neginf=ZERO_SCORE, posinf=-ZERO_SCORE)
        return rows.view(f"<u{4 * width}")[:, 0]

    return computed(values, index.sizes[order - 1], scratch, f"<u{4 * width}")


def _are_suffixes(index: NgramIndex, order: int, scratch: Scratch) -> Bools:
    """Mark the n-grams of one order in which a longer one ends."""
    windows = slices(index.level(order), scratch.window(1))
    shuffle, marks = (
        Shuffle(scratch, index.suffixes[index.level(order + 1)], windows),
        scratch.column(np.bool_),
    )
    for number, window in enumerate(windows):
        own = np.zeros(window.stop - window.start, np.bool_)
        for part in shuffle.parts(number):
            own[shuffle.places[part] - window.start] = True
        marks.append(own)
    return marks.array()


class _Keys(NamedTuple):
    """Keys in the order of their turns, with the slot at which the search for each begins."""

    homes: Array
    turns: Array
    keys: Array
    values: Array


def _table(keys: Keys, values: Array, count: int, scratch: Scratch) -> Iterator[Piece]:
    """Return the pieces of a hash table with room for `count` keys, each followed by its value.

    The keys in turn take the first free slot from their remainder on, as in build_binary. The table is filled
    a window at a time, and keys that find no room in one go on to the next. Those that pass the end come
    round to the start, so windows are filled again until one gets the same keys as it did before.
    """
    size, slot = files.slots_for(count, _RATIO), np.dtype([("key", "<u8"), ("value", values.dtype)])
    homes = computed(lambda part: keys[part] % np.uint64(size), len(keys), scratch, np.int64)
    turns = computed(lambda part: np.arange(part.start, part.stop), len(keys), scratch, np.int32)
    windows = slices(size, min(scratch.window(_SLOT_BYTES), max(size // _FEWEST_WINDOWS, _LEAST_WINDOW)))
    shuffle, table = Shuffle(scratch, homes, windows), scratch.column(slot, size)
    dealt = _Keys(shuffle.places, *map(shuffle.dealt, (turns, keys, values)))
    del homes, turns
    pushed = _Keys._make(column[:0] for column in dealt)
    arrivals: dict[int, Array] = {}
    for number, window in cycle(enumerate(windows)):
        if number in arrivals and np.array_equal(arrivals[number], pushed.turns):
            break
        arrivals[number], own = pushed.turns, _Keys._make(shuffle.taken(number, column) for column in dealt)
        places = own.turns.searchsorted(pushed.turns)
        pushed = pushed._replace(homes=np.full(len(places), window.start))
        own = _Keys._make(np.insert(column, places, more) for column, more in zip(own, pushed, strict=True))
        length, slots = window.stop - window.start, own.homes - window.start
        probe(slots, np.zeros(length + 1, np.bool_))
        filled = np.zeros(length + 1, slot)
        filled["key"][slots], filled["value"][slots] = own.keys, own.values
        table.put(window.start, filled[:length])
        pushed = _Keys._make(column[slots == length] for column in own)
    return _in_pieces(table.array())


def _in_pieces(array: Array) -> Iterator[Piece]:
    return (array[part].view(np.uint8) for part in pieces(len(array)))
