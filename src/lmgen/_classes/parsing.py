"""Parses, and what finding them needs of a model of tags, whatever its kind."""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np

from lmgen._base.arrays import Array, Doubles
from lmgen._classes.forward_kernels import Tags
from lmgen._text.sentences import Sentences


class Parse(NamedTuple):
    """One way to read a sentence. As a string, it has each member in brackets after its class.

    Attributes:
        score: The log10 probability of the tags and the members together.
        tags: What the n-gram model reads: words, and the names of classes.
        phrases: The words that each tag stands for.
    """

    score: float
    tags: tuple[str, ...]
    phrases: tuple[str, ...]

    def __str__(self) -> str:
        pairs = zip(self.tags, self.phrases, strict=True)
        return " ".join(tag if tag == phrase else f"{tag}[{phrase}]" for tag, phrase in pairs)


class TagReader(Protocol):
    """A model of tags as an automaton, which may have several ways to read a tag. `</s>` is read last."""

    start: int  # the state after <s>

    @property
    def automaton(self) -> Tags:
        """Its arrays."""

    def all_ways(self, states: Array, tags: Array) -> tuple[Array, Doubles, Array]:
        """Give the ways to read a tag in each state: the place of the pair, the cost and the next state."""

    def draw(self, state: int, count: int, max_length: int, random: np.random.Generator) -> Sentences:
        """Return random sentences of tags that go on from a state."""
