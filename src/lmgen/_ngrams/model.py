"""An n-gram model in backoff form."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from lmgen._base.arrays import Array, Bools, Doubles, Ints, Singles, frozen
from lmgen._base.display import Table, summary
from lmgen._base.parallel import for_each
from lmgen._fst.forms import Form
from lmgen._fst.graph import Graph
from lmgen._fst.labels import Labels
from lmgen._fst.symbols import SymbolsLike
from lmgen._ngrams import link_kernels
from lmgen._ngrams.column_kernels import FULL
from lmgen._ngrams.counts import check_order_within
from lmgen._ngrams.index import ROOT, NgramIndex
from lmgen._ngrams.language_model import State
from lmgen._ngrams.layout import Column, Columns, Layout, hashes_of, word_table
from lmgen._ngrams.ngram_model import NgramModel
from lmgen._ngrams.sampling import Sampler
from lmgen._text.sentences import Sentences
from lmgen._text.vocabulary import BOS, Vocabulary
from lmgen.errors import ArgumentError, check_amount, check_type, check_whole

ZERO_SCORE = -99.0
"""A score this low or lower means probability zero, as in ARPA files."""

CLOSED_UNK_SCORE = -100.0
"""The score of the unknown word in a model that gives it no probability, as in KenLM."""


class Ngram(NamedTuple):
    """An n-gram that a model lists, with its score and its log10 backoff weight as a history."""

    words: tuple[str, ...]
    score: float
    backoff: float


class BackoffModel(NgramModel):
    """An n-gram model in backoff form, as in an ARPA file. Make one with `lmgen.train` or `lmgen.load`.

    P(w | h) is listed for some n-grams hw. For the others it is the backoff weight of h times P(w | h without
    its first word). Interpolated models are stored in this form too.
    """

    def __init__(
        self, index: NgramIndex, scores: Array, backoffs: Array, implied: Array | None = None
    ) -> None:
        """Hold a score for each node of `index`, and a log10 backoff weight for each below the top order.

        Probability zero is -inf: the root and `<s>` have that score. The root and the n-grams that end in
        `</s>` have a backoff of 0. An unknown word of probability zero has `CLOSED_UNK_SCORE`.

        `implied` names, in rising order, the nodes that are there only to close the index. Their scores are
        what backing off gives, so algorithms may treat them as any other, but the model does not list them.
        """
        self.index = index
        self.scores: Singles = frozen(scores, np.float32)
        self.backoffs: Singles = frozen(backoffs, np.float32)
        self.implied: Ints = frozen(np.zeros(0) if implied is None else implied, np.int32)

    def __reduce__(self) -> tuple[Any, ...]:
        return BackoffModel, (self.index, self.scores, self.backoffs, self.implied)

    @property
    def order(self) -> int:
        """The length of its longest n-grams."""
        return self.index.order

    @property
    def sizes(self) -> tuple[int, ...]:
        """How many n-grams of each order it lists, as in the header of its ARPA file."""
        implied = np.diff(np.searchsorted(self.implied, self.index.starts[1:]))
        return tuple((self.index.sizes - implied).tolist())

    @property
    def vocabulary(self) -> Vocabulary:
        """The words that it knows."""
        return self.index.vocabulary

    def listed(self, nodes: slice) -> Bools:
        """Mark which of a run of nodes the model lists."""
        listed = np.ones(nodes.stop - nodes.start, np.bool_)
        first, last = np.searchsorted(self.implied, np.array([nodes.start, nodes.stop], np.int32))
        listed[self.implied[first:last] - nodes.start] = False
        return listed

    def lay_out(self) -> Layout:
        index, words = self.index, self.index.level(1)
        columns = list(map(Column, (index.words, index.children, self.scores, self.backoffs)))
        unigrams = map(
            Column, (index.words[words], index.children[1:], self.scores[words], self.backoffs[1:])
        )
        levels = [
            Columns(index.history_count, *columns),
            Columns(index.sizes[0], *unigrams),
            *(Columns(stop, *columns) for stop in index.starts[3:]),
        ]
        return Layout(FULL, levels, word_table(hashes_of(self.vocabulary.lines)), index.suffixes)

    def to_backoff(self) -> BackoffModel:
        """Return the model itself."""
        return self

    def _step_kernel(self) -> Callable[..., Any]:
        return link_kernels.follow_text

    def first_state(self, bos: bool) -> int:
        return self.advance(ROOT, BOS)[1] if bos else ROOT

    def checked_state(self, state: State) -> int:
        check_whole("state", state, least=0)
        if state >= len(self.backoffs):
            raise ArgumentError(f"{state} is not a state of this model; get one from state() or step()")
        return int(state)

    def advance(self, state: int, word: int) -> tuple[float, int]:
        return self._advance(state, word)

    @cached_property
    def _advance(self) -> Callable[[int, int], tuple[float, int]]:
        return self.layout.bound(link_kernels.follow_word)

    def next_scores(self, state: int) -> Doubles:
        index = self.index
        if state == ROOT:
            return self.scores[index.level(1)].astype(np.float64)
        scores: Doubles = self.next_scores(index.suffixes[state]) + self.backoffs[state]
        listed = slice(index.children[state], index.children[state + 1])
        scores[index.words[listed]] = self.scores[listed]
        return scores

    def ngrams(self, order: int | None = None) -> Iterator[Ngram]:
        """Yield the n-grams that it lists, of one order or of all from unigrams up."""
        if order is not None:
            check_order_within(order, self.order)
        for nodes, words in self.index.walk(order):
            backoffs = self.backoffs[nodes].tolist() or [0.0] * len(words)
            ngrams = map(Ngram, words, self.scores[nodes].tolist(), backoffs)
            yield from compress(ngrams, self.listed(nodes).tolist())

    def is_normalized(self, *, tolerance: float = 1e-4) -> bool:
        """Say whether, after every history, the probabilities of all words sum to one."""
        check_amount("tolerance", tolerance)
        return bool((np.abs(self.masses() - 1) <= tolerance).all())

    def probabilities(self, nodes: slice | Array = slice(None)) -> Doubles:
        probabilities: Doubles = np.exp(np.log(10) * self.scores[nodes].astype(np.float64))
        return probabilities

    def masses(self) -> Doubles:
        """Return, for each history, the total probability of the words that can follow it."""
        index = self.index
        masses = np.zeros(index.history_count)

        def add_up(histories: slice) -> None:
            block = index.block(histories)
            claimed = block.sum_by_history(self.probabilities(index.suffixes[block.nodes]))
            unclaimed = np.maximum(masses[index.suffixes[histories]] - claimed, 0)
            weights = 10.0 ** self.backoffs[histories].astype(np.float64)
            masses[histories] = block.sum_by_history(self.probabilities(block.nodes)) + weights * unclaimed

        for order in range(1, self.order + 1):
            for_each(add_up, index.spans(order))
        return masses

    @cached_property
    def _sampler(self) -> Sampler:
        return Sampler(self.index, self.probabilities(), self.masses())

    def draw_sentences(self, count: int, max_length: int, random: np.random.Generator) -> Sentences:
        return self.draw_after(self.state(), count, max_length, random)

    def draw_after(self, state: int, count: int, max_length: int, random: np.random.Generator) -> Sentences:
        return self._sampler.sentences(state, count, max_length, random)

    def to_graph(
        self, form: Form, symbols: SymbolsLike | None, semiring: str, *, tags: bool = False
    ) -> Graph:
        return form.build(self, Labels(self.vocabulary, symbols), semiring).whole()

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, BackoffModel)
            and self.index == other.index
            and np.array_equal(self.scores, other.scores)
            and np.array_equal(self.backoffs, other.backoffs)
        )

    def __hash__(self) -> int:
        return hash((self.vocabulary, self.index.starts))

    def _repr_html_(self) -> str:
        return summary("Backoff model", self._facts(), self.order_table())

    def _facts(self) -> dict[str, object]:
        return {"order": self.order, "vocabulary": len(self.vocabulary), "n-grams": sum(self.sizes)}

    def order_table(self) -> Table:
        """Return each order's size, and its n-gram of highest score."""
        rows = []
        for order, size in enumerate(self.sizes, 1):
            level = self.index.level(order)
            if size:
                best = level.start + int(np.where(self.listed(level), self.scores[level], -np.inf).argmax())
                rows.append((order, size, self.index.text(best), self.scores[best]))
        return Table(("order", "n-grams", "likeliest", "its score"), rows)

    def __repr__(self) -> str:
        sizes = " + ".join(f"{size:,}" for size in self.sizes)
        return f"<BackoffModel of order {self.order}: {sizes} n-grams>"


def full_model(name: str, model: Any) -> BackoffModel:
    """Return the argument called `name` as a `BackoffModel`, converting it if it is stored in another way."""
    if not isinstance(model, NgramModel):
        check_type(name, model, BackoffModel)
    full: BackoffModel = model.to_backoff()
    return full
