"""Rescoring with an old model, and with every kind of model."""

import io

import pytest
from hypothesis import given

import lmgen
from lmgen import lattices
from lmgen.lattices import _rescoring

from naive import lattices as naive
from naive.lattices import fst_of
from support import arpa_tables, model_cost, model_of_table, path_cost, shared, trained_models

pytest.importorskip("pynini")

TEXT = ["a b c", "a c", "c a b", "b b a", "c", "a b a b"]
CLASSES = {"<x>": ["a b", "a"], "<y>": ["c", "b"]}
KINDS = {
    "backoff": lambda: lmgen.train(TEXT),
    "characters": lambda: lmgen.train([*TEXT, "ab c"], tokens="characters"),
    "classes": lambda: lmgen.classes.train(TEXT, CLASSES),
    "vnsa": lambda: lmgen.vnsa.train(TEXT),
    "class vnsa": lambda: lmgen.vnsa.train(TEXT, classes=CLASSES),
}
SAUSAGE = fst_of(([(n, n + 1, word, n / 4) for n in range(3) for word in ("a", "b", "c", "")], {3: 0}))
KALDI = "utt\n0 1 a 5,1,3_4\n0 1 b 4,2,5_6\n1 2 sil 1,0,7\n2 0.5,0,\n"


def costs(lattice, **options):
    return {best.text: best.cost for best in lattices.best_paths(lattice, top=500, **options)}


@pytest.mark.parametrize("make", KINDS.values(), ids=KINDS)
def test_every_kind_goes_in_and_comes_out(make):
    model, other = make(), lmgen.train(TEXT[:3], order=2)
    plain, rescored = costs(SAUSAGE), lattices.rescore(SAUSAGE, model)
    for lattice, scorer in (rescored, model), (lattices.rescore(rescored, other, old=model), other):
        expected = {text: cost + model_cost(scorer, text) for text, cost in plain.items()}
        assert costs(lattice) == pytest.approx(expected, abs=1e-3)


def test_a_character_model_spells_each_word():
    model = lmgen.train(shared("text/atis.train.txt"), tokens="characters", order=4)
    lattice = fst_of(([(0, 1, "show", 0), (0, 1, "xqzj", 0), (1, 2, "flights", 0)], {2: 0}))
    expected = {"show flights": 10.041, "xqzj flights": 41.504}
    assert costs(lattices.rescore(lattice, model)) == pytest.approx(expected, abs=1e-3)


def test_the_old_model_leaves_the_other_graph_costs():
    old, new = lmgen.train(TEXT), lmgen.train(["b", "b a"])
    (lattice,) = lattices.read(io.StringIO(KALDI))
    expected = {word: 7.5 - model_cost(old, word) + model_cost(new, word) for word in "ab"}
    assert costs(lattices.rescore(lattice, new, old=old, ignore="sil"), ignore="sil") == pytest.approx(
        expected
    )
    with pytest.warns(lmgen.LmgenWarning, match="transition.*old="):
        lattices.rescore(lattice, new)


def test_an_old_model_that_did_not_make_the_lattice():
    (lattice,) = lattices.read(io.StringIO(KALDI))
    model = lmgen.train(TEXT)
    with pytest.warns(lmgen.LmgenWarning, match="lacks 'sil'.*ignore="):
        lattices.rescore(lattice, model, old=model)
    closed = model_of_table({(word,): (-0.5, 0) for word in ("<s>", "</s>", "a", "b")})
    with pytest.raises(lmgen.ArgumentError, match="'sil' where the old model does not allow it"):
        lattices.rescore(lattice, model, old=closed)
    with pytest.raises(lmgen.ArgumentError, match="backoff model as old="):
        lattices.rescore(lattice, model, approximate_old=True)
    with pytest.raises(lmgen.ArgumentTypeError, match="load it first"):
        lattices.rescore(lattice, model, old="old.arpa")


@given(naive.acyclic(("a", "b", "c", "")), trained_models() | arpa_tables().map(model_of_table))
def test_an_approximate_old_model_is_the_best_path_of_its_graph(lattice, old):
    new, graph = lmgen.train(TEXT), lmgen.to_fst(old, backoff="epsilon")
    plain = costs(fst_of(lattice))
    if all(word in old.vocabulary for arc in lattice[0] for word in arc[2].split()):
        expected = {
            text: cost - path_cost(graph, text.split()) + model_cost(new, text)
            for text, cost in plain.items()
        }
        rescored = lattices.rescore(fst_of(lattice), new, old=old, approximate_old=True)
        assert costs(rescored) == pytest.approx(expected, abs=1e-3)


def test_the_limit_on_arcs(monkeypatch):
    monkeypatch.setattr(_rescoring, "MOST_ARCS", 20)
    with pytest.raises(lmgen.LimitError, match="prune"):
        lattices.rescore(SAUSAGE, lmgen.train(TEXT))
