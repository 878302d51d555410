"""Files of class members: tab-separated, a spreadsheet's CSV, SRILM's `classes-format`, and plain lists."""

from __future__ import annotations

import csv
import math
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from lmgen._text.lines import read_chunks
from lmgen._text.streams import File, name_of, reading, suffix_of
from lmgen.errors import FormatError, check_choice, option, quote, some_of, warn

FORMATS = ("table", "srilm")

_SPACE = " \t\v\f"
_FIRST_CELL = re.compile(r'(?:"[^"]*"|[^\s,;]*) *([\t,;])')
_NUMBER = re.compile(r"[-+]?(\d+([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)
_LEADING_PROBABILITY = re.compile(r"\S+\t+(1|[01]?\.\d+|[\d.]+[eE]-\d+) [^\t]+")
_WEIGHED_CELL = re.compile(r".*\D[,;][\d.]+")
_COMMENT = re.compile(r"\s*#[#\s]")
_THOUSANDS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_CLASS, _PHRASE, _WEIGHT = range(3)
_TITLES = (
    re.compile(r"(class|category|label|slot|tag|type|entity)([ _]?(name|label|type))?|classes"),
    re.compile(r"(class[ _])?(phrase|member|value|word|text|expansion|term|entry|item|name)s?"),
    re.compile(r"(weight|count|prob|probability|freq|frequency)s?|p"),
)
"""What a header calls the class, the phrase and the weight."""


class Members(NamedTuple):
    """The phrases of one class, and their weights if it has any."""

    phrases: list[str]
    weights: list[float]


class _Row(NamedTuple):
    line: int
    cells: list[str]


class _LineError(Exception):
    """A fault, with the line that has it."""


def read_classes(file: File, format: str | None, encoding: str | None) -> dict[str, Members]:
    """Read a file with a class, a phrase and perhaps a weight on each line."""
    if format is not None:
        check_choice("format", format, FORMATS)
    lines = _lines(file, encoding)
    with _naming(file):
        delimiter = None if format == "srilm" else _delimiter(lines, format == "table")
        if delimiter is None:
            return _gathered(_srilm_rows(lines, format == "srilm"), name_of(file))
        return _gathered(_in_order(_untitled(list(_split(lines, delimiter))), name_of(file)), name_of(file))


def read_members(file: File, name: str, encoding: str | None = None) -> Members:
    """Read the members of one class: a phrase on each line, perhaps with its weight, under any header.

    Commas and semicolons are text, unless the file is named `.csv`.
    """
    lines, is_csv = _lines(file, encoding), suffix_of(file) == ".csv"
    with _naming(file):
        rows = _member_rows([(line, text.lstrip(_SPACE)) for line, text in lines], is_csv)
        kinds = [_kind_of(title) for title in rows[0].cells] if rows else []
        if _PHRASE in kinds and (_WEIGHT in kinds or is_csv):
            table = [_Row(line, [name, *cells]) for line, cells in rows[1:]]
            table = _in_order([_Row(rows[0].line, ["class", *rows[0].cells]), *table], name_of(file))
        else:
            table = [_Row(line, [name, *cells]) for line, cells in rows]
        return _gathered(table, name_of(file))[name]


def _member_rows(lines: list[tuple[int, str]], is_csv: bool) -> list[_Row]:
    """Return the cells of a file of one class. In a plain list, quotes and commas are text."""
    unquoted = re.sub('"[^"]*"', "", lines[0][1] if lines else "")
    if "\t" in unquoted or (not is_csv and any("\t" in text for _, text in lines)):
        return list(_split(lines, "\t"))
    if is_csv:
        return list(_split(lines, ";" if ";" in unquoted else ","))
    if lines[1:] and all(_WEIGHED_CELL.fullmatch(text) for _, text in lines[1:]):
        line, text = lines[1]
        raise _LineError(
            line, f"{quote(text)} may end in a weight; put a tab before it, or name the file .csv"
        )
    return [_Row(line, [text]) for line, text in lines]


@contextmanager
def _naming(file: File) -> Iterator[None]:
    try:
        yield
    except _LineError as error:
        raise FormatError("{}, line {}: {}".format(name_of(file), *error.args)) from None


def _lines(file: File, encoding: str | None) -> list[tuple[int, str]]:
    """Return the numbered lines that are not blank. A leading tab stays: it ends an empty cell."""
    with reading(file) as source:
        return [
            (number, text)
            for chunk in read_chunks(source, encoding)
            for number, line in enumerate(chunk.data.decode().split("\n"), chunk.first_line)
            if (text := line.rstrip(_SPACE).lstrip(" "))
        ]


def _delimiter(lines: list[tuple[int, str]], is_table: bool) -> str | None:
    """Return what follows the first field of most lines, or None if they are in SRILM's format."""
    texts = [text.lstrip("\t") for _, text in lines[:200] if not _COMMENT.match(text)]
    votes = Counter(match[1] if (match := _FIRST_CELL.match(text)) else None for text in texts)
    if is_table:
        del votes[None]
    delimiter = max(votes, key=lambda mark: (votes[mark], mark is not None), default="\t")
    if delimiter == "\t" and not is_table:  # SRILM's format may have a tab after the class alone
        leads = [match[1] for text in texts if (match := _LEADING_PROBABILITY.fullmatch(text))]
        if len(leads) == len(texts) and set(leads) != {"1"}:
            return None
    return delimiter


def _split(lines: list[tuple[int, str]], delimiter: str) -> Iterator[_Row]:
    """Yield the rows of a table that are not empty."""
    if lines and lines[0][1].lower() == f"sep={delimiter}":  # Excel's hint
        lines = lines[1:]
    reader = csv.reader(
        (text + "\n" for _, text in lines), delimiter=delimiter, skipinitialspace=True, strict=True
    )
    first = 0
    try:
        for cells in reader:
            if cells := _trimmed(cells):
                yield _Row(lines[first][0], cells)
            first = reader.line_num
    except csv.Error as error:
        raise _LineError(
            lines[first][0], f"a cell is malformed ({error}); put quotes around it, and double those inside"
        ) from None


def _trimmed(cells: list[str]) -> list[str]:
    cells = [cell.strip(_SPACE + "\n") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _untitled(rows: list[_Row]) -> list[_Row]:
    """Return a table's rows without comments, and without the lines of one cell above its header."""
    rows = [row for row in rows if len(row.cells) > 1 or not _COMMENT.match(row.cells[0])]
    first = next((place for place, row in enumerate(rows) if len(row.cells) > 1), 0)
    return rows[first:] if rows and {_CLASS, _PHRASE} <= set(map(_kind_of, rows[first].cells)) else rows


def _in_order(rows: list[_Row], source: str) -> list[_Row]:
    """Return a table's rows without its header, and with the columns as class, phrase and weight."""
    if not rows:
        return rows
    head, body = rows[0].cells, rows[1:]
    kinds = [_kind_of(title) for title in head]
    if _CLASS in kinds and _PHRASE in kinds:
        if kinds == [_CLASS, _PHRASE, None] and any(
            _NUMBER.fullmatch(row.cells[-1]) for row in body if row.cells[2:]
        ):
            kinds[2] = _WEIGHT
            warn(f"{source}: the column {quote(head[2])} is read as the weights")
        columns = [kinds.index(kind) for kind in (_CLASS, _PHRASE, _WEIGHT) if kind in kinds]
        if unused := [title for place, title in enumerate(head) if title and place not in columns]:
            warn(f"{source}: the column(s) {some_of(unused, len(unused))} are not a class, phrase or weight")
        rows, width = [row for row in body if row.cells != head], len(head)  # joined files repeat it
    elif kinds == [_CLASS, _WEIGHT]:
        raise _LineError(rows[0].line, "the table has no column of phrases")
    elif kinds == [_PHRASE, _WEIGHT]:
        raise _LineError(rows[0].line, "the table has no column of classes; give it as the members of one")
    else:
        if _is_header(head, body):
            warn(f"{source}, line {rows[0].line} is unlike the others, so it is read as a header")
            rows = body
        width = 3
        is_weight_first = all(len(row.cells) == 3 and _NUMBER.fullmatch(row.cells[1]) for row in rows)
        is_weight_first = is_weight_first and not all(_NUMBER.fullmatch(row.cells[2]) for row in rows)
        columns = [0, 2, 1] if is_weight_first else [0, 1, 2]
    for row in rows:
        if len(row.cells) > width:
            raise _LineError(
                row.line,
                f"expected at most {width} cells, not {len(row.cells)}; put quotes around a cell that holds "
                "the separator",
            )
    if columns == list(range(width)):
        return rows
    padding = [""] * width
    chosen = (_Row(line, _trimmed([(cells + padding)[column] for column in columns])) for line, cells in rows)
    return [row for row in chosen if row.cells]


def _kind_of(title: str) -> int | None:
    return next(
        (kind for kind, names in enumerate(_TITLES) if names.fullmatch(title.lower().lstrip("# "))), None
    )


def _is_header(head: list[str], body: list[_Row]) -> bool:
    """Say whether a first row with titles that are not known is unlike all the rows below it."""
    if not body or any(map(_NUMBER.fullmatch, head)) or any(head[0] == row.cells[0] for row in body):
        return False
    is_titled = any(_kind_of(title) == place for place, title in enumerate(head))
    if is_titled or (len(head) == 3 and all(len(row.cells) == 3 for row in body)):
        return True
    return head[0][:1] != "<" and all(row.cells[0][:1] == "<" for row in body)


def _srilm_rows(lines: list[tuple[int, str]], is_certain: bool) -> list[_Row]:
    """Return lines of `class [probability] word ...`. A probability that is left out is 1."""
    rows = []
    for line, text in lines:
        if _COMMENT.match(text):
            continue
        name, *words = re.split(f"[{_SPACE}]+", text.lstrip(_SPACE))
        has_weight = len(words) > 1 and "," not in words[0] and _NUMBER.fullmatch(words[0])
        rows.append(
            _Row(line, [name, " ".join(words[1:]), words[0]] if has_weight else [name, " ".join(words)])
        )
    is_mixed = len({len(row.cells) for row in rows}) > 1
    for line, cells in rows:
        if len(cells) == 2 and is_mixed and re.fullmatch(r"0?\.\d+", cells[1]):
            raise _LineError(line, f"expected one phrase after the probability {cells[1]}")
        if len(cells) == 2:
            cells.append("1")
        elif not is_certain and (float(cells[2]) > 1 or (is_mixed and cells[2].isdigit())):
            raise _LineError(
                line,
                f"{quote(cells[2])} may be a weight or the first word; separate the columns by tabs, or pass "
                f"{option('format', 'srilm')} to read it as a weight",
            )
    return rows


def _gathered(rows: list[_Row], source: str) -> dict[str, Members]:
    classes: dict[str, Members] = {}
    has_commas = any("," in row.cells[-1] for row in rows if len(row.cells) == 3)
    for line, (name, *cells) in rows:
        if name not in classes:
            if len(name.encode().split()) != 1:
                raise _LineError(line, f"the class's name must be one word, not {quote(name)}")
            classes[name] = Members([], [])
        phrases, weights = classes[name]
        if not cells or not cells[0] or len(cells) > 2:
            raise _LineError(line, f"expected one phrase for the class {quote(name)}, and perhaps its weight")
        if phrases and bool(weights) != (len(cells) == 2):
            raise _LineError(line, f"only some members of {quote(name)} have a weight; give all or none one")
        phrases.append(cells[0])
        if len(cells) == 2:
            if has_commas and _THOUSANDS.fullmatch(cells[1]):
                raise _LineError(
                    line,
                    f"the weight {quote(cells[1])} is ambiguous; write 1234 or 1.234, without commas",
                )
            weights.append(_weight(cells[1], line, name))
    if not classes:
        raise FormatError(f"{source} holds no classes")
    return classes


def _weight(text: str, line: int, name: str) -> float:
    weight = float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else math.nan
    if not 0 <= weight < math.inf:
        raise _LineError(
            line,
            f"the weight {quote(text)} in the class {quote(name)} is not a number from 0 up; the columns are "
            "class, phrase and weight",
        )
    return weight
