"""A model's kernels, set to answer as the `kenlm` module does where lmgen's own rules differ."""

from __future__ import annotations

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lmgen._ngrams import query_kernels as queries
from lmgen._ngrams.kenlm.model import KenlmModel
from lmgen._ngrams.layout import Column, Layout
from lmgen._ngrams.model import ZERO_SCORE, BackoffModel
from lmgen._ngrams.ngram_model import NgramModel
from lmgen._ngrams.word_kernels import word_id
from lmgen._text.streams import reading
from lmgen._text.vocabulary import BOS

_PIECE = 1 << 20


class KenlmRules(NamedTuple):
    """The kernels `score_text`, `match_text`, `step_text`, `step_word` and `word_id` of one model."""

    score: Callable[..., Any]
    match: Callable[..., Any]
    step: Callable[..., Any]
    advance: Callable[..., Any]
    find: Callable[..., Any]

    @classmethod
    def of(cls, model: NgramModel, path: str) -> KenlmRules:
        """Bind them to a model that was read from a path."""
        layout = _as_written(model, path)
        kernels: tuple[Any, ...] = (
            queries.score_text,
            queries.match_text,
            queries.step_text,
            queries.step_word,
            word_id,
        )
        return cls(*map(layout.bound, kernels))


def _as_written(model: NgramModel, path: str) -> Layout:
    """Return a layout with the numbers that a file has for probability zero and for `<s>`."""
    if isinstance(model, KenlmModel):
        return model.lay_out(strict=False)
    if isinstance(model, BackoffModel):
        scores, backoffs = (np.nan_to_num(it, neginf=ZERO_SCORE) for it in (model.scores, model.backoffs))
        scores[BOS + 1] = _marker_score(path)
        layout = BackoffModel(model.index, scores, backoffs).layout
        return Layout(layout.storage, layout.levels, layout.words, layout.numbers, strict=False)
    root, unigrams, *levels = model.layout.levels
    scores, backoffs = (np.nan_to_num(column.data, neginf=ZERO_SCORE) for column in unigrams[-2:])
    unigrams = unigrams._replace(scores=Column(scores), backoffs=Column(backoffs))
    levels = [root, unigrams, *(level.with_zero(ZERO_SCORE) for level in levels)]
    return Layout(model.layout.storage, levels, model.layout.words, strict=False)


def _marker_score(path: str) -> float:
    """Return the score of `<s>` in an ARPA file, which a model does not keep. It is 0 or -99."""
    if not Path(path).is_file():  # a pipe cannot be read again
        return ZERO_SCORE
    with reading(path) as source:
        text = source.read(_PIECE) if b"\\data\\" in source.head else b""
        while text:
            if found := re.search(rb"\n(-?[\d.]+(?:e[-+]?\d+)?)[ \t]+<s>\s|\n\\2-grams:", text):
                return max(float(found[1] or ZERO_SCORE), ZERO_SCORE)
            text = (more := source.read(_PIECE)) and text[-100:] + more
    return ZERO_SCORE
