"""Each row of the OpenGrm and Kaldi tables in docs/migrating.md: both sides run, and their results agree."""

import gzip
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pynini
import pytest

import lmgen

import peers
from kaldi_support import best_costs, compose, costs_with_silence, hclg, make_lang, read_table
from made_up import made_lines
from support import ROOT

TEXT = made_lines("flights.train.txt")[:200]
PAGE = (ROOT / "docs/migrating.md").read_text(encoding="utf-8").partition("## OpenGrm")[2]
ROWS = dict(re.findall(r"^\| (`.*?) \| `(.*?)`", PAGE, re.MULTILINE))
CHECKS = {}


def row(start):
    """Make a function the check of the row that begins so. It gets that row's two commands, to run."""
    return lambda check: CHECKS.setdefault(start, check)


def check_of(theirs):
    return CHECKS.get(max(filter(theirs.startswith, CHECKS), key=len, default=None))


def test_every_row_has_a_check():
    assert len(ROWS) > 15 and [theirs for theirs in ROWS if not check_of(theirs)] == []


def run(command, **options):
    return peers.run(*shlex.split(command), **options).decode(errors="replace")


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """Return a function that makes the rows' inputs, once, with OpenGrm wherever it can."""
    folder = tmp_path_factory.mktemp("migrating")

    def made():
        if not (folder / "text").exists():
            for name, lines in (("text", TEXT), ("a", TEXT[:100]), ("b", TEXT[100:])):
                (folder / name).write_text("".join(f"{line}\n" for line in lines))
                run("ngramsymbols text syms", cwd=folder)
                run(f"farcompilestrings --symbols=syms --keep_symbols {name} {name}.far", cwd=folder)
                run(f"ngramcount {name}.far {name}.counts.fst", cwd=folder)
                run(f"ngrammake --method=witten_bell {name}.counts.fst {name}.fst", cwd=folder)
                run(f"ngramprint --ARPA {name}.fst {name}.arpa", cwd=folder)
            for old, new in (
                ("text.fst", "G.fst"),
                ("text.counts.fst", "counts.fst"),
                ("text.far", "lattices.far"),
            ):
                shutil.copy(folder / old, folder / new)
            lmgen.save(model := lmgen.train(TEXT, method="katz"), folder / "lm.arpa")
            (folder / "lm.arpa.gz").write_bytes(gzip.compress((folder / "lm.arpa").read_bytes()))
            shutil.copy(make_lang(folder / "data/lang", model.vocabulary) / "words.txt", folder)
            lines = (f"{word} {' '.join(word.upper())}\n" for word in model.vocabulary.words[3:])
            (folder / "lexicon.txt").write_text("".join(lines))
        return folder

    return made


@pytest.mark.peer
@pytest.mark.parametrize("theirs", ROWS)
def test_row(theirs, files, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(files(), tmp_path / "work"))

    def ours(before=""):
        status, output, errors = cli(*shlex.split(f"{before} {ROWS[theirs]}")[1:])
        assert status == 0, errors
        return output

    check_of(theirs)(theirs.split("`")[1], ours)


def counts_in(name):
    return dict(lmgen.load_counts(name).items())


def scores(name, **options):
    return lmgen.load(name, **options).score_batch(
        [*TEXT[:40], *(" ".join(s.split()[::-1]) for s in TEXT[:20])]
    )


def info(name):
    return dict(line.rsplit(maxsplit=1) for line in run(f"ngraminfo {name}").splitlines())


@row("`ngramsymbols`")
def _(theirs, ours):
    ours()
    made = (
        run(f"ngrammake --method=katz {name} katz.fst") + run("ngramprint katz.fst")
        for name in ("counts.fst", "text.counts.fst")
    )
    first, second = (dict(line.split("\t")[:2] for line in text.splitlines()) for text in made)
    assert {k: float(v) for k, v in first.items()} == pytest.approx(
        {k: float(v) for k, v in second.items()}, rel=1e-4
    )
    assert counts_in("text.counts.fst") == dict(lmgen.count(TEXT).items())


@row("`ngramcount` on lattices")
def _(theirs, ours):
    ours(), run(f"{theirs} lattices.far theirs")
    assert counts_in("counts.lmgen") == pytest.approx(counts_in("theirs"))


@row("`ngrammake")
def _(theirs, ours):
    ours(), run(f"{theirs} counts.fst theirs")
    assert info("G.fst")["well-formed"] == info("G.fst")["normalized"] == "y"
    assert scores("G.fst") == pytest.approx(scores("theirs"), rel=0.02)  # ours also has <unk>


@row("`ngramshrink")
def _(theirs, ours):
    ours(), run(f"{theirs} G.fst theirs")
    mine, other = info("small.fst"), info("theirs")
    assert mine["well-formed"] == mine["normalized"] == "y"
    assert int(mine["# of ngram arcs"]) == pytest.approx(int(other["# of ngram arcs"]), rel=0.05)
    assert scores("small.fst").sum() == pytest.approx(scores("theirs").sum(), rel=0.03)


@row("`ngrammerge --method=count_merge")
def _(theirs, ours):
    ours(), run(f"{theirs} a.counts.fst b.counts.fst theirs")
    assert counts_in("counts.fst") == pytest.approx(counts_in("theirs"))


@row("`ngrammerge --method=model_merge")
def _(theirs, ours):
    Path("mixed.arpa").write_text(ours()), run(f"{theirs} a.fst b.fst theirs")
    assert scores("mixed.arpa").sum() == pytest.approx(scores("theirs").sum(), rel=0.03)


@row("`ngramread")
def _(theirs, ours):
    ours(), run(f"{theirs} lm.arpa theirs")
    assert scores("G.fst") == pytest.approx(scores("theirs"), abs=1e-3)
    assert info("G.fst")["# of 3-grams"] == info("theirs")["# of 3-grams"]


@row("`ngramprint")
def _(theirs, ours):
    ours(), run(f"{theirs} G.fst theirs")
    assert scores("lm.arpa") == pytest.approx(scores("theirs"), abs=1e-3)


@row("`ngraminfo")
def _(theirs, ours):
    assert f"3-grams: {int(info('G.fst')['# of 3-grams']):,}" in ours()


@row("`ngramperplexity")
def _(theirs, ours):
    mine, other = (
        float(re.search(r"perplexity[ =]+([\d.]+)", text)[1])
        for text in (ours(), run(f"{theirs} G.fst text.far"))
    )
    assert mine == pytest.approx(other, rel=1e-4)


@row("`ngramrandgen")
def _(theirs, ours):
    assert len(ours().splitlines()) == 10
    run(f"{theirs} --seed=1 --max_sents=500 --remove_epsilon G.fst theirs")
    other = run("farprintstrings theirs").splitlines()
    lengths = [
        np.mean([len(line.split()) for line in lines])
        for lines in (lmgen.load("G.fst").sample(500, seed=1), other)
    ]
    assert lengths[0] == pytest.approx(lengths[1], rel=0.15)


@row("`ngramapply")
def _(theirs, ours):
    assert [line.split(maxsplit=1)[1] for line in ours().splitlines()] == TEXT
    run(f"{theirs} G.fst lattices.far theirs")
    costs = [
        float(pynini.shortestdistance(fst, reverse=True)[fst.start()]) for _, fst in pynini.Far("theirs")
    ]
    assert costs == pytest.approx(-np.log(10) * lmgen.load("G.fst").score_batch(TEXT), abs=1e-3)


@row("`utils/format_lm.sh")
def _(theirs, ours):
    ours()
    costs = best_costs(hclg(Path("data/lang_test"), Path("graph")), "words.txt", TEXT[:10])
    assert costs == pytest.approx(costs_with_silence(lmgen.load("lm.arpa"), TEXT[:10]), abs=0.02)


@row("`arpa2fst --disambig-symbol")
def _(theirs, ours):
    run(theirs)
    other = best_costs("G.fst", "words.txt", TEXT[:30])
    ours()
    assert best_costs("G.fst", "words.txt", TEXT[:30]) == pytest.approx(other, abs=1e-3)


@row("`arpa2fst --write-symbol-table")
def _(theirs, ours):
    run(f"{theirs} --disambig-symbol=#0 lm.arpa G.fst")
    other = read_table(Path("words.txt"))
    ours("lmgen convert lm.arpa G.fst --backoff disambig")
    assert read_table(Path("words.txt")).keys() == {*other, "<phi>"}


@row("`arpa2fst` with no")
def _(theirs, ours):
    run(f"{theirs} --write-symbol-table=theirs.txt lm.arpa theirs")
    other = best_costs("theirs", "theirs.txt", [f"<s> {sentence} </s>" for sentence in TEXT[:30]])
    ours("lmgen convert lm.arpa G.fst --write-symbols ours.txt")
    assert best_costs("G.fst", "ours.txt", TEXT[:30]) == pytest.approx(other, abs=1e-3)


@row("`utils/prepare_lang.sh")
def _(theirs, ours):
    ours(), lmgen.kaldi.write_lang(model := lmgen.load("lm.arpa"), "lang", "lang")
    costs = best_costs(hclg(Path("lang"), Path("graph")), "lang/words.txt", TEXT[:10])
    assert costs == pytest.approx(costs_with_silence(model, TEXT[:10]), abs=0.03)


@row("`fsttablecompose")
def _(theirs, ours):
    ours(), lmgen.lexicon.write(lmgen.lexicon.read("lexicon.txt"), "lang")
    run("arpa2fst --disambig-symbol=#0 --read-symbol-table=lang/words.txt lm.arpa lang/G.fst")
    pynini.Fst.read("LG.fst").output_symbols().write_text("ours.txt")
    other = best_costs(pynini.Fst.read_from_string(compose(Path("lang"))), "lang/words.txt", TEXT[:20])
    assert best_costs("LG.fst", "ours.txt", TEXT[:20]) == pytest.approx(other, abs=0.02)
