import gzip
import io
import math
import random
import re
import struct

import pytest

import lmgen
from lmgen._fst import far
from lmgen._text import lines as _text

from naive.lattices import fst_of
from support import SAVED_AS

pynini = pytest.importorskip("pynini")

# Every file below holds "café to" with costs 1 (acoustic) and 2 (language), and "'em to" with 3 and 1.
SYMBOLS = {"<eps>": 0, "café": 5, "'em": 6, "to": 7}
ON_LINKS = """VERSION=1.0
UTTERANCE="one two"
N=3 L=3
I=0 t=0.0
I=1 t=0.5
I=2 t=0.9
J=0 S=0 E=1 W=café a=-1 l=-2
J=1 S=0 E=1 W='em a=-3.0 l=-1e0
J=2 S=1 E=2 W=to a=0 l=0
"""
ON_NODES = """# numbered backwards, with a dead end
start=5
N=7\tL=7
I=0 W=!SENT_END
I=1 W=to v=1
I=2 W=!NULL
I=3 W=café # a comment
I=4 W='em
I=5 W=!SENT_START
I=6 W=dead
J=0 S=5 E=3 a=-1 l=-2 p=0.1
J=1 S=5 E=4 a=-3 l=-1 p=0.9
J=2 S=3 E=2
J=3 S=4 E=2
J=4 E=1 S=2
J=5 S=1 E=0
J=6 S=2 E=6
"""
COMPACT = "utt\n0 1 5 2,1,4_4_9\n0 1 6 1,3,\n1 2 7\n2 0,0,1\n\n"
PLAIN = "utt \n0\t3\t11\t5\t2,0.5\n0\t1\t12\t6\t1,3\n3\t1\t11\t0\t0,0.5\n1\t2\t0\t7\n2\n\n"
TEXTS = {
    "words on links": ON_LINKS,
    "words on nodes": ON_NODES,
    "compact": COMPACT,
    "plain": PLAIN,
    "a key like a header": COMPACT.replace("utt", "v=1"),
    "Kaldi with words": "utt\n0 1 café 2,1,\n0 1 'em 1,3,\n1 3 <eps>\n3 2 to\n2\n",
    "acceptor": "4 1 café 3\n4 1 'em 4\n1 2 to\n2\n",
    "weighted acceptor": "0 1 5 2.5\n0 1 6 3.5\n1 1000000000000 7 0\n1000000000000 0.5\n",
    "transducer": "0 1 x café 3\n0 1 y 'em 4\n0 2 x to Infinity\n1 3 z <eps>\n3 2 <eps> to\n2\n",
}
LONG_NAMES = {
    "N": "NODES",
    "L": "LINKS",
    "S": "START",
    "E": "END",
    "W": "WORD",
    "a": "acoustic",
    "l": "language",
}


def restated(header, acoustic, language):
    """Return ON_LINKS with more in its header, and each likelihood put through a function."""
    functions = {"a": acoustic, "l": language}
    return header + re.sub(r"\b([al])=(\S+)", lambda m: f"{m[1]}={functions[m[1]](float(m[2]))}", ON_LINKS)


SPELLINGS = {
    "long names": re.sub(r"\b([NLSEWal])=", lambda match: LONG_NAMES[match[1]] + "=", ON_LINKS),
    "quotes": ON_LINKS.replace("W=to", 'W="to"').replace("W='em", r"W=\'em").replace("é", r"\303\251"),
    "single quotes": ON_LINKS.replace("W=to", "W='to'").replace("W='em", 'W="\'em"'),
    "base 10": restated("base=10\n", *[lambda value: value / math.log(10)] * 2),
    "no logs": restated("base=0\n", math.exp, math.exp),
    "scales": restated("lmscale=4 acscale=0.5 wdpenalty=-1\n", lambda a: 2 * a, lambda lm: (lm + 1) / 4),
    "no nodes": re.sub(r"I=.*\n", "", ON_LINKS),
    "scores on nodes": ON_NODES.replace(" a=-1", "").replace("W=café", "W=café a=-1"),
    "scores on nodes, backwards": "dir=b\n" + ON_NODES.replace(" a=-3", "").replace("W='em", "W='em r=-3"),
    "n-gram and pronunciation": ON_LINKS.replace("l=", "n=").replace("a=-3.0", "a=-2 r=-1"),
}
FST = [(0, 1, "café", 3), (0, 1, "'em", 4), (1, 2, "to", 0)], {2: 0}


def count(data, **options):
    file = io.BytesIO(data.encode() if isinstance(data, str) else data)
    return lmgen.count_lattices(file, **{"symbols": SYMBOLS, "normalize": False} | options)


def check(counts, copies=1):
    assert counts.sizes == (6, 5, 4)
    assert counts["<s> café to"] == pytest.approx(copies * math.exp(-3))
    assert counts["'em to </s>"] == pytest.approx(copies * math.exp(-4))


def far_bytes(tmp_path, far_type, copies=3):
    with pynini.Far(str(tmp_path / "a.far"), "w", arc_type="log", far_type=far_type) as archive:
        for place in range(copies):
            fst = fst_of(FST, "log")
            archive[f"utt{place}"] = fst.set_input_symbols(None).set_output_symbols(None) if place else fst
    return (tmp_path / "a.far").read_bytes()


@pytest.mark.parametrize("saved", SAVED_AS.values(), ids=SAVED_AS)
def test_every_format_however_it_is_saved(saved):
    for text in TEXTS.values():
        check(count(saved(text)))
    check(count(saved(COMPACT.replace("utt", "17") + PLAIN.replace("utt", "2"))), copies=2)


@pytest.mark.parametrize("text", SPELLINGS.values(), ids=SPELLINGS)
def test_spellings_of_slf(text):
    check(count(text))


@pytest.mark.parametrize("text", [ON_LINKS, ON_NODES, COMPACT, PLAIN])
def test_each_scale_has_its_own_costs(text):
    assert count(text, acoustic_scale=0.5, lm_scale=3)["café"] == pytest.approx(math.exp(-6.5))
    assert count(text, lm_scale=0)["'em"] == pytest.approx(math.exp(-3))


def test_slf_with_posteriors_alone():
    counts = count("N=2 L=2\nI=0 W=go\nI=1\nJ=0 S=0 E=1 W=a p=0.2\nJ=1 S=0 E=1 W=b p=0.8\n")
    assert counts["<s> go b"] == pytest.approx(0.8)


def test_posteriors_on_request():
    text = ON_LINKS.replace("l=-2", "p=0.1").replace("l=-1e0", "p=0.9")
    assert count(text.replace("l=0", "p=1"), posteriors=True)["café to"] == pytest.approx(0.1)
    with pytest.raises(lmgen.FormatError, match="line 9: the link lacks its posterior"):
        count(text, posteriors=True)


@pytest.mark.parametrize("size", [7, 50, 1 << 20])
def test_joined_lattices_cross_chunks(monkeypatch, size):
    monkeypatch.setattr(_text, "CHUNK_BYTES", size)
    check(count((ON_LINKS + "# next\n") * 3), copies=3)
    check(count((COMPACT + PLAIN.replace("utt", "7")) * 2), copies=4)
    with pytest.raises(lmgen.FormatError, match="line 16: the graph cost 'x'"):
        count(COMPACT + PLAIN + COMPACT.replace("1,3,", "x,3,"))


@pytest.mark.parametrize("far_type", ["sttable", "stlist"])
def test_archives(tmp_path, monkeypatch, far_type):
    data = far_bytes(tmp_path, far_type)
    assert [lattice.name for lattice in lmgen.lattices.read(tmp_path / "a.far")] == ["utt0", "utt1", "utt2"]
    check(count(gzip.compress(data), symbols=None), copies=3)
    check(lmgen.count_lattices(pynini.Far(str(tmp_path / "a.far")), normalize=False), copies=3)
    monkeypatch.setattr(far, "_WINDOW", 5)
    check(count(data), copies=3)
    for size in range(1, len(data), 3):
        with pytest.raises(lmgen.FormatError):
            count(data[:size])


def test_compact_strings():
    header = struct.pack("<iiQqqq", 2, 0, 0, 0, 3, 2)  # version, flags, properties, start, states, arcs
    data = (
        b"\xd6\xfd\xb2\x7e\x0e\0\0\0compact_string\x08\0\0\0standard" + header + struct.pack("<3i", 5, 7, -1)
    )
    assert pynini.Fst.read_from_string(data).num_states() == 3
    assert count(data) == lmgen.count(["café to"])
    with pytest.raises(lmgen.FormatError, match="damaged"):
        count(data[:-4] + struct.pack("<i", 5))


def test_binary_fsts():
    for arc_type in "standard", "log", "log64":
        check(count(fst_of(FST, arc_type).write_to_string()))
    bare = fst_of(FST).set_input_symbols(None).set_output_symbols(None)
    check(count(bare.write_to_string(), symbols=fst_of(FST).input_symbols()))
    with pytest.raises(lmgen.FormatError, match="symbols="):
        lmgen.count_lattices(bare)


def test_a_folder(tmp_path):
    (tmp_path / "più tardi").mkdir()
    (tmp_path / "più tardi" / "b.c.slf.gz").write_bytes(gzip.compress(ON_NODES.encode()))
    (tmp_path / "a.lat").write_bytes(ON_LINKS.encode())
    (tmp_path / "lat.1").write_bytes(COMPACT.encode())
    (tmp_path / ".DS_Store").write_bytes(b"\0")
    (words := tmp_path / "words.txt").write_bytes("".join(f"{s} {n}\n" for s, n in SYMBOLS.items()).encode())
    assert [lattice.name for lattice in lmgen.lattices.read(tmp_path, symbols=words)] == [
        "one two",
        "utt",
        "b.c",
    ]
    check(lmgen.count_lattices(str(tmp_path), symbols=words, normalize=False), copies=3)
    (tmp_path / "empty").mkdir()
    with pytest.raises(lmgen.FormatError, match="holds no lattices"):
        lmgen.count_lattices(tmp_path / "empty")
    with pytest.raises(lmgen.MissingFileError):
        lmgen.count_lattices(tmp_path / "missing")


def test_another_encoding():
    with pytest.raises(lmgen.FormatError, match=r"line 7: .*encoding="):
        count(ON_LINKS.encode("latin-1"))
    check(count(ON_LINKS.encode("latin-1"), encoding="latin-1"))
    check(count(ON_LINKS.replace("é", r"\351"), encoding="latin-1"))
    check(
        count(
            fst_of(FST).write_to_string().replace(b"\5\0\0\0caf\xc3\xa9", b"\4\0\0\0caf\xe9"),
            encoding="latin-1",
        )
    )


def test_four_whole_numbers_are_ambiguous():
    with pytest.raises(lmgen.FormatError, match="acceptor=True"):
        count("0 1 5 7\n1\n")
    assert count("0 1 5 7\n1\n", acceptor=True)["café"] == pytest.approx(math.exp(-7))
    assert count("0 1 5 7\n1\n", acceptor=False)["to"] == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("show me flights\n", "line 1: 'show' begins no lattice"),
        (ON_LINKS.replace("L=3", "L=1000000000000"), "line 3: .*1,000,000,000,000 links but 3"),
        (ON_LINKS.replace("N=3", "N=4"), "4 nodes but 3"),
        (ON_LINKS[: ON_LINKS.index("J=2")], "truncated"),
        (ON_LINKS[: ON_LINKS.index(" E=2")], "line 9: .*truncated"),
        ("VERSION=1.0\n", "truncated"),
        (ON_LINKS.replace("E=2", "E=9"), "line 9: there is no node '9'"),
        (ON_LINKS.replace("E=2", "E=-1"), "line 9: there is no node '-1'"),
        (ON_LINKS.replace("I=2", "I=1"), "defined twice"),
        (ON_LINKS.replace("a=-1", "a=nan"), "line 7: .*not a number"),
        (ON_LINKS.replace("a=-1", "a=inf"), "line 7: .*cannot be a likelihood"),
        (ON_LINKS.replace("a=-1", "a=-1 a=-2"), "line 7: unexpected"),
        (ON_LINKS.replace("W=to", 'W="new york"'), "line 9: .*white space"),
        (ON_LINKS.replace("W=to", r"W=\377"), "line 9: .*encoding="),
        (ON_LINKS.replace("S=0 E=1 W='em", "S=0 E=0 W='em"), "start=NODE"),
        ("base=1\n" + ON_LINKS, "base"),
        ("SUBLAT=digits\n" + ON_LINKS, "sub-lattices"),
        (COMPACT.replace(" 7\n", " 8\n"), "line 4: .*lacks the label 8"),
        (COMPACT.replace("1,3,", "1,,"), "line 3: the acoustic cost"),
        (COMPACT + "bad\n0 1 5\n", "lattice 'bad': it has no complete path"),
        (COMPACT + "empty\n\n" + COMPACT, "lattice 'empty'"),
        (PLAIN.replace("0\t7", "7"), "line 5: .*mixed"),
        ("utt \0BFM ", "features"),
        ("0 1 a a 1\n1 2 b\n2\n", "line 2: .*transducer"),
        ("0 1 a\n1\n1 2\n", "line 3: .*already final"),
        ("0 1 a 0,5\n0 1 b 1,5\n1\n", "line 1: .*decimal point"),
        ("0 1 a 0.5\n0 1 b 1.5\n0 1 c x\n1\n", "line 3: the weight 'x'"),
        (COMPACT.replace(" 7\n", " 7x\n"), "line 4: .*'7x' is not a number"),
        ("0 1.5 a\n1\n", "whole number"),
        ("0 1 a -inf\n1\n", "minus infinity"),
    ],
)
def test_broken_files(text, message):
    with pytest.raises(lmgen.FormatError, match=message):
        count(text)


def test_mutated_files_give_counts_or_our_error(tmp_path):
    draw = random.Random(0)
    samples = [text.encode() for text in (*TEXTS.values(), SPELLINGS["quotes"], SPELLINGS["no nodes"])]
    samples += [far_bytes(tmp_path, "sttable", 2), fst_of(FST).write_to_string()]
    pieces = [
        b"",
        b"",
        b"0",
        b"1",
        b"2",
        b"-",
        b"\n",
        b" ",
        b"=",
        b",",
        b"#",
        b"\\",
        b"\xff",
        b"e999",
        b"9" * 12,
    ]
    refused = 0
    for _ in range(1500):
        data = bytearray(draw.choice(samples))
        for _ in range(draw.randint(1, 3)):
            place = draw.randrange(len(data) + 1)
            data[place : place + draw.choice([0, 1, 1, 1, 9])] = draw.choice(pieces)
        try:
            counts = count(bytes(data), normalize=True)
            assert counts["<s>"] == pytest.approx(counts["</s>"])
        except lmgen.LmgenError:
            refused += 1
    assert 100 < refused < 1400
