"""The whole of LG at once: the states of `lexicon.LazyGraph`, written by a kernel into growing arrays."""

from __future__ import annotations

from itertools import pairwise
from typing import Any, Protocol

import numpy as np

from lmgen._base.arrays import Longs, frozen, offsets_of
from lmgen._base.parallel import imap, slices
from lmgen._base.progress import progress
from lmgen._fst.graph import Graph, Symbols
from lmgen._lexicon.lookahead_kernels import GAP, expand
from lmgen.errors import LimitError

MAX_STATES = (1 << 31) - 1

_BLOCK = 1 << 15


class Lookahead(Protocol):
    """What the kernel needs of `lexicon.Lookahead`, which describes each part."""

    graph: Graph
    phones: Symbols
    push: str
    weight: np.dtype[Any]
    word_sizes: Longs
    first_tail: int
    tree: Any
    tails: Any

    def matches(self, states: slice) -> Any: ...


def expanded(lookahead: Lookahead) -> Graph:
    """Return all the states of `LazyGraph`. Beyond the result, it holds only a table of the tails built."""
    graph, weight = lookahead.graph, lookahead.weight
    rooms = _tail_rooms(lookahead)
    slots = np.zeros((rooms[-1], 2), np.int32)
    loops = np.empty(graph.state_count, np.int32)
    offsets = np.zeros(1, np.int64)
    ilabels, olabels, costs, targets = (np.empty(0, kind) for kind in (np.int32, np.int32, weight, np.int32))
    if lookahead.first_tail == GAP:  # LG starts with an optional silence, in its state 0
        slots[rooms[graph.start]] = GAP + 1, 0
        offsets, olabels = np.array([0, 2]), np.zeros(2, np.int32)
        ilabels, costs = lookahead.tails.phones[:2].copy(), lookahead.tails.costs[:2].astype(weight)
        targets = np.full(2, ~graph.start, np.int32)
    count = len(offsets) - 1

    def make_room(states: int, arcs: int) -> None:
        offsets.resize(states + 1, refcheck=False)  # in place, so that the graph is never held twice
        for column in ilabels, olabels, costs, targets:
            column.resize(arcs, refcheck=False)

    cuts = np.searchsorted(graph.offsets, np.arange(0, graph.arc_count, _BLOCK))
    runs = [slice(*ends) for ends in pairwise(sorted({*cuts.tolist(), graph.state_count}))]
    lengths = np.diff(lookahead.tree.starts) + (2 if lookahead.first_tail == GAP else 0)
    with progress("composing", total=graph.state_count, unit=" states") as advance:
        for run, matches in zip(runs, imap(lookahead.matches, runs), strict=True):
            most = int(lengths[matches.entries].sum()) + run.stop - run.start
            if count + most > MAX_STATES:
                raise LimitError(f"LG is past the limit of {MAX_STATES:,} states; prune the model")
            if count + most >= len(offsets) or offsets[count] + most > len(targets):
                make_room(count + most, offsets[count] + most)
            count = expand(
                (*matches,),
                (frozen(graph.olabels, np.int32), frozen(graph.targets, np.int32)),
                (*lookahead.tree,),
                (*lookahead.tails,),
                (rooms, slots),
                lookahead.push == "log",
                np.empty((most, 3), np.int32),
                np.empty(most),
                loops[run],
                (offsets, ilabels, olabels, costs, targets),
                count,
            )
            advance(run.stop - run.start)
    make_room(count, offsets[count])
    for block in slices(len(targets), 8 * _BLOCK):
        ends = block.start + np.flatnonzero(targets[block] < 0)
        targets[ends] = loops[~targets[ends]]
    finals = np.full(count, np.inf, weight)
    finals[loops] = graph.finals
    start = 0 if lookahead.first_tail == GAP else int(loops[graph.start])
    return Graph(
        start, finals, offsets, ilabels, olabels, costs, targets, lookahead.phones, graph.output_symbols
    )


def _tail_rooms(lookahead: Lookahead) -> Longs:
    """Share out the table of built tails: each state of G has room for those of the words that lead to it."""
    graph, sizes = lookahead.graph, lookahead.word_sizes
    # Nearly every state of an n-gram model is entered by one word only, which is counted once.
    usual = np.zeros(graph.state_count, np.int32)
    np.maximum.at(usual, graph.targets, np.where(sizes[graph.ilabels] > 1, graph.ilabels, 0))
    others = np.flatnonzero(usual[graph.targets] != graph.ilabels)
    needs = np.bincount(graph.targets[others], sizes[graph.ilabels[others]] - 1, graph.state_count)
    needs = np.minimum(needs.astype(np.int64) + sizes[usual], len(lookahead.tails.offsets))
    return offsets_of(needs + needs // 8)
