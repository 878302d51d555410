import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lmgen
from lmgen._adapting import passes
from lmgen._adapting.pruning import METHODS
from lmgen._training.scratch import Scratch

from made_up import made
from naive import adapting as naive
from support import (
    AWKWARD_TABLE,
    PAPER_CORPUS,
    arpa_of,
    arpa_tables,
    corpora,
    model_of_table,
    shared,
    table_of,
    trained_models,
    zipf_sentences,
)


@pytest.fixture(scope="module")
def brown():
    counts = lmgen.count(shared("text/brown.train.txt"))
    return {method: lmgen.estimate(counts, method=method) for method in ("katz", "kneser_ney")}


def perplexity(model):
    return lmgen.evaluate(model, shared("text/brown.test.txt")).perplexity


def test_relative_entropy_on_paper():
    # Without "a a", P(· | a) goes from (0.8, 0.2) to (0.5, 0.5), and a is half of the text.
    half, loss = math.log10(0.5), 0.5 * (0.8 * math.log(1.6) + 0.2 * math.log(0.4))
    table = {("<s>",): (-99, 0), ("</s>",): (half, 0), ("a",): (half, math.log10(0.4))}
    model = model_of_table(table | {("a", "a"): (math.log10(0.8), 0)})
    for factor, bigrams in ((0.999, 1), (1.001, 0)):
        pruned = lmgen.prune(model, threshold=factor * math.expm1(loss), method="relative_entropy")
        assert pruned.sizes == (3, bigrams)


@settings(max_examples=25)
@given(corpora("abc"), st.integers(2, 3), st.sampled_from([0.0007, 0.004, 0.02]), st.booleans())
def test_each_ngram_is_judged_by_what_its_removal_costs(corpus, order, threshold, entropy):
    counts = lmgen.count(corpus, order=order)
    model = lmgen.estimate(counts, method="witten_bell")
    table = table_of(model)

    def worth(ngram):
        history, word = ngram[:-1], ngram[-1]
        without = naive.with_backoffs({other: table[other] for other in table if other != ngram})
        if not entropy:
            before, after = (naive.probability(t, history, word) for t in (table, without))
            return counts[history] * before * math.log(before / after) / 50
        chain = [naive.probability(table, history[:n], token) for n, token in enumerate(history)]
        frequency = math.prod(chain[1:]) * (chain[0] or naive.probability(table, (), "</s>"))
        return math.expm1(naive.divergence(table, without, {history: frequency}))

    good = [ngram for ngram in table if len(ngram) == 1 or worth(ngram) >= threshold]
    if entropy:
        pruned = lmgen.prune(model, threshold=threshold, method="relative_entropy")
    else:
        pruned = lmgen.prune(model, threshold=50 * threshold, method="weighted_difference", counts=counts)
    kept, expected = table_of(pruned), {ngram[:n] for ngram in good for n in range(1, len(ngram) + 1)}
    assert expected <= set(kept) <= expected | {ngram[1:] for ngram in good}
    assert [kept[n][0] for n in expected] == pytest.approx([table[n][0] for n in expected], abs=1e-5)


any_models = trained_models() | arpa_tables(zeros=True).filter(lambda t: t["a",][0] > -9).map(model_of_table)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@settings(max_examples=150)
@given(any_models, st.sampled_from(list(METHODS)), st.integers(0, 20))
def test_any_model_is_pruned_to_a_sound_one_of_the_size(model, method, extra):
    size = model.sizes[0] + extra
    pruned = lmgen.prune(model, size=size, method=method)
    naive.assert_sound(pruned)
    assert sum(pruned.sizes) == min(size, sum(model.sizes))
    assert (pruned.order, pruned.vocabulary) == (model.order, model.vocabulary)


@given(corpora(), st.sampled_from([1, 2, [0, 0, 1], [0, 1, 3]]))
def test_cutoffs_keep_what_estimate_keeps(corpus, cutoffs):
    counts = lmgen.count(corpus)
    pruned = lmgen.prune(lmgen.estimate(counts), cutoffs=cutoffs, counts=lmgen.count(corpus, order=4))
    naive.assert_sound(pruned)
    assert set(table_of(pruned)) == set(table_of(lmgen.estimate(counts, cutoffs=cutoffs)))


@pytest.mark.parametrize(
    ("method", "threshold", "size", "expected"),
    [
        ("katz", 1e-7, 718_889, 455.97),
        ("katz", 1e-6, 245_777, 482.45),
        ("katz", 1e-5, 69_397, 602.80),
        ("kneser_ney", 1e-7, 711_879, 423.49),
        ("kneser_ney", 1e-6, 255_100, 484.78),
        ("kneser_ney", 1e-5, 66_510, 669.59),
    ],
)
def test_relative_entropy_matches_srilm(brown, method, threshold, size, expected):
    pruned = lmgen.prune(brown[method], threshold=threshold, method="relative_entropy")
    assert sum(pruned.sizes) == pytest.approx(size, rel=0.001)
    assert perplexity(pruned) == pytest.approx(expected, rel=0.002)


@pytest.mark.parametrize(("size", "best"), [(711_879, 423.49), (245_777, 482.45), (66_510, 602.80)])
def test_the_default_beats_srilm_and_counts_do_better_still(brown, size, best):
    pruned = lmgen.prune(brown["kneser_ney"], size=size)
    trained = lmgen.train(shared("text/brown.train.txt"), size=size)
    assert sum(pruned.sizes) == sum(trained.sizes) == size
    assert pruned.is_normalized() and trained.is_normalized()
    assert perplexity(trained) < perplexity(pruned) < best


@pytest.mark.parametrize("method", METHODS)
def test_a_higher_threshold_keeps_less(flights, method):
    sizes = [sum(lmgen.prune(flights, threshold=t, method=method).sizes) for t in (0, 1e-5, 1e-4, 1)]
    assert sum(flights.sizes) == sizes[0] > sizes[1] > sizes[2] > sizes[3] == flights.sizes[0]


def test_threads_do_not_change_the_result(monkeypatch):
    model, results = lmgen.train(made("prose.train.txt"), method="katz"), []
    assert len(model.index.spans(3)) > 1
    for threads in "13":
        monkeypatch.setenv("LMGEN_THREADS", threads)
        results.append(lmgen.prune(model, threshold=1e-5))
    assert results[0] == results[1]


def test_the_default_beats_relative_entropy_and_counts_do_better_still():
    text, size = made("prose.train.txt"), 40_000
    model = lmgen.train(text)
    models = [
        lmgen.train(text, size=size),
        lmgen.prune(model, size=size),
        lmgen.prune(model, size=size, method="relative_entropy"),
    ]
    assert all(sum(each.sizes) == size and each.is_normalized() for each in models)
    trained, pruned, usual = (lmgen.evaluate(each, made("prose.test.txt")).perplexity for each in models)
    assert trained < pruned < usual


def test_a_model_that_does_not_sum_to_one_is_repaired_with_a_warning():
    model = model_of_table(AWKWARD_TABLE)
    with pytest.warns(lmgen.LmgenWarning, match="does not sum to one"):
        naive.assert_sound(lmgen.prune(model, threshold=1e-4))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "exactly one of"),
        ({"size": 9, "threshold": 0.1}, "exactly one of"),
        ({"threshold": -1}, "from 0 up"),
        ({"threshold": math.nan}, "finite"),
        ({"size": 1e3}, "whole number"),
        ({"size": 4}, "5 unigrams"),
        ({"size": 9, "method": "best"}, "must be one of"),
        ({"cutoffs": 1}, "counts="),
        ({"cutoffs": 1, "method": "refit"}, "for the method 'count'"),
        ({"cutoffs": [1], "counts": (PAPER_CORPUS, 3)}, "keeps every word"),
        ({"size": 9, "counts": (PAPER_CORPUS, 2)}, "order 2"),
        ({"size": 9, "counts": (["x y"], 3)}, "none of the model's words"),
    ],
)
def test_bad_options_are_named(options, message):
    if "counts" in options:
        options = options | {"counts": lmgen.count(options["counts"][0], order=options["counts"][1])}
    with pytest.raises(lmgen.LmgenError, match=message):
        lmgen.prune(lmgen.train(PAPER_CORPUS), **options)


# Within a limit on memory. The oracle is the same work done in memory.


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("goal", [{"size": 700}, {"size": 2500}, {"threshold": 1e-4}], ids=str)
def test_a_limit_on_memory_changes_nothing(method, goal, monkeypatch):
    monkeypatch.setattr("lmgen._base.mapped._PIECE", 1000)
    text = zipf_sentences(300, seed=1)
    model = lmgen.train(text, order=4)
    for counts in None, lmgen.count(text[:200], order=4):
        options = {"method": method, "counts": counts, **goal}
        assert arpa_of(lmgen.prune(model, memory="40kB", **options)) == arpa_of(lmgen.prune(model, **options))


@settings(max_examples=25)
@given(arpa_tables(), st.sampled_from(list(METHODS)), st.integers(0, 8))
def test_nor_does_it_for_a_model_that_needs_repair(table, method, extra):
    model = model_of_table(table)
    options = {"method": method, "size": model.sizes[0] + extra}
    assert arpa_of(lmgen.prune(model, memory="10kB", **options)) == arpa_of(lmgen.prune(model, **options))


@given(st.lists(st.floats(allow_nan=False), min_size=1), st.data())
def test_the_largest_values_are_found_on_disk(values, data):
    rank = data.draw(st.integers(1, len(values)))
    assert passes.largest(np.array(values), rank, Scratch.of("10kB", None)) == sorted(values)[-rank]


def test_the_command_takes_a_limit(cli, flights, tmp_path):
    lmgen.save(flights, tmp_path / "lm.lmgen")
    lmgen.save(counts := lmgen.count(made("flights.train.txt")), tmp_path / "counts.lmgen")
    flags = (
        "--counts",
        tmp_path / "counts.lmgen",
        "--cutoffs",
        "0,1,2",
        "--memory",
        "100kB",
        "--temp-dir",
        tmp_path,
    )
    expected = arpa_of(lmgen.prune(flights, counts=counts, cutoffs=[0, 1, 2])).decode()
    assert cli("prune", tmp_path / "lm.lmgen", *flags)[:2] == (0, expected)
