"""Pruning, mixing and editing class models, and pruning VNSAs."""

import itertools
import math
import unicodedata

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lmgen
from lmgen.classes import Classes, ClassModel, Regex

from made_up import made, made_lines

TEXT = [
    "call ann",
    "call bob smith now",
    "fly to new york",
    "fly to rome on may first",
    "call me",
    "dial 1 2",
]
CLASSES = {
    "<contact>": {"ann": 2, "bob smith": 1, "ada lovelace": 1},
    "<city>": ["rome", "new york", "new delhi"],
    "<month>": ["may", "june"],
    "<date>": Regex("<month> (first|second)"),
    "<number>": Regex("(1|2)+"),
}


@pytest.fixture(scope="module")
def model():
    tagger = lmgen.classes.Tagger(CLASSES, only=set(CLASSES) - {"<month>"}, longest=True)
    return lmgen.classes.train(TEXT * 3, CLASSES, tagger=tagger)


def members(model, name):
    return pytest.approx(dict(model.classes[name].members()))


def odds(model, sentence, other):
    return 10 ** (model.score(sentence) - model.score(other))


def test_boosting_a_member_raises_it_and_leaves_the_odds_of_the_rest(model):
    keen = lmgen.boost(model, {"ada lovelace": 5})
    assert members(keen, "<contact>") == {"ann": 2 / 8, "bob smith": 1 / 8, "ada lovelace": 5 / 8}
    before, after = ({w: 10**s for w, s in it.predict("call", top=99)} for it in (model, keen))
    assert after["ada"] / after["me"] == pytest.approx(5 * before["ada"] / before["me"], rel=0.02)
    assert after["ann"] / after["me"] == pytest.approx(before["ann"] / before["me"], rel=0.02)


@pytest.mark.parametrize(
    ("phrase", "sentence", "other"),
    [
        ("lovelace", "call ada lovelace", "call ann"),
        ("june", "fly to rome on june first", "fly to rome on may first"),
        ("june second", "fly to rome on june second", "fly to rome on june first"),
        ("<month> second", "fly to rome on june second", "fly to rome on june first"),
        ("new delhi", "fly to new delhi", "fly to new york"),
    ],
)
def test_parts_of_members_and_nested_members_are_boosted(model, phrase, sentence, other):
    keen = lmgen.boost(model, [phrase], factor=4)
    assert odds(keen, sentence, other) == pytest.approx(4 * odds(model, sentence, other), rel=0.02)


def test_a_pattern_and_an_infinite_class_are_boosted(model):
    assert odds(lmgen.boost(model, {"call <contact>": 9}), "call ann", "call me") > 8 * odds(
        model, "call ann", "call me"
    )
    endless = model.with_classes({"<contact>": Regex("(ann | bob smith)+")})
    keen = lmgen.boost(endless, {"bob smith": 3})
    assert 10 ** keen.classes.score("<contact>", "bob smith") == pytest.approx(3 / 4 * 1 / 5)


phrases = st.lists(st.sampled_from("abc"), min_size=1, max_size=4).map(" ".join)


@settings(max_examples=60)
@given(
    st.dictionaries(phrases, st.integers(1, 5), min_size=1),
    st.dictionaries(phrases, st.sampled_from([0.5, 3]), max_size=4),
)
def test_each_occurrence_of_a_phrase_in_a_member_multiplies_its_weight(weights, factors):
    def times(phrase, member):
        return sum(f"{member} "[start:].startswith(f"{phrase} ") for start in range(len(member)))

    factors = {phrase: f for phrase, f in factors.items() if any(times(phrase, m) for m in weights)}
    model = ClassModel(lmgen.train(["x <c>"], order=1), {"<c>": weights})
    wanted = {m: w * math.prod(f ** times(p, m) for p, f in factors.items()) for m, w in weights.items()}
    assert members(lmgen.boost(model, factors), "<c>") == {
        m: w / sum(wanted.values()) for m, w in wanted.items()
    }


def test_restricting_drops_members_and_the_classes_that_lose_them_all(model):
    words = "call me ann bob smith fly to new york first"
    with pytest.warns(lmgen.LmgenWarning, match="no member of '<date>', '<month>', '<number>'"):
        fewer = lmgen.restrict(model, words.split())
    assert sorted(fewer.vocabulary.words[3:]) == sorted(words.split())
    assert members(fewer, "<contact>") == {"ann": 2 / 3, "bob smith": 1 / 3}
    before, after = (dict(it.predict("call", top=99)) for it in (model, fewer))
    assert after["ann"] - after["me"] == pytest.approx(before["ann"] - before["me"], abs=0.01)


def test_restricting_can_give_a_members_probability_to_the_unknown_word(model):
    fewer = lmgen.restrict(model, set(model.vocabulary) - {"york", "delhi"}, oov="unk")
    assert members(fewer, "<city>") == {"rome": 1 / 3, "new <unk>": 2 / 3}


def test_restricting_a_class_that_refers_to_itself():
    model = ClassModel(lmgen.train(["<a> <b> x"]), {"<a>": ["1", "2", "3 <a>"], "<b>": ["4", "3 <b>"]})
    fewer = lmgen.restrict(model, ["1", "3", "x"])
    assert list(fewer.classes) == ["<a>"]
    assert members(fewer, "<a>") == {"1": 0.5, "3 <a>": 0.5}


def test_a_word_added_like_a_member_is_a_member(model):
    more = lmgen.add_words(model, ["oslo", "bern"], like="rome")
    assert str(more.parse("fly to oslo")) == "fly to <city>[oslo]"
    assert more.score("fly to bern") == pytest.approx(more.score("fly to rome"))
    assert lmgen.add_words(model, ["byron"], like="lovelace").classes.score("<contact>", "ada byron") > -1


def test_plain_words_are_added_to_the_ngrams(model):
    with pytest.warns(lmgen.LmgenWarning, match="knows.*'lovelace'"):
        more = lmgen.add_words(model, {"ring": -2, "lovelace": -3})
    assert more == ClassModel(lmgen.add_words(model.ngrams, {"ring": -2}), model.classes)


def test_classes_of_one_name_pool_their_members_by_use():
    first = ClassModel(lmgen.train(["<c> x"], order=1), {"<c>": ["a", "b c"]})
    second = ClassModel(lmgen.train(["<c> y y y <d>"], order=1), {"<c>": ["b c", "d"], "<d>": Regex("e+")})
    mixed = lmgen.mix([first, second], weights=[1, 3])
    assert mixed.weights == (0.25, 0.75)
    for word in "abdex":  # with unigrams, the mixture of first words is exact
        parts = [10 ** dict(it.predict(top=99)).get(word, -math.inf) for it in (first, second)]
        assert 10 ** mixed.step(mixed.state(), word)[0] == pytest.approx(
            parts[0] / 4 + parts[1] * 3 / 4, rel=1e-4
        )


@pytest.mark.parametrize(("first", "second"), [(slice(150), slice(150, 900)), (slice(1500), slice(1500))])
def test_tuned_weights_are_about_the_best_of_a_grid(first, second):
    lines, test = made_lines("flights.train.txt"), made_lines("flights.test.txt")[:200]
    parts = [
        lmgen.classes.train(lines[first], lmgen.classes.read(made("flights.classes.tsv"))),
        lmgen.train(lines[second]),
    ]
    grid = [lmgen.evaluate(lmgen.mix(parts, weights=[w, 10 - w]), test).perplexity for w in range(1, 10)]
    assert lmgen.evaluate(lmgen.mix(parts, tune_on=test), test).perplexity < 1.005 * min(grid) < max(grid)


def test_a_vnsa_is_pruned_to_a_size_by_the_least_threshold():
    model = lmgen.vnsa.train(made_lines("flights.train.txt")[:300], beta=0.5)
    by_threshold = [lmgen.prune(model, threshold=threshold) for threshold in range(4)]
    sizes = [sum(size for _, size in it.order_table().rows) for it in by_threshold]
    for (size, pruned), (_, smaller) in itertools.pairwise(zip(sizes, by_threshold, strict=True)):
        assert lmgen.prune(model, size=size) == pruned != lmgen.prune(model, size=size - 1) == smaller
    assert lmgen.prune(model, reduction=0.3, min_history=1) == lmgen.vnsa.prune(
        model, reduction=0.3, min_history=1
    )
    for options, message in [
        ({"threshold": 1e-7}, "count of occ"),
        ({"size": 5}, "the least"),
        ({"size": 5, "method": "count"}, "takes"),
    ]:
        with pytest.raises(lmgen.ArgumentError, match=message):
            lmgen.prune(model, **options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda it: lmgen.boost(it, {"fly to rome": 2}), "reads it as 'fly to <city>'"),
        (lambda it: lmgen.boost(it, {"<s> call ann </s>": 2}), "reads it as '<s> call <contact> </s>'"),
        (lambda it: lmgen.boost(it, {"june second": 0.5}), "reads it as '<date>'"),
        (lambda it: lmgen.boost(it, {"call lovelace": 2}), "'lovelace' occurs only in members"),
        (lambda it: lmgen.boost(it, {"Rome": 2}), "has 'rome', which differs from 'Rome' in letter case"),
        (lambda it: lmgen.add_words(it, ["oslo"], like="<city>"), "with_classes"),
        (lambda it: lmgen.add_words(it, ["oslo"], like="rome", score=-3), "leave the scores out"),
        (lambda it: lmgen.restrict(it, ["call", "me"]), "restrict model.ngrams"),
        (lambda it: lmgen.prune(it, size=30, counts=lmgen.count(TEXT)), "lmgen.classes.tag"),
        (lambda it: lmgen.prune(it, reduction=0.5), "takes threshold="),
        (lambda it: lmgen.mix([it, ClassModel(it.ngrams, Classes({"me": ["i"]}))]), "another name"),
    ],
)
def test_what_has_no_meaning_names_what_to_do(model, call, message):
    with pytest.raises(lmgen.ArgumentError, match=message):
        call(model)


@pytest.mark.parametrize(("own", "other"), [("NFC", "NFD"), ("NFD", "NFC")])
def test_a_word_in_another_unicode_form_gets_a_hint(own, other):
    ours, theirs = (unicodedata.normalize(form, "café") for form in (own, other))
    plain, hint = lmgen.train([f"a {ours} <c>"]), f"another Unicode form, so convert your words to {own}"
    with_classes = ClassModel(plain, {"<c>": ["x"]})
    for model in (plain, with_classes):
        for call in (
            lambda it: lmgen.boost(it, {theirs: 2}),
            lambda it: lmgen.restrict(it, [theirs]),
            lambda it: lmgen.add_words(it, ["b"], like=theirs),
        ):
            with pytest.raises(lmgen.ArgumentError, match=hint):
                call(model)
        for call in (
            lambda it: lmgen.add_words(it, [theirs]),
            lambda it: lmgen.restrict(it, ["a", "x", theirs]),
            lambda it: lmgen.mix([it, lmgen.train([theirs])]),
            lambda _: with_classes.with_classes({"<c>": [theirs]}),
        ):
            with pytest.warns(lmgen.LmgenWarning, match=hint):
                call(model)


def test_mix_warns_of_a_part_that_has_a_class_as_plain_words(recwarn):
    text = ["fly to rome today", "fly to new york today"]
    tagged = lmgen.classes.train(text, {"<city>": ["rome", "new york"]})
    words, other = lmgen.train(text), lmgen.train(["play new songs"])
    lmgen.mix([tagged, other]), lmgen.mix([tagged, words], weights=[1, 0])
    lmgen.mix([tagged, words], tune_on=text)
    assert not any("plain words" in str(it.message) for it in recwarn)
    with pytest.warns(lmgen.LmgenWarning, match="model 2 reads the members of '<city>' as plain words"):
        lmgen.mix([tagged, words])
