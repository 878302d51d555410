"""What a search found: its best words, and the others as a lattice."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lmgen._base.arrays import Array, Doubles
from lmgen._base.display import Table, summary
from lmgen.ctc._layout import LETTER, MERGE, NONE, SPELLED
from lmgen.ctc._network import Space
from lmgen.ctc._record_kernels import posteriors
from lmgen.lattices import Hypothesis, Lattice, best_paths
from lmgen.lattices._lattice import lattice_of

_CONFIDENCE_SCALE = 1.0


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
    _labels: Array  # of each record, its place in `_words`
    _words: tuple[str, ...]
    _last: int
    _lm_weight: float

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
        records, labels = self._records, self._labels
        path = np.array([record for record in self._path if labels[record]], np.int64)
        starts, ends = records["first"][path], records["stop"][path]
        # An arc counts for the word of the best path that is nearest in time to its middle.
        arcs = np.flatnonzero(labels) if len(path) else path
        middles = records["first"][arcs] + records["stop"][arcs]
        nearest = np.searchsorted(ends[:-1] + starts[1:], middles)
        agrees = labels[arcs] == labels[path][nearest]
        shares = np.bincount(nearest, self._posteriors()[arcs] * agrees, len(path)).clip(max=1)
        texts = map(self._words.__getitem__, labels[path].tolist())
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
        records = self._records
        steps = np.flatnonzero(records["kind"] != LETTER)
        merges = np.flatnonzero(records["kind"] == MERGE)
        is_step = records["kind"][steps] != MERGE  # a merge's winner comes through for nothing
        sources = np.concatenate([records["previous"][steps], records["other"][merges], [self._last]]) + 1
        targets = np.concatenate([steps + 1, merges + 1, [-1]])
        labels = np.concatenate([self._labels[steps], np.zeros(len(merges) + 1, np.int64)])
        total, language = (
            np.concatenate([np.where(is_step, records[name][steps], 0.0), records[name][merges], [0.0]])
            for name in ("cost", "language")
        )
        costs = total - self._lm_weight * language, language
        arcs = sources, targets, labels
        return lattice_of(
            self.name, f"the lattice {self.name!r}", self._words, 0, arcs, costs, lm_scale=self._lm_weight
        )

    def best(self, top: int = 10) -> list[Hypothesis]:
        """Return the `top` best word sequences in the lattice, best first, each with its cost."""
        return best_paths(self.lattice, top=top)

    def _repr_html_(self) -> str:
        table = Table(("word", "start", "end", "confidence"), self.words[:100])
        return summary("Transcript", {"text": self.text, "cost": self.cost}, table)


def transcript_of(name: str, space: Space, records: Array, last: int, lm_weight: float) -> Transcript:
    """Name the words of a search's records, and follow the best path back from the last."""
    kinds, previous = records["kind"].tolist(), records["previous"].tolist()
    others = records["other"].tolist()
    label = _labeller(space, previous, others)
    numbers = {"": 0}
    labels = [
        numbers.setdefault(label(kind, other), len(numbers)) if kind >= SPELLED else 0
        for kind, other in zip(kinds, others, strict=True)
    ]
    path, record = [], last
    while record != NONE:
        if kinds[record] != MERGE:
            path.append(record)
        record = previous[record]
    path.reverse()
    words = tuple(numbers)
    text = space.plan.joiner.join([words[labels[record]] for record in path if labels[record]])
    return Transcript(text, name, records, path, np.array(labels, np.int64), words, last, lm_weight)


def _labeller(space: Space, previous: list[int], others: list[int]) -> Callable[[int, int], str]:
    known: dict[int, str] = {}

    def label(kind: int, record: int) -> str:
        if kind != SPELLED:
            if kind not in known:
                known[kind] = space.plan.label(space.tree.order[kind])
            return known[kind]
        letters = []
        while record >= 0:
            letters.append(others[record])
            record = previous[record]
        prefix = [] if record == NONE else space.tree.letters_to(-2 - record)
        return space.plan.casing.text(bytes(prefix + letters[::-1]))

    return label
