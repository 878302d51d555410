"""The n-gram counts of sentences, a block at a time in memory.

The occurrences of the n-grams of one order, sorted, give those of the next by one stable bucket sort by the
word before each. So each order takes time linear in the text, and every suffix link comes for free.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from lmgen._base import limits
from lmgen._base.arrays import Doubles, Ints, Longs, offsets_of
from lmgen._base.mapped import zeros
from lmgen._base.parallel import for_each, slices, thread_count
from lmgen._base.progress import progress
from lmgen._ngrams.counts import Counts
from lmgen._ngrams.index import ROOT, NgramIndex
from lmgen._text.corpus import Corpus
from lmgen._text.vocabulary import EOS, Vocabulary
from lmgen._text.word_rules import WordRules
from lmgen._training import counting_kernels as kernels
from lmgen._training.partitions import Partitions
from lmgen._training.run_counts import counts_of
from lmgen._training.runs import Ngrams, Runs, run_of
from lmgen._training.scratch import Scratch
from lmgen._training.tokenizing import Block, Blocks, tokenized
from lmgen._training.workers import Local

_LEAST_PART = 1 << 16
_LARGEST_BLOCK = 1 << 27  # tokens times order
_GOOD_BLOCK = 1 << 22  # tokens
_GOOD_RUNS = 64
_BYTES_MERGED = 64  # for each n-gram of the runs, when they are merged in memory


def block_tokens(order: int, scratch: Scratch) -> int:
    """Return how many tokens to count at once, so that they fit even if no n-gram repeats."""
    return max(min(scratch.working // (36 * order), _LARGEST_BLOCK // max(order, 4)), 1)


def count_blocks(blocks: Blocks, vocabulary: Vocabulary, order: int, scratch: Scratch) -> Counts:
    """Count each block of a corpus, and merge the results."""
    if blocks.spool.size <= blocks.size and not scratch.spills:
        tokens, weights = next(blocks.weighted())
        return count_tokens(tokens, vocabulary, order, weights)
    scratch = scratch.needing(_BYTES_MERGED * order * blocks.spool.size)
    # Small blocks are counted faster, in the processor's cache, but many are slower to merge.
    size = min(blocks.size, max(_GOOD_BLOCK, blocks.spool.size // _GOOD_RUNS))
    runs = Runs(scratch)
    with progress("counting", total=blocks.spool.size, unit=" tokens") as advance:
        for block in replace(blocks, size=size).weighted():
            runs.add(text_run(block, vocabulary, order))
            advance(len(block.tokens))
    return counts_of(runs, vocabulary, scratch)


def count_text(
    corpus: Corpus, order: int, rules: WordRules, encoding: str | None, scratch: Scratch, *, may_split: bool
) -> Counts | Partitions:
    """Count a corpus. If it `may_split`, and could be too large for one index, do so in partitions."""
    size = block_tokens(order, scratch)
    with tokenized(corpus, rules, encoding, size, scratch, keep_weights=True) as (vocabulary, blocks):
        if not (may_split and could_overflow(blocks.spool.size, len(vocabulary), order)):
            return count_blocks(blocks, vocabulary, order, scratch)
        size = min(size, (limits.MAX_NGRAMS - len(vocabulary)) // (2 * order))
        workers, blocks = Local(scratch), replace(blocks, size=max(size, 1))
        runs = workers.map(partial(loose_run, vocabulary=vocabulary, order=order), zip(blocks.weighted()))
    return Partitions(workers, runs, vocabulary, order, are_whole=blocks.weights is None)


def could_overflow(tokens: int, words: int, order: int) -> bool:
    """Say whether a text could have more n-grams than one index can number."""
    return words + (order - 1) * tokens > limits.MAX_NGRAMS


def loose_run(block: Block, vocabulary: Vocabulary, order: int) -> list[Ngrams]:
    """Return `text_run` without its suffixes, for `Partitions`."""
    return [ngrams._replace(suffixes=None) for ngrams in text_run(block, vocabulary, order)]


def text_run(block: Block, vocabulary: Vocabulary, order: int) -> Iterator[Ngrams]:
    """Yield the counts of a block as a run. No block is so long that a plain count needs over 32 bits."""
    counts = count_tokens(block.tokens, vocabulary, order, block.weights)
    return run_of(counts, np.int32 if block.weights is None else np.float64)


def count_tokens(tokens: Ints, vocabulary: Vocabulary, order: int, weights: Doubles | None = None) -> Counts:
    """Count the n-grams of sentences laid end to end, each from its `<s>` to its `</s>`.

    With a weight for each token, an n-gram counts as much as its first.
    """
    size = len(vocabulary)
    # Room for the worst case costs nothing until it is written to.
    room = 2 + size + (order - 1) * len(tokens)
    words, suffixes, children = (zeros((room,), np.int32) for _ in range(3))
    counts = zeros((room,), np.float64)
    words[ROOT], children[ROOT] = -1, 1
    starts = [0, 1]

    # Unigrams are sorted from the empty n-gram after each token, which already carries that token's node.
    occurrences, dealt = np.arange(1, len(tokens) + 1), np.empty(len(tokens), np.int64)
    np.add(tokens, 1, out=occurrences.view(np.int32)[1::2])
    histories, parents = np.zeros(size + 1, np.int64), np.full(size, ROOT, np.int32)
    for length in range(1, order + 1):
        bounds = _deal(tokens, occurrences, dealt, size, are_histories=length > 1)
        occurrences, dealt = dealt[: bounds[-1]], occurrences if length < order else np.empty(0, np.int64)
        cuts = np.searchsorted(bounds, np.arange(0, bounds[-1], 4 * _LEAST_PART))
        parts = [slice(low, high + 1) for low, high in pairwise(sorted({0, *cuts.tolist(), size}))]
        runs = np.ones(size, np.int64) if length == 1 else _count_runs(bounds, occurrences, parts)
        firsts = starts[-1] + offsets_of(runs)
        starts.append(int(firsts[-1]))
        limits.check_ngrams(starts[-1] - 1)
        if length == 1:
            words[1 : size + 1], counts[1 : size + 1] = np.arange(size), np.diff(bounds)
        else:
            below, parents = parents, zeros((starts[-1] - starts[-2],), np.int32)
            index = words, suffixes, children, counts, below, parents, starts[-3]
            tasks = [(bounds[part], occurrences, firsts[part], histories[part], *index) for part in parts]
            for_each(lambda arguments: kernels.number_runs(*arguments), tasks)
            del below, index, tasks
        if weights is not None:
            places, nodes = occurrences.view(np.int32).reshape(-1, 2).T
            counts[starts[-2] : starts[-1]] = 0
            np.add.at(counts, tokens[places] + 1 if length == 1 else nodes, weights[places])
        histories = firsts

    children[starts[-2]] = total = starts[-1]
    arrays = words[:total], suffixes[:total], children[: starts[-2] + 1]
    return Counts(NgramIndex(vocabulary, tuple(starts), *arrays), counts[:total])


def _deal(tokens: Ints, occurrences: Longs, dealt: Longs, size: int, are_histories: bool) -> Longs:
    """Sort occurrences into `dealt` by the word before each, and return where each word's bucket starts."""
    parts = slices(len(occurrences), max(-(-len(occurrences) // thread_count()), _LEAST_PART))
    before, cursors = zeros((len(occurrences),), np.int32), np.zeros((len(parts), size), np.int64)
    tasks = [(occurrences[part], before[part], row) for part, row in zip(parts, cursors, strict=True)]
    for_each(lambda task: kernels.words_before(tokens, *task), tasks)
    sizes = cursors.sum(axis=0)
    if are_histories:  # `</s>` comes before the start of a sentence, and begins no longer n-gram
        sizes[EOS] = 0
    bounds = offsets_of(sizes)
    starts = bounds[:-1].copy()
    if are_histories:
        starts[EOS] = bounds[-1]  # so its bucket goes past the end
    cursors[:] = starts + np.cumsum(cursors, axis=0) - cursors
    for_each(lambda task: kernels.deal(*task, dealt), tasks)
    return bounds


def _count_runs(bounds: Longs, occurrences: Longs, parts: list[slice]) -> Longs:
    runs = np.empty(len(bounds) - 1, np.int64)
    for_each(
        lambda part: kernels.count_runs(bounds[part], occurrences, runs[part.start : part.stop - 1]), parts
    )
    return runs
