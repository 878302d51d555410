"""From text to a model in one call."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import fields
from typing import Any, Unpack

from lmgen._adapting.pruning import prune
from lmgen._base.memory import Size
from lmgen._base.options import spelled_out
from lmgen._ngrams.counts import Counts
from lmgen._ngrams.model import BackoffModel
from lmgen._text.corpus import Corpus
from lmgen._text.word_rules import WordRules
from lmgen._training.scratch import Folder, freeing_files
from lmgen.backoff import Smoothing, TrainingOptions
from lmgen.counting import count, count_lattices
from lmgen.errors import check_whole
from lmgen.lattices._reader import Lattices


@spelled_out(Smoothing, WordRules)
def train(
    corpus: Corpus,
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

    With `size`, the model is then pruned to that many n-grams with the help of its counts; see `prune`.
    That step alone is not held to `memory`.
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
    counts = counter(source, order=smoothing.order, **options)
    model = smoothing.model(
        counts, **{name: options.get(name) for name in ("encoding", "memory", "temp_dir")}
    )
    return model if size is None else prune(model, size=size, counts=counts)


@spelled_out(Smoothing, more=True)
def train_lattices(
    lattices: Lattices,
    *,
    order: int = 3,
    size: int | None = None,
    encoding: str | None = None,
    **counting: Any,
) -> BackoffModel:
    """Count lattices and estimate a model.

    Args:
        lattices, order, encoding: As in `count_lattices`.
        method, interpolate, discount, modified, tune_on, cutoffs: As in `estimate`.
        size: Then prune the model to this many n-grams, as `lmgen.train` does.
        **counting: The other options of `count_lattices`, such as `acoustic_scale`, `ignore` and `symbols`.
    """
    return train_with(count_lattices, lattices, order=order, size=size, encoding=encoding, **counting)
