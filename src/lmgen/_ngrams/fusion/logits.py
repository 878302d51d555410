"""A model inside the search of `transformers`, which need not be installed to import this."""

from __future__ import annotations

import math
from numbers import Real
from typing import Any

import numpy as np

from lmgen._base.arrays import Array
from lmgen._ngrams.fusion.scorer import TokenScorer, whole_numbers
from lmgen._text.vocabulary import BOS, EOS, UNK
from lmgen.errors import ArgumentError, check_amount, check_type


class LogitsProcessor:
    """Shallow fusion for Hugging Face's `transformers`: `network.generate(..., logits_processor=[this])`.

    It adds the model's weighted natural-log probabilities to the network's. A hypothesis is known by its
    tokens, so it follows beams however they are reordered, and one serves any number of calls. A prompt
    counts as history. Outputs beyond the scorer's last token are ruled out.

    Args:
        scorer: A `TokenScorer` in the network's numbering.
        lm_weight: Multiplies the model's log probabilities.
        token_bonus: Added for each token but an end and those that are ignored, to offset that cost.
    """

    def __init__(self, scorer: TokenScorer, *, lm_weight: float = 0.3, token_bonus: float = 0.0) -> None:
        check_type("scorer", scorer, TokenScorer)
        check_amount("lm_weight", lm_weight)
        if not (isinstance(token_bonus, float | Real) and math.isfinite(token_bonus)):
            raise ArgumentError(f"token_bonus must be a finite number, not {token_bonus!r:.60}")
        ids = scorer._ids
        self._scorer = scorer
        self._scale = float(lm_weight) * math.log(10)
        self._bonuses = np.where((ids == UNK) | (ids > EOS), token_bonus, 0).astype(np.float32)
        self._starts = np.flatnonzero(ids == BOS)
        self._known: dict[bytes, int] = {}  # the state of each hypothesis of the last call

    def __call__(self, input_ids: Any, scores: Any) -> Any:
        """Return the scores of the next token of each hypothesis, with the model's added."""
        scorer, rows, known = self._scorer, whole_numbers("input_ids", input_ids), self._known
        states, unread = np.array([known.get(row[:-1].tobytes(), -1) for row in rows]), rows[:, -1:]
        if (states < 0).any():
            states, unread = scorer.start(len(rows)), rows
        for numbers in unread.T:  # a network's output may be wider than its tokenizer
            is_token = numbers < len(scorer)
            states[is_token] = scorer.advance(states[is_token], numbers[is_token])
        self._known = {row.tobytes(): state for row, state in zip(rows, states.tolist(), strict=True)}
        added: Array = np.zeros((len(rows), max(scores.shape[-1], len(scorer))), np.float32)
        if self._scale:
            added[:, : len(scorer)], added[:, len(scorer) :] = self._scale * scorer.scores(states), -np.inf
        added[:, : len(scorer)] += self._bonuses
        added[:, self._starts] = 0  # a network may be forced to begin with one
        return scores + scores.new_tensor(added[:, : scores.shape[-1]])
