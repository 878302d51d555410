"""Bytes from a path, a pipe or an open file, and bytes to one, compressed or not."""

from __future__ import annotations

import errno
import importlib
import io
import os
import re
import secrets
import stat
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, TypeAlias, TypeGuard

from lmgen._base.arrays import Array
from lmgen._base.mapped import swept
from lmgen._base.parallel import imap
from lmgen.errors import ArgumentError, ArgumentTypeError, FileError, FormatError, MissingFileError, option

File: TypeAlias = str | os.PathLike[str] | IO[Any]
"""A path, or a file that is already open."""

Piece: TypeAlias = bytes | memoryview | Array

_HEAD = 4096
_MEMBER = 1 << 22
_MAGIC = {"gzip": rb"\x1f\x8b", "bz2": rb"BZh[1-9](1AY&SY|\x17rE8P\x90)", "lzma": rb"\xfd7zXZ\x00"}
_UNREAD = {"zip": b"PK\x03\x04", "Zstandard": b"\x28\xb5\x2f\xfd", "7-Zip": b"7z\xbc\xaf\x27\x1c"}
_SUFFIXES = {".gz": "gzip", ".bz2": "bz2", ".xz": "lzma"}


def view_of(piece: Piece) -> memoryview:
    """Return a piece, which is bytes or an array of them, without copying it."""
    return memoryview(piece) if isinstance(piece, bytes | memoryview) else piece.data


def is_path(file: object) -> bool:
    """Say whether an argument names a file."""
    return isinstance(file, str | os.PathLike)


def is_file(value: object) -> TypeGuard[File]:
    """Say whether an argument is a path or an open file."""
    return is_path(value) or hasattr(value, "read")


def name_of(file: File) -> str:
    """Return what messages call a file."""
    name = file if is_path(file) else getattr(file, "name", None)
    return os.fspath(name) if isinstance(name, str | os.PathLike) else "<stream>"


def suffix_of(file: File) -> str:
    """Return a file's extension in lower case, looking past that of its compression."""
    path = Path(name_of(file).lower())
    return Path(path.stem).suffix if path.suffix in _SUFFIXES else path.suffix


def file_error(action: str, name: str, error: OSError, remedy: str = "") -> FileError:
    """Return the error that says why a file could not be used."""
    kind = MissingFileError if error.errno == errno.ENOENT else FileError
    reason = "it is a folder; name a file" if error.errno == errno.EISDIR else error.strerror or str(error)
    result = kind(f"cannot {action} {name}: {reason}" + (remedy and f"; {remedy}"))
    result.errno = error.errno
    return result


@dataclass
class Source:
    """An open input, decompressed. `head` is its first few thousand bytes, which `read` still returns."""

    name: str
    stream: Any
    is_decoded: bool = False  # it was opened as text, and is handed on as UTF-8
    plain_file: IO[bytes] | None = None  # the regular file beneath, if these are its bytes as they are

    def __post_init__(self) -> None:
        self._pending = b""
        while len(self._pending) < _HEAD and (more := self._read(_HEAD)):
            self._pending += more
        self.head = self._pending

    def read(self, size: int = -1) -> bytes:
        """Return about `size` bytes, or all that are left; none at the end."""
        if size < 0:
            return b"".join(iter(lambda: self.read(_MEMBER), b""))
        data, self._pending = self._pending[:size], self._pending[size:]
        return data + self._read(size - len(data)) if len(data) < size else data

    def size(self) -> int | None:
        """Return the number of bytes in all, if that is known."""
        return None if self.plain_file is None else os.fstat(self.plain_file.fileno()).st_size

    def _read(self, size: int) -> bytes:
        try:
            data = self.stream.read(size)
            self.is_decoded |= isinstance(data, str)
            return data.encode() if isinstance(data, str) else bytes(data or b"")
        except UnicodeError as error:
            raise FormatError(f"{self.name}: {error}; open it with the right {option('encoding')}") from None
        except (FileError, FormatError):
            raise
        except Exception as error:
            if isinstance(error, OSError) and error.errno is not None:
                raise file_error("read", self.name, error) from None
            if isinstance(error, EOFError | OSError | zlib.error) or type(error).__name__ == "LZMAError":
                raise FormatError(f"{self.name}: the file is truncated or damaged ({error})") from None
            raise


@contextmanager
def reading(file: File) -> Iterator[Source]:
    """Open an input. gzip, bzip2 and xz are known by content. A file that came open is left open."""
    name = name_of(file)
    with ExitStack() as stack:
        if isinstance(file, str | os.PathLike):
            try:
                stream = stack.enter_context(Path(file).open("rb"))
            except OSError as error:
                raise file_error("read", name, error) from None
            except ValueError as error:
                raise FileError(f"cannot read {name!r}: {error}") from None
            is_regular = stat.S_ISREG(os.fstat(stream.fileno()).st_mode)
            source = Source(name, stream, plain_file=stream if is_regular else None)
        else:
            _check_open(file, "read")
            source = Source(name, file)
        for module, magic in _MAGIC.items():
            if re.match(magic, source.head):
                source = Source(name, stack.enter_context(importlib.import_module(module).open(source)))
        for kind, magic in _UNREAD.items():
            if source.head.startswith(magic):
                raise FormatError(f"{name} is a {kind} file; unpack it, or save it as plain text")
        yield source


def write(file: File, pieces: Iterable[Piece]) -> None:
    """Write a file whole or not at all, compressed if its name ends in .gz, .bz2 or .xz.

    The bytes go to a new file beside it, which takes its place once it is complete. An open file, a pipe or a
    device is written to directly.
    """
    if "\0" in (name := name_of(file)):
        raise FileError(f"cannot write {name!r}: a path cannot hold a NUL character")
    try:
        if not isinstance(file, str | os.PathLike):
            _write_open(file, pieces)
            return
        if module := _SUFFIXES.get(Path(file).suffix.lower()):
            pieces = imap(lambda member: _compress(module, member), _members(pieces))
        if Path(file).exists() and not Path(file).is_file():
            with Path(file).open("wb") as stream:
                _write_open(stream, pieces)
        else:
            _replace(Path(file).resolve(), pieces)
    except (FileError, BrokenPipeError):
        raise
    except OSError as error:
        raise file_error("write", name, error) from None


def _check_open(stream: IO[Any], action: str) -> None:
    """Raise unless a stream is a file that is open for an action, which is "read" or "write"."""
    if not hasattr(stream, action) or hasattr(stream, "arc_type"):  # an automaton has both methods too
        raise ArgumentTypeError(f"expected a path or an open file, not a {type(stream).__name__}")
    is_able = getattr(stream, "readable" if action == "read" else "writable", lambda: True)
    if getattr(stream, "closed", False) or not is_able():
        raise FileError(f"cannot {action} {name_of(stream)}: it is closed, or was opened in another mode")


def _write_open(stream: IO[Any], pieces: Iterable[Piece]) -> None:
    _check_open(stream, "write")
    for piece in swept(pieces):
        try:
            stream.write(bytes(piece).decode() if isinstance(stream, io.TextIOBase) else piece)
        except UnicodeDecodeError:
            raise ArgumentTypeError(f"{name_of(stream)} must be opened in binary mode") from None
        except UnicodeEncodeError as error:
            raise ArgumentError(
                f"{name_of(stream)} is open as {error.encoding}, which lacks {error.object[error.start]!a}; "
                f"open it in binary mode or with {option('encoding', 'utf-8')}"
            ) from None
    stream.flush()


def _replace(path: Path, pieces: Iterable[Piece]) -> None:
    partial = path.with_name(f".{path.name[:40]}.{secrets.token_hex(4)}.part")
    try:
        with partial.open("xb") as stream:
            if replaces := path.exists():
                partial.chmod(stat.S_IMODE(path.stat().st_mode))
            _write_open(stream, pieces)
            if replaces:  # or a power cut, or a disk that reports late that it is full, could lose both
                _sync(stream)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _sync(stream: IO[bytes]) -> None:
    """Wait until a file is on the disk, where its file system can."""
    try:
        os.fsync(stream.fileno())
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS):
            raise


def _members(pieces: Iterable[Piece]) -> Iterator[bytes]:
    """Cut a stream into equal parts to compress at once. All three formats allow such parts in a row."""
    pending = b""
    for piece in swept(pieces):
        view = view_of(piece)
        while len(pending) + len(view) > _MEMBER:
            room = _MEMBER - len(pending)
            yield pending + view[:room]
            pending, view = b"", view[room:]
        pending += view
    yield pending


def _compress(module: str, data: bytes) -> bytes:
    options = {"gzip": {"compresslevel": 4, "mtime": 0}, "lzma": {"preset": 2}}.get(module, {})
    return bytes(importlib.import_module(module).compress(data, **options))
