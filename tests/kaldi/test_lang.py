"""`write_lang`, checked with pynini. test_hclg.py checks it with Kaldi."""

import warnings
from pathlib import Path

import pynini
import pytest

import lmgen
from lmgen.kaldi import write_lang

from kaldi_support import best_costs, costs_with_silence, make_lang, read_table
from made_up import made, made_lines

TEXT = made_lines("flights.train.txt")[:150]


@pytest.fixture(scope="module")
def katz():
    return lmgen.train(TEXT, method="katz")


@pytest.fixture
def lang(katz, tmp_path):
    return make_lang(tmp_path / "lang", katz.vocabulary)


def contents(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def costs(folder, sentences):
    lexicon, grammar = (pynini.Fst.read(str(folder / name)) for name in ("L_disambig.fst", "G.fst"))
    return best_costs(pynini.compose(lexicon, grammar), folder / "words.txt", sentences)


def check(model, lang, out, silence=0.5):
    """Check what `validate_lang.pl` does of the new parts, that no label changed, and the costs."""
    words, phones = (read_table(out / name) for name in ("words.txt", "phones.txt"))
    for name in ("words.txt", "phones.txt"):
        assert (out / name).read_bytes().startswith((lang / name).read_bytes())
    lists = {path.name: path.read_text().split() for path in (out / "phones").iterdir()}
    assert lists["disambig.txt"] == [p for p in phones if p[0] == "#" and not p.startswith("#nonterm")]
    assert lists["disambig.int"] == [str(phones[phone]) for phone in lists["disambig.txt"]]
    assert lists["disambig.csl"] == [":".join(lists["disambig.int"])]
    for name, table in (("words", words), ("phones", phones)):
        assert lists[f"wdisambig_{name}.int"] == [str(table[symbol]) for symbol in lists["wdisambig.txt"]]
    lexicon, grammar = (pynini.Fst.read(str(out / name)) for name in ("L_disambig.fst", "G.fst"))
    assert lexicon.properties(pynini.O_LABEL_SORTED, True) == pynini.O_LABEL_SORTED
    wanted = pynini.I_LABEL_SORTED | pynini.I_DETERMINISTIC | pynini.NO_I_EPSILONS
    assert grammar.properties(wanted, True) == wanted
    assert grammar.input_symbols() is None and grammar.output_symbols() is None
    sentences = [s for s in model.sample(25, seed=1, max_length=20) if set(s.split()) <= set(words)]
    assert len(sentences) > 5
    assert costs(out, sentences) == pytest.approx(costs_with_silence(model, sentences, silence), abs=1e-3)


@pytest.mark.parametrize(
    "options", [{}, {"positions": False, "silence": 0}, {"silence": 0.2, "extra": ["#x", "#b2"]}], ids=str
)
def test_folders_of_each_kind(katz, tmp_path, options):
    lang = make_lang(tmp_path / "lang", katz.vocabulary, **options)
    before = contents(lang)
    with warnings.catch_warnings(action="error"):
        write_lang(katz, lang, tmp_path / "data" / "test")
    check(katz, lang, tmp_path / "data" / "test", options.get("silence", 0.5))
    assert contents(lang) == before and contents(tmp_path / "data" / "test").keys() == {*before, "G.fst"}


MODELS = {
    "classes": lambda: lmgen.classes.train(TEXT, lmgen.classes.read(made("flights.classes.tsv"))),
    "vnsa": lambda: lmgen.vnsa.train(TEXT),
    "grammar": lambda: lmgen.grammars.compile_cfg(
        lmgen.grammars.approximate(
            lmgen.grammars.parse_cfg("E 1 E and T | .5 T\nT 2 open E close | .1 a | .3 a b")
        )
    ),
    "unigram": lambda: lmgen.train(TEXT, order=1),
}


@pytest.mark.parametrize("kind", MODELS)
def test_models_of_each_kind(kind, tmp_path):
    model = MODELS[kind]()
    lang = make_lang(tmp_path / "lang", model.vocabulary)
    write_lang(model, lang, tmp_path / "test")
    check(model, lang, tmp_path / "test")


def test_the_usual_graph_needs_no_new_symbols_and_is_too_cheap(katz, lang, tmp_path, cli):
    lmgen.save(katz, tmp_path / "lm.arpa")
    out = tmp_path / "test"
    assert cli("kaldi-lang", tmp_path / "lm.arpa", lang, out, "--backoff", "disambig")[0] == 0
    assert [n for n, data in contents(lang).items() if data != contents(out)[n]] in ([], ["L_disambig.fst"])
    gains = costs_with_silence(katz, TEXT[:30]) - costs(out, TEXT[:30])
    assert gains.min() > -1e-3 and gains.max() > 0.1
    with pytest.raises(lmgen.ArgumentError, match="'exact_disambig', 'disambig'"):
        write_lang(katz, lang, out, backoff="exact")


def test_a_folder_from_lmgen_lexicon(katz, tmp_path):
    lexicon = lmgen.lexicon.from_spellings(katz, silence="SIL")
    lmgen.lexicon.write(lexicon, lang := tmp_path / "lang")
    write_lang(katz, lang, out := tmp_path / "test")
    check(katz, lang, out)
    phones = read_table(out / "phones.txt")
    assert (out / "disambig.int").read_text() == (out / "phones/disambig.int").read_text()
    assert (out / "phones/silence.csl").read_text() == f"{phones['SIL']}\n"
    assert (
        f" {phones['#b3']} {read_table(out / 'words.txt')['#b3']} "
        in (out / "L_disambig.fst.txt").read_text()
    )


def test_again_and_in_place_give_the_same_files(katz, lang, tmp_path):
    write_lang(katz, lang, out := tmp_path / "test")
    first = contents(out)
    (out / "tmp").mkdir()
    (out / "tmp/LG.fst").write_text("of mkgraph.sh")
    (out / "G.carpa").write_text("another model")
    write_lang(katz, out, tmp_path / "twice")
    assert contents(tmp_path / "twice") == first
    write_lang(lmgen.train(TEXT, order=1), lang, out)
    write_lang(katz, out, out)
    assert contents(out) == first | {"tmp/LG.fst": b"of mkgraph.sh", "G.carpa": b"another model"}
    write_lang(katz, lang, lang)
    assert contents(lang) == first


def test_links_in_the_output_are_not_written_through(katz, lang, tmp_path):
    before = contents(lang)
    (out := tmp_path / "test").mkdir()
    for path in lang.iterdir():
        (out / path.name).symlink_to(path)
    write_lang(katz, lang, out)
    assert contents(lang) == before
    check(katz, lang, out)


@pytest.mark.parametrize("exists", [False, True])
def test_a_fault_leaves_everything_as_it_was(katz, lang, tmp_path, monkeypatch, exists):
    before, rename = contents(tmp_path), Path.rename

    def failing(path, place):
        if path.name in ("new", "words.txt") and "new" in path.parts:
            raise OSError(28, "No space left on device")
        return rename(path, place)

    monkeypatch.setattr(Path, "rename", failing)
    with pytest.raises(lmgen.FileError, match="No space"):
        write_lang(katz, lang, lang if exists else tmp_path / "test")
    assert contents(tmp_path) == before and [path.name for path in tmp_path.iterdir()] == ["lang"]


@pytest.mark.parametrize("oov", ["<UNK>", "<SPOKEN_NOISE>"])
def test_the_unknown_word_takes_the_folders_spelling(katz, tmp_path, oov):
    lang = make_lang(tmp_path / "lang", katz.vocabulary, oov=oov)
    with pytest.warns(lmgen.LmgenWarning, match=f"G has '{oov}' for the unknown word"):
        write_lang(katz, lang, lang)
    assert costs(lang, [f"to {oov}"]) == pytest.approx(costs_with_silence(katz, ["to <unk>"]), abs=1e-3)


def test_words_that_one_side_lacks_are_named(katz, tmp_path):
    lang = make_lang(tmp_path / "lang", {*katz.vocabulary, "oslo", "!SIL"} - {"boston"})
    with pytest.warns(lmgen.LmgenWarning) as caught:
        write_lang(katz, lang, tmp_path / "test")
    first, second = (str(warning.message) for warning in caught)
    assert "no pronunciation" in first and "'boston';" in first and ": 'oslo';" in second
    check(katz, lang, tmp_path / "test")


def test_words_that_are_spelled_as_symbols(tmp_path):
    model = lmgen.train([*TEXT, "to #b1 #0 <eps>"], method="katz")
    lang = make_lang(tmp_path / "lang", set(model.vocabulary) - {"#0", "<eps>"})
    with pytest.warns(lmgen.LmgenWarning, match="'#0', '<eps>'"):
        write_lang(model, lang, lang)
    assert "#b1_" in read_table(lang / "words.txt")
    sentences = ["to #b1", *TEXT[:20]]
    assert costs(lang, sentences) == pytest.approx(costs_with_silence(model, sentences), abs=1e-3)


def test_a_nonterminal_is_read_and_not_written(tmp_path):
    model = lmgen.train(["call #nonterm:name now"])
    lang = make_lang(tmp_path / "lang", model.vocabulary, nonterminals=["#nonterm:name"])
    write_lang(model, lang, lang)
    assert costs(lang, ["call now"]) == pytest.approx(
        costs_with_silence(model, ["call #nonterm:name now"]) - 0.6931, abs=1e-3
    )


def test_the_encoding_is_kept(tmp_path):
    model = lmgen.train(["ein café"])
    lang = make_lang(tmp_path / "lang", model.vocabulary)
    (lang / "words.txt").write_bytes(before := (lang / "words.txt").read_text("utf-8").encode("latin-1"))
    write_lang(model, lang, lang, encoding="latin-1")
    assert (lang / "words.txt").read_bytes().startswith(before)


def test_refusals(katz, lang, tmp_path):
    (graph := tmp_path / "graph").mkdir()
    (graph / "words.txt").write_text("mine")
    for model, source, target, message in [
        (katz, graph, lang, "graph is not a lang folder: it has no phones.txt"),
        (katz, tmp_path / "none", lang, "does not exist"),
        (katz, lang, graph, "its words.txt would be lost"),
        (katz, lang, graph / "words.txt", "is a file"),
        (katz, lang, None, "out must be the path"),
        ("lm.arpa", lang, lang, "load it first"),
        (lmgen.train(["SHOW ME"]), lang, lang, "letter case"),
    ]:
        with pytest.raises(lmgen.LmgenError, match=message):
            write_lang(model, source, target)
    words = list(read_table(lang / "words.txt"))
    (lang / "words.txt").write_text("".join(f"{w} {n}\n" for n, w in enumerate([words[0], *words[:0:-1]])))
    with pytest.raises(lmgen.FormatError, match=r"was not made with .*words\.txt"):
        write_lang(katz, lang, lang)


def test_a_model_weight_and_a_word_bonus(katz, lang, tmp_path, cli):
    lmgen.save(katz, tmp_path / "lm.arpa")
    assert cli("kaldi-lang", tmp_path / "lm.arpa", lang, lang, "--lm-weight", 2, "--word-bonus", 0.5)[0] == 0
    expected = [2 * costs_with_silence(katz, [s], 1)[0] - 0.5 * len(s.split()) for s in TEXT[:5]]
    assert best_costs(lang / "G.fst", lang / "words.txt", TEXT[:5]) == pytest.approx(expected, abs=1e-3)
