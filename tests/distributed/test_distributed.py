"""Counting on a cluster of processes on loopback. The oracle is the same work done in one process."""

import gzip
import io
import os
import sys
import time

import numpy as np
import pytest

import lmgen
from lmgen._base import limits
from lmgen._base.optional import LateModule
from lmgen.distributed import _jobs as jobs
from lmgen.distributed import _shards as shards
from lmgen.lattices import _stream as lattice_stream

from made_up import made
from support import SAVED_AS, arpa_of, zipf_sentences

dask = pytest.importorskip("dask.distributed")

TEXT = zipf_sentences(600, seed=3)


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    arpa_of(lmgen.train(TEXT)), lmgen.count_lattices(io.StringIO(sausages(1)))  # or each worker would compile
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "worker_dashboard_address": None,
        "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        "local_directory": str(tmp_path_factory.mktemp("dask")),
    }
    with (
        dask.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        cluster.get_client() as own,
    ):
        yield own


@pytest.fixture(autouse=True)
def small_shards(monkeypatch):
    monkeypatch.setattr(shards, "SHARD_BYTES", 6000)
    monkeypatch.setattr("lmgen._training.partitions._LEAST_NGRAMS", 3000)
    monkeypatch.setattr(lattice_stream, "BATCH_BYTES", 1500)
    monkeypatch.setattr(lattice_stream, "GROUP_BATCHES", 3)


@pytest.fixture
def text_file(tmp_path):
    path = tmp_path / "text.txt"
    path.write_text("\n".join(TEXT))
    return path


def sausages(count, seed=0):
    """Return HTK lattices in which each of a few words has two alternatives."""
    random, lines = np.random.default_rng(seed), []
    for number in range(count):
        size = int(random.integers(2, 7))
        lines += ["VERSION=1.0", f"UTTERANCE=u{seed}-{number}", f"N={size + 1} L={2 * size}"]
        lines += [f"I={node}" for node in range(size + 1)]
        for link in range(2 * size):
            word, score = min(random.zipf(1.5), 40), -3 * random.random()
            lines.append(f"J={link} S={link // 2} E={link // 2 + 1} W=w{word} a={score:.3f}")
    return "\n".join([*lines, ""])


@pytest.fixture
def lattice_folder(tmp_path):
    (tmp_path / "lattices").mkdir()
    for seed in range(5):
        (tmp_path / "lattices" / f"{seed}.slf").write_text(sausages(13, seed))
    return tmp_path / "lattices"


def trained_arpa(corpus, **options):
    lmgen.distributed.train_arpa(corpus, file := io.BytesIO(), **options)
    return file.getvalue()


def assert_identical(ours, theirs):
    assert ours == theirs
    assert np.array_equal(ours.index.suffixes, theirs.index.suffixes)
    assert np.array_equal(ours.tails, theirs.tails)


# Shards


@pytest.mark.parametrize("saved_as", SAVED_AS)
def test_shards_hold_the_text_however_it_is_saved(tmp_path, saved_as):
    path, words = tmp_path / "text", lmgen.Vocabulary()
    path.write_bytes(SAVED_AS[saved_as]("\n".join([*TEXT[:300], *[""] * 13_000, *TEXT[300:], *[""] * 7000])))
    parts = list(shards.shards_of(path, words, None))
    data = b"".join(chunk.data for shard in parts for chunk in shards.read_shard(shard, words, None))
    assert [line.strip() for line in data.decode().split("\n") if line.strip()] == TEXT
    assert len(parts) > 2 or saved_as not in ("CRLF", "byte-order mark", "padding")


# Text


@pytest.mark.parametrize(
    "options",
    [
        {"order": 5, "memory": "1MB"},
        {"order": 1},
        {"max_words": 30, "oov": "skip", "method": "katz", "cutoffs": 1},
        {"vocabulary": ["w1", "w2", "never"], "unk": "[unk]", "size": 30},
    ],
    ids=str,
)
def test_a_file_gives_the_same_bytes(client, text_file, options):
    model = lmgen.distributed.train(text_file, client=client, **options)
    expected = lmgen.train(text_file, **options | {"memory": None})
    assert model == expected and np.array_equal(model.index.suffixes, expected.index.suffixes)
    assert trained_arpa(text_file, client=client, **options) == arpa_of(expected)


def test_a_method_that_needs_the_whole_is_estimated_here(client, text_file):
    expected = arpa_of(lmgen.train(text_file, method="jelinek_mercer"))
    assert trained_arpa(text_file, client=client, method="jelinek_mercer") == expected


def test_past_the_limit_on_ngrams(client, text_file, monkeypatch):
    whole, cut = lmgen.train(text_file), lmgen.train(text_file, cutoffs=1)
    monkeypatch.setattr("lmgen._training.workers._MOST_BRANCHES", 3)
    monkeypatch.setattr(limits, "MAX_NGRAMS", sum(whole.sizes) // 2)
    client.run(
        exec, f"import lmgen._base.limits as it; it.old, it.MAX_NGRAMS = it.MAX_NGRAMS, {limits.MAX_NGRAMS}"
    )
    try:
        assert trained_arpa(text_file, client=client) == arpa_of(whole)
        assert lmgen.distributed.train(text_file, client=client, cutoffs=1) == cut
    finally:
        client.run(exec, "import lmgen._base.limits as it; it.MAX_NGRAMS = it.old")


def test_every_kind_of_corpus(client, text_file, tmp_path, monkeypatch):
    (tmp_path / "packed.gz").write_bytes(gzip.compress("caf\xe9 w1\n".encode("latin-1")))
    monkeypatch.chdir(tmp_path)  # which the workers do not follow

    def files():
        return [text_file.relative_to(tmp_path), tmp_path / "packed.gz", io.StringIO("w2 open\n")]

    for corpus, options in (
        (files, {"encoding": "latin-1"}),
        (lambda: map(str.split, TEXT), {"cutoffs": 1}),
        (lambda: ["one line"], {"tokens": "characters"}),
    ):
        ours = lmgen.distributed.count(corpus(), client=client, **options)
        assert_identical(ours, lmgen.count(corpus(), **options))


@pytest.mark.parametrize("line", [b"a <s> b", b"caf\xe9"])
def test_a_fault_is_reported_on_its_line(client, text_file, line):
    text_file.write_bytes("\n".join(TEXT).encode() + b"\n" + line + b"\nw1\n")
    with pytest.raises(lmgen.FormatError, match=r"text\.txt, line 601"):
        lmgen.distributed.count(text_file, client=client)


def test_bad_input_is_refused(client, tmp_path, monkeypatch):
    with pytest.raises(lmgen.MissingFileError):
        lmgen.distributed.count(tmp_path / "none", client=client)
    with pytest.raises(lmgen.FormatError, match="no words"):
        lmgen.distributed.count([], client=client)
    with pytest.raises(lmgen.FormatError, match="no lattices"):
        lmgen.distributed.count_lattices([], client=client)
    with pytest.raises(lmgen.ArgumentTypeError, match="Client"):
        lmgen.distributed.count(TEXT, client=None)
    monkeypatch.setattr(limits, "MAX_NGRAMS", 1000)
    with pytest.raises(lmgen.LimitError, match="limit of 1,000"):
        lmgen.distributed.count(TEXT, client=client)


def test_without_dask_the_error_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "dask.distributed", None)
    monkeypatch.setattr(jobs, "dask", LateModule("dask.distributed", jobs._REMEDY))
    with pytest.raises(lmgen.MissingDependencyError, match="its dask extra"):
        lmgen.distributed.count(TEXT, client=None)


# Lattices


@pytest.mark.parametrize(
    "options",
    [
        {"memory": "100kB"},
        {"weights": np.linspace(0, 2, 65).tolist(), "acoustic_scale": 0.5, "order": 2},
        {
            "weights": {f"u{seed}-{n}": n / 4 for seed in range(5) for n in range(13)},
            "vocabulary": ["w1", "x"],
        },
    ],
    ids=["spilled", "listed weights", "named weights"],
)
def test_lattice_counts_are_the_same_to_the_last_bit(client, lattice_folder, options):
    ours = lmgen.distributed.count_lattices(lattice_folder, client=client, **options)
    local = {name: value for name, value in options.items() if name != "memory"}
    assert_identical(ours, lmgen.count_lattices(lattice_folder, **local))


def test_lattices_in_memory(client, lattice_folder):
    lattices = list(lmgen.lattices.read(lattice_folder))
    assert_identical(
        lmgen.distributed.count_lattices(lattices, client=client), lmgen.count_lattices(lattices)
    )


def test_kaldi_lattices(client, lattice_folder, tmp_path, monkeypatch):
    (tmp_path / "exp").mkdir()
    monkeypatch.chdir(tmp_path / "exp")  # which the workers have not done
    words = {word: label for label, word in enumerate(lmgen.count_lattices(lattice_folder).vocabulary, 1)}
    lmgen.lattices.write(lattice_folder, "ark,scp:lat.ark,lat.scp", symbols=words)
    expected = lmgen.count_lattices("lat.ark", symbols=words)
    for source in "ark:lat.ark", "scp:lat.scp", ".":
        assert_identical(lmgen.distributed.count_lattices(source, client=client, symbols=words), expected)


def test_a_class_model_of_lattices(client):
    files, classes = sorted(made("flights.lattices").iterdir())[:2], {"<city>": ["boston", "new york"]}
    options = {"classes": classes, "acoustic_scale": 0.05, "order": 2}
    model = lmgen.distributed.train_lattices(files, client=client, **options)
    assert model.ngrams == lmgen.lattices.train(files, **options).ngrams


def test_wide_lattices_give_the_same_bytes(client, monkeypatch):
    monkeypatch.setattr(lattice_stream, "BATCH_BYTES", 50_000)
    files = sorted(made("flights.lattices").iterdir())[:12]
    model = lmgen.distributed.train_lattices(files, client=client, acoustic_scale=0.05)
    assert arpa_of(model) == arpa_of(lmgen.lattices.train(files, acoustic_scale=0.05))


# The cluster


def test_the_commands_take_a_scheduler(client, cli, text_file, lattice_folder):
    for command, source in (("train", text_file), ("count", text_file), ("train-lattices", lattice_folder)):
        status, output, _ = cli(command, source, "--scheduler", client.scheduler.address)
        assert (status, output) == (0, cli(command, source)[1])


def test_files_are_scored_on_the_cluster(client, cli, text_file, tmp_path, monkeypatch):
    models = [tmp_path / name for name in ("lm.binary", "lm.lmgen", "lm.arpa")]
    for model in models:
        lmgen.save(lmgen.train(text_file), model)
    text_file.write_text("\n\n".join(TEXT) + "\n\nnew w1\n\n")
    (records := tmp_path / "records.jsonl").write_text(
        "".join(f'{{"id": 1, "text": "{it}"}}\n' for it in TEXT)
    )
    (packed := tmp_path / "packed.gz").write_bytes(gzip.compress(b"w1 w2\n\nw3"))
    for model, flags in zip(models, ([], ["--words"], ["--json"]), strict=True):
        outputs = []
        for more in [], ["--scheduler", client.scheduler.address]:
            monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"w2 w1\n")))
            outputs.append(cli("score", model, text_file, records, "-", packed, *flags, *more))
        assert outputs[0] == outputs[1] and outputs[0][0] == 0
    text_file.write_text("\n".join([*TEXT, "a <s> b"]))
    assert "line 601" in cli("score", model, text_file, "--scheduler", client.scheduler.address)[2]


def test_workers_that_die_in_mid_job_change_nothing(client, text_file, tmp_path):
    steps = "sum", "smooth_order", "lines"

    class Die(dask.WorkerPlugin):
        """End the first worker that starts to add up a partition, to smooth one, and to write one."""

        def transition(self, key, start, finish, **_):
            for step in steps:
                if finish == "executing" and str(key).startswith(f"{step}-"):
                    try:
                        (tmp_path / step).touch(exist_ok=False)
                    except FileExistsError:
                        continue
                    os._exit(1)

    client.register_plugin(Die(), name="die")
    arpa = trained_arpa(text_file, client=client, order=4)
    client.wait_for_workers(len(client.cluster.workers))
    client.unregister_worker_plugin("die")
    assert all((tmp_path / step).exists() for step in steps)
    assert arpa == arpa_of(lmgen.train(text_file, order=4))


@pytest.mark.parametrize("workers", [3, 1])
def test_any_number_of_workers_gives_the_same_bytes(client, text_file, lattice_folder, workers):
    client.cluster.scale(workers)
    deadline = time.monotonic() + 120
    while len(client.nthreads()) != workers:
        assert time.monotonic() < deadline
        time.sleep(0.1)
    assert arpa_of(lmgen.distributed.train(text_file, client=client)) == arpa_of(lmgen.train(text_file))
    assert trained_arpa(text_file, client=client) == arpa_of(lmgen.train(text_file))
    ours = lmgen.distributed.count_lattices(lattice_folder, client=client)
    assert_identical(ours, lmgen.count_lattices(lattice_folder))


@pytest.mark.parametrize(
    ("head", "row", "options"),
    [
        ("", '{{"id": {n}, "count": {weight}, "text": "{text}"}}', {"weights": True, "case": "upper"}),
        ("id\tn\tline\n", "{n}\t{weight}\t{text}", {"weights": "n", "column": "line", "min_count": 90}),
        ("", "utt-{n} {text}", {"format": "kaldi", "weights": [0.5, 2] * 200}),
        ("", "utt-{n} {text}", {"format": "kaldi"}),
        ("", "{weight}\t{text}", {"weights": True}),
    ],
)
def test_corpora_as_published(client, head, row, options, tmp_path, monkeypatch):
    monkeypatch.setattr("lmgen.distributed._shards.SHARD_BYTES", 4000)
    rows = (row.format(n=n, weight=n % 3, text=f"w{n % 31} w{n % 7} w{n % 5}") for n in range(400))
    (path := tmp_path / "corpus").write_text(head + "\n".join(rows))
    assert lmgen.distributed.count(str(path), client=client, **options) == lmgen.count(path, **options)
    if "format" in options:
        with pytest.warns(lmgen.LmgenWarning, match="format='kaldi'"):
            lmgen.distributed.count(path, client=client)
