"""Kaldi's archives, script files, specifiers and decode folders, without Kaldi."""

import gzip
import io
import math
import pickle
import struct
import warnings
from pathlib import Path

import pytest
from hypothesis import given, settings

import lmgen
from lmgen import lattices
from lmgen._text import recognition
from lmgen._text.streams import reading
from lmgen.lattices import _kaldi_binary

from naive import lattices as naive
from support import SAVED_AS, mutations, shared

pynini = pytest.importorskip("pynini")

WORDS = {"<eps>": 0, "a": 5, "b": 6, "c": 7}
TEXT = "utt \n0\t1\t5\t2.0,1.0,4_4_9\n0\t1\t6\t1.0,3.0,8\n1\t2\t7\t0.0,0.0,\n2\t0.5,0.0,1\n\n"
PLAIN = "utt\n0 1 4 5 2,1\n1 2 0 0\n2 3 9 7\n3 0.5,0\n\n"


def binary(arc_type, states, key=b"utt "):
    """Pack states, each a final weight and its arcs, by the format's description."""
    kind = "<dd" if "8" in arc_type else "<ff"

    def weight(graph, acoustic, *ids):
        string = struct.pack(f"<{len(ids) + 1}i", len(ids), *ids) if "compact" in arc_type else b""
        return struct.pack(kind, graph, acoustic) + string

    data = key + b"\xd6\xfd\xb2\x7e\6\0\0\0vector" + struct.pack("<i", len(arc_type)) + arc_type.encode()
    data += struct.pack("<iiQqqq", 2, 0, 3, 0, len(states), 0)
    for final, arcs in states:
        data += weight(*final or (math.inf, math.inf)) + struct.pack("<q", len(arcs))
        for ilabel, olabel, costs, target in arcs:
            data += struct.pack("<ii", ilabel, olabel) + weight(*costs) + struct.pack("<i", target)
    return data


STATES = [
    (None, [(5, 5, (2, 1, 4, 4, 9), 1), (6, 6, (1, 3, 8), 1)]),
    (None, [(7, 7, (0, 0), 2)]),
    ((0.5, 0, 1), []),
]
PLAIN_STATES = [
    (None, [(4, 5, (2, 1), 1)]),
    (None, [(0, 0, (0, 0), 2)]),
    (None, [(9, 7, (0, 0), 3)]),
    ((0.5, 0), []),
]
BINARY = binary("compactlattice44", STATES)


def written(source, format="kaldi_text"):
    source = io.BytesIO(source) if isinstance(source, bytes) else source
    lattices.write(lattices.read(source, symbols=WORDS), file := io.BytesIO(), symbols=WORDS, format=format)
    return file.getvalue().decode() if format == "kaldi_text" else file.getvalue()


def names(source):
    return [lattice.name for lattice in lattices.read(source, symbols=WORDS)]


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("words.txt").write_text("".join(f"{word} {label}\n" for word, label in WORDS.items()))
    Path("two.ark").write_bytes(BINARY + BINARY.replace(b"utt", b"17"))


def test_each_form_keeps_its_costs_and_alignments():
    for data in BINARY, binary("compactlattice84", STATES), gzip.compress(BINARY), TEXT.encode():
        assert written(data) == TEXT
        assert written(data, "kaldi") == BINARY
    for save in SAVED_AS.values():
        assert written(save(TEXT)) == TEXT
    expected = "utt \n0\t1\t5\t2.0,1.0,4\n1\t2\t0\t0.0,0.0,\n2\t3\t7\t0.0,0.0,9\n3\t0.5,0.0,\n\n"
    for data in binary("lattice4", PLAIN_STATES), binary("lattice8", PLAIN_STATES), PLAIN.encode():
        assert written(data) == expected
    assert written(pickle.loads(pickle.dumps(list(lattices.read(io.BytesIO(BINARY), symbols=WORDS))))) == TEXT


def test_archives_of_ordinary_fsts():
    fst = pynini.accep("\5\7", 2)
    for data in b"utt " + fst.write_to_string(), b"utt \n0 1 5 5\n1 2 7 7\n2 2\n\n":
        assert written(data) == "utt \n0\t1\t5\t0.0,0.0,\n1\t2\t7\t0.0,0.0,\n2\t0.0,2.0,\n\n"
    assert written(b"utt \n0 1 5 5\n1\n\n") == "utt \n0\t1\t5\t0.0,0.0,\n1\t0.0,0.0,\n\n"


@pytest.mark.parametrize("window", [1, 1 << 16])
def test_joined_archives_and_empty_lattices(window, monkeypatch):
    monkeypatch.setattr(_kaldi_binary, "_WINDOW", window)
    empty = written(b"none \n\n", "kaldi")
    assert written(BINARY + TEXT.encode() + empty + BINARY * 30) == TEXT * 2 + "none \n\n" + TEXT * 30


@given(naive.acyclic())
def test_any_lattice_reads_back_and_leads_forward(lattice):
    fst = naive.fst_of(lattice)
    expected = dict(lattices.best_paths(fst, top=500))
    for format in "kaldi", "kaldi_text":
        lattices.write(fst, file := io.BytesIO(), symbols=WORDS, format=format)
        (copy,) = lattices.read(io.BytesIO(file.getvalue()), symbols=WORDS)
        assert dict(lattices.best_paths(copy, top=500)) == pytest.approx(expected, abs=1e-4)
    arcs = [line.split() for line in file.getvalue().splitlines() if len(line.split()) == 4]
    assert all(int(source) < int(target) for source, target, *_ in arcs)


def test_writing_a_cycle_and_htk_scales():
    cycle = "utt \n0\t1\t5\t0.0,1.0,\n1\t0.0,0.0,\n1\t0\t6\t0.0,1.0,\n\n"
    assert written(b"utt\n7 3 5 0,1,\n3 7 6 0,1,\n3\n") == cycle
    slf = b"U=utt lmscale=2 wdpenalty=-0.5\nN=2 L=1\nJ=0 S=0 E=1 W=a a=-1 l=-9\n"
    assert "\t5\t18.5,1.0,\n" in written(slf)


def test_names_and_specifiers(here, monkeypatch):
    both = list(lattices.read("two.ark", symbols="words.txt"))
    for name, begins in {
        "x.ark": BINARY,
        "x.ARK.gz": BINARY,
        "lat.1.gz": BINARY,
        "ark:x": BINARY,
        "x.ark.txt": TEXT.encode(),
        "ark,t:y.ark": TEXT.encode(),
        "x.lat": b"VERSION",
    }.items():
        lattices.write(both, name, symbols="words.txt")
        data = Path(name.rpartition(":")[2]).read_bytes()
        assert (gzip.decompress(data) if name.endswith("gz") else data).startswith(begins)
        assert names(name) == names(Path(name)) == ["utt", "17"]
    assert names("ark,s,cs:lat.*.gz") == names("lat.*.gz") == ["utt", "17"]
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(BINARY)))
    assert names("ark:-") == ["utt"]
    Path("ark:two.ark").write_bytes(BINARY)
    assert names("ark:two.ark") == ["utt"]


@pytest.mark.parametrize("options", ["ark,scp", "ark,t,scp"])
def test_script_files(options, here, monkeypatch):
    Path("exp").mkdir()
    lattices.write("two.ark", f"{options}:exp/a b.ark,exp/a.scp", symbols=WORDS)
    first, second = Path("exp/a.scp").read_text().splitlines()
    assert first == "utt exp/a b.ark:4"
    Path("exp/one.lat").write_bytes(BINARY.removeprefix(b"utt "))
    script = f"{second}\nalone exp/one.lat\n{first.replace('utt', 'renamed')}\n"
    expected = "".join(TEXT.replace("utt", key) for key in ("17", "alone", "renamed"))
    for save in SAVED_AS.values():
        Path("list").write_bytes(save(script))
        assert written("scp:list") == written("list") == expected
    assert names("exp") == ["utt", "17", "one"]  # and not again for the script
    monkeypatch.chdir("exp")
    assert names("a.scp") == ["utt", "17"]
    for text, message in (
        ("u no.ark:4", "1: there is no file"),
        ("u two.ark:5", "damaged"),
        ("u", "a key"),
    ):
        Path("bad.scp").write_text(text)
        with pytest.raises(lmgen.LmgenError, match=message):
            names("bad.scp")


def test_an_arc_is_no_line_of_a_script():
    for word in "10:30", "|":
        assert lmgen.count_lattices(io.StringIO(f"0 1 {word}\n1\n"))[word] == 1


def test_no_command_is_run(here):
    Path("a.scp").write_text("utt touch ran |\n")
    for source in (
        "ark:touch ran |",
        "scp,p:touch ran|",
        "touch ran |",
        "a.scp",
        io.StringIO("utt touch ran |"),
    ):
        with pytest.raises(lmgen.LmgenError, match="is a command"):
            names(source)
    for name in "ark:| touch ran", "ark,scp:a.ark,|touch ran":
        with pytest.raises(lmgen.ArgumentError, match="is a command"):
            lattices.write("two.ark", name, symbols=WORDS)
    assert sorted(path.name for path in Path().iterdir()) == ["a.scp", "two.ark", "words.txt"]


def test_a_decode_folder(here):
    Path("decode/log").mkdir(parents=True)
    for name, text in {"num_jobs": "11\n", "wer_10": "%WER 1", "log/decode.1.log": "#"}.items():
        Path("decode", name).write_text(text)
    for job in range(1, 12):
        Path(f"decode/lat.{job}.gz").write_bytes(gzip.compress(BINARY.replace(b"utt", b"%d" % job)))
    with warnings.catch_warnings(action="error"):
        assert names("decode") == [str(job) for job in range(1, 12)]
    Path("decode/lat.3.gz").unlink()
    with pytest.warns(lmgen.LmgenWarning, match="lacks 'lat.3.gz'"):
        assert lmgen.count_lattices("decode", symbols=WORDS)["c"] == pytest.approx(10)


def test_what_cannot_be_written(here):
    spaced = io.StringIO("U='a b'\nN=2 L=1\nJ=0 S=0 E=1 W=a\n")
    for source, name, symbols, message in [
        ("two.ark", "x.ark", None, "symbols="),
        (list(lattices.read("two.ark", symbols=WORDS)), "x.ark", {"a": 1, "b": 2}, "lacks words.*'c'"),
        (spaced, "x.ark", WORDS, "white space"),
        ("two.ark", "x.scp", WORDS, "ark,scp:"),
        ("two.ark", "ark,scp:x.ark.gz,x.scp", WORDS, "not compressed"),
        ("two.ark", "ark,scp:x.ark,missing/x.scp", WORDS, "missing"),
    ]:
        with pytest.raises(lmgen.LmgenError, match=message):
            lattices.write(source, name, symbols=symbols)
    assert not list(Path().glob("*x.*"))


def test_truncated_archives():
    for size in range(len(BINARY) + 1, 2 * len(BINARY)):
        with pytest.raises(lmgen.FormatError, match="truncated"):
            written((BINARY * 2)[:size])
    with pytest.raises(lmgen.FormatError, match="line 2: the transition id 'x'"):
        written(TEXT.replace("4_9", "x_9").encode())


@settings(max_examples=300)
@given(mutations(BINARY + binary("lattice4", PLAIN_STATES)))
def test_damaged_archives_give_lattices_or_our_error(data):
    try:
        text = written(data)
    except lmgen.LmgenError:
        return
    assert written(text.encode()) == text


def test_other_readers_can_tell_lattices():
    for data in BINARY, written(BINARY, "slf"):
        with reading(io.BytesIO(data)) as source, pytest.raises(lmgen.FormatError, match="count_lattices"):
            recognition.expect(source, recognition.CORPUS)


def test_the_command_line(here, cli):
    assert cli("convert-lattices", "ark:two.ark", "--symbols", "words.txt", "-o", "ark,t:-")[1].startswith(
        TEXT
    )
    assert cli("convert-lattices", "two.ark", "--symbols", "words.txt", "-o", "ark,scp:b.ark,b.scp")[0] == 0
    assert "\nc\t2\n" in cli("count-lattices", "scp:b.scp", "--symbols", "words.txt")[1]
    assert "--symbols" in cli("train-lattices", "two.ark")[2]


def test_the_forms_that_kaldi_wrote_give_the_same_counts():
    folder, words = shared("kaldi/lattices"), shared("kaldi/lang/words.txt")

    def counts(source):
        return dict(lmgen.count_lattices(source, symbols=words, acoustic_scale=0.1).items())

    expected = counts(folder / "compact.ark")
    assert counts(folder / "compact.scp") == counts(folder / "lat.1.gz") == expected
    assert counts(folder / "compact.ark.txt") == pytest.approx(expected, abs=1e-4)
    two = [it for it in lattices.read(folder / "compact.ark", symbols=words) if it.name in ("utt02", "utt04")]
    assert counts(folder / "plain.ark") == pytest.approx(counts(two), abs=1e-4)  # it holds only those
    assert counts(folder / "lattice-to-fst.ark").keys() == expected.keys()


@pytest.mark.parametrize(("name", "fault"), [("lats.gz", "drops the alignments"), ("x.far", "not OpenFst's")])
def test_a_name_that_gives_htk_by_surprise_is_reported(name, fault, tmp_path):
    archive = io.StringIO("utt1\n0 1 1 1,2,3_4\n1\n\n")
    with pytest.warns(lmgen.LmgenWarning, match=fault):
        lattices.write(archive, tmp_path / name, symbols={"<eps>": 0, "a": 1})
