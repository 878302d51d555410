"""Tuning the weights of Jelinek-Mercer smoothing by expectation maximisation.

P(w | h) = λ c(hw) / c(h) + (1 − λ) P(w | h without its first word). Histories of one order share λ if the
words that follow them have a similar average count, which Chen (1996) found better than a similar total.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lmgen._base.arrays import Array, Doubles, Ints, Longs, safe_ratio
from lmgen._base.mapped import swept
from lmgen._base.parallel import for_each, slices
from lmgen._ngrams.counts import Counts
from lmgen._ngrams.index import ROOT, NgramIndex
from lmgen._ngrams.occurrences import Occurrences
from lmgen._text.corpus import Corpus, read_corpus
from lmgen._text.sentences import encoded
from lmgen._text.vocabulary import BOS, UNK
from lmgen._training.scratch import Scratch
from lmgen._training.shuffle import Pieces, nearby, picked, scattered
from lmgen.errors import FormatError

_BLOCK = 1 << 18
_BUCKETS = 40
_MOST_EVENTS = 1 << 18
_MOST_STEPS = 200
_LEAST_WEIGHT = 1e-6
_CONVERGED = 1e-6  # gain in log likelihood for each word


class _HeldOut(NamedTuple):
    """Held-out words. Row k of the first three is for their histories of k words, and is 0 without one."""

    counts: Doubles  # c(hw)
    totals: Doubles  # c(h)
    types: Doubles  # distinct words after h
    weights: Doubles  # how often each word was held out


class _Histories(NamedTuple):
    parents: Ints  # the history of each node
    totals: Doubles  # c(h) for each history
    types: Doubles


def bucket_of(totals: Array, types: Array) -> Longs:
    """Return the bucket of each history: 0 if seen once at most, and then by its average count."""
    average = np.maximum(safe_ratio(totals, types), 1)
    buckets: Longs = np.minimum(1 + 4 * np.log2(average), _BUCKETS - 1).astype(np.int64)
    return buckets * (totals > 1)


def tune_weights(counts: Counts, corpus: Corpus | None, encoding: str | None, scratch: Scratch) -> Doubles:
    """Return λ for each order and bucket that makes held-out words likeliest."""
    histories = _histories(counts, scratch)
    if corpus is None:
        held_out = _each_in_turn(counts, histories, scratch)
    else:
        held_out = _of_text(counts, histories, corpus, encoding)
    return _maximize(held_out, 1 / (counts.sizes[0] - 1))


def _histories(counts: Counts, scratch: Scratch) -> _Histories:
    index = counts.index
    parents = scratch.column(np.int32, len(index))
    totals, types = (scratch.column(np.float64, index.history_count) for _ in range(2))

    def add_up(histories: slice) -> None:
        block = index.block(histories)
        values = counts.expected[block.nodes].copy()
        if histories.start == ROOT:  # <s> is never predicted
            values[BOS] = 0
        parents.put(block.nodes.start, block.owners + histories.start)
        totals.put(histories.start, block.sum_by_history(values))
        types.put(histories.start, block.sum_by_history(np.minimum(values, 1)))

    for order in range(1, index.order + 1):
        for_each(add_up, swept(index.spans(order)))
    return _Histories(parents.array(), totals.array(), types.array())


def _of_text(counts: Counts, histories: _Histories, corpus: Corpus, encoding: str | None) -> _HeldOut:
    index, vocabulary = counts.index, counts.vocabulary
    chunks = read_corpus(corpus, vocabulary, encoding)
    tokens = np.concatenate([encoded(chunk, vocabulary, keep_blank=False).ids for chunk in chunks])
    chosen = np.flatnonzero((tokens != BOS) & ((tokens != UNK) | (counts.expected[UNK + 1] > 0)))
    if not len(chosen):
        raise FormatError("the held-out text holds no sentences")
    chosen = chosen[:: -(-len(chosen) // _MOST_EVENTS)]
    rows = np.zeros((3, index.order, len(chosen)))
    for length in range(index.order):
        here = np.flatnonzero(chosen >= length)
        history = nodes = np.full(len(here), ROOT, np.int32)
        for back in range(length, -1, -1):
            history, nodes = nodes, _descend(index, nodes, tokens[chosen[here] - back])
        sources = (counts.expected, nodes), (histories.totals, history), (histories.types, history)
        for row, (source, places) in zip(rows, sources, strict=True):
            row[length, here[places >= 0]] = picked(source, places[places >= 0])
    return _HeldOut(rows[0], rows[1], rows[2], np.ones(len(chosen)))


def _descend(index: NgramIndex, nodes: Ints, words: Ints) -> Ints:
    """Return `index.descend(nodes, words)`, using one stretch of the index at a time."""
    found = np.empty_like(nodes)
    for group in nearby(picked(index.children, np.maximum(nodes, ROOT))):
        found[group] = index.descend(nodes[group], words[group])
    return found


def _each_in_turn(counts: Counts, histories: _Histories, scratch: Scratch) -> _HeldOut:
    """Hold out each occurrence from the counts in turn (leaving one out)."""
    index = counts.index
    nodes, weights = _sample(_occurrences_by_node(counts, scratch))
    rows = np.zeros((3, index.order, len(nodes)))
    for length in reversed(range(index.order)):
        here = np.flatnonzero(nodes >= index.starts[length + 1])
        own, history = picked(counts.expected, nodes[here]), picked(histories.parents, nodes[here])
        # A whole occurrence goes even from a fractional count, or its rivals in the lattice would stay.
        left = np.maximum(own - 1, 0)
        lost_types = np.minimum(own, 1) - np.minimum(left, 1)
        totals, types = picked(histories.totals, history), picked(histories.types, history)
        totals = np.maximum(totals - 1, 0)
        rows[:, length, here] = left, totals, np.minimum(types - lost_types, totals)
        nodes[here] = picked(index.suffixes, nodes[here])
    return _HeldOut(rows[0], np.where(rows[1] > 1e-9, rows[1], 0), rows[2], weights)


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


def _sample(weights: Doubles) -> tuple[Longs, Doubles]:
    """Return the nodes that have weight, and their weights. Of too many, return a sample.

    It samples occurrences at even intervals, so each n-gram is drawn in proportion to its count.
    """
    parts = slices(len(weights), _BLOCK)
    sums = [(np.count_nonzero(weights[part]), np.cumsum(weights[part])[-1]) for part in swept(parts)]
    if sum(count for count, _ in sums) <= _MOST_EVENTS:
        nodes = np.concatenate([part.start + np.flatnonzero(weights[part]) for part in swept(parts)])
        return nodes, picked(weights, nodes)
    reached = np.cumsum([0, *(total for _, total in sums)])
    step = reached[-1] / _MOST_EVENTS
    points = (np.arange(_MOST_EVENTS) + 0.5) * step
    groups = np.split(points, np.searchsorted(points, reached[1:-1], "right"))
    found = [
        part.start + np.searchsorted(before + np.cumsum(weights[part]), group)
        for part, before, group in zip(swept(parts), reached, groups, strict=False)
    ]
    return np.concatenate(found), np.full(_MOST_EVENTS, step)


def _maximize(held_out: _HeldOut, uniform: float) -> Doubles:
    frequencies = safe_ratio(held_out.counts, held_out.totals)
    orders = len(frequencies)
    # A last bucket, whose weight stays 0, takes the histories that were never seen.
    buckets = np.where(held_out.totals > 0, bucket_of(held_out.totals, held_out.types), _BUCKETS)
    lambdas = np.full((orders, _BUCKETS + 1), 0.5)
    previous = -np.inf
    for _ in range(_MOST_STEPS):
        lambdas[:, _BUCKETS] = 0
        chosen = np.take_along_axis(lambdas, buckets, axis=1)
        mixed = [np.full(len(held_out.weights), uniform)]
        for weight, frequency in zip(chosen, frequencies, strict=True):
            mixed.append(weight * frequency + (1 - weight) * mixed[-1])
        likelihood = np.average(np.log(mixed[-1]), weights=held_out.weights)
        if likelihood - previous < _CONVERGED:
            break
        previous = likelihood
        passed_down = held_out.weights / mixed[-1]
        for order in reversed(range(orders)):
            stopped = np.bincount(
                buckets[order], passed_down * chosen[order] * frequencies[order], _BUCKETS + 1
            )
            reached = np.bincount(buckets[order], passed_down * mixed[order + 1], _BUCKETS + 1)
            # One more event, shared as in the whole order, keeps sparse buckets sensible and λ inside (0, 1).
            overall = (stopped.sum() + 0.5) / (reached[:_BUCKETS].sum() + 1)
            lambdas[order] = ((stopped + overall) / (reached + 1)).clip(_LEAST_WEIGHT, 1 - _LEAST_WEIGHT)
            passed_down = passed_down * (1 - chosen[order])
    return lambdas[:, :_BUCKETS]
