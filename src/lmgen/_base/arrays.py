"""Array types, and the few array idioms that numpy lacks."""

from __future__ import annotations

from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Bools: TypeAlias = NDArray[np.bool_]
Bytes: TypeAlias = NDArray[np.uint8]
Ints: TypeAlias = NDArray[np.int32]
Longs: TypeAlias = NDArray[np.int64]
Keys: TypeAlias = NDArray[np.uint64]
Singles: TypeAlias = NDArray[np.float32]
Doubles: TypeAlias = NDArray[np.float64]


def frozen(array: Array, dtype: type[np.generic]) -> Array:
    """Return a read-only, contiguous view of `array`.

    Every stored array goes through here. That makes values safe to share, and gives kernels one signature
    whether an array was computed, unpickled or mapped from a file.
    """
    view = np.ascontiguousarray(array, dtype=dtype).view(np.ndarray)
    view.flags.writeable = False
    return view


def offsets_of(lengths: Array) -> Longs:
    """Return where each of consecutive segments starts, and then where the last one ends."""
    offsets = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=offsets[1:])
    return offsets


def kept_before(keep: Bools, places: Array) -> Longs:
    """Return how many elements a mask keeps before each place: where offsets go when the rest are dropped."""
    ranks = np.zeros(len(keep) + 1, np.int32 if len(keep) < 1 << 31 else np.int64)
    ranks[1:] = keep
    return np.cumsum(ranks, out=ranks)[places].astype(np.int64)


def ranges(starts: Array, lengths: Array) -> Longs:
    """Return the concatenation of `arange(start, start + length)` for each pair."""
    offsets = offsets_of(lengths)
    return np.repeat(starts - offsets[:-1], lengths) + np.arange(offsets[-1])


def run_starts(values: Array) -> Bools:
    """Mark the first element of each run of equal values."""
    first = np.ones(len(values), np.bool_)
    np.not_equal(values[1:], values[:-1], out=first[1:])
    return first


def distinct(values: Array, kind: Literal["stable"] | None = None) -> Array:
    """Return the different values, in order. It is several times as fast as `np.unique`."""
    ordered = np.sort(values, kind=kind)
    return ordered[run_starts(ordered)]


def safe_ratio(numerator: Array, denominator: Array, otherwise: float = 0.0) -> Doubles:
    """Divide, giving `otherwise` where the denominator is not positive."""
    result = np.full(np.shape(denominator), otherwise, np.float64)
    np.divide(numerator, denominator, out=result, where=denominator > 0)
    return result


def log10(probabilities: Array) -> Array:
    """Return the scores of `probabilities`; zero gives -inf without a warning."""
    with np.errstate(divide="ignore"):
        scores: Array = np.log10(probabilities)
    return scores


def single_scores(probabilities: Array) -> Singles:
    """Return them as a model stores them. The natural logarithm is quicker than `log10`."""
    with np.errstate(divide="ignore"):
        scores: Singles = (np.log(probabilities) * np.log10(np.e)).astype(np.float32)
    return scores


def stable_order(keys: Array) -> Longs:
    """Return the stable permutation that sorts non-negative integer `keys`.

    numpy sorts values several times faster than it sorts indices, so each key carries its position in its
    low bits. Keys too wide for that are sorted in two passes, low digits first. Keys that rise in long
    runs, apart from small shuffles, are merged instead; a sample tells.
    """
    sample = keys[::256]
    if 32 * np.count_nonzero(sample[1:] < sample[:-1]) <= len(sample):
        return np.argsort(keys, kind="stable")
    spare = 63 - len(keys).bit_length()
    if len(keys) and int(keys.max()).bit_length() > spare:
        low = stable_order(keys & ((1 << spare) - 1))
        return low[stable_order(keys[low] >> spare)]
    packed = keys.astype(np.int64)
    packed <<= 63 - spare
    packed |= np.arange(len(keys))
    packed.sort()
    packed &= (1 << (63 - spare)) - 1
    return packed
