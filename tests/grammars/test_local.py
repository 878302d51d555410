import io
import pickle
import random
import re

import pynini
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import lmgen
from lmgen.grammars import _limits, local_grammar

from made_up import made_lines
from naive import grammars as naive
from support import SAVED_AS

texts = st.text("abcd", max_size=20).map(list)


@st.composite
def deterministic_automata(draw):
    states = st.integers(0, draw(st.integers(1, 5)))
    moves = draw(st.dictionaries(st.tuples(states, st.sampled_from("abc")), states, min_size=3))
    arcs = [(source, word, 0, target) for (source, word), target in moves.items()]
    fst = naive.automaton(arcs, dict.fromkeys(draw(st.lists(states, min_size=1, max_size=2)), 0), "abcd")
    assume(fst.copy().connect().num_states())
    return fst


def spans(grammar, text):
    return [match[:2] for match in grammar.find(text)]


def test_the_example_of_aho_and_corasick():
    grammar = local_grammar(["he", "she", "his", "hers"], tokens="characters")
    assert grammar.find("ushers") == [(1, 4, "she"), (2, 4, "he"), (2, 6, "hers")]
    assert repr(grammar) == "<LocalGrammar over characters: 10 states, 9 arcs>"


def test_a_state_with_two_failure_states_is_copied():
    # "a b" and "a c" lead to one state, but only after the first may a match of "b c" be under way.
    fst = naive.automaton(
        [(0, "a", 0, 1), (0, "b", 0, 2), (1, "b", 0, 3), (1, "c", 0, 3), (2, "c", 0, 4), (3, "a", 0, 4)],
        {4: 0},
    )
    grammar = local_grammar(fst)
    assert grammar.state_count > fst.num_states()
    assert [match.phrase for match in grammar.find("a b c a c a b a")] == ["b c", "a c a", "a b a"]


@settings(max_examples=150)
@given(deterministic_automata(), texts)
def test_any_deterministic_automaton(fst, text):
    grammar = local_grammar(fst)
    assert spans(grammar, text) == naive.matches(lambda piece: naive.accepts(fst, piece), text)
    sigma_star = naive.automaton([(0, word, 0, 0) for word in "abcd"], {0: 0}, "abcd")
    expanded = grammar.to_fst(failure=False)
    assert pynini.equivalent(expanded, pynini.determinize((sigma_star + fst).rmepsilon()))
    compact = grammar.to_fst()
    for end in range(len(text) + 1):
        assert naive.accepts(compact, text[:end], "<phi>") == naive.accepts(expanded, text[:end])


@settings(max_examples=100)
@given(st.lists(st.text("abc", min_size=1, max_size=4), min_size=1, max_size=8), texts)
def test_any_phrases(phrases, text):
    expected = naive.matches(lambda piece: "".join(piece) in phrases, text)
    by_words = local_grammar([list(phrase) for phrase in phrases])
    assert spans(by_words, text) == spans(local_grammar(phrases, tokens="characters"), text) == expected
    assert by_words.state_count == len({phrase[:end] for phrase in phrases for end in range(5)})
    known = [word if word in "".join(phrases) else "<unk>" for word in text]
    assert naive.accepts(by_words.to_fst(failure=False), known) == any(
        end == len(text) for _, end in expected
    )


@pytest.mark.parametrize(
    ("pattern", "fst"),
    [
        ("x(a|b)*y", "x" + pynini.union("a", "b").star + "y"),
        ("(ab|ba)+y", pynini.union("ab", "ba").plus + "y"),
        ("", pynini.accep("")),
    ],
)
def test_matches_that_cross_the_lanes_of_a_long_text(pattern, fst):
    text = "".join(random.Random(0).choices(["ab", "ba", "x", "y"], [15, 15, 1, 2], k=200))
    assert spans(local_grammar(fst), text) == naive.matches(re.compile(pattern).fullmatch, text)


def test_the_patterns_may_be_a_compiled_grammar():
    grammar = lmgen.grammars.parse_cfg("S one S | two")
    assert spans(local_grammar(lmgen.grammars.compile_cfg(grammar)), "a one two") == [(1, 3), (2, 3)]
    with pytest.raises(lmgen.ArgumentTypeError, match="compile_cfg"):
        local_grammar(grammar)


def test_the_phrases_of_flight_queries():
    phrases = {tuple(line.split("\t")[1].split()) for line in made_lines("flights.classes.tsv")}
    grammar = pickle.loads(pickle.dumps(local_grammar(sorted(phrases))))
    for line in made_lines("flights.test.txt")[:200]:
        assert spans(grammar, line) == naive.matches(phrases.__contains__, tuple(line.split()))
    text = "\n".join(made_lines("flights.test.txt")[:200])
    assert grammar.find(text) == grammar.find(text.split())


def test_pyninis_own_strings_need_no_table_and_need_not_be_deterministic():
    assert local_grammar(pynini.union("thé", "hé", "a")).find("un thé à a") == [
        (3, 6, "thé"),
        (4, 6, "hé"),
        (9, 10, "a"),
    ]
    code_points = pynini.accep("é", token_type="utf8").closure(1)
    assert spans(local_grammar(code_points, tokens="characters"), "aéé") == [(1, 2), (1, 3), (2, 3)]
    numbered = local_grammar(pynini.accep("ab"), symbols={"one": 97, "two": 98})
    assert numbered.find("two one two") == [(1, 3, "one two")]


def test_an_automaton_over_named_characters():
    fst = naive.automaton(
        [(0, "a", 0, 1), (1, "<space>", 0, 2), (2, "<U+000A>", 0, 3)], {3: 0}, ["<space>", "a", "<U+000A>"]
    )
    assert local_grammar(fst, tokens="characters").find("ba \n") == [(1, 4, "a \n")]


def test_words_spelled_as_special_symbols_stay_words():
    grammar = local_grammar(["<phi> a", "<eps>", "<s> #0"])
    assert spans(grammar, "<s> #0 <phi> a <eps> b a") == [(0, 2), (2, 4), (4, 5)]
    assert naive.accepts(grammar.to_fst(), ["a", "<phi>", "a"], "<phi>_")
    assert not naive.accepts(grammar.to_fst(), ["#0", "a"], "<phi>_")
    assert naive.accepts(grammar.to_fst(failure=False), ["<phi>", "<s>", "#0"])
    assert spans(local_grammar(["a"]), "<phi> <eps> <unk> a") == [(3, 4)]


def test_expansion_covers_the_callers_words():
    fst = local_grammar(["a b"]).to_fst(failure=False, symbols={"<eps>": 0, "b": 1, "c": 2, "a": 3, "#0": 4})
    assert [(arc.ilabel, arc.nextstate) for arc in fst.arcs(1)] == [(1, 2), (2, 0), (3, 1)]


@pytest.mark.parametrize("tokens", ["words", "characters"])
@pytest.mark.parametrize("saved", SAVED_AS)
def test_a_file_of_phrases_however_it_is_saved(saved, tokens):
    grammar = local_grammar(io.BytesIO(SAVED_AS[saved]("são paulo\nnew york\n")), tokens=tokens)
    assert [match.phrase for match in grammar.find("new york to são paulo")] == ["new york", "são paulo"]


def test_limits(monkeypatch):
    exponential = ("a" + pynini.union("a", "b") ** 12).optimize()
    assert local_grammar(exponential).state_count == 2**13
    with pytest.raises(lmgen.LimitError, match="limit of 1,000"):
        local_grammar(exponential, max_arcs=1000)
    with pytest.raises(lmgen.LimitError, match="9 arcs"):
        local_grammar(["a b"]).to_fst(failure=False, max_arcs=8)
    repeats = local_grammar(pynini.accep("a").closure(1).optimize())
    assert len(repeats.find("a" * 40)) == 40 * 41 // 2
    monkeypatch.setattr(_limits, "MAX_MATCHES", 100)
    with pytest.raises(lmgen.LimitError, match="in parts"):
        repeats.find("a" * 40)


@pytest.mark.parametrize(
    ("patterns", "options", "message"),
    [
        ([], {}, "no phrases"),
        (["", " "], {}, "no phrases"),
        (pynini.Fst(), {}, "accepts nothing"),
        (pynini.cross("a", "b"), {}, "is a transducer"),
        (pynini.accep("a"), {"tokens": "words"}, "no symbol table"),
        (pynini.accep("a"), {"symbols": {"x": 1}}, "label 97"),
        (pynini.accep("a"), {"symbols": {"xy": 97}, "tokens": "characters"}, "not a character"),
        (["a"], {"tokens": "bytes"}, "tokens must be"),
        (["a"], {"symbols": {"a": 1}}, "pass it to to_fst"),
    ],
)
def test_bad_input(patterns, options, message):
    with pytest.raises(lmgen.ArgumentError, match=message):
        local_grammar(patterns, **options)
