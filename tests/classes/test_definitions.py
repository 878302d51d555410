import itertools
import math
import pickle
import re

import pynini
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lmgen
from lmgen._classes import regex
from lmgen.classes import Classes, Regex

from naive import classes as naive
from support import all_sentences


def members(definition):
    return dict(Classes({"<c>": definition})["<c>"].members())


def probability(classes, name, phrase):
    return 10 ** classes.score(name, phrase)


def acceptor(arcs, finals, arc_type="log"):
    """Return the automaton of (source, word, probability, target) arcs; the word "" is ε."""
    symbols = pynini.SymbolTable()
    symbols.add_symbol("<eps>")
    fst = pynini.Fst(arc_type)
    fst.add_states(1 + max(max(arc[0], arc[3]) for arc in arcs))
    for source, word, chance, target in arcs:
        label = symbols.add_symbol(word or "<eps>")
        fst.add_arc(
            source, pynini.Arc(label, label, pynini.Weight(fst.weight_type(), -math.log(chance)), target)
        )
    for state in finals:
        fst.set_final(state)
    return fst.set_start(0).set_input_symbols(symbols).set_output_symbols(symbols)


@pytest.mark.parametrize(
    "definition",
    [
        {"new york": 3, "boston": 1, "nowhere": 0},
        [("new york", 0.3), ("boston", 0.1)],
        [(["new", "york"], 1.5e308), (["boston"], 0.5e308)],
        ["new york", "boston", " new  york ", ("new", "york")],
        acceptor([(0, "new", 6, 1), (1, "york", 1, 2), (0, "", 4, 3), (3, "boston", 0.5, 2)], [2]),
        acceptor(
            [(0, "new", 1, 1), (0, "new", 2, 3), (1, "york", 1, 2), (3, "york", 1, 2), (0, "boston", 1, 2)],
            [2],
        ),
        pynini.accep("new york", weight=-math.log(3)) | pynini.cross("boston", "BOS"),
    ],
)
def test_every_kind_of_definition_is_normalised(definition):
    assert members(definition) == pytest.approx({"new york": 0.75, "boston": 0.25})


@pytest.mark.parametrize("token_type", ["byte", "utf8"])
def test_an_automaton_without_symbols_spells_its_words(token_type):
    fst = pynini.union(*(pynini.accep(text, token_type=token_type) for text in ("são paulo", "łódź", "łódź")))
    assert members(fst) == pytest.approx({"são paulo": 0.5, "łódź": 0.5})


def test_anything_with_to_fst_is_a_class():
    class Grammar:
        def to_fst(self):
            return acceptor([(0, "yes", 1, 1), (0, "no", 1, 1)], [1], "standard")

    assert members(Grammar()) == pytest.approx({"yes": 0.5, "no": 0.5})


def test_a_compiled_grammar_is_a_class():
    rules = lmgen.grammars.parse_cfg("S -> 'a' S [0.25] | '<d>' [0.75]")
    classes = Classes({"<c>": lmgen.grammars.compile_cfg(rules), "<d>": ["b"]})
    assert probability(classes, "<c>", "a a b") == pytest.approx(0.25**2 * 0.75)


def test_a_cycle_that_barely_converges_is_normalised():
    classes = Classes({"<c>": acceptor([(0, "a", 5, 1), (1, "a", 0.999, 1)], [1], "log64")})
    assert not classes["<c>"].is_finite
    assert probability(classes, "<c>", "a a a") == pytest.approx(0.001 * 0.999**2, rel=1e-5)


def test_an_ambiguous_cycle_sums_its_paths():
    arcs = [(0, "a", 0.5, 1), (0, "a", 0.5, 2), (1, "a", 0.5, 1), (2, "a", 0.75, 2)]
    classes = Classes({"<c>": acceptor(arcs, [1, 2])})
    expected = [(0.5 * 0.5**n + 0.5 * 0.75**n) / 3 for n in range(3)]
    assert [probability(classes, "<c>", ["a"] * n) for n in (1, 2, 3)] == pytest.approx(expected)
    assert [p for _, p in itertools.islice(classes["<c>"].members(), 3)] == pytest.approx(expected)


def test_an_infinite_automaton_without_weights_is_read_as_a_regex_is():
    with pytest.warns(lmgen.LmgenWarning, match="'<c>' is infinite and has no weights"):
        classes = Classes({"<c>": pynini.closure(pynini.union("a ", "b "), 1), "<r>": Regex("(a|b)+")})
    assert classes["<c>"] == classes["<r>"]
    assert probability(classes, "<c>", "a b") == pytest.approx(1 / 2 * 1 / 3 * 1 / 3)


def test_the_members_of_a_finite_regex_are_equally_likely():
    assert members(Regex(r"a | b (c|d) | a | c\+\+")) == pytest.approx(
        dict.fromkeys(["a", "b c", "b d", "c++"], 0.25)
    )


def patterns():
    def grow(inner):
        repeats = st.sampled_from(["?", "*", "+", "{2}", "{0}", "{1,}", "{,2}", "{1,2}"])
        return (
            st.builds("({} {})".format, inner, inner)
            | st.builds("({}|{})".format, inner, inner)
            | st.builds("({}){}".format, inner, repeats)
        )

    return st.recursive(st.sampled_from("ab"), grow, max_leaves=5).map("{} a".format)


@given(patterns())
def test_a_regex_matches_what_re_does(pattern):
    classes = Classes({"<c>": Regex(pattern)})
    for words in all_sentences("ab", 4):
        assert (classes.score("<c>", words) > -math.inf) == bool(
            re.fullmatch(pattern.replace(" ", ""), "".join(words))
        )


@given(st.text("ab ()|?*+{},12\\", max_size=10))
def test_any_pattern_compiles_or_names_its_class(pattern):
    try:
        assert next(Classes({"<c>": Regex(pattern)})["<c>"].members())[1] > 0
    except lmgen.LmgenError as error:
        assert "'<c>'" in str(error)


@given(naive.definitions())
def test_references_are_followed(definitions):
    classes = Classes(definitions)
    for name, table in naive.members(definitions).items():
        for words in list(table)[:5]:
            assert probability(classes, name, words) == pytest.approx(table[words])
        assert classes.score(name, "a d") == classes.score(name, "") == -math.inf


def test_classes_may_recur_at_the_end_of_a_member():
    classes = Classes({"<odd>": {"a": 1, "a <even>": 3}, "<even>": ["b <odd>"]})
    assert probability(classes, "<odd>", "a b a b a") == pytest.approx(0.75**2 * 0.25)


@pytest.mark.parametrize(
    ("definition", "fault"),
    [
        ([], "is empty"),
        ({}, "is empty"),
        ({"a": 0}, "is empty"),
        (pynini.Fst(), "is empty"),
        (acceptor([(0, "a", 1, 1)], []), "is empty"),
        (["a", " "], "empty string"),
        (Regex("a*"), "empty string"),
        (pynini.union("a", " "), "empty string"),
        (acceptor([(0, "", 0.5, 1), (0, "a", 0.5, 1)], [1]), "empty string"),
        (["a <c>"], "itself without end"),
        (["<d>"], "itself through '<d>' without end"),
        (["a", "<c> a"], "itself before the end"),
        ({"a": -1}, "cannot be normalised"),
        ({"a": math.nan}, "cannot be normalised"),
        ({"a": 10**400}, "cannot be normalised"),
        (acceptor([(0, "a", 0.5, 1), (1, "a", 1, 1)], [1]), "cannot be normalised"),
        (acceptor([(0, "a", 0.5, 1), (1, "", 2, 1)], [1]), "cannot be normalised"),
        (pynini.closure("a", 1), "infinitely many words"),
        (acceptor([(0, "a", 1, 1)], [1]).set_input_symbols(None), "set_input_symbols"),
        (["a </s>"], "remove the marker"),
        (["a\0b"], "NUL"),
        ("cities.txt", "a Path"),
        (["a", ("b", 2)], "all or none"),
        (Regex("(a"), r"has no '\)'"),
        (Regex("a{3,2}"), "fall"),
        (Regex("a{999999}"), "limit"),
        (Regex("a? " * 2000 + "b"), "256 words in a row"),
        (Regex("((a+){200}){200}"), "256 words in a row"),
        (Regex("(" * 500), "limit"),
    ],
)
def test_a_bad_class_is_named(definition, fault):
    with pytest.raises(lmgen.LmgenError, match=f"the class '<c>'.*{fault}"):
        Classes({"<c>": definition, "<d>": ["b <c>"]})


@pytest.mark.parametrize("name", ["two words", "", "<s>", "<unk>", 3])
def test_a_bad_name_is_refused(name):
    with pytest.raises(lmgen.LmgenError, match="the class"):
        Classes({name: ["a"]})


def test_an_automaton_that_explodes_is_refused(monkeypatch):
    monkeypatch.setattr(regex, "MAX_STATES", 100)
    with pytest.raises(lmgen.LimitError, match="'<c>'"):
        Classes({"<c>": Regex("(a|b)* a (a|b){12}")})
    for sides in (("a (a|b){12}", None), (None, "(a|b){12} a")):
        with pytest.raises(lmgen.LimitError, match="context of '<c>'"):
            lmgen.classes.Tagger({"<c>": ["a"]}, contexts={"<c>": sides})
    with pytest.raises(lmgen.LimitError, match="'<23>'"):
        Classes({"<0>": ["a"]} | {f"<{n + 1}>": [f"<{n}> <{n}>"] for n in range(40)})


def test_many_choices_are_repeated_without_an_arc_for_each_pair():
    classes = Classes({"<c>": Regex("(" + "|".join(f"w{n}" for n in range(5000)) + ")+")})
    assert classes.score("<c>", "w7") == pytest.approx(-math.log10(5000 * 5001))


def test_the_first_members_of_a_vast_class_come_at_once():
    phrase, _ = next(Classes({"<c>": Regex("a? c (a|b){40}")})["<c>"].members())
    assert phrase == "c" + " a" * 40


def test_classes_are_an_immutable_mapping():
    classes = Classes({"<b>": ["x <a>"], "<a>": ["y"]})
    changed = classes | {"<a>": ["z"]}
    assert list(classes) == ["<a>", "<b>"]
    assert (classes.score("<b>", "x y"), changed.score("<b>", "x z")) == (0, 0)
    assert pickle.loads(pickle.dumps(classes)) == classes != changed
    assert repr(classes) == "<Classes '<a>', '<b>'>"


@pytest.mark.parametrize("member", ["x {}", "{} x"])
def test_each_class_of_a_long_chain_is_expanded_once(member, monkeypatch):
    depth, expanded = 30, []
    chain = {f"<c{n}>": ["w", member.format(f"<c{n + 1}>")] for n in range(depth)} | {f"<c{depth}>": ["w"]}
    part = Classes._part
    monkeypatch.setattr(Classes, "_part", lambda *given: expanded.append(given[1]) or part(*given))
    model = lmgen.classes.ClassModel(lmgen.train([" ".join(chain)], order=1), chain)
    assert sorted(expanded) == sorted(chain)
    phrase = ["x"] * depth + ["w"]
    assert model.classes.score("<c0>", phrase[:: 1 if member[0] == "x" else -1]) == pytest.approx(
        depth * -0.30103
    )


def test_classes_that_reach_one_by_many_ways_share_its_copy():
    ladder = {f"<{side}{n}>": [f"a <a{n + 1}>", f"b <b{n + 1}>"] for n in range(12) for side in "ab"}
    ladder |= {"<a12>": ["a"], "<b12>": ["b"]}
    model = lmgen.classes.ClassModel(lmgen.train([" ".join(ladder)], order=1), ladder)
    assert lmgen.to_fst(model).num_states() < 2**10
