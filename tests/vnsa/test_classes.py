import math
import pickle
from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lmgen
from lmgen import vnsa

from made_up import made, made_lines
from support import all_sentences, corpora, path_cost

pynini = pytest.importorskip("pynini")

LN10 = math.log(10)
CITIES = {"<city>": ["boston", "new york", "oslo"]}
FLIGHTS = ["to boston", "to boston", "to boston now", "to new york"]
OVERLAPPING = {"<x>": {"a": 2, "a b": 1}, "<y>": {"b": 1, "b a": 1, "a b": 3}}


def parses(words, members):
    """Yield the tags of every parse, and the probability of its members."""
    if not words:
        yield [], 1
    for length in range(1, len(words) + 1):
        phrase = " ".join(words[:length])
        tags = [(name, phrases[phrase]) for name, phrases in members.items() if phrase in phrases]
        for tag, chance in tags + [(phrase, 1)] * (length == 1):
            yield from (([tag, *rest], chance * more) for rest, more in parses(words[length:], members))


@settings(max_examples=15)
@given(corpora("ab"), st.integers(1, 4), st.sampled_from(vnsa.DISCOUNTS), st.integers(0, 2))
def test_scores_are_those_of_all_parses_and_of_the_graph(corpus, order, discount, threshold):
    options = {"order": order, "discount": discount, "threshold": threshold, "vocabulary": ["a", "b"]}
    model = vnsa.train(corpus, classes=OVERLAPPING, beta=0.7, **options)
    assert model.is_normalized()
    members = {name: dict(value.members()) for name, value in model.classes.items()}
    assert all(members[name].keys() == OVERLAPPING[name].keys() for name in members)
    sentences = all_sentences("ab", 3)
    for viterbi, combine, arc_type in ((False, sum, "log64"), (True, max, "standard")):
        graph = lmgen.to_fst(model, arc_type=arc_type)
        for words, score in zip(sentences, model.score_batch(sentences, viterbi=viterbi), strict=True):
            tags, chances = zip(*parses(words, members), strict=True)
            assert 10**score == pytest.approx(
                combine(10 ** model.tags.score_batch(tags, viterbi=viterbi) * chances)
            )
            assert path_cost(graph, words) == pytest.approx(-LN10 * score, abs=1e-4)
            assert model.score(words, viterbi=viterbi) == pytest.approx(score)


@pytest.mark.parametrize(
    ("options", "boston", "novel"),
    [
        ({"discount": "add_c"}, 3 / 6, 2 / 6),
        ({"discount": "add_1"}, 3 / 5, 1 / 5),
        ({"discount": "sub_1"}, 2 / 4, 2 / 4),
        ({"discount": "linear", "alpha": 0.2}, 0.8 * 3 / 4, 0.2),
        ({"iterations": 0}, 0, 1),
    ],
)
def test_viterbi_training_discounts_for_the_unseen_member(options, boston, novel):
    model = vnsa.train(FLIGHTS, order=2, classes=CITIES, **options)
    members = dict(model.classes["<city>"].members())
    assert (members["boston"], members["oslo"]) == pytest.approx((boston + novel / 3, novel / 3))


def test_infinite_and_nested_classes_are_trained():
    classes = {"<digit>": ["one", "two", "six"], "<number>": lmgen.classes.Regex("<digit>+")}
    corpus = ["dial one one two", "dial one one one"]
    tagger = lmgen.classes.Tagger(classes, only=["<number>"], longest=True)
    model = vnsa.train(corpus, order=2, classes=classes, tagger=tagger)
    digits = dict(model.classes["<digit>"].members())
    assert digits["one"] > digits["two"] > digits["six"] > 0
    assert model.is_normalized()
    assert str(model.parse("dial six two six one")) == "dial <number>[six two six one]"


def test_members_are_swapped_and_tags_are_pruned_without_retraining():
    model = vnsa.train(FLIGHTS, classes=CITIES, beta=0.5)
    swapped = model.with_classes({"<city>": ["rome"]})
    assert swapped.score("to rome") == pytest.approx(model.tags.score("to <city>"))
    assert swapped.parse("to rome").score == pytest.approx(swapped.score("to rome", viterbi=True))
    pruned = vnsa.prune(model, threshold=1)
    assert pruned == vnsa.ClassVnsa(vnsa.prune(model.tags, threshold=1), model.classes) != model
    assert pruned.is_normalized() and pruned.state_count < model.state_count


def test_the_graph_can_write_the_tags():
    graph = lmgen.to_fst(vnsa.train(FLIGHTS, order=2, classes=CITIES), tags=True)
    best = pynini.shortestpath(pynini.accep("to oslo", token_type=graph.input_symbols()) @ graph)
    assert best.project("output").rmepsilon().string(graph.output_symbols()) == "to <city> oslo </city>"


def test_samples_follow_the_scores():
    model = vnsa.train(FLIGHTS, classes=CITIES, beta=0.5)
    frequencies = Counter(model.sample(20_000, seed=2))
    for sentence in ("to boston", "to oslo now", "to new york", "boston"):
        expected = 20_000 * 10 ** model.score(sentence)
        assert abs(frequencies[sentence] - expected) < 4 * math.sqrt(expected)


def test_a_saved_or_pickled_model_is_the_same(tmp_path):
    model = vnsa.train(FLIGHTS, classes=CITIES, tune_on=["to oslo now"])
    lmgen.save(model, tmp_path / "m.lmgen")
    for copy in (lmgen.load(tmp_path / "m.lmgen"), pickle.loads(pickle.dumps(model))):
        assert copy == model != model.tags
        assert copy.score("to oslo") == model.score("to oslo")
        assert repr(copy).startswith("<ClassVnsa of order 3")


def test_classes_help_on_flight_queries():
    text, test = made("flights.train.txt"), made("flights.test.txt")
    model = vnsa.train(text, classes=lmgen.classes.read(made("flights.classes.tsv")))
    result, plain = vnsa.nondeterminism(model, test), lmgen.evaluate(vnsa.train(text), test)
    assert result.forward.oovs == plain.oovs
    assert result.forward.perplexity < min(plain.perplexity, result.viterbi.perplexity)
    best = model.score_batch(made_lines("flights.test.txt"), viterbi=True)
    assert result.viterbi.score_with_oovs == pytest.approx(best.sum())


def test_misuse_is_named():
    with pytest.raises(lmgen.ArgumentError, match="counts cannot be tagged"):
        vnsa.train(lmgen.count(FLIGHTS), classes=CITIES)
    with pytest.raises(lmgen.ArgumentError, match="needs its classes"):
        vnsa.train(FLIGHTS, tagger=lmgen.classes.Tagger(CITIES))
    with pytest.raises(lmgen.ArgumentError, match="tokens must be"):
        vnsa.train(FLIGHTS, classes=CITIES, tokens="characters")
    with pytest.raises(lmgen.ArgumentError, match="already has classes"):
        vnsa.ClassVnsa(vnsa.train(FLIGHTS, classes=CITIES), CITIES)


def test_the_command(cli, tmp_path):
    text, classes, output = tmp_path / "text.txt", tmp_path / "classes.tsv", tmp_path / "m.lmgen"
    text.write_text("\n".join(FLIGHTS))
    classes.write_text("".join(f"<city>\t{city}\n" for city in CITIES["<city>"]))
    assert cli("train-vnsa", text, "--classes", classes, "--iterations", 1, "-o", output)[0] == 0
    assert lmgen.load(output) == vnsa.train(text, classes=CITIES, iterations=1)


@pytest.mark.parametrize("classes", [None, OVERLAPPING])
@pytest.mark.parametrize("arc_type", ["standard", "log"])
def test_composition_with_a_lexicon_keeps_the_scores(classes, arc_type):
    model = vnsa.train(["a b a", "b b", "a b a a"], classes=classes, beta=0.6, threshold=1)
    phones = {"a": ["x", "y"], "b": ["x", "z", "z"]}
    graph = lmgen.lexicon.compose(lmgen.lexicon.Lexicon(phones.items()), model, arc_type=arc_type)
    for words in all_sentences("ab", 3):
        cost = path_cost(graph, [phone for word in words for phone in phones[word]])
        assert cost == pytest.approx(-LN10 * model.score(words, viterbi=arc_type == "standard"), abs=1e-4)
