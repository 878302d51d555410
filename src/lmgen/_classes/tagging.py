"""Lattices of taggings, X̂ = Π₂(X ∘ T), for batches of sentences."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lmgen._arrays import Array, Bools, Ints, offsets_of
from lmgen._classes.expansion import trimmed
from lmgen._classes.matching import Matcher, Spans
from lmgen._graph import EPSILON, Graph
from lmgen._optional import pynini
from lmgen._sentences import Sentences
from lmgen.formats.openfst import Fst, from_pynini, to_pynini
from lmgen.vocabulary import Vocabulary


class Taggings(NamedTuple):
    """Sentences after tagging.

    Attributes:
        certain: The tags of the sentences that have one tagging, end to end, from `<s>` to `</s>`.
        lattices: An acceptor for each of the others, without the markers.
        refused: How many of `certain` are as they came, because a transducer had no path for them.
    """

    certain: Ints
    lattices: list[Graph]
    refused: int = 0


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
    return Taggings(certain, _separated(chain, bounds, np.flatnonzero(~is_certain)))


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


def _separated(chain: Graph, bounds: Array, chosen: Array) -> list[Graph]:
    """Cut the lattices of some sentences out of a chain, without their markers."""
    lattices = []
    for first, last in zip((bounds[chosen] + 1).tolist(), (bounds[chosen + 1] - 1).tolist(), strict=True):
        arcs = slice(chain.offsets[first], chain.offsets[last])
        offsets = np.minimum(chain.offsets[first : last + 2], arcs.stop) - arcs.start
        labels, finals = chain.ilabels[arcs], chain.finals[first - last - 1 :]
        lattices.append(
            Graph(0, finals, offsets, labels, labels, chain.costs[arcs], chain.targets[arcs] - first)
        )
    return lattices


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
        ids = {label: vocabulary.id(symbol) + 1 for symbol, label in writes.items()} | {EPSILON: EPSILON}
        used, which = np.unique(graph.olabels, return_inverse=True)
        graph = replace(graph, olabels=np.array([ids[label] for label in used.tolist()], np.int32)[which])
        return cls(to_pynini(graph.with_symbols(None, None).arc_sorted(), "log64"), inputs)

    def after(self, reader: Graph) -> Graph:
        """Compose it after a graph that reads word ids plus one and writes their `inputs`."""
        graph = from_pynini(pynini.compose(to_pynini(reader, "log64"), self.fst))
        return replace(graph, olabels=np.where(graph.olabels == self.copy, graph.ilabels, graph.olabels))


def composed(transducer: Transducer, scan: Scan, sentences: Sentences, *, shortcut: bool = True) -> Taggings:
    """Compose each sentence with a transducer. One that it refuses is taken as it is."""
    certain, lattices, refused = [np.zeros(0, np.int32)], [], 0
    for tokens in np.split(sentences.ids, sentences.offsets[1:-1]):
        ids, states = tokens[1:-1], np.arange(len(tokens) - 1, dtype=np.int32)
        finals, offsets = np.where(states == len(ids), 0, np.inf), np.append(states, len(ids))
        sentence = Graph(0, finals, offsets, ids + 1, transducer.inputs[ids], np.zeros(len(ids)), states[1:])
        lattice = transducer.after(sentence)
        if lattice.start < 0:
            certain.append(tokens)
            refused += 1
            continue
        lattice = _longest_only(lattice, scan.backwards) if scan.longest else lattice
        is_line = np.array_equal(lattice.targets, np.arange(1, lattice.state_count)) and lattice.start == 0
        is_line = is_line and np.array_equal(lattice.offsets[:-1], np.arange(lattice.state_count))
        if shortcut and is_line and (lattice.finals[:-1] == np.inf).all() and lattice.olabels.any():
            certain += [tokens[:1], lattice.olabels[lattice.olabels != EPSILON] - 1, tokens[-1:]]
        else:
            lattices.append(lattice)
    return Taggings(np.concatenate(certain), lattices, refused)


def _longest_only(lattice: Graph, backwards: bool) -> Graph:
    """Keep the taggings whose members, in the order of the scan, are as long as they can be.

    Each arc reads one word, and writes ε if that word goes on with a member.
    """
    ends = lattice.sources(), lattice.targets
    here, there = ends[::-1] if backwards else ends
    frontier: Bools = (
        lattice.finals < np.inf if backwards else np.arange(lattice.state_count) == lattice.start
    )
    keep = np.zeros(lattice.arc_count, np.bool_)
    while (arcs := frontier[here]).any():
        if (going_on := arcs & (lattice.olabels == EPSILON)).any():
            arcs = going_on
        keep |= arcs
        frontier = np.bincount(there[arcs], minlength=lattice.state_count) > 0
    return trimmed(lattice.with_arcs(keep))
