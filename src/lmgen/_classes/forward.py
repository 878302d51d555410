"""The states of models that sum over parses or paths: class models and VNSAs.

A state is the set of paths that read the history, each with its share of the history's probability. A word's
score is then the ratio of the probabilities of two prefixes, and the scores add up to that of the sentence.
"""

from __future__ import annotations

import threading
from abc import abstractmethod
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from lmgen._base.arrays import Array, Bytes, Doubles, Ints, Longs, frozen, log10, offsets_of, stable_order
from lmgen._classes import forward_kernels as kernels
from lmgen._classes.forward_kernels import HALF, LOW, Members, Pool, Tags
from lmgen._ngrams.language_model import LanguageModel, State
from lmgen._ngrams.stepping import Stepper
from lmgen._text.sentences import Sentences
from lmgen._text.vocabulary import BOS
from lmgen.errors import ArgumentError, ArgumentTypeError

_GRID = 2.0**-42
"""Shares are rounded to this in log10, so that sets which differ only by rounding errors are one state."""

_FIRST_ROOM = 512


class Paths(NamedTuple):
    """A state: the key of each live path, as `forward_kernels` describes it, and its log10 share."""

    keys: tuple[int, ...]
    shares: tuple[float, ...]


def members_of(own_tags: Array, offsets: Array, finals: Array, *arcs: Array) -> Members:
    """Return the `Members` of these columns, in the types that the kernels take."""
    types: tuple[Any, ...] = np.int32, np.int64, np.float64, np.int32, np.float64, np.int32, np.int32
    return Members._make(map(frozen, (own_tags, offsets, finals, *arcs), types))


def no_members(words: int) -> Members:
    """Return the `Members` of a model without classes, in which each word is a tag."""
    return members_of(np.arange(words), np.zeros(2), np.array([-np.inf]), *np.zeros((4, 0)))


def _pool(size: int) -> Pool:
    return Pool(np.empty(size, np.int64), np.empty(size), np.empty(size, np.int64))


class Forward:
    """A model of tags, whose state after `<s>` is `start`, and the members that its tags stand for."""

    def __init__(self, tags: Tags, start: int, members: Members) -> None:
        self.tags, self.start, self.members = tags, start, members

    def _walked(
        self, paths: Paths, start_word: int, ids: Ints, viterbi: bool
    ) -> tuple[Doubles, Pool, tuple[int, int]]:
        """Return the score of each token, the paths of the last sentence, and the run of the live ones."""
        scores, count, ids = np.empty(len(ids)), len(paths.keys), frozen(ids, np.int32)
        room = _FIRST_ROOM + 4 * count
        while True:
            pool = _pool(room)
            pool.keys[:count], pool.scores[:count] = paths
            how = 0, count, start_word, self.start, ids, bool(viterbi), _GRID
            live = kernels.walk(self.tags, self.members, pool, *how, scores)
            if live[1] < room:
                return scores, pool, live
            room *= 8

    def scores(self, ids: Ints, viterbi: bool = False) -> Doubles:
        """Return the score of each token of whole sentences, or of one fragment; 0 for `<s>`.

        With `viterbi`, the scores of a sentence add up to that of its best path.
        """
        return self._walked(only(0), BOS, ids, viterbi)[0]

    def best_tags(self, ids: Ints) -> tuple[float, list[tuple[int, int]]]:
        """Return the score of the best path, and the first word's place and the id of each of its tags."""
        scores, pool, (path, stop) = self._walked(only(0), BOS, ids, True)
        found = []
        path += int(pool.scores[path:stop].argmax()) if path < stop else 0
        for place in reversed(range(BOS in ids[:1], len(ids))) if path < stop else ():
            path, begun = divmod(pool.trails.item(path), 1 << HALF)
            found += [(place, begun - 1)] * (begun > 0)
        return float(scores.sum()), found[::-1]

    def advance(self, paths: Paths, word: int, viterbi: bool = False) -> tuple[float, Paths]:
        """Return the score of a word, and the paths that read it."""
        scores, pool, (first, last) = self._walked(paths, -1, np.array([word], np.int32), viterbi)
        keys, shares = pool.keys[first:last].tolist(), pool.scores[first:last].tolist()
        return scores.item(), Paths(tuple(keys), tuple(shares))

    def next_scores(self, paths: Paths) -> Doubles:
        """Return the score of every word: within a member under way, by itself, or as a member's first."""
        members = self.members
        words, between = np.zeros(len(members.own_tags)), dict[int, float]()
        for key, share in zip(*paths, strict=True):
            if inner := key >> HALF:
                arcs = slice(*members.offsets[inner : inner + 2])
                np.add.at(words, members.labels[arcs], 10 ** (share + members.scores[arcs]))
                share += members.finals[inner]
            between[key & LOW] = between.get(key & LOW, 0) + 10**share
        tags = np.zeros(len(self._unigrams))
        for state, mass in between.items():
            if mass:
                tags += self._next_tags(state, mass)
        openings = slice(members.offsets[1])
        np.add.at(words, members.labels[openings], tags[members.tags[openings]] * self._openings)
        return log10(words + tags[members.own_tags])

    def _next_tags(self, state: int, mass: float) -> Doubles:
        """Return `mass` times the probability of each tag in a state."""
        tags = self.tags
        if state == 0:
            return self._unigrams * mass
        masses = self._next_tags(tags.fallbacks.item(state), mass * 10 ** tags.backoffs.item(state))
        arcs = slice(*tags.offsets[state : state + 2])
        if not len(tags.targets):
            masses[tags.labels[arcs]] = 0
        np.add.at(masses, tags.labels[arcs], mass * 10 ** tags.scores[arcs].astype(np.float64))
        return masses

    @cached_property
    def _unigrams(self) -> Doubles:
        """The probability of each tag in state 0, and then a zero for the words whose own tag is -1."""
        arcs, members = slice(*self.tags.offsets[:2]), self.members
        labels = self.tags.labels[arcs]
        size = 2 + max(column.max(initial=0) for column in (labels, members.own_tags, members.tags))
        return np.bincount(labels, 10 ** self.tags.scores[arcs].astype(np.float64), size).astype(np.float64)

    @cached_property
    def _openings(self) -> Doubles:
        return 10 ** self.members.scores[: self.members.offsets[1]]

    def holds(self, paths: Paths) -> bool:
        """Say whether every path is in a state that exists."""
        inners, states = len(self.members.finals), len(self.tags.backoffs)
        return all(0 <= key >> HALF < inners and key & LOW < states for key in paths.keys)


def only(state: int) -> Paths:
    """Return the one path that is between two tags, in a state of the model of tags."""
    return Paths((state,), (0.0,))


class _Numbered:
    """The states of a `Forward` that have been reached, in arrays. The start is number 0."""

    def __init__(self, forward: Forward) -> None:
        self._forward, self._lock = forward, threading.Lock()
        self._pool, self._bounds = _pool(_FIRST_ROOM), np.zeros(_FIRST_ROOM, np.int64)
        self._pool.keys[0], self._pool.scores[0], self._bounds[1] = forward.start, 0, 1
        self._slots, self._hashed, self._count = np.full(2 * _FIRST_ROOM, -1), 0, 1

    def advance(self, states: Array, words: Array) -> tuple[Doubles, Longs]:
        states, words, scores = states.astype(np.int64), frozen(words, np.int32), np.empty(len(states))
        tags, members, done = self._forward.tags, self._forward.members, 0
        with self._lock:
            while True:
                table = self._pool, self._bounds, self._slots, self._hashed, self._count
                rest = states[done:], words[done:], False, _GRID, scores[done:]
                more, self._count = kernels.advance_all(tags, members, *table, *rest)
                done, self._hashed = done + more, self._count
                if done == len(states):
                    return scores, states
                self._grow()

    def _grow(self) -> None:
        if self._count + 1 == len(self._bounds):
            self._bounds = np.resize(self._bounds, 2 * len(self._bounds))
            self._slots, self._hashed = np.full(2 * len(self._bounds), -1), 0
        else:
            self._pool = Pool._make(np.resize(column, 2 * len(column)) for column in self._pool)

    def next_scores(self, state: int) -> Doubles:
        paths = slice(*self._bounds[state : state + 2])
        keys, shares = self._pool.keys[paths].tolist(), self._pool.scores[paths].tolist()
        return self._forward.next_scores(Paths(tuple(keys), tuple(shares)))


class SummedModel(LanguageModel):
    """A model in which a sentence's probability is the sum over its paths."""

    sums_paths = True

    @property
    @abstractmethod
    def _forward(self) -> Forward:
        """Its automata."""

    @abstractmethod
    def _draw_from(self, key: int, count: int, max_length: int, random: np.random.Generator) -> Sentences:
        """Return random endings of one path."""

    def first_state(self, bos: bool) -> Paths:
        return only(self._forward.start if bos else 0)

    def checked_state(self, state: State) -> Paths:
        if not isinstance(state, Paths):
            raise ArgumentTypeError(f"{state!r:.60} is not a state; get one from state() or step()")
        if not self._forward.holds(state):
            raise ArgumentError("that is a state of another model; get one from this one's state() or step()")
        return state

    def advance(self, state: Paths, word: int) -> tuple[float, Paths]:
        return self._forward.advance(state, word)

    def next_scores(self, state: Paths) -> Doubles:
        return self._forward.next_scores(state)

    def stepper(self) -> Stepper:
        states = _Numbered(self._forward)
        return Stepper(0, states.advance, states.next_scores)

    def matches(self, ids: Ints) -> tuple[Doubles, Bytes]:
        return self._forward.scores(ids), np.zeros(len(ids), np.uint8)

    def draw_sentences(self, count: int, max_length: int, random: np.random.Generator) -> Sentences:
        return self._draw_from(self._forward.start, count, max_length, random)

    def draw_after(self, state: Paths, count: int, max_length: int, random: np.random.Generator) -> Sentences:
        """Draw one of the live paths for each sentence, and go on from it."""
        shares = 10 ** np.array(state.shares)
        counts = random.multinomial(count, shares / shares.sum()).tolist()
        parts = (self._draw_from(*pair, max_length, random) for pair in zip(state.keys, counts, strict=True))
        ids = np.concatenate([part.ids for part in parts])
        places = random.permutation(count)[np.cumsum(ids == BOS) - 1]
        return Sentences(ids[stable_order(places)], offsets_of(np.bincount(places)))
