"""A weighted context-free grammar and its rules."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from difflib import get_close_matches
from functools import cached_property
from numbers import Real
from typing import NamedTuple, TypeAlias

from lmgen._base.display import ROWS, Table, summary
from lmgen._fst.labels import unused
from lmgen._text.vocabulary import spelling_of
from lmgen.errors import ArgumentError, ArgumentTypeError, quote, some_of, warn

MAX_COST = 1e30
"""A bound on the size of a finite cost, so that sums of many still fit the 32-bit weights of an automaton."""


class Nonterminal(NamedTuple):
    """A nonterminal on the right of a rule, where a plain `str` is a word. The two may be spelled alike."""

    name: str

    def __repr__(self) -> str:
        return f"Nonterminal({self.name!r})"


Symbol: TypeAlias = str | Nonterminal


class Rule(NamedTuple):
    """The nonterminal named `lhs` can be rewritten as the symbols `rhs`, at a cost."""

    lhs: str
    rhs: tuple[Symbol, ...]
    cost: float = 0.0

    def __str__(self) -> str:
        symbols = [repr(symbol) if isinstance(symbol, str) else symbol.name for symbol in self.rhs]
        return " ".join([self.lhs, "->", *(symbols or ["ε"]), *([f"/{self.cost:g}"] if self.cost else [])])


class Grammar:
    """An immutable weighted context-free grammar.

    A derivation costs the sum of its rules' costs, which are negative natural logs. A rule that is given
    twice counts twice, and one of infinite cost is left out.

    Args:
        rules: `Rule`s, or tuples of the same fields.
        start: The name of the start symbol, or several. By default, the left side of the first rule.

    Attributes:
        rules: The rules, in the order given.
        start: The names of the start symbols.
    """

    rules: tuple[Rule, ...]
    start: tuple[str, ...]

    def __init__(self, rules: Iterable[Rule], *, start: str | Iterable[str] | None = None) -> None:
        if isinstance(rules, str) or not isinstance(rules, Iterable):
            raise ArgumentTypeError("rules must be a list of Rules; to read a grammar's text, use parse_cfg")
        checked = [_checked(rule) for rule in rules]
        if not checked:
            raise ArgumentError("a grammar needs at least one rule")
        self.rules = tuple(rule for rule in checked if rule.cost < math.inf)
        self.start = start_symbols(checked[0].lhs if start is None else start)
        for name in (*self.nonterminals, *self.words):
            spelling_of(name)

    @classmethod
    def _of(cls, rules: Iterable[Rule], start: Iterable[str]) -> Grammar:
        """Make one from rules that need no checks."""
        grammar = cls.__new__(cls)
        grammar.rules, grammar.start = tuple(rules), tuple(start)
        return grammar

    @cached_property
    def nonterminals(self) -> tuple[str, ...]:
        """The names of the nonterminals: those with rules, in order, and then the others."""
        used = (symbol.name for symbol in self._symbols if isinstance(symbol, Nonterminal))
        return tuple(dict.fromkeys([*self._rules_of, *self.start, *used]))

    @cached_property
    def words(self) -> tuple[str, ...]:
        """The terminals, in order of first use."""
        return tuple(symbol for symbol in self._symbols if isinstance(symbol, str))

    @property
    def is_weighted(self) -> bool:
        """Whether any rule has a cost other than zero."""
        return any(rule.cost for rule in self.rules)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Grammar) and (self.rules, self.start) == (other.rules, other.start)

    def __hash__(self) -> int:
        return hash((self.rules, self.start))

    def _repr_html_(self) -> str:
        sizes = {"rules": len(self.rules), "nonterminals": len(self.nonterminals), "words": len(self.words)}
        table = Table(("first rules",), [(str(rule),) for rule in self.rules[: 2 * ROWS]])
        return summary("Context-free grammar", {**sizes, "start": " ".join(self.start)}, table)

    def __repr__(self) -> str:
        sizes = len(self.rules), len(self.nonterminals), len(self.words)
        return "<Grammar of {:,} rules, {:,} nonterminals and {:,} words>".format(*sizes)

    def __str__(self) -> str:
        return "\n".join(map(str, self.rules))

    @cached_property
    def _symbols(self) -> tuple[Symbol, ...]:
        return tuple({symbol: None for rule in self.rules for symbol in rule.rhs})

    @cached_property
    def _rules_of(self) -> Mapping[str, list[Rule]]:
        return rules_by_name(self.rules)

    def _with_one_start(self) -> Grammar:
        """Return an equivalent grammar whose first rules are those of its one start symbol."""
        if len(self.start) == 1:
            return self._of(sorted(self.rules, key=lambda rule: rule.lhs != self.start[0]), self.start)
        start = unused("START", {*self.nonterminals, *self.words})
        return self._of([*(Rule(start, (Nonterminal(name),)) for name in self.start), *self.rules], [start])


def rules_by_name(rules: Iterable[Rule]) -> dict[str, list[Rule]]:
    """Return the rules of each nonterminal that has any."""
    rules_of: dict[str, list[Rule]] = {}
    for rule in rules:
        rules_of.setdefault(rule.lhs, []).append(rule)
    return rules_of


def start_symbols(start: str | Iterable[str]) -> tuple[str, ...]:
    """Return a caller's start symbols, each once."""
    names = [start] if isinstance(start, str) or not isinstance(start, Iterable) else list(start)
    if not all(isinstance(name, str) for name in names):
        raise ArgumentTypeError(f"start must be the name of a nonterminal, or several, not {start!r:.60}")
    if not names:
        raise ArgumentError("start must name at least one nonterminal")
    return tuple(dict.fromkeys(names))


def known_starts(start: str | Iterable[str], known: set[str]) -> tuple[str, ...]:
    """Return a caller's start symbols, which must be among some nonterminals."""
    for name in (names := start_symbols(start)):
        if name not in known:
            raise unknown(name, "nonterminal", known)
    return names


def unknown(name: str, kind: str, known: set[str]) -> ArgumentError:
    """Return the error for a symbol that a grammar lacks."""
    near = get_close_matches(name, sorted(known), 1)
    return ArgumentError(
        f"the grammar has no {kind} {quote(name)}" + (f"; the nearest is {quote(near[0])}" if near else "")
    )


def claim(name: str, taken: set[str], mark: str = "_") -> str:
    """Return a name with as many marks after it as it needs to be new, and add it to those taken."""
    taken.add(name := unused(name, taken, mark))
    return name


def spellings(
    names: Sequence[str], is_valid: Callable[[str], object], mended: Callable[[str], str]
) -> dict[str, str]:
    """Return a distinct spelling for each name: itself if it is valid, or else mended, with one warning."""
    taken = set(names)
    invalid = {name: claim(mended(name), taken) for name in names if not is_valid(name)}
    if invalid:
        changes = some_of((f"{name} as {new}" for name, new in invalid.items()), len(invalid))
        warn(f"this syntax cannot spell some nonterminals, so it writes {changes}")
    return {name: invalid.get(name, name) for name in names}


def check_grammar(grammar: object) -> None:
    """Raise unless a caller's argument is a `Grammar`."""
    if not isinstance(grammar, Grammar):
        raise ArgumentTypeError(
            f"grammar must be a Grammar, as read_cfg and parse_cfg give, not a {type(grammar).__name__}"
        )


def checked_cost(cost: object, owner: object) -> float:
    """Return a caller's cost as a float."""
    if not isinstance(cost, Real):
        raise ArgumentTypeError(f"the cost of {owner!r:.80} must be a number, not {cost!r:.60}")
    if (cost <= -MAX_COST or not cost < MAX_COST) and cost != math.inf:
        raise ArgumentError(f"the cost of {owner!r:.80} cannot be {cost!s:.60}")
    return float(cost)


def _checked(rule: Rule) -> Rule:
    is_rule = isinstance(rule, tuple | list) and len(rule) in (2, 3)
    if not (is_rule and isinstance(rule[0], str) and type(rule[1]) in (tuple, list)):
        raise ArgumentTypeError(f"a rule is a name, a tuple of symbols and perhaps a cost, not {rule!r:.80}")
    lhs, rhs, cost = Rule(*rule)
    if not all(isinstance(symbol.name if isinstance(symbol, Nonterminal) else symbol, str) for symbol in rhs):
        raise ArgumentTypeError(f"the symbols of a rule are words and Nonterminals, unlike {rhs!r:.80}")
    return Rule(lhs, tuple(rhs), checked_cost(cost, lhs))
