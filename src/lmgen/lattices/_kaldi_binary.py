"""Kaldi's binary archives: for each entry a key, a space, and a `vector` FST with Kaldi's own weights.

After the FST's header, each state is its final weight, its number of arcs in 64 bits, and its arcs. An arc is
two labels, a weight and a target. A weight is a graph cost and an acoustic cost. In a compact lattice it goes
on with a count and that many transition ids, while a plain one has a transition id as each input label.
"""

from __future__ import annotations

import re
import struct
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from lmgen._base.arrays import Array, Ints, Longs, frozen, offsets_of, ranges
from lmgen._base.kernels import kernel
from lmgen._fst.graph import EPSILON, Graph, Symbols
from lmgen._fst.openfst import MAGIC, parse_fst, parse_tables
from lmgen._fst.text import Words, words_of
from lmgen.errors import FormatError, quote
from lmgen.lattices._lattice import Alignments, Lattice, lattice_of

HEADER = struct.Struct("<iiQqqq")  # version, flags, properties, start, states, arcs
VECTOR = MAGIC + b"\6\0\0\0vector"

_WEIGHTS = {  # the type of a cost, and whether the lattice is compact
    b"lattice4": ("<f4", False),
    b"lattice8": ("<f8", False),
    b"compactlattice44": ("<f4", True),
    b"compactlattice84": ("<f8", True),
}
_ARC_TYPE = re.compile(re.escape(VECTOR) + rb".\0\0\0(%b)" % b"|".join(_WEIGHTS), re.DOTALL)
_BEGINNING = re.compile(rb"\s*[^\s\0]+ (\0B|%b)" % MAGIC)
_KEY = re.compile(rb"\s*+([^\s\0]++)(?: |(?=\s))")
_TEXT = re.compile(rb"[^\S\n]*+\n(?:[^\S\n]*+\S[^\n]*+\n)*+[^\S\n]*+\n")
_WINDOW = 1 << 16


class Records(NamedTuple):
    """A lattice whose labels are still numbers. A final weight is an ε arc to the target -1."""

    start: int
    sources: Array
    targets: Array
    labels: Array
    costs: Array  # a row for each arc: the graph cost, and the acoustic one
    alignments: Alignments | None
    symbols: Symbols | None = None  # Kaldi hands on those of a G.fst that has them

    def lattice(self, name: str, origin: str, table: Words | None) -> Lattice:
        """Return the lattice, with the words of a table if it has none of its own."""
        table = table if self.symbols is None else {label: word for word, label in self.symbols.items()}
        used, labels = np.unique(self.labels, return_inverse=True)
        words = words_of(used.tolist(), table, lambda _, message: FormatError(f"{origin}: {message}"))
        arcs, costs = (self.sources, self.targets, labels), [self.costs[:, 1], self.costs[:, 0]]
        return lattice_of(name, origin, words, self.start, arcs, costs, alignments=self.alignments)


Entry: TypeAlias = Records | Graph | bytes
"""A lattice, an ordinary FST as `lattice-to-fst` writes, or the lines of either in text."""


def is_binary_archive(head: bytes) -> bool:
    """Say whether some bytes begin one of Kaldi's binary archives."""
    return _BEGINNING.match(head) is not None


def is_binary_lattice(head: bytes) -> bool:
    """Say whether some bytes begin a lattice that has no key."""
    return _ARC_TYPE.match(head) is not None


class Archive:
    """A stream of entries, of which little more than one is held in memory."""

    def __init__(self, read: Callable[[int], bytes], name: str, encoding: str, *, alignments: bool) -> None:
        self._read, self._name, self._encoding, self._alignments = read, name, encoding, alignments
        self._data, self._at = b"", 0

    def __iter__(self) -> Iterator[tuple[str, Entry]]:
        """Yield each key and its entry."""
        place = "at its start"
        while True:
            while not (match := _KEY.match(self._data, self._at)) and self._extend():
                pass
            if not match and not self._data[self._at :].strip():
                return
            if not match:
                raise FormatError(f"{self._name} is truncated or damaged {place}")
            key, self._at = match[1].decode(self._encoding, "replace"), match.end()
            yield key, self.entry(key)
            place = f"after the lattice {quote(key)}"

    def entry(self, key: str) -> Entry:
        """Return the entry that comes next."""
        while True:
            try:
                entry, self._at = self._parsed(f"{self._name}, lattice {quote(key)},")
            except FormatError:
                if not self._extend():
                    raise
            else:
                return entry

    def _extend(self) -> bool:
        more = self._read(max(_WINDOW, len(self._data) - self._at))
        self._data, self._at = self._data[self._at :] + more, 0
        return bool(more)

    def _parsed(self, origin: str) -> tuple[Entry, int]:
        data, at = self._data, self._at + 2 * self._data.startswith(b"\0B", self._at)
        if match := _TEXT.match(data, self._at):
            return match[0], match.end()
        if match := _ARC_TYPE.match(data, at):
            return _records(data, match.end(), *_WEIGHTS[match[1]], origin, self._encoding, self._alignments)
        if data.startswith(MAGIC, at):
            graph, _, end = parse_fst(data, origin, at, self._encoding)
            return graph, end
        if at > self._at:
            self._read = lambda _: b""  # so that a large archive of features is not read to its end
            raise FormatError(f"{origin} is no lattice; the archive may hold features or alignments")
        raise FormatError(f"{origin} is truncated or damaged")


def _records(
    data: bytes, at: int, cost_type: str, is_compact: bool, origin: str, encoding: str, alignments: bool
) -> tuple[Records, int]:
    """Parse the lattice whose header starts at byte `at`. Also return where it ends."""
    damaged = FormatError(f"{origin} is truncated or damaged")
    try:
        _, flags, _, start, state_count, _ = HEADER.unpack_from(data, at)
        (inputs, outputs), first = parse_tables(data, at + HEADER.size, flags, encoding)
    except (struct.error, EOFError, UnicodeError):
        raise damaged from None
    body = frozen(np.frombuffer(data, "<i4", (len(data) - first) // 4, first), np.int32)
    if not -1 <= start < state_count:
        raise damaged
    width = np.dtype(cost_type).itemsize // 2  # of the two costs, in words of 32 bits
    places, owners = np.empty((2, len(body) // 4 + 1), np.int64)
    count, size = _find_weights(body, state_count, width, is_compact, places, owners)
    if count < 0:
        raise damaged
    costs = body[places[:count, None] + np.arange(width)].view(cost_type)
    if not costs.min(initial=0) > -np.inf:
        raise FormatError(f"{origin} has a cost that is NaN or minus infinity")
    is_possible = (costs < np.inf).all(axis=1)
    places, owners, costs = places[:count][is_possible], owners[:count][is_possible], costs[is_possible]
    is_arc = owners >= 0
    if is_compact:
        firsts, lengths = places + width + 1, body[places + width]
    else:
        firsts, lengths = places - 2, is_arc & (body[places - 2] != EPSILON)
    targets = np.where(is_arc, body[firsts + lengths if is_compact else places + width], -1)
    if ((is_arc & (targets < 0)) | (targets >= state_count)).any():
        raise damaged
    ids = Alignments(offsets_of(lengths), body[ranges(firsts, lengths)]) if alignments else None
    sources, labels = np.where(is_arc, owners, ~owners), body[places - 1] * is_arc
    symbols = outputs or (inputs if is_compact else None)
    return Records(start, sources, targets, labels, costs, ids, symbols), first + 4 * size


@kernel
def _find_weights(
    body: Ints, state_count: int, width: int, is_compact: bool, places: Longs, owners: Longs
) -> tuple[int, int]:
    """Write where each weight is and its state, which is complemented for a final weight.

    Return the number of weights, or -1 if the body is too short or damaged, and its length in words.
    """
    at = count = 0
    for state in range(state_count):
        arc, degree = -1, 0
        while arc < degree:
            at += 2 * (arc >= 0)
            places[count], owners[count] = at, state if arc >= 0 else ~state
            at += width
            if is_compact:
                if at >= len(body) or body[at] < 0:
                    return -1, 0
                at += 1 + body[at]
            at += 1 if arc >= 0 else 2
            if at > len(body) or (arc < 0 and (body[at - 2] < 0 or body[at - 1] != 0)):
                return -1, 0
            if arc < 0:
                degree = body[at - 2]
            arc, count = arc + 1, count + 1
    return count, at
