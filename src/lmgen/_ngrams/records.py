"""The core types as records of `.lmgen` files.

Kernels do not check their indices, so whatever is read is first checked to point only where it may.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from itertools import pairwise, starmap

import numpy as np

from lmgen._base import limits
from lmgen._base.arrays import Array
from lmgen._base.mapped import swept
from lmgen._base.parallel import for_each, slices
from lmgen._ngrams.counts import Counts
from lmgen._ngrams.index import NgramIndex
from lmgen._ngrams.model import BackoffModel
from lmgen._ngrams.occurrences import DEPTH
from lmgen._text.native import Record, require
from lmgen._text.subwords import TOKENIZERS
from lmgen._text.vocabulary import TOKENS, Vocabulary

_BLOCK = 1 << 20
_HIGHEST_SCORE = 100 * limits.MAX_ORDER  # an ARPA file's backoff weights may add up to a score above zero
_LARGEST = float(np.finfo(np.float64).max)
_ROUNDING = 1e-3


def is_within(values: Array, low: float, high: float) -> bool:
    """Say whether all values are from `low` to `high`. NaN is not."""
    return not values.size or bool(low <= values.min() and values.max() <= high)


def are_scores(values: Array) -> bool:
    """Say whether no value is NaN or far above zero."""
    return bool(values.max(initial=0) <= _HIGHEST_SCORE)


def vocabulary_record(vocabulary: Vocabulary) -> Record:
    """Return the record of a vocabulary."""
    arrays = {"lines": np.frombuffer(vocabulary.lines, np.uint8)}
    if (tokenizer := vocabulary.tokenizer) is None:
        return Record("vocabulary", {"tokens": vocabulary.tokens}, arrays)
    arrays["tokenizer"] = np.frombuffer(tokenizer.data, np.uint8)
    return Record("vocabulary", {"tokens": tokenizer.kind}, arrays, version=2)


def vocabulary_from(record: Record) -> Vocabulary:
    """Return the vocabulary in a record."""
    lines = record.array("lines", np.uint8, None).tobytes()
    lines.decode()
    is_plain = not any(bad in lines for bad in (b" ", b"\t", b"\v", b"\f", b"\r", b"\0", b"\n\n"))
    has_markers = lines.find(b"\n<s>\n</s>\n") == lines.find(b"\n") > 0
    require(is_plain and has_markers and lines.endswith(b"\n"), "its vocabulary is malformed")
    if (tokens := record.fields["tokens"]) in TOKENIZERS:
        return Vocabulary.of_lines(
            lines, TOKENIZERS[tokens](record.array("tokenizer", np.uint8, None).tobytes())
        )
    require(tokens in TOKENS, "its kind of token is unknown")
    return Vocabulary.of_lines(lines, tokens)


def index_record(index: NgramIndex) -> Record:
    """Return the record of an n-gram index."""
    arrays = {"words": index.words, "suffixes": index.suffixes, "children": index.children}
    return Record("index", {"starts": index.starts}, arrays).nested(
        "vocabulary", vocabulary_record(index.vocabulary)
    )


def index_from(record: Record, *, verify: bool = True) -> NgramIndex:
    """Return the n-gram index in a record."""
    vocabulary = vocabulary_from(record.part("vocabulary"))
    starts = tuple(map(int, record.fields["starts"]))
    is_ordered = starts[:3] == (0, 1, len(vocabulary) + 1) and all(a <= b for a, b in pairwise(starts))
    require(is_ordered and len(starts) - 2 <= limits.MAX_ORDER, "its orders are malformed")
    words, suffixes = (record.array(name, np.int32, starts[-1]) for name in ("words", "suffixes"))
    children = record.array("children", np.int32, starts[-2] + 1)
    require(children[list(starts[:-1])].tolist() == list(starts[1:]), "its orders are malformed")

    def check(task: tuple[int, slice]) -> None:
        order, part = task
        bounds = children[part.start : part.stop + 1]
        require(
            is_within(words[part], 0, len(vocabulary) - 1)
            and is_within(suffixes[part], starts[order - 1], starts[order] - 1)
            and (bounds[1:] >= bounds[:-1]).all(),
            "its index points outside itself",
        )

    if verify:
        require(
            suffixes[0] == 0 and np.array_equal(words[: starts[2]], np.arange(-1, len(vocabulary))),
            "its unigrams are malformed",
        )
        levels = enumerate(starmap(slice, pairwise(starts[1:])), 1)
        for_each(check, swept((order, part) for order, level in levels for part in slices(level, _BLOCK)))
    return NgramIndex(vocabulary, starts, words, suffixes, children)


def model_record(model: BackoffModel) -> Record:
    """Return the record of a backoff model."""
    arrays = {"scores": model.scores, "backoffs": model.backoffs, "implied": model.implied}
    return Record("backoff", {}, arrays).nested("index", index_record(model.index))


def model_from(record: Record, *, verify: bool = True) -> BackoffModel:
    """Return the backoff model in a record."""
    index = index_from(record.part("index"), verify=verify)
    implied = record.array("implied", np.int32, None)
    require(
        is_within(implied, 1, len(index) - 1) and (np.diff(implied) > 0).all(), "its listing is malformed"
    )
    scores = record.array("scores", np.float32, len(index))
    backoffs = record.array("backoffs", np.float32, index.history_count)
    if verify:
        for values in (scores, backoffs):
            _require_all(values, are_scores, "a score is NaN or far above zero")
    return BackoffModel(index, scores, backoffs, implied)


def counts_record(counts: Counts) -> Record:
    """Return the record of counts."""
    arrays = {"values": counts.expected} | ({} if counts.tails is None else {"tails": counts.tails})
    return Record("counts", {}, arrays).nested("index", index_record(counts.index))


def counts_from(record: Record, *, verify: bool = True) -> Counts:
    """Return the counts in a record."""
    index = index_from(record.part("index"), verify=verify)
    values = record.array("values", np.float64, len(index))
    tails = record.array("tails", np.float64, len(index), DEPTH) if "tails" in record.arrays else None
    if verify:
        _require_all(values, partial(is_within, low=0, high=_LARGEST), "a count is negative or not finite")
    if verify and tails is not None:
        is_chance = partial(is_within, low=-_ROUNDING, high=1 + _ROUNDING)
        _require_all(tails.reshape(-1), is_chance, "the probability of a count is not from 0 to 1")
    return Counts(index, values, tails)


def _require_all(values: Array, holds: Callable[[Array], object], fault: str) -> None:
    for_each(lambda part: require(holds(values[part]), fault), swept(slices(len(values), _BLOCK)))
