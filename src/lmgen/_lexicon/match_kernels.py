"""The lookahead of Caseiro and Trancoso (2001, sections 3 and 4), for composition and for the decoder.

Pronunciations are numbered depth first, so those that go through a node of the lexicon are one range. A
*match* pairs a pronunciation with an arc of G that reads its word. Once a state's matches are sorted, the
words that a node may still become in that state are one run of them.
"""

from __future__ import annotations

import math

import numpy as np

from lmgen._base.arrays import Doubles, Ints, Longs
from lmgen._base.kernels import helper

ARC_BITS = 32
"""A match is the pronunciation's number shifted by this much, plus the place of the arc in its state."""

ARC_MASK = (1 << ARC_BITS) - 1


@helper
def list_matches(words: Ints, by_word: Longs, word_offsets: Longs, matches: Longs, first: int) -> int:
    """Write from `first` on the sorted matches of a state whose arcs read `words`. Return where they stop.

    Word w has the numbers `by_word[word_offsets[w]:word_offsets[w + 1]]`. If there is no room, return -1.
    """
    stop = first
    for arc in range(len(words)):
        for place in range(word_offsets[words[arc]], word_offsets[words[arc] + 1]):
            if stop == len(matches):
                return -1
            matches[stop] = by_word[place] << ARC_BITS | arc
            stop += 1
    # Shell's sort: most lists are short or nearly sorted, and numba's own sorts take seconds to compile.
    gap = stop - first
    while gap > 1:
        gap = 1 if gap < 10 else gap * 3 // 10 | 1
        for place in range(first + gap, stop):
            match, hole = matches[place], place
            while hole - gap >= first and matches[hole - gap] > match:
                matches[hole] = matches[hole - gap]
                hole -= gap
            matches[hole] = match
    return stop


@helper
def total(costs: Doubles, first: np.int64, stop: np.int64, in_log: bool) -> float:
    """Return the paper's f: the semiring sum of the costs of a run of matches."""
    least = math.inf
    for match in range(first, stop):
        least = min(least, costs[match])
    if not in_log or stop <= first + 1:
        return least
    mass = 0.0
    for match in range(first, stop):
        mass += math.exp(least - costs[match])
    return least - math.log(mass)
