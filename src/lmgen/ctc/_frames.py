"""An acoustic model's output as callers have it, checked and turned into costs."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sized
from itertools import repeat
from os import PathLike
from typing import Any, TypeAlias

import numpy as np

from lmgen._base.arrays import Array, Singles
from lmgen._base.kernels import kernel
from lmgen.errors import ArgumentError, ArgumentTypeError

FramesLike: TypeAlias = Any
"""Frames by columns: a numpy array, a torch tensor, or a list of rows."""

_BLOCK = 1 << 18
_NOT_FINITE, _COSTS = 1, 2
_FAULTS = {
    _NOT_FINITE: "holds NaN or infinity, or gives every column probability zero",
    _COSTS: "holds negative log probabilities; negate them",
}


def _array(frames: FramesLike) -> Array:
    if hasattr(frames, "detach"):  # a torch tensor, perhaps on a GPU or in a type that numpy lacks
        frames = frames.detach().cpu().float()
    try:
        array = np.asarray(frames)
    except (ValueError, TypeError):
        array = np.asarray(None)
    if array.dtype.kind not in "fiu" or not array.ndim:
        hint = "; load the file with numpy.load" * isinstance(frames, str | PathLike)
        raise ArgumentTypeError(f"frames must be an array of numbers, not {frames!r:.60}{hint}")
    return array


def utterance(frames: FramesLike, width: int) -> Array:
    """Return one utterance as an array with this many columns."""
    array = _array(frames)
    if array.ndim == 3 and len(array) == 1:
        array = array[0]
    if array.shape[:1] == (0,) and array.shape[1:] in ((), (0,), (width,)):
        return np.zeros((0, width), np.float32)
    if array.ndim != 2:
        hint = "; for several utterances, use decode_batch" * (array.ndim == 3)
        raise ArgumentError(f"frames must be frames by columns, not of the shape {array.shape}{hint}")
    if array.shape[1] != width:
        hint = "pass the tokens of the acoustic model that made them"
        if len(array) == width:
            hint = "they look transposed, so pass frames.T"
        elif array.shape[1] == width + 1:
            hint = "if the blank is not among the tokens, pass its column as blank="
        elif 0 < abs(array.shape[1] - width) <= 4:
            hint = "list exactly one for each column, with any that its tokenizer adds, such as <s>"
        raise ArgumentError(
            f"the frames have {array.shape[1]:,} columns, but there are {width:,} tokens; {hint}"
        )
    return array


def keys_of(mapping: Mapping[Any, Any]) -> list[Any]:
    """Return the sorted keys, or those that `numpy.savez` made up in the order of its arrays."""
    numbered = [f"arr_{place}" for place in range(len(mapping))]
    return numbered if set(numbered) == set(mapping) else sorted(mapping)


def utterances(batch: Any, lengths: Iterable[int] | None, width: int) -> Iterator[tuple[str, Array]]:
    """Yield the named utterances of a list, of a padded array, or of a mapping by its sorted keys."""
    if isinstance(batch, str | bytes) or not isinstance(batch, Iterable) or getattr(batch, "ndim", 3) == 2:
        raise ArgumentTypeError(
            "a batch must be a list of utterances, or an array of them; for one, use decode"
        )
    named: Iterable[tuple[object, FramesLike]]
    named = ((key, batch[key]) for key in keys_of(batch)) if isinstance(batch, Mapping) else enumerate(batch)
    counts: Iterable[float | None] = repeat(None)
    if lengths is not None:
        named = list(named)
        given = _array(lengths if isinstance(lengths, Sized) else [*lengths])
        if given.shape != (len(named),):
            raise ArgumentError(
                f"there are {len(named):,} utterance(s) but {given.size:,} length(s); a batch is utterances "
                "by frames by columns"
            )
        counts = given.tolist()
    for (name, frames), count in zip(named, counts, strict=False):
        array = utterance(frames, width)
        if count is not None and not (0 <= count <= len(array) and count == int(count)):
            raise ArgumentError(
                f"a length must be a number of frames from 0 to {len(array):,}, not {count:g}"
            )
        yield str(name), array if count is None else array[: int(count)]


def costs_of(frames: Array, blank: int, first: int) -> Iterator[Singles]:
    """Yield the costs of some frames, a block at a time. `first` is the first one's number, for messages."""
    size = max(_BLOCK // max(frames.shape[1], 1), 1)
    for start in range(0, len(frames), size):
        block = np.array(frames[start : start + size], np.float32, order="C")
        fault, frame = _to_costs(block, blank)
        if fault:
            raise ArgumentError(f"frame {first + start + frame:,} {_FAULTS[fault]}")
        yield block


def probabilities_of(frames: FramesLike) -> Singles:
    """Return the probability of each column in each frame."""
    array = _array(frames)
    array = utterance(array, array.shape[-1])
    probabilities: Singles = np.exp(-np.concatenate([array[:0].astype(np.float32), *costs_of(array, 0, 0)]))
    return probabilities


@kernel
def _to_costs(frames: Singles, blank: int) -> tuple[int, int]:
    """Replace probabilities, their logs or logits by costs. Return a fault and its frame.

    Each frame is judged alone, so that chunks give what the whole does. One that is all 0, or all one number
    from -100 down, is padding, and is read as a blank.
    """
    for frame in range(len(frames)):
        row = frames[frame]
        low, high, total = row[0], row[0], 0.0
        for value in row:
            low, high, total = min(low, value), max(high, value), total + value
        if math.isnan(total) or math.isinf(high):
            return _NOT_FINITE, frame
        if low == high and (low == 0 or low <= -100):
            row[:] = math.inf
            row[blank] = 0
        elif low >= 0 and abs(total - 1) < 0.02:
            for column in range(len(row)):
                row[column] = -math.log(row[column]) if row[column] else math.inf
        else:
            mass = inverse = 0.0
            for value in row:
                if value > high - 16:
                    mass += math.exp(value - high)
                if low >= 0:
                    inverse += math.exp(-value)
            if abs(inverse - 1) < 1e-3 and low < 0.01:
                return _COSTS, frame
            whole = high + math.log(mass)
            for column in range(len(row)):
                row[column] = whole - row[column]
    return 0, 0
