"""Interpolated smoothing with amounts taken off counts, as in Kneser-Ney, in one pass over a block.

The arithmetic is that of `backoff.events_of`, `subtract` and `distribute`, step for step, so the results
are the same to the last bit.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from lmgen._base.arrays import Doubles, Ints, frozen
from lmgen._base.kernels import kernel

ALLOCATES = False


def interpolated(
    bounds: Ints,
    own: Doubles,
    plain: tuple[Doubles, Doubles],
    amounts: Doubles,
    lower: Doubles,
    no_mass: float,
) -> tuple[Doubles, Doubles]:
    """Return P(w | h) for the n-grams of some histories, which start at `bounds`, and each α.

    `own` has their smoothed counts, and `plain` their counts and those of the histories as they were counted.
    """
    given = own, *plain, amounts, lower
    results = np.empty(len(own)), np.empty(len(bounds) - 1)
    work = np.zeros(len(own) + 1, np.int32), np.zeros((len(bounds) - 1, 3))
    arguments: list[Any] = [
        frozen(bounds, np.int32),
        *(frozen(array, np.float64) for array in given),
        no_mass,
        *work,
        *results,
    ]
    _interpolate(*arguments)
    return results


@kernel
def _interpolate(
    bounds: Ints,
    counts: Doubles,
    plain: Doubles,
    plain_histories: Doubles,
    amounts: Doubles,
    lower: Doubles,
    no_mass: float,
    owners: Ints,
    sums: Doubles,
    result: Doubles,
    left_over: Doubles,
) -> None:
    """Fill in each n-gram's probability, and what each history leaves over.

    History h has the n-grams from `bounds[h] - bounds[0]`. `counts` are smoothed, and `plain` are as counted.
    `owners`, with one more than the n-grams, and `sums`, with three for each history, must be zeros.
    Most histories have one or two n-grams, so a loop over each one's would mostly mispredict its end.
    """
    for history in range(1, len(left_over)):
        owners[np.uint32(bounds[history] - bounds[0])] += 1
    owner, last = 0, len(amounts) - 1
    for place in range(len(counts)):
        owner += owners[place]
        owners[place], row, count = owner, np.uint64(owner), counts[place]
        capped = min(count, last)
        whole = int(capped)
        amount = amounts[np.uint64(whole)]
        amount += (capped - whole) * (amounts[np.uint64(min(whole + 1, last))] - amount)
        result[place] = max(count - amount, 0.0)
        sums[row, 0] += count
        sums[row, 1] += plain[place]
        sums[row, 2] += result[place]
    for history in range(len(left_over)):
        total, taken = sums[history, 0], sums[history, 2]
        cut = plain_histories[history] - sums[history, 1]
        total += 0.0 if (cut < no_mass * plain_histories[history]) | (total == 0) else cut
        total += total - taken <= no_mass * total
        sums[history, 0], left_over[history] = total, 1 - taken / total
    for place in range(len(counts)):
        row = np.uint64(np.uint32(owners[place]))
        result[place] = result[place] / sums[row, 0] + left_over[row] * lower[place]
