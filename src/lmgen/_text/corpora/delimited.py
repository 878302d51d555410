"""Corpora as CSV and TSV. Unlike small tables, they are streamed, and must be told from prose."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import chain, islice
from typing import NamedTuple

from lmgen._base import limits
from lmgen._base.parallel import batches
from lmgen._text.corpora.options import Reading, format_option
from lmgen._text.corpora.records import TEXT_NAMES, WEIGHT_NAMES, Lines, columns_of, key_of, lines_of, named
from lmgen._text.fields import Chunk
from lmgen._text.lines import CHUNK_BYTES, opening, read_chunks
from lmgen._text.streams import Source
from lmgen.errors import FormatError, option

SUFFIXES = (".csv", ".tsv", ".psv")
NUMBER = r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?"

ONE_COLUMN = "\0"  # a separator that no text holds

_SEPARATORS = "\t|;,"
_MOST_TITLES = 8
_NAME = re.compile(r"\s*(#\s*)?(?!\d)([\w./:()%#-]+ ?){0,4}(?<!\.)\s*")
_USUAL_NAME = re.compile(
    r"(.*[_ ])?(id|idx|index|key|path|file(name|path)?|audio|wav|speaker|label|duration|count|weight|url)"
)
_DATUM = re.compile(r"[!-~]*(\d|\w[_/]\w|\w\.(wav|mp3|flac|ogg|opus|sph|txt)$)[!-~]*")
_IN_PROSE = re.compile(r"[,;] |[,;]$|(?<=\d),(?=\d{3}\b|\d+ )")  # also "1,000 people" and "1,5 Liter"
_QUOTED = re.compile(r'"([^"]|"")*"')
_ESCAPED = re.compile(r'"[^"]*(""[^"]*)+"')


class Shape(NamedTuple):
    """How a text would be read as a table.

    Attributes:
        separator: What stands between cells.
        start: How many lines come before the first row of data: titles, comments and the header.
        header: The names of the columns, if it has them.
        rows: The first rows of data.
    """

    separator: str
    start: int
    header: list[str] | None
    rows: list[list[str]]

    def data_columns(self) -> list[int]:
        """Return the columns that hold nothing but numbers, ids and paths."""
        columns = enumerate(zip(*self.rows, strict=False))
        return [place for place, cells in columns if all(_DATUM.fullmatch(cell.strip()) for cell in cells)]

    def text_columns(self) -> list[int]:
        """Return the columns that hold words, and those with sentences alone if there are any."""
        data, columns = self.data_columns(), list(zip(*self.rows, strict=False))
        others = [place for place, cells in enumerate(columns) if place not in data and any(cells)]
        return [place for place in others if any(" " in cell.strip() for cell in columns[place])] or others


def sample_of(text: str) -> list[str]:
    """Return the lines of an `opening`, but for a last one that may be cut short."""
    lines = text.split("\n")
    return lines[:-1] if len(text) > 1000 and any(lines[:-1]) else lines


def shape_of(text: str, reading: Reading, *, is_expected: bool) -> Shape | None:
    """Return the table that an `opening` begins, if any. Unless one `is_expected`, doubt means prose."""
    lines = sample_of(text)
    separators = {"tsv": "\t", "csv": _SEPARATORS}.get(reading.format or "", _SEPARATORS)
    wanted = [key_of(name) for name in (reading.column, reading.weight_column) if isinstance(name, str)]
    starts = [place for place, line in enumerate(lines) if line.strip(' \t|;,"')][:_MOST_TITLES]
    tables = [
        Shape(separator, start + 1, rows[0], rows[1:])
        for start in starts
        for separator in separators
        if separator in lines[start] and (rows := _sampled(lines[start:], separator))
    ]
    for shape in tables:
        if _has_header(shape, lines, wanted, is_expected, reading.column is None):
            return shape
    for start in starts[:1]:
        start = next((place for place in starts if not lines[place].startswith("#")), start)
        for separator in separators:
            shape = Shape(separator, start, None, _sampled(lines[start:], separator))
            if _is_table(shape, lines[start:], is_expected):
                return _under_any_header(shape)
        return _one_column(lines[start:], start, reading, wanted, is_expected)
    return None


def _one_column(
    lines: Sequence[str], start: int, reading: Reading, wanted: list[str], is_expected: bool
) -> Shape | None:
    """Return a table that has no separator to show it, if its header or its quotes do."""
    rows = _sampled(lines, ",")
    if len(rows[0]) > 1:
        return None
    is_quoted = all(len(row) == 1 for row in rows) and any(map(_QUOTED.fullmatch, lines))
    if (is_expected or is_quoted) and named(rows[0], [*TEXT_NAMES, wanted]):
        return Shape("\t" if reading.format == "tsv" else ONE_COLUMN, start + 1, rows[0], rows[1:])
    is_asked = reading.format or reading.column == 0
    return Shape(ONE_COLUMN, start, None, rows) if is_expected and (is_asked or is_quoted) else None


def _sampled(lines: Sequence[str], separator: str) -> list[list[str]]:
    """Return the rows that are not empty, with quotes heeded unless that leaves them more ragged."""
    plain = [line.split(separator) for line in lines]
    try:
        quoted = list(csv.reader((f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True))
    except csv.Error:
        quoted = plain
    plain, quoted = ([row for row in rows if any(map(str.strip, row))] for rows in (plain, quoted))
    is_even = len(set(map(len, quoted[:-1] or quoted))) == 1  # the last may be cut short
    heeds = is_even and (len(quoted) == len(plain) or len(set(map(len, plain))) > 1)
    return (quoted if heeds or separator in ",;" else plain) or [[""]]


def _has_header(
    shape: Shape, lines: Sequence[str], wanted: list[str], is_expected: bool, is_open: bool
) -> bool:
    """Say whether the first row names the columns. While the choice `is_open`, a false yes loses no row."""
    names, separator = shape.header or [], shape.separator
    if len(names) < 2:
        return False
    if named(names, [wanted]):
        return True
    if not all(map(_NAME.fullmatch, names)):
        return False
    has_text, has_usual = named(names, TEXT_NAMES), any(_USUAL_NAME.fullmatch(key_of(it)) for it in names)
    is_tight = separator == "\t" or f"{separator} " not in lines[shape.start - 1]
    is_first = not any(line.strip() and line[0] != "#" for line in lines[: shape.start - 1])
    fitting = sum(len(row) == len(names) for row in shape.rows) / max(len(shape.rows), 1)
    if has_text and is_first and (is_expected or (is_tight and has_usual)):
        return True
    if has_text:
        return fitting > 0.5 and (is_tight or is_expected or (has_usual and bool(shape.data_columns())))
    is_snake = any("_" in name for name in names) or all(" " not in name.strip() for name in names)
    # Prose has no row of lone words over rows of phrases. In a script without spaces, every clause is a word.
    over_phrases = fitting == 1 and all(" " in "".join(map(str.strip, row)) for row in shape.rows)
    is_long = len(shape.rows) > 7 and (over_phrases or (separator == "," and "".join(names).isascii()))
    is_plain = is_long or (over_phrases and separator == "," and len(shape.rows) > 1)
    is_likely = is_open and is_first and (is_expected or is_plain)
    return (has_usual or is_likely) and is_tight and is_snake and fitting > 0.8


def _is_table(shape: Shape, lines: Sequence[str], is_expected: bool) -> bool:
    """Say whether the rows all have the same cells, in a way that the commas and tabs of prose do not."""
    widths = list(map(len, shape.rows))
    if widths[0] < 2 or widths.count(widths[0]) < 0.9 * len(widths):
        return False
    lines = [line for line in lines if line.strip()]
    if shape.separator in ",;" and not any(shape.separator in _IN_PROSE.sub("", line) for line in lines):
        return is_expected and bool(shape.data_columns())
    return is_expected or (len(widths) > 1 and bool(_under_any_header(shape).data_columns()))


def _under_any_header(shape: Shape) -> Shape:
    """Take the first row as a header if it has names where all the others have data."""
    first, *rows = shape.rows
    below = Shape(shape.separator, shape.start + 1, first, rows)
    is_header = len(rows) > 1 and all(map(_NAME.fullmatch, first)) and not shape.data_columns()
    return below if is_header and below.data_columns() else shape


def read_delimited(source: Source, encoding: str | None, reading: Reading) -> Iterator[Lines]:
    """Read the text, and any weights, from the rows of a table."""
    chunks = read_chunks(source, encoding)
    first = next(chunks)
    if (shape := shape_of(opening(source, encoding), reading, is_expected=True)) is None:
        raise FormatError(
            f"{source.name} has no columns; leave out {option('column')}, or name another {format_option()}"
        )
    names, text, weights = _chosen(source.name, shape, reading)
    rows = _rows(shape, first, chunks, max(text, weights or 0), len(names))
    for batch in filter(None, batches(((row, 64 + sum(map(len, row[1]))) for row in rows), CHUNK_BYTES)):
        origins, cells = zip(*batch, strict=True)
        place = Lines(b"", source.name, origins=origins, originals=partial(_as_mappings, names, cells))
        yield lines_of(
            place, [row[text] for row in cells], None if weights is None else [row[weights] for row in cells]
        )


def _as_mappings(names: list[str], rows: Iterable[list[str]]) -> Iterator[dict[str, str]]:
    return (dict(zip(names, row, strict=False)) for row in rows)


def _chosen(source: str, shape: Shape, reading: Reading) -> tuple[list[str], int, int | None]:
    """Return the names of the columns, and the places of the text and of any weights."""
    names = [name.strip() for name in shape.header or map(str, range(len(shape.rows[0])))]
    column, weights = reading.column, reading.weights
    if weights is True and not named(names, WEIGHT_NAMES) and shape.header is None:
        cells = enumerate(zip(*shape.rows, strict=False))
        numeric = [place for place, own in cells if all(re.fullmatch(NUMBER, it.strip()) for it in own)]
        weights = numeric[0] if len(numeric) == 1 else True
    if column is None and shape.header is None and (reading.format or weights is not None or len(names) == 1):
        column = texts[0] if len(texts := shape.text_columns()) == 1 else None
    chosen = columns_of(source, names, Reading(column=column, weights=weights))
    for name in chosen:
        if name is not None and name not in names:
            raise FormatError(f"{source} has no column {name!r}")
    return names, names.index(chosen[0]), None if chosen[1] is None else names.index(chosen[1])


def _rows(
    shape: Shape, first: Chunk, chunks: Iterator[Chunk], last: int, width: int
) -> Iterator[tuple[int, list[str]]]:
    """Yield the line and the cells of each row of data. It must reach to the cell at `last`."""
    separator, place = shape.separator, Chunk(b"", first.source)
    lines = chain.from_iterable(io.StringIO(chunk.data.decode()) for chunk in chain([first], chunks))
    rest = islice(lines, shape.start, None)
    is_quoted = _is_quoted(shape, first)
    csv.field_size_limit(max(csv.field_size_limit(), limits.MAX_LINE_BYTES))
    reader = csv.reader(rest, delimiter=separator, strict=True, skipinitialspace=True)
    line = shape.start
    try:
        for row in reader if is_quoted else (_cells(text, separator) for text in rest):
            start, line = line, shape.start + reader.line_num if is_quoted else line + 1
            if not any(row) or row == shape.header:  # files may have been joined
                continue
            if len(row) != width and (len(row) <= last or any(row[width:])):
                if row[0].startswith(("#", "```")) or not "".join(row).strip():
                    continue
                raise place.error(
                    start,
                    f"the row has {len(row)} cell(s), and the first has {width}; put quotes around a cell "
                    f"that holds {separator!r} or a line end",
                )
            yield start + 1, row
    except csv.Error as error:
        remedy = 'close each quote at the end of its cell, and write "" for one inside it'
        raise place.error(line, f"the row is not valid CSV ({error}); {remedy}") from None


def _is_quoted(shape: Shape, first: Chunk) -> bool:
    """Say whether quotes enclose cells. In Common Voice and LJSpeech they are text, often unclosed."""
    if shape.separator in (",", ";", ONE_COLUMN):
        return True
    lines = first.data.decode().split("\n")[max(shape.start - 1, 0) : -1]
    lines = [line for line in lines if line.strip()]
    if not any('"' in line for line in lines):
        return False
    with suppress(csv.Error):
        rows = csv.reader((f"{line}\n" for line in lines), delimiter=shape.separator, strict=True)
        is_ragged = len({line.count(shape.separator) for line in lines}) > 1
        is_even = len(set(map(len, rows))) == 1
        rows_of_data = lines[1:] if shape.header and len(lines) > 2 else lines
        return is_even and (is_ragged or all('"' in line for line in rows_of_data))
    return False


def _cells(line: str, separator: str) -> list[str]:
    cells = line[:-1].split(separator)
    if '""' in line:
        return [cell[1:-1].replace('""', '"') if _ESCAPED.fullmatch(cell) else cell for cell in cells]
    return cells
