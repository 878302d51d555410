"""Our LG and TLG in other people's recipes: their phones, their text files and their decoders."""

import io
import math
import subprocess
import sys

import pynini
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lexicon_support import automaton, best, grammars, has, lexicons, without_marks

import lmgen
from lmgen.lexicon import Lexicon, compose, compose_lazily, loop, position_dependent, to_fst

import kaldi_support as kaldi
from made_up import made_lines
from naive.lexicon import paths, relation
from support import SAVED_AS, model_cost, mutations, shared


@pytest.fixture(scope="module")
def katz():
    return lmgen.train(made_lines("flights.train.txt")[:300], method="katz")


def spelled_as_in_make_lang(model):
    words = sorted(set(model.vocabulary) - {"<s>", "</s>", "<unk>"})
    entries = [(word, [f"p{ord(letter) % 32}" for letter in word[:5]]) for word in words]
    return Lexicon([*entries, ("<unk>", "SPN")], silence="SIL")


def test_positions_are_kaldis():
    lexicon = position_dependent(Lexicon([("a", "x"), ("b", "x y", 0.5), ("b", "y x y")], silence="sil"))
    assert [(" ".join(it.phones), it.probability) for it in lexicon] == [
        ("x_S", 1),
        ("x_B y_E", 0.5),
        ("y_B x_I y_E", 1),
    ]
    assert lexicon.silence == "sil"


@given(lexicons(), grammars(), st.randoms(use_true_random=False))
def test_any_numbering_of_the_phones_gives_the_same_graph(lexicon, G, choose):
    own = compose(lexicon, G)
    symbols = [symbol for label, symbol in own.input_symbols() if label]
    table = dict(zip(symbols, choose.sample(range(1, 40), len(symbols)), strict=True))
    LG, lazy = compose(lexicon, G, phones=table), compose_lazily(lexicon, G, phones=table)
    assert {symbol: label for label, symbol in LG.input_symbols() if label} == table
    assert relation(LG, 6) == pytest.approx(relation(own, 6), abs=1e-4)
    assert has(LG, pynini.I_LABEL_SORTED) and LG.num_states() == own.num_states()
    assert len(paths(lazy.start, lazy.arcs, lazy.final, 6)) == len(relation(own, 6))
    for make in (to_fst, loop):
        assert relation(make(lexicon, phones=table), 4) == pytest.approx(relation(make(lexicon), 4), abs=1e-4)


def test_backoff_borrows_their_symbols_or_says_what_it_added(katz, recwarn):
    lexicon = Lexicon((word, [*word, "|"]) for word in katz.vocabulary.words[3:])
    table = {phone: label for label, phone in enumerate(["<eps>", *reversed(lexicon.phones), "#0"])}
    with pytest.warns(lmgen.LmgenWarning, match=rf"added '#b1 {len(table)}'.*disambig\.int"):
        compose(lexicon, katz, phones=table)
    recwarn.clear()
    LG = compose(lexicon, katz, phones=table | {"#1": 101, "#2": 102, "#3": 103})
    assert not recwarn.list and has(LG, pynini.I_DETERMINISTIC) and not LG.input_symbols().member("#b1")
    LG = without_marks(LG).arcsort()
    for line in made_lines("flights.train.txt")[:20]:
        assert best(LG, line.replace(" ", "|") + "|")[1] == pytest.approx(model_cost(katz, line), abs=1e-3)
    with pytest.raises(lmgen.ArgumentError, match=r"no label above 0 for 1 phone.*'\|'"):
        compose(lexicon, katz, phones={symbol: label for symbol, label in table.items() if symbol != "|"})
    for G, options in ((katz, {"backoff": "exact"}), (lmgen.to_fst(katz), {})):
        with pytest.warns(lmgen.LmgenWarning, match="does not survive"):
            compose(lexicon, G, phones=table, **options)


def test_our_own_numbers_are_never_silent(katz, cli, tmp_path):
    lang = kaldi.make_lang(tmp_path / "lang", katz.vocabulary)
    lmgen.save(katz, tmp_path / "lm.arpa")
    lines = (f"{word} {' '.join(phones)}\n" for word, phones, _ in spelled_as_in_make_lang(katz))
    (tmp_path / "lexicon.txt").write_text("".join(lines))
    command = "graph", tmp_path / "lm.arpa", "--lexicon", tmp_path / "lexicon.txt", "-o"
    words, elsewhere = ("--symbols", lang / "words.txt"), tmp_path / "LG.fst"
    for more in (
        [elsewhere],
        [elsewhere, *words],
        [lang / "LG.fst"],
        [elsewhere, *words, "--write-phones", tmp_path / "p"],
    ):
        status, _, errors = cli(*command, *more)
        assert status == 0 and errors.count("would decode other words") == 1 and "--phones" in errors
    assert cli(*command, elsewhere, *words, "--phones", lang / "phones.txt") == (0, "", "")
    with pytest.warns(lmgen.LmgenWarning, match="would decode other words"):
        compose(spelled_as_in_make_lang(katz), katz, symbols=lang / "words.txt")


def test_a_folder_keeps_their_phones(katz, cli, tmp_path):
    lang = kaldi.make_lang(tmp_path / "lang", katz.vocabulary)
    lmgen.lexicon.write(spelled_as_in_make_lang(katz), tmp_path / "ours", phones=lang / "phones.txt")
    assert (tmp_path / "ours/phones.txt").read_text() == (lang / "phones.txt").read_text()
    assert (tmp_path / "ours/disambig.int").read_text() == (lang / "phones/disambig.int").read_text()
    (tmp_path / "lexicon.txt").write_text("a x y\n")
    assert cli("lexicon", tmp_path / "lexicon.txt", tmp_path / "marked", "--position-dependent")[0] == 0
    assert (tmp_path / "marked/lexiconp.txt").read_text().split() == ["a", "1.0", "x_B", "y_E"]


def said_in(graph, words, sentence):
    """Return the paths of a graph that write a sentence."""
    fst = pynini.Fst.read(str(graph)).set_output_symbols(None).arcsort("olabel")
    return pynini.compose(fst, pynini.accep(sentence, token_type=pynini.SymbolTable.read_text(str(words))))


@pytest.mark.peer
@pytest.mark.parametrize(("context", "as_transducer"), [(1, True), (3, False)])
def test_our_lg_makes_the_recipes_own_hclg(katz, tmp_path, context, as_transducer):
    lang = kaldi.make_lang(tmp_path / "lang", katz.vocabulary)
    lexicon = (
        pynini.Fst.read(str(lang / "L_disambig.fst")) if as_transducer else spelled_as_in_make_lang(katz)
    )
    LG = compose(lexicon, katz, phones=lang / "phones.txt", symbols=lang / "words.txt")
    LG.write(str(tmp_path / "LG.fst"))
    lmgen.kaldi.write_lang(katz, lang, tmp_path / "test")
    ours = kaldi.hclg(lang, tmp_path / "ours", context=context, lg=tmp_path / "LG.fst")
    theirs = kaldi.hclg(tmp_path / "test", tmp_path / "theirs", context=context)
    sentences = made_lines("flights.train.txt")[:15]
    costs = kaldi.best_costs(ours, lang / "words.txt", sentences)
    assert costs == pytest.approx(kaldi.costs_with_silence(katz, sentences), abs=0.02)
    for sentence in sentences[:3]:  # what their graph hears as a sentence, ours does
        heard = (
            pynini.shortestpath(said_in(theirs, lang / "words.txt", sentence)).project("input").rmepsilon()
        )
        assert (
            pynini.compose(
                heard, said_in(ours, lang / "words.txt", sentence).set_input_symbols(None).arcsort()
            ).start()
            >= 0
        )


@pytest.mark.peer
@pytest.mark.parametrize(("context", "scale"), [(1, 1.0), (3, 0.1), (3, 1.0)])
def test_audit_tells_our_hclg_from_the_usual_one(katz, cli, tmp_path, context, scale):
    lang, lines = kaldi.make_lang(tmp_path / "lang", katz.vocabulary), made_lines("flights.test.txt")[:40]
    lmgen.save(katz, tmp_path / "lm.arpa")
    (tmp_path / "text").write_text("\n".join(lines))
    for backoff, status in (("exact_disambig", 0), ("disambig", 3)):
        lmgen.kaldi.write_lang(katz, lang, test := tmp_path / backoff, backoff=backoff)
        graph = kaldi.hclg(test, test / "graph", context=context, self_loop_scale=scale)
        truth, result = (
            lmgen.audit(katz, it, lines, symbols=test / "words.txt") for it in (test / "G.fst", graph)
        )
        assert result.errors == pytest.approx(truth.errors, abs=0.05)
        found = cli(
            "audit",
            tmp_path / "lm.arpa",
            graph,
            tmp_path / "text",
            "--symbols",
            test / "words.txt",
            "--check",
        )
        assert (found[0], found[2]) == (status, "")


def test_audit_says_when_it_cannot_tell_what_the_lexicon_adds(katz):
    words = katz.vocabulary.words[3:]
    table = {symbol: label for label, symbol in enumerate(["<eps>", "x", *words])}
    # A word costs more after one of odd length, as silences can make it.
    arcs = [
        (state, "x", word, state * 0.5 * (len(word) % 3), 2 + len(word) % 2)
        for state in (0, 1)
        for word in words
    ]
    L = automaton([*arcs, (2, "x", "<eps>", 0, 0), (3, "x", "<eps>", 0, 1)], {0: 0, 1: 0}, symbols=table)
    LG, lines = compose(L, katz, push="none"), made_lines("flights.train.txt")[:20]
    with pytest.warns(lmgen.LmgenWarning, match="baseline="):
        assert lmgen.audit(katz, LG, lines).mis_scored > 0
    assert lmgen.audit(katz, LG, lines, baseline=L).mis_scored == 0


def test_the_folder_of_prepare_lang(cli, tmp_path):
    lang, model = shared("kaldi/lang"), lmgen.train(shared("text/atis.train.txt"), method="katz")
    lmgen.save(model, tmp_path / "lm.lmgen")
    command = "graph", tmp_path / "lm.lmgen", "--phones", lang / "phones.txt", "--symbols", lang / "words.txt"
    listed = "--lexicon", shared("kaldi/dict/lexicon.txt"), "-o", tmp_path / "LG.fst"
    assert "no optional silence" in cli(*command, *listed)[2]
    assert "added" not in cli(*command, *listed, "--silence", "SIL")[2]
    LG = without_marks(pynini.Fst.read(str(tmp_path / "LG.fst"))).arcsort()
    L, table = pynini.Fst.read(str(lang / "L.fst")), LG.output_symbols()
    for seed, line in enumerate(shared("text/atis.train.txt").read_text().splitlines()[:10], 1):
        said = pynini.randgen(pynini.compose(L, pynini.accep(line, token_type=table)), seed=seed)
        phones = said.project("input").rmepsilon().string(LG.input_symbols()).split()
        expected = model_cost(model, line) + math.log(2) * (len(line.split()) + 1)
        assert best(LG, phones) == (line, pytest.approx(expected, abs=1e-3))


@pytest.mark.parametrize("backoff", ["disambig", "exact_disambig"])
def test_a_text_graph_is_the_binary_one_as_icefall_compiles_it(katz, tmp_path, backoff):
    kaldifst = pytest.importorskip("kaldifst")
    options = {"backoff": backoff, "word_bonus": 3}
    lmgen.save(katz, tmp_path / "G.fst.txt", write_symbols=tmp_path / "words.txt", **options)
    text = (tmp_path / "G.fst.txt").read_text()
    assert {len(line.split()) for line in text.splitlines()} == {2, 5} and " -" in text
    kaldifst.compile(s=text, acceptor=False).write(str(tmp_path / "theirs.fst"))
    ours = lmgen.to_fst(katz, **options).set_input_symbols(None).set_output_symbols(None)
    assert pynini.isomorphic(pynini.Fst.read(str(tmp_path / "theirs.fst")), ours, delta=1e-6)


def test_text_graphs_are_read_back(katz, cli, tmp_path):
    lines, words = made_lines("flights.test.txt")[:50], tmp_path / "words.txt"
    with pytest.warns(lmgen.LmgenWarning, match="has numbers for words"):
        lmgen.save(katz, tmp_path / "G.fst.txt.gz", backoff="disambig")
    lmgen.save(katz, tmp_path / "lm.arpa")
    command = [sys.executable, "-m", "kaldilm", f"--write-symbol-table={words}", "--disambig-symbol=#0"]
    text = subprocess.run([*command, tmp_path / "lm.arpa"], check=True, capture_output=True, text=True).stdout
    assert (
        cli(
            "convert",
            tmp_path / "lm.arpa",
            tmp_path / "G.fst.txt",
            "--backoff",
            "disambig",
            "--symbols",
            words,
        )[0]
        == 0
    )
    for file in (tmp_path / "G.fst.txt", *(io.BytesIO(save(text)) for save in SAVED_AS.values())):
        assert lmgen.load(file, symbols=words).score_batch(lines) == pytest.approx(
            katz.score_batch(lines), abs=1e-3
        )
    with pytest.raises(lmgen.FormatError, match="truncated"):
        lmgen.load(io.StringIO(text[: text.index("\n", len(text) // 2) + 1]), symbols=words)


@given(st.data())
def test_any_text_gives_a_model_or_a_clear_error(data):
    text = b"1 0 3 0 0.5\n1 2 1 1 0.25\n0 2 1 1 1\n0 0 2 2 1\n0 1.5\n2 0 3 0 -0.5\n2 2\n"
    try:
        model = lmgen.load(io.BytesIO(data.draw(mutations(text))), symbols={"a": 1, "b": 2, "#0": 3})
    except lmgen.LmgenError as error:
        assert "\n" not in str(error)
    else:
        assert not math.isnan(model.score("a b"))
