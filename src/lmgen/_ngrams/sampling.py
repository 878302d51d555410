"""Seeded sampling from a backoff model's arrays."""

from __future__ import annotations

import numpy as np

from lmgen._base.arrays import Array, Doubles, Ints
from lmgen._base.parallel import imap, slices
from lmgen._ngrams.index import NgramIndex
from lmgen._ngrams.sampling_kernels import cumulate, draw
from lmgen._text.sentences import Sentences, wrapped
from lmgen._text.vocabulary import EOS

_BATCH = 1 << 13


class Sampler:
    """The running sums from which words are drawn, given each history's total probability."""

    def __init__(self, index: NgramIndex, probabilities: Doubles, masses: Doubles) -> None:
        cumulate(index.children, probabilities)
        self._index = index
        self._arrays = index.children, index.words, index.suffixes, probabilities, masses

    def sentences(self, start: int, count: int, most: int, random: np.random.Generator) -> Sentences:
        """Draw `count` sentences of at most `most` words from the history `start`."""
        seeds = random.integers(1 << 64, size=count, dtype=np.uint64)  # one each, so threads change nothing
        lengths = np.zeros(count, np.int32)

        def batch(part: slice) -> Ints:
            pieces: list[Array] = []
            done = part.start
            chain = np.empty(self._index.order + 1, np.int32)
            while done < part.stop:
                tokens = np.empty(most + 32 * (part.stop - done), np.int32)
                rest = slice(done, part.stop)
                done += draw(*self._arrays, start, EOS, most, seeds[rest], tokens, lengths[rest], chain)
                pieces.append(tokens[: lengths[rest].sum()])
            return np.concatenate(pieces)

        words = np.concatenate([np.zeros(0, np.int32), *imap(batch, slices(count, _BATCH))])
        return wrapped(words, lengths)
