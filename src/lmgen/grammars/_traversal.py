"""Depth-first work that keeps its own stack, since a grammar can nest deeper than Python's recursion."""

from __future__ import annotations

from collections.abc import Callable, Generator, Hashable
from typing import Generic, TypeVar

Key = TypeVar("Key", bound=Hashable)
Value = TypeVar("Value")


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
