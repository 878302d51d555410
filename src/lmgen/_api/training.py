"""From text to a model in one call."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from lmgen._adapting.pruning import prune
from lmgen._base.memory import Size
from lmgen._ngrams.counts import Counts
from lmgen._ngrams.model import BackoffModel
from lmgen._text.corpus import Corpus
from lmgen._text.streams import File
from lmgen._training.scratch import Folder, freeing_files
from lmgen.backoff import Smoothing
from lmgen.counting import count, count_lattices
from lmgen.errors import check_whole
from lmgen.lattices._reader import Lattices


def train(
    corpus: Corpus,
    *,
    order: int = 3,
    method: str = "kneser_ney",
    interpolate: bool | None = None,
    discount: float | None = None,
    modified: bool = True,
    tune_on: Corpus | None = None,
    cutoffs: int | Sequence[float] | None = None,
    size: int | None = None,
    tokens: str = "words",
    vocabulary: File | Iterable[str] | None = None,
    max_words: int | None = None,
    min_count: int = 1,
    oov: str = "unk",
    unk: str = "<unk>",
    encoding: str | None = None,
    memory: Size | None = None,
    temp_dir: Folder | None = None,
) -> BackoffModel:
    """Count a corpus and estimate a model from it. The options are those of `count` and `estimate`.

    With `size`, the model is then pruned to that many n-grams with the help of its counts; see `prune`.
    That step alone is not held to `memory`.
    """
    return train_with(
        count,
        corpus,
        Smoothing(order, method, interpolate, discount, modified, tune_on, cutoffs),
        size=size,
        tokens=tokens,
        vocabulary=vocabulary,
        max_words=max_words,
        min_count=min_count,
        oov=oov,
        unk=unk,
        encoding=encoding,
        memory=memory,
        temp_dir=temp_dir,
    )


@freeing_files
def train_with(
    counter: Callable[..., Counts],
    source: object,
    smoothing: Smoothing,
    *,
    size: int | None = None,
    **options: Any,
) -> BackoffModel:
    """Do what `train` does with any function to count, which takes `order` and the other `options`."""
    if size is not None:
        check_whole("size", size, least=1)
    counts = counter(source, order=smoothing.order, **options)
    model = smoothing.model(
        counts, **{name: options.get(name) for name in ("encoding", "memory", "temp_dir")}
    )
    return model if size is None else prune(model, size=size, counts=counts)


def train_lattices(
    lattices: Lattices,
    *,
    order: int = 3,
    method: str = "kneser_ney",
    interpolate: bool | None = None,
    discount: float | None = None,
    modified: bool = True,
    tune_on: Corpus | None = None,
    cutoffs: int | Sequence[float] | None = None,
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
    smoothing = Smoothing(order, method, interpolate, discount, modified, tune_on, cutoffs)
    return train_with(count_lattices, lattices, smoothing, size=size, encoding=encoding, **counting)
