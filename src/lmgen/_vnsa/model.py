"""A variable n-gram stochastic automaton as a language model: its queries and its graph."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from lmgen._base.arrays import Doubles, Ints
from lmgen._base.display import Table, summary
from lmgen._base.options import flags_checked
from lmgen._classes.forward import Forward, Paths, SummedModel, no_members
from lmgen._fst.forms import Form
from lmgen._fst.graph import EPSILON, Graph
from lmgen._fst.labels import BACKOFF, NO_LABEL, Labels
from lmgen._fst.symbols import SymbolsLike
from lmgen._ngrams.language_model import LanguageModel
from lmgen._text.sentences import Sentence, Sentences
from lmgen._text.vocabulary import Vocabulary
from lmgen._vnsa.discounts import Alphas
from lmgen._vnsa.network import Network, matches_of
from lmgen._vnsa.reader import NetworkReader
from lmgen.errors import ArgumentError, check_amount


class Vnsa(SummedModel):
    """A variable n-gram stochastic automaton. Make one with `lmgen.vnsa.train` or `lmgen.load`.

    Its backoff transitions are part of the distribution and can always be taken, so a sentence has many
    paths, and its probability is their sum.
    """

    def __init__(self, network: Network, discount: str, alpha: float | Alphas | None) -> None:
        self._network, self._discount, self._alpha = network, discount, alpha

    def __reduce__(self) -> tuple[Any, ...]:
        return Vnsa, (self._network, self._discount, self._alpha)

    @property
    def vocabulary(self) -> Vocabulary:
        """The words that it knows."""
        return self._network.index.vocabulary

    @property
    def order(self) -> int:
        """One more than the number of words in its longest histories."""
        return self._network.index.order

    @property
    def discount(self) -> str:
        """The discount that it was trained with."""
        return self._discount

    @property
    def alpha(self) -> float | Alphas | None:
        """The `"linear"` discount: one number, or a tuple with one for each count. None with any other."""
        return self._alpha

    @property
    def _alphas(self) -> Alphas:
        return self._alpha if isinstance(self._alpha, tuple) else (self._alpha,) if self._alpha else ()

    @property
    def beta(self) -> float:
        """The part of a word's probability that goes to the transition that grows the history."""
        return self._network.beta

    @property
    def state_count(self) -> int:
        """How many states, null and non-null, its graph has."""
        return self._graph.state_count

    @property
    def transition_count(self) -> int:
        """How many transitions its graph has: the arcs, and the final weights that stand for `</s>`."""
        return transition_count(self._graph)

    @property
    def _graph(self) -> Graph:
        """The stochastic acceptor in which each word's label is its id + 1."""
        return self._network.graph

    def is_normalized(self, *, tolerance: float = 1e-8) -> bool:
        """Say whether the probabilities that leave each state sum to one (equation 4.1)."""
        check_amount("tolerance", tolerance)
        graph = self._graph
        totals = np.exp(-graph.finals) + np.bincount(graph.sources(), np.exp(-graph.costs), graph.state_count)
        return bool((np.abs(totals - 1) <= tolerance).all())

    @flags_checked
    def score(self, sentence: Sentence, *, viterbi: bool = False, markers: str = "error") -> float:
        """Return the score of a sentence over all its paths, or with `viterbi` that of its best path."""
        _, ids = self._encode(sentence, True, True, markers)
        return float(self.token_scores(Sentences(ids, np.array([0, len(ids)])), viterbi).sum())

    @flags_checked
    def score_batch(
        self, sentences: Iterable[Sentence], *, viterbi: bool = False, markers: str = "error"
    ) -> Doubles:
        """Return `score` of each sentence, empty ones too, as an array. Uses every core."""
        return LanguageModel.score_batch(BestPath(self) if viterbi else self, sentences, markers=markers)

    def token_scores(self, sentences: Sentences, viterbi: bool = False) -> Doubles:
        return self._network.scores(matches_of(self._network.index, sentences.ids), viterbi=viterbi)

    @cached_property
    def _reader(self) -> NetworkReader:
        return NetworkReader(self._network.graph)

    @cached_property
    def _forward(self) -> Forward:
        return Forward(self._reader.automaton, self._reader.start, no_members(len(self.vocabulary)))

    def _draw_from(self, key: int, count: int, max_length: int, random: np.random.Generator) -> Sentences:
        return self._reader.draw(key, count, max_length, random)

    def form_for(self, form: Form) -> Form:
        return form._replace(exact_in=("tropical", "log"), keeps_dear_paths=False)

    def to_graph(
        self, form: Form, symbols: SymbolsLike | None, semiring: str, *, tags: bool = False
    ) -> Graph:
        """Label the network. Its ε arcs are the model's own, so every form that has them is the same."""
        if form.has_failure_arcs:
            raise ArgumentError(
                "a VNSA can back off before any word, which failure arcs cannot express; leave out backoff"
            )
        graph, labels = self._graph, Labels(self.vocabulary, symbols)
        labels.report_missing(np.flatnonzero(np.bincount(graph.ilabels)[1:]).astype(np.int32))
        olabels: Ints = np.append(np.int32(EPSILON), labels.of_words)[graph.ilabels]
        ilabels = olabels
        if form.disambiguates:
            ilabels = np.where(olabels == EPSILON, np.int32(labels.special(BACKOFF)), olabels)
        graph = replace(graph, ilabels=ilabels, olabels=olabels)
        if (olabels == NO_LABEL).any():
            graph = graph.with_arcs(olabels != NO_LABEL).trimmed()
        return graph.arc_sorted().with_symbols(labels.symbols, labels.symbols)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Vnsa) and self.__reduce__() == other.__reduce__()

    def __hash__(self) -> int:
        return hash((self.vocabulary, self._network.index.starts))

    def _repr_html_(self) -> str:
        return summary("Variable n-gram stochastic automaton", self._facts(), self.order_table())

    def _facts(self) -> dict[str, object]:
        sizes = {"order": self.order, "vocabulary": len(self.vocabulary)}
        return {**sizes, "discount": self.discount, "alpha": self.alpha, "beta": self.beta}

    def order_table(self) -> Table:
        return Table(("order", "n-grams"), enumerate(self._network.index.sizes, 1))

    def __repr__(self) -> str:
        alpha = ", alpha " * bool(self.alpha) + " ".join(f"{alpha:g}" for alpha in self._alphas)
        ngrams = f"{len(self._network.index) - 1:,} n-grams"
        return f"<Vnsa of order {self.order}: {ngrams}, {self.discount}{alpha}, beta {self.beta:g}>"


class BestPath(LanguageModel):
    """A VNSA that scores each sentence by its best path alone, for the calls that take any model."""

    def __init__(self, model: Vnsa) -> None:
        self._model = model

    @property
    def vocabulary(self) -> Vocabulary:
        return self._model.vocabulary

    def token_scores(self, sentences: Sentences) -> Doubles:
        return self._model.token_scores(sentences, viterbi=True)

    def draw_sentences(self, count: int, max_length: int, random: np.random.Generator) -> Sentences:
        return self._model.draw_sentences(count, max_length, random)

    def first_state(self, bos: bool) -> Paths:
        return self._model.first_state(bos)

    def advance(self, state: Paths, word: int) -> tuple[float, Paths]:
        return self._model._forward.advance(state, word, viterbi=True)


def transition_count(graph: Graph) -> int:
    """Count a graph's transitions as the paper does, where `</s>` leads to a final state."""
    return graph.arc_count + int(np.count_nonzero(graph.finals < np.inf))
