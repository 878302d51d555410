"""The container of `.lmgen` files: a JSON header, then raw arrays that are used as they lie.

docs/formats.md gives the layout. Nothing in a file is ever run: it holds numbers and text only.
"""

from __future__ import annotations

import json
import math
import struct
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lmgen._base.arrays import Array, Bytes
from lmgen._base.mapped import swept
from lmgen._base.parallel import imap, slices
from lmgen._text.streams import Piece, Source
from lmgen.errors import FormatError

VERSION = 2
"""The newest format version. A file gets the oldest that holds it, for the sake of older releases."""

_MAGIC = b"\x89LMGEN\r\n"
_PREFIX = struct.Struct("<8sIII")  # magic, version, length of the header, CRC-32 of the header
_ALIGNMENT = 64
_DTYPES = ("|u1", "|b1", "<i4", "<i8", "<f4", "<f8")
_ROW = 512  # 64-bit words
_TILE = 1 << 22  # bytes


@dataclass(frozen=True)
class Record:
    """What a file holds: the kind of value, its settings as JSON, its arrays, and the version they need."""

    kind: str
    fields: Mapping[str, Any] = field(default_factory=dict)
    arrays: Mapping[str, Array] = field(default_factory=dict)
    version: int = 1

    def array(self, name: str, dtype: type[np.generic], *shape: int | None) -> Array:
        """Return an array after checking its type and shape; None in the shape matches any length."""
        array = self.arrays[name]
        lengths = zip(shape, array.shape, strict=False)
        fits = array.ndim == len(shape) and all(wanted in (None, length) for wanted, length in lengths)
        require(array.dtype == dtype and fits, f"the array {name!r} has the wrong type or shape")
        return array

    def nested(self, name: str, part: Record) -> Record:
        """Return this record with another inside it."""
        arrays = {f"{name}/{key}": array for key, array in part.arrays.items()}
        fields = {name: {"kind": part.kind, "fields": part.fields}}
        version = max(self.version, part.version)
        return Record(self.kind, {**self.fields, **fields}, {**self.arrays, **arrays}, version)

    def part(self, name: str) -> Record:
        """Return the record that `nested` put in."""
        prefix = f"{name}/"
        arrays = {
            key.removeprefix(prefix): array for key, array in self.arrays.items() if key.startswith(prefix)
        }
        return Record(self.fields[name]["kind"], self.fields[name]["fields"], arrays)


class DamageError(ValueError):
    """A record does not hold what its kind needs. `damaged` turns it into the error that users see."""


DAMAGE = (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError)
"""What reading a header with the wrong contents can raise. `DamageError` is a `ValueError`."""


def require(condition: object, fault: str) -> None:
    """Raise `DamageError` unless `condition` holds."""
    if not condition:
        raise DamageError(fault)


def damaged(name: str, error: Exception) -> FormatError:
    """Return the error for a file whose contents do not fit together."""
    fault = str(error) if isinstance(error, DamageError) else f"its header is malformed: {error!r}"
    return FormatError(f"{name} is damaged: {fault}; copy or make it again")


def is_native(source: Source) -> bool:
    """Say whether an input begins as a `.lmgen` file does."""
    return source.head.startswith(_MAGIC[:6])


def record_pieces(record: Record) -> Iterator[Piece]:
    """Yield the file that holds a record."""
    contents = [np.ascontiguousarray(array).reshape(-1).view(np.uint8) for array in record.arrays.values()]
    entries = [
        {"name": name, "dtype": array.dtype.str, "shape": array.shape, "checksum": _checksum(data)}
        for (name, array), data in zip(record.arrays.items(), contents, strict=True)
    ]
    header = json.dumps({"kind": record.kind, "fields": record.fields, "arrays": entries}).encode()
    header += b" " * _padding(_PREFIX.size + len(header))
    yield _PREFIX.pack(_MAGIC, record.version, len(header), zlib.crc32(header)) + header
    for data in contents:
        yield from (data[part] for part in slices(len(data), _TILE))
        yield bytes(_padding(len(data)))


def read_record(source: Source, *, verify: bool, mmap: bool | None = None) -> Record:
    """Read a record. `verify` checks every array against its checksum, and `mmap` is as in `Source.whole`."""
    data = source.whole(mmap)
    try:
        require(len(data) >= _PREFIX.size, "it is truncated")
        magic, version, length, crc = _PREFIX.unpack_from(data.data)
        require(
            magic == _MAGIC and version > 0, "its first bytes were changed, perhaps by a transfer as text"
        )
        if version <= VERSION:
            return _parse(data, length, crc, verify)
    except DAMAGE as error:
        raise damaged(source.name, error) from None
    raise FormatError(
        f"{source.name} has format version {version}, and this lmgen reads up to {VERSION}; upgrade lmgen"
    )


def _parse(data: Bytes, length: int, crc: int, verify: bool) -> Record:
    start = _PREFIX.size + length
    require(start <= len(data), "it is truncated")
    text = data[_PREFIX.size : start].tobytes()
    require(zlib.crc32(text) == crc and not _padding(start), "its header fails its checksum")
    header = json.loads(text)
    arrays = {}
    for entry in header["arrays"]:
        require(
            entry["dtype"] in _DTYPES and min(entry["shape"], default=0) >= 0, "an array has no valid type"
        )
        size = np.dtype(entry["dtype"]).itemsize * math.prod(map(int, entry["shape"]))
        content, stop = data[start : start + size], start + size + _padding(size)
        require(stop <= len(data), f"it is truncated at {len(data):,} bytes")
        is_intact = not verify or (
            _checksum(content) == entry["checksum"] and not data[start + size : stop].any()
        )
        require(is_intact, f"the array {entry['name']!r} fails its checksum")
        arrays[entry["name"]] = content.view(entry["dtype"]).reshape(entry["shape"])
        start = stop
    require(start == len(data), "bytes follow its end")
    return Record(str(header["kind"]), dict(header["fields"]), arrays)


def _padding(size: int) -> int:
    return -size % _ALIGNMENT


def _checksum(data: Bytes) -> int:
    """Return the CRC-32 of the row and column sums of the data, laid out as tiles of 64-bit words.

    The sums run at the speed of memory, several times that of a CRC of every byte. As with any two-way
    parity, a change escapes only if it cancels in its rows and in its columns alike.
    """

    def sums(part: slice) -> bytes:
        rows = data[part].view("<u8").reshape(-1, _ROW)
        return bytes(rows.sum(axis=1).tobytes() + rows.sum(axis=0).tobytes())

    whole = len(data) - len(data) % (8 * _ROW)
    return zlib.crc32(b"".join([*imap(sums, swept(slices(whole, _TILE))), data[whole:].tobytes()]))
