"""How Kaldi names lattices: specifiers such as `ark:lat.1.gz`, `.scp` files and decode folders.

Kaldi runs a name that ends or begins with `|` as a command. Nothing here does.
"""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Iterator
from functools import cache
from itertools import groupby, islice
from operator import itemgetter
from pathlib import Path
from typing import NamedTuple

from lmgen._text.fields import Chunk
from lmgen._text.lines import read_lines
from lmgen.errors import ArgumentError, MissingFileError, quote, some_of, warn

JOB = re.compile(r"lat\.(\d+)\.gz")
"""The archive of one job in a decode folder."""

_OPTION = "(?:ark|scp|b|t|f|nf|o|no|p|np|s|ns|cs|ncs|bg)"
_SPECIFIER = re.compile(rf"({_OPTION}(?:, ?{_OPTION})*):(.*)", re.DOTALL)
_SCRIPT = re.compile(rb"\s*+\S++[ \t]++(?!\d+\s)\S[^\n]*(:\d+|\|)[ \t]*\n")  # and not an arc
_BY_PRODUCT = re.compile(r"num_jobs|log|q|scoring.*|score_\d.*|[wc]er_\d.*|.*\.mdl|(ali|trans)\.\d.*")
_NO_COMMANDS = "is a command, and lmgen runs none"
_RUN = 256
_LATTICE_BYTES = 1 << 15


def specified(name: str) -> tuple[frozenset[str], str]:
    """Return the options of a specifier and what it names. Any other name has no options."""
    if os.path.lexists(name):
        return frozenset(), name
    options: frozenset[str] = frozenset()
    if (match := _SPECIFIER.fullmatch(name)) and re.search("ark|scp", match[1]):
        options, name = frozenset(re.findall(r"\w+", match[1])), match[2].strip() or "-"
    if re.search(r"(^|,)\s*\||\|\s*$", name):
        raise ArgumentError(
            f"{quote(name)} {_NO_COMMANDS}; name the file itself, which may be compressed, or use a pipe "
            "and ark:-"
        )
    return options, name


def numerically(name: str) -> list[str | int]:
    """Return a key that sorts lat.2.gz before lat.10.gz."""
    return [int(part) if place % 2 else part for place, part in enumerate(re.split(r"([0-9]+)", name))]


def jobs_of(folder: str, names: list[str]) -> list[str]:
    """Return the archives of a decode folder, given all that it holds. Another kind of folder has none."""
    jobs = sorted(filter(JOB.fullmatch, names), key=numerically)
    if not jobs or not any(map(_BY_PRODUCT.fullmatch, names)):
        return []
    count = next(read_lines(Path(folder, "num_jobs")))[1] if "num_jobs" in names else ""
    if re.fullmatch("[0-9]{1,6}", count):
        expected = [f"lat.{job}.gz" for job in range(1, int(count) + 1)]
        for verb, wrong in ("lacks", set(expected) - set(jobs)), ("also holds", set(jobs) - set(expected)):
            if wrong:
                listed = some_of(sorted(wrong, key=numerically), len(wrong))
                warn(f"{folder} is from {count} job(s), says its num_jobs, but it {verb} {listed}")
    return jobs


class Listed(NamedTuple):
    """Some lattices that a script file finds in one file: the key of each, and its offset if it has one."""

    path: Path
    entries: list[tuple[str, int | None]]

    @property
    def size(self) -> int:
        """Roughly, in bytes."""
        return _LATTICE_BYTES * len(self.entries)


def begins_script(chunk: Chunk) -> bool:
    """Say whether a text begins with a key and a place in an archive, or a command."""
    return _SCRIPT.match(chunk.data) is not None


def read_script(chunks: Iterable[Chunk], folder: Path) -> Iterator[Listed]:
    """Yield what a script file lists, in its order.

    A relative path starts from `folder`, as in Kaldi, or else from the script's folder or one above it.
    """

    @cache
    def found(name: str, script: str) -> Path | None:
        paths = (start / name for start in [folder, *(folder / script).parents])
        return next(filter(os.path.isfile, paths), None)

    def entries() -> Iterator[tuple[Path, tuple[str, int | None]]]:
        for chunk in chunks:
            for number, line in enumerate(chunk.data.split(b"\n")):
                if not (fields := [field.decode() for field in line.strip().split(None, 1)]):
                    continue
                if len(fields) == 1:
                    raise chunk.error(number, f"expected a key and FILE:OFFSET, not {quote(line)}")
                key, place = fields
                if "|" in (place[0], place[-1]):
                    raise chunk.error(
                        number, f"{quote(place)} {_NO_COMMANDS}; copy the lattices with lattice-copy first"
                    )
                name, offset = re.split(r":(?=[0-9]{1,18}$)", place)[0], re.search(r":([0-9]{1,18})$", place)
                if (path := found(name, chunk.source)) is None:
                    raise MissingFileError(
                        *chunk.error(number, f"there is no file {name}; run from the recipe's folder").args
                    )
                yield path, (key, int(offset[1]) if offset else None)

    for path, run in groupby(entries(), itemgetter(0)):
        while some := [entry for _, entry in islice(run, _RUN)]:
            yield Listed(path, some)
