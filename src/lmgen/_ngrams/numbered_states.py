"""The states of an n-gram model as numbers, for kernels that step it."""

from __future__ import annotations

import threading
from contextlib import nullcontext

import numpy as np

from lmgen._base.arrays import Array, Doubles, Longs
from lmgen._ngrams.column_kernels import FULL
from lmgen._ngrams.language_model import State
from lmgen._ngrams.layout import Layout, table_of
from lmgen._ngrams.query_kernels import advance_all
from lmgen._text.vocabulary import BOS
from lmgen.errors import ArgumentError

_FIRST_ROWS = 1 << 10


class NumberedStates:
    """A full model's states are its nodes. Another's get numbers as they are reached, and keep them here.

    A kernel steps by `query_kernels.advance(*arguments, state, word)`. If that gives the state -1, `grow`
    makes room and changes `arguments`. Such a kernel needs an object of its own for each thread.
    """

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._lock = nullcontext() if layout.storage == FULL else threading.Lock()
        rows = np.zeros((1 if layout.storage == FULL else _FIRST_ROWS, len(layout.levels)), np.int64)
        rows[0, 0] = 1
        self.arguments = layout.address, rows, np.zeros((2 * len(rows), 2), np.int64)
        self.start = int(self.advance(np.array([0]), np.array([BOS]))[1][0])

    def __getitem__(self, number: int) -> State:
        if self._layout.storage == FULL:
            return number
        row = self.arguments[1][number]
        return row[: row[-1]].tobytes()

    def grow(self) -> None:
        """Make room for twice as many states."""
        address, rows, table = self.arguments
        keys, numbers = table[table[:, 1] > 0].T
        self.arguments = (
            address,
            np.vstack([rows, np.zeros_like(rows)]),
            table_of(keys, numbers, 2 * len(table)),
        )

    def advance(self, states: Array, words: Array) -> tuple[Doubles, Longs]:
        """Return the score of each word in its state, and the next states. Threads may share this."""
        states, words, scores = np.array(states, np.int64), np.array(words, np.int32), np.empty(len(states))
        with self._lock:
            done = 0
            while (more := advance_all(*self.arguments, states[done:], words[done:], scores[done:])) >= 0:
                if (done := done + more) == len(states):
                    return scores, states
                self.grow()
        raise ArgumentError("a state is not one that this model has given")
