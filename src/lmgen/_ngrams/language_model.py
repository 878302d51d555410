"""The questions that every kind of model answers."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from os import PathLike
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from lmgen._base.arrays import Bytes, Doubles, Ints
from lmgen._base.options import flags_checked
from lmgen._base.parallel import imap
from lmgen._fst.forms import Form
from lmgen._fst.graph import Graph
from lmgen._fst.symbols import SymbolsLike
from lmgen._ngrams.stepping import Stepper, numbered
from lmgen._text.fields import Chunk
from lmgen._text.sentences import (
    Sentence,
    Sentences,
    chunks_of,
    encoded,
    text_of,
    tokens_within,
    unwrapped,
    wrapped,
)
from lmgen._text.vocabulary import BOS, EOS, UNK, Vocabulary
from lmgen.errors import ArgumentError, ArgumentTypeError, LimitError, check_whole

State: TypeAlias = Any
"""What a model remembers of a history: an immutable, hashable value."""

_LONGEST_SAMPLE = 1 << 24


class WordScore(NamedTuple):
    """The score of one word in its sentence, and the order of the n-gram that gave it.

    The order is 0 in a model that sums over parses or paths, where no one n-gram gives a score.
    """

    word: str
    score: float
    order: int
    oov: bool


class LanguageModel(ABC):
    """A distribution over sentences. Models are immutable: they pickle, and threads may share them.

    A sentence is a string or a list of words. A *score* is a log10 probability.
    """

    sums_paths = False  # whether a sentence has several parses or paths; `score_batch` then takes `viterbi`

    # Each kind of model answers these, in word ids. The public queries below are written once, on them.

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

    @abstractmethod
    def first_state(self, bos: bool) -> State:
        """Return the state after `<s>`, or without `bos` the one that knows no history."""

    def checked_state(self, state: State) -> State:
        """Return a caller's state as `advance` takes it, or raise if it is none of this model's."""
        return state

    @abstractmethod
    def advance(self, state: State, word: int) -> tuple[float, State]:
        """Return the score of a word in a state, and the next state."""

    def next_scores(self, state: State) -> Doubles:
        """Return the score of every word in a state, as a new array."""
        return np.array([self.advance(state, word)[0] for word in range(len(self.vocabulary))])

    def stepper(self) -> Stepper:
        """Return the model with numbered states, which steps many at once."""
        return numbered(self.first_state(True), self.advance, self.next_scores)

    def matches(self, ids: Ints) -> tuple[Doubles, Bytes]:
        """Return the score of each token, and the order of the n-gram that gave it.

        The tokens are whole sentences, or one fragment.
        """
        scores, state = np.zeros(len(ids)), self.first_state(BOS in ids[:1])
        for place, word in enumerate(ids.tolist()):
            if word == BOS:
                state = self.first_state(True)
            else:
                scores[place], state = self.advance(state, word)
        return scores, np.zeros(len(ids), np.uint8)

    def draw_after(self, state: State, count: int, max_length: int, random: np.random.Generator) -> Sentences:
        """Return `count` random endings from a state, each cut off after `max_length` words."""
        words, lengths = [], np.zeros(count, np.int64)
        for sentence in range(count):
            reached = state
            while lengths[sentence] < max_length:
                weights = 10 ** self.next_scores(reached)
                if (word := int(random.choice(len(weights), p=weights / weights.sum()))) == EOS:
                    break
                words.append(word)
                lengths[sentence] += 1
                _, reached = self.advance(reached, word)
        return wrapped(np.array(words, np.int32), lengths)

    def form_for(self, form: Form) -> Form:
        """Return what a form promises for this kind of model."""
        return form

    def to_graph(
        self, form: Form, symbols: SymbolsLike | None, semiring: str, *, tags: bool = False
    ) -> Graph:
        """Return the arrays of `lmgen.to_fst`."""
        raise ArgumentTypeError(f"a {type(self).__name__} has no graph")

    def score(self, sentence: Sentence, *, markers: str = "error") -> float:
        """Return the score of a sentence, from `<s>` to `</s>`."""
        return float(self.score_batch([sentence], markers=markers)[0])

    def score_batch(self, sentences: Iterable[Sentence], *, markers: str = "error") -> Doubles:
        """Return the score of each sentence, empty ones too, as an array. Uses every core.

        With `markers="unk"`, a `<s>` or `</s>` in mid-sentence is scored as an unknown word.
        """
        return self._score_lines(sentences, self.line_scores, markers)

    def _score_lines(
        self, sentences: Iterable[Sentence], score: Callable[[Chunk], Doubles], markers: str
    ) -> Doubles:
        if isinstance(sentences, str | bytes | PathLike) or not isinstance(sentences, Iterable):
            raise ArgumentTypeError(
                "score_batch takes many sentences; use score for one sentence, or evaluate for a file"
            )
        return np.concatenate([np.zeros(0), *imap(score, chunks_of(sentences, self.vocabulary, markers))])

    def line_scores(self, chunk: Chunk) -> Doubles:
        sentences = encoded(chunk, self.vocabulary, keep_blank=True)
        return sentences.totals(self.token_scores(sentences))

    @flags_checked
    def word_scores(self, sentence: Sentence, *, bos: bool = True, eos: bool = True) -> list[WordScore]:
        """Return the score of each word, and of `</s>`, with the order that matched."""
        words, ids = self._encode(sentence, bos, eos)
        scores, orders = self.matches(ids)
        return list(map(WordScore, words, scores.tolist(), orders.tolist(), (ids == UNK).tolist()))[bos:]

    def _encode(
        self, sentence: Sentence, bos: bool, eos: bool, markers: str = "error"
    ) -> tuple[list[str], Ints]:
        words = ["<s>"] * bos + unwrapped(sentence, self.vocabulary, markers) + ["</s>"] * eos
        return words, np.array(list(map(self.vocabulary.id, words)), np.int32)

    @flags_checked
    def state(self, history: Sentence = (), *, bos: bool = True) -> State:
        """Return the decoder state after `history`; by default, at the start of a sentence.

        A state can be a key of a dict. A backoff model's states are small integers, and two histories that it
        cannot tell apart have the same one. That of a class model or a VNSA holds the paths that read
        the history, each with its share of the probability.
        """
        return self._walk(self.first_state(bos), unwrapped(history, self.vocabulary))[1]

    def step(self, state: State, word: Sentence | int) -> tuple[float, State]:
        """Return the score of `word` in `state`, and the next state. Step on `"</s>"` to end a sentence.

        A character model takes any piece of text, and steps through its characters and spaces. A subword
        model takes a plain word. Any model takes a token number, or a list of tokens that are already cut.
        """
        state, vocabulary = self.checked_state(state), self.vocabulary
        is_first = bool(vocabulary.tokenizer) and self.first_state(False) != state == self.first_state(True)
        return self._walk(state, tokens_within(word, vocabulary, is_first=is_first))

    def _walk(self, state: State, tokens: Iterable[str]) -> tuple[float, State]:
        total = 0.0
        for token in tokens:
            score, state = self.advance(state, self.vocabulary.id(token))
            total += score
        return total, state

    @flags_checked
    def predict(self, history: Sentence = (), *, top: int = 10, bos: bool = True) -> list[tuple[str, float]]:
        """Return the `top` likeliest words after `history` with their scores, best first.

        `</s>` may be among them. The unknown word is not.
        """
        check_whole("top", top, least=0)
        scores = self.next_scores(self.state(history, bos=bos))
        scores[[UNK, BOS]] = -np.inf
        floor = np.partition(scores, -top)[-top] if 0 < top < len(scores) else -np.inf
        best = np.flatnonzero((scores >= floor) & (scores > -np.inf))
        best = best[np.argsort(-scores[best], kind="stable")][:top]
        return [(self.vocabulary[word], float(scores[word])) for word in best.tolist()]

    def sample(
        self, count: int = 1, *, prefix: Sentence = (), seed: int | None = None, max_length: int = 1000
    ) -> list[str]:
        """Return `count` sentences drawn from the model, each cut off after `max_length` words.

        With a `prefix`, each begins with it and goes on for at most that many words. The same `seed` gives
        the same sentences. The unknown word comes up as often as the model says.
        """
        check_whole("count", count, least=0)
        check_whole("max_length", max_length, least=1)
        if max_length > _LONGEST_SAMPLE:
            raise LimitError(f"max_length {max_length:,} is past the limit of {_LONGEST_SAMPLE:,}")
        if seed is not None:
            check_whole("seed", seed, least=0)
        how = int(count), int(max_length), np.random.default_rng(seed)
        if not (tokens := unwrapped(prefix, self.vocabulary)):
            return self.draw_sentences(*how).texts(self.vocabulary)
        score, state = self._walk(self.first_state(True), tokens)
        if score == -math.inf:
            raise ArgumentError(f"no sentence of this model begins with {text_of(tokens, self.vocabulary)!r}")
        return self.draw_after(state, *how).texts(self.vocabulary, tokens)
