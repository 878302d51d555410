"""OpenGrm's count automata.

One has the shape of a backoff model's ε automaton. An n-gram's weight is minus the log of its count, and a
backoff arc's is that of the sum of the counts that leave its state.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from lmgen._automata.backoff import whole_graph
from lmgen._automata.reading import model_of_graph
from lmgen._base.arrays import Doubles, log10
from lmgen._fst.graph import EPSILON, Graph
from lmgen._fst.labels import Labels
from lmgen._fst.symbols import SymbolsLike
from lmgen._ngrams.counts import Counts
from lmgen._ngrams.index import ROOT
from lmgen._ngrams.model import ZERO_SCORE, BackoffModel
from lmgen._text.vocabulary import BOS, EOS

_ROUNDING = 4e-6  # the relative error of a count that was a float32 cost
_ONE = 1.01  # more than a model's probabilities add up to


def holds_counts(graph: Graph) -> bool:
    """Say whether the weights of an n-gram automaton are counts, and not probabilities."""
    is_backoff, sources = graph.olabels == EPSILON, graph.sources()
    if not np.array_equal(graph.ilabels, graph.olabels) or graph.costs.min(initial=0) < ZERO_SCORE:
        return False
    weights = np.exp(-graph.costs.astype(np.float64))
    totals = np.bincount(sources, weights * ~is_backoff, graph.state_count) + np.exp(-graph.finals)
    if not is_backoff.any():
        return graph.state_count == 1 and bool(totals[0] > _ONE)
    # Where counts were pruned, the backoff arc keeps the sum that they had.
    ratios = totals[sources[is_backoff]] / np.maximum(weights[is_backoff], 1e-300)
    return bool((ratios < _ONE).all() and (totals.max() > _ONE or (ratios > 1 / _ONE).all()))


def counts_of_graph(
    graph: Graph, name: str, symbols: SymbolsLike | None, encoding: str | None, unk: str | None, tokens: str
) -> Counts:
    """Return the counts of an automaton."""
    logs = model_of_graph(graph, name, symbols, encoding, unk, tokens, counts=True)
    values = np.where(logs.scores > ZERO_SCORE, 10 ** logs.scores.astype(np.float64), 0)
    values[BOS + 1] = values[EOS + 1]
    return Counts(logs.index, _whole(values))


def _whole(values: Doubles) -> Doubles:
    """Return counts as whole numbers if only float32's rounding keeps them from it."""
    whole = np.round(values)
    return whole if np.allclose(values, whole, _ROUNDING, 0) else values


def count_graph(counts: Counts) -> Graph:
    """Return the automaton that OpenGrm's `ngramcount` makes of the same counts."""
    index = counts.index
    totals = np.bincount(index.parents()[1:], counts.expected[1:], index.history_count)
    totals[ROOT] = 0
    scores, backoffs = log10(counts.expected), log10(np.where(totals > 0, totals, 1))
    scores[BOS + 1] = -np.inf  # it is the start state, and no arc
    logs = BackoffModel(index, scores.astype(np.float32), backoffs.astype(np.float32))
    graph = whole_graph(logs, Labels(counts.vocabulary), None)
    # `ngrammake` sorts counts into whole numbers by their costs, so those must be the nearest float32.
    with np.errstate(divide="ignore"):
        costs, finals = (
            0 - np.log(_whole(np.exp(-old.astype(np.float64)))) for old in (graph.costs, graph.finals)
        )
    return replace(graph, costs=costs, finals=finals)
