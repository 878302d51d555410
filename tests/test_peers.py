"""The programs of KenLM, Kaldi and OpenGrm read our ARPA file and agree with its scores."""

import re

import pytest

import lmgen

import peers
from made_up import made, made_lines

pytestmark = pytest.mark.peer


@pytest.fixture
def lines(flights, tmp_path, monkeypatch):
    """Test sentences without unknown words, in a folder that holds lm.arpa."""
    monkeypatch.chdir(tmp_path)
    lmgen.save(flights, "lm.arpa")
    return [s for s in made_lines("flights.test.txt") if all(w in flights.vocabulary for w in s.split())]


def test_kenlms_query_gives_our_scores_from_a_binary_file(flights, lines):
    peers.run("build_binary", "trie", "lm.arpa", "lm.bin")
    output = peers.run("query", "lm.bin", input=made("flights.test.txt").read_bytes())
    totals = [float(total) for total in re.findall(rb"Total: (\S+)", output)]
    assert totals == pytest.approx(flights.score_batch(made_lines("flights.test.txt")), abs=1e-4)


def test_the_graph_from_kaldis_arpa2fst_reads_back_as_the_model(flights, lines):
    peers.run("arpa2fst", "--write-symbol-table=words.txt", "--disambig-symbol=#0", "lm.arpa", "G.fst")
    read = lmgen.load("G.fst", symbols="words.txt")
    assert read.score_batch(lines) == pytest.approx(flights.score_batch(lines), abs=1e-4)


def test_a_model_survives_opengrms_ngramread_and_ngramprint(flights, lines):
    peers.run("ngramread", "--ARPA", "lm.arpa", "lm.fst")
    peers.run("ngramprint", "--ARPA", "lm.fst", "back.arpa")
    assert lmgen.load("back.arpa").score_batch(lines) == pytest.approx(flights.score_batch(lines), abs=1e-3)
