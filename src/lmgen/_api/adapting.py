"""Pruning, mixing and editing, for each kind of model."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias, Unpack

from lmgen import vnsa
from lmgen._adapting import boosting, editing, mixing, pruning
from lmgen._base.memory import Size
from lmgen._base.options import flags_checked
from lmgen._classes import adapting as of_classes
from lmgen._ngrams.counts import Counts
from lmgen._ngrams.language_model import LanguageModel
from lmgen._text.corpora.options import TextOptions
from lmgen._text.corpus import Corpus, takes_corpora
from lmgen._text.streams import File
from lmgen._training.scratch import Folder
from lmgen.errors import ArgumentError, ArgumentTypeError, option

Model: TypeAlias = Any
"""A model of any kind. Each call returns the kind that it was given."""

Operation: TypeAlias = Callable[..., Any]


class _Kind(NamedTuple):
    """How to adapt a kind of model. In place of an operation that has no meaning, what to do instead."""

    prune: Operation | str
    mix: Operation | str
    restrict: Operation | str
    lower_order: Operation | str
    add_words: Operation | str
    boost: Operation | str
    pruning_options: tuple[str, ...] = (
        "threshold",
        "size",
        "method",
        "counts",
        "cutoffs",
        "memory",
        "temp_dir",
    )


def _prune_vnsa(model: vnsa.Vnsa, **options: Any) -> vnsa.Vnsa:
    """Prune, but refuse what is meant as a threshold on entropy and would change nothing."""
    pruned, threshold = vnsa.prune(model, **options), options["threshold"]
    if threshold and threshold < 1 and pruned == vnsa.prune(model, **options | {"threshold": 0}):
        raise ArgumentError(
            f"a VNSA's threshold is a count of occurrences, so {threshold:g} prunes nothing; give 1 or more, "
            f"{option('size')} or {option('reduction')}"
        )
    return pruned


_BACKOFF = _Kind(
    pruning.prune, mixing.mix, editing.restrict, editing.lower_order, editing.add_words, boosting.boost
)
_VNSA = _Kind(
    _prune_vnsa,
    mix="add up the counts with merge_counts, and train a VNSA on the sum",
    restrict="train it again with a vocabulary",
    lower_order="train it again at that order, or prune it",
    add_words="train it again with those words in its vocabulary",
    boost="add weighted counts of the phrases to its counts with merge_counts, and train it again",
    pruning_options=("threshold", "size", "reduction", "min_history"),
)
_EDIT = "edit its rules or call its replace, or train an n-gram model on its samples and adapt that"
_KINDS: dict[str, _Kind] = {
    "ClassModel": _Kind(*(getattr(of_classes, name) for name in _Kind._fields[:-1])),
    "ClassVnsa": _VNSA._replace(
        add_words="give its classes more members with with_classes, or train it again with a vocabulary",
        boost="give its members other weights with with_classes",
    ),
    "Vnsa": _VNSA,
    "CompiledGrammar": _Kind(_EDIT, _EDIT, _EDIT, _EDIT, _EDIT, _EDIT),
}
"""The kinds that are not made of backoff n-grams alone, by the names of their classes."""


def _kind_of(model: object) -> _Kind:
    return next((_KINDS[base.__name__] for base in type(model).__mro__ if base.__name__ in _KINDS), _BACKOFF)


def _operation(name: str, model: object) -> Operation:
    operation: Operation | str = getattr(_kind_of(model), name)
    if isinstance(operation, str):
        raise ArgumentTypeError(f"{name} is not for a {type(model).__name__}; {operation}")
    return operation


def prune(
    model: Model,
    *,
    threshold: float | None = None,
    size: int | None = None,
    method: str | None = None,
    counts: Counts | None = None,
    cutoffs: int | Sequence[float] | None = None,
    reduction: float | None = None,
    min_history: int | None = None,
    memory: Size | None = None,
    temp_dir: Folder | None = None,
) -> Model:
    """Return a model with fewer n-grams. Every word stays, and so does the context of each n-gram kept.

    Give one of `threshold`, `size` and `cutoffs`. A class model keeps all its members. A VNSA is pruned as
    by `lmgen.vnsa.prune`, where `threshold` is a count of occurrences.

    Args:
        model: The model to prune.
        threshold: Drop the n-grams that are worth less than this. For `"refit"` and `"relative_entropy"` it
            is the relative rise in perplexity, as in SRILM: 1e-8 prunes lightly and 1e-5 hard.
        size: Keep this many n-grams, of all orders together.
        method: `"refit"`, the default, chooses n-grams by how often the model itself would produce them, and
            gives them the probabilities that bring the result closest to it. `"relative_entropy"` (Stolcke),
            `"weighted_difference"` (Seymore and Rosenfeld) and `"count"` leave probabilities as they are.
        counts: The counts that the model was estimated from. `"refit"` does better with them. The other
            methods take their frequencies from them; the threshold of `"weighted_difference"` and `"count"`
            is then for the whole corpus, not for each token.
        cutoffs: Drop the n-grams whose count in `counts` is at most this, for each order, as in `estimate`.
        reduction, min_history: For a VNSA, as in `lmgen.vnsa.prune`.
        memory, temp_dir: As in `count`; the result is the same. Give `memory` to `load` too.
    """
    options: dict[str, Any] = {"threshold": threshold, "size": size, "method": method, "counts": counts}
    options |= {"cutoffs": cutoffs, "memory": memory, "temp_dir": temp_dir}
    options |= {"reduction": reduction, "min_history": min_history}
    kind, operation = _kind_of(model), _operation("prune", model)
    for name in options:
        if name not in kind.pruning_options and options[name] is not None:
            taken = ", ".join(map(option, kind.pruning_options))
            raise ArgumentError(f"{option(name)} is not for a {type(model).__name__}, which takes {taken}")
    return operation(model, **{name: options[name] for name in kind.pruning_options})


@takes_corpora("", "tune_on", weights=False)
def mix(
    models: Iterable[Model],
    *,
    weights: Iterable[float] | None = None,
    tune_on: Corpus | None = None,
    encoding: str | None = None,
    **_: Unpack[TextOptions],
) -> Model:
    """Interpolate models of any orders and vocabularies into one, which has their `weights`.

    The result lists the n-grams of all parts, each with the weighted sum of their probabilities. A part gives
    nothing to a word that it does not know, and reads it in a history as its unknown word.

    It is a `MixedModel`, or a class model if any part is one. Classes of one name pool their members.

    Args:
        models: The parts.
        weights: One for each part; they are scaled to sum to one. By default they are equal.
        tune_on: Held-out text on which to find the weights that give the result the lowest perplexity.
        encoding: The encoding of `tune_on`, if it is a file.
    """
    parts = mixing.several("models", models, LanguageModel)
    operations = {_operation("mix", part) for part in parts}
    operation = (operations - {_BACKOFF.mix} or operations).pop()
    return operation(parts, weights=weights, tune_on=tune_on, encoding=encoding)


def restrict(
    model: Model, vocabulary: File | Iterable[str], *, oov: str = "skip", encoding: str | None = None
) -> Model:
    """Return a model without the words outside a vocabulary, and without the n-grams that hold them.

    Args:
        model: A backoff model, or a class model, which also loses the members that hold those words.
        vocabulary: The words to keep, or a file that lists them. `<s>`, `</s>` and the unknown word stay.
        oov: What becomes of the other words' probability. With `"skip"`, the words that stay share it in each
            history, in proportion to their own. With `"unk"`, it goes to the unknown word.
        encoding: The encoding of `vocabulary`, if it is a file.
    """
    return _operation("restrict", model)(model, vocabulary, oov=oov, encoding=encoding)


@flags_checked
def lower_order(model: Model, order: int, *, refit: bool = True) -> Model:
    """Return a model without its n-grams above `order`.

    Args:
        model: A backoff model or a class model.
        order: The length of the longest n-grams to keep.
        refit: Give the n-grams that stay the probabilities that bring the result closest to `model`, as
            `prune` does. Otherwise they keep theirs, which suits Kneser-Ney badly.
    """
    return _operation("lower_order", model)(model, order, refit=refit)


def add_words(
    model: Model,
    words: File | Iterable[str] | Mapping[str, float],
    *,
    score: float | None = None,
    like: str | None = None,
    encoding: str | None = None,
) -> Model:
    """Return a model that knows more words. In each history the others shrink in proportion to make room.

    Args:
        model: A backoff model or a class model. Words that it knows are skipped, with a warning.
        words: The words, a file that lists them, or a dict from each to its `score`.
        score: The log10 unigram probability of each new word. By default each is as likely as `like`, or
            else as the model's median word.
        like: A word of the model whose n-grams each new word gets a copy of, so that it fits the same
            contexts, and the same members of classes. Without it the new words are unigrams, reached by
            backing off.
        encoding: The encoding of `words`, if it is a file.
    """
    return _operation("add_words", model)(model, words, score=score, like=like, encoding=encoding)


@takes_corpora("phrases", weights=False)
def boost(
    model: Model,
    phrases: Corpus | Mapping[str, float],
    *,
    factor: float | None = None,
    encoding: str | None = None,
    **_: Unpack[TextOptions],
) -> Model:
    """Return a model in which some words or phrases have `factor` times the odds that they had.

    The odds of a word are multiplied in every history. The gain of a phrase is pushed towards its first word,
    as the weights of an automaton are, so that the phrase gains even where its last word was already certain,
    and text that only begins like it gains nothing. A phrase longer than the model's order is boosted as its
    overlapping n-grams, which share the factor.

    In a class model, a phrase may be a member or part of one, such as a contact's name, or hold the names of
    classes, as `call <contact>` does.

    Args:
        model: A backoff model or a class model. It must know every word; see `add_words`.
        phrases: The words and phrases, a file with one on each line, or a dict from each to its `factor`.
            One may begin with `<s>` or end with `</s>`.
        factor: Above 1 to favour them, below 1 to suppress them.
        encoding: The encoding of `phrases`, if it is a file.
    """
    return _operation("boost", model)(model, phrases, factor=factor, encoding=encoding)
