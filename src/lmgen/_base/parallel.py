"""Threads over chunks. Kernels and numpy release the GIL, so threads use every core."""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from itertools import chain, islice
from typing import TypeVar

from lmgen.errors import ArgumentError

Item = TypeVar("Item")
Result = TypeVar("Result")

_MOST_THREADS = 16
_LEAST_ROWS = 1 << 16

_is_alone: ContextVar[bool] = ContextVar("is_alone", default=False)


@contextmanager
def one_thread() -> Iterator[None]:
    """Start no threads within the block, as in a task of a pool that already has one for each core."""
    token = _is_alone.set(True)
    try:
        yield
    finally:
        _is_alone.reset(token)


def thread_count() -> int:
    """Return `LMGEN_THREADS` if it is set, or else the number of cores that this process may use."""
    setting = "1" if _is_alone.get() else os.environ.get("LMGEN_THREADS")
    if not setting:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        return min(cores or 1, _MOST_THREADS)
    if not setting.isdecimal() or int(setting) < 1:
        raise ArgumentError(f"LMGEN_THREADS must be a whole number from 1 up, not {setting!r}")
    return int(setting)


def imap(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Yield `function(item)` in order, working a few items ahead on a pool of threads.

    The pool lives only as long as the iteration, so it survives `fork`, and Ctrl-C lands between items.
    """
    items = iter(items)
    head = list(islice(items, 2))
    yield from (map if len(head) < 2 else pipelined)(function, chain(head, items))


def pipelined(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Do as `imap` does, for items that are slow to come: the first starts without waiting for a second."""
    if (threads := thread_count()) == 1:
        yield from map(function, items)
        return
    pool = ThreadPoolExecutor(threads)
    pending: deque[Future[Result]] = deque()
    try:
        for item in items:
            pending.append(pool.submit(copy_context().run, function, item))
            if len(pending) > 2 * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def by_column(function: Callable[[Item], Result], columns: Iterable[Item], rows: int) -> list[Result]:
    """Apply a function to each of a few long columns, on threads if they have enough rows to repay a pool."""
    return list((imap if rows >= _LEAST_ROWS else map)(function, columns))


def for_each(function: Callable[[Item], object], items: Iterable[Item]) -> None:
    """Call `function` on every item, for its effect on disjoint parts of an array."""
    deque(imap(function, items), maxlen=0)


def batches(sized: Iterable[tuple[Item, int]], limit: int) -> Iterator[list[Item]]:
    """Gather items until their sizes reach `limit`. There is always a batch, if only an empty one."""
    batch: list[Item] = []
    total = 0
    for item, size in sized:
        if total >= limit:
            yield batch
            batch, total = [], 0
        batch.append(item)
        total += size
    yield batch


def slices(whole: slice | int, size: int) -> list[slice]:
    """Cut a run, or that from 0 up to a number, into pieces of at most `size`."""
    start, stop = (whole.start, whole.stop) if isinstance(whole, slice) else (0, whole)
    return [slice(first, min(first + size, stop)) for first in range(start, stop, size)]
