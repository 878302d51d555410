import io
import math
import pickle
import random

import pynini
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lmgen
from lmgen.grammars import _limits, _suffix, suffix_automaton

from made_up import made
from naive import grammars as naive
from support import SAVED_AS, path_cost

texts = st.text("abc", max_size=25)


def test_the_papers_suffix_automaton():
    index = suffix_automaton(list("abbab"))
    fst = index.to_fst()
    assert path_cost(fst, ["a", "b"]) == 3
    assert naive.walk(fst, "ab")[1] == index.find("a b") == 0
    assert "a b a b" not in index
    assert (index.state_count, index.arc_count) == (fst.num_states(), 8) == (7, 8)
    assert repr(index) == "<Suffix automaton of 5 words: 7 states>"


def test_the_papers_oracle_also_accepts_abab():
    fst = suffix_automaton("abbab", tokens="characters", oracle=True).to_fst()
    assert fst.num_states() == 6
    assert (path_cost(fst, "abab"), path_cost(fst, "ab"), path_cost(fst, "aa")) == (1, 3, math.inf)


@settings(max_examples=150)
@given(texts, st.text("abcd", max_size=12))
def test_queries_agree_with_str_find(text, query):
    index = suffix_automaton(text, tokens="characters")
    for start, end in naive.matches(bool, query):
        position = index.find(query[start:end])
        assert (-1 if position is None else position) == text.find(query[start:end])
    start, end = naive.longest_piece(text.__contains__, query)
    assert index.longest_match(query) == (start, end, text.find(query[start:end]))
    end = max(end for end in range(len(query) + 1) if query[:end] in text)
    assert index.longest_match(query, anchored=True) == (0, end, text.find(query[:end]))


@given(texts)
def test_it_is_the_minimal_automaton_of_the_suffixes(text):
    fst = suffix_automaton(text, tokens="characters").to_fst()
    paths = {tuple(filter(None, labels)): float(cost) for labels, cost in _paths(fst)}
    assert paths == {tuple(text[start:].encode()): start for start in range(len(text) + 1)}
    assert pynini.arcmap(fst, map_type="rmweight").minimize().num_states() == fst.num_states()
    for start, end in naive.matches(bool, text):
        assert naive.walk(fst, text[start:end])[1] == text.find(text[start:end])


def _paths(fst):
    paths = fst.paths()
    while not paths.done():
        yield paths.ilabels(), paths.weight()
        paths.next()


@given(texts, st.text("abcd", max_size=12))
def test_the_oracle_agrees_with_its_definition(text, query):
    oracle = suffix_automaton(text, tokens="characters", oracle=True)
    fst = oracle.to_fst()
    arcs = [{chr(arc.ilabel): arc.nextstate for arc in fst.arcs(state)} for state in fst.states()]
    assert arcs == naive.suffix_oracle(text)
    assert all(path_cost(fst, text[start:]) == start for start in range(len(text) + 1))
    assert all(oracle.find(text[i:j]) <= text.find(text[i:j]) for i, j in naive.matches(bool, text))
    assert oracle.longest_match(query)[:2] == naive.longest_piece(lambda piece: naive.walk(fst, piece), query)


@given(texts, st.text("abcd", max_size=12))
def test_failure_arcs_lead_to_the_longest_suffix_that_occurs(text, query):
    fst = suffix_automaton(text, tokens="characters").to_fst(failure=True)
    suffix = next(query[start:] for start in range(len(query) + 1) if query[start:] in text)
    assert naive.walk(fst, query, "<phi>")[0] == naive.walk(fst, suffix)[0]


@pytest.mark.parametrize("oracle", [False, True])
@pytest.mark.parametrize("letters", [2, 13, 400])
def test_large_tables_and_many_steps(monkeypatch, letters, oracle):
    monkeypatch.setattr(_suffix, "_STEP", 100)
    draw = random.Random(letters)
    lead = "".join(f"xy{chr(300 + letter)}" for letter in range(letters))  # a wide state, copied at "zy"
    text = lead + "zy" + "".join(chr(300 + draw.randrange(letters)) for _ in range(3000))
    index = suffix_automaton(text, tokens="characters", oracle=oracle)
    for start in range(0, len(text), 7):
        piece = text[start : start + 1 + start % 5]
        assert index.find(piece) <= text.find(piece) if oracle else index.find(piece) == text.find(piece)
    assert index.arc_count == sum(map(index.to_fst().num_arcs, range(index.state_count)))


def test_flight_queries():
    path = made("flights.test.txt")
    words = path.read_text().split()
    index = pickle.loads(pickle.dumps(suffix_automaton(path)))
    text = f" {' '.join(words)} "
    for start in range(0, len(words), 97):
        piece = words[start : start + 4]
        assert index.find(piece) == text.count(" ", 0, text.find(f" {' '.join(piece)} "))


@pytest.mark.parametrize("saved", SAVED_AS)
def test_a_file_is_one_text_however_it_is_saved(saved):
    index = suffix_automaton(io.BytesIO(SAVED_AS[saved]("un café noir\nun thé\n")))
    assert (len(index), index.find("noir un thé")) == (5, 2)


def test_characters_keep_white_space():
    index = suffix_automaton(io.BytesIO("é b\r\nc\r\n".encode()), tokens="characters")
    assert (len(index), index.find(" b\nc"), index.find(["b"]), index.find("😀")) == (5, 1, 2, None)
    assert path_cost(index.to_fst(), ["<space>", "b", "<U+000A>", "c"]) == 1
    assert path_cost(suffix_automaton("a\0", tokens="characters").to_fst(), ["<U+0000>"]) == 1


def test_words_spelled_as_special_symbols_stay_words():
    fst = suffix_automaton(["<phi>", "<eps>", "<s>", "<unk>"]).to_fst(failure=True)
    assert fst.input_symbols().find(0) == "<eps>_"
    assert naive.walk(fst, ["<s>", "<eps>", "<s>"], "<phi>_")[0] == naive.walk(fst, ["<eps>", "<s>"])[0]
    assert path_cost(fst, ["<phi>", "<eps>", "<s>", "<unk>"]) == 0


def test_the_callers_symbols_are_used():
    with pytest.warns(lmgen.LmgenWarning, match="lacks 1 word"):
        fst = suffix_automaton("c a b").to_fst(symbols={"<eps>": 0, "b": 7, "a": 9})
    assert [arc.ilabel for arc in fst.arcs(0)] == [7, 9]


def test_bad_input(monkeypatch, tmp_path):
    with pytest.raises(lmgen.ArgumentError, match=r"^the word 'a b'"):
        suffix_automaton(["x", "a b"])
    for text, tokens in (([1.5, 2], "words"), (5, "words"), (b"ab", "words"), (["ab"], "characters")):
        with pytest.raises(lmgen.ArgumentTypeError):
            suffix_automaton(text, tokens=tokens)
    (tmp_path / "a.txt").write_text("a")
    with pytest.warns(lmgen.LmgenWarning, match="pathlib.Path"):
        suffix_automaton(str(tmp_path / "a.txt"))
    monkeypatch.setattr(_suffix, "_EXACT_IN_SINGLE", 2)
    with pytest.warns(lmgen.LmgenWarning, match="rounded"):
        suffix_automaton("a b c").to_fst()
    monkeypatch.setattr(_limits, "MAX_SUFFIX_TOKENS", 2)
    with pytest.raises(lmgen.LimitError, match="3 tokens"):
        suffix_automaton("a b c")
