"""Checking a graph against the model that it should encode."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from heapq import nlargest
from itertools import pairwise
from numbers import Real
from typing import NamedTuple

import numpy as np

from lmgen._automata.reading import words_of
from lmgen._base.arrays import Array, Doubles, Ints
from lmgen._base.display import Table, summary
from lmgen._base.optional import pynini
from lmgen._base.progress import progress
from lmgen._fst.graph import EPSILON, Graph
from lmgen._fst.labels import NO_LABEL, PHI, find_special
from lmgen._fst.openfst import Fst, from_pynini, is_fst, read_fst, to_pynini
from lmgen._fst.symbols import SymbolsLike
from lmgen._ngrams.language_model import LanguageModel
from lmgen._text.corpus import Corpus, read_corpus
from lmgen._text.sentences import encoded, text_of
from lmgen._text.streams import File, reading
from lmgen._text.vocabulary import FIRST_WORD, UNK, Vocabulary
from lmgen.errors import ArgumentError, FormatError, check_type, check_whole
from lmgen.failure import FailureFst, total_cost

_MARK = re.compile(r"</?s>|#[a-z]?\d+_*")  # what a decoder passes over


class MisScored(NamedTuple):
    """A sentence, with what it costs by the model and in the graph."""

    sentence: str
    model_cost: float
    graph_cost: float


@dataclass(frozen=True, eq=False)
class Audit:
    """How far a graph's costs are from its model's on a text.

    Attributes:
        errors: For each sentence compared, its cost in the graph minus its cost by the model. Negative where
            the graph has a path that is too cheap, and infinite where it has none.
        tolerance: The error up to which a sentence counts as right.
        skipped: The sentences left out because they hold an unknown word and the graph has no `<unk>`.
        worst: The mis-scored sentences with the largest errors, largest first.
    """

    errors: Doubles = field(repr=False)
    tolerance: float
    skipped: int
    worst: tuple[MisScored, ...]

    @property
    def sentences(self) -> int:
        """How many sentences were compared."""
        return len(self.errors)

    @property
    def mis_scored(self) -> int:
        """How many of them are off by more than the tolerance."""
        return int(np.count_nonzero(np.abs(self.errors) > self.tolerance))

    @property
    def mean_error(self) -> float:
        """The mean size of the errors."""
        return float(np.abs(self.errors).mean())

    @property
    def max_error(self) -> float:
        """The size of the largest error."""
        return float(np.abs(self.errors).max())

    def _repr_html_(self) -> str:
        facts = {
            "sentences": self.sentences,
            f"off by more than {self.tolerance:g}": self.mis_scored,
            "mean error": self.mean_error,
            "largest": self.max_error,
            "skipped for unknown words": self.skipped or None,
        }
        return summary("Audit", facts, Table(("worst sentences", "model's cost", "graph's cost"), self.worst))

    def __repr__(self) -> str:
        return f"<Audit: {str(self).splitlines()[0]}>"

    def __str__(self) -> str:
        share = (
            f"{self.mis_scored:,} of {self.sentences:,} sentences ({self.mis_scored / self.sentences:.1%})"
        )
        sizes = f"mean error {self.mean_error:.4f}, largest {self.max_error:.4f}"
        lines = [f"{share} are off by more than {self.tolerance:g}; {sizes}"]
        if self.skipped:
            lines.append(f"{self.skipped:,} more hold unknown words, which the graph cannot read")
        if self.worst:
            lines.append(f"{'model':>10} {'graph':>10}  sentence")
            lines += [
                f"{case.model_cost:10.4f} {case.graph_cost:10.4f}  {case.sentence}" for case in self.worst
            ]
        return "\n".join(lines)


def audit(
    model: LanguageModel,
    fst: Fst | File,
    corpus: Corpus,
    *,
    symbols: SymbolsLike | None = None,
    tolerance: float = 1e-3,
    worst: int = 5,
    encoding: str | None = None,
) -> Audit:
    """Find the sentences of a corpus that a graph scores differently from a model.

    A sentence's cost in the graph is what a decoder would find: that of its best path, or the sum over its
    paths if the graph is in the log semiring. Disambiguation symbols, `<s>` and `</s>` are read as ε, and
    `<phi>` arcs as failure arcs. Class models and VNSAs sum over parses, so audit their log graphs.

    Args:
        model: A model of any kind.
        fst: A graph that reads the model's words: a `pynini.Fst`, or an OpenFst file.
        corpus: The sentences to try. Unknown words are read as the model's unknown word.
        symbols: The graph's words, if it has no input symbols of its own.
        tolerance: The difference in cost up to which a sentence counts as right.
        worst: How many of the worst sentences to keep.
        encoding: The encoding of the corpus and the symbols, if they are files.
    """
    check_type("model", model, LanguageModel)
    check_whole("worst", worst, least=0)
    if not (isinstance(tolerance, Real) and tolerance >= 0):
        raise ArgumentError(f"tolerance must be a number from 0 up, not {tolerance!r}")
    vocabulary = model.vocabulary
    labels, cost_in_graph = _judge(fst, symbols, encoding, vocabulary)
    errors: list[float] = []
    cases: list[MisScored] = []
    skipped = 0
    with progress("auditing", total=None, unit=" sentences") as advance:
        for words, expected in _model_costs(model, corpus, encoding):
            advance(1)
            if labels[UNK] == NO_LABEL and UNK in words:
                skipped += 1
                continue
            # Taking the expected cost off as the path goes keeps float32 precise on long sentences.
            rebates = np.full(len(words), -expected / len(words) if expected < math.inf else 0, np.float32)
            found = cost_in_graph(labels[words], rebates) - float(rebates.sum(dtype=np.float64))
            errors.append(0 if found == expected else found - expected)
            if abs(errors[-1]) > tolerance:
                case = MisScored(text_of(map(vocabulary.__getitem__, words), vocabulary), expected, found)
                cases = nlargest(worst, dict.fromkeys([*cases, case]), key=_size_of_error)
    if not errors:
        raise FormatError(
            "the corpus holds no sentence without unknown words, so there is nothing to compare"
        )
    return Audit(np.array(errors, np.float64), tolerance, skipped, tuple(cases))


def _size_of_error(case: MisScored) -> float:
    return abs(case.graph_cost - case.model_cost)


def _model_costs(model: LanguageModel, corpus: Corpus, encoding: str | None) -> Iterator[tuple[Ints, float]]:
    """Yield the word ids of each sentence, without its markers, and its cost by the model."""
    for chunk in read_corpus(corpus, model.vocabulary, encoding):
        sentences = encoded(chunk, model.vocabulary, keep_blank=False)
        costs = -math.log(10) * sentences.totals(model.token_scores(sentences))
        for (start, stop), cost in zip(pairwise(sentences.offsets), costs.tolist(), strict=True):
            yield sentences.ids[start + 1 : stop - 1], cost


def _judge(
    fst: Fst | File, symbols: SymbolsLike | None, encoding: str | None, vocabulary: Vocabulary
) -> tuple[Ints, Callable[[Ints, Array], float]]:
    """Return the graph's label for each word id, and a function that gives the cost of weighted labels."""
    if is_fst(fst):
        graph, arc_type, name = from_pynini(fst), fst.arc_type(), "the automaton"  # type: ignore[union-attr]
    else:
        with reading(fst) as source:
            (graph, arc_type), name = read_fst(source, encoding), source.name
    table = words_of(graph, name, symbols, encoding)
    labels = np.array([table.get(word) or NO_LABEL for word in vocabulary], np.int32)
    labels[~np.isin(labels, graph.ilabels)] = NO_LABEL
    if len(labels) > FIRST_WORD and (labels[FIRST_WORD:] == NO_LABEL).all():
        raise ArgumentError(
            f"{name} and the model have no word in common; check its symbols and their letter case"
        )

    marks = [
        label for mark, label in table.items() if _MARK.fullmatch(mark) and vocabulary.id(mark) < FIRST_WORD
    ]
    ilabels = np.where(np.isin(graph.ilabels, marks), np.int32(EPSILON), graph.ilabels)
    graph = replace(graph, ilabels=ilabels, olabels=ilabels, input_symbols=None, output_symbols=None)
    acceptor = to_pynini(graph.arc_sorted(), arc_type)
    phi = find_special(table, PHI)
    if phi in ilabels and phi not in labels:
        return labels, FailureFst(acceptor, phi=phi).cost_of_labels

    def cost(words: Ints, costs: Array) -> float:
        if NO_LABEL in words:
            return math.inf
        return total_cost(pynini.compose(to_pynini(Graph.of_string(words, costs), arc_type), acceptor))

    return labels, cost
