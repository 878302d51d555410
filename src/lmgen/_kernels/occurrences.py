"""Distributions of sums of independent events."""

from __future__ import annotations

from lmgen._arrays import Doubles, Longs
from lmgen._kernels import kernel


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
