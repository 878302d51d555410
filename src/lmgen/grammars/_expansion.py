"""Writing out an automaton whose parts are used many times over, once its size is known to fit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from lmgen._base.arrays import Array
from lmgen._fst.graph import Graph


@dataclass(eq=False)
class Part:
    """A piece of automaton. Its first `ports` states belong to the caller; each use copies the rest.

    Attributes:
        states: How many states it numbers, the ports included.
        arcs: The source, label, cost and target of each of its own arcs.
        uses: The parts within it, each with the states that serve as that part's ports.
    """

    ports: int
    states: int
    arcs: list[tuple[int, int, float, int]] = field(default_factory=list)
    uses: list[tuple[Part, list[int]]] = field(default_factory=list)

    def new_state(self) -> int:
        """Return the number of a state of its own."""
        self.states += 1
        return self.states - 1


def size_of(parts: Sequence[Part]) -> tuple[int, int]:
    """Return the states and arcs of the last part when written out. Each part follows those that it uses."""
    states: dict[Part, int] = {}
    arcs: dict[Part, int] = {}
    for part in parts:
        states[part] = part.states - part.ports + sum(states[inner] for inner, _ in part.uses)
        arcs[part] = len(part.arcs) + sum(arcs[inner] for inner, _ in part.uses)
    return states[parts[-1]] + parts[-1].ports, arcs[parts[-1]]


def expand(parts: Sequence[Part], finals: Mapping[int, float]) -> Graph:
    """Write out the last part, whose port 0 is the start and whose other ports have these final costs.

    All the copies of a part are made at once, when every part that uses it is done.
    """
    state_count, arc_count = size_of(parts)
    sources, labels, targets = (np.empty(arc_count, np.int32) for _ in range(3))
    costs = np.empty(arc_count)
    free, filled = parts[-1].ports, 0
    lent: dict[Part, list[Array]] = {parts[-1]: [np.arange(free, dtype=np.int32)[None]]}
    for part in reversed(parts):
        ports = np.concatenate(lent.pop(part))
        copies, own = len(ports), part.states - part.ports
        states = np.hstack([ports, np.arange(free, free + copies * own, dtype=np.int32).reshape(copies, own)])
        free += copies * own
        if part.arcs:
            source, label, cost, target = map(np.array, zip(*part.arcs, strict=True))
            room = slice(filled, filled + copies * len(part.arcs))
            sources[room], targets[room] = states[:, source].ravel(), states[:, target].ravel()
            labels[room], costs[room] = np.tile(label, copies), np.tile(cost, copies)
            filled = room.stop
        for inner, chosen in part.uses:
            lent.setdefault(inner, []).append(states[:, chosen])
    final_costs = np.full(state_count, np.inf)
    final_costs[list(finals)] = list(finals.values())
    return Graph.of_arcs(0, final_costs, sources, labels, labels, costs, targets)
