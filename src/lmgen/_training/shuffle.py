"""Reading and adding at scattered places of an array that may be larger than memory.

The array is cut into *windows* that fit. One pass groups ("deals") the places by window, and each window is
then visited once, so the time is linear however many there are. With one window no grouping is needed.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np

from lmgen._base.arrays import Array, offsets_of, run_starts
from lmgen._base.mapped import swept
from lmgen._base.parallel import for_each, imap, slices
from lmgen._ngrams.occurrences import Occurrences
from lmgen._training.scratch import Scratch, loaded

_BLOCK = 1 << 18
_STRETCH = 1 << 19


class Shuffle:
    """Array indices, grouped by the window that each falls in. Those of one window keep their order."""

    def __init__(self, scratch: Scratch, places: Array, windows: Sequence[slice]) -> None:
        self.windows = windows
        self._scratch = scratch
        self._blocks = slices(len(places), _BLOCK)
        self._moves: Array | None = None  # where, within its block, each dealt place came from
        self._bounds = np.array([(block.start, block.stop) for block in self._blocks]).reshape(-1, 2)
        if len(windows) > 1 and len(places):
            moves = scratch.column(np.int32, len(places))
            starts = np.array([window.start for window in windows[1:]], places.dtype)

            def deal(block: slice) -> Array:
                owners = np.searchsorted(starts, places[block], "right")
                owners = owners.astype(np.min_scalar_type(len(starts)))  # narrow numbers sort in linear time
                moves.put(block.start, np.argsort(owners, stable=True))
                return offsets_of(np.bincount(owners, minlength=len(windows))) + np.int64(block.start)

            self._bounds = np.array(list(imap(deal, swept(self._blocks))))
            self._moves = moves.array()
        self.places = self.dealt(places)

    def parts(self, window: int) -> Iterator[slice]:
        """Yield the parts of a dealt array that belong to one window."""
        bounds = self._bounds[:, window : window + 2].tolist()
        return swept(slice(start, stop) for start, stop in bounds if start < stop)

    def taken(self, window: int, dealt: Array) -> Array:
        """Return a copy of all those parts, one after another."""
        return np.concatenate(
            [np.zeros(0, dealt.dtype), *(dealt[part].copy() for part in self.parts(window))]
        )

    def dealt(self, values: Array) -> Array:
        """Reorder one value for each place as the places were reordered."""
        return self._moved(values, lambda block, moves: block[moves])

    def restored(self, values: Array) -> Array:
        """Undo `dealt`."""

        def restore(block: Array, moves: Array) -> Array:
            result = np.empty_like(block)
            result[moves] = block
            return result

        return self._moved(values, restore)

    def answers(self, dtype: Any, open_window: Callable[[slice], Callable[[slice], Array]]) -> Array:
        """Return an answer for each place. `open_window` gives the function that answers a window's parts."""
        column = self._scratch.column(dtype, len(self.places))

        def visit(number: int, answer: Callable[[slice], Array]) -> None:
            for_each(lambda part: column.put(part.start, answer(part)), self.parts(number))

        for number, window in enumerate(self.windows):
            visit(number, open_window(window))
        return self.restored(column.array())

    def _moved(self, values: Array, move: Callable[[Array, Array], Array]) -> Array:
        if (moves := self._moves) is None:
            return values
        blocks = imap(lambda block: move(values[block], moves[block]), swept(self._blocks))
        return self._scratch.joined(blocks, values)


def gathered(scratch: Scratch, values: Array, first: int, places: Array) -> Callable[[slice], Array]:
    """Return the function that gives `values[places[part] - first]` for any part."""
    windows = slices(slice(first, first + len(values)), scratch.window(values.itemsize))
    if len(windows) < 2:
        table = loaded(values) if scratch.spills else values
        return lambda part: table.take(np.subtract(places[part], first, dtype=np.intp), axis=0)
    shuffle = Shuffle(scratch, places, windows)

    def open_window(window: slice) -> Callable[[slice], Array]:
        own = values[window.start - first : window.stop - first]
        return gathered(scratch, own, window.start, shuffle.places)

    return shuffle.answers(values.dtype, open_window).__getitem__


def stored(scratch: Scratch, values: Array, first: int, places: Array) -> Callable[[slice], Array]:
    """Do as `gathered` does, but leave no table in memory, so that several can be in use at once."""
    look_up = gathered(scratch, values, first, places)
    if not scratch.spills:
        return look_up
    return scratch.joined(map(look_up, scratch.pieces(len(places))), values).__getitem__


Pieces: TypeAlias = Callable[[], Iterator[tuple[Array, Occurrences]]]
"""Yields, as often as it is called, some places within a window and the counts that are bound for them."""


def scattered(
    scratch: Scratch, counts: Occurrences, places: Array, nodes: slice, size: int
) -> Iterator[tuple[slice, Pieces]]:
    """Yield each window of `size` among `nodes`, counted from their start, with the counts placed in it."""
    shuffle = Shuffle(scratch, places, slices(nodes, size))
    tails = None if counts.tails is None else shuffle.dealt(counts.tails)
    dealt = Occurrences(shuffle.dealt(counts.expected), tails)

    def pieces(number: int, first: int) -> Iterator[tuple[Array, Occurrences]]:
        return ((shuffle.places[part] - first, dealt[part]) for part in shuffle.parts(number))

    for number, window in enumerate(shuffle.windows):
        within = slice(window.start - nodes.start, window.stop - nodes.start)
        yield within, partial(pieces, number, window.start)


def nearby(places: Array) -> Iterator[Array]:
    """Yield the positions in `places` of those that lie close together, for a few reads of a mapped array."""
    stretches = places // _STRETCH
    order = np.argsort(stretches.astype(np.int16), stable=True)
    bounds = [*np.flatnonzero(run_starts(stretches[order])).tolist(), len(order)]
    return swept(order[start:stop] for start, stop in pairwise(bounds))


def picked(values: Array, places: Array) -> Array:
    """Return `values[places]`, for few enough places to hold in memory."""
    result = np.empty((len(places), *values.shape[1:]), values.dtype)
    for group in nearby(places):
        result[group] = values[places[group]]
    return result
