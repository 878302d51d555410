"""Learned smoothing. Its function is checked with random weights, and its fit on made-up text."""

import math
import pickle
import subprocess
import sys
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lmgen
from lmgen import backoff
from lmgen._training import learned, network
from lmgen._training.features import Source
from lmgen._training.held_out import words_of_counts, words_of_text
from lmgen._training.repeats import copies_of
from lmgen._training.scratch import IN_MEMORY

import peers
from made_up import made, made_lines
from naive import learned as naive
from support import PAPER_CORPUS, arpa_of, corpora, model_cost, path_cost, shared

AMOUNTS = [np.array([0, 0.5, 1, 1.5])] * 4
PROSE, NEW_PROSE = made_lines("prose.train.txt")[:600], made_lines("prose.test.txt")
FLIGHTS, NEW_FLIGHTS = made_lines("flights.train.txt"), made_lines("flights.test.txt")


def source_of(counts):
    by_order = [backoff.counts_of_order(counts, True, order + 1) for order in range(counts.order)]
    return Source(counts, by_order, AMOUNTS, counts.expected, [0] * counts.order)


def random_network(source, seed):
    random = np.random.default_rng(seed)
    return network.Network(
        *(random.normal(0, 0.15, it.shape) for it in network.neutral(source.feature_count))
    )


def batch_of(sources, words, copies, members, view=network.EITHER):
    group = learned._Group(members, words.weights[members].astype(np.float32), view, False)
    return learned._batches(sources, words, np.full(len(words.weights), copies, float), [group], IN_MEMORY)[0]


def ratio(model, other, text):
    return lmgen.evaluate(model, text).perplexity / lmgen.evaluate(other, text).perplexity


@pytest.fixture(scope="module")
def counts():
    return lmgen.count(PROSE)


@pytest.fixture(scope="module")
def model(counts):
    return lmgen.estimate(counts, method="learned")


# The function


@settings(max_examples=15)
@given(
    st.lists(corpora(max_sentences=6), min_size=1, max_size=2), corpora(max_sentences=2), st.integers(1, 4)
)
def test_the_model_and_the_fit_both_give_the_naive_probabilities(texts, held_out, order):
    total, terms = backoff.pooled(
        dict(enumerate(lmgen.count(it, order=order, vocabulary=[*"abcd"]) for it in texts))
    )
    sources = list(map(source_of, terms.values()))
    networks = [random_network(source, seed) for seed, source in enumerate(sources)]
    oracles = [
        naive.Source(naive.ngram_counts(text, order), order, AMOUNTS, it)
        for text, it in zip(texts, networks, strict=True)
    ]
    padded = [("<s>", *sentence, "</s>") for sentence in held_out]
    events = [(it[i], it[max(i + 1 - order, 0) : i]) for it in padded for i in range(1, len(it))]
    expected = sum(math.log(naive.probability(oracles, *event, 1 / 6)) for event in events)

    shares = learned.shares_by_order(sources, networks, IN_MEMORY)
    discounts = (lambda events, it=it: backoff._learned(it, events) for it in shares)
    by_order = [backoff.counts_of_order(total, True, length + 1) for length in range(order)]
    result = backoff._smooth(total, by_order, discounts, True, None, IN_MEMORY).finished()
    assert result.is_normalized(tolerance=1e-5)
    assert result.score_batch(held_out).sum() * math.log(10) == pytest.approx(expected, rel=1e-4)
    words = words_of_text(total, held_out, None, 100)
    batch = batch_of(sources, words, 0, np.arange(len(events)))
    assert network.likelihood(networks, batch)[0] == pytest.approx(expected, rel=1e-4)


@settings(max_examples=15)
@given(corpora(max_sentences=5), st.integers(1, 4), st.integers(1, 2))
def test_leaving_a_word_out_equals_counting_without_it(text, order, copies):
    counted, plain = lmgen.count(text * copies, order=order), naive.ngram_counts(text * copies, order)
    source, words = source_of(counted), words_of_counts(counted, IN_MEMORY, 1000)
    function = random_network(source, 0)
    assert words.weights.sum() == copies * sum(len(sentence) + 1 for sentence in text)
    for place, node in list(enumerate(words.nodes.max(axis=0)))[::3]:
        ngram = tuple(counted.index.text(node).split())
        left = plain - Counter({ngram[start:]: copies for start in range(len(ngram))})
        earlier = plain - Counter(dict.fromkeys(plain, copies))
        oracle = naive.Source(left, order, AMOUNTS, function, earlier)
        expected = naive.probability([oracle], ngram[-1], ngram[:-1], 1 / (len(counted.vocabulary) - 1))
        value, _, _ = network.likelihood([function], batch_of([source], words, copies, np.array([place])))
        assert value / words.weights[place] == pytest.approx(math.log(expected), abs=1e-4)


def test_the_gradient_equals_finite_differences():
    total, terms = backoff.pooled({0: lmgen.count(FLIGHTS[:50]), 1: lmgen.count(FLIGHTS[50:80])})
    sources, words = list(map(source_of, terms.values())), words_of_text(total, NEW_FLIGHTS, None, 900)
    batches = []
    for view, members in enumerate(np.array_split(np.arange(len(words.weights)), 3)):
        batch = batch_of(sources, words, 0, members, view)
        cases = [it._make(rows.astype(float) for rows in it) for it in batch.cases]
        batches.append(batch._replace(cases=cases, weights=batch.weights.astype(float)))
    loss = network.Objective([random_network(source, 1) for source in sources], batches)
    point = np.random.default_rng(2).normal(0, 0.05, loss.size)
    places = np.arange(0, loss.size, 9)
    steps = 1e-5 * np.eye(loss.size)[places]
    differences = [(loss(point + step)[0] - loss(point - step)[0]) / 2e-5 for step in steps]
    assert np.abs(differences).max() > 1e-3
    np.testing.assert_allclose(loss(point)[1][places], differences, rtol=1e-4, atol=1e-9)


@pytest.mark.parametrize("cutoffs", [None, 1, [1, 1, 2]])
@pytest.mark.parametrize("factor", [1, 0.7])
def test_a_function_that_has_learned_nothing_gives_kneser_ney(counts, cutoffs, factor, monkeypatch):
    monkeypatch.setattr(
        backoff, "learn", lambda sources, *_: learned.Fit([network.neutral(sources[0].feature_count)], 1, [1])
    )
    ours, theirs = (
        lmgen.estimate(factor * counts, method=it, cutoffs=cutoffs) for it in ("learned", "kneser_ney")
    )
    assert ours.index == theirs.index
    np.testing.assert_allclose(ours.scores, theirs.scores, atol=2e-4)
    np.testing.assert_allclose(ours.backoffs, theirs.backoffs, atol=2e-4)


# What it gains


def test_it_beats_kneser_ney_and_says_so(counts, model):
    usual = lmgen.estimate(counts)
    assert model.index == usual.index and model.is_normalized(tolerance=1e-5)
    assert 1 - ratio(model, usual, NEW_PROSE) == pytest.approx(model.gain, abs=0.03)
    assert ratio(model, usual, NEW_PROSE) < 0.99
    assert model.score(["<unk>"], bos=False, eos=False) >= usual.score(["<unk>"], bos=False, eos=False) - 1e-3
    assert f"{model.gain:.1%} below" in repr(model) and "below" in model._repr_html_()
    assert pickle.loads(pickle.dumps(model)).gain == model.gain


def test_counts_from_a_file_give_the_model_of_the_text(counts, model, tmp_path):
    lmgen.save(counts, tmp_path / "prose.counts")
    assert lmgen.estimate(lmgen.load_counts(tmp_path / "prose.counts"), method="learned") == model


@pytest.mark.parametrize("times", [[2], [3], [1, 1, 2, 1, 20]], ids=str)
def test_repeated_sentences_harm_neither_new_text_nor_more_repeats(times):
    text = [line for place, line in enumerate(PROSE[:300]) for _ in range(times[place % len(times)])]
    ours, usual = lmgen.train(text, method="learned"), lmgen.train(text)
    assert ratio(ours, usual, NEW_PROSE) < 1.002 and ratio(ours, usual, text[::7]) < 1.05


def test_a_word_that_follows_its_history_a_billion_times_stays_certain(counts):
    result = lmgen.estimate(
        [counts, 1e11 * lmgen.count(["san francisco"])], method="learned", tune_on=["san francisco"] * 20
    )
    assert result.is_normalized() and result.score("san francisco") > -0.1
    with pytest.raises(lmgen.LimitError, match="scale the counts down"):
        lmgen.estimate(1e40 * counts, method="learned")


def test_copies_of_sentences_are_told_from_the_counts(counts):
    def copies(counted):
        return copies_of(counted, words_of_counts(counted, IN_MEMORY, 10_000))

    assert np.mean(copies(counts) == 1) > 0.95
    assert np.mean(copies(4 * counts) == 4) > 0.95
    assert (copies(lmgen.count(PROSE[:50] * 3, order=2, tokens="characters")) == 3).all()


def test_a_sample_gains_almost_as_much(counts, model, monkeypatch):
    monkeypatch.setattr(learned, "_MOST_WORDS", 4000)
    sampled = lmgen.estimate(counts, method="learned")
    assert sampled != model and ratio(sampled, model, NEW_PROSE) < 1.02


def test_it_follows_the_text_that_it_is_tuned_on():
    text = [line for line in FLIGHTS if "from" in line][:300]
    others = [line for line in NEW_FLIGHTS if "from" not in line]
    tuned = lmgen.train(text, method="learned", tune_on=others[::2])
    assert ratio(tuned, lmgen.train(text, method="learned"), others[1::2]) < 0.95


@pytest.mark.parametrize(
    ("counted", "reason"),
    [
        (lambda: lmgen.count(PAPER_CORPUS), "too few"),
        (lambda: lmgen.count(PROSE, cutoffs=1), "cut needs tune_on="),
    ],
)
def test_with_nothing_to_learn_from_it_is_kneser_ney_and_warns(counted, reason):
    with pytest.warns(lmgen.LmgenWarning, match=f"{reason}.*is modified Kneser-Ney"):
        result = lmgen.estimate(counted(), method="learned")
    assert result == lmgen.estimate(counted()) and result.gain == 0


@pytest.mark.parametrize(("name", "lines", "most"), [("atis", None, 1.0), ("brown", 1000, 0.98)])
def test_the_reference_figures(name, lines, most):
    counted = lmgen.count(shared(f"text/{name}.train.txt").read_text().splitlines()[:lines])
    assert (
        ratio(
            lmgen.estimate(counted, method="learned"),
            lmgen.estimate(counted),
            shared(f"text/{name}.test.txt"),
        )
        < most
    )


# Several sources


def test_sources_beat_a_tuned_mixture():
    texts = {"prose": PROSE, "flights": FLIGHTS[:100]}
    words = sorted({word for text in texts.values() for line in text for word in line.split()})
    dev = FLIGHTS[100:300]
    ours = lmgen.train(texts, method="learned", tune_on=dev)
    mixed = lmgen.mix([lmgen.train(text, vocabulary=words) for text in texts.values()], tune_on=dev)
    assert ours.vocabulary == mixed.vocabulary and ours.is_normalized()
    assert ratio(ours, mixed, NEW_FLIGHTS) < 0.98
    assert ours.weights["flights"] > 0.6 and sum(ours.weights.values()) == pytest.approx(1)
    assert (
        lmgen.estimate([*map(lmgen.count, texts.values())], method="learned", tune_on=dev, memory="1MB")
        == ours
    )


@pytest.mark.filterwarnings("error:.*part of the training text")
def test_text_to_tune_on_that_was_counted_gets_a_warning():
    with pytest.warns(lmgen.LmgenWarning, match="part of the training text"):
        lmgen.train(PROSE[:200], method="learned", tune_on=PROSE[:50])
    with pytest.warns(lmgen.LmgenWarning, match="much of tune_on"):
        lmgen.train(PROSE[:200], method="learned", tune_on=PROSE[125:225])
    lmgen.train(PROSE[:200], method="learned", tune_on=PROSE[200:300])
    commands = ["call home now", "play some jazz"] * 100  # new text of so small a domain holds nothing new
    lmgen.train({"prose": PROSE[:200], "commands": commands}, method="learned", tune_on=commands)


def test_the_commands_take_sources(cli, tmp_path):
    a, b, c, dev = paths = [tmp_path / f"{name}.txt" for name in "abcd"]
    for path, lines in zip(paths, (PROSE[:30], PROSE[30:60], FLIGHTS[:40], FLIGHTS[40:80]), strict=True):
        path.write_text("\n".join(lines))
    expected = arpa_of(lmgen.train({"x": [a, b], "y": c}, method="learned", tune_on=dev)).decode()
    flags = "--method", "learned", "--tune-on", dev
    status, output, errors = cli("train", "--source", "prose", a, b, "--source", "flights", c, *flags)
    assert (
        (status, output) == (0, expected)
        and "below modified Kneser-Ney" in errors
        and "flights: 0." in errors
    )
    cli("count", a, b, "-o", tmp_path / "x.counts"), cli("count", c, "-o", tmp_path / "y.counts")
    assert cli("estimate", tmp_path / "x.counts", tmp_path / "y.counts", *flags)[:2] == (0, expected)
    assert "--method learned" in cli("train", "--source", "x", a, "--source", "y", b)[2]
    for mistake in ([a, "--source", "x", b], ["--source", a], ["--source", "x", a, "--source", "x", b]):
        assert "a name of its own" in cli("train", *mistake, *flags)[2]


def test_sources_take_the_options_for_reading_text(cli, tmp_path):
    texts = {"a": PROSE[:20], "b": FLIGHTS[:20]}
    options = {"method": "learned", "tune_on": FLIGHTS[20:40]}
    expected = lmgen.train(texts, **options)
    tables = {name: {"said": lines} for name, lines in texts.items()}
    assert lmgen.train(tables, column="said", **options) == expected
    assert lmgen.train(tables["a"], column="said", **options) == lmgen.train(texts["a"], **options)
    for name, lines in (texts | {"dev": options["tune_on"]}).items():
        (tmp_path / name).write_text("".join(f"utt{place} {line}\n" for place, line in enumerate(lines)))
    sources = "--source", "a", tmp_path / "a", "--source", "b", tmp_path / "b"
    flags = "--method", "learned", "--tune-on", tmp_path / "dev", "--corpus-format", "kaldi"
    assert cli("train", *sources, *flags)[:2] == (0, arpa_of(expected).decode())


def test_mistakes_with_sources_are_named(counts):
    for sources, options, message in [
        ([counts, counts], {}, "several sources need"),
        ([counts, counts], {"method": "learned"}, "several sources need"),
        ([], {"method": "learned"}, "no sources"),
        ([counts, lmgen.count(["a"], order=2)], {"method": "learned", "tune_on": ["a"]}, "the same order"),
        ({"a": counts, "b": 0 * counts}, {"method": "learned", "tune_on": ["a"]}, "source 'b' hold no words"),
    ]:
        with pytest.raises(lmgen.ArgumentError, match=message):
            lmgen.estimate(sources, **options)


# With everything else


def test_the_bytes_are_the_same_on_any_threads_and_in_any_memory(model, tmp_path, monkeypatch):
    assert lmgen.train(PROSE, method="learned", memory="200kB") == model
    (tmp_path / "text").write_text("\n".join(PROSE))
    for threads in "1", "3":
        for name in "LMGEN_THREADS", "OPENBLAS_NUM_THREADS":
            monkeypatch.setenv(name, threads)
        command = [sys.executable, "-m", "lmgen", "train", tmp_path / "text", "--method", "learned"]
        assert subprocess.run(command, capture_output=True, check=True).stdout == arpa_of(model)


def test_cutoffs_and_size(counts):
    cut = lmgen.estimate(counts, method="learned", cutoffs=1)
    assert cut.is_normalized() and ratio(cut, lmgen.estimate(counts, cutoffs=1), NEW_PROSE) < 1
    size = sum(counts.sizes) // 2
    small = lmgen.train(PROSE, method="learned", size=size)
    assert sum(small.sizes) == size and small.is_normalized() and small.gain > 0
    assert ratio(small, lmgen.train(PROSE, size=size), NEW_PROSE) < 1


def test_class_models():
    classes = lmgen.classes.read(made("flights.classes.tsv"))
    ours, usual = (lmgen.classes.train(FLIGHTS[:500], classes, method=it) for it in ("learned", "kneser_ney"))
    assert ours.ngrams.gain > 0 and ours.ngrams.is_normalized() and ratio(ours, usual, NEW_FLIGHTS) < 1


def test_lattice_counts():
    import pynini

    random, table = np.random.default_rng(0), pynini.SymbolTable()
    words = " ".join(PROSE).split()
    table.add_symbol("<eps>")

    def sausage(line):
        fst = pynini.Fst("log")
        fst.set_start(fst.add_state())
        for word in line.split():
            chance, state = random.choice([0.99, 0.9, 0.5]), fst.add_state()
            for label, cost in (
                (word, -math.log(chance)),
                (words[random.integers(len(words))], -math.log(1 - chance)),
            ):
                fst.add_arc(
                    state - 1, pynini.Arc(*[table.add_symbol(label)] * 2, pynini.Weight("log", cost), state)
                )
        return fst.set_final(state)

    counted = lmgen.count_lattices([sausage(line) for line in PROSE[:300]], symbols=table, acoustic_scale=1)
    ours = lmgen.estimate(counted, method="learned")
    assert ours.gain > 0 and ours.is_normalized() and ratio(ours, lmgen.estimate(counted), NEW_PROSE) < 1


def test_the_exact_graph_is_exact(model):
    fst = lmgen.to_fst(model)
    for words in (line.split() for line in [*PROSE[:5], *model.sample(20, seed=1)]):
        assert path_cost(fst, words) == pytest.approx(model_cost(model, words), rel=1e-5)


def test_only_a_fit_imports_scipy():
    code = "import sys, lmgen; lmgen.train(['a b']); assert 'scipy.optimize' not in sys.modules"
    subprocess.run([sys.executable, "-W", "ignore", "-c", code], check=True)


@pytest.mark.peer
def test_every_history_sums_to_one_as_kenlm_reads_it(tmp_path):
    kenlm = peers.module("kenlm")
    ours = lmgen.train({"a": FLIGHTS[:60], "b": PROSE[:20]}, method="learned", tune_on=FLIGHTS[60:150])
    lmgen.save(ours, tmp_path / "lm.arpa")
    theirs, after = kenlm.Model(str(tmp_path / "lm.arpa")), kenlm.State()
    assert ours.gain > 0
    for history in [(), *(it.words for it in ours.ngrams() if len(it.words) < 3 and it.words[-1] != "</s>")]:
        state = kenlm.State()
        theirs.NullContextWrite(state)
        for word in history:
            before, state = state, kenlm.State()
            theirs.BaseScore(before, word, state)
        scores = [theirs.BaseScore(state, word, after) for word in ours.vocabulary if word != "<s>"]
        assert sum(10**score for score in scores) == pytest.approx(1, abs=1e-4)
