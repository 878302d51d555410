"""NLTK's syntax for context-free grammars, with or without probabilities: `NP -> 'the' N [0.4] | N [0.6]`."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator

import numpy as np

from lmgen._text.sentences import WORD
from lmgen.errors import ArgumentError, FormatError, quote, some_of, warn
from lmgen.grammars._rules import Grammar, Nonterminal, Rule, Symbol, spellings

_NAME = r"[\w/][\w/^<>-]*"
_HEAD = re.compile(rf"({_NAME})\s*->")
_START = re.compile(rf"%\s*start\s+({_NAME})\s*(#.*)?")
_BEFORE_COMMENT = re.compile(r"""(?:[^#"']|"[^"]*"|'[^']*')*+(?=#)""")
_TOKEN = re.compile(rf"""({_NAME})|("[^"]*"|'[^']*')|\[([^][]*)\]|(\S)""")
_PROBABILITY = re.compile(r"\s*(\d++\.?\d*|\.\d+)([eE][-+]?\d+)?\s*", re.ASCII)
_NLTK_TOLERANCE = 0.01
_CURLY = "is a curly quote; put straight ones around a word"


class _LineError(Exception):
    """What is wrong with a line."""


def is_nltk(line: str) -> bool:
    """Say whether a line is a rule or a directive of this syntax."""
    return bool(_HEAD.match(line) or _START.fullmatch(line))


def parse_nltk(lines: Iterable[tuple[int, str]], name: str) -> Grammar:
    """Return the grammar in some numbered lines. A probability p becomes the cost −ln p."""
    rules: list[Rule] = []
    start = first = weighted = None
    for number, line in _joined(lines, name):
        try:
            if line[0] == "%":
                if not (directive := _START.fullmatch(line)):
                    raise _LineError(f"expected %start and one nonterminal, not {quote(line)}")
                start = directive[1]
                continue
            if not (head := _HEAD.match(line)):
                raise _LineError(f"expected a nonterminal and ->, not {quote(line)}")
            for rhs, probability in _alternatives(line[head.end() :]):
                if first is None:
                    first, weighted = head[1], probability is not None
                if weighted != (probability is not None):
                    raise _LineError("some rules have a probability and some have none; give all or none")
                if probability != 0:
                    rules.append(Rule(head[1], tuple(rhs), abs(math.log(probability or 1))))
        except _LineError as fault:
            raise FormatError(f"{name}, line {number}: {fault}") from None
    if first is None:
        raise FormatError(f"{name} holds no rules")
    return Grammar._of(rules, [start or first])


def _joined(lines: Iterable[tuple[int, str]], name: str) -> Iterator[tuple[int, str]]:
    """Drop comments, and join each line that ends in a backslash to the next."""
    pending: list[str] = []
    first = 0
    for number, line in lines:
        if "#" in line and (rule := _BEFORE_COMMENT.match(line)):
            line = rule[0]
        if not (line := line.strip()):  # of Unicode's whitespace too, as NLTK does
            continue
        first = first if pending else number
        pending.append(line.removesuffix("\\"))
        if line[-1] != "\\":
            yield first, " ".join(pending).lstrip(" ")
            pending = []
    if pending:
        raise FormatError(f"{name}, line {first}: the file ends in mid-rule; remove the last backslash")


def _alternatives(text: str) -> Iterator[tuple[list[Symbol], float | None]]:
    rhs: list[Symbol] = []
    probability = None
    for token in _TOKEN.finditer(text):
        name, quoted, bracketed, other = token.groups()
        if name:
            rhs.append(Nonterminal(name))
        elif quoted:
            rhs += WORD.findall(quoted[1:-1])
        elif bracketed is not None:
            if probability is not None:
                raise _LineError("a rule has two probabilities; put | between alternatives")
            if not _PROBABILITY.fullmatch(bracketed) or (probability := float(bracketed)) > 1:
                raise _LineError(f"expected a probability from 0 to 1, such as [0.5], not {quote(token[0])}")
        elif other == "|":
            yield rhs, probability
            rhs, probability = [], None
        elif other:
            hint = "is never closed" if other in "'\"[" else "is out of place; put quotes around a word"
            raise _LineError(f"{quote(other)} {_CURLY if other in '‘’‚“”„«»' else hint}")
    yield rhs, probability


def nltk_lines(grammar: Grammar) -> Iterator[str]:
    """Yield the text of a grammar: a PCFG if it is weighted, and otherwise a CFG."""
    grammar = grammar._with_one_start()
    if not grammar.rules:
        raise ArgumentError("NLTK's syntax cannot hold a grammar without rules")
    names = spellings(grammar.nonterminals, lambda name: re.fullmatch(_NAME, name), _mended)
    fields: dict[Symbol, str] = {Nonterminal(name): spelling for name, spelling in names.items()}
    fields |= {word: _quoted(word) for word in grammar.words}
    weighted = grammar.is_weighted
    yield f"%start {names[grammar.start[0]]}"
    for rule in grammar.rules:
        probability = [_probability(rule)] if weighted else []
        yield " ".join([names[rule.lhs], "->", *(fields[symbol] for symbol in rule.rhs), *probability])
    if weighted:
        _report_improper(grammar)


def _mended(name: str) -> str:
    return re.sub(r"^[\^<>-]|[^\w/^<>-]", "_", name.replace("'", "^"))


def _quoted(word: str) -> str:
    if "'" in word and '"' in word:
        raise ArgumentError(f"NLTK's syntax cannot quote the word {quote(word)}; write the GRM format")
    return f'"{word}"' if "'" in word else f"'{word}'"


def _probability(rule: Rule) -> str:
    if rule.cost < 0 or math.exp(-rule.cost) == 0:
        raise ArgumentError(f"the cost of {quote(str(rule))} is no probability's; write the GRM format")
    digits = np.format_float_positional(math.exp(-rule.cost), 15, fractional=False, trim="0")
    return f"[{digits}]"  # NLTK reads no exponents


def _report_improper(grammar: Grammar) -> None:
    totals = {name: sum(math.exp(-rule.cost) for rule in rules) for name, rules in grammar._rules_of.items()}
    if improper := [name for name, total in totals.items() if abs(total - 1) >= _NLTK_TOLERANCE]:
        warn(
            f"the probabilities of {some_of(improper, len(improper))} do not sum to one; lmgen reads such a "
            "grammar, but nltk.PCFG does not"
        )
