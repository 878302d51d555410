"""Where the tasks of a partitioned job run: in this process, or through `distributed` on a cluster.

A task is a pure function. Its result stays with the workers, and a *handle* stands for it. Each argument in
a task's *row* is a handle, a list of handles, or a small plain value such as a number or a slice.
"""

from __future__ import annotations

import math
import pickle
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import chain
from typing import Any, TypeAlias, TypeVar

import numpy as np

from lmgen._base.arrays import Bytes, frozen
from lmgen._base.mapped import swept
from lmgen._base.parallel import imap, slices
from lmgen._training.scratch import Scratch

Handle: TypeAlias = Any
Rows: TypeAlias = Iterable[Sequence[Any]]
Value = TypeVar("Value")

Inbox: TypeAlias = list[list[Any]]
"""The messages that a task is sent by `exchange`, in bundles. `opened` lists them."""

_MOST_BRANCHES = 32
_LEAST_MAPPED = 1 << 18  # bytes; smaller arrays are read
_ALIGNMENT = 64


class Workers(ABC):
    """Something that runs tasks.

    Attributes:
        room: The bytes that one task may take.
        least_tasks: How many tasks keep all of the workers busy.
    """

    room: int
    least_tasks = 1

    @abstractmethod
    def share(self, value: object) -> Handle:
        """Return a handle for a value that many tasks need."""

    @abstractmethod
    def map(self, function: Callable[..., Any], rows: Rows) -> list[Handle]:
        """Run a function on each row of arguments."""

    @abstractmethod
    def spread(self, function: Callable[..., Sequence[Any]], rows: Rows, count: int) -> list[list[Handle]]:
        """Do so with a function that has `count` results. Return the handles of the first, and so on."""

    @abstractmethod
    def results(self, function: Callable[..., Value], rows: Rows) -> Iterator[Value]:
        """Yield what a function gives for each row, working only a few rows ahead."""

    def exchange(
        self, function: Callable[..., tuple[Any, list[Any]]], rows: Rows, count: int
    ) -> tuple[list[Handle], list[list[Handle]]]:
        """Run tasks that each give a result, and a message for each of `count` receivers.

        Return the results, and each receiver's `Inbox`. Messages for many receivers travel in bundles
        through further tasks, so that the number of tasks does not go as the square of theirs.
        """
        branches = count if count <= _MOST_BRANCHES else min(math.isqrt(count) + 1, _MOST_BRANCHES)
        groups = slices(count, -(-count // branches))
        kept, *sent = self.spread(partial(_posted, function, groups), rows, len(groups) + 1)
        if len(groups) == count:
            return kept, sent
        inboxes = []
        for group in groups:
            bundles = sent.pop(0)
            batches = [[bundles[part]] for part in slices(len(bundles), len(groups))]
            inboxes += self.exchange(_regrouped, batches, group.stop - group.start)[1]
        return kept, inboxes


class _Bundle(list[Any]):
    """Messages for one receiver, in the order of their senders."""


def _posted(function: Callable[..., tuple[Any, list[Any]]], groups: list[slice], *row: Any) -> list[Any]:
    kept, messages = function(*row)
    return [kept, *(messages[group] for group in groups)]


def _regrouped(sent: list[list[Any]]) -> tuple[None, list[_Bundle]]:
    return None, [_Bundle(opened([list(messages)])) for messages in zip(*sent, strict=True)]


def opened(inbox: Inbox) -> list[Any]:
    """Return one message from each sender, in their order."""
    return [it for item in chain(*inbox) for it in (item if isinstance(item, _Bundle) else [item])]


class Local(Workers):
    """This process. It runs one task at a time, and keeps the results in temporary files."""

    def __init__(self, scratch: Scratch) -> None:
        self.room = scratch.working
        self._scratch = replace(scratch, spills=True)

    def share(self, value: object) -> Handle:
        return value

    def map(self, function: Callable[..., Any], rows: Rows) -> list[Handle]:
        return self.spread(lambda *row: [function(*row)], rows, 1)[0]

    def spread(self, function: Callable[..., Sequence[Any]], rows: Rows, count: int) -> list[list[Handle]]:
        # A file goes when its last handle does. The first results tend to be kept longer than the others.
        stores = [_Store(self._scratch), *[_Store(self._scratch)] * (count - 1)]
        handles: list[list[Handle]] = [[] for _ in stores]
        for row in swept(rows):
            for own, store, value in zip(handles, stores, _called(function, row), strict=True):
                own.append(store.add(value))
            del value  # or it would be held through the next task
        return handles

    def results(self, function: Callable[..., Value], rows: Rows) -> Iterator[Value]:
        return imap(partial(_called, function), swept(rows))


class _Store:
    """A temporary file of pickles. Large arrays are mapped back, so a task reads only those that it uses."""

    def __init__(self, scratch: Scratch) -> None:
        self.column = scratch.column(np.uint8)

    @cached_property
    def mapped(self) -> Bytes:
        """The whole file, once all is written."""
        return frozen(self.column.array(), np.uint8)

    def add(self, value: object) -> _Stored:
        arrays: list[slice] = []

        def is_small(buffer: pickle.PickleBuffer) -> bool:
            if buffer.raw().nbytes >= _LEAST_MAPPED:
                arrays.append(self._append(buffer.raw()))
            return buffer.raw().nbytes < _LEAST_MAPPED

        return _Stored(self, self._append(pickle.dumps(value, 5, buffer_callback=is_small)), tuple(arrays))

    def _append(self, data: bytes | memoryview) -> slice:
        start = self.column.size = self.column.size + -self.column.size % _ALIGNMENT
        self.column.append(np.frombuffer(data, np.uint8))
        return slice(start, self.column.size)


@dataclass(frozen=True, slots=True)
class _Stored:
    store: _Store
    body: slice
    arrays: tuple[slice, ...]

    def load(self) -> Any:
        buffers = [self.store.mapped[part].data for part in self.arrays]
        return pickle.loads(self.store.column.take([self.body]).data, buffers=buffers)


def _called(function: Callable[..., Value], row: Sequence[Any]) -> Value:
    def loaded(item: Any) -> Any:
        if isinstance(item, list):
            return list(map(loaded, item))
        return item.load() if isinstance(item, _Stored) else item

    return function(*map(loaded, row))
