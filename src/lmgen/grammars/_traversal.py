"""Depth-first work that keeps its own stack, since a grammar can nest deeper than Python's recursion."""

from __future__ import annotations

from collections.abc import Callable, Generator, Hashable, Iterable, Mapping
from typing import Generic, TypeVar

Key = TypeVar("Key", bound=Hashable)
Value = TypeVar("Value")


def strongly_connected(successors: Mapping[Key, Iterable[Key]]) -> list[list[Key]]:
    """Return the strongly connected sets of a graph, each after those that it leads to (Tarjan 1972).

    A successor that is not a key is ignored.
    """
    sets: list[list[Key]] = []
    stack: list[Key] = []
    lowest: dict[Key, int] = {}  # the lowest place on the stack that each node is known to reach
    for root in successors:
        if root in lowest:
            continue
        path = [(root, 0, iter(successors[root]))]
        lowest[root] = 0
        stack.append(root)
        while path:
            node, place, remaining = path[-1]
            for successor in remaining:
                if successor in lowest:
                    lowest[node] = min(lowest[node], lowest[successor])
                elif successor in successors:
                    path.append((successor, len(stack), iter(successors[successor])))
                    lowest[successor] = len(stack)
                    stack.append(successor)
                    break
            else:
                path.pop()
                if lowest[node] == place:
                    sets.append(stack[place:])
                    lowest.update(dict.fromkeys(sets[-1], len(successors)))
                    del stack[place:]
                else:
                    lowest[path[-1][0]] = min(lowest[path[-1][0]], lowest[node])
    return sets


class Memo(Generic[Key, Value]):
    """A recursive function with a memory. Its body is a generator that yields a key to get that key's value.

    Attributes:
        values: The values so far, each after those that it needed.
    """

    def __init__(self, body: Callable[[Key], Generator[Key, Value, Value]]) -> None:
        self._body = body
        self.values: dict[Key, Value] = {}

    def __call__(self, key: Key) -> Value:
        if key not in self.values:
            self.values[key] = self.run(self._body(key))
        return self.values[key]

    def run(self, task: Generator[Key, Value, Value]) -> Value:
        """Return the result of a generator that asks for values as the body does."""
        values = self.values
        callers: list[tuple[Generator[Key, Value, Value], Key]] = []
        answer = None
        while True:
            try:
                key = task.send(answer)  # type: ignore[arg-type]
            except StopIteration as stop:
                result: Value = stop.value
                if not callers:
                    return result
                task, key = callers.pop()
                answer = values[key] = result
                continue
            if (answer := values.get(key)) is None:
                callers.append((task, key))
                task = self._body(key)
