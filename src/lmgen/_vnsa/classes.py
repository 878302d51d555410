"""A VNSA of words and classes, as a model of words (Riccardi et al. 1996, section 6 and appendix B)."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property

from lmgen._base.display import summary
from lmgen._classes.model import WithClasses
from lmgen._classes.word_class import Definition
from lmgen._fst.graph import Graph
from lmgen._vnsa.model import Vnsa
from lmgen._vnsa.reader import NetworkReader
from lmgen.errors import ArgumentError, check_type
from lmgen.exact_offline import FORMS


class ClassVnsa(WithClasses, Vnsa):
    """A VNSA in which each class's name is expanded into the class's automaton.

    A sentence's probability is the sum over its parses and over the paths of each. Make one with
    `lmgen.vnsa.train(corpus, classes=...)`, or from parts.

    Args:
        tags: A VNSA that has the names of classes among its words.
        classes: A `lmgen.classes.Classes`, or what it takes.
    """

    _tags: Vnsa

    def __init__(self, tags: Vnsa, classes: Mapping[str, Definition]) -> None:
        check_type("tags", tags, Vnsa)
        if isinstance(tags, ClassVnsa):
            raise ArgumentError("tags already has classes; use its with_classes, or pass its .tags")
        Vnsa.__init__(self, tags._network, tags.discount, tags.alpha)
        WithClasses.__init__(self, tags, classes)

    @property
    def tags(self) -> Vnsa:
        """The VNSA of words and class names, before expansion."""
        return self._tags

    @property
    def _reader(self) -> NetworkReader:
        return self._tags._reader

    @cached_property
    def _graph(self) -> Graph:
        return self.to_graph(FORMS["exact"], None, "log")

    def _repr_html_(self) -> str:
        title, facts = "Variable n-gram stochastic automaton", self._facts() | {"classes": len(self.classes)}
        return summary(title, facts, self.order_table(), self.classes.member_table())

    def __repr__(self) -> str:
        return f"<Class{repr(self._tags)[1:-1]}, {len(self.classes):,} class(es)>"
