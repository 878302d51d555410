"""Counts in partitions, in this process. The oracle is the same work on counts in one piece."""

import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lmgen
from lmgen._base import limits
from lmgen._training import partitions, workers
from lmgen._training.scratch import Scratch
from lmgen.backoff import METHODS, Smoothing

from made_up import made
from support import corpora, zipf_sentences

pytestmark = pytest.mark.filterwarnings("ignore::lmgen.LmgenWarning")

TEXT = zipf_sentences(150, seed=3)


def trained_arpa(corpus, **options):
    lmgen.train_arpa(corpus, file := io.BytesIO(), **options)
    return file.getvalue()


def saved(value):
    lmgen.save(value, file := io.BytesIO(), format="lmgen")
    return file.getvalue()


def expected_arpa(corpus, **options):
    lmgen.save(lmgen.train(corpus, **options), file := io.BytesIO())
    return file.getvalue()


@pytest.mark.parametrize("count", [1, 3, 4, 11])
def test_each_receiver_gets_its_messages_in_order(monkeypatch, count):
    monkeypatch.setattr(workers, "_MOST_BRANCHES", 3)
    local = workers.Local(Scratch())
    kept, inboxes = local.exchange(lambda it: (-it, [[it, to] for to in range(count)]), zip(range(7)), count)
    assert list(local.results(abs, zip(kept))) == list(range(7))
    received = list(local.results(workers.opened, zip(inboxes)))
    assert received == [[[sender, to] for sender in range(7)] for to in range(count)]


def test_large_arrays_come_back_mapped():
    local, values = workers.Local(Scratch()), np.arange(100_000)
    handles = local.map(lambda it: ("x" * it, values + it), zip(range(3)))
    for number, own in enumerate(local.results(lambda it: it[1], zip(handles))):
        assert np.array_equal(own, values + number) and own.flags.aligned and not own.flags.writeable


@pytest.mark.parametrize(
    "options",
    [
        *({"method": method} for method in METHODS if Smoothing(method=method).splits),
        {"order": 2, "modified": False, "interpolate": False, "unk": "[unk]"},
        {"order": 5, "memory": "200kB", "cutoffs": [0, 0, 1]},
        {"cutoffs": [1, 1, 2], "method": "katz", "katz_cutoff": 12},
        {"weights": [0.5, 2, 1.25] * 50},
        {"max_words": 60},
    ],
    ids=lambda options: str(options)[:50],
)
def test_an_arpa_file_has_no_limit(monkeypatch, options):
    options = {"order": 4} | options
    expected = expected_arpa(TEXT, **options)
    uncut = lmgen.count(TEXT, order=options["order"], max_words=options.get("max_words"))
    monkeypatch.setattr(limits, "MAX_NGRAMS", sum(uncut.sizes) - 1)
    monkeypatch.setattr(partitions, "_SLICE", 100)
    assert trained_arpa(TEXT, **options) == expected
    with pytest.raises(lmgen.LimitError, match="train_arpa"):
        lmgen.train(TEXT, **options | {"cutoffs": None})


@pytest.mark.parametrize(
    "options", [{"cutoffs": 1}, {"cutoffs": [1], "memory": "200kB"}, {"cutoffs": 1, "size": 330}]
)
def test_only_what_cutoffs_keep_must_be_within_the_limit(monkeypatch, options):
    model, counts = lmgen.train(TEXT, **options), lmgen.count(TEXT, cutoffs=options["cutoffs"])
    monkeypatch.setattr(limits, "MAX_NGRAMS", sum(lmgen.count(TEXT).sizes) // 2)
    assert saved(lmgen.train(TEXT, **options)) == saved(model)
    assert saved(lmgen.count(TEXT, cutoffs=options["cutoffs"])) == saved(counts)


@settings(max_examples=15)
@given(corpora(), st.integers(1, 5), st.sampled_from([0, 1, [1]]), st.sampled_from(["kneser_ney", "katz"]))
def test_the_smallest_partitions_change_nothing(corpus, order, cutoffs, method):
    options = {"order": order, "cutoffs": cutoffs, "method": method}
    model, expected = lmgen.train(corpus, **options), expected_arpa(corpus, **options)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(partitions, "_MOST_NGRAMS", 6)
        patch.setattr("lmgen._training.text.could_overflow", lambda *_: True)
        assert saved(lmgen.train(corpus, **options)) == saved(model)
        assert trained_arpa(corpus, **options) == expected


def test_methods_that_need_the_whole_keep_the_limit(monkeypatch):
    options = {"method": "jelinek_mercer", "cutoffs": 1}
    expected, size = expected_arpa(TEXT, **options), sum(lmgen.count(TEXT).sizes)
    monkeypatch.setattr(limits, "MAX_NGRAMS", size)
    assert trained_arpa(TEXT, **options) == expected
    monkeypatch.setattr(limits, "MAX_NGRAMS", size - 1)
    with pytest.raises(lmgen.LimitError):
        trained_arpa(TEXT, **options)


def test_the_command_has_no_limit_for_an_arpa_file(monkeypatch, cli, tmp_path):
    (text := tmp_path / "text").write_text("\n".join(TEXT))
    model = lmgen.train(text)
    monkeypatch.setattr(limits, "MAX_NGRAMS", sum(model.sizes) // 2)
    assert cli("train", text, "-o", tmp_path / "lm.arpa.gz", "--memory", "1MB")[0] == 0
    assert cli("train", text, "-o", tmp_path / "lm.lmgen")[0] == 1
    monkeypatch.undo()
    lmgen.save(model, tmp_path / "expected.arpa.gz")
    assert (tmp_path / "lm.arpa.gz").read_bytes() == (tmp_path / "expected.arpa.gz").read_bytes()


def test_a_bad_output_is_refused_before_the_corpus_is_read(tmp_path):
    sentences = iter(TEXT)
    with pytest.raises(lmgen.ArgumentError, match="train and save"):
        lmgen.train_arpa(sentences, tmp_path / "lm.lmgen")
    with pytest.raises(lmgen.MissingFileError, match="no folder"):
        lmgen.train_arpa(sentences, tmp_path / "none" / "lm.arpa")
    assert next(sentences) == TEXT[0]
    (text := tmp_path / "text").write_text("a b")
    with pytest.raises(lmgen.LmgenError):
        lmgen.train_arpa(text, text)
    assert text.read_text() == "a b"


@pytest.mark.parametrize(("order", "weights"), [(1, None), (2, [1, 0, 1]), (4, [1, 0.3, 2.5])])
def test_counts_are_added_within_memory(order, weights):
    texts = TEXT[:90], ["x w1 y", "w2 w1"], TEXT[60:]
    parts = [lmgen.count(text, order=order) for text in texts]
    total = lmgen.merge_counts(parts, weights=weights, memory="100kB")
    assert saved(total) == saved(lmgen.merge_counts(parts, weights=weights))


def test_counts_of_lattices_are_added_within_memory():
    files = sorted(made("flights.lattices").iterdir())[:1]
    parts = [lmgen.count_lattices(files, order=2, acoustic_scale=0.05), lmgen.count(TEXT, order=2)]
    total = lmgen.merge_counts(parts, weights=[2, 0.5], memory="1MB")
    assert saved(total) == saved(lmgen.merge_counts(parts, weights=[2, 0.5]))
    with pytest.raises(lmgen.ArgumentError, match="order 2 and 3"):
        lmgen.merge_counts([*parts, lmgen.count(TEXT)], memory="1MB")


def test_the_commands_add_counts_within_memory(cli, tmp_path):
    files = tmp_path / "a.lmgen", tmp_path / "b.counts"
    for file, text in zip(files, (TEXT[:90], TEXT[90:]), strict=True):
        lmgen.save(lmgen.count(text), file)
    for command in "merge-counts", "estimate":
        assert cli(command, *files, "--memory", "200kB")[:2] == (0, cli(command, *files)[1])
