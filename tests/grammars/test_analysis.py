"""The grammar type, its useless symbols, strong regularity, the approximation and the transducer."""

import math

import pynini
import pytest
from hypothesis import given, settings

import lmgen
from lmgen import grammars
from lmgen.grammars import Grammar, Nonterminal, approximate, compile_cfg, parse_cfg

from naive import grammars as naive


def test_a_grammar_from_tuples():
    grammar = Grammar([("S", ["S", Nonterminal("S")], 0.5), ("S", ()), ("S", ["never"], math.inf)])
    assert (grammar.start, grammar.nonterminals, grammar.words) == (("S",), ("S",), ("S",))
    assert str(grammar) == "S -> 'S' S /0.5\nS -> ε"
    assert repr(grammar) == "<Grammar of 2 rules, 1 nonterminals and 1 words>"


@pytest.mark.parametrize(
    "rules",
    [
        "S a",
        [],
        [("S", "ab")],
        [("S", [1])],
        [("S", ["a b"])],
        [("", [])],
        [("S", [], math.nan)],
        [("S", [], "1")],
        [("S", Nonterminal("A"))],
        [("S", [Nonterminal([])])],
    ],
)
def test_bad_rules(rules):
    with pytest.raises(lmgen.LmgenError):
        Grammar(rules)


def test_useless_symbols_are_reported():
    with pytest.warns(lmgen.LmgenWarning, match="undefined: 'U'; unreachable: 'R'; unproductive: 'P', 'Q'"):
        grammar = parse_cfg("S -> 'a' | P | Q\nP -> 'p' P\nQ -> U\nR -> S")
    assert grammars.diagnose(grammar) == grammars.Diagnosis(("U",), ("R",), ("P", "Q"))
    assert not grammars.diagnose(parse_cfg(naive.ARITHMETIC))


@given(naive.any_grammars())
def test_unproductive_symbols_derive_nothing(grammar):
    barren = [name for name in "SAB" if not _derives(grammar, name, 3)]
    assert list(grammars.diagnose(grammar).unproductive) == barren


def _derives(grammar, name, depth):
    return depth and any(
        all(isinstance(symbol, str) or _derives(grammar, symbol.name, depth - 1) for symbol in rhs)
        for lhs, rhs, _ in grammar.rules
        if lhs == name
    )


def test_the_rules_that_break_strong_regularity_are_named():
    assert grammars.is_strongly_regular(parse_cfg(naive.WEIGHTED))
    arithmetic = parse_cfg(naive.ARITHMETIC)
    named = ["E -> E '+' T", "T -> T '*' F", "F -> '(' E ')'"]
    assert list(map(str, grammars.irregular_rules(arithmetic))) == named
    with pytest.raises(
        lmgen.ArgumentError, match=r"not strongly regular, because of .*E '\+' T.*approximate"
    ):
        compile_cfg(arithmetic)
    assert list(map(str, grammars.irregular_rules(parse_cfg("S S a | S b | c S | d")))) == ["S -> 'c' S"]


@settings(max_examples=100)
@given(naive.any_grammars())
def test_strong_regularity_by_its_definition(grammar):
    assert grammars.is_strongly_regular(grammar) == naive.is_strongly_regular(grammar.rules)
    faults = grammars.irregular_rules(grammar)
    assert naive.is_strongly_regular([rule for rule in grammar.rules if rule not in faults])


def test_the_papers_approximation():
    result = approximate(parse_cfg(naive.ARITHMETIC))
    printed = "E E|E' eps|T' eps|F' eps|E' + T|T' E'|E T|T T|T' * F|F' T'|T F|F ( E|E' ) F'|F a F'"
    assert sorted(result.rules, key=str) == sorted(parse_cfg(printed.replace("|", "\n")).rules, key=str)
    # The paper's automaton has two states: (* a )* and then again after each operator.
    arcs = [(0, "(", 0, 0), (0, "a", 0, 1), (1, ")", 0, 1), (1, "+", 0, 0), (1, "*", 0, 0)]
    expected = naive.automaton(arcs, {1: 0}, "()a+*")
    fst = compile_cfg(result).to_fst(symbols=expected.input_symbols()).optimize()
    assert pynini.equivalent(fst.set_input_symbols(None).set_output_symbols(None), expected)


@settings(max_examples=100)
@given(naive.any_grammars())
def test_the_approximation_accepts_every_sentence_at_no_higher_cost(grammar):
    result = approximate(grammar)
    assert naive.is_strongly_regular(result.rules)
    assert len(result.nonterminals) <= 2 * len(grammar.nonterminals)
    compiled = compile_cfg(result)
    for words, cost in naive.language(grammar, 5).items():
        assert compiled.cost(words) <= cost + 1e-9


@given(naive.regular_grammars())
def test_a_strongly_regular_grammar_is_its_own_approximation(grammar):
    assert approximate(grammar) == grammar


def test_new_names_are_unused_and_costs_stay_with_words():
    result = approximate(parse_cfg("S 2 S S' S | 1 b\nS' 0 a"))
    assert str(result).splitlines()[:3] == ["S -> S", "S'' -> S' S /2", "S'' -> S''"]


def _pairs(fst):
    paths = fst.paths(input_token_type=fst.input_symbols(), output_token_type=fst.output_symbols())
    return {(lhs, rhs): float(cost) for lhs, rhs, cost in paths.items()}


def test_the_papers_transducer():
    expected = {("Z", "X Y"): 0.1, ("X", "a Y"): 0.2, ("Y", "b X"): 0.3, ("Y", "c"): 0.4}
    plain, factored = (grammars.to_transducer(parse_cfg(naive.WEIGHTED), factor=on) for on in (False, True))
    assert _pairs(plain) == pytest.approx(expected) == _pairs(factored)
    assert (plain.num_states(), factored.num_states()) == (12, 7)
    assert _pairs(grammars.to_transducer(parse_cfg("a -> 'a' a | 'a_'"))).keys() == {
        ("a__", "a a__"),
        ("a__", "a_"),
    }


@pytest.mark.parametrize("arc_type", naive.PLUS)
@given(grammar=naive.any_grammars())
def test_the_transducer_holds_the_rules(grammar, arc_type):
    expected = {}
    for rule in grammar.rules:
        pair = rule.lhs, " ".join(getattr(symbol, "name", symbol) for symbol in rule.rhs)
        expected[pair] = naive.PLUS[arc_type](expected.get(pair, math.inf), rule.cost)
    fst = grammars.to_transducer(grammar, arc_type=arc_type)
    assert fst.arc_type() == arc_type
    assert _pairs(pynini.arcmap(fst, map_type="to_std")) == pytest.approx(expected, abs=1e-4)
