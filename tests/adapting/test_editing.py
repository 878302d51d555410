import gzip
import io
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

import lmgen

from made_up import made
from naive import adapting as naive
from support import (
    AWKWARD_TABLE,
    PAPER_CORPUS,
    SAVED_AS,
    model_of_table,
    mutations,
    table_of,
    trained_models,
)

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

with_a = trained_models().filter(lambda model: "a" in model.vocabulary)
# Plain entropy pruning leaves some suffixes unlisted.
models = with_a | with_a.map(lambda model: lmgen.prune(model, threshold=0.003, method="relative_entropy"))


@given(models, st.sampled_from(["a", "ab", "ac"]))
def test_restricting_shares_out_the_other_words(model, words):
    table, result = table_of(model), lmgen.restrict(model, list(words))
    assert set(result.vocabulary) == {"<unk>", "<s>", "</s>", *words} & set(model.vocabulary)
    naive.assert_sound(result)
    naive.assert_proportional(result, lambda history, word: naive.probability(table, history, word))


@given(models, st.sampled_from(["a", "ab", "ac"]))
def test_restricting_can_give_the_other_words_to_unk(model, words):
    table, result = table_of(model), lmgen.restrict(model, list(words), oov="unk")
    unknown = set(naive.words_of(table)) - {"</s>", *words}
    naive.assert_sound(result)
    naive.assert_proportional(
        result, lambda h, w: sum(naive.probability(table, h, v) for v in (unknown if w == "<unk>" else [w]))
    )


@pytest.mark.parametrize("save", SAVED_AS.values(), ids=SAVED_AS)
def test_word_and_phrase_files_are_read_however_they_were_saved(save):
    model = lmgen.train(["a é b", "b c"])
    assert lmgen.restrict(model, io.BytesIO(save("a\né\n"))) == lmgen.restrict(model, ["a", "é"])
    assert lmgen.add_words(model, io.BytesIO(save("x\nü\n"))) == lmgen.add_words(model, ["x", "ü"])
    assert lmgen.boost(model, io.BytesIO(save("a é\nc\n")), factor=3) == lmgen.boost(
        model, {"a é": 3, "c": 3}
    )


LIST_READERS = {
    "restrict": lmgen.restrict,
    "add_words": lmgen.add_words,
    "boost": lambda model, file, **options: lmgen.boost(model, file, factor=3, **options),
}


@pytest.mark.parametrize("edit", LIST_READERS.values(), ids=LIST_READERS)
def test_other_encodings_truncation_and_folders(edit, tmp_path):
    model, data = lmgen.train(["a é b", "b c"]), "a\né\n".encode("latin-1")
    assert edit(model, io.BytesIO(data), encoding="latin-1") == edit(model, ["a", "é"])
    for file, message in [
        (io.BytesIO(data), r"line 2.*encoding="),
        (io.BytesIO(gzip.compress(b"a\n")[:-9]), "truncated"),
        (io.BytesIO(), "is empty"),
        (tmp_path, "folder"),
    ]:
        with pytest.raises(lmgen.LmgenError, match=message):
            edit(model, file)


@given(mutations(b"a\nb\nc\n") | mutations(b"<eps> 0\na 1\nx 2\n#0 3\n") | mutations(b"<s> a b\nb c </s>\n"))
def test_mutated_lists_give_a_model_or_an_error(data):
    model = lmgen.train(["a b", "b c"])
    for edit in LIST_READERS.values():
        try:
            result = edit(model, io.BytesIO(data))
        except lmgen.LmgenError:
            continue
        assert result.is_normalized()


@given(models, st.integers(1, 4))
def test_a_lower_order_is_closer_when_it_is_refitted(model, order):
    order, table = min(order, model.order), table_of(model)
    plain, refitted = (lmgen.lower_order(model, order, refit=refit) for refit in (False, True))
    assert plain.order == refitted.order == order
    naive.assert_sound(refitted)
    naive.assert_proportional(plain, lambda history, word: naive.probability(table, history, word))
    shares = naive.stationary(table, model.order)
    ours, theirs = (naive.divergence(table, table_of(result), shares) for result in (refitted, plain))
    assert ours <= theirs + 1e-3


def test_a_lowered_trigram_is_as_good_as_a_trained_bigram(flights):
    text, trained = made("flights.test.txt"), lmgen.train(made("flights.train.txt"), order=2)
    lowered = lmgen.lower_order(flights, 2)
    assert lmgen.evaluate(lowered, text).perplexity < lmgen.evaluate(trained, text).perplexity


@given(models)
def test_added_words_have_their_scores_and_the_rest_keep_their_odds(model):
    old, result = table_of(model), lmgen.add_words(model, {"x": -1, "0": -2})
    new = table_of(result)
    naive.assert_sound(result)
    assert (new["x",][0], new["0",][0]) == pytest.approx((-1, -2))
    drafted = old | {("x",): (-1 - math.log10(0.89), 0), ("0",): (-2 - math.log10(0.89), 0)}
    naive.assert_proportional(result, lambda history, word: naive.probability(drafted, history, word))


@given(models)
def test_a_word_added_like_another_follows_every_history_as_it_does(model):
    result = lmgen.add_words(model, ["x", "0"], like="a")
    naive.assert_sound(result)
    old, new = table_of(model), table_of(result)
    for history in naive.histories(naive.words_of(old), model.order):
        expected = naive.probability(old, history, "a") / (1 + 2 * naive.probability(old, history, "a"))
        assert [naive.probability(new, history, word) for word in "ax0"] == pytest.approx(
            [expected] * 3, rel=1e-4
        )


def test_a_new_city_fits_where_an_old_one_does(flights):
    sentence = "show me flights from {} to denver".format
    plain, alike = lmgen.add_words(flights, ["zürich"]), lmgen.add_words(flights, ["zürich"], like="miami")
    # Not exactly: "miami to miami" is copied one place at a time, so "zürich to zürich" is not listed.
    assert alike.score(sentence("zürich")) == pytest.approx(alike.score(sentence("miami")), abs=0.01)
    assert alike.score(sentence("zürich")) > plain.score(sentence("zürich")) + 2
    rarer = lmgen.add_words(flights, ["zürich"], like="miami", score=-5)
    assert table_of(rarer)["zürich",][0] == pytest.approx(-5)


def test_a_closed_vocabulary_stays_closed():
    model = model_of_table(AWKWARD_TABLE)
    for result in lmgen.restrict(model, ["foo"]), lmgen.add_words(model, ["x"]), lmgen.mix([model, model]):
        assert ("<unk>",) not in table_of(result)
        assert result.is_normalized()


def test_words_that_are_passed_over_are_reported():
    model = lmgen.train(PAPER_CORPUS)
    with pytest.warns(lmgen.LmgenWarning, match="lacks 1 word.*'z'"):
        lmgen.restrict(model, ["a", "z"])
    with pytest.warns(lmgen.LmgenWarning, match="knows.*'a'"):
        assert lmgen.add_words(model, ["a"]) == model


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda model: lmgen.restrict(model, ["A"]), "letter case"),
        (lambda model: lmgen.restrict(model, 3), "list of words"),
        (lambda model: lmgen.restrict(model, ["a"], oov="drop"), "must be one of"),
        (lambda model: lmgen.lower_order(model, 4), "the highest is 3"),
        (lambda model: lmgen.lower_order(model, 0), "at least 1"),
        (lambda model: lmgen.lower_order("lm.arpa", 1), "must be a BackoffModel"),
        (lambda model: lmgen.add_words(model, ["new york"]), "white space"),
        (
            lambda model: lmgen.add_words(model, io.StringIO("oslo\nroute 66\n")),
            "line 2: 'route 66' is not one",
        ),
        (lambda model: lmgen.add_words(model, "oslo"), "put a word in a list"),
        (lambda model: lmgen.add_words(model, ["x"], score=0.01), "log10"),
        (lambda model: lmgen.add_words(model, ["x", "y"], score=-0.1), "add up to"),
        (lambda model: lmgen.add_words(model, {"x": -2}, score=-2), "not both"),
        (lambda model: lmgen.add_words(model, ["x"], like="y"), "like must be"),
    ],
)
def test_bad_edits_are_named(edit, message):
    with pytest.raises(lmgen.LmgenError, match=message):
        edit(lmgen.train(PAPER_CORPUS))


def test_a_character_model_takes_characters_and_not_words():
    model = lmgen.train(["fly to rome"], tokens="characters")
    assert "s" in lmgen.add_words(model, ["s"]).vocabulary
    with pytest.raises(lmgen.ArgumentError, match="spells 'oslo'"):
        lmgen.add_words(model, ["oslo"])
