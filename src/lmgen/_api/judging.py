"""What a sentence costs in G, or in a decoding graph apart from what L and H add."""

from __future__ import annotations

import copy
import math
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import repeat
from typing import NamedTuple, TypeAlias

import numpy as np

from lmgen._automata.reading import words_of
from lmgen._base.arrays import Array, Doubles, Ints, frozen
from lmgen._base.optional import pynini
from lmgen._base.parallel import imap
from lmgen._fst.forms import origin_of
from lmgen._fst.graph import EPSILON, Graph, Symbols
from lmgen._fst.graph_kernels import best_cost
from lmgen._fst.labels import MARK, NO_LABEL, PHI, find_special
from lmgen._fst.numeric_text import read_graph
from lmgen._fst.openfst import SEMIRING_OF, Fst, from_pynini, is_fst, to_pynini
from lmgen._fst.symbols import SymbolsLike
from lmgen._ngrams.language_model import LanguageModel
from lmgen._text.streams import File, reading
from lmgen._text.vocabulary import BOS, EOS, FIRST_WORD, Vocabulary
from lmgen.errors import ArgumentError
from lmgen.failure import FailureFst, endless_cycle, total_cost

_PASSED_OVER = re.compile(rf"</?s>|#d_*|{MARK.pattern}")
_SELF_LOOP_SCALES = (0.1, 1.0)  # mkgraph.sh's default, and that of chain models
_TRIED_WORDS = 9

Costs: TypeAlias = Callable[[list[Ints]], Doubles]
"""Gives the model's cost for each of some sentences of word ids."""

SAME = 0.02
"""Costs that differ by less are equal but for the rounding in Kaldi's determinization."""


class Judge:
    """A graph as an acceptor of a model's words.

    Attributes:
        labels: The label of each word id, or `NO_LABEL` if no arc has it.
        is_composed: Whether it is LG, HCLG or TLG, which writes words but reads something else.
        origin: What it records of how it was made.
    """

    def __init__(
        self, fst: Fst | File, symbols: SymbolsLike | None, encoding: str | None, model: LanguageModel
    ) -> None:
        if is_fst(fst):
            graph, self._arc_type, name = from_pynini(fst), fst.arc_type(), "the automaton"  # type: ignore[union-attr]
        else:
            with reading(fst) as source:
                (graph, self._arc_type), name = read_graph(source, encoding), source.name
        self.semiring, self.origin, vocabulary = (
            SEMIRING_OF[self._arc_type],
            origin_of(graph),
            model.vocabulary,
        )
        table = words_of(
            graph.with_symbols(graph.input_symbols or graph.output_symbols, None), name, symbols, encoding
        )
        self.is_composed = _is_composed(graph, table, vocabulary)
        if self.is_composed and symbols is None:
            table = words_of(graph.with_symbols(graph.output_symbols, None), name, None, None)
        words = graph.olabels if self.is_composed else graph.ilabels
        self.labels = _labels_of(vocabulary, table, words)
        if len(vocabulary) > FIRST_WORD and (self.labels[FIRST_WORD:] == NO_LABEL).all():
            raise ArgumentError(
                f"{name} and the model have no word in common; check its symbols and their letter case"
            )
        classes = getattr(model, "classes", ())
        marks = [
            label
            for mark, label in table.items()
            if _PASSED_OVER.fullmatch(mark)
            or (classes and (mark in classes or mark.replace("/", "", 1) in classes))
            if vocabulary.id(mark) < FIRST_WORD
        ]
        words = np.where(np.isin(words, marks), np.int32(EPSILON), words)
        graph = replace(graph, ilabels=words, olabels=words, input_symbols=None, output_symbols=None)
        self._graph = graph.arc_sorted()
        phi = find_special(table, PHI)
        if phi in words and phi not in self.labels:
            self._total = FailureFst(to_pynini(self._graph, self._arc_type), phi=phi).cost_of_labels
        elif self.semiring == "log":
            graph = self._graph.with_arcs(~_self_loops(self._graph)) if self.is_composed else self._graph
            self._total = _composer(to_pynini(graph, self._arc_type))

    _total: Callable[[Ints, Array], float] | None = None

    def costs(self, sentences: list[Ints], about: Iterable[float] | None = None) -> Iterator[float]:
        """Yield the cost of each sentence of word ids, which is expected to be `about` so much."""
        pairs = zip(sentences, repeat(0.0) if about is None else about, strict=False)
        return (imap if self.is_composed and self._total is None else map)(self._cost, pairs)

    def _cost(self, sentence: tuple[Ints, float]) -> float:
        words, about = sentence
        if NO_LABEL in (labels := self.labels[words]) or self._graph.start < 0:
            return math.inf
        if self._total is None:
            return _best_cost(self._graph, labels)
        # Taking the expected cost off as the path goes keeps float32 precise on long sentences.
        rebates = np.full(len(words), -about / len(words) if about < math.inf else 0, np.float32)
        return self._total(labels, rebates) - float(rebates.sum(dtype=np.float64))

    def without_transitions(self, scale: float) -> Judge:
        """Return it without what Kaldi's `add-self-loops`, with that scale, charges for leaving a loop."""
        graph, judge = self._graph, copy.copy(self)
        is_loop, sources = _self_loops(graph) & (graph.costs > 0), graph.sources()
        leaving = np.zeros(graph.state_count, np.float32)
        leaving[sources[is_loop]] = -scale * np.log(-np.expm1(-graph.costs[is_loop] / scale))
        costs = np.where(is_loop, 0, graph.costs - leaving[sources])
        judge._graph = replace(graph, costs=costs, finals=graph.finals - leaving)
        return judge


def _labels_of(vocabulary: Vocabulary, table: Symbols, on_arcs: Ints) -> Ints:
    labels = np.array([table.get(word) or NO_LABEL for word in vocabulary], np.int32)
    labels[~np.isin(labels, on_arcs)] = NO_LABEL
    return labels


def _is_composed(graph: Graph, table: Symbols, vocabulary: Vocabulary) -> bool:
    """Say whether a graph writes more of the words than it reads, or else spells them over several arcs."""
    read, written = graph.input_symbols, graph.output_symbols
    if read and written and read != written:
        sides = (read, graph.ilabels), (written, graph.olabels)
        reads, writes = (np.count_nonzero(_labels_of(vocabulary, *side) != NO_LABEL) for side in sides)
        if reads != writes:
            return bool(writes > reads)
    marks = [label for symbol, label in (read or table).items() if symbol.startswith(("#", "<"))]
    return not np.isin(graph.ilabels[graph.olabels == EPSILON], [EPSILON, *marks]).all()


def _self_loops(graph: Graph) -> Array:
    is_loop: Array = (graph.sources() == graph.targets) & (graph.ilabels == EPSILON)
    return is_loop


def _composer(acceptor: Fst) -> Callable[[Ints, Array], float]:
    def total(words: Ints, costs: Array) -> float:
        sentence = to_pynini(Graph.of_string(words, costs), acceptor.arc_type())
        return total_cost(pynini.compose(sentence, acceptor))

    return total


def _best_cost(graph: Graph, labels: Ints) -> float:
    """Search as a decoder does. pynini would store the whole tree of the lexicon again for each word."""
    labelled = frozen(graph.ilabels, np.int32), frozen(graph.targets, np.int32)
    weights = frozen(graph.costs, np.float32), frozen(graph.finals, np.float32)
    work = np.zeros((graph.state_count, 2), np.int32), np.empty((3, graph.state_count + 1), np.int32)
    cost = best_cost(
        frozen(graph.offsets, np.int64),
        *labelled,
        *weights,
        graph.start,
        labels,
        *work,
        np.empty((2, graph.state_count)),
    )
    if cost == -math.inf:
        raise endless_cycle()
    return cost


class Extras(NamedTuple):
    """What L and H add to a sentence and to each word id, and how much that varies with its neighbours."""

    sentence: float
    words: Doubles
    spread: float


def extras_of(judge: Judge, words: Ints, expected: Costs, rare: Ints) -> tuple[Judge, Extras]:
    """Measure what a decoding graph adds to the model's costs, and return the judge to which that applies.

    A word is tried between two of a `rare` word, where even an ε graph is right, since nothing is listed that
    backing off could avoid. If its cost varies with the rare word, that may come from the transitions of
    phones in context, so those are taken out of the graph.
    """
    spread_in = partial(
        _measured, words=words[:: len(words) // _TRIED_WORDS + 1], expected=expected, rare=rare
    )
    best, least = judge, spread_in(judge).spread
    for scale in _SELF_LOOP_SCALES:
        if SAME / 4 < least < math.inf and judge.semiring == "tropical":
            with suppress(ArgumentError):  # the wrong scale can make a cycle negative
                if (spread := spread_in(other := judge.without_transitions(scale)).spread) < least:
                    best, least = other, spread
    return best, _measured(best, words, expected, rare)


def rare_words(model: LanguageModel, judge: Judge) -> Ints:
    """Return three of the least likely words that a graph has."""
    scores = model.next_scores(model.first_state(False))
    scores[[BOS, EOS]] = -np.inf
    usable = np.flatnonzero((judge.labels != NO_LABEL) & (scores > -np.inf))
    rarest = usable[np.argsort(scores[usable], kind="stable")[: max(3, len(usable) // 20)]]
    chosen: Ints = rarest[np.linspace(0, len(rarest) - 1, min(3, len(rarest))).astype(int)].astype(np.int32)
    return chosen


def _measured(judge: Judge, words: Ints, expected: Costs, rare: Ints) -> Extras:
    """Try u, u u and each u w u, for each rare word u. Those that have no cost are ignored."""
    middles = [[], *([word] for word in words.tolist())]
    probes = [np.array(it, np.int32) for u in rare for it in ([u], *([u, *middle, u] for middle in middles))]
    with np.errstate(invalid="ignore"):
        added = (np.array([*judge.costs(probes)]) - expected(probes)).reshape(len(rare), len(middles) + 1)
        each, sentence = (added[:, 2:] - added[:, 1:2]).T, _median(2 * added[:, 0] - added[:, 1], 0)
        usual, spread = _median(each, 0), _median(np.ptp(each, axis=1) if len(rare) else each, math.inf)
    costs = np.zeros(len(judge.labels))
    costs[words] = [_median(tries, usual) for tries in each]
    return Extras(sentence, costs, spread)


def _median(values: Array, otherwise: float) -> float:
    return float(np.median(values[np.isfinite(values)])) if np.isfinite(values).any() else otherwise
