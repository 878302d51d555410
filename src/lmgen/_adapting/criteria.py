"""What each n-gram is worth to a model. Every criterion gives one number for each node, in nats or counts."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from lmgen._adapting.marginals import Fit, Marginals
from lmgen._adapting.passes import (
    copied,
    filled,
    for_each_block,
    spread,
)
from lmgen._base.arrays import Array, Bools, Doubles, safe_ratio
from lmgen._ngrams.index import Block, NgramIndex
from lmgen._training.scratch import Scratch

Criterion = Callable[[Doubles, Doubles, Doubles, Doubles], Doubles]
"""The worth of listing hw, from four arrays: the frequency of hw, that of backing off from h, and what the
order below gives to w and to the other words that back off."""

_TINY = 1e-100


def weighted_difference(own: Doubles, rest: Doubles, lower: Doubles, unclaimed: Doubles) -> Doubles:
    """Return the frequency of hw times the log probability that it loses (Seymore and Rosenfeld 1996)."""
    return _term(own, lower * _scale(own, rest, lower, unclaimed))


def relative_entropy(own: Doubles, rest: Doubles, lower: Doubles, unclaimed: Doubles) -> Doubles:
    """Return the same, with the change to the words that already back off (Stolcke 1998)."""
    scale = _scale(own, rest, lower, unclaimed)
    return np.maximum(_term(own, lower * scale) + _term(rest, unclaimed * scale), 0)


def _scale(own: Doubles, rest: Doubles, lower: Doubles, unclaimed: Doubles) -> Doubles:
    """Return the frequency of h times its backoff weight once hw is gone."""
    return (own + rest) / (lower + unclaimed + _TINY)


def _term(before: Doubles, after: Doubles) -> Doubles:
    term: Doubles = before * np.log((before + _TINY) / (after + _TINY))
    return term


def losses(
    criterion: Criterion,
    index: NgramIndex,
    probabilities: Doubles,
    masses: Doubles,
    frequencies: Array,
    scratch: Scratch,
) -> Doubles:
    """Return what a model loses by each n-gram alone, given the mass and the frequency of each history."""
    result = filled(len(index), scratch)

    def fill(block: Block, lower: Doubles, below: Doubles) -> None:
        own = probabilities[block.nodes]
        left_over = np.maximum(masses[block.histories] - block.sum_by_history(own), 0)
        unclaimed = np.maximum(below - block.sum_by_history(lower), 0)
        worth = criterion(own, left_over[block.owners], lower, unclaimed[block.owners])
        result[block.nodes] = frequencies[block.histories][block.owners] * worth

    for_each_block(fill, index, scratch, nodes=[probabilities], histories=[masses])
    return result


def marginal_losses(marginals: Marginals) -> Doubles:
    """Return the relative entropy of each n-gram in the model whose every order is a true marginal."""
    index, visits, scratch = marginals.index, marginals.visits, marginals.scratch
    conditionals = filled(len(index), scratch)

    def fill(block: Block) -> None:
        totals = visits[block.histories] + _TINY
        conditionals[block.nodes] = marginals.counts[block.nodes] / totals[block.owners]

    for_each_block(fill, index, scratch, first=1)
    return losses(relative_entropy, index, conditionals, filled(len(visits), scratch, 1), visits, scratch)


def exchange_values(marginals: Marginals, kept: Bools, fit: Fit) -> tuple[Doubles, Doubles]:
    """Return what a fit to the `kept` nodes would lose without each of them, or gain with each other one.

    Also return the probability that the fit gives to every node.
    """
    index, visits, scratch = marginals.index, marginals.visits, marginals.scratch
    probabilities, values = (
        spread(fit.probabilities, kept, filled(len(index), scratch)),
        filled(len(index), scratch),
    )
    left_over, unclaimed = (
        spread(it, kept, filled(len(visits), scratch, 1)) for it in (fit.left_over, fit.unclaimed)
    )
    flows = spread(fit.flows, kept, copied(visits, scratch))

    def fill(block: Block, lower: Doubles) -> None:
        is_kept, own = kept[block.nodes], probabilities[block.nodes]
        flow, left, room = (array[block.histories][block.owners] for array in (flows, left_over, unclaimed))
        # A new n-gram takes its count out of what backs off, and its word out of those that do.
        counts = np.where(is_kept, flow * own, marginals.counts[block.nodes])
        rest, others = flow * left - counts * ~is_kept, room - lower * ~is_kept
        values[block.nodes] = relative_entropy(counts, np.maximum(rest, 0), lower, np.maximum(others, 0))
        own[:] = np.where(is_kept, own, np.minimum(lower * safe_ratio(left, room), 1))

    for_each_block(fill, index, scratch, nodes=[probabilities])
    return values, probabilities
