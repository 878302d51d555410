"""N-grams and the scores of words as pandas tables. Only these calls need pandas."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np

from lmgen._base.optional import pandas
from lmgen._ngrams.counts import Counts, check_order_within
from lmgen._ngrams.language_model import LanguageModel
from lmgen._ngrams.ngram_model import NgramModel
from lmgen._ngrams.word_scores import word_columns
from lmgen._text.sentences import Sentence
from lmgen.errors import ArgumentTypeError

__all__ = ["ngrams", "word_scores"]

_DataFrame: TypeAlias = Any


def ngrams(source: Counts | NgramModel, *, order: int | None = None) -> _DataFrame:
    """Return a `pandas.DataFrame` with a row for each n-gram that was seen, or that a model lists.

    Its columns are `order`, `history` (words joined by spaces) and `word`, and then `count` for counts, or
    `score` and `backoff`, both log10, for a model.

    Args:
        source: Counts, or a backoff model. For a class model, pass its `.ngrams`.
        order: The one order to list; by default all, from unigrams up.
    """
    if not isinstance(source, Counts | NgramModel):
        raise ArgumentTypeError(f"source must be counts or a backoff model, not a {type(source).__name__}")
    source = source if isinstance(source, Counts) else source.to_backoff()
    if order is not None:
        check_order_within(order, source.order)
    frame, index = pandas.DataFrame, source.index
    run = slice(1, len(index)) if order is None else index.level(order)
    listed = source.expected[run] > 0 if isinstance(source, Counts) else source.listed(run)
    nodes = run.start + np.flatnonzero(listed)

    words, parents = np.array(index.vocabulary.words, object), index.parents()
    histories = np.full(index.history_count, "", object)
    for length in range(1, order or index.order):
        level = index.level(length)
        histories[level] = histories[parents[level]] + " " * (length > 1) + words[index.words[level]]
    columns = {
        "order": np.searchsorted(index.starts, nodes, "right") - 1,
        "history": histories[parents[nodes]],
        "word": words[index.words[nodes]],
    }
    if isinstance(source, Counts):
        return frame(columns | {"count": source.expected[nodes]})
    backoffs = np.pad(source.backoffs, (0, len(index) - index.history_count))
    return frame(columns | {"score": source.scores[nodes], "backoff": backoffs[nodes]})


def word_scores(model: LanguageModel, sentences: str | Iterable[Sentence]) -> _DataFrame:
    """Return a `pandas.DataFrame` with a row for each word of some sentences, and for each `</s>`.

    Its columns are `sentence` (counted from 0), `word`, `score` (log10, given the words before) and `oov`. A
    backoff model adds `order`, that of the n-gram that matched.

    Args:
        model: A model of any kind.
        sentences: One sentence as a string, or many, each a string or a list of words.
    """
    return pandas.DataFrame(word_columns(model, [sentences] if isinstance(sentences, str) else sentences))
