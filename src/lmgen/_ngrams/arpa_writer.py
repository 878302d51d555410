"""Writing ARPA files."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from lmgen._base.arrays import Bytes
from lmgen._base.parallel import imap, slices
from lmgen._base.progress import progress
from lmgen._ngrams.arpa import usual_unk
from lmgen._ngrams.arpa_kernels import LONGEST_NUMBER, format_lines
from lmgen._ngrams.model import BackoffModel
from lmgen._ngrams.notes import note_of
from lmgen._text.fields import PADDING, windows_of
from lmgen._text.streams import Piece
from lmgen.errors import option, warn

_LINES = 1 << 15


def arpa_pieces(model: BackoffModel) -> Iterator[Piece]:
    """Yield the ARPA file of a model: sorted, with tabs, and with a backoff weight of 0 only on a history."""
    index = model.index
    spellings = np.frombuffer(model.vocabulary.lines.replace(b"\n", b" ") + bytes(PADDING), np.uint8)
    longest_word = int(np.diff(model.vocabulary.offsets).max())
    improper = 0
    words = model.vocabulary.lines
    yield note_of(
        model.vocabulary, usual_unk(words if model.listed(slice(1, 2))[0] else words.partition(b"\n")[2])
    )
    yield b"\\data\\\n" + b"".join(b"ngram %d=%d\n" % pair for pair in enumerate(model.sizes, 1))
    with progress("writing ARPA", total=len(index), unit=" n-grams") as advance:
        for order in range(1, model.order + 1):
            yield b"\n\\%d-grams:\n" % order
            parts = slices(index.level(order), _LINES)
            lines = imap(partial(_lines, model, spellings, longest_word, order), parts)
            for part, pieces in zip(parts, lines, strict=True):
                yield from pieces
                improper += int(np.count_nonzero((model.scores[part] > 0) & model.listed(part)))
                advance(part.stop - part.start)
    if improper:  # a positive backoff weight can do this to a context that was filled in
        warn(
            f"wrote {improper:,} log probabilities above zero, which readers refuse; "
            f"see {option('clamp')} of load"
        )
    yield b"\n\\end\\\n"


def _lines(model: BackoffModel, spellings: Bytes, longest_word: int, order: int, nodes: slice) -> list[Bytes]:
    index = model.index
    arrays = index.children, index.words, model.scores, model.backoffs
    text = windows_of(spellings), model.vocabulary.offsets
    longest_line = order * longest_word + 2 * LONGEST_NUMBER + PADDING
    listed = model.listed(nodes)
    pieces = []
    first = nodes.start
    while first < nodes.stop:
        ancestors = [first]
        for _ in range(order):
            ancestors.insert(0, int(np.searchsorted(index.children, np.int32(ancestors[0]), "right")) - 1)
        prefix = np.empty(longest_line, np.uint8)
        out = np.empty(longest_line + PADDING + (nodes.stop - first) * (24 + 10 * order), np.uint8)
        ends, fetched = np.zeros((2, order + 1), np.int64)
        work = np.array(ancestors[:-1]), ends, fetched, windows_of(prefix), windows_of(out)
        arguments = *arrays, *text, first, listed[first - nodes.start :], *work
        done, size = format_lines(*arguments, longest_line)
        pieces.append(out[:size])
        first += done
    return pieces
