"""The forms with one backoff arc from each state, made a run of states at a time and never held whole."""

from __future__ import annotations

from functools import partial
from itertools import pairwise

import numpy as np

from lmgen._automata.backoff import Arcs, Topology, backoff_labels, costs_of, has_zeros, whole_graph
from lmgen._base.arrays import Bools
from lmgen._base.mapped import pieces, swept
from lmgen._base.parallel import imap
from lmgen._fst.graph import Blocks, Graph
from lmgen._fst.labels import NO_LABEL, Labels
from lmgen._ngrams.index import NgramIndex
from lmgen._ngrams.model import ZERO_SCORE, BackoffModel
from lmgen._text.vocabulary import BOS, EOS, UNK

BLOCK = 1 << 17
"""About how many n-grams a block has."""


def has_blocks(model: BackoffModel) -> bool:
    """Say whether a model is large, and has no zeros, which would hide which states are reached."""
    if len(model.index) <= BLOCK or has_zeros(model.scores[EOS + 1 :]) or has_zeros(model.backoffs):
        return False
    longer = (model.index.words[part] for part in pieces(slice(model.index.starts[2], len(model.index))))
    return bool(model.scores[UNK + 1] > ZERO_SCORE or not any(UNK in words for words in longer))


def backoff_graph(
    model: BackoffModel, labels: Labels, semiring: str, *, symbol: str | None = None
) -> Graph | Blocks:
    """Return the automaton with one arc from each state that reads ε (section 4.3), `#0` or failure (4.2)."""
    if not has_blocks(model):
        return whole_graph(model, labels, symbol)
    has_arc = (labels.of_words != NO_LABEL) & (np.arange(len(labels.of_words)) != EOS)
    has_arc[UNK] &= model.scores[UNK + 1] > ZERO_SCORE
    topology, backoff = Topology(model, _reached(model.index, has_arc)), backoff_labels(labels, symbol)
    topology.report_missing(labels)

    def arcs_of(nodes: slice) -> Arcs:
        costs = costs_of(model.scores[nodes])
        return Arcs(costs < np.inf, costs, topology.state_of[nodes])

    def part(states: slice) -> Graph:
        return topology.part(states, labels, arcs_of, backoff).arc_sorted()

    runs, count = runs_of(topology), len(topology.histories)
    arcs = sum(imap(partial(_arc_count, topology, has_arc), swept(runs))) + count - 1
    start = int(topology.state_of[BOS + 1])
    return Blocks(start, count, arcs, runs.copy, part, labels.symbols, labels.symbols)


def runs_of(topology: Topology) -> list[slice]:
    """Cut the states into runs of about a block of arcs."""
    index = topology.index
    spans = (span.start for order in range(1, index.order + 1) for span in index.spans(order, BLOCK))
    cuts = topology.histories.searchsorted(np.fromiter(spans, np.int32))
    return [slice(*ends) for ends in pairwise(sorted({*cuts.tolist(), len(topology.histories)}))]


def _reached(index: NgramIndex, has_arc: Bools) -> Bools:
    """Mark the histories whose words all have arcs, but for a first `<s>`."""
    reached = np.ones(index.history_count, np.bool_)
    for order in range(1, index.order):
        for block in map(index.block, swept(index.spans(order))):
            reached[block.nodes] = has_arc[index.words[block.nodes]] & reached[block.histories][block.owners]
        reached[BOS + 1] = True
    return reached


def _arc_count(topology: Topology, has_arc: Bools, states: slice) -> int:
    """Count the word arcs of a run of states."""
    histories = slice(int(topology.histories[states.start]), int(topology.histories[states.stop - 1]) + 1)
    bounds = topology.index.children[histories.start : histories.stop + 1]
    nodes = slice(bounds[0], bounds[-1])
    is_arc = has_arc[topology.index.words[nodes]] & (topology.model.scores[nodes] > ZERO_SCORE)
    return int(np.count_nonzero(is_arc & np.repeat(topology.is_state[histories], np.diff(bounds))))
