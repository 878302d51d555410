import io
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lmgen
from lmgen._base.arrays import stable_order
from lmgen._text.fields import Chunk, Fields, WordTable

from made_up import made, made_lines
from naive import backoff as naive
from support import PAPER_CORPUS, corpora


def test_the_papers_toy_corpus():
    counts = lmgen.count(PAPER_CORPUS, order=2)
    assert [counts[ngram] for ngram in ("a", "b", "</s>", "a a", "<s> b", "a </s>")] == [9, 2, 3, 6, 2, 3]
    assert counts["a b"] == counts["c"] == counts["a a a"] == counts[""] == 0
    assert counts[["b", "a"]] == 2
    assert "b a" in counts and "a b" not in counts
    assert counts.sizes == (5, 5) and len(counts) == 9
    assert counts.counts_of_counts(2) == {1: 1, 2: 2, 3: 1, 4: 0, 5: 0, 6: 1, 7: 0, 8: 0}


@given(corpora(["a", "b", "é", "<unk>", "a_rather_long_word"]), st.integers(1, 12))
def test_counts_equal_the_naive_ones(corpus, order):
    assert dict(lmgen.count(corpus, order=order).items()) == naive.counts(corpus, order)


def test_counts_of_a_long_text_equal_the_naive_ones():
    lines = made_lines("prose.train.txt")[:8000]
    assert dict(lmgen.count(lines, order=4).items()) == naive.counts(map(str.split, lines), 4)


@given(corpora("abc"), corpora("bcde"), st.integers(1, 4))
def test_adding_counts_is_counting_both_texts(one, other, order):
    parts = [lmgen.count(corpus, order=order) for corpus in (one, other)]
    assert parts[0] + parts[1] == sum(parts) == lmgen.count(one + other, order=order)


def test_scaling_gives_fractions():
    counts = lmgen.count(PAPER_CORPUS)
    assert (0.5 * counts)["a"] == (counts * np.float32(0.5))["a"] == (np.float64(0.5) * counts)["a"] == 4.5
    assert pickle.loads(pickle.dumps(0.5 * counts)) == 0.5 * counts != counts
    with pytest.raises(lmgen.ArgumentError, match="factor"):
        -1 * counts
    with pytest.raises(lmgen.ArgumentError, match="order 2 and 3"):
        counts + lmgen.count(PAPER_CORPUS, order=2)


@given(corpora(), st.sampled_from([1, (0, 0, 1), (0, 1, 2), (2,)]))
def test_cutoffs_drop_the_rare_ngrams_of_each_order(corpus, cutoffs):
    limits = {1: (0, 1, 1), (2,): (2, 2, 2)}.get(cutoffs, cutoffs)
    expected = {
        ngram: count
        for ngram, count in naive.counts(corpus, 3).items()
        if count > limits[len(ngram) - 1] or ngram in [("<s>",), ("</s>",)]
    }
    assert dict(lmgen.count(corpus, cutoffs=cutoffs).items()) == expected


def test_characters_as_tokens():
    counts = lmgen.count(["<s> né  à </s>"], order=2, tokens="characters")
    assert counts == lmgen.count([["n", "é", "<space>", "à"]], order=2, tokens="characters")
    assert counts == lmgen.count(io.BytesIO("né à\n".encode()), order=2, tokens="characters")
    assert counts["né"] == counts[["é", "<space>"]] == 1


TEXT = ["a b c a", "c", "a b d"]


@pytest.mark.parametrize("choice", [{"vocabulary": ["a", "b"]}, {"max_words": 2}])
def test_words_outside_the_vocabulary_are_mapped_skipped_or_refused(choice):
    assert lmgen.count(TEXT, **choice) == lmgen.count(["a b <unk> a", "<unk>", "a b <unk>"])
    assert lmgen.count(TEXT, **choice, oov="skip") == lmgen.count(["a b a", "a b"])
    with pytest.raises(lmgen.FormatError, match=r"'c'.*oov="):
        lmgen.count(TEXT, **choice, oov="error")


def test_a_minimum_count_and_another_unknown_word():
    counts = lmgen.count(TEXT, min_count=2, unk="[unk]")
    assert counts.vocabulary.words == ("[unk]", "<s>", "</s>", "a", "b", "c")
    assert counts["b [unk]"] == 1


def test_words_outside_a_given_vocabulary_are_listed_once():
    with pytest.warns(lmgen.LmgenWarning, match="2 word.*'c', 'd'") as caught:
        counts = lmgen.count(TEXT, vocabulary=io.StringIO("<eps> 0\na 1\nb 2\nunseen 3\n#0 4\n"))
    assert len(caught) == 1 and caught[0].filename == __file__
    assert counts.vocabulary.words[3:] == ("a", "b", "unseen")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": 0}, "at least 1"),
        ({"order": 2.5}, "whole number"),
        ({"order": 65}, "limit of 64"),
        ({"tokens": "bytes"}, "tokens must be one of"),
        ({"oov": "drop"}, "oov must be one of"),
        ({"unk": "<s>"}, "sentence marker"),
        ({"cutoffs": (2, 1)}, "must not fall"),
        ({"cutoffs": (0, 0, 0, 1)}, "from 1 to 3"),
        ({"vocabulary": ["a b"]}, "white space"),
        ({"vocabulary": ["a"], "max_words": 5}, "either"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(lmgen.LmgenError, match=message):
        lmgen.count(TEXT, **options)


def test_the_result_does_not_depend_on_the_number_of_threads(monkeypatch, tmp_path):
    files, text = [], tmp_path / "text"
    text.write_bytes(3 * made("prose.train.txt").read_bytes())  # long enough for several chunks
    for threads in ("1", "3"):
        monkeypatch.setenv("LMGEN_THREADS", threads)
        files.append(io.BytesIO())
        lmgen.save(lmgen.train(text, order=2), files[-1])
    assert files[0].getvalue() == files[1].getvalue()


@given(st.lists(st.lists(st.binary(max_size=20)), min_size=1))
def test_fields_are_those_of_bytes_split(lines):
    data = b"".join(b" ".join(line) + b"\n" for line in lines)
    fields = Fields(Chunk(data))
    assert [fields[field] for field in range(fields.count)] == data.split()
    assert fields.widths.tolist() == [len(line.split()) for line in data.split(b"\n")[:-1]]


def test_the_word_table_numbers_words_as_a_dict_does_while_it_grows():
    random = np.random.default_rng(0)
    words = [b"x" * int(size) + b"%d" % n for size, n in random.integers(0, [30, 600], (40_000, 2))]
    words.append(b"y" * 100_000)
    expected = {}
    table, fields = WordTable(), Fields(Chunk(b" ".join(words) + b"\n"))
    assert set(table.find(fields)) == {-1}
    assert table.add(fields).tolist() == [expected.setdefault(word, len(expected)) for word in words]
    assert table.lines().split() == list(expected)


@given(
    st.lists(st.floats(allow_nan=False), min_size=1), st.sampled_from(["{!r}", "{:.7f}", "{:g}", "{:+.3E}"])
)
def test_numbers_are_those_of_float(values, style):
    texts = [style.format(value) for value in values]
    fields = Fields(Chunk(" ".join(texts).encode() + b"\n"))
    assert fields.numbers(np.arange(len(texts)), "value").tolist() == list(map(float, texts))


@given(st.lists(st.integers(0, 5) | st.integers(0, 2**63 - 1)))
def test_stable_order_is_a_stable_argsort(keys):
    keys = np.array(keys, np.int64)
    assert stable_order(keys).tolist() == np.argsort(keys, kind="stable").tolist()
