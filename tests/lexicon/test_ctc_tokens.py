import gzip
import io
import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lmgen
from lmgen._lexicon.columns import columns_of
from lmgen.lexicon import ctc_topology

from support import SAVED_AS, mutations

SYMBOLS = ["<blk>", "é", "#"]
FILES = {
    "table": "<blk> 0\n# 2\né 1\n#0 3\n#1 4\n",
    "list": "<blk>\né\n#\n",
    "object": json.dumps({"é": 1, "<blk>": 0, "#": 2}, indent=1, ensure_ascii=False),
    "array": json.dumps(SYMBOLS, indent=1, ensure_ascii=False),
}


def labels(phones, blank=None):
    """Return the symbols in the order of their labels, from ε on, and the blank."""
    frames = columns_of(io.StringIO(phones) if isinstance(phones, str) else phones, blank)
    assert list(frames.symbols.values()) == list(range(len(frames.symbols)))
    return " ".join(frames.symbols), list(frames.symbols)[frames.blank]


@pytest.mark.parametrize("form", FILES)
@pytest.mark.parametrize("way", SAVED_AS)
def test_every_form_however_it_was_saved(form, way, tmp_path):
    (tmp_path / "lé x").write_bytes(SAVED_AS[way](FILES[form]))
    assert labels(tmp_path / "lé x") == labels(SYMBOLS) == ("<eps> <blk> é #", "<blk>")


@pytest.mark.parametrize(
    ("phones", "expected"),
    [
        ("<eps> 0\nx 1\n#0 2\n", ("<eps>_ <eps> x", "<eps>")),  # k2
        ("<eps> 0\n<blank> 1\nx 2\n#0 3\n", ("<eps> <blank> x", "<blank>")),  # WeNet
        ("  0\nx 1\n<blk> 2\n", ("<eps> <space> x <blk>", "<blk>")),  # sherpa-onnx
        ('{"x": 0, "[UNK]": 1, "[PAD]": 2}', ("<eps> x [UNK] [PAD]", "[PAD]")),  # a fine-tuned wav2vec2
        ("-\n|\nx\n", ("<eps> - | x", "-")),  # torchaudio
        (["", " ", "x"], ("<eps> <blk> <space> x", "<blk>")),
        ({"x": 1, "_": 0}, ("<eps> _ x", "_")),
    ],
)
def test_the_conventions_of_toolkits(phones, expected):
    assert labels(phones) == expected


def test_the_blank_can_be_named():
    assert labels(["<s>", "<pad>", "x"], "<s>")[1] == "<s>"


@pytest.mark.parametrize(
    ("phones", "message"),
    [
        ("", "is empty"),
        ("x 0\ny\n", "line 2: expected a symbol and a label"),
        ("x\n\nx\n", "line 3: 'x' already has"),
        ("x\n \ny\n", "line 2: a lone space"),
        ('{"x": 0', "is not JSON"),
        ('["x", ' + "[" * 100_000, "is not JSON"),
        ('{"a": null}', "map each symbol"),
        ('{"x": 0, "x": 1}', "'x' already has"),
        ('{"x": 0, "y": -1}', "a label from 0"),
        ('{"x": 0, "y": 1000000000}', "past the limit"),
        ('["x", "\\ud800"]', "not valid Unicode"),
        ("x 1\n", "no column 0"),
        (["<s>", "<pad>", "x"], "any of '<s>', '<pad>'"),
        ([0, 1], "must be a str"),
        ({"x"}, "a list, a dict or a file"),
        (["<blk>", *map(str, range(10_000))], "compose_ctc does without"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_broken_columns(phones, message):
    with pytest.raises(lmgen.LmgenError, match=message):
        ctc_topology(io.StringIO(phones) if isinstance(phones, str) else phones)


def test_other_encodings_truncation_and_folders(tmp_path):
    data = FILES["table"].encode("latin-1")
    with pytest.raises(lmgen.FormatError, match=r"line 3.*encoding="):
        columns_of(io.BytesIO(data), None)
    assert columns_of(io.BytesIO(data), None, "latin-1") == columns_of(SYMBOLS, None)
    with pytest.raises(lmgen.FormatError, match="truncated"):
        columns_of(io.BytesIO(gzip.compress(data)[:-9]), None, "latin-1")
    with pytest.raises(lmgen.FileError, match="folder"):
        columns_of(tmp_path, None)


@settings(max_examples=150)
@given(st.one_of([mutations(text.encode()) for text in FILES.values()]))
def test_mutated_files_give_a_topology_or_an_error(data):
    try:
        topology = ctc_topology(io.BytesIO(data))
    except lmgen.LmgenError:
        return
    assert topology.verify()
