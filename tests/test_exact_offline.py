import itertools
import math
import random

import numpy as np
import pynini
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lmgen
from lmgen._automata.backoff import Topology
from lmgen._automata.sharing import Bars, split_states
from lmgen.exact_offline import DISAMBIGUATION_SYMBOLS, _cheaper_by_backoff

from made_up import made, made_lines
from naive import backoff as naive
from support import (
    PAPER_CORPUS,
    all_sentences,
    arpa_tables,
    corpora,
    model_cost,
    model_of_table,
    path_cost,
    shared,
    trained_models,
)

LN10 = math.log(10)
SENTENCES = all_sentences("abc", 4)


def arc_count(fst):
    return sum(fst.num_arcs(state) for state in fst.states())


def as_log(fst):
    return pynini.arcmap(fst, map_type="to_log")


def assert_exact(model, fst, sentences, tolerance=1e-4):
    known = [words for words in sentences if all(word in model.vocabulary for word in words)]
    expected = [model_cost(model, words) for words in known]
    assert [path_cost(fst, words) for words in known] == pytest.approx(expected, abs=tolerance)


def paper_model():
    """The Katz bigram of the 2003 paper's toy corpus. From the start, a costs 1.108, or 0.672 by backoff."""
    table = {
        ("<s>",): (-99, -0.231 / LN10),
        ("a",): (-0.441 / LN10, -4.856 / LN10),
        ("b",): (-1.945 / LN10, -0.356 / LN10),
        ("</s>",): (-1.540 / LN10, 0),
        ("<s>", "a"): (-1.108 / LN10, 0),
        ("<s>", "b"): (-0.693 / LN10, 0),
        ("a", "a"): (-0.405 / LN10, 0),
        ("a", "</s>"): (-1.101 / LN10, 0),
        ("b", "a"): (-0.287 / LN10, 0),
    }
    return model_of_table(table)


def test_the_papers_invalid_path_is_gone():
    model = paper_model()
    approximate, exact = lmgen.to_fst(model, backoff="epsilon"), lmgen.to_fst(model)
    assert path_cost(approximate, ["a"]) == pytest.approx(0.672 + 1.101, abs=1e-5)
    assert path_cost(exact, ["a"]) == pytest.approx(1.108 + 1.101, abs=1e-5)
    for words in all_sentences("ab", 4)[1:]:
        gain = model_cost(model, words) - path_cost(approximate, words)
        assert gain == pytest.approx(1.108 - 0.672 if words[0] == "a" else 0, abs=1e-4)
    assert_exact(model, exact, all_sentences("ab", 4))
    # As in figure 5, the state without history is now two, joined by one ε arc.
    assert exact.num_states() == approximate.num_states() + 1
    assert arc_count(exact) == arc_count(approximate) + 1


def test_a_word_can_be_too_cheap_only_two_levels_down():
    table = {
        ("<s>",): (-99, 0),
        ("</s>",): (-1, 0),
        ("a",): (-1, 0),
        ("b",): (-1, 0),
        ("<s>", "a"): (-0.1, 0),
        ("a", "b"): (-0.5, 0),  # better than backing off, so `a` has no reason to bar b
        ("<s>", "a", "b"): (-2, 0),
    }
    model = model_of_table(table)
    assert path_cost(lmgen.to_fst(model), ["a", "b"]) == pytest.approx(3.1 * LN10)


@settings(max_examples=60)
@given(arpa_tables(max_order=5, zeros=True))
def test_any_arpa_file_is_exact_on_every_short_string(table):
    fst = lmgen.to_fst(model_of_table(table))
    expected = [-LN10 * naive.score(table, words) for words in SENTENCES]
    assert [path_cost(fst, words) for words in SENTENCES] == pytest.approx(expected, abs=1e-4)


@given(trained_models(max_order=5))
def test_trained_models_are_exact_on_every_short_string(model):
    fst = lmgen.to_fst(model)
    assert fst.verify()
    wanted = pynini.ACCEPTOR | pynini.I_LABEL_SORTED | pynini.ACCESSIBLE
    assert fst.properties(wanted, True) == wanted
    assert_exact(model, fst, SENTENCES)


@settings(max_examples=25)
@given(arpa_tables(zeros=True))
def test_in_the_log_semiring_the_paths_of_the_exact_graph_add_up(table):
    model = model_of_table(table)
    assert_exact(model, lmgen.to_fst(model, arc_type="log"), SENTENCES)


@settings(max_examples=25)
@given(corpora("abc"), st.integers(1, 4), st.sampled_from(["kneser_ney", "witten_bell", "jelinek_mercer"]))
def test_the_paths_of_the_interpolated_graph_add_up(corpus, order, method):
    model = lmgen.train(corpus, order=order, method=method)
    assert_exact(model, lmgen.to_fst(model, backoff="interpolated", arc_type="log"), SENTENCES)


def test_an_interpolated_bigram_needs_no_new_states():
    model = lmgen.train(PAPER_CORPUS, order=2, method="witten_bell")
    fst, plain = (lmgen.to_fst(model, backoff=form, arc_type="log") for form in ("interpolated", "epsilon"))
    assert (fst.num_states(), arc_count(fst)) == (plain.num_states(), arc_count(plain))
    # <s> is followed 3 times, by 2 distinct words, and once by a.
    (arc,) = (arc for arc in fst.arcs(fst.start()) if arc.ilabel == fst.input_symbols().find("a"))
    assert float(arc.weight) == pytest.approx(-math.log(1 / 5), abs=1e-5)
    assert path_cost(plain, ["a"]) < model_cost(model, ["a"]) - 0.1


@given(trained_models() | arpa_tables(zeros=True).map(model_of_table))
def test_any_backoff_model_has_an_interpolated_form(model):
    assert_exact(model, lmgen.to_fst(model, backoff="interpolated", arc_type="log"), SENTENCES)


@given(st.integers(1, 40), st.integers(0, 10**6))
def test_each_view_holds_what_it_must_and_nothing_barred(size, seed):
    choose = random.Random(seed)
    owners = [choose.randrange(2) for _ in range(size)]
    allowed = {}
    for state in range(2, 14):
        arcs = [arc for arc in range(size) if owners[arc] == state % 2 and choose.random() < state / 13]
        allowed[state] = {arc: choose.random() < 0.4 for arc in arcs}
    allowed[14 + owners[0]] = {0: True}
    rows = [(state, arc, owners[arc], must) for state in allowed for arc, must in allowed[state].items()]
    splits = split_states(Bars(*map(np.array, zip(*rows, strict=True))), 16)

    def reached(state):
        if state < 2:
            return [arc for arc in range(size) if owners[arc] == state and arc not in splits.moved]
        onward = splits.epsilon_targets[splits.epsilon_sources == state]
        return [*splits.arcs[splits.arc_sources == state], *itertools.chain(*map(reached, onward))]

    for owner in (0, 1):
        assert sorted(reached(splits.entries[owner])) == [arc for arc in range(size) if owners[arc] == owner]
    assert set(splits.viewers) == {state for state in allowed if any(allowed[state].values())}
    for state, view in zip(splits.viewers, splits.views, strict=True):
        arcs = reached(view)
        assert len(arcs) == len(set(arcs))
        assert set(arcs) >= set(reached(splits.entries[state % 2])) - set(allowed[state])
        assert not any(allowed[state].get(arc) or owners[arc] != state % 2 for arc in arcs)


def to_reach_bars(model, count):
    """Return sentences through barred arcs, each followed by the words that its state likes least."""
    index, choose = model.index, random.Random(0)
    barred = _cheaper_by_backoff(Topology(model))
    for order in range(3, model.order + 1):  # a bar on a short n-gram may be for the sake of a longer one
        barred[index.level(order)] |= barred[index.suffixes[index.level(order)]]
    sentences = []
    for order in range(2, model.order + 1):
        nodes = (index.starts[order] + np.flatnonzero(barred[index.level(order)])).tolist()
        for node in nodes if len(nodes) <= count else choose.sample(nodes, count):
            words = [model.vocabulary[word] for word in index.rows(np.array([node]), order)[0]]
            while words[-1] != "</s>" and len(words) < order + model.order:
                history = model.state(words, bos=words[0] == "<s>")
                onward = slice(index.children[history], index.children[history + 1])
                if history == 0 or onward.start == onward.stop:
                    break
                loss = model.scores[index.suffixes[onward]] - model.scores[onward]
                words.append(model.vocabulary[index.words[onward][np.argmax(loss)]])
            sentences.append([word for word in words if word not in ("<s>", "</s>")])
    return sentences


def trying_sentences(model, name, count):
    texts = made_lines(f"{name}.test.txt")[:count] + model.sample(count, seed=1, max_length=25)
    known = [[word for word in text.split() if word in model.vocabulary][:40] for text in texts]
    return known + to_reach_bars(model, count)


@pytest.mark.parametrize("order", range(2, 7))
def test_flight_queries_with_every_method_and_pruned(order):
    counts = lmgen.count(made("flights.train.txt"), order=order)
    models = [lmgen.estimate(counts, method=method) for method in lmgen.backoff.METHODS]
    models += [
        lmgen.prune(models[1], threshold=1e-5, method="relative_entropy"),
        lmgen.mix(models[:2], weights=[0.5, 0.5]),
    ]
    for model in models:
        assert_exact(model, lmgen.to_fst(model), trying_sentences(model, "flights", 20), 1e-3)


@pytest.mark.parametrize("source", ["lmgen", "srilm"])
def test_every_barred_arc_of_a_katz_trigram(source):
    if source == "srilm":
        model = lmgen.load(shared("reference/atis.srilm-katz3.arpa.gz"))
    else:
        model = lmgen.train(made("flights.train.txt"), method="katz")
    sentences = to_reach_bars(model, 10**6)
    assert_exact(model, lmgen.to_fst(model), sentences, 1e-3)
    approximate = lmgen.to_fst(model, backoff="epsilon")
    assert sum(path_cost(approximate, s) < model_cost(model, s) - 1e-3 for s in sentences[::50]) > 50


@pytest.mark.parametrize("method", ["katz", "kneser_ney"])
def test_large_trigrams_are_exact(method):
    model = lmgen.train(made("prose.train.txt"), method=method)
    assert_exact(model, lmgen.to_fst(model), trying_sentences(model, "prose", 15), 1e-3)


@pytest.mark.parametrize(("method", "most"), [("katz", 1.25), ("kneser_ney", 1.01)])
def test_the_graphs_of_brown_trigrams_are_small(method, most):
    model = lmgen.train(shared("text/brown.train.txt"), method=method)
    assert arc_count(lmgen.to_fst(model)) <= most * arc_count(lmgen.to_fst(model, backoff="failure"))


def test_the_disambiguated_graph_stays_exact_through_a_recipe():
    model = lmgen.train(made_lines("flights.train.txt")[:400], method="katz")
    grammar = lmgen.to_fst(model, backoff="exact_disambig")
    deterministic = pynini.I_DETERMINISTIC | pynini.NO_I_EPSILONS
    assert grammar.properties(deterministic, True) == deterministic
    words = grammar.input_symbols()
    marks = [words.find(symbol) for symbol in DISAMBIGUATION_SYMBOLS]

    # Words are spelled as bytes with a closing space, and each symbol passes through on a self-loop.
    lexicon = pynini.Fst()
    lexicon.set_start(lexicon.add_state())
    lexicon.set_final(0)
    for word in model.vocabulary.words[3:]:
        state = 0
        for place, letter in enumerate(f"{word} ".encode()):
            target = lexicon.add_state() if place < len(word) else 0
            lexicon.add_arc(state, pynini.Arc(letter, 0 if place else words.find(word), 0, target))
            state = target
    for place, mark in enumerate(marks):
        lexicon.add_arc(0, pynini.Arc(256 + place, mark, 0, 0))
    graph = pynini.determinize(pynini.compose(lexicon, grammar), delta=1e-6)
    graph.relabel_pairs(ipairs=[(256 + place, 0) for place in range(len(marks))]).arcsort()

    for sentence in trying_sentences(model, "flights", 40):
        if "<unk>" not in sentence:
            paths = pynini.compose(pynini.accep("".join(f"{word} " for word in sentence)), graph)
            cost = float(pynini.shortestdistance(paths, reverse=True)[paths.start()])
            assert cost == pytest.approx(model_cost(model, sentence), abs=1e-3)


def test_exact_with_a_table_that_lacks_words_and_numbers_them_otherwise():
    model = lmgen.train([*PAPER_CORPUS, "c a c b", "c c"], method="katz")
    with pytest.warns(lmgen.LmgenWarning, match="lacks 2 word"):
        fst = lmgen.to_fst(model, symbols={"<eps>": 0, "b": 7, "a": 9})
    assert_exact(model, fst, all_sentences("ab", 5))
