"""`lmgen compile` leaves nothing to compile, and quick commands do not start numba."""

import importlib
import json
import os
import pkgutil
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import lmgen
from lmgen._base.kernel_compiler import is_known_numba
from lmgen.cli import main

from made_up import made, made_lines


def signatures():
    """Return the argument types for which this process has each kernel of the package."""
    found = {}
    for module in pkgutil.walk_packages(lmgen.__path__, "lmgen."):
        path = Path(module.module_finder.find_spec(module.name).origin)
        for name in re.findall(r"(?m)^@(?:kernel|direct)\ndef (\w+)", path.read_text(encoding="utf-8")):
            function = getattr(importlib.import_module(module.name), name)
            found[f"{module.name}.{name}"] = list(map(str, function.entries))
    return found


def typical_calls():
    train, test, lattices = made("flights.train.txt"), made("flights.test.txt"), made("flights.lattices")
    model = lmgen.train(train, order=4)
    lmgen.lexicon.write(lexicon := lmgen.lexicon.from_spellings(model, boundary="|"), "lang")
    for line in (
        f"train {train} -n 5 -o lm.arpa.gz",
        f"train {train} --method katz --cutoffs 1 --memory 1MB -o lm.lmgen",
        f"train {train} --method learned --size 2000 --backoff disambig -o G.fst",
        f"count {train} -o text.counts",
        "estimate text.counts -o lm.binary",
        "convert lm.arpa.gz small.lmgen --bits 8",
        "prune lm.arpa.gz --threshold 1e-5 -o small.arpa",
        "kaldi-lang small.arpa lang lang_test",
        "sample lm.lmgen",
        *(f"{it} {name} {test}" for it in ("ppl", "score") for name in ("lm.binary", "small.lmgen", "G.fst")),
    ):
        assert main(line.split()) == 0, line
    lmgen.load("lm.lmgen", mmap=True).score_batch(made_lines("flights.test.txt"))
    lmgen.lattices.train(lattices, acoustic_scale=0.1)
    lmgen.audit(model, lmgen.to_fst(model), test)
    lmgen.lexicon.compose(lexicon, model)
    frames = np.random.default_rng(0).normal(size=(30, len(lexicon.phones) + 1)).astype(np.float16)
    lmgen.ctc.Decoder(model, ["<pad>", *lexicon.phones]).decode_batch([frames, frames[::2]])


def test_compile_misses_no_kernel_and_typical_calls_need_no_other(tmp_path):
    pytest.importorskip("pynini")
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    done = subprocess.run(
        [sys.executable, __file__], cwd=tmp_path, env=environment, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith(f"compiled into {os.environ.get('NUMBA_CACHE_DIR') or lmgen.__path__[0]}\n")
    before, after = json.loads((tmp_path / "signatures.json").read_text())
    assert len(before) > 50
    assert [name for name in before if not before[name]] == [], "call these from cli/_rehearsal.py"
    assert {name: after[name] for name in after if after[name] != before[name]} == {}

    (later := tmp_path / "later").mkdir()
    command = [sys.executable, __file__, "later"]
    done = subprocess.run(command, cwd=later, env=environment, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr


def test_compile_refuses_a_folder_that_it_cannot_write_to(tmp_path):
    (tmp_path / "file").touch()
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "file" / "cache")}
    command = [sys.executable, "-m", "lmgen", "compile"]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    assert done.returncode == 1
    assert f"cannot write to {tmp_path / 'file' / 'cache'}" in done.stderr


QUICK = """
import sys
import lmgen
assert "numpy" not in sys.modules
from lmgen.cli import _parsers, main
for line in [*(f"{command} --help" for command in _parsers()[1]), *sys.argv[1:]]:
    try:
        status = main(line.split())
    except SystemExit as stop:
        status = stop.code
    assert bool(status) != ("--help" in line or "info" in line), line
    assert not {"numba", "scipy", "pynini"} & sys.modules.keys(), line
"""


def test_help_info_and_errors_in_arguments_do_not_start_numba(flights, tmp_path):
    lmgen.save(flights, tmp_path / "lm.arpa")
    lmgen.save(flights, tmp_path / "lm.lmgen")
    lmgen.save(flights, tmp_path / "small.lmgen", bits=8)
    (tmp_path / "text").write_text("a b\n")
    lines = (
        "--help; info lm.lmgen; info small.lmgen; trian; train text --bogus; train text -n 0; train missing;"
        "train text --memory lots; train text --discount 7; train text -o missing/lm.arpa; count missing;"
        "prune lm.arpa; prune lm.arpa --size -3; convert missing G.fst; convert lm.arpa lm.lmgen --bits 99;"
        "kaldi-lang lm.arpa missing out"
    )
    command = [sys.executable, "-c", QUICK, *lines.split(";")]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr


if __name__ == "__main__" and "later" in sys.argv:
    typical_calls()
    assert [main(["info", name]) for name in ("lm.arpa.gz", "lm.binary", "G.fst")] == [0, 0, 0]
    assert "numba" not in sys.modules or not is_known_numba()
elif __name__ == "__main__":
    assert main(["compile"]) == 0
    compiled = signatures()
    typical_calls()
    Path("signatures.json").write_text(json.dumps([compiled, signatures()]))
