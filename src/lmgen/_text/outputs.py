"""The files that one call writes: they replace the old ones all together or not at all."""

from __future__ import annotations

import errno
import os
import secrets
import stat
from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, TypeVar

from lmgen.errors import ArgumentError

Item = TypeVar("Item")

_STRETCH = 1 << 23  # bytes


def identity_of(file: Any) -> Hashable:
    """Return what all names of a file have in common, or None for a device, which has nothing to lose."""
    is_named = isinstance(file, str | os.PathLike)
    try:
        status = Path(file).stat() if is_named else os.fstat(file.fileno())
    except (OSError, ValueError, AttributeError):
        status = None
    if status is not None and not stat.S_ISREG(status.st_mode):
        return None
    if status is not None and status.st_nlink == 1:  # replacing one hard link leaves the others whole
        return status.st_dev, status.st_ino
    return os.path.realpath(file) if is_named and "\0" not in str(file) else None


class Outputs:
    """The new files of a call, each waiting under a hidden name beside the one that it will replace."""

    def __init__(self) -> None:
        self.updated: set[Hashable] = set()  # inputs that a new version of themselves may replace
        self._inputs: set[Hashable] = set()
        self._outputs: set[Hashable] = set()
        self._waiting: dict[Path, Path] = {}

    def note(self, file: Any, name: str, *, is_input: bool) -> None:
        """Record that a file is read or will be written, and raise if it is both."""
        (self._inputs if is_input else self._outputs).add(key := identity_of(file))
        if key is not None and key in self._inputs and key in self._outputs and key not in self.updated:
            raise ArgumentError(f"{name} is an input, and would be lost; name another file for the output")

    @contextmanager
    def new_file(self, path: Path) -> Iterator[IO[bytes]]:
        """Open the file that will replace `path`. It is on the disk when the block ends."""
        if path in self._waiting:
            raise named_twice(str(path))
        partial = self._waiting[path] = _hidden(path, "part")
        with partial.open("xb") as stream:
            if path.exists():
                partial.chmod(stat.S_IMODE(path.stat().st_mode))
            yield stream
            stream.flush()
            sync(stream.fileno())

    def commit(self) -> None:
        """Put the new files in place. If one cannot be, put the old ones back."""
        olds: dict[Path, Path | None] = {}
        try:
            for path, partial in self._waiting.items():
                if len(self._waiting) > 1:
                    olds[path] = _kept(path)
                partial.replace(path)
        except BaseException:
            for path, old in olds.items():
                if old is None:
                    path.unlink(missing_ok=True)
                else:
                    old.replace(path)
                    old.unlink(missing_ok=True)  # renaming one link of a file to another leaves both
            raise
        for old in filter(None, olds.values()):
            old.unlink()
        for folder in {path.parent for path in self._waiting}:
            with suppress(OSError):  # not every system lets a folder be opened
                descriptor = os.open(folder, os.O_RDONLY)
                try:
                    os.fsync(descriptor)
                finally:
                    os.close(descriptor)

    def discard(self) -> None:
        """Remove the new files that are not in place."""
        for partial in self._waiting.values():
            with suppress(OSError):
                partial.unlink()


def named_twice(name: str) -> ArgumentError:
    """Return the error for two outputs that are one file."""
    return ArgumentError(f"{name} is named for two outputs, so one would be lost; give each its own file")


def _hidden(path: Path, kind: str) -> Path:
    return path.with_name(f".{path.name[:40]}.{secrets.token_hex(4)}.{kind}")


def _kept(path: Path) -> Path | None:
    """Give a file a second name, under which it outlives being replaced."""
    if not path.exists():
        return None
    old = _hidden(path, "old")
    try:
        old.hardlink_to(path)
    except OSError:
        path.replace(old)
    return old


def streamed(pieces: Iterable[Item], stream: IO[bytes]) -> Iterator[Item]:
    """Yield the pieces for a file, and start each stretch of it towards the disk, so that `sync` is short."""
    sent = 0
    for piece in pieces:
        yield piece
        if hasattr(os, "posix_fadvise") and (size := stream.tell() - sent) >= _STRETCH:
            with suppress(OSError):  # Linux starts to write these pages, and drops none that it has yet to
                os.posix_fadvise(stream.fileno(), sent, size, os.POSIX_FADV_DONTNEED)
            sent += size


def sync(descriptor: int) -> None:
    """Wait until a file is on the disk, where its file system can. A full disk may be reported only now."""
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS):
            raise
