"""The GRM library's text format for context-free grammars: a nonterminal, perhaps a cost, then its symbols.

A symbol is a nonterminal if it begins a line. `eps` is the empty string, and `|` separates alternatives.
lmgen adds comment lines, which begin with `#`, and double quotes around a word that would be misread.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator
from itertools import groupby

from lmgen._text.sentences import WORD
from lmgen.errors import FormatError, option, quote, warn
from lmgen.grammars._rules import MAX_COST, Grammar, Nonterminal, Rule, Symbol, spellings

_EPSILONS = ("eps", "<eps>")
_ARROWS = ("->", "-->", "–>", "—>", "=>", "→", "⟶", "⇒", "\uf0e0", "::=")  # the last but one is Word's
_OTHER_SYNTAX = re.compile(r'->|^([=%:“\ufeff\s]|[\[{](["{\[]|$)|<[?!]|<\w+$|FSG_BEGIN)|[;:]\s*$')
_CURLED = re.compile("“.+”")
_NUMBER = re.compile(r"[-+]?(\d+([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?|inf|Infinity", re.ASCII)


def parse_grm(lines: Iterable[tuple[int, str]], name: str, weighted: bool | None) -> Grammar:
    """Return the grammar in some numbered lines. If `weighted` is None, the lines tell."""
    entries = [entry for number, line in lines if line[0] != "#" for entry in _entries(number, line, name)]
    if not entries:
        raise FormatError(f"{name} holds no rules")
    has_costs = any(_begins_with_cost(fields) for _, _, fields in entries) if weighted is None else weighted
    if has_costs and weighted is None and all(fields[0].isdecimal() for _, _, fields in entries):
        warn(
            f"the whole numbers that begin the rules of {name} are taken as costs; "
            f"pass {option('weighted', False)} if "
            f"they are words, or {option('weighted', True)}"
        )
    symbols: dict[str, Symbol] = {lhs: Nonterminal(lhs) for _, lhs, _ in entries}
    rules = []
    for number, lhs, fields in entries:
        cost = 0.0
        if has_costs:
            cost, fields = _cost(fields, f"{name}, line {number}"), fields[1:]
        rhs = tuple(symbols.get(field) or _unquoted(field) for field in fields if field not in _EPSILONS)
        if cost < math.inf:
            rules.append(Rule(lhs, rhs, cost))
    return Grammar._of(rules, [entries[0][1]])


def _entries(number: int, line: str, name: str) -> Iterator[tuple[int, str, list[str]]]:
    """Yield the line's number, its nonterminal and the fields of each of its alternatives."""
    lhs, *fields = WORD.findall(line)
    fault = None
    if not _can_name(lhs):
        fault = f"a line must begin with a nonterminal, not {quote(lhs)}"
    elif fields and fields[0] in _ARROWS:
        fault = (
            f"the GRM format has no {fields[0]}; remove it, or write -> and read the file as NLTK's syntax"
        )
    alternatives = [list(group) for is_bar, group in groupby(fields, "|".__eq__) if not is_bar]
    if not fault and len(alternatives) <= fields.count("|"):
        fault = f"a rule of {quote(lhs)} has no symbols; write eps for the empty string"
    if not fault and "“" in line and (curled := next(filter(_CURLED.fullmatch, fields), None)):
        fault = f"{quote(curled)} is in curly quotes; write straight ones, or put those around it"
    if fault:
        raise FormatError(f"{name}, line {number}: {fault}")
    return ((number, lhs, alternative) for alternative in alternatives)


def _begins_with_cost(fields: list[str]) -> bool:
    """Say whether an alternative shows that rules have costs. A number alone is a word, as in `DIGIT 1`."""
    return len(fields) > 1 and bool(_NUMBER.fullmatch(fields[0]))


def _cost(fields: list[str], place: str) -> float:
    if not _NUMBER.fullmatch(fields[0]):
        raise FormatError(
            f"{place}: expected a cost, not {quote(fields[0])}; give every rule one, or pass "
            f"{option('weighted', False)} if the numbers in this grammar are words"
        )
    if "," in fields[0]:
        raise FormatError(f"{place}: write the cost {quote(fields[0])} with a decimal point")
    for field in fields[1:]:
        if "." in field and _NUMBER.fullmatch(field):
            raise FormatError(f"{place}: put | before {field} if it is a cost, or quotes around it if a word")
    if len(fields) == 1:
        raise FormatError(
            f"{place}: the cost {quote(fields[0])} has no symbols; write eps for the empty string, or a cost "
            "before it if it is a word"
        )
    if fields[0] not in ("inf", "Infinity") and abs(float(fields[0])) >= MAX_COST:
        raise FormatError(f"{place}: the cost {quote(fields[0])} is out of range")
    return float(fields[0])


def _unquoted(field: str) -> str:
    return field[1:-1] if len(field) > 2 and field[0] == field[-1] == '"' else field


def _can_name(field: str) -> bool:
    return field not in (*_EPSILONS, *_ARROWS, "|") and field[0] != "#" and _unquoted(field) == field


def _is_plain(field: str) -> bool:
    """Say whether a symbol reads back as itself wherever it stands, and cannot pass for another syntax."""
    return _can_name(field) and not _NUMBER.fullmatch(field) and not _OTHER_SYNTAX.search(field)


def grm_lines(grammar: Grammar) -> Iterator[str]:
    """Yield the text of a grammar. A nonterminal without rules gets one of infinite cost, to stay one."""
    grammar = grammar._with_one_start()
    names = spellings(grammar.nonterminals, _is_plain, lambda name: "_" + re.sub("[>;:]", "_", name))
    taken = set(names.values())
    fields: dict[Symbol, str] = {Nonterminal(name): spelling for name, spelling in names.items()}
    fields |= {word: word if _is_plain(word) and word not in taken else f'"{word}"' for word in grammar.words}
    undefined = [Rule(name, (), math.inf) for name in names if name not in grammar._rules_of]
    weighted = grammar.is_weighted or bool(undefined)
    for rule in sorted([*grammar.rules, *undefined], key=lambda rule: rule.lhs not in grammar.start):
        cost = [repr(rule.cost + 0.0)] if weighted else []
        yield " ".join([names[rule.lhs], *cost, *([fields[symbol] for symbol in rule.rhs] or ["eps"])])
