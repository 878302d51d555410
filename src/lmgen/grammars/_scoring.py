"""The cost of a sentence in a compiled grammar.

A call is followed only if its strings can begin with the next word, and at most once from each position. So
the time is at worst cubic in the sentence's length, however large the grammar would be if written out.
A long sentence is first read from left to right, which takes linear time if it has only a few readings.
"""

from __future__ import annotations

import math
from collections.abc import Generator, Sequence
from contextlib import suppress
from typing import TypeAlias

from lmgen.errors import LimitError
from lmgen.grammars._components import TOP, Network, sketch
from lmgen.grammars._stepping import Reader
from lmgen.grammars._traversal import Memo

_Call: TypeAlias = tuple[str, int]
_Spans: TypeAlias = list[tuple[int, float]]
_LONG, _FEW_STACKS = 100, 2_000


def sentence_cost(network: Network, words: Sequence[str]) -> float:
    """Return the semiring sum over a sentence's derivations: ∞ if there is none, −∞ if it diverges."""
    if not words:
        return network.empty_costs.get(TOP, math.inf)
    if len(words) > _LONG:
        with suppress(LimitError):
            return Reader(network, _FEW_STACKS).cost(words)
    sketches = [sketch([word]) for word in words]
    firsts, plus = network.firsts, network.semiring.plus

    def spans(call: _Call) -> Generator[_Call, _Spans, _Spans]:
        """Return the end and cost of each string, but the empty one, that a nonterminal reads from here."""
        name, start = call
        component = network.homes[name]
        entry, last = component.ends[name]
        silent = network.silent.get(component)
        found: _Spans = []
        ahead = {start: {entry: 0.0}}  # for each later position, the cost of being in each state there
        while ahead:
            position = min(ahead)
            costs = ahead.pop(position)
            if silent:
                silent.spread(costs)
            if last in costs and position > start:
                found.append((position, costs[last]))
            if position == len(words):
                break
            word, bit = words[position], sketches[position]
            for state, so_far in costs.items():
                steps = [(position + 1, *arc) for arc in component.words[state].get(word, ())]
                for callee, cost, target in component.calls[state]:
                    if firsts.get(callee, 0) & bit:
                        steps += [(end, cost + inner, target) for end, inner in (yield callee, position)]
                for end, cost, target in steps:
                    there = ahead.setdefault(end, {})
                    there[target] = plus(there[target], so_far + cost) if target in there else so_far + cost
        return found

    return dict(Memo(spans)((TOP, 0))).get(len(words), math.inf)
