"""The one reader of small tables: word lists, members, classes, lexicons, token lists and weights.

It deals with what people and spreadsheets put around the data: separators, quotes, titles, headers, comments
and totals. A `Layout` says what one kind of file holds, and that kind's reader checks the cells.
"""

from __future__ import annotations

import csv
import json
import math
import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import PurePath
from typing import Any, NamedTuple

from lmgen._text.lines import read_chunks
from lmgen._text.recognition import expect
from lmgen._text.sentences import WORD
from lmgen._text.streams import File, Source, reading
from lmgen.errors import FormatError, quote, some_of, warn

SPACES = " \t\v\f"
_NUMBER = re.compile(r"[-+]?(\d++([.,]\d*+)?|[.,]\d++)([eE][-+]?\d++)?", re.ASCII)
TOTAL = re.compile(r"(?i)(grand )?(totals?|totale|sum|summe|gesamt|итого|合计|合計):?")
ITEM = r"(class )?(phrase|member|value|word|text|expansion|term|entry|item|name|token|symbol)s?|vocab(ulary)?"
WEIGHT = r"(weight|count|prob|probability|freq|frequency)s?|p"
"""What headers call the column of words or phrases, and that of their weights."""

_SEPARATORS = "\t;|,"  # commas last, as they may be decimal ones
_SAMPLE = 200  # lines that decide the separator
_TOP = 10  # rows among which a header may stand
_COMMENT = re.compile(r"\s*(#++|//|;;++) ++(?![-+.\d]++$|[,;|])")
_QUOTED = re.compile(r'"((?:[^"]|"")++)"')
_RULE = re.compile(r":?[-=]{2,}:?")
_JSON = re.compile(
    r'\s*+(\[\s*+)*+(\{\s*+"(?:[^"\\\n]|\\.)*+"\s*+:|(?<=[\[\s])"(?:[^"\\\n]|\\.)*+"\s*+[,\]])'
)
_GROUPED = re.compile(r"[1-9]\d{0,2}([., '])\d{3}(\1\d{3})*((?!\1)[.,]\d+)?")
_AMOUNT = re.compile(r"^[^\w\s,]?[1-9]\d{0,2}(,\d{3})+(?!\w)")  # a word such as $1,000
_THOUSANDS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")


class Row(NamedTuple):
    """The cells of a line, without the empty ones at its end."""

    line: int
    cells: list[str]


class Layout(NamedTuple):
    """One kind of table.

    Attributes:
        titles: For each column, a pattern of what headers call it. The last column holds numbers.
        shape: A pattern for the start of a line that is a row, with `SEP` for the separator. Without a
            header, a file has a separator only if most lines have this shape.
        plain: Gives the cells of a line in a file without a separator.
        needed: How many of the columns, from the first, every file has.
        is_ragged: Whether a row may run on past its header.
    """

    titles: tuple[str, ...]
    shape: str
    plain: Callable[[str], list[str]] = WORD.findall
    needed: int = 1
    is_ragged: bool = False

    def column_of(self, title: str) -> int | None:
        """Return the column that a header's cell names."""
        title = re.sub(r"[\s_-]+", " ", title[:60].lower().partition("(")[0]).strip('#:" ')
        return next((place for place, names in enumerate(self.titles) if re.fullmatch(names, title)), None)

    def is_header(self, cells: list[str]) -> bool:
        """Say whether some cells name all the columns that are needed."""
        names_all = set(range(self.needed)) <= set(map(self.column_of, cells))
        return names_all and len(cells) > 1 and not any(map(is_number, cells))


@dataclass(frozen=True)
class Text:
    """The whole of a small file, with LF at the end of each line."""

    name: str
    suffix: str
    body: str

    @classmethod
    def read(cls, file: File, encoding: str | None) -> Text:
        with reading(file) as source:
            return cls.of(source, encoding)

    @classmethod
    def of(cls, source: Source, encoding: str | None) -> Text:
        expect(source, "a list or a table", encoding)
        body = b"".join(chunk.data for chunk in read_chunks(source, encoding)).decode()
        if body.startswith("```") and (fenced := re.fullmatch(r"(?s)```\w*(\n.*\n)```\s*", body)):
            body = fenced[1]
        return cls(source.name, source.suffix, body)

    @property
    def stem(self) -> str:
        """The file's name in lower case, without its folder and extensions."""
        return PurePath(self.name).name.partition(".")[0].lower()

    @cached_property
    def lines(self) -> list[tuple[int, str]]:
        """The numbered lines that are not blank. A leading tab stays: it ends an empty cell."""
        return _numbered(self.body.split("\n"))

    @cached_property
    def sample(self) -> list[str]:
        """The first lines that are not blank."""
        return [line for _, line in _numbered(self.body.split("\n", _SAMPLE)[:-1])]

    @property
    def is_json(self) -> bool:
        return self.suffix in (".json", ".jsonl") or bool(
            _JSON.match(self.body) and self.body.lstrip()[0] != '"'
        )

    def json(self) -> Any:
        """Return the value of JSON, or a list for JSON Lines. Objects are tuples of pairs, with repeats."""
        decoder, values, end = json.JSONDecoder(object_pairs_hook=tuple), [], 0
        try:
            while start := re.compile(r"\S").search(self.body, end):
                value, end = decoder.raw_decode(self.body, start.start())
                values.append(value)
        except (ValueError, RecursionError) as error:
            raise FormatError(f"{self.name} is not JSON: {error}") from None
        return values[0] if len(values) == 1 and self.suffix != ".jsonl" else values

    def error(self, line: int, message: str) -> FormatError:
        """Return the error for a fault on a line. The rows of JSON have the line 0."""
        return FormatError(f"{self.name}{f', line {line}' * (line > 0)}: {message}")

    def leave_out(self, row: Row, kind: str) -> None:
        """Report a row that was taken for a title, a header or a total."""
        warn(f"{self.name}, line {row.line} is read as a {kind} and left out: {quote(' '.join(row.cells))}")


def _numbered(lines: list[str]) -> list[tuple[int, str]]:
    return [
        (number, text) for number, line in enumerate(lines, 1) if (text := line.rstrip(SPACES).lstrip(" "))
    ]


def is_comment(line: str) -> bool:
    """Say whether a line is a comment. `#`, `#tag` and `# 5` are data."""
    return bool(_COMMENT.match(line))


def read_rows(text: Text, layout: Layout) -> list[Row]:
    """Return the data of a table, with its columns in the layout's order if a header names them."""
    if text.is_json:
        return json_rows(text, layout)
    return arranged(text, split(text, layout, separator_of(text, layout)), layout)[0]


def separator_of(text: Text, layout: Layout) -> str | None:
    """Return what separates a file's cells, or None if its lines are plain."""
    if text.sample and re.fullmatch(r"(?i)sep=.?", text.sample[0]):  # Excel's hint
        return text.sample[0][4:] or "\t"
    lines = [line for line in text.sample if not is_comment(line) and line.strip(",;")]
    for mark in _SEPARATORS:
        heads = [line.split(mark) for line in text.sample[:_TOP] if mark in line]
        has_header = any(map(layout.is_header, heads)) or any(
            len(layout.titles) - 1 in map(layout.column_of, cells) and not any(map(is_number, cells))
            for cells in heads[:1]
        )
        if has_header and 2 * sum(mark in line for line in lines) > len(lines):
            return mark
    if lines[1:] and re.fullmatch(r"[-:| ]+", lines[1]) and "---" in lines[1] and "|" in lines[0]:  # Markdown
        return "|"
    shapes = {mark: re.compile(layout.shape.replace("SEP", re.escape(mark))) for mark in _SEPARATORS}
    voters = [_AMOUNT.sub("0", line) for line in lines]
    votes = {mark: sum(bool(shape.match(line)) for line in voters) for mark, shape in shapes.items()}
    mark = max(votes, key=votes.__getitem__)
    if votes[mark] and 2 * votes[mark] >= len(lines):
        return mark
    if text.suffix != ".csv":
        return None
    unquoted = [_QUOTED.sub("", line) for line in lines]
    mark = max("\t;,", key=lambda mark: sum(mark in line for line in unquoted))
    return mark if any(mark in line for line in unquoted) else None


def split(text: Text, layout: Layout, separator: str | None) -> list[Row]:
    """Return the rows that hold something, without comments."""
    lines = text.lines[bool(separator and text.lines and text.lines[0][1].lower().startswith("sep=")) :]
    comments = {number for number, line in lines if line.lstrip()[:1] in "#/;" and is_comment(line)}
    if comments:
        lines = [
            (number, line)
            for number, line in lines
            if (number not in comments or (separator and layout.is_header(line.split(separator))))
            and (line.strip("#") or comments.isdisjoint((number - 1, number + 1)))
        ]
    if separator is None:
        quoted = sum(line[0] == '"' and bool(_QUOTED.fullmatch(line)) for _, line in lines)
        if quoted and (2 * quoted >= len(lines) or text.suffix == ".csv"):
            lines = [(number, _unquoted(line)) for number, line in lines]
        return [Row(number, cells) for number, line in lines if (cells := layout.plain(line))]
    rows = [row for row in _csv_rows(text, lines, separator) if row.cells]
    rows = [
        row for row in rows if len(row.cells) == 1 or not all(map(_RULE.fullmatch, filter(None, row.cells)))
    ]
    while rows and not any(row.cells[0] for row in rows):
        rows = [Row(line, cells[1:]) for line, cells in rows]
    return rows


def _unquoted(cell: str) -> str:
    return match[1].replace('""', '"') if (match := _QUOTED.fullmatch(cell)) else cell


def _csv_rows(text: Text, lines: list[tuple[int, str]], separator: str) -> list[Row]:
    reader = csv.reader(
        (line + "\n" for _, line in lines), delimiter=separator, skipinitialspace=True, strict=True
    )
    rows, first = [], 0
    try:
        for cells in reader:
            rows.append(Row(lines[first][0], _trimmed(cells)))
            first = reader.line_num
    except csv.Error as error:
        if separator != "\t":
            raise text.error(
                lines[first][0],
                f"a cell is malformed ({error}); put quotes around it, and double those inside",
            ) from None
    # Programs write tabs without quoting, so there a stray quote is text and must not swallow lines.
    if separator == "\t" and (first < len(lines) or any("\t" in cell for row in rows for cell in row.cells)):
        return [Row(number, _trimmed(list(map(_unquoted, line.split("\t"))))) for number, line in lines]
    return rows


def _trimmed(cells: list[str]) -> list[str]:
    cells = [cell.strip(SPACES + "\n") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def arranged(text: Text, rows: list[Row], layout: Layout) -> tuple[list[Row], bool]:
    """Return rows without their titles, header and total, and whether a header put the columns in order."""
    rows = _without_total(text, rows)
    for place, (_, head) in enumerate(rows[:_TOP]):
        columns = _columns_of(head, rows[place + 1 :], layout)
        if (
            columns
            and rows[place + 1 :]
            and None in columns
            and None not in map(layout.column_of, rows[place + 1].cells)
        ):
            continue  # the names of groups of columns
        has_numbers = len(layout.titles) - 1 in columns
        if columns and all(
            sum(map(bool, cells)) < len(head) or (has_numbers and not any(map(is_number, cells)))
            for _, cells in rows[:place]
        ):
            return _in_order(text, rows[place:], columns, layout), True
    first = next((place for place, row in enumerate(rows[:_TOP]) if len(row.cells) > 1), 0)
    if first and len(rows) - first > first and all(len(row.cells) > 1 for row in rows[first:]):
        for row in rows[:first]:
            text.leave_out(row, "title")
        rows = rows[first:]
    if (
        len(rows) > 1
        and len(rows[0].cells) >= len(layout.titles)
        and not re.search(r"\d", "".join(rows[0].cells[1:]))
    ):
        numeric = [place for place in range(len(rows[0].cells)) if holds_numbers(rows[1:], place)]
        if (
            numeric
            and not is_number(rows[0].cells[0])
            and all(row.cells[0] != rows[0].cells[0] for row in rows[1:])
        ):
            text.leave_out(rows[0], "header")
            rows = rows[1:]
    return rows, False


def holds_numbers(rows: list[Row], column: int) -> bool:
    """Say whether every row has a number in a column."""
    return bool(rows) and all(column < len(cells) and is_number(cells[column]) for _, cells in rows)


def with_numbers_last(rows: list[Row], column: int) -> list[Row]:
    """Swap a column of numbers with the text that follows it, as in the output of `uniq -c`."""
    after = column + 1
    if (
        not holds_numbers(rows, column)
        or holds_numbers(rows, after)
        or not all(row.cells[after:] for row in rows)
    ):
        return rows
    return [
        Row(line, [*cells[:column], cells[after], cells[column], *cells[after + 1 :]]) for line, cells in rows
    ]


def _columns_of(head: list[str], body: list[Row], layout: Layout) -> list[int | None]:
    """Return the column that each cell of a header names, or nothing if the cells are no header."""
    columns, last = list(map(layout.column_of, head)), len(layout.titles) - 1
    if layout.is_header(head):
        return columns if not body or any(cells[columns.index(0) :] for _, cells in body) else []
    missing = [column for column in range(layout.needed) if column not in columns]
    if (
        len(missing) == columns.count(None) == 1
        and last in columns
        and holds_numbers(body, columns.index(last))
    ):
        return [missing[0] if column is None else column for column in columns]
    return []


def _in_order(text: Text, rows: list[Row], columns: list[int | None], layout: Layout) -> list[Row]:
    """Return the rows below a header, with the layout's columns alone."""
    head, last = rows[0].cells, len(layout.titles) - 1
    rows = [row for row in rows if row.cells != head]  # joined files repeat it
    if (
        rows
        and last in columns
        and not any(rows[0].cells[columns.index(0) :][:1])
        and not is_number(rows[0].cells[-1])
    ):
        text.leave_out(rows.pop(0), "row of units")
    if columns == [*range(last), None] and holds_numbers([row for row in rows if row.cells[last:]], last):
        columns[last] = last
        warn(f"{text.name}: the column {quote(head[last])} is read as the weights")
    places = [columns.index(column) for column in range(last + 1) if column in columns]
    if unused := [title for place, title in enumerate(head) if title and place not in places]:
        warn(f"{text.name}: the column(s) {some_of(unused, len(unused))} are not used")
    if layout.is_ragged and places == [*range(len(head))] and last not in columns:
        return [Row(line, [*cells[: last - 1], " ".join(cells[last - 1 :])]) for line, cells in rows]
    check_width(text, rows, len(head))
    padding = [""] * len(head)
    chosen = (Row(line, _trimmed([(cells + padding)[place] for place in places])) for line, cells in rows)
    return [row for row in chosen if row.cells]


def check_width(text: Text, rows: list[Row], width: int) -> None:
    """Raise if a row has too many cells."""
    for line, cells in rows:
        if len(cells) > width:
            remedy = "add a header that names them, or put quotes around a cell that holds the separator"
            raise text.error(line, f"expected at most {width} cells, not {len(cells)}; {remedy}")


def _without_total(text: Text, rows: list[Row]) -> list[Row]:
    """Drop a last row that is called a total, if it holds the sum of a column or the number of rows."""
    if len(rows) < 3 or not TOTAL.fullmatch(rows[-1].cells[0]):
        return rows
    for place, cell in enumerate(rows[-1].cells):
        above = [
            value_of(cells[place]) for _, cells in rows[:-1] if cells[place:] and is_number(cells[place])
        ]
        sums = [sum(above)] if above else [len(rows) - 1, len(rows) - 2]
        if is_number(cell) and any(math.isclose(value_of(cell), it, rel_tol=1e-6) for it in sums):
            text.leave_out(rows[-1], "total")
            return rows[:-1]
    return rows


def without_heading(text: Text, rows: list[Row], layout: Layout, names: tuple[str, ...] = ()) -> list[Row]:
    """Return a list of one column without its heading. One that may be an item stays, with a warning.

    `names` are those of the list itself, in lower case.
    """
    if len(rows) < 2 or any(len(row.cells) > 1 for row in rows[1:]):
        return rows
    (line, cells), following = rows[0], rows[1].line
    first = " ".join(cells).lower()
    is_title, is_sheet = layout.column_of(first) == 0, text.suffix in (".csv", ".tsv")
    is_apart = following > line + 1 and 1 < len(rows) - 1 == rows[-1].line - following + 1
    is_apart = is_apart and not text.body.split("\n", line + 1)[line].strip(SPACES + ",;")
    if _RULE.fullmatch(rows[1].cells[0]) and len(rows[1].cells[0]) >= len(first) > 3 and first[:1].isalpha():
        return rows[2:]
    if is_title and is_sheet:
        return rows[1:]
    is_label = first[-1] == ":" and len(first) > 3 and not any(row.cells[0][-1] == ":" for row in rows[1:])
    is_name = len(first) > 2 and _singular(first) in map(_singular, (*names, text.stem))
    if (is_name and is_sheet) or ((is_label or is_apart) and (is_name or " " in first)):
        text.leave_out(rows[0], "title")
        return without_heading(text, rows[1:], layout, names)
    if is_title or is_label or is_apart or is_name:
        warn(f"{text.name}, line {line}: {quote(cells[0])} is kept; if it is a header, begin it with '# '")
    return rows


def _singular(name: str) -> str:
    return re.sub(r"(ies|y|e?s|e)$|[\W_]+|name$", "", name.strip("<>[]:"))


def json_rows(text: Text, layout: Layout) -> list[Row]:
    """Return JSON as rows: the keys that lead to a value and that value, or the fields of a record."""

    def paths(value: Any, *, is_item: bool = False) -> Iterator[list[str]]:
        if isinstance(value, tuple):
            fields = {layout.column_of(key): inner for key, inner in reversed(value)}
            if is_item and fields.keys() - {None}:
                yield from record(
                    [fields[column] for column in range(len(layout.titles)) if column in fields]
                )
            else:
                yield from ([key, *path] for key, inner in value for path in paths(inner))
        elif isinstance(value, list):
            if is_item:
                yield from record(value)
            else:
                yield from (path for item in value for path in paths(item, is_item=True))
        elif value is None or isinstance(value, bool):
            raise text.error(0, f"expected text or a number, not {json.dumps(value)}")
        else:
            yield [str(value).strip()]

    def record(values: list[Any]) -> Iterator[list[str]]:
        rests = list(record(values[1:])) if values[1:] else [[]]
        return (path + rest for first in values[:1] for path in paths(first) for rest in rests)

    value = text.json()
    if isinstance(value, tuple) and len(value) == 1 and isinstance(value[0][1], list | tuple):
        is_wrapper = layout.column_of(value[0][0]) == 0 or layout.needed == 1
        value = value[0][1] if is_wrapper else value
    try:
        return [Row(0, cells) for cells in paths(value)]
    except RecursionError:
        raise text.error(0, "the JSON is nested too deeply") from None


def weights_of(text: Text, rows: list[Row], column: int) -> Iterator[float | None]:
    """Yield each row's weight, or None where it has none."""
    has_commas = any("," in cells[column] for _, cells in rows if cells[column:])
    for line, cells in rows:
        if not cells[column:]:
            yield None
            continue
        cell = cells[column]
        if has_commas and _THOUSANDS.fullmatch(cell):
            raise text.error(
                line, f"the weight {quote(cell)} is ambiguous; write 1234 or 1.234, without commas"
            )
        if not 0 <= (weight := value_of(cell)) < math.inf:
            raise text.error(
                line, f"the weight {quote(cell)} of {quote(cells[column - 1])} is not a number from 0 up"
            )
        yield weight


def value_of(cell: str) -> float:
    """Return a number, with a decimal point or comma and perhaps with groups of thousands, or else NaN."""
    if cell.isdecimal():
        return float(cell)
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-")
    if not _NUMBER.fullmatch(cell) and (grouped := _GROUPED.fullmatch(cell)):
        cell = cell.replace(grouped[1], "")
    return float(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else math.nan


def is_number(cell: str) -> bool:
    """Say whether a cell holds a number."""
    return not math.isnan(value_of(cell))


_WEIGHTS = Layout(
    (r"(lattice|utterance|utt|file)?( ?(name|id))?|key", WEIGHT),
    r'.*SEP *"?[\d.,]+([eE][-+]?\d+)?"?[,;]*$(?<!\s\d,\d)',
    lambda line: line.strip().rsplit(None, 1),
    needed=2,
)


def read_weights(file: File, encoding: str | None) -> dict[str, float]:
    """Read a name and a weight from each line."""
    text, weights = Text.read(file, encoding), dict[str, float]()
    check_width(text, rows := read_rows(text, _WEIGHTS), 2)
    for (line, cells), weight in zip(rows, weights_of(text, rows, 1), strict=True):
        if weight is None or not cells[0] or cells[0] in weights:
            raise text.error(
                line, f"expected a new name and a weight from 0 up, not {quote(' '.join(cells))}"
            )
        weights[cells[0]] = weight
    return weights
