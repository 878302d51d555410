"""Regular approximation by transformation (Mohri and Nederhof 2001)."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from lmgen._fst.openfst import Fst
from lmgen.grammars._regularity import offenders, recursive_sets
from lmgen.grammars._rules import Grammar, Nonterminal, Rule, Symbol, claim, rules_by_name
from lmgen.grammars._transducer import as_grammar


def approximate(grammar: Grammar | Fst) -> Grammar:
    """Return a strongly regular grammar that derives every sentence that this one does, and perhaps more.

    Only the sets of mutually recursive nonterminals that break strong regularity change. Each member A gains
    a partner A', for "an A has just ended", with the rule A' → ε. With B1 … Bm the members on its right, the
    rule A → α0 B1 α1 … Bm αm becomes

        A → α0 B1,   B1' → α1 B2,   …,   Bm' → αm A'

    Its cost goes to the first of these whose α is not empty, or else to the first. So in the tropical
    semiring no sentence costs more than it did. The grammar may be given as its transducer.
    """
    grammar = as_grammar(grammar)
    taken = {*grammar.nonterminals, *grammar.words}
    partners_in: dict[str, dict[str, str]] = {}  # for each name that changes, the partners of its whole set
    for rules in recursive_sets(grammar._rules_of):
        if offenders(rules):
            partners = {name: claim(name, taken, "'") for name in rules_by_name(rules)}
            partners_in |= dict.fromkeys(partners, partners)
    result: list[Rule] = []
    made: set[Rule] = set()
    for rule in grammar.rules:
        if rule.lhs not in partners_in:
            result.append(rule)
            continue
        for piece in _pieces(rule, partners_in[rule.lhs]):
            if piece not in made:
                made.add(piece)
                result.append(piece)
    result += [Rule(partners_in[name][name], ()) for name in grammar.nonterminals if name in partners_in]
    return Grammar._of(result, grammar.start)


def _pieces(rule: Rule, partners: Mapping[str, str]) -> Iterator[Rule]:
    """Cut a rule after each member of its set."""
    pieces: list[tuple[str, list[Symbol]]] = [(rule.lhs, [])]
    for symbol in rule.rhs:
        pieces[-1][1].append(symbol)
        if isinstance(symbol, Nonterminal) and symbol.name in partners:
            pieces.append((partners[symbol.name], []))
    pieces[-1][1].append(Nonterminal(partners[rule.lhs]))
    payer = next((place for place, (_, rhs) in enumerate(pieces) if len(rhs) > 1), 0)
    for place, (lhs, rhs) in enumerate(pieces):
        yield Rule(lhs, tuple(rhs), rule.cost if place == payer else 0.0)
