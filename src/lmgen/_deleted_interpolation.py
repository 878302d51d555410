"""Tuning the weights of Jelinek-Mercer smoothing by expectation maximisation.

P(w | h) = λ c(hw) / c(h) + (1 − λ) P(w | h without its first word). Histories of one order share λ if the
words that follow them have a like average count, which Chen (1996) found better than a like total.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lmgen._arrays import Array, Doubles, Longs, safe_ratio
from lmgen._sentences import encoded
from lmgen.counts import Counts
from lmgen.errors import FormatError
from lmgen.formats.corpus import Corpus, read_corpus
from lmgen.index import ROOT
from lmgen.vocabulary import BOS, UNK

_BUCKETS = 40
_MOST_EVENTS = 1 << 18
_MOST_STEPS = 200
_CONVERGED = 1e-6  # gain in log likelihood for each word


class _HeldOut(NamedTuple):
    """Held-out words. Row k of the first three is for their histories of k words, and is 0 without one."""

    counts: Doubles  # c(hw)
    totals: Doubles  # c(h)
    types: Doubles  # distinct words after h
    weights: Doubles  # how often each word was held out


def bucket_of(totals: Array, types: Array) -> Longs:
    """Return the bucket of each history: 0 if seen once at most, and then by its average count."""
    average = np.maximum(safe_ratio(totals, types), 1)
    buckets: Longs = np.minimum(1 + 4 * np.log2(average), _BUCKETS - 1).astype(np.int64)
    return buckets * (totals > 1)


def tune_weights(counts: Counts, corpus: Corpus | None, encoding: str | None) -> Doubles:
    """Return λ for each order and bucket that makes held-out words likeliest."""
    index = counts._index
    values = counts._values.copy()
    values[BOS + 1] = 0
    parents = index.parents()
    totals, types = (np.bincount(parents, part, len(index)) for part in (values, np.minimum(values, 1)))
    if corpus is None:
        held_out = _each_in_turn(counts, values, parents, totals, types)
    else:
        held_out = _of_text(counts, values, totals, types, corpus, encoding)
    return _maximize(held_out, 1 / (index.sizes[0] - 1))


def _of_text(
    counts: Counts, values: Doubles, totals: Array, types: Array, corpus: Corpus, encoding: str | None
) -> _HeldOut:
    index, vocabulary = counts._index, counts.vocabulary
    chunks = read_corpus(corpus, vocabulary, encoding)
    tokens = np.concatenate([encoded(chunk, vocabulary, keep_blank=False).ids for chunk in chunks])
    chosen = np.flatnonzero((tokens != BOS) & ((tokens != UNK) | (values[UNK + 1] > 0)))
    if not len(chosen):
        raise FormatError("the held-out text holds no sentences")
    chosen = chosen[:: -(-len(chosen) // _MOST_EVENTS)]
    rows = np.zeros((3, index.order, len(chosen)))
    histories = np.full(len(tokens), ROOT, np.int32)
    for length in range(index.order):
        nodes = index.descend(histories, tokens)
        for row, source, places in zip(
            rows, (values, totals, types), (nodes, histories, histories), strict=True
        ):
            row[length] = np.where(places[chosen] < 0, 0, source[places[chosen]])
        histories = np.append(np.int32(-1), nodes[:-1])
    return _HeldOut(rows[0], rows[1], rows[2], np.ones(len(chosen)))


def _each_in_turn(counts: Counts, values: Doubles, parents: Array, totals: Array, types: Array) -> _HeldOut:
    """Hold out each occurrence from the counts in turn (leaving one out)."""
    index = counts._index
    # An occurrence belongs to the longest n-gram that ends with it.
    weights = values - np.bincount(index.suffixes, values, len(index))
    nodes = np.flatnonzero(weights > 1e-9 * values)
    if (
        len(nodes) > _MOST_EVENTS
    ):  # even steps through the occurrences, so that frequent n-grams keep their due
        reached = np.cumsum(weights[nodes])
        nodes = nodes[
            np.searchsorted(reached, (np.arange(_MOST_EVENTS) + 0.5) * (reached[-1] / _MOST_EVENTS))
        ]
        weights[:] = reached[-1] / _MOST_EVENTS
    weights, removed = weights[nodes], np.minimum(values[nodes], 1)
    rows = np.zeros((3, index.order, len(nodes)))
    for length in reversed(range(index.order)):
        here = np.flatnonzero(nodes >= index.starts[length + 1])
        own, history = values[nodes[here]], parents[nodes[here]]
        left = np.maximum(own - removed[here], 0)
        lost_types = np.minimum(own, 1) - np.minimum(left, 1)
        rows[:, length, here] = left, totals[history] - (own - left), types[history] - lost_types
        nodes[here] = index.suffixes[nodes[here]]
    return _HeldOut(rows[0], np.where(rows[1] > 1e-9, rows[1], 0), rows[2], weights)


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
            lambdas[order] = (stopped + overall) / (reached + 1)
            passed_down = passed_down * (1 - chosen[order])
    return lambdas[:, :_BUCKETS].clip(1e-6, 1 - 1e-6)
