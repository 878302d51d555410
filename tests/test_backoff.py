import functools
import math
import warnings

import numpy as np
import pynini
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lmgen

import peers
from made_up import made, made_lines
from naive import backoff as naive
from support import PAPER_CORPUS, corpora, shared, table_of

FORMS = [
    *({"method": method} for method in lmgen.backoff.METHODS),
    *({"method": method, "interpolate": False} for method in ("kneser_ney", "absolute", "witten_bell")),
    *({"method": method, "interpolate": True} for method in ("katz", "add_c")),
    {"modified": False},
    {"method": "absolute", "discount": 1, "interpolate": False},
]


@functools.lru_cache(maxsize=1)
def counts_of(text, order):
    return lmgen.count(text, order=order)


def probability(model, word, history):
    return 10 ** model.step(model.state(history, bos=False), word)[0]


def assert_sums_to_one(model):
    """Add up every word after every history from the listed n-grams alone."""
    table = table_of(model)
    words = [word for word in model.vocabulary if word != "<s>"]
    for history in [(), *(ngram for ngram in table if len(ngram) < model.order and ngram[-1] != "</s>")]:
        probabilities = [10 ** naive.word_score(table, history, word)[0] for word in words]
        assert sum(probabilities) == pytest.approx(1, abs=1e-5)
        assert min(probabilities) > 0
    assert model.is_normalized()


def test_add_c_on_paper():
    model = lmgen.train(PAPER_CORPUS, order=2, method="add_c")
    # 14 tokens of 3 kinds; the 3/17 for novel events is spread over a, b, </s> and <unk>.
    unigram = {word: (count + 3 / 4) / 17 for word, count in {"a": 9, "b": 2, "</s>": 3, "<unk>": 0}.items()}
    assert probability(model, "b", []) == pytest.approx(unigram["b"])
    assert probability(model, "a", ["a"]) == pytest.approx(6 / (9 + 2))
    assert probability(model, "b", ["a"]) == pytest.approx(
        2 / 11 * unigram["b"] / (unigram["b"] + unigram["<unk>"])
    )


def test_katz_on_paper():
    # 6 words once, 2 twice, and </s> 9 times, so d₁ = 2 · 2 / 6 and the rest stay whole.
    model = lmgen.train(["a b", "c", "d", "e", "f", "g", "g", "h", "h"], order=1, method="katz")
    spread = 6 * (1 / 3) / 19 / 10
    assert probability(model, "a", []) == pytest.approx(2 / 3 / 19 + spread)
    assert probability(model, "g", []) == pytest.approx(2 / 19 + spread)


@settings(max_examples=120)
@given(
    corpora(max_sentences=25),
    st.integers(1, 4),
    st.sampled_from(
        [(method, None) for method in ("kneser_ney", "witten_bell", "add_1", "sub_1", "linear")]
        + [("kneser_ney", 0.6), ("absolute", 0.75), ("absolute", [0.5, 1.2, 0.9])]
        + [("linear", 0.3), ("linear", [0.7, 0.2, 0.4])]
    ),
    st.booleans(),
)
def test_estimates_equal_the_textbook_formulas(corpus, order, choice, interpolate):
    method, discount = choice
    model = lmgen.train(corpus, order=order, method=method, discount=discount, interpolate=interpolate)
    expected = naive.smoothed(corpus, order, method, interpolate=interpolate, discount=discount)
    for ngram in list(model.ngrams())[::2]:
        if ngram.words != ("<s>",):
            assert 10**ngram.score == pytest.approx(expected(ngram.words[-1], ngram.words[:-1]), rel=1e-5)


@pytest.mark.parametrize("cutoff", [2, 5, 7, 12])
def test_katz_discounts_the_counts_up_to_its_cutoff(cutoff):
    lines = made_lines("prose.train.txt")[:400]
    model = lmgen.train(lines, order=1, method="katz", katz_cutoff=cutoff)
    corpus = [line.split() for line in lines]
    expected = naive.smoothed(corpus, 1, "katz", interpolate=False, katz_cutoff=cutoff)
    counts = naive.counts(corpus, 1)
    for word in {min(count, 15): word for (word,), count in counts.items() if word != "<s>"}.values():
        assert probability(model, word, []) == pytest.approx(expected(word, ()), rel=1e-5)
    assert (model == lmgen.train(lines, order=1, method="katz")) == (cutoff == 7)


def test_a_linear_discount_for_each_count_on_paper():
    model = lmgen.train(["a b", "a b", "a c", "a b"], order=2, method="linear", discount=[0.5, 0.4, 0.2])
    assert [probability(model, word, ["a"]) for word in "bc"] == pytest.approx([0.8 * 3 / 4, 0.5 * 1 / 4])


def test_counts_of_lattices_take_the_discounts_that_their_distributions_allow():
    counts = lmgen.count_lattices([pynini.union("a", "b").closure(1, 3)], order=2, symbols={"a": 97, "b": 98})
    assert_sums_to_one(lmgen.estimate(counts, method="linear", discount=[0.5] * 8 + [0.1]))
    assert_sums_to_one(lmgen.estimate(counts, method="katz", katz_cutoff=3))
    with pytest.raises(lmgen.LimitError, match="at most 7"):
        lmgen.estimate(counts, method="katz", katz_cutoff=8)


@settings(max_examples=150)
@given(
    corpora(["a", "b", "<unk>"]),
    st.integers(1, 5),
    st.sampled_from(FORMS),
    st.sampled_from([1, 9, 0.3, 1e-4]),
    st.sampled_from([None, 1, (2,)]),
    st.booleans(),
)
def test_every_history_sums_to_one(corpus, order, form, factor, cutoffs, cut_first):
    counts = factor * lmgen.count([*corpus, ["a"] * 3], order=order, cutoffs=cutoffs if cut_first else None)
    assert_sums_to_one(lmgen.estimate(counts, **form, cutoffs=None if cut_first else cutoffs))


@pytest.mark.parametrize("form", FORMS, ids=str)
def test_unseen_words_of_a_given_vocabulary_get_a_share(form):
    assert_sums_to_one(lmgen.train(["a b", "a"] * 10, vocabulary=["a", "b", "c", "d"], order=6, **form))


LMPLZ = {
    ("atis", 2): (17.5615, 18.4797),
    ("atis", 3): (13.6470, 14.3878),
    ("atis", 5): (13.2408, 13.9726),
    ("brown", 2): (463.927, 552.102),
    ("brown", 3): (411.926, 491.671),
    ("brown", 5): (404.624, 483.044),
}

SRILM = [
    ({"modified": False}, (17.553, 13.932, 464.26, 415.39)),
    ({"method": "katz"}, (18.417, 15.318, 480.33, 453.81)),
    ({"method": "witten_bell"}, (18.191, 15.405, 510.16, 530.61)),
    ({"method": "absolute", "discount": 0.75}, (18.424, 15.949, 483.19, 461.96)),
]


@pytest.mark.parametrize(("name", "order"), LMPLZ)
def test_perplexities_equal_those_of_lmplz_and_srilm(name, order):
    text, test = shared(f"text/{name}.train.txt"), shared(f"text/{name}.test.txt")
    result = lmgen.evaluate(lmgen.estimate(counts_of(text, order)), test)
    assert (result.perplexity, result.perplexity_with_oovs) == pytest.approx(LMPLZ[name, order], rel=1e-5)
    assert result.oovs == {"atis": 66, "brown": 1163}[name]
    for form, figures in SRILM if order < 5 else []:
        model = lmgen.estimate(counts_of(text, order), **form)
        expected = figures[2 * (name == "brown") + order - 2]
        assert lmgen.evaluate(model, test).perplexity == pytest.approx(expected, rel=1e-3)
        assert model.is_normalized()


def assert_same_model(ours, theirs):
    assert ours.index == theirs.index
    np.testing.assert_allclose(ours.scores, theirs.scores, atol=1e-5)
    np.testing.assert_allclose(ours.backoffs, theirs.backoffs, atol=1e-5)


def test_kneser_ney_equals_the_stored_file_of_lmplz():
    atis = lmgen.train(shared("text/atis.train.txt"))
    assert atis.sizes == (892, 6469, 14655)
    assert_same_model(atis, lmgen.load(shared("reference/atis.lmplz3.arpa.gz")))


@pytest.mark.peer
@pytest.mark.parametrize("order", [2, 3, 5])
@pytest.mark.parametrize("name", ["flights", "prose"])
def test_kneser_ney_equals_lmplz(name, order, tmp_path):
    text, arpa = made(f"{name}.train.txt"), tmp_path / "lm.arpa"
    peers.run("lmplz", "-o", order, "-S", "200M", "-T", tmp_path, "--text", text, "--arpa", arpa)
    assert_same_model(lmgen.estimate(counts_of(text, order)), lmgen.load(arpa))


def test_cutoffs_leave_the_discounts_of_the_kept_ngrams_alone():
    counts = counts_of(made("flights.train.txt"), 3)
    whole, cut = (table_of(lmgen.estimate(counts, method="katz", cutoffs=c)) for c in (None, (0, 0, 1)))
    assert {ngram for ngram in whole if len(ngram) < 3 or counts[ngram] > 1} == set(cut)
    assert all(whole[ngram][0] == pytest.approx(score, abs=0.06) for ngram, (score, _) in cut.items())
    assert whole["show", "me", "the"][0] == cut["show", "me", "the"][0]


def test_singletons_cut_from_the_counts_still_count_as_novel_events():
    counts = counts_of(made("flights.train.txt"), 3)
    for form in ({"method": "witten_bell"}, {"discount": 0.7}):
        early, late = lmgen.estimate(counts.cut(1), **form), lmgen.estimate(counts, cutoffs=1, **form)
        assert_same_model(early, late)


def test_jelinek_mercer_is_tuned_on_held_out_text():
    lines = made_lines("flights.test.txt")
    counts = counts_of(made("flights.train.txt"), 3)
    tuned, untuned, mistuned = (
        lmgen.evaluate(lmgen.estimate(counts, method="jelinek_mercer", tune_on=text), lines).perplexity
        for text in (lines, None, made("flights.train.txt"))
    )
    assert tuned < untuned < 0.9 * mistuned


def test_one_short_sentence_gives_a_model_and_names_the_discounts():
    with pytest.warns(lmgen.LmgenWarning, match="order 3 uses the discounts 0.5, 1.0 and 1.5") as caught:
        model = lmgen.train(["hello world"])
    assert len(caught) == 1
    assert_sums_to_one(model)


@pytest.mark.parametrize(
    ("options", "repeats", "affected"),
    [({"max_words": 100}, 1, [1]), ({}, 2, [3])],
)
def test_without_singletons_only_the_affected_orders_fall_back(options, repeats, affected):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = lmgen.train(made_lines("flights.train.txt") * repeats, **options)
    (message,) = (str(warning.message) for warning in caught)
    assert [order for order in (1, 2, 3) if f"order {order}" in message] == affected
    assert model.is_normalized()
    assert math.isfinite(lmgen.evaluate(model, made("flights.test.txt")).perplexity_with_oovs)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "kn"}, "method must be one of"),
        ({"method": "katz", "discount": 0.5}, "discount is for"),
        ({"discount": 1.5}, "at most 1"),
        ({"discount": [0.5, 2.5]}, "for a count of 2 must be above 0 and at most 2"),
        ({"discount": []}, "from 1 to 9"),
        ({"method": "linear", "discount": 1}, "below 1"),
        ({"katz_cutoff": 5}, "katz_cutoff is for the method 'katz'"),
        ({"method": "katz", "katz_cutoff": 1}, "at least 2"),
        ({"tune_on": ["a"]}, "tune_on is for"),
        ({"method": "katz", "modified": False}, "modified is for"),
        ({"method": "jelinek_mercer", "interpolate": False}, "by definition"),
    ],
)
def test_bad_options_are_named_before_the_corpus_is_read(options, message):
    with pytest.raises(lmgen.ArgumentError, match=message):
        lmgen.train("no such file", **options)


def test_nothing_to_estimate_from():
    with pytest.raises(lmgen.ArgumentError, match="no words"):
        lmgen.estimate(0 * lmgen.count(PAPER_CORPUS))
    with pytest.raises(lmgen.ArgumentTypeError, match="must be a Counts"):
        lmgen.estimate(PAPER_CORPUS)


@pytest.mark.parametrize("options", [{"cutoffs": "01"}, {"cutoffs": {2: 1}}, {"interpolate": "no"}])
def test_options_of_the_wrong_type_are_not_misread(options):
    with pytest.raises(lmgen.ArgumentTypeError, match="must be"):
        lmgen.train("no such file", **options)
