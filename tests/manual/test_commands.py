"""The manual's command lines run, in order, on small files of the kinds that their names suggest."""

import io
import json
import re
import shlex
import string
from fnmatch import fnmatch
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import lmgen
from lmgen.cli import _parse, _parsers

from kaldi_support import make_lang
from support import ROOT

TEXT = ["fly to boston", "fly to salt lake city", "call ann", "call ann in boston", "one two"]
WORDS = sorted({word for sentence in TEXT for word in sentence.split()})
LATTICE = "N=4 L=4\nJ=0 S=0 E=1 W=fly\nJ=1 S=1 E=2 W=to\nJ=2 S=1 E=2 W=two a=-1\nJ=3 S=2 E=3 W=boston\n"


def lines(items):
    text = "".join(f"{item}\n" for item in items)
    return lambda path: path.write_text(text)


def model(corpus=TEXT, **options):
    return lambda path: lmgen.save(lmgen.train(corpus), path, **options)


def folder(path):
    path.mkdir()
    (path / "a.slf").write_text(LATTICE)


def decode_folder(path):
    path.mkdir()
    (path / "num_jobs").write_text("1\n")
    lmgen.lattices.write(io.StringIO("U=a\n" + LATTICE), path / "lat.1.gz", symbols="data/lang/words.txt")


def archive(path):
    pynini = pytest.importorskip("pynini")
    (lattice,) = lmgen.lattices.read(io.StringIO(LATTICE))
    with pynini.Far(str(path), "w") as far:
        far["a"] = lmgen.lattices.to_fst(lattice)


SAMPLES = {
    "tags.arpa": model(["fly to <city>", "call <contact>"]),
    "*.arpa *.arpa.gz lm.lmgen": model(),
    "counts *.counts *counts.fst lattices.lmgen *-counts.lmgen": lambda path: lmgen.save(
        lmgen.count(TEXT), path
    ),
    "*.fst": model(backoff="disambig"),
    "words.txt kaldi-style.txt": lambda path: model(format="fst", backoff="disambig", write_symbols=path)(
        io.BytesIO()
    ),
    "lexicon.txt": lines(f"{word} {' '.join(word.upper())}" for word in WORDS),
    "tokens.txt": lines(f"{token} {n}" for n, token in enumerate(["<blk>", *string.ascii_uppercase])),
    "vocab.json": lines([json.dumps({token: n for n, token in enumerate("_|" + string.ascii_uppercase)})]),
    "classes classes.*": lines(["<city>,boston", "<city>,salt lake city", "<contact>,ann"]),
    "cities.txt contacts.txt": lines(["oslo", "ada"]),
    "*.gram": lines(["#JSGF V1.0;", "grammar g;", "public <s> = fly to <city>;", "<city> = boston;"]),
    "*.grm": lines(["E E + T | T", "T ( E ) | a"]),
    "lang": lambda path: make_lang(path, WORDS),
    "lattices scratch": folder,
    "decode": decode_folder,
    "*.slf lat.*": lines([LATTICE]),
    "*.far": archive,
    "*.npz": lambda path: np.savez(path, a=np.eye(28)[:5]),
    "said.txt": lines(["abc"]),
    "weights.txt": lines(["lat.* 2"]),
    "text *.txt *.gz": lines(TEXT),
}
"""How to make a file that a page takes for granted, by the first pattern that its name fits."""


def pipelines(page):
    """Yield the `lmgen` commands of each line in a page's shell blocks and tables, with relative paths."""
    text = page.read_text(encoding="utf-8")
    for block, cell in re.findall(r"^```sh\n(.*?)^```$|\| `(lmgen [^`]+)`", text, re.MULTILINE | re.DOTALL):
        for line in (block or cell).replace("\\\n", " ").splitlines():
            parts = [re.split(r" [<>] ", part)[0] for part in line.split(" | ") if part.startswith("lmgen ")]
            if parts:
                yield [shlex.split(part.replace(" /", " "), comments=True)[1:] for part in parts]


PAGES = [page for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))] if any(pipelines(page))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_commands_run(page, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("lmgen.cli._parsers", cache(_parsers))
    for pipeline in pipelines(page):
        piped = "\n".join(TEXT)
        for arguments in pipeline:
            if "--scheduler" in arguments:  # it needs a cluster, so it is only parsed
                assert _parse(arguments).scheduler
                continue
            for path in map(Path, arguments[1:]):
                fits = (
                    make for names, make in SAMPLES.items() for n in names.split() if fnmatch(path.name, n)
                )
                if not path.exists() and (make := next(fits, None)):
                    path.parent.mkdir(exist_ok=True)
                    make(path)
            monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(piped.encode())))
            status, piped, errors = cli(*arguments)
            assert status == 0, f"lmgen {shlex.join(arguments)}\n{errors}"
