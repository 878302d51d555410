"""Files of class members: tables, JSON, SRILM's `classes-format`, and plain lists."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from lmgen._text import tables
from lmgen._text.streams import File
from lmgen._text.tables import Layout, Row, Text, is_number
from lmgen.errors import FormatError, check_choice, option, quote, warn

FORMATS = ("table", "srilm", "columns")

_NAME = re.compile(r"<[^\s<>]+>|\[[^\s\[\]]+\]|[$@][^\W\d]\w*")
_LEADING_PROBABILITY = re.compile(r"\S+\t+(1|[01]?\.\d+|[\d.]+[eE]-\d+) [^\t]+")
_CLASSES = Layout(
    (
        r"(class|category|label|slot|tag|type|entity)( ?(name|label|type))?|classes|entities",
        tables.ITEM,
        tables.WEIGHT,
    ),
    r'\t*(?:"[^"]*"|[^\s,;|]*) *SEP|[^<]*SEP *"?<\S+>',
    needed=2,
)
_MEMBERS = Layout(
    (tables.ITEM, tables.WEIGHT),
    r'.*(?=\t)SEP|.*(?:\DSEP|(?!,)SEP *)"?[\d.]++(,\d+)?"?[,;]*$|"[^"]*" *SEP|[\d.]+SEP[^\W\d]',
    lambda line: [line.lstrip(tables.SPACES)],
)


class Members(NamedTuple):
    """The phrases of one class, and their weights if it has any."""

    phrases: list[str]
    weights: list[float]


def read_classes(file: File, format: str | None, encoding: str | None) -> dict[str, Members]:
    """Read a file with a class, a phrase and perhaps a weight on each line, or a class in each column."""
    if format is not None:
        check_choice("format", format, FORMATS)
    text = Text.read(file, encoding)
    if format is None and text.is_json:
        return _gathered(text, tables.json_rows(text, _CLASSES))
    text = replace(text, body=re.sub(r"(?m)^[ \t]*#(#[^\t,;\n]*|[ \t]+[-+.\d]*)$", "", text.body))
    separator = None if format == "srilm" else _separator(text, format)
    rows = tables.split(text, _CLASSES, separator)
    if format == "columns" or (format is None and _has_class_columns(rows, separator)):
        rows = _of_columns(
            text, rows if separator else [Row(line, [" ".join(words)]) for line, words in rows]
        )
    elif separator is None:
        rows = _srilm_rows(text, rows, format == "srilm")
    elif rows and (columns := list(map(_CLASSES.column_of, rows[0].cells))) in ([0, 2], [1, 2]):
        lack = "phrases" if columns[0] == 0 else "classes; give it as the members of one"
        raise text.error(rows[0].line, f"the table has no column of {lack}")
    else:
        rows, is_ordered = tables.arranged(text, rows, _CLASSES)
        rows = rows if is_ordered or not rows else _in_order(text, rows, format == "table")
    return _gathered(text, rows)


def read_members(file: File, name: str, encoding: str | None = None) -> Members:
    """Read the members of one class: a phrase on each line, perhaps with its weight.

    Commas are text unless a header, weights or the extension `.csv` show that they separate cells.
    """
    text = Text.read(file, encoding)
    if text.is_json:
        rows = tables.json_rows(text, _MEMBERS)
    else:
        has_tabs = any("\t" in line.lstrip() for _, line in text.lines) and text.suffix != ".csv"
        separator = tables.separator_of(text, _MEMBERS) or ("\t" if has_tabs else None)
        rows, is_ordered = tables.arranged(text, tables.split(text, _MEMBERS, separator), _MEMBERS)
        rows = rows if is_ordered else tables.without_heading(text, rows, _MEMBERS, (name.lower(),))
        if separator is None and rows:
            _report_doubts(text, rows)
    tables.check_width(text, rows, 2)
    rows = tables.with_numbers_last(rows, 0)
    return _gathered(text, [Row(line, [name, *cells]) for line, cells in rows])[name]


def _report_doubts(text: Text, rows: list[Row]) -> None:
    """Warn of the lines of a plain list that could be read in another way."""
    first, (phrase,) = rows[0]
    if line := next((number for number, line in text.lines if number > first and tables.is_comment(line)), 0):
        warn(f"{text.name}, line {line} is read as a comment; if it is a member, put quotes around each")
    if phrase[0] == "#" and rows[1:] and all(cells[0][0] != "#" for _, cells in rows[1:]):
        warn(f"{text.name}, line {first}: {quote(phrase)} is kept; if it is a comment, begin it with '# '")
    if rows[1:] and all(re.search(r"\D *, +[\d.]+$", cells[0]) for _, cells in rows[1:]):
        warn(f"{text.name}: the numbers after the commas are read as words; for weights, name the file .csv")


def _separator(text: Text, format: str | None) -> str | None:
    """Return what separates the cells, or None for SRILM's format, which may have a tab after the class."""
    separator = tables.separator_of(text, _CLASSES)
    if names := re.match(r"\s*<\S+?> *([\t,;|]) *<", text.body):  # short columns leave few separators below
        separator = separator or names[1]
    if format is not None:
        return separator or max("\t,;|", key=text.body.count)
    lines = [_LEADING_PROBABILITY.fullmatch(line) for line in text.sample if not tables.is_comment(line)]
    return None if all(lines) and {match[1] for match in lines if match} != {"1"} else separator


def _has_class_columns(rows: list[Row], separator: str | None) -> bool:
    """Say whether the first row holds the names of classes, and the rows below do not begin with one."""
    if len(rows) < 2 or _CLASSES.is_header(head := rows[0].cells):
        return False
    if separator is None:
        return len(head) == 1 and bool(_NAME.fullmatch(head[0])) and not _NAME.fullmatch(rows[1].cells[0])
    looks: list[Callable[[str], object]] = [_NAME.fullmatch, *[str.isupper] * (len(head) > 1)]
    return any(
        all(map(is_name, head)) and not any(is_name(row.cells[0]) for row in rows[1:]) for is_name in looks
    )


def _of_columns(text: Text, rows: list[Row]) -> list[Row]:
    """Return a row for each cell below the name of a class. In one column, a name begins a new class."""
    names, members = rows[0].cells if rows else [], []
    tables.check_width(text, rows, len(names))
    for line, cells in rows[1:]:
        if len(names) == 1 and _NAME.fullmatch(cells[0]):
            names = cells
        else:
            members += [Row(line, [name, cell]) for name, cell in zip(names, cells, strict=False) if cell]
    return members


def _in_order(text: Text, rows: list[Row], is_certain: bool) -> list[Row]:
    """Return a table that has no known header with its columns as class, phrase and weight."""
    head, body = rows[0].cells, rows[1:]
    columns = list(map(_CLASSES.column_of, head))
    if body and not any(map(is_number, head)) and all(head[0] != row.cells[0] for row in body):
        is_titled = any(column == place for place, column in enumerate(columns))
        if is_titled or (not _has_names(rows[:1]) and any(_has_names(body, place) for place in (0, 1))):
            text.leave_out(rows[0], "header")
            rows = body
    tables.check_width(text, rows, 3)
    rows = tables.with_numbers_last(rows, 1)
    if is_certain or not rows or _has_names(rows, 0) or not all(row.cells[1:] for row in rows):
        return rows
    firsts, seconds = ({row.cells[place] for row in rows} for place in (0, 1))
    if (
        len(firsts) == len(rows) > len(seconds)
        and not _has_names(rows, 1)
        and not tables.holds_numbers(rows, 1)
    ):
        warn(
            f"{text.name}: the second column is read as the classes; if not, pass {option('format', 'table')}"
        )
    elif not _has_names(rows, 1) or firsts & seconds or all(map(str.isupper, firsts)):
        if (
            len(firsts) == len(rows) > 2
            and not all(map(str.isupper, firsts))
            and not tables.holds_numbers(rows, 2)
        ):
            warn(
                f"{text.name}: each line is read as a class of one member; pass {option('format', 'table')} "
                f"if that is right, or {option('format', 'columns')} if each column is a class"
            )
        return rows
    return [Row(line, [name, phrase, *rest]) for line, (phrase, name, *rest) in rows]


def _has_names(rows: list[Row], column: int | None = None) -> bool:
    """Say whether each row has a cell like `<city>`, in some column or in any."""
    chosen = slice(None) if column is None else slice(column, column + 1)
    return all(any(map(_NAME.fullmatch, row.cells[chosen])) for row in rows)


def _srilm_rows(text: Text, lines: list[Row], is_certain: bool) -> list[Row]:
    """Return lines of `class [probability] word ...`. A probability that is left out is 1."""
    if lines and not is_certain:
        lines = lines[_CLASSES.is_header(lines[0].cells) :]
        if all(
            _NAME.fullmatch(words[-1]) and words[0].islower() and words[0][0].isalpha() for _, words in lines
        ):
            return [Row(line, [words[-1], " ".join(words[:-1])]) for line, words in lines]
        if lines[0].cells[0].endswith(":") or lines[0].cells[1:2] in (["="], ["->"], [":"]):
            raise text.error(lines[0].line, "this is no table; put one class and one phrase on each line")
        if (
            lines[1:]
            and not _has_names(lines[:1], 0)
            and _has_names(lines[1:], 0)
            and lines[0].cells[0].istitle()
        ):
            text.leave_out(lines.pop(0), "title")
    rows = []
    for line, (name, *words) in lines:
        has_weight = len(words) > 1 and words[0].isascii() and "," not in words[0] and is_number(words[0])
        rows.append(
            Row(line, [name, " ".join(words[1:]), words[0]] if has_weight else [name, " ".join(words)])
        )
    is_mixed = len({len(row.cells) for row in rows}) > 1
    for line, cells in rows:
        if len(cells) == 2 and is_mixed and re.fullmatch(r"0?\.\d+", cells[1]):
            raise text.error(line, f"expected one phrase after the probability {cells[1]}")
        if len(cells) == 2:
            cells.append("1")
        elif not is_certain and (tables.value_of(cells[2]) > 1 or (is_mixed and cells[2].isdigit())):
            raise text.error(
                line,
                f"{quote(cells[2])} may be a weight or the first word; separate the columns by tabs, or pass "
                f"{option('format', 'srilm')} to read it as a weight",
            )
    return rows


def _gathered(text: Text, rows: list[Row]) -> dict[str, Members]:
    classes: dict[str, Members] = {}
    hint = f"; if each column is a class, pass {option('format', 'columns')}"
    for (line, (name, *cells)), weight in zip(rows, tables.weights_of(text, rows, 2), strict=True):
        if name not in classes:
            if len(name.encode(errors="replace").split()) != 1:
                raise text.error(line, f"the class's name must be one word, not {quote(name)}{hint}")
            classes[name] = Members([], [])
        phrases, weights = classes[name]
        if not cells or not cells[0] or len(cells) > 2:
            raise text.error(
                line, f"expected one phrase for the class {quote(name)}, and perhaps its weight{hint}"
            )
        if phrases and bool(weights) != (weight is not None):
            raise text.error(line, f"only some members of {quote(name)} have a weight; give all or none one")
        phrases.append(cells[0])
        if weight is not None:
            weights.append(weight)
    if row := next((row for row in rows if "\xa0" in row.cells[1]), None):
        warn(f"{text.name}: {quote(row.cells[1])} holds a no-break space, which does not separate words")
    if not classes:
        raise FormatError(f"{text.name} holds no classes")
    return classes
