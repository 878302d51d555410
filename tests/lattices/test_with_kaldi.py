"""Our lattices in Kaldi's programs, and theirs in ours."""

import gzip
import io
import random
from pathlib import Path

import pytest

import lmgen
from lmgen import lattices

import peers
from made_up import made, made_lines
from support import shared

pytestmark = pytest.mark.peer


def made_up():
    """Write lattices with two costs and an alignment on each arc. Return the text of their words."""
    sentences, draw = made_lines("flights.train.txt"), random.Random(0)
    words = sorted(set(" ".join(sentences).split()))
    table = {word: label for label, word in enumerate(["<eps>", *words, "#0", "<s>", "</s>"])}
    Path("words.txt").write_text("".join(f"{word} {label}\n" for word, label in table.items()))

    def weight():
        ids = "_".join(str(draw.randint(1, 999)) for _ in range(draw.randint(0, 5)))
        return f"{draw.uniform(0, 9):.4f},{draw.uniform(-90, 9):.3f},{ids}"

    lines = []
    for number, sentence in enumerate(made_lines("flights.test.txt")[:8]):
        said = [word for word in sentence.split() if word in table][:7]
        lines.append(f"utt{number}")
        for state, word in enumerate(said):
            lines += [f"{state} {state + 1} {table[it]} {weight()}" for it in [word, *draw.sample(said, 2)]]
        lines += [f"{len(said)} {weight()}", ""]
    peers.run("lattice-copy", "ark:-", "ark:in.ark", input="\n".join([*lines, ""]).encode())
    return made("flights.train.txt")


def decoded():
    Path("words.txt").write_bytes(shared("kaldi/lang/words.txt").read_bytes())
    Path("in.ark").write_bytes(gzip.decompress(shared("kaldi/lattices/lat.1.gz").read_bytes()))
    return shared("text/atis.train.txt")


@pytest.fixture(params=[made_up, decoded])
def text(request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return request.param()


def best_path(specifier):
    peers.run("lattice-best-path", "--acoustic-scale=0.1", specifier, "ark,t:best", "ark,t:ali")
    return Path("best").read_text(), Path("ali").read_text()


def costs(source, **scales):
    return {
        (lattice.name, words): cost
        for lattice in lattices.read(source, symbols="words.txt")
        for words, cost in lattices.best_paths(lattice, top=3000, **scales)
    }


def test_we_read_each_form_and_kaldi_reads_our_copies(text):
    def counts(source):
        return dict(lmgen.count_lattices(source, symbols="words.txt", acoustic_scale=0.1).items())

    expected, best = counts("in.ark"), best_path("ark:in.ark")
    assert len(best[1].split()) > 100
    for compact in "true", "false":
        for options in "ark,scp", "ark,t,scp":
            peers.run("lattice-copy", f"--write-compact={compact}", "ark:in.ark", f"{options}:a.ark,a.scp")
            assert counts("ark:a.ark") == counts("scp:a.scp") == pytest.approx(expected, abs=1e-4)
            lattices.write("a.scp", f"{options}:b.ark,b.scp", symbols="words.txt")
            assert best_path("ark:b.ark") == best_path("scp:b.scp") == best
    lattices.write("in.ark", "lat.1.gz", symbols="words.txt")
    peers.run("lattice-equivalent", "ark:in.ark", "ark:gunzip -c lat.1.gz |")
    texts = (peers.run("lattice-copy", it, "ark,t:-") for it in ("ark:in.ark", "ark:gunzip -c lat.1.gz |"))
    original, copy = (sorted(field for field in text.split() if b"," in field) for text in texts)
    assert copy == original
    for options in "ark", "ark,t":
        fsts = peers.run("lattice-to-fst", "--acoustic-scale=1", "--lm-scale=1", "ark:in.ark", f"{options}:-")
        assert costs(io.BytesIO(fsts)) == pytest.approx(costs("in.ark"), abs=0.02)


@pytest.mark.parametrize("old", ["old.arpa", "G.fst"])
def test_rescoring_as_the_two_steps_of_a_recipe(old, text, cli):
    pynini = peers.module("pynini")
    models = {"old": lmgen.train(text, method="katz"), "new": lmgen.train(text, order=4)}
    for name, model in models.items():
        lmgen.save(model, f"{name}.arpa")
        lmgen.save(model, f"{name}.fst", backoff="exact", symbols="words.txt")
    if old == "G.fst":
        peers.run("arpa2fst", "--disambig-symbol=#0", "--read-symbol-table=words.txt", "old.arpa", "G.fst")
        pynini.Fst.read("G.fst").project("output").write("old.fst")
    peers.run("lattice-lmrescore", "--lm-scale=-1", "ark:in.ark", "old.fst", "ark:bare.ark")
    peers.run("lattice-lmrescore", "ark:bare.ark", "new.fst", "ark:theirs.ark")

    arguments = "ark:in.ark", "--symbols", "words.txt", "--old", old, "--write-lattices", "ours.ark"
    assert cli("rescore", "new.arpa", *arguments)[::2] == (0, "")
    assert best_path("ark:ours.ark") == best_path("ark:theirs.ark")
    assert costs("ours.ark") == pytest.approx(costs("theirs.ark"), abs=0.01)
    if old == "G.fst":
        assert cli("rescore", "new.arpa", *arguments, "--no-approximate-old")[0] == 0
        assert costs("ours.ark") != pytest.approx(costs("theirs.ark"), abs=0.01)
