"""Shrinking a model (`grmshrink`: Allauzen, Mohri and Roark 2003, section 4.5; 2005, section 2.4)."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Sequence
from numbers import Real
from typing import NamedTuple

import numpy as np

from lmgen._adapting.criteria import (
    exchange_values,
    losses,
    marginal_losses,
    relative_entropy,
    weighted_difference,
)
from lmgen._adapting.marginals import chain_rule, fitted, marginals_of
from lmgen._adapting.matching import matches
from lmgen._adapting.normalizing import checked, listed_nodes, normalized, rescaled
from lmgen._base.arrays import Bools, Doubles, log10, safe_ratio
from lmgen._ngrams.assembly import listing
from lmgen._ngrams.counts import Counts, cutoffs_by_order
from lmgen._ngrams.index import NgramIndex
from lmgen._ngrams.model import BackoffModel
from lmgen._text.vocabulary import EOS
from lmgen.errors import ArgumentError, ArgumentTypeError, check_choice, check_type, check_whole, option

_EXCHANGES = 2
_POOL = 3


class _Goal(NamedTuple):
    """Which nodes to keep: those worth at least `least`, or else the best `nodes` of them."""

    least: float
    nodes: int | None


def prune(
    model: BackoffModel,
    *,
    threshold: float | None = None,
    size: int | None = None,
    method: str | None = None,
    counts: Counts | None = None,
    cutoffs: int | Sequence[float] | None = None,
) -> BackoffModel:
    """Return a backoff model with fewer n-grams. `lmgen.prune` describes the options."""
    if isinstance(model, Counts):
        raise ArgumentTypeError(
            f"prune takes a model; for counts, use counts.cut or estimate with {option('cutoffs')}"
        )
    chosen = check_options(threshold, size, method, counts is not None, cutoffs)
    model, masses = checked(model)
    index = model.index
    observed = None if counts is None else _observed(counts, index)
    if observed is not None and cutoffs is not None:
        floors = np.repeat([0, *cutoffs_by_order(cutoffs, model.order)], [1, *index.sizes])
        if floors[1]:
            raise ArgumentError("pruning keeps every word, so the first cut-off must be 0; see restrict")
        worth = np.where((observed > floors) | (floors == 0), 1.0, 0.0)
        return _with_best(model, masses, worth, _Goal(1, None))
    if size is not None and size < model.sizes[0]:
        raise ArgumentError(
            f"size={size:,} is less than the model's {model.sizes[0]:,} unigrams, which pruning keeps; "
            "restrict its vocabulary first"
        )
    if model.order == 1 or threshold == 0 or (size is not None and size >= sum(model.sizes)):
        return model
    nodes = None if size is None else index.starts[2] + int(size) - model.sizes[0]
    goal = _Goal(chosen.least(float(threshold or 0)), nodes)
    if chosen.worth is None:
        return _refitted(model if observed is None else _calibrated(model, observed), goal)
    return _with_best(model, masses, chosen.worth(model, masses, observed), goal)


def check_options(
    threshold: float | None, size: int | None, method: str | None, has_counts: bool, cutoffs: object
) -> _Method:
    """Raise unless the options of `prune` go together, and return the method that they choose."""
    if sum(option is not None for option in (threshold, size, cutoffs)) != 1:
        raise ArgumentError(
            f"say how far to prune with exactly one of {option('threshold')}, "
            f"{option('size')} and {option('cutoffs')}"
        )
    if threshold is not None and not (isinstance(threshold, Real) and 0 <= threshold <= sys.float_info.max):
        raise ArgumentError(f"threshold must be a finite number from 0 up, such as 1e-7, not {threshold!r}")
    if size is not None:
        check_whole("size", size, least=1)
    if method is None:
        method = "refit" if cutoffs is None else "count"
    check_choice("method", method, METHODS)
    if cutoffs is not None and not METHODS[method].takes_cutoffs:
        raise ArgumentError(f"cutoffs is for the method 'count', not {method!r}")
    if cutoffs is not None and not has_counts:
        raise ArgumentError(
            f"a model does not hold its counts; give them with {option('counts')} to use cut-offs"
        )
    return METHODS[method]


def _observed(counts: Counts, index: NgramIndex) -> Doubles:
    """Return the count of each node of a model. That of the root is the number of tokens predicted."""
    check_type("counts", counts, Counts)
    if counts.order < index.order:
        raise ArgumentError(f"the counts have order {counts.order}, but the model has order {index.order}")
    if counts.index is index:
        observed = counts.expected.copy()
    else:
        nodes = matches(index, counts.index, index.vocabulary.ids_in(counts.vocabulary))
        observed = np.where(nodes < 0, 0, counts.expected[nodes])
    if not observed[1] and not observed[EOS + 2 : index.starts[2]].any():
        raise ArgumentError("the counts hold none of the model's words; give those that it was made from")
    observed[0] = observed[1] + observed[EOS + 1 : index.starts[2]].sum()
    return observed


def _entropy(model: BackoffModel, masses: Doubles, observed: Doubles | None) -> Doubles:
    index, probabilities = model.index, model.probabilities()
    frequencies = chain_rule(index, probabilities) if observed is None else observed / observed[0]
    return losses(relative_entropy, index, probabilities, masses, frequencies)


def _difference(model: BackoffModel, masses: Doubles, observed: Doubles | None) -> Doubles:
    frequencies = marginals_of(model).visits if observed is None else observed
    return losses(weighted_difference, model.index, model.probabilities(), masses, frequencies)


def _count(model: BackoffModel, masses: Doubles, observed: Doubles | None) -> Doubles:
    return marginals_of(model).counts if observed is None else observed


class _Method(NamedTuple):
    worth: Callable[[BackoffModel, Doubles, Doubles | None], Doubles] | None  # of each node; None to refit
    least: Callable[[float], float] = float  # the worth that a threshold stands for
    takes_cutoffs: bool = False


METHODS = {
    "refit": _Method(None, math.log1p),
    "relative_entropy": _Method(_entropy, math.log1p),
    "weighted_difference": _Method(_difference),
    "count": _Method(_count, takes_cutoffs=True),
}


def _with_best(model: BackoffModel, masses: Doubles, worth: Doubles, goal: _Goal) -> BackoffModel:
    """Keep the best n-grams with their probabilities, and work out the backoff weights again."""
    index = model.index
    worth[model.implied] = -np.inf
    kept = _best(index, worth, goal, with_suffixes=False)
    if goal.nodes is not None and np.count_nonzero(listing(index, kept)) > goal.nodes:
        kept = _best(index, worth, goal, with_suffixes=True)  # they must be listed, so they count
    needed = index.with_needed(kept)
    masses = masses[needed[: len(masses)]]
    return normalized(index.subset(needed), model.probabilities(needed), masses, kept[needed])


def _refitted(model: BackoffModel, goal: _Goal) -> BackoffModel:
    """Choose n-grams and their probabilities so as to minimise the KL divergence from `model`.

    What an n-gram is worth depends on which others stay. So the first choice, which values each in the whole
    model, is revised: a pool of runners-up and the chosen ones are valued again in the fitted small model.
    Where much of the model stays, the first choice is as good.
    """
    marginals = marginals_of(model)
    index, worth = marginals.index, marginal_losses(marginals)
    kept = _best(index, worth, goal, with_suffixes=True)
    candidates = _POOL * int(np.count_nonzero(kept))
    if candidates > len(index):
        return fitted(marginals.subset(kept)).model()
    pool = _best(index, worth, _Goal(0, candidates), with_suffixes=True)
    marginals, kept = marginals.subset(pool), kept[pool]
    fit = fitted(marginals.subset(kept))
    for _ in range(_EXCHANGES):
        worth, probabilities = exchange_values(marginals, kept, fit)
        kept = _best(marginals.index, worth, goal, with_suffixes=True)
        fit = fitted(marginals.subset(kept), probabilities[kept])
    return fit.model()


def _calibrated(model: BackoffModel, observed: Doubles) -> BackoffModel:
    """Scale each word that was seen so that the model produces it about as often as the corpus does."""
    index = model.index
    words = index.level(1)
    seen = observed[words]
    factors = safe_ratio(seen / observed[0], marginals_of(model).counts[words] * (seen >= 1), 1)
    return rescaled(index, model.scores + log10(factors)[index.words], model.backoffs, listed_nodes(model))


def _best(index: NgramIndex, worth: Doubles, goal: _Goal, *, with_suffixes: bool) -> Bools:
    """Mark the nodes that `goal` keeps, with all words.

    A node is worth as much as the best n-gram that needs it as a history, or perhaps as a suffix. Ties go to
    the shorter, so needs are always met. `worth` is overwritten.
    """
    worth[: index.starts[2]] = np.inf
    if goal.nodes is None and with_suffixes:
        return index.with_needed(worth >= goal.least)
    for order in range(index.order, 2, -1):
        level = index.level(order)
        shorter, longer = worth[: level.start], worth[level]
        np.maximum.at(shorter, index.parents(order), longer)
        if with_suffixes:
            np.maximum.at(shorter, index.suffixes[level], longer)
    if goal.nodes is None:
        return worth >= goal.least
    nodes = min(goal.nodes, len(worth))
    least = np.partition(worth, -nodes)[-nodes]
    kept: Bools = worth > least
    kept[np.flatnonzero(worth == least)[: nodes - np.count_nonzero(kept)]] = True
    return kept
