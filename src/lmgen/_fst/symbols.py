"""Symbol tables as text, such as Kaldi's `words.txt`: a symbol and its label on each line."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from numbers import Integral
from typing import Any, TypeAlias

from lmgen._base.limits import MAX_LABEL
from lmgen._fst.graph import Symbols
from lmgen._text.lines import shielded
from lmgen._text.streams import File, is_path, name_of
from lmgen._text.tokens import BLANKS, read_tokens
from lmgen.errors import ArgumentError, ArgumentTypeError, quote, warn

SymbolsLike: TypeAlias = Any
"""A `pynini.SymbolTable`, a mapping from symbols to labels, or a file of them."""

LEXICON = "L_disambig.fst"
"""The file that makes a folder a lang folder."""


def symbols_of(table: SymbolsLike, encoding: str | None = None) -> dict[str, int]:
    """Return a caller's symbol table, in whatever form it came, as a new dict."""
    if hasattr(table, "available_key"):
        table = {symbol: label for label, symbol in table}
    elif is_path(table) or hasattr(table, "read"):
        return read_symbols(table, encoding)
    if not isinstance(table, Mapping):
        raise ArgumentTypeError(
            f"symbols must be a pynini.SymbolTable, a dict or a path, not a {type(table).__name__}"
        )
    labels = table.values()
    is_plain = set(map(type, table)) == {str} and set(map(type, labels)) == {int}
    is_plain = is_plain and min(labels) >= 0 and max(labels) <= MAX_LABEL  # which saves a loop in Python
    for symbol, label in () if is_plain else table.items():
        if not (
            isinstance(symbol, str) and isinstance(label, (int, Integral)) and 0 <= int(label) <= MAX_LABEL
        ):
            raise ArgumentError(
                f"symbols must map each str to a label from 0 up, not {symbol!r} to {label!r}"
            )
    if len(set(table.values())) < len(table):
        raise ArgumentError("symbols gives one label to two symbols")
    return dict(table) if is_plain else {symbol: int(label) for symbol, label in table.items()}


def read_symbols(file: File, encoding: str | None = None) -> dict[str, int]:
    """Read a symbol table, or a token file. If a token that is no blank is numbered 0, all move up by one."""
    numbers, _, is_table = read_tokens(file, encoding, as_labels=True)
    first = next((symbol for symbol, number in numbers.items() if number == 0), "<eps>")
    is_label = is_table and not (first == "<unk>" and any(symbol.lower() in BLANKS for symbol in numbers))
    if is_label or first.lower() in (*BLANKS, "<eps>", "<s>") or MAX_LABEL in numbers.values():
        return numbers
    warn(
        f"{name_of(file)} numbers {quote(first)} 0, which is ε's label, so each label is a token's number + 1"
    )
    return {symbol: number + 1 for symbol, number in numbers.items()}


def symbols_pieces(symbols: Symbols) -> Iterator[bytes]:
    """Return the file of a symbol table, or raise at once if it could not be read back."""
    text = "".join(f"{symbol} {label}\n" for symbol, label in symbols.items()).encode()
    if len(text.split()) != 2 * len(symbols):
        wrong = next(symbol for symbol in symbols if symbol.encode().split() != [symbol.encode()])
        raise ArgumentError(
            f"a text file cannot hold the symbol {quote(wrong)}, which is blank or has spaces"
        )
    return iter([shielded(text)])
