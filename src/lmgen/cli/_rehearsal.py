"""Compiling every kernel, by using each feature once on a few sentences.

Real calls give kernels the argument types that users' calls will, which a list of signatures could not
promise. A new kernel needs a call here that reaches it; a test says when one has none.
"""

from __future__ import annotations

import compileall
import os
import string
import warnings
from contextlib import suppress
from contextvars import Context
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile
from typing import Any

import numpy as np

import lmgen
from lmgen._base.kernel_cache import folders
from lmgen._base.kernel_compiler import say_once
from lmgen._base.progress import progress
from lmgen.errors import ArgumentError, FileError, LmgenWarning, MissingDependencyError
from lmgen.exact_offline import FORMS

_TEXT = ["fly to oslo", "fly to new york", "fly from oslo to rome", "to oslo", "call ann"] * 2 + ["call rome"]
_CLASSES = {"<city>": ["oslo", "new york", "rome"]}
_RULE = "S -> 'fly' 'to' 'oslo'"
_TOKENS = ["<pad>", "|", *string.ascii_lowercase]
_SLF = """VERSION=1.0
N=4 L=5
J=0 S=0 E=1 W=fly a=-1 l=-1
J=1 S=0 E=1 W=call a=-2 l=-2
J=2 S=1 E=2 W=!NULL a=-1 l=0
J=3 S=1 E=2 W=to a=-1 l=-1
J=4 S=2 E=3 W=oslo a=-2 l=-0.5
"""


def compile_kernels() -> Path:
    """Compile all of lmgen now, so that no later process waits for it, and return the folder that holds it.

    That is `NUMBA_CACHE_DIR` if it is set, or else the package's own folder, or if that is read-only, the
    user's cache. It may be read-only afterwards. What is compiled already is kept.
    """
    home = _cache_folder(package := Path(lmgen.__file__).parent)
    say_once(f"lmgen: compiling into {home}, which takes a minute or two the first time")
    if os.access(package, os.W_OK):
        compileall.compile_dir(package, quiet=2)
    steps = _training, _files, _adapting, _lattices, _decoding, _graphs, _grammars, _automata
    with (
        TemporaryDirectory() as folder,
        warnings.catch_warnings(action="ignore", category=LmgenWarning),
        progress("compiling", total=len(steps), unit=" parts") as advance,
    ):
        for step in steps:
            with suppress(MissingDependencyError):  # then no call can reach those kernels
                Context().run(step, Path(folder))  # or a command would hold back the files until its end
            advance(1)
    return home


def _cache_folder(package: Path) -> Path:
    import numba

    if numba.config.DISABLE_JIT:
        raise FileError("nothing can be compiled while NUMBA_DISABLE_JIT is set; unset it")
    for folder in (choices := folders(package)):
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            TemporaryFile(dir=folder).close()
            return package if folder == package / "__pycache__" else folder
    raise FileError(
        f"cannot write to {' or '.join(map(str, choices))}; "
        "set NUMBA_CACHE_DIR to a folder that you can write to"
    )


def _models() -> list[Any]:
    return [lmgen.train(_TEXT), lmgen.classes.train(_TEXT, _CLASSES), lmgen.vnsa.train(_TEXT)]


def _query(model: lmgen.LanguageModel) -> None:
    model.score(_TEXT[0])
    model.score(_TEXT[0].split())
    model.score_batch(_TEXT)
    model.word_scores(_TEXT[0])
    model.step(model.state("fly"), "to")
    model.predict("fly")
    lmgen.evaluate(model, _TEXT)
    scorer = lmgen.TokenScorer(model, ["fly", "to", "</s>"])
    scorer.scores(scorer.advance(scorer.start(2), [0, 1]))


def _training(folder: Path) -> None:
    for method in lmgen.backoff.METHODS:
        lmgen.train(_TEXT, method=method)
    lmgen.save(lmgen.train(_TEXT, memory="10KB", cutoffs=1), folder / "lm.arpa")
    lmgen.train(dict.fromkeys(_TEXT, 1.5), weights=True, tokens="characters")
    lmgen.save(lmgen.count(_TEXT), folder / "text.counts")
    lmgen.load_counts(folder / "text.counts")
    for model in _models():
        _query(model)
        model.sample(1, prefix="fly")
        model.sample(1)


def _files(folder: Path) -> None:
    model = lmgen.train(_TEXT)
    for name, bits in (("lm.arpa", None), ("lm.lmgen", None), ("lm.binary", None), ("small.lmgen", 8)):
        lmgen.save(model, folder / name, bits=bits)
        _query(loaded := lmgen.load(folder / name))
        theirs, state = lmgen.kenlm.Model(folder / name), lmgen.kenlm.State()
        theirs.BaseScore(state, "fly", lmgen.kenlm.State())
        theirs.BaseFullScore(state, "fly", lmgen.kenlm.State())
        theirs.score("fly")
        list(theirs.full_scores("fly"))
        assert "fly" in theirs
        if isinstance(loaded, lmgen.CompactModel):
            loaded.to_backoff()
    sections = (folder / "lm.arpa").read_text().split("\n\n")
    for place in (2, 3):
        title, *lines = sections[place].split("\n")
        sections[place] = "\n".join([title, *reversed(lines)])
    (folder / "unsorted.arpa").write_text("\n\n".join(sections))
    lmgen.load(folder / "unsorted.arpa")


def _adapting(folder: Path) -> None:
    model = lmgen.train(_TEXT)
    lmgen.prune(model, size=sum(model.sizes) - 5)
    lmgen.train(_TEXT, size=sum(model.sizes) - 5)
    lmgen.boost(lmgen.mix([model, lmgen.train(_TEXT[:2])], tune_on=_TEXT), {"to rome": 2})


def _lattices(folder: Path) -> None:
    (folder / "one.slf").write_text(_SLF)
    (lattice,) = lmgen.lattices.read(folder / "one.slf")
    counts = lmgen.count_lattices([lattice])
    lmgen.estimate(counts + counts)
    for model in _models():
        lmgen.lattices.best_paths(lmgen.lattices.rescore(lattice, model), top=2)
    symbols = {word: label for label, word in enumerate(["<eps>", "fly", "call", "to", "oslo"])}
    lmgen.lattices.write([lattice], folder / "lat.ark", symbols=symbols)
    lmgen.count_lattices(folder / "lat.ark", symbols=symbols)


def _decoding(folder: Path) -> None:
    frames = 9 * np.eye(len(_TOKENS))[[_TOKENS.index(letter) for letter in "fly|to|oslo"]]
    for model in [*_models(), lmgen.grammars.compile_cfg(lmgen.grammars.parse_cfg(_RULE))]:
        decoder = lmgen.ctc.Decoder(model, _TOKENS)
        for kind in (np.float32, np.float64):
            result = decoder.decode(frames.astype(kind), hotwords=["new york"])
        _ = result.words, result.lattice


def _graphs(folder: Path) -> None:
    for model in _models():
        for name, form in FORMS.items():
            arc_type = "log" if form.exact_in == ("log",) else "standard"
            with suppress(ArgumentError):  # not every kind of model has every form
                lmgen.save(model, folder / "G.fst", backoff=name, arc_type=arc_type)
    lmgen.save(lmgen.train(_TEXT), folder / "G.fst", backoff="disambig")
    lmgen.save(lmgen.load(folder / "G.fst"), folder / "G.fst.txt")


def _grammars(folder: Path) -> None:
    lmgen.grammars.local_grammar(["new york", "york"]).find("to new york")
    lmgen.grammars.suffix_automaton(_TEXT[2]).longest_match("to rome")
    _query(grammar := lmgen.grammars.compile_cfg(lmgen.grammars.parse_cfg(_RULE)))
    lmgen.grammars.local_grammar(grammar.to_fst()).find(_TEXT[0])


def _automata(folder: Path) -> None:
    """Use what takes or gives a `pynini.Fst`."""
    for model in _models():
        lmgen.audit(model, lmgen.to_fst(model), _TEXT)
        lexicon = lmgen.lexicon.from_spellings(model, boundary="|")
        lmgen.lexicon.compose(lexicon, model)
        lmgen.lexicon.compose_ctc(lexicon, model, _TOKENS)
        lazy = lmgen.lexicon.compose_lazily(lexicon, model)
        lazy.arcs(lazy.arcs(lazy.start)[0].target)
    model = lmgen.train(_TEXT)
    lmgen.audit(model, lmgen.to_fst(model, backoff="failure"), _TEXT)
    lmgen.failure.FailureFst(lmgen.to_fst(model, backoff="failure")).compose(lmgen.to_fst(model))
    lmgen.count_lattices(lmgen.to_fst(model, backoff="epsilon", arc_type="log"), order=2)
