"""Programs written against a release keep working, and files stored by a release keep opening."""

import json
import pickle
import struct

import pytest

import lmgen
from lmgen._api.storage import _KINDS
from lmgen._text.native import VERSION

from promises import interface, pickles, store

stored_files = pytest.mark.parametrize(
    "path", sorted(store.FILES.glob("*.lmgen")), ids=lambda path: path.stem
)


def test_the_public_interface_keeps_all_that_it_had():
    """Additions pass. `python tests/promises/interface.py` pins them too."""
    assert interface.breaks(interface.stored(), interface.current()) == []


@pytest.mark.parametrize(
    ("function", "is_break"),
    [
        (lambda corpus, size=1, *, order=3: None, False),
        (lambda corpus, size=1, more=0, *, seed=0, order=3: None, False),
        (lambda corpus=None, size=1, *, order=3: None, False),
        (lambda text, size=1, *, order=3: None, True),
        (lambda corpus, more=0, size=1, *, order=3: None, True),
        (lambda corpus, *, size=1, order=3: None, True),
        (lambda corpus, size=1: None, True),
        (lambda corpus, size=1, *, order=4: None, True),
        (lambda corpus, size=1, *, order: None, True),
        (lambda corpus, size=1, *, order=3, seed: None, True),
    ],
)
def test_which_changes_of_a_signature_are_breaks(function, is_break):
    old = {"f": interface.parameters(lambda corpus, size=1, *, order=3: None)}
    assert bool(interface.breaks(old, {"f": interface.parameters(function), "g": []})) == is_break


@pytest.mark.parametrize("name", ["lmgen.train", "lmgen.BackoffModel.score", "$ lmgen train --order"])
def test_a_removal_is_a_break(name):
    old = interface.stored()
    assert interface.breaks(old, {key: old[key] for key in old if key != name}) == [f"{name} is gone"]


def test_each_kind_is_stored_in_the_present_version():
    """`python tests/promises/store.py` adds what is missing."""
    names = {path.name for path in store.FILES.iterdir()}
    assert _KINDS.keys() <= store.MAKERS.keys() and set(map(store.name_now, store.MAKERS)) <= names


@stored_files
def test_a_stored_file_gives_the_same_scores(path, tmp_path):
    expected = pytest.approx(json.loads(path.with_suffix(".json").read_text(encoding="utf-8")), abs=1e-5)
    value = store.opened(path)
    assert store.answers(value) == expected
    lmgen.save(value, tmp_path / path.name)
    assert store.answers(store.opened(tmp_path / path.name)) == expected


@stored_files
def test_a_file_from_a_newer_version_is_refused(path, tmp_path):
    data = bytearray(path.read_bytes())
    struct.pack_into("<I", data, 8, VERSION + 1)
    (tmp_path / path.name).write_bytes(data)
    with pytest.raises(lmgen.FormatError, match=f"format version {VERSION + 1}.*upgrade lmgen"):
        store.opened(tmp_path / path.name)


@pytest.mark.parametrize("name", pickles.CASES)
def test_a_stored_pickle_gives_the_same_answer(name):
    value, answer = pickle.loads((pickles.FILES / f"{name}.pickle").read_bytes())
    _, ask = pickles.CASES[name]
    assert ask(value) == pytest.approx(answer)
