import io
import math
import pickle
import random
import runpy
import sys
from collections import Counter

import numpy as np
import pynini
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lmgen
from lmgen import classes
from lmgen._base import optional
from lmgen._classes import expansion
from lmgen._text import native
from lmgen._text.streams import reading, write
from lmgen.classes import ClassModel, Regex, Tagger

from made_up import made, made_lines
from naive import classes as naive
from support import ROOT, all_sentences, corpora, model_cost, path_cost, shared

CITIES = {"<city>": {"boston": 2, "new york": 1, "york": 1, "salt lake": 1}}
FLIGHTS = ["fly to boston", "fly from new york to boston", "a new flight to york", "leave <city> today"]

sentences = st.lists(st.sampled_from("abc"), max_size=5)


@st.composite
def models(draw, nested=True):
    """Draw a model in which every word of a member can also stand alone, with its definitions."""
    definitions = draw(naive.definitions(nested=nested))
    options = {"order": draw(st.integers(1, 3)), "method": draw(st.sampled_from(lmgen.backoff.METHODS))}
    return classes.train(draw(corpora("abc", 5)), definitions, vocabulary=list("abc"), **options), definitions


@pytest.fixture(scope="module")
def flights():
    return classes.train(FLIGHTS, CITIES)


def total_mass(model):
    fst = lmgen.to_fst(model, arc_type="log64")
    return math.exp(-float(pynini.shortestdistance(fst, reverse=True, delta=1e-12)[fst.start()]))


def arc_count(fst, word):
    label = fst.input_symbols().find(word)
    return sum(arc.ilabel == label for state in fst.states() for arc in fst.arcs(state))


# Scores


@given(models(), st.lists(sentences, min_size=1, max_size=4))
def test_a_score_is_the_sum_over_parses(drawn, batch):
    model, definitions = drawn
    expected = [naive.score(words, model.ngrams, definitions) for words in batch]
    assert model.score_batch(batch) == pytest.approx(expected)
    assert [model.score(words) for words in batch] == pytest.approx(expected)
    if any(batch):
        total = sum(score for score, words in zip(expected, batch, strict=True) if words)
        assert lmgen.evaluate(model, batch).score == pytest.approx(total)


@given(models(nested=False), sentences)
def test_the_best_parse(drawn, words):
    model, definitions = drawn
    parse = model.parse(words)
    assert (
        parse.score
        == model.score(words, viterbi=True)
        == pytest.approx(naive.score(words, model.ngrams, definitions, max))
    )
    assert model.score_batch([words], viterbi=True) == pytest.approx([parse.score])
    assert " ".join(parse.phrases) == " ".join(words)
    inside = sum(
        model.classes.score(*pair)
        for pair in zip(parse.tags, parse.phrases, strict=True)
        if pair[0] in definitions
    )
    assert model.ngrams.score(parse.tags) + inside == pytest.approx(parse.score)


def test_a_parse_keeps_the_spelling_of_unknown_words(flights):
    assert str(flights.parse("<s> fly me to salt lake </s>")) == "fly me to <city>[salt lake]"
    assert flights.score_batch([]).shape == (0,)


def test_all_sentences_sum_to_one():
    model = classes.train(["a", "a b", "a", "a"] * 500, {"<x>": {"a": 3, "a b": 2, "b c": 1}}, order=2)
    batch = all_sentences(["a", "b", "c", "<unk>"], 7)
    assert (10 ** model.score_batch(batch)).sum() == pytest.approx(1, abs=1e-5)


@settings(max_examples=15)
@given(naive.definitions("abe"), corpora("abc", 5), st.integers(1, 4), st.sampled_from([(), "<x>"]))
def test_the_graph_is_a_distribution(definitions, corpus, order, store_once):
    definitions["<n>"] = Regex("a (b|f)+")
    model = classes.train(corpus, definitions, order=order, store_once=store_once, iterations=1)
    assert total_mass(model) == pytest.approx(1, abs=1e-4)


def test_unknown_words_are_left_out_by_prefix_probabilities(flights):
    def prefix(text):  # the probability of all the sentences that begin so
        fst = lmgen.to_fst(flights, arc_type="log64")
        words = fst.input_symbols()
        anything = pynini.Fst("log64")
        anything.set_start(anything.add_state()).set_final(0)
        for label, _ in list(words)[1:]:
            anything.add_arc(0, pynini.Arc(label, label, pynini.Weight.one("log64"), 0))
        paths = pynini.compose(pynini.accep(text, token_type=words, arc_type="log64") + anything, fst)
        return -float(pynini.shortestdistance(paths, reverse=True, delta=1e-12)[paths.start()]) / math.log(10)

    result = lmgen.evaluate(flights, ["fly to new jersey today"])
    assert result.oovs == 1
    assert result.score_with_oovs == pytest.approx(flights.score("fly to new jersey today"))
    assert result.score_with_oovs - result.score == pytest.approx(
        prefix("fly to new <unk>") - prefix("fly to new"), abs=1e-5
    )


def test_part_of_a_member_is_unlikely_but_possible(flights):
    assert "lake" in flights.vocabulary and "<city>" not in flights.vocabulary
    assert -math.inf < flights.score("fly to lake") < flights.score("fly to salt lake")


def test_a_sentence_without_a_parse_has_probability_zero():
    arpa = "\\data\\\nngram 1=4\n\n\\1-grams:\n-99 <s>\n-0.3 </s>\n-0.3 <x>\n-99 a\n\n\\end\\\n"
    model = ClassModel(lmgen.load(io.StringIO(arpa)), {"<x>": ["a a"]})
    assert model.score_batch(["a", "a a", "a a a"]) == pytest.approx([-math.inf, -0.6, -math.inf])
    assert [model.score(text) for text in ("a", "a a")] == pytest.approx([-math.inf, -0.6])
    assert model.parse("a") == (-math.inf, (), ())
    assert lmgen.evaluate(model, ["a", "a a"]).zero_probabilities == 1


def test_a_long_run_of_an_infinite_class():
    model = classes.train(["a 1 1"], {"<n>": Regex("1+")})
    assert model.score("1 " * 300) == pytest.approx(model.score_batch(["1 " * 300, "a"])[0])
    assert -math.inf < model.score("1 " * 5000) < -1000


def test_samples_follow_the_scores():
    model = classes.train(["a b", "b", "a c"], {"<x>": Regex("a+ b?"), "<y>": ["c <x>", "d e"]}, order=2)
    samples = model.sample(20_000, seed=1)
    for text, count in Counter(samples).most_common(12):
        expected = 20_000 * 10 ** model.score(text)
        assert abs(count - expected) < 5 * math.sqrt(expected)
    assert model.sample(50, seed=2) == model.sample(50, seed=2)
    assert max(len(text.split()) for text in model.sample(200, seed=3, max_length=2)) == 2
    assert model.sample(0) == []


# Training


@pytest.mark.parametrize(("order", "limit"), [(2, 17.2), (3, 13.25)])
def test_atis_perplexity(order, limit):
    model = classes.train(
        shared("text/atis.train.txt"), classes.read(shared("text/atis.classes.tsv")), order=order
    )
    result = lmgen.evaluate(model, shared("text/atis.test.txt"))
    assert result.oovs == 66
    assert result.perplexity <= limit


@pytest.mark.parametrize(("order", "srilm"), [(2, 17.113), (3, 13.184)])
def test_longest_match_is_near_srilm(order, srilm):
    tagger = Tagger(classes.read(shared("text/atis.classes.tsv")), longest=True)
    model = classes.train(shared("text/atis.train.txt"), tagger.classes, order=order, tagger=tagger)
    assert lmgen.evaluate(model, shared("text/atis.test.txt")).perplexity == pytest.approx(srilm, rel=2e-3)


def test_optional_rules_on_flight_queries_and_their_graph():
    tagger = Tagger(classes.read(made("flights.classes.tsv")), optional=0.05)
    model = classes.train(made("flights.train.txt"), tagger.classes, tagger=tagger, method="katz")
    fst = lmgen.to_fst(model)
    for line in made_lines("flights.test.txt")[:60]:
        words = [word if word in model.vocabulary else "<unk>" for word in line.split()]
        assert path_cost(fst, words) == pytest.approx(
            -math.log(10) * model.score(words, viterbi=True), abs=1e-3
        )


@pytest.mark.parametrize("options", [{}, {"longest": True}, {"optional": 0.05}])
def test_classes_beat_words_on_flight_queries(options):
    text, test = made_lines("flights.train.txt")[:500], made("flights.test.txt")
    tagger = Tagger(classes.read(made("flights.classes.tsv")), **options)
    result = lmgen.evaluate(classes.train(text, tagger.classes, tagger=tagger), test)
    plain = lmgen.evaluate(lmgen.train(text), test)
    assert result.oovs <= plain.oovs and result.perplexity < plain.perplexity


def test_atis_perplexity_with_optional_rules():
    tagger = Tagger(classes.read(shared("text/atis.classes.tsv")), optional=0.05)
    model = classes.train(shared("text/atis.train.txt"), tagger.classes, tagger=tagger)
    assert lmgen.evaluate(model, shared("text/atis.test.txt")).perplexity <= 12.5


def test_a_sentences_share_does_not_depend_on_the_size_of_a_class():
    corpus = ["call <name>", "call name0 now", "what time is it"]
    small, large = (
        classes.train(corpus, {"<name>": [f"name{n}" for n in range(size)]}) for size in (1, 1000)
    )
    assert small.score("what time is it") == large.score("what time is it")
    names = 10 ** large.score_batch([f"call name{n}" for n in range(1000)])
    assert names.sum() == pytest.approx(10 ** small.score("call name0"))


def test_rare_words_are_dropped_only_after_tagging():
    model = classes.train(FLIGHTS, CITIES, min_count=2, unk="[unk]")
    assert set(model.ngrams.vocabulary) == {
        "[unk]",
        "<s>",
        "</s>",
        "<city>",
        "fly",
        "to",
        "boston",
        "new",
        "york",
    }
    assert {("[unk]", "<city>", "[unk]"), ("[unk]", "<city>", "to")} <= {
        n.words for n in model.ngrams.ngrams(3)
    }
    assert model.score("fly far") == model.score("fly [unk]")


@pytest.mark.parametrize("train", [classes.train, lmgen.vnsa.train])
def test_words_outside_the_vocabulary_meet_their_fate_after_tagging(train):
    options = {"classes": CITIES | {"<old>": ["york"]}, "vocabulary": ["fly", "to"]}
    corpus = ["fly me to salt lake", "well", "fly me to york", "fly to boston"]
    with pytest.warns(lmgen.LmgenWarning, match=r"2 word\(s\) .* skipped: 'me', 'well'"):
        model = train(corpus, oov="skip", **options)
    clean = train(["fly to salt lake", "fly to york", "fly to boston"], oov="error", **options)
    assert getattr(model, "ngrams", None) == getattr(clean, "ngrams", None)
    assert getattr(model, "tags", None) == getattr(clean, "tags", None)
    with pytest.raises(lmgen.FormatError, match="outside the vocabulary: 'me', 'well'"):
        train(corpus, oov="error", **options)
    with pytest.raises(lmgen.LmgenError, match="no words"):
        train(["well"], oov="skip", **options)


@pytest.mark.parametrize("contexts", [None, {"<movie>": ("see", None)}])
def test_a_corpus_is_tagged_in_order(contexts):
    tagger = Tagger({"<movie>": {"batman": 0.6, "batman returns": 0.4}}, contexts=contexts)
    corpus = ["see batman returns", "go", "", "see batman", "see batman returns now"]
    expected = ["see <movie> returns", "go", "see <movie>", "see <movie> returns now"]
    assert classes.tag(corpus, tagger.classes, tagger=tagger) == expected


def test_held_out_text_is_tagged_too():
    tuned = classes.train(
        FLIGHTS, CITIES, method="jelinek_mercer", tune_on=["fly to salt lake", "leave york today"]
    )
    assert tuned == classes.train(
        FLIGHTS, CITIES, method="jelinek_mercer", tune_on=["fly to <city>", "leave <city> today"]
    )


def test_separate_transducers_for_the_corpus_and_the_model(flights):
    first = Tagger(CITIES).transducer({word for line in FLIGHTS for word in line.split()})
    second = classes.expansion(classes.train(["fly to paris"], {"<city>": {"paris": 3, "rome": 1}}))
    model = classes.train(FLIGHTS, second, tagger=first)
    assert model.ngrams == flights.ngrams
    assert dict(model.classes["<city>"].members()) == pytest.approx({"paris": 0.75, "rome": 0.25})


@pytest.mark.parametrize(
    ("definitions", "message"),
    [
        ({"<city>": ["Boston"]}, "no member of '<city>'"),
        ({"flight": ["boston"]}, "read as the name of a class"),
    ],
)
def test_likely_mistakes_are_reported(definitions, message):
    with pytest.warns(lmgen.LmgenWarning, match=message):
        classes.train(FLIGHTS[:3], definitions)


@pytest.mark.parametrize(
    ("options", "fault"),
    [
        ({"classes": "cities.tsv"}, "lmgen.classes.read"),
        ({"classes": pynini.cross("a", "b")}, "symbol tables"),
        ({"tagger": pynini.cross("a", "b")}, "symbol tables"),
        ({"tagger": "longest"}, "tagger must be"),
        ({"tagger": Tagger({"<town>": ["york"]})}, "no class '<town>'"),
        ({"store_once": ["<town>"]}, "no class '<town>'"),
        ({"store_once": [["<city>"]]}, "no class"),
        ({"classes": {"<n>": Regex("[0-9]+")}}, "matches whole words"),
        ({"classes": {"<n>": Regex(r"[noise] \\d \d{4}")}}, "matches whole words"),
        ({"iterations": -1}, "iterations"),
        ({"unk": "[c]", "classes": {"[c]": ["york"]}}, "unknown word"),
    ],
)
def test_bad_arguments(options, fault):
    with pytest.raises(lmgen.LmgenError, match=fault):
        classes.train(FLIGHTS, **{"classes": CITIES, **options})


def test_a_tagger_may_not_write_the_markers():
    tagger = Tagger(CITIES).transducer(["to", "york"])
    tagger.relabel_pairs(opairs=[tuple(map(tagger.output_symbols().find, ("to", "</s>")))])
    with pytest.raises(lmgen.ArgumentError, match="writes <s> or </s>"):
        classes.train(["to york"], CITIES, tagger=tagger)


# Members


@settings(max_examples=20)
@given(models(), st.lists(sentences.filter(len), min_size=1, max_size=3))
def test_a_step_of_em(drawn, corpus):
    model, definitions = drawn
    result = classes.reestimate(model, corpus, iterations=1, prior_weight=0.5)
    for name, expected in naive.reestimated(corpus, model.ngrams, definitions, 0.5).items():
        assert dict(result.classes[name].members()) == pytest.approx(expected, abs=1e-6)


def test_a_member_never_seen_keeps_some_mass():
    corpus = ["call ann"] * 500 + ["call bob"] * 300 + ["call <name>"] * 50
    model = classes.train(corpus, {"<name>": ["ann", "bob", "cy", "di"]}, iterations=2, method="witten_bell")
    expected = {"ann": 500.5 / 802, "bob": 300.5 / 802, "cy": 0.5 / 802, "di": 0.5 / 802}
    assert dict(model.classes["<name>"].members()) == pytest.approx(expected, rel=1e-3)


def test_em_learns_the_length_of_an_infinite_class():
    corpus = ["dial 1 2", "dial 2 2", "dial 1", "dial 1 1 2"] * 10
    tagger = Tagger(
        {"<digit>": list("0123456789"), "<number>": Regex("<digit>+")}, only=["<number>"], longest=True
    )
    before = classes.train(corpus, tagger.classes, tagger=tagger)
    scores = [classes.reestimate(before, corpus, iterations=n).score_batch(corpus).sum() for n in range(3)]
    assert scores[0] < scores[1] <= scores[2] + 1e-6
    assert classes.reestimate(before, corpus).score("dial 9 9 9 9 9 9") > -math.inf


def test_members_are_swapped_without_retraining():
    model = classes.train(
        ["call ann at home", "call bob"], {"<name>": ["ann", "bob"], "<who>": ["<name> at home"]}
    )
    swapped = model.with_classes({"<name>": {"zoe": 1, "<title> wu": 3}, "<title>": ["dr"]})
    assert swapped.ngrams is model.ngrams
    assert "zoe" not in model.vocabulary
    assert str(swapped.parse("call dr wu at home")) in (
        "call <who>[dr wu at home]",
        "call <name>[dr wu] at home",
    )
    assert swapped.score("call zoe") == pytest.approx(model.ngrams.score("call <name>") + math.log10(0.25))
    with pytest.raises(lmgen.ArgumentError, match="no class '<nmae>'"):
        model.with_classes({"<nmae>": ["zoe"]})
    with pytest.raises(lmgen.ArgumentError, match="'call' is a word"):
        model.with_classes({"<name>": ["call"], "call": ["zoe"]})


# Graphs


@given(models(), st.lists(sentences, min_size=1, max_size=4))
def test_the_graph_is_exact(drawn, batch):
    model, _ = drawn
    best, summed = lmgen.to_fst(model), lmgen.to_fst(model, arc_type="log")
    plain = classes.compose(lmgen.to_fst(model.ngrams), classes.expansion(model))
    for words in batch:
        cost = -math.log(10) * model.score(words, viterbi=True)
        assert (path_cost(best, words), path_cost(plain, words)) == pytest.approx((cost, cost), abs=1e-4)
        assert path_cost(summed, words) == pytest.approx(model_cost(model, words), abs=1e-4)


@settings(max_examples=20)
@given(models(), sentences)
def test_failure_arcs_pass_over_no_class(drawn, words):
    model, _ = drawn
    fst = lmgen.failure.FailureFst(lmgen.to_fst(model, backoff="failure", arc_type="log"))
    assert fst.cost(words) == pytest.approx(model_cost(model, words), abs=1e-4)


@pytest.mark.parametrize("form", ["exact", "exact_disambig", "tags"])
def test_composition_with_a_lexicon(flights, form):
    lexicon = lmgen.lexicon.Lexicon((word, [*word, "."]) for word in flights.vocabulary.words[3:])
    if form == "tags":
        graph = lmgen.lexicon.compose(lexicon, lmgen.to_fst(flights, tags=True))
    else:
        graph = lmgen.lexicon.compose(lexicon, flights, backoff=form)
    if form == "exact_disambig":
        assert graph.properties(pynini.I_DETERMINISTIC, True) == pynini.I_DETERMINISTIC
    marks = [(label, 0) for label, phone in graph.input_symbols() if phone.startswith("#")]
    graph.relabel_pairs(ipairs=marks).arcsort()
    for text in ("leave new york today", "a flight to lake", "fly to salt lake"):
        phones = list(text.replace(" ", ".") + ".")
        assert path_cost(graph, phones) == pytest.approx(
            -math.log(10) * flights.score(text, viterbi=True), abs=1e-4
        )
    best = pynini.shortestpath(pynini.accep(" ".join(phones), token_type=graph.input_symbols()) @ graph)
    written = best.project("output").rmepsilon().string(graph.output_symbols())
    assert written == ("fly to <city> salt lake </city>" if form == "tags" else "fly to salt lake")


def test_plain_composition_refuses_failure_arcs(flights):
    with pytest.raises(lmgen.ArgumentError, match="failure arcs"):
        classes.compose(lmgen.to_fst(flights.ngrams, backoff="failure"), classes.expansion(flights))


def test_a_graph_past_the_limit_is_refused(flights, monkeypatch):
    monkeypatch.setattr(expansion, "MAX_ARCS", 50)
    with pytest.raises(lmgen.LimitError, match="store_once"):
        lmgen.to_fst(flights)


@pytest.mark.parametrize("backoff", ["exact_disambig", "disambig"])
def test_disambiguation_symbols_make_the_graph_deterministic(flights, backoff):
    fst = lmgen.to_fst(flights, backoff=backoff)
    wanted = pynini.I_DETERMINISTIC | pynini.NO_I_EPSILONS
    assert fst.properties(wanted, True) == wanted
    plain = lmgen.to_fst(flights, backoff="epsilon" if backoff == "disambig" else "exact")
    words = ["fly", "to", "new", "york"]
    assert path_cost(fst.project("output").arcsort(), words) == pytest.approx(path_cost(plain, words))


def test_tags_on_the_output_side(flights):
    fst = lmgen.to_fst(flights, tags=True)
    sentence = pynini.accep("fly from new york to boston", token_type=fst.input_symbols())
    best = pynini.shortestpath(pynini.compose(sentence, fst)).project("output").rmepsilon()
    assert best.string(fst.output_symbols()) == "fly from <city> new york </city> to <city> boston </city>"
    with pytest.raises(lmgen.ArgumentTypeError, match="tags is for"):
        lmgen.to_fst(flights.ngrams, tags=True)


def test_the_callers_symbols_are_used(flights):
    words = [word for word in flights.vocabulary if word not in ("lake", "<unk>")]
    with pytest.warns(lmgen.LmgenWarning, match="lacks 2 word"):
        fst = lmgen.to_fst(flights, symbols={word: 100 + place for place, word in enumerate(reversed(words))})
    assert fst.input_symbols().find("york") == 100
    assert fst.properties(pynini.COACCESSIBLE, True) == pynini.COACCESSIBLE
    assert path_cost(fst, ["to", "york"]) == pytest.approx(
        -math.log(10) * flights.score("to york", viterbi=True)
    )


def test_a_class_is_copied_once_for_each_state_that_it_leads_to():
    corpus = [f"{first} {second} <name> now" for first in "abcd" for second in "xyz"]
    for store_once, copies in (((), 4), (["<name>"], 1)):  # the states are x, y, z and nothing, then <name>
        model = classes.train(corpus, {"<name>": ["ann", "bob"]}, store_once=store_once)
        assert model.ngrams.is_normalized()
        assert arc_count(lmgen.to_fst(model), "ann") == copies


# Files and commands


def test_a_model_is_saved_and_pickled(tmp_path):
    model = classes.train(FLIGHTS, CITIES | {"<trip>": Regex("<city> (to <city>)+")}, iterations=1)
    lmgen.save(model, tmp_path / "m.lmgen")
    for copy in (lmgen.load(tmp_path / "m.lmgen"), pickle.loads(pickle.dumps(model))):
        assert copy == model and hash(copy) == hash(model)
        assert copy.score("york to boston to york") == model.score("york to boston to york")
        assert copy.with_classes({"<city>": ["rome"]}).classes.score("<trip>", "rome to rome") > -1
    assert repr(model).startswith("<ClassModel of order 3")
    with pytest.raises(lmgen.ArgumentError, match="ARPA file cannot hold"):
        lmgen.save(model, tmp_path / "m.arpa")


def test_damaged_classes_are_refused_or_harmless(flights, tmp_path):
    path, generator = tmp_path / "m.lmgen", random.Random(0)
    lmgen.save(flights, path)
    with reading(io.BytesIO(path.read_bytes())) as source:
        record = native.read_record(source, verify=True)
    refused = 0
    for name in [name for name in record.arrays if name.startswith("classes/")] * 12:
        array = record.arrays[name].copy()
        array[generator.randrange(len(array))] = np.array(generator.choice([-1, 0, 1, 2, 99])).astype(
            array.dtype
        )
        write(
            path,
            native.record_pieces(native.Record(record.kind, record.fields, {**record.arrays, name: array})),
        )
        try:
            assert total_mass(lmgen.load(path)) == pytest.approx(1, abs=1e-4)
        except lmgen.FormatError:
            refused += 1
    assert refused > 30


def test_the_commands(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    files = {"text": "\n".join(FLIGHTS), "cities.csv": "<city>,boston\n<city>,york", "new": "rome\nla paz"}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    (tmp_path / "query").write_text("fly to la paz\n")
    rules = (
        "--regex",
        "<n>",
        "(one|two)+",
        "--context",
        "<city>",
        "to",
        "",
        "--longest",
        "--store-once",
        "<city>",
    )
    assert (
        cli("train-classes", "text", "--classes", "cities.csv", *rules, "--iterations", 1, "-o", "a.lmgen")[0]
        == 0
    )
    assert cli("swap-classes", "a.lmgen", "--members", "<city>", "new", "-o", "b.lmgen")[0] == 0
    assert cli("parse", "b.lmgen", "query")[1].endswith("\tfly to <city>[la paz]\n")
    assert cli("convert", "b.lmgen", "G.fst", "--tags")[0] == 0
    assert pynini.Fst.read("G.fst").output_symbols().member("</city>")
    lmgen.save(lmgen.load("a.lmgen").ngrams, "a.arpa")
    assert cli("swap-classes", "a.arpa", "--classes", "cities.csv", "-o", "c.lmgen")[0] == 0
    assert list(lmgen.load("c.lmgen").classes) == ["<city>"]
    assert "no classes given" in cli("train-classes", "text", "-o", "a.lmgen")[2]
    assert "cannot hold classes" in cli("train-classes", "text", "--classes", "cities.csv")[2]


def test_lists_of_phrases_need_no_pynini(flights, monkeypatch):
    monkeypatch.setitem(sys.modules, "pynini", None)
    for cached in [name for name in vars(optional.pynini) if not name.startswith("_")]:
        monkeypatch.delattr(optional.pynini, cached)
    assert classes.train(FLIGHTS, CITIES).score("fly to york") == flights.score("fly to york")
    with pytest.raises(lmgen.MissingDependencyError, match="conda-forge"):
        classes.train(FLIGHTS, {"<city>": Regex("york")})


def test_the_example(capsys):
    runpy.run_path(str(ROOT / "examples" / "classes.py"))
    assert "fly to <city>[salt lake city] on <date>[july twenty first]" in capsys.readouterr().out
