"""A corpus as blocks of word ids, under the caller's rules for the vocabulary."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

import numpy as np

from lmgen._base.arrays import Array, Ints, Longs
from lmgen._base.parallel import imap, slices, thread_count
from lmgen._text.corpus import Corpus, read_corpus
from lmgen._text.fields import Chunk, Fields, WordTable
from lmgen._text.sentences import framed
from lmgen._text.vocabulary import BOS, EOS, FIRST_WORD, UNK, Vocabulary
from lmgen._text.word_rules import WordRules, oov_remedy
from lmgen._training.scratch import IN_MEMORY, Column, Scratch
from lmgen.errors import FormatError, quote, some_of, warn

NO_WORDS = "the corpus holds no words"

_LOOK_AHEAD = 1 << 12
_PIECE = 1 << 20
_SKIPPED = -1


@dataclass(frozen=True)
class Blocks:
    """The sentences of a corpus, in blocks of about `size` ids."""

    spool: Column  # ids in order of arrival
    new_ids: Ints
    size: int

    def __iter__(self) -> Iterator[Ints]:
        start = 0
        while start < self.spool.size:
            stop = sentence_end(self.spool, start + self.size)
            yield renumbered(self.spool.take([slice(start, stop)]), self.new_ids)
            start = stop


def sentence_end(tokens: Column, least: int) -> int:
    """Return the first place from `least` on, which is above 0, at which a sentence has just ended."""
    for start in range(least - 1, tokens.size, _LOOK_AHEAD):
        ahead = tokens.take([slice(start, min(start + _LOOK_AHEAD, tokens.size))])
        if len(ends := np.flatnonzero(ahead == EOS)):
            return start + int(ends[0]) + 1
    return tokens.size


@contextmanager
def tokenized(
    corpus: Corpus, rules: WordRules, encoding: str | None, block_tokens: int, scratch: Scratch = IN_MEMORY
) -> Iterator[tuple[Vocabulary, Blocks]]:
    """Read a corpus once. Give its vocabulary, and its sentences in blocks of about `block_tokens` ids.

    The vocabulary is known only at the end, so ids wait in a temporary file once they outgrow one block.
    """
    given = rules.given(encoding)
    words = WordTable(given.lines)
    pieces, held = arrivals(read_corpus(corpus, given, encoding), words, given, rules), []
    size = 0
    while size <= block_tokens and (tokens := next(pieces, None)) is not None:
        held.append(tokens)
        size += len(tokens)
    spool = replace(scratch, spills=size > block_tokens).column(np.int32, size)
    while held:
        size -= len(held[-1])
        spool.put(size, held.pop())
    for tokens in pieces:
        spool.append(tokens)
    if not spool.size:
        raise FormatError(NO_WORDS)
    lines = words.lines()
    del words
    vocabulary, new_ids = choose(lines, given, rules, partial(_frequencies, spool, lines.count(b"\n")))
    yield vocabulary, Blocks(spool, new_ids, block_tokens)


def arrivals(
    chunks: Iterator[Chunk], words: WordTable, given: Vocabulary, rules: WordRules
) -> Iterator[Ints]:
    """Yield the sentences of each chunk as ids in `words`, which starts as `given` and grows."""
    for fields, ids in _numbered(chunks, words):
        if rules.vocabulary is not None and rules.oov == "error" and len(words) > len(given):
            field = int(np.argmax(ids >= len(given)))
            raise fields.error(field, f"{quote(fields[field])} is not in the vocabulary; {oov_remedy()}")
        yield framed(fields, ids, keep_blank=False).ids


def _numbered(chunks: Iterator[Chunk], words: WordTable) -> Iterator[tuple[Fields, Ints]]:
    """Yield each chunk's fields and their ids, adding new words to the table in order of arrival.

    Most words are known already. So all threads look up a round of chunks, and then one adds what is new.
    """

    def look_up(chunk: Chunk) -> tuple[Fields, Ints, Array]:
        fields = Fields(chunk)
        ids = words.find(fields)
        return fields, ids, np.flatnonzero(ids < 0)

    while batch := list(islice(chunks, 2 * thread_count())):
        for fields, ids, new in list(imap(look_up, batch)):
            ids[new] = words.add(fields, new)
            yield fields, ids


def _frequencies(spool: Column, size: int) -> Longs:
    frequencies = np.zeros(size, np.int64)
    for part in slices(spool.size, _PIECE):
        np.add.at(frequencies, spool.take([part]), 1)
    return frequencies


def choose(
    lines: bytes, given: Vocabulary, rules: WordRules, count: Callable[[], Longs]
) -> tuple[Vocabulary, Ints]:
    """Return the final vocabulary, and the id in it of each word in `lines`. `count` gives their counts."""
    vocabulary = given
    if rules.vocabulary is None:
        vocabulary = Vocabulary.of_spellings(lines.split(), unk=rules.unk, tokens=rules.tokens)
    if rules.max_words is not None or rules.min_count > 1:
        frequencies = np.zeros(len(vocabulary), np.int64)
        frequencies[vocabulary.find(lines)] = count()
        vocabulary = vocabulary.subset(frequent(frequencies, rules))
    ids = vocabulary.find(lines)
    if len(outside := np.flatnonzero(ids < 0)):
        spellings = lines.split()
        report_outside((spellings[word].decode() for word in outside), len(outside), rules)
        ids[outside] = id_of_others(rules.oov)
    return vocabulary, ids


def report_outside(words: Iterable[str], total: int, rules: WordRules) -> None:
    """Refuse the words that are outside the vocabulary, or list them if the caller gave one."""
    listed = some_of(words, total)
    if rules.oov == "error":
        raise FormatError(f"words are outside the vocabulary: {listed}; {oov_remedy()}")
    if rules.vocabulary is not None:
        fate = "skipped" if rules.oov == "skip" else f"counted as {rules.unk}"
        warn(f"{total:,} word(s) outside the vocabulary are {fate}: {listed}")


def id_of_others(oov: str) -> int:
    """Return the id that `renumbered` takes for the words outside the vocabulary."""
    return _SKIPPED if oov == "skip" else UNK


def frequent(frequencies: Longs, rules: WordRules) -> Array:
    """Mark the special words and the most frequent others. Ties go to the word that sorts first."""
    keep = frequencies >= rules.min_count
    if rules.max_words is not None:
        keep[FIRST_WORD + np.argsort(-frequencies[FIRST_WORD:], kind="stable")[rules.max_words :]] = False
    keep[:FIRST_WORD] = True
    return keep


def renumbered(block: Ints, new_ids: Ints) -> Ints:
    """Give sentences the ids that `choose` gave, without the skipped words and the sentences left empty."""
    tokens = new_ids[block]
    if new_ids.min() == _SKIPPED:
        tokens = tokens[tokens != _SKIPPED]
        emptied = np.flatnonzero((tokens[:-1] == BOS) & (tokens[1:] == EOS))
        tokens = np.delete(tokens, np.concatenate([emptied, emptied + 1]))
    return tokens
