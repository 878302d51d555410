"""From text to a model in one call."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import fields, replace
from functools import partial
from numbers import Real
from typing import Any, Unpack

from lmgen._adapting.pruning import prune
from lmgen._base.memory import Size
from lmgen._base.options import spelled_out
from lmgen._classes.definitions import as_classes
from lmgen._classes.word_class import Definition
from lmgen._fst.openfst import Fst
from lmgen._ngrams.counts import Counts
from lmgen._ngrams.model import BackoffModel
from lmgen._text.corpora.options import Described
from lmgen._text.corpus import Corpus, takes_corpora
from lmgen._text.word_rules import WordRules
from lmgen._training.learned import LearnedModel
from lmgen._training.scratch import Folder, freeing_files
from lmgen.backoff import Smoothing, TrainingOptions, pooled
from lmgen.classes import ClassModel, Tagger, lattice_tagger, tag
from lmgen.counting import count, count_lattices
from lmgen.errors import ArgumentError, check_whole, option
from lmgen.lattices._reader import Lattices
from lmgen.lattices._stream import LatticeCounter, Weights


@takes_corpora("corpus", "tune_on")
@spelled_out(Smoothing, WordRules)
def train(
    corpus: Corpus | Mapping[str, Corpus],
    *,
    order: int = 3,
    size: int | None = None,
    tokens: str = "words",
    encoding: str | None = None,
    memory: Size | None = None,
    temp_dir: Folder | None = None,
    **options: Unpack[TrainingOptions],
) -> BackoffModel:
    """Count a corpus and estimate a model from it. The options are those of `count` and `estimate`.

    With `method="learned"` and `tune_on`, the corpus may be a dict from names to several sources of text.

    With `size`, the model is then pruned to that many n-grams with the help of its counts; see `prune`.
    """
    places: dict[str, Any] = {"encoding": encoding, "memory": memory, "temp_dir": temp_dir}
    return train_with(count, corpus, order=order, size=size, tokens=tokens, **places, **options)


@freeing_files
def train_with(
    counter: Callable[..., Counts], source: object, *, size: int | None = None, **options: Any
) -> BackoffModel:
    """Do what `train` does with any function to count, which takes `order` and the other `options`."""
    if size is not None:
        check_whole("size", size, least=1)
    smoothing = Smoothing(**{it.name: options.pop(it.name) for it in fields(Smoothing) if it.name in options})
    sources = _sources(source) if smoothing.takes_sources else {0: source}
    smoothing.check_sources(len(sources))
    counts, terms = pooled(
        {name: counter(it, order=smoothing.order, **options) for name, it in sources.items()}
    )
    room = {name: options.get(name) for name in ("memory", "temp_dir")}
    model = smoothing.model(counts, terms, encoding=options.get("encoding"), **room)
    if size is None:
        return model
    if not isinstance(model, LearnedModel):
        return prune(model, size=size, counts=counts, **room)
    # Once it has learned something, its own word frequencies are better than those of the counts.
    pruned = prune(model, size=size, counts=None if model.gain or len(sources) > 1 else counts, **room)
    return LearnedModel(pruned, model.gain, model.weights)


def _sources(corpus: object) -> Mapping[Any, object]:
    """Return the named sources of a dict of corpora, or else the corpus as the only one."""
    given, column = (
        (corpus.corpus, corpus.reading.column) if isinstance(corpus, Described) else (corpus, None)
    )
    # A dict may also hold one table's columns, or sentences with their weights.
    if (
        not isinstance(given, Mapping)
        or column in given
        or all(isinstance(it, Real | None) for it in given.values())
    ):
        return {0: corpus}
    return {
        name: replace(corpus, corpus=it) if isinstance(corpus, Described) else it
        for name, it in given.items()
    }


@takes_corpora("", "tune_on", weights=False)
@spelled_out(Smoothing, more=True)
def train_lattices(
    lattices: Lattices,
    *,
    order: int = 3,
    size: int | None = None,
    encoding: str | None = None,
    classes: Mapping[str, Definition] | Fst | None = None,
    tagger: Tagger | Fst | None = None,
    store_once: Iterable[str] = (),
    **counting: Any,
) -> Any:
    """Count lattices and estimate a `BackoffModel`, or with `classes`, a `classes.ClassModel`.

    Args:
        lattices, order, encoding: As in `count_lattices`.
        method, interpolate, discount, modified, tune_on, cutoffs: As in `estimate`.
        size: Then prune the model to this many n-grams, as `lmgen.train` does.
        classes, tagger, store_once: As in `classes.train`. The taggings of each path of a lattice share its
            weight. The lattices must have no cycles.
        **counting: The other options of `count_lattices`, such as `acoustic_scale`, `ignore` and `symbols`.
    """
    options = {"order": order, "size": size, "encoding": encoding, **counting}
    counter = count_lattices if classes is None else _count_rewritten
    return train_lattices_with(
        counter, lattices, classes=classes, tagger=tagger, store_once=store_once, **options
    )


@spelled_out(LatticeCounter)
def _count_rewritten(lattices: Lattices, *, weights: Weights | None = None, **options: Any) -> Counts:
    counts, tally = LatticeCounter(**options)(lattices, weights)
    tally.report()
    return counts


def train_lattices_with(
    counter: Callable[..., Counts],
    lattices: Lattices,
    *,
    classes: Mapping[str, Definition] | Fst | None = None,
    tagger: Tagger | Fst | None = None,
    store_once: Iterable[str] = (),
    **options: Any,
) -> Any:
    """Do what `train_lattices` does with any function to count."""
    if classes is None:
        if tagger is not None or store_once:
            raise ArgumentError(f"a tagger and {option('store_once')} need {option('classes')}")
        return train_with(counter, lattices, **options)
    defined = as_classes(classes)
    if options.get("tune_on") is not None:
        options["tune_on"] = tag(options["tune_on"], defined, tagger=tagger, encoding=options.get("encoding"))
    count_taggings = partial(lattice_tagger(defined, tagger).counts, counter, defined, store_once)
    return ClassModel(train_with(count_taggings, lattices, **options), defined)
