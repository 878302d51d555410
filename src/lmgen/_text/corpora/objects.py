"""Corpora whose records have named fields: JSON Lines, JSON, Parquet and Arrow."""

from __future__ import annotations

import io
import json
import re
from collections.abc import Iterator
from itertools import chain, compress
from operator import itemgetter
from typing import Any

from lmgen._base.optional import LateModule
from lmgen._text.corpora.options import Reading, format_option
from lmgen._text.corpora.records import Lines, Picker, lines_of
from lmgen._text.fields import Chunk
from lmgen._text.lines import read_chunks
from lmgen._text.streams import Source
from lmgen.errors import FormatError

_REMEDY = "run `pip install pyarrow`, or install lmgen with its parquet extra"
_arrow, _parquet = LateModule("pyarrow", _REMEDY), LateModule("pyarrow.parquet", _REMEDY)

_DECODER = json.JSONDecoder(strict=False)  # which lets a raw tab stand in a string
COMMENT = r"(?://|#|```).*"
"""A line that is not JSON, but often stands around it."""

_GAP = re.compile(rf"(?:[\s,]+|{COMMENT})*")
_BULK = re.compile(r"(^|: )\w*binary\b|list<\w+: (halffloat|float|double|u?int(8|16))\b")  # types of audio
_ROWS = 1 << 12
_BUFFER = 1 << 20


def read_json_lines(source: Source, encoding: str | None, reading: Reading) -> Iterator[Lines]:
    """Read one JSON value from each line that is not blank."""
    pick = Picker(reading)
    for chunk in read_chunks(source, encoding):
        if (lines := _json_lines(chunk, pick)) is not None:
            yield lines


def first_columns(source: Source, reading: Reading) -> tuple[str, str | None] | None:
    """Return the fields that `read_json_lines` would take the text and the weights from."""
    pick = Picker(reading)
    next(filter(None, (_json_lines(chunk, pick) for chunk in read_chunks(source))))
    return pick.columns


def _json_lines(chunk: Chunk, pick: Picker) -> Lines | None:
    """Return the records of a chunk, if it has any."""

    def originals() -> Iterator[bytes]:
        return filter(None, _stripped(chunk))

    place = Lines.of(chunk, originals=originals)
    # One call for all lines is several times as fast as one for each, and twice that if it keeps only texts.
    array, size = "[" + chunk.data[:-1].decode().replace("\n", ",") + "]", chunk.data.count(b"\n")
    if pick.columns is not None and pick.columns[1] is None:
        texts = _items(array, object_hook=itemgetter(pick.columns[0]), parse_float=type)
        if len(texts) == size:
            return lines_of(place, texts)
    if len(records := _items(array)) != size:
        texts = _stripped(chunk)
        origins = list(compress(range(chunk.first_line, chunk.first_line + len(texts)), texts))
        place = Lines.of(chunk, origins=origins, originals=originals)
        records = [_decoded(place, line, text) for line, text in enumerate(filter(None, texts))]
    return pick(place, records) if records else None


def _stripped(chunk: Chunk) -> list[bytes]:
    """Return the lines of a chunk without the space around them, and with comments blanked."""
    lines = map(bytes.strip, chunk.data.split(b"\n")[:-1])
    return [line if line[:1] == b"{" or not re.match(COMMENT.encode(), line) else b"" for line in lines]


def _items(array: str, **hooks: Any) -> list[Any]:
    """Return the items of a JSON array, or none if its lines need a closer look."""
    try:
        return list(json.loads(array, strict=False, **hooks))
    except (ValueError, KeyError, RecursionError):
        return []


def _decoded(place: Chunk, line: int, text: bytes) -> Any:
    try:
        return _DECODER.decode(text.decode())
    except (ValueError, RecursionError) as error:
        raise _not_json(place, line, error) from None


def _not_json(place: Chunk, line: int, error: Exception) -> FormatError:
    fault = f"{error.msg}: column {error.colno}" if isinstance(error, json.JSONDecodeError) else str(error)
    remedy = f"mend it, or read the file as it stands with {format_option('text')}"
    return place.error(line, f"this is not valid JSON ({fault}); {remedy}")


def read_json(source: Source, encoding: str | None, reading: Reading) -> Iterator[Lines]:
    """Read the items of a JSON array, or objects one after another, holding only a few at a time."""
    pick, place = Picker(reading), Chunk(b"", source.name)
    text, line, wanted = "", 0, 0
    is_open = None  # whether an array has begun and not ended; None before the first value
    for chunk in chain(read_chunks(source, encoding), [None]):
        text += "" if chunk is None else chunk.data.decode()
        if chunk is not None and len(text) < wanted:
            continue
        records, origins, done = [], [], 0
        while (start := _GAP.match(text, done).end()) < len(text):  # type: ignore[union-attr]
            line, done = line + text.count("\n", done, start), start
            if text[start] == ("]" if is_open else "["):
                is_open, done = not is_open, start + 1
                continue
            try:
                record, done = _DECODER.raw_decode(text, start)
            except (ValueError, RecursionError) as error:
                stop = getattr(error, "pos", start)
                if chunk is None or stop < len(text):
                    raise _not_json(place, line + text.count("\n", start, stop - 1), error) from None
                break  # the value goes on in the next chunk
            records.append(record)
            origins.append(line + 1)
            line += text.count("\n", start, done)
        text = text[done:]
        wanted = 2 * len(text)  # so that one long value is parsed only a few times
        if records:
            yield pick(Lines(b"", source.name, origins=origins, originals=records.__iter__), records)
    if is_open:
        raise FormatError(f"{source.name} is truncated: its JSON array never ends")


def read_parquet(source: Source, encoding: str | None, reading: Reading) -> Iterator[Lines]:
    """Read the rows of a Parquet file, without the columns that hold audio and the like."""

    def batches(file: Any, pick: Picker) -> Iterator[Any]:
        table = _parquet.ParquetFile(file, buffer_size=_BUFFER, pre_buffer=False)
        for first in table.iter_batches(1):
            pick(Lines(b"", source.name, unit="row"), first.to_pylist())
            break
        needed = _tops(table.schema_arrow.names, pick)
        names = [it.name for it in table.schema_arrow if it.name in needed or not _BULK.search(str(it.type))]
        for group in range(table.num_row_groups):
            yield from table.iter_batches(_ROWS, [group], names, use_threads=False)

    return _read_batches(source, reading, batches)


def read_arrow(source: Source, encoding: str | None, reading: Reading) -> Iterator[Lines]:
    """Read the rows of an Arrow file or stream, as Hugging Face's `datasets` stores them."""

    def batches(file: Any, pick: Picker) -> Iterator[Any]:
        if not source.head.startswith(b"ARROW1"):
            yield from _arrow.ipc.open_stream(file)
        else:
            table = _arrow.ipc.open_file(file)
            yield from map(table.get_batch, range(table.num_record_batches))

    return _read_batches(source, reading, batches)


def _read_batches(source: Source, reading: Reading, batches: Any) -> Iterator[Lines]:
    faults = _arrow.ArrowException, OSError, UnicodeError
    file = source.plain_file or io.BytesIO(source.read())  # the index is at the end
    file.seek(0)
    pick, row = Picker(reading), 1
    try:
        for batch in filter(len, batches(file, pick)):
            needed = batch.select(_tops(batch.schema.names, pick))
            yield pick(Lines(b"", source.name, row, "row", originals=batch.to_pylist), needed.to_pylist())
            row += len(batch)
    except faults as error:
        raise FormatError(f"{source.name} is truncated or damaged ({error})") from None


def _tops(names: list[str], pick: Picker) -> list[str]:
    """Return the columns that the chosen fields lie in; before they are chosen, all."""
    paths = [f"{path}." for path in pick.columns or () if path is not None]
    return [name for name in names if any(path.startswith(f"{name}.") for path in paths)] or names
