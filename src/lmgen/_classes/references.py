"""Which classes refer to which, and whether copying them into one another comes to an end."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np

from lmgen._base.arrays import Array
from lmgen._classes.word_class import WordClass
from lmgen._fst.cycles import reachable, strongly_connected
from lmgen._text.vocabulary import FIRST_WORD, Vocabulary
from lmgen.errors import ArgumentError, LimitError

MAX_NESTED_ARCS = 1 << 24


class References:
    """The references among some classes. Making one raises unless every class is regular, and not too large.

    Attributes:
        direct: For each class, those that its members name.
        depths: For each class, the length of the longest chain of references from it, leaving out cycles.
    """

    def __init__(self, classes: Mapping[str, WordClass]) -> None:
        self._classes = classes
        names = Vocabulary(classes)
        self.direct: dict[str, list[str]] = {}
        for name, value in classes.items():
            ids = value.vocabulary.ids_in(names)
            self.direct[name] = [names[other] for other in ids[ids >= FIRST_WORD].tolist()]
        sizes: dict[str, int] = {}
        self.depths: dict[str, int] = {}
        for group in strongly_connected(self.direct):  # each after all that it refers to
            self._check_recursion(group)
            inner = (self.depths.get(other, -1) for name in group for other in self.direct[name])
            self.depths |= dict.fromkeys(group, 1 + max(inner, default=-1))
            sizes |= dict.fromkeys(group, sum(self._size(name, sizes) for name in group))
            if sizes[group[0]] > MAX_NESTED_ARCS and self.direct[group[0]]:
                raise LimitError(
                    f"the class {group[0]!r} has more than {MAX_NESTED_ARCS:,} arcs once those that it "
                    "refers to are copied into it; nest them less"
                )

    def reached(self, names: Iterable[str]) -> list[str]:
        """Return some classes and all that they refer to, directly or not."""
        return reachable(names, self.direct.__getitem__)

    def is_tree(self, name: str) -> bool:
        """Say whether only one chain of references leads from a class to each that it reaches."""
        reached = self.reached([name])
        return sum(len(self.direct[other]) for other in reached) == len(reached) - 1

    def _returns(self, name: str, other: str) -> Array:
        """Return the states of a class that its references to another lead to."""
        graph = self._classes[name].graph
        return np.unique(graph.targets[graph.ilabels == self._classes[name].vocabulary.id(other) + 1])

    def _size(self, name: str, sizes: Mapping[str, int]) -> int:
        """Return at most how many arcs a class has with copies of those in `sizes`."""
        copies = (len(self._returns(name, other)) * sizes.get(other, 0) for other in self.direct[name])
        return self._classes[name].graph.arc_count + sum(copies)

    def _check_recursion(self, group: list[str]) -> None:
        """Raise unless classes that refer to one another are regular, and every reference comes to an end."""
        cycles = [(name, other) for name in group for other in self.direct[name] if other in group]
        endless = {name for name, _ in cycles}
        while ending := {name for name in endless if self._can_end(name, endless)}:
            endless -= ending
        for name, other in cycles:
            fault = f"the class {name!r} refers to itself" + ("" if other == name else f" through {other!r}")
            if name in endless and other in endless:
                raise ArgumentError(f"{fault} without end; give it a member that does not")
            if np.diff(self._classes[name].graph.offsets)[self._returns(name, other)].any():
                raise ArgumentError(
                    f"{fault} before the end of a member; write the repetition as a Regex or a grammar, or "
                    f"rename the class if {other!r} is meant as a word"
                )

    def _can_end(self, name: str, endless: set[str]) -> bool:
        """Say whether a class has a member that refers to none of `endless`."""
        graph, words = self._classes[name].graph, self._classes[name].vocabulary
        barred = [words.id(other) + 1 for other in self.direct[name] if other in endless]
        return bool(graph.with_arcs(~np.isin(graph.ilabels, barred)).coaccessible()[graph.start])
