"""A language model of any kind as the search reads it, and the model of how its words are spelled."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from lmgen._api.training import train
from lmgen._base.arrays import Array, Doubles, Longs, frozen
from lmgen._ngrams.language_model import LanguageModel
from lmgen._ngrams.model import BackoffModel
from lmgen._ngrams.ngram_model import NgramModel
from lmgen._ngrams.numbered_states import NumberedStates
from lmgen._ngrams.stepping import Stepper, WordStepper
from lmgen._text.vocabulary import EOS, FIRST_WORD, UNK, Vocabulary
from lmgen.ctc._layout import COST_OF_SCORE, Listings, Ngrams
from lmgen.ctc._letters import Casing
from lmgen.errors import ArgumentError, option

_SPELLER_ORDER = 5
_SPELLER_WORDS = 30_000

_NO_LISTINGS = Listings(*(frozen(np.zeros(0), kind) for kind in [np.int32] * 3 + [np.float32] * 2))
_NO_PROBABILITY = 99 * -COST_OF_SCORE


class Source(NamedTuple):
    """Where the search gets its costs.

    Attributes:
        vocabulary: The model's words.
        costs: The cost of each word with no history, for the lookahead.
        ngrams: An n-gram model, which kernels can read.
        stepper: For a foreign model instead, what makes a new stepper.
        is_closed: Whether it is a model that rules out words, such as a grammar.
    """

    vocabulary: Vocabulary
    costs: Doubles
    ngrams: NgramModel | None = None
    stepper: Callable[[], Stepper] | None = None
    is_closed: bool = False

    @property
    def unknown_offset(self) -> float:
        """By how much less than `<unk>` all unknown words together cost.

        A model that never saw `<unk>` gives it the share of one unseen word, or nothing. Smoothing set as
        much aside for each word of the vocabulary, and that sum is the chance of meeting a new word.
        """
        rarest = self._rarest
        if not 0 < rarest <= self.costs[UNK] + 1e-4 < math.inf:
            return 0.0
        return float(self.costs[UNK] - max(rarest - math.log(len(self.costs)), math.log(2)))

    @property
    def unknown_excess(self) -> float:
        """By how much `<unk>` costs more than the rarest word, as it does in a model that leaves it out."""
        return max(float(self.costs[UNK]) - self._rarest, 0.0) if self._rarest else 0.0

    @property
    def stray_cost(self) -> float:
        """What to add to `<unk>` for a character or piece, so that a model without it rules none out."""
        return -self.unknown_excess if self.costs[UNK] >= _NO_PROBABILITY else 0.0

    @property
    def _rarest(self) -> float:
        costs = self.costs[FIRST_WORD:]
        return float(costs.max(initial=0.0, where=costs < _NO_PROBABILITY))


def ngrams_of(model: NgramModel | None, states: NumberedStates | None) -> Ngrams:
    """Return an n-gram model, or none, as kernels take it."""
    listings, none = _NO_LISTINGS, np.zeros((0, 0), np.int64)
    if isinstance(model, BackoffModel):
        index = model.index
        listings = Listings(index.children, index.words, index.suffixes, model.scores, model.backoffs)
    return Ngrams(*(states.arguments if states else (0, none, none)), listings)


def source_of(model: LanguageModel | None) -> Source:
    """Return a model as the search reads it."""
    if model is None:
        return Source(Vocabulary(), np.zeros(FIRST_WORD))
    if model.next_scores(model.first_state(True))[UNK] == -math.inf:
        return Source(
            model.vocabulary, np.zeros(len(model.vocabulary)), stepper=model.stepper, is_closed=True
        )
    costs = COST_OF_SCORE * model.next_scores(model.first_state(False))
    if isinstance(model, NgramModel):
        return Source(model.vocabulary, costs, model)
    costs[costs == math.inf] = costs.min()  # such as the second word of a class's member
    return Source(model.vocabulary, costs, stepper=model.stepper)


def source_of_words(model: LanguageModel, pieces: Sequence[str], words: Sequence[str]) -> Source:
    """Return a model of characters or subwords, which spell `pieces`, as a model of some whole words."""
    if model.vocabulary.tokens == "words":
        raise ArgumentError(
            "the model's tokens are characters or pieces, but it cannot cut the lexicon's words into them; "
            f"load it with {option('tokens')} or {option('tokenizer')}, or do without the lexicon"
        )
    vocabulary, casing = Vocabulary(words), Casing.of("".join(pieces), "")
    cased = [*vocabulary.words[:FIRST_WORD], *map(casing.compared, vocabulary.words[FIRST_WORD:])]

    def stepper() -> Stepper:
        inner = WordStepper(model.stepper(), model.vocabulary, cased)

        def advance(states: Array, ids: Array) -> tuple[Doubles, Longs]:
            return inner.advance(states, np.where(ids == EOS, inner.END, ids))

        def next_scores(state: int) -> Doubles:
            return advance(np.full(len(vocabulary), state), np.arange(len(vocabulary)))[0]

        return Stepper(inner.start, advance, next_scores)

    first = stepper()
    return Source(vocabulary, COST_OF_SCORE * first.next_scores(first.start), stepper=stepper)


def speller_of(words: Sequence[bytes]) -> BackoffModel:
    """Return a model of the letters of some words, each counted once, since new words resemble rare ones."""
    sample = words[:: 1 + len(words) // _SPELLER_WORDS]
    letters = Vocabulary(f"{byte:02x}" for byte in range(256))
    text = b"".join(sample)
    width = round(len(text) / len(text.decode(errors="replace")))  # the bytes of a character
    lines = [word.hex(" ") for word in sample]
    model: BackoffModel = train(lines, order=_SPELLER_ORDER * width, vocabulary=letters, discount=0.8)
    return model
