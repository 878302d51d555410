"""Counting text and lattices on a Dask cluster, with the same result to the last bit as in one process.

Workers read files by their paths, so they must see the caller's files. Sentences in memory, open files and
pipes are sent to them through the scheduler. The counts come back one partition at a time, and the caller's
process keeps them, and estimates the model, within `memory`. This module needs the `dask` extra.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from lmgen._api.training import train_lattices_with, train_with
from lmgen._base.memory import Size
from lmgen._base.options import spelled_out
from lmgen._ngrams.counts import Counts
from lmgen._ngrams.model import BackoffModel
from lmgen._text.corpus import Corpus, takes_corpora
from lmgen._text.word_rules import WordRules
from lmgen._training.cutting import check_order_and_cutoffs, cut
from lmgen._training.scratch import Folder, Scratch, freeing_files
from lmgen.backoff import Smoothing
from lmgen.distributed import _lattices as cluster_lattices
from lmgen.distributed import _text as cluster_text
from lmgen.distributed._jobs import Client, Cluster
from lmgen.lattices._reader import Lattices
from lmgen.lattices._stream import LatticeCounter, Weights

__all__ = ["count", "count_lattices", "train", "train_lattices"]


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
    rules, scratch = WordRules(**words), Scratch.of(memory, temp_dir)
    counts = cluster_text.count_text(Cluster(client, scratch), corpus, order, rules, encoding)
    return cut(counts, cutoffs, scratch)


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
    cluster, counter = Cluster(client, Scratch.of(memory, temp_dir)), LatticeCounter(**options)
    check_order_and_cutoffs(counter.order, cutoffs)
    counts = cluster_lattices.count_lattices(cluster, counter, lattices, weights)
    return cut(counts, cutoffs, cluster.scratch)


@takes_corpora("corpus", "tune_on")
@spelled_out(Smoothing, more=True)
def train(corpus: Corpus, *, client: Client, **options: Any) -> BackoffModel:
    """Count text on a cluster, and estimate a model here. The other options are `lmgen.train`'s."""
    return train_with(count, corpus, client=client, **options)


@takes_corpora("", "tune_on", weights=False)
@spelled_out(Smoothing, more=True)
def train_lattices(lattices: Lattices, *, client: Client, **options: Any) -> Any:
    """Count lattices on a cluster, and estimate a model here.

    The options are those of `count_lattices` and `lmgen.lattices.train`.
    """
    return train_lattices_with(count_lattices, lattices, client=client, **options)
