"""Through Kaldi's own programs, a sentence's best path in HCLG costs what the model says."""

import re
import shutil

import numpy as np
import pytest

import lmgen

import peers
from kaldi_support import arc_count, best_costs, costs_with_silence, hclg, make_lang
from made_up import made, made_lines
from support import ROOT, shared

pytestmark = pytest.mark.peer

TEXT = made_lines("flights.train.txt")[:300]

MODELS = {
    "katz 3": lambda: lmgen.train(TEXT, method="katz"),
    "katz 4, pruned": lambda: lmgen.prune(lmgen.train(TEXT, order=4, method="katz"), threshold=1e-4),
    "kneser_ney 3, pruned": lambda: lmgen.prune(lmgen.train(TEXT), threshold=1e-4),
    "kneser_ney 4": lambda: lmgen.train(TEXT, order=4),
    "classes": lambda: lmgen.classes.train(TEXT, lmgen.classes.read(made("flights.classes.tsv"))),
    "grammar": lambda: lmgen.grammars.compile_cfg(
        lmgen.grammars.parse_cfg("public <s> = [please] (call | call to | dial) (one | two | to)+;")
    ),
    "vnsa": lambda: lmgen.vnsa.train(TEXT[:100]),
}


def errors(model, lang, folder, sentences, context=1, **options):
    graph = hclg(lang, folder, context=context, **options)
    return np.abs(best_costs(graph, lang / "words.txt", sentences) - costs_with_silence(model, sentences))


@pytest.mark.parametrize("context", [1, 3], ids=["monophones", "triphones"])
@pytest.mark.parametrize("name", MODELS)
def test_hclg_is_exact(name, context, tmp_path):
    model = MODELS[name]()
    lang = make_lang(tmp_path / "lang", model.vocabulary)
    lmgen.kaldi.write_lang(model, lang, tmp_path / "test")
    sentences = model.sample(20, seed=0, max_length=12)
    # Kaldi's usual rounding can reach 0.03, and would hide a small fault.
    assert errors(model, tmp_path / "test", tmp_path / "graph", sentences, context, delta=1e-6).max() < 2e-3


def test_atis_beside_arpa2fst(tmp_path):
    model, lang = lmgen.train(shared("text/atis.train.txt"), method="katz"), shared("kaldi/lang")
    test = shared("text/atis.test.txt").read_text().splitlines()
    sentences = [s for s in test if all(word in model.vocabulary for word in s.split())][:20]
    lmgen.save(model, tmp_path / "lm.arpa")
    lmgen.kaldi.write_lang(model, lang, ours := tmp_path / "ours")
    lmgen.kaldi.write_lang(model, lang, theirs := tmp_path / "theirs", backoff="disambig")
    shutil.copy(theirs / "G.fst", tmp_path / "usual.fst")
    table = f"--read-symbol-table={lang / 'words.txt'}"
    peers.run("arpa2fst", "--disambig-symbol=#0", table, tmp_path / "lm.arpa", theirs / "G.fst")
    usual = best_costs(tmp_path / "usual.fst", lang / "words.txt", sentences)
    assert usual == pytest.approx(best_costs(theirs / "G.fst", lang / "words.txt", sentences), abs=1e-3)
    assert errors(model, ours, ours / "graph", sentences).max() < 0.02
    assert (errors(model, theirs, theirs / "graph", sentences) > 0.02).mean() > 0.5
    assert arc_count(ours / "graph/HCLG.fst") <= 1.1 * arc_count(theirs / "graph/HCLG.fst")


def test_the_commands_of_the_manual(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "train.txt").write_text("\n".join(TEXT))
    make_lang(tmp_path / "data/lang", " ".join(TEXT).split())
    page = (ROOT / "docs/kaldi.md").read_text(encoding="utf-8").partition("## Models")[0]
    for command in re.findall(r"(?m)^lmgen (.*)", page):
        assert cli(*command.split())[0] == 0
    model, sentences = lmgen.load("lm.arpa"), TEXT[:20]
    exact, usual = (
        errors(model, tmp_path / f"data/lang_{n}", tmp_path / n, sentences) for n in ("test", "usual")
    )
    assert exact.max() < 0.05 and usual.max() > 0.5
