"""Perplexity."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, Unpack

import numpy as np

from lmgen._base.arrays import Doubles
from lmgen._base.display import Table, summary
from lmgen._base.parallel import imap
from lmgen._ngrams.language_model import LanguageModel
from lmgen._text.corpora.options import TextOptions
from lmgen._text.corpora.records import Lines
from lmgen._text.corpus import Corpus, CorpusOptions, read_records, takes_corpora
from lmgen._text.sentences import encoded, wrapped
from lmgen._text.vocabulary import FIRST_WORD, UNK
from lmgen.errors import ArgumentError, FormatError, check_type, option, warn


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


@takes_corpora("corpus")
def evaluate(
    model: LanguageModel, corpus: Corpus, *, encoding: str | None = None, **_: Unpack[CorpusOptions]
) -> Evaluation:
    """Score a corpus with any kind of model, and return its perplexity and its number of unknown words.

    The options are those of `read_sentences`. A sentence that has a weight counts that many times.
    """
    check_type("model", model, LanguageModel)
    return evaluate_each([model], corpus, encoding)[0]


def evaluate_each(models: Sequence[LanguageModel], corpus: Corpus, encoding: str | None) -> list[Evaluation]:
    """Evaluate models that cut text into the same kind of token. The corpus is read once."""
    totals = np.zeros((len(models), 6))
    chunks = read_records(corpus, models[0].vocabulary, encoding)
    for part in imap(lambda chunk: [_totals(model, chunk) for model in models], chunks):
        totals += part
    if not totals[0, 0]:
        raise FormatError("the corpus holds no words")
    return [
        Evaluation(*map(_whole, tallies), known, known + unknown)  # type: ignore[call-arg]
        for *tallies, known, unknown in totals.tolist()
    ]


def _whole(tally: float) -> Any:
    """Return a tally as an int, unless weights have made it fractional."""
    return int(tally) if tally.is_integer() else tally


def _totals(model: LanguageModel, lines: Lines) -> Sequence[float]:
    if lines.weights is not None:
        weights = lines.by_line(lines.weights)
        return list((_tallies(model, lines)[:, weights > 0] * weights[weights > 0]).sum(axis=1))
    sentences = encoded(lines, model.vocabulary, keep_blank=False)
    scores, is_unknown = model.token_scores(sentences), sentences.ids == UNK
    known, unknown = scores[~is_unknown], scores[is_unknown]
    words = len(scores) - 2 * len(sentences)
    return [len(sentences), words, len(unknown), np.isinf(known).sum(), known.sum(), unknown.sum()]


def _tallies(model: LanguageModel, lines: Lines) -> Doubles:
    """Return the six `_totals` of each line, as columns. Those of a blank line are zeros."""
    sentences = encoded(lines, model.vocabulary, keep_blank=True)
    scores, is_unknown = model.token_scores(sentences), sentences.ids == UNK
    known, words = np.where(is_unknown, 0, scores), np.diff(sentences.offsets) - 2
    sums = map(sentences.totals, (is_unknown, np.isinf(known), known, np.where(is_unknown, scores, 0)))
    return np.where(words > 0, [words > 0, words, *sums], 0)


@takes_corpora("corpus", weights=False)
def perplexities(
    model: LanguageModel,
    corpus: Corpus,
    *,
    oov_score: float | None = None,
    encoding: str | None = None,
    **_: Unpack[TextOptions],
) -> Doubles:
    """Return the perplexity of each record of a corpus, such as a line, a row or a JSON object.

    Each line of a record's text is a sentence. Unknown words count, as in `perplexity_with_oovs`, so that
    gibberish ranks last. A record with no words gets NaN. The other options are those of `read_sentences`.

    Args:
        model: A model of any kind.
        corpus: The documents. A string in a list may hold several lines.
        oov_score: The log10 probability of every unknown word. By default, that of the model's `<unk>`.
        encoding: The encoding of files that have no byte-order mark. By default, UTF-8.
    """
    score = document_scorer(model, oov_score)
    return np.concatenate([np.zeros(0), *imap(score, read_records(corpus, model.vocabulary, encoding, True))])


def document_scorer(model: LanguageModel, oov_score: float | None) -> Callable[[Lines], Doubles]:
    """Return the function that gives the perplexity of each record of a chunk."""
    check_type("model", model, LanguageModel)
    if oov_score is None:
        _check_unk_is_rare(model)
    elif not (isinstance(oov_score, Real) and oov_score <= 0):
        raise ArgumentError(f"oov_score must be a log10 probability, from 0 down, not {oov_score!r}")

    def of_records(lines: Lines) -> Doubles:
        sentences, words, oovs, _, known, unknown = map(lines.by_record, _tallies(model, lines))
        with np.errstate(invalid="ignore", over="ignore"):
            unknown = unknown if oov_score is None else np.where(oovs > 0, oovs * oov_score, 0)
            result: Doubles = 10 ** (-(known + unknown) / (words + sentences))
        return result

    return of_records


def _check_unk_is_rare(model: LanguageModel) -> None:
    """Warn if the unknown word stands for many rare ones, and so is likelier than most real words."""
    ids = np.arange(FIRST_WORD, len(model.vocabulary), max(len(model.vocabulary) // 1000, 1))
    alone = wrapped(np.append(ids, UNK), np.ones(len(ids) + 1, np.int64))
    *words, unknown = model.token_scores(alone)[1::3]
    if words and unknown > (usual := float(np.quantile(words, 0.5, method="lower"))) + 1e-3:
        warn(
            f"the model finds {model.vocabulary.unk} likelier than most words, so gibberish will get a low "
            f"perplexity; pass {option('oov_score', math.floor(max(usual, -98)) - 1)} or so"
        )
