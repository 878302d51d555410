"""A training corpus in memory, to be tagged and counted, and then parsed as often as need be."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from lmgen._base.arrays import Bools, Ints
from lmgen._classes import tagging
from lmgen._classes.definitions import Classes
from lmgen._classes.tagger import Tagger
from lmgen._classes.tagging import Scan, Taggings, Transducer
from lmgen._fst.cycles import PathError
from lmgen._fst.graph import EPSILON
from lmgen._fst.openfst import Fst, from_pynini, is_fst
from lmgen._ngrams.counts import Counts, merged
from lmgen._text.corpus import Corpus
from lmgen._text.sentences import Sentences
from lmgen._text.vocabulary import BOS, FIRST_WORD, UNK, Vocabulary
from lmgen._text.word_rules import WordRules
from lmgen._training.text import count_tokens
from lmgen._training.tokenizing import frequent, id_of_others, renumbered, report_outside, tokenized
from lmgen.errors import ArgumentError, ArgumentTypeError, some_of, warn
from lmgen.lattices._counts import count_graphs

_BLOCK_TOKENS = 1 << 24
_BATCH_TOKENS = 1 << 18


class ClassCorpus:
    """The words of a corpus as ids, four bytes each.

    `rules` choose which words a model of tags keeps. They apply after tagging, so a rare word is still
    recognised in a member.
    """

    def __init__(self, corpus: Corpus, rules: WordRules, encoding: str | None) -> None:
        self._rules, given = rules, rules.given(encoding)
        with tokenized(corpus, WordRules(unk=rules.unk), encoding, _BLOCK_TOKENS) as (words, blocks):
            self._words = words
            self._batches = [batch for block in blocks for batch in _batches(block)]
        frequencies = np.zeros(len(words), np.int64)
        for batch in self._batches:
            frequencies += np.bincount(batch.ids, minlength=len(words))
        self._kept = words._subset(frequent(frequencies, rules)) if rules.vocabulary is None else given

    def batches(self, vocabulary: Vocabulary) -> Iterator[Sentences]:
        """Yield the sentences, with the unknown word for those outside a vocabulary."""
        ids = np.maximum(self._words._ids_in(vocabulary), UNK)
        return (Sentences(ids[batch.ids], batch.offsets) for batch in self._batches)

    def counts(self, classes: Classes, tagger: Tagger | Fst | None, order: int) -> Counts:
        """Return the expected n-gram counts of the taggings, each sentence's normalised to sum to one.

        Words that tagging removed stay in the vocabulary with a count of 0, so they can still stand alone.
        """
        vocabulary, tag, names = self._tagging(classes, tagger)
        is_kept, new_ids = self._fates(vocabulary, classes, names)
        is_written, refused = np.zeros(len(vocabulary) + 1, np.bool_), 0

        def count(sentences: Sentences) -> Iterator[Counts]:
            nonlocal refused
            taggings = tag(sentences)
            refused += taggings.refused
            for labels in (taggings.certain + 1, *(lattice.olabels for lattice in taggings.lattices)):
                is_written[labels] = True
            yield from _counted(taggings, new_ids, vocabulary, order)

        counts = merged(part for batch in self.batches(vocabulary) for part in count(batch))
        if len(outside := np.flatnonzero(is_written[1:] & (new_ids != np.arange(len(vocabulary))))):
            report_outside(map(vocabulary.__getitem__, outside.tolist()), len(outside), self._rules)
        if refused:
            warn(f"the tagger has no path for {refused:,} sentence(s), which are counted as they stand")
        self._report(classes, names, counts)
        keep = np.ones(len(counts._index), np.bool_)
        words = counts._index.level(1)
        keep[words] = is_kept | (counts._values[words] > 0)
        return restricted(counts, keep)

    def best_taggings(self, classes: Classes, tagger: Tagger | Fst | None) -> list[str]:
        """Return the cheapest tagging of each sentence."""
        vocabulary, tag, names = self._tagging(classes, tagger)
        _, new_ids = self._fates(vocabulary, classes, names)
        blocks = (renumbered(tag(sentences).best(), new_ids) for sentences in self.batches(vocabulary))
        return [text for block in blocks for batch in _batches(block) for text in batch.texts(vocabulary)]

    def _fates(self, vocabulary: Vocabulary, classes: Classes, names: list[str]) -> tuple[Bools, Ints]:
        """Mark what a model keeps even if unseen, and give each word and tag its id for `renumbered`."""
        is_name = vocabulary._ids_in(Vocabulary(classes)) >= FIRST_WORD
        is_kept = (vocabulary._ids_in(self._kept) >= 0) | (vocabulary._ids_in(Vocabulary(names)) >= 0)
        is_outside = ~is_kept & ~is_name & (vocabulary._ids_in(self._words) >= 0)
        new_ids = np.where(is_outside, id_of_others(self._rules.oov), np.arange(len(vocabulary)))
        return is_kept, new_ids.astype(np.int32)

    def _tagging(
        self, classes: Classes, tagger: Tagger | Fst | None
    ) -> tuple[Vocabulary, Callable[[Sentences], Taggings], list[str]]:
        """Return the vocabulary of words and tags, what tags sentences over it, and the names written."""
        words, tagger = self._words | self._kept, Tagger(classes) if tagger is None else tagger
        if isinstance(tagger, Tagger):
            vocabulary = words | Vocabulary(tagger._names)
            return vocabulary, tagger._over(vocabulary), classes._check_names(tagger._names)
        if not is_fst(tagger):
            raise ArgumentTypeError(f"tagger must be a Tagger or a pynini.Fst, not a {type(tagger).__name__}")
        graph = from_pynini(tagger)
        symbols = {label: symbol for symbol, label in (graph.output_symbols or {}).items()}
        used = set(graph.olabels.tolist()) - {EPSILON}
        if graph.input_symbols is None or not used <= symbols.keys():
            raise ArgumentError("a transducer from words to tags needs both its symbol tables attached")
        if {"<s>", "</s>"} & {symbols[label] for label in used}:
            raise ArgumentError("the tagger writes <s> or </s>; leave the markers to the model")
        written = Vocabulary(symbols[label] for label in used)
        vocabulary = words | written
        tag = partial(tagging.composed, Transducer.of_fst(graph, vocabulary), Scan())
        return vocabulary, tag, [name for name in classes if name in written]

    def _report(self, classes: Classes, names: list[str], counts: Counts) -> None:
        """Warn of what is probably a mistake in the classes."""
        if clashes := [name for name in classes if name.isalpha() and name.islower() and name in self._words]:
            warn(
                f"where the corpus has {some_of(clashes, len(clashes))}, it is read as the name of a class; "
                "if it is a word, put the class's name in angle brackets"
            )
        inner = {other for others in classes._references.direct.values() for other in others}
        if unused := [name for name in names if name not in inner and not counts[[name]]]:
            warn(
                f"the corpus has no member of {some_of(unused, len(unused))}, so that is as unlikely as an "
                "unseen word; check the letter case, or write the class's name in some sentences"
            )


def _batches(tokens: Ints) -> Iterator[Sentences]:
    offsets = np.append(np.flatnonzero(tokens == BOS), len(tokens))
    cuts = np.searchsorted(offsets, np.arange(0, len(tokens), _BATCH_TOKENS)).tolist()
    for first, last in pairwise(sorted({*cuts, len(offsets) - 1})):
        yield Sentences(tokens[offsets[first] : offsets[last]], offsets[first : last + 1] - offsets[first])


def _counted(taggings: Taggings, new_ids: Ints, vocabulary: Vocabulary, order: int) -> Iterator[Counts]:
    yield count_tokens(renumbered(taggings.certain, new_ids), vocabulary, order)
    if taggings.lattices:
        labels = np.append(np.int32(EPSILON), new_ids + 1)  # which makes a skipped word ε
        lattices = (replace(graph, olabels=labels[graph.olabels]) for graph in taggings.lattices)
        try:
            yield count_graphs(lattices, vocabulary, order)
        except PathError as error:
            raise ArgumentError(f"a lattice of taggings cannot be counted, since {error}") from None


def restricted(counts: Counts, keep: Bools) -> Counts:
    """Return the counts of the n-grams that a mask marks and whose shorter parts it marks."""
    if keep.all():
        return counts
    keep = counts._index.without_dependants(keep)
    kept = counts._occurrences[keep]
    return Counts(counts._index.subset(keep), kept.expected, kept.tails)


def shortened(counts: Counts, names: Iterable[str]) -> Counts:
    """Drop the n-grams that look back past one of some classes, so that each leads to one state."""
    index = counts._index
    keep = np.ones(len(index), np.bool_)
    if index.order > 2:
        tags = [index.vocabulary.id(name) for name in names if name in index.vocabulary]
        keep[index.level(3)] = ~np.isin(index.words[index.parents(3)], tags)
    return restricted(counts, keep)
