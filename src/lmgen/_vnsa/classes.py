"""A VNSA of words and classes, as a model of words (Riccardi et al. 1996, section 6 and appendix B)."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np

from lmgen._base.arrays import Array, Doubles, ranges
from lmgen._base.display import summary
from lmgen._classes.model import WithClasses
from lmgen._classes.word_class import Definition
from lmgen._fst.graph import EPSILON, Graph
from lmgen._text.vocabulary import EOS
from lmgen._vnsa.model import Vnsa
from lmgen.errors import ArgumentError, check_type
from lmgen.exact_offline import FORMS


class NetworkReader:
    """A VNSA as a `TagReader`. It can read a tag after any number of backoff transitions."""

    def __init__(self, tags: Vnsa) -> None:
        self._graph, self._width = tags._graph, len(tags.vocabulary) + 1
        self._keys = self._graph.sources().astype(np.int64) * self._width + self._graph.ilabels
        self.start = self._graph.start

    def ways(self, state: int, tag: int) -> Iterator[tuple[float, int]]:
        graph, labels, cost = self._graph, self._graph.ilabels.data, 0.0
        while True:
            first, stop = graph.offsets.item(state), graph.offsets.item(state + 1)
            if tag == EOS:
                yield cost + graph.finals.item(state), state
            arc = bisect_left(labels, tag + 1, first, stop)
            while arc < stop and labels[arc] == tag + 1:
                yield cost + graph.costs.item(arc), graph.targets.item(arc)
                arc += 1
            if first == stop or labels[first] != EPSILON:
                return
            state, cost = graph.targets.item(first), cost + graph.costs.item(first)

    def all_ways(self, states: Array, tags: Array) -> tuple[Array, Doubles, Array]:
        graph = self._graph
        places, costs = np.arange(len(states)), np.zeros(len(states))
        ways: list[tuple[Array, Doubles, Array]] = [(places[:0], costs[:0], states[:0])]
        while len(places):
            ends = (tags[places] == EOS) & (graph.finals[states] < np.inf)
            ways.append((places[ends], costs[ends] + graph.finals[states[ends]], states[ends]))
            owners, arcs = self._arcs(states, tags[places] + 1)
            ways.append((places[owners], costs[owners] + graph.costs[arcs], graph.targets[arcs]))
            owners, arcs = self._arcs(states, EPSILON)
            places, costs, states = places[owners], costs[owners] + graph.costs[arcs], graph.targets[arcs]
        places, costs, states = map(np.concatenate, zip(*ways, strict=True))
        return places, costs, states

    def _arcs(self, states: Array, labels: Array | int) -> tuple[Array, Array]:
        """Return the arcs that leave each state with its label: the place of the state, and the arc."""
        keys = states.astype(np.int64) * self._width + labels
        first = np.searchsorted(self._keys, keys)
        widths = np.searchsorted(self._keys, keys, "right") - first
        return np.repeat(np.arange(len(keys)), widths), ranges(first, widths)


class ClassVnsa(WithClasses, Vnsa):
    """A VNSA in which each class's name is expanded into the class's automaton.

    A sentence's probability is the sum over its parses and over the paths of each. Make one with
    `lmgen.vnsa.train(corpus, classes=...)`, or from parts.

    Args:
        tags: A VNSA that has the names of classes among its words.
        classes: A `lmgen.classes.Classes`, or what it takes.
    """

    _tags: Vnsa
    _reader = NetworkReader

    def __init__(self, tags: Vnsa, classes: Mapping[str, Definition]) -> None:
        check_type("tags", tags, Vnsa)
        if isinstance(tags, ClassVnsa):
            raise ArgumentError("tags already has classes; use its with_classes, or pass its .tags")
        Vnsa.__init__(self, tags._network, tags.discount, tags.alpha)
        WithClasses.__init__(self, tags, classes)

    @property
    def tags(self) -> Vnsa:
        """The VNSA of words and class names, before expansion."""
        return self._tags

    @cached_property
    def _graph(self) -> Graph:
        return self.to_graph(FORMS["exact"], None, "log")

    def _repr_html_(self) -> str:
        title, facts = "Variable n-gram stochastic automaton", self._facts() | {"classes": len(self.classes)}
        return summary(title, facts, self.order_table(), self.classes.member_table())

    def __repr__(self) -> str:
        return f"<Class{repr(self._tags)[1:-1]}, {len(self.classes):,} class(es)>"
