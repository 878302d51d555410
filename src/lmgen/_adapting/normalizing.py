"""Making every history of a backoff model sum to one, after its n-grams or their probabilities changed."""

from __future__ import annotations

import numpy as np

from lmgen._adapting.passes import filled, for_each_block
from lmgen._base.arrays import Array, Bools, Doubles, log10, safe_ratio
from lmgen._base.mapped import pieces
from lmgen._ngrams.assembly import model_of
from lmgen._ngrams.index import ROOT, Block, NgramIndex
from lmgen._ngrams.model import ZERO_SCORE, BackoffModel, full_model
from lmgen._training.scratch import IN_MEMORY, Scratch, computed
from lmgen.errors import ArgumentError, warn

LEAST_UNCLAIMED = 1e-10
"""A history whose n-grams claim all but this much of the order below has no word left to back off to."""

_ROUNDING = 1e-13
_TOLERANCE = 1e-4


def listed_nodes(model: BackoffModel) -> Bools:
    """Mark the nodes that a model lists, and the root."""
    return model.listed(slice(0, len(model.index)))


def probabilities_of(model: BackoffModel, scratch: Scratch) -> Doubles:
    """Return `model.probabilities()`."""
    return computed(model.probabilities, len(model.index), scratch)


def _masses_of(model: BackoffModel, scratch: Scratch) -> Doubles:
    """Return `model.masses()`."""
    if not scratch.spills:
        return model.masses()
    probabilities, masses = probabilities_of(model, scratch), filled(model.index.history_count, scratch)

    def add_up(block: Block, lower: Doubles, below: Doubles) -> None:
        weights = 10.0 ** model.backoffs[block.histories].astype(np.float64)
        unclaimed = np.maximum(below - block.sum_by_history(lower), 0)
        masses[block.histories] = block.sum_by_history(probabilities[block.nodes]) + weights * unclaimed

    for_each_block(add_up, model.index, scratch, first=1, nodes=[probabilities], histories=[masses])
    return masses


def checked(
    model: BackoffModel, name: str = "model", scratch: Scratch = IN_MEMORY
) -> tuple[BackoffModel, Doubles]:
    """Return a caller's model, repaired if it does not sum to one, and the exact mass of each history."""
    model = full_model(name, model)
    with np.errstate(over="ignore", invalid="ignore"):
        masses = _masses_of(model, scratch)
    faults = sum(np.count_nonzero(~(np.abs(masses[part] - 1) <= _TOLERANCE)) for part in pieces(len(masses)))
    if not faults:
        return model, masses
    warn(f"the {name} does not sum to one after {faults:,} of its histories, so it was normalised first")
    # Backoff weights take up the difference. Where the listed n-grams leave no room, they shrink.
    probabilities, listed = probabilities_of(model, scratch), listed_nodes(model)

    def repair(block: Block) -> None:
        taken = block.sum_by_history(probabilities[block.nodes] * listed[block.nodes])
        masses[block.histories] = np.where(taken < 1, 1, np.fmin(masses[block.histories], 2 * taken))

    for_each_block(repair, model.index, scratch, first=1)
    model = normalized(model.index, probabilities, masses, listed, scratch)
    return model, _masses_of(model, scratch)


def normalized(
    index: NgramIndex, probabilities: Doubles, masses: Doubles, given: Bools, scratch: Scratch = IN_MEMORY
) -> BackoffModel:
    """Return the model that lists the `given` n-grams, with Katz's (1987) backoff weights for the rest.

    Args:
        index: The n-grams.
        probabilities: For each node hw, P(w | h) up to a factor for each h. It is overwritten.
        masses: For each history, that factor: the total of all words, given or not.
        given: The nodes to list, with their histories. Unigrams are always listed.
        scratch: Where the arrays go.
    """
    unigrams = probabilities[index.level(1)]
    unigrams[unigrams <= 10**ZERO_SCORE] = 0
    if not unigrams.any():
        raise ArgumentError("no word is left with a probability above zero")
    unigrams /= unigrams.sum()
    backoffs = scratch.column(np.float32, index.history_count)
    backoffs.put(ROOT, np.zeros(1))

    def fill(block: Block, lower: Doubles) -> None:
        listed, own = given[block.nodes], probabilities[block.nodes]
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
        backoffs.put(block.histories.start, log10(weights))

    for_each_block(fill, index, scratch, nodes=[probabilities])
    scores = computed(lambda part: np.minimum(log10(probabilities[part]), 0), len(index), scratch, np.float32)
    given = given.copy()
    given[ROOT : index.starts[2]] = True
    return model_of(index, scores, backoffs.array(), given)


def rescaled(
    index: NgramIndex, scores: Array, backoffs: Array, given: Bools, scratch: Scratch = IN_MEMORY
) -> BackoffModel:
    """Return the model whose probabilities are, in each history, proportional to what these arrays give."""
    draft = BackoffModel(index, scores, backoffs)
    return normalized(index, probabilities_of(draft, scratch), _masses_of(draft, scratch), given, scratch)
