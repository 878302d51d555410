"""A backoff model of words and classes, as a model of words."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Iterable, Mapping
from functools import cached_property, partial
from itertools import pairwise
from typing import Any, Self

import numpy as np

from lmgen._base.arrays import Array, Doubles, frozen
from lmgen._base.display import summary
from lmgen._base.options import flags_checked
from lmgen._classes.definitions import Classes, as_classes, checked_references
from lmgen._classes.forward import Forward, SummedModel
from lmgen._classes.forward_kernels import HALF, LOW, Tags
from lmgen._classes.parsing import Parse, TagReader
from lmgen._classes.word_class import Definition
from lmgen._classes.wording import Wording
from lmgen._fst.forms import Form
from lmgen._fst.graph import Graph
from lmgen._fst.symbols import SymbolsLike
from lmgen._ngrams.model import BackoffModel, full_model
from lmgen._ngrams.ngram_model import NgramModel
from lmgen._text.fields import Chunk
from lmgen._text.sentences import Sentence, Sentences, encoded
from lmgen._text.spelling import spelling_hint
from lmgen._text.vocabulary import Vocabulary
from lmgen.errors import ArgumentError, check_type, warn


class NgramReader:
    """A backoff model as a `TagReader`. It has one way to read each tag."""

    def __init__(self, ngrams: BackoffModel) -> None:
        index = ngrams.index
        arcs = index.children, index.words, ngrams.scores, frozen(np.zeros(0), np.int32)
        self.automaton = Tags(*arcs, index.suffixes, ngrams.backoffs)
        self._ngrams, self.start = ngrams, ngrams.state()

    def all_ways(self, states: Array, tags: Array) -> tuple[Array, Doubles, Array]:
        scores, targets = self._ngrams.stepper().advance(states, tags)
        return np.arange(len(states)), scores * -math.log(10), targets

    def draw(self, state: int, count: int, max_length: int, random: np.random.Generator) -> Sentences:
        return self._ngrams.draw_after(state, count, max_length, random)


class WithClasses(SummedModel):
    """The base of both class models. It turns a model of words and class names into a model of words."""

    def __init__(self, tags: Any, classes: Mapping[str, Definition]) -> None:
        self._tags, self.wording = tags, Wording(tags.vocabulary, as_classes(classes))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._tags, self.classes)

    @property
    @abstractmethod
    def _reader(self) -> TagReader:
        """The model of tags as an automaton."""

    @cached_property
    def _forward(self) -> Forward:
        members = self.wording.matcher.members(self.wording.own_tags)
        return Forward(self._reader.automaton, self._reader.start, members)

    @property
    def classes(self) -> Classes:
        """The classes, with their members' probabilities."""
        return self.wording.classes

    @property
    def vocabulary(self) -> Vocabulary:
        """The words that it knows, those of the members included. The names of classes are not words."""
        return self.wording.vocabulary

    def with_classes(self, classes: Mapping[str, Definition]) -> Self:
        """Return the model with other members in some classes. It shares its n-grams with this one.

        Classes that refer to those change with them. A new name must be one that the new members refer to.
        """
        check_type("classes", classes, Mapping)
        swapped = checked_references(self.classes | classes)
        used = swapped._references.reached(self.classes)
        self.classes._check_names(name for name in classes if name not in used)
        for name in classes:
            if name not in self.classes and name in self.wording.tags:
                raise ArgumentError(f"{name!r} is a word of the model; give the new class another name")
        members = (word for name in classes for word in swapped[name].vocabulary)
        if hint := spelling_hint(members, self.wording.tags, case=False):
            warn(f"a word of a new member looks the same as one of the model's{hint}")
        return type(self)(self._tags, swapped)

    @flags_checked
    def score(self, sentence: Sentence, *, viterbi: bool = False, markers: str = "error") -> float:
        """Return the score of a sentence over all its parses, or with `viterbi` that of the best."""
        _, ids = self._encode(sentence, True, True, markers)
        return sum(self._forward.scores(ids, viterbi).tolist(), 0.0)

    @flags_checked
    def score_batch(
        self, sentences: Iterable[Sentence], *, viterbi: bool = False, markers: str = "error"
    ) -> Doubles:
        """Return what `score` gives for each sentence, as an array."""
        return self._score_lines(sentences, partial(self.line_scores, viterbi=viterbi), markers)

    def parse(self, sentence: Sentence) -> Parse:
        """Return the best parse of a sentence. If it has none, the score is -inf and there are no tags."""
        words, ids = self._encode(sentence, True, True)
        score, starts = self._forward.best_tags(ids)
        phrases = tuple(" ".join(words[first:last]) for (first, _), (last, _) in pairwise(starts))
        pairs = zip(starts, phrases, strict=False)  # the last tag is </s>
        return Parse(score, tuple(self.wording.names.get(tag, phrase) for (_, tag), phrase in pairs), phrases)

    def line_scores(self, chunk: Chunk, viterbi: bool = False) -> Doubles:
        sentences = encoded(chunk, self.vocabulary, keep_blank=True)
        return sentences.totals(self.token_scores(sentences, viterbi))

    def token_scores(self, sentences: Sentences, viterbi: bool = False) -> Doubles:
        return self._forward.scores(sentences.ids, viterbi)

    def _draw_from(self, key: int, count: int, max_length: int, random: np.random.Generator) -> Sentences:
        tagged = self._reader.draw(key & LOW, count, max_length, random)
        return self.wording.drawn(tagged, key >> HALF, max_length, random)

    def to_graph(
        self, form: Form, symbols: SymbolsLike | None, semiring: str, *, tags: bool = False
    ) -> Graph:
        """Return the graph of the tags with each class's automaton in place of its name."""
        graph = self._tags.to_graph(form, None, semiring)
        return self.wording.graph(graph, symbols, tags=tags, marks=form.disambiguates)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, WithClasses) and self.__reduce__()[1] == other.__reduce__()[1]

    def __hash__(self) -> int:
        return hash((self._tags, self.vocabulary))


class ClassModel(WithClasses):
    """An n-gram model in which some words are classes. A sentence's probability is the sum over its parses.

    Make one with `lmgen.classes.train`, or from parts: a model that was pruned or mixed, or the ARPA file and
    the class file of another toolkit.

    Args:
        ngrams: A model that has the names of classes among its words.
        classes: A `Classes`, or what it takes.
    """

    _tags: BackoffModel

    def __init__(self, ngrams: NgramModel, classes: Mapping[str, Definition]) -> None:
        super().__init__(full_model("ngrams", ngrams), classes)

    @cached_property
    def _reader(self) -> NgramReader:
        return NgramReader(self._tags)

    @property
    def ngrams(self) -> BackoffModel:
        """The model of words and class names."""
        return self._tags

    @property
    def order(self) -> int:
        """The length of its longest n-grams, in which a member counts as one word."""
        return self._tags.order

    def _repr_html_(self) -> str:
        facts = {"order": self.order, "vocabulary": len(self.vocabulary), "classes": len(self.classes)}
        return summary("Class model", facts, self._tags.order_table(), self.classes.member_table())

    def __repr__(self) -> str:
        sizes = " + ".join(f"{size:,}" for size in self._tags.sizes)
        return f"<ClassModel of order {self.order}: {sizes} n-grams, {len(self.classes):,} class(es)>"
