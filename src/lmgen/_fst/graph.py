"""A weighted transducer in flat arrays: the form in which lmgen builds and reads automata."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from lmgen._base.arrays import Array, Bools, Ints, Longs, frozen, kept_before, offsets_of, stable_order
from lmgen._base.parallel import for_each, imap
from lmgen._fst.graph_kernels import insert_arcs, mark_reachable

Symbols: TypeAlias = Mapping[str, int]
"""A symbol table: the label of each symbol."""

EPSILON = 0
MAX_STATES = (1 << 31) - 1
_LOOK_AHEAD = 4
_MOST_MOVES = 4  # for each arc, before sorting by insertion is given up

MAX_DRAWN_ARCS = 150
"""A graph with more arcs is too large to draw, so its states need no names."""

NOTE = "lmgen "
"""How a graph's `note` begins."""


@dataclass(frozen=True, eq=False)
class Graph:
    """The arcs of state q are `offsets[q]` up to `offsets[q + 1]`. Weights are costs, and label 0 is ε.

    Attributes:
        start: The start state, or -1 if there is none.
        finals: The final cost of each state, infinite where it is not final.
        offsets: int64 for each state and one more.
        ilabels, olabels, targets: int32 for each arc.
        costs: float32 or float64 for each arc.
        state_names: What a drawing calls some of the states of a small graph.
        note: The name of its symbol tables, where that is a record that `_fst.forms` wrote.
    """

    start: int
    finals: Array
    offsets: Longs
    ilabels: Ints
    olabels: Ints
    costs: Array
    targets: Ints
    input_symbols: Symbols | None = None
    output_symbols: Symbols | None = None
    state_names: Mapping[int, str] = field(default_factory=dict)
    note: str = ""

    @classmethod
    def of_arcs(
        cls,
        start: int,
        finals: Array,
        sources: Array,
        ilabels: Array,
        olabels: Array,
        costs: Array,
        targets: Array,
    ) -> Graph:
        """Return the graph of arcs given in any order. They are sorted by state, then by input label."""
        keys = sources.astype(np.int64) * (int(ilabels.max(initial=0)) + 1) + ilabels
        order = slice(None) if (keys[1:] >= keys[:-1]).all() else stable_order(keys)
        ilabels, olabels, targets = (
            column[order].astype(np.int32, copy=False) for column in (ilabels, olabels, targets)
        )
        offsets = offsets_of(np.bincount(sources, minlength=len(finals)))
        return cls(start, finals, offsets, ilabels, olabels, costs[order], targets)

    @classmethod
    def of_string(cls, labels: Ints, costs: Array) -> Graph:
        """Return the acceptor of one string of labels, each with a cost."""
        size = len(labels)
        offsets, targets = np.append(np.arange(size + 1), size), np.arange(1, size + 1, dtype=np.int32)
        return cls(0, np.append(np.full(size, np.inf), 0), offsets, labels, labels, costs, targets)

    @classmethod
    def of_strings(cls, labels: Array, lengths: Array, firsts: Array | float, ends: Array | float) -> Graph:
        """Return a path for each of some strings laid end to end, given its first and its final cost."""
        bounds, sources = offsets_of(lengths), np.arange(len(labels))
        costs, finals = np.zeros(len(labels)), np.full(len(labels) + 1, np.inf)
        sources[bounds[:-1]], costs[bounds[:-1]], finals[bounds[1:]] = 0, firsts, ends
        return cls.of_arcs(0, finals, sources, labels, labels, costs, np.arange(1, len(finals)))

    @property
    def state_count(self) -> int:
        """How many states it has."""
        return len(self.finals)

    @property
    def arc_count(self) -> int:
        """How many arcs it has."""
        return len(self.targets)

    def sources(self) -> Ints:
        """Return the state that each arc leaves."""
        return np.repeat(np.arange(self.state_count, dtype=np.int32), np.diff(self.offsets))

    def arcs(self) -> tuple[Array, ...]:
        """Return the columns that `of_arcs` takes: sources, input and output labels, costs and targets."""
        return self.sources(), self.ilabels, self.olabels, self.costs, self.targets

    def runs(self, arcs: int = 1 << 17) -> list[slice]:
        """Cut the states into runs of about so many arcs."""
        cuts = np.searchsorted(self.offsets, np.arange(0, self.arc_count, arcs))
        return [slice(*ends) for ends in pairwise(sorted({0, *cuts.tolist(), self.state_count}))]

    def part(self, states: slice) -> Graph:
        """Return a run of its states, whose arcs keep their targets in the whole."""
        offsets = self.offsets[states.start : states.stop + 1]
        ilabels, olabels, costs, targets = (
            column[offsets[0] : offsets[-1]]
            for column in (self.ilabels, self.olabels, self.costs, self.targets)
        )
        return Graph(-1, self.finals[states], offsets - offsets[0], ilabels, olabels, costs, targets)

    def whole(self) -> Graph:
        """Return it, as `Blocks.whole` would."""
        return self

    def with_added(self, *arcs: Array | int) -> Graph:
        """Return it with more arcs, given as columns. A number stands for a whole column."""
        return Graph.of_arcs(
            self.start, self.finals, *map(np.append, self.arcs(), np.broadcast_arrays(*arcs))
        )

    def with_symbols(self, input_symbols: Symbols | None, output_symbols: Symbols | None) -> Graph:
        """Return it with these symbol tables."""
        return replace(self, input_symbols=input_symbols, output_symbols=output_symbols)

    def with_names(self, state_names: Mapping[int, str]) -> Graph:
        """Return it with these names for its states."""
        return replace(self, state_names=state_names)

    def inverse(self) -> Graph:
        """Return it with its input and output labels swapped. The symbol tables stay where they are."""
        return replace(self, ilabels=self.olabels, olabels=self.ilabels)

    def is_sorted(self, labels: Array) -> bool:
        """Say whether the arcs of every state are in order of `labels`, which has one for each arc."""
        falls = np.append(False, labels[1:] < labels[:-1])
        falls[self.offsets[self.offsets < len(falls)]] = False
        return not falls.any()

    def arc_sorted(self) -> Graph:
        """Return it with each state's arcs in order of input label."""
        if self.is_sorted(self.ilabels):
            return self
        columns = {
            name: np.empty_like(getattr(self, name)) for name in ("ilabels", "olabels", "costs", "targets")
        }

        def sort(run: slice) -> None:
            offsets = frozen(self.offsets[run.start : run.stop + 1], np.int64)
            arcs = slice(offsets[0], offsets[-1])
            labels = frozen(self.ilabels[arcs], np.int32)
            order: Array = np.empty(len(labels), np.int32)
            # Mostly just a backoff arc or two is out of place.
            if not insert_arcs(offsets, labels, _MOST_MOVES * len(labels), order):
                keys = np.arange(len(offsets) - 1) * (int(labels.max()) + 1)
                order = stable_order(np.repeat(keys, np.diff(offsets)) + labels)
            order = order.astype(np.intp, copy=False)
            for name, column in columns.items():
                np.take(getattr(self, name)[arcs], order, out=column[arcs], mode="wrap")

        for_each(sort, self.runs())
        return replace(self, **columns)

    def with_arcs(self, keep: Bools) -> Graph:
        """Return it with only the arcs that a mask marks."""
        offsets, ilabels = kept_before(keep, self.offsets), self.ilabels[keep]
        return replace(
            self,
            offsets=offsets,
            ilabels=ilabels,
            olabels=ilabels if self.olabels is self.ilabels else self.olabels[keep],
            costs=self.costs[keep],
            targets=self.targets[keep],
        )

    def with_states(self, keep: Bools) -> Graph:
        """Return it with only the states that a mask marks, numbered in the same order."""
        if keep.all():
            return self
        graph = self.with_arcs(np.repeat(keep, np.diff(self.offsets)) & keep[self.targets])
        numbers = np.where(keep, np.cumsum(keep, dtype=np.int32) - 1, np.int32(-1))
        return replace(
            graph,
            start=int(numbers[self.start]) if self.start >= 0 else -1,
            finals=self.finals[keep],
            offsets=graph.offsets[np.append(keep, True)],
            targets=numbers[graph.targets],
            state_names={
                int(numbers[state]): name for state, name in self.state_names.items() if keep[state]
            },
        )

    def accessible(self) -> Bools:
        """Mark the states that can be reached from the start."""
        return _reachable(self.offsets, self.targets, np.arange(self.state_count) == self.start)

    def reached(self, states: Array) -> Bools:
        """Mark some states, and those that can be reached from them."""
        return _reachable(self.offsets, self.targets, np.bincount(states, minlength=self.state_count) > 0)

    def coaccessible(self) -> Bools:
        """Mark the states from which a final state can be reached."""
        offsets = offsets_of(np.bincount(self.targets, minlength=self.state_count))
        return _reachable(offsets, self.sources()[stable_order(self.targets)], self.finals < np.inf)

    def useful(self) -> Bools:
        """Mark the states that lie on a complete path."""
        # Every state of a backoff model is a few arcs from a final one, which shows without reversing it.
        ends, has_arcs = self.finals < np.inf, np.flatnonzero(np.diff(self.offsets))
        for _ in range(_LOOK_AHEAD):
            if len(has_arcs) and not ends.all():
                ends[has_arcs] |= np.logical_or.reduceat(ends[self.targets], self.offsets[has_arcs])
        return self.accessible() & (ends if ends.all() else self.coaccessible())

    def trimmed(self) -> Graph:
        """Return it without the arcs of infinite cost, and with only the states on a complete path."""
        graph = self.with_arcs(self.costs < np.inf) if np.isposinf(self.costs).any() else self
        return graph.with_states(graph.useful())


@dataclass(frozen=True, eq=False)
class Blocks:
    """A graph that is sorted by input label, and is made as it is written: `part` makes each of `runs`."""

    start: int
    state_count: int
    arc_count: int
    runs: Callable[[], list[slice]]
    part: Callable[[slice], Graph]
    input_symbols: Symbols | None
    output_symbols: Symbols | None
    note: str = ""

    def whole(self) -> Graph:
        """Make all the parts, and join them."""
        finals, offsets = np.empty(self.state_count, np.float32), np.zeros(self.state_count + 1, np.int64)
        ilabels, targets = (np.empty(self.arc_count, np.int32) for _ in range(2))
        olabels, costs, runs = ilabels, np.empty(self.arc_count, np.float32), self.runs()
        for run, part in zip(runs, imap(self.part, runs), strict=True):
            first = offsets[run.start]
            arcs = slice(first, first + part.arc_count)
            finals[run], offsets[1:][run] = part.finals, first + part.offsets[1:]
            if olabels is ilabels and part.olabels is not part.ilabels:
                olabels = ilabels.copy()
            ilabels[arcs], olabels[arcs] = part.ilabels, part.olabels
            costs[arcs], targets[arcs] = part.costs, part.targets
        tables = self.input_symbols, self.output_symbols
        return Graph(self.start, finals, offsets, ilabels, olabels, costs, targets, *tables, note=self.note)


def prefix_tree(labels: Array, lengths: Array) -> tuple[Longs, Longs, Longs, list[int]]:
    """Build the tree of some strings laid end to end, none empty. Arc i leads to state i + 1.

    Return each arc's source and label, the state after each of `labels`, and the number of arcs at each
    depth. Sorting the arcs of one depth merges equal ones and numbers their states.
    """
    width, bounds = int(labels.max()) + 1, offsets_of(lengths)
    places, stops, states = bounds[:-1], bounds[1:], np.zeros(len(lengths), np.int64)
    levels, after, count = [], np.empty(len(labels), np.int64), 1
    while len(places):
        keys, states = np.unique(states * width + labels[places], return_inverse=True)
        after[places] = states = states + count
        count += len(keys)
        levels.append(keys)
        goes_on = places + 1 < stops
        places, stops, states = places[goes_on] + 1, stops[goes_on], states[goes_on]
    return *np.divmod(np.concatenate(levels), width), after, list(map(len, levels))


def _reachable(offsets: Array, targets: Array, marks: Bools) -> Bools:
    mark_reachable(
        frozen(offsets, np.int64), frozen(targets, np.int32), marks, np.empty(len(marks), np.int32)
    )
    return marks
