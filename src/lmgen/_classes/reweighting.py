"""Changing the weights and the members of classes, as automata, so that infinite classes change too."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from operator import or_
from typing import NamedTuple

import numpy as np

from lmgen._base.arrays import Array, Doubles, offsets_of
from lmgen._classes.automata import determinized
from lmgen._classes.definitions import Classes, labels_in
from lmgen._classes.expansion import relabelled
from lmgen._classes.masses import is_cyclic, pushed, stochastic, total_cost
from lmgen._classes.word_class import WordClass
from lmgen._fst.cycles import strongly_connected
from lmgen._fst.graph import Graph
from lmgen._fst.openfst import to_pynini
from lmgen._text.vocabulary import FIRST_WORD, Vocabulary


class Draft(NamedTuple):
    """A class whose weights need not sum to one."""

    vocabulary: Vocabulary
    graph: Graph


def reweighted(
    classes: Classes, change: Callable[[str, Draft], Draft]
) -> tuple[dict[str, WordClass], dict[str, float]]:
    """Change each class and normalise it. Also return the factor by which the weight of each one grew.

    Whatever refers to a class must take that factor on, if the members left alone are to keep their odds. So
    inner classes go first. One that is left with no member has the factor 0, and is left out.
    """
    result, growth, direct = dict(classes), dict[str, float](), classes._references.direct
    for group in strongly_connected(direct):
        drafts = {name: change(name, Draft(classes[name].vocabulary, classes[name].graph)) for name in group}
        if len(group) > 1 or group[0] in direct[group[0]]:
            growth |= _able_to_end(
                drafts, {other: growth.get(other, 0) for name in group for other in direct[name]}
            )
        factors = {name: {other: growth.get(other, 0) for other in direct[name]} for name in group}
        for name, draft in drafts.items():
            draft = _scaled(draft, factors[name])
            if draft.graph is classes[name].graph:
                growth[name] = 1
            elif (graph := draft.graph.trimmed()).start < 0:
                growth[name] = 0
                del result[name]
            else:
                result[name], growth[name] = normalized(Draft(draft.vocabulary, graph))
    return result, growth


def _able_to_end(drafts: Mapping[str, Draft], factors: dict[str, float]) -> dict[str, float]:
    """Return the factor 1 for those of some classes that refer to one another which still have a member."""
    able: dict[str, float] = {}
    while more := [
        name
        for name, draft in drafts.items()
        if name not in able and _scaled(draft, factors | able).graph.trimmed().start >= 0
    ]:
        able |= dict.fromkeys(more, 1)
    return able


def _scaled(draft: Draft, factors: Mapping[str, float]) -> Draft:
    """Multiply the weight of each arc that reads one of some words."""
    words, graph = draft
    changed = {word: factor for word, factor in factors.items() if factor != 1 and word in words}
    if not changed:
        return draft
    costs = np.zeros(len(words) + 1)
    for word, factor in changed.items():
        costs[words.id(word) + 1] = -math.log(factor) if factor else math.inf
    return Draft(words, replace(graph, costs=graph.costs + costs[graph.ilabels]))


def normalized(draft: Draft) -> tuple[WordClass, float]:
    """Return the class of a trim draft, over the words that it uses, and the draft's total weight.

    The total of an infinite class can diverge, so there each state is normalised by itself, as a history is.
    """
    words, graph = draft
    if is_cyclic(graph):
        graph, total = stochastic(graph, np.exp(-np.append(graph.costs, graph.finals))), 1.0
    else:
        keys = graph.sources().astype(np.int64) << 32 | graph.ilabels
        total = math.exp(-total_cost(graph))
        graph = pushed(
            graph if len(np.unique(keys)) == len(keys) else determinized(to_pynini(graph, "log64"))
        )
    graph, is_used = graph.trimmed(), np.arange(len(words)) < FIRST_WORD
    is_used[graph.ilabels - 1] = True
    return WordClass(words.subset(is_used), relabelled(graph, offsets_of(is_used)).arc_sorted()), total


def united(drafts: Sequence[Draft], weights: Iterable[float]) -> Draft:
    """Return the weighted sum of some classes: their automata side by side, after a new start."""
    words = reduce(or_, (draft.vocabulary for draft in drafts))
    firsts = 1 + offsets_of(np.array([draft.graph.state_count for draft in drafts]))
    columns: list[tuple[Array, ...]] = []
    for (own, graph), weight, first in zip(drafts, weights, firsts[:-1], strict=True):
        sources, labels, targets = (
            graph.sources(),
            labels_in(own, words)[graph.ilabels],
            first + graph.targets,
        )
        opens = sources == graph.start
        columns.append((first + sources, labels, graph.costs, targets))
        columns.append(
            (0 * sources[opens], labels[opens], graph.costs[opens] - math.log(weight), targets[opens])
        )
    sources, labels, costs, targets = map(np.concatenate, zip(*columns, strict=True))
    finals = np.concatenate([[np.inf], *(draft.graph.finals for draft in drafts)])
    return Draft(words, Graph.of_arcs(0, finals, sources, labels, labels, costs, targets).trimmed())


def within(draft: Draft, kept: Vocabulary, *, as_unknown: bool) -> Draft:
    """Drop the members that have a word outside `kept`, or put the unknown word in its place."""
    words, graph = draft
    is_kept = words.ids_in(kept) >= 0
    if is_kept.all():
        return draft
    labels = np.where(is_kept, np.arange(1, len(words) + 1), 1 if as_unknown else -1)
    return Draft(words, relabelled(graph, np.append(0, labels).astype(np.int32)).arc_sorted())


def with_copies(draft: Draft, like: str, new: Vocabulary) -> Draft:
    """Give each new word a copy of every arc that reads `like`."""
    if like not in draft.vocabulary:
        return draft
    words = draft.vocabulary | new
    graph, labels = (
        relabelled(draft.graph, labels_in(draft.vocabulary, words)),
        new.ids_in(words)[FIRST_WORD:] + 1,
    )
    arcs = np.flatnonzero(graph.ilabels == words.id(like) + 1)
    arcs, labels = np.repeat(arcs, len(labels)), np.tile(labels, len(arcs))
    return Draft(
        words, graph.with_added(graph.sources()[arcs], labels, labels, graph.costs[arcs], graph.targets[arcs])
    )


def boosted(draft: Draft, factors: Mapping[tuple[str, ...], float], found: set[tuple[str, ...]]) -> Draft:
    """Multiply each member's weight by a phrase's factor wherever it holds the phrase. Add those to `found`.

    This composes the class with the automaton of Aho and Corasick (1975). A state is copied for each
    beginning of a phrase that can have been read on the way into it.
    """
    words, graph = draft
    phrases = {
        tuple(words.id(word) + 1 for word in it): it for it in factors if all(word in words for word in it)
    }
    if not phrases:
        return draft
    beginnings = {labels[:stop] for labels in phrases for stop in range(len(labels))}
    is_mentioned = np.isin(graph.ilabels, [label for labels in phrases for label in labels])
    copies: dict[tuple[int, tuple[int, ...]], int] = {}
    queue: list[tuple[int, tuple[int, ...]]] = []

    def redirected(arcs: slice, read: tuple[int, ...]) -> tuple[Array, Doubles, Array]:
        labels, costs, targets = graph.ilabels[arcs], graph.costs[arcs].copy(), graph.targets[arcs].copy()
        for arc in np.flatnonzero(is_mentioned[arcs]).tolist():
            endings = [(*read, labels.item(arc))[start:] for start in range(len(read) + 1)]
            for phrase in (phrases[ending] for ending in endings if ending in phrases):
                costs[arc] -= math.log(factors[phrase])
                found.add(phrase)
            if begun := next(filter(beginnings.__contains__, endings), None):
                if (key := (targets.item(arc), begun)) not in copies:
                    copies[key] = graph.state_count + len(queue)
                    queue.append(key)
                targets[arc] = copies[key]
        return labels, costs, targets

    columns = [redirected(slice(None), ())]
    for state, read in queue:  # which grows as copies are reached
        columns.append(redirected(slice(*graph.offsets[state : state + 2]), read))
    labels, costs, targets = map(np.concatenate, zip(*columns, strict=True))
    states = np.append(np.arange(graph.state_count), [state for state, _ in queue]).astype(np.int64)
    offsets = offsets_of(np.diff(graph.offsets)[states])
    graph = Graph(graph.start, graph.finals[states], offsets, labels, labels, costs, targets)
    return Draft(words, _looking_ahead(graph, max(map(len, phrases)) - 1) if is_cyclic(graph) else graph)


def _looking_ahead(graph: Graph, steps: int) -> Graph:
    """Multiply each arc's weight by what the next words are expected to gain, as `boost` does for n-grams.

    Otherwise normalising each state by itself would undo the gain of a word that was already certain.
    """
    gains = np.ones(graph.state_count)
    for _ in range(steps):
        onward = np.exp(-graph.costs) * gains[graph.targets]
        gains = np.exp(-graph.finals) + np.bincount(graph.sources(), onward, graph.state_count)
    return replace(graph, costs=graph.costs - np.log(gains[graph.targets]))
