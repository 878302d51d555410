"""The manual's Python examples run, and its reference is whole."""

import inspect
import re
from functools import reduce
from pydoc_data.topics import topics

import pytest

import lmgen

from promises import interface
from support import ROOT

PAGES = {
    path.relative_to(ROOT).as_posix(): path.read_text(encoding="utf-8")
    for path in [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
}


def blocks(page, language):
    """Return a page's blocks in one language, each after enough newlines to keep its line numbers."""
    text = PAGES[page]
    found = re.finditer(rf"^```{language}\n(.*?)^```$", text, re.MULTILINE | re.DOTALL)
    return ["\n" * text.count("\n", 0, block.start(1)) + block[1] for block in found]


@pytest.fixture(scope="module")
def sentences():
    """English that every Python has."""
    pieces = re.split(r"[.:;?!]\s", " ".join(topics.values()).lower())
    words = (re.findall(r"[a-z]+", piece) for piece in pieces)
    return list(dict.fromkeys(" ".join(sentence) for sentence in words if 4 <= len(sentence) <= 30))[:1100]


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")])
def test_examples_run(page, sentences, tmp_path, monkeypatch):
    """A page's `python` blocks run in order, in a folder that holds only train.txt and test.txt."""
    (tmp_path / "train.txt").write_text("\n".join(sentences[:-100]) + "\n", encoding="utf-8")
    (tmp_path / "test.txt").write_text("\n".join(sentences[-100:]) + "\n", encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for block in blocks(page, "python"):
        exec(compile(block, ROOT / page, "exec"), namespace)


def test_reference_has_every_public_module():
    listed = re.findall(r"^::: lmgen\.(\w+)$", PAGES["docs/api.md"], re.MULTILINE)
    modules = [name for name in lmgen.__all__ if isinstance(getattr(lmgen, name), type(lmgen))]
    assert sorted(listed) == sorted([*modules, "cli"])


def test_the_papers_are_mapped_to_public_names():
    rows = [line for line in PAGES["docs/papers.md"].splitlines() if line.startswith("|")]
    names = {name for row in rows for name in re.findall(r"`([\w.]+)[(`]", row.split("|")[-2])}
    public = {name.removeprefix("lmgen.") for name in interface.current()}
    assert len(names) > 30 and names - public == {"exact_offline.py"}


def test_each_public_call_has_a_docstring():
    for name, traits in interface.current().items():
        if name.startswith("lmgen.") and "__" not in name and traits != ["value"]:
            value = reduce(getattr, name.split(".")[1:], lmgen)
            assert not callable(value) or inspect.getdoc(value), name
