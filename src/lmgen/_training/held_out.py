"""Held-out words on which to tune a smoothing method: those of a text, or the occurrences in counts."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lmgen._base.arrays import Doubles, Ints, Longs
from lmgen._base.mapped import swept
from lmgen._base.parallel import slices
from lmgen._ngrams.counts import Counts
from lmgen._ngrams.index import ROOT, NgramIndex
from lmgen._ngrams.occurrences import Occurrences
from lmgen._text.corpus import Corpus, read_corpus
from lmgen._text.sentences import encoded
from lmgen._text.vocabulary import BOS, UNK
from lmgen._training.scratch import Scratch
from lmgen._training.shuffle import Pieces, nearby, picked, scattered
from lmgen.errors import FormatError, option, warn

_BLOCK = 1 << 18
_SURELY_NEW = 30  # where so many new n-grams are expected, text that was held out has some
_MARGIN = 3  # by which text of another kind may differ from Good-Turing's estimates


class Words(NamedTuple):
    """A sample of words. Row k of the first two is for their histories of k words, and is -1 for no node."""

    histories: Ints  # the node of h
    nodes: Ints  # the node of hw
    weights: Doubles  # how many occurrences each stands for


def words_of_text(
    counts: Counts, corpus: Corpus, encoding: str | None, most: int, sources: Sequence[Counts] = ()
) -> Words:
    """Return up to `most` words of a text. Unknown ones are left out, unless the counts have some too.

    Warn if the text seems to have been counted. `sources` are the terms of the counts, if they are a sum.
    """
    index, vocabulary = counts.index, counts.vocabulary
    chunks = read_corpus(corpus, vocabulary, encoding)
    tokens = np.concatenate([encoded(chunk, vocabulary, keep_blank=False).ids for chunk in chunks])
    chosen = np.flatnonzero((tokens != BOS) & ((tokens != UNK) | (counts.expected[UNK + 1] > 0)))
    if not len(chosen):
        raise FormatError("the held-out text holds no sentences")
    chosen = chosen[:: -(-len(chosen) // most)]
    histories, nodes = np.full((2, index.order, len(chosen)), -1, np.int32)
    for length in range(index.order):
        here = np.flatnonzero(chosen >= length)
        history = found = np.full(len(here), ROOT, np.int32)
        for back in range(length, -1, -1):
            history, found = found, _descend(index, found, tokens[chosen[here] - back])
        histories[length, here], nodes[length, here] = history, found
    words = Words(histories, nodes, np.ones(len(chosen)))
    starts = np.flatnonzero(tokens == BOS)
    short = np.count_nonzero(chosen - starts[starts.searchsorted(chosen) - 1] < index.order - 1)
    # Unigrams cannot tell, since the new ones are left out.
    if how_much := index.order > 1 and _overlap(counts, sources, words, int(short)):
        warn(
            f"{how_much} of {option('tune_on')} seems to be part of the training text, so the model will be "
            "worse on new text; hold it out, or leave the option out"
        )
    return words


def _overlap(counts: Counts, sources: Sequence[Counts], words: Words, short: int) -> str:
    """Say how much of a text seems to have been counted: "all", "much", or nothing.

    `short` of its words are too near the start of a sentence to end one of the longest n-grams.
    By Good-Turing, a share n₁ / N of the longest n-grams of new text are new, and 2 n₂ / N were counted once.
    In text that was counted, none is new, and n₁ / N were counted once.
    """
    novelties, singles = zip(*map(_rare_shares, (counts, *sources)), strict=True)
    if not np.any((words.histories >= 0) & (words.nodes < 0)):
        return "all" * bool(len(words.weights) * min(novelties) > _SURELY_NEW)
    longest = words.nodes[-1]
    once = np.count_nonzero(picked(counts.expected, longest[longest >= 0]) == 1)
    new = np.count_nonzero(longest < 0) - short
    usual = max(_MARGIN * one / max(novelty, 1e-9) for novelty, one in zip(novelties, singles, strict=True))
    return "much" * bool(once > max(usual, 1) * new + _SURELY_NEW)


def _rare_shares(counts: Counts) -> tuple[float, float]:
    """Return n₁ / N and 2 n₂ / N for the longest n-grams."""
    values = counts.expected[counts.index.level(counts.order)]
    parts = (values[part] for part in swept(slices(len(values), _BLOCK)))
    once, twice, total = sum(
        (np.array([(it == 1).sum(), (it == 2).sum(), it.sum()]) for it in parts), np.zeros(3)
    )
    return once / max(total, 1), 2 * twice / max(total, 1)


def _descend(index: NgramIndex, nodes: Ints, words: Ints) -> Ints:
    """Return `index.descend(nodes, words)`, using one stretch of the index at a time."""
    found = np.empty_like(nodes)
    for group in nearby(picked(index.children, np.maximum(nodes, ROOT))):
        found[group] = index.descend(nodes[group], words[group])
    return found


def words_of_counts(counts: Counts, scratch: Scratch, most: int) -> Words:
    """Return the occurrences that were counted, for the caller to hold out in turn (leaving one out)."""
    index = counts.index
    longest, weights = _sample(_occurrences_by_node(counts, scratch), most)
    histories, nodes = np.full((2, index.order, len(longest)), -1, np.int32)
    for length in reversed(range(index.order)):
        here = np.flatnonzero(longest >= index.starts[length + 1])
        nodes[length, here] = found = longest[here].astype(np.int32)
        for group in nearby(found):
            histories[length, here[group]] = np.searchsorted(index.children, found[group], "right") - 1
        longest[here] = picked(index.suffixes, found)
    return Words(histories, nodes, weights)


def _occurrences_by_node(counts: Counts, scratch: Scratch) -> Doubles:
    """Return how many occurrences each node has, if each belongs to the longest n-gram that ends with it."""
    index, values = counts.index, counts.expected
    result = scratch.column(np.float64, len(index))

    def fill(nodes: slice, longer: Pieces) -> None:
        accounted = np.zeros(nodes.stop - nodes.start)
        for suffixes, more in longer():
            np.add.at(accounted, suffixes, more.expected)
        for part in scratch.pieces(len(accounted)):
            rest = values[nodes][part] - accounted[part]
            result.put(nodes.start + part.start, rest * (rest > 1e-9 * values[nodes][part]))

    for order in range(1, index.order + 1):
        level = index.level(order)
        above = index.level(order + 1) if order < index.order else slice(0)
        longer = Occurrences(values[above])
        for window, pieces in scattered(scratch, longer, index.suffixes[above], level, scratch.window(8)):
            fill(slice(level.start + window.start, level.start + window.stop), pieces)
    result.put(BOS + 1, np.zeros(1))
    return result.array()


def _sample(weights: Doubles, most: int) -> tuple[Longs, Doubles]:
    """Return the nodes that have weight, and their weights. Of too many, return a sample.

    It samples occurrences at even intervals, so each n-gram is drawn in proportion to its count.
    """
    parts = slices(len(weights), _BLOCK)
    sums = [(np.count_nonzero(weights[part]), np.cumsum(weights[part])[-1]) for part in swept(parts)]
    if sum(count for count, _ in sums) <= most:
        nodes = np.concatenate([part.start + np.flatnonzero(weights[part]) for part in swept(parts)])
        return nodes, picked(weights, nodes)
    reached = np.cumsum([0, *(total for _, total in sums)])
    step = reached[-1] / most
    points = (np.arange(most) + 0.5) * step
    groups = np.split(points, np.searchsorted(points, reached[1:-1], "right"))
    found = [
        part.start + np.searchsorted(before + np.cumsum(weights[part]), group)
        for part, before, group in zip(swept(parts), reached, groups, strict=False)
    ]
    return np.concatenate(found), np.full(most, step)
