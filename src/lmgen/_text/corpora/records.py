"""The records of a corpus, such as rows and JSON objects, as lines of text."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral, Real
from operator import itemgetter
from typing import Any

import numpy as np

from lmgen._base import limits
from lmgen._base.arrays import Array, Doubles, Longs, offsets_of
from lmgen._text.corpora.options import Column, Reading, format_option
from lmgen._text.fields import Chunk
from lmgen.errors import FormatError, current_flags, option, quote

TEXT_NAMES = (("text", "sentence"), ("transcript", "transcription", "sentences", "utterance", "wrd"))
"""What the column of text is called. The second group counts only where the first is absent."""

WEIGHT_NAMES = (("weight", "count", "frequency", "freq", "weights", "counts"),)

_BREAK = re.compile(r"[\r\n][ \t\r\n]*")


@dataclass(frozen=True)
class Lines(Chunk):
    """Some records of a corpus, each as one line or more.

    Attributes:
        origins: For each line, where its record starts in the file. By default, lines follow `first_line`.
        sizes: How many lines each record has. By default, one.
        weights: The weight of each record, if they have weights.
        originals: Gives each record whole, as a mapping or as the JSON that it was read from.
        is_cut: Whether the lines are already cut into tokens.
        are_numbers: Whether those are given by their numbers.
    """

    origins: Sequence[int] | Array | None = None
    sizes: Longs | None = None
    weights: Doubles | None = None
    originals: Callable[[], Iterable[Any]] | None = None
    is_cut: bool = False
    are_numbers: bool = False

    @classmethod
    def of(cls, chunk: Chunk, **facts: Any) -> Lines:
        """Return the lines of a chunk, a record each."""
        return cls(chunk.data, chunk.source, chunk.first_line, chunk.unit, **facts)

    def error(self, line: int, message: str) -> FormatError:
        return super().error(line if self.origins is None else self.origins[line] - self.first_line, message)

    def split(self) -> list[bytes]:
        """Return each line."""
        return self.data.split(b"\n")[:-1]

    def by_line(self, values: Array) -> Array:
        """Repeat the value of each record for each of its lines."""
        return values if self.sizes is None else np.repeat(values, self.sizes)

    def by_record(self, values: Array) -> Array:
        """Sum the values of the lines of each record."""
        return values if self.sizes is None else np.add.reduceat(values, offsets_of(self.sizes)[:-1])

    def chosen(self, lines: Array) -> Lines:
        """Return some lines, in any order and number, each as a record with no weight."""
        texts = np.array(self.split(), object)
        origins = self.first_line + lines if self.origins is None else np.asarray(self.origins)[lines]
        data = b"\n".join([*texts[lines], b""])
        return replace(self, data=data, origins=origins, sizes=None, weights=None, originals=None)


def lines_of(place: Lines, texts: Sequence[Any], weights: Sequence[Any] | None = None) -> Lines:
    """Fill `place`, which has a line for each of some records, with their texts and weights.

    A text may hold several sentences, one to a line. It may also be missing, or a list of words or numbers.
    """
    values = None if weights is None else weights_of(place, weights)
    are_numbers = False
    try:
        text = "\n".join(texts)
    except TypeError:
        are_numbers = any(map(_is_numbers, texts))
        texts = [_text_of(place, line, value) for line, value in enumerate(texts)]
        text = "\n".join(texts)
    if text.count("\n") >= len(texts) or "\r" in text:
        texts = [_BREAK.sub("\n", part).strip(" \t\n") for part in texts]
        text, sizes = "\n".join(texts), np.array([part.count("\n") + 1 for part in texts])
        origins = place.first_line + np.arange(len(texts)) if place.origins is None else place.origins
        place = replace(place, sizes=sizes, origins=np.repeat(origins, sizes))
    if "\ufeff" in text:
        text = text.replace("\n\ufeff", "\n").lstrip("\ufeff")
    try:
        data = (text + "\n").encode()
    except UnicodeEncodeError as error:
        raise place.error(text.count("\n", 0, error.start), "the text is not valid Unicode") from None
    if b"\0" in data:
        raise place.error(data.count(b"\n", 0, data.index(b"\0")), "the text holds a NUL character")
    return replace(place, data=data, weights=values, is_cut=are_numbers, are_numbers=are_numbers)


def _is_numbers(value: Any) -> bool:
    return isinstance(value, list | tuple | np.ndarray) and len(value) > 0 and isinstance(value[0], Integral)


def is_missing(value: Any) -> bool:
    """Say whether a value stands for an empty cell."""
    return value is None or (isinstance(value, float) and np.isnan(value)) or type(value).__name__ == "NAType"


def _text_of(place: Lines, line: int, value: Any) -> str:
    if isinstance(value, str):
        return value
    if is_missing(value):
        return ""
    if isinstance(value, bytes):
        return value.decode(errors="surrogateescape")
    if isinstance(value, list | tuple | np.ndarray):
        if all(isinstance(item, str) for item in value):  # sentences, or else words
            return ("\n" if any(" " in item.strip() for item in value) else " ").join(value)
        if all(isinstance(item, Integral) and int(item) >= 0 for item in value):
            return " ".join(map(str, value))
    raise place.error(
        line,
        f"{value!r:.60} is neither text nor token numbers; name the text with {option('column')}",
    )


def weights_of(place: Chunk, values: Sequence[Any]) -> Doubles:
    """Return the weight on each line of `place`, from numbers or from their text."""

    def number(value: Any) -> float:
        try:
            return float(value) if isinstance(value, Real | str | bytes) else float(str(value))
        except (ValueError, OverflowError):
            return np.nan

    weights = np.fromiter(map(number, values), np.float64, len(values))
    if len(bad := np.flatnonzero(~((weights >= 0) & (weights <= limits.MAX_COUNT)))):
        shown = quote(value if isinstance(value := values[bad[0]], bytes) else str(value))
        hint = "; write it with no comma" * ("," in shown)
        raise place.error(int(bad[0]), f"the weight {shown} is not a finite number from 0 up{hint}")
    return weights


def key_of(name: object) -> str:
    """Return the name of a column without the case, spaces and marks that it may be written with."""
    return str(name).strip(' \t"').lstrip(' "#').lower()


def named(names: Sequence[str], groups: Sequence[Sequence[str]]) -> list[str]:
    """Return the names that are in the first group to have any."""
    return next(filter(None, ([name for name in names if key_of(name) in group] for group in groups)), [])


def columns_of(source: str, names: Sequence[str], reading: Reading) -> tuple[str, str | None]:
    """Return the name of the column of text, and that of the weights if they are to be read."""
    weights = None
    if reading.weights is True or reading.weight_column is not None:
        flag = option("weight_column" if "weight_column" in current_flags() else "weights")
        weights = _column(source, names, reading.weight_column, WEIGHT_NAMES, f"the weights with {flag}")
    if reading.column is None and weights is not None and len(names) == 2 and weights in names:
        return names[1 - names.index(weights)], weights
    remedy = f"the text with {option('column')}, or read whole lines with {format_option('text')}"
    return _column(source, names, reading.column, TEXT_NAMES, remedy), weights


def _column(
    source: str, names: Sequence[str], wanted: Column | None, usual: Sequence[Sequence[str]], remedy: str
) -> str:
    found = list(names)
    if wanted is None:
        inner = {name: name.rpartition(".")[2] for name in names}
        found = named(names, usual) or [name for name in names if named([inner[name]], usual)]
    elif isinstance(wanted, str):
        is_path = wanted.partition(".")[0] in ("*", *(name.partition(".")[0] for name in names))
        found = [name for name in names if name == wanted] or named(names, [[key_of(wanted)]])
        found = found or [wanted] * is_path
    else:
        found = [names[wanted]] if -len(names) <= wanted < len(names) else []
    if len(found) == 1:
        return found[0]
    listed = ", ".join(map(quote, names[:20])) + ", ..." * (len(names) > 20)
    fault = "has" if wanted is None or found else f"has no column {wanted!r}, but"
    raise FormatError(f"{source} {fault} the columns {listed}; name the one that holds {remedy}")


class Picker:
    """Takes the text and the weights from mappings. The first one decides which fields those are."""

    def __init__(self, reading: Reading) -> None:
        self._reading = reading
        self.columns: tuple[str, str | None] | None = None

    def __call__(self, place: Lines, records: Sequence[Any]) -> Lines:
        if self.columns is None:
            if not isinstance(records[0], Mapping):
                if self._reading.column is not None or self._reading.weight_column is not None:
                    raise place.error(0, f"the record has no fields; leave out {option('column')}")
                return lines_of(place, records)
            try:
                self.columns = columns_of(place.source, list(paths_of(records[0])), self._reading)
            except FormatError:  # if others have the field, the fault is the first record's
                paths = (path for it in records[:100] if isinstance(it, Mapping) for path in paths_of(it))
                self.columns = columns_of(place.source, list(dict.fromkeys(paths)), self._reading)
        text, weights = self.columns
        return lines_of(place, _values(place, records, text), weights and _values(place, records, weights))


def paths_of(record: Mapping[Any, Any], depth: int = 3) -> Iterator[str]:
    """Yield the names of a record's fields. Those of inner records are joined by dots."""
    for name, value in record.items():
        value = value[0] if isinstance(value, list) and value else value
        if isinstance(value, Mapping) and value and depth:
            yield from (f"{name}.{inner}" for inner in paths_of(value, depth - 1))
        else:
            yield str(name)


def _values(place: Lines, records: Sequence[Any], path: str) -> list[Any]:
    try:
        return list(map(itemgetter(path), records))
    except (LookupError, TypeError):
        values, steps = [], path.split(".")
    for line, record in enumerate(records):
        try:
            values.append(record[path] if path in record else _at(record, steps))
        except (LookupError, TypeError, AttributeError):
            raise place.error(line, f"the record has no field {quote(path)}") from None
    return values


def _at(value: Any, steps: Sequence[str]) -> Any:
    """Follow a path. One that leads through a list, or through `*`, gives a line for each item."""
    if not steps:
        return value
    if steps[0] == "*":
        value, steps = list(value.values() if isinstance(value, Mapping) else value), steps[1:]
    elif not isinstance(value, list):
        return _at(value[steps[0]], steps[1:])
    elif steps[0].isdecimal():
        return _at(value[int(steps[0])], steps[1:])
    return "\n".join(_at(item, steps) or "" for item in value)


def json_of(record: Any) -> bytes:
    """Return a record as one line of JSON."""
    text = json.dumps(record, ensure_ascii=False, default=str)
    return text.encode(errors="backslashreplace")  # which writes a lone surrogate as JSON does
