"""The queries that are written once for every kind of model."""

from collections import Counter

import numpy as np
import pytest

import lmgen
from lmgen._ngrams.stepping import WordStepper

TEXT = ["show a flight", "show flights", "a flight to rome", "i show a fare"]


class Plain(lmgen.LanguageModel):
    """A model that gives only what it must, with states that are not numbers."""

    def __init__(self, model):
        self.model = model

    vocabulary = property(lambda self: self.model.vocabulary)

    def token_scores(self, sentences):
        return self.matches(sentences.ids)[0]

    def draw_sentences(self, count, max_length, random):
        return self.draw_after(self.state(), count, max_length, random)

    def first_state(self, bos):
        return (self.model.first_state(bos),)

    def advance(self, state, word):
        score, target = self.model.advance(*state, word)
        return score, (target,)


@pytest.fixture(params=["words", "characters"])
def model(request):
    return lmgen.train(TEXT, tokens=request.param)


def test_the_general_queries_equal_a_backoff_models_own(model):
    plain = Plain(model)
    assert plain.score_batch(TEXT) == pytest.approx(model.score_batch(TEXT))
    assert dict(plain.predict("show", top=99)) == pytest.approx(dict(model.predict("show", top=99)))
    for bos in (True, False):
        got, wanted = ([word.score for word in it.word_scores("a fare", bos=bos)] for it in (plain, model))
        assert got == pytest.approx(wanted)


@pytest.mark.parametrize("wrap", [Plain, lambda model: model])
def test_stepping_by_words_gives_the_sentences_score(model, wrap):
    words = ["a", "show", "xqzj", "flights"]
    stepper = WordStepper(wrap(model).stepper(), model.vocabulary, words)
    sentences = np.array([[1, 0, 3], [0, 2, 0]])
    states, totals = np.full(2, stepper.start), 0
    for column in [*sentences.T, np.full(2, stepper.END)]:
        scores, states = stepper.advance(states, column)
        totals += scores
    assert totals == pytest.approx([model.score("show a flights"), model.score("a xqzj a")])


def test_a_character_model_steps_through_a_piece_of_text():
    model = lmgen.train(TEXT, tokens="characters")
    score, state = model.step(model.state("show"), " a fl")
    assert score == pytest.approx(model.score("show a fl", eos=False) - model.score("show", eos=False))
    assert state == model.state("show a fl")


@pytest.mark.parametrize("wrap", [Plain, lambda model: model])
def test_samples_go_on_from_a_prefix_as_the_model_says(wrap):
    model = lmgen.train(TEXT)
    drawn = Counter(wrap(model).sample(1500, prefix="we show", seed=1, max_length=1))
    assert all(sentence.startswith("we show") for sentence in drawn)
    for word, score in model.predict("we show", top=3):
        assert drawn[f"we show {word}".removesuffix(" </s>")] / 1500 == pytest.approx(10**score, abs=0.04)
