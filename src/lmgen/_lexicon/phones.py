"""A lexicon in an acoustic model's own phones: their numbers, and Kaldi's marks for positions in a word."""

from __future__ import annotations

import copy
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from lmgen._base.arrays import Ints, ranges, stable_order
from lmgen._base.limits import MAX_LABEL
from lmgen._fst.graph import EPSILON, Symbols
from lmgen._fst.labels import unused
from lmgen._fst.mismatches import table_in
from lmgen._fst.symbols import SymbolsLike, symbols_of
from lmgen._lexicon.pronunciations import Lexicon, Listing
from lmgen._text.streams import is_path
from lmgen.errors import ArgumentError, LimitError, check_type, option, quote, some_of, warn

_POSITIONS = ("_I", "_B", "_E", "_S")  # by whether a phone is first, plus two if it is last
_NUMBERED = re.compile(r"#[1-9][0-9]*")


def position_dependent(lexicon: Lexicon) -> Lexicon:
    """Return a lexicon whose phones show their position in the word, as `prepare_lang.sh` marks them.

    `_B` is added to the first phone, `_E` to the last, `_I` to those between, and `_S` to a single one. The
    optional silence stays as it is.
    """
    check_type("lexicon", lexicon, Lexicon)
    offsets, order = lexicon._offsets, stable_order(lexicon._given)
    phones, lengths = len(_POSITIONS) * (lexicon._phones - 1), np.diff(offsets)[order]
    phones[offsets[:-1]] += 1
    phones[offsets[1:] - 1] += 2
    listing = Listing(
        [lexicon.words[word] for word in lexicon._words[order].tolist()],
        [phone + position for phone in lexicon.phones for position in _POSITIONS],
        phones[ranges(offsets[order], lengths)],
        lengths,
        lexicon._probabilities[order],
    )
    return Lexicon._of_listing(listing, lexicon.silence, lexicon.silence_probability)


def with_phones(lexicon: Lexicon, phones: SymbolsLike | None, symbols: SymbolsLike | None = None) -> Lexicon:
    """Return a lexicon that is numbered by a caller's table, with positions if the table has them.

    Without a table, warn if the words' `symbols` lie beside one that numbers the phones otherwise.
    """
    check_type("lexicon", lexicon, Lexicon)
    if phones is None:
        report_other_phones(lexicon, symbols)
        return lexicon
    table, spoken = symbols_of(phones), set(lexicon.phones) - {lexicon.silence}
    if any(phone + position in table for phone in spoken for position in _POSITIONS):
        lexicon = position_dependent(lexicon)
    if missing := [phone for phone in lexicon.phones if not table.get(phone)]:
        raise ArgumentError(
            f"{option('phones')} has no label above 0 for {len(missing):,} phone(s) of the lexicon: "
            f"{some_of(missing, len(missing))}; check letter case and stress digits"
        )
    pause = Path(phones).parent / "phones/optional_silence.txt" if is_path(phones) else None
    if lexicon.silence is None and pause and pause.is_file():
        warn(f"the graph has no optional silence, though {pause} names one; pass it as {option('silence')}")
    lexicon = copy.copy(lexicon)
    lexicon._table = table
    return lexicon


def report_other_phones(lexicon: Lexicon, file: Any) -> bool:
    """Say whether a file lies beside a `phones.txt`, and warn if that numbers the phones otherwise."""
    table = table_in(path := Path(file).parent / "phones.txt") if is_path(file) else {}
    if table and (others := [it for label, it in enumerate(lexicon.phones, 1) if table.get(it) != label]):
        warn(
            f"the graph numbers phones such as {quote(others[0])} differently from {path}, so an acoustic "
            f"model made with that table would decode other words; pass it as {option('phones')}"
        )
    return bool(table)


def renumbered(lexicon: Lexicon, own: Symbols, passed: Collection[int]) -> tuple[Symbols, Ints]:
    """Return a lexicon's table with what it lacks of lmgen's `own`, and its label for each of those labels.

    G's symbols, whose own labels are `passed`, are read between words, where no `#1` can follow a
    pronunciation. So `#b1` may borrow the label of `#1`, and a recipe's lists of symbols need no change.
    """
    table, numbers = dict(lexicon._table or {}), np.zeros(len(own), np.int32)
    if EPSILON not in table.values():
        table = {unused("<eps>", table): EPSILON, **table}
    spare = [it for it in table if _NUMBERED.fullmatch(it) and own.get(it) not in passed]
    if (given := lexicon._transducer) is not None:
        spare = [it for it in spare if table[it] not in given.ilabels[given.finals[given.sources()] < np.inf]]
    added = []
    for symbol, label in own.items():
        if label in passed and symbol not in table and spare:
            symbol = spare.pop(0)
        elif label not in passed and label > len(lexicon.phones) and given is not None:
            continue  # a transducer has the symbols that it needs, or reads ε in their place
        if label and (symbol := symbol.strip(" ")):
            if symbol not in table:
                if (last := max(table.values())) == MAX_LABEL:
                    raise LimitError(f"the phones' labels leave no room for {symbol}; add it to their table")
                table[symbol] = last + 1
                added.append(f"{symbol} {last + 1}")
            numbers[label] = table[symbol]
    if added:
        warn(
            f"added {some_of(added, len(added))} to a copy of your phones; use the graph's own table, and "
            "list those labels as disambiguation symbols, as in phones/disambig.int"
        )
    return table, numbers
