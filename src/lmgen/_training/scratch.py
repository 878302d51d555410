"""Where a job keeps its large arrays: in memory, or in temporary files.

The files have no names, so the system removes them when they are last used, however the process ends. They
are written by system calls and only read through maps, since a full disk kills a process that writes to one.
"""

from __future__ import annotations

import errno
import math
import os
import sys
import tempfile
import threading
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import wraps
from typing import Any, ParamSpec, TypeAlias, TypeVar

import numpy as np

from lmgen._base.arrays import Array
from lmgen._base.mapped import mapped, pieces, swept, zeros
from lmgen._base.memory import Size, bytes_of, free_bytes
from lmgen._base.parallel import for_each, slices
from lmgen._ngrams.occurrences import DEPTH, Occurrences
from lmgen._text.streams import file_error, is_path
from lmgen.errors import ArgumentTypeError, LmgenError, option

Folder: TypeAlias = str | os.PathLike[str]
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_INTERPRETER = 200 * 10**6  # Python, its libraries and the buffers of the threads
_SHARE_OF_FREE = 0.8
_PIECE = 1 << 17  # elements
_LEAST_PIECE = 1 << 6
_WRITE = 1 << 18  # bytes; Linux maps a file in lumps as large as the writes that made it


@dataclass(frozen=True)
class Scratch:
    """The memory and the temporary folder that a job may use.

    Attributes:
        working: The bytes that its arrays may take at once.
        folder: Where temporary files go; by default, the system's folder for them.
        spills: Whether arrays as large as the counts go to files.
    """

    working: int = 1 << 62
    folder: str | None = None
    spills: bool = False

    @classmethod
    def of(cls, memory: Size | None, temp_dir: Folder | None) -> Scratch:
        """Return the room that a caller's options give, after checking them."""
        if temp_dir is not None and not is_path(temp_dir):
            raise ArgumentTypeError(f"temp_dir must be a path, not {temp_dir!r}")
        if memory is None:
            total = max(int(_SHARE_OF_FREE * free_bytes()), _INTERPRETER // 4)
        else:
            total = bytes_of("memory", memory)
        folder = None if temp_dir is None else os.path.abspath(temp_dir)  # noqa: PTH100
        scratch = cls(max(total - _INTERPRETER, total // 2), folder, spills=memory is not None)
        if folder is not None:
            with scratch.reporting():
                tempfile.TemporaryFile(dir=folder).close()
        return scratch

    def needing(self, size: int) -> Scratch:
        """Return the room for a job that would take `size` bytes in memory."""
        return replace(self, spills=self.spills or size > self.working)

    @property
    def piece(self) -> int:
        """How many elements a thread takes at a time in a pass over an array."""
        return min(max(self.working >> 9, _LEAST_PIECE), _PIECE)

    def pieces(self, whole: slice | int) -> Iterator[slice]:
        """Cut a run into pieces for such a pass."""
        return swept(slices(whole, self.piece))

    def window(self, bytes_each: int) -> int:
        """Return how many elements may be held at once, where they are needed in no order."""
        return max(self.working // bytes_each, _LEAST_PIECE) if self.spills else 1 << 62

    def column(self, dtype: Any, size: int = 0, row: tuple[int, ...] = ()) -> Column:
        """Return `size` zeros, or as many rows of them of the shape `row`."""
        return _FileColumn(self, dtype, size, row) if self.spills else Column(dtype, size, row)

    def joined(self, pieces: Iterable[Array], like: Array) -> Array:
        """Return the concatenation of pieces that have the type and the rows of `like`."""
        column = self.column(like.dtype, 0, like.shape[1:])
        for piece in pieces:
            column.append(piece)
        return column.array()

    def joined_counts(self, pieces: Iterable[Occurrences]) -> Occurrences:
        """Return the concatenation of counts, which all have tails or all have none."""
        expected, tails = self.column(np.float64), self.column(np.float64, 0, (DEPTH,))
        for piece in pieces:
            expected.append(piece.expected)
            if piece.tails is not None:
                tails.append(piece.tails)
            del piece  # or it would be held while the next is made
        return Occurrences(expected.array(), tails.array() if tails.size else None)

    @contextmanager
    def reporting(self) -> Iterator[None]:
        """Turn the failure of a temporary file into an error that names the folder."""
        try:
            yield
        except OSError as error:
            folder = self.folder or tempfile.gettempdir()
            remedy = f"name a folder that has room for them with {option('temp_dir')}"
            raise file_error("keep temporary files in", folder, error, remedy) from None


IN_MEMORY = Scratch()


def freeing_files(job: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Drop a job's frames from the traceback of Ctrl-C or of lmgen's own errors.

    They hold its temporary files open, and a notebook keeps the last traceback.
    """

    @wraps(job)
    def run(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        handled = sys.exception()
        try:
            return job(*arguments, **options)
        except (KeyboardInterrupt, LmgenError) as error:
            cause: BaseException | None = error
            while cause is not None and cause is not handled:
                cause.__traceback__ = None
                cause = cause.__context__
            raise

    return run


def computed(values: Callable[[slice], Array], size: int, scratch: Scratch, dtype: Any = np.float64) -> Array:
    """Return the array of which a function gives any piece.

    Its file is written in full, so a disk that fills up later cannot fail a change in place.
    """
    column = scratch.column(dtype, size)
    for_each(lambda part: column.put(part.start, values(part)), pieces(size))
    return column.array()


def loaded(array: Array) -> Array:
    """Return a copy of an array in memory, without a mapped original ever being resident beside it."""
    copy = zeros(array.shape, array.dtype)
    for part in swept(slices(len(array), 4 * _PIECE)):
        copy[part] = array[part]
    return copy


class Column:
    """An array that is written piece by piece. Threads may write separate pieces within its size."""

    def __init__(self, dtype: Any, size: int, row: tuple[int, ...]) -> None:
        self.size = size
        self._values = zeros((size, *row), dtype)

    def put(self, start: int, values: Array) -> None:
        """Write values from `start` on."""
        self._values[start : start + len(values)] = values

    def append(self, values: Array) -> None:
        """Write values at the end. The column may keep the array, so the caller must not change it."""
        if not self.size:
            self._values = np.ascontiguousarray(values, self._values.dtype)
        elif len(values):
            if self.size + len(values) > len(self._values):
                grown = np.empty((2 * (self.size + len(values)), *self._values.shape[1:]), self._values.dtype)
                grown[: self.size] = self.array()
                self._values = grown
            self.put(self.size, values)
        self.size += len(values)

    def take(self, parts: Sequence[slice]) -> Array:
        """Return a copy of some parts, one after another."""
        return np.concatenate([self._values[:0], *(self._values[part] for part in parts)])

    def array(self) -> Array:
        """Return the whole as an array, which shows later writes within its size."""
        return self._values[: self.size]


class _FileColumn(Column):
    """A column in a temporary file."""

    def __init__(self, scratch: Scratch, dtype: Any, size: int, row: tuple[int, ...]) -> None:
        super().__init__(dtype, 0, row)
        self.size = size
        self._reporting = scratch.reporting
        self._stride = self._values.itemsize * math.prod(row)
        self._lock = threading.Lock()
        with self._reporting():
            self._file = tempfile.TemporaryFile(buffering=0, dir=scratch.folder, prefix="lmgen")  # noqa: SIM115
            weakref.finalize(self, self._file.close)
            self._file.truncate(size * self._stride)

    def put(self, start: int, values: Array) -> None:
        data = _bytes_of(np.ascontiguousarray(values, self._values.dtype))
        with self._lock, self._reporting():
            self._file.seek(start * self._stride)
            while data:
                data = data[self._file.write(data[:_WRITE]) :]

    def append(self, values: Array) -> None:
        self.put(self.size, values)
        self.size += len(values)

    def take(self, parts: Sequence[slice]) -> Array:
        size = sum(part.stop - part.start for part in parts)
        result = np.empty((size, *self._values.shape[1:]), self._values.dtype)
        rest = _bytes_of(result)
        with self._lock, self._reporting():
            for part in parts:
                self._file.seek(part.start * self._stride)
                wanted = (part.stop - part.start) * self._stride
                while wanted:
                    if not (count := self._file.readinto(rest[:wanted])):
                        raise OSError(errno.EIO, "a file has been cut short")
                    rest, wanted = rest[count:], wanted - count
        return result

    def array(self) -> Array:
        if not self.size:
            return self._values
        with self._reporting():
            mapping = mapped(self._file.fileno(), writable=True)
        return np.ndarray((self.size, *self._values.shape[1:]), self._values.dtype, mapping)


def _bytes_of(array: Array) -> memoryview:
    return array.reshape(-1).view(np.uint8).data
