import pytest
from hypothesis import given
from hypothesis import strategies as st

import lmgen

from naive import adapting as naive
from support import PAPER_CORPUS, corpora, table_of

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

factors = st.sampled_from([1e-9, 0.1, 3, 1e4, 1e9])


@st.composite
def models(draw, orders):
    model = lmgen.train(draw(corpora("abc")), order=draw(orders), vocabulary=["a", "b", "c"])
    return lmgen.prune(model, threshold=draw(st.sampled_from([0, 0.003])), method="relative_entropy")


@given(models(st.integers(1, 4)), factors)
def test_a_word_has_its_odds_multiplied_in_every_history(model, factor):
    table, result = table_of(model), lmgen.boost(model, ["a"], factor=factor)
    naive.assert_proportional(
        result, lambda h, w: naive.probability(table, h, w) * (factor if w == "a" else 1)
    )


@given(models(st.integers(3, 4)), st.sampled_from([0.1, 3, 1e4]))
def test_a_phrase_gains_over_text_that_begins_or_goes_on_otherwise(model, factor):
    result = lmgen.boost(model, {"a b c": factor})

    def gain(text):
        return 10 ** (result.score(text, eos=False) - model.score(text, eos=False))

    for start in "", "b", "c c":
        assert gain(f"{start} a b c") / gain(f"{start} a b b") == pytest.approx(factor, rel=1e-3)
    if factor == 3:  # the others differ only by the small chance that the phrase follows them
        assert gain("a b c") > max(gain("b"), gain("a c"), gain("a b b"))


@given(models(st.integers(1, 4)), corpora("abc", 4), factors)
def test_any_boost_is_sound(model, phrases, factor):
    result = lmgen.boost(model, phrases, factor=factor)
    assert result.order == model.order
    naive.assert_sound(result)


@pytest.mark.parametrize(
    ("phrase", "sentence"),
    [
        ("san jose", "show me flights from denver to san jose"),
        ("salt lake city", "i want to fly from salt lake city"),
        ("cheapest limousine", "what is the cheapest limousine"),
        ("<s> list nonstop", "list nonstop flights"),
    ],
)
def test_a_sentence_gains_about_the_factor_and_others_stay(flights, phrase, sentence):
    result = lmgen.boost(flights, [phrase], factor=3)
    assert 2.3 < 10 ** (result.score(sentence) - flights.score(sentence)) < 3.1
    for other in "what does fare code y mean", "san diego airport":
        assert result.score(other) == pytest.approx(flights.score(other), abs=0.05)


def test_a_phrase_longer_than_the_order_gains_the_factor(flights):
    phrase = "cheapest limousine service in tampa"
    result = lmgen.boost(flights, {phrase: 50})
    assert 10 ** (result.score(phrase) - flights.score(phrase)) == pytest.approx(50, rel=0.2)


def test_a_boosted_word_does_not_lift_the_start_of_a_phrase(flights):
    alone, both = lmgen.boost(flights, {"to": 100}), lmgen.boost(flights, {"to": 100, "boston limousine": 2})
    assert both.score("from boston") == pytest.approx(alone.score("from boston"), abs=0.01)


@pytest.mark.parametrize(
    ("phrases", "factor", "message"),
    [
        (["a z"], 2, "lacks 'z'.*add_words"),
        (["a"], None, "factor="),
        ({"a": 2}, 2, "either"),
        (["a"], 0, "from 1e-9"),
        ({"a": "2"}, None, "must be a number"),
        (["a <s> b"], 2, "only begin"),
    ],
)
def test_bad_boosts_are_named(phrases, factor, message):
    with pytest.raises(lmgen.LmgenError, match=message):
        lmgen.boost(lmgen.train(PAPER_CORPUS), phrases, factor=factor)
