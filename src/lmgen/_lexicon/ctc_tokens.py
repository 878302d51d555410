"""The files that name the columns of a CTC acoustic model's output: `tokens.txt` and `vocab.json`."""

from __future__ import annotations

import io
import json
import re

from lmgen._fst.symbols import read_symbols
from lmgen._text.lines import read_chunks
from lmgen._text.sentences import SPACE
from lmgen._text.streams import File, name_of, reading, suffix_of
from lmgen.errors import FormatError, quote

_JSON = re.compile(rb'\s*+[{\[]\s*+"')
_TWO_FIELDS = re.compile(rb"\S[ \t\v\f]++\S")
_LONE_COLUMN = re.compile(rb"^[ \t]++(?=[0-9]++[ \t]*+$)", re.MULTILINE)


def read_columns(file: File, encoding: str | None) -> dict[str, int]:
    """Read the column of each symbol from JSON, a symbol table, or a list with one symbol on each line."""
    with reading(file) as source:
        text = b"".join(chunk.data for chunk in read_chunks(source, encoding))
    if suffix_of(file) == ".json" or _JSON.match(text):
        return _of_json(text, name_of(file))
    if _TWO_FIELDS.search(text):
        text = _LONE_COLUMN.sub(f"{SPACE} ".encode(), text)  # a space as a symbol leaves only its number
    else:
        text = _numbered(text, name_of(file))
    table = io.StringIO(text.decode())
    table.name = name_of(file)
    return read_symbols(table)


def _numbered(text: bytes, name: str) -> bytes:
    """Turn a list of symbols into a symbol table, line for line."""
    lines, column = text.rstrip().split(b"\n"), 0
    for place, line in enumerate(lines):
        if line == b" ":
            raise FormatError(
                f"{name}, line {place + 1}: a lone space may be a symbol or a blank line; write {SPACE} if "
                "it has a column, and remove it if not"
            )
        if line.strip():
            lines[place], column = b"%s %d" % (line, column), column + 1
    return b"\n".join(lines)


def _of_json(text: bytes, name: str) -> dict[str, int]:
    try:
        value = json.loads(text, object_pairs_hook=tuple)  # a dict would hide a symbol that comes twice
    except (ValueError, RecursionError) as error:
        raise FormatError(f"{name} is not JSON: {error}") from None
    pairs = value if isinstance(value, tuple) else ()
    if isinstance(value, list):
        pairs = tuple((symbol, column) for column, symbol in enumerate(value))
    if not pairs or not all(type(symbol) is str and type(column) is int for symbol, column in pairs):
        raise FormatError(
            f"{name} must hold a list of symbols, or one object that maps each symbol to its column"
        )
    columns: dict[str, int] = {}
    taken = set()
    for symbol, column in pairs:
        if symbol in columns or column in taken or not 0 <= column < 1 << 31:
            raise FormatError(f"{name}: {quote(symbol)} needs one column of its own, from 0 up")
        columns[symbol] = column
        taken.add(column)
    return columns
