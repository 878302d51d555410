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
from lmgen._adapting.normalizing import checked, listed_nodes, normalized, probabilities_of, rescaled
from lmgen._adapting.passes import copied, largest, over_blocks, to_suffixes
from lmgen._base.arrays import Bools, Doubles, log10, safe_ratio
from lmgen._base.mapped import pieces
from lmgen._base.memory import Size
from lmgen._ngrams.assembly import listing
from lmgen._ngrams.counts import Counts, cutoffs_by_order
from lmgen._ngrams.index import Block, NgramIndex
from lmgen._ngrams.model import BackoffModel, full_model
from lmgen._text.vocabulary import EOS
from lmgen._training.cutting import chosen, subset
from lmgen._training.scratch import IN_MEMORY, Folder, Scratch, computed, freeing_files
from lmgen.errors import ArgumentError, ArgumentTypeError, check_choice, check_type, check_whole, option

_EXCHANGES = 2
_POOL = 3
_BYTES_A_NODE = 130  # that pruning takes in memory


class _Goal(NamedTuple):
    """Which nodes to keep: those worth at least `least`, or else the best `nodes` of them."""

    least: float
    nodes: int | None


@freeing_files
def prune(
    model: BackoffModel,
    *,
    threshold: float | None = None,
    size: int | None = None,
    method: str | None = None,
    counts: Counts | None = None,
    cutoffs: int | Sequence[float] | None = None,
    memory: Size | None = None,
    temp_dir: Folder | None = None,
) -> BackoffModel:
    """Return a backoff model with fewer n-grams. `lmgen.prune` describes the options."""
    if isinstance(model, Counts):
        raise ArgumentTypeError(
            f"prune takes a model; for counts, use counts.cut or estimate with {option('cutoffs')}"
        )
    criterion = check_options(threshold, size, method, counts is not None, cutoffs)
    model = full_model("model", model)
    scratch = Scratch.of(memory, temp_dir).needing(_BYTES_A_NODE * len(model.index))
    model, masses = checked(model, scratch=scratch)
    index = model.index
    observed = None if counts is None else _observed(counts, index, scratch)
    if observed is not None and cutoffs is not None:
        floors = cutoffs_by_order(cutoffs, model.order)
        if floors[0]:
            raise ArgumentError("pruning keeps every word, so the first cut-off must be 0; see restrict")
        for order, floor in enumerate(floors, 1):
            for part in pieces(index.level(order)):
                observed[part] = (observed[part] > floor) | (floor == 0)
        return _with_best(model, masses, observed, _Goal(1, None), scratch)
    if size is not None and size < model.sizes[0]:
        raise ArgumentError(
            f"size={size:,} is less than the model's {model.sizes[0]:,} unigrams, which pruning keeps; "
            "restrict its vocabulary first"
        )
    if model.order == 1 or threshold == 0 or (size is not None and size >= sum(model.sizes)):
        return model
    nodes = None if size is None else index.starts[2] + int(size) - model.sizes[0]
    goal = _Goal(criterion.least(float(threshold or 0)), nodes)
    if criterion.worth is None:
        return _refitted(model if observed is None else _calibrated(model, observed, scratch), goal, scratch)
    return _with_best(model, masses, criterion.worth(model, masses, observed, scratch), goal, scratch)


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


def _observed(counts: Counts, index: NgramIndex, scratch: Scratch) -> Doubles:
    """Return the count of each node of a model. That of the root is the number of tokens predicted."""
    check_type("counts", counts, Counts)
    if counts.order < index.order:
        raise ArgumentError(f"the counts have order {counts.order}, but the model has order {index.order}")
    if counts.index is index:
        observed = copied(counts.expected, scratch)
    else:
        nodes = matches(index, counts.index, index.vocabulary.ids_in(counts.vocabulary), scratch)
        observed = computed(
            lambda it: np.where(nodes[it] < 0, 0, counts.expected[nodes[it]]), len(index), scratch
        )
    if not observed[1] and not observed[EOS + 2 : index.starts[2]].any():
        raise ArgumentError("the counts hold none of the model's words; give those that it was made from")
    observed[0] = observed[1] + observed[EOS + 1 : index.starts[2]].sum()
    return observed


def _entropy(model: BackoffModel, masses: Doubles, observed: Doubles | None, scratch: Scratch) -> Doubles:
    index, probabilities = model.index, probabilities_of(model, scratch)
    if observed is None:
        frequencies = chain_rule(index, probabilities, scratch)
    else:
        frequencies = computed(lambda part: observed[part] / observed[0], len(masses), scratch)
    return losses(relative_entropy, index, probabilities, masses, frequencies, scratch)


def _difference(model: BackoffModel, masses: Doubles, observed: Doubles | None, scratch: Scratch) -> Doubles:
    frequencies = marginals_of(model, scratch).visits if observed is None else observed
    return losses(
        weighted_difference, model.index, probabilities_of(model, scratch), masses, frequencies, scratch
    )


def _count(model: BackoffModel, masses: Doubles, observed: Doubles | None, scratch: Scratch) -> Doubles:
    return marginals_of(model, scratch).counts if observed is None else observed


class _Method(NamedTuple):
    worth: Callable[[BackoffModel, Doubles, Doubles | None, Scratch], Doubles] | None  # None to refit
    least: Callable[[float], float] = float  # the worth that a threshold stands for
    takes_cutoffs: bool = False


METHODS = {
    "refit": _Method(None, math.log1p),
    "relative_entropy": _Method(_entropy, math.log1p),
    "weighted_difference": _Method(_difference),
    "count": _Method(_count, takes_cutoffs=True),
}


def _with_best(
    model: BackoffModel, masses: Doubles, worth: Doubles, goal: _Goal, scratch: Scratch
) -> BackoffModel:
    """Keep the best n-grams with their probabilities, and work out the backoff weights again."""
    index = model.index
    for part in pieces(len(index)):
        worth[part][~model.listed(part)] = -np.inf
    kept = _best(index, worth, goal, scratch, with_suffixes=False)
    if goal.nodes is not None and np.count_nonzero(listing(index, kept)) > goal.nodes:
        kept = _best(index, worth, goal, scratch, with_suffixes=True)  # they must be listed, so they count
    needed = index.with_needed(kept)
    probabilities, masses = (chosen(it, needed, scratch) for it in (probabilities_of(model, scratch), masses))
    return normalized(subset(index, needed, scratch), probabilities, masses, kept[needed], scratch)


def _refitted(model: BackoffModel, goal: _Goal, scratch: Scratch) -> BackoffModel:
    """Choose n-grams and their probabilities so as to minimise the KL divergence from `model`.

    What an n-gram is worth depends on which others stay. So the first choice, which values each in the whole
    model, is revised: a pool of runners-up and the chosen ones are valued again in the fitted small model.
    Where much of the model stays, the first choice is as good.
    """
    marginals = marginals_of(model, scratch)
    index, worth = marginals.index, marginal_losses(marginals)
    kept = _best(index, worth, goal, scratch, with_suffixes=True)
    candidates = _POOL * int(np.count_nonzero(kept))
    if candidates > len(index):
        return fitted(marginals.subset(kept)).model()
    pool = _best(index, worth, _Goal(0, candidates), scratch, with_suffixes=True)
    marginals, kept = marginals.subset(pool), kept[pool]
    fit = fitted(marginals.subset(kept))
    for _ in range(_EXCHANGES):
        worth, probabilities = exchange_values(marginals, kept, fit)
        kept = _best(marginals.index, worth, goal, scratch, with_suffixes=True)
        fit = fitted(marginals.subset(kept), chosen(probabilities, kept, scratch))
    return fit.model()


def _calibrated(model: BackoffModel, observed: Doubles, scratch: Scratch) -> BackoffModel:
    """Scale each word that was seen so that the model produces it about as often as the corpus does."""
    index = model.index
    words = index.level(1)
    seen = observed[words]
    factors = safe_ratio(seen / observed[0], marginals_of(model, scratch).counts[words] * (seen >= 1), 1)
    shifts = log10(factors)
    scores = computed(lambda it: model.scores[it] + shifts[index.words[it]], len(index), scratch, np.float32)
    return rescaled(index, scores, model.backoffs, listed_nodes(model), scratch)


def _best(index: NgramIndex, worth: Doubles, goal: _Goal, scratch: Scratch, *, with_suffixes: bool) -> Bools:
    """Mark the nodes that `goal` keeps, with all words.

    A node is worth as much as the best n-gram that needs it as a history, or perhaps as a suffix. Ties go to
    the shorter, so needs are always met. `worth` is overwritten.
    """
    worth[: index.starts[2]] = np.inf

    def marked(compare: np.ufunc, least: float) -> Bools:
        return computed(lambda part: compare(worth[part], least), len(worth), IN_MEMORY, np.bool_)

    def raise_histories(block: Block) -> None:
        np.maximum.at(worth[block.histories], block.owners, worth[block.nodes].copy())

    if goal.nodes is None and with_suffixes:
        return index.with_needed(marked(np.greater_equal, goal.least))
    for order in range(index.order, 2, -1):
        over_blocks(raise_histories, index, order, scratch)
        if with_suffixes:
            to_suffixes(np.maximum, worth[: index.starts[order]], worth, index, order, scratch)
    if goal.nodes is None:
        return marked(np.greater_equal, goal.least)
    nodes = min(goal.nodes, len(worth))
    least = largest(worth, nodes, scratch)
    kept = marked(np.greater, least)
    room = nodes - int(np.count_nonzero(kept))
    for part in pieces(len(worth)):
        ties = np.flatnonzero(worth[part] == least)[:room]
        kept[part][ties], room = True, room - len(ties)
    return kept
