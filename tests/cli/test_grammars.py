import math

import pynini
import pytest

from lmgen.grammars import parse_cfg, read_cfg

from naive import grammars as naive
from support import path_cost


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in {
        "phrases.txt": "new york\nyork\n",
        "text.txt": "to new york\n\nto york\n",
        "arithmetic.txt": naive.ARITHMETIC,
        "trips.cfg": "S -> 'to' CITY [0.5] | CITY [0.5]\n",
    }.items():
        (tmp_path / name).write_text(text)


def test_local_grammars(cli):
    found = "1\t1\t3\tnew york\n1\t2\t3\tyork\n3\t1\t2\tyork\n"
    assert cli("local-find", "phrases.txt", "text.txt") == (0, found, "")
    assert cli("local-grammar", "phrases.txt", "-o", "compact.fst", "--write-symbols", "words.txt")[0] == 0
    assert naive.accepts(pynini.Fst.read("compact.fst"), ["to", "new", "new", "york"], "<phi>")
    assert (
        cli("local-grammar", "phrases.txt", "-o", "plain.fst", "--expand", "--symbols", "words.txt")[0] == 0
    )
    assert path_cost(pynini.Fst.read("plain.fst"), ["new", "new", "york"]) == 0
    pynini.accep("ork").write("pattern.fst")
    assert cli("local-find", "pattern.fst", "text.txt")[1] == "1\t8\t11\tork\n3\t4\t7\tork\n"


def test_suffix_automata(cli):
    assert cli("suffix-find", "phrases.txt", "text.txt")[1] == "-\n0\n-\n"
    assert cli("suffix-find", "phrases.txt", "text.txt", "--longest")[1] == "0\t1\t3\n-\t0\t0\n1\t1\t2\n"
    assert cli("suffix-find", "text.txt", "phrases.txt", "--tokens", "characters")[1] == "3\n7\n"
    assert cli("suffix-automaton", "text.txt", "--oracle", "-o", "oracle.fst")[0] == 0
    assert path_cost(pynini.Fst.read("oracle.fst"), ["to", "york"]) == 3


def test_checking(cli):
    status, output, errors = cli("cfg-check", "trips.cfg")
    assert (status, errors) == (1, "")
    assert output.endswith("start: S\nundefined: CITY\nunproductive: S\nstrongly regular: yes\n")
    assert "strongly regular: no\nirregular: E -> E '+' T\n" in cli("cfg-check", "arithmetic.txt")[1]
    assert cli("cfg-approximate", "arithmetic.txt", "-o", "regular.txt")[0] == 0
    assert cli("cfg-check", "regular.txt")[0] == 0


def test_converting(cli):
    assert parse_cfg(cli("cfg-convert", "trips.cfg")[1]) == read_cfg("trips.cfg")
    assert cli("cfg-convert", "arithmetic.txt", "--to", "nltk")[1].startswith("%start E\nE -> E '+' T\n")
    assert cli("cfg-transducer", "arithmetic.txt", "-o", "rules.fst")[0] == 0
    assert len(list(pynini.Fst.read("rules.fst").paths().weights())) == 6


def test_compiling(cli):
    trips = "trips.cfg", "--replace", "CITY", "phrases.txt"
    assert cli("cfg-score", "trips.cfg", "text.txt", *trips[1:])[1] == "0.693147\ninf\n0.693147\n"
    assert set(cli("cfg-sample", *trips, "--start", "CITY", "--seed", 1)[1].splitlines()) == {
        "new york",
        "york",
    }
    assert cli("cfg-compile", *trips, "-o", "trips.fst", "--arc-type", "log")[0] == 0
    assert path_cost(pynini.Fst.read("trips.fst"), ["york"]) == pytest.approx(math.log(2))
    status, _, errors = cli("cfg-compile", "arithmetic.txt", "-o", "sums.fst")
    assert (status, "not strongly regular" in errors) == (1, True)
    assert (
        cli(
            "cfg-compile", "arithmetic.txt", "--approximate", "--replace", "a", "trips.fst", "-o", "sums.fst"
        )[0]
        == 0
    )
    assert path_cost(pynini.Fst.read("sums.fst"), ["york", "+", "to", "york"]) == pytest.approx(math.log(4))
    assert "--max-arcs" in cli("cfg-compile", *trips, "-o", "trips.fst", "--max-arcs", 2)[2]


def test_intersecting(cli):
    arcs = [(0, "to", 2, 1), (0, "two", 1, 1), (1, "york", 0, 2)]
    naive.automaton(arcs, {2: 0}, ["to", "two", "york"]).write("heard.fst")
    options = "--replace", "CITY", "phrases.txt", "-o", "result.fst"
    assert cli("cfg-intersect", "trips.cfg", "heard.fst", *options)[1] == "heard\t2.6931\tto york\n"
    assert path_cost(pynini.Fst.read("result.fst"), ["two", "york"]) == math.inf
    assert cli("cfg-intersect", "trips.cfg", "heard.fst")[1] == "heard\tinf\t\n"
    assert "exactly one" in cli("cfg-intersect", "trips.cfg", "heard.fst", "heard.fst", *options)[2]
