"""Counting text on a cluster."""

from __future__ import annotations

from collections import deque
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from lmgen._base.arrays import Doubles, Ints
from lmgen._base.parallel import slices
from lmgen._ngrams.counts import Counts
from lmgen._text.corpora.options import described
from lmgen._text.corpus import Corpus
from lmgen._text.fields import Chunk, Fields, WordTable
from lmgen._text.vocabulary import Vocabulary
from lmgen._text.word_rules import WordRules
from lmgen._training.scratch import IN_MEMORY, Column
from lmgen._training.text import block_tokens, text_run
from lmgen._training.tokenizing import (
    NO_WORDS,
    Blocks,
    append,
    arrivals,
    choose,
    frequencies_of,
    id_of_others,
    sentence_end,
)
from lmgen.distributed._jobs import Cluster, Held, Piece, pieces_of
from lmgen.distributed._shards import Shard, from_first_lines, read_shard, shards_of
from lmgen.errors import FormatError, LimitError

_LEAST_BLOCK = 1 << 18  # tokens; the pieces to shuffle go as the square of the number of blocks
_LARGEST_BLOCK = 1 << 22


class _Text(NamedTuple):
    """The sentences of a shard, as ids of its own words."""

    lines: bytes
    tokens: Column
    weights: Column | None


def count_text(
    cluster: Cluster, corpus: Corpus, order: int, rules: WordRules, encoding: str | None
) -> Counts:
    """Count a corpus in two rounds: one finds its vocabulary, and the next its n-grams."""
    given = rules.given(encoding)
    if rules.vocabulary is not None:  # it may have been a file or an iterator
        rules = replace(rules, vocabulary=given)
    settings = cluster.share((given, rules, encoding, described(corpus).reading.is_weighted))
    texts = [
        cluster.submit(_read_text, settings, shard=shard) for shard in shards_of(corpus, given, encoding)
    ]
    words, frequencies, sizes = WordTable(given.lines), np.zeros(len(given)), []
    for lines, own, length in cluster.results(_words_of, texts):
        ids = words.add(Fields(Chunk(lines)))
        frequencies = np.pad(frequencies, (0, len(words) - len(frequencies)))
        frequencies[ids] += own
        sizes.append(length)
    if not any(sizes):
        raise FormatError(NO_WORDS)
    vocabulary, _ = choose(words.lines(), given, rules, lambda: frequencies)
    del words

    # A partition is about as large as a block's counts, and this process must be able to hold one.
    size = min(max(block_tokens(order, cluster.scratch), _LEAST_BLOCK), _LARGEST_BLOCK)
    size = min(size, -(-sum(sizes) // cluster.least_tasks))
    blocks = [(text, part) for text, own in zip(texts, sizes, strict=True) for part in slices(own, size)]
    shared = cluster.share(vocabulary)
    count = partial(cluster.submit, _count_block, order=order, oov=rules.oov, runs=len(blocks))
    pieces = [count(text, shared, part=part, number=number) for number, (text, part) in enumerate(blocks)]
    del texts, blocks  # so that workers drop each as soon as it is counted
    return cluster.add_up(pieces, vocabulary, order, has_tails=False)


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


def _words_of(text: Held[_Text]) -> tuple[bytes, Doubles, int]:
    lines, tokens, weights = text.value
    return lines, frequencies_of(tokens, weights, lines.count(b"\n")), tokens.size


def _count_block(
    text: Held[_Text], vocabulary: Vocabulary, *, part: slice, order: int, oov: str, number: int, runs: int
) -> list[Piece]:
    lines, tokens, weights = text.value
    start, stop = (place and sentence_end(tokens, place) for place in (part.start, part.stop))
    ids: Ints = vocabulary.find(lines)
    ids[ids < 0] = id_of_others(oov)
    block = Blocks(tokens, ids, stop - start, weights).block(slice(start, stop))
    return pieces_of(text_run(block, vocabulary, order), number, runs)
