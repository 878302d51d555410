"""A corpus as blocks of word ids, under the caller's rules for the vocabulary."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from lmgen._base.arrays import Array, Doubles, Ints
from lmgen._base.memory import trim_heap
from lmgen._base.parallel import imap, slices, thread_count
from lmgen._text.corpora.options import described
from lmgen._text.corpora.records import Lines
from lmgen._text.corpus import Corpus, read_corpus, read_records
from lmgen._text.fields import Fields, WordTable
from lmgen._text.sentences import framed
from lmgen._text.spelling import spelling_hint
from lmgen._text.vocabulary import BOS, EOS, FIRST_WORD, UNK, Vocabulary
from lmgen._text.word_rules import WordRules, oov_remedy
from lmgen._training.scratch import IN_MEMORY, Column, Scratch
from lmgen.errors import FormatError, quote, some_of, warn

NO_WORDS = "the corpus holds no words"

_LOOK_AHEAD = 1 << 12
_PIECE = 1 << 20
_SKIPPED = -1


class Block(NamedTuple):
    """Sentences end to end, and if they have weights, that of its sentence for each token."""

    tokens: Ints
    weights: Doubles | None = None


@dataclass(frozen=True)
class Blocks:
    """The sentences of a corpus, in blocks of about `size` ids."""

    spool: Column  # ids in order of arrival
    new_ids: Ints
    size: int
    weights: Column | None = None  # beside the spool

    def __iter__(self) -> Iterator[Ints]:
        return (block.tokens for block in self.weighted())

    def weighted(self) -> Iterator[Block]:
        """Yield the blocks with their weights."""
        start = 0
        while start < self.spool.size:
            yield self.block(part := slice(start, sentence_end(self.spool, start + self.size)))
            start = part.stop

    def block(self, part: slice) -> Block:
        """Return a part of the spool that holds whole sentences."""
        tokens = self.new_ids[self.spool.take([part])]
        kept = _kept(tokens, self.new_ids)
        return Block(tokens[kept], None if self.weights is None else self.weights.take([part])[kept])


def sentence_end(tokens: Column, least: int) -> int:
    """Return the first place from `least` on, which is above 0, at which a sentence has just ended."""
    for start in range(least - 1, tokens.size, _LOOK_AHEAD):
        ahead = tokens.take([slice(start, min(start + _LOOK_AHEAD, tokens.size))])
        if len(ends := np.flatnonzero(ahead == EOS)):
            return start + int(ends[0]) + 1
    return tokens.size


@contextmanager
def tokenized(
    corpus: Corpus,
    rules: WordRules,
    encoding: str | None,
    block_tokens: int,
    scratch: Scratch = IN_MEMORY,
    *,
    keep_weights: bool = False,
) -> Iterator[tuple[Vocabulary, Blocks]]:
    """Read a corpus once. Give its vocabulary, and its sentences in blocks of about `block_tokens` ids.

    The vocabulary is known only at the end, so ids wait in a temporary file once they outgrow one block.
    Without `keep_weights`, a sentence that has a weight is repeated.
    """
    given = rules.given(encoding)
    chunks = (read_records if keep_weights else read_corpus)(corpus, given, encoding)
    chunks = chain(list(islice(chunks, 1)), chunks)  # so that a missing file does not wait for a kernel
    words = WordTable(given.lines)
    pieces, held = arrivals(chunks, words, given, rules), []
    size = 0
    while size <= block_tokens and (piece := next(pieces, None)) is not None:
        held.append(piece)
        size += len(piece.tokens)
    room = replace(scratch, spills=size > block_tokens)
    spool = room.column(np.int32, size)
    weights = (
        room.column(np.float64, size) if keep_weights and described(corpus).reading.is_weighted else None
    )
    while held:
        piece = held.pop()
        size -= len(piece.tokens)
        spool.put(size, piece.tokens)
        if weights is not None and piece.weights is not None:
            weights.put(size, piece.weights)
    for piece in pieces:
        append(spool, weights, piece)
    if not spool.size:
        raise FormatError(NO_WORDS)
    lines = words.lines()
    del words, piece
    vocabulary, new_ids = choose(
        lines, given, rules, partial(frequencies_of, spool, weights, lines.count(b"\n"))
    )
    if spool.size > _PIECE:
        trim_heap()
    yield vocabulary, Blocks(spool, new_ids, block_tokens, weights)


def append(spool: Column, weights: Column | None, block: Block) -> None:
    """Add a block to a spool, and its weights beside it."""
    spool.append(block.tokens)
    if weights is not None and block.weights is not None:
        weights.append(block.weights)


def arrivals(
    chunks: Iterator[Lines], words: WordTable, given: Vocabulary, rules: WordRules
) -> Iterator[Block]:
    """Yield the sentences of each chunk as ids in `words`, which starts as `given` and grows."""
    for lines, fields, ids in _numbered(map(_counting, chunks), words):
        if rules.vocabulary is not None and rules.oov == "error" and len(words) > len(given):
            field = int(np.argmax(ids >= len(given)))
            raise fields.error(field, f"{quote(fields[field])} is not in the vocabulary; {oov_remedy()}")
        sentences = framed(fields, ids, keep_blank=lines.weights is not None)
        if lines.weights is None:
            yield Block(sentences.ids)
        else:
            lengths = np.diff(sentences.offsets)
            has_words = np.repeat(lengths > 2, lengths)
            yield Block(sentences.ids[has_words], np.repeat(lines.by_line(lines.weights), lengths)[has_words])


def _counting(lines: Lines) -> Lines:
    """Leave out the sentences of weight 0, so that their words do not enter the vocabulary."""
    if lines.weights is None or lines.weights.all():
        return lines
    weights = lines.by_line(lines.weights)
    return replace(lines.chosen(np.flatnonzero(weights)), weights=weights[weights > 0])


def _numbered(chunks: Iterator[Lines], words: WordTable) -> Iterator[tuple[Lines, Fields, Ints]]:
    """Yield each chunk with its fields and their ids, adding new words to the table in order of arrival.

    Most words are known already. So all threads look up a round of chunks, and then one adds what is new.
    """

    def look_up(lines: Lines) -> tuple[Lines, Fields, Ints, Array]:
        fields = Fields(lines)
        ids = words.find(fields)
        return lines, fields, ids, np.flatnonzero(ids < 0)

    while batch := list(islice(chunks, 2 * thread_count())):
        for lines, fields, ids, new in list(imap(look_up, batch)):
            ids[new] = words.add(fields, new)
            yield lines, fields, ids


def frequencies_of(spool: Column, weights: Column | None, size: int) -> Doubles:
    """Return how often each of `size` ids occurs."""
    frequencies = np.zeros(size)
    for part in slices(spool.size, _PIECE):
        np.add.at(frequencies, spool.take([part]), 1.0 if weights is None else weights.take([part]))
    return frequencies


def choose(
    lines: bytes, given: Vocabulary, rules: WordRules, count: Callable[[], Doubles]
) -> tuple[Vocabulary, Ints]:
    """Return the final vocabulary, and the id in it of each word in `lines`. `count` gives their counts."""
    vocabulary = given
    if rules.vocabulary is None:
        vocabulary = Vocabulary.of_spellings(lines.split(), unk=rules.unk, tokens=rules.tokens)
    if rules.max_words is not None or rules.min_count > 1:
        frequencies = np.zeros(len(vocabulary))
        frequencies[vocabulary.find(lines)] = count()
        vocabulary = vocabulary.subset(frequent(frequencies, rules))
    ids = vocabulary.find(lines)
    if len(outside := np.flatnonzero(ids < 0)):
        spellings = lines.split()
        report_outside((spellings[word].decode() for word in outside), len(outside), rules, vocabulary)
        ids[outside] = id_of_others(rules.oov)
    return vocabulary, ids


def report_outside(
    words: Iterable[str], total: int, rules: WordRules, known: Vocabulary | None = None
) -> None:
    """Refuse the words that are outside the vocabulary, or list them if the caller gave one."""
    if rules.oov != "error" and rules.vocabulary is None:
        return
    first = list(islice(words, 100))
    listed = some_of(first, total) + ("" if known is None else spelling_hint(first, known, case=False))
    if rules.oov == "error":
        raise FormatError(f"words are outside the vocabulary: {listed}; {oov_remedy()}")
    fate = "skipped" if rules.oov == "skip" else f"counted as {rules.unk}"
    warn(f"{total:,} word(s) outside the vocabulary are {fate}: {listed}")


def id_of_others(oov: str) -> int:
    """Return the id that `renumbered` takes for the words outside the vocabulary."""
    return _SKIPPED if oov == "skip" else UNK


def frequent(frequencies: Array, rules: WordRules) -> Array:
    """Mark the special words and the most frequent others. Ties go to the word that sorts first."""
    keep = frequencies >= rules.min_count if rules.min_count > 1 else frequencies > 0  # weights may be small
    if rules.max_words is not None:
        keep[FIRST_WORD + np.argsort(-frequencies[FIRST_WORD:], kind="stable")[rules.max_words :]] = False
    keep[:FIRST_WORD] = True
    return keep


def renumbered(block: Ints, new_ids: Ints) -> Ints:
    """Give sentences the ids that `choose` gave, without the skipped words and the sentences left empty."""
    tokens = new_ids[block]
    return tokens[_kept(tokens, new_ids)]


def _kept(tokens: Ints, new_ids: Ints) -> slice | Array:
    if new_ids.min() != _SKIPPED:
        return slice(None)
    kept = np.flatnonzero(tokens != _SKIPPED)
    emptied = np.flatnonzero((tokens[kept[:-1]] == BOS) & (tokens[kept[1:]] == EOS))
    return np.delete(kept, np.concatenate([emptied, emptied + 1]))
