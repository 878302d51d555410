"""Making every history of a backoff model sum to one, after its n-grams or their probabilities changed."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from lmgen._base.arrays import Array, Bools, Doubles, log10, safe_ratio
from lmgen._base.parallel import for_each
from lmgen._ngrams.assembly import model_of
from lmgen._ngrams.index import ROOT, Block, NgramIndex
from lmgen._ngrams.model import ZERO_SCORE, BackoffModel, full_model
from lmgen.errors import ArgumentError, warn

LEAST_UNCLAIMED = 1e-10
"""A history whose n-grams claim all but this much of the order below has no word left to back off to."""

_ROUNDING = 1e-13
_TOLERANCE = 1e-4


def listed_nodes(model: BackoffModel) -> Bools:
    """Mark the nodes that a model lists, and the root."""
    return model.listed(slice(0, len(model.index)))


def for_each_block(function: Callable[[Block], None], index: NgramIndex, *, first: int = 2) -> None:
    """Call a function on the blocks of each order from `first` up, one order after another."""
    for order in range(first, index.order + 1):
        for_each(lambda histories: function(index.block(histories)), index.spans(order))


def checked(model: BackoffModel, name: str = "model") -> tuple[BackoffModel, Doubles]:
    """Return a caller's model, repaired if it does not sum to one, and the exact mass of each history."""
    model = full_model(name, model)
    with np.errstate(over="ignore", invalid="ignore"):
        masses = model.masses()
    faults = np.count_nonzero(~(np.abs(masses - 1) <= _TOLERANCE))
    if not faults:
        return model, masses
    warn(f"the {name} does not sum to one after {faults:,} of its histories, so it was normalised first")
    # Backoff weights take up the difference. Where the listed n-grams leave no room, they shrink.
    index, probabilities, listed = model.index, model.probabilities(), listed_nodes(model)
    taken = np.bincount(index.parents(), probabilities * listed, len(masses))
    masses = np.where(taken < 1, 1, np.fmin(masses, 2 * taken))
    model = normalized(index, probabilities, masses, listed)
    return model, model.masses()


def normalized(index: NgramIndex, probabilities: Doubles, masses: Doubles, given: Bools) -> BackoffModel:
    """Return the model that lists the `given` n-grams, with Katz's (1987) backoff weights for the rest.

    Args:
        index: The n-grams.
        probabilities: For each node hw, P(w | h) up to a factor for each h. It is overwritten.
        masses: For each history, that factor: the total of all words, given or not.
        given: The nodes to list, with their histories. Unigrams are always listed.
    """
    unigrams = probabilities[index.level(1)]
    unigrams[unigrams <= 10**ZERO_SCORE] = 0
    if not unigrams.any():
        raise ArgumentError("no word is left with a probability above zero")
    unigrams /= unigrams.sum()
    backoffs = np.zeros(index.history_count, np.float32)

    def fill(block: Block) -> None:
        listed, own = given[block.nodes], probabilities[block.nodes]
        lower = probabilities[index.suffixes[block.nodes]]
        taken = block.sum_by_history(own * listed)
        unclaimed = 1 - block.sum_by_history(lower * listed)
        is_open = unclaimed > LEAST_UNCLAIMED
        left_over = masses[block.histories] - taken
        left_over[left_over < _ROUNDING * taken] = 0
        left_over = np.where(is_open, left_over, np.maximum(unclaimed, 0) * taken)  # what a weight of 1 gives
        totals = taken + left_over  # a history with no mass at all becomes a copy of the one below
        weights = safe_ratio(left_over, totals * unclaimed * is_open, 1)
        is_own = listed & (totals > 0)[block.owners]
        own[:] = np.where(is_own, safe_ratio(own, totals[block.owners]), weights[block.owners] * lower)
        backoffs[block.histories] = log10(weights)

    for_each_block(fill, index)
    scores = np.minimum(log10(probabilities), 0).astype(np.float32)
    given = given.copy()
    given[ROOT : index.starts[2]] = True
    return model_of(index, scores, backoffs, given)


def rescaled(index: NgramIndex, scores: Array, backoffs: Array, given: Bools) -> BackoffModel:
    """Return the model whose probabilities are, in each history, proportional to what these arrays give."""
    draft = BackoffModel(index, scores, backoffs)
    return normalized(index, draft.probabilities(), draft.masses(), given)
