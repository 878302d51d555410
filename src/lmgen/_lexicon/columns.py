"""The columns of a CTC acoustic model's output: which phone each stands for, and which is the blank."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from lmgen._fst.graph import EPSILON
from lmgen._fst.labels import unused
from lmgen._fst.symbols import symbols_of
from lmgen._lexicon.pronunciations import RESERVED, Lexicon, check_unit
from lmgen._text.streams import is_path
from lmgen._text.tokens import BLANK, BLANKS, Tokens, read_tokens, spelled
from lmgen.errors import (
    ArgumentError,
    ArgumentTypeError,
    LimitError,
    check_type,
    check_whole,
    option,
    quote,
    some_of,
    warn,
)

Columns: TypeAlias = Any
"""The symbol of each column of an acoustic model's output: a list, a mapping to columns, or a file."""

_NO_BLANK = re.compile(r"(?i)[<\[](unk|space)[>\]]|[^\W_εØø]|[|']|▁.*")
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
        lost = sum(not is_audible(entry.phones) for entry in lexicon)
        warn(f"{lacks}, so the graph leaves out {lost:,} pronunciation(s)")
        return Lexicon(kept, silence=lexicon.silence, silence_probability=lexicon.silence_probability)


def columns_of(phones: Columns, blank: str | int | None, encoding: str | None = None) -> Frames:
    """Return the labels of an acoustic model's columns. `blank` is a symbol, or a column, listed or not."""
    columns, usual, _ = _tokens_of(phones, encoding)
    # The disambiguation symbols that end a tokens.txt are no columns.
    columns = {s: column for s, column in columns.items() if not (s[0] == "#" and RESERVED.fullmatch(s))}
    if columns and max(columns.values()) >= _MAX_COLUMNS:
        raise LimitError(f"the acoustic model has a column past the limit of {_MAX_COLUMNS:,}")
    if blank is None:
        blank = usual or _listed_blank(columns, may_be_pad=usual is None)
    elif not isinstance(blank, str) or (blank.isascii() and blank.isdigit() and blank not in columns):
        blank = _blank_at(int(blank[:18]) if isinstance(blank, str) else blank, columns)
    elif (blank := spelled(blank)) not in columns:
        raise ArgumentError(
            f"the blank {quote(blank)} is not among the acoustic model's symbols; {_ask(columns)}"
        )
    elif blank.isdigit() and str(columns[blank]) != blank:
        warn(f"the blank is the symbol {quote(blank)}; if a column was meant, give the symbol in that column")
    # k2 calls its blank <eps>. Beside another blank, as in Eesen and WeNet, it is ε, and the rest are labels.
    shift = 0 if blank != "<eps>" and columns.get("<eps>") == EPSILON else 1
    labels = {symbol: columns[symbol] + shift for symbol in sorted(columns, key=columns.__getitem__)}
    epsilon = unused("<eps>", [symbol for symbol, label in labels.items() if label != EPSILON])
    return Frames({epsilon: EPSILON, **labels}, labels[blank])


def _tokens_of(phones: Columns, encoding: str | None) -> Tokens:
    found = Tokens({})
    if is_path(phones) or (hasattr(phones, "read") and not hasattr(phones, "available_key")):
        found = read_tokens(phones, encoding)
        pairs = list(found.numbers.items())
    elif isinstance(phones, Sequence | np.ndarray) and not isinstance(phones, bytes):
        pairs = [(symbol, column) for column, symbol in enumerate(phones)]
    elif isinstance(phones, Mapping) or hasattr(phones, "available_key"):
        pairs = list(symbols_of(phones).items())
    else:
        hint = "; pass its get_vocab()" * hasattr(phones, "get_vocab")
        raise ArgumentTypeError(
            f"the tokens or phones must be a list, a dict or a file, not a {type(phones).__name__}{hint}"
        )
    columns: dict[str, int] = {}
    for symbol, column in pairs:
        symbol = spelled(symbol) if isinstance(symbol, str) else symbol
        check_unit(symbol)
        if columns.setdefault(symbol, column) != column:
            raise ArgumentError(f"{quote(symbol)} stands for two columns of the acoustic model")
    return found._replace(numbers=columns)


def _blank_at(column: int, columns: dict[str, int]) -> str:
    """Return the symbol of the blank's column. A column that has none is added to `columns`."""
    check_whole("blank", column, least=0)
    if columns.get("<eps>") == EPSILON and (column or any(symbol.lower() in BLANKS for symbol in columns)):
        column += 1  # the numbers are labels
    if column > max(columns.values(), default=-1) + 1:
        raise ArgumentError(f"the blank is past the acoustic model's columns; {_ask(columns)}")
    symbol = next((symbol for symbol, own in columns.items() if own == column), unused(BLANK, columns))
    columns[symbol] = int(column)
    return symbol


def _listed_blank(columns: dict[str, int], *, may_be_pad: bool) -> str:
    """Return the symbol that is named as a blank. Column 0 stands in, with a warning, if it could be one."""
    named = [symbol for symbol in columns if symbol.lower() in BLANKS]
    named = [symbol for symbol in named if "pad" not in symbol.lower()] or named * may_be_pad
    first = next((symbol for symbol, column in columns.items() if column == 0), None)
    if first in named or (first == "<eps>" and not named):
        return first
    if first == "<s>" and named and "pad" in named[0].lower():  # fairseq's blank
        named.insert(0, first)
    if len(named) == 1:
        return named[0]
    if named:
        raise ArgumentError(
            f"the blank may be any of {some_of(named, len(named))}; name it with {option('blank')}"
        )
    if first is None or _NO_BLANK.fullmatch(first):
        lack = " and no column 0" * (first is None)
        raise ArgumentError(f"the acoustic model's tokens list no blank{lack}; {_ask(columns)}")
    warn(f"the tokens list no blank, so {quote(first)} in column 0 is taken for it; {_ask(columns)}")
    return first


def _ask(columns: dict[str, int]) -> str:
    last = max(columns.values(), default=-1) + 1
    return f"give its symbol or column with {option('blank')}, which is {last} if it follows them, as in NeMo"
