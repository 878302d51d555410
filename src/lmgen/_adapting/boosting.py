"""Making words and phrases more or less likely in a model."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from numbers import Real

import numpy as np

from lmgen._adapting.matching import extended
from lmgen._adapting.normalizing import checked, rescaled
from lmgen._base.arrays import Array, Bools, Doubles, log10, safe_ratio
from lmgen._ngrams.index import NgramIndex
from lmgen._ngrams.model import BackoffModel
from lmgen._text.corpora.options import described
from lmgen._text.corpus import Corpus, read_corpus
from lmgen._text.sentences import WORD, Sentence, tokens_of, tokens_of_word
from lmgen._text.spelling import spelling_hint
from lmgen._text.vocabulary import Vocabulary
from lmgen.errors import ArgumentError, option, quote, some_of

LARGEST_FACTOR = 1e9


def boost(
    model: BackoffModel,
    phrases: Corpus | Mapping[str, float],
    *,
    factor: float | None = None,
    encoding: str | None = None,
) -> BackoffModel:
    """Multiply the odds of words and phrases in a backoff model, as `lmgen.boost` describes."""
    model, _ = checked(model)
    gains = _gains(factors_of(phrases, factor, model.vocabulary, encoding), model)
    if not gains:
        return model
    longest = max(map(len, gains))
    by_order = [[ngram for ngram in gains if len(ngram) == order] for order in range(1, longest + 1)]
    rows = [np.array(ngrams, np.int32).reshape(-1, order) for order, ngrams in enumerate(by_order, 1)]
    model, listed, found = extended(model, model.vocabulary, rows)
    index, nodes = model.index, np.concatenate(found)
    shifts = np.zeros(len(index))
    shifts[nodes] = [gains[ngram] for ngrams in by_order for ngram in ngrams]
    shifts = _pushed(model, _over_suffixes(index, shifts), _beginnings(index, nodes), longest - 1)
    return rescaled(index, model.scores + shifts, model.backoffs, listed)


def _pushed(model: BackoffModel, gains: Doubles, beginnings: Bools, steps: int) -> Doubles:
    """Add to the log10 gain of each node that leads into a phrase what the next words are expected to gain.

    Normalising the history that follows takes the same amount back. What a next word gains after any
    history, as a boosted word or as the start of another phrase, is no reason to favour this one.
    """
    index = model.index
    leads = np.flatnonzero(_over_suffixes(index, beginnings))
    states = np.where(leads < index.history_count, leads, index.suffixes[leads])

    def masses(shifts: Doubles) -> Doubles:
        return BackoffModel(index, model.scores + shifts, model.backoffs).masses()[states]

    pushed = gains.copy()
    for _ in range(steps):  # each sees one word further
        pushed[leads] = gains[leads] + log10(safe_ratio(masses(pushed), masses(pushed[index.words + 1]), 1))
    return pushed


def factors_of(
    phrases: Corpus | Mapping[str, float], factor: float | None, vocabulary: Vocabulary, encoding: str | None
) -> list[tuple[list[str], float]]:
    """Return the tokens and the factor of each phrase, or raise if one cannot be boosted."""
    given = described(phrases)
    if isinstance(given.corpus, Mapping) == (factor is not None):
        raise ArgumentError(
            f"give either a list of phrases and {option('factor')}, or a dict from each to its factor"
        )
    pairs: Iterable[tuple[Sentence, object]]
    if isinstance(phrases, Mapping):
        pairs = phrases.items()
    elif isinstance(given.corpus, Mapping):
        raise ArgumentError("the options of a corpus are for a list or a file of phrases, not for a dict")
    else:
        chunks = read_corpus(
            phrases, Vocabulary(unk=vocabulary.unk) if vocabulary.tokenizer else vocabulary, encoding
        )
        lines = (line.decode() for chunk in chunks for line in chunk.split())
        pairs = ((line if vocabulary.tokenizer else WORD.findall(line), factor) for line in lines)
    found = []
    for phrase, value in pairs:
        if not (isinstance(value, Real) and value <= LARGEST_FACTOR and float(value) >= 1 / LARGEST_FACTOR):
            raise ArgumentError(f"a factor must be a number from 1e-9 to 1e9, not {value!r}")
        if vocabulary.tokenizer and isinstance(phrase, str):  # as it is spelled after another word
            phrase = tokens_of_word(phrase, vocabulary, is_first=phrase.startswith("<s>"))
        if tokens := tokens_of(phrase, vocabulary):
            found.append((tokens, float(value)))
        if "<s>" in tokens[1:] or "</s>" in tokens[:-1] or tokens == ["<s>"]:
            raise ArgumentError(
                f"cannot boost {quote(' '.join(tokens))}: <s> may only begin a phrase, and </s> only end one"
            )
    if lacking := dict.fromkeys(word for tokens, _ in found for word in tokens if word not in vocabulary):
        remedy = spelling_hint(lacking, vocabulary) or "; add them with add_words before boosting"
        raise ArgumentError(f"the model lacks {some_of(lacking, len(lacking))}{remedy}")
    return found


def _gains(phrases: list[tuple[list[str], float]], model: BackoffModel) -> dict[tuple[int, ...], float]:
    """Return the log10 gain of each n-gram, as word ids. One that comes up twice gets the stronger."""
    gains: dict[tuple[int, ...], float] = {}
    for tokens, factor in phrases:
        ids = tuple(map(model.vocabulary.id, tokens))
        windows = max(len(ids) - model.order + 1, 1)
        for start in range(windows):
            ngram = ids[start : start + model.order]
            gains[ngram] = max(gains.get(ngram, 0.0), math.log10(factor) / windows, key=abs)
    return gains


def _beginnings(index: NgramIndex, nodes: Array) -> Bools:
    """Mark the n-grams that some of `nodes` begin with, other than the empty one and the nodes themselves."""
    marks, parents = np.zeros(len(index), np.bool_), index.parents()
    while len(nodes := parents[nodes[nodes >= index.starts[2]]]):
        marks[nodes] = True
    return marks


def _over_suffixes(index: NgramIndex, values: Array) -> Array:
    """Add to the value of each node those of all its suffixes, in place."""
    for order in range(2, index.order + 1):
        values[index.level(order)] += values[index.suffixes[index.level(order)]]
    return values
