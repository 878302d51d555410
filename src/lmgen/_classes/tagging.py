"""Lattices of taggings, X̂ = Π₂(X ∘ T), for batches of sentences."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lmgen._base.arrays import Array, Ints, offsets_of, stable_order
from lmgen._base.optional import pynini
from lmgen._classes.matching import Matcher, Spans, groups_of
from lmgen._fst.graph import EPSILON, Graph
from lmgen._fst.labels import translated
from lmgen._fst.openfst import Fst, from_pynini, to_pynini
from lmgen._text.sentences import Sentences, wrapped
from lmgen._text.vocabulary import BOS, EOS, Vocabulary


class Taggings(NamedTuple):
    """Sentences after tagging.

    Attributes:
        certain: The tags of the sentences that have one tagging, end to end, from `<s>` to `</s>`.
        lattices: An acceptor for each of the others, without the markers.
        places: Which sentence each of `certain` is, and then each of `lattices`.
        refused: How many of `certain` are as they came, because a transducer had no path for them.
    """

    certain: Ints
    lattices: list[Graph]
    places: Array
    refused: int = 0

    def best(self) -> Ints:
        """Return the cheapest tagging of every sentence, end to end and in the order of the text."""
        paths = [self.certain]
        for lattice in self.lattices:
            labels = pynini.shortestpath(to_pynini(lattice)).paths().olabels()
            paths.append(np.array([BOS, *(label - 1 for label in labels if label != EPSILON), EOS], np.int32))
        tags = np.concatenate(paths)
        return tags[stable_order(self.places[np.cumsum(tags == BOS) - 1])]


class Scan(NamedTuple):
    """How rules are applied; see `Tagger`."""

    backwards: bool = False
    longest: bool = False
    optional: float | None = None

    @property
    def cost(self) -> float:
        """What each rewrite costs beside its member, given that copying a word costs nothing."""
        return math.log(self.optional or 1)


def matched(matcher: Matcher, scan: Scan, sentences: Sentences, *, shortcut: bool = True) -> Taggings:
    """Apply a rule that has no contexts, by matching. Without `shortcut`, every sentence gets a lattice."""
    chain, bounds = _rewritten(matcher, scan, sentences)
    arc_counts = np.diff(chain.offsets[bounds])
    is_certain = (arc_counts == np.diff(bounds)) & shortcut
    certain = chain.ilabels[np.repeat(is_certain, arc_counts)] - 1
    chain = chain.with_arcs(chain.olabels != EOS + 1)
    chain.finals[bounds[1:] - 1] = 0
    lattices = [_part(chain, bounds[place] + 1, bounds[place + 1]) for place in np.flatnonzero(~is_certain)]
    return Taggings(certain, lattices, np.argsort(~is_certain, kind="stable"))


def _rewritten(matcher: Matcher, scan: Scan, sentences: Sentences) -> tuple[Graph, Array]:
    """Return one acceptor of all the sentences in turn, markers included, and the states between them.

    Wherever the scan meets the edge of a member it rewrites one, and elsewhere it copies the word.
    """
    size = len(sentences.ids)
    spans = matcher.spans(sentences.ids)
    edges, lengths = spans.ends - 1 if scan.backwards else spans.starts, spans.ends - spans.starts
    reach = np.zeros(size, np.int64)
    np.maximum.at(reach, edges, lengths)
    copied = np.arange(size) if scan.optional else np.flatnonzero(reach == 0)
    spans = spans._replace(costs=spans.costs + scan.cost)
    if scan.longest:
        spans = spans.at(lengths == reach[edges])
    starts, ends, tags, costs, *_ = Spans.joined([spans, Spans.of_words(copied, sentences.ids[copied])])
    finals = np.append(np.full(size, np.inf), 0)
    chain = Graph.of_arcs(0, finals, starts, tags + 1, tags + 1, costs, ends)
    is_met = chain.coaccessible() if scan.backwards else chain.accessible()
    return chain.with_states(is_met), offsets_of(is_met)[sentences.offsets]


def _part(graph: Graph, first: int, stop: int) -> Graph:
    """Return a run of an acceptor's states that no arc leaves, as a graph that starts at the first."""
    offsets = graph.offsets[first : stop + 1]
    arcs = slice(offsets[0], offsets[-1])
    labels, targets = graph.olabels[arcs], graph.targets[arcs] - np.int32(first)
    return Graph(
        0, graph.finals[first:stop], offsets - offsets[0], labels, labels, graph.costs[arcs], targets
    )


class Transducer(NamedTuple):
    """A transducer from words to tags, and how its labels correspond to a vocabulary.

    Attributes:
        fst: Of `log64` arcs, sorted by input label.
        inputs: The input label of each word id.
        copy: An output label that stands for the word read on the same arc. The others are ids plus one.
    """

    fst: Fst
    inputs: Ints
    copy: int = -1

    @classmethod
    def of_fst(cls, graph: Graph, vocabulary: Vocabulary) -> Transducer:
        """Adapt a caller's transducer to a vocabulary that holds all that it writes."""
        reads, writes = graph.input_symbols or {}, graph.output_symbols or {}
        unread = max(reads.values(), default=0) + 1
        inputs = np.array([reads.get(word) or unread for word in vocabulary], np.int32)
        graph = replace(graph, olabels=translated(graph.olabels, writes, lambda tag: vocabulary.id(tag) + 1))
        return cls(to_pynini(graph.with_symbols(None, None).arc_sorted(), "log64"), inputs)

    def after(self, reader: Graph, ids: Array) -> Graph:
        """Compose it after a graph whose input label i stands for the word `ids[i - 1]`."""
        graph = from_pynini(pynini.compose(to_pynini(reader, "log64"), self.fst, compose_filter="sequence"))
        read = np.append(EPSILON, ids + 1).astype(np.int32)[graph.ilabels]
        return replace(graph, olabels=np.where(graph.olabels == self.copy, read, graph.olabels))


def composed(transducer: Transducer, scan: Scan, sentences: Sentences, *, shortcut: bool = True) -> Taggings:
    """Compose the union of some sentences with a transducer. One that it refuses is taken as it is."""
    union = transducer.after(_union(sentences, transducer.inputs), sentences.ids)
    if scan.longest:
        union = _longest_only(union, _owners(union, sentences), scan.backwards)
    owners, size = _owners(union, sentences), len(sentences)
    order = stable_order(owners + 1)  # the start, then each sentence's states as they were found
    numbers, owners = stable_order(order), owners[order]
    arcs = numbers[union.sources()], union.olabels, union.olabels, union.costs, numbers[union.targets]
    union = Graph.of_arcs(0, union.finals[order], *arcs)
    bounds = np.searchsorted(owners, np.arange(size + 1))
    is_refused = np.diff(bounds) == 0
    choices = np.diff(union.offsets) + (union.finals < np.inf)
    is_lattice = ~is_refused & (np.isin(np.arange(size), owners[choices > 1]) | (not shortcut))
    readers = owners[union.sources()]
    is_tag = (union.olabels != EPSILON) & ~is_lattice[readers]
    lengths = np.bincount(readers[is_tag], minlength=size)
    tagged = wrapped(union.olabels[is_tag] - 1, lengths[lengths > 0]).ids
    untouched = sentences.ids[np.repeat(is_refused, np.diff(sentences.offsets))]
    lattices = [_part(union, *bounds[place : place + 2]) for place in np.flatnonzero(is_lattice).tolist()]
    places = np.concatenate([np.flatnonzero(mask) for mask in (lengths, is_refused, is_lattice)])
    return Taggings(np.append(tagged, untouched), lattices, places, int(is_refused.sum()))


def _union(sentences: Sentences, inputs: Ints) -> Graph:
    """Return a branch for each sentence that reads its positions, from 1, and writes its words' `inputs`."""
    places = np.flatnonzero(sentences.ids != EOS)
    is_word = sentences.ids[places] != BOS
    finals = np.where(sentences.ids == EOS, 0, np.inf)
    olabels = inputs[sentences.ids[places]] * is_word
    return Graph.of_arcs(0, finals, places * is_word, places + 1, olabels, np.zeros(len(places)), places + 1)


def _owners(union: Graph, sentences: Sentences) -> Array:
    """Return the sentence that each state belongs to; -1 for the start."""
    owners, reads = np.full(union.state_count, -1), union.ilabels != EPSILON
    owners[union.targets[reads]] = np.searchsorted(sentences.offsets, union.ilabels[reads]) - 1
    sources, targets = union.sources()[~reads], union.targets[~reads]
    while (spreads := owners[sources] > owners[targets]).any():
        owners[targets[spreads]] = owners[sources[spreads]]
    return owners


def _longest_only(union: Graph, owners: Array, backwards: bool) -> Graph:
    """Keep the taggings whose members, in the order of the scan, are as long as they can be.

    Each arc reads one word, and writes ε if that word goes on with a member.
    """
    places = union.ilabels.astype(np.int64)
    readers = owners[union.targets]
    here, there = (union.targets, union.sources()) if backwards else (union.sources(), union.targets)
    is_met = union.finals < np.inf if backwards else np.arange(union.state_count) == union.start
    edges = np.zeros(owners.max() + 1, np.int64)  # the position at which the scan of each sentence begins
    edges[readers[is_met[here]]] = places[is_met[here]]
    order, firsts = groups_of(np.abs(places - edges[readers]))
    keep = np.zeros(union.arc_count, np.bool_)
    for arcs in np.split(order, firsts[1:]):
        arcs = arcs[is_met[here[arcs]]]
        goes_on = union.olabels[arcs] == EPSILON
        arcs = arcs[goes_on | ~np.isin(readers[arcs], readers[arcs[goes_on]])]
        keep[arcs] = is_met[there[arcs]] = True
    return union.with_arcs(keep).trimmed()
