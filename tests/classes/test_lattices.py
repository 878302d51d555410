"""Class models trained on lattices. The oracle tags each path as a sentence of text."""

import math
from collections import Counter
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lmgen
from lmgen import classes
from lmgen._api.training import _count_rewritten
from lmgen.classes import Regex, Tagger

from made_up import made, made_lines
from naive import lattices as naive
from naive.lattices import fst_of, one_path
from support import table_of

pynini = pytest.importorskip("pynini")

MOVIE = {"<movie>": {"batman": 0.6, "batman returns": 0.4}}
CLASSES = classes.Classes({"<x>": {"a": 1, "a b": 2, "a a c": 1}, "<y>": Regex("(a|b) c*")})
RULES = [
    {},
    {"direction": "right_to_left"},
    {"longest": True},
    {"longest": True, "direction": "right_to_left"},
    {"optional": 0.3},
    {"contexts": {"<x>": ("<s> | other", None), "<y>": (None, "a | </s>")}},
]


def counts_of(lattices, defined, tagger=None, **options):
    defined = classes.Classes(defined)
    counts = classes.lattice_tagger(defined, tagger).counts(
        _count_rewritten, defined, (), lattices, **options
    )
    return {ngram: count for ngram, count in counts.items() if count > 1e-9}


def test_the_papers_example_beside_a_rival():
    arcs = [(0, 1, "batman", -math.log(0.8)), (0, 1, "bat", -math.log(0.2)), (1, 2, "returns", 0)]
    counts = counts_of(fst_of((arcs, {2: 0})), MOVIE, order=2)
    assert counts["<movie>", "returns"] == pytest.approx(0.8 * 0.6)
    assert counts["<movie>", "</s>"] == pytest.approx(0.8 * 0.4)
    assert counts["bat", "returns"] == pytest.approx(0.2)
    assert counts_of(fst_of((arcs, {2: 0})), MOVIE, min_posterior=0.3)["<movie>",] == pytest.approx(1)


@pytest.mark.parametrize("rules", RULES, ids=str)
@settings(max_examples=12)
@given(naive.acyclic(("a", "a", "b", "c", "other", "new", "")), st.booleans())
def test_the_taggings_of_each_path_share_its_weight(rules, lattice, normalize):
    tagger, expected = Tagger(CLASSES, **rules), Counter()
    paths = [(words, math.exp(-cost)) for words, cost in naive.paths(lattice)]
    for words, weight in paths:
        taggings = tagger.taggings(words, top=10_000) if words else [("", 0)]
        total = sum(math.exp(-cost) for _, cost in taggings) * (
            sum(it for _, it in paths) if normalize else 1
        )
        for text, cost in taggings:
            tags = ["<s>", *text.split(), "</s>"]
            for ngram in [*zip(tags), *pairwise(tags)]:
                expected[ngram] += weight * math.exp(-cost) / total
    found = counts_of(fst_of(lattice), CLASSES, tagger, order=2, normalize=normalize)
    assert found == pytest.approx(dict(expected), rel=1e-4)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"store_once": ["<city>"], "method": "katz", "cutoffs": [0, 0, 1]},
        {"vocabulary": ["to", "from", "unseen"], "oov": "skip", "unk": "<UNK>"},
        {"method": "jelinek_mercer", "tune_on": ["flights to boston"]},
    ],
    ids=str,
)
def test_lattices_of_one_path_give_the_model_of_their_text(options):
    text, defined = made_lines("flights.train.txt")[:40], classes.read(made("flights.classes.tsv"))
    model = lmgen.lattices.train(
        (fst_of(one_path(line.split(), 3)) for line in text), classes=defined, **options
    )
    found, expected = table_of(model.ngrams), table_of(classes.train(text, defined, **options).ngrams)
    assert found.keys() == expected.keys()
    assert all(found[ngram] == pytest.approx(expected[ngram], abs=1e-4) for ngram in expected)


def test_a_callers_transducer_that_refuses_some_paths():
    tagger = Tagger(MOVIE).transducer(["batman", "returns"])
    lattice = fst_of(([(0, 1, "batman", 0), (1, 2, "returns", 0), (1, 2, "begins", 0)], {2: 0}))
    counts = counts_of(lattice, MOVIE, tagger, order=2)
    assert (counts["<movie>", "returns"], counts["batman", "begins"]) == pytest.approx((0.3, 0.5))
    assert counts_of(fst_of(one_path(["robin"])), MOVIE, tagger)["robin",] == pytest.approx(1)


def test_mistakes():
    lattices = [fst_of(([(0, 0, "batman", 1)], {0: 0})), fst_of(one_path(["robin"]))]
    with pytest.raises(lmgen.FormatError, match=r"cycle.*skip_bad"):
        lmgen.lattices.train(lattices, classes=MOVIE)
    with pytest.warns(lmgen.LmgenWarning) as caught:
        assert lmgen.lattices.train(lattices, classes=MOVIE, skip_bad=True).score("batman") > -10
    assert any("no member of '<movie>'" in str(warning.message) for warning in caught)
    with pytest.raises(lmgen.ArgumentError, match="classes="):
        lmgen.lattices.train(lattices, tagger=Tagger(MOVIE))


def test_the_command_line(cli, tmp_path):
    file, table = sorted(made("flights.lattices").iterdir())[0], made("flights.classes.tsv")
    arguments = "train-lattices", file, "--classes", table, "--longest", "--acoustic-scale", 0.1, "-n", 2
    assert cli(*arguments, "-o", tmp_path / "a.lmgen")[0] == 0
    tagger = Tagger(classes.read(table), longest=True)
    expected = lmgen.lattices.train(file, classes=tagger.classes, tagger=tagger, acoustic_scale=0.1, order=2)
    assert lmgen.load(tmp_path / "a.lmgen").ngrams == expected.ngrams
    assert cli(*arguments, "-o", tmp_path / "a.arpa")[0] == 1
