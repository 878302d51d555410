import contextlib
import io
import math
import pickle
import random
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lmgen
from lmgen import vnsa
from lmgen._text.native import record_pieces
from lmgen._vnsa.records import vnsa_from, vnsa_record

from made_up import made, made_lines
from naive.vnsa import Automaton, phrase_information
from support import PAPER_CORPUS, all_sentences, corpora, path_cost, shared

LN10 = math.log(10)
PROBES = [*all_sentences("abc", 2), list("abca"), list("aaab"), ["a", "<unk>", "b"]]


@st.composite
def recipes(draw, discounts=("add_c", "add_1", "sub_1", "linear")):
    discount = draw(st.sampled_from(discounts))
    return {
        "order": draw(st.integers(1, 4)),
        "discount": discount,
        "beta": draw(st.sampled_from([0.0, 0.3, 0.8, 1.0])),
        "alpha": 0.25 if discount == "linear" else None,
    }


def known(model, words):
    return [word if word in model.vocabulary else "<unk>" for word in words]


def assert_same(model, oracle):
    assert model.is_normalized()
    assert vnsa_from(vnsa_record(model)) == model
    assert (model.state_count, model.transition_count) == oracle.size()
    for viterbi in (False, True):
        expected = [oracle.score(known(model, words), viterbi) for words in PROBES]
        assert model.score_batch(PROBES, viterbi=viterbi) == pytest.approx(expected, abs=1e-9)


def perplexity(model):
    return lmgen.evaluate(model, made("flights.test.txt")).perplexity


@pytest.fixture(scope="module")
def trigram():
    return vnsa.train(made("flights.train.txt"))


# The network


def test_a_bigram_on_paper():
    model = vnsa.train(["a b", "a"], order=2)
    # Unigrams: a 2, b 1, </s> 2, and 3 novel events shared among four words.
    a, end = (2 + 3 / 4) / 8, (2 + 3 / 4) / 8
    assert 10 ** model.score("a") == pytest.approx((2 / 3 + a / 3) * (1 / 4 + end / 2))
    assert 10 ** model.score("a", viterbi=True) == pytest.approx(2 / 3 * 1 / 4)
    assert (model.state_count, model.transition_count) == (5, 12)


@given(corpora("abc"), recipes())
def test_scores_are_the_sum_and_the_best_of_all_paths(corpus, recipe):
    assert_same(vnsa.train(corpus, **recipe), Automaton(corpus, **recipe))


@settings(max_examples=80)
@given(corpora("abc"), recipes(), st.integers(0, 5), st.integers(1, 3))
def test_pruning_redistributes_as_deleting_one_state_at_a_time(corpus, recipe, threshold, min_history):
    options = {"threshold": threshold, "min_history": min_history}
    model = vnsa.train(corpus, **recipe)
    oracle = Automaton(corpus, **recipe).prune(threshold, min_history)
    assert_same(vnsa.prune(model, **options), oracle)
    assert_same(vnsa.train(corpus, **recipe, **options), oracle)
    assert_same(vnsa.prune(vnsa.prune(model, threshold=threshold // 2, min_history=3), **options), oracle)


@given(corpora("abc"), recipes(vnsa.DISCOUNTS), st.integers(0, 3))
def test_scores_are_shortest_distances_of_the_graph(corpus, recipe, threshold):
    pytest.importorskip("pynini")
    model = vnsa.train(corpus, **recipe, threshold=threshold, min_history=1)
    assert model.is_normalized()
    log, tropical = lmgen.to_fst(model, arc_type="log64"), lmgen.to_fst(model)
    for words in (known(model, words) for words in PROBES[::3]):
        assert path_cost(log, words) == pytest.approx(-LN10 * model.score(words), abs=1e-6)
        assert path_cost(tropical, words) == pytest.approx(-LN10 * model.score(words, viterbi=True), abs=1e-4)


def test_a_large_graph_is_stochastic_and_gives_the_scores(trigram):
    pynini = pytest.importorskip("pynini")
    for model in (trigram, vnsa.prune(trigram, reduction=0.5)):
        log, tropical = lmgen.to_fst(model, arc_type="log"), lmgen.to_fst(model)
        assert log.num_states() == model.state_count
        assert log.properties(pynini.I_LABEL_SORTED, True) == pynini.I_LABEL_SORTED
        for state in log.states():
            costs = [log.final(state), *(arc.weight for arc in log.arcs(state))]
            assert sum(math.exp(-float(cost)) for cost in costs) == pytest.approx(1, abs=1e-5)
        for words in (known(model, line.split()) for line in made_lines("flights.test.txt")[::30]):
            assert path_cost(log, words) == pytest.approx(-LN10 * model.score(words), abs=1e-3)
            best = -LN10 * model.score(words, viterbi=True)
            assert path_cost(tropical, words) == pytest.approx(best, abs=1e-3)


def test_is_normalized_notices_a_leak():
    network = vnsa.train(PAPER_CORPUS, beta=0.5)._network
    assert not vnsa.Vnsa(replace(network, backoffs=network.backoffs / 2), "add_c", None).is_normalized()


def test_a_long_sentence_does_not_underflow():
    model = vnsa.train(PAPER_CORPUS, order=64, beta=0.5)
    assert -1e5 < model.score("b " * 20_000, viterbi=True) < model.score("b " * 20_000) < -1e4


def test_nondeterminism_reads_the_text_once():
    model = vnsa.train(PAPER_CORPUS, beta=0.5)
    result = vnsa.nondeterminism(model, iter(["a b", "b a a"]))
    assert result.forward == lmgen.evaluate(model, ["a b", "b a a"])
    assert result.viterbi.score == pytest.approx(model.score_batch(["a b", "b a a"], viterbi=True).sum())
    assert result.degree > 0
    assert vnsa.nondeterminism(vnsa.train(PAPER_CORPUS, order=1), ["a b"]).degree == 0


# Discounts and real data


def test_the_add_c_bigram_is_srilms_interpolated_witten_bell():
    model = vnsa.train(shared("text/atis.train.txt"), order=2)
    assert lmgen.evaluate(model, shared("text/atis.test.txt")).perplexity == pytest.approx(18.191, abs=1e-3)


@pytest.mark.parametrize("order", [2, 3])
def test_add_c_is_within_five_percent_of_katz(order):
    text = made("flights.train.txt")
    katz = lmgen.train(text, order=order, method="katz")
    assert perplexity(vnsa.train(text, order=order)) <= 1.05 * perplexity(katz)


def test_good_turing_transitions_are_katzs_probabilities():
    counts = lmgen.count(made("flights.train.txt"))
    shares = vnsa.train(counts, discount="good_turing", beta=0.5)._network.shares
    top = counts.index.level(3)
    assert shares[top] == pytest.approx(lmgen.estimate(counts, method="katz").probabilities(top), rel=1e-5)


# Counts


def test_counts_give_the_model_of_their_text():
    counts = lmgen.count(PAPER_CORPUS, order=4)
    assert vnsa.train(counts, beta=0.4) == vnsa.train(PAPER_CORPUS, order=4, beta=0.4)
    assert vnsa.train(counts, order=3, beta=0.4) == vnsa.train(PAPER_CORPUS, beta=0.4)
    assert vnsa.train(counts, beta=0.4) != vnsa.train(counts, beta=0.5)


@given(corpora("abc"), recipes(vnsa.DISCOUNTS), st.sampled_from([0.01, 0.7, 2.5]), st.integers(0, 2))
def test_scaled_and_cut_counts_give_a_stochastic_automaton(corpus, recipe, factor, cutoff):
    model = vnsa.train(factor * lmgen.count(corpus, order=4, cutoffs=cutoff), **recipe)
    for each in (model, vnsa.prune(model, threshold=factor)):
        assert each.is_normalized()
        assert np.isfinite(each.score_batch(PROBES)).all()


def test_lattice_counts_train_as_the_text_that_they_hold():
    counts = lmgen.count_lattices(made("prose.test.fst.txt"), normalize=False)
    lines = made_lines("prose.test.txt")
    expected = vnsa.train(lines, beta=0.5).score_batch(lines[:200])
    assert vnsa.train(counts, beta=0.5).score_batch(lines[:200]) == pytest.approx(expected, abs=1e-2)


def test_wide_lattices_give_a_stochastic_automaton():
    counts = lmgen.count_lattices(sorted(made("flights.lattices").iterdir())[:10], acoustic_scale=0.05)
    for discount in vnsa.DISCOUNTS:
        model = vnsa.train(counts, discount=discount, tune_on=made_lines("flights.test.txt")[:50])
        assert model.is_normalized() and vnsa.prune(model, threshold=0.5).is_normalized()
        assert math.isfinite(perplexity(model))


def test_a_count_file_that_lacks_its_shorter_ngrams():
    counts = lmgen.load_counts(io.StringIO("a\t1\n</s>\t1\n<s> a b\t5\na b c\t4\n"))
    model = vnsa.train(counts, beta=0.5)
    assert model.is_normalized() and vnsa.prune(model, threshold=1, min_history=1).is_normalized()


def test_a_given_vocabulary_keeps_its_unseen_words():
    corpus = [line.split() for line in PAPER_CORPUS]
    assert_same(vnsa.train(corpus, beta=0.5, vocabulary=list("abc")), Automaton(corpus, 3, vocabulary="abc"))


def test_a_model_of_characters():
    model = vnsa.train(["ab a", "ba"], tokens="characters")
    assert model.score("ab a") == model.score(["a", "b", "<space>", "a"]) > model.score("bb b")


# Free parameters


@pytest.mark.parametrize("options", [{}, {"discount": "linear"}, {"threshold": 1}, {"viterbi": True}])
def test_cross_validation_finds_the_best_parameters(options):
    lines = made_lines("flights.train.txt")[:300]
    model = vnsa.train(lines, folds=3, **options)
    others = [[line for i, line in enumerate(lines) if i % 3 != fold] for fold in range(3)]

    def score(beta, alpha):
        models = [vnsa.train(text, beta=beta, alpha=alpha, **options) for text in others]
        results = [vnsa.nondeterminism(each, lines[fold::3]) for fold, each in enumerate(models)]
        return sum((result.viterbi if "viterbi" in options else result.forward).score for result in results)

    rivals = [(model.beta + step, model.alpha) for step in (-0.03, 0.03) if 0 < model.beta + step < 1]
    rivals += [(model.beta, model.alpha + step) for step in (-0.02, 0.02) if model.alpha]
    assert score(model.beta, model.alpha) > max(score(*rival) for rival in rivals)
    assert model == vnsa.train(lines, beta=model.beta, alpha=model.alpha, **options)


def test_counts_are_tuned_on_held_out_text():
    counts = lmgen.count(made("flights.train.txt"))
    model = vnsa.train(counts, tune_on=made("flights.test.txt"))
    for step in (-0.01, 0.01):
        assert perplexity(model) < perplexity(vnsa.train(counts, beta=model.beta + step))


@pytest.mark.parametrize("corpus", [["a b"], lmgen.count(PAPER_CORPUS)])
def test_with_nothing_to_hold_out_it_names_the_parameters_used(corpus):
    with pytest.warns(lmgen.LmgenWarning, match=r"beta=0\.6 and alpha=0\."):
        assert vnsa.train(corpus, discount="linear").is_normalized()


def test_a_reduction_takes_the_least_threshold_that_reaches_it(trigram):
    def size(model):
        return model.state_count + model.transition_count

    candidates = (vnsa.prune(trigram, threshold=threshold) for threshold in range(99))
    first = next(model for model in candidates if size(model) <= size(trigram) / 2)
    assert vnsa.prune(trigram, reduction=0.5) == first
    assert perplexity(first) < 1.05 * perplexity(trigram)
    assert vnsa.prune(trigram, reduction=0) == trigram
    with pytest.raises(lmgen.ArgumentError, match=r"the most for this model is 0\."):
        vnsa.prune(trigram, reduction=0.99)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"discount": "katz"}, "discount must be one of"),
        ({"beta": 1.5}, "beta must be"),
        ({"beta": math.nan}, "beta must be"),
        ({"alpha": 0.1}, "alpha is for"),
        ({"discount": "linear", "alpha": 0}, "alpha must be"),
        ({"folds": 1}, "folds must be"),
        ({"order": 0}, "order must be"),
        ({"threshold": -1}, "threshold must be"),
        ({"reduction": 50}, "reduction must be"),
        ({"threshold": 1, "reduction": 0.5}, "either a threshold or a reduction"),
        ({"min_history": 2}, "either a threshold or a reduction"),
        ({"beta": 0.5, "tune_on": ["a"]}, "nothing to choose"),
        ({"tune_on": [""]}, "holds no words"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(lmgen.LmgenError, match=message):
        vnsa.train(PAPER_CORPUS, **options)


def test_bad_inputs_are_named():
    counts = lmgen.count(PAPER_CORPUS)
    with pytest.raises(lmgen.ArgumentError, match="already have their vocabulary"):
        vnsa.train(counts, max_words=1)
    with pytest.raises(lmgen.ArgumentError, match="the highest is 3"):
        vnsa.train(counts, order=4)
    with pytest.raises(lmgen.ArgumentError, match="hold no words"):
        vnsa.train(0 * counts)
    with pytest.raises(lmgen.ArgumentTypeError, match="must be a Vnsa"):
        vnsa.prune(lmgen.estimate(counts), threshold=1)


# Sampling, graphs and files


def test_samples_follow_the_forward_probabilities():
    model = vnsa.train(["a b", "a", "b a a", "a b"], beta=0.6, threshold=1)
    drawn = model.sample(40_000, seed=1)
    assert drawn == model.sample(40_000, seed=1)
    frequencies = Counter(drawn)
    for words in all_sentences("ab", 3):
        expected = len(drawn) * 10 ** model.score(words)
        assert abs(frequencies[" ".join(words)] - expected) < 4 * math.sqrt(expected)
    assert max(len(text.split()) for text in model.sample(100, seed=1, max_length=2)) == 2
    assert model.sample(0) == []


def test_graph_forms_and_the_callers_symbols():
    pytest.importorskip("pynini")
    model = vnsa.train(PAPER_CORPUS, beta=0.5)
    assert lmgen.to_fst(model, backoff="epsilon") == lmgen.to_fst(model)
    graph = lmgen.to_fst(model, backoff="disambig")
    pairs = {(arc.ilabel, arc.olabel) for state in graph.states() for arc in graph.arcs(state)}
    assert {pair for pair in pairs if pair[0] != pair[1] or not pair[0]} == {
        (graph.input_symbols().find("#0"), 0)
    }
    with pytest.warns(lmgen.LmgenWarning, match="'b'"):
        graph = lmgen.to_fst(model, arc_type="log", symbols={"<eps>": 0, "a": 9, "<unk>": 2})
    assert graph.input_symbols().find("a") == 9
    assert path_cost(graph, ["a", "a"]) == pytest.approx(-LN10 * model.score("a a"), abs=1e-5)
    with pytest.raises(lmgen.ArgumentError, match="failure arcs"):
        lmgen.to_fst(model, backoff="failure")


def test_a_saved_or_pickled_model_is_the_same(tmp_path):
    model = vnsa.train(PAPER_CORPUS, discount="linear", threshold=1)
    lmgen.save(model, tmp_path / "m.lmgen")
    for copy in (lmgen.load(tmp_path / "m.lmgen"), pickle.loads(pickle.dumps(model))):
        assert copy == model and hash(copy) == hash(model) and repr(copy) == repr(model)
        assert copy.score("b a b") == model.score("b a b")
        assert vnsa.prune(copy, threshold=2) == vnsa.prune(model, threshold=2)
    with pytest.raises(lmgen.ArgumentError, match="ARPA file cannot hold"):
        lmgen.save(model, tmp_path / "m.arpa")


def test_a_file_with_wrong_contents_loads_or_is_refused():
    record = vnsa_record(vnsa.train(PAPER_CORPUS, order=4, beta=0.5, threshold=1))
    chance, refused = random.Random(0), 0
    for _ in range(300):
        name = chance.choice(list(record.arrays))
        array = record.arrays[name].copy()
        array[chance.randrange(len(array))] = np.array(chance.choice([-1, 0, 0, 1, 2, 7])).astype(array.dtype)
        data = b"".join(map(bytes, record_pieces(replace(record, arrays={**record.arrays, name: array}))))
        try:
            model = lmgen.load(io.BytesIO(data))
        except lmgen.FormatError:
            refused += 1
            continue
        assert model.is_normalized()
        with contextlib.suppress(lmgen.LmgenError):
            model.score_batch(PROBES), model.sample(3, seed=0, max_length=9), vnsa.prune(model, threshold=2)
    assert 0 < refused < 300


# Phrases


@given(corpora("abc"), st.booleans())
def test_phrases_are_ranked_by_their_weakest_cut(corpus, weighted):
    phrases = vnsa.rank_phrases(corpus, min_count=2, top=1000, weighted=weighted)
    expected = {words: pair for words, pair in phrase_information(corpus, 4).items() if pair[0] >= 2}
    assert {words: pytest.approx(tuple(pair)) for words, *pair in phrases} == expected
    merits = [phrase.information * (phrase.occurrences if weighted else 1) for phrase in phrases]
    assert merits == sorted(merits, reverse=True)
    assert (
        vnsa.rank_phrases(lmgen.count(corpus, order=4), min_count=2, top=2, weighted=weighted) == phrases[:2]
    )


# Commands


def test_the_commands(cli, tmp_path):
    text, output, counts = tmp_path / "text.txt", tmp_path / "m.lmgen", tmp_path / "text.counts"
    text.write_text("\n".join(PAPER_CORPUS))
    assert (
        cli("train-vnsa", text, "--discount", "linear", "--folds", 3, "--threshold", 1, "-o", output)[0] == 0
    )
    assert lmgen.load(output) == vnsa.train(text, discount="linear", folds=3, threshold=1)
    assert "perplexity" in cli("ppl", output, text)[1]
    assert cli("count", text, "-o", counts)[0] == 0
    assert cli("train-vnsa", "--counts", counts, "--beta", 0.5, "-o", output)[0] == 0
    assert lmgen.load(output) == vnsa.train(text, beta=0.5)
    status, _, error = cli("train-vnsa", text)
    assert status and "cannot hold a VNSA" in error
    assert cli("phrases", text, "--top", 1, "--min-count", 1, "-n", 2)[1] == "b a\t2\t0.1919\n"


@given(corpora(), st.integers(2, 4), st.integers(0, 1))
def test_a_discount_for_each_count_equals_the_papers(corpus, order, threshold):
    alpha = [0.7, 0.2, 0.4]
    model = vnsa.train(
        corpus, order=order, discount="linear", alpha=alpha, beta=0.5, threshold=threshold, min_history=2
    )
    expected = Automaton(corpus, order, "linear", 0.5, alpha).prune(threshold, 2)
    for words in (corpus[0][:4], corpus[-1][::-1][:4]):
        assert model.score(words) == pytest.approx(expected.score(words))


@pytest.mark.parametrize("pruning", [{}, {"threshold": 1}])
def test_the_discounts_chosen_for_each_count_are_a_peak(pruning, tmp_path):
    text, held_out = made_lines("flights.train.txt")[:400], made_lines("flights.test.txt")[:200]
    model = vnsa.train(text, discount="linear", alphas=3, tune_on=held_out, **pruning)
    best = lmgen.evaluate(model, held_out).perplexity
    assert (
        best
        < lmgen.evaluate(
            vnsa.train(text, discount="linear", tune_on=held_out, **pruning), held_out
        ).perplexity
    )
    for step in (*0.03 * np.eye(3), *-0.03 * np.eye(3)):
        alpha = np.clip(model.alpha + step, 0.001, 0.999)
        other = vnsa.train(text, discount="linear", alpha=alpha, beta=model.beta, **pruning)
        assert lmgen.evaluate(other, held_out).perplexity > best - 1e-4
    lmgen.save(model, tmp_path / "model.lmgen")
    assert lmgen.load(tmp_path / "model.lmgen") == model


def test_good_turing_leaves_the_counts_above_its_cutoff_whole():
    counts = lmgen.count(made_lines("prose.train.txt")[:2000], order=2)
    is_three = (counts.expected == 3) & (np.arange(len(counts.expected)) >= counts.index.starts[2])
    whole = 3 / counts.expected[counts.index.parents()[is_three]]
    low, high = (
        vnsa.train(counts, discount="good_turing", katz_cutoff=k)._network.shares[is_three] for k in (2, 3)
    )
    assert np.median(high / whole) < 0.9 < np.median(low / whole) == pytest.approx(1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"katz_cutoff": 5}, "for the discount 'good_turing'"),
        ({"alphas": 2}, "for the discount 'linear'"),
        ({"discount": "linear", "alphas": 2, "alpha": 0.1}, "when alpha is not given"),
        ({"discount": "linear", "alpha": [0.1, 1]}, "for a count of 2 must be above 0 and below 1"),
    ],
)
def test_options_of_the_discounts_are_checked(options, message):
    with pytest.raises(lmgen.ArgumentError, match=message):
        vnsa.train("no such file", **options)
