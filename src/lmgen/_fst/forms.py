"""What a way of writing backoff promises. `exact_offline.FORMS` has one record for each."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from lmgen._fst.graph import Graph
from lmgen._fst.labels import BACKOFF, PHI, Labels


class Form(NamedTuple):
    """A form of a model's graph.

    Attributes:
        build: Makes it from a backoff model and its labels, for a semiring.
        reads: The auxiliary symbols on its backoff arcs, which otherwise read ε.
        exact_in: The semirings in which each sentence costs what the model says.
        determinizable: Whether it keeps its costs when Kaldi composes it with a lexicon and determinizes.
    """

    build: Callable[[Any, Labels, str], Graph]
    reads: tuple[str, ...] = ()
    exact_in: tuple[str, ...] = ()
    determinizable: bool = False

    @property
    def disambiguates(self) -> bool:
        """Whether its backoff arcs read disambiguation symbols."""
        return BACKOFF in self.reads

    @property
    def has_failure_arcs(self) -> bool:
        """Whether a backoff arc may be taken only where no other arc fits."""
        return PHI in self.reads
