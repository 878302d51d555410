"""Bytes from a path, a pipe or an open file, and bytes to one, compressed or not."""

from __future__ import annotations

import errno
import importlib
import io
import os
import re
import stat
import sys
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, TypeAlias, TypeGuard

import numpy as np

from lmgen._base.arrays import Array, Bytes
from lmgen._base.mapped import mapped, swept
from lmgen._base.memory import free_bytes
from lmgen._base.parallel import imap
from lmgen._text.outputs import Outputs, identity_of, named_twice, streamed
from lmgen.errors import (
    ArgumentError,
    ArgumentTypeError,
    FileError,
    FormatError,
    MissingFileError,
    option,
    some_of,
    warn,
)

File: TypeAlias = str | os.PathLike[str] | IO[Any]
"""A path, or a file that is already open."""

Piece: TypeAlias = bytes | memoryview | Array

_HEAD = 4096
_MEMBER = 1 << 22
_ZSTD = "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd"
_MAGIC = {
    "gzip": rb"\x1f\x8b",
    "bz2": rb"BZh[1-9](1AY&SY|\x17rE8P\x90)",
    "lzma": rb"\xfd7zXZ\x00",
    _ZSTD: rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",  # pzstd begins with a frame to skip
    "zipfile": rb"PK(\x03\x04|\x05\x06)",
}
_UNREAD = {
    "7-Zip": rb"7z\xbc\xaf\x27\x1c",
    "RAR": rb"Rar!\x1a\x07",
    "LZ4": rb"\x04\x22\x4d\x18",
    "tar": rb"(?s).{257}ustar(\x00|  \x00)",
    "Microsoft Office": rb"\xd0\xcf\x11\xe0",
}
_SUFFIXES = {".gz": "gzip", ".bz2": "bz2", ".xz": "lzma", ".zst": _ZSTD}
_DAMAGE = ("LZMAError", "ZstdError", "BadZipFile")
_MOST_WRAPPERS = 3

_outputs: ContextVar[Outputs | None] = ContextVar("outputs", default=None)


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
    suffix: str = ""  # as `suffix_of` gives it; in a zip file, that of the file inside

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

    def whole(self, mmap: bool | None = None) -> Bytes:
        """Return all the bytes of an input that has not been read from, as a read-only array.

        They are a copy, which outlives any change to the file. A plain file is mapped instead if `mmap` is
        true, or if it is None and the copy would take over half of the free memory.
        """
        if self.plain_file is None or not (size := self.size()):
            return np.frombuffer(self.read(), np.uint8)
        if mmap is None and (mmap := size > max(_MEMBER, free_bytes() // 2)):
            warn(
                f"{self.name} is too large to read in, so it is mapped and must not be overwritten while it "
                f"is in use; pass {option('mmap', True)} to accept that"
            )
        try:
            if mmap:
                return np.frombuffer(mapped(self.plain_file.fileno()), np.uint8)
            self.plain_file.seek(0)
            data = np.fromfile(self.plain_file, np.uint8, size)
        except OSError as error:
            raise file_error("read", self.name, error) from None
        data.flags.writeable = False
        return data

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
            if isinstance(error, EOFError | OSError | zlib.error) or type(error).__name__ in _DAMAGE:
                raise FormatError(f"{self.name}: the file is truncated or damaged ({error})") from None
            raise


@contextmanager
def reading(file: File, *, unpack: bool = True) -> Iterator[Source]:
    """Open an input. Compression is known by content. A file that came open is left open."""
    name, suffix = name_of(file), suffix_of(file)
    if outputs := _outputs.get():
        outputs.note(file, name, is_input=True)
    with ExitStack() as stack:
        if isinstance(file, str | os.PathLike):
            try:
                stream = stack.enter_context(Path(file).open("rb"))
            except OSError as error:
                raise file_error("read", name, error) from None
            except ValueError as error:
                raise FileError(f"cannot read {name!r}: {error}") from None
            is_regular = stat.S_ISREG(os.fstat(stream.fileno()).st_mode)
            source = Source(name, stream, plain_file=stream if is_regular else None, suffix=suffix)
        else:
            _check_open(file, "read")
            source = Source(name, file, suffix=suffix)
        for _ in range(_MOST_WRAPPERS * unpack):
            if module := next((name for name, magic in _MAGIC.items() if re.match(magic, source.head)), None):
                source = _unpacked(source, importlib.import_module(module), stack)
        for kind, magic in _UNREAD.items():
            if re.match(magic, source.head):
                raise FormatError(f"{name} is a {kind} file; unpack it, or save it as plain text")
        yield source


def _unpacked(source: Source, module: Any, stack: ExitStack) -> Source:
    """Return what a compressed input holds. A zip file must hold one file, beside those that macOS adds."""
    if module.__name__ != "zipfile":
        options = {}
        if module.__name__ == _ZSTD:  # large corpora are packed with `zstd --long=31`
            window = module.DecompressionParameter.window_log_max
            options = {"options": {window: window.bounds()[1]}}
        return Source(source.name, stack.enter_context(module.open(source, **options)), suffix=source.suffix)
    try:
        archive = stack.enter_context(module.ZipFile(source.plain_file or io.BytesIO(source.read())))
        names = [name for name in archive.namelist() if not re.search(r"/$|^__MACOSX/|\.DS_Store$", name)]
        if len(names) == 1:
            return Source(
                source.name, stack.enter_context(archive.open(names[0])), suffix=suffix_of(names[0])
            )
    except FormatError:
        raise
    except (module.BadZipFile, OSError, RuntimeError, ValueError) as error:
        raise FormatError(f"{source.name}: the zip file is truncated, damaged or locked ({error})") from None
    if "[Content_Types].xml" in names or "content.xml" in names:
        raise FormatError(f"{source.name} is a spreadsheet or a document; save it as CSV or plain text")
    raise FormatError(
        f"{source.name} is a zip of {len(names)} files ({some_of(names, len(names))}); unpack it and name one"
    )


@contextmanager
def replacing(*files: File | None, updates: Iterable[tuple[Any, Any]] = ()) -> Iterator[None]:
    """Make all that `write` writes in this block replace the old files when it ends, or none after an error.

    It refuses two outputs that are one file, and an output that `reading` opens in the block. A block inside
    another joins it.

    Args:
        files: The outputs that are already known, so that they are refused before any long work.
        updates: Pairs of an output and the input that it is a new version of. Those may be one file.
    """
    named = [file for file in files if file is not None]
    keys = [identity_of(file) or (None if is_path(file) else id(file)) for file in named]
    with _joined() as outputs:
        outputs.updated |= {identity_of(new) for new, old in updates if identity_of(new) == identity_of(old)}
        for file, key in zip(named, keys, strict=True):
            if key is not None and keys.count(key) > 1:
                raise named_twice(name_of(file))
            outputs.note(file, name_of(file), is_input=False)
        token = _outputs.set(outputs)
        try:
            yield
        finally:
            _outputs.reset(token)


@contextmanager
def _joined() -> Iterator[Outputs]:
    """Yield the outputs of the `replacing` block that is open, or else new ones that are committed after."""
    if outputs := _outputs.get():
        yield outputs
        return
    outputs = Outputs()
    try:
        yield outputs
        try:
            outputs.commit()
        except OSError as error:
            raise file_error("write", error.filename2 or error.filename, error) from None
    finally:
        outputs.discard()


def write(file: File, pieces: Iterable[Piece]) -> None:
    """Write a file whole or not at all, compressed if its name ends in .gz, .bz2, .xz or .zst.

    The bytes go to a new file beside it, which takes its place once it is on the disk, or when the
    `replacing` block ends. An open file, a pipe or a device is written to directly.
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
            return
        with _joined() as outputs:
            outputs.note(file, name, is_input=False)
            with outputs.new_file(Path(file).resolve()) as new:
                _write_open(new, streamed(pieces, new))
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


def _members(pieces: Iterable[Piece]) -> Iterator[bytes]:
    """Cut a stream into equal parts to compress at once. All the formats allow such parts in a row."""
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
