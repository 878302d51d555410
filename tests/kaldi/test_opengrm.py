"""OpenGrm's files. test_migrating.py compares its programs with our commands."""

import io

import pynini
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lmgen

import peers
from made_up import made_lines
from support import corpora, shared

TEXT = made_lines("flights.train.txt")[:200]


def through_a_file(counts):
    lmgen.save(counts, file := io.BytesIO(), format="fst")
    return lmgen.load_counts(io.BytesIO(file.getvalue()))


@given(corpora(), st.integers(1, 4), st.sampled_from([1, 0.001, 1000]))
def test_counts_read_back(corpus, order, scale):
    counts = scale * lmgen.count(corpus, order=order)
    if order > 1 or scale >= 1:  # tiny unigram counts cannot be told from probabilities
        assert dict(through_a_file(counts).items()) == pytest.approx(dict(counts.items()), rel=1e-5)


def test_whole_counts_stay_whole_and_are_not_taken_for_a_model(tmp_path):
    counts = lmgen.count(TEXT)
    assert through_a_file(counts) == counts
    lmgen.save(counts, tmp_path / "counts.fst")
    lmgen.save(lmgen.estimate(counts), tmp_path / "G.fst", backoff="epsilon")
    with pytest.raises(lmgen.FormatError, match="holds counts"):
        lmgen.load(tmp_path / "counts.fst")
    with pytest.raises(lmgen.FormatError, match="is a model"):
        lmgen.load_counts(tmp_path / "G.fst")


def test_files_of_opengrm_1_3_17():
    counts = lmgen.count(shared("opengrm/atis200.txt"))
    assert dict(lmgen.load_counts(shared("opengrm/atis200-opengrm.cnt")).items()) == dict(counts.items())
    assert dict(lmgen.count_lattices(shared("opengrm/atis200-compact-aligned.far")).items()) == pytest.approx(
        dict(counts.items())
    )


def test_a_history_has_a_backoff_weight_even_if_it_is_0():
    arpa = "\\data\\\nngram 1=3\nngram 2=1\n\\1-grams:\n-99 <s>\n-1 </s>\n-1 a\n\\2-grams:\n-2 a a\n\\end\\\n"
    lmgen.save(lmgen.load(io.StringIO(arpa)), written := io.StringIO())
    assert "\ta\t0\n" in written.getvalue() and "\t</s>\n" in written.getvalue()


@pytest.mark.parametrize("backoff", ["epsilon", "disambig", "failure"])
def test_prune_keeps_the_form_the_arc_type_and_the_labels(backoff, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model = lmgen.train(TEXT)
    table = {
        word: label
        for label, word in enumerate(["<epsilon>", "#0", "<phi>", *reversed(model.vocabulary.words)])
    }
    options = {"backoff": backoff, "arc_type": "log", "symbols": table}
    lmgen.save(model, "G.fst", write_symbols="words.txt", **options)
    expected = lmgen.to_fst(lmgen.prune(lmgen.load("G.fst"), size=600), **options)
    pynini.Fst.read("G.fst").set_input_symbols(None).set_output_symbols(None).write("bare.fst")
    for name, *flags in (["G.fst"], ["bare.fst", "--model-symbols", "words.txt"]):
        assert cli("prune", name, "--size", 600, "-o", "x.fst", *flags)[0] == 0
        assert pynini.equal(written := pynini.Fst.read("x.fst"), expected)
        assert (written.input_symbols() is None) == bool(flags)
    assert cli("prune", "G.fst", "--size", 600, "-o", "x.fst", "--backoff", "exact")[0] == 0
    assert lmgen.audit(lmgen.prune(model, size=600), pynini.Fst.read("x.fst"), TEXT[:20]).mis_scored == 0


@pytest.mark.peer
@pytest.mark.parametrize("method", ["katz", "kneser_ney", "witten_bell"])
def test_ngramread_reads_our_arpa_files_rightly(method, tmp_path):
    whole = lmgen.train(made_lines("flights.train.txt"), order=4, method=method)
    for model in (whole, lmgen.prune(whole, threshold=1e-5)):
        lmgen.save(model, tmp_path / "lm.arpa")
        (tmp_path / "lm.fst").write_bytes(fst := peers.run("ngramread", "--ARPA", tmp_path / "lm.arpa"))
        sentences = TEXT + model.sample(500, seed=0)
        read = lmgen.load(tmp_path / "lm.fst")
        assert read.score_batch(sentences) == pytest.approx(model.score_batch(sentences), abs=1e-3)
        assert peers.run("ngramshrink", "--method=seymore", "--theta=1", input=fst)


@pytest.mark.peer
@pytest.mark.parametrize("far_type", ["sttable", "stlist"])
@pytest.mark.parametrize("fst_type", ["compact_string", "const"])
def test_aligned_archives(far_type, fst_type, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("lmgen._fst.far._WINDOW", 1001)
    (tmp_path / "text").write_text("\n".join([*TEXT[:30], ""]))
    peers.run("ngramsymbols", "text", "syms")
    flags = "--fst_align", f"--far_type={far_type}", f"--fst_type={fst_type}"
    peers.run("farcompilestrings", "--symbols=syms", "--keep_symbols", "text", "plain.far")
    peers.run("farconvert", *flags, "plain.far", "text.far")
    assert dict(lmgen.count_lattices("text.far").items()) == pytest.approx(dict(lmgen.count("text").items()))


def test_an_automaton_of_character_counts_is_not_taken_for_words_in_silence(tmp_path):
    lmgen.save(counts := lmgen.count(TEXT, tokens="characters"), tmp_path / "counts.fst")
    assert lmgen.load_counts(tmp_path / "counts.fst", tokens="characters") == counts
    with pytest.warns(lmgen.LmgenWarning, match="tokens="):
        lmgen.load_counts(tmp_path / "counts.fst")
