"""Lines of text as arrays: their fields, the fields' numbers, and a table that gives words their ids.

Every bulk reader stands on these, so all formats share one rule: fields are separated by ASCII whitespace
(space, tab, vertical tab, form feed), and any other character, Unicode spaces included, is part of a field.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lmgen._base import limits
from lmgen._base.arrays import Array, Bytes, Doubles, Ints, Keys, Longs
from lmgen._text import field_kernels as kernels
from lmgen.errors import FormatError, quote

PADDING = 64  # bytes after a text, so that whole windows can be read and written at its end


def windows_of(text: Bytes) -> Keys:
    """View a padded text as the 64-bit word that starts at each of its bytes."""
    return np.ndarray((len(text) - 7,), np.uint64, text, strides=(1,))


@dataclass(frozen=True)
class Chunk:
    """Whole lines of UTF-8, each ending in a newline, and where they came from."""

    data: bytes
    source: str = "the text"
    first_line: int = 1
    unit: str = "line"

    def error(self, line: int, message: str) -> FormatError:
        """Return the error for a fault on this chunk's `line`, counted from 0."""
        return FormatError(f"{self.source}, {self.unit} {self.first_line + line}: {message}")


class Fields:
    """The fields of a chunk. Line i holds fields `firsts[i]` to `firsts[i] + widths[i]`."""

    def __init__(self, chunk: Chunk) -> None:
        self.chunk = chunk
        size = len(chunk.data)
        self.text = np.frombuffer(chunk.data + b" " * PADDING, np.uint8)
        edges, ends = np.empty(size + 2, np.int32), np.empty(size + 2, np.int32)
        ends[0] = 0
        self.count, lines = kernels.split(windows_of(self.text), size, edges, ends[1:])
        self.edges = edges[: 2 * self.count]
        self.firsts: Longs = ends[:lines].astype(np.int64)
        self.widths: Longs = ends[1 : lines + 1] - self.firsts

    def __getitem__(self, field: int) -> bytes:
        return self.chunk.data[self.edges[2 * field] : self.edges[2 * field + 1]]

    def error(self, field: int, message: str) -> FormatError:
        """Return the error for a fault on the line that holds `field`."""
        return self.chunk.error(int(np.searchsorted(self.firsts, field, side="right")) - 1, message)

    def numbers(self, chosen: Longs, meaning: str) -> Doubles:
        """Return the value of each chosen field. Infinities pass; NaN and other text raise an error."""
        values = np.empty(len(chosen))
        kernels.decimals(self.text, windows_of(self.text), self.edges, np.ascontiguousarray(chosen), values)
        for place in np.flatnonzero(np.isnan(values)).tolist():
            text = self[chosen[place]]
            try:
                values[place] = np.nan if b"_" in text else float(text)
            except ValueError:
                values[place] = np.nan
            if np.isnan(values[place]):
                hint = "; write it with a decimal point" if b"," in text else ""
                raise self.error(chosen[place], f"the {meaning} {quote(text)} is not a number{hint}")
        return values


class WordTable:
    """A hash table that numbers words in order of arrival. `find` may run on many threads; `add` on one."""

    def __init__(self, lines: bytes = b"") -> None:
        """Start with the words of `lines`, one on each line."""
        self._known = 0
        self._reserve(lines, 0)

    def __len__(self) -> int:
        return self._known

    def lines(self) -> bytes:
        """Return the words in order of id, each followed by a newline."""
        return self._store[: self._offsets[self._known]].tobytes()

    def find(self, fields: Fields, chosen: Longs | None = None) -> Ints:
        """Return the id of each chosen field (by default all of them), or -1 where the word is new."""
        return self._intern(fields, chosen, add=False)

    def add(self, fields: Fields, chosen: Longs | None = None) -> Ints:
        """Return the id of each chosen field (by default all of them), numbering the new words."""
        return self._intern(fields, chosen, add=True)

    def arrays(self) -> tuple[Keys, Keys, Longs]:
        """Return what a kernel needs to `probe` for words."""
        return self._table, windows_of(self._store), self._offsets

    def _intern(self, fields: Fields, chosen: Array | None, *, add: bool) -> Ints:
        chosen = np.arange(fields.count) if chosen is None else np.ascontiguousarray(chosen, np.int64)
        ids = np.empty(len(chosen), np.int32)
        text = windows_of(fields.text), fields.edges
        work = np.empty((kernels.AHEAD, 4), np.uint64)
        done = 0
        while done < len(chosen):
            arrays = *text, chosen[done:], ids[done:], *self.arrays()
            progress, self._known = kernels.intern(*arrays, work, self._known, add)
            done += progress
            if done < len(chosen):
                self._reserve(self.lines(), len(fields[chosen[done]]))
        limits.check_words(self._known)
        limits.check_spellings(int(self._offsets[self._known]))
        return ids

    def _reserve(self, lines: bytes, extra_bytes: int) -> None:
        """Make room for twice the words of `lines`, and enter them."""
        room = max(1 << 12, 1 << (lines.count(b"\n") * 3 // 2).bit_length())
        self._table = np.zeros(4 * room, np.uint64)  # two numbers a slot, and never over half full
        self._offsets = np.zeros(room + 1, np.int64)
        self._store = np.zeros(2 * len(lines) + extra_bytes + 8 * room + PADDING, np.uint8)
        self._known = 0
        start = 0
        while start < len(lines):
            stop = lines.find(b"\n", start + (1 << 24)) + 1 or len(lines)
            self.add(Fields(Chunk(lines[start:stop])))
            start = stop


def spellings_of(fields: Fields, chosen: Longs) -> tuple[list[bytes], Ints]:
    """Return the distinct texts of the chosen fields, and the place of each field's among them."""
    table = WordTable()
    places = table.add(fields, chosen)
    return table.lines().split(), places
