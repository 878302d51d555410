"""The syntax of one JSGF file, weighted as PocketSphinx weighs it.

The alternatives of each choice share a probability of one, equally or in proportion to their weights. An
optional part is taken, and a repetition goes on, with probability one half. Each group, option and repetition
that needs a nonterminal gets one named after its rule: `command^1`, `command^2`. Tags are dropped.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from lmgen._text.sentences import WORD
from lmgen.errors import FormatError, LimitError, quote, some_of, warn
from lmgen.grammars._rules import Nonterminal, Rule, Symbol, claim

MAX_NESTING = 100
GRAMMAR_NAME = re.compile(r"[\w$-]+(\.[\w$-]+)*")

QUOTED = r'"(?:[^\\"\n]|\\.)*+"|[“„][^“”"\n]*+[“”]|‘[^‘’\n]*+’(?!\w)|«[^«»\n]*+»'
_TOKEN = re.compile(
    r"""(?P<skip>\s+|//[^\n]*|/\*(?s:.*?)\*/)
    |(?P<tag>\{(?:[^\\}]|\\(?s:.))*+\})
    |(?P<rule><[^<>\n]+>)
    |(?P<quoted>"""
    + QUOTED
    + r""")
    |(?P<weight>/(?!\*)[^/\n]*/)
    |(?P<word>[^\s;=|*+<>()\[\]{}/"][^\s;=|*+<>()\[\]{}/]*)
    |(?P<mark>[;=|*+()\[\]])
    |(?P<stray>/\*|.)""",
    re.VERBOSE,
)
_WEIGHT = re.compile(r"/\s*((?:\d++\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)[fFdD]?\s*/", re.ASCII)
_MISQUOTED = re.compile('^[‘‚‹]|[“”„«»]|"$')
_LOOKALIKE = re.compile("[｜│丨¦∣；（）［］【】＜＞＝＊＋＂「」『』]")
_HASH_COMMENT = re.compile(r"#(?!JSGF|\s?ABNF\s)[^\n]*", re.IGNORECASE)
_HALF = math.log(2)


@dataclass
class Module:
    """One file. Its rules still call other rules as the file spells them."""

    source: str
    name: str = ""
    prefix: str = ""
    imports: list[tuple[str, str, int]] = field(default_factory=list)  # grammar, rule or *, line
    public: list[str] = field(default_factory=list)
    defined: set[str] = field(default_factory=set)
    references: dict[str, int] = field(default_factory=dict)  # the line of the first
    rules: list[Rule] = field(default_factory=list)


class Token(NamedTuple):
    kind: str
    text: str
    line: int


_Choice = list[tuple[list[Symbol], float]]
"""Alternatives, each with its cost."""


class Parser:
    """Recursive descent over one file. SRGS differs in its tokens, its statements and its repeats."""

    _token, _example = _TOKEN, "<name>"
    _item_kinds: tuple[str, ...] = ("word", "quoted", "rule", "(", "[")

    def __init__(self, text: str, name: str) -> None:
        self._module = Module(name)
        self._tokens = list(self._scan(text))
        self._at = 0
        self._names = {rule_name(token) for token in self._tokens if token.kind == "rule"}
        self._rule = ""
        self._parts = 0

    def module(self) -> Module:
        """Return what the file declares and defines."""
        if self._next.text.upper() == "#JSGF":
            line = self._next.line
            while self._next.kind == "word" and self._next.line == line:
                self._take()
            self._expect(";", "; at the end of the header")
        if self._accept("grammar"):
            self._module.name = self._expect("word", "the grammar's name").text
            self._expect(";", "; after the grammar's name")
        while self._next.kind != "end":
            if self._accept("import"):
                self._import()
            elif not self._accept(";"):
                self._definition()
        self._report_lookalikes()
        return self._module

    def _report_lookalikes(self) -> None:
        """Warn of the characters that an editor or an input method put in place of the syntax's own."""
        source = self._module.source
        if quoted := [text for kind, text, _ in self._tokens if kind == "quoted" and text[0] != '"']:
            warn(f"{source} has curly quotes, read as straight ones, in {some_of(quoted, len(quoted))}")
        if wide := [text for kind, text, _ in self._tokens if kind == "word" and _LOOKALIKE.search(text)]:
            warn(
                f"{source} has full-width or unusual punctuation in {some_of(wide, len(wide))}, which is "
                "read as part of a word; write | ; ( ) [ ] in ASCII, or put double quotes around the word"
            )
        if curled := dict.fromkeys(text for kind, text, _ in self._tokens if kind == "word" and "’" in text):
            warn(
                f"{self._module.source} spells {some_of(curled, len(curled))} with a curly apostrophe; "
                "write ' if your lexicon does, or put double quotes around the word"
            )

    def _import(self) -> None:
        token = self._expect("rule", "a name such as <grammar.rule> or <grammar.*>")
        grammar, _, rule = rule_name(token).rpartition(".")
        if not GRAMMAR_NAME.fullmatch(grammar):
            raise self._error(token, f"expected <grammar.rule> or <grammar.*>, not {quote(token.text)}")
        self._module.imports.append((grammar, rule, token.line))
        self._expect(";", "; after the import")

    def _definition(self) -> None:
        is_public = self._accept("public")
        token = self._expect("rule", f"a rule such as {self._example} = words;")
        self._rule, self._parts = rule_name(token), 0
        if self._rule in self._module.defined or self._rule in ("NULL", "VOID"):
            raise self._error(token, f"{token.text} is already defined; join alternatives with |")
        self._module.defined.add(self._rule)
        if is_public:
            self._module.public.append(self._rule)
        self._expect("=", f"= after {token.text}")
        place = len(self._module.rules)
        choice = self._choice(0)
        self._expect(";", f"; at the end of the rule {token.text} of line {token.line}")
        self._module.rules[place:place] = [Rule(self._rule, tuple(rhs), cost) for rhs, cost in choice]

    def _choice(self, depth: int) -> _Choice:
        if depth > MAX_NESTING:
            raise LimitError(
                f"{self._module.source}, line {self._next.line}: the nesting is past the limit of "
                f"{MAX_NESTING}; give inner groups rules of their own"
            )
        alternatives = [(self._weight(), self._sequence(depth))]
        while self._accept("|"):
            alternatives.append((self._weight(), self._sequence(depth)))
        total = sum(weight for weight, _ in alternatives)
        if not 0 < total < math.inf:
            raise self._error(self._next, "the weights of a choice must have a positive, finite sum")
        return [
            (rhs, math.log(total) - math.log(weight))
            for weight, rhs in alternatives
            if weight and rhs is not None
        ]

    def _weight(self) -> float:
        if self._next.kind != "weight":
            return 1.0
        token = self._take()
        if not (number := _WEIGHT.fullmatch(token.text)):
            raise self._error(token, f"expected a weight such as /0.5/, not {quote(token.text)}")
        return float(number[1])

    def _sequence(self, depth: int) -> list[Symbol] | None:
        """Return the symbols of one alternative, or None if it cannot be spoken."""
        items = [self._item(depth)]
        while self._next.kind in self._item_kinds:
            items.append(self._item(depth))
        return None if None in items else [symbol for item in items for symbol in item or ()]

    def _item(self, depth: int) -> list[Symbol] | None:
        symbols = self._atom(depth)
        while self._next.kind in ("*", "+", "repeat", "tag"):
            if (operator := self._take()).kind != "tag":
                symbols = self._repeated(symbols, operator)
        return symbols

    def _repeated(self, symbols: list[Symbol] | None, operator: Token) -> list[Symbol] | None:
        if not symbols:
            return [] if operator.kind == "*" else symbols
        part = self._part()
        stop = symbols if operator.kind == "+" else []
        return [self._define(part, [([*symbols, part], _HALF), (stop, _HALF)])]

    def _atom(self, depth: int) -> list[Symbol] | None:
        if self._next.kind not in ("word", "quoted", "rule", "(", "["):
            raise self._unexpected("a word, a <rule> or a group")
        token = self._take()
        if token.kind == "word":
            return [token.text]
        if token.kind == "quoted":
            return WORD.findall(re.sub(r'\\(["\\])', r"\1", token.text[1:-1]))
        if token.kind == "rule":
            if (name := rule_name(token)) in ("NULL", "VOID"):
                return [] if name == "NULL" else None
            self._module.references.setdefault(name, token.line)
            return [Nonterminal(name)]
        choice = self._choice(depth + 1)
        closer = ")" if token.kind == "(" else "]"
        self._expect(closer, f"{closer} to close the {token.kind} of line {token.line}")
        if closer == "]":
            choice = [*((rhs, cost + _HALF) for rhs, cost in choice), ([], _HALF)]
        if len(choice) == 1 and choice[0][1] == 0:
            return choice[0][0]
        return [self._define(self._part(), choice)] if choice else None

    def _part(self) -> Nonterminal:
        self._parts += 1
        name = claim(f"{self._rule}^{self._parts}", self._names)
        self._module.defined.add(name)
        return Nonterminal(name)

    def _define(self, part: Nonterminal, choice: _Choice) -> Nonterminal:
        self._module.rules += [Rule(part.name, tuple(rhs), cost) for rhs, cost in choice]
        return part

    def _scan(self, text: str) -> Iterator[Token]:
        """Yield the tokens. Between statements, # begins a comment, since PocketSphinx skips it."""
        line, position, last = 1, 0, Token(";", "", 1)
        while match := self._token.match(text, position):
            if last.kind == ";" and (comment := _HASH_COMMENT.match(text, position)):
                position = comment.end()
                continue
            token = Token(match[0] if match.lastgroup == "mark" else str(match.lastgroup), match[0], line)
            if token.kind == "stray" or (token.kind == "rule" and not rule_name(token)):
                fault = "is out of place" if token.text[-1] in ">}" else "is never closed"
                raise self._error(token, f"{quote(token.text)} {fault}; put quotes around a word that has it")
            if token.kind == "word" and _MISQUOTED.search(token.text):
                raise self._error(
                    token,
                    f'{quote(token.text)} has a curly or misplaced quote; put straight ones, "like these", '
                    "around a phrase or a word that has it",
                )
            if token.kind != "skip":
                last = token
                yield token
            line, position = line + token.text.count("\n"), match.end()
        yield Token("end", "", last.line)

    @property
    def _next(self) -> Token:
        return self._tokens[self._at]

    def _take(self) -> Token:
        self._at += 1
        return self._tokens[self._at - 1]

    def _accept(self, text: str) -> bool:
        return self._next.text == text and bool(self._take())

    def _expect(self, kind: str, wanted: str) -> Token:
        if self._next.kind != kind:
            raise self._unexpected(wanted)
        return self._take()

    def _unexpected(self, wanted: str) -> FormatError:
        found = "the end of the file" if self._next.kind == "end" else quote(self._next.text)
        return self._error(self._next, f"expected {wanted}, not {found}")

    def _error(self, token: Token, message: str) -> FormatError:
        return FormatError(f"{self._module.source}, line {token.line}: {message}")


def rule_name(token: Token) -> str:
    """Return the name in `<name>`, or in SRGS's `$name`, `$<#name>` and `$<file#name>`."""
    return "_".join(re.sub(r"^(\$<#?|[$<])|>$", "", token.text).split())
