"""The workers of a Dask cluster. Every task is a pure function, so Dask can run it again if one is lost."""

from __future__ import annotations

import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import islice
from operator import getitem
from typing import Any, Generic, TypeAlias, TypeVar
from uuid import uuid4

from lmgen._base.memory import reusing_memory
from lmgen._base.optional import LateModule
from lmgen._base.parallel import one_thread, slices
from lmgen._training.workers import Rows, Workers
from lmgen.errors import ArgumentError, ArgumentTypeError, LimitError, current_flags, options_as_flags, quote

_REMEDY = "run `pip install 'dask[distributed]'`, or install lmgen with its dask extra"
dask = LateModule("dask.distributed", _REMEDY)
_comm = LateModule("distributed.comm", _REMEDY)

Client: TypeAlias = Any
Future: TypeAlias = Any
Value = TypeVar("Value")

_PATIENCE = 2  # seconds
_MOST_ROOM = 4 * 10**9  # bytes for one task
_SHARE_OF_MEMORY = 0.25  # the rest is for results that wait


@dataclass(frozen=True)
class Held(Generic[Value]):
    """A result that tells Dask its size, so that a worker that is short of memory moves it to disk."""

    value: Value
    size: int

    def __sizeof__(self) -> int:
        return self.size


class Cluster(Workers):
    """The workers of a client. Their handles are futures."""

    def __init__(self, client: Client) -> None:
        if not isinstance(client, dask.Client) or client.asynchronous:
            raise ArgumentTypeError(f"client must be a blocking dask.distributed.Client, not {client!r}")
        self.client = client
        self.least_tasks = 2 * max(sum(client.nthreads().values()), 1)
        workers = client.scheduler_info()["workers"]
        rooms = [
            _SHARE_OF_MEMORY * it["memory_limit"] / it["nthreads"]
            for it in workers.values()
            if it["memory_limit"]
        ]
        self.room = int(min([_MOST_ROOM, *rooms]))
        self._is_direct = client.direct_to_workers
        if self._is_direct is None:  # results should not pass through the scheduler unless they must
            self._is_direct = bool(workers) and client.sync(_reaches, client, next(iter(workers)))

    def submit(self, function: Callable[..., Any], *row: Any, **data: Any) -> Future:
        """Run `function(*row, **data)` on a worker. Dask does not look inside `data`."""
        task = partial(_run, dict(current_flags()), partial(function, **data))
        with (
            warnings.catch_warnings()
        ):  # data goes in the graph on purpose, so that no loss of a worker loses it
            warnings.filterwarnings("ignore", "Sending large graph")
            return self.client.submit(task, *row, key=f"{_name_of(function)}-{uuid4().hex}")

    def share(self, value: object) -> Future:
        """Send a value once for many tasks. Unlike a scattered one, it outlives the workers that hold it."""
        return self.submit(same, value=value)

    def map(self, function: Callable[..., Any], rows: Rows) -> list[Future]:
        return [self.submit(function, *row) for row in rows]

    def spread(self, function: Callable[..., Sequence[Any]], rows: Rows, count: int) -> list[list[Future]]:
        wholes = self.map(function, rows)
        places = [place for place in range(count) for _ in wholes]
        items = self.client.map(getitem, wholes * count, places, key="item", pure=False, priority=1)
        return [items[part] for part in slices(len(items), len(wholes))]

    def results(self, function: Callable[..., Value], rows: Rows) -> Iterator[Value]:
        rows = iter(rows)
        pending = deque(self.map(function, islice(rows, 2 * self.least_tasks)))
        while pending:
            try:
                result = self.client.gather(pending.popleft(), direct=self._is_direct)
            except dask.KilledWorker as error:
                raise LimitError(
                    "a worker died each time that Dask ran one of the tasks; give the workers more memory"
                ) from error
            pending += self.map(function, islice(rows, 1))
            yield result


async def _reaches(client: Client, worker: str) -> bool:
    """Say whether a client can connect to a worker, which a firewall may prevent."""
    try:
        connection = await _comm.connect(worker, timeout=_PATIENCE, **client.connection_args)
    except OSError:
        return False
    await connection.close()
    return True


def _name_of(function: Any) -> str:
    """Return what Dask's dashboard calls a task: the innermost function that it is given."""
    while isinstance(function, partial):
        function = next(filter(callable, function.args), function.func)
    return str(function.__name__).strip("_")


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


def _run(flags: dict[str, str], function: Callable[..., Value], *arguments: Any) -> Value:
    """Run a task. Its messages spell options as those of the caller's process do."""
    with options_as_flags(flags), reusing_memory(), one_thread():
        return function(*arguments)


def same(value: Value) -> Value:
    """Return the value, as a task that only sends or fetches it."""
    return value
