"""Writing a folder whole or not at all."""

from __future__ import annotations

import os
import secrets
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path

from lmgen._text.outputs import streamed, sync
from lmgen._text.streams import Piece, file_error, is_path, view_of
from lmgen.errors import ArgumentTypeError, FileError

_COPIED = 1 << 20  # bytes at a time


def check_folder(name: str, folder: str | os.PathLike[str]) -> Path:
    """Return the argument called `name` as the path of a folder, which need not exist."""
    if not is_path(folder) or "\0" in os.fspath(folder):
        raise ArgumentTypeError(f"{name} must be the path of a folder, not {folder!r:.60}")
    if Path(folder).exists() and not Path(folder).is_dir():
        raise FileError(f"{os.fspath(folder)} is a file; name a folder")
    return Path(folder)


def write_folder(folder: Path, files: Mapping[str, Path | Iterable[Piece]]) -> None:
    """Write files, each a copy of a path or some pieces, under their names in a folder: all, or none.

    They go to a hidden folder first. That becomes the folder, or if it exists, its entries take the place of
    those with their names. So a link is replaced, and what it points to is left alone.
    """
    real = folder.resolve()
    exists = real.is_dir()
    work = (real if exists else real.parent) / f".{real.name[:40]}.{secrets.token_hex(4)}.part"
    try:
        for name, content in files.items():
            _write(work / "new" / name, content)
        if exists:
            _exchange(work, real)
            shutil.rmtree(work, ignore_errors=True)
        else:
            (work / "new").rename(real)
    except OSError as error:
        raise file_error("write", os.fspath(folder), error) from None
    finally:
        shutil.rmtree(work / "new", ignore_errors=True)
        with suppress(OSError):  # it is not empty if old files could not be put back
            work.rmdir()


def _write(path: Path, content: Path | Iterable[Piece]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as stream:
        pieces = _pieces_of(content) if isinstance(content, Path) else map(view_of, content)
        stream.writelines(streamed(pieces, stream))
        stream.flush()
        sync(stream.fileno())


def _pieces_of(path: Path) -> Iterator[memoryview]:
    with path.open("rb") as stream:
        while piece := stream.read(_COPIED):
            yield memoryview(piece)


def _exchange(work: Path, folder: Path) -> None:
    """Move the entries of `work/new` into a folder, and the old ones into `work`. Undo it all on a fault."""
    with ExitStack() as undo:
        for new in sorted((work / "new").iterdir()):
            place, old = folder / new.name, work / f"{new.name}.old"
            if os.path.lexists(place):
                place.rename(old)
                undo.callback(old.rename, place)
            new.rename(place)
            undo.callback(place.rename, new)
        undo.pop_all()
