"""A caller's automata and lists, in the forms that a compiled grammar works with."""

from __future__ import annotations

import math
import os
from collections.abc import Container, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from lmgen._classes.masses import is_cyclic
from lmgen._fst.graph import EPSILON, Graph
from lmgen._fst.openfst import from_pynini, is_fst
from lmgen._text.lines import read_lines
from lmgen._text.sentences import tokens_of
from lmgen._text.vocabulary import spelling_of
from lmgen.errors import ArgumentError, ArgumentTypeError
from lmgen.grammars._alphabet import BY_WORDS, names_of
from lmgen.grammars._intersection import Acceptor
from lmgen.grammars._rules import Nonterminal, Rule, checked_cost
from lmgen.grammars._semiring import Closure, Semiring


def rules_for(name: str, replacement: Any, encoding: str | None) -> list[Rule]:
    """Return rules by which `name` derives the strings of a list, a mapping to costs, or an automaton."""
    if hasattr(replacement, "to_fst"):
        replacement = replacement.to_fst()
    if is_fst(replacement) or isinstance(replacement, Graph):
        return list(_automaton_rules(name, replacement))
    if isinstance(replacement, os.PathLike) or hasattr(replacement, "read"):
        replacement = [line for _, line in read_lines(replacement, encoding)]
    if isinstance(replacement, str | bytes) or not isinstance(replacement, Iterable):
        raise ArgumentTypeError(
            "a replacement is a list of phrases, a dict of their costs, a pathlib.Path, a pynini.Fst or a "
            f"compiled grammar, not a {type(replacement).__name__}"
        )
    if isinstance(replacement, Mapping):
        rules = [
            Rule(name, _words(phrase), checked_cost(cost, phrase)) for phrase, cost in replacement.items()
        ]
        return [rule for rule in rules if rule.cost < math.inf]
    return [Rule(name, words) for words in dict.fromkeys(map(_words, replacement))]


def _words(phrase: Any) -> tuple[str, ...]:
    words = tuple(tokens_of(phrase, BY_WORDS))
    if isinstance(phrase, str) and not phrase.isprintable():
        for word in words:
            spelling_of(word)
    return words


def _automaton_rules(name: str, automaton: Any) -> Iterator[Rule]:
    """Yield right-linear rules, with a nonterminal for each state. A space keeps their names apart."""
    graph = _trimmed(automaton if isinstance(automaton, Graph) else from_pynini(automaton))
    words = names_of(graph.olabels, graph.output_symbols or graph.input_symbols, "the replacement")
    states = [
        Nonterminal(name if state == graph.start else f"{name} {state}") for state in range(graph.state_count)
    ]
    for source, _, label, cost, target in _arcs(graph):
        yield Rule(states[source].name, (words[label], states[target]) if label else (states[target],), cost)
    yield from (Rule(states[state].name, (), cost) for state, cost in _finals(graph).items())


def acceptor_of(
    graph: Graph, semiring: Semiring, silent: Container[str], owner: str = "the lattice"
) -> Acceptor:
    """Return the output side of an automaton, without its ε arcs and those of the `silent` words.

    They are removed here, not by OpenFst, which never returns from a cycle of them whose sum diverges.
    """
    graph = _trimmed(graph)
    words = names_of(graph.olabels, graph.output_symbols or graph.input_symbols, owner)
    finals = _finals(graph)
    epsilons: dict[int, list[tuple[float, int]]] = {}
    word_arcs: dict[int, list[tuple[str, float, int]]] = {}
    for source, _, label, cost, target in _arcs(graph):
        if label == EPSILON or words[label] in silent:
            epsilons.setdefault(source, []).append((cost, target))
        else:
            word_arcs.setdefault(source, []).append((words[label], cost, target))
    closure = Closure(epsilons, semiring)

    numbers = {graph.start: 0}
    queue = [graph.start]
    arcs: dict[int, dict[str, list[tuple[float, int]]]] = {}
    final_costs: dict[int, float] = {}
    for number, origin in enumerate(queue):
        reach = {origin: 0.0}
        closure.spread(reach)
        merged: dict[tuple[str, int], float] = {}
        for state, so_far in reach.items():
            if so_far == -math.inf:
                raise ArgumentError(f"{owner} has a cycle of ε arcs whose weights have no finite sum")
            if state in finals:
                final_costs[number] = semiring.plus(final_costs.get(number, math.inf), so_far + finals[state])
            for word, cost, target in word_arcs.get(state, ()):
                merged[word, target] = semiring.plus(merged.get((word, target), math.inf), so_far + cost)
        arcs[number] = {}
        for (word, target), cost in merged.items():
            if target not in numbers:
                numbers[target] = len(queue)
                queue.append(target)
            arcs[number].setdefault(word, []).append((cost, numbers[target]))
    return Acceptor(arcs, final_costs, {word: label for label, word in words.items()})


def without_epsilon_cycles(graph: Graph, semiring: Semiring) -> Graph:
    """Return an acceptor as it is, or if its ε arcs form a cycle, without any."""
    silent = graph.with_arcs(graph.ilabels == EPSILON)
    if not silent.arc_count or not is_cyclic(silent):
        return graph
    found = acceptor_of(graph, semiring, (), "the grammar")
    arcs = [
        (source, found.labels[word], *arc)
        for source, words in found.arcs.items()
        for word, own in words.items()
        for arc in own
    ]
    finals = np.array([found.finals.get(state, math.inf) for state in found.arcs])
    columns = np.array(arcs).reshape(-1, 4).T
    sources, labels, _, targets = columns.astype(np.int32)
    result = Graph.of_arcs(0, finals, sources, labels, labels, columns[2], targets)
    return result.with_symbols(graph.input_symbols, graph.output_symbols)


def _trimmed(graph: Graph) -> Graph:
    if min(graph.costs.min(initial=0), graph.finals.min(initial=0)) == -np.inf:
        raise ArgumentError("the automaton has a cost of minus infinity")
    return graph.trimmed()


def _arcs(graph: Graph) -> Iterator[tuple[int, int, int, float, int]]:
    return zip(*(column.tolist() for column in graph.arcs()), strict=True)


def _finals(graph: Graph) -> dict[int, float]:
    return {state: cost for state, cost in enumerate(graph.finals.tolist()) if cost < math.inf}
