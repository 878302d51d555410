import collections
import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given

import lmgen

from made_up import made_lines
from naive import backoff as naive
from support import PAPER_CORPUS, all_sentences, arpa_tables, model_of_table, table_of

SENTENCES = all_sentences("abc", 4)


@given(arpa_tables(max_order=5, zeros=True))
def test_every_way_to_score_equals_the_naive_one(table):
    model = model_of_table(table)
    expected = pytest.approx([naive.score(table, words) for words in SENTENCES], abs=1e-5)

    def by_steps(words):
        total, state = 0, model.state()
        for word in [*words, "</s>"]:
            score, state = model.step(state, word)
            total += score
        return total

    assert list(model.score_batch(SENTENCES)) == expected
    assert list(model.score_batch(map(" ".join, SENTENCES))) == expected
    assert list(map(model.score, SENTENCES)) == expected
    assert list(map(by_steps, SENTENCES)) == expected


def test_word_scores_give_the_order_that_matched():
    model = lmgen.train(PAPER_CORPUS)
    scores = model.word_scores("b a zebra a")
    assert [(s.word, s.order, s.oov) for s in scores] == [
        ("b", 2, False),
        ("a", 3, False),
        ("zebra", 1, True),
        ("a", 1, False),
        ("</s>", 2, False),
    ]
    assert sum(s.score for s in scores) == pytest.approx(model.score("b a <unk> a"))
    assert model.score("a", bos=False, eos=False) == pytest.approx(table_of(model)["a",][0])
    assert model.score("", bos=False, eos=False) == 0


def test_histories_that_the_model_cannot_tell_apart_share_a_state():
    model = lmgen.train(PAPER_CORPUS)
    assert model.state("b a a") == model.state("a a a") != model.state("b a")
    assert model.state("b zebra") == model.state(bos=False)
    with pytest.raises(lmgen.ArgumentError, match="not a state"):
        model.step(10**6, "a")


def test_predictions_are_the_best_steps(flights):
    state = flights.state("show me")
    scores = {word: flights.step(state, word)[0] for word in flights.vocabulary.words[2:]}
    best = sorted(scores, key=scores.get, reverse=True)[:7]
    assert flights.predict("show me", top=7) == [(word, pytest.approx(scores[word])) for word in best]
    assert len(flights.predict(top=10**6)) == len(scores) and flights.predict(top=0) == []


@pytest.mark.parametrize("method", ["katz", "kneser_ney"])
def test_sentences_are_sampled_as_often_as_the_model_says(method):
    model = lmgen.train(["a", "a b", "b", "a b", "b b a", "c a"], method=method)
    size = 50_000
    samples = collections.Counter(model.sample(size, seed=3))
    for words in all_sentences(["a", "b", "c", "<unk>"], 2):
        expected = size * 10 ** model.score(words)
        assert abs(samples[" ".join(words)] - expected) < 4.5 * math.sqrt(expected) + 1


def test_sampling_is_seeded_and_bounded(flights):
    assert flights.sample(20, seed=1) == flights.sample(20, seed=1) != flights.sample(20, seed=2)
    assert max(len(sentence.split()) for sentence in flights.sample(200, seed=1, max_length=3)) == 3
    assert flights.sample(0) == []


@given(arpa_tables(zeros=True))
def test_sampling_ends_on_any_model_and_gives_only_possible_words(table):
    model = model_of_table(table)
    assert all(model.score(text, eos=False) > -math.inf for text in model.sample(20, seed=0, max_length=9))


def test_a_character_model_reads_and_writes_running_text():
    model = lmgen.train(["ab ab"] * 50, order=6, tokens="characters", method="witten_bell")
    assert (
        model.score("ab ab")
        == model.score_batch(["ab  ab"])[0]
        == model.score(["a", "b", "<space>", "a", "b"])
    )
    assert collections.Counter(model.sample(20, seed=0)).most_common(1)[0][0] == "ab ab"


def test_evaluation_on_paper():
    table = {("<unk>",): (-3, 0), ("<s>",): (-99, 0), ("</s>",): (-1, 0), ("a",): (-2, 0)}
    result = lmgen.evaluate(model_of_table(table), ["a zebra", "", "a"])
    assert (result.sentences, result.words, result.oovs, result.oov_rate) == (2, 3, 1, 1 / 3)
    assert result.perplexity == pytest.approx(10 ** (6 / 4))
    assert result.perplexity_with_oovs == pytest.approx(10 ** (9 / 5))
    impossible = lmgen.evaluate(model_of_table(table | {("b",): (-99, 0)}), ["b"])
    assert (impossible.perplexity, impossible.zero_probabilities) == (math.inf, 1)


def test_a_batch_has_one_score_for_each_item(flights):
    odd = ["show me\n", "", "show\nme", "<s> show me </s>", ["show", "me"], "\ufeffshow me"]
    expected = [flights.score("show me" if item else "") for item in odd]
    assert list(flights.score_batch(odd)) == list(map(flights.score, odd)) == expected
    assert list(flights.score_batch(odd[:3])) == expected[:3]
    assert flights.score_batch([]).shape == (0,)
    with pytest.raises(lmgen.ArgumentTypeError, match="use score"):
        flights.score_batch("show me")
    with pytest.raises(lmgen.ArgumentError, match=r"sentence 2.*'new york'"):
        flights.score_batch([["to"], ["new york"]])


def test_models_pickle_and_are_shared_between_threads(flights):
    lines = made_lines("flights.test.txt")
    copy = pickle.loads(pickle.dumps(flights))
    assert copy == flights and hash(copy) == hash(flights)
    with ThreadPoolExecutor(4) as pool:
        for scores in pool.map(copy.score_batch, [lines] * 8):
            np.testing.assert_array_equal(scores, flights.score_batch(lines))
    with pytest.raises(ValueError, match="read-only"):
        copy.scores[5] = 0
