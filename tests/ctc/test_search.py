"""With no pruning, the search equals one that tries every path."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lmgen
from lmgen.ctc import Decoder, _search
from lmgen.ctc._layout import ANSWERS, BRANCHES, EXTENDED, MATCHES, RECORDS

from ctc_support import LETTERS, spoken
from made_up import CLASSES, made_lines
from naive.ctc import LN10, cuttings, occurrences, ranked

WIDE = {"beam": 10**6, "margin": math.inf, "lattice_margin": 5.0}
WORDS = ["a", "b", "ab", "ba", "aa", "bab"]

corpora = st.lists(
    st.lists(st.sampled_from(WORDS), min_size=1, max_size=4).map(" ".join), min_size=1, max_size=6
)
weights = st.fixed_dictionaries(
    {
        "lm_weight": st.sampled_from([0.0, 0.3, 1.0]),
        "word_bonus": st.sampled_from([-1.0, 0.0, 2.0]),
        "unknown_bonus": st.sampled_from([0.0, 3.0]),
    }
)
phrases = st.dictionaries(
    st.lists(st.sampled_from([*WORDS, "bb"]), min_size=1, max_size=2).map(" ".join),
    st.sampled_from([-2.0, 1.0, 4.0]),
    max_size=3,
)


@st.composite
def speech(draw, width=4):
    random = np.random.default_rng(draw(st.integers(0, 10**6)))
    logits = 2 * random.standard_normal((draw(st.integers(1, 5 if width < 6 else 4)), width))
    return logits - np.logaddexp.reduce(logits, axis=1, keepdims=True)


def text_in(tokens, columns):
    return "".join(tokens[column] for column in columns).replace("|", " ").replace("▁", " ").split()


def check(decoder, frames, readings, hotwords=None):
    """The best text is right, and so is the cost of each path that the lattice offers."""
    hotwords = hotwords or {}

    def favoured(columns):
        for words, cost in readings(columns):
            yield (
                " ".join(words),
                cost - sum(w * occurrences(words, phrase) for phrase, w in hotwords.items()),
            )

    costs, result = ranked(frames, favoured), decoder.decode(frames, hotwords=hotwords)
    if not costs:
        return
    assert result.cost == pytest.approx(min(costs.values()), abs=1e-3)
    assert costs[result.text] == pytest.approx(result.cost, abs=1e-3)
    assert result.best(1)[0].cost == pytest.approx(result.cost, abs=1e-3)
    for other in result.best(4):
        assert other.cost >= costs[other.text] - 1e-3


def model_cost(model, words, how):
    score = model.score(words)
    return (
        math.inf if score == -math.inf else -LN10 * score * how["lm_weight"] - how["word_bonus"] * len(words)
    )


@pytest.mark.parametrize("tokens", [["<blk>", "|", "a", "b"], ["<blk>", "▁a", "▁ba", "a", "b", "▁"]])
@given(corpora, st.integers(1, 3), weights, phrases, st.data())
def test_spelled_words_and_unknown_ones(tokens, corpus, order, how, hotwords, data):
    model = lmgen.train(corpus, order=order)
    decoder = Decoder(model, tokens, **how, **WIDE)
    speller, offset = decoder._space.plan.speller, decoder._space.source.unknown_offset

    def readings(columns):
        words = text_in(tokens, columns)
        cost = model_cost(model, words, how)
        for word in words:
            if word not in model.vocabulary:
                spelling = -LN10 * speller.score(word.encode().hex(" "))
                cost += how["lm_weight"] * (spelling - offset) - how["unknown_bonus"]
        yield words, cost

    check(decoder, data.draw(speech(len(tokens))), readings, hotwords)


KINDS = {
    "backoff": lambda corpus: lmgen.train(corpus, method="katz"),
    "classes": lambda corpus: lmgen.classes.train([*corpus, "a b"], {"<x>": ["a b", "ba"]}),
    "vnsa": lambda corpus: lmgen.vnsa.train(corpus, order=2),
}


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=15)
@given(corpora, weights, speech())
def test_any_model_without_unknown_words(kind, corpus, how, frames):
    model, tokens = KINDS[kind](corpus), ["<blk>", "|", "a", "b"]

    def readings(columns):
        if all(word in model.vocabulary for word in text_in(tokens, columns)):
            yield text_in(tokens, columns), model_cost(model, text_in(tokens, columns), how)

    check(Decoder(model, tokens, unknown=False, **how, **WIDE), frames, readings)


@given(corpora, weights, phrases, speech())
def test_a_character_model(corpus, how, hotwords, frames):
    model, tokens = lmgen.train([*corpus, "a b"], tokens="characters", order=3), ["<blk>", "|", "a", "b"]

    def readings(columns):
        words = text_in(tokens, columns)
        yield words, model_cost(model, ["<space>" if it == " " else it for it in " ".join(words)], how)

    check(Decoder(model, tokens, **how, **WIDE), frames, readings, hotwords)


PIECES = ["▁a", "▁ba", "a", "b", "▁"]
piece_corpora = st.lists(st.lists(st.sampled_from(PIECES), max_size=5), max_size=5).map(
    lambda it: [*it, PIECES]
)


@given(piece_corpora, weights, phrases, speech(6))
def test_a_model_of_the_columns_own_pieces(corpus, how, hotwords, frames):
    model, tokens = lmgen.train(corpus), ["<blk>", *PIECES]

    def readings(columns):
        yield text_in(tokens, columns), model_cost(model, [tokens[column] for column in columns], how)

    check(Decoder(model, tokens, **how, **WIDE), frames, readings, hotwords)


@given(piece_corpora, weights, speech())
def test_a_model_of_other_pieces_takes_their_best_cutting(corpus, how, frames):
    model, tokens = lmgen.train(corpus), ["<blk>", "|", "a", "b"]

    def readings(columns):
        words = text_in(tokens, columns)
        for pieces in cuttings("".join(f"▁{word}" for word in words), [(it, it) for it in PIECES]):
            yield words, model_cost(model, pieces, how)

    check(Decoder(model, tokens, **how, **WIDE), frames, readings)


ENTRIES = [
    ("a", "X", 1),
    ("b", "Y", 0.5),
    ("b", "X Z", 0.25),
    ("ab", "X Y", 1),
    ("ba", "X Y", 1),
    ("aa", "X X", 1),
]


@given(corpora, weights, st.dictionaries(st.sampled_from(["ab", "b a", "ba"]), st.just(3.0)), speech())
def test_a_lexicon_with_homophones_and_variants(corpus, how, hotwords, frames):
    model, tokens = lmgen.train([*corpus, "a b ab ba aa"]), ["<blk>", "X", "Y", "Z"]
    entries = [((word, -math.log(share)), phones.split()) for word, phones, share in ENTRIES]

    def readings(columns):
        for cut in cuttings([tokens[column] for column in columns], entries):
            words = [word for word, _ in cut]
            yield words, model_cost(model, words, how) + how["lm_weight"] * sum(cost for _, cost in cut)

    check(
        Decoder(model, tokens, lexicon=lmgen.lexicon.Lexicon(ENTRIES), **how, **WIDE),
        frames,
        readings,
        hotwords,
    )


@given(phrases, speech())
def test_no_model(hotwords, frames):
    tokens = ["<blk>", "|", "a", "b"]
    check(Decoder(None, tokens, **WIDE), frames, lambda columns: [(text_in(tokens, columns), 0.0)], hotwords)


@pytest.fixture(scope="module")
def noisy():
    text = " ".join(line for line in made_lines("flights.test.txt")[:12] if line.replace(" ", "").isalpha())
    return spoken(text, sure=6, noise=1.5)


@pytest.fixture(scope="module", params=["backoff", "classes"])
def decoder(request, flights):
    if request.param == "classes":
        flights = lmgen.classes.train(
            made_lines("flights.train.txt"), {"<city>": CLASSES["<city>"].split("|")}
        )
    return Decoder(flights, LETTERS)


def test_chunks_give_what_the_whole_does(decoder, noisy):
    whole, stream = decoder.decode(noisy, hotwords=["denver"]), decoder.stream(hotwords=["denver"])
    for chunk in np.split(noisy, [0, 1, 2, 50, 51, 333]):
        stream.feed(chunk)
        assert len(stream.text) < len(whole.text) + 5
    result = stream.result()
    assert (result.text, result.cost, result.words) == (whole.text, whole.cost, whole.words)
    assert result.best(5) == whole.best(5) and len(whole.words) > 50


def test_the_sizes_of_its_arrays_change_nothing(decoder, noisy, monkeypatch):
    usual = decoder.decode(noisy)
    monkeypatch.setattr(
        _search, "_FIRST_SIZES", {EXTENDED: 1, BRANCHES: 1, RECORDS: 2, ANSWERS: 2, MATCHES: 1}
    )
    monkeypatch.setattr(_search, "_LARGEST_CACHES", {ANSWERS: 8, MATCHES: 8})
    cramped = pickle.loads(pickle.dumps(decoder)).decode(noisy)
    assert (cramped.text, cramped.cost, cramped.words) == (usual.text, usual.cost, usual.words)


def test_memory_grows_only_with_the_result(flights):
    stream = Decoder(flights, LETTERS).stream()
    stream.feed(spoken("show me flights "))
    before = [array.nbytes for array in stream._search._room]
    for seed in range(20):
        silence = np.random.default_rng(seed).standard_normal((5000, len(LETTERS)))
        silence[:, 0] += 9
        stream.feed(silence)
    assert stream.result().text == "show me flights"
    assert [array.nbytes for array in stream._search._room] == before
