"""The Speech Recognition Grammar Specification (W3C Recommendation, 16 March 2004), in both its forms.

The ABNF form is close to JSGF, and is weighted as that is. The XML form is read as its tokens.
A rule of another file, and `$GARBAGE`, become undefined nonterminals, which `replace` can fill in.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from xml.parsers import expat

from lmgen.errors import FormatError, LimitError, quote
from lmgen.grammars._jsgf_syntax import QUOTED, Parser, Token, rule_name
from lmgen.grammars._rules import Grammar, Symbol

MAX_REPEAT = 10_000

ABNF_STATEMENT = re.compile(r"((public|private)\s+)?\$[\w.-]+\s*=|root\s+\$[\w.-]+\s*;")
"""The start of a rule, or the declaration of the root."""

_TOKEN = re.compile(
    r"""(?P<skip>\s+|//[^\n]*|/\*(?s:.*?)\*/|![A-Za-z]+(?:-\w+)*|~<[^<>\n]*>)
    |(?P<tag>\{!\{(?s:.*?)\}!\}|\{[^}]*\})
    |(?P<rule>\$<[^<>\n]+>|\$[^\s;=|*+<>()\[\]{}/"!$]+)
    |(?P<repeat><[^<>\n]*>)
    |(?P<quoted>"""
    + QUOTED
    + r""")
    |(?P<weight>/(?!\*)[^/\n]*/)
    |(?P<word>[^\s;=|*+<>()\[\]{}/"$][^\s;=|*+<>()\[\]{}/!$]*)
    |(?P<mark>[;=|*+()\[\]])
    |(?P<stray>/\*|.)""",
    re.VERBOSE,
)
_REPEAT = re.compile(r"<\s*(\d{1,9})\s*(-\s*(\d{0,9}))?\s*(?:/\s*(\d+\.?\d*|\.\d+)\s*/\s*)?>", re.ASCII)
_DECLARATIONS = ("language", "mode", "tag-format", "base", "lexicon", "meta", "http-equiv")
_UNSPOKEN = ("tag", "example", "meta", "metadata", "lexicon")


def parse_abnf(text: str, name: str) -> Grammar:
    """Return the grammar in a text. It starts at its root, or else its public rules, or else its first."""
    return _Abnf(text, name).grammar()


def parse_grxml(text: str, name: str) -> Grammar:
    """Return the same for the XML form."""
    return _Xml(text, name).grammar()


class _Abnf(Parser):
    _token, _example = _TOKEN, "$name"
    _item_kinds = (*Parser._item_kinds, "tag")
    _is_keypad = False

    def grammar(self) -> Grammar:
        module, roots = self._module, []
        while self._next.kind != "end":
            if self._next.text.upper() in ("#ABNF", "#") or self._next.text in _DECLARATIONS:
                self._declaration()
            elif self._accept("root"):
                roots.append(rule_name(self._expect("rule", "a rule such as $main")))
            elif self._next.kind in (";", "tag"):
                self._take()
            else:
                self._accept("private")
                self._definition()
        self._report_lookalikes()
        if not module.rules:
            raise FormatError(f"{module.source} holds no rules")
        return Grammar._of(module.rules, roots or module.public or [module.rules[0].lhs])

    def _declaration(self) -> None:
        first = self._take()
        while self._next.kind in ("word", "quoted", "repeat") and self._next.text not in (
            "public",
            "private",
        ):
            self._is_keypad |= (first.text, self._take().text) == ("mode", "dtmf")
        self._expect(";", f"; at the end of {quote(first.text)}")

    def _atom(self, depth: int) -> list[Symbol] | None:
        if self._next.kind == "tag":
            self._take()
            return []
        if [token.kind for token in self._tokens[self._at : self._at + 2]] == ["(", ")"]:
            self._at += 2
            return []
        return super()._atom(depth)

    def _repeated(self, symbols: list[Symbol] | None, operator: Token) -> list[Symbol] | None:
        """Return the least number of copies, and then a part that goes on with some probability."""
        if operator.kind != "repeat":
            if self._is_keypad:
                raise self._error(operator, f"put double quotes around the key {operator.text}")
            return super()._repeated(symbols, operator)
        found = _REPEAT.fullmatch(operator.text)
        least, probability = (int(found[1]), float(found[4] or 0.5)) if found else (0, math.inf)
        most = least if not (found and found[2]) else int(found[3]) if found[3] else None
        if probability > 1 or (most is not None and most < least):
            raise self._error(
                operator, f"expected a repeat such as <0-1>, <2-> or <1-3 /0.8/>, not {operator.text}"
            )
        if max(least, most or 0) > MAX_REPEAT:
            raise LimitError(*self._error(operator, f"the repeat is past the limit of {MAX_REPEAT:,}").args)
        if not symbols:
            return symbols if least else []
        if len(symbols) > 1:
            symbols = [self._define(self._part(), [(symbols, 0.0)])]
        rest: list[Symbol] = []
        for _ in range(1 if most is None else most - least):
            part = self._part()
            onward = [*symbols, *([part] if most is None else rest)]
            ways = (onward, probability), (onward[:0], 1 - probability)
            rest = [self._define(part, [(rhs, 0 - math.log(share)) for rhs, share in ways if share])]
        return symbols * least + rest


class _Xml(_Abnf):
    def _scan(self, text: str) -> Iterator[Token]:
        self._parser = parser = expat.ParserCreate()
        self._found: list[Token] = []
        self._open: list[tuple[str, dict[str, str]]] = []
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler = self._text
        try:
            parser.Parse(text.lstrip(), True)
        except expat.ExpatError as error:
            raise FormatError(f"{self._module.source} is not well-formed XML: {error}") from None
        self._add("end", "")
        return iter(self._found)

    def _add(self, kind: str, text: str | None = None) -> None:
        self._found.append(Token(kind, kind if text is None else text, self._parser.CurrentLineNumber))

    def _is_unspoken(self) -> bool:
        return any(name in _UNSPOKEN for name, _ in self._open)

    def _fault(self, message: str) -> FormatError:
        return self._error(Token("", "", self._parser.CurrentLineNumber), message)

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        parent, name = self._open[-1][0] if self._open else "", name.rpartition(":")[2]
        self._open.append((name, attributes))
        if self._is_unspoken():
            return
        within = {"": ("grammar",), "grammar": ("rule",), "one-of": ("item",), "token": (), "ruleref": ()}
        if name not in within.get(parent, ("item", "one-of", "ruleref", "token")):
            raise self._fault(f"SRGS has no <{name}> " + (f"within <{parent}>" if parent else "at the top"))
        if name == "grammar" and "root" in attributes:
            self._add("word", "root")
            self._add("rule", f"$<{attributes['root']}>")
        elif name == "rule":
            if attributes.get("scope") == "public":
                self._add("word", "public")
            self._add("rule", self._reference(attributes.get("id"), "<rule> needs an id"))
            self._add("=")
        elif name == "ruleref":
            target = attributes.get("uri") or attributes.get("special")
            self._add("rule", self._reference(target, "<ruleref> needs a uri or a special"))
        elif parent == "one-of":
            if self._found[-1].kind != "(":
                self._add("|")
            self._add("weight", f"/{attributes.get('weight', 1)}/")
        if name in ("rule", "item", "one-of"):
            self._add("(")

    def _reference(self, name: str | None, fault: str) -> str:
        if not (name and name.strip("# ")):
            raise self._fault(fault)
        return f"$<{name}>"

    def _end(self, _: str) -> None:
        is_unspoken, (name, attributes) = self._is_unspoken(), self._open.pop()
        if name in ("rule", "item", "one-of") and not is_unspoken:
            self._add(")")
            if "repeat" in attributes:
                probability = f"/{attributes['repeat-prob']}/" if "repeat-prob" in attributes else ""
                self._add("repeat", f"<{attributes['repeat']}{probability}>")
            if name == "rule":
                self._add(";")

    def _text(self, text: str) -> None:
        if text.strip() and not self._is_unspoken():
            if self._open[-1][0] not in ("rule", "item", "token"):
                raise self._fault(f"{quote(text.strip())} must be within an <item>")
            self._add("quoted", '"{}"'.format(text.replace('"', " ").replace("\\", "\\\\")))
