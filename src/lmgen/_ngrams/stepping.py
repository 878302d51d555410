"""Stepping many states of a model at once, by its own tokens or by whole words."""

from __future__ import annotations

import threading
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from lmgen._base.arrays import Array, Doubles, Longs, offsets_of
from lmgen._text.sentences import tokens_of_word
from lmgen._text.vocabulary import EOS, Vocabulary


class Stepper(NamedTuple):
    """A model as a deterministic automaton whose states are numbers from 0 up.

    Attributes:
        start: The state after `<s>`.
        advance: Takes arrays of states and of word ids. Returns the scores, and the next states.
        next_scores: Takes one state, and returns the score of every word.
    """

    start: int
    advance: Callable[[Array, Array], tuple[Doubles, Longs]]
    next_scores: Callable[[int], Doubles]


def numbered(
    start: Any, advance: Callable[[Any, int], tuple[float, Any]], next_scores: Callable[[Any], Doubles]
) -> Stepper:
    """Number the states of a model as they are reached. They are kept for as long as the result is."""
    states, numbers, lock = [start], {start: 0}, threading.Lock()

    def advance_all(sources: Array, words: Array) -> tuple[Doubles, Longs]:
        scores, targets = np.empty(len(sources)), np.empty(len(sources), np.int64)
        for place, (source, word) in enumerate(zip(sources.tolist(), words.tolist(), strict=True)):
            scores[place], state = advance(states[source], word)
            with lock:
                targets[place] = numbers.setdefault(state, len(states))
                if len(numbers) > len(states):
                    states.append(state)
        return scores, targets

    return Stepper(0, advance_all, lambda state: next_scores(states[state]))


class WordStepper:
    """A model that steps by the words of a list, such as a lattice's, whatever its own tokens are.

    A character model reads a space before each word but the first. So a state is twice the model's, plus one
    before the first word.
    """

    END = -1
    """Stands for `</s>` among the places of words."""

    def __init__(self, stepper: Stepper, vocabulary: Vocabulary, words: Sequence[str]) -> None:
        later, first = (
            [list(map(vocabulary.id, tokens_of_word(word, vocabulary, is_first=is_first))) for word in words]
            for is_first in (False, True)
        )
        spellings = [spelling for pair in zip(later, first, strict=True) for spelling in pair] + [[EOS]] * 2
        self._lengths = np.array(list(map(len, spellings)), np.int64)
        self._offsets = offsets_of(self._lengths)[:-1]
        self._tokens = np.array([token for spelling in spellings for token in spelling], np.int32)
        self._stepper, self.start = stepper, 2 * stepper.start + (first != later)

    def advance(self, states: Array, words: Array) -> tuple[Doubles, Longs]:
        """Return the score of each word, given by its place in the list, and the next states."""
        states, is_first = np.divmod(states.astype(np.int64), 2)
        spellings, scores = 2 * words + is_first, np.zeros(len(states))
        lengths = self._lengths[spellings]
        for depth in range(lengths.max(initial=0)):
            going = np.flatnonzero(lengths > depth)
            tokens = self._tokens[self._offsets[spellings[going]] + depth]
            gained, states[going] = self._stepper.advance(states[going], tokens)
            scores[going] += gained
        return scores, 2 * states
