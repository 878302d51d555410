"""The shortcut of a full model, which links each n-gram to its suffix.

One node then stands for a whole history, and a look-up can start from the longest. That touches a third of
the memory that `query_kernels.py` does. Level 0 has the nodes of all orders, and `NUMBERS` are the links.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from lmgen._base.arrays import Array, Longs
from lmgen._base.kernels import direct, helper, routine
from lmgen._base.raw import item_at, number_at, prefetch_at, whole_in
from lmgen._ngrams.column_kernels import BACKOFFS, DATA, FIRSTS, KEYS, NUMBERS, ORDER, SCORES, SIZE
from lmgen._ngrams.word_kernels import word_in

MATCH = np.dtype([("score", np.float64), ("order", np.int64), ("node", np.int64)])
"""A token's score, and the n-gram that gave it."""

_FIELDS = ("start", "stop", "place", "word", "node", "order", "found", "size")
_STRIP = np.dtype([("score", np.float64), *((name, np.int64) for name in _FIELDS)])
_SHORTEST_STRIP, _MOST_STRIPS = 32, 32
_WORDS, _CHILDREN, _SCORES, _BACKOFFS = (column + DATA for column in (KEYS, FIRSTS, SCORES, BACKOFFS))


@helper
def _int(extent: int, place: int) -> Any:
    return np.int64(item_at(extent, 4 * place, np.int32))


@helper
def _fetch(extent: int, place: int) -> None:
    prefetch_at(number_at(extent) + 4 * place)


@helper
def _arcs(model: int, state: int, word: int, is_alone: Any) -> tuple[Any, Any]:
    """Return the first child of a node that may end in a word, and the number of such children.

    A look-up that `is_alone` has nothing to do while it waits, so it asks for all that it may come to need.
    """
    if is_alone:
        _fetch(model + _BACKOFFS, state)
        _fetch(model + NUMBERS, state)
    first = _int(model + _CHILDREN, state) if state else word + 1
    size = _int(model + _CHILDREN, state + 1) - first if state else 1
    _fetch(model + _WORDS, first + (size >> 1))
    if is_alone:
        for column in (_SCORES, _CHILDREN, _BACKOFFS, NUMBERS):
            _fetch(model + column, first + (size >> 1))
        _fetch(model + _CHILDREN, _int(model + NUMBERS, state))
    return first * (size > 0), size


@helper
def _child(model: int, first: int, size: int, word: int) -> Any:
    """Return the node among some children that ends in a word, or -1."""
    while size > 1:
        half = size >> 1
        _fetch(model + _WORDS, first + (half >> 1))
        _fetch(model + _WORDS, first + half + (half >> 1))
        first += half & ~((word - _int(model + _WORDS, first + half)) >> 63)
        size -= half
    return first | -np.int64(_int(model + _WORDS, first) != word)


@helper
def follow(model: int, state: int, word: int) -> tuple[float, int]:
    """Return the score of a word after a node, and the node of the longest history that then matters."""
    score, node = 0.0, -1
    while node < 0:
        first, size = _arcs(model, state, word, np.bool_(True))
        node = _child(model, first, size, word)
        if node < 0:
            score += item_at(model + _BACKOFFS, 4 * state, np.float32)
            state = _int(model + NUMBERS, state)
    score += item_at(model + _SCORES, 4 * node, np.float32)
    while node > 0 and (
        node >= number_at(model + SIZE)
        or (
            _int(model + _CHILDREN, node) == _int(model + _CHILDREN, node + 1)
            and item_at(model + _BACKOFFS, 4 * node, np.float32) == 0
        )
    ):
        node = _int(model + NUMBERS, node)
    return score, node


@routine
def match_by_links(model: int, tokens: Longs, size: int) -> Array:
    """Return a `MATCH` for each token, by the look-ups of `follow`. A token takes under two on average.

    A long text is cut into strips, which take their steps in turn so that their cache misses overlap. Each
    strip starts a few tokens early, which is all that its first state depends on.
    """
    top, count = number_at(model + ORDER), min(size // _SHORTEST_STRIP + 1, _MOST_STRIPS)
    matches, strips = np.empty(size + 1, MATCH), np.empty(count, _STRIP)
    is_alone = count == 1
    for number in range(count):
        strip = strips[number]
        strip["start"], strip["stop"] = size * number // count, size * (number + 1) // count
        strip["place"], strip["node"], strip["order"], strip["score"] = (
            max(strip["start"] + 1 - top, 0),
            0,
            1,
            0,
        )
    count *= size > 0
    while count:
        for number in range(count):
            strip = strips[number]
            strip["word"] = tokens[np.uint64(strip["place"])]
            strip["found"], strip["size"] = _arcs(model, strip["node"], strip["word"], is_alone)
        for number in range(count):
            strip = strips[number]
            found = strip["found"] = _child(model, strip["found"], strip["size"], strip["word"])
            node = strip["node"] if found < 0 else found
            _fetch(model + (_BACKOFFS if found < 0 else _SCORES), node)
            _fetch(model + (NUMBERS if (found < 0) | (strip["order"] == top) else _CHILDREN), node)
        for number in range(count - 1, -1, -1):
            strip = strips[np.uint64(number)]
            is_found, place, order = strip["found"] >= 0, strip["place"], strip["order"]
            node, backs_off = strip["found"] if is_found else strip["node"], (order == top) | (not is_found)
            score = strip["score"] + item_at(
                model + (_SCORES if is_found else _BACKOFFS), 4 * node, np.float32
            )
            match = matches[np.uint64(place if place >= strip["start"] else size)]
            match["score"], match["order"] = score, order
            node = strip["node"] = _int(model + NUMBERS, node * backs_off) + node * (not backs_off)
            _fetch(model + _CHILDREN, node)
            strip["place"], strip["order"] = place + is_found, order + is_found - backs_off
            strip["score"] = 0.0 if is_found else score
            if place + is_found == strip["stop"]:
                count -= 1
                strips[number] = strips[count]
    return matches


@direct
def follow_text(model: int, state: object, word: object) -> tuple[float, int] | None:
    """Return the score of a word and the next node, or None if either argument is of no use."""
    node, token = whole_in(state), word_in(model, word)
    return follow(model, node, token) if 0 <= node < number_at(model + SIZE) and token >= 0 else None


@direct
def follow_word(model: int, state: int, word: int) -> tuple[float, int]:
    """Step from a node on a word id."""
    return follow(model, state, word)
