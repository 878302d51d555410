"""Counting n-grams by induced sorting.

An *occurrence* is one int64: the node of an n-gram in its high half, and its place in the text in its low
half. Loads that miss the cache stand in loops of their own, where nothing waits for them.
"""

from __future__ import annotations

import numpy as np

from lmgen._base.arrays import Doubles, Ints, Longs
from lmgen._base.kernels import kernel

_LOW = (1 << 32) - 1


@kernel
def words_before(tokens: Ints, occurrences: Longs, words: Ints, sizes: Longs) -> None:
    """Find the word before each occurrence, and count how often each word is that."""
    for place in range(len(occurrences)):
        words[place] = tokens[(occurrences[place] & _LOW) - 1]
    for word in words:
        sizes[np.uint32(word)] += 1


@kernel
def deal(occurrences: Longs, words: Ints, cursors: Longs, dealt: Longs) -> None:
    """Deal occurrences into a bucket for each word, from its cursor on, and move each back onto that word.

    They arrive sorted by n-gram, so the buckets in turn hold the n-grams of the next order, sorted.
    `words` is used up.
    """
    for place in range(len(words)):
        word = np.uint32(words[place])
        words[place] = cursors[word]
        cursors[word] += 1
    for place in range(len(words)):
        dealt[np.uint32(words[place])] = occurrences[place] - 1


@kernel
def count_runs(bounds: Longs, occurrences: Longs, runs: Longs) -> None:
    """Count the runs of equal nodes in each bucket: they are its new n-grams."""
    for bucket in range(len(runs)):
        previous, count = -1, 0
        for slot in range(bounds[bucket], bounds[bucket + 1]):
            node = occurrences[np.uint64(slot)] >> 32
            count += node != previous
            previous = node
        runs[bucket] = count


@kernel
def number_runs(
    bounds: Longs,
    occurrences: Longs,
    firsts: Longs,
    histories: Longs,
    words: Ints,
    suffixes: Ints,
    children: Ints,
    counts: Doubles,
    parents_below: Ints,
    parents: Ints,
    first_below: int,
) -> None:
    """Enter the new n-grams of some buckets in the index, and put their nodes in their occurrences.

    Bucket b has the new nodes from `firsts[b]` and the nodes of the order below from `histories[b]`.
    A new n-gram is the bucket's word and then a suffix. So it ends as its suffix does, and its history is
    the bucket's word and then the suffix's history. `parents` is for this order alone, and `parents_below`
    for the order below, which starts at the node `first_below`.
    """
    node = firsts[0] - 1
    for bucket in range(len(firsts) - 1):
        previous, count = -1, 0
        for slot in range(bounds[bucket], bounds[bucket + 1]):
            occurrence = occurrences[np.uint64(slot)]
            is_new = occurrence >> 32 != previous
            previous = occurrence >> 32
            node += is_new
            count = (count & (is_new - 1)) + 1
            suffixes[np.uint64(node)], counts[np.uint64(node)] = previous, count
            occurrences[np.uint64(slot)] = (node << 32) | (occurrence & _LOW)
    first = first_below + len(parents_below)
    for node in range(firsts[0], firsts[-1]):
        suffix = np.uint32(suffixes[np.uint64(node)])
        words[np.uint64(node)] = words[suffix]
        parents[np.uint64(node - first)] = parents_below[np.uint64(suffix - first_below)]
    for bucket in range(len(firsts) - 1):
        node = firsts[bucket]
        for history in range(histories[bucket], histories[bucket + 1]):
            children[np.uint64(history)], suffix = node, suffixes[np.uint64(history)]
            while node < firsts[bucket + 1] and parents[np.uint64(node - first)] == suffix:
                parents[np.uint64(node - first)] = history
                node += 1
