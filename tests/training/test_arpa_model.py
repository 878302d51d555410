"""An ARPA file gives one model, whatever the order of its lines, the parser, and the memory."""

import io
import random

import numpy as np
import pytest
from hypothesis import given, settings

import lmgen
from lmgen._ngrams import arpa
from lmgen._ngrams.assembly import model_of
from lmgen._ngrams.indexing import index_of
from lmgen._text.fields import Chunk, Fields, WordTable
from lmgen._training import arpa_model
from lmgen.cli import main

from support import arpa_text, mutations, table_of, zipf_sentences


def at_once(table):
    """Build a model from all its n-grams at once, as the algorithms that edit models do."""
    vocabulary = lmgen.Vocabulary(word for ngram in table for word in ngram)
    orders = [[ngram for ngram in table if len(ngram) == n] for n in range(1, max(map(len, table)) + 1)]
    index, nodes = index_of(
        vocabulary, [np.array([[*map(vocabulary.id, it)] for it in own]) for own in orders]
    )
    nodes, (scores, backoffs) = np.concatenate(nodes), np.zeros((2, len(index)), np.float32)
    scores[nodes], backoffs[nodes] = zip(*(table[ngram] for own in orders for ngram in own), strict=True)
    return model_of(index, scores, backoffs[: index.history_count], np.isin(np.arange(len(index)), nodes))


@pytest.fixture(scope="module")
def table():
    return table_of(lmgen.train(zipf_sentences(150, seed=1), order=4))


@pytest.mark.parametrize("memory", [None, 10_000])
@pytest.mark.parametrize("is_sorted", [True, False])
@pytest.mark.parametrize("lost", [0, 0.05, 0.6])
def test_any_order_gaps_and_memory(table, lost, is_sorted, memory, monkeypatch):
    monkeypatch.setattr(arpa_model, "_CHUNK_BYTES", 5000)
    rng = random.Random(0)
    items = [item for item in table.items() if rng.random() >= lost]
    kept = dict(items if is_sorted else rng.sample(items, len(items)))
    model, expected = lmgen.load(io.StringIO(arpa_text(kept)), memory=memory), at_once(kept)
    assert model == expected
    assert np.array_equal(model.index.suffixes, expected.index.suffixes)
    assert np.array_equal(model.implied, expected.implied)


@pytest.mark.parametrize("memory", [None, 10_000])
def test_a_duplicate_far_from_its_twin(table, memory):
    lines = arpa_text(table).split("\n")
    first = lines.index("\\4-grams:") + 5
    lines[-4:-3] = ["", lines[first]]
    with pytest.raises(lmgen.FormatError, match=f"line {len(lines) - 3}: .* on line {first + 1};"):
        lmgen.load(io.StringIO("\n".join(lines)), memory=memory)


LINES = (
    b"-1.2345678\t<s> a\t-0.5\n\n -12.5 a  longer-than-sixteen-bytes \t1e-05 \n-0.012345678\t\xc3\xa9 </s>\n"
)


@settings(max_examples=300)
@given(mutations(LINES))
def test_the_quick_parser_agrees_with_the_general_one_or_gives_up(data):
    words = WordTable("<unk>\n<s>\n</s>\na\nlonger-than-sixteen-bytes\né\n".encode())
    assert arpa._ordinary(Chunk(LINES), 2, words)
    if quick := arpa._ordinary(chunk := Chunk(data + b"\n"), 2, words):
        general = arpa._general(Fields(chunk), 2, words.find, False)
        assert all(map(np.array_equal, quick, general))


def test_numbers_are_read_as_python_reads_them():
    rng = random.Random(0)
    texts = [f"{rng.uniform(-12, 12):.{rng.randint(0, 11)}f}" for _ in range(2000)]
    fields = Fields(Chunk(" ".join(texts).encode() + b"\n"))
    assert fields.numbers(np.arange(len(texts)), "score").tolist() == list(map(float, texts))


def test_converting_within_a_limit(flights, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lmgen.save(flights, "lm.arpa.gz")
    assert main(["convert", "lm.arpa.gz", "lm.lmgen", "--memory", "1MB", "--temp-dir", "."]) == 0
    assert lmgen.load("lm.lmgen") == lmgen.load("lm.arpa.gz")
    with pytest.raises(lmgen.FileError, match="temporary files in"):
        lmgen.load("lm.arpa.gz", memory="1MB", temp_dir="nowhere")
