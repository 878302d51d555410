"""Candidates for phrase classes, by mutual information (Riccardi et al. 1996, section 6.2)."""

from __future__ import annotations

from typing import NamedTuple, Unpack

import numpy as np

from lmgen._base.arrays import Array, Doubles
from lmgen._base.options import flags_checked
from lmgen._ngrams.counts import Counts, check_order_within
from lmgen._ngrams.index import NgramIndex
from lmgen._text.corpus import Corpus, CorpusOptions, takes_corpora
from lmgen._text.vocabulary import BOS, FIRST_WORD
from lmgen.counting import count
from lmgen.errors import check_whole


class Phrase(NamedTuple):
    """A word sequence, how often it occurs, and the log10 mutual information between its two parts."""

    words: tuple[str, ...]
    occurrences: float
    information: float


@takes_corpora("corpus")
@flags_checked
def rank_phrases(
    corpus: Corpus | Counts,
    *,
    order: int | None = None,
    top: int = 100,
    min_count: int = 5,
    weighted: bool = True,
    encoding: str | None = None,
    **_: Unpack[CorpusOptions],
) -> list[Phrase]:
    """Return the word sequences that hold together best, as candidates for phrase classes.

    The mutual information of a phrase xy is log P(xy) / (P(x) P(y)) (Fano 1961). A phrase of three words or
    more is cut where that is least, so one close pair does not carry the words around it.

    Args:
        corpus: Text, or its counts. To find phrases that hold classes, pass it through `lmgen.classes.tag`.
        order: The most words in a phrase. By default 4, or the order of the counts.
        top: How many phrases to return.
        min_count: Skip the phrases that occur less often.
        weighted: Rank by information times occurrences, which is what the text's score gains from the
            phrase. The information alone puts rare names first.
        encoding: The encoding of the corpus, if it is a file.
    """
    if order is not None:
        check_whole("order", order, least=2)
    check_whole("top", top, least=0)
    check_whole("min_count", min_count, least=0)
    counts = corpus if isinstance(corpus, Counts) else count(corpus, order=order or 4, encoding=encoding)
    order = order or max(counts.order, 2)
    check_order_within(order, counts.order)
    index, values = counts.index, counts.expected
    found: list[tuple[float, Phrase]] = []
    for length in range(2, order + 1):
        level = index.level(length)
        nodes = level.start + np.flatnonzero((values[level] >= min_count) & (values[level] > 0))
        rows = index.rows(nodes, length)
        is_phrase = (rows >= FIRST_WORD).all(axis=1)
        occurrences, rows = values[nodes[is_phrase]], rows[is_phrase]
        information = _information(index, values, rows, occurrences)
        merits = information * occurrences if weighted else information
        for row in np.argsort(-merits, kind="stable")[:top]:
            words = tuple(index.vocabulary[word] for word in rows[row])
            found.append((-merits[row], Phrase(words, float(occurrences[row]), float(information[row]))))
    return [phrase for _, phrase in sorted(found)[:top]]


def _information(index: NgramIndex, values: Doubles, rows: Array, occurrences: Doubles) -> Doubles:
    """Return the least mutual information over the cuts of each row of word ids."""
    total = values[index.level(1)].sum() - values[BOS + 1]
    by_chance = np.zeros(len(rows))
    for cut in range(1, rows.shape[1]):
        # A count file need not be consistent, but a part occurs at least as often as the whole.
        left, right = (np.maximum(values[index.find(part)], occurrences) for part in np.hsplit(rows, [cut]))
        by_chance = np.maximum(by_chance, left * right)
    information: Doubles = np.log10(occurrences * np.maximum(total, occurrences) / by_chance)
    return information
