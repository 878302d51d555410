"""The symbols of a grammar that take part in no sentence."""

from __future__ import annotations

from dataclasses import dataclass

from lmgen._fst.cycles import reachable
from lmgen.errors import some_of, warn
from lmgen.grammars._regularity import names_used
from lmgen.grammars._rules import Grammar, Nonterminal, check_grammar


@dataclass(frozen=True)
class Diagnosis:
    """The names of a grammar's useless nonterminals. It is true if there are any.

    Attributes:
        undefined: Those that are used but have no rule. `CompiledGrammar.replace` can fill them in.
        unreachable: Those with rules that no start symbol leads to.
        unproductive: Those with rules that derive no string of words.
    """

    undefined: tuple[str, ...]
    unreachable: tuple[str, ...]
    unproductive: tuple[str, ...]

    def __bool__(self) -> bool:
        return bool(self.undefined or self.unreachable or self.unproductive)

    def _warn(self, source: str) -> None:
        faults = [f"{kind}: {some_of(names, len(names))}" for kind, names in vars(self).items() if names]
        if faults:
            warn(f"{source} has nonterminals that take part in no sentence; {'; '.join(faults)}")


def diagnose(grammar: Grammar) -> Diagnosis:
    """Return a grammar's undefined, unreachable and unproductive nonterminals."""
    check_grammar(grammar)
    defined, reached, productive = grammar._rules_of, reachable_names(grammar), productive_names(grammar)
    return Diagnosis(
        tuple(name for name in grammar.nonterminals if name not in defined),
        tuple(name for name in defined if name not in reached),
        tuple(name for name in defined if name not in productive),
    )


def reachable_names(grammar: Grammar) -> set[str]:
    """Return the nonterminals that a start symbol leads to."""
    return set(reachable(grammar.start, lambda name: names_used(grammar._rules_of.get(name, ()))))


def productive_names(grammar: Grammar) -> set[str]:
    """Return the nonterminals that derive a string of words. Each rule counts its unresolved ones."""
    waiting: dict[str, list[int]] = {}
    awaited = [0] * len(grammar.rules)
    for place, rule in enumerate(grammar.rules):
        for symbol in rule.rhs:
            if isinstance(symbol, Nonterminal):
                waiting.setdefault(symbol.name, []).append(place)
                awaited[place] += 1
    queue = [rule.lhs for rule, count in zip(grammar.rules, awaited, strict=True) if not count]
    for name in queue:
        for place in waiting.pop(name, ()):
            awaited[place] -= 1
            if not awaited[place]:
                queue.append(grammar.rules[place].lhs)
    return set(queue)
