"""The labels that words and special symbols have in an automaton."""

from __future__ import annotations

import re
from collections.abc import Callable, Container

import numpy as np

from lmgen._base.arrays import Array, Ints
from lmgen._base.limits import MAX_LABEL
from lmgen._fst.graph import EPSILON, Symbols
from lmgen._fst.symbols import SymbolsLike, symbols_of
from lmgen._text.vocabulary import BOS, EOS, FIRST_WORD, Vocabulary
from lmgen.errors import ArgumentError, LimitError, quote, some_of, warn

PHI, BACKOFF = "<phi>", "#0"
"""The symbols of a failure arc, and of Kaldi's backoff arc."""

MARK = re.compile(r"#[a-z]?[0-9]+_*")
"""How disambiguation symbols are spelled: Kaldi's `#0` and `#1`, a split state's `#b1`, a class's `#c1`."""

NO_LABEL = -1


class Labels:
    """A vocabulary's symbol table: the caller's own, or else ε, each word at its id + 1, `#0` and `<phi>`.

    Words always keep their spelling. Where one is spelled as a special symbol, the symbol gives way and takes
    more underscores than any such word has: `<phi>_`.

    Attributes:
        symbols: The table. `special` may add to it.
        of_words: The label of each word id, or `NO_LABEL` where the caller's table lacks the word.
    """

    def __init__(self, vocabulary: Vocabulary, symbols: SymbolsLike | None = None) -> None:
        self._vocabulary = vocabulary
        if symbols is None:
            self.symbols = {self._spelling("<eps>"): EPSILON}
            self.symbols.update(zip(vocabulary, range(1, len(vocabulary) + 1), strict=True))
            self.of_words: Ints = np.arange(1, len(vocabulary) + 1, dtype=np.int32)
            self.special(BACKOFF), self.special(PHI)
            return
        self.symbols = symbols_of(symbols)
        self.of_words = np.array([self.symbols.get(word, NO_LABEL) for word in vocabulary], np.int32)
        self.of_words[[BOS, EOS]] = NO_LABEL
        if len(clashes := np.flatnonzero(self.of_words == EPSILON)):
            raise ArgumentError(
                f"symbols gives the word {quote(vocabulary[clashes[0]])} the label 0, which is ε's"
            )
        if len(vocabulary) > FIRST_WORD and (self.of_words[FIRST_WORD:] == NO_LABEL).all():
            raise ArgumentError(
                "symbols and the model have no word in common; check the table and its letter case"
            )
        if EPSILON not in self.symbols.values():
            self.symbols = {self._spelling("<eps>", self.symbols): EPSILON, **self.symbols}

    def special(self, symbol: str) -> int:
        """Return the label of a special symbol, adding it to the table if need be."""
        spelling = self._spelling(symbol)
        if spelling not in self.symbols:
            if (last := max(self.symbols.values())) == MAX_LABEL:
                raise LimitError(
                    f"symbols lacks {spelling}, and its labels reach the limit of {last:,}; add it"
                )
            self.symbols[spelling] = last + 1
        return self.symbols[spelling]

    def phi(self) -> int:
        """Return the label of a failure arc, and warn if the caller's table had none."""
        if (spelling := self._spelling(PHI)) not in self.symbols:
            warn(f"added {spelling!r} to a copy of your symbols; use the graph's own table from now on")
        return self.special(PHI)

    def report_missing(self, used: Ints) -> None:
        """Warn once of the word ids that a graph would use but the caller's table lacks."""
        missing = np.setdiff1d(used[self.of_words[used] == NO_LABEL], [BOS, EOS])
        if len(missing):
            words = some_of((self._vocabulary[word] for word in missing), len(missing))
            warn(f"symbols lacks {len(missing):,} word(s) of the model, which the graph leaves out: {words}")

    def _spelling(self, symbol: str, taken: Container[str] = ()) -> str:
        alike = re.findall(f"\n{re.escape(symbol)}(_*)(?=\n)".encode(), b"\n" + self._vocabulary.lines)
        return unused(symbol + "_" * (max(map(len, alike), default=-1) + 1), taken)


def unused(name: str, taken: Container[str], mark: str = "_") -> str:
    """Return a name with as many marks after it as it needs to be new."""
    while name in taken:
        name += mark
    return name


def symbols_used(labels: Array, table: Symbols, fault: str) -> dict[int, str]:
    """Return the symbol of each distinct label but ε, in order. Raise `fault` with a label that has none."""
    names = {label: symbol for symbol, label in table.items()}
    try:
        return {label: names[label] for label in np.unique(labels).tolist() if label != EPSILON}
    except KeyError as error:
        raise ArgumentError(fault.format(error)) from None


def translated(labels: Array, table: Symbols, label_of: Callable[[str], int], absent: int = NO_LABEL) -> Ints:
    """Give each label the one that `label_of` gives its symbol, or `absent` if it has none. ε stays ε."""
    names = {label: symbol for symbol, label in table.items()}
    used, places = np.unique(labels, return_inverse=True)
    new = [label and (label_of(names[label]) if label in names else absent) for label in used.tolist()]
    return np.array(new, np.int32)[places]


def find_special(symbols: Symbols, symbol: str) -> int:
    """Return the label that `Labels` gives a special symbol in a table, or `NO_LABEL`."""
    spellings = [name for name in symbols if symbol in name and name.rstrip("_") == symbol.rstrip("_")]
    return symbols.get(max(spellings, key=len, default=symbol), NO_LABEL)
