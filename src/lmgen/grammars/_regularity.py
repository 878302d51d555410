"""The test for strong regularity (Allauzen, Mohri and Roark 2005, section 4.2)."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

from lmgen._fst.cycles import strongly_connected
from lmgen.grammars._rules import Grammar, Nonterminal, Rule, check_grammar, rules_by_name


def is_strongly_regular(grammar: Grammar) -> bool:
    """Say whether each set of mutually recursive nonterminals is all right-linear or all left-linear.

    Nonterminals outside a set count as words for it. `irregular_rules` names the rules at fault.
    """
    return not irregular_rules(grammar)


def irregular_rules(grammar: Grammar) -> list[Rule]:
    """Return the rules that keep a grammar from being strongly regular. Without them, it would be.

    Of each set of mutually recursive nonterminals, these are the rules that are not right-linear, or those
    that are not left-linear if they are fewer.
    """
    check_grammar(grammar)
    return [rule for rules in recursive_sets(grammar._rules_of) for rule in offenders(rules)]


def recursive_sets(rules_of: Mapping[str, Sequence[Rule]]) -> list[list[Rule]]:
    """Return the rules of each set of mutually recursive nonterminals, after the sets that it uses.

    A nonterminal that is not recursive is a set by itself.
    """
    uses = {name: names_used(rules) for name, rules in rules_of.items()}
    return [[rule for name in names for rule in rules_of[name]] for names in strongly_connected(uses)]


def names_used(rules: Iterable[Rule]) -> dict[str, None]:
    """Return the nonterminals on the right of some rules, in order."""
    return {symbol.name: None for rule in rules for symbol in rule.rhs if isinstance(symbol, Nonterminal)}


def offenders(rules: Sequence[Rule]) -> list[Rule]:
    """Return the fewest of a set's rules without which the others are all linear on one side."""
    members = members_of(rules)
    not_right = [rule for rule in rules if not is_right_linear(rule, members)]
    not_left = (rule for rule in rules if not members.isdisjoint(rule.rhs[1:]))
    return not_right and min(not_right, list(not_left), key=len)


def members_of(rules: Iterable[Rule]) -> set[Nonterminal]:
    """Return the nonterminals that some rules rewrite."""
    return set(map(Nonterminal, rules_by_name(rules)))


def is_right_linear(rule: Rule, members: set[Nonterminal]) -> bool:
    """Say whether a member of the rule's set stands nowhere but at its end."""
    return members.isdisjoint(rule.rhs[:-1])
