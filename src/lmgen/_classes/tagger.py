"""The transducer from words to tags, T₁: rules that rewrite members as the names of their classes."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from numbers import Real
from typing import TypeAlias

import numpy as np

from lmgen._base.optional import pynini
from lmgen._classes import tagging
from lmgen._classes.definitions import Classes, as_classes
from lmgen._classes.expansion import loop
from lmgen._classes.matching import Matcher
from lmgen._classes.regex import Regex, check_context
from lmgen._classes.rules import Context, compiled
from lmgen._classes.tagging import Scan, Taggings, Transducer
from lmgen._classes.word_class import Definition
from lmgen._fst.graph import Graph
from lmgen._fst.labels import Labels
from lmgen._fst.openfst import ARC_TYPES, Fst, from_pynini, to_pynini
from lmgen._text.sentences import Sentence, Sentences, unwrapped, wrapped
from lmgen._text.vocabulary import BOS, EOS, Vocabulary
from lmgen.errors import ArgumentError, ArgumentTypeError, LmgenError, check_choice, check_type, check_whole

DIRECTIONS = ("left_to_right", "right_to_left")

_MOST_PATHS = (1 << 31) - 1  # that OpenFst can be asked for
_ANYWHERE = Context(Regex(""), Regex(""))

Side: TypeAlias = str | Regex | None


class Tagger:
    """The weighted rule `members → name / left _ right` for each class.

    A member must be rewritten where the scan meets it, at the cost of its probability in its class. Where
    several members begin there, each gives a tagging.

    Args:
        classes: A `Classes`, or what it takes.
        only: The classes to tag. By default all, even those that others refer to.
        direction: `"left_to_right"` or `"right_to_left"`.
        longest: Rewrite only the longest member that the scan meets. Classes that share it still compete.
        optional: Let a member also stay as words, with this weight against its probability in its class. The
            n-grams then learn both readings, which suits classes whose members are not quite interchangeable.
        contexts: For some classes, the (left, right) patterns that must stand around a member, in the syntax
            of `Regex`, or None for no condition. `<s>` and `</s>` are the edges of the sentence. These rules
            run first, in the order given, and then one rule for all other classes. A context sees the names
            that earlier rules wrote and, on the side already scanned, those that its own rule wrote.
    """

    def __init__(
        self,
        classes: Mapping[str, Definition],
        *,
        only: Iterable[str] | None = None,
        direction: str = "left_to_right",
        longest: bool = False,
        optional: float | None = None,
        contexts: Mapping[str, tuple[Side, Side]] | None = None,
    ) -> None:
        check_choice("direction", direction, DIRECTIONS)
        is_weight = isinstance(optional, Real) and not isinstance(optional, bool) and 0 < optional < math.inf
        if optional is not None and not is_weight:
            raise ArgumentError(f"optional must be a weight above 0, such as 0.05, not {optional!r}")
        if longest and optional:
            raise ArgumentError("longest leaves one way to cut a sentence and optional adds more; choose one")
        self._classes = as_classes(classes)
        self._names = self._classes._check_names(self._classes if only is None else only)
        if not self._names:
            raise ArgumentError("only must name at least one class")
        self._scan = Scan(direction == "right_to_left", longest, optional)
        if not isinstance(contexts, Mapping | None):
            raise ArgumentTypeError(f"contexts must be a dict from names to (left, right), not {contexts!r}")
        given = {name: _context_of(name, sides) for name, sides in (contexts or {}).items()}
        self._classes._check_names(given)
        self._rules: dict[Context, list[str]] = {}
        for name in dict.fromkeys([*given, *self._names]):
            if name in self._names:
                self._rules.setdefault(given.get(name, _ANYWHERE), []).append(name)
        if _ANYWHERE in self._rules:
            self._rules[_ANYWHERE] = self._rules.pop(_ANYWHERE)

    @property
    def classes(self) -> Classes:
        """The classes whose members it looks for."""
        return self._classes

    def __repr__(self) -> str:
        return f"<Tagger of {len(self._names):,} class(es), {DIRECTIONS[self._scan.backwards]}>"

    def lattice(self, sentence: Sentence, *, arc_type: str = "log") -> Fst:
        """Return the acceptor of a sentence's taggings. Its costs are those of the rules, not normalised."""
        check_choice("arc_type", arc_type, ARC_TYPES)
        words = unwrapped(sentence, Vocabulary())
        vocabulary = Vocabulary([*words, *self._names])
        ids = np.array(list(map(vocabulary.id, words)), np.int32)
        (graph,) = self._over(vocabulary, shortcut=False)(wrapped(ids, np.array([len(ids)]))).lattices
        graph = from_pynini(pynini.rmepsilon(to_pynini(graph, "log64").project("output")))
        symbols = Labels(vocabulary).symbols
        return to_pynini(graph.arc_sorted().with_symbols(symbols, symbols), arc_type)

    def taggings(self, sentence: Sentence, *, top: int = 10) -> list[tuple[str, float]]:
        """Return the `top` cheapest taggings of a sentence with their costs, best first."""
        check_whole("top", top, least=1)
        lattice = self.lattice(sentence, arc_type="standard")
        words, paths = (
            lattice.input_symbols(),
            pynini.shortestpath(lattice, nshortest=min(top, _MOST_PATHS)).paths(),
        )
        found = []
        while not paths.done():
            found.append((float(paths.weight()), " ".join(words.find(i) for i in paths.olabels() if i)))
            paths.next()
        return [(text, cost) for cost, text in sorted(found)]

    def transducer(self, words: Iterable[str], *, arc_type: str = "log") -> Fst:
        """Return the rules compiled into one `pynini.Fst`, T, that reads any sentence of `words`."""
        check_choice("arc_type", arc_type, ARC_TYPES)
        check_type("words", words, Iterable)
        if self._scan.longest:
            raise ArgumentError(
                "longest match chooses among the outputs of the rules, so it has no transducer"
            )
        vocabulary = Vocabulary([*(words.split() if isinstance(words, str) else words), *self._names])
        rules = self._compiled(vocabulary)
        ids = np.setdiff1d(np.arange(len(vocabulary)), [BOS, EOS])
        graph = rules.after(loop(ids + 1, rules.inputs[ids]), np.arange(len(vocabulary)))
        symbols = Labels(vocabulary).symbols
        return to_pynini(graph.arc_sorted().with_symbols(symbols, symbols), arc_type)

    def _automata(self, names: Iterable[str], vocabulary: Vocabulary) -> dict[int, Graph]:
        return {vocabulary.id(name): self._classes._automaton(name, vocabulary) for name in names}

    def _compiled(self, vocabulary: Vocabulary) -> Transducer:
        rules = {}
        for context, names in self._rules.items():
            automata = {tag: graph.trimmed() for tag, graph in self._automata(names, vocabulary).items()}
            if automata := {tag: graph for tag, graph in automata.items() if graph.start >= 0}:
                rules[context] = automata
        return compiled(rules, vocabulary, self._scan)

    def _over(self, vocabulary: Vocabulary, *, shortcut: bool = True) -> Callable[[Sentences], Taggings]:
        """Return what tags sentences over a vocabulary that holds `_names`."""
        if list(self._rules) == [_ANYWHERE]:
            matcher = Matcher(self._automata(self._names, vocabulary))
            return partial(tagging.matched, matcher, self._scan, shortcut=shortcut)
        return partial(tagging.composed, self._compiled(vocabulary), self._scan, shortcut=shortcut)


def _context_of(name: str, sides: tuple[Side, Side]) -> Context:
    if not isinstance(sides, tuple | list) or len(sides) != 2:
        raise ArgumentTypeError(f"the context of {name!r} must be a pair (left, right), not {sides!r}")
    try:
        context = Context(*(side if isinstance(side, Regex) else Regex(side or "") for side in sides))
        check_context(context.left, follows=False)
        check_context(context.right, follows=True)
    except LmgenError as error:
        raise type(error)(f"the context of {name!r}: {error}") from None
    return context
