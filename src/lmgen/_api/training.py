"""From text to a model in one call."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import fields, replace
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any, TypeAlias, Unpack

import numpy as np

from lmgen._adapting.pruning import prune
from lmgen._api.partitioned import arpa_of, joined_model
from lmgen._api.storage import FORMATS
from lmgen._base.memory import Size
from lmgen._base.options import picked, spelled_out
from lmgen._classes.definitions import as_classes
from lmgen._classes.word_class import Definition
from lmgen._fst.openfst import Fst
from lmgen._ngrams.arpa_writer import arpa_pieces
from lmgen._ngrams.counts import Counts
from lmgen._ngrams.model import ZERO_SCORE, BackoffModel
from lmgen._ngrams.subwords import report_lost_tokenizer
from lmgen._text.corpora.options import Described
from lmgen._text.corpus import Corpus, takes_corpora
from lmgen._text.streams import File, Piece, is_path, name_of, replacing, suffix_of, write
from lmgen._text.vocabulary import BOS, UNK, Vocabulary
from lmgen._text.word_rules import WordRules
from lmgen._training.cutting import cut
from lmgen._training.learned import LearnedModel
from lmgen._training.partitions import Partitions
from lmgen._training.scratch import Folder, Scratch, freeing_files
from lmgen._training.text import count_text
from lmgen.backoff import Draft, Smoothing, TrainingOptions, pooled
from lmgen.classes import ClassModel, Tagger, lattice_tagger, tag
from lmgen.counting import count_lattices
from lmgen.errors import ArgumentError, ArgumentTypeError, MissingFileError, check_whole, option
from lmgen.lattices._reader import Lattices
from lmgen.lattices._stream import LatticeCounter, Weights

Counter: TypeAlias = Callable[..., Counts | Partitions]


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
    counter = partial(_count_here, may_split=options.get("cutoffs") is not None)
    return train_with(counter, corpus, order=order, size=size, tokens=tokens, **places, **options)


@takes_corpora("corpus", "tune_on")
@spelled_out(Smoothing, WordRules)
def train_arpa(
    corpus: Corpus | Mapping[str, Corpus],
    file: File,
    *,
    order: int = 3,
    size: int | None = None,
    tokens: str = "words",
    encoding: str | None = None,
    memory: Size | None = None,
    temp_dir: Folder | None = None,
    **options: Unpack[TrainingOptions],
) -> None:
    """Write the ARPA file of `train(corpus)`, which may have more n-grams than a model can hold.

    `file` is as in `save`, and the options are those of `train`. `size`, `"learned"` and `"jelinek_mercer"`
    need the model as a whole, and so keep its limit.
    """
    places: dict[str, Any] = {"encoding": encoding, "memory": memory, "temp_dir": temp_dir}
    counter = partial(_count_here, may_split=True)
    train_arpa_with(counter, corpus, file, order=order, size=size, tokens=tokens, **places, **options)


def _count_here(
    corpus: Corpus,
    *,
    may_split: bool,
    order: int,
    encoding: str | None,
    memory: Size | None,
    temp_dir: Folder | None,
    **words: Any,
) -> Counts | Partitions:
    rules, scratch = picked(WordRules, words), Scratch.of(memory, temp_dir)
    return count_text(corpus, order, rules, encoding, scratch, may_split=may_split)


class _Job:
    """Sources that have been counted, and how to make their model."""

    def __init__(self, counter: Counter, source: object, size: int | None = None, **options: Any) -> None:
        if size is not None:
            check_whole("size", size, least=1)
        own = {it.name: options.pop(it.name) for it in fields(Smoothing) if it.name in options}
        self.size, self.smoothing, self.encoding = size, Smoothing(**own), options.get("encoding")
        sources = _sources(source) if self.smoothing.takes_sources else {0: source}
        self.smoothing.check_sources(len(sources))
        self.room = {name: options.get(name) for name in ("memory", "temp_dir")}
        counted = {name: counter(it, order=self.smoothing.order, **options) for name, it in sources.items()}
        self.scratch = Scratch.of(**self.room)
        self.parts, self.terms = None, {}
        if self.smoothing.splits and isinstance(counted[0], Partitions):
            self.parts = counted[0]
        else:
            self.terms = {name: cut(it, None, self.scratch) for name, it in counted.items()}

    def model(self) -> BackoffModel:
        if self.parts is not None:
            model = joined_model(self.parts, self.smoothing, self.scratch)
            if self.size is None:
                return model
            counts = self.parts.counts(self.smoothing.cutoffs, self.scratch)
        else:
            counts, self.terms = pooled(self.terms)
            model = self.smoothing.model(counts, self.terms, encoding=self.encoding, **self.room)
        if self.size is None:
            return model
        if not isinstance(model, LearnedModel):
            return prune(model, size=self.size, counts=counts, **self.room)
        # Once it has learned something, its own word frequencies are better than those of the counts.
        has_own = model.gain or len(self.terms) > 1
        pruned = prune(model, size=self.size, counts=None if has_own else counts, **self.room)
        return LearnedModel(pruned, model.gain, model.weights)

    def arpa(self) -> tuple[Vocabulary, Iterator[Piece]]:
        """Return the model's words and its ARPA file. Where it can be, that is estimated as it is written."""
        if self.size is None and self.parts is not None:
            return self.parts.vocabulary, arpa_of(self.parts, self.smoothing)
        if self.size is None and self.smoothing.splits and self.smoothing.cutoffs is None:
            draft, _ = self.smoothing.started(self.terms[0], None, None, self.scratch)
            return draft.ngrams.vocabulary, _while_smoothing(draft)
        model = self.model()
        return model.vocabulary, arpa_pieces(model)


def _while_smoothing(draft: Draft) -> Iterator[Piece]:
    """Return the pieces of an ARPA file. The disk takes the first orders while the rest are smoothed."""
    next(draft.steps)  # the unigrams
    scores = draft.scores.array()
    if scores[UNK + 1] <= ZERO_SCORE:  # only the whole model can say whether it is listed
        return arpa_pieces(draft.finished())
    scores[BOS + 1] = -np.inf
    # The model views arrays that are still being filled. The writer reads no node before its step.
    return arpa_pieces(BackoffModel(draft.ngrams, scores, draft.backoffs.array()), draft.steps)


@freeing_files
def train_with(counter: Counter, source: object, **options: Any) -> BackoffModel:
    """Do what `train` does with any function to count, which takes `order` and the other `options`."""
    return _Job(counter, source, **options).model()


@freeing_files
def train_arpa_with(counter: Counter, source: object, file: File, **options: Any) -> None:
    """Do so for `train_arpa`."""
    _check_output(file)
    with replacing(file):
        job = _Job(counter, source, **options)
        vocabulary, pieces = job.arpa()
        del job  # the counts
        write(file, pieces)
        report_lost_tokenizer(vocabulary, FORMATS["arpa"].title)


def _check_output(file: File) -> None:
    """Raise, before any long work, if a file's name asks for another format or its folder is missing."""
    if not (is_path(file) or hasattr(file, "write")):
        raise ArgumentTypeError(f"file must be a path or an open file, not {file!r:.60}")
    if is_path(file) and not (folder := Path(name_of(file)).parent).is_dir():
        raise MissingFileError(f"cannot write {name_of(file)}: there is no folder {folder}")
    if names_other_format(file):
        raise ArgumentError(f"train_arpa writes ARPA files; for {name_of(file)}, use train and save")


def names_other_format(file: File) -> bool:
    """Say whether a file's name is that of a format other than ARPA."""
    return any(suffix_of(file) in row.suffixes for row in FORMATS.values() if row is not FORMATS["arpa"])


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
