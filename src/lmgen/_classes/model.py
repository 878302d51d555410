"""A backoff model of words and classes, as a model of words."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from lmgen._base.arrays import Array, Doubles
from lmgen._base.display import summary
from lmgen._base.options import flags_checked
from lmgen._classes.definitions import Classes, as_classes, checked_references
from lmgen._classes.parsing import Parse, Parser, TagReader
from lmgen._classes.word_class import Definition
from lmgen._classes.wording import Wording
from lmgen._fst.forms import Form
from lmgen._fst.graph import Graph
from lmgen._fst.symbols import SymbolsLike
from lmgen._ngrams import trie_kernels as trie
from lmgen._ngrams.language_model import LanguageModel
from lmgen._ngrams.model import BackoffModel
from lmgen._text.fields import Chunk
from lmgen._text.sentences import Sentence, Sentences, encoded
from lmgen._text.vocabulary import Vocabulary
from lmgen.errors import ArgumentError, check_type


class NgramReader:
    """A backoff model as a `TagReader`. It has one way to read each tag."""

    def __init__(self, ngrams: BackoffModel) -> None:
        index = ngrams.index
        self._arrays = index.children, index.words, index.suffixes, ngrams.scores, ngrams.backoffs
        self._ngrams, self.start = ngrams, ngrams.state()

    def ways(self, state: int, tag: int) -> list[tuple[float, int]]:
        score, target = self._ngrams.advance(state, tag)
        return [(score * -math.log(10), target)]

    def all_ways(self, states: Array, tags: Array) -> tuple[Array, Doubles, Array]:
        states, scores = states.astype(np.int64), np.empty(len(states))
        trie.advance_all(*self._arrays, states, tags.astype(np.int32, copy=False), scores)
        return np.arange(len(states)), scores * -math.log(10), states


class WithClasses(LanguageModel):
    """The base of both class models. It turns a model of words and class names into a model of words."""

    _reader: Callable[[Any], TagReader]  # turns the model of tags into an automaton

    def __init__(self, tags: Any, classes: Mapping[str, Definition]) -> None:
        self._tags, self.wording = tags, Wording(tags.vocabulary, as_classes(classes))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._tags, self.classes)

    @cached_property
    def _parser(self) -> Parser:
        return Parser(self._reader(self._tags), self.wording)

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
        return type(self)(self._tags, swapped)

    @flags_checked
    def score(self, sentence: Sentence, *, viterbi: bool = False) -> float:
        """Return the score of a sentence over all its parses, or with `viterbi` that of the best."""
        return self._parser.score(sentence, viterbi)

    @flags_checked
    def score_batch(self, sentences: Iterable[Sentence], *, viterbi: bool = False) -> Doubles:
        """Return what `score` gives for each sentence, as an array."""
        return self._score_lines(sentences, partial(self.line_scores, viterbi=viterbi))

    def parse(self, sentence: Sentence) -> Parse:
        """Return the best parse of a sentence. If it has none, the score is -inf and there are no tags."""
        return self._parser.parse(sentence)

    def line_scores(self, chunk: Chunk, viterbi: bool = False) -> Doubles:
        return self._parser.trellis(encoded(chunk, self.vocabulary, keep_blank=True)).scores(best=viterbi)

    def token_scores(self, sentences: Sentences, viterbi: bool = False) -> Doubles:
        return self._parser.trellis(sentences, prefixes=True).token_scores(best=viterbi)

    def draw_sentences(self, count: int, max_length: int, random: np.random.Generator) -> Sentences:
        return self.wording.drawn(self._tags.draw_sentences(count, max_length, random), max_length, random)

    def to_graph(
        self, form: Form, symbols: SymbolsLike | None, semiring: str, *, tags: bool = False
    ) -> Graph:
        """Return the graph of the tags with each class's automaton in place of its name."""
        graph = self._tags.to_graph(form, None, semiring)
        return self.wording.graph(graph, symbols, tags=tags, marks=form.disambiguates)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, WithClasses) and self.__reduce__() == other.__reduce__()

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
    _reader = NgramReader

    def __init__(self, ngrams: BackoffModel, classes: Mapping[str, Definition]) -> None:
        check_type("ngrams", ngrams, BackoffModel)
        super().__init__(ngrams, classes)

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
