"""Re-estimating the probabilities of members from how often they were used."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from lmgen._base.arrays import Array, Doubles
from lmgen._base.optional import pynini
from lmgen._classes.corpus import ClassCorpus
from lmgen._classes.definitions import Classes
from lmgen._classes.masses import flows, owners, stochastic
from lmgen._classes.parsing import TagReader
from lmgen._classes.trellis import Trellis
from lmgen._classes.word_class import WordClass
from lmgen._classes.wording import Wording
from lmgen._fst.graph import Graph
from lmgen._fst.openfst import from_pynini, to_pynini
from lmgen._text.vocabulary import Vocabulary

_NEGLIGIBLE = 1e-9


class Usage:
    """How often each class stood for each phrase, in parses by a model of any kind."""

    def __init__(
        self, text: ClassCorpus, reader: TagReader, tags: Vocabulary, classes: Classes, *, viterbi: bool
    ) -> None:
        """Count the spans of a corpus: by their posteriors for EM, or those of the best parses."""
        self._wording = wording = Wording(tags, classes, templates=True)
        # For each tag: the word ids of each phrase and its cost in the class, and then its count.
        self._counts: dict[int, dict[tuple[tuple[int, ...], float], float]] = {
            tag: defaultdict(float) for tag in wording.names
        }
        for batch in text.batches(wording.vocabulary):
            trellis = Trellis(batch, wording.spans(batch), reader.start, reader.all_ways)
            spans = trellis.best_spans() if viterbi else trellis.spans
            weights = np.ones(len(spans.tags)) if viterbi else trellis.posteriors()
            is_member = np.isin(spans.tags, list(self._counts)) & (weights > _NEGLIGIBLE)
            is_member &= wording.own_tags[trellis.sentences.ids[spans.starts]] != spans.tags  # not the name
            ids = trellis.sentences.ids.tolist()
            columns = (column[is_member].tolist() for column in (*spans[:4], weights))
            for start, end, tag, cost, weight in zip(*columns, strict=True):
                self._counts[tag][tuple(ids[start:end]), cost] += weight

    def choices(self) -> dict[str, Doubles]:
        """Return, for each class, how often each arc of its definition was taken and each state ended it."""
        classes = self._wording.classes
        labels = self._wording.vocabulary.ids_in(classes._vocabulary) + 1
        totals = np.zeros(max(numbers.stop for numbers in classes._parameters.values()))
        for tag, name in sorted(
            self._wording.names.items(), key=lambda it: classes._references.depths[it[1]]
        ):
            if counts := self._counts[tag]:
                network = to_pynini(classes._network(name, numbered=True), "log64")
                paths = from_pynini(pynini.compose(to_pynini(_fan(counts, labels), "log64"), network))
                totals += np.bincount(paths.olabels, flows(paths)[: paths.arc_count], len(totals))
        return {name: totals[numbers] for name, numbers in classes._parameters.items()}


def _fan(counts: dict[tuple[tuple[int, ...], float], float], labels: Array) -> Graph:
    """Return a path for each phrase, weighted so that its paths through its class add up to its count."""
    lengths = np.array([len(phrase) for phrase, _ in counts])
    words = labels[np.concatenate([phrase for phrase, _ in counts])]
    finals = -np.log(list(counts.values())) - np.array([cost for _, cost in counts])
    return Graph.of_strings(words, lengths, 0.0, finals)


def smoothed(prior: WordClass, counts: Doubles, weight: float | None) -> WordClass:
    """Return P(m | c) = (count of m + κ P₀(m | c)) / (count of c + κ), where P₀ is the prior.

    The sums are taken arc by arc, so that infinite classes work too. κ is `weight`, or else the number of
    different members that were used, as in Witten-Bell smoothing.
    """
    graph = prior.graph
    if not counts.any():
        return prior
    if weight is None:  # every choice after a state's first makes one more member
        weight = 1 + np.maximum(np.bincount(owners(graph), np.minimum(counts, 1)) - 1, 0).sum()
    is_possible = np.append(graph.costs, graph.finals) < np.inf
    masses = np.maximum(counts + weight * flows(graph), np.finfo(np.float64).tiny) * is_possible
    return WordClass(prior.vocabulary, stochastic(graph, masses))
