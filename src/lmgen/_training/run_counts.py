"""Counts from merged runs, put together without ever being in memory at once."""

from __future__ import annotations

import numpy as np

from lmgen._base import limits
from lmgen._base.arrays import Array
from lmgen._base.parallel import slices
from lmgen._base.progress import progress
from lmgen._ngrams.counts import Counts
from lmgen._ngrams.index import ROOT, NgramIndex
from lmgen._ngrams.occurrences import DEPTH
from lmgen._text.vocabulary import Vocabulary
from lmgen._training.runs import SHIFT, Runs
from lmgen._training.scratch import Column, Scratch


def counts_of(runs: Runs, vocabulary: Vocabulary, scratch: Scratch) -> Counts:
    """Return the sum of some runs, which name their suffixes and together hold every unigram."""
    words, suffixes, children = (scratch.column(np.int32) for _ in range(3))
    values, tails = scratch.column(np.float64), scratch.column(np.float64, 0, (DEPTH,))
    for column, root in ((words, -1), (suffixes, ROOT), (values, 0), (tails, [0] * DEPTH)):
        column.append(np.array([root]))
    starts = [0, 1]
    with progress("merging", total=len(runs), unit=" n-grams") as advance:
        for pieces in runs.merge(advance):
            for ngrams in pieces:
                limits.check_ngrams(words.size - 1 + len(ngrams.keys))
                _note_children(children, ngrams.keys >> SHIFT, starts[-2], words.size, scratch.piece)
                words.append(ngrams.keys.astype(np.int32))
                values.append(ngrams.counts)
                if ngrams.tails is not None:
                    tails.append(ngrams.tails)
                if ngrams.suffixes is not None:
                    suffixes.append(ngrams.suffixes + starts[-2])
            _fill(children, starts[-1], words.size, scratch.piece)
            starts.append(words.size)
    _fill(children, starts[-2] + 1, words.size, 1)
    index = NgramIndex(vocabulary, tuple(starts), words.array(), suffixes.array(), children.array())
    return Counts(index, values.array(), tails.array() if tails.size > 1 else None)


def _note_children(children: Column, histories: Array, below: int, first: int, piece: int) -> None:
    """Extend `children` for the nodes from `first` on, whose histories are counted from `below`."""
    if not len(histories):
        return
    for part in slices(slice(children.size - below, int(histories[-1]) + 1), 2 * piece):
        start, stop = np.searchsorted(histories, [part.start, part.stop])
        fanouts = np.bincount(histories[start:stop] - part.start, minlength=part.stop - part.start)
        children.append(np.cumsum(fanouts) - fanouts + (first + start))


def _fill(column: Column, size: int, value: int, piece: int) -> None:
    for part in slices(slice(column.size, size), piece):
        column.append(np.full(part.stop - part.start, value))
