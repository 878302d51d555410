"""Lattices and grammars that are given as text are refused, with the call that takes them."""

import io
import struct

import pynini
import pytest

import lmgen

CLASSES = {"<city>": ["rome"]}
FILES = {
    "lattices.train": [
        b"utt1 \n0\t1\t5\t9.7,-216.7,3_1\n1\t2\t6\t6.3,-159.7,\n2\n\n",
        b"utt1 \n0\t1\t3\t5\t9.7,-216.7\n1\t2\t1\t0\t0,-1e-05\n2\n\n",
        struct.pack("<ii", 2125656924, 1),
        struct.pack("<ii", 5656924, 1),
    ],
    "read_cfg": [b"# trips\nS -> 'fly' 'to' CITY [0.5] | 'stay' [0.5]\nCITY -> 'rome' [1.0]\n"],
}


@pytest.mark.parametrize(("call", "data"), [(call, data) for call in FILES for data in FILES[call]])
def test_files(call, data):
    with pytest.raises(lmgen.FormatError, match=call):
        lmgen.train(io.BytesIO(data))


def test_prose_with_arrows_is_text():
    assert "->" in lmgen.train(io.StringIO("rome -> 'oslo'\nlima -> bern\n")).vocabulary


def test_lattices_in_memory_and_in_a_folder(tmp_path):
    table = pynini.SymbolTable()
    table.add_symbol("<eps>"), table.add_symbol("rome")
    fst = pynini.accep("rome", token_type=table).set_output_symbols(table)
    for corpus in (fst, [fst], lmgen.lattices.read(fst), tmp_path):
        with pytest.raises(lmgen.LmgenError, match=r"lattices\.train, which takes classes"):
            lmgen.classes.train(corpus, CLASSES)


def test_a_grammar_with_no_mark_is_known_by_its_name(tmp_path):
    (tmp_path / "trips.grm").write_text("S fly to CITY\nCITY rome\n")
    with pytest.warns(lmgen.LmgenWarning, match="named as a grammar"):
        lmgen.count(tmp_path / "trips.grm")
