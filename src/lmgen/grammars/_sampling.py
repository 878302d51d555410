"""Random sentences from a compiled grammar."""

from __future__ import annotations

import math
import random
from bisect import bisect
from collections.abc import Mapping
from itertools import accumulate

from lmgen.errors import ArgumentError, LimitError, option
from lmgen.grammars._components import TOP, Network, totals
from lmgen.grammars._diagnosis import productive_names, reachable_names
from lmgen.grammars._rules import Grammar, Nonterminal, Rule, Symbol
from lmgen.grammars._semiring import SEMIRINGS

_TRIES = 1_000
_STEPS_A_WORD, _SPARE_STEPS = 100, 100_000


class Sampler:
    """Draws derivations from the top down.

    A rule is chosen in proportion to the total weight of the derivations that begin with it, so a whole
    derivation comes up in proportion to its own weight. Where those totals are infinite there is no such
    distribution, and a rule is chosen in proportion to its own weight.

    Attributes:
        fallback: Why rules are chosen by their own weight, if they are.
    """

    def __init__(self, network: Network) -> None:
        grammar = Grammar._of([rule for component in network.components for rule in component.rules], [TOP])
        productive = productive_names(grammar)
        if TOP not in productive:
            raise ArgumentError("the grammar derives no sentence, so none can be drawn")
        useful = (rule for rule in grammar.rules if productive.issuperset(_callees(rule)))
        self._grammar = Grammar._of(useful, [TOP])
        self._totals, self.fallback = _finite_totals(network, reachable_names(self._grammar))
        self._choices: dict[str, tuple[list[float], list[tuple[Symbol, ...]]]] = {}

    def sentence(self, generator: random.Random, max_length: int) -> list[str]:
        """Draw until a sentence is short enough; a longer one, cut short, would be no sentence."""
        steps_left = 10 * (most_steps := _STEPS_A_WORD * max_length + _SPARE_STEPS)
        for _ in range(_TRIES):
            words: list[str] = []
            pending: list[Symbol] = [Nonterminal(TOP)]
            give_up = max(steps_left - most_steps, 0)
            while pending and len(words) <= max_length and steps_left > give_up:
                steps_left -= 1
                if isinstance(symbol := pending.pop(), str):
                    words.append(symbol)
                else:
                    bounds, sides = self._choices.get(symbol.name) or self._choice(symbol.name)
                    pending += sides[bisect(bounds, generator.random() * bounds[-1], hi=len(bounds) - 1)]
            if not pending and len(words) <= max_length:
                return words
        raise LimitError(f"no sentence of at most {max_length:,} words came up; raise {option('max_length')}")

    def _choice(self, name: str) -> tuple[list[float], list[tuple[Symbol, ...]]]:
        """Return the running sum of the weights of a nonterminal's rules, and their right sides reversed."""
        rules = self._grammar._rules_of[name]
        costs = [rule.cost + sum(self._totals.get(callee, 0) for callee in _callees(rule)) for rule in rules]
        least = min(costs)
        bounds = list(accumulate(math.exp(least - cost) for cost in costs))
        self._choices[name] = bounds, [rule.rhs[::-1] for rule in rules]
        return self._choices[name]


def _callees(rule: Rule) -> list[str]:
    return [symbol.name for symbol in rule.rhs if isinstance(symbol, Nonterminal)]


def _finite_totals(network: Network, needed: set[str]) -> tuple[Mapping[str, float], str | None]:
    """Return the cost of all derivations from each nonterminal; or else none, and the reason."""
    sums: dict[str, float] = {}
    try:
        for component in network.components:
            if not needed.isdisjoint(component.ends):
                sums |= totals(component, 0.0, sums, SEMIRINGS["log"])
    except LimitError:
        return {}, "too many nonterminals are mutually recursive to sum the weights of the sentences"
    if not math.isfinite(sums.get(TOP, math.inf)):
        return {}, "the weights of the grammar's sentences have no finite sum"
    return sums, None
