"""What a way of writing backoff promises, and how a graph keeps that record in a file or in pynini.

`exact_offline.FORMS` has a `Form` for each way. A graph's `Origin` is stored as the name of its symbol table,
which OpenFst copies wherever the table goes and ignores when it compares tables.
"""

from __future__ import annotations

import json
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, NamedTuple, TypedDict, TypeVar

import numpy as np

from lmgen._base.arrays import Bools
from lmgen._fst.graph import EPSILON, NOTE, Blocks, Graph
from lmgen._fst.labels import BACKOFF, PHI, Labels
from lmgen.errors import ArgumentError, check_amount, option, warn

Whole = TypeVar("Whole", Graph, Blocks)

_ARC_TYPE_OF = {"tropical": "standard", "log": "log"}
_MOST_WEIGHT = 1e6  # so that weighted costs stay finite in float32


class Form(NamedTuple):
    """A form of a model's graph.

    Attributes:
        name: What `backoff=` calls it.
        build: Makes it from a backoff model and its labels, for a semiring.
        reads: The auxiliary symbols on its backoff arcs, which otherwise read ε.
        exact_in: The semirings in which each sentence costs what the model says. It is built for no other,
            unless it is exact in none.
        determinizable: Whether it keeps its costs when Kaldi composes it with a lexicon and determinizes.
        keeps_dear_paths: Whether its tropical graph has invalid paths that never win, but would add to a sum.
    """

    name: str
    build: Callable[[Any, Labels, str], Graph | Blocks]
    reads: tuple[str, ...] = ()
    exact_in: tuple[str, ...] = ()
    determinizable: bool = False
    keeps_dear_paths: bool = False

    @property
    def disambiguates(self) -> bool:
        """Whether its backoff arcs read disambiguation symbols."""
        return BACKOFF in self.reads

    @property
    def has_failure_arcs(self) -> bool:
        """Whether a backoff arc may be taken only where no other arc fits."""
        return PHI in self.reads

    @property
    def sums_paths(self) -> bool:
        """Whether it spreads a word's probability over several paths."""
        return self.exact_in == ("log",)

    def check_semiring(self, semiring: str) -> None:
        """Raise if it is exact, but only in another semiring."""
        if self.exact_in and semiring not in self.exact_in:
            raise ArgumentError(
                f"the {self.name!r} form gives wrong costs in the {semiring} semiring; pass "
                f"{option('arc_type', _ARC_TYPE_OF[self.exact_in[0]])}, or use {option('backoff', 'exact')}"
            )


class WeightingOptions(TypedDict, total=False):
    """The options of `Weighting`, for type checkers."""

    lm_weight: float
    word_bonus: float


@dataclass(frozen=True)
class Weighting:
    """A sentence of n words costs `lm_weight` times what the model says, less n times `word_bonus`."""

    lm_weight: float = 1.0
    word_bonus: float = 0.0

    def __post_init__(self) -> None:
        check_amount("lm_weight", self.lm_weight)
        if not 0 < self.lm_weight <= _MOST_WEIGHT:
            raise ArgumentError(f"lm_weight must be above 0 and at most a million, not {self.lm_weight}")
        if not (isinstance(self.word_bonus, Real) and abs(self.word_bonus) <= _MOST_WEIGHT):
            raise ArgumentError(f"word_bonus must be a number within a million of 0, not {self.word_bonus!r}")

    @property
    def is_neutral(self) -> bool:
        """Whether it changes no cost."""
        return self.lm_weight == 1 and self.word_bonus == 0

    def applied(self, graph: Graph, is_word: Bools) -> Graph:
        """Return a graph with its costs weighted, given which arcs read words."""
        costs = graph.costs * float(self.lm_weight)
        costs[is_word] -= float(self.word_bonus)
        return replace(graph, costs=costs, finals=graph.finals * float(self.lm_weight))


class Origin(NamedTuple):
    """What a graph records of how it was made from a model.

    Attributes:
        form, determinizable: The name of its `Form`, and that field.
        exact_in: The semirings in which this graph is exact; none if it is an approximation.
        sums_paths: Whether a sentence's probability is spread over several paths.
        reads_back: Whether its arcs, with failure arcs for backing off, say all that the model does.
        unk, tokens: Those of the model's vocabulary.
    """

    form: str
    determinizable: bool
    exact_in: tuple[str, ...]
    sums_paths: bool
    reads_back: bool
    unk: str
    tokens: str
    lm_weight: float = 1.0
    word_bonus: float = 0.0

    def weighted(self, weighting: Weighting, semiring: str) -> Origin:
        """Return the record of the graph once it is weighted, perhaps for the second time."""
        scale = float(weighting.lm_weight)
        if scale != 1 and self.sums_paths and semiring == "log":
            warn(
                f"{option('lm_weight')} multiplies the cost of each path, and this graph adds up several for "
                "a sentence, so a sentence's cost is not that multiple of the model's"
            )
        bonus = scale * self.word_bonus + float(weighting.word_bonus)
        return self._replace(lm_weight=scale * self.lm_weight, word_bonus=bonus)


def with_origin(graph: Whole, origin: Origin | None) -> Whole:
    """Return a graph that records its origin. Its size is noted too, since its table may serve another."""
    record = origin and {**origin._asdict(), "size": [graph.state_count, graph.arc_count]}
    return replace(graph, note=NOTE + json.dumps(record, separators=(",", ":")) if record else "")


def origin_of(graph: Graph) -> Origin | None:
    """Return a graph's record, unless it has none, or has gained or lost states or arcs since."""
    try:
        record = json.loads(graph.note.removeprefix(NOTE))
        origin = Origin(*(record[name] for name in Origin._fields))
        origin = origin._replace(exact_in=tuple(origin.exact_in))
        is_sound = [*map(type, origin)] == [str, bool, tuple, bool, bool, str, str, float, float]
        is_sound &= math.isfinite(origin.lm_weight + origin.word_bonus) and origin.lm_weight > 0
        return origin if is_sound and record["size"] == [graph.state_count, graph.arc_count] else None
    except (ValueError, KeyError, TypeError, RecursionError):
        return None


def check_semiring(graph: Graph, semiring: str, own: str) -> None:
    """Raise if a graph whose arcs are in the semiring `own` is known to be wrong in `semiring`.

    Warn if it records nothing, changes semiring, and has arcs that could give a sentence several paths.
    """
    if origin := origin_of(graph):
        if origin.exact_in and semiring not in origin.exact_in:
            raise ArgumentError(
                f"this {origin.form!r} graph was built for the {origin.exact_in[0]} semiring, and gives "
                f"wrong costs in the {semiring} one; start from the model, or make its graph with "
                f"{option('backoff', 'exact')} and {option('arc_type', _ARC_TYPE_OF[semiring])}"
            )
    elif semiring != own and (graph.olabels == EPSILON).any():
        warn(
            f"G's arcs are in the {own} semiring. In the {semiring} one, a sentence with several paths, as "
            "in a backoff graph, gets another cost; start from the model to avoid that"
        )


def is_stochastic(graph: Graph) -> bool:
    """Say whether the probabilities that leave each state, by any arc or by ending, add up to one."""
    with np.errstate(over="ignore"):
        totals = np.exp(-graph.finals) + np.bincount(graph.sources(), np.exp(-graph.costs), graph.state_count)
    return bool((np.abs(totals - 1) < 1e-4).all())
