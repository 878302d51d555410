"""Distributions of sums of independent events."""

from __future__ import annotations

from lmgen._base.arrays import Doubles, Longs
from lmgen._base.kernels import kernel


@kernel
def add_trials(at_least: Doubles, groups: Longs, chances: Doubles) -> None:
    """Add to each group's count an event that happens with the given chance.

    `at_least[g, r]` is the probability that the count of group g exceeds r.
    """
    for trial in range(len(groups)):
        group, chance = groups[trial], chances[trial]
        reached = 1.0
        for count in range(at_least.shape[1]):
            exceeded = at_least[group, count]
            at_least[group, count] = exceeded + chance * (reached - exceeded)
            reached = exceeded


@kernel
def add_counts(at_least: Doubles, groups: Longs, more: Doubles) -> None:
    """Add to each group's count an independent one, whose tail probabilities are a row of `more`."""
    for row in range(len(groups)):
        group = groups[row]
        if at_least[group, 0] == 0:
            for count in range(at_least.shape[1]):
                at_least[group, count] = more[row, count]
            continue
        for count in range(at_least.shape[1] - 1, -1, -1):  # downwards, since each needs the old lower ones
            total, reached = at_least[group, count], 1.0
            for own in range(count + 1):
                total += (reached - at_least[group, own]) * more[row, count - own]
                reached = at_least[group, own]
            at_least[group, count] = total
