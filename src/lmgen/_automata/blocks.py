"""The forms with one backoff arc from each state, made a run of states at a time and never held whole."""

from __future__ import annotations

from functools import partial
from itertools import pairwise

import numpy as np

from lmgen._automata.backoff import Arcs, Topology, backoff_labels, costs_of
from lmgen._base.arrays import Bools
from lmgen._base.parallel import imap
from lmgen._fst.graph import Blocks, Graph
from lmgen._fst.labels import NO_LABEL, Labels
from lmgen._ngrams.index import ROOT, NgramIndex
from lmgen._ngrams.model import ZERO_SCORE, BackoffModel
from lmgen._text.vocabulary import BOS, EOS, UNK

BLOCK = 1 << 17
"""About how many n-grams a block has."""


def has_blocks(model: BackoffModel) -> bool:
    """Say whether a model is large, and has no zeros, which would hide which states are reached."""
    if len(model.index) <= BLOCK or min(model.scores[EOS + 1 :].min(), model.backoffs.min()) <= ZERO_SCORE:
        return False
    return bool(model.scores[UNK + 1] > ZERO_SCORE or UNK not in model.index.words[model.index.starts[2] :])


def backoff_blocks(model: BackoffModel, labels: Labels, symbol: str | None = None) -> Blocks:
    """Return the graph whose backoff arcs read `symbol`, or ε, for a model that `has_blocks`."""
    has_arc = (labels.of_words != NO_LABEL) & (np.arange(len(labels.of_words)) != EOS)
    has_arc[UNK] &= model.scores[UNK + 1] > ZERO_SCORE
    topology, backoff = Topology(model, _reached(model.index, has_arc)), backoff_labels(labels, symbol)
    topology.report_missing(labels)

    def arcs_of(nodes: slice) -> Arcs:
        costs = costs_of(model.scores[nodes])
        return Arcs(costs < np.inf, costs, topology.state_of[nodes])

    def part(states: slice) -> Graph:
        return topology.part(states, labels, arcs_of, backoff, below).arc_sorted()

    below, firsts = topology.backoff_states, model.index.children[topology.histories]
    cuts = np.searchsorted(firsts, np.arange(0, len(model.index), BLOCK))
    runs = [slice(*ends) for ends in pairwise(sorted({*cuts.tolist(), len(firsts)}))]
    arcs = sum(imap(partial(_arc_count, topology, has_arc), runs)) + len(firsts) - 1
    start = int(topology.state_of[BOS + 1])
    return Blocks(start, len(firsts), arcs, runs.copy, part, labels.symbols, labels.symbols)


def _reached(index: NgramIndex, has_arc: Bools) -> Bools:
    """Mark the histories whose words all have arcs, but for a first `<s>`."""
    reached: Bools = has_arc[index.words[: index.history_count]]
    reached[[ROOT, BOS + 1][: len(reached)]] = True
    for order in range(2, index.order):
        reached[index.level(order)] &= reached[index.parents(order)]
    return reached


def _arc_count(topology: Topology, has_arc: Bools, states: slice) -> int:
    """Count the word arcs of a run of states."""
    histories = slice(int(topology.histories[states.start]), int(topology.histories[states.stop - 1]) + 1)
    bounds = topology.index.children[histories.start : histories.stop + 1]
    nodes = slice(bounds[0], bounds[-1])
    is_arc = has_arc[topology.index.words[nodes]] & (topology.model.scores[nodes] > ZERO_SCORE)
    return int(np.count_nonzero(is_arc & np.repeat(topology.is_state[histories], np.diff(bounds))))
