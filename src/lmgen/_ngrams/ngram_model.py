"""The queries that n-gram models answer alike, however they are stored."""

from __future__ import annotations

import struct
from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property, lru_cache
from itertools import repeat
from typing import TYPE_CHECKING, Any

import numpy as np

from lmgen._base.arrays import Bytes, Doubles, Ints, frozen
from lmgen._base.options import checked_flag
from lmgen._ngrams import query_kernels as queries
from lmgen._ngrams.language_model import LanguageModel, State, WordScore
from lmgen._ngrams.layout import Layout
from lmgen._ngrams.numbered_states import NumberedStates
from lmgen._ngrams.stepping import Stepper
from lmgen._text.fields import Chunk
from lmgen._text.sentences import WORD, Sentence, Sentences

if TYPE_CHECKING:
    from lmgen._ngrams.model import BackoffModel


class NgramModel(LanguageModel):
    """An n-gram model in backoff form: a `BackoffModel`, a `CompactModel` or a `KenlmModel`.

    They differ in how they store their n-grams, and answer every query by the same rules.
    """

    # A call with plain text goes straight to a kernel, which returns nothing for anything else. The general
    # code of `LanguageModel` then answers, or says what is wrong.

    @property
    @abstractmethod
    def sizes(self) -> tuple[int, ...]:
        """How many n-grams of each order it lists."""

    @property
    def order(self) -> int:
        """The length of its longest n-grams."""
        return len(self.sizes)

    @abstractmethod
    def to_backoff(self) -> BackoffModel:
        """Return the `BackoffModel` that gives the same scores, which can be listed, pruned and mixed."""

    @abstractmethod
    def lay_out(self) -> Layout:
        """Say where its numbers lie."""

    @cached_property
    def layout(self) -> Layout:
        return self.lay_out()

    def _bound(self, kernel: Callable[..., Any]) -> Callable[..., Any]:
        return self.layout.bound(kernel) if self.vocabulary.tokens == "words" else lambda *arguments: None

    @cached_property
    def _score(self) -> Callable[[object, bool, bool], float | None]:
        return self._bound(queries.score_text)

    @cached_property
    def _match(self) -> Callable[[object, bool, bool], bytes | None]:
        return self._bound(queries.match_text)

    @cached_property
    def _step(self) -> Callable[[State, object], tuple[float, State] | None]:
        return self._bound(self._step_kernel())

    def _step_kernel(self) -> Callable[..., Any]:
        return queries.step_text

    def score(
        self, sentence: Sentence, *, bos: bool = True, eos: bool = True, markers: str = "error"
    ) -> float:
        """Return the score of a sentence. Turn off `bos` or `eos` for a fragment that lacks that marker."""
        if bos is not True or eos is not True:
            bos, eos = bool(checked_flag("bos", bos)), bool(checked_flag("eos", eos))
        total = self._score(sentence, bos, eos)
        if total is None:
            return sum(self.matches(self._encode(sentence, bos, eos, markers)[1])[0].tolist()[bos:], 0.0)
        return total

    def word_scores(self, sentence: Sentence, *, bos: bool = True, eos: bool = True) -> list[WordScore]:
        """Return the score of each word, and of `</s>`, with the order that matched."""
        if bos is not True or eos is not True:
            bos, eos = bool(checked_flag("bos", bos)), bool(checked_flag("eos", eos))
        if not (packed := self._match(sentence, bos, eos)) or not isinstance(sentence, str):
            return super().word_scores(sentence, bos=bos, eos=eos)
        words = sentence.split() if sentence.isprintable() else WORD.findall(sentence)
        words.append("</s>")
        return list(map(tuple.__new__, repeat(WordScore), zip(words, *columns_in(packed), strict=False)))

    def step(self, state: State, word: Sentence | int) -> tuple[float, State]:
        """Return the score of `word` in `state`, and the next state. Step on `"</s>"` to end a sentence.

        A character model takes any piece of text, and steps through its characters and spaces. A subword
        model takes a plain word. Any model takes a token number, or a list of tokens that are already cut.
        """
        return self._step(state, word) or super().step(state, word)

    def stepper(self) -> Stepper:
        states = NumberedStates(self.layout)
        return Stepper(states.start, states.advance, lambda state: self.next_scores(states[state]))

    def matches(self, ids: Ints) -> tuple[Doubles, Bytes]:
        scores, orders = np.empty(len(ids)), np.empty(len(ids), np.uint8)
        queries.score_tokens(self.layout.address, frozen(ids, np.int32), scores, orders)
        return scores, orders

    def token_scores(self, sentences: Sentences) -> Doubles:
        scores, _ = self.matches(sentences.ids)
        scores[sentences.offsets[:-1]] = 0
        return scores

    def line_scores(self, chunk: Chunk) -> Doubles:
        totals = np.empty(len(chunk.data) + 1)
        count = queries.score_lines(self.layout.address, np.frombuffer(chunk.data, np.uint8), totals)
        return totals[:count].copy() if count >= 0 else super().line_scores(chunk)


@lru_cache(256)
def _unpacker(size: int) -> Callable[[bytes], tuple[Any, ...]]:
    return struct.Struct(f"={size}d{size}s{size}?").unpack


def columns_in(packed: bytes) -> tuple[Any, Any, Any]:
    """Return the scores, the orders and the flags of unknown words that `match_text` packed."""
    size = len(packed) // 10
    values = _unpacker(size)(packed)
    return values[:size], values[size], values[size + 1 :]
