"""Nothing is lost: outputs replace all or none, inputs are spared, and a loaded model outlives its file."""

import errno
import io
import os
import zipfile
from pathlib import Path

import pytest

import lmgen
from lmgen._text import streams
from lmgen.cli import main

TEXT = ["a b", "b a a"]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("text").write_text("a b\nb a a\n")
    Path("lex").write_text("a A\nb B\n")
    Path("words.txt").write_text("<eps> 0\na 1\nb 2\n")
    Path("g.cfg").write_text("S -> 'a'\n")
    lmgen.save(lmgen.train(TEXT), "lm.arpa")
    lmgen.save(lmgen.count(TEXT), "c.lmgen")
    return lambda: {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}


def failing(function, call):
    calls = iter(range(1, 1000))

    def fails_once(*arguments):
        if next(calls) == call:
            raise OSError(errno.ENOSPC, "No space left on device", "name")
        return function(*arguments)

    return fails_once


@pytest.mark.parametrize(("step", "has_links"), [("fsync", True), ("replace", True), ("replace", False)])
@pytest.mark.parametrize("call", [1, 2, 5, 8])
def test_a_lexicon_replaces_all_its_files_or_none(folder, monkeypatch, step, has_links, call):
    lmgen.lexicon.write(lmgen.lexicon.read("lex"), "lang")
    Path("lang/words.txt").unlink()
    before = folder()
    monkeypatch.setattr(os, step, failing(getattr(os, step), call))
    if not has_links:
        monkeypatch.setattr(Path, "hardlink_to", lambda *_: os.close(-1))
    with pytest.raises(lmgen.FileError, match="No space"):
        lmgen.lexicon.write(lmgen.lexicon.read(io.StringIO("c C\n")), "lang")
    assert folder() == before


def test_a_graph_stays_if_its_symbols_cannot_be_written(folder):
    Path("G.fst").write_text("old")
    before = folder()
    with pytest.raises(lmgen.MissingFileError, match="nodir"):
        lmgen.save(lmgen.train(TEXT), "G.fst", write_symbols="nodir/w.txt")
    assert main(["graph", "lm.arpa", "--lexicon", "lex", "-o", "G.fst", "--write-phones", "nodir/p"]) == 1
    assert folder() == before


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("convert lm.arpa G.fst --write-symbols ./G.fst", "two outputs"),
        ("graph lm.arpa --lexicon lex -o LG.fst --write-symbols w --write-phones w", "two outputs"),
        ("graph lm.arpa --lexicon lex -o lex", "is an input"),
        ("graph lm.arpa --lexicon lex -o lm.arpa", "is an input"),
        ("convert lm.arpa G.fst --write-symbols lm.arpa", "is an input"),
        ("count text -o text", "is an input"),
        ("count text --vocabulary words.txt -o words.txt", "is an input"),
        ("estimate c.lmgen -o c.lmgen", "is an input"),
        ("cfg-compile g.cfg -o g.cfg", "is an input"),
    ],
)
def test_a_command_that_would_lose_a_file_is_refused(folder, capsys, command, message):
    before = folder()
    assert main(command.split()) == 1
    assert message in capsys.readouterr().err
    assert folder() == before


def test_a_call_that_would_lose_a_file_is_refused(folder):
    Path("link").symlink_to("G.fst")
    with pytest.raises(lmgen.ArgumentError, match="two outputs"):
        lmgen.save(lmgen.train(TEXT), "G.fst", write_symbols="link")
    with pytest.raises(lmgen.ArgumentError, match="is an input"):
        lmgen.save(lmgen.train(TEXT), "words.txt", format="fst", symbols="words.txt")
    with pytest.raises(lmgen.ArgumentError, match="is an input"):
        lmgen.lexicon.write(lmgen.lexicon.read("lex"), ".", symbols=Path("words.txt").rename("phones.txt"))


@pytest.mark.parametrize(
    "command",
    [
        "lower-order lm.arpa -n 2 -o lm.arpa",
        "merge-counts c.lmgen c.lmgen -o c.lmgen",
        "convert lm.arpa G.fst --backoff disambig --symbols words.txt --write-symbols words.txt",
        "lexicon lex . --symbols words.txt",
        "cfg-convert g.cfg -o g.cfg --to grm",
    ],
)
def test_a_file_may_be_replaced_by_a_new_version_of_itself(folder, command):
    before = folder()
    assert main(command.split()) == 0
    assert not before.items() <= folder().items()
    assert not list(Path().glob(".*"))


def test_a_new_file_is_synced_before_the_rename_and_its_folder_after(tmp_path, monkeypatch):
    seen = []
    monkeypatch.setattr(os, "fsync", lambda _: seen.append((tmp_path / "lm.arpa").exists()))
    lmgen.save(lmgen.train(TEXT), tmp_path / "lm.arpa")
    assert seen == [False, True]


def test_a_loaded_model_survives_its_file_being_overwritten(flights, tmp_path):
    lmgen.save(flights, path := tmp_path / "live.lmgen")
    model = lmgen.load(path)
    path.write_bytes(bytes(path.stat().st_size))
    assert model == flights


def test_only_a_file_too_large_to_read_in_is_mapped_unasked(flights, tmp_path, monkeypatch):
    lmgen.save(flights, path := tmp_path / "live.lmgen")
    monkeypatch.setattr(streams, "_MEMBER", 0)
    monkeypatch.setattr(streams, "free_bytes", lambda: 1000)
    with pytest.warns(lmgen.LmgenWarning, match="too large to read in"):
        mapped = lmgen.load(path)
    asked, copied = lmgen.load(path, mmap=True), lmgen.load(path, mmap=False)
    with path.open("r+b") as file:
        file.write(bytes(path.stat().st_size))
    assert (mapped.scores.any(), asked.scores.any(), copied.scores.any()) == (False, False, True)


@pytest.mark.parametrize(
    ("names", "message"), [(["a", "b"], "a zip of 2 files"), (["[Content_Types].xml", "b"], "save it as CSV")]
)
def test_a_zip_of_several_files_is_refused(names, message):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name in names:
            archive.writestr(name, "a b\n")
    with pytest.raises(lmgen.FormatError, match=message):
        lmgen.count(io.BytesIO(file.getvalue()))
