"""Classes: named distributions over phrases, which may refer to one another."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cache, cached_property, partial
from itertools import chain, groupby, islice
from typing import Any

import numpy as np

from lmgen._base.arrays import Ints, offsets_of
from lmgen._base.display import ROWS, Table, summary
from lmgen._base.optional import pynini
from lmgen._classes import automata
from lmgen._classes.expansion import expanded, one_arc, relabelled, with_exit
from lmgen._classes.matching import Matcher
from lmgen._classes.references import References
from lmgen._classes.word_class import Definition, WordClass, defined
from lmgen._fst.cycles import reachable
from lmgen._fst.graph import EPSILON, Graph
from lmgen._fst.openfst import Fst, from_pynini, is_fst, to_pynini
from lmgen._text.sentences import Sentence, tokens_of
from lmgen._text.vocabulary import EOS, FIRST_WORD, Vocabulary
from lmgen.errors import ArgumentError, ArgumentTypeError, some_of, warn


class Classes(Mapping[str, WordClass]):
    """An immutable mapping from names to classes, each a distribution over phrases.

    A name is one word, such as `<city>`. Wherever it stands in a member or in a training sentence, it means
    its class. A class may refer to itself, directly or through others, as the last word of a member.
    `a | b` has the classes of both, with those of `b` in place of their namesakes.

    Args:
        definitions: For each name, one of these. Weights need not sum to one.

            - A list of phrases, or of (phrase, weight) pairs, or a dict from phrases to weights.
            - A `Path` or an open file with a phrase on each line, and perhaps a tab and a weight. One
              named `.csv` has those columns as a spreadsheet writes them.
            - A `Regex`.
            - A `pynini.Fst`, whose input side is read and whose weights are costs, or a compiled grammar.
            - A class of another `Classes`.
    """

    def __init__(self, definitions: Mapping[str, Definition]) -> None:
        if not isinstance(definitions, Mapping):
            raise ArgumentTypeError(
                f"classes must be a dict from names to members, not a {type(definitions).__name__}; use "
                "lmgen.classes.read for a file"
            )
        classes = {name: defined(name, definition) for name, definition in definitions.items()}
        if not classes:
            raise ArgumentError("there are no classes; give at least one")
        self._classes = dict(sorted(classes.items()))
        self._references = References(self._classes)
        self._flattened: dict[str, Graph] = {}
        self._networks: dict[tuple[str, bool], Graph] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Classes, (self._classes,)

    def __getitem__(self, name: str) -> WordClass:
        return self._classes[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._classes)

    def __len__(self) -> int:
        return len(self._classes)

    def __or__(self, other: Mapping[str, Definition]) -> Classes:
        return Classes({**self, **other}) if isinstance(other, Mapping) else NotImplemented

    def _repr_html_(self) -> str:
        return summary("Classes", {"classes": len(self)}, self.member_table())

    def member_table(self) -> Table:
        """Return the size of the first few classes, and some of their words."""
        rows = []
        for name, value in islice(self.items(), 2 * ROWS):
            words = value.vocabulary
            some = ", ".join(map(words.__getitem__, range(FIRST_WORD, min(len(words), FIRST_WORD + ROWS))))
            count = len(words) - FIRST_WORD
            rows.append((name, value.graph.state_count, value.graph.arc_count, some + " …" * (count > ROWS)))
        return Table(("class", "states", "arcs", "words"), rows)

    def __repr__(self) -> str:
        return f"<Classes {some_of(self, len(self))}>"

    def score(self, name: str, phrase: Sentence) -> float:
        """Return log10 P(phrase | class), with references followed; -inf if the phrase is not a member."""
        self._check_names([name])
        words = self._vocabulary
        ids = np.array(
            [words.id(word) if word in words else EOS for word in tokens_of(phrase, words)], np.int32
        )
        spans = Matcher({0: self._automata([name], words)[name]}).spans(ids)
        whole = spans.costs[(spans.starts == 0) & (spans.ends == len(ids))]
        return float(whole[0]) / -math.log(10) + 0.0 if len(whole) else -math.inf

    def _check_names(self, names: Iterable[str]) -> list[str]:
        """Return the names of some classes as a list, or raise if one is not here."""
        if not isinstance(names, Iterable):
            raise ArgumentTypeError(f"expected a list of names of classes, not {names!r}")
        names = [names] if isinstance(names, str) else list(names)
        for name in names:
            if not isinstance(name, str) or name not in self:
                raise ArgumentError(f"there is no class {name!r}; the classes are {some_of(self, len(self))}")
        return names

    @cached_property
    def _vocabulary(self) -> Vocabulary:
        """The names, and the words of all members."""
        return self._words_of(self)

    def _words_of(self, names: Iterable[str], beside: Vocabulary | None = None) -> Vocabulary:
        """Add to a vocabulary the names and the words of some classes and of those that they refer to."""
        names = self._references.reached(names)
        parts = [beside or Vocabulary(), Vocabulary(names), *(self[name].vocabulary for name in names)]
        spellings = sorted(chain.from_iterable(part.lines.split()[FIRST_WORD:] for part in parts))
        distinct = [spelling for spelling, _ in groupby(spellings)]
        return Vocabulary.of_spellings(distinct, unk=parts[0].unk, tokens="words")

    @cached_property
    def _parameters(self) -> dict[str, slice]:
        """A run of numbers from 1 up for each class: one for each of its arcs, then one for each state."""
        bounds = 1 + offsets_of(np.array([c.graph.arc_count + c.graph.state_count for c in self.values()]))
        return {name: slice(*bounds[place : place + 2].tolist()) for place, name in enumerate(self)}

    def _network(self, name: str, *, numbered: bool = False) -> Graph:
        """Return a class over `_vocabulary`, with ε arcs into and out of the classes that it refers to.

        With `numbered`, each arc writes the one of `_parameters` that gave it its cost. The networks of
        inner classes are used again, so ask for those first; but not where that would undo sharing.
        """
        direct, parts = self._references.direct, {}
        made = self._networks if self._references.is_tree(name) else {}
        for other in reachable([name], lambda inner: () if (inner, numbered) in made else direct[inner]):
            part = made.get((other, numbered)) or self._part(other, numbered)
            parts[self._vocabulary.id(other) + 1] = part
        network = expanded(one_arc(self._vocabulary.id(name) + 1), parts)
        made[name, numbered] = with_exit(network)
        return network

    def _part(self, name: str, numbered: bool) -> Graph:
        graph = relabelled(self[name].graph, labels_in(self[name].vocabulary, self._vocabulary))
        numbers = np.arange(self._parameters[name].start, self._parameters[name].stop) * numbered
        ends = numbers[graph.arc_count :] * (np.diff(graph.offsets) > 0)
        return with_exit(replace(graph, olabels=numbers[: graph.arc_count]), olabels=ends)

    def _automata(self, names: Iterable[str], vocabulary: Vocabulary) -> dict[str, Graph]:
        """Return some classes as ε-free acceptors of words, without the arcs of any outside `vocabulary`."""
        names, references = list(names), self._references
        nested = sorted(filter(references.direct.get, names), key=references.depths.__getitem__)
        for name in (name for name in nested if name not in self._flattened):
            network = to_pynini(self._network(name), "log64").project("input")
            self._flattened[name] = from_pynini(pynini.rmepsilon(network, delta=automata.DELTA))
        labels = cache(partial(labels_in, other=vocabulary))
        return {
            name: relabelled(self._flattened[name], labels(self._vocabulary))
            if references.direct[name]
            else relabelled(self[name].graph, labels(self[name].vocabulary))
            for name in names
        }


def labels_in(words: Vocabulary, other: Vocabulary) -> Ints:
    """Return the label in `other` of each label of `words`, or -1."""
    ids = words.ids_in(other)
    return np.concatenate([[EPSILON], np.where(ids < 0, -1, ids + 1)], dtype=np.int32)


def as_classes(classes: Mapping[str, Definition] | Fst) -> Classes:
    """Return what a caller gave as classes: a `Classes`, a dict of definitions, or a transducer."""
    if isinstance(classes, Classes):
        return classes
    return checked_references(Classes(automata.images(classes) if is_fst(classes) else classes))


def checked_references(classes: Classes) -> Classes:
    """Warn of the words in members that are spelled as a class but are not one."""
    lines = b"".join(value.vocabulary.lines for value in classes.values())
    words = sorted(
        {word.decode() for word in re.findall(rb"\n(<\S+>)(?=\n)", lines)} - {"<s>", "</s>", "<unk>"}
    )
    if strays := [word for word in words if word not in classes]:
        warn(f"members use {some_of(strays, len(strays))} as plain words, since no class has that name")
    return classes
