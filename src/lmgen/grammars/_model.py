"""A compiled grammar's answers to the questions that every model answers."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cached_property, partial

import numpy as np

from lmgen._base.arrays import Doubles
from lmgen._base.options import flags_checked
from lmgen._ngrams.language_model import LanguageModel, State
from lmgen._text.fields import Chunk
from lmgen._text.sentences import Sentence, Sentences, encoded, unwrapped
from lmgen._text.vocabulary import EOS, Vocabulary
from lmgen.errors import ArgumentError, option
from lmgen.grammars import _limits
from lmgen.grammars._components import Network, words_of
from lmgen.grammars._scoring import sentence_cost
from lmgen.grammars._semiring import SEMIRINGS
from lmgen.grammars._stepping import Stepping

_LN10 = math.log(10)


class GrammarModel(LanguageModel):
    """The base of `CompiledGrammar`. It reads a network in which `<s>` and `</s>` are not words."""

    arc_type: str

    @property
    @abstractmethod
    def _spoken(self) -> Network: ...

    @property
    def sums_paths(self) -> bool:  # type: ignore[override]
        return self.arc_type != "standard"

    @cached_property
    def vocabulary(self) -> Vocabulary:
        """Its words. One that it lacks is read as `<unk>`, and so is rejected unless a rule has that."""
        return Vocabulary(words_of(self._spoken))

    @flags_checked
    def score(self, sentence: Sentence, *, viterbi: bool = False, markers: str = "error") -> float:
        """Return a sentence's weight as a log10, or -inf. With `viterbi`, that of its best derivation."""
        return self._score(
            list(map(self.vocabulary.id, unwrapped(sentence, self.vocabulary, markers))), viterbi
        )

    @flags_checked
    def score_batch(
        self, sentences: Iterable[Sentence], *, viterbi: bool = False, markers: str = "error"
    ) -> Doubles:
        """Return what `score` gives for each sentence, as an array."""
        return self._score_lines(sentences, partial(self.line_scores, viterbi=viterbi), markers)

    def line_scores(self, chunk: Chunk, viterbi: bool = False) -> Doubles:
        sentences = encoded(chunk, self.vocabulary, keep_blank=True)
        rows = np.split(sentences.ids, sentences.offsets[1:])[:-1]
        return np.array([self._score(ids[1:-1].tolist(), viterbi) for ids in rows], np.float64)

    def _score(self, ids: Sequence[int], viterbi: bool) -> float:
        words = [self.vocabulary[word] for word in ids]
        return 0 - self._finite(sentence_cost(self._best if viterbi else self._spoken, words)) / _LN10

    def token_scores(self, sentences: Sentences) -> Doubles:
        return self.matches(sentences.ids)[0]

    def first_state(self, bos: bool) -> State:
        if not bos:
            raise ArgumentError(
                f"a grammar reads only from the start of a sentence; leave out {option('bos')}"
            )
        return self._stepping.start

    def checked_state(self, state: State) -> State:
        homes = self._spoken.homes
        with suppress(TypeError, ValueError, KeyError):
            places = (place for stack, _ in state for place in stack)
            if isinstance(state, tuple) and all(0 <= at < len(homes[name].words) for name, at in places):
                return state
        raise ArgumentError(f"{state!r:.60} is not a state of this model; get one from state or step")

    def advance(self, state: State, word: int) -> tuple[float, State]:
        ((cost, state),) = self._stepping.steps(state, [None if word == EOS else self.vocabulary[word]])
        return 0 - self._finite(cost) / _LN10, state

    def next_scores(self, state: State) -> Doubles:
        words = (None if word == "</s>" else word for word in self.vocabulary)
        return np.array([0 - self._finite(cost) / _LN10 for cost, _ in self._stepping.steps(state, words)])

    def _finite(self, cost: float) -> float:
        if cost == -math.inf:
            remedy = f", or compile with {option('arc_type', 'standard')}" * self.sums_paths
            raise ArgumentError(
                "the sentence has endless derivations, through rules that read no word, and their weights "
                f"have no finite sum; give those rules higher costs{remedy}"
            )
        return cost

    @cached_property
    def _stepping(self) -> Stepping:
        return Stepping(self._spoken, _limits.MAX_STACKS)

    @cached_property
    def _best(self) -> Network:
        return Network(self._spoken.components, SEMIRINGS["tropical"])
