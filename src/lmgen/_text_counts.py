"""The n-gram counts of sentences that are held in memory."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lmgen._arrays import Array, Ints, Longs, offsets_of, run_starts, stable_order
from lmgen._kernels.counting import gather, prepend
from lmgen.counts import Counts
from lmgen.index import Level, NgramIndex
from lmgen.vocabulary import BOS, EOS, Vocabulary


class _Runs(NamedTuple):
    """Sorted n-grams of one order: their suffixes, where their occurrences end, how many each word begins."""

    suffixes: Ints
    ends: Ints
    sizes: Longs


def count_tokens(tokens: Ints, vocabulary: Vocabulary, order: int) -> Counts:
    """Count the n-grams of sentences laid end to end, each from its `<s>` to its `</s>`."""
    frequencies = np.bincount(tokens, minlength=len(vocabulary))
    levels: list[Level] = []
    counts: list[Array] = [np.zeros(1), frequencies]
    words: Array = np.arange(len(vocabulary), dtype=np.int32)
    parents = np.zeros(len(vocabulary), np.int32)
    start = 1
    for runs in _sorted_ngrams(tokens, frequencies, order):
        # An n-gram is a word and then its suffix. So it ends as the suffix does, and its history changes
        # when the first word or the suffix's history does. Histories come in order and none is skipped,
        # since every n-gram that was seen and does not end a sentence is followed by something.
        below = runs.suffixes - start
        is_new = run_starts(parents[below])
        is_new[offsets_of(runs.sizes)[:-1][runs.sizes > 0]] = True
        fanouts = np.zeros(len(words), np.int32)
        fanouts[(words != EOS) & (counts[-1] > 0)] = np.diff(np.flatnonzero(is_new), append=len(is_new))
        start += len(words)
        words, parents = words[below], np.cumsum(is_new, dtype=np.int32)
        levels.append(Level(fanouts, words, runs.suffixes))
        counts.append(np.diff(runs.ends, prepend=np.int32(0)))
    return Counts(NgramIndex.of_levels(vocabulary, levels), np.concatenate(counts, dtype=np.float64))


def _sorted_ngrams(tokens: Ints, frequencies: Longs, order: int) -> Iterator[_Runs]:
    """Yield the n-grams of each order from two up, each order in time linear in the text."""
    if order == 1:
        return
    buckets = offsets_of(frequencies)[:-1]
    places = stable_order(tokens).astype(np.int32)
    nodes = np.repeat(np.arange(1, len(buckets) + 1, dtype=np.int32), frequencies)
    new_places, new_nodes = np.empty_like(places), np.empty_like(nodes)
    first_node, size = len(buckets) + 1, len(tokens)
    for _ in range(2, order + 1):
        cursors = buckets.copy()
        prepend(tokens, places[:size], nodes[:size], BOS, cursors, new_places, new_nodes)
        places, nodes, new_places, new_nodes = new_places, new_nodes, places, nodes
        suffixes, ends, sizes = np.empty(size, np.int32), np.empty(size, np.int32), np.empty_like(buckets)
        ngrams, size = gather(buckets, cursors, places, nodes, first_node, suffixes, ends, sizes)
        first_node += ngrams
        yield _Runs(suffixes[:ngrams], ends[:ngrams], sizes)
