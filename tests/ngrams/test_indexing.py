"""Building an index from n-grams in any order. The oracle is a sorted set of tuples."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from lmgen import Vocabulary
from lmgen._ngrams.indexing import index_of, union


def ngram_lists(words):
    return st.lists(st.lists(st.sampled_from(words), min_size=1, max_size=4).map(tuple), max_size=30)


def built(ngrams, words):
    """Return the index of some n-grams, and the words of the node that each was given."""
    vocabulary = Vocabulary(words)
    ids = [[[vocabulary.id(word) for word in n] for n in ngrams if len(n) == k] for k in range(1, 5)]
    index, nodes = index_of(vocabulary, [np.array(x, np.int32).reshape(-1, k) for k, x in enumerate(ids, 1)])
    return index, [tuple(index.text(node).split()) for node in np.concatenate(nodes)]


def assert_is_closure(index, ngrams):
    parts = {ngram[i:j] for ngram in ngrams for i in range(len(ngram)) for j in range(i + 2, len(ngram) + 1)}
    listed = [(), *(ngram for _, run in index.walk() for ngram in run)]
    assert listed[index.starts[2] :] == sorted(parts, key=lambda ngram: (len(ngram), ngram))
    assert [listed[suffix] for suffix in index.suffixes] == [ngram[1:] for ngram in listed]


@given(ngram_lists("abc"))
def test_the_index_is_the_sorted_closure(ngrams):
    index, placed = built(ngrams, "abc")
    assert_is_closure(index, ngrams)
    assert placed == sorted(ngrams, key=len)


@given(ngram_lists("acd"), ngram_lists("bcd"))
def test_a_union_says_where_each_node_went(first, second):
    parts = [built(first, "acd")[0], built(second, "bcd")[0]]
    index, places = union(parts)
    assert_is_closure(index, first + second)
    for part, nodes in zip(parts, places, strict=True):
        assert list(map(index.text, nodes)) == list(map(part.text, range(len(part))))


def test_a_long_ngram_brings_each_of_its_parts_once():
    """Adding its history and its suffix, and theirs in turn, would take 2⁶³ rows."""
    shorter = [np.zeros((0, length), np.int32) for length in range(1, 64)]
    vocabulary = Vocabulary(map(str, range(64)))
    index, _ = index_of(vocabulary, [*shorter, np.arange(3, 67)[None]])
    assert index.sizes[1:] == tuple(range(63, 0, -1))
