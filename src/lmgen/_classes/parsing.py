"""Reading words with a model of tags, whatever its kind: many sentences at once, or one without delay."""

from __future__ import annotations

import math
from collections.abc import Iterable
from itertools import pairwise
from typing import Any, NamedTuple, Protocol, TypeAlias

from lmgen._base.arrays import Array, Doubles
from lmgen._classes.trellis import Trellis
from lmgen._classes.wording import Wording
from lmgen._text.sentences import Sentence, Sentences, unwrapped
from lmgen._text.vocabulary import EOS

_Trail: TypeAlias = "tuple[_Trail, int, int] | None"
"""The tags of a parse as a linked list: those before the last, the place of its first word, and the last."""

_Paths: TypeAlias = tuple[float, _Trail]
"""The cost of the paths into one state, and the tags of the best."""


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

    def ways(self, state: int, tag: int) -> Iterable[tuple[float, int]]:
        """Give the cost of each way to read a tag in a state, and the state that it leads to."""

    def all_ways(self, states: Array, tags: Array) -> tuple[Array, Doubles, Array]:
        """Do the same for many states with a tag each. The first array gives each way's pair."""


class Parser:
    """A model of tags, and the wording of its tags.

    A `Trellis` pays for its array operations only over many sentences, so one alone is read word by word.
    """

    def __init__(self, reader: TagReader, wording: Wording) -> None:
        self._reader, self._wording = reader, wording

    def trellis(self, sentences: Sentences, *, prefixes: bool = False) -> Trellis:
        """Return all the parses of some sentences; with `prefixes`, those that stop inside a member too."""
        spans = self._wording.spans(sentences, prefixes=prefixes)
        return Trellis(sentences, spans, self._reader.start, self._reader.all_ways)

    def score(self, sentence: Sentence, viterbi: bool) -> float:
        """Return the score of one sentence over all its parses, or that of the best."""
        cost, _ = self._read(unwrapped(sentence, self._wording.vocabulary), viterbi)
        return cost / -math.log(10)

    def parse(self, sentence: Sentence) -> Parse:
        """Return the best parse of one sentence."""
        words = unwrapped(sentence, self._wording.vocabulary)
        cost, trail = self._read(words, True)
        starts = []
        while trail is not None:
            trail, place, tag = trail
            starts.append((place, tag))
        tags, phrases = [], []
        for (first, tag), (last, _) in pairwise(reversed(starts)):
            phrases.append(" ".join(words[first:last]))
            tags.append(self._wording.names.get(tag, phrases[-1]))
        return Parse(cost / -math.log(10), tuple(tags), tuple(phrases))

    def _read(self, words: list[str], viterbi: bool) -> _Paths:
        """Run the forward or the Viterbi algorithm on the states of the expanded graph, as they are reached.

        Between two tags, a state is one of the model of tags. Inside a member, it pairs a state of the class
        with the one that the class leads to.
        """

        def add(states: dict[Any, _Paths], state: object, cost: float, trail: _Trail) -> None:
            known, other = states.get(state, (math.inf, None))
            if cost < math.inf:
                gain = 0.0 if viterbi else math.log1p(math.exp(-abs(cost - known)))
                states[state] = (cost - gain, trail) if cost < known else (known - gain, other)

        matcher, ways = self._wording.matcher, self._reader.ways
        between: dict[int, _Paths] = {self._reader.start: (0.0, None)}
        inside: dict[tuple[int, int], _Paths] = {}
        for place, word in enumerate([*map(self._wording.vocabulary.id, words), EOS]):
            own, openings = self._wording.own_tags.item(word), matcher.arcs(matcher.root, word)
            were_between, were_inside, between, inside = between, inside, {}, {}
            for state, (cost, trail) in were_between.items():
                for more, target in ways(state, own) if own >= 0 else ():
                    add(between, -1 if own == EOS else target, cost + more, (trail, place, own))
                for opening, inner, tag in openings:
                    for more, target in ways(state, tag):
                        add(inside, (inner, target), cost + more + opening, (trail, place, tag))
            for (state, target), (cost, trail) in were_inside.items():
                for more, inner, _ in matcher.arcs(state, word):
                    add(inside, (inner, target), cost + more, trail)
            for (state, target), (cost, trail) in inside.items():
                add(between, target, cost + matcher.finals.item(state), trail)
        return between.get(-1, (math.inf, None))
