"""Making words and phrases more or less likely in a model."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from numbers import Real

import numpy as np

from lmgen._adapting.matching import extended
from lmgen._adapting.normalizing import checked, rescaled
from lmgen._base.arrays import Array, Bools, Doubles, log10, safe_ratio
from lmgen._ngrams.index import NgramIndex
from lmgen._ngrams.model import BackoffModel
from lmgen._text.corpus import Corpus, read_corpus
from lmgen._text.sentences import Sentence, tokens_of
from lmgen._text.vocabulary import Vocabulary
from lmgen.errors import ArgumentError, option, quote, some_of

_LARGEST_FACTOR = 1e9


def boost(
    model: BackoffModel,
    phrases: Corpus | Mapping[str, float],
    *,
    factor: float | None = None,
    encoding: str | None = None,
) -> BackoffModel:
    """Return a model in which some words or phrases have `factor` times the odds that they had.

    The odds of a word are multiplied in every history. The gain of a phrase is pushed towards its first word,
    as the weights of an automaton are, so that the phrase gains even where its last word was already certain,
    and text that only begins like it gains nothing. A phrase longer than the model's order is boosted as its
    overlapping n-grams, which share the factor.

    Args:
        model: The model to change. It must know every word; see `add_words`.
        phrases: The words and phrases, a file with one on each line, or a dict from each to its `factor`.
            One may begin with `<s>` or end with `</s>`.
        factor: Above 1 to favour them, below 1 to suppress them.
        encoding: The encoding of `phrases`, if it is a file.
    """
    model, _ = checked(model)
    gains = _gains(list(_factors(phrases, factor, model.vocabulary, encoding)), model)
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


def _factors(
    phrases: Corpus | Mapping[str, float], factor: float | None, vocabulary: Vocabulary, encoding: str | None
) -> Iterator[tuple[list[str], float]]:
    """Yield the tokens and the factor of each phrase."""
    if isinstance(phrases, Mapping) == (factor is not None):
        raise ArgumentError(
            f"give either a list of phrases and {option('factor')}, or a dict from each to its factor"
        )
    pairs: Iterable[tuple[Sentence, object]]
    if isinstance(phrases, Mapping):
        pairs = phrases.items()
    else:
        lines = (
            line for chunk in read_corpus(phrases, vocabulary, encoding) for line in chunk.data.split(b"\n")
        )
        pairs = (([token.decode() for token in line.split()], factor) for line in lines)
    for phrase, value in pairs:
        if not (isinstance(value, Real) and value <= _LARGEST_FACTOR and float(value) >= 1 / _LARGEST_FACTOR):
            raise ArgumentError(f"a factor must be a number from 1e-9 to 1e9, not {value!r}")
        if tokens := tokens_of(phrase, vocabulary):
            yield tokens, float(value)


def _gains(phrases: list[tuple[list[str], float]], model: BackoffModel) -> dict[tuple[int, ...], float]:
    """Return the log10 gain of each n-gram, as word ids. One that comes up twice gets the stronger."""
    vocabulary = model.vocabulary
    if lacking := dict.fromkeys(word for tokens, _ in phrases for word in tokens if word not in vocabulary):
        raise ArgumentError(
            f"the model lacks {some_of(lacking, len(lacking))}; add them with add_words before boosting"
        )
    gains: dict[tuple[int, ...], float] = {}
    for tokens, factor in phrases:
        if "<s>" in tokens[1:] or "</s>" in tokens[:-1] or tokens == ["<s>"]:
            raise ArgumentError(
                f"cannot boost {quote(' '.join(tokens))}: <s> may only begin a phrase, and </s> only end one"
            )
        ids = tuple(map(vocabulary.id, tokens))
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
