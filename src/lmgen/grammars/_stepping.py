"""Reading a compiled grammar a word at a time, in the part of its expansion that the words reach.

A state of the expansion is a *stack*: the calls that are open, outermost first, each a nonterminal and a
state of its component. Strong regularity bounds its depth.
"""

from __future__ import annotations

import math
from collections.abc import Generator, Iterable, Sequence
from contextlib import suppress
from functools import reduce
from typing import TypeAlias

import numpy as np

from lmgen._fst.cycles import PathError, distances, reachable
from lmgen.errors import LimitError
from lmgen.grammars._components import TOP, Network, sketch
from lmgen.grammars._semiring import SEMIRINGS
from lmgen.grammars._traversal import Memo

Stack: TypeAlias = tuple[tuple[str, int], ...]
Costs: TypeAlias = dict[Stack, float]
Shares: TypeAlias = tuple[tuple[Stack, float], ...]
"""A model's state: the stacks that its history reaches, each with the cost of its share of the endings."""

_Open: TypeAlias = dict[tuple[Stack, str], dict[int, float]]  # by callers and nonterminal, then by state
_DIGITS = 10  # of a share, so that histories with the same future get equal states


class Reader:
    """Moves a set of stacks over a word, in the grammar's semiring. It gives up past `limit` stacks."""

    def __init__(self, network: Network, limit: int) -> None:
        self._network, self._limit = network, limit
        self._opened = Memo[tuple[str, str], Costs](self._opening)
        self.start: Costs = {((TOP, network.homes[TOP].ends[TOP][0]),): 0.0}

    def closed(self, stacks: Costs) -> _Open:
        """Follow the moves that read nothing: ε arcs, empty calls, and returns."""
        network, found = self._network, {}
        depths: dict[int, _Open] = {}
        for stack, cost in stacks.items():
            depths.setdefault(len(stack), {}).setdefault((stack[:-1], stack[-1][0]), {})[stack[-1][1]] = cost
        for depth in range(max(depths, default=0), 0, -1):
            for (callers, name), costs in depths.get(depth, {}).items():
                component = network.homes[name]
                if silent := network.silent.get(component):
                    silent.spread(costs)
                found[callers, name] = costs
                if callers and (last := component.ends[name][1]) in costs:
                    caller, target = callers[-1]
                    there = depths.setdefault(depth - 1, {}).setdefault((callers[:-1], caller), {})
                    there[target] = network.semiring.plus(there.get(target, math.inf), costs[last])
        return found

    def end(self, calls: _Open) -> float:
        """Return the cost of the sentence that ends here."""
        return calls.get(((), TOP), {}).get(self._network.homes[TOP].ends[TOP][1], math.inf)

    def read(self, calls: _Open, word: str) -> Costs:
        """Return the stacks after a word."""
        return self._opened.run(self._reading(calls, word))

    def cost(self, words: Sequence[str]) -> float:
        """Return the cost of a sentence, in time linear in its length."""
        calls = self.closed(self.start)
        for word in words:
            calls = self.closed(self.read(calls, word))
        return self.end(calls)

    def _reading(self, calls: _Open, word: str) -> Generator[tuple[str, str], Costs, Costs]:
        network, bit = self._network, sketch([word])
        found: Costs = {}
        for (callers, name), costs in calls.items():
            component = network.homes[name]
            for state, so_far in costs.items():
                steps: list[tuple[int, Stack, float]]
                steps = [(target, (), cost) for cost, target in component.words[state].get(word, ())]
                for callee, cost, target in component.calls[state]:
                    if network.firsts.get(callee, 0) & bit:
                        steps += [
                            (target, inner, cost + more) for inner, more in (yield callee, word).items()
                        ]
                for target, inner, cost in steps:
                    stack = (*callers, (name, target), *inner)
                    found[stack] = network.semiring.plus(found.get(stack, math.inf), so_far + cost)
                if len(found) > self._limit:
                    raise LimitError(
                        f"the words so far have more than {self._limit:,} readings; use score or intersect"
                    )
        return found

    def _opening(self, call: tuple[str, str]) -> Generator[tuple[str, str], Costs, Costs]:
        """Return the stacks of a call that has read its first word."""
        name, word = call
        return self._reading(self.closed({((name, self._network.homes[name].ends[name][0]),): 0.0}), word)


class Stepping:
    """Spreads a sentence's cost over its words, by pushing weights as the words come (Mohri 1997).

    A word costs the change in the total weight of the sentences that can still follow. Those changes add up
    to the sentence's cost whatever stands for the totals, so zero does where they have no finite sum.
    """

    def __init__(self, network: Network, limit: int) -> None:
        self._network, self._reader = network, Reader(network, limit)
        self._endings = Memo[str, list[float]](self._endings_in)
        self.start: Shares = tuple((stack, self._ending(stack)) for stack in self._reader.start)

    def steps(self, state: Shares, words: Iterable[str | None]) -> list[tuple[float, Shares]]:
        """Return the cost of each of some words in a state, with the next state. None ends the sentence."""
        calls = self._reader.closed({s: share - self._ending(s) for s, share in state if share < math.inf})
        return [
            (self._reader.end(calls), ()) if word is None else self._shared(self._reader.read(calls, word))
            for word in words
        ]

    def _shared(self, stacks: Costs) -> tuple[float, Shares]:
        totals = {s: cost + ending for s, cost in stacks.items() if (ending := self._ending(s)) < math.inf}
        total = reduce(SEMIRINGS["log"].plus, totals.values(), math.inf)
        return total, tuple(sorted((stack, round(cost - total, _DIGITS)) for stack, cost in totals.items()))

    def _ending(self, stack: Stack) -> float:
        return sum(self._endings(name)[state] for name, state in stack)

    def _endings_in(self, name: str) -> Generator[str, list[float], list[float]]:
        """Return, for each state of a call, the cost of all the ways to finish it together."""
        homes = self._network.homes
        component = homes[name]
        if component.is_right and name != (first := next(iter(component.ends))):
            return (yield first)  # all its members end in one state
        arcs = [(state, *arc) for state, own in component.epsilons.items() for arc in own]
        for state, (words, calls) in enumerate(zip(component.words, component.calls, strict=True)):
            arcs += [(state, *arc) for own in words.values() for arc in own]
            for callee, cost, target in calls:
                if callee in homes and (inner := (yield callee)[homes[callee].ends[callee][0]]) < math.inf:
                    arcs.append((state, cost + inner, target))
        before: dict[int, list[int]] = {}
        for source, _, target in arcs:
            before.setdefault(target, []).append(source)
        live = reachable([component.ends[name][1]], lambda state: before.get(state, ()))
        place = {state: number for number, state in enumerate(live)}
        endings = np.full(len(component.words), np.inf)
        endings[live] = 0
        if kept := [(place[source], place[target], cost) for source, cost, target in arcs if target in place]:
            with suppress(PathError):
                endings[live] = distances(len(live), 0, *map(np.array, zip(*kept, strict=True)))
        return list(endings.tolist())
