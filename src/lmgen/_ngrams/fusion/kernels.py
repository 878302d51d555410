"""The scores of many words in each of some states. A row starts as the unigrams, and then each history of
the state, from the shortest, overwrites the words that it lists.
"""

from __future__ import annotations

import numpy as np

from lmgen._base.arrays import Ints, Longs, Singles
from lmgen._base.kernels import kernel
from lmgen._base.raw import number_at
from lmgen._ngrams.column_kernels import COMPACT, KEYS, LEVEL, SCORES, STORAGE, read, touch, value
from lmgen._ngrams.query_kernels import _number, _search, _settle, _span, _tag

_SEARCH_COST = 16  # of finding one word among many, in steps of a scan


@kernel
def fill_full(
    children: Ints,
    words: Ints,
    suffixes: Ints,
    scores: Singles,
    backoffs: Singles,
    wanted: Ints,
    firsts: Ints,
    nexts: Ints,
    unigrams: Singles,
    ignored: Longs,
    states: Longs,
    result: Singles,
) -> bool:
    """Write a row for each state of a backoff model, or return False if one is no state.

    The columns of a word are `firsts[word]` and then the `nexts` of each. `wanted` has those words, sorted.
    """
    for place in range(len(states)):
        state, row = states[place], result[place]
        if not 0 <= state < len(backoffs):
            return False
        done = -1
        while done != state:
            node, weight = state, np.float32(0)
            while node > 0 and suffixes[node] != done:
                node, weight = suffixes[node], weight + backoffs[node]
            done = node
            if node == 0:
                for column in range(len(row)):
                    row[column] = unigrams[column] + weight
                continue
            child, stop = np.uint64(children[node]), np.uint64(children[node + 1])
            is_sparse, search = stop - child > _SEARCH_COST * len(wanted), 0
            while child < stop:
                if is_sparse:
                    if search == len(wanted):
                        break
                    high = stop - np.uint64(1)
                    while child < high:
                        middle = (child + high) >> np.uint64(1)
                        if words[middle] < wanted[search]:
                            child = middle + np.uint64(1)
                        else:
                            high = middle
                    search += 1
                column = firsts[np.uint32(words[child])]
                while column >= 0:
                    row[np.uint32(column)] = scores[child] + weight
                    column = nexts[np.uint32(column)]
                child += np.uint64(not is_sparse)
        for column in ignored:
            row[column] = 0
    return True


@kernel
def fill_packed(
    model: int, rows: Longs, wanted: Ints, unigrams: Singles, states: Longs, result: Singles
) -> None:
    """Write the scores of the sorted words `wanted`, for states that are `rows` of a `NumberedStates`.

    A history lists only words that its suffix does, so each order has fewer to look up.
    """
    work = np.empty((5, len(wanted)), np.int64)
    columns, tags, firsts, sizes, keys = work[0], work[1], work[2], work[3], work[4]
    for place in range(len(states)):
        state, row, count = rows[states[place]], result[place], len(wanted)
        for length in range(state[-1] + 1):
            weight, level, kept = np.float32(0), model + (length + 1) * LEVEL, 0
            for longer in range(length, state[-1]):
                weight += np.int32(state[longer] >> 32).view(np.float32)
            if length == 0:
                for lane in range(count):
                    row[lane], columns[lane] = unigrams[lane] + weight, lane
                    tags[lane] = _number(model, wanted[lane])
                continue
            context = state[length - 1] & 0xFFFFFFFF
            first, size, _ = _span(model, level, context, 0)
            if number_at(model + STORAGE) == COMPACT and size < _SEARCH_COST * count:
                lane = 0  # both the keys and the tags rise, so merge them
                for node in range(first, first + size):
                    key = read(level + KEYS, node)
                    while lane < count and tags[lane] < key:
                        lane += 1
                    if lane < count and tags[lane] == key:
                        columns[kept], tags[kept], firsts[kept] = columns[lane], node - first, node
                        lane, kept = lane + 1, kept + 1
            else:
                for lane in range(count):
                    firsts[lane], sizes[lane], keys[lane] = _span(model, level, context, tags[lane])
                    touch(level + KEYS, firsts[lane] + (sizes[lane] >> 1))
                for lane in range(count):
                    first, size, key = firsts[lane], sizes[lane], keys[lane]
                    node = _settle(
                        model, level, _search(level + KEYS, first * (size > 0), size, key), size, key
                    )
                    columns[kept], tags[kept], firsts[kept] = (
                        columns[lane],
                        _tag(model, node, first, key),
                        node,
                    )
                    kept += node >= 0
            count = kept
            for lane in range(count):
                row[columns[lane]] = value(level + SCORES, firsts[lane]) + weight
