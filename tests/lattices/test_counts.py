import math
import pickle
import random
import tracemalloc
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lmgen
from lmgen import counting
from lmgen._fst import cycles
from lmgen._fst.graph import Graph
from lmgen.lattices import _counts as lattice_counts
from lmgen.lattices import _stream as lattice_stream

from made_up import made
from naive import lattices as naive
from naive.lattices import fst_of, one_path
from support import corpora, shared

pynini = pytest.importorskip("pynini")

CHOICE = [(0, 1, "a", -math.log(3)), (0, 1, "b", 0), (1, 2, "c", 0)], {2: 0}
DIVERGENT = [(0, 1, "a", 0), (1, 0, "b", 0)], {1: 0}
NO_PATH = [(0, 1, "a", 0)], {2: 0}


def count(*lattices, **options):
    return lmgen.count_lattices(map(fst_of, lattices), **options)


def assert_same(counts, expected, rel=1e-9):
    assert dict(counts.items()) == pytest.approx(dict(expected.items()), rel=rel)


def test_on_paper():
    counts = count(CHOICE, order=2)
    assert [counts[ngram] for ngram in ("<s> a", "b c", "c </s>")] == pytest.approx([0.75, 0.25, 1])
    assert count(CHOICE, normalize=False)["a c"] == pytest.approx(3)
    assert count(CHOICE, acoustic_scale=2)["a"] == pytest.approx(0.9)
    assert count(CHOICE, ignore=["a"])["<s> c </s>"] == pytest.approx(0.75)


@given(st.lists(naive.acyclic(), min_size=1, max_size=3), st.integers(1, 4))
def test_counts_and_their_distributions_are_those_of_the_paths(monkeypatch, lattices, order):
    monkeypatch.setattr(lattice_counts, "RARE", 1e-13)
    monkeypatch.setattr(lattice_stream, "BATCH_BYTES", 600)
    counts, table = count(*lattices, order=order), naive.distributions(lattices, order)
    assert_same(counts, {ngram: naive.mean(row) for ngram, row in table.items()})
    tails = counts.occurrences.at_least()
    for ngram, row in table.items():
        expected = [row[least:].sum() for least in range(1, 10)]
        assert tails[counts.index.node_of(ngram)] == pytest.approx(expected, abs=1e-9), ngram


def test_repeats_past_the_deepest_tail():
    lattice = [(q, q + 1, word, 0) for q in range(11) for word in "ab"], {11: 0}
    counts, table = count(lattice, order=1), naive.distributions([lattice], 1)
    expected = [table["a",][least:].sum() for least in range(1, 10)]
    assert counts.tails[counts.index.node_of("a")] == pytest.approx(expected)


@given(naive.cyclic() | naive.acyclic())
def test_the_counting_transducer_agrees(lattice):
    fst = fst_of(lattice)
    word = fst_of(([(0, 1, word, 0) for word in "abc"], {1: 0}))
    expected = counting.count_matches(fst, word.closure(1, 3))
    counts = lmgen.count_lattices(fst, normalize=False)
    inner = {" ".join(ngram): value for ngram, value in counts.items() if not {"<s>", "</s>"} & {*ngram}}
    assert inner == pytest.approx(expected, rel=1e-8)
    assert counts["</s>"] == pytest.approx(counts["<s>"])


def test_atis_matches_srilm():
    counts = lmgen.count_lattices(shared("lattices/atis"), acoustic_scale=0.05)
    lines = shared("reference/atis.lattice-counts.tsv").read_text(encoding="utf-8").splitlines()
    expected = dict(line.split("\t") for line in lines)
    assert len(expected) == 7388
    np.testing.assert_allclose(
        [*map(counts.__getitem__, expected)], [*map(float, expected.values())], rtol=1e-4
    )


@pytest.mark.parametrize("method", lmgen.backoff.METHODS)
def test_wide_lattices_give_a_normalized_model(method):
    counts = lmgen.count_lattices(made("flights.lattices"), acoustic_scale=0.05)
    assert lmgen.estimate(counts, method=method).is_normalized()


def test_opengrms_automaton_of_a_play_has_the_counts_of_its_text():
    counts = lmgen.count_lattices(shared("lattices/earnest.min.txt"), normalize=False)
    assert_same(counts, lmgen.count(shared("text/earnest.txt")), rel=1e-5)


def test_a_minimal_automaton_has_the_counts_and_the_model_of_its_text():
    counts = lmgen.count_lattices(made("prose.test.fst.txt"), normalize=False)
    text = lmgen.count(made("prose.test.txt"))
    assert_same(counts, text, rel=1e-5)
    np.testing.assert_allclose(lmgen.estimate(counts).scores, lmgen.estimate(text).scores, atol=1e-4)


@pytest.mark.parametrize("stay", [0.5, 0.999, 1 - 1e-7])
@pytest.mark.parametrize("length", [1, 3])
def test_a_loop_has_its_closed_form(stay, length):
    ring = [(q, (q + 1) % length, "" if q else "a", 0 if q else -math.log(stay)) for q in range(length)]
    counts = count((ring, {0: 5000}))
    assert counts["a"] == pytest.approx(stay / (1 - stay), rel=1e-6)
    assert counts["a a a"] == pytest.approx(stay**3 / (1 - stay), rel=1e-6)
    assert counts["<s> </s>"] == pytest.approx(1 - stay, rel=1e-6)


def test_an_epsilon_loop_has_its_closed_form():
    lattice = [(0, 0, "", -math.log(0.999)), (0, 1, "a", 0)], {1: 0}
    assert count(lattice, normalize=False)["<s> a </s>"] == pytest.approx(1000, rel=1e-9)


@given(naive.cyclic())
def test_large_components_are_summed_as_small_ones(lattice):
    lattice = [(q, r, word or "b", cost) for q, r, word, cost in lattice[0]], lattice[1]
    expected = count(lattice)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cycles, "LARGEST_DENSE", 0)
        assert_same(count(lattice), expected)
        with pytest.raises(lmgen.FormatError, match="diverges"):
            count(DIVERGENT)


def test_a_long_ring_falls_back_from_the_series():
    ring = [(q, (q + 1) % 60, "b" if q else "a", 0 if q else -math.log(0.999)) for q in range(60)]
    assert count((ring, {0: 0}))["a b b"] == pytest.approx(999, rel=1e-9)


def test_jelinek_mercer_holds_out_an_occurrence_with_its_rivals():
    # After "go", each lattice has words that no other has. So much must be left for unseen words.
    lattices = [
        ([(q, q + 1, f"{word}{n}" if q else "go", 0) for q in range(3) for word in "abc"], {3: 0})
        for n in range(20)
    ]
    model = lmgen.estimate(count(*lattices, order=2), method="jelinek_mercer")
    assert 10 ** model.step(model.state("go"), "<unk>")[0] > 0.5 / len(model.vocabulary)


@given(naive.acyclic(), st.sampled_from([-3000, 5000]))
def test_costs_in_the_thousands(lattice, shift):
    arcs, finals = lattice
    heavy = [(q, r, word, cost + shift * (r - q)) for q, r, word, cost in arcs]
    assert_same(count((heavy, {q: cost + shift * (9 - q) for q, cost in finals.items()})), count(lattice))


def test_a_path_too_unlikely_for_a_float_leaves_nothing():
    counts = count(([(0, 1, "a", 0), (0, 1, "b", 9000), (0, 1, "c", 700), (0, 2, "dead", 0)], {1: 0}))
    assert counts == lmgen.count(["a"])
    with pytest.raises(lmgen.FormatError, match="normalize=True"):
        count(one_path("a", 4000), normalize=False)


def test_a_divergent_dead_end_does_no_harm():
    assert count(([(0, 1, "a", 0), (0, 2, "b", 0), (2, 2, "b", -1)], {1: 0})) == lmgen.count(["a"])


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (DIVERGENT, "diverges"),
        (([(0, 0, "", -1)], {0: 0}), "diverges"),
        (([(0, 0, "a", 0.5), (0, 0, "b", 0.5)], {0: 0}), "diverges"),
        (([(0, 1, "a", 1e18), (1, 1, "b", 1), (1, 2, "a", 1e18)], {2: 0}), "too large"),
        (([(0, 1, "a", -1e300)], {1: 0}), "infinite probability"),
        (NO_PATH, "no complete path"),
        (([(0, 0, "a", 1)], {}), "no complete path"),
        (([(0, 1, "a", math.inf)], {1: 0}), "no complete path"),
    ],
)
def test_a_bad_lattice_is_named_or_skipped_and_counted(bad, cause):
    with pytest.raises(lmgen.FormatError, match=f"lattice 1 .*{cause}.*skip_bad=True"):
        count(CHOICE, bad)
    with pytest.warns(lmgen.LmgenWarning, match=f"skipped 2 of 3 lattices.*{cause}") as caught:
        assert count(bad, CHOICE, bad, skip_bad=True) == count(CHOICE)
    assert len(caught) == 1
    with pytest.raises(lmgen.FormatError, match="none of the 1"):
        count(bad, skip_bad=True)


def test_a_whole_weight_is_that_many_copies():
    twice = [(q, q + 1, word, 0) for q in range(2) for word in "ab"], {2: 0}
    weighted, listed = count(twice, CHOICE, one_path("z"), weights=[5, 1, 0]), count(*[twice] * 5, CHOICE)
    assert_same(weighted, listed)
    np.testing.assert_allclose(weighted.tails, listed.tails, atol=1e-12)
    assert count(twice, CHOICE, weights={"0": 5, "1": 1}) == weighted


def test_a_fractional_weight_is_a_chance():
    assert count(one_path("aa"), weights=[0.25], order=1).counts_of_counts(1)[2] == 0.25
    assert count(one_path("a"), weights=[2.5])["a"] == 2.5


def test_pruning_renormalises_and_always_leaves_a_path():
    assert count(CHOICE, min_posterior=0.3) == count(CHOICE, min_posterior=1) == lmgen.count(["a c"])
    assert_same(count(CHOICE, min_posterior=0.2), count(CHOICE))
    assert count(CHOICE, min_posterior=0.3, normalize=False)["a c"] == pytest.approx(3)


@given(corpora("abc"), st.integers(1, 5), st.sampled_from(lmgen.backoff.METHODS))
def test_one_path_lattices_give_the_model_of_their_text(corpus, order, method):
    lattices = [fst_of(one_path(["<s>", "", *words, "</s>"], 123.4)) for words in [*corpus, []]]
    assert lmgen.lattices.train(lattices, order=order, method=method) == lmgen.train(
        corpus, order=order, method=method
    )


@pytest.mark.parametrize("method", ["kneser_ney", "katz", "absolute", "witten_bell"])
def test_smoothing_of_expected_counts(monkeypatch, method):
    monkeypatch.setattr(lattice_counts, "RARE", 1e-13)
    draw = random.Random(1)
    words = [f"w{rank}" for rank in range(300)]

    def word():
        return draw.choices(words, [1 / (rank + 1) for rank in range(300)])[0]

    lattices = [
        ([(q, q + 1, word(), 3 * draw.random()) for q in (0, 0, 1, 2, 2, 3, 3)], {4: 0}) for _ in range(70)
    ]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = lmgen.estimate(count(*lattices), method=method)
    assert not [warning for warning in caught if "uses the" in str(warning.message)]
    table = naive.distributions(lattices, 3)
    after = naive.smoothed(table, 3, method)
    for history in draw.sample(
        sorted(ngram for ngram in table if len(ngram) == 2 and "</s>" not in ngram), 12
    ):
        state, expected = model.state(history[history[0] == "<s>" :], bos=history[0] == "<s>"), after(history)
        assert {word: 10 ** model.step(state, word)[0] for word in expected} == pytest.approx(
            expected, rel=1e-5
        )


@given(
    st.lists(naive.acyclic() | naive.cyclic(), min_size=1, max_size=3), st.sampled_from(lmgen.backoff.METHODS)
)
def test_every_method_gives_a_normalised_model(lattices, method):
    assert lmgen.estimate(count(*lattices), method=method).is_normalized()


@pytest.mark.parametrize("oov", ["unk", "skip"])
def test_a_given_vocabulary_works_as_for_text(oov):
    corpus, options = ["a x b", "y", "x x a"], {"vocabulary": ["a", "b", "c"], "oov": oov, "unk": "[unk]"}
    lattices = [one_path(sentence.split()) for sentence in corpus]
    with pytest.warns(lmgen.LmgenWarning, match="2 word.*'x', 'y'"):
        counts = count(*lattices, **options)
    assert counts == lmgen.count(corpus, **options)
    with pytest.raises(lmgen.FormatError, match=r"lattice 0 .*'x' is not in the vocabulary"):
        count(*lattices, **options | {"oov": "error"})


def test_distributions_survive_a_native_file(tmp_path):
    counts = count(CHOICE, CHOICE)
    lmgen.save(counts, tmp_path / "counts.lmgen")
    assert lmgen.load_counts(tmp_path / "counts.lmgen").counts_of_counts(2) == counts.counts_of_counts(2)


def test_threads_do_not_change_a_bit(monkeypatch):
    files = sorted(made("flights.lattices").iterdir())[:12]
    monkeypatch.setattr(lattice_stream, "BATCH_BYTES", 100_000)
    results = set()
    for threads in "13":
        monkeypatch.setenv("LMGEN_THREADS", threads)
        results.add(pickle.dumps(lmgen.count_lattices(files, acoustic_scale=0.05)))
    assert len(results) == 1


def test_memory_does_not_grow_with_the_number_of_lattices(monkeypatch):
    monkeypatch.setattr(lattice_stream, "BATCH_BYTES", 100_000)
    monkeypatch.setenv("LMGEN_THREADS", "1")
    file = max(made("flights.lattices").iterdir(), key=lambda path: path.stat().st_size)
    lmgen.count_lattices(file)

    def peak(copies):
        tracemalloc.start()
        lmgen.count_lattices((file for _ in range(copies)), order=1)  # so that the counts weigh nothing
        result = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return result

    assert peak(72) < 1.2 * peak(12)


def test_graphs_and_a_pickled_counter():
    vocabulary, labels = lmgen.Vocabulary(["a", "b"]), np.array([4, 5])
    graph = Graph.of_arcs(
        0, np.array([np.inf, 0]), np.array([0, 0]), labels, labels, np.zeros(2), np.array([1, 1])
    )
    assert lattice_counts.count_graphs([graph] * 3, vocabulary, 2)["<s> b"] == 1.5
    assert lattice_counts.count_graphs([], vocabulary, 3).sizes == (5, 0, 0)
    counter = pickle.loads(pickle.dumps(lattice_stream.LatticeCounter()))
    assert counter(fst_of(CHOICE))[0] == count(CHOICE)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": 0}, "order"),
        ({"acoustic_scale": -1}, "acoustic_scale"),
        ({"lm_scale": math.nan}, "lm_scale"),
        ({"min_posterior": 2}, "probability"),
        ({"weights": []}, "more lattices"),
        ({"weights": [1, 1]}, "more numbers"),
        ({"weights": [-1]}, "weight"),
        ({"weights": [None]}, "each weight"),
        ({"weights": 2}, "weights"),
        ({"weights": {}}, "lacks the lattice '0'"),
        ({"ignore": [3]}, "ignore"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(lmgen.LmgenError, match=message):
        count(CHOICE, **options)


@pytest.mark.parametrize("lattices", [[], 3, [b"a"], None])
def test_what_is_not_lattices(lattices):
    with pytest.raises(lmgen.LmgenError, match="lattices"):
        lmgen.count_lattices(lattices)


def test_cutoffs():
    assert count(CHOICE, cutoffs=0.5) == count(CHOICE).cut(0.5) != count(CHOICE)
    with pytest.raises(lmgen.ArgumentError, match="cutoffs"):
        lmgen.count_lattices("never read", cutoffs=[2, 1])


def test_too_many_ngrams_for_memory_are_refused(monkeypatch):
    monkeypatch.setattr(lattice_counts, "free_bytes", lambda: 10**8)
    slots = [(q, q + 1, word, 0) for q in range(400) for word in ("", f"a{q}", f"b{q}")], {400: 0}
    with pytest.raises(lmgen.LimitError, match="min_posterior"):
        count(slots)
