"""Counting text on a cluster."""

from __future__ import annotations

from collections import deque
from dataclasses import replace
from functools import partial
from itertools import accumulate, pairwise, starmap
from typing import Any, NamedTuple

import numpy as np

from lmgen._base.arrays import Array, Doubles, Ints
from lmgen._base.parallel import slices
from lmgen._text.corpora.options import described
from lmgen._text.corpus import Corpus
from lmgen._text.fields import Chunk, Fields, WordTable
from lmgen._text.vocabulary import Vocabulary
from lmgen._text.word_rules import WordRules
from lmgen._training.partitions import Partitions
from lmgen._training.runs import Ngrams
from lmgen._training.scratch import IN_MEMORY, Column, Scratch
from lmgen._training.text import block_tokens, loose_run
from lmgen._training.tokenizing import (
    NO_WORDS,
    Block,
    Blocks,
    append,
    arrivals,
    choose,
    frequencies_of,
    id_of_others,
    sentence_end,
)
from lmgen.distributed._jobs import Cluster, Future, Held, same
from lmgen.distributed._shards import Shard, from_first_lines, read_shard, shards_of
from lmgen.errors import FormatError, LimitError

_LARGEST_BLOCK = 1 << 24  # tokens
_MOST_MERGED = 32  # lists of words at once


class _Text(NamedTuple):
    """The sentences of a shard, as ids of its own words."""

    lines: bytes
    tokens: Column
    weights: Column | None


def count_text(
    cluster: Cluster, corpus: Corpus, order: int, rules: WordRules, encoding: str | None
) -> Partitions:
    """Count a corpus in two rounds: one finds its vocabulary, and the next its n-grams."""
    given, is_weighted = rules.given(encoding), described(corpus).reading.is_weighted
    if rules.vocabulary is not None:  # it may have been a file or an iterator
        rules = replace(rules, vocabulary=given)
    settings = cluster.share((given, rules, encoding, is_weighted))
    texts = [
        cluster.submit(_read_text, settings, shard=shard) for shard in shards_of(corpus, given, encoding)
    ]
    vocabulary = _vocabulary(cluster, texts, given, rules)
    sizes = list(cluster.results(_size_of, zip(texts)))
    if not any(sizes):
        raise FormatError(NO_WORDS)
    (words,) = cluster.results(same, [[vocabulary]])
    size = min(block_tokens(order, Scratch(cluster.room)), _LARGEST_BLOCK) // 2
    size = max(min(size, -(-sum(sizes) // cluster.least_tasks)), 1)
    blocks = [(vocabulary, *parts) for parts in _blocks(texts, sizes, size)]
    runs = cluster.map(partial(_count_block, order, rules.oov), blocks)
    del texts, blocks  # so that workers drop each as soon as it is counted
    return Partitions(cluster, runs, words, order, are_whole=not is_weighted)


def _blocks(texts: list[Future], sizes: list[int], size: int) -> list[list[list[Any]]]:
    """Cut texts, as if end to end, into blocks of `size` tokens. Each is a list of texts and their parts."""
    blocks: list[list[list[Any]]] = [[] for _ in range(0, sum(sizes), size)]
    for text, (start, stop) in zip(texts, pairwise([0, *accumulate(sizes)]), strict=True):
        for first in range(start - start % size, stop, size):
            part = slice(max(first - start, 0), min(first + size, stop) - start)
            blocks[first // size].append([text, part])
    return blocks


def _vocabulary(cluster: Cluster, texts: list[Future], given: Vocabulary, rules: WordRules) -> Future:
    """Choose the vocabulary on a worker. If the caller gave one, it is done here, where a warning is seen."""
    lists = cluster.map(_words_of, zip(texts))
    while len(lists) > 1:
        lists = cluster.map(_all_words, [[lists[part]] for part in slices(len(lists), _MOST_MERGED)])
    if rules.vocabulary is None:
        return cluster.submit(_chosen, *lists, given=given, rules=rules)
    return cluster.share(_chosen(next(cluster.results(same, [lists])), given, rules))


def _read_text(settings: tuple[Vocabulary, WordRules, str | None, bool], shard: Shard) -> Held[_Text]:
    given, rules, encoding, is_weighted = settings
    words, tokens = WordTable(given.lines), IN_MEMORY.column(np.int32)
    weights = IN_MEMORY.column(np.float64) if is_weighted else None
    try:
        for block in arrivals(read_shard(shard, given, encoding), words, given, rules):
            append(tokens, weights, block)
    except (FormatError, LimitError):  # raise it again, with its true line
        again = read_shard(from_first_lines(shard), given, encoding)
        deque(arrivals(again, WordTable(given.lines), given, rules), maxlen=0)
        raise
    text = _Text(words.lines(), _exact(tokens), weights and _exact(weights))
    return Held(text, (12 if is_weighted else 4) * tokens.size + len(text.lines))


def _exact(column: Column) -> Column:
    """Return a copy with no room to grow."""
    exact = IN_MEMORY.column(column.array().dtype)
    exact.append(column.array().copy())
    return exact


def _size_of(text: Held[_Text]) -> int:
    return text.value.tokens.size


def _words_of(text: Held[_Text]) -> tuple[bytes, Doubles]:
    lines, tokens, weights = text.value
    return lines, frequencies_of(tokens, weights, lines.count(b"\n"))


def _all_words(lists: list[tuple[bytes, Doubles]]) -> tuple[bytes, Array]:
    """Add up lists of words and their frequencies."""
    words = WordTable(lists[0][0])
    ids = [words.add(Fields(Chunk(lines))) for lines, _ in lists]
    return words.lines(), np.bincount(np.concatenate(ids), np.concatenate([own for _, own in lists]))


def _chosen(words: tuple[bytes, Doubles], given: Vocabulary, rules: WordRules) -> Vocabulary:
    return choose(words[0], given, rules, lambda: words[1])[0]


def _count_block(order: int, oov: str, vocabulary: Vocabulary, *parts: list[Any]) -> list[Ngrams]:
    """Count the sentences that start within some parts of texts."""

    def block(text: Held[_Text], part: slice) -> Block:
        lines, tokens, weights = text.value
        start, stop = (place and sentence_end(tokens, place) for place in (part.start, part.stop))
        ids: Ints = vocabulary.find(lines)
        ids[ids < 0] = id_of_others(oov)
        return Blocks(tokens, ids, stop - start, weights).block(slice(start, stop))

    tokens, weights = zip(*starmap(block, parts), strict=True)
    whole = Block(np.concatenate(tokens), None if weights[0] is None else np.concatenate(weights))
    return loose_run(whole, vocabulary, order)
