"""The transducer from tags to words, T₂: each class label becomes a member, and any other tag itself."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from lmgen._base.arrays import Array, Ints, stable_order
from lmgen._classes.definitions import Classes
from lmgen._classes.expansion import expanded, relabelled, with_exit
from lmgen._classes.matching import Matcher, Spans
from lmgen._fst.graph import EPSILON, Graph
from lmgen._fst.labels import BACKOFF, NO_LABEL, PHI, Labels
from lmgen._fst.symbols import SymbolsLike
from lmgen._text.sentences import Sentences, wrapped
from lmgen._text.vocabulary import BOS, EOS, FIRST_WORD, UNK, Vocabulary
from lmgen.errors import ArgumentError, some_of


class Wording:
    """How the tags of a model of any kind turn into words: for parsing, for sampling, and in graphs.

    A *stray* is a word that the model of tags lacks and that occurs only inside longer members, as a surname
    does. So that every sentence of known words has some probability, the strays share half of the unknown
    word's, which becomes a class of single words.

    Attributes:
        vocabulary: The words. With `templates`, the classes' names too, each standing for its own tag.
        names: The name of each tag that is a class.
        automata: The acceptor over `vocabulary` of each of those, and of the unknown word given strays.
        own_tags: For each word, the tag that it is by itself, or -1.
    """

    def __init__(self, tags: Vocabulary, classes: Classes, *, templates: bool = False) -> None:
        if tags.tokens != "words":
            raise ArgumentError("classes need a model of words, not of characters")
        if tags.unk in classes:
            raise ArgumentError(f"the class {tags.unk!r} has the name of the unknown word; choose another")
        self.tags, self.classes = tags, classes
        self.names = {tags.id(name): name for name in classes if tags.id(name) >= FIRST_WORD}
        if not self.names:
            raise ArgumentError(
                f"the model has none of the classes {some_of(classes, len(classes))} as a word"
            )
        words = classes._words_of(self.names.values(), tags)
        keep = words.ids_in(Vocabulary(classes)) < FIRST_WORD
        if templates:
            keep |= words.ids_in(tags) >= 0
        self.vocabulary = words.subset(keep)
        self.automata = {
            tags.id(name): it for name, it in classes._automata(self.names.values(), self.vocabulary).items()
        }
        self.own_tags = self.vocabulary.ids_in(tags)
        is_stray = self.own_tags < 0
        for graph in self.automata.values():
            opening = slice(*graph.offsets[graph.start : graph.start + 2])
            is_stray[graph.ilabels[opening][graph.finals[graph.targets[opening]] < np.inf] - 1] = False
        if is_stray.any():
            self.automata[UNK] = _unknown_or(np.flatnonzero(is_stray))
            self.own_tags[UNK] = -1
        self.own_tags[BOS] = -1

    @cached_property
    def matcher(self) -> Matcher:
        """What finds the members of `automata`."""
        return Matcher(self.automata)

    def spans(self, sentences: Sentences) -> Spans:
        """Return every run of words that one tag can stand for."""
        tags = self.own_tags[sentences.ids]
        places = np.flatnonzero(tags >= 0)
        return Spans.joined([Spans.of_words(places, tags[places]), self.matcher.spans(sentences.ids)])

    def drawn(self, tagged: Sentences, inner: int, max_length: int, random: np.random.Generator) -> Sentences:
        """Replace each class in some sentences by a random member, and keep `max_length` words of each.

        Each begins with the rest of a member from the state `inner` of `Members`, unless that is 0.
        """
        is_word = (tagged.ids != BOS) & (tagged.ids != EOS)
        plain = np.flatnonzero(is_word & ~np.isin(tagged.ids, list(self.automata)))
        found = [(plain, self.tags.ids_in(self.vocabulary)[tagged.ids[plain]])]
        for tag, graph in self.automata.items():
            found += _walks(with_exit(graph), np.flatnonzero(tagged.ids == tag), max_length, random)
            if 0 < inner <= graph.state_count:
                rest = with_exit(replace(graph, start=inner - 1))
                found += _walks(rest, tagged.offsets[:-1], max_length, random)
            inner -= graph.state_count
        places, words = map(np.concatenate, zip(*found, strict=True))
        order = stable_order(places)
        bounds = np.searchsorted(places[order], tagged.offsets)
        ranks = np.arange(len(order)) - np.repeat(bounds[:-1], np.diff(bounds))
        return wrapped(words[order][ranks < max_length], np.minimum(np.diff(bounds), max_length))

    def graph(
        self, graph: Graph, symbols: SymbolsLike | None, *, tags: bool = False, marks: bool = False
    ) -> Graph:
        """Turn a graph of tags, labelled by `Labels(self.tags)`, into one that reads words.

        With `tags`, it writes `<city>` before each member and `</city>` after. With `marks`, it reads a
        disambiguation symbol, from `#c1` up, on the way into each class and `#0` on the way out.
        """
        inner, outer = Labels(self.tags), Labels(self.vocabulary, symbols)
        outer.report_missing(np.arange(len(self.vocabulary), dtype=np.int32))
        specials = {label: symbol for symbol, label in (graph.input_symbols or inner.symbols).items()}
        table = np.full(max(specials) + 1, NO_LABEL, np.int32)
        table[EPSILON], table[inner.of_words] = EPSILON, outer.of_words[self.tags.ids_in(self.vocabulary)]
        for label in np.unique(graph.ilabels[graph.ilabels > len(self.tags)]).tolist():
            table[label] = outer.special(specials[label].rstrip("_"))
        graph = _past_failures(graph, inner.special(PHI), inner.of_words[list(self.automata)])
        words = np.append(np.int32(EPSILON), outer.of_words)
        outputs, parts, entries = table.copy(), {}, {}
        for number, (tag, automaton) in enumerate(self.automata.items(), 1):
            name = self.names.get(tag) if tags else None
            label = inner.of_words[tag]
            # Until it is expanded, a class has a label below all those of the words.
            table[label], outputs[label] = NO_LABEL - number, outer.special(name) if name else EPSILON
            leaving = (
                outer.special(BACKOFF) if marks else EPSILON,
                outer.special(_closing(name)) if name else EPSILON,
            )
            parts[NO_LABEL - number] = with_exit(relabelled(automaton, words), *leaving)
            entries[NO_LABEL - number] = outer.special(f"#c{number}") if marks else EPSILON
        graph = replace(graph, ilabels=table[graph.ilabels], olabels=outputs[graph.olabels])
        size = graph.state_count
        graph = expanded(graph.with_arcs(graph.ilabels != NO_LABEL), parts, entries)
        if (outer.of_words[FIRST_WORD:] == NO_LABEL).any() or outer.of_words[UNK] == NO_LABEL:
            # Dead ends stay in the graph of tags, where they can stop a failure arc from being taken.
            is_live = graph.coaccessible() | (np.arange(graph.state_count) < size)
            graph = graph.with_states(graph.accessible() & is_live)
        return graph.with_symbols(outer.symbols, outer.symbols)


def _closing(name: str) -> str:
    return f"</{name[1:]}" if name.startswith("<") else f"/{name}"


def _unknown_or(strays: Array) -> Graph:
    """Return the class in which the unknown word is as likely as all the strays together."""
    labels = (np.append(UNK, strays) + 1).astype(np.int32)
    costs = np.log(np.append(2, np.full(len(strays), 2 * len(strays))))
    offsets, targets = np.array([0, len(labels), len(labels)]), np.ones(len(labels), np.int32)
    return Graph(0, np.array([np.inf, 0]), offsets, labels, labels, costs, targets)


def _walks(graph: Graph, places: Array, most: int, random: np.random.Generator) -> list[tuple[Array, Ints]]:
    """Walk at random through a class for each of `places`. Return each step's places and words."""
    bounds = np.append(0, np.cumsum(np.exp(-graph.costs)))
    states = np.full(len(places), graph.start)
    steps: list[tuple[Array, Ints]] = []
    while len(places) and len(steps) < most:
        first, last = graph.offsets[states], graph.offsets[states + 1]
        arcs = np.searchsorted(bounds, bounds[first] + random.random(len(states)), "right") - 1
        arcs = np.minimum(arcs, last - 1)
        labels, states = graph.ilabels[arcs], graph.targets[arcs]
        steps.append((places[labels != EPSILON], labels[labels != EPSILON] - 1))
        goes_on = states != graph.state_count - 1
        places, states = places[goes_on], states[goes_on]
    return steps


def _past_failures(graph: Graph, phi: int, labels: Array) -> Graph:
    """Give each state its own arc for each of `labels` that it would read after failure arcs.

    A class is entered by an ε arc, and failure arcs are followed only in search of a word.
    """
    is_failure, sources = graph.ilabels == phi, graph.sources()
    if not is_failure.any():
        return graph
    failures = np.full(graph.state_count, -1)
    failures[sources[is_failure]] = np.flatnonzero(is_failure)
    columns: list[tuple[Array, ...]] = [graph.arcs()]
    for label in labels.tolist():
        own = np.full(graph.state_count, -1)
        own[sources[graph.ilabels == label]] = np.flatnonzero(graph.ilabels == label)
        states = here = np.flatnonzero(own < 0)
        costs: Array = np.zeros(len(states), graph.costs.dtype)
        while len(states):
            fails = failures[here] >= 0
            states, arcs = states[fails], failures[here[fails]]
            here, costs = graph.targets[arcs], costs[fails] + graph.costs[arcs]
            ends = own[here] >= 0
            arcs = own[here[ends]]
            labelled = graph.ilabels[arcs], graph.olabels[arcs]
            columns.append((states[ends], *labelled, costs[ends] + graph.costs[arcs], graph.targets[arcs]))
            states, here, costs = states[~ends], here[~ends], costs[~ends]
    return Graph.of_arcs(graph.start, graph.finals, *map(np.concatenate, zip(*columns, strict=True)))
