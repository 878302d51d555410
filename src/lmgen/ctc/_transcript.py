"""What a search found: its best words, and the others as a lattice."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from lmgen._base.arrays import Array, Doubles
from lmgen._base.display import Table, summary
from lmgen.ctc._layout import LETTER, MERGE, NONE, SPELLED
from lmgen.ctc._network import Space
from lmgen.ctc._record_kernels import posteriors
from lmgen.lattices import Hypothesis, Lattice, best_paths
from lmgen.lattices._lattice import lattice_of

_CONFIDENCE_SCALE = 0.5
"""Costs are scaled by this for confidences. On held-out speech it gave the least squared error."""


class Word(NamedTuple):
    """A word of a transcript.

    Attributes:
        text: The word.
        start, end: Its frames are `frames[start:end]`, from its first letter to its last.
        confidence: From 0 to 1, the share of the lattice's probability that has this word at this time.
    """

    text: str
    start: int
    end: int
    confidence: float


@dataclass(frozen=True, eq=False)
class Transcript:
    """The result of decoding. All but the text is worked out when it is first asked for. It pickles.

    Attributes:
        text: The best words.
        name: The utterance's key or its place in a batch. Its lattice has this name too.
    """

    text: str
    name: str
    _records: Array
    _path: list[int]  # the best path's records, but its merges
    _last: int
    _lm_weight: float
    _space: Space | None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_labelled": self._labelled, "_space": None}

    @cached_property
    def _labelled(self) -> tuple[Array, tuple[str, ...]]:
        """The label of each record, and the word of each label."""
        assert self._space is not None
        numbers, labels = {"": 0}, np.zeros(len(self._records), np.int64)
        places = np.flatnonzero(self._records["kind"] >= SPELLED)
        words = _words_at(self._space, self._records, places.tolist())
        labels[places] = [numbers.setdefault(word, len(numbers)) for word in words]
        return labels, tuple(numbers)

    def __str__(self) -> str:
        return self.text

    def __repr__(self) -> str:
        return f"<Transcript {self.text!r}>"

    @property
    def cost(self) -> float:
        """What the search minimises: the acoustic cost, plus the weighted model cost, less the bonuses."""
        return float(self._records["cost"][self._path].sum())

    @cached_property
    def words(self) -> tuple[Word, ...]:
        """Each word with its frames and its confidence."""
        records, (labels, names) = self._records, self._labelled
        path = np.array([record for record in self._path if labels[record]], np.int64)
        starts, ends = records["first"][path], records["stop"][path]
        # An arc counts for the word of the best path that is nearest in time to its middle.
        arcs = np.flatnonzero(labels) if len(path) else path
        middles = records["first"][arcs] + records["stop"][arcs]
        nearest = np.searchsorted(ends[:-1] + starts[1:], middles)
        agrees = labels[arcs] == labels[path][nearest]
        shares = np.bincount(nearest, self._posteriors()[arcs] * agrees, len(path)).clip(max=1)
        texts = map(names.__getitem__, labels[path].tolist())
        return tuple(map(Word, texts, starts.tolist(), ends.tolist(), shares.tolist()))

    def _posteriors(self) -> Doubles:
        forward, backward = np.full((2, len(self._records) + 1), math.inf)
        posteriors(self._records, self._last, _CONFIDENCE_SCALE, forward, backward)
        shares: Doubles = np.exp(forward[self._last] - forward - backward)
        return shares

    @cached_property
    def lattice(self) -> Lattice:
        """The word sequences that came within `lattice_margin` of the best, for counting and rescoring.

        Its language-model costs are the model's own, and its scale is `lm_weight`. All else is in its
        acoustic costs, so its best path is `text`, at `cost`.
        """
        records, (labels, names) = self._records, self._labelled
        steps = np.flatnonzero(records["kind"] != LETTER)
        merges = np.flatnonzero(records["kind"] == MERGE)
        is_step = records["kind"][steps] != MERGE  # a merge's winner comes through for nothing
        sources = np.concatenate([records["previous"][steps], records["other"][merges], [self._last]]) + 1
        targets = np.concatenate([steps + 1, merges + 1, [-1]])
        labels = np.concatenate([labels[steps], np.zeros(len(merges) + 1, np.int64)])
        total, language = (
            np.concatenate([np.where(is_step, records[name][steps], 0.0), records[name][merges], [0.0]])
            for name in ("cost", "language")
        )
        costs = total - self._lm_weight * language, language
        arcs = sources, targets, labels
        return lattice_of(
            self.name, f"the lattice {self.name!r}", names, 0, arcs, costs, lm_scale=self._lm_weight
        )

    def best(self, top: int = 10) -> list[Hypothesis]:
        """Return the `top` best word sequences in the lattice, best first, each with its cost."""
        return best_paths(self.lattice, top=top)

    def _repr_html_(self) -> str:
        table = Table(("word", "start", "end", "confidence"), self.words[:100])
        return summary("Transcript", {"text": self.text, "cost": self.cost}, table)


def transcript_of(name: str, space: Space, records: Array, last: int, lm_weight: float) -> Transcript:
    """Follow the best path back from the last record of a search."""
    kind, previous = records["kind"].item, records["previous"].item
    path, record = [], last
    while record != NONE:
        if kind(record) != MERGE:
            path.append(record)
        record = previous(record)
    path.reverse()
    words = _words_at(space, records, [record for record in path if kind(record) >= SPELLED])
    return Transcript(space.plan.joiner.join(words), name, records, path, last, lm_weight, space)


def _words_at(space: Space, records: Array, places: list[int]) -> Iterator[str]:
    """Yield the text of some records of words."""
    kind, previous, other = records["kind"].item, records["previous"].item, records["other"].item
    for place in places:
        if kind(place) != SPELLED:
            assert space.plan.label is not None
            yield space.plan.label(space.tree.order.item(kind(place)))
            continue
        letters, record = [], other(place)
        while record >= 0:
            letters.append(other(record))
            record = previous(record)
        prefix = [] if record == NONE else space.tree.letters_to(-2 - record)
        yield space.plan.casing.text(bytes(prefix + letters[::-1]))
