import itertools
import math
import pickle

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lmgen

from made_up import made, made_lines
from naive import adapting as naive
from support import PAPER_CORPUS, corpora, table_of, trained_models


def test_mixing_on_paper():
    first, second = (lmgen.train([text], order=1, method="absolute", discount=0.3) for text in "ab")
    # Each gives its word and </s> 0.35 + 0.1, and <unk> 0.1.
    mixed = lmgen.mix([first, second], weights=[4, 1])
    assert mixed.weights == pytest.approx((0.8, 0.2))
    found = {ngram[0]: 10**score for ngram, (score, _) in table_of(mixed).items()}
    assert found == pytest.approx({"a": 0.36, "b": 0.09, "</s>": 0.45, "<unk>": 0.1, "<s>": 0})


@pytest.mark.filterwarnings("error::RuntimeWarning")
@given(
    st.tuples(trained_models("abc"), trained_models("bcd"), trained_models(["a", "e", "<unk>"])),
    st.sampled_from([(0.5, 0.3, 0.2), (0.01, 0.01, 0.98), (0, 1, 0)]),
)
def test_each_listed_ngram_has_the_weighted_sum(models, weights):
    mixed = lmgen.mix(models, weights=weights)
    naive.assert_sound(mixed)
    tables, found = list(map(table_of, models)), table_of(mixed)
    assert set(found) | {("<unk>",)} == set().union(*tables)
    for ngram, (score, _) in found.items():
        parts = [naive.probability(table, ngram[:-1], ngram[-1]) for table in tables]
        expected = sum(weight * part for weight, part in zip(weights, parts, strict=True))
        assert 10**score == pytest.approx(expected, rel=1e-5), ngram


@settings(max_examples=20)
@given(trained_models("abc"), trained_models("bcd"), corpora("abcde"))
def test_tuned_weights_beat_a_grid(first, second, text):
    tuned = lmgen.evaluate(lmgen.mix([first, second], tune_on=text), text).perplexity
    for step in range(11):
        other = lmgen.mix([first, second], weights=[step, 10 - step])
        assert tuned <= lmgen.evaluate(other, text).perplexity * (1 + 1e-5)


def test_tuned_weights_beat_a_grid_and_their_neighbours_on_held_out_text(flights):
    queries, play = made_lines("flights.test.txt"), made_lines("prose.test.txt")
    models = [flights, lmgen.train(play[200:], order=2, method="katz"), lmgen.train(queries[400:], order=4)]
    text = queries[:400] + play[:200]
    mixed = lmgen.mix(models, tune_on=iter(text))
    grid = [weights for weights in itertools.product(range(1, 6), repeat=3) if sum(weights) == 7]
    near = [
        [w * (f if i == k else 1) for i, w in enumerate(mixed.weights)]
        for k in range(3)
        for f in (0.97, 1.03)
    ]
    others = [lmgen.evaluate(lmgen.mix(models, weights=w), text).perplexity for w in grid + near]
    assert lmgen.evaluate(mixed, text).perplexity < min(others)


def test_tuning_on_unknown_words_alone_is_reported():
    with pytest.warns(lmgen.LmgenWarning, match="no model knows a word"):
        lmgen.mix([lmgen.train(PAPER_CORPUS)] * 2, tune_on=["B A"])


def test_a_model_mixed_with_itself_is_unchanged(flights):
    text = made_lines("flights.test.txt")
    assert lmgen.mix([flights, flights]).score_batch(text) == pytest.approx(
        flights.score_batch(text), abs=1e-4
    )


def test_unknown_words_match_whatever_their_spelling():
    first, second = lmgen.train(["a <unk> b"]), lmgen.train(["a [unk] b"], unk="[unk]")
    assert lmgen.mix([first, second]).score("a z b") == pytest.approx(first.score("a z b"))


def test_a_mixed_model_pickles_and_saves(tmp_path):
    mixed = lmgen.mix([lmgen.train(PAPER_CORPUS), lmgen.train(["c a"])], weights=[3, 1])
    copy = pickle.loads(pickle.dumps(mixed))
    assert (copy, copy.weights) == (mixed, (0.75, 0.25))
    assert repr(mixed).startswith("<MixedModel") and "0.75, 0.25" in repr(mixed)
    lmgen.save(mixed, tmp_path / "mixed.lmgen")
    assert lmgen.load(tmp_path / "mixed.lmgen") == mixed


@given(corpora("abc"), corpora("bcd"))
def test_merged_counts_are_the_weighted_sum(first, second):
    ours, theirs = lmgen.count(first), lmgen.count(second)
    merged = lmgen.merge_counts([ours, theirs], weights=[1, 2.5])
    assert dict(merged.items()) == {ngram: ours[ngram] + 2.5 * theirs[ngram] for ngram in {*ours, *theirs}}
    naive.assert_sound(lmgen.estimate(merged))


def test_lattice_counts_adapt_a_model():
    pytest.importorskip("pynini")
    lattices = sorted(made("flights.lattices").iterdir())[:20]
    general = lmgen.count(made("prose.test.txt"), order=2)
    heard = lmgen.count_lattices(lattices, order=2, acoustic_scale=0.05)
    adapted = lmgen.estimate(lmgen.merge_counts([general, heard], weights=[1, 5]))
    before, after = (
        lmgen.evaluate(lm, made("flights.test.txt")) for lm in (lmgen.estimate(general), adapted)
    )
    assert adapted.is_normalized()
    assert after.perplexity_with_oovs < before.perplexity_with_oovs / 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": [1]}, "one for each"),
        ({"weights": [1, -1]}, "from 0 up"),
        ({"weights": [0, 0]}, "not all 0"),
        ({"weights": [1, math.nan]}, "finite"),
        ({"weights": 0.5}, "list of numbers"),
        ({"weights": {0: 0.3, 1: 0.7}}, "list of numbers"),
        ({"weights": [10**400, 1]}, "finite"),
        ({"weights": [1, 1], "tune_on": ["a"]}, "either"),
        ({"tune_on": []}, "no words"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(lmgen.LmgenError, match=message):
        lmgen.mix([lmgen.train(PAPER_CORPUS)] * 2, **options)


def test_bad_parts_are_named():
    model, letters = lmgen.train(PAPER_CORPUS), lmgen.train(PAPER_CORPUS, tokens="characters")
    cases = [
        ([], "empty"),
        (model, "list of"),
        ({model: 0.3}, "list of"),
        ([lmgen.count(["a"])], "merge_counts"),
        ([model, letters], "characters"),
    ]
    for parts, message in cases:
        with pytest.raises(lmgen.LmgenError, match=message):
            lmgen.mix(parts)
