"""Telling from n-gram counts alone how often a text repeats its sentences.

Leaving one word out of a repeated sentence leaves its copies in, which makes new text look easy. A word that
only ever occurs in one context is nearly always in one sentence, so its count is that sentence's copies.
"""

from __future__ import annotations

import numpy as np

from lmgen._base.arrays import Bools, Doubles, Ints
from lmgen._ngrams.counts import Counts
from lmgen._ngrams.index import ROOT, NgramIndex
from lmgen._training.held_out import Words
from lmgen._training.shuffle import picked

_LEAST_LONE = 0.2
_LEAST_NEIGHBOURS = 0.25


def copies_of(counts: Counts, words: Words) -> Doubles:
    """Draw, for each counted word, how many copies its sentence has."""
    longest = picked(counts.expected, words.nodes.max(axis=0))
    wholes = np.maximum(longest.round(), 1)
    # Pairs of words serve where the rare words were left out of the vocabulary.
    for nodes in np.maximum(words.nodes[: min(2, counts.order - 1)], ROOT):
        own = picked(counts.expected, nodes)
        is_lone = np.isclose(own, longest) & _goes_on_in_one_way(counts.index, nodes)
        types = words.weights * (nodes > ROOT) / np.maximum(own, 1)
        if types[is_lone].sum() > _LEAST_LONE * types.sum():
            return _drawn(wholes, wholes[is_lone], words.weights[is_lone])
    return np.full(len(longest), np.gcd.reduce(np.minimum(wholes, 2**53).astype(np.int64)), np.float64)


def one_of(copies: Doubles) -> Doubles:
    """Return how many copies to leave out so that a word stands for one more repeat of its sentence.

    That is one, unless few sentences have one copy less: a fit would then know the word by its odd count.
    """
    distinct, kinds, sizes = np.unique(copies, return_inverse=True, return_counts=True)
    follows = (np.diff(distinct) == 1) & (sizes[:-1] >= _LEAST_NEIGHBOURS * sizes[1:])
    return np.append(distinct[0] == 1, follows)[kinds].astype(np.float64)


def _goes_on_in_one_way(index: NgramIndex, nodes: Ints) -> Bools:
    """Mark the nodes that begin at most one n-gram of each order."""
    is_single = np.ones(len(nodes), np.bool_)
    here = np.flatnonzero(nodes < index.history_count)
    nodes = nodes[here]
    while len(here):
        firsts = picked(index.children, nodes)
        fanouts = picked(index.children, nodes + 1) - firsts
        is_single[here[fanouts > 1]] = False
        goes_on = (fanouts == 1) & (firsts < index.history_count)
        here, nodes = here[goes_on], firsts[goes_on]
    return is_single


def _drawn(counts: Doubles, examples: Doubles, weights: Doubles) -> Doubles:
    """Draw a number of copies within each count, from the distribution of some examples.

    The other sentences hold the rest of the count, r, with a probability that falls about as (r + 1)⁻³.
    """
    copies, kinds = np.unique(examples, return_inverse=True)
    distinct, places = np.unique(counts, return_inverse=True)
    rests = distinct - copies[:, None]
    reached = np.cumsum(
        np.bincount(kinds, weights)[:, None] * (rests >= 0) / (np.abs(rests) + 1) ** 3, axis=0
    )
    points = np.random.default_rng(0).random(len(counts)) * reached[-1, places]
    drawn: Doubles = np.minimum(copies[sum(row[places] < points for row in reached)], counts)
    return drawn
