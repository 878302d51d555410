import math
import pickle
from collections import Counter

import pynini
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lmgen
from lmgen.grammars import Grammar, Nonterminal, Rule, _limits, approximate, compile_cfg, parse_cfg, read_cfg

from naive import grammars as naive
from support import all_sentences, path_cost, shared

SENTENCES = [tuple(words) for words in all_sentences("ab", 4)]

semirings = pytest.mark.parametrize("arc_type", naive.PLUS)


def costs_by(function):
    return pytest.approx(
        {words: cost for words in SENTENCES if (cost := function(words)) < math.inf}, abs=1e-4
    )


def size_of(fst):
    return fst.num_states(), sum(map(fst.num_arcs, fst.states()))


@pytest.fixture(scope="module")
def commandtalk():
    return compile_cfg(read_cfg(shared("grammars/commandtalk.cfg.gz"), encoding="latin-1"), arc_type="log")


def test_the_papers_weighted_grammar():
    compiled = compile_cfg(parse_cfg(naive.WEIGHTED))
    for sentence, cost in {
        "a c c": 1.1,
        "a b a c c": 1.6,
        "a c b a c": 1.6,
        "a c": math.inf,
        "": math.inf,
    }.items():
        assert (
            compiled.cost(sentence) == pytest.approx(cost) == path_cost(compiled.to_fst(), sentence.split())
        )
    assert compiled.cost("<s> a c c </s>") == pytest.approx(1.1)
    assert (compiled.words, repr(compiled)) == (
        ("a", "b", "c"),
        "<CompiledGrammar of 2 automata, standard: 'Z'>",
    )


@semirings
@settings(max_examples=60)
@given(grammar=naive.regular_grammars())
def test_costs_and_expansion_agree_with_the_definition(grammar, arc_type):
    compiled = compile_cfg(grammar, arc_type=arc_type)
    expected = naive.language(grammar, 4, arc_type)
    assert expected == costs_by(compiled.cost)
    fst = compiled.to_fst()
    assert expected == costs_by(lambda words: path_cost(fst, words))
    assert compiled.expanded_size() == size_of(fst) == size_of(fst.copy().connect())


@semirings
@given(data=st.data(), grammar=naive.regular_grammars())
def test_free_calls_share_states_without_adding_paths(data, grammar, arc_type):
    """A call that costs nothing needs no ε arc. Only rules outside cycles can be free, or sums diverge."""
    layers = {Nonterminal(name): layer for layer in ("DE", "BC", "SA") for name in layer}
    rules = [
        rule if any(rule.lhs in layers.get(symbol, "") for symbol in rule.rhs) else rule._replace(cost=0)
        for rule in grammar.rules
    ]
    rules = [rule._replace(cost=12 * rule.cost) for rule in rules]
    grammar = Grammar(rules, start=data.draw(st.sampled_from("SBC")))
    fst = compile_cfg(grammar, arc_type=arc_type).to_fst()
    assert naive.language(grammar, 4, arc_type) == costs_by(lambda words: path_cost(fst, words))


@semirings
@given(data=st.data(), grammar=naive.regular_grammars())
def test_intersection_adds_the_lattices_costs(data, grammar, arc_type):
    lattice = data.draw(naive.weighted_automata(arc_type))
    compiled = compile_cfg(grammar, arc_type=arc_type)
    result = compiled.intersect(lattice)
    expected = {words: compiled.cost(words) + path_cost(lattice, words) for words in SENTENCES}
    assert {words: cost for words, cost in expected.items() if cost < math.inf} == costs_by(
        lambda words: path_cost(result, words)
    )
    assert size_of(result) == size_of(result.copy().connect())


@semirings
@given(data=st.data(), grammar=naive.regular_grammars())
def test_replacing_is_like_compiling_the_edited_grammar(data, grammar, arc_type):
    compiled = compile_cfg(grammar, arc_type=arc_type)
    before = costs_by(compiled.cost)
    edited, rules = compiled, list(grammar.rules)
    for _ in range(2):
        name = data.draw(st.sampled_from(grammar.nonterminals))
        phrases = data.draw(st.dictionaries(st.sampled_from(SENTENCES[:7]), naive.COSTS, max_size=3))
        rules = [rule for rule in rules if rule.lhs != name] + [Rule(name, *item) for item in phrases.items()]
        edited = edited.replace(name, phrases)
    start = data.draw(st.lists(st.sampled_from(grammar.nonterminals), min_size=1, max_size=2))
    expected = naive.language(Grammar(rules, start=start), 4, arc_type)
    assert expected == costs_by(edited.with_start(start).cost)
    assert {words: cost for words in SENTENCES if (cost := compiled.cost(words)) < math.inf} == before


@semirings
@given(data=st.data())
def test_replacing_a_word_with_an_automaton(data, arc_type):
    fst = data.draw(naive.weighted_automata(arc_type))
    compiled = compile_cfg(parse_cfg("S 1 a slot"), arc_type=arc_type).replace("slot", fst)
    for words in SENTENCES:
        assert compiled.cost(("a", *words)) == pytest.approx(1 + path_cost(fst, words), abs=1e-4)
    again = compiled.replace("slot", ["c"])
    assert (again.words, again.cost("a c")) == (("a", "c"), 1)


def test_replacements_of_every_kind(tmp_path):
    compiled = compile_cfg(parse_cfg("S -> 'to' CITY"))
    (tmp_path / "cities.txt").write_text("new york\nrome\n")
    for cities in (
        ["new york", "rome"],
        [["new", "york"]],
        tmp_path / "cities.txt",
        compile_cfg(parse_cfg("C new york")),
    ):
        assert compiled.replace("CITY", cities).cost("to new york") == 0
    assert not compiled.accepts("to new york")
    assert compiled.replace("to", ["to", "up to"]).replace("CITY", [""]).accepts("up to")
    assert (
        compile_cfg(parse_cfg("S a\nT b")).replace("T", []).replace("T", ["c"]).with_start("T").accepts("c")
    )


def test_a_change_rebuilds_only_what_holds_the_symbol():
    rules = "S -> GO PLACE 'now' | STOP 'now'\nGO -> 'go' | 'run' GO\nSTOP -> 'stop'\nPLACE -> 'to' POINT"
    compiled = compile_cfg(parse_cfg(rules))
    changed = compiled.replace("POINT", ["hill nine"])
    before, after = set(compiled._network.components), set(changed._network.components)
    assert len(after - before) == 1 < len(after & before)
    assert changed.with_start("POINT").sample() == ["hill nine"]
    assert changed.accepts("run go to hill nine now")


def test_commandtalk_has_the_listed_numbers_of_parses(commandtalk):
    lines = shared("grammars/commandtalk_sentences.txt").read_text(encoding="latin-1").splitlines()
    cases = [line.split(":") for line in lines if line[:1].isdigit()]
    assert [math.exp(-commandtalk.cost(text)) for _, text in cases] == pytest.approx(
        [int(n) for n, _ in cases]
    )
    assert (len(cases), sum(not commandtalk.accepts(text) for _, text in cases)) == (162, 12)
    for parses, text in cases[::9]:
        words = text.split()
        chain = [(place, word, 0, place + 1) for place, word in enumerate(words)]
        result = commandtalk.intersect(naive.automaton(chain, {len(words): 0}, words))
        assert math.exp(-path_cost(result, words)) == pytest.approx(int(parses), rel=1e-4)


def test_commandtalk_can_be_sampled_but_not_expanded(commandtalk):
    with pytest.warns(lmgen.LmgenWarning, match="no finite sum"):
        assert all(map(commandtalk.accepts, commandtalk.sample(20, seed=1, max_length=25)))
    with pytest.raises(lmgen.LimitError, match=r"would have \d{3},\d{3},\d{3},\d{3} arcs"):
        commandtalk.to_fst()


def test_samples_follow_the_weights_of_whole_sentences():
    compiled = compile_cfg(parse_cfg("S 0 A | 1 c\nA 1.5 A a | 0.5 b | 0 eps"), arc_type="log")
    total = math.exp(-1) + (1 + math.exp(-0.5)) / (1 - math.exp(-1.5))
    drawn = Counter(compiled.sample(10_000, seed=3))
    for sentence in ("", "a", "b", "c", "b a"):
        assert drawn[sentence] / 10_000 == pytest.approx(
            math.exp(-compiled.cost(sentence)) / total, abs=0.015
        )
    assert compiled.sample(5, seed=3) == pickle.loads(pickle.dumps(compiled)).sample(5, seed=3)


def test_samples_follow_the_rules_where_sentences_have_no_finite_sum():
    with pytest.warns(lmgen.LmgenWarning, match="its own weight"):
        drawn = Counter(compile_cfg(parse_cfg("S -> 'a' S | 'b' | U")).sample(4000, seed=0, max_length=2))
    assert drawn.keys() == {"b", "a b"}
    assert drawn["b"] / 4000 == pytest.approx(2 / 3, abs=0.03)


def test_sums_that_diverge_are_refused_only_where_they_matter():
    compiled = compile_cfg(parse_cfg("S a | L\nL L | b"), arc_type="log")
    assert (compiled.cost("a"), compiled.accepts("b")) == (0, True)
    with pytest.raises(lmgen.ArgumentError, match="no finite sum"):
        compiled.cost("b")
    with pytest.raises(lmgen.ArgumentError, match="no finite sum"):
        compile_cfg(parse_cfg("L -1 L | 0 b")).cost("b")
    with pytest.raises(lmgen.ArgumentError, match="cycle of ε arcs"):
        compiled.intersect(naive.automaton([(0, None, 0, 0), (0, "a", 0, 1)], {1: 0}))


def test_costs_in_the_thousands_do_not_underflow():
    compiled = compile_cfg(parse_cfg("S 5000 A | 5000 a\nA 3000 S | 0 a"), arc_type="log")
    assert compiled.cost("a") == pytest.approx(5000 - math.log(2))


def test_deep_grammars_and_long_sentences():
    chain = [Rule(f"N{level}", ("a", Nonterminal(f"N{level + 1}"))) for level in range(3000)]
    compiled = compile_cfg(Grammar([*chain, Rule("N3000", ("b",), 1)]))
    assert compiled.cost(["a"] * 3000 + ["b"]) == 1
    assert (size_of(compiled.to_fst()), len(compiled.sample(max_length=4000)[0])) == ((3002, 3001), 6001)
    assert compile_cfg(approximate(parse_cfg(naive.ARITHMETIC))).accepts("a + " * 2000 + "a")


def test_what_cannot_fit_is_refused_before_it_is_made(monkeypatch):
    doubling = [Rule(f"N{level}", (Nonterminal(f"N{level + 1}"),) * 2) for level in range(200)]
    compiled = compile_cfg(Grammar([*doubling, Rule("N200", ("a",))]))
    assert compiled.expanded_size() == (2**200 + 1, 2**200)
    for too_large in (
        compiled.to_fst,
        compiled.sample,
        lambda: compiled.intersect(naive.automaton([(0, "a", 0, 0)], {0: 0})),
        lambda: compiled.with_start("N197").to_fst(max_arcs=7),
    ):
        with pytest.raises(lmgen.LimitError):
            too_large()
    assert size_of(compiled.with_start("N197").to_fst(max_arcs=8)) == (9, 8)
    monkeypatch.setattr(_limits, "MAX_CYCLE", 1)
    with pytest.raises(lmgen.LimitError, match="joins 2 states"):
        compile_cfg(parse_cfg("A B | a\nB A"))


def test_symbols():
    compiled = compile_cfg(parse_cfg("S -> '<eps>' '<phi>' | 'a' 'b'"))
    assert (path_cost(compiled.to_fst(), ["<eps>", "<phi>"]), path_cost(compiled.to_fst(), ["<phi>"])) == (
        0,
        math.inf,
    )
    with pytest.warns(lmgen.LmgenWarning, match="lacks 2 word"):
        fst = compile_cfg(parse_cfg("S a b | c d")).to_fst(symbols={"b": 4, "a": 9}, arc_type="log")
    assert (fst.arc_type(), [arc.ilabel for arc in fst.arcs(0)], fst.num_states()) == ("log", [9], 3)


def test_bad_arguments():
    compiled = compile_cfg(parse_cfg("S -> 'to' CITY"))
    for call, message in (
        (lambda: compiled.with_start("CITI"), "nearest is 'CITY'"),
        (lambda: compiled.with_start([]), "at least one"),
        (lambda: compiled.replace("", ["a"]), "no nonterminal or word"),
        (lambda: compiled.replace("CITY", "rome"), "a list of phrases"),
        (lambda: compiled.replace("CITY", {"rome": math.nan}), "cannot be nan"),
        (lambda: compiled.replace("CITY", pynini.accep("rome")), "no symbol table"),
        (lambda: compiled.intersect(pynini.accep("to")), "no symbol table"),
        (lambda: compiled.cost(7), "a sentence must be"),
        (compiled.sample, "derives no sentence"),
        (lambda: compile_cfg("S a"), "must be a Grammar"),
        (lambda: compile_cfg(parse_cfg("S a"), arc_type="real"), "arc_type must be"),
    ):
        with pytest.raises(lmgen.LmgenError, match=message):
            call()
