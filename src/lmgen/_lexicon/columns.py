"""The columns of a CTC acoustic model's output: which phone each stands for, and which is the blank."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

from lmgen._fst.graph import EPSILON
from lmgen._fst.labels import unused
from lmgen._fst.symbols import symbols_of
from lmgen._lexicon.ctc_tokens import read_columns
from lmgen._lexicon.pronunciations import RESERVED, Lexicon, check_unit
from lmgen._text.sentences import SPACE
from lmgen._text.streams import is_path
from lmgen.errors import (
    ArgumentError,
    ArgumentTypeError,
    LimitError,
    check_type,
    option,
    quote,
    some_of,
    warn,
)

Columns: TypeAlias = Any
"""The symbol of each column of an acoustic model's output: a list, a mapping to columns, or a file."""

_BLANKS = ("<blk>", "<blank>", "<pad>", "[pad]")
_SPELLED = {" ": SPACE, "": "<blk>"}
"""Names for the symbols that no table could hold."""

_MAX_COLUMNS = 1 << 24


class Frames(NamedTuple):
    """The labels that T reads: each column + 1."""

    symbols: dict[str, int]
    blank: int

    def audible(self, lexicon: Lexicon) -> Lexicon:
        """Return a lexicon without the pronunciations that need a phone that no column stands for."""
        check_type("lexicon", lexicon, Lexicon)
        missing = [phone for phone in lexicon.phones if self.symbols.get(phone, self.blank) == self.blank]
        if not missing:
            return lexicon
        lacks = f"the acoustic model has no column, but for the blank's, for {some_of(missing, len(missing))}"
        if lexicon.silence in missing:
            raise ArgumentError(f"{lacks}, so there can be no optional silence")
        is_audible = set(missing).isdisjoint
        kept = [entry for entry in lexicon if is_audible(entry.phones)]
        if not kept:
            raise ArgumentError(f"{lacks}, which leaves no word; check letter case and stress digits")
        warn(f"{lacks}, so the graph leaves out {len(lexicon) - len(kept):,} pronunciation(s)")
        return Lexicon(kept, silence=lexicon.silence, silence_probability=lexicon.silence_probability)


def columns_of(phones: Columns, blank: str | None, encoding: str | None = None) -> Frames:
    """Return the labels of an acoustic model's columns."""
    columns = _as_dict(phones, encoding)
    # The disambiguation symbols that end a tokens.txt are no columns.
    columns = {s: column for s, column in columns.items() if not (s[0] == "#" and RESERVED.fullmatch(s))}
    if columns and max(columns.values()) >= _MAX_COLUMNS:
        raise LimitError(f"the acoustic model has a column past the limit of {_MAX_COLUMNS:,}")
    if blank is None:
        blank = _usual_blank(columns)
    check_type("blank", blank, str)
    if (blank := _SPELLED.get(blank, blank)) not in columns:
        raise ArgumentError(f"the blank {quote(blank)} is not among the acoustic model's symbols")
    # k2 calls its blank <eps>. Beside another blank, as in Eesen and WeNet, it is ε, and the rest are labels.
    shift = 0 if blank != "<eps>" and columns.get("<eps>") == EPSILON else 1
    labels = {symbol: columns[symbol] + shift for symbol in sorted(columns, key=columns.__getitem__)}
    epsilon = unused("<eps>", [symbol for symbol, label in labels.items() if label != EPSILON])
    return Frames({epsilon: EPSILON, **labels}, labels[blank])


def _as_dict(phones: Columns, encoding: str | None) -> dict[str, int]:
    if is_path(phones) or (hasattr(phones, "read") and not hasattr(phones, "available_key")):
        pairs = list(read_columns(phones, encoding).items())
    elif isinstance(phones, Sequence) and not isinstance(phones, bytes):
        pairs = [(symbol, column) for column, symbol in enumerate(phones)]
    elif isinstance(phones, Mapping) or hasattr(phones, "available_key"):
        pairs = list(symbols_of(phones).items())
    else:
        raise ArgumentTypeError(f"phones must be a list, a dict or a file, not a {type(phones).__name__}")
    columns: dict[str, int] = {}
    for symbol, column in pairs:
        symbol = _SPELLED.get(symbol, symbol) if isinstance(symbol, str) else symbol
        check_unit(symbol)
        if columns.setdefault(symbol, column) != column:
            raise ArgumentError(f"{quote(symbol)} stands for two columns of the acoustic model")
    return columns


def _usual_blank(columns: dict[str, int]) -> str:
    """Return the symbol that is named as a blank, or else that of column 0."""
    named = [symbol for symbol in columns if symbol.lower() in _BLANKS]
    first = next((symbol for symbol, column in columns.items() if column == 0), None)
    if first is not None and (first in named or not named):
        return first
    if first == "<s>":  # fairseq's blank, in a vocabulary that also has a <pad>
        named.insert(0, first)
    if len(named) == 1:
        return named[0]
    if not named:
        raise ArgumentError(
            f"the acoustic model has no column 0 to be the blank; name it with {option('blank')}"
        )
    raise ArgumentError(
        f"the blank may be any of {some_of(named, len(named))}; name it with {option('blank')}"
    )
