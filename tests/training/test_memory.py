"""Counting, estimating and writing within a limit on memory. The oracle is the same work done in memory."""

import errno
import gc
import io
import os
import resource
import subprocess
import sys
import warnings
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import lmgen
from lmgen._base import limits, memory
from lmgen._ngrams.kenlm import layout as kenlm_layout
from lmgen._training import compacting, deleted_interpolation, held_out, kenlm_writer, shuffle
from lmgen._training import scratch as scratch_module
from lmgen._training.run_counts import counts_of
from lmgen._training.runs import Runs, run_of
from lmgen._training.scratch import Scratch

from made_up import made
from support import PAPER_CORPUS, arpa_of, corpora, zipf_sentences

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")

TEXT, HELD_OUT = zipf_sentences(300, seed=1), zipf_sentences(40, seed=2)


def open_files(folder):
    """Return the files in a folder that this process has open, whether they have names or not."""
    links = []
    for descriptor in Path("/proc/self/fd").iterdir():
        with suppress(OSError):
            links.append(str(descriptor.readlink()))
    return [link for link in links if link.startswith(str(folder))]


def assert_same_counts(ours, theirs):
    assert ours == theirs
    assert np.array_equal(ours.index.suffixes, theirs.index.suffixes)


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(shuffle, "_BLOCK", 700)
    monkeypatch.setattr(shuffle, "_STRETCH", 500)


# The same result


def test_the_counts_of_the_paper():
    counts = lmgen.count(PAPER_CORPUS, order=2, memory="10kB")
    assert (counts["a a"], counts["b a"], counts["<s> b"], counts["a </s>"], counts["a"]) == (6, 2, 2, 3, 9)


@settings(max_examples=20)
@given(corpora(max_sentences=40), st.integers(1, 6), st.sampled_from([None, 1]))
def test_spilled_counts_equal_those_in_memory(corpus, order, cutoffs):
    options = {"order": order, "cutoffs": cutoffs}
    assert_same_counts(lmgen.count(corpus, memory=10_000, **options), lmgen.count(corpus, **options))


@settings(max_examples=20)
@given(st.lists(corpora(), min_size=1, max_size=4), st.integers(1, 5))
def test_runs_add_up(texts, order):
    parts = [lmgen.count(text, order=order, vocabulary=list("abcd")) for text in texts]
    scratch = Scratch.of(10_000, None)
    runs = Runs(scratch)
    for part in parts:
        runs.add(run_of(part))
    assert_same_counts(counts_of(runs, parts[0].vocabulary, scratch), sum(parts))


@pytest.mark.parametrize(
    "options",
    [
        *({"method": method} for method in lmgen.backoff.METHODS),
        {"method": "jelinek_mercer", "tune_on": HELD_OUT},
        {"method": "absolute", "discount": 0.4, "interpolate": False},
        {"modified": False, "cutoffs": [1, 1, 2]},
        {"cutoffs": 1000},
        {"order": 1},
        {"order": 17, "max_words": 2, "oov": "skip"},
        {"max_words": 30, "oov": "skip"},
        {"min_count": 3, "unk": "[unk]"},
        {"vocabulary": ["w1", "w2", "never"]},
        {"tokens": "characters"},
        {"size": 500},
    ],
    ids=lambda options: "-".join(f"{value}"[:14] for value in options.values()),
)
def test_every_option_gives_the_same_bytes(options):
    options = {"order": 4, **options}
    assert arpa_of(lmgen.train(TEXT, memory="40kB", **options)) == arpa_of(lmgen.train(TEXT, **options))


def test_a_sample_of_held_out_occurrences_is_the_same_and_representative(monkeypatch):
    whole = lmgen.evaluate(lmgen.train(TEXT, method="jelinek_mercer"), HELD_OUT).perplexity
    monkeypatch.setattr(deleted_interpolation, "_MOST_WORDS", 1000)
    monkeypatch.setattr(held_out, "_BLOCK", 300)
    model = lmgen.train(TEXT, method="jelinek_mercer")
    assert lmgen.train(TEXT, method="jelinek_mercer", memory="10kB") == model
    assert lmgen.evaluate(model, HELD_OUT).perplexity == pytest.approx(whole, rel=0.03)


@pytest.mark.parametrize("method", lmgen.backoff.METHODS)
def test_fractional_counts_give_the_same_model(method):
    counts = 0.7 * lmgen.count(TEXT[:150])
    with_tails = lmgen.Counts(counts.index, counts.expected, counts.occurrences.at_least())
    for each in (counts, with_tails):
        options = {"method": method, "cutoffs": 0.8}
        assert lmgen.estimate(each, memory="100kB", **options) == lmgen.estimate(each, **options)


def test_a_long_text_gives_the_same_files(tmp_path):
    text = made("flights.train.txt")
    for job, names in ((lmgen.train, ["a.arpa.gz", "a.lmgen"]), (lmgen.count, ["a.counts", "a.lmgen"])):
        values = job(text, order=5, memory="1MB"), job(text, order=5)
        for name in names:
            for value, path in zip(values, (tmp_path / name, tmp_path / f"b{name}"), strict=True):
                lmgen.save(value, path)
            assert (tmp_path / name).read_bytes() == (tmp_path / f"b{name}").read_bytes()


@settings(max_examples=30)
@given(corpora(max_sentences=40), st.integers(1, 5), st.sampled_from([None, 4, 9]))
def test_packed_files_are_the_same_on_disk_and_in_pieces(corpus, order, bits):
    model, files = lmgen.train(corpus, order=order), (io.BytesIO(), io.BytesIO())
    options = {"format": "lmgen" if bits else "kenlm", "bits": bits}
    lmgen.save(model, files[0], **options)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("lmgen._base.mapped._PIECE", 64)
        lmgen.save(model, files[1], memory="10kB", **options)
    assert files[0].getvalue() == files[1].getvalue()


@pytest.mark.parametrize("output", ["lm.binary", "small.lmgen --bits 6"])
def test_converting_within_a_limit_gives_the_same_file(flights, cli, tmp_path, monkeypatch, output):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(compacting, "_MOST_BINS", 500)
    lmgen.save(flights, "lm.arpa")
    assert cli("convert", "lm.arpa", *f"whole.{output}".split())[0] == 0
    monkeypatch.setattr(compacting, "_COUNTED_AT_ONCE", 700)
    monkeypatch.setattr("lmgen._base.mapped._PIECE", 1024)
    assert cli("convert", "lm.arpa", *output.split(), "--memory", "10kB")[0] == 0
    name = output.split()[0]
    assert Path(name).read_bytes() == Path(f"whole.{name}").read_bytes()
    perplexities = [
        lmgen.evaluate(it, made("flights.test.txt")).perplexity for it in (lmgen.load(name), flights)
    ]
    assert perplexities[0] == pytest.approx(perplexities[1], rel=0.01)


@given(st.lists(st.integers(-20, 150), min_size=1, max_size=200))
@example([-1] * 150 + [3, 70])
def test_a_probing_table_filled_in_windows_is_the_one_filled_key_by_key(homes):
    size = kenlm_layout.slots_for(len(homes), 1.5)
    keys = [(turn + 1) * size + home % size for turn, home in enumerate(homes)]
    expected = [[0, 0]] * size
    for value, key in enumerate(keys):
        slot = key % size
        while expected[slot][0]:
            slot = (slot + 1) % size
        expected[slot] = [key, value]
    columns = np.array(keys, np.uint64), np.arange(len(keys), dtype="<u8")
    pieces = kenlm_writer._table(*columns, len(keys), Scratch.of("10kB", None))
    assert np.concatenate(list(pieces)).view("<u8").reshape(size, 2).tolist() == expected


def test_the_commands_take_a_limit(cli, tmp_path):
    text, counts = tmp_path / "text.txt", tmp_path / "counts.lmgen"
    text.write_text("\n".join(TEXT))
    room = "--memory", "50kB", "--temp-dir", tmp_path
    expected = arpa_of(lmgen.train(TEXT)).decode()
    assert cli("train", text, *room)[:2] == (0, expected)
    assert cli("count", text, "-o", counts, *room)[0] == 0
    assert cli("estimate", counts, *room)[:2] == (0, expected)
    status, _, errors = cli("train", text, "--temp-dir", tmp_path / "none")
    assert status == 1 and str(tmp_path / "none") in errors and "--temp-dir" in errors


def test_options_may_be_narrow_numpy_integers():
    files = io.BytesIO(), io.BytesIO()
    for kind, file in zip((int, np.int8), files, strict=True):
        lmgen.save(lmgen.train(TEXT, order=kind(5)), file, format="lmgen", bits=kind(8))
    assert files[0].getvalue() == files[1].getvalue()


def test_warnings_point_at_the_caller():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        lmgen.train(["a b"], memory="1MB")
    assert [warning.filename for warning in caught] == [__file__]


# Memory


MEASURE = """
import re, sys, lmgen
def peak():
    return 1024 * int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
def work(text):
    model = lmgen.train(text, order=8, memory="20MB")
    for options in ({"format": "arpa"}, {"format": "kenlm"}, {"format": "lmgen", "bits": 8}):
        lmgen.save(model, "/dev/null", memory="20MB", **options)
work(["a b"])
before = peak()
work(sys.argv[1])
print(peak() - before)
"""


@on_linux
def test_resident_memory_stays_far_below_the_size_of_the_counts(tmp_path):
    words = np.array([f"w{number}" for number in range(1000)], object)
    rows = words[np.random.default_rng(0).integers(0, len(words), (10_000, 100))]
    (tmp_path / "text.txt").write_text("\n".join(map(" ".join, rows.tolist())))
    command = [sys.executable, "-W", "ignore", "-c", MEASURE, tmp_path / "text.txt"]
    result = subprocess.run(command, capture_output=True, check=True, env=os.environ | {"LMGEN_THREADS": "2"})
    assert int(result.stdout) < 100e6  # its six million n-grams take over 300 MB in memory


@on_linux
@pytest.mark.parametrize(("free", "is_mapped"), [(10**10, False), (10**5, True)])
def test_by_default_only_what_does_not_fit_goes_to_disk(monkeypatch, tmp_path, free, is_mapped):
    expected = lmgen.train(TEXT)
    monkeypatch.setattr(scratch_module, "free_bytes", lambda: free)
    monkeypatch.setattr(scratch_module, "_INTERPRETER", 0)
    model = lmgen.train(TEXT, temp_dir=tmp_path)
    assert bool(open_files(tmp_path)) == is_mapped
    assert model == expected


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({}, 8_192_000),
        ({"memory.max": "max", "memory.current": "5"}, 8_192_000),
        ({"job/memory.max": "900", "job/memory.current": "500", "job/memory.stat": "inactive_file 70"}, 470),
        ({"memory.high": "900", "memory.current": "600", "memory.stat": "anon 600"}, 300),
        (
            {
                "memory/memory.limit_in_bytes": "900",
                "memory/memory.usage_in_bytes": "800",
                "memory/memory.stat": "active_file 1\ntotal_active_file 20",
            },
            120,
        ),
    ],
)
def test_free_memory_is_the_least_of_the_machine_and_its_containers(monkeypatch, tmp_path, files, expected):
    contents = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    contents["proc/meminfo"] = "MemTotal:  9000 kB\nMemAvailable:    8000 kB\n"
    contents["proc/self/cgroup"] = "4:memory:/outside/the/container\n2:cpu:/\n0::/job/step\n"
    for name, text in contents.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(memory, "_SYSTEM", tmp_path)
    assert memory.free_bytes() == expected


@pytest.mark.parametrize(
    ("size", "expected"),
    [("2GB", 2 * 10**9), ("2G", 2 * 10**9), (" 1.5 GiB", 3 << 29), ("500mb", 5 * 10**8), ("65536", 1 << 16)],
)
def test_sizes(size, expected):
    assert memory.bytes_of("memory", size) == memory.bytes_of("memory", float(expected)) == expected


@pytest.mark.parametrize("size", ["", "lots", "2XB", "-1GB", "1,5GB", 2, 0, -1, np.nan, np.inf, True, [1]])
def test_bad_sizes_are_refused(size):
    with pytest.raises(lmgen.LmgenError, match="memory must be"):
        lmgen.train(["a"], memory=size)


# Temporary files


@contextmanager
def full_disk(size):
    """Make the system refuse to let any file grow past a size."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@on_linux
def test_files_last_only_as_long_as_the_model(tmp_path):
    model = lmgen.train(TEXT, memory="40kB", temp_dir=tmp_path)
    assert len(open_files(tmp_path)) == 5  # the model's own arrays
    assert not list(tmp_path.iterdir())
    assert model.score(TEXT[0]) == lmgen.train(TEXT).score(TEXT[0])
    del model
    assert not open_files(tmp_path)


@on_linux
@pytest.mark.parametrize("size", [1000, 12_000, 20_000])
def test_a_full_disk_is_named(tmp_path, size):
    lmgen.train(TEXT, memory="40kB")  # kernels are cached while there is room
    with pytest.raises(lmgen.FileError, match="temp_dir=") as caught, full_disk(size):
        lmgen.train(TEXT, memory="40kB", temp_dir=tmp_path)
    assert str(tmp_path) in str(caught.value) and caught.value.errno == errno.EFBIG
    gc.collect()
    assert not open_files(tmp_path) and not list(tmp_path.iterdir())


@on_linux
@pytest.mark.parametrize(
    "step", ["_training.text.count_tokens", "_training.runs._sum", "backoff.interpolated"]
)
def test_ctrl_c_leaves_nothing_even_while_its_traceback_is_kept(monkeypatch, tmp_path, step):
    def interrupt(*_):
        assert open_files(tmp_path)
        raise KeyboardInterrupt

    lmgen.train(["a"])
    monkeypatch.setattr(f"lmgen.{step}", interrupt)
    with pytest.raises(KeyboardInterrupt) as caught:
        lmgen.train(TEXT, memory="40kB", temp_dir=tmp_path)
    gc.collect()
    assert caught.tb and not open_files(tmp_path) and not list(tmp_path.iterdir())


def test_a_bad_folder_is_refused_before_the_corpus_is_read(tmp_path):
    sentences = iter(TEXT)
    with pytest.raises(lmgen.MissingFileError, match="none"):
        lmgen.count(sentences, temp_dir=tmp_path / "none")
    with pytest.raises(lmgen.ArgumentTypeError, match="temp_dir"):
        lmgen.count(sentences, temp_dir=3)
    assert next(sentences) == TEXT[0]


# Limits


@pytest.mark.parametrize("memory", [None, "40kB"])
@pytest.mark.parametrize("name", ["MAX_NGRAMS", "MAX_WORDS", "MAX_VOCABULARY_BYTES"])
def test_a_limit_is_reached_and_then_named(monkeypatch, name, memory):
    counts = lmgen.count(TEXT)
    reached = {
        "MAX_NGRAMS": sum(counts.sizes),
        "MAX_WORDS": len(counts.vocabulary),
        "MAX_VOCABULARY_BYTES": sum(len(word) + 1 for word in counts.vocabulary),
    }[name]
    monkeypatch.setattr(limits, name, reached)
    assert lmgen.count(TEXT, memory=memory) == counts
    monkeypatch.setattr(limits, name, reached - 1)
    with pytest.raises(lmgen.LimitError, match=f"limit of {reached - 1:,}"):
        lmgen.count(TEXT, memory=memory)


def test_the_counts_of_runs_add_up_past_32_bits():
    counts, scratch = lmgen.count(["a"], order=2), Scratch.of("1MB", None)
    runs = Runs(scratch)
    for _ in range(3):
        runs.add(part._replace(counts=part.counts.astype(np.int32) * (2**31 - 1)) for part in run_of(counts))
    total = counts_of(runs, counts.vocabulary, scratch)
    assert total["<s> a"] == 3 * (2**31 - 1)
    file = io.BytesIO()
    lmgen.save(total, file)
    assert b"<s> a\t6442450941\n" in file.getvalue()
    assert lmgen.estimate(total, memory="1MB").is_normalized()
