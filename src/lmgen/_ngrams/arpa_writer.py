"""Writing ARPA files."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from lmgen._base.arrays import Bools, Bytes, Longs, Singles, frozen
from lmgen._base.parallel import imap, slices
from lmgen._base.progress import progress
from lmgen._ngrams.arpa import usual_unk
from lmgen._ngrams.arpa_kernels import AHEAD, LONGEST_NUMBER, format_lines
from lmgen._ngrams.index import NgramIndex
from lmgen._ngrams.model import BackoffModel
from lmgen._ngrams.notes import note_of
from lmgen._text.fields import PADDING, windows_of
from lmgen._text.streams import Piece
from lmgen._text.vocabulary import Vocabulary
from lmgen.errors import option, warn

_LINES = 1 << 15


class Spellings(NamedTuple):
    """The words of a vocabulary, each followed by a space."""

    text: bytes
    offsets: Longs
    longest: int

    @classmethod
    def of(cls, vocabulary: Vocabulary) -> Spellings:
        """Return those of a vocabulary."""
        text = vocabulary.lines.replace(b"\n", b" ") + bytes(PADDING)
        return cls(text, vocabulary.offsets, int(np.diff(vocabulary.offsets).max()))


def arpa_pieces(model: BackoffModel, steps: Iterable[int] = ()) -> Iterator[Piece]:
    """Yield the ARPA file of a model: sorted, with tabs, and with a backoff weight of 0 only on a history.

    If its numbers are still being worked out, `steps` does that, and yields the node up to which it has.
    """
    index, spellings, improper = model.index, Spellings.of(model.vocabulary), []

    def lines(task: tuple[int, slice]) -> tuple[int, int, list[Bytes]]:
        order, nodes = task
        listed = model.listed(nodes)
        improper.append(np.count_nonzero((model.scores[nodes] > 0) & listed))
        return order, len(listed), arpa_lines(spellings, index, model.scores, model.backoffs, *task, listed)

    def tasks() -> Iterator[tuple[int, slice]]:
        final, reached = 0, chain(steps, [len(index)])
        for order in range(1, model.order + 1):
            for nodes in slices(index.level(order), _LINES):
                while final < nodes.stop:
                    final = next(reached)
                yield order, nodes

    yield from arpa_file(model.vocabulary, model.listed(slice(1, 2))[0], model.sizes, imap(lines, tasks()))
    if sum(improper):  # a positive backoff weight can do this to a context that was filled in
        warn(
            f"wrote {sum(improper):,} log probabilities above zero, which readers refuse; "
            f"see {option('clamp')} of load"
        )


def arpa_file(
    vocabulary: Vocabulary, has_unk: bool, sizes: Sequence[int], lines: Iterable[tuple[int, int, list[Bytes]]]
) -> Iterator[Piece]:
    """Yield an ARPA file, given the order, the number and the `arpa_lines` of each stretch of n-grams."""
    words = vocabulary.lines
    yield note_of(vocabulary, usual_unk(words if has_unk else words.partition(b"\n")[2]))
    yield b"\\data\\\n" + b"".join(b"ngram %d=%d\n" % pair for pair in enumerate(sizes, 1))
    begun = 0
    with progress("writing ARPA", total=sum(sizes), unit=" n-grams") as advance:
        for order, size, pieces in chain(lines, [(len(sizes), 0, [])]):
            yield from (b"\n\\%d-grams:\n" % new for new in range(begun + 1, order + 1))
            yield from pieces
            begun = order
            advance(size)
    yield b"\n\\end\\\n"


def arpa_lines(
    spellings: Spellings,
    index: NgramIndex,
    scores: Singles,
    backoffs: Singles,
    order: int,
    nodes: slice,
    listed: Bools,
) -> list[Bytes]:
    """Return the lines of the `listed` ones among some nodes of one order."""
    arrays = index.children, index.words, frozen(scores, np.float32), frozen(backoffs, np.float32)
    text = windows_of(np.frombuffer(spellings.text, np.uint8)), frozen(spellings.offsets, np.int64)
    longest_line = order * spellings.longest + 2 * LONGEST_NUMBER + PADDING
    pieces = []
    first = nodes.start
    while first < nodes.stop:
        ancestors = [first]
        for _ in range(order):
            ancestors.insert(0, int(np.searchsorted(index.children, np.int32(ancestors[0]), "right")) - 1)
        out = np.empty(longest_line + PADDING + (nodes.stop - first) * (24 + 10 * order), np.uint8)
        work = np.array(ancestors[:-1]), np.empty((AHEAD, order, 2), np.int64), windows_of(out)
        arguments = *arrays, *text, first, listed[first - nodes.start :], *work
        done, size = format_lines(*arguments, longest_line)
        pieces.append(out[:size])
        first += done
    return pieces
