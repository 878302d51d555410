"""A compiled grammar as a model."""

import io
import math
import pickle

import pynini
import pytest
from hypothesis import given, settings

import lmgen
from lmgen.grammars import _limits, _scoring, approximate, compile_cfg, parse_cfg

from naive import grammars as naive
from support import all_sentences, path_cost

SENTENCES = [tuple(words) for words in all_sentences("ab", 4)]
LN10 = math.log(10)
TRIPS = "S -> 'fly' 'to' CITY [0.8] | S 'please' [0.2]\nCITY -> 'rome' [0.25] | 'new york' [0.75]"

semirings = pytest.mark.parametrize("arc_type", naive.PLUS)


def reloaded(model):
    lmgen.save(model, file := io.BytesIO(), format="lmgen")
    return lmgen.load(io.BytesIO(file.getvalue()))


@semirings
@settings(max_examples=20)
@given(grammar=naive.regular_grammars())
def test_every_way_to_score_agrees_with_the_definition(grammar, arc_type, monkeypatch):
    model, costs = compile_cfg(grammar, arc_type=arc_type), naive.language(grammar, 4, arc_type)
    expected = pytest.approx([-costs.get(words, math.inf) / LN10 for words in SENTENCES], abs=1e-4)
    assert model.score_batch(SENTENCES).tolist() == expected
    assert [sum(word.score for word in model.word_scores(words)) for words in SENTENCES] == expected
    assert (again := reloaded(model)) == model == pickle.loads(pickle.dumps(model))
    monkeypatch.setattr(_scoring, "_LONG", 0)
    assert [again.score(words) for words in SENTENCES] == expected
    monkeypatch.undo()


@semirings
def test_predictions_are_the_probabilities_on_paper(arc_type):
    model = compile_cfg(parse_cfg(TRIPS), arc_type=arc_type)
    for history, expected in {
        "": {"fly": 1},
        "fly to": {"new": 0.75, "rome": 0.25},
        "fly to rome please": {"</s>": 0.8, "please": 0.2},
        "fly home": {},
    }.items():
        assert {word: 10**score for word, score in model.predict(history)} == pytest.approx(expected)
    assert model.state("fly to rome") == model.state("fly to new york")
    assert all(s.startswith("fly to new york") for s in model.sample(5, prefix="fly to new", seed=0))
    assert lmgen.evaluate(model, ["fly to rome"]).perplexity == pytest.approx(0.2 ** (-1 / 4))


def test_a_dead_end_is_not_predicted_and_weights_need_no_finite_sum():
    model = compile_cfg(parse_cfg("S -> 'a' S | 'b' S | 'c' UNDEFINED | 'd'"))
    assert [word for word, _ in model.predict("a")] == ["a", "b", "d"]
    assert sum(word.score for word in model.word_scores("a b d")) == 0


def test_viterbi_markers_and_the_unknown_word():
    model = compile_cfg(
        parse_cfg("S -> '<s>' 'hi' N '</s>' [1]\nN -> '<unk>' [0.5] | '<unk>' [0.25]"), arc_type="log"
    )
    assert 10 ** model.score("hi ada") == pytest.approx(0.75)
    assert 10 ** model.score("hi ada", viterbi=True) == pytest.approx(0.5)
    assert path_cost(lmgen.to_fst(model), ["hi", "<unk>"]) == pytest.approx(math.log(2))


def test_a_replaced_grammar_is_stored_and_can_be_replaced_again():
    towns = compile_cfg(parse_cfg("T -> 'oslo' | 'little' T"))
    model = reloaded(compile_cfg(parse_cfg(TRIPS)).replace("CITY", towns))
    assert model.accepts("fly to little oslo") and model.replace("CITY", ["lima"]).accepts("fly to lima")


def test_the_disambiguated_graph_has_no_cycle_of_symbols():
    model = compile_cfg(approximate(parse_cfg("E 1 E + T | .5 T\nT 2 ( E ) | .1 a")))
    graph = lmgen.to_fst(model, backoff="exact_disambig").project("output")
    assert pynini.compose(graph, pynini.accep("")).num_states() == 0
    assert graph.properties(pynini.NO_EPSILONS, True) == pynini.NO_EPSILONS
    assert path_cost(graph, ["(", "a", "+", "a"]) == pytest.approx(model.cost("( a + a"))


def test_it_goes_through_lmgen_graph(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "trips.cfg").write_text(TRIPS)
    assert cli("cfg-compile", "trips.cfg", "--arc-type", "log", "-o", "trips.lmgen")[0] == 0
    assert cli("graph", "trips.lmgen", "-o", "LG.fst")[0] == 0
    graph = pynini.Fst.read("LG.fst").project("output")
    assert graph.arc_type() == "log"
    assert path_cost(graph, ["fly", "to", "rome"]) == pytest.approx(-math.log(0.2), abs=1e-3)


@pytest.mark.parametrize("rule", ["(x | y)*", "(x | y)* (x* y)* [x]"])
def test_a_long_sentence_takes_a_fixed_amount_of_work_a_word(rule, monkeypatch):
    model = compile_cfg(parse_cfg(f"public <s> = {rule};"))
    short = model.cost(["x", "y"] * 40)
    monkeypatch.setattr(_scoring, "_FEW_STACKS", 5)
    monkeypatch.setattr(_scoring, "Memo", None)  # the search over spans, which is not linear
    assert model.cost(["x", "y"] * 2000) == pytest.approx(50 * short, rel=0.05)


def test_refusals(monkeypatch):
    monkeypatch.setattr(_limits, "MAX_STACKS", 1)
    model = compile_cfg(parse_cfg("S -> 'a' 'b' | A 'c'\nA -> 'a'"))
    for call, message in [
        (lambda: model.state(bos=False), "only from the start"),
        (lambda: model.step(3, "a"), "not a state"),
        (lambda: model.predict("a"), "readings"),
        (lambda: lmgen.save(model, io.BytesIO()), "cannot hold a grammar"),
    ]:
        with pytest.raises(lmgen.LmgenError, match=message):
            call()
