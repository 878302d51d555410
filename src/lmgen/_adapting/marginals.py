"""How often a model's own text holds each n-gram, and the smaller model that fits those frequencies best.

The lower orders of a smoothed model are not its marginals: those of Kneser-Ney are made for the words that
the higher orders lack, and serve badly once these are gone (Chelba et al. 2010). As in Roark, Allauzen and
Riley (2013), the true marginals come from the stationary distribution of the model as a Markov chain.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from lmgen._adapting.marginal_kernels import emit, expose, reestimate
from lmgen._adapting.normalizing import LEAST_UNCLAIMED, for_each_block, normalized
from lmgen._base.arrays import Bools, Doubles
from lmgen._base.parallel import imap
from lmgen._ngrams.index import ROOT, Block, NgramIndex
from lmgen._ngrams.model import ZERO_SCORE, BackoffModel
from lmgen._text.vocabulary import BOS, EOS

_MOST_STEPS = 100
_SETTLED = 1e-2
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
        nodes = np.flatnonzero(keep)
        return Marginals(self.index.subset(keep), self.probabilities[nodes], self.counts[nodes], visits)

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
    index = model.index
    probabilities, weights = np.zeros(len(index)), np.ones(index.history_count)
    excesses = np.zeros(len(index))  # how much more each n-gram has than backing off would give it
    words = index.level(1)
    probabilities[words] = model.probabilities(words) * (model.scores[words] > ZERO_SCORE)

    def fill(block: Block) -> None:
        weights[block.histories] = np.exp(np.log(10) * model.backoffs[block.histories].astype(np.float64))
        probabilities[block.nodes] = model.probabilities(block.nodes)
        backed_off = weights[block.histories][block.owners] * probabilities[index.suffixes[block.nodes]]
        excesses[block.nodes] = probabilities[block.nodes] - backed_off

    for_each_block(fill, index)
    starts, parents = np.array(index.starts, np.int64), index.parents()
    ends = np.flatnonzero(index.words[: index.history_count] == EOS)

    def wrap_around(visits: Doubles) -> None:
        """Turn counts into visits: a sentence that ends is followed by a new one."""
        if index.order > 1:
            visits[BOS + 1] = visits[EOS + 1]
        visits[ends], visits[ROOT] = 0, 1

    def draw(visits: Doubles, counts: Doubles) -> None:
        counts[:], flows[:] = 0, 0
        emit(starts, parents, index.suffixes, probabilities, weights, excesses, visits, flows, counts)
        np.maximum(counts, 0, out=counts)

    visits, flows, counts = chain_rule(index, probabilities), np.empty(len(weights)), np.empty(len(index))
    wrap_around(visits)
    for _ in range(_MOST_STEPS):
        following = counts[: len(visits)]
        draw(visits, following)
        wrap_around(following)
        change = np.abs(np.subtract(following, visits, out=flows), out=flows).sum()
        visits[:] = following
        if change <= _SETTLED * (index.order - 1):
            break
    draw(visits, counts)
    counts[ROOT] = 0
    return Marginals(index, probabilities, counts, visits)


def fitted(marginals: Marginals, start: Doubles | None = None) -> Fit:
    """Return the model over the n-grams of `marginals` that is closest to their source in KL divergence.

    Each occurrence is credited to the longest n-gram that ends in it, and to a backoff from each longer
    history. The likelihood of those counts is raised by minorisation, as for any choice among subsets
    (Hunter 2004): P(w | h) becomes the count of hw over its *exposure*, the weight of all the draws from h
    in which w was on offer. A history that backs off to h offers only the words that it does not list.
    """
    index, visits = marginals.index, marginals.visits
    histories, parents, suffixes = index.history_count, index.parents(), index.suffixes
    counts, stays = imap(partial(_credited, index), (marginals.counts, visits))
    probabilities, exits, left_over = np.zeros(len(index)), np.empty(histories), np.empty(histories)

    def prepare(block: Block) -> None:
        run = block.histories
        prior, source = _PRIOR * visits[run] + _UNVISITED, marginals.probabilities[block.nodes]
        stays[run] += prior
        counts[block.nodes] += prior[block.owners] * source
        exits[run] = np.maximum(visits[run] - block.sum_by_history(marginals.counts[block.nodes]), 0)
        exits[run] += prior * np.maximum(1 - block.sum_by_history(source), 0)
        totals = block.sum_by_history(counts[block.nodes]) + exits[run]
        probabilities[block.nodes] = counts[block.nodes] / totals[block.owners]
        left_over[run] = exits[run] / totals

    for_each_block(prepare, index, first=1)
    exits[ROOT] = 0

    # Nothing backs off to the top order, so its relative frequencies are final. Only the others repeat.
    probabilities[1:histories] = (marginals.probabilities if start is None else start)[1:histories]
    inner = left_over[: index.starts[index.order - 1]]
    unclaimed, flows, barred = np.empty(histories), np.empty(histories), np.empty(histories)
    given = parents, suffixes, probabilities, stays, exits, LEAST_UNCLAIMED
    expose(*given, unclaimed, flows, barred)
    for _ in range(_MOST_STEPS):
        change = reestimate(index.children, counts, stays, exits, flows, barred, probabilities, inner)
        expose(*given, unclaimed, flows, barred)
        if change <= _SETTLED * (index.order - 1):
            break
    return Fit(index, probabilities, left_over, unclaimed, flows)


def _credited(index: NgramIndex, frequencies: Doubles) -> Doubles:
    """Take off the frequency of each node those of the nodes whose suffix it is."""
    own = frequencies.copy()
    np.subtract.at(own, index.suffixes[1 : len(own)], frequencies[1:])
    return np.maximum(own, 0, out=own)
