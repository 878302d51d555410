"""What the n-gram models share that are queried as they lie in a file."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from lmgen._base.arrays import Doubles
from lmgen._base.display import Table, summary
from lmgen._fst.graph import Graph
from lmgen._ngrams import query_kernels as queries
from lmgen._ngrams.language_model import State
from lmgen._ngrams.ngram_model import NgramModel
from lmgen._text.sentences import Sentences
from lmgen._text.vocabulary import BOS, UNK
from lmgen.errors import ArgumentError, ArgumentTypeError


class PackedModel(NgramModel):
    """An n-gram model without links from n-grams to their suffixes. Its states are `bytes`."""

    _title: str

    @cached_property
    def _advance(self) -> Callable[[State, int], Any]:
        return self.layout.bound(queries.step_word)

    def first_state(self, bos: bool) -> State:
        return self.advance(b"", BOS)[1] if bos else b""

    def checked_state(self, state: State) -> State:
        if self._advance(state, UNK) is None:
            kind = ArgumentError if isinstance(state, bytes) else ArgumentTypeError
            raise kind(f"{state!r:.60} is not a state of this model; get one from state() or step()")
        return state

    def advance(self, state: State, word: int) -> tuple[float, State]:
        score, after, _ = self._advance(state, word)
        return score, after

    def next_scores(self, state: State) -> Doubles:
        scores = np.empty(len(self.vocabulary))
        queries.score_words(self.layout.address, np.frombuffer(state, np.int64).copy(), scores)
        return scores

    def draw_sentences(self, count: int, max_length: int, random: np.random.Generator) -> Sentences:
        return self.draw_after(self.state(), count, max_length, random)

    def to_graph(self, *arguments: Any, **options: Any) -> Graph:
        return self.to_backoff().to_graph(*arguments, **options)

    def _repr_html_(self) -> str:
        facts = {"order": self.order, "vocabulary": len(self.vocabulary), "stored as": self._title}
        return summary(
            type(self).__name__, facts, Table(("order", "n-grams"), list(enumerate(self.sizes, 1)))
        )

    def __repr__(self) -> str:
        sizes = " + ".join(f"{size:,}" for size in self.sizes)
        return f"<{type(self).__name__} of order {self.order}, {self._title}: {sizes} n-grams>"
