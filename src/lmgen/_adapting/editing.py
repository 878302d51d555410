"""Changing the vocabulary or the order of a model, without its training text."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Mapping
from numbers import Real

import numpy as np

from lmgen._adapting.marginals import fitted, marginals_of
from lmgen._adapting.matching import extended
from lmgen._adapting.normalizing import checked, listed_nodes, normalized, rescaled
from lmgen._base import limits
from lmgen._base.arrays import Bools, Doubles, Ints
from lmgen._ngrams.assembly import model_of
from lmgen._ngrams.counts import check_order_within
from lmgen._ngrams.index import NgramIndex
from lmgen._ngrams.model import ZERO_SCORE, BackoffModel
from lmgen._text.spelling import spelling_hint
from lmgen._text.streams import File, is_file
from lmgen._text.tokens import read_words
from lmgen._text.vocabulary import FIRST_WORD, UNK, Vocabulary, spelling_of
from lmgen.errors import (
    ArgumentError,
    ArgumentTypeError,
    MissingFileError,
    check_choice,
    check_type,
    option,
    quote,
    some_of,
    warn,
)


def restrict(
    model: BackoffModel, vocabulary: File | Iterable[str], *, oov: str = "skip", encoding: str | None = None
) -> BackoffModel:
    """Return a backoff model without the words outside a vocabulary, as `lmgen.restrict` describes."""
    check_choice("oov", oov, ("skip", "unk"))
    model, _ = checked(model)
    words = words_of("vocabulary", vocabulary, encoding)
    check_overlap(words, model.vocabulary)
    stays = np.arange(len(model.vocabulary)) < FIRST_WORD
    stays[[model.vocabulary.id(word) for word in words]] = True
    listed = listed_nodes(model)
    if oov == "unk":
        model, listed, _ = extended(model, model.vocabulary, _unknown_ngrams(model.index, listed, stays))
    keep = _made_of(model.index, stays)
    is_history = keep[: len(model.backoffs)]
    index, scores, backoffs = model.index.subset(keep), model.scores[keep], model.backoffs[is_history]
    if oov == "skip":
        return rescaled(index, scores, backoffs, listed[keep])
    rest, masses = BackoffModel(index, scores, backoffs), model.masses()[is_history]
    probabilities, unknown = rest.probabilities(), index.words == UNK
    probabilities[unknown] += np.maximum(masses - rest.masses(), 0)[index.parents()[unknown]]
    return normalized(index, probabilities, masses, listed[keep])


def check_overlap(words: list[str], known: Vocabulary) -> None:
    """Warn of the words to keep that a model lacks, and raise if it has none of them."""
    lacking = [word for word in words if word not in known]
    if known.tokenizer and not known.tokenizer.made(words):
        raise ArgumentError("the model's words are the pieces of its tokenizer; list the pieces to keep")
    if not any(known.id(word) >= FIRST_WORD for word in words):
        hint = spelling_hint(lacking, known) or "; check its letter case"
        raise ArgumentError(f"the vocabulary holds none of the model's words{hint}")
    if lacking:
        warn(
            f"the model lacks {len(lacking):,} word(s) of the vocabulary, which add_words can add: "
            f"{some_of(lacking, len(lacking))}{spelling_hint(lacking, known)}"
        )


def _made_of(index: NgramIndex, words: Bools) -> Bools:
    """Mark the nodes that hold only the marked words."""
    return index.without_dependants(words[index.words])


def _unknown_ngrams(index: NgramIndex, listed: Bools, stays: Bools) -> list[Ints]:
    """Return each history that stays and that lists a word that goes, followed by the unknown word."""
    keep, ngrams = _made_of(index, stays), [np.array([[UNK]], np.int32)]
    for order in range(2, index.order + 1):
        level, parents = index.level(order), index.parents(order)
        histories = np.unique(parents[listed[level] & keep[parents] & ~keep[level]])
        ngrams.append(np.insert(index.rows(histories, order - 1), order - 1, UNK, axis=1))
    return ngrams


def lower_order(model: BackoffModel, order: int, *, refit: bool = True) -> BackoffModel:
    """Return a backoff model without its n-grams above `order`, as `lmgen.lower_order` describes."""
    model, masses = checked(model)
    check_order_within(order, model.order)
    if order == model.order:
        return model
    if refit:
        return fitted(marginals_of(model).truncated(order)).model()
    index = model.index.truncated(order)
    nodes = slice(0, len(index))
    return normalized(index, model.probabilities(nodes), masses, model.listed(nodes))


def add_words(
    model: BackoffModel,
    words: File | Iterable[str] | Mapping[str, float],
    *,
    score: float | None = None,
    like: str | None = None,
    encoding: str | None = None,
) -> BackoffModel:
    """Return a backoff model that knows more words, as `lmgen.add_words` describes."""
    model, _ = checked(model)
    known = model.vocabulary
    if like is not None:
        check_type("like", like, str)
        if like not in known or like in ("<s>", "</s>") or model.scores[known.id(like) + 1] <= ZERO_SCORE:
            hint = spelling_hint([like], known)
            raise ArgumentError(f"like must be a word that the model can predict, not {quote(like)}{hint}")
    if isinstance(words, Mapping) and score is not None:
        raise ArgumentError(f"give scores either in the dict of words or with {option('score')}, not both")
    if not (new := new_words(words_of("words", words, encoding), known)):
        return model
    if known.tokenizer and (foreign := [word for word in new if word not in known.tokenizer.numbers]):
        raise ArgumentError(
            f"the model's tokenizer never gives {quote(foreign[0])}; to favour a word, use boost"
        )
    if known.tokens == "characters" and (long := [word for word in new if len(word) > 1 and word[0] != "<"]):
        raise ArgumentError(
            f"a character model spells {quote(long[0])}; add the characters that it lacks, or to favour the "
            "word, use boost"
        )
    if isinstance(words, Mapping):
        unigrams = _before_scaling([words[word] for word in new])
    elif score is not None:
        unigrams = _before_scaling([score] * len(new))
    elif like is not None:
        unigrams = np.full(len(new), model.scores[known.id(like) + 1])
    else:
        own = model.scores[model.index.level(1)]
        unigrams = np.full(len(new), float(np.median(own[own > ZERO_SCORE])))

    vocabulary = known | Vocabulary(new, unk=known.unk, tokens=known.tokens)
    ids = vocabulary.find("\n".join([*new, ""]).encode())
    if like is not None:
        return _with_copies(model, known.id(like), vocabulary, ids, unigrams)
    model, listed, (nodes,) = extended(model, vocabulary, [ids[:, None]])
    scores = model.scores.copy()
    scores[nodes] = unigrams
    return rescaled(model.index, scores, model.backoffs, listed)


def new_words(words: list[str], known: Vocabulary) -> list[str]:
    """Return the words that a model lacks. Warn of the others, and of twins that would look like its own."""
    if old := [word for word in words if word in known]:
        warn(f"passed over {len(old):,} word(s) that the model knows (see boost): {some_of(old, len(old))}")
    new = [word for word in words if word not in known]
    if hint := spelling_hint(new, known, case=False):
        warn(f"a new word looks the same as one of the model's{hint}")
    return new


def _before_scaling(scores: list[float]) -> Doubles:
    """Return the unigram scores that become `scores` once they and the old words' are scaled to one."""
    for score in scores:
        if not (isinstance(score, Real) and ZERO_SCORE < score < 0):
            raise ArgumentError(
                f"a score is a log10 probability between -99 and 0, such as -5, not {score!r}"
            )
    total = math.fsum(10.0**score for score in scores)
    if total >= 1:
        raise ArgumentError(f"the new words' probabilities add up to {total:.3g}; give them lower scores")
    return np.array(scores, np.float64) - math.log10(1 - total)


def _with_copies(
    model: BackoffModel, like: int, vocabulary: Vocabulary, ids: Ints, unigrams: Doubles
) -> BackoffModel:
    """Put each new word in each place that `like` has in an n-gram, one place at a time."""
    index, renumbered = model.index, model.vocabulary.ids_in(vocabulary)
    holds = index.words == like
    for order in range(2, index.order + 1):
        holds[index.level(order)] |= holds[index.parents(order)]
    holds &= listed_nodes(model)
    limits.check_ngrams(len(index) + int(np.count_nonzero(holds)) * len(ids))
    ngrams, sources, shifts = [], [], []
    for order in range(1, index.order + 1):
        nodes = index.starts[order] + np.flatnonzero(holds[index.level(order)])
        rows = index.rows(nodes, order)
        which, places = (np.repeat(axis, len(ids)) for axis in np.nonzero(rows == like))
        choices = np.arange(len(which)) % len(ids)
        copies = renumbered[rows][which]
        copies[np.arange(len(which)), places] = ids[choices]
        ngrams.append(copies)
        sources.append(nodes[which])
        shifts.append(np.where(places == order - 1, unigrams[choices] - model.scores[like + 1], 0))
    larger, given, found = extended(model, vocabulary, ngrams)
    targets, origins = np.concatenate(found), np.concatenate(sources)
    scores, backoffs = larger.scores.copy(), larger.backoffs.copy()
    scores[targets] = model.scores[origins] + np.concatenate(shifts)
    is_history = targets < len(backoffs)
    backoffs[targets[is_history]] = model.backoffs[origins[is_history]]
    draft = model_of(larger.index, scores, backoffs, given)  # the other nodes back off to the new values
    return rescaled(draft.index, draft.scores, draft.backoffs, given)


def words_of(name: str, words: File | Iterable[str], encoding: str | None) -> list[str]:
    """Return the distinct words of a list or of a file."""
    if isinstance(words, str) and words.isalpha() and not os.path.lexists(words):
        raise MissingFileError(f"there is no file {quote(words)}; a str is a path, so put a word in a list")
    if is_file(words):
        words = read_words(words, encoding)
    elif not isinstance(words, Iterable):
        raise ArgumentTypeError(f"{name} must be a list of words or a file, not a {type(words).__name__}")
    return list(dict.fromkeys(spelling_of(word).decode() for word in words))
