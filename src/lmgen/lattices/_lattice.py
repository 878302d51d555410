"""A recogniser's lattice, in arrays."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lmgen._base.arrays import Array, Doubles, Ints, Longs, offsets_of, ranges
from lmgen._base.display import ROWS, Table, summary
from lmgen._fst.graph import EPSILON

MARKERS = ("<s>", "</s>")
"""Every path begins and ends a sentence, so on an arc these are read as ε."""

_LARGEST_COST = 1e30  # a larger one stands for infinity, and sums of such would overflow


class Alignments(NamedTuple):
    """Kaldi's transition ids, one for each frame. Those of arc i are `ids[offsets[i]:offsets[i + 1]]`."""

    offsets: Longs
    ids: Ints

    def of_arcs(self, arcs: Array) -> Alignments:
        """Return those of some arcs."""
        lengths = np.diff(self.offsets)[arcs]
        return Alignments(offsets_of(lengths), self.ids[ranges(self.offsets[arcs], lengths)])


@dataclass(frozen=True, eq=False)
class Lattice:
    """Alternative word sequences, with an acoustic and a language-model cost on each arc.

    Get one from `lmgen.lattices.read`. Lattices are immutable, and they pickle.

    Attributes:
        name: Its key in an archive, its `UTTERANCE=`, or else its file's name without the extensions.
    """

    name: str
    _origin: str  # what messages call it
    _words: Sequence[str]  # the word of each label; "" is ε, and label 0 always is
    _start: int
    _end: int  # the last state, and the only final one; no arc leaves it, and only ε arcs enter it
    _sources: Ints
    _targets: Ints
    _labels: Ints
    _acoustic: Doubles
    _language: Doubles
    _lm_scale: float = 1.0  # the file's own
    _word_cost: float = 0.0  # the file's insertion penalty
    _alignments: Alignments | None = None

    @property
    def origin(self) -> str:
        """What messages call it."""
        return self._origin

    @property
    def state_count(self) -> int:
        """How many states it has, the one added as its only final state included."""
        return self._end + 1

    @property
    def arc_count(self) -> int:
        """How many arcs it has. Each final weight is an ε arc."""
        return len(self._labels)

    def _costs(self, acoustic_scale: float, lm_scale: float) -> Doubles:
        """Return the cost of each arc. A scale of 0 leaves its part out, infinite costs too."""
        costs = np.zeros(self.arc_count)
        with np.errstate(invalid="ignore", over="ignore"):
            for scale, part in (acoustic_scale, self._acoustic), (lm_scale * self._lm_scale, self._language):
                if scale:
                    costs += scale * part
            if self._word_cost:
                costs += lm_scale * self._word_cost * (self._labels != EPSILON)
        costs[abs(costs) > _LARGEST_COST] *= np.inf
        return costs

    def _repr_html_(self) -> str:
        arcs = np.bincount(self._labels, minlength=len(self._words))[1:]
        commonest = np.argsort(-arcs, kind="stable")[:ROWS]
        facts = {"name": self.name, "states": self.state_count, "arcs": self.arc_count, "words": len(arcs)}
        rows = ((self._words[place + 1], arcs[place]) for place in commonest)
        return summary("Lattice", facts, Table(("word", "arcs"), rows))

    def __repr__(self) -> str:
        return f"<Lattice {self.name!r}: {self.state_count:,} states, {self.arc_count:,} arcs>"


def lattice_of(
    name: str,
    origin: str,
    words: Sequence[str],
    start: int,
    arcs: Sequence[Array],
    costs: Sequence[Array],
    *,
    lm_scale: float = 1.0,
    word_cost: float = 0.0,
    alignments: Alignments | None = None,
) -> Lattice:
    """Assemble a lattice from what a file holds.

    Args:
        name, origin, start, lm_scale, word_cost, alignments: As in `Lattice`. A start of -1 gives no path.
        words: The word of each label, with "" for ε.
        arcs: The source, target and label of each arc. States may have any numbers from 0 up. A final weight
            is an ε arc to the target -1.
        costs: The acoustic and the language-model cost of each arc.
    """
    sources, targets, labels = arcs
    acoustic, language = (part.astype(np.float64, copy=False) for part in costs)
    end = max(start, int(sources.max(initial=0)), int(targets.max(initial=0))) + 1
    if end > 2 * len(sources) + 1:  # most numbers are unused
        used = np.unique(np.concatenate([sources, targets[targets >= 0], [max(start, 0)]]))
        start = int(np.searchsorted(used, start)) if start >= 0 else start
        sources, end = np.searchsorted(used, sources), len(used)
        targets = np.where(targets < 0, -1, np.searchsorted(used, targets))
    if start < 0:
        start, end = end, end + 1
    numbers = {"": EPSILON}
    renumbered = [numbers.setdefault("" if word in MARKERS else word, len(numbers)) for word in words]
    sources, targets = sources.astype(np.int32), np.where(targets < 0, end, targets).astype(np.int32)
    columns = sources, targets, np.array(renumbered, np.int32)[labels], acoustic, language
    return Lattice(name, origin, tuple(numbers), start, end, *columns, lm_scale, word_cost, alignments)
