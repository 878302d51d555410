"""Counting on the workers of a Dask cluster.

Workers count shards into runs and cut each into partitions. Dask shuffles those, workers add up each
partition, and the caller's process takes them one at a time. Every task is a pure function of the job's
input, so Dask can run it again if a worker is lost.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from operator import itemgetter
from typing import Any, Generic, TypeAlias, TypeVar
from uuid import uuid4

from lmgen._base.optional import LateModule
from lmgen._base.progress import progress
from lmgen._ngrams.counts import Counts
from lmgen._text.vocabulary import Vocabulary
from lmgen._training.run_counts import counts_of
from lmgen._training.runs import Ngrams, Run, Runs, run_of
from lmgen._training.scratch import Scratch
from lmgen.distributed._partitions import split, total
from lmgen.errors import ArgumentError, ArgumentTypeError, LimitError, current_flags, options_as_flags, quote
from lmgen.lattices._counts import no_counts

_REMEDY = "run `pip install 'dask[distributed]'`, or install lmgen with its dask extra"
dask = LateModule("dask.distributed", _REMEDY)
_bags = LateModule("dask.bag", _REMEDY)

Client: TypeAlias = Any
Future: TypeAlias = Any
Value = TypeVar("Value")

Piece: TypeAlias = tuple[int, int, list[Ngrams]]
"""The number of a partition, the number of the run that it was cut from, and its n-grams."""

_BYTES_GATHERED = 4  # bytes of memory needed to join the partitions, for each byte that they hold


@dataclass(frozen=True)
class Held(Generic[Value]):
    """A result that tells Dask its size, so that a worker that is short of memory moves it to disk."""

    value: Value
    size: int

    def __sizeof__(self) -> int:
        return self.size


class Cluster:
    """A client, and the steps that text and lattices share."""

    def __init__(self, client: Client, scratch: Scratch) -> None:
        if not isinstance(client, dask.Client) or client.asynchronous:
            raise ArgumentTypeError(f"client must be a blocking dask.distributed.Client, not {client!r}")
        self.client = client
        self.scratch = scratch
        self.least_tasks = 2 * max(sum(client.nthreads().values()), 1)

    def submit(self, function: Callable[..., Any], *futures: Any, **data: Any) -> Future:
        """Run `function(*futures, **data)` on a worker. Dask does not look inside `data`."""
        task = partial(_with_flags, dict(current_flags()), partial(function, **data))
        return self.client.submit(task, *futures, key=f"{function.__name__}-{uuid4().hex}")

    def share(self, value: object) -> Future:
        """Send a value once for many tasks. Unlike a scattered one, it outlives the workers that hold it."""
        return self.submit(_same, value=value)

    def results(self, function: Callable[[Any], Value], futures: Iterable[Future]) -> Iterator[Value]:
        """Yield what a function gives for the result of each future in turn."""
        for future in [self.submit(function, future) for future in futures]:
            yield self._result(future)

    @staticmethod
    def _result(future: Future) -> Any:
        try:
            return future.result()
        except dask.KilledWorker as error:
            raise LimitError(
                "a worker died each time that Dask ran one of the tasks; give the workers more memory"
            ) from error

    def add_up(self, pieces: list[Future], vocabulary: Vocabulary, order: int, *, has_tails: bool) -> Counts:
        """Shuffle the pieces of all runs into their partitions, add up each, and gather the sums."""
        groups = _bags.from_delayed(pieces).groupby(itemgetter(0), shuffle="tasks")
        sums = dask.futures_of(self.client.persist(groups.map(_add_partition)))
        del pieces[:], groups
        scratch = self.scratch.needing(_BYTES_GATHERED * sum(self.results(_size_of, sums)))
        runs = Runs(scratch)
        nothing = run_to_add(no_counts(vocabulary, order), has_tails)
        runs.add(ngrams._replace(suffixes=None) for ngrams in nothing)
        with progress("gathering", total=len(sums), unit=" partitions") as advance:
            while sums:
                for run in self._result(sums.pop()):
                    runs.add(ngrams._replace(keys=ngrams.keys.copy()) for ngrams in run)  # it came read-only
                advance(1)
        return counts_of(runs, vocabulary, scratch)


@contextmanager
def connected(address: str) -> Iterator[Client]:
    """Yield a client of the scheduler at an address."""
    client_class = dask.Client
    try:
        client = client_class(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ArgumentError(
            f"cannot reach a Dask scheduler at {quote(address)} ({error}); name one as tcp://HOST:PORT"
        ) from None
    with client:
        yield client


def _with_flags(flags: dict[str, str], function: Callable[..., Value], *arguments: Any) -> Value:
    """Run a task whose messages spell options as those of the caller's process do."""
    with options_as_flags(flags):
        return function(*arguments)


def _same(value: Value) -> Value:
    return value


def pieces_of(run: Run, number: int, runs: int) -> list[Piece]:
    """Cut one of `runs` runs into the pieces that are shuffled."""
    # Dask assigns partitions to tasks by a hash, so an even spread needs several partitions for each.
    return [(place, number, part) for place, part in enumerate(split(run, 2 * runs + 16))]


def run_to_add(counts: Counts, has_tails: bool) -> Run:
    """Return counts as a run, with tails if those that it will be added to have them."""
    return run_of(Counts(counts.index, counts.expected, counts.occurrences.at_least() if has_tails else None))


def _add_partition(group: tuple[int, list[Piece]]) -> list[Ngrams]:
    return total(run for _, _, run in sorted(group[1], key=itemgetter(1)))


def _size_of(runs: list[list[Ngrams]]) -> int:
    return sum(array.nbytes for run in runs for ngrams in run for array in ngrams if array is not None)
