"""The grammar files of two recognisers: CMU Sphinx's FSG, and Julius's `.grammar` with its `.voca`."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from lmgen._text.lines import read_lines
from lmgen._text.sentences import WORD
from lmgen.errors import FormatError, quote
from lmgen.grammars._rules import Grammar, Nonterminal, Rule

_FSG_LINE = re.compile(
    r"FSG_BEGIN\b.*|(?P<last>FSG_END)|(?:N|NUM_STATES) (?P<states>\d{1,9})"
    r"|(?:S|START_STATE) (?P<start>\d{1,9})|(?:F|FINAL_STATE) (?P<final>\d{1,9})"
    r"|(?:T|TRANSITION) (?P<source>\d{1,9}) (?P<target>\d{1,9}) "
    r"(?P<weight>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)(?: (?P<word>[^ ]+))?",
    re.ASCII,
)
_JULIUS_RULE = re.compile(r"(\w+)\s*:\s*(\w+(?:\s+\w+)*)\s*(#.*)?")
_SILENCES = ("<s>", "</s>")


def parse_fsg(lines: Iterable[tuple[int, str]], name: str) -> Grammar:
    """Return a right-linear grammar, with a nonterminal such as `state_0` for each state."""
    rules: list[Rule] = []
    header: dict[str, str] = {}
    for number, line in lines:
        if line.startswith("#"):
            continue
        if not (found := _FSG_LINE.fullmatch(" ".join(WORD.findall(line)))):
            raise FormatError(
                f"{name}, line {number}: expected a line such as TRANSITION 0 1 0.5 word, not {quote(line)}"
            )
        if found["source"] is None:
            header |= {key: value for key, value in found.groupdict().items() if value}
            continue
        source, target, probability = int(found["source"]), int(found["target"]), float(found["weight"])
        if max(source, target) >= int(header.get("states", 0)) or not 0 < probability <= 1:
            raise FormatError(
                f"{name}, line {number}: a transition needs states below NUM_STATES, and a probability "
                "above 0 and at most 1"
            )
        rhs = (*filter(None, [found["word"]]), Nonterminal(f"state_{target}"))
        rules.append(Rule(f"state_{source}", rhs, 0 - math.log(probability)))
    for key, keyword in (("start", "START_STATE"), ("final", "FINAL_STATE"), ("last", "FSG_END")):
        if key not in header:
            raise FormatError(f"{name} has no {keyword}; is the file truncated?")
    start, final = (f"state_{int(header[key])}" for key in ("start", "final"))
    return Grammar._of([*rules, Rule(final, ())], [start])


def is_julius(lines: Sequence[str]) -> bool:
    """Say whether some lines, without their comments, are the rules of a Julius grammar."""
    rules = list(map(_JULIUS_RULE.fullmatch, lines))
    return all(rules) and any(rule and rule[1] == "S" for rule in rules)


def parse_julius(
    lines: Iterable[tuple[int, str]], name: str, path: Path | None, encoding: str | None
) -> Grammar:
    """Return the rules of a `.grammar` file, and one for each word of the `.voca` file beside it."""
    rules = []
    for number, line in lines:
        if found := _JULIUS_RULE.fullmatch(line):
            rules.append(Rule(found[1], tuple(map(Nonterminal, found[2].split()))))
        elif not line.startswith("#"):
            raise FormatError(
                f"{name}, line {number}: expected a rule such as S : NS_B CALL NS_E, not {quote(line)}"
            )
    if path is None or not (words := path.with_suffix(".voca")).is_file():
        raise FormatError(f"{name} is a Julius grammar; read it from a path, with its .voca file beside it")
    category, members = None, []
    for number, line in read_lines(words, encoding):
        if line.lstrip().startswith("%"):
            category = "_".join(line.strip("% \t").split())
        elif not (word := WORD.findall(line)[0]).startswith("#"):
            if not category:
                raise FormatError(
                    f"{words}, line {number}: expected a category, such as % NAME, before any word"
                )
            members.append(Rule(category, () if word in _SILENCES else (word,)))
    return Grammar._of([*rules, *dict.fromkeys(members)], ["S"])  # a word has a line for each pronunciation
