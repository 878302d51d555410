"""The score of each word of some sentences, under any kind of model."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from lmgen._base.arrays import Array
from lmgen._ngrams.language_model import LanguageModel
from lmgen._ngrams.ngram_model import NgramModel
from lmgen._text.sentences import Sentence, unwrapped, wrapped
from lmgen._text.vocabulary import BOS, UNK
from lmgen.errors import ArgumentTypeError, check_type


def word_columns(model: LanguageModel, sentences: Iterable[Sentence]) -> dict[str, Array]:
    """Return the columns of `lmgen.tables.word_scores`."""
    check_type("model", model, LanguageModel)
    if not isinstance(sentences, Iterable):
        raise ArgumentTypeError(
            f"sentences must be a list, not a {type(sentences).__name__}; see lmgen.read_sentences for a file"
        )
    lines = [unwrapped(sentence, model.vocabulary) for sentence in sentences]
    lengths = np.array([len(line) for line in lines], np.int64)
    text = wrapped(np.array([model.vocabulary.id(word) for line in lines for word in line]), lengths)
    is_predicted = text.ids != BOS
    columns = {
        "sentence": np.repeat(np.arange(len(lines)), lengths + 1),
        "word": np.array([word for line in lines for word in (*line, "</s>")], object),
        "score": model.token_scores(text)[is_predicted] if lines else np.zeros(0),
        "oov": text.ids[is_predicted] == UNK,
    }
    if isinstance(model, NgramModel):
        columns["order"] = model.matches(text.ids)[1][is_predicted].astype(np.int64)
    return columns
