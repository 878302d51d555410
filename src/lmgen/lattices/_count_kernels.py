"""Passes over lattices. A sparse matrix is `offsets`, `columns` and `values`, row after row."""

from __future__ import annotations

from typing import Any

import numpy as np

from lmgen._base.arrays import Doubles, Ints, Longs
from lmgen._base.kernels import helper, kernel

CYCLIC = -1


@kernel
def sort_states(start: int, sources: Ints, targets: Ints, offsets: Longs, arcs: Ints, order: Ints) -> int:
    """Group the arcs by source, and list the states that `start` reaches in topological order (Kahn 1962).

    `offsets` comes zeroed. Returns how many states were listed, or `CYCLIC`.
    """
    for source in sources:
        offsets[source] += 1
    for state in range(len(order)):
        offsets[state + 1] += offsets[state]
    for arc in range(len(sources) - 1, -1, -1):
        offsets[sources[arc]] -= 1
        arcs[offsets[sources[arc]]] = arc

    waiting = np.zeros(len(order), np.int32)
    order[0], reached, done = start, 1, 0
    while done < reached:
        for place in range(offsets[order[done]], offsets[order[done] + 1]):
            target = targets[arcs[place]]
            if target == start:
                return CYCLIC
            if waiting[target] == 0:
                order[reached] = target
                reached += 1
            waiting[target] += 1
        done += 1
    listed, done = 1, 0
    while done < listed:
        for place in range(offsets[order[done]], offsets[order[done] + 1]):
            target = targets[arcs[place]]
            waiting[target] -= 1
            if waiting[target] == 0:
                order[listed] = target
                listed += 1
        done += 1
    return listed if listed == reached else CYCLIC


@kernel
def forward_backward(
    order: Ints,
    offsets: Longs,
    arcs: Ints,
    targets: Ints,
    costs: Doubles,
    out: tuple[Ints, Doubles, Ints, Ints, Doubles],
) -> tuple[float, int, int]:
    """Push the weights of an acyclic lattice whose last state is final. Return its cost, states and arcs.

    `out` has zeros for each state's degree and visits, and room for each arc's old number, target and share.
    The backward pass works on costs, so nothing underflows. The forward pass then needs only probabilities.
    """
    size = len(offsets) - 1
    backward, numbers = np.empty(size), np.empty(size, np.int32)
    shares = np.zeros(len(arcs))
    states = 0
    for rank in range(len(order) - 1, -1, -1):
        state = order[rank]
        best = 0.0 if state == size - 1 else np.inf
        for place in range(offsets[state], offsets[state + 1]):
            best = min(best, costs[arcs[place]] + backward[targets[arcs[place]]])
        backward[state] = best
        if best < np.inf:
            numbers[state] = states  # counted from the end
            states += 1
        if best < np.inf and state < size - 1:
            total = 0.0
            for place in range(offsets[state], offsets[state + 1]):
                shares[place] = np.exp(best - (costs[arcs[place]] + backward[targets[arcs[place]]]))
                total += shares[place]
            for place in range(offsets[state], offsets[state + 1]):
                shares[place] /= total
            backward[state] -= np.log(total)

    degrees, visits, kept, new_targets, shares_kept = out
    count = 0
    if states:
        visits[0] = 1
    for state in order:
        for place in range(offsets[state], offsets[state + 1]):
            if shares[place] > 0:
                source, target = states - 1 - numbers[state], states - 1 - numbers[targets[arcs[place]]]
                kept[count], new_targets[count], shares_kept[count] = arcs[place], target, shares[place]
                visits[target] += visits[source] * shares[place]
                degrees[source] += 1
                count += 1
    return backward[order[0]], states, count


@kernel
def remove_epsilons(
    offsets: Longs,
    columns: Ints,
    values: Doubles,
    targets: Ints,
    sums: Doubles,
    first_row: int,
    new_offsets: Longs,
    new_columns: Ints,
    new_values: Doubles,
) -> int:
    """Give each state the word arcs that lie beyond its ε arcs, whose column is -1 and which lead forward.

    Arcs of one column are added up in `sums`, which comes and is left filled with -1. Row r of the result is
    the r-th state from the last. Starts at `first_row`, and returns the row for which room ran out.
    """
    last = len(offsets) - 2
    for row in range(first_row, last + 1):
        size = new_offsets[row]
        if size + len(sums) >= len(new_columns):
            return row
        for arc in range(offsets[last - row], offsets[last - row + 1]):
            column = columns[arc]
            if column >= 0:
                new_columns[size] = column
                size += sums[column] < 0
                sums[column] = max(sums[column], 0.0) + values[arc]
                continue
            for place in range(new_offsets[last - targets[arc]], new_offsets[last - targets[arc] + 1]):
                column = new_columns[place]
                new_columns[size] = column
                size += sums[column] < 0
                sums[column] = max(sums[column], 0.0) + values[arc] * new_values[place]
        for place in range(new_offsets[row], size):
            new_values[place], sums[new_columns[place]] = sums[new_columns[place]], -1.0
        new_offsets[row + 1] = size
    return last + 1


@kernel
def multiply(
    offsets: Longs,
    columns: Ints,
    values: Doubles,
    right_offsets: Longs,
    right_columns: Ints,
    right_values: Doubles,
    sums: Doubles,
    new_offsets: Longs,
    new_columns: Ints,
    new_values: Doubles,
) -> None:
    """Multiply two sparse matrices (Gustavson 1978). Each row of the product comes out sorted by column."""
    size = 0
    for row in range(len(offsets) - 1):
        for entry in range(offsets[row], offsets[row + 1]):
            value = values[entry]
            for place in range(right_offsets[columns[entry]], right_offsets[columns[entry] + 1]):
                column = right_columns[place]
                new_columns[size] = column
                size += sums[column] < 0
                sums[column] = max(sums[column], 0.0) + value * right_values[place]
        new_columns[new_offsets[row] : size].sort()
        for place in range(new_offsets[row], size):
            new_values[place], sums[new_columns[place]] = sums[new_columns[place]], -1.0
        new_offsets[row + 1] = size


@kernel
def count_distributions(
    offsets: Longs,
    words: Ints,
    targets: Ints,
    shares: Doubles,
    visits: Doubles,
    bounds: Longs,
    lattices: Ints,
    ngrams: Ints,
    tails: Doubles,
    mass: Doubles,
    filled: Longs,
    borders: Longs,
) -> None:
    """Add to `tails[i, r]` the probability that a path of `lattices[i]` holds `ngrams[i]` over r times.

    Lattice l is acyclic and has the states `bounds[l]` up to `bounds[l + 1]`. The pass follows a string
    matcher (Knuth, Morris and Pratt 1977), whose table is `borders`. A cell is a state and a number of words
    matched. `mass[cell, r]` is the probability of reaching it with r occurrences behind, and `filled[cell]`
    says how many r are in use. Paths with nothing matched and nothing behind are not followed: they are what
    is left of `visits`. All three come zeroed.
    """
    length, depth = ngrams.shape[1], tails.shape[1]
    for case in range(len(lattices)):
        ngram, base, stop = ngrams[case], bounds[lattices[case]], bounds[lattices[case] + 1]
        for matched in range(1, length):
            borders[matched + 1] = _matched(ngram, borders, borders[matched], ngram[matched])
        first, last = offsets[base], offsets[stop] - 1
        head = ngram[0]
        while words[first] != head:
            first += 1
        while words[last] != ngram[length - 1]:
            last -= 1

        for state in range(base, stop):
            arcs = range(np.uint64(offsets[state]), np.uint64(offsets[state + 1]))
            if offsets[state] > last or offsets[state + 1] <= first:
                continue
            rest = visits[state]
            for matched in range(length - 1, -1, -1):
                here = np.uint64((state - base) * length + matched)
                used = filled[here]
                for count in range(used):
                    rest -= mass[here, count]
                if matched == 0:
                    mass[here, 0] += max(rest, 0.0)
                    used = max(used, 1)
                elif used == 0:
                    continue
                for arc in arcs:
                    word = words[arc]
                    if matched == 0 and used == 1 and word != head:  # most arcs, so it is tested first
                        continue
                    now = matched if word < 0 else _matched(ngram, borders, matched, word)
                    if now == 0 and used == 1:
                        continue
                    found = now == length
                    if found:
                        now = borders[length]
                        for count in range(min(used, depth)):
                            tails[case, count] += shares[arc] * mass[here, count]
                    if offsets[np.uint64(targets[arc])] <= last:
                        there = np.uint64((targets[arc] - base) * length + now)
                        for count in range(used):
                            mass[there, np.uint64(min(count + found, depth))] += (
                                shares[arc] * mass[here, count]
                            )
                        filled[there] = max(filled[there], min(used + found, depth + 1))
                for count in range(used):
                    mass[here, count] = 0
                filled[here] = 0


@helper
def _matched(ngram: Ints, borders: Longs, matched: Any, word: int) -> Any:
    """Return how many words of an n-gram are matched after one more is read."""
    while matched and ngram[np.uint64(matched)] != word:
        matched = borders[np.uint64(matched)]
    return matched + 1 if ngram[np.uint64(matched)] == word else 0
