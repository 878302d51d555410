"""Language models, and the queries that they answer."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from itertools import compress
from os import PathLike
from typing import Any, NamedTuple

import numpy as np

from lmgen._base.arrays import Array, Bools, Bytes, Doubles, Ints, Singles, frozen
from lmgen._base.display import Table, summary
from lmgen._base.parallel import for_each, imap
from lmgen._fst.forms import Form
from lmgen._fst.graph import Graph
from lmgen._fst.labels import Labels
from lmgen._fst.symbols import SymbolsLike
from lmgen._ngrams import trie_kernels as trie
from lmgen._ngrams.counts import check_order_within
from lmgen._ngrams.index import ROOT, NgramIndex
from lmgen._ngrams.sampling import Sampler
from lmgen._text.fields import Chunk
from lmgen._text.sentences import Sentence, Sentences, chunks_of, encoded, unwrapped
from lmgen._text.vocabulary import BOS, UNK, Vocabulary
from lmgen.errors import ArgumentError, ArgumentTypeError, LimitError, check_amount, check_type, check_whole

ZERO_SCORE = -99.0
"""A score this low or lower means probability zero, as in ARPA files."""

CLOSED_UNK_SCORE = -100.0
"""The score of the unknown word in a model that gives it no probability, as in KenLM."""

_LONGEST_SAMPLE = 1 << 24


class LanguageModel(ABC):
    """A distribution over sentences. Models are immutable: they pickle, and threads may share them.

    A sentence is a string or a list of words. A *score* is a log10 probability.
    """

    @property
    @abstractmethod
    def vocabulary(self) -> Vocabulary:
        """The words that it knows."""

    @abstractmethod
    def token_scores(self, sentences: Sentences) -> Doubles:
        """Return the score of each token given those before it in its sentence; 0 for `<s>`."""

    @abstractmethod
    def draw_sentences(self, count: int, max_length: int, random: np.random.Generator) -> Sentences:
        """Return `count` random sentences, each cut off after `max_length` words."""

    def to_graph(
        self, form: Form, symbols: SymbolsLike | None, semiring: str, *, tags: bool = False
    ) -> Graph:
        """Return the arrays of `lmgen.to_fst`."""
        raise ArgumentTypeError(f"a {type(self).__name__} has no graph")

    def score(self, sentence: Sentence) -> float:
        """Return the score of a sentence, from `<s>` to `</s>`."""
        return float(self.score_batch([sentence])[0])

    def score_batch(self, sentences: Iterable[Sentence]) -> Doubles:
        """Return the score of each sentence, empty ones too, as an array. Uses every core."""
        return self._score_lines(sentences, self.line_scores)

    def _score_lines(self, sentences: Iterable[Sentence], score: Callable[[Chunk], Doubles]) -> Doubles:
        if isinstance(sentences, str | bytes | PathLike) or not isinstance(sentences, Iterable):
            raise ArgumentTypeError(
                "score_batch takes many sentences; use score for one sentence, or evaluate for a file"
            )
        return np.concatenate([np.zeros(0), *imap(score, chunks_of(sentences, self.vocabulary))])

    def line_scores(self, chunk: Chunk) -> Doubles:
        sentences = encoded(chunk, self.vocabulary, keep_blank=True)
        return sentences.totals(self.token_scores(sentences))

    def sample(self, count: int = 1, *, seed: int | None = None, max_length: int = 1000) -> list[str]:
        """Return `count` sentences drawn from the model, each cut off after `max_length` words.

        The same `seed` gives the same sentences. The unknown word comes up as often as the model says.
        """
        check_whole("count", count, least=0)
        check_whole("max_length", max_length, least=1)
        if max_length > _LONGEST_SAMPLE:
            raise LimitError(f"max_length {max_length:,} is past the limit of {_LONGEST_SAMPLE:,}")
        if seed is not None:
            check_whole("seed", seed, least=0)
        return self.draw_sentences(int(count), int(max_length), np.random.default_rng(seed)).texts(
            self.vocabulary
        )


class WordScore(NamedTuple):
    """The score of one word in its sentence, and the order of the n-gram that gave it."""

    word: str
    score: float
    order: int
    oov: bool


class Ngram(NamedTuple):
    """An n-gram that a model lists, with its score and its log10 backoff weight as a history."""

    words: tuple[str, ...]
    score: float
    backoff: float


class BackoffModel(LanguageModel):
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

    def score(self, sentence: Sentence, *, bos: bool = True, eos: bool = True) -> float:
        """Return the score of a sentence. Turn off `bos` or `eos` for a fragment that lacks that marker."""
        _, ids = self._encode(sentence, bos, eos)
        return sum(self._match(ids)[0].tolist()[bos:], 0.0)

    def word_scores(self, sentence: Sentence, *, bos: bool = True, eos: bool = True) -> list[WordScore]:
        """Return the score of each word, and of `</s>`, with the order that matched."""
        words, ids = self._encode(sentence, bos, eos)
        scores, orders = self._match(ids)
        return list(map(WordScore, words, scores.tolist(), orders.tolist(), (ids == UNK).tolist()))[bos:]

    def _encode(self, sentence: Sentence, bos: bool, eos: bool) -> tuple[list[str], Ints]:
        words = ["<s>"] * bos + unwrapped(sentence, self.vocabulary) + ["</s>"] * eos
        return words, np.array(list(map(self.vocabulary.id, words)), np.int32)

    def _match(self, ids: Ints) -> tuple[Doubles, Bytes]:
        scores, orders = np.empty(len(ids)), np.empty(len(ids), np.uint8)
        arrays = self.index.children, self.index.words, self.scores, self.backoffs
        trie.score_tokens(*arrays, ids, scores, orders, np.empty(5 * trie.LANES + 3 * len(ids), np.int32))
        return scores, orders

    def token_scores(self, sentences: Sentences) -> Doubles:
        scores, _ = self._match(sentences.ids)
        scores[sentences.offsets[:-1]] = 0
        return scores

    def state(self, history: Sentence = (), *, bos: bool = True) -> int:
        """Return the decoder state after `history`; by default, at the start of a sentence.

        States are small integers. Two histories that the model cannot tell apart have the same one.
        """
        state = ROOT
        for word in self._encode(history, bos, False)[1].tolist():
            _, state = self.advance(state, word)
        return state

    def step(self, state: int, word: str) -> tuple[float, int]:
        """Return the score of `word` in `state`, and the next state. Step on `"</s>"` to end a sentence."""
        check_whole("state", state, least=0)
        if state >= len(self.backoffs):
            raise ArgumentError(f"{state} is not a state of this model; get one from state() or step()")
        check_type("word", word, str)
        return self.advance(int(state), self.vocabulary.id(word))

    def advance(self, state: int, word: int) -> tuple[float, int]:
        index = self.index
        arrays = index.children, index.words, index.suffixes, self.scores, self.backoffs
        return trie.advance(*arrays, state, word)

    def predict(self, history: Sentence = (), *, top: int = 10, bos: bool = True) -> list[tuple[str, float]]:
        """Return the `top` likeliest words after `history` with their scores, best first.

        `</s>` may be among them. The unknown word is not.
        """
        check_whole("top", top, least=0)
        scores = self._next_scores(self.state(history, bos=bos))
        scores[[UNK, BOS]] = -np.inf
        floor = np.partition(scores, -top)[-top] if 0 < top < len(scores) else -np.inf
        best = np.flatnonzero((scores >= floor) & (scores > -np.inf))
        best = best[np.argsort(-scores[best], kind="stable")][:top]
        return [(self.vocabulary[word], float(scores[word])) for word in best.tolist()]

    def _next_scores(self, history: int) -> Doubles:
        """Return the score of every word after the node `history`."""
        index = self.index
        if history == ROOT:
            return self.scores[index.level(1)].astype(np.float64)
        scores: Doubles = self._next_scores(index.suffixes[history]) + self.backoffs[history]
        listed = slice(index.children[history], index.children[history + 1])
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
        return self._sampler.sentences(self.state(), count, max_length, random)

    def to_graph(
        self, form: Form, symbols: SymbolsLike | None, semiring: str, *, tags: bool = False
    ) -> Graph:
        return form.build(self, Labels(self.vocabulary, symbols), semiring)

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
