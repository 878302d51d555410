"""What a caller may pass as a corpus: files, sentences, records or a data frame."""

from __future__ import annotations

import errno
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain, islice
from typing import Any

from lmgen._text.corpora.options import Described, Reading
from lmgen._text.corpora.records import columns_of
from lmgen._text.recognition import KINDS
from lmgen._text.sentences import BATCH
from lmgen._text.streams import file_error, is_file
from lmgen.errors import ArgumentError, ArgumentTypeError, option, quote, warn

names_a_file = os.path.isfile  # unlike `Path.is_file`, it takes any text without raising


def files_or_sentences(given: Described) -> tuple[bool, Iterable[Any]]:
    """Say whether a corpus is made of files, and return those or else its sentences or records."""
    corpus, how = given.corpus, given.reading
    _refuse_lattice(corpus)
    if is_file(corpus):
        return True, [corpus]
    if hasattr(corpus, "columns") or (isinstance(corpus, Mapping) and how.column is not None):
        return False, _rows_of(corpus, how)
    if isinstance(corpus, Mapping) and how.weights is True:
        return False, ({"text": text, "weight": weight} for text, weight in corpus.items())
    if isinstance(corpus, Mapping) and any(value is not None for value in corpus.values()):
        raise ArgumentTypeError(
            f"a {type(corpus).__name__} would be read as its keys; pass its values, or its column of text, "
            f"or {option('weights', True)} if the values are counts; named sources need "
            + option("method", "learned")
        )
    if hasattr(corpus, "counts_of_counts"):
        raise ArgumentTypeError("expected a corpus, not counts; to make a model of them, use estimate")
    if isinstance(corpus, bytes) or not isinstance(corpus, Iterable):
        raise ArgumentTypeError(
            "a corpus is a path, an open file, a list of Paths or an iterable of sentences, not a "
            + type(corpus).__name__
        )
    items: Iterator[Any] = iter(_plain(corpus))
    if not (head := list(islice(items, 1))):
        return False, []
    first, items = head[0], chain(head, items)
    if not isinstance(first, str):
        _refuse_lattice(first)
        return is_file(first), items
    if re.fullmatch(r"\S{1,200}\.\w+", first) and names_a_file(first):
        warn(f"{quote(first)} is read as a sentence; to read files, give a list of pathlib.Path")
    is_laid_out = how.format not in (None, "text") or how.column is not None or how.weight_column is not None
    if (is_laid_out or how.weights is True) and not given.is_held_out:
        return True, [_LinesAsFile(items)]
    return False, items


def _refuse_lattice(value: object) -> None:
    if type(value).__name__ in ("Lattice", "Fst", "Far"):
        raise ArgumentTypeError(f"expected text, not a {type(value).__name__}; {KINDS['far'].remedy}")
    if isinstance(value, str | os.PathLike) and os.path.isdir(value):  # noqa: PTH112 (any text may come here)
        raise file_error(
            "read",
            os.fspath(value),
            IsADirectoryError(errno.EISDIR, ""),
            f"for lattices, {KINDS['far'].remedy}",
        )


class _LinesAsFile:
    """Strings in memory that have a format, such as the lines that were read from a file."""

    name = "the text"

    def __init__(self, lines: Iterator[str]) -> None:
        self._lines = lines

    def read(self, size: int) -> str:
        lines = list(islice(self._lines, BATCH))
        if not all(isinstance(line, str) for line in lines):
            raise ArgumentTypeError("sentences that have a format, a column or weights must all be strings")
        return "".join(line.removesuffix("\n") + "\n" for line in lines)


def _rows_of(table: Any, how: Reading) -> Iterator[dict[str, Any]]:
    """Yield the rows of a data frame or of a dict of columns, with just the cells that are needed."""
    keys = {str(key): key for key in getattr(table, "column_names", None) or getattr(table, "columns", table)}
    names = [name for name in columns_of(f"the {type(table).__name__}", list(keys), how) if name is not None]
    if missing := [name for name in names if name not in keys]:
        raise ArgumentError(f"the {type(table).__name__} has no column {missing[0]!r}")
    columns = [table[keys[name]] for name in names]
    rows = zip(*map(_plain, columns), strict=True)
    return (Row(zip(("text", "weight"), row, strict=False)) for row in rows)


def _plain(column: Any) -> Iterable[Any]:
    """Return the cells of a column as Python's own values, which Arrow's are not."""
    return column.to_pylist() if hasattr(column, "to_pylist") else column  # type: ignore[no-any-return]


class Row(dict[str, Any]):
    """A record whose text and weight have been found already."""
