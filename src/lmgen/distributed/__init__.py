"""Training on a Dask cluster, with the same result to the last bit as in one process.

Workers read files by their paths, so they must see the caller's files. Sentences in memory, open files and
pipes are sent to them through the scheduler. They count, estimate and write ARPA lines, and the caller's
process joins their parts within `memory`. This module needs the `dask` extra.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from lmgen._api.training import train_arpa_with, train_lattices_with, train_with
from lmgen._base.memory import Size
from lmgen._base.options import spelled_out
from lmgen._ngrams.counts import Counts
from lmgen._ngrams.model import BackoffModel
from lmgen._text.corpus import Corpus, takes_corpora
from lmgen._text.streams import File
from lmgen._text.word_rules import WordRules
from lmgen._training.cutting import check_order_and_cutoffs, cut
from lmgen._training.partitions import Partitions
from lmgen._training.scratch import Folder, Scratch, freeing_files
from lmgen.backoff import Smoothing
from lmgen.distributed import _lattices as cluster_lattices
from lmgen.distributed import _text as cluster_text
from lmgen.distributed._jobs import Client, Cluster
from lmgen.lattices._reader import Lattices
from lmgen.lattices._stream import LatticeCounter, Weights

__all__ = ["count", "count_lattices", "train", "train_arpa", "train_lattices"]


@takes_corpora("corpus")
@freeing_files
def count(
    corpus: Corpus,
    *,
    client: Client,
    order: int = 3,
    cutoffs: int | Sequence[float] | None = None,
    encoding: str | None = None,
    memory: Size | None = None,
    temp_dir: Folder | None = None,
    **words: Any,
) -> Counts:
    """Count text on the workers of a `dask.distributed.Client`. The other options are `lmgen.count`'s.

    An uncompressed UTF-8 file of lines, JSON Lines or transcripts is read in parts by many workers. Any other
    file is read whole by one.
    """
    check_order_and_cutoffs(order, cutoffs)
    counts = _count(
        corpus, client=client, order=order, encoding=encoding, memory=memory, temp_dir=temp_dir, **words
    )
    return counts.counts(cutoffs, Scratch.of(memory, temp_dir))


def _count(
    corpus: Corpus,
    *,
    client: Client,
    order: int,
    encoding: str | None = None,
    memory: Size | None = None,
    temp_dir: Folder | None = None,
    **words: Any,
) -> Partitions:
    Scratch.of(memory, temp_dir)  # so that a mistake is found before the work
    return cluster_text.count_text(Cluster(client), corpus, order, WordRules(**words), encoding)


@spelled_out(LatticeCounter, more=True)
@freeing_files
def count_lattices(
    lattices: Lattices,
    *,
    client: Client,
    weights: Weights | None = None,
    cutoffs: int | Sequence[float] | None = None,
    memory: Size | None = None,
    temp_dir: Folder | None = None,
    **options: Any,
) -> Counts:
    """Count lattices on the workers of a `dask.distributed.Client`. Each file is read by one of them.

    `memory` and `temp_dir` are as in `lmgen.count`, and the other options are `lmgen.count_lattices`'s.
    """
    cluster, scratch, counter = Cluster(client), Scratch.of(memory, temp_dir), LatticeCounter(**options)
    check_order_and_cutoffs(counter.order, cutoffs)
    counts = cluster_lattices.count_lattices(cluster, counter, lattices, weights)
    return cut(counts.counts(None, scratch), cutoffs, scratch)


@takes_corpora("corpus", "tune_on")
@spelled_out(Smoothing, more=True)
def train(corpus: Corpus, *, client: Client, **options: Any) -> BackoffModel:
    """Count text and estimate a model on a cluster. The other options are `lmgen.train`'s.

    `"learned"` and `"jelinek_mercer"` are estimated in the caller's process, and `size` prunes there.
    """
    return train_with(_count, corpus, client=client, **options)


@takes_corpora("corpus", "tune_on")
@spelled_out(Smoothing, more=True)
def train_arpa(corpus: Corpus, file: File, *, client: Client, **options: Any) -> None:
    """Do as `lmgen.train_arpa` does on a cluster. Only the caller's process needs to see `file`."""
    train_arpa_with(_count, corpus, file, client=client, **options)


@takes_corpora("", "tune_on", weights=False)
@spelled_out(Smoothing, more=True)
def train_lattices(lattices: Lattices, *, client: Client, **options: Any) -> Any:
    """Count lattices on a cluster, and estimate a model here.

    The options are those of `count_lattices` and `lmgen.lattices.train`.
    """
    return train_lattices_with(count_lattices, lattices, client=client, **options)
