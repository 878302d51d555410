import io
import math
import pickle

import pytest
from hypothesis import given

import lmgen
from lmgen import lattices

from made_up import made
from naive import lattices as naive
from naive.lattices import fst_of, one_path
from support import arpa_tables, model_cost, model_of_table, path_cost, trained_models

pytest.importorskip("pynini")

SLF = """lmscale=2 wdpenalty=-0.5
N=4 L=4
J=0 S=0 E=1 W=a a=-1 l=-9
J=1 S=0 E=1 W=b a=-1.5 l=-1
J=2 S=1 E=2 W=<sil>
J=3 S=2 E=3 W=c a=-1 l=-1
"""
TEXT = ["a c", "a c", "a", "b b"]


def read(text):
    return next(lattices.read(io.StringIO(text)))


def cheapest(lattice):
    best = {}
    for words, cost in naive.paths(lattice):
        best[words] = min(cost, best.get(words, math.inf))
    return best


@given(naive.acyclic())
def test_best_paths_are_the_cheapest_distinct_strings(lattice):
    expected = cheapest(lattice)
    assert dict(lattices.best_paths(fst_of(lattice), top=500)) == pytest.approx(expected, abs=1e-4)
    for count in 1, 3:
        costs = [hypothesis.cost for hypothesis in lattices.best_paths(fst_of(lattice), top=count)]
        assert costs == pytest.approx(sorted(expected.values())[:count], abs=1e-4)


@given(
    naive.acyclic(("a", "b", "c", "new", "")), trained_models() | arpa_tables(zeros=True).map(model_of_table)
)
def test_rescoring_gives_each_path_the_models_score(lattice, model):
    expected = {words: cost + 0.5 * model_cost(model, words) for words, cost in cheapest(lattice).items()}
    rescored = lattices.rescore(lattices.rescore(fst_of(lattice), lmgen.train(TEXT)), model)
    found = dict(lattices.best_paths(rescored, top=500, lm_scale=0.5))
    assert found == pytest.approx(
        {words: cost for words, cost in expected.items() if cost < math.inf}, abs=1e-3
    )


def test_rescoring_a_cycle():
    model = lmgen.train(TEXT)
    rescored = lattices.rescore(
        fst_of(([(0, 0, word, 0) for word in "abc"] + [(0, 0, "", 1)], {0: 0})), model
    )
    assert path_cost(lattices.to_fst(rescored), "abcab") == pytest.approx(model_cost(model, list("abcab")))
    best = lattices.best_paths(rescored, lm_scale=3)[0]
    assert best.cost == pytest.approx(3 * min(model_cost(model, text) for text in ("a c", "a", "")))


def test_rescoring_keeps_the_acoustics_the_files_scales_and_the_silence():
    model, lattice = lmgen.train(TEXT), read(SLF)
    assert lattices.best_paths(lattice) == [(("b", "<sil>", "c"), pytest.approx(2.5 + 2 * 2 + 1.5))]
    rescored = lattices.rescore(lattice, model, ignore="<sil>")
    assert lattices.best_paths(rescored)[0].text == "a <sil> c"
    best = lattices.best_paths(rescored, acoustic_scale=0.1, ignore=["<sil>"])[0]
    assert best == (("a", "c"), pytest.approx(0.2 + 2 * model_cost(model, "a c") + 1.5))


def test_rescoring_wide_lattices(flights):
    lattice = next(lattices.read(made("flights.lattices")))
    best = lattices.best_paths(lattices.rescore(lattice, flights), top=20, acoustic_scale=0.1)
    acoustic = lattices.to_fst(lattice, acoustic_scale=0.1)
    assert len({hypothesis.words for hypothesis in best}) == 20
    for words, cost in best:
        assert cost == pytest.approx(path_cost(acoustic, words) + model_cost(flights, words), abs=1e-3)


def test_written_lattices_read_back(tmp_path):
    awkward = fst_of(one_path(["'n'", '"', "a\\b", "#x", "W=é"], 0.1))
    originals = [
        lattices.rescore(read("UTTERANCE='my #1'\n" + SLF), lmgen.train(TEXT)),
        *lattices.read(awkward),
    ]
    lattices.write(originals, tmp_path / "all.slf.gz")
    copies = list(lattices.read(tmp_path / "all.slf.gz"))
    assert [lattice.name for lattice in copies] == ["my #1", "0"]
    assert lmgen.count_lattices(copies, normalize=False) == lmgen.count_lattices(originals, normalize=False)
    with pytest.raises(lmgen.ArgumentError, match="!NULL"):
        lattices.write(fst_of(one_path(["!NULL"])), tmp_path / "all.slf.gz")
    assert len(list(lattices.read(tmp_path / "all.slf.gz"))) == 2


def test_a_lattice_as_a_value():
    lattice = pickle.loads(pickle.dumps(read("U=one\n" + SLF)))
    assert repr(lattice) == "<Lattice 'one': 6 states, 6 arcs>"
    assert "&lt;sil&gt;" in lattice._repr_html_() and "<sil>" not in lattice._repr_html_()
    fst = lattices.to_fst(lattice, ignore="<sil>", symbols={"a": 9, "b": 8, "c": 7})
    assert (fst.input_symbols().find("a"), path_cost(fst, "bc")) == (9, 8)
    with pytest.raises(lmgen.ArgumentError, match="<sil>"):
        lattices.to_fst(lattice, symbols={"a": 9, "b": 8, "c": 7})
    with pytest.raises(lmgen.ArgumentTypeError, match="read"):
        lattices.best_paths("a.slf")
    assert lattices.best_paths(fst_of(([(0, 1, "a", 0)], {}))) == []


def test_the_command_line(cli, tmp_path):
    (folder := tmp_path / "lattices").mkdir()
    (folder / "one.slf").write_text(SLF)
    (folder / "more.txt").write_text("two\n0 1 1 0,0,\n1\n\nbad\n0 1 1\n")
    (tmp_path / "words").write_text("<eps> 0\na 1\n")
    (tmp_path / "weights").write_text("one 2\ntwo 0.5\nbad 1\n")
    reading = folder, "--symbols", tmp_path / "words", "--ignore", "<sil>"

    status, _, errors = cli("count-lattices", *reading)
    assert status == 1
    assert "lattice 'bad'" in errors
    assert "--skip-bad" in errors
    status, output, errors = cli("count-lattices", *reading, "--skip-bad", "--weights", tmp_path / "weights")
    assert (status, "skipped 1 of 3" in errors) == (0, True)
    assert "<s>\t2.5\n" in output

    assert (
        cli("train-lattices", *reading, "--skip-bad", "--method", "katz", "-o", tmp_path / "a.lmgen")[0] == 0
    )
    expected = lattices.train(folder, symbols={"a": 1}, ignore=["<sil>"], skip_bad=True, method="katz")
    assert lmgen.load(tmp_path / "a.lmgen") == expected

    lmgen.save(lmgen.train(TEXT), tmp_path / "lm.arpa")
    status, output, errors = cli(
        "rescore", tmp_path / "lm.arpa", *reading, "--write-lattices", tmp_path / "new"
    )
    assert (status, output, "'bad' has no complete path" in errors) == (0, "two\ta\none\ta c\n", True)
    assert [lattice.name for lattice in lattices.read(tmp_path / "new")] == ["two", "bad", "one"]
    lines = cli("rescore", tmp_path / "lm.arpa", *reading, "--top", 5)[1].splitlines()
    assert [line.split("\t")[2] for line in lines] == ["a", "a c", "b c"]
