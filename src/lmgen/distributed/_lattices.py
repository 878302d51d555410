"""Counting lattices on a cluster."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import partial
from itertools import groupby
from operator import itemgetter
from typing import Any, NamedTuple

from lmgen._base.parallel import batches, slices
from lmgen._ngrams.counts import Counts, merged
from lmgen._text.vocabulary import Vocabulary
from lmgen._training.partitions import Partitions
from lmgen._training.runs import Ngrams, run_to_add
from lmgen.distributed import _shards as sharding
from lmgen.distributed._jobs import Cluster, Future, Held
from lmgen.distributed._shards import shared_path
from lmgen.lattices import _stream as lattice_stream
from lmgen.lattices._kaldi_names import Listed
from lmgen.lattices._reader import Lattices
from lmgen.lattices._stream import LatticeCounter, Tally, Weights, weighted
from lmgen.lattices._text import Unparsed


class _Place(NamedTuple):
    """Where a lattice is held, and its size."""

    shard: int
    place: int
    size: int


def count_lattices(
    cluster: Cluster, counter: LatticeCounter, lattices: Lattices, weights: Weights | None
) -> Partitions:
    """Count lattices in the batches that one process would, and add those up in the same order."""
    shared = cluster.share((counter, weights if isinstance(weights, Mapping) else None))
    shards = [cluster.submit(_read_lattices, shared, items=items) for items in _shards_of(counter, lattices)]
    places = (
        _Place(shard, place, size)
        for shard, sizes in enumerate(cluster.results(_sizes_of, zip(shards)))
        for place, size in enumerate(sizes)
    )
    pairs = weighted(places, None if isinstance(weights, Mapping) else weights)
    plan = list(batches(((pair, pair[0].size) for pair in pairs), lattice_stream.BATCH_BYTES))

    def count(group: list[list[tuple[_Place, Any]]]) -> Future:
        parts = []
        for shard, members in groupby((place for batch in group for place, _ in batch), itemgetter(0)):
            own = list(members)
            parts.append(cluster.submit(_slice, shards[shard], part=slice(own[0].place, own[-1].place + 1)))
        amounts = [[weight for _, weight in batch] for batch in group]
        return cluster.submit(_count_batches, shared, *parts, weights=amounts)

    counted = [count(plan[part]) for part in slices(len(plan), lattice_stream.GROUP_BATCHES)]
    shards.clear()
    vocabulary, tally, has_tails = counter.kept or Vocabulary(unk=counter.unk), Tally(), False
    for words, more, own_tails in cluster.results(_summary, zip(counted)):
        vocabulary, tally, has_tails = vocabulary | words, tally + more, has_tails or own_tails
    tally.report()

    shared = cluster.share(vocabulary)
    runs = cluster.map(partial(_as_run, has_tails), [(counts, shared) for counts in counted])
    counted.clear()
    return Partitions(cluster, runs, vocabulary, counter.order, are_whole=False)


def _shards_of(counter: LatticeCounter, lattices: Lattices) -> Iterator[list[Any]]:
    """Gather files by their paths, and lattices that only this process can read."""

    def sized() -> Iterator[tuple[Any, int]]:
        for place, item in enumerate(counter.reader.items(lattices)):
            if path := shared_path(item):
                yield path, path.stat().st_size
            elif isinstance(item, Listed):
                yield item, item.size
            else:
                yield from ((own, own.size) for own in counter.reader.unparsed([item], first=place))

    return batches(sized(), sharding.SHARD_BYTES // 2)


def _held(lattices: list[Unparsed]) -> Held[list[Unparsed]]:
    return Held(lattices, sum(lattice.size for lattice in lattices))


def _read_lattices(shared: tuple[LatticeCounter, Any], items: list[Any]) -> Held[list[Unparsed]]:
    reader = shared[0].reader
    parts = ([item] if isinstance(item, Unparsed) else reader.unparsed([item]) for item in items)
    return _held([lattice for part in parts for lattice in part])


def _sizes_of(shard: Held[list[Unparsed]]) -> list[int]:
    return [lattice.size for lattice in shard.value]


def _slice(shard: Held[list[Unparsed]], part: slice) -> Held[list[Unparsed]]:
    return _held(shard.value[part])


def _count_batches(
    shared: tuple[LatticeCounter, Mapping[str, float] | None],
    *parts: Held[list[Unparsed]],
    weights: list[list[float]],
) -> Held[tuple[Counts, Tally]]:
    counter, by_name = shared
    lattices = (lattice for part in parts for lattice in part.value)
    results = [
        counter.count_batch([(next(lattices), own if by_name is None else by_name) for own in batch])
        for batch in weights
    ]
    counts = merged(counts for counts, _ in results)
    size = 3 * counts.expected.nbytes + (0 if counts.tails is None else counts.tails.nbytes)
    return Held((counts, sum((tally for _, tally in results), Tally())), size)


def _summary(counted: Held[tuple[Counts, Tally]]) -> tuple[Vocabulary, Tally, bool]:
    counts, tally = counted.value
    return counts.vocabulary, tally, counts.tails is not None


def _as_run(has_tails: bool, counted: Held[tuple[Counts, Tally]], vocabulary: Vocabulary) -> list[Ngrams]:
    return run_to_add(counted.value[0], vocabulary, has_tails)
