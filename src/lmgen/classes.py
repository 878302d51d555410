"""Class models whose classes are weighted regular languages (Allauzen, Mohri and Roark 2003, section 5).

| In the paper | Here |
| --- | --- |
| The stochastic automaton Aᵢ of each class cᵢ | `Classes`, `read` |
| The rules Aᵢ → cᵢ, compiled into T₁ | `Tagger`, `Tagger.transducer` |
| X̂ = Π₂(X ∘ T₁) | `Tagger.lattice`; its best paths, `tag` |
| Ĝ, from the expected counts of X̂ | `train`, `ClassModel.ngrams` |
| The same where X is a lattice | `lmgen.lattices.train`, by `_classes/lattices.py` |
| T₂ | `expansion` |
| G = Π₂(Ĝ ∘ T₂) | `compose`, and without the composition, `lmgen.to_fst` |
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import TypeAlias, Unpack

import numpy as np

from lmgen._base.arrays import Ints
from lmgen._base.optional import pynini
from lmgen._base.options import flags_checked, picked, spelled_out
from lmgen._classes import tagging
from lmgen._classes.corpus import ClassCorpus, batches_of, restricted, shortened
from lmgen._classes.definitions import Classes, as_classes, checked_references
from lmgen._classes.expansion import expanded, loop, with_exit
from lmgen._classes.files import read_classes
from lmgen._classes.lattices import LatticeTagger
from lmgen._classes.matching import Matcher
from lmgen._classes.members import Usage, smoothed
from lmgen._classes.model import ClassModel, NgramReader
from lmgen._classes.parsing import Parse
from lmgen._classes.regex import Regex, check_context, words_in
from lmgen._classes.rules import Context, compiled
from lmgen._classes.tagging import Scan, Taggings, Transducer
from lmgen._classes.word_class import Definition, WordClass
from lmgen._fst.cycles import PathError
from lmgen._fst.graph import EPSILON, Graph
from lmgen._fst.labels import PHI, Labels, find_special, symbols_used, translated
from lmgen._fst.openfst import ARC_TYPES, Fst, from_pynini, is_fst, to_pynini
from lmgen._ngrams.counts import Counts, merged
from lmgen._ngrams.model import BackoffModel
from lmgen._text.corpus import Corpus, CorpusOptions, takes_corpora
from lmgen._text.sentences import Sentence, Sentences, unwrapped, wrapped
from lmgen._text.streams import File, name_of
from lmgen._text.vocabulary import BOS, EOS, FIRST_WORD, Vocabulary
from lmgen._text.word_rules import WordRules
from lmgen._training.text import count_tokens
from lmgen._training.tokenizing import id_of_others, renumbered, report_outside
from lmgen.backoff import Smoothing, TrainingOptions
from lmgen.errors import (
    ArgumentError,
    ArgumentTypeError,
    FormatError,
    LmgenError,
    check_choice,
    check_type,
    check_whole,
    option,
    warn,
)
from lmgen.lattices._counts import count_graphs

__all__ = [
    "ClassModel",
    "Classes",
    "Parse",
    "Regex",
    "Tagger",
    "WordClass",
    "compose",
    "expansion",
    "read",
    "reestimate",
    "tag",
    "train",
]

DIRECTIONS = ("left_to_right", "right_to_left")

_MOST_PATHS = (1 << 31) - 1  # that OpenFst can be asked for
_ANYWHERE = Context(Regex(""), Regex(""))

Side: TypeAlias = str | Regex | None


def read(file: File, *, format: str | None = None, encoding: str | None = None) -> Classes:
    """Read classes from a file of their members. The content tells the format.

    Args:
        file: A path or an open file.
        format: `"table"` has the columns class, phrase and perhaps weight, separated by tabs, commas,
            semicolons or bars, and perhaps a header. `"columns"` has the members of each class below its
            name. `"srilm"` has `class [probability] word ...`. JSON needs no `format`.
        encoding: The encoding of a file that has no byte-order mark. By default, UTF-8.
    """
    members = read_classes(file, format, encoding)
    try:
        return checked_references(Classes(members))
    except LmgenError as error:
        raise FormatError(f"{name_of(file)}: {error}") from None


# T₁: the rules Aᵢ → cᵢ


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

    @flags_checked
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
            raise ArgumentError(f"optional must be a weight above 0, such as 0.2, not {optional!r}")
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
        best, words = pynini.shortestpath(lattice, nshortest=min(top, _MOST_PATHS)), lattice.input_symbols()
        found = [(float(cost), text) for _, text, cost in best.paths(words, words).items()]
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
        return {vocabulary.id(name): it for name, it in self._classes._automata(names, vocabulary).items()}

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


# X̂ = Π₂(X ∘ T₁), and its expected counts


class TaggedCorpus:
    """A corpus X with a tagger T₁. Its vocabulary has both the words and the tags."""

    def __init__(self, text: ClassCorpus, classes: Classes, tagger: Tagger | Fst | None) -> None:
        self._text, self._classes = text, classes
        words, tagger = text.words | text.kept, Tagger(classes) if tagger is None else tagger
        if isinstance(tagger, Tagger):
            self._vocabulary = words | Vocabulary(tagger._names)
            self._names = classes._check_names(tagger._names)
            self._tag = tagger._over(self._vocabulary)
        else:
            graph, written = _checked_transducer(tagger)
            self._vocabulary, self._names = words | written, [name for name in classes if name in written]
            self._tag = partial(tagging.composed, Transducer.of_fst(graph, self._vocabulary), Scan())
        # What a model keeps even if unseen, and the id of each word and tag for `renumbered`.
        ids_in = self._vocabulary.ids_in
        self._is_kept = (ids_in(text.kept) >= 0) | (ids_in(Vocabulary(self._names)) >= 0)
        is_outside = ~self._is_kept & (ids_in(Vocabulary(classes)) < FIRST_WORD) & (ids_in(text.words) >= 0)
        self._new_ids = np.arange(len(self._vocabulary), dtype=np.int32)
        self._new_ids[is_outside] = id_of_others(text.rules.oov)

    def counts(self, order: int) -> Counts:
        """Return the expected n-gram counts of the taggings, each sentence's normalised to sum to one.

        Words that tagging removed stay in the vocabulary with a count of 0, so they can still stand alone.
        """
        vocabulary, new_ids = self._vocabulary, self._new_ids
        is_written, refused = np.zeros(len(vocabulary) + 1, np.bool_), 0

        def count(sentences: Sentences) -> Iterator[Counts]:
            nonlocal refused
            taggings = self._tag(sentences)
            refused += taggings.refused
            for labels in (taggings.certain + 1, *(lattice.olabels for lattice in taggings.lattices)):
                is_written[labels] = True
            yield from _counted(taggings, new_ids, vocabulary, order)

        counts = merged(part for batch in self._text.batches(vocabulary) for part in count(batch))
        if len(outside := np.flatnonzero(is_written[1:] & (new_ids != np.arange(len(vocabulary))))):
            report_outside(map(vocabulary.__getitem__, outside.tolist()), len(outside), self._text.rules)
        if refused:
            warn(f"the tagger has no path for {refused:,} sentence(s), which are counted as they stand")
        self._text.report(self._classes, self._names, counts)
        keep, words = np.ones(len(counts.index), np.bool_), counts.index.level(1)
        keep[words] = self._is_kept | (counts.expected[words] > 0)
        return restricted(counts, keep)

    def best(self) -> list[str]:
        """Return the cheapest tagging of each sentence."""
        vocabulary = self._vocabulary
        blocks = (
            renumbered(self._tag(part).best(), self._new_ids) for part in self._text.batches(vocabulary)
        )
        return [text for block in blocks for batch in batches_of(block) for text in batch.texts(vocabulary)]


def lattice_tagger(classes: Classes, tagger: Tagger | Fst | None) -> LatticeTagger:
    """Return T₁ for a corpus of lattices, whose words are not known until they are read."""
    tagger = Tagger(classes) if tagger is None else tagger
    if isinstance(tagger, Tagger):
        contexts = (word for context in tagger._rules for side in context for word in words_in(side))
        words, names = tagger.classes._vocabulary | Vocabulary(contexts), classes._check_names(tagger._names)
        return LatticeTagger.of(tagger._compiled, words, names, tagger._scan)
    graph, written = _checked_transducer(tagger)
    read = Vocabulary(
        symbols_used(graph.ilabels, graph.input_symbols or {}, "the tagger has no symbol {}").values()
    )
    names = [name for name in classes if name in written]
    return LatticeTagger.of(partial(Transducer.of_fst, graph), read | written, names, Scan())


def _checked_transducer(tagger: Fst) -> tuple[Graph, Vocabulary]:
    """Return a caller's T₁, and all that it writes."""
    if not is_fst(tagger):
        raise ArgumentTypeError(f"tagger must be a Tagger or a pynini.Fst, not a {type(tagger).__name__}")
    graph = from_pynini(tagger)
    fault = "a transducer from words to tags needs both its symbol tables attached"
    if graph.input_symbols is None:
        raise ArgumentError(fault)
    written = symbols_used(graph.olabels, graph.output_symbols or {}, fault).values()
    if "<s>" in written or "</s>" in written:
        raise ArgumentError("the tagger writes <s> or </s>; leave the markers to the model")
    return graph, Vocabulary(written)


def _counted(taggings: Taggings, new_ids: Ints, vocabulary: Vocabulary, order: int) -> Iterator[Counts]:
    yield count_tokens(renumbered(taggings.certain, new_ids), vocabulary, order)
    if taggings.lattices:
        labels = np.append(np.int32(EPSILON), new_ids + 1)  # which makes a skipped word ε
        lattices = (replace(graph, olabels=labels[graph.olabels]) for graph in taggings.lattices)
        try:
            yield count_graphs(lattices, vocabulary, order)
        except PathError as error:
            raise ArgumentError(f"a lattice of taggings cannot be counted, since {error}") from None


@takes_corpora("corpus")
def tag(
    corpus: Corpus,
    classes: Mapping[str, Definition] | Fst,
    *,
    tagger: Tagger | Fst | None = None,
    encoding: str | None = None,
    **_: Unpack[CorpusOptions],
) -> list[str]:
    """Return the cheapest tagging of each sentence that is not blank. The arguments are those of `train`."""
    return TaggedCorpus(ClassCorpus(corpus, WordRules(), encoding), as_classes(classes), tagger).best()


# Ĝ, and the probabilities inside the classes


@takes_corpora("corpus", "tune_on")
@spelled_out(Smoothing, WordRules, but=("tokens",))
def train(
    corpus: Corpus,
    classes: Mapping[str, Definition] | Fst,
    *,
    order: int = 3,
    tagger: Tagger | Fst | None = None,
    iterations: int = 0,
    store_once: Iterable[str] = (),
    encoding: str | None = None,
    **options: Unpack[TrainingOptions],
) -> ClassModel:
    """Tag a corpus, count the lattices of taggings, and estimate a model of words and classes.

    The options not listed here are those of `lmgen.train`. Words are left out of the vocabulary only after
    tagging, so a rare word still counts in a member.

    Args:
        corpus: Sentences, which may also hold the names of classes: `call <contact>`.
        classes: A `Classes` or what it takes, or the transducer T₂ from each name to its members.
        order: The length of the longest n-grams, in which a member counts as one word.
        tagger: A `Tagger`, or any transducer T₁ from words to words and names. By default, `Tagger(classes)`.
        iterations: How many times to re-estimate the members' probabilities; see `reestimate`.
        store_once: Classes after which the model forgets the earlier words. Each then leads to one state, so
            a graph holds one copy of it.
    """
    smoothing, rules = picked(Smoothing, options, order=order), picked(WordRules, options)
    check_whole("iterations", iterations, least=0)
    defined = as_classes(classes)
    store_once = defined._check_names(store_once)
    text = ClassCorpus(corpus, rules, encoding)
    counts = shortened(TaggedCorpus(text, defined, tagger).counts(order), store_once)
    if smoothing.tune_on is not None:
        held_out = ClassCorpus(smoothing.tune_on, WordRules(unk=rules.unk), encoding)
        smoothing = replace(smoothing, tune_on=TaggedCorpus(held_out, defined, tagger).best())
    ngrams = smoothing.model(counts)
    return ClassModel(ngrams, _maximized(ngrams, defined, text, iterations, None))


@takes_corpora("corpus")
def reestimate(
    model: ClassModel,
    corpus: Corpus,
    *,
    iterations: int = 3,
    prior_weight: float | None = None,
    encoding: str | None = None,
    **_: Unpack[CorpusOptions],
) -> ClassModel:
    """Fit the probabilities of members to a corpus by EM, and keep the n-grams as they are.

    Each iteration counts the members in all parses, by their posteriors. It then adds `prior_weight` more
    occurrences, shared out as the classes were at the start, so a member never seen keeps some mass.

    Args:
        model: The model to start from.
        corpus: The sentences.
        iterations: How many passes to make.
        prior_weight: By default, for each class, the number of different members that the corpus uses.
        encoding: The encoding of files that have no byte-order mark. By default, UTF-8.
    """
    check_type("model", model, ClassModel)
    check_whole("iterations", iterations, least=0)
    if prior_weight is not None and not (isinstance(prior_weight, Real) and 0 < prior_weight < math.inf):
        raise ArgumentError(f"prior_weight must be a finite number above 0, not {prior_weight!r}")
    text = ClassCorpus(corpus, WordRules(unk=model.vocabulary.unk), encoding)
    return ClassModel(model.ngrams, _maximized(model.ngrams, model.classes, text, iterations, prior_weight))


def _maximized(
    ngrams: BackoffModel, priors: Classes, text: ClassCorpus, iterations: int, prior_weight: float | None
) -> Classes:
    classes = priors
    for _ in range(iterations):
        used = Usage(text, NgramReader(ngrams), ngrams.vocabulary, classes, viterbi=False).choices()
        classes = Classes({name: smoothed(priors[name], used[name], prior_weight) for name in used})
    return classes


# G = Π₂(Ĝ ∘ T₂)


def expansion(model: ClassModel, *, arc_type: str = "standard") -> Fst:
    """Return T₂, the transducer that turns each class of a model into its members and copies other words.

    Its input labels are those of `lmgen.to_fst(model.ngrams)`. Unlike the inverse of an obligatory rule, it
    also copies the words that spell a member, so no probability is lost.
    """
    check_type("model", model, ClassModel)
    tags, automata = model.ngrams.vocabulary, model.wording.automata
    ids = np.setdiff1d(np.arange(len(tags)), [BOS, EOS])
    # Its inverse is a loop that reads each word, or in place of a negative label, a class's automaton.
    words = np.where(np.isin(ids, list(automata)), -1 - ids, tags.ids_in(model.vocabulary)[ids] + 1)
    silent = {tag: replace(graph, olabels=np.zeros_like(graph.olabels)) for tag, graph in automata.items()}
    graph = expanded(loop(words, ids + 1), {-1 - tag: with_exit(graph) for tag, graph in silent.items()})
    graph = graph.inverse().arc_sorted()
    return to_pynini(graph.with_symbols(Labels(tags).symbols, Labels(model.vocabulary).symbols), arc_type)


def compose(grammar: Fst, transducer: Fst) -> Fst:
    """Return G = Π₂(Ĝ ∘ T₂) by plain composition, for an acceptor of tags and any transducer to words.

    Where both have symbol tables, tags are matched by their spelling.
    """
    if not (is_fst(grammar) and is_fst(transducer)):
        raise ArgumentTypeError("compose takes two pynini.Fst; for a class model, use lmgen.to_fst")
    first, second = from_pynini(grammar), from_pynini(transducer)
    if first.output_symbols is not None and second.input_symbols is not None:
        fails = find_special(first.output_symbols, PHI) in first.olabels
        if fails and find_special(second.input_symbols, PHI) not in second.ilabels:
            raise ArgumentError(
                f"composition cannot follow failure arcs; make the graph with {option('backoff', 'exact')}"
            )
        table, absent = second.input_symbols, max(second.input_symbols.values(), default=0) + 1
        olabels = translated(first.olabels, first.output_symbols, lambda tag: table.get(tag, absent), absent)
        first = replace(first, olabels=olabels, output_symbols=table)
    operands = (to_pynini(graph.arc_sorted(), grammar.arc_type()) for graph in (first, second))
    return pynini.compose(*operands).project("output").arcsort()
