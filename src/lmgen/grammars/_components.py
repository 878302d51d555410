"""The automata of a strongly regular grammar (Mohri and Pereira 1998).

Each set of mutually recursive nonterminals becomes one automaton, in which its own members are states. Other
nonterminals stay as the labels of *calls*, which are followed only when a query needs them.
"""

from __future__ import annotations

import math
import zlib
from collections.abc import Iterable, Mapping, Sequence
from typing import TypeAlias

from lmgen.grammars._regularity import is_right_linear, members_of, names_used
from lmgen.grammars._rules import Nonterminal, Rule, Symbol, rules_by_name
from lmgen.grammars._semiring import Closure, Semiring

TOP = ""
"""The nonterminal above the start symbols. No grammar can name it."""

_Arc: TypeAlias = tuple[Symbol | None, float, int]
_SKETCH_BITS = 4096


def sketch(words: Iterable[str]) -> int:
    """Return a set of words as a few bits. Sets that share a word share a bit, and others seldom do."""
    return sum(
        1 << bit for bit in {zlib.crc32(word.encode(errors="replace")) % _SKETCH_BITS for word in words}
    )


class Component:
    """The automaton of some rules that are all right-linear, or all left-linear, in the names they rewrite.

    If they are right-linear, A → α B is a path from A's state to B's, and A → α one to state 0. If they are
    left-linear, A → B α is a path from B's state to A's, and A → α one from state 0.

    Attributes:
        ends: For each member, the two states between which the paths spell its strings.
        words: For each state, the costs and targets of its arcs for each word.
        calls: For each state, the nonterminal, cost and target of each call.
        epsilons: For each state that has ε arcs, their costs and targets.
        callees: The nonterminals that it calls.
    """

    def __init__(self, rules: Sequence[Rule]) -> None:
        self.rules = rules
        members = members_of(rules)
        self.is_right = all(is_right_linear(rule, members) for rule in rules)
        states = {name: state for state, name in enumerate(rules_by_name(rules), 1)}
        self.ends = {name: (state, 0) if self.is_right else (0, state) for name, state in states.items()}
        used = names_used(rules)
        self.callees = [name for name in used if name not in states]
        self.is_recursive = len(self.callees) < len(used)

        self.words: list[dict[str, list[tuple[float, int]]]] = []
        self.calls: list[list[tuple[str, float, int]]] = []
        self.epsilons: dict[int, list[tuple[float, int]]] = {}
        paths = (self._path(rule, states, members) for rule in rules)
        for state, arcs in enumerate(_factored(paths, len(states) + 1)):
            self.words.append({})
            self.calls.append([])
            for symbol, cost, target in arcs:
                if symbol is None:
                    self.epsilons.setdefault(state, []).append((cost, target))
                elif isinstance(symbol, str):
                    self.words[state].setdefault(symbol, []).append((cost, target))
                else:
                    self.calls[state].append((symbol.name, cost, target))
        self.sketches = [sketch(words) if words else 0 for words in self.words]

    def _path(
        self, rule: Rule, states: Mapping[str, int], members: set[Nonterminal]
    ) -> tuple[int, tuple[Symbol, ...], float, int]:
        lhs, rhs, cost = rule
        other, edge = 0, rhs[-1 if self.is_right else 0] if rhs else None
        if isinstance(edge, Nonterminal) and edge in members:
            other, rhs = states[edge.name], rhs[:-1] if self.is_right else rhs[1:]
        return (states[lhs], rhs, cost, other) if self.is_right else (other, rhs, cost, states[lhs])


def _factored(paths: Iterable[tuple[int, tuple[Symbol, ...], float, int]], fixed: int) -> list[list[_Arc]]:
    """Return each state's arcs for paths between `fixed` states, sharing equal beginnings and equal ends.

    A path's cost is on its last arc. The paths from each state form a tree, whose equal branches then merge.
    """
    tree: list[list[_Arc]] = [[] for _ in range(fixed)]
    children: dict[tuple[int, Symbol], int] = {}
    for node, symbols, cost, target in paths:
        for symbol in symbols[:-1]:
            child = children.setdefault((node, symbol), len(tree))
            if child == len(tree):
                tree[node].append((symbol, 0.0, child))
                tree.append([])
            node = child
        tree[node].append((symbols[-1] if symbols else None, cost, target))
    if len(tree) == fixed:
        return tree
    state_of = list(range(len(tree)))
    states: dict[tuple[_Arc, ...], int] = {}
    for node in reversed(range(len(tree))):
        tree[node] = [(symbol, cost, state_of[target]) for symbol, cost, target in tree[node]]
        if node >= fixed:
            state_of[node] = states.setdefault(tuple(tree[node]), fixed + len(states))
    return [*tree[:fixed], *map(list, states)]


def totals(
    component: Component, word_cost: float, known: Mapping[str, float], semiring: Semiring
) -> dict[str, float]:
    """Return the sum over all derivations from each member that has any, if each word costs `word_cost`.

    `known` holds the same sums for the nonterminals that it calls.
    """
    sums: dict[str, float] = {}
    feeds: dict[str, list[tuple[float, str]]] = {}  # the rules that carry each member's sum on to others
    for lhs, rhs, cost in component.rules:
        member = None
        for symbol in rhs:
            if not isinstance(symbol, str) and symbol.name in component.ends:
                member = symbol.name
            elif (
                more := word_cost if isinstance(symbol, str) else known.get(symbol.name, math.inf)
            ) < math.inf:
                cost += more
            else:
                break
        else:
            if member is None:
                sums[lhs] = semiring.plus(sums.get(lhs, math.inf), cost)
            else:
                feeds.setdefault(member, []).append((cost, lhs))
    if sums and feeds:
        Closure(feeds, semiring).spread(sums)
    return sums


class Network:
    """Components that call one another, and what a query needs to know before it follows a call.

    Attributes:
        components: Each after those that it calls. The last holds `TOP`.
        homes: The component of each nonterminal that has rules.
        empty_costs: For each nonterminal that derives the empty string, the cost of that.
        firsts: For each nonterminal, a sketch of at least the words that its strings begin with.
        silent: For each component that has any, its moves that read nothing: ε arcs and empty calls.
    """

    def __init__(
        self, components: Sequence[Component], semiring: Semiring, earlier: Network | None = None
    ) -> None:
        """What `earlier` knows of a component is kept, unless something that it calls has changed."""
        self.components, self.semiring = components, semiring
        self.homes = {name: component for component in components for name in component.ends}
        self.empty_costs: dict[str, float] = {}
        self.firsts: dict[str, int] = {}
        self.silent: dict[Component, Closure[int]] = {}
        changed = set() if earlier is None else earlier.homes.keys() - self.homes.keys()
        for component in components:
            name = next(iter(component.ends))
            if earlier and earlier.homes.get(name) is component and changed.isdisjoint(component.callees):
                self._keep(component, earlier)
            else:
                self._link(component)
                changed.update(component.ends)

    def _keep(self, component: Component, earlier: Network) -> None:
        for name in component.ends:
            self.firsts[name] = earlier.firsts[name]
            if name in earlier.empty_costs:
                self.empty_costs[name] = earlier.empty_costs[name]
        if component in earlier.silent:
            self.silent[component] = earlier.silent[component]

    def _link(self, component: Component) -> None:
        empty = self.empty_costs
        openings = {entry: 0.0 for entry, _ in component.ends.values()}
        if component.epsilons or not empty.keys().isdisjoint(component.callees):
            moves = {state: list(arcs) for state, arcs in component.epsilons.items()}
            for state, calls in enumerate(component.calls):
                for name, cost, target in calls:
                    if name in empty:
                        moves.setdefault(state, []).append((cost + empty[name], target))
            self.silent[component] = Closure(moves, self.semiring)
            self.silent[component].spread(openings)
            empty.update(totals(component, math.inf, empty, self.semiring))
        first = 0
        for state in openings:
            first |= component.sketches[state]
            for name, _, _ in component.calls[state]:
                first |= self.firsts.get(name, 0)
        self.firsts.update(dict.fromkeys(component.ends, first))


def words_of(network: Network) -> set[str]:
    """Return every word of a network."""
    return {word for component in network.components for arcs in component.words for word in arcs}
