"""Replacing the arcs that carry a class's label by the class's automaton."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from lmgen._base.arrays import Array
from lmgen._fst.graph import EPSILON, Graph
from lmgen.errors import LimitError, option

MAX_ARCS = 1 << 28


def with_exit(graph: Graph, ilabel: int = EPSILON, olabels: Array | int = EPSILON) -> Graph:
    """Return a stochastic automaton with one final state, its last, which has no arcs and costs nothing.

    Each final cost moves to an arc, with the output label of its state. A state that has no other arc
    becomes the exit itself if that arc would carry no label.
    """
    olabels = np.broadcast_to(olabels, graph.state_count)
    is_exit = (np.diff(graph.offsets) == 0) & (graph.finals == 0) & (olabels == EPSILON) & (ilabel == EPSILON)
    last = graph.state_count - np.count_nonzero(is_exit)
    numbers = np.where(is_exit, last, np.cumsum(~is_exit) - 1)
    leaving = np.flatnonzero((graph.finals < np.inf) & ~is_exit)
    return Graph.of_arcs(
        int(numbers[graph.start]),
        np.append(np.full(last, np.inf), 0),
        numbers[np.append(graph.sources(), leaving)],
        np.append(graph.ilabels, np.full(len(leaving), ilabel)),
        np.append(graph.olabels, olabels[leaving]),
        np.append(graph.costs, graph.finals[leaving]),
        np.append(numbers[graph.targets], np.full(len(leaving), last)),
    )


def expanded(graph: Graph, parts: Mapping[int, Graph], entries: Mapping[int, int] | None = None) -> Graph:
    """Lead each arc whose input label is in `parts` through a copy of that automaton.

    A part, as `with_exit` gives it, is copied once for each state that its arcs lead to, and that state takes
    the place of its exit. The arc itself keeps its cost and its output label, and reads ε or the label in
    `entries`. Parts may use each other's labels, and in a cycle too if its arcs all lead to exits.
    """
    labels = np.array(list(parts), np.int32)
    starts: dict[int, dict[int, int]] = {label: {} for label in parts}
    states, arcs = graph.state_count, graph.arc_count
    pieces = [[graph.sources(), graph.ilabels.copy(), graph.olabels, graph.costs, graph.targets.copy()]]
    for _, ilabels, _, _, targets in pieces:  # the copies join the list, and are expanded in their turn
        calls = np.flatnonzero(np.isin(ilabels, labels))
        called = ilabels[calls]
        for label in np.unique(called).tolist():
            part, known, chosen = parts[label], starts[label], calls[called == label]
            returns, which = np.unique(targets[chosen], return_inverse=True)
            new = [state for state in returns.tolist() if state not in known]
            arcs += len(new) * part.arc_count
            if arcs > MAX_ARCS:
                raise LimitError(
                    f"copying the classes takes more than {MAX_ARCS:,} arcs; "
                    f"train with {option('store_once')} for the "
                    "largest"
                )
            firsts = states + (part.state_count - 1) * np.arange(len(new))
            states += (part.state_count - 1) * len(new)
            known.update(zip(new, (firsts + part.start).tolist(), strict=True))
            pieces.append(_copies(part, firsts, np.array(new, np.int32), graph.costs.dtype))
            targets[chosen] = np.array([known[state] for state in returns.tolist()])[which]
            ilabels[chosen] = EPSILON if entries is None else entries[label]
    finals = np.full(states, np.inf, graph.finals.dtype)
    finals[: graph.state_count] = graph.finals
    whole = Graph.of_arcs(graph.start, finals, *map(np.concatenate, zip(*pieces, strict=True)))
    return whole.with_names(graph.state_names)


def _copies(part: Graph, firsts: Array, returns: Array, cost_type: np.dtype[np.generic]) -> list[Array]:
    """Return the arcs of copies of a part that begin at the states `firsts` and end in `returns`."""
    firsts = firsts.astype(np.int32)[:, None]
    targets = np.where(part.targets == part.state_count - 1, returns[:, None], firsts + part.targets)
    columns = part.ilabels, part.olabels, part.costs.astype(cost_type)
    tiled = (np.tile(column, len(returns)) for column in columns)
    return [(firsts + part.sources()).ravel(), *tiled, targets.ravel()]


def relabelled(graph: Graph, labels: Array) -> Graph:
    """Return it with `labels[label]` on both sides, without the arcs whose new input label is negative."""
    graph = replace(graph, ilabels=labels[graph.ilabels], olabels=labels[graph.olabels])
    return graph if graph.ilabels.min(initial=0) >= 0 else graph.with_arcs(graph.ilabels >= 0)


def one_arc(ilabel: int, olabel: int = EPSILON) -> Graph:
    """Return the graph of one label."""
    ilabels, olabels, targets = np.array([[ilabel], [olabel], [1]], np.int32)
    return Graph(0, np.array([np.inf, 0]), np.array([0, 1, 1]), ilabels, olabels, np.zeros(1), targets)


def loop(ilabels: Array, olabels: Array) -> Graph:
    """Return the graph of one state with an arc for each pair of labels."""
    zeros = np.zeros(len(ilabels), np.int32)
    return Graph.of_arcs(0, np.zeros(1), zeros, ilabels, olabels, np.zeros(len(ilabels)), zeros)
