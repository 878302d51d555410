"""lmgen where users put it: installed from a wheel, without pynini, and in forked processes."""

import os
import subprocess
import sys
import textwrap

import pytest

import lmgen

from support import ROOT, model_cost, path_cost, zipf_sentences

SENTENCES = zipf_sentences(200, seed=0)


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "train.txt").write_text("\n".join(SENTENCES))
    return tmp_path


def run(*command, cwd, env=None):
    done = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    return done.stdout


def run_script(script, *, cwd, env=None):
    return run(sys.executable, "-c", textwrap.dedent(script), cwd=cwd, env=env)


def test_the_wheel_goes_from_text_to_an_exact_graph_where_no_cache_can_be_written(folder):
    """One test does both, since either alone must compile the kernels afresh."""
    pynini = pytest.importorskip("pynini")
    run(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder, cwd=ROOT)
    (wheel,) = folder.glob("*.whl")
    site = folder / "site"
    env = {name: value for name, value in os.environ.items() if not name.startswith(("NUMBA_", "PYTHON"))}
    install = sys.executable, "-m", "pip", "install", "--no-deps", "--no-index", "--no-compile"
    run(*install, "--target", site, wheel, cwd=folder, env=env)

    def files(package):
        paths = (path for path in package.rglob("*") if path.is_file() and "__pycache__" not in path.parts)
        return {path.relative_to(package) for path in paths}

    assert files(site / "lmgen") == files(ROOT / "src" / "lmgen")

    # Permissions do not stop root, so a plain file stands wherever a cache's folder would go.
    for package in (site / "lmgen").rglob("__init__.py"):
        (blocked := package.with_name("__pycache__")).touch()
    env |= {"PYTHONPATH": str(site), "HOME": str(blocked), "XDG_CACHE_HOME": str(blocked)}
    assert run_script("import lmgen; print(lmgen.__file__)", cwd=folder, env=env).startswith(str(site))
    train = site / "bin" / "lmgen", "train", "train.txt", "--order", "3", "--method", "katz"
    run(*train, "-o", "G.fst", cwd=folder, env=env)
    assert not list(folder.rglob("*.kernel"))

    model = lmgen.train(SENTENCES, order=3, method="katz")
    exact, plain = pynini.Fst.read(str(folder / "G.fst")), lmgen.to_fst(model, backoff="epsilon")
    sentences = [sentence.split() for sentence in SENTENCES[:40]]
    costs = pytest.approx([model_cost(model, words) for words in sentences], abs=1e-3)
    assert [path_cost(exact, words) for words in sentences] == costs
    assert [path_cost(plain, words) for words in sentences] != costs


def test_without_pynini_text_goes_to_arpa_and_other_calls_say_how_to_get_it(folder):
    script = """
        import sys
        sys.modules["pynini"] = sys.modules["pywrapfst"] = None

        import lmgen
        from lmgen.cli import main

        for name in lmgen.__all__:
            getattr(lmgen, name)
        assert main(["train", "train.txt", "--order", "3", "-o", "lm.arpa"]) == 0
        model = lmgen.load("lm.arpa")
        lmgen.save(model, "G.fst")
        print(model.score("w1 w2"), lmgen.evaluate(model, "train.txt").perplexity)

        for call in (
            lambda: lmgen.to_fst(model),
            lambda: lmgen.to_fst(model, backoff="failure"),
            lambda: lmgen.classes.Classes({"<digits>": lmgen.classes.Regex("(one|two)+")}),
            lambda: lmgen.grammars.compile_cfg(lmgen.grammars.parse_cfg("S -> 'a' S | 'b'")).to_fst(),
        ):
            try:
                call()
            except lmgen.MissingDependencyError as error:
                print(error)
    """
    figures, *errors = run_script(script, cwd=folder).splitlines()
    model = lmgen.train(SENTENCES, order=3)
    expected = [model.score("w1 w2"), lmgen.evaluate(model, SENTENCES).perplexity]
    assert list(map(float, figures.split())) == pytest.approx(expected, rel=1e-5)
    assert ["conda install -c conda-forge pynini" in error for error in errors] == [True] * 4


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_forked_processes_train_and_score_after_their_parent_has_used_threads(folder):
    script = """
        import multiprocessing, pathlib, threading
        import lmgen

        threads = set()
        threading.setprofile(lambda *_: threads.add(threading.get_ident()))
        text = pathlib.Path("train.txt").read_text() + "\\n"
        pathlib.Path("long.txt").write_text(text * 1500)

        def work(name):
            threads.clear()
            lmgen.save(lmgen.train("long.txt", order=3), name)
            assert threads, "the corpus is too short to need threads"
            return lmgen.evaluate(mapped, "train.txt").perplexity, pathlib.Path(name).read_bytes()

        lmgen.save(lmgen.train("train.txt", order=3), "lm.lmgen")
        mapped = lmgen.load("lm.lmgen")
        before = work("before.arpa")
        with multiprocessing.get_context("fork").Pool(2) as pool:
            results = pool.map_async(work, ["first.arpa", "second.arpa"]).get(timeout=120)
        print([result == before for result in [*results, work("after.arpa")]])
    """
    assert run_script(script, cwd=folder, env=os.environ | {"LMGEN_THREADS": "2"}) == "[True, True, True]\n"
