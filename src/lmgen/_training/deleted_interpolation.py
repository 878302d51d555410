"""Tuning the weights of Jelinek-Mercer smoothing by expectation maximisation.

P(w | h) = λ c(hw) / c(h) + (1 − λ) P(w | h without its first word). Histories of one order share λ if the
words that follow them have a similar average count, which Chen (1996) found better than a similar total.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lmgen._base.arrays import Array, Doubles, Longs, safe_ratio
from lmgen._base.mapped import swept
from lmgen._base.parallel import for_each
from lmgen._ngrams.counts import Counts
from lmgen._ngrams.index import ROOT
from lmgen._text.corpus import Corpus
from lmgen._text.vocabulary import BOS
from lmgen._training.held_out import Words, words_of_counts, words_of_text
from lmgen._training.scratch import Scratch
from lmgen._training.shuffle import picked

_BUCKETS = 40
_MOST_WORDS = 1 << 18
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
        held_out = _left_out(_seen(counts, histories, words_of_counts(counts, scratch, _MOST_WORDS)))
    else:
        held_out = _seen(counts, histories, words_of_text(counts, corpus, encoding, _MOST_WORDS))
    return _maximize(held_out, 1 / (counts.sizes[0] - 1))


def _histories(counts: Counts, scratch: Scratch) -> _Histories:
    index = counts.index
    totals, types = (scratch.column(np.float64, index.history_count) for _ in range(2))

    def add_up(histories: slice) -> None:
        block = index.block(histories)
        values = counts.expected[block.nodes].copy()
        if histories.start == ROOT:  # <s> is never predicted
            values[BOS] = 0
        totals.put(histories.start, block.sum_by_history(values))
        types.put(histories.start, block.sum_by_history(np.minimum(values, 1)))

    for order in range(1, index.order + 1):
        for_each(add_up, swept(index.spans(order)))
    return _Histories(totals.array(), types.array())


def _seen(counts: Counts, histories: _Histories, words: Words) -> _HeldOut:
    rows = np.zeros((3, *words.nodes.shape))
    places = words.nodes, words.histories, words.histories
    for row, source, nodes in zip(rows, (counts.expected, *histories), places, strict=True):
        row[nodes >= 0] = picked(source, nodes[nodes >= 0])
    return _HeldOut(rows[0], rows[1], rows[2], words.weights)


def _left_out(seen: _HeldOut) -> _HeldOut:
    """Take each occurrence out of its own counts."""
    # A whole occurrence goes even from a fractional count, or its rivals in the lattice would stay.
    left, totals = np.maximum(seen.counts - 1, 0), np.maximum(seen.totals - 1, 0)
    lost_types = np.minimum(seen.counts, 1) - np.minimum(left, 1)
    types = np.minimum(seen.types - lost_types, totals)
    return _HeldOut(left, np.where(totals > 1e-9, totals, 0), types, seen.weights)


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
