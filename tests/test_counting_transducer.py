import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lmgen
from lmgen import counting
from lmgen._fst import cycles

from made_up import made_lines
from naive import lattices as naive
from naive.lattices import fst_of, one_path
from support import PAPER_CORPUS, corpora, path_cost

pynini = pytest.importorskip("pynini")


def occurrences(words, strings):
    return sum(words[start:stop] in strings for stop in range(len(words) + 1) for start in range(stop + 1))


def test_the_transducer_has_a_path_for_each_occurrence():
    transducer = counting.counting_transducer("a a", {"<eps>": 0, "a": 1, "b": 2})
    assert path_cost(transducer, "aaabaa") == pytest.approx(-math.log(3))
    assert path_cost(transducer, "aba") == math.inf


@given(
    naive.acyclic(),
    st.lists(st.lists(st.sampled_from("bad"), max_size=3).map(tuple), min_size=1, max_size=3),
    st.integers(1, 3),
)
def test_moments_are_those_of_the_paths(lattice, strings, moment):
    # The pattern has a table of its own, weights, and perhaps two paths for one string.
    arcs, finals = [], {}
    for place, string in enumerate(strings):
        arcs.append((0, 10 * place + 1, "", 2.0))
        arcs += [(10 * place + q + 1, 10 * place + q + 2, word, 1.0) for q, word in enumerate(string)]
        finals[10 * place + len(string) + 1] = 0
    pattern = fst_of((arcs, finals), "standard")
    paths = [(occurrences(words, strings), math.exp(-cost)) for words, cost in naive.paths(lattice)]
    expected = sum(weight * count**moment for count, weight in paths)
    fst = fst_of(lattice, "standard")
    assert counting.count_pattern(fst, pattern, moment=moment) == pytest.approx(expected)
    total = sum(weight for _, weight in paths)
    assert counting.count_pattern(fst, pattern, moment=moment, normalize=True) == pytest.approx(
        expected / total
    )


def test_a_loop_has_the_moments_of_a_geometric_law():
    p = 0.999
    loop = fst_of(([(0, 0, "a", -math.log(p))], {0: -math.log(1 - p)}))
    assert counting.count_pattern(loop, "a") == pytest.approx(p / (1 - p), rel=1e-9)
    assert counting.count_pattern(loop, ["a"], moment=2) == pytest.approx(
        p * (1 + p) / (1 - p) ** 2, rel=1e-9
    )
    assert counting.count_matches(loop, "a a") == pytest.approx({"a a": p**2 / (1 - p)}, rel=1e-6)
    runs = fst_of(one_path("a")).closure(1)
    assert counting.count_pattern(loop, runs) == pytest.approx(p / (1 - p) ** 2, rel=1e-9)
    assert path_cost(counting.match_automaton(loop, runs), "aaa") == pytest.approx(-math.log(p**3 / (1 - p)))
    with pytest.raises(lmgen.ArgumentError, match="infinitely many"):
        counting.count_matches(loop, runs)


def test_byte_strings():
    text = pynini.union(pynini.accep("banana", weight=math.log(2)), "ané")
    assert counting.count_pattern(text, "ana") == pytest.approx(1)
    assert counting.count_matches(text, pynini.union("an", "é", "x")) == pytest.approx({"an": 2, "é": 1})
    assert counting.count_pattern(pynini.Fst(), "a") == 0


@pytest.mark.parametrize(
    ("fst", "pattern", "message"),
    [
        (pynini.accep("a").closure(), "a", "diverges"),
        (pynini.accep("a"), pynini.cross("a", "b"), "acceptor"),
        (pynini.accep("a"), ["a"], "symbol table"),
        (pynini.accep("a"), 3, "pattern"),
        ("a", "a", "pynini.Fst"),
    ],
)
def test_what_cannot_be_counted(fst, pattern, message):
    for function in counting.count_pattern, counting.count_matches:
        with pytest.raises(lmgen.LmgenError, match=message):
            function(fst, pattern)


def test_the_count_automaton_weighs_each_ngram_by_its_count():
    automaton = counting.to_automaton(lmgen.count(PAPER_CORPUS, order=2), symbols={"a": 7})
    assert automaton.input_symbols().find("a") == 7
    for ngram, count in {"a": 9, "a a": 6, "<s> b": 2, "a </s>": 3, "b b": 0, "a a a": 0}.items():
        assert math.exp(-path_cost(automaton, ngram.split())) == pytest.approx(count)


@given(
    corpora(["a", "b", "<eps>", "<unk>"]), corpora("bc"), st.integers(1, 4), st.sampled_from(["log", "log64"])
)
def test_the_union_of_count_automata_is_the_sum(one, other, order, arc_type):
    parts = lmgen.count(one, order=order), 0.3 * lmgen.count(other, order=order)
    first = counting.to_automaton(parts[0], arc_type=arc_type)
    assert counting.from_automaton(first, order=order) == parts[0]
    second = counting.to_automaton(parts[1], arc_type=arc_type, symbols=first.input_symbols())
    first.set_input_symbols(second.input_symbols()).set_output_symbols(second.input_symbols())
    total = counting.from_automaton(pynini.union(first, second))
    assert dict(total.items()) == pytest.approx(dict(sum(parts).items()), rel=1e-5)


@pytest.mark.parametrize(
    "fst", [pynini.accep("a"), fst_of(([(0, 0, "a", 1)], {0: 0})), fst_of(one_path(["a", "<s>"]))]
)
def test_what_is_no_count_automaton(fst):
    with pytest.raises(lmgen.ArgumentError, match="automaton"):
        counting.from_automaton(fst)


def test_counts_of_characters_come_back_as_such():
    counts = lmgen.count(["ab c"], tokens="characters")
    assert counting.from_automaton(counting.to_automaton(counts), tokens="characters") == counts


def test_a_moment_that_would_never_end_is_refused():
    with pytest.raises(lmgen.LimitError, match="moment 40"):
        counting.count_pattern(pynini.accep("aa"), "a", moment=40)


def test_failure_arcs_are_followed():
    model = lmgen.train(PAPER_CORPUS, order=2, method="katz")
    graph = lmgen.to_fst(model, backoff="failure")
    assert counting.count_pattern(graph, "a") == pytest.approx(2.676, abs=1e-3)
    assert lmgen.count_lattices(graph, order=1)["a"] == pytest.approx(2.676, abs=1e-3)
    with pytest.raises(lmgen.ArgumentError, match="arc_type='log'"):
        counting.count_pattern(lmgen.to_fst(model), "a")


@given(naive.acyclic(("a", "b", "c", "d", "e", "", "<phi>")))
def test_failure_arcs_of_any_automaton(lattice):
    fst = fst_of(lattice, "log64")
    if fst.input_symbols().member("<phi>"):
        try:
            failing = lmgen.failure.FailureFst(fst)
        except lmgen.ArgumentError:
            with pytest.raises(lmgen.ArgumentError, match="two failure arcs"):
                counting.count_pattern(fst, "a")
            return
        listed = failing.compose(fst_of(([(0, 0, word, 0) for word in "abcde"], {0: 0}), "log64"))
        for pattern in "a", "b c", "":
            expected = counting.count_pattern(listed, pattern)
            assert counting.count_pattern(fst, pattern) == pytest.approx(expected)


def test_a_failure_loop_is_refused():
    with pytest.raises(lmgen.ArgumentError, match="FailureFst"):
        counting.count_pattern(fst_of(([(0, 0, "<phi>", 1), (0, 1, "a", 1)], {1: 0})), "a")


def test_large_automata_have_the_same_components(monkeypatch):
    sources, targets = np.random.default_rng(0).integers(300, size=(2, 450))
    small = cycles.components(300, sources, targets)
    monkeypatch.setattr(cycles, "_WORTH_SCIPY", 0)
    large = cycles.components(300, sources, targets)
    assert np.array_equal(small[:, None] == small, large[:, None] == large)
    assert (large[sources] >= large[targets]).all()


def test_large_automata_have_the_same_counts(monkeypatch):
    fst = lmgen.to_fst(lmgen.train(made_lines("flights.train.txt")[:30], order=2), backoff="failure")
    expected = lmgen.counting.count_pattern(fst, "to")
    monkeypatch.setattr(cycles, "_WORTH_SCIPY", 0)
    assert lmgen.counting.count_pattern(fst, "to") == pytest.approx(expected) and expected > 0
