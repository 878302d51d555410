"""The rules by which an n-gram model scores words, written once for every way of storing it.

A word's score is that of the longest n-gram that ends in it, plus the backoff weights of longer histories.
N-grams are tried from short to long, so each look-up has already found the n-gram's history and its suffix.
A storage says only how those two lead to the n-gram (`_span`, `_settle` and `_tag`). A full model
can be read in this way too, as `lmgen.kenlm` steps it, but has a shortcut in `link_kernels.py`.

`model` and `level` are as in `column_kernels.py`. Whatever a KenLM file's columns hold, no look-up leaves
them or fails to end.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from lmgen._base.arrays import Array, Bytes, Doubles, Ints, Longs
from lmgen._base.kernels import direct, helper, kernel, routine
from lmgen._base.raw import bytes_in, item_at, new_bytes, number_at, utf8_in
from lmgen._ngrams.column_kernels import (
    BACKOFFS,
    COMPACT,
    FIRSTS,
    FULL,
    KEYS,
    LEVEL,
    NO_EXTENSION,
    NUMBERS,
    ORDER,
    PROBING,
    SCORES,
    SIZE,
    STORAGE,
    TRIE,
    first_child,
    read,
    touch,
    value,
)
from lmgen._ngrams.link_kernels import MATCH, follow, match_by_links
from lmgen._ngrams.word_kernels import encode, enter, window, word_in
from lmgen._text.vocabulary import BOS, EOS, UNK

BY_SUFFIX, BY_WORD = np.uint64(8978948897894561157), np.uint64(17894857484156487943)
"""The factors of the hash of an n-gram in a probing file."""

_SEGMENT = 1 << 13  # bytes of text that are scored together
# An n-gram that was matched, the search for the one that is a word longer, and a backoff weight that is due.
_FIELDS = ("place", "node", "tag", "first", "size", "wanted", "found", "due", "due_node")
_LANE = np.dtype([(name, np.int64) for name in _FIELDS])


# Storages. An n-gram that was found has a node in its level, and leaves a tag for the look-up of the next.


@helper
def _number(model: int, word: int) -> Any:
    """Return a word's number in the storage, which is its unigram's tag."""
    if number_at(model + STORAGE) >= TRIE:
        return np.int64(item_at(model + NUMBERS, 4 * word, np.int32))
    return np.int64(word)


@helper
def _context(model: int, node: int, first_word: int) -> Any:
    """Return what a storage needs to know of a history: its node, or the number of its first word."""
    return node if number_at(model + STORAGE) < TRIE else _number(model, first_word)


@helper
def _span(model: int, level: int, context: int, tag: int) -> tuple[Any, Any, Any]:
    """Return the first place where an n-gram may be, the number of such places, and its key."""
    storage, size = number_at(model + STORAGE), number_at(level + SIZE)
    if storage == PROBING:
        key = (np.uint64(tag) * BY_SUFFIX) ^ (np.uint64(context + 1) * BY_WORD)
        return np.int64(key % np.uint64(size)), 1, np.int64(key)
    parent, wanted = (tag, context) if storage == TRIE else (context, tag)
    first = min(max(first_child(level - LEVEL, parent), 0), size)
    return first, max(min(first_child(level - LEVEL, parent + 1), size) - first, 0), wanted


@helper
def _settle(model: int, level: int, node: int, places: int, wanted: int) -> Any:
    """Return the node of an n-gram, or -1, given where `_search` ended among its places, if any."""
    key = read(level + KEYS, node)
    if number_at(model + STORAGE) == PROBING and places:
        size = left = number_at(level + SIZE)
        while key != wanted and key != 0 and left:
            node, left = node + 1 if node + 1 < size else 0, left - 1
            key = read(level + KEYS, node)
    return node | -np.int64((key != wanted) | (places == 0))


@helper
def _tag(model: int, node: int, first: int, key: int) -> int:
    """Return an n-gram's last word, its rank among its history's children, its node or its hash."""
    storage = number_at(model + STORAGE)
    return node - first if storage == COMPACT else node if storage == TRIE else key


@helper
def _search(keys: int, place: int, size: int, wanted: int) -> int:
    """Return the last of some places whose key is not above the wanted one, or else the first.

    No branch depends on a key, so the processor goes on to the next search while this one waits for memory.
    """
    while size > 1:
        half = size >> 1
        place += half & ~((wanted - read(keys, place + half)) >> 63)
        size -= half
    return place


# Whole sentences


@routine
def _match_by_orders(model: int, tokens: Longs, size: int) -> Array:
    """Return a `MATCH` for each token: its score given those before it, and the n-gram that gave it.

    No n-gram runs on to `<s>`, so there may be many sentences. Each pass tries to lengthen the n-grams that
    the pass before matched. Where it cannot, the history's backoff weight is due. The loads that miss the
    cache stand in loops without branches, so that the misses overlap.
    """
    matches, lanes = np.empty(size + 1, MATCH), np.empty(size + 1, _LANE)
    for place in range(size):
        match, lane = matches[place], lanes[place]
        match["score"], match["order"], match["node"] = 0, 1, tokens[place]
        lane["place"], lane["node"], lane["tag"] = place, tokens[place], _number(model, tokens[place])
    order, count = 1, size
    while order < number_at(model + ORDER) and count:
        order += 1
        level, kept, due = model + order * LEVEL, np.uint64(0), np.uint64(0)
        lanes[count]["place"] = -1
        count -= lanes[count - 1]["place"] == size - 1
        if number_at(model + STORAGE) != PROBING:
            for history in range(count):
                touch(level - LEVEL + FIRSTS, lanes[history]["node"])
        for history in range(count):
            lane, suffix = lanes[history], lanes[history + 1]
            end = np.uint64(lane["place"] + 1)
            is_open = np.int64((suffix["place"] == lane["place"] + 1) & (tokens[end] != BOS))
            context = _context(model, lane["node"], tokens[end + np.uint64(1) - np.uint64(order)])
            first, places, lane["wanted"] = _span(model, level, context * is_open, suffix["tag"] * is_open)
            lane["first"], lane["size"] = first, places * is_open
            touch(level + KEYS, first + (places >> 1))
        for history in range(count):
            lane = lanes[history]
            first = lane["first"] * (lane["size"] > 0)
            lane["found"] = _search(level + KEYS, first, lane["size"], lane["wanted"])
        for history in range(count):
            lane, place = lanes[history], lanes[history]["place"] + 1
            node = _settle(model, level, lane["found"], lane["size"], lane["wanted"])
            tag = _tag(model, node, lane["first"], lane["wanted"])
            lanes[due]["due_node"], lanes[due]["due"] = lane["node"], place
            match, lane = matches[np.uint64(place if node >= 0 else size)], lanes[kept]
            match["order"], match["node"] = order, node
            lane["place"], lane["node"], lane["tag"] = place, node, tag
            kept, due = kept + np.uint64(node >= 0), due + np.uint64(node < 0)
        for history in range(due):
            lane = lanes[history]
            matches[np.uint64(lane["due"])]["score"] += value(level - LEVEL + BACKOFFS, lane["due_node"])
        count = int(np.int64(kept))
    for place in range(size):
        match = matches[place]
        match["score"] += value(model + match["order"] * LEVEL + SCORES, match["node"])
    return matches


@helper
def _match(model: int, tokens: Longs, size: int) -> Array:
    if number_at(model + STORAGE) == FULL:
        return match_by_links(model, tokens, size)
    return _match_by_orders(model, tokens, size)


@kernel
def score_tokens(model: int, tokens: Ints, scores: Doubles, orders: Bytes) -> None:
    """Write the score of each token and the order that matched, a few sentences at a time."""
    start = 0
    while start < len(tokens):
        stop = min(start + _SEGMENT // 6, len(tokens))
        while stop < len(tokens) and tokens[stop] != BOS:
            stop += 1
        part = np.empty(stop - start, np.int64)
        for place in range(stop - start):
            part[place] = tokens[start + place]
        matches = _match(model, part, stop - start)
        for place in range(stop - start):
            scores[start + place], orders[start + place] = matches[place]["score"], matches[place]["order"]
        start = stop


@kernel
def score_lines(model: int, text: Bytes, totals: Doubles) -> int:
    """Write the score of each line, and return their number, or -1 if one needs a closer look."""
    start = line = 0
    while start < len(text):
        stop = min(start + _SEGMENT, len(text))
        while stop < len(text) and text[stop - 1] != 10:
            stop += 1
        tokens, size = encode(model, text[start:stop], np.int64(1), np.int64(1), np.bool_(True))
        if size < 0:
            return -1
        matches, total = _match(model, tokens, size), 0.0
        for place in range(size):
            total = totals[line] = 0.0 if tokens[place] == BOS else total + matches[place]["score"]
            line += tokens[place] == EOS
        start = stop
    return line


@direct
def score_text(model: int, sentence: object, bos: int, eos: int) -> float | None:
    """Return the score of a string, or None if it needs a closer look."""
    is_text, text = utf8_in(sentence)
    tokens, size = encode(model, text, bos, eos, np.bool_(False))
    if not is_text or size < 0:
        return None
    matches, total = _match(model, tokens, size), 0.0
    for place in range(bos, size):
        total += matches[place]["score"]
    return total


@direct
def match_text(model: int, sentence: object, bos: int, eos: int) -> bytes:
    """Return a string's scores as float64, then its orders as uint8, then whether each word is unknown.

    There are none if the string needs a closer look.
    """
    is_text, text = utf8_in(sentence)
    tokens, size = encode(model, text, bos, eos, np.bool_(False))
    matches = _match(model, tokens, max(size, 0))
    size = max(size - bos, 0) * is_text
    result = np.empty(10 * size, np.uint8)
    for place in range(size):
        bits = np.float64(matches[bos + place]["score"]).view(np.int64)
        for byte in range(8):
            result[8 * place + byte] = bits >> 8 * byte
        result[8 * size + place] = matches[bos + place]["order"]
        result[9 * size + place] = tokens[bos + place] == UNK
    return new_bytes(result, 10 * size)


# One word at a time. A state is an int64 for each history that matters, from the shortest up: its `_context`
# in the low half, and the bits of its backoff weight in the high half.


@helper
def _step(model: int, state: Longs, length: int, word: int, after: Longs) -> tuple[float, int, int, int]:
    """Write the next state. Return the score, the order that matched, that state's length, and its node."""
    storage, top = number_at(model + STORAGE), number_at(model + ORDER)
    order, node, tag, kept, history = 1, word, _number(model, word), 0, 0
    context = tag
    while order < top:
        level = model + order * LEVEL
        backoff = np.float32(value(level + BACKOFFS, node)).view(np.int32)
        after[order - 1] = (context & 0xFFFFFFFF) | np.int64(backoff) << 32
        if storage == FULL:
            matters = backoff & ~NO_EXTENSION != 0 or first_child(level, node) < first_child(level, node + 1)
        else:
            matters = backoff != NO_EXTENSION
        if matters:
            kept, history = order, node
        if order > length or word == BOS:
            break
        context = state[order - 1] & 0xFFFFFFFF
        first, places, wanted = _span(model, level + LEVEL, context, tag)
        found = _search(level + LEVEL + KEYS, first * (places > 0), places, wanted)
        found = _settle(model, level + LEVEL, found, places, wanted)
        if found < 0:
            break
        tag = _tag(model, found, first, wanted)
        order, node, context = order + 1, found, found if storage < TRIE else context
    score: Any = 0.0
    for longer in range(order - 1, length):
        score += np.int32(state[longer] >> 32).view(np.float32)
    return score + value(model + order * LEVEL + SCORES, node), order, kept, history


@helper
def _state_in(model: int, data: Bytes, state: Longs) -> int:
    """Copy a state from its bytes. Return its length, or -1 if it cannot be one of this model's."""
    if len(data) % 8 or len(data) >> 3 >= number_at(model + ORDER):
        return -1
    for order in range(len(data) >> 3):
        state[order] = np.int64(window(data, 8 * order, 8))
        level = model + LEVEL * (order + 1 if number_at(model + STORAGE) < TRIE else 1)
        if state[order] & 0xFFFFFFFF >= number_at(level + SIZE):
            return -1
    return len(data) >> 3


@direct
def step_text(model: int, state: object, word: object) -> tuple[float, bytes] | None:
    """Return the score of a word and the next state, or None if either argument is of no use."""
    is_bytes, data = bytes_in(state)
    states, token = np.empty((2, number_at(model + ORDER)), np.int64), word_in(model, word)
    length = _state_in(model, data, states[0])
    if not is_bytes or length < 0 or token < 0:
        return None
    score, _, kept, _ = _step(model, states[0], length, token, states[1])
    return score, new_bytes(states[1], 8 * kept)


@direct
def step_word(model: int, state: object, word: int) -> tuple[float, bytes, int] | None:
    """Do as `step_text` for a word id, and also return the order that matched."""
    is_bytes, data = bytes_in(state)
    states = np.empty((2, number_at(model + ORDER)), np.int64)
    length = _state_in(model, data, states[0])
    if not is_bytes or length < 0:
        return None
    score, order, kept, _ = _step(model, states[0], length, word, states[1])
    return score, new_bytes(states[1], 8 * kept), order


@kernel
def score_words(model: int, state: Longs, scores: Doubles) -> None:
    """Write the score of every word in a state."""
    after = np.empty(number_at(model + ORDER), np.int64)
    for word in range(len(scores)):
        scores[word] = _step(model, state, len(state), word, after)[0]


# Any storage, with numbered states.


@helper
def advance(model: int, rows: Longs, table: Longs, state: Any, word: Any) -> tuple[float, int]:
    """Return the score of a word and the next state, or -1 if there is no room to number it.

    The first three arguments are those of a `NumberedStates`. A full model's states are its nodes. Another's
    are `rows`, which end in their lengths, and `table` finds them by their nodes. Row 0 is the empty state,
    and begins with the number of rows in use.
    """
    if number_at(model + STORAGE) == FULL:
        return follow(model, state, word)
    count = rows[0, 0]
    if count == len(rows):
        return 0.0, -1
    score, _, kept, node = _step(model, rows[state], rows[state, -1], word, rows[count])
    rows[count, -1] = kept
    state = enter(table, node << 6 | kept, count) if kept else 0
    rows[0, 0] += state == count
    return score, state


@kernel
def advance_all(model: int, rows: Longs, table: Longs, states: Longs, words: Ints, scores: Doubles) -> int:
    """Advance each state by its word, and write the score. Return how many there was room for.

    Return -1 on meeting a number that is no state.
    """
    known = number_at(model + SIZE) if number_at(model + STORAGE) == FULL else rows[0, 0]
    for place in range(len(states)):
        if not 0 <= states[place] < known:
            return -1
        scores[place], state = advance(model, rows, table, states[place], np.int64(words[place]))
        if state < 0:
            return place
        states[place] = state
    return len(states)
