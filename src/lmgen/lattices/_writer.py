"""Writing lattices in the format that a name or a specifier asks for."""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from lmgen._fst.graph import Symbols
from lmgen._text import streams
from lmgen._text.streams import File, name_of, suffix_of
from lmgen.errors import ArgumentError, check_choice, option, warn
from lmgen.lattices._kaldi_names import specified
from lmgen.lattices._kaldi_writer import binary_bytes, key_of, text_bytes
from lmgen.lattices._lattice import Lattice
from lmgen.lattices._slf_writer import slf_bytes


class Format(NamedTuple):
    """A way to write lattices."""

    names: str  # a pattern for the files that are written so by default, without the compression's extension
    is_archive: bool  # it has keys, and numbers for words
    write: Callable[[Lattice, Symbols], bytes]


FORMATS = {
    "kaldi": Format(r".*\.(ark|lats)|lat\.\d+", True, binary_bytes),
    "kaldi_text": Format(r".*\.ark\.txt", True, text_bytes),
    "slf": Format(r".*", False, lambda lattice, _: slf_bytes(lattice)),
}

_COMPRESSED = re.compile(r"\.(gz|bz2|xz)$", re.IGNORECASE)


class Writer:
    """Where and how to write lattices."""

    def __init__(self, file: File, format: str | None, symbols: Symbols | None) -> None:
        self.file, self._script, self._is_guess = file, None, False
        if isinstance(file, str | os.PathLike):
            options, name = specified(os.fspath(file))
            if {"ark", "scp"} <= options:
                name, _, self._script = name.partition(",")
                if not self._script or name in ("-", self._script) or _COMPRESSED.search(name):
                    raise ArgumentError("ark,scp: takes two files, of which the first is not compressed")
            elif "scp" in options or suffix_of(name) == ".scp":
                raise ArgumentError("a script only lists lattices; write both with ark,scp:lat.ark,lat.scp")
            if options:
                self.file = sys.stdout.buffer if name == "-" else name
                format = format or ("kaldi_text" if "t" in options else "kaldi")
        if format is None:
            name = _COMPRESSED.sub("", Path(name_of(self.file)).name).lower()
            format = next(key for key, it in FORMATS.items() if re.fullmatch(it.names, name, re.DOTALL))
            if name.endswith((".far", ".fst", ".fst.txt")):
                warn(f"{name_of(self.file)} gets HTK's format, not OpenFst's; see lmgen.lattices.to_fst")
            self._is_guess = not FORMATS[format].is_archive and ".slf" not in name
        check_choice("format", format, FORMATS)
        self._format = FORMATS[format]
        if self._format.is_archive and symbols is None:
            raise ArgumentError(
                f"Kaldi's archives hold numbers for words; name their table, such as words.txt, with "
                f"{option('symbols')}"
            )
        self._symbols = symbols or {}

    def write(self, lattices: Iterable[Lattice]) -> None:
        """Write the lattices, and then the script file if there is one."""
        lines: list[bytes] = []

        def pieces() -> Iterator[bytes]:
            size = 0
            for lattice in lattices:
                if self._is_guess and lattice._alignments and len(lattice._alignments.ids):
                    self._is_guess = False
                    warn(
                        f"{name_of(self.file)} gets HTK's format, which drops the alignments and which Kaldi "
                        f"does not read; name it .ark or lat.1.gz, or pass {option('format')}"
                    )
                key = key_of(lattice) if self._format.is_archive else b""
                if self._script:
                    lines.append(b"%b%b:%d\n" % (key, os.fsencode(name_of(self.file)), size + len(key)))
                yield (piece := key + self._format.write(lattice, self._symbols))
                size += len(piece)

        if not self._script:
            streams.write(self.file, pieces())
            return
        with streams.replacing(self.file, self._script):
            streams.write(self.file, pieces())
            streams.write(self._script, lines)
