import subprocess
import sys

import pynini
import pytest
from hypothesis import given
from lexicon_support import automaton, best, grammars, has, is_trim, lexicons, without_marks

import lmgen
from lmgen.lexicon import Lexicon, compose, compose_ctc, ctc_topology, read

from naive.lexicon import collapse, relation
from support import all_sentences

COLUMNS = ["x", "-", "sil", "y"]


def test_the_topology_collapses_repeats_and_then_blanks():
    expected = {
        (" ".join(frames), " ".join(collapse(frames, "-"))): 0 for frames in all_sentences(COLUMNS, 4)
    }
    assert relation(ctc_topology(COLUMNS, blank="-"), 4) == expected


@given(lexicons(), grammars("log"))
def test_tlg_is_the_composition_with_one_path_for_each_alignment(lexicon, G):
    T, LG = ctc_topology(COLUMNS, blank="-", arc_type="log"), without_marks(compose(lexicon, G))
    pairs = [(LG.input_symbols().find(phone), COLUMNS.index(phone) + 1) for phone in lexicon.phones]
    LG.relabel_pairs(ipairs=pairs).set_input_symbols(T.output_symbols())
    expected = relation(pynini.compose(T, LG), 4, in_log=True)
    TLG = compose_ctc(lexicon, G, COLUMNS, blank="-")
    assert relation(TLG, 4, in_log=True) == pytest.approx(expected, abs=1e-4)
    assert TLG.verify() and is_trim(TLG) and has(TLG, pynini.I_LABEL_SORTED)


def test_epsilon_arcs_that_can_only_repeat_the_phone_are_left_out():
    arcs = [(1, "<eps>", "<eps>", 1, 2), (2, "<eps>", "<eps>", 1, 3), (3, "<eps>", "<eps>", 1, 2)]
    G = automaton([(0, "a", "a", 1, 1), *arcs, (3, "a", "a", 1, 4)], {4: 0})
    TLG = compose_ctc(Lexicon([("a", "x")]), G, ["-", "x"])
    assert is_trim(TLG) and (best(TLG, "xx"), best(TLG, "x-x")) == (None, ("a a", 4))


def test_tlg_writes_no_backoff_symbol_but_keeps_the_words_on_their_arcs():
    G = automaton([(0, "#b1", "#b1", 1, 1), (1, "#0", "b", 1, 2), (2, "a", "a", 1, 3)], {3: 0})
    assert best(compose_ctc(Lexicon([("a", "x")]), G, ["-", "x"]), "x") == ("b a", 3)


def test_a_repeated_phone_needs_a_blank_even_across_backoff():
    G = automaton([(0, "a", "a", 1, 1), (1, "#0", "#0", 2, 0)], {1: 0})
    TLG = compose_ctc(Lexicon([("a", "x")]), G, ["-", "x"])
    assert (best(TLG, "xxx"), best(TLG, "x-x")) == (("a", 1), ("a a", 4))


def test_phones_that_the_acoustic_model_lacks():
    lexicon, model = Lexicon([("a", "x"), ("b", "z"), ("b", "y")]), lmgen.train(["a b"])
    with pytest.warns(lmgen.LmgenWarning, match="for 'z', so the graph leaves out 1 pronunciation"):
        assert best(compose_ctc(lexicon, model, ["-", "x", "y"]), "xy")[0] == "a b"
    for phones, blank, message in [
        ("- X Y", None, "leaves no word"),
        ("- x x", None, "two columns"),
        ("- x y", "_", "not among the acoustic"),
    ]:
        with pytest.raises(lmgen.ArgumentError, match=message):
            compose_ctc(lexicon, model, phones.split(), blank=blank)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lmgen.save(lmgen.train(["to two", "two too"]), "lm.arpa.gz")
    (tmp_path / "dict").write_text("TO T UW1\nTWO T UW1\nTOO T UW1\nTO(2) T AH0\n")
    (tmp_path / "tokens.txt").write_text("<blk> 0\nT 1\nUW 2\nAH 3\nO 4\nW 5\n| 6\n")
    return tmp_path


def test_the_graph_command(cli, folder):
    model, lexicon = lmgen.load("lm.arpa.gz"), read("dict", case="lower", stress=False)
    options = ["--lexicon", "dict", "--case", "lower", "--no-stress", "-o", "out.fst"]

    def made(*arguments):
        assert cli("graph", *arguments)[:2] == (0, "")
        return pynini.Fst.read("out.fst")

    assert pynini.equal(made("lm.arpa.gz", *options), compose(lexicon, model))
    TLG = made("lm.arpa.gz", *options, "--ctc", "tokens.txt", "--write-symbols", "words.txt")
    assert pynini.equal(TLG, compose_ctc(lexicon, model, "tokens.txt"))
    assert (folder / "words.txt").read_text().splitlines() == [f"{w} {n}" for n, w in TLG.output_symbols()]

    lmgen.save(model, "G.fst", backoff="disambig")
    LG = compose(lexicon, model, backoff="disambig")
    assert pynini.equal(made("G.fst", *options), LG)
    pynini.Fst.read("G.fst").set_input_symbols(None).set_output_symbols(None).write("bare.fst")
    assert pynini.equal(made("bare.fst", "--model-symbols", "words.txt", *options), LG)
    spelled = made(
        *["lm.arpa.gz", "--case", "upper", "--boundary", "|", "--ctc", "tokens.txt", "-o", "out.fst"]
    )
    assert best(spelled, ["T", "O", "<blk>", "O", "|"])[0] == "too"

    status, _, error = cli("graph", "lm.arpa.gz", "--lexicon", "dict", "-o", "none.fst")
    assert status == 1 and "--case lower" in error and not (folder / "none.fst").exists()


def test_an_ambiguous_lexicon_is_told_the_flag_that_settles_it(cli, folder):
    (folder / "dict").write_text("to t u # a note\n")
    assert "--lexicon-format cmudict if not" in cli("graph", "lm.arpa.gz", "--lexicon", "dict")[2]
    assert cli("graph", "lm.arpa.gz", "--lexicon", "dict", "--lexicon-format", "cmudict", "-o", "out")[0] == 0


def test_the_graph_command_in_a_pipe(folder):
    command = [sys.executable, "-m", "lmgen", "graph", "-"]
    piped = subprocess.run(
        command, input=(folder / "lm.arpa.gz").read_bytes(), capture_output=True, check=True
    )
    model = lmgen.load("lm.arpa.gz")
    expected = compose(lmgen.lexicon.from_spellings(model), model)
    assert pynini.equal(pynini.Fst.read_from_string(piped.stdout), expected)


def test_the_lexicon_command(cli, folder):
    assert cli("lexicon", "dict", "lang", "--silence", "SIL") == (0, "", "")
    expected = lmgen.lexicon.to_fst(read("dict", silence="SIL"))
    assert pynini.equal(pynini.Fst.read("lang/L_disambig.fst"), expected)
