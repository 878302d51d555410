"""The intersection of a compiled grammar with a lattice, made only where it has a complete path.

A first pass finds, for each nonterminal and each lattice state from which it is called, the states at which
it can end. A second pass then builds only what lies between a start and a final state. A set of lattice
states is the bits of an int. Expanding a whole grammar is intersecting it with Σ*, which has one state.
"""

from __future__ import annotations

from collections.abc import Generator, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from lmgen._fst.graph import EPSILON
from lmgen.grammars import _limits
from lmgen.grammars._components import TOP, Component, Network, sketch
from lmgen.grammars._expansion import Part
from lmgen.grammars._traversal import Memo


@dataclass(frozen=True)
class Acceptor:
    """An acceptor without ε arcs that starts at state 0. `arcs[state][word]` lists costs and targets."""

    arcs: Mapping[int, Mapping[str, list[tuple[float, int]]]]
    finals: Mapping[int, float]
    labels: Mapping[str, int]


class _Move(NamedTuple):
    """An arc of a component into some state, taken at one lattice state, and the lattice states it can reach.

    It reads a word, or calls a nonterminal, or neither.
    """

    source: int
    node: int
    cost: float
    reached: int
    word: str | None = None
    callee: str | None = None


_Call: TypeAlias = tuple[str, int]  # a nonterminal, and the lattice state at which it starts
_Span: TypeAlias = tuple[str, int, int]  # a nonterminal, and the sets of states at which it starts and ends
_Moves: TypeAlias = dict[int, list[_Move]]  # by the state that they lead to


def intersection(network: Network, lattice: Acceptor, max_arcs: int) -> tuple[list[Part], dict[int, float]]:
    """Return the parts of the intersection and its final costs, as `expand` takes them; no parts if empty."""
    product = _Product(network, lattice, max_arcs)
    ends = product.ends((TOP, 0)) & sum(1 << node for node in lattice.finals)
    if not ends:
        return [], {}
    product.parts((TOP, 1 << 0, ends))
    finals = {port: lattice.finals[node] for port, node in enumerate(_members(ends), 1)}
    return list(product.parts.values.values()), finals


def _members(bits: int) -> Iterator[int]:
    while bits:
        lowest = bits & -bits
        yield lowest.bit_length() - 1
        bits ^= lowest


class _Product:
    def __init__(self, network: Network, lattice: Acceptor, max_arcs: int) -> None:
        self._network, self._lattice = network, lattice
        self._sketches = {node: sketch(arcs) for node, arcs in lattice.arcs.items()}
        self._reached = {
            node: {word: sum({1 << target for _, target in own}) for word, own in arcs.items()}
            for node, arcs in lattice.arcs.items()
        }
        self._max_arcs, self._arcs_made = max_arcs, 0
        self.ends = Memo[_Call, int](lambda call: self._explore(call[0], 1 << call[1], None))
        self.parts = Memo[_Span, Part](self._part)

    def _explore(self, name: str, starts: int, moves: _Moves | None) -> Generator[_Call, int, int]:
        """Return the lattice states at which a nonterminal can end. List the moves on the way, if asked."""
        network = self._network
        component = network.homes[name]
        entry, last = component.ends[name]
        seen, fresh = {entry: starts}, {entry: starts}
        while fresh:
            state, nodes = fresh.popitem()
            words, calls = component.words[state], component.calls[state]
            epsilons = component.epsilons.get(state, ())
            for node in _members(nodes):
                steps: list[tuple[int, float, int, str | None, str | None]]
                steps = [(target, cost, 1 << node, None, None) for cost, target in epsilons]
                onward = self._reached[node]
                for word in words if len(words) < len(onward) else onward:
                    if word in words and word in onward:
                        steps += [(target, cost, onward[word], word, None) for cost, target in words[word]]
                bits = self._sketches[node]
                for callee, cost, target in calls:
                    can_start = network.firsts.get(callee, 0) & bits or callee in network.empty_costs
                    if can_start and (reached := (yield callee, node)):
                        steps.append((target, cost, reached, None, callee))
                for target, cost, reached, read, called in steps:
                    if moves is not None:
                        moves.setdefault(target, []).append(_Move(state, node, cost, reached, read, called))
                    if new := reached & ~seen.get(target, 0):
                        seen[target] = seen.get(target, 0) | new
                        fresh[target] = fresh.get(target, 0) | new
        return seen.get(last, 0)

    def _part(self, span: _Span) -> Generator[_Span, Part, Part]:
        """Return a nonterminal's paths between two sets of lattice states, whose members are its ports."""
        name, starts, ends = span
        component = self._network.homes[name]
        moves: _Moves = {}
        self.ends.run(self._explore(name, starts, moves))
        live = _live(moves, component.ends[name][1], ends)
        part, number = _with_states(component, span, live)
        for target, nodes in live.items():
            calls: dict[str, list[_Move]] = {}
            for move in moves.get(target, ()):
                if not move.reached & nodes:
                    continue
                source = number[move.source, move.node]
                if move.callee is not None:
                    calls.setdefault(move.callee, []).append(move)
                elif move.word is None:
                    part.arcs.append((source, EPSILON, move.cost, number[target, move.node]))
                else:
                    label = self._lattice.labels[move.word]
                    for cost, node in self._lattice.arcs[move.node][move.word]:
                        if nodes >> node & 1:
                            part.arcs.append((source, label, move.cost + cost, number[target, node]))
            for callee, callers in calls.items():  # calls that return to one state share one copy
                entries, reached = self._entries(part, number, callee, callers)
                inner = yield callee, sum(1 << node for node in entries), reached & nodes
                exits = [number[target, node] for node in _members(reached & nodes)]
                part.uses.append((inner, [*entries.values(), *exits]))
        self._arcs_made += len(part.arcs)
        if self._arcs_made > self._max_arcs:
            raise _limits.too_many_arcs("the result", None, self._max_arcs, "prune the lattice")
        return part

    def _entries(
        self, part: Part, number: Mapping[tuple[int, int], int], callee: str, callers: list[_Move]
    ) -> tuple[dict[int, int], int]:
        """Return the state at which a shared copy starts for each lattice state, and where it can end."""
        home = self._network.homes[callee]
        by_node: dict[int, list[_Move]] = {}
        reached = 0
        for move in callers:
            by_node.setdefault(move.node, []).append(move)
            reached |= move.reached
        entries = {}
        for node, moves in sorted(by_node.items()):
            if len(moves) == 1 and not moves[0].cost and not (home.is_recursive and home.is_right):
                entries[node] = number[moves[0].source, node]  # nothing to pay, and no way back into it
            else:
                entries[node] = part.new_state()
                part.arcs += [
                    (number[move.source, node], EPSILON, move.cost, entries[node]) for move in moves
                ]
        return entries, reached


def _live(moves: _Moves, last: int, ends: int) -> dict[int, int]:
    """Return, for each state, the lattice states from which some moves lead on to an end."""
    live, fresh = {last: ends}, {last: ends}
    while fresh:
        state = next(iter(fresh))
        nodes = fresh.pop(state)
        for move in moves.get(state, ()):
            if move.reached & nodes and not live.get(move.source, 0) >> move.node & 1:
                live[move.source] = live.get(move.source, 0) | 1 << move.node
                fresh[move.source] = fresh.get(move.source, 0) | 1 << move.node
    return live


def _with_states(
    component: Component, span: _Span, live: Mapping[int, int]
) -> tuple[Part, dict[tuple[int, int], int]]:
    """Return a part with its ports and states, and its number for each state at each lattice state."""
    name, starts, ends = span
    entry, last = component.ends[name]
    number = {(entry, node): port for port, node in enumerate(_members(starts))}
    exits = {(last, node): port for port, node in enumerate(_members(ends), len(number))}
    part = Part(len(number) + len(exits), len(number) + len(exits))
    if component.is_right:
        number |= exits
    for state, nodes in live.items():
        for node in _members(nodes):
            if (state, node) not in number:
                number[state, node] = part.new_state()
    if not component.is_right:  # arcs leave its last state, and the caller's state must not gain them
        part.arcs += [(number[pair], EPSILON, 0.0, port) for pair, port in exits.items()]
    return part, number
