"""Files mapped into memory, and passes over them that leave nothing resident.

A page of a mapped file counts as the process's memory from its first use until it is given back. So a pass
over arrays that may be mapped takes its parts through `swept`.
"""

from __future__ import annotations

import math
import mmap
import threading
import weakref
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np

from lmgen._base.arrays import Array
from lmgen._base.parallel import slices

Item = TypeVar("Item")

_LEAST_PAGES = 1 << 21  # bytes
_PIECE = 1 << 17  # elements

_lock = threading.Lock()
_mappings: weakref.WeakSet[mmap.mmap] = weakref.WeakSet()


def mapped(descriptor: int, *, writable: bool = False) -> mmap.mmap:
    """Map the whole of an open file, which may then be closed."""
    mapping = mmap.mmap(descriptor, 0, access=mmap.ACCESS_WRITE if writable else mmap.ACCESS_READ)
    if hasattr(mmap, "MADV_DONTNEED"):
        with _lock:
            _mappings.add(mapping)
    return mapping


def zeros(shape: tuple[int, ...], dtype: Any) -> Array:
    """Return zeros whose memory goes back to the system when they are freed, as that of `malloc` may not."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size < _LEAST_PAGES or not hasattr(mmap, "MADV_HUGEPAGE"):
        return np.zeros(shape, dtype)
    try:
        pages = mmap.mmap(-1, size, mmap.MAP_PRIVATE)
    except OSError:
        raise MemoryError from None
    with suppress(OSError):
        pages.madvise(mmap.MADV_HUGEPAGE)
    return np.ndarray(shape, dtype, pages)


def release() -> None:
    """Give back the pages of all mapped files. They stay in the system's cache while it has room."""
    if _mappings:
        with _lock:
            mappings = list(_mappings)
        for mapping in mappings:
            mapping.madvise(mmap.MADV_DONTNEED)


def swept(items: Iterable[Item]) -> Iterator[Item]:
    """Yield the items, and give back the mapped pages that were used for each."""
    for item in items:
        yield item
        release()


def pieces(whole: slice | int) -> Iterator[slice]:
    """Cut a run into `swept` pieces. They are the same in any memory, so sums over them are too."""
    return swept(slices(whole, _PIECE))
