"""A training corpus in memory, to be tagged and counted, and then parsed as often as need be."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np

from lmgen._base.arrays import Bools, Ints
from lmgen._classes.definitions import Classes
from lmgen._ngrams.counts import Counts
from lmgen._text.corpus import Corpus
from lmgen._text.sentences import Sentences
from lmgen._text.vocabulary import BOS, UNK, Vocabulary
from lmgen._text.word_rules import WordRules
from lmgen._training.tokenizing import frequent, tokenized
from lmgen.errors import ArgumentError, some_of, warn

_BLOCK_TOKENS = 1 << 24
_BATCH_TOKENS = 1 << 18


class ClassCorpus:
    """The words of a corpus as ids, four bytes each.

    `rules` choose which words a model of tags keeps. They apply after tagging, so a rare word is still
    recognised in a member.
    """

    def __init__(self, corpus: Corpus, rules: WordRules, encoding: str | None) -> None:
        if rules.tokens != "words":
            raise ArgumentError("classes are made of words, so a model with classes takes no tokenizer")
        self.rules, given = rules, rules.given(encoding)
        with tokenized(corpus, WordRules(unk=rules.unk), encoding, _BLOCK_TOKENS) as (words, blocks):
            self.words = words
            self._batches = [batch for block in blocks for batch in batches_of(block)]
        frequencies = np.zeros(len(words), np.int64)
        for batch in self._batches:
            frequencies += np.bincount(batch.ids, minlength=len(words))
        self.kept = words.subset(frequent(frequencies, rules)) if rules.vocabulary is None else given

    def batches(self, vocabulary: Vocabulary) -> Iterator[Sentences]:
        """Yield the sentences, with the unknown word for those outside a vocabulary."""
        ids = np.maximum(self.words.ids_in(vocabulary), UNK)
        return (Sentences(ids[batch.ids], batch.offsets) for batch in self._batches)

    def report(self, classes: Classes, names: list[str], counts: Counts) -> None:
        """Warn of what is probably a mistake in the classes, given the names that a tagger writes."""
        if clashes := [name for name in classes if name.isalpha() and name.islower() and name in self.words]:
            warn(
                f"where the corpus has {some_of(clashes, len(clashes))}, it is read as the name of a class; "
                "if it is a word, put the class's name in angle brackets"
            )
        report_unused(classes, names, counts)


def report_unused(classes: Classes, names: list[str], counts: Counts) -> None:
    """Warn of the names that a tagger could write and never did."""
    inner = {other for others in classes._references.direct.values() for other in others}
    if unused := [name for name in names if name not in inner and not counts[[name]]]:
        warn(
            f"the corpus has no member of {some_of(unused, len(unused))}, so that is as unlikely as an "
            "unseen word; check the letter case, or write the class's name in some sentences"
        )


def batches_of(tokens: Ints) -> Iterator[Sentences]:
    """Cut sentences, end to end, into batches."""
    offsets = np.append(np.flatnonzero(tokens == BOS), len(tokens))
    cuts = np.searchsorted(offsets, np.arange(0, len(tokens), _BATCH_TOKENS)).tolist()
    for first, last in pairwise(sorted({*cuts, len(offsets) - 1})):
        yield Sentences(tokens[offsets[first] : offsets[last]], offsets[first : last + 1] - offsets[first])


def restricted(counts: Counts, keep: Bools) -> Counts:
    """Return the counts of the n-grams that a mask marks and whose shorter parts it marks."""
    return counts if keep.all() else counts.subset(counts.index.without_dependants(keep))


def shortened(counts: Counts, names: Iterable[str]) -> Counts:
    """Drop the n-grams that look back past one of some classes, so that each leads to one state."""
    index = counts.index
    keep = np.ones(len(index), np.bool_)
    if index.order > 2:
        tags = [index.vocabulary.id(name) for name in names if name in index.vocabulary]
        keep[index.level(3)] = ~np.isin(index.words[index.parents(3)], tags)
    return restricted(counts, keep)
