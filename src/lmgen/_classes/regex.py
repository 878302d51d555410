"""Regular expressions whose symbols are words."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from lmgen._base.optional import pynini
from lmgen._classes.expansion import loop
from lmgen._fst.openfst import Fst, to_pynini
from lmgen.errors import ArgumentError, LimitError, check_type, quote

MAX_NESTING = 100
MAX_STATES = 50_000
MAX_LENGTH = 256  # determinizing a row of optional words takes time of the cube of its length

_TOKEN = re.compile(r"(?P<word>(?:\\\S|[^\s()|?*+{}\\])+)|\{\s*\d*\s*(?:,\s*\d*\s*)?\}|\S", re.ASCII)
_OF_CHARACTERS = re.compile(r"(?:\\.|[^\\])*?(\\[dsw]|\[\^?(?:\w-\w)+\])", re.ASCII | re.IGNORECASE)
_REPEATS = {"?": (0, 1), "*": (0, None), "+": (1, None)}


@dataclass(frozen=True)
class Regex:
    """A regular expression over words, such as `Regex("(the)? <day> of <month>")`.

    Words are separated by whitespace. The operators are `|`, `?`, `*`, `+`, `{m}`, `{m,}`, `{m,n}` and
    parentheses, and apply to whole words. A backslash makes the next character part of a word.
    """

    pattern: str

    def __post_init__(self) -> None:
        check_type("pattern", self.pattern, str)


def words_in(regex: Regex) -> list[str]:
    """Return the words that an expression mentions."""
    return [_unescaped(token[0]) for token in _TOKEN.finditer(regex.pattern) if token["word"]]


def acceptor_of(regex: Regex, labels: Mapping[str, int]) -> Fst:
    """Return the minimal unweighted acceptor of an expression's language."""
    parser = _Parser(regex.pattern, labels)
    fst, _ = parser.alternatives(0)
    if parser.tokens:
        raise parser.error("a ')' has no '('")
    return fst


def minimal(fst: Fst) -> Fst:
    """Return the minimal deterministic form of an unweighted tropical acceptor."""
    limit = max(MAX_STATES, 2 * fst.num_states())
    result = pynini.determinize(pynini.rmepsilon(fst), nstate=limit)
    if result.num_states() >= limit:
        raise LimitError(f"its deterministic automaton is past the limit of {limit:,} states; simplify it")
    return result.minimize()


def check_context(regex: Regex, *, follows: bool) -> None:
    """Raise unless a rule can look for an expression before a member, or if it `follows`, after one."""
    labels = {word: label for label, word in enumerate(dict.fromkeys(words_in(regex)), 1)}
    fst, anything = acceptor_of(regex, labels), np.arange(1, len(labels) + 1)
    minimal(to_pynini(loop(anything, anything)) + (pynini.reverse(fst) if follows else fst))


def _within_limit(length: int) -> int:
    if length > MAX_LENGTH:
        raise LimitError(f"it spells out more than the limit of {MAX_LENGTH} words in a row; use + or *")
    return length


def _unescaped(word: str) -> str:
    return re.sub(r"\\(.)", r"\1", word)


class _Parser:
    """Recursive descent over the tokens of a pattern, which are taken off the end of `tokens`.

    Each rule returns an acceptor, and the most words in a row that it reads without going round a cycle.
    """

    def __init__(self, pattern: str, labels: Mapping[str, int]) -> None:
        self.pattern, self.labels = pattern, labels
        self.tokens = list(_TOKEN.finditer(pattern))[::-1]

    def error(self, fault: str) -> ArgumentError:
        return ArgumentError(f"{fault} in {quote(self.pattern)}; put \\ before a character to make it text")

    def peek(self) -> str:
        return self.tokens[-1][0] if self.tokens else ""

    def alternatives(self, depth: int) -> tuple[Fst, int]:
        if depth > MAX_NESTING:
            raise LimitError(f"its parentheses nest past the limit of {MAX_NESTING}")
        choices = [self.sequence(depth)]
        while self.peek() == "|":
            self.tokens.pop()
            choices.append(self.sequence(depth))
        acceptors, lengths = zip(*choices, strict=True)
        # Unless they are merged now, repeating n choices takes n² arcs.
        return minimal(pynini.union(*acceptors)), max(lengths)

    def sequence(self, depth: int) -> tuple[Fst, int]:
        fst, total = pynini.accep(""), 0
        while self.peek() not in ("", "|", ")"):
            item, length = self.item(depth)
            while self.peek() in _REPEATS or self.peek().startswith("{"):
                item, length = self.repeated(item, length, self.tokens.pop()[0])
            total = _within_limit(total + max(length, 1))
            fst.concat(item)
        return fst, total

    def item(self, depth: int) -> tuple[Fst, int]:
        token = self.tokens.pop()
        if token["word"]:
            if found := _OF_CHARACTERS.match(token[0]):
                raise ArgumentError(
                    f"{quote(found[1])} is for characters, but a pattern matches whole words; list them, "
                    "as in (0|1|2), or put \\ before a [ or \\ that is text"
                )
            label = self.labels[_unescaped(token[0])]
            fst = pynini.Fst()
            fst.add_states(2)
            return fst.set_start(0).set_final(1).add_arc(0, pynini.Arc(label, label, 0, 1)), 1
        if token[0] != "(":
            raise self.error(f"{quote(token[0])} is out of place")
        group = self.alternatives(depth + 1)
        if not self.tokens:
            raise self.error("a '(' has no ')'")
        self.tokens.pop()
        return group

    def repeated(self, fst: Fst, length: int, operator: str) -> tuple[Fst, int]:
        least, most = _REPEATS.get(operator) or self.bounds(operator)
        copies = most or least or 1
        length = _within_limit(max(length, 1) * copies)
        if copies > 1 and copies * sum(map(fst.num_arcs, fst.states())) > MAX_STATES:
            raise LimitError(f"{quote(operator)} repeats past the limit of {MAX_STATES:,} arcs")
        # pynini reads an upper bound of 0 as no bound.
        return pynini.accep("") if most == 0 else minimal(pynini.closure(fst, least, most or 0)), length

    def bounds(self, operator: str) -> tuple[int, int | None]:
        numbers = [number.strip() for number in operator[1:-1].split(",")]
        if not any(numbers) or max(map(len, numbers)) > 9:
            raise self.error(f"{quote(operator)} is not a number of repeats")
        least, most = int(numbers[0] or 0), int(numbers[-1]) if numbers[-1] else None
        if most is not None and most < least:
            raise self.error(f"the bounds of {quote(operator)} fall")
        return least, most
