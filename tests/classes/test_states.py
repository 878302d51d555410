"""The states of models that sum over parses or paths."""

import pickle
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lmgen
from lmgen.classes import Regex

from naive import vnsa as naive
from support import corpora

TEXT = ["to new york", "to york", "new york city to rome", "a new day", "to 1 2 1", "1 day to new rome"] * 2
CLASSES = {
    "<city>": {"new york": 3, "new york city": 1, "york": 1, "rome": 2, "san remo": 1},
    "<code>": Regex("(1|2)+"),
    "<place>": ["<city>", "<city> <code>", "new <city>"],
}
TRAINERS = {
    "classes": lambda: lmgen.classes.train(TEXT, CLASSES),
    "vnsa": lambda: lmgen.vnsa.train(TEXT, order=4, beta=0.6),
    "class vnsa": lambda: lmgen.vnsa.train(TEXT, classes=CLASSES, beta=0.6, iterations=0),
}


@pytest.fixture(scope="module", params=TRAINERS)
def model(request):
    return TRAINERS[request.param]()


def stepped(model, words):
    state, scores = model.state(), []
    for word in [*words, "</s>"]:
        score, state = model.step(state, word)
        scores.append(score)
    return scores


def test_a_step_is_a_ratio_of_prefix_probabilities_on_paper():
    ngrams = lmgen.train(["<c> a", "a b"], order=1)
    model = lmgen.classes.ClassModel(ngrams, {"<c>": {"a": 1, "a b": 3}})
    a, b, c = (10 ** ngrams.step(0, tag)[0] for tag in ("a", "b", "<c>"))
    first, second, _ = 10 ** np.array(stepped(model, ["a", "b"]))
    assert first == pytest.approx(a + c)
    assert second == pytest.approx(((a + c / 4) * b + c * 3 / 4) / (a + c))


@settings(max_examples=40)
@given(corpora(), st.integers(1, 4), st.sampled_from([0, 0.4, 1]), st.integers(0, 2))
def test_the_steps_of_a_vnsa_add_up_to_the_sum_over_its_paths(corpus, order, beta, threshold):
    model = lmgen.vnsa.train([*corpus, ["a"]], order=order, beta=beta, threshold=threshold, min_history=1)
    expected = naive.Automaton([*filter(None, corpus), ["a"]], order, beta=beta).prune(threshold, 1)
    for words in (corpus[0][:4], [*corpus[-1][:2], "a", "<unk>", "a"]):
        assert sum(stepped(model, words)) == pytest.approx(expected.score(words), abs=1e-9)


@pytest.mark.parametrize("history", ["", "to new", "to new york", "rome 1 2", "san", "remo xqzj new"])
@pytest.mark.parametrize("bos", [True, False])
def test_all_the_next_words_at_once_are_the_single_steps(model, history, bos):
    state = model.state(history, bos=bos)
    scores = model.next_scores(state)
    assert scores == pytest.approx([model.step(state, word)[0] for word in model.vocabulary], abs=1e-9)
    assert (10**scores).sum() == pytest.approx(1, abs=1e-6)


def test_numbered_states_outgrow_their_first_arrays_in_several_threads(model):
    stepper = model.stepper()
    rows = np.random.default_rng(0).integers(3, len(model.vocabulary), (3, 400, 9))

    def walk(ids):
        states, totals = np.full(len(ids), stepper.start), 0
        for column in ids.T:
            scores, states = stepper.advance(states, column)
            totals += scores
        return totals + [stepper.next_scores(state)[2] for state in states], states

    with ThreadPoolExecutor(3) as pool:
        totals, states = map(np.concatenate, zip(*pool.map(walk, rows), strict=True))
    sentences = [[model.vocabulary[word] for word in row] for row in rows.reshape(-1, 9)]
    assert totals == pytest.approx(model.score_batch(sentences), abs=1e-9)
    pairs = set(zip(states[::4].tolist(), map(model.state, sentences[::4]), strict=True))
    assert len(pairs) == len(dict(pairs)) == len({state for _, state in pairs}) < len(states) / 4


def test_states_are_values_that_forget_the_far_past(model):
    state = model.state("to new york xqzj xqzj new")
    assert {state, pickle.loads(pickle.dumps(state))} == {model.state("rome xqzj xqzj new")}
    assert state != model.state("to new")


def test_a_state_of_another_model_is_refused(model):
    with pytest.raises(lmgen.ArgumentTypeError, match=r"state\(\) or step"):
        model.step(0, "to")
    with pytest.raises(lmgen.ArgumentError, match="another model"):
        lmgen.vnsa.train(["a"], order=1).step(model.state("to new"), "a")


@pytest.mark.parametrize("prefix", ["to new", "new york", "1"])
def test_samples_go_on_from_a_prefix_as_the_model_says(model, prefix):
    drawn = model.sample(4000, prefix=prefix, seed=1)
    assert drawn == model.sample(4000, prefix=prefix, seed=1)
    given = sum(word.score for word in model.word_scores(prefix, eos=False))
    for sentence, times in Counter(drawn[:2000]).most_common(4):
        assert times / 2000 == pytest.approx(10 ** (model.score(sentence) - given), abs=0.035)
    assert model.sample(0, prefix=prefix) == []


def test_a_long_run_of_an_infinite_class_is_scored_like_a_short_one():
    model = TRAINERS["classes"]()
    scores = model.score_batch([["1"] * length for length in (10_000, 20_000, 30_000)])
    assert scores[2] - scores[1] == pytest.approx(scores[1] - scores[0])
