"""How often a model's own text holds each n-gram, and the smaller model that fits those frequencies best.

The lower orders of a smoothed model are not its marginals: those of Kneser-Ney are made for the words that
the higher orders lack, and serve badly once these are gone (Chelba et al. 2010). As in Roark, Allauzen and
Riley (2013), the true marginals come from the stationary distribution of the model as a Markov chain.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lmgen._arrays import Array, Bools, Doubles, safe_ratio
from lmgen._kernels.marginals import emit
from lmgen._normalizing import LEAST_UNCLAIMED, normalized
from lmgen._parallel import for_each
from lmgen.index import ROOT, NgramIndex
from lmgen.model import BackoffModel
from lmgen.vocabulary import BOS, EOS

_MOST_STEPS = 100
_SETTLED = 5e-3
"""An iteration ends at a step that moves less probability than this for each order."""

_PRIOR = 1e-4
"""The weight in a fit of a history's own probabilities. They decide what the frequencies leave open."""

_UNVISITED = 1e-30


@dataclass(frozen=True)
class Marginals:
    """Frequencies for each token of endless text drawn from a model.

    Attributes:
        index: The n-grams.
        probabilities: For each node hw, the model's P(w | h).
        counts: For each node, how often the n-gram occurs.
        visits: For each history, how often a word follows it.
    """

    index: NgramIndex
    probabilities: Doubles
    counts: Doubles
    visits: Doubles

    def subset(self, keep: Bools) -> Marginals:
        """Return those of a closed mask of nodes."""
        visits = self.visits[keep[: len(self.visits)]]
        return Marginals(self.index.subset(keep), self.probabilities[keep], self.counts[keep], visits)

    def truncated(self, order: int) -> Marginals:
        """Return those up to `order`."""
        index = self.index.truncated(order)
        nodes = slice(len(index))
        return Marginals(
            index, self.probabilities[nodes], self.counts[nodes], self.visits[: index.history_count]
        )


@dataclass(frozen=True)
class Fit:
    """A backoff model as probabilities: one for each node of `index`, and the rest for each history."""

    index: NgramIndex
    probabilities: Doubles
    left_over: Doubles  # the probability of backing off
    unclaimed: Doubles  # what the order below gives to the words that back off
    flows: Doubles  # how much use its probabilities get, directly and by backing off

    def model(self) -> BackoffModel:
        """Return it as a model that lists every node."""
        masses, given = np.ones(len(self.flows)), np.ones(len(self.index), np.bool_)
        return normalized(self.index, self.probabilities.copy(), masses, given)


def chain_rule(index: NgramIndex, probabilities: Doubles) -> Doubles:
    """Return, for each history, the product of its words' probabilities; `<s>` is as likely as `</s>`."""
    products = probabilities[: index.history_count].copy()
    products[ROOT] = 1
    if index.order > 1:
        products[BOS + 1] = products[EOS + 1]
    for order in range(2, index.order):
        products[index.level(order)] *= products[index.parents(order)]
    return products


def marginals_of(model: BackoffModel) -> Marginals:
    """Return the frequencies of a normalised model, by power iteration from those of the chain rule."""
    index, probabilities = model._index, model._probabilities()
    weights = 10.0 ** model._backoffs.astype(np.float64)
    excesses = np.zeros(len(index))

    def fill(histories: slice) -> None:
        block = index.block(histories)
        backed_off = weights[histories][block.owners] * probabilities[index.suffixes[block.nodes]]
        excesses[block.nodes] = probabilities[block.nodes] - backed_off

    for order in range(2, index.order + 1):
        for_each(fill, index.spans(order))
    starts, parents = np.array(index.starts, np.int64), index.parents()
    ends = np.flatnonzero(index.words[: index.history_count] == EOS)

    def visits_after(counts: Doubles) -> Doubles:
        """A sentence that ends is followed by a new one."""
        visits = counts[: index.history_count]
        if index.order > 1:
            visits[BOS + 1] = visits[EOS + 1]
        visits[ends], visits[ROOT] = 0, 1
        return visits

    def counts_after(visits: Doubles, size: int) -> Doubles:
        counts, flows = np.zeros(size), np.zeros(len(visits))
        emit(starts, parents, index.suffixes, probabilities, weights, excesses, visits, flows, counts)
        counts[ROOT] = 0
        return np.maximum(counts, 0, out=counts)

    visits = visits_after(chain_rule(index, probabilities))
    for _ in range(_MOST_STEPS):
        before, visits = visits, visits_after(counts_after(visits, len(visits)))
        before -= visits
        if np.abs(before, out=before).sum() <= _SETTLED * (index.order - 1):
            break
    return Marginals(index, probabilities, counts_after(visits, len(index)), visits)


def fitted(marginals: Marginals, start: Doubles | None = None) -> Fit:
    """Return the model over the n-grams of `marginals` that is closest to their source in KL divergence.

    Each occurrence is credited to the longest n-gram that ends in it, and to a backoff from each longer
    history. The likelihood of those counts is raised by minorisation, as for any choice among subsets
    (Hunter 2004): P(w | h) becomes the count of hw over its *exposure*, the weight of all the draws from h
    in which w was on offer. A history that backs off to h offers only the words that it does not list.
    """
    index, source = marginals.index, marginals.probabilities
    histories, words = index.history_count, index.starts[2]
    parents, suffixes = index.parents().astype(np.intp), index.suffixes.astype(np.intp)

    def by_history(values: Array) -> Doubles:
        return np.bincount(parents, values, histories).astype(np.float64, copy=False)

    def from_longer(values: Array) -> Doubles:
        """Sum, for each history, the values of the nodes whose suffix it is."""
        sums = np.bincount(suffixes[1 : len(values)], values[1:], histories)
        return sums.astype(np.float64, copy=False)

    prior = _PRIOR * marginals.visits + _UNVISITED
    stays = np.maximum(marginals.visits - from_longer(marginals.visits), 0) + prior
    exits = np.maximum(marginals.visits - by_history(marginals.counts), 0)
    exits += prior * np.maximum(1 - by_history(source), 0)
    counts = marginals.counts.copy()
    counts[:histories] -= from_longer(marginals.counts)
    counts = np.maximum(counts, 0) + prior[parents] * source
    counts[ROOT] = exits[ROOT] = 0

    # The top order is exposed to its own histories alone, so one step settles it. Only the rest repeat.
    totals = by_history(counts) + exits
    probabilities, left_over = counts / totals[parents], exits / totals
    lower, owners = probabilities[:histories], parents[:histories]
    lower[:] = (source if start is None else start)[:histories]
    lower[ROOT] = 0
    inner = int(owners[-1]) + 1  # the histories of the lower orders
    change = np.inf
    for step in range(_MOST_STEPS + 1):
        unclaimed = 1 - by_history(probabilities[suffixes])
        draws = safe_ratio(exits, unclaimed * (unclaimed > LEAST_UNCLAIMED))
        flows = stays + from_longer(draws)
        if change <= _SETTLED * (index.order - 1) or step == _MOST_STEPS or histories < words:
            break
        exposures = np.maximum(flows[owners] - from_longer(draws[parents]), stays[owners])
        shares, left_over[:inner] = counts[:histories] / exposures, exits[:inner] / flows[:inner]
        totals = np.bincount(owners, shares) + left_over[:inner]
        shares /= totals[owners]
        left_over[:inner] /= totals
        change = (marginals.visits[owners] * np.abs(shares - lower)).sum()
        lower[:] = shares
    return Fit(index, probabilities, left_over, unclaimed, flows)
