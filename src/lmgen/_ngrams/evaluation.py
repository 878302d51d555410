"""Perplexity."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lmgen._base.display import Table, summary
from lmgen._base.parallel import imap
from lmgen._ngrams.language_model import LanguageModel
from lmgen._text.corpus import Corpus, read_corpus
from lmgen._text.fields import Chunk
from lmgen._text.sentences import encoded
from lmgen._text.vocabulary import UNK
from lmgen.errors import FormatError, check_type


@dataclass(frozen=True)
class Evaluation:
    """How well a model predicts a text.

    Attributes:
        sentences: The sentences that are not blank.
        words: Their words, with the unknown ones and without the markers.
        oovs: The words outside the model's vocabulary, and any that are spelled as its unknown word.
        zero_probabilities: The known words and sentence ends that have probability zero.
        score: The total log10 probability of the known words and the sentence ends.
        score_with_oovs: The same, with each unknown word scored as `<unk>`.
    """

    sentences: int
    words: int
    oovs: int
    zero_probabilities: int
    score: float
    score_with_oovs: float

    @property
    def perplexity(self) -> float:
        """The perplexity without the unknown words and with `</s>`, as SRILM gives it."""
        return _perplexity(self.score, self.words - self.oovs + self.sentences)

    @property
    def perplexity_with_oovs(self) -> float:
        """The perplexity with each unknown word scored as `<unk>`, as KenLM gives it."""
        return _perplexity(self.score_with_oovs, self.words + self.sentences)

    @property
    def oov_rate(self) -> float:
        """The share of words that are unknown."""
        return self.oovs / self.words

    def _repr_html_(self) -> str:
        rows = [
            ("left out", self.perplexity, self.score),
            ("scored as <unk>", self.perplexity_with_oovs, self.score_with_oovs),
        ]
        facts = {
            "sentences": self.sentences,
            "words": self.words,
            "unknown": f"{self.oovs:,} ({self.oov_rate:.2%})",
            "of probability zero": self.zero_probabilities or None,
        }
        return summary("Evaluation", facts, Table(("unknown words", "perplexity", "score"), rows))

    def __repr__(self) -> str:
        return f"<Evaluation: {self}>"

    def __str__(self) -> str:
        zeros = f", {self.zero_probabilities:,} of probability zero" if self.zero_probabilities else ""
        return (
            f"perplexity {self.perplexity:.4f} ({self.perplexity_with_oovs:.6g} with unknown words) on "
            f"{self.sentences:,} sentences, {self.words:,} words, {self.oovs:,} unknown{zeros}"
        )


def _perplexity(score: float, tokens: int) -> float:
    try:
        return math.pow(10, -score / tokens)
    except OverflowError:
        return math.inf


def evaluate(model: LanguageModel, corpus: Corpus, *, encoding: str | None = None) -> Evaluation:
    """Score a corpus with any kind of model, and return its perplexity and its number of unknown words."""
    check_type("model", model, LanguageModel)
    return evaluate_each([model], corpus, encoding)[0]


def evaluate_each(models: Sequence[LanguageModel], corpus: Corpus, encoding: str | None) -> list[Evaluation]:
    """Evaluate models that cut text into the same kind of token. The corpus is read once."""
    totals = np.zeros((len(models), 6))
    chunks = read_corpus(corpus, models[0].vocabulary, encoding)
    for part in imap(lambda chunk: [_totals(model, chunk) for model in models], chunks):
        totals += part
    if not totals[0, 0]:
        raise FormatError("the corpus holds no words")
    return [
        Evaluation(int(sentences), int(words), int(oovs), int(zeros), known, known + unknown)
        for sentences, words, oovs, zeros, known, unknown in totals.tolist()
    ]


def _totals(model: LanguageModel, chunk: Chunk) -> list[float]:
    sentences = encoded(chunk, model.vocabulary, keep_blank=False)
    scores, is_unknown = model.token_scores(sentences), sentences.ids == UNK
    known, unknown = scores[~is_unknown], scores[is_unknown]
    words = len(scores) - 2 * len(sentences)
    return [len(sentences), words, len(unknown), np.isinf(known).sum(), known.sum(), unknown.sum()]
