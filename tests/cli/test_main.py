import json
import os
import pty
import shlex
import subprocess
import sys

import pytest

import lmgen
from lmgen.cli import _parsers

from support import PAPER_CORPUS

LMGEN = [sys.executable, "-m", "lmgen"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "text").write_text("\n".join(PAPER_CORPUS))
    lmgen.save(lmgen.train(PAPER_CORPUS), tmp_path / "lm.lmgen")
    return tmp_path


def test_train_equals_count_then_estimate(cli):
    options = ["--method", "absolute", "--discount", "0.5", "--no-interpolate", "--cutoffs", "0,1"]
    assert cli("train", "text", "-n", "2", *options, "-o", "one.lmgen") == (0, "", "")
    assert cli("count", "text", "-n", "2", "-o", "text.counts.gz")[0] == 0
    assert cli("estimate", "text.counts.gz", *options, "-o", "two.lmgen")[0] == 0
    expected = lmgen.train("text", order=2, method="absolute", discount=0.5, interpolate=False, cutoffs=1)
    assert lmgen.load("one.lmgen") == lmgen.load("two.lmgen") == expected


def test_queries(cli, folder):
    model = lmgen.load("lm.lmgen")
    (folder / "test").write_text("a zebra\n\nb\n")
    figures = json.loads(cli("ppl", "lm.lmgen", "test", "--json")[1])
    assert (figures["perplexity"], figures["oovs"]) == (lmgen.evaluate(model, "test").perplexity, 1)
    assert cli("ppl", "lm.lmgen", "test")[1] == f"{lmgen.evaluate(model, 'test')}\n"
    assert cli("score", "lm.lmgen", "test")[1].split() == [
        f"{model.score(s):.6f}" for s in ("a zebra", "", "b")
    ]
    assert cli("score", "lm.lmgen", "test", "--words")[1].splitlines()[1].split()[::2] == ["zebra", "oov"]
    assert cli("sample", "lm.lmgen", "--count", 4, "--seed", 1)[1].splitlines() == model.sample(4, seed=1)
    assert {"order: 3", "2-grams: 5", "normalized: yes"} < set(cli("info", "lm.lmgen")[1].splitlines())


def test_files_may_follow_flags(cli):
    status, output, _ = cli("ppl", "lm.lmgen", "--json", "text", "--encoding", "ascii", "text")
    assert status == 0 and json.loads(output)["sentences"] == 2 * len(PAPER_CORPUS)


def test_the_help_lists_each_command_and_explains_each_argument(cli):
    listing = cli("--help")[1]
    for name, command in _parsers()[1].items():
        assert f"\n  {name} " in listing
        assert command.description and all(action.help for action in command._actions)
        assert command.format_help().startswith(f"usage: lmgen {name} ")


def test_convert_goes_round(cli):
    assert (
        cli("convert", "lm.lmgen", "G.fst", "--backoff", "disambig", "--write-symbols", "words.txt")[0] == 0
    )
    assert cli("convert", "G.fst", "--model-symbols", "words.txt", "-o", "lm.arpa.xz")[0] == 0
    assert lmgen.load("lm.arpa.xz").score("b a b") == pytest.approx(lmgen.load("lm.lmgen").score("b a b"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "required"),
        ("train missing", "cannot read missing"),
        ("train text --order three", "invalid int"),
        ("train text --order 0", "at least 1"),
        ("train text -o lm.dat", "or pass --format"),
        ("train text -o nowhere/lm.arpa", "no folder nowhere"),
        ("train text --backoff epsilon", ".fst output"),
        ("train text --max-words 1 --oov error", "pass --oov unk or --oov skip"),
        ("train lm.lmgen", "is a model"),
        ("ppl text text", "not a model"),
        ("info .", "folder"),
        ("trian text", "is it train?"),
        ("train text --prune 1", "see lmgen train --help"),
        ("train text -order 2", "two hyphens"),
        ("train text -o 5", "write -n 5"),
        ("train text --cutoffs none", "such as 0,0,1"),
        ("count text -o ./text", "is an input"),
        ("score lm.lmgen 'a b'", "pipe it in"),
    ],
)
def test_a_mistake_gets_one_line(cli, arguments, message):
    status, output, errors = cli(*shlex.split(arguments))
    assert status in (1, 2) and not output
    assert message in errors and errors.count("\n") == 1


def test_it_works_in_pipes_and_stops_quietly_when_the_reader_does(folder):
    text = (folder / "text").read_bytes()
    trained = subprocess.run([*LMGEN, "train"], input=text, capture_output=True, check=True)
    assert trained.stderr.startswith(b"lmgen: warning: too few") and trained.stderr.count(b"\n") == 1
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([*LMGEN, "sample", "-", "--count", "200000"], **pipes) as process:
        process.stdin.write(trained.stdout)
        process.stdin.close()
        assert set(process.stdout.readline().split()) <= {b"a", b"b", b"<unk>"}
        process.stdout.close()
        assert process.stderr.read() == b""


def test_long_work_shows_progress_only_on_a_terminal():
    code = """if True:
        import time
        from lmgen._base.progress import progress
        with progress("working", total=2, unit="B") as advance:
            time.sleep(1.1)
            advance(1)
    """
    ours, theirs = pty.openpty()
    environment = os.environ | {"TQDM_NCOLS": "80", "TQDM_NROWS": "24"}
    shown = subprocess.Popen([sys.executable, "-c", code], stderr=theirs, env=environment)
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stderr == b""
    assert shown.wait() == 0
    os.close(theirs)
    assert b"working" in os.read(ours, 1000)
    os.close(ours)


def test_a_remedy_names_the_flag_of_the_command_and_leaves_the_users_words_alone(cli, tmp_path):
    fst = lmgen.to_fst(lmgen.train(["a b"]), backoff="failure").set_input_symbols(None)
    fst.set_output_symbols(None).write(str(tmp_path / "a order=True.fst"))
    _, _, errors = cli("info", str(tmp_path / "a order=True.fst"))
    assert "a order=True.fst has no symbol table; pass --model-symbols" in errors
    with pytest.raises(lmgen.LmgenError, match="pass symbols= the"):
        lmgen.load(tmp_path / "a order=True.fst")
