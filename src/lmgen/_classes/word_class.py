"""One class, and the many ways in which a caller may define it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from numbers import Real
from os import PathLike
from typing import Any, TypeAlias

import numpy as np

from lmgen._base.arrays import frozen
from lmgen._classes import automata
from lmgen._classes.files import Members, read_members
from lmgen._classes.masses import is_cyclic
from lmgen._classes.regex import Regex
from lmgen._fst.graph import Graph
from lmgen._fst.openfst import is_fst
from lmgen._text.vocabulary import BOS, EOS, Vocabulary, spelling_of
from lmgen.errors import ArgumentError, ArgumentTypeError, LmgenError, quote

Definition: TypeAlias = Any
"""Whatever `Classes` takes for one class."""


class WordClass:
    """One class of a `Classes`: a distribution over phrases, in which other classes appear by name."""

    def __init__(self, vocabulary: Vocabulary, graph: Graph) -> None:
        """Hold a stochastic acceptor, as the functions of `automata` return it."""
        labels = frozen(graph.ilabels, np.int32)
        self.vocabulary = vocabulary
        self.graph = replace(graph, ilabels=labels, olabels=labels)

    def __reduce__(self) -> tuple[Any, ...]:
        return WordClass, (self.vocabulary, self.graph)

    @cached_property
    def is_finite(self) -> bool:
        """Whether it has finitely many members, with each reference to a class taken as one word."""
        return not is_cyclic(self.graph)

    def members(self) -> Iterator[tuple[str, float]]:
        """Yield each phrase with its probability, shortest first. An infinite class yields without end."""
        graph, words = self.graph, self.vocabulary.words
        offsets, ends = graph.offsets.tolist(), np.exp(-graph.finals).tolist()
        arcs = list(
            zip(graph.ilabels.tolist(), np.exp(-graph.costs).tolist(), graph.targets.tolist(), strict=True)
        )

        def walk(length: int) -> Iterator[tuple[str, float]]:
            """Yield the members of one length, depth first so that memory stays small."""
            stack: list[tuple[tuple[str, ...], dict[int, float]]] = [((), {graph.start: 1.0})]
            while stack:
                prefix, states = stack.pop()
                if len(prefix) == length:
                    yield " ".join(prefix), sum(mass * ends[state] for state, mass in states.items())
                    continue
                after: dict[int, dict[int, float]] = {}
                is_live = ends_after[length - len(prefix) - 1]
                for state, mass in states.items():
                    for label, chance, target in arcs[offsets[state] : offsets[state + 1]]:
                        if is_live[target]:
                            reached = after.setdefault(label, {})
                            reached[target] = reached.get(target, 0) + mass * chance
                stack += [
                    ((*prefix, words[label - 1]), after[label]) for label in sorted(after, reverse=True)
                ]

        ends_after = [graph.finals < np.inf]  # for each number of words, the states that can end after them
        while ends_after[-1].any():
            if ends_after[-1][graph.start]:
                yield from walk(len(ends_after) - 1)
            before = graph.sources()[ends_after[-1][graph.targets]]
            ends_after.append(np.bincount(before, minlength=graph.state_count) > 0)

    def __eq__(self, other: object) -> bool:
        columns = "start", "finals", "offsets", "ilabels", "costs", "targets"
        return (
            isinstance(other, WordClass)
            and self.vocabulary == other.vocabulary
            and all(np.array_equal(getattr(self.graph, name), getattr(other.graph, name)) for name in columns)
        )

    def __hash__(self) -> int:
        return hash((self.vocabulary, self.graph.arc_count))

    def __repr__(self) -> str:
        return f"<WordClass of {self.graph.state_count:,} states and {self.graph.arc_count:,} arcs>"


def defined(name: str, definition: Definition) -> WordClass:
    """Return the class that a caller defined. Any error names it."""
    try:
        if spelling_of(name) in (b"<s>", b"</s>", b"<unk>"):
            raise ArgumentError("its name is that of a special word; choose another")
        result = (
            definition if isinstance(definition, WordClass) else WordClass(*_automaton_of(name, definition))
        )
        if np.isin(result.graph.ilabels, [BOS + 1, EOS + 1]).any():
            raise ArgumentError("a member holds <s> or </s>; remove the marker")
    except LmgenError as error:
        raise type(error)(f"the class {name!r}: {error}") from None
    return result


def _automaton_of(name: str, definition: Definition) -> tuple[Vocabulary, Graph]:
    if isinstance(definition, Regex):
        return automata.of_regex(definition)
    if is_fst(definition):
        return automata.of_fst(definition, name)
    if hasattr(definition, "to_fst"):
        return automata.of_fst(definition.to_fst(), name)
    if isinstance(definition, PathLike) or hasattr(definition, "read"):
        definition = read_members(definition, name)
    if isinstance(definition, Members):
        return automata.of_phrases(
            definition.phrases, np.array(definition.weights or [1.0] * len(definition.phrases))
        )
    if isinstance(definition, str | bytes) or not isinstance(definition, Iterable):
        given = quote(definition) if isinstance(definition, str | bytes) else f"a {type(definition).__name__}"
        raise ArgumentTypeError(
            f"give a list of phrases, a Regex, a Path, a pynini.Fst or a compiled grammar, not {given}"
        )
    if hasattr(definition, "columns"):  # a data frame yields the titles of its columns
        raise ArgumentTypeError("give a table as its column of phrases, or as zip(phrases, weights)")
    members = list(definition.items() if isinstance(definition, Mapping) else definition)
    pairs = [m for m in members if isinstance(m, tuple | list) and len(m) == 2 and isinstance(m[1], Real)]
    if not pairs and not isinstance(definition, Mapping):
        return automata.of_phrases(members, np.ones(len(members)))
    if len(pairs) < len(members):
        raise ArgumentTypeError(
            "only some of its members have a number as their weight; give all or none one"
        )
    try:
        weights = np.array([weight for _, weight in pairs], np.float64)
    except OverflowError:
        weights = np.array([math.inf])
    return automata.of_phrases([phrase for phrase, _ in pairs], weights)
