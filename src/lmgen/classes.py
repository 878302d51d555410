"""Class models whose classes are weighted regular languages (Allauzen, Mohri and Roark 2003, section 5).

| In the paper | Here |
| --- | --- |
| The stochastic automaton Aᵢ of each class cᵢ | `Classes`, `read` |
| The rules Aᵢ → cᵢ, compiled into T₁ | `Tagger`, `Tagger.transducer` |
| X̂ = Π₂(X ∘ T₁) | `Tagger.lattice`; its best paths, `tag` |
| Ĝ, from the expected counts of X̂ | `train`, `ClassModel.ngrams` |
| T₂ | `expansion` |
| G = Π₂(Ĝ ∘ T₂) | `compose`, and without the composition, `lmgen.to_fst` |
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from numbers import Real

import numpy as np

from lmgen._base.optional import pynini
from lmgen._classes.corpus import ClassCorpus, shortened
from lmgen._classes.definitions import Classes, as_classes, checked_references
from lmgen._classes.files import read_classes
from lmgen._classes.members import Usage
from lmgen._classes.model import ClassModel, NgramReader
from lmgen._classes.parsing import Parse, Parser
from lmgen._classes.regex import Regex
from lmgen._classes.tagger import Tagger
from lmgen._classes.word_class import Definition, WordClass
from lmgen._classes.wording import Wording
from lmgen._fst.labels import PHI, find_special
from lmgen._fst.openfst import Fst, from_pynini, is_fst, to_pynini
from lmgen._ngrams.model import BackoffModel
from lmgen._text.corpus import Corpus
from lmgen._text.streams import File, name_of
from lmgen._text.word_rules import WordRules
from lmgen.backoff import Smoothing
from lmgen.errors import ArgumentError, ArgumentTypeError, FormatError, LmgenError, check_type, check_whole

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


def read(file: File, *, format: str | None = None, encoding: str | None = None) -> Classes:
    """Read classes from a file that has one member on each line. The content tells the format.

    Args:
        file: A path or an open file.
        format: `"table"` has the columns class, phrase and perhaps weight, separated by tabs, commas or
            semicolons, and perhaps a header. `"srilm"` has `class [probability] word ...`.
        encoding: The encoding of a file that has no byte-order mark. By default, UTF-8.
    """
    members = read_classes(file, format, encoding)
    try:
        return checked_references(Classes(members))
    except LmgenError as error:
        raise FormatError(f"{name_of(file)}: {error}") from None


def tag(
    corpus: Corpus,
    classes: Mapping[str, Definition] | Fst,
    *,
    tagger: Tagger | Fst | None = None,
    encoding: str | None = None,
) -> list[str]:
    """Return the cheapest tagging of each sentence that is not blank. The arguments are those of `train`."""
    return ClassCorpus(corpus, WordRules(), encoding).best_taggings(as_classes(classes), tagger)


def train(
    corpus: Corpus,
    classes: Mapping[str, Definition] | Fst,
    *,
    order: int = 3,
    tagger: Tagger | Fst | None = None,
    iterations: int = 0,
    store_once: Iterable[str] = (),
    method: str = "kneser_ney",
    interpolate: bool | None = None,
    discount: float | None = None,
    modified: bool = True,
    tune_on: Corpus | None = None,
    cutoffs: int | Sequence[float] | None = None,
    vocabulary: File | Iterable[str] | None = None,
    max_words: int | None = None,
    min_count: int = 1,
    oov: str = "unk",
    unk: str = "<unk>",
    encoding: str | None = None,
) -> ClassModel:
    """Tag a corpus, count the lattices of taggings, and estimate a model of words and classes.

    The options from `method` on are those of `lmgen.train`. Words are left out of the vocabulary only after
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
    smoothing = Smoothing(order, method, interpolate, discount, modified, tune_on, cutoffs)
    check_whole("iterations", iterations, least=0)
    defined = as_classes(classes)
    store_once = defined._check_names(store_once)
    rules = WordRules(vocabulary=vocabulary, max_words=max_words, min_count=min_count, oov=oov, unk=unk)
    text = ClassCorpus(corpus, rules, encoding)
    counts = shortened(text.counts(defined, tagger, order), store_once)
    if tune_on is not None:
        held_out = ClassCorpus(tune_on, WordRules(unk=unk), encoding)
        smoothing = replace(smoothing, tune_on=held_out.best_taggings(defined, tagger))
    ngrams = smoothing.model(counts)
    return ClassModel(ngrams, _maximized(ngrams, defined, text, iterations, None))


def reestimate(
    model: ClassModel,
    corpus: Corpus,
    *,
    iterations: int = 3,
    prior_weight: float | None = None,
    encoding: str | None = None,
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
        wording = Wording(ngrams.vocabulary, classes, templates=True)
        usage = Usage(wording)
        for trellis in map(Parser(NgramReader(ngrams), wording).trellis, text.batches(wording.vocabulary)):
            usage.add(trellis.sentences, trellis.spans, trellis.posteriors())
        classes = usage.reestimated(priors, prior_weight)
    return classes


def expansion(model: ClassModel, *, arc_type: str = "standard") -> Fst:
    """Return T₂, the transducer that turns each class of a model into its members and copies other words.

    Its input labels are those of `lmgen.to_fst(model.ngrams)`. Unlike the inverse of an obligatory rule, it
    also copies the words that spell a member, so no probability is lost.
    """
    check_type("model", model, ClassModel)
    return to_pynini(model.wording.transducer(), arc_type)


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
            raise ArgumentError("composition cannot follow failure arcs; make the graph with backoff='exact'")
        absent = max(second.input_symbols.values(), default=0) + 1
        labels = {label: second.input_symbols.get(tag, absent) for tag, label in first.output_symbols.items()}
        used, which = np.unique(first.olabels, return_inverse=True)
        olabels = np.array([label and labels.get(label, absent) for label in used.tolist()], np.int32)
        first = replace(first, olabels=olabels[which], output_symbols=second.input_symbols)
    operands = (to_pynini(graph.arc_sorted(), grammar.arc_type()) for graph in (first, second))
    return pynini.compose(*operands).project("output").arcsort()
