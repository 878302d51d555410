"""How often a model's own text holds each n-gram, and the smaller model that fits those frequencies best.

The lower orders of a smoothed model are not its marginals: those of Kneser-Ney are made for the words that
the higher orders lack, and serve badly once these are gone (Chelba et al. 2010). As in Roark, Allauzen and
Riley (2013), the true marginals come from the stationary distribution of the model as a Markov chain.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from lmgen._adapting.marginal_steps import steps_for
from lmgen._adapting.normalizing import normalized
from lmgen._adapting.passes import copied, filled, for_each_block, over_blocks, to_suffixes
from lmgen._base.arrays import Bools, Doubles
from lmgen._base.mapped import pieces
from lmgen._ngrams.index import ROOT, Block, NgramIndex
from lmgen._ngrams.model import ZERO_SCORE, BackoffModel
from lmgen._text.vocabulary import BOS, EOS
from lmgen._training.cutting import chosen, subset
from lmgen._training.scratch import IN_MEMORY, Scratch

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
        scratch: Where these arrays are, and where those made from them go.
    """

    index: NgramIndex
    probabilities: Doubles
    counts: Doubles
    visits: Doubles
    scratch: Scratch = IN_MEMORY

    def subset(self, keep: Bools) -> Marginals:
        """Return those of a closed mask of nodes."""
        arrays = self.probabilities, self.counts, self.visits
        probabilities, counts, visits = (chosen(values, keep, self.scratch) for values in arrays)
        return Marginals(subset(self.index, keep, self.scratch), probabilities, counts, visits, self.scratch)

    def truncated(self, order: int) -> Marginals:
        """Return those up to `order`."""
        index = self.index.truncated(order)
        nodes = slice(len(index))
        return Marginals(
            index,
            self.probabilities[nodes],
            self.counts[nodes],
            self.visits[: index.history_count],
            self.scratch,
        )


@dataclass(frozen=True)
class Fit:
    """A backoff model as probabilities: one for each node of `index`, and the rest for each history."""

    index: NgramIndex
    probabilities: Doubles
    left_over: Doubles  # the probability of backing off
    unclaimed: Doubles  # what the order below gives to the words that back off
    flows: Doubles  # how much use its probabilities get, directly and by backing off
    scratch: Scratch

    def model(self) -> BackoffModel:
        """Return it as a model that lists every node."""
        masses, given = filled(len(self.flows), self.scratch, 1), np.ones(len(self.index), np.bool_)
        return normalized(self.index, copied(self.probabilities, self.scratch), masses, given, self.scratch)


def chain_rule(index: NgramIndex, probabilities: Doubles, scratch: Scratch = IN_MEMORY) -> Doubles:
    """Return, for each history, the product of its words' probabilities; `<s>` is as likely as `</s>`."""
    products = copied(probabilities[: index.history_count], scratch)
    products[ROOT] = 1
    if index.order > 1:
        products[BOS + 1] = products[EOS + 1]

    def extend(block: Block) -> None:
        products[block.nodes] *= products[block.histories][block.owners]

    for order in range(2, index.order):
        over_blocks(extend, index, order, scratch)
    return products


def marginals_of(model: BackoffModel, scratch: Scratch = IN_MEMORY) -> Marginals:
    """Return the frequencies of a normalised model, by power iteration from those of the chain rule."""
    index = model.index
    probabilities, weights = filled(len(index), scratch), filled(index.history_count, scratch, 1)
    excesses = filled(len(index), scratch)  # how much more each n-gram has than backing off would give it
    words = index.level(1)
    probabilities[words] = model.probabilities(words) * (model.scores[words] > ZERO_SCORE)

    def fill(block: Block, lower: Doubles) -> None:
        weights[block.histories] = np.exp(np.log(10) * model.backoffs[block.histories].astype(np.float64))
        probabilities[block.nodes] = model.probabilities(block.nodes)
        excesses[block.nodes] = probabilities[block.nodes] - weights[block.histories][block.owners] * lower

    for_each_block(fill, index, scratch, nodes=[probabilities])
    draw = partial(steps_for(index, scratch).emit, probabilities, weights, excesses)
    visits, counts = chain_rule(index, probabilities, scratch), filled(len(index), scratch)

    def wrap_around(following: Doubles) -> float:
        """Turn counts into visits, and say how far those moved. A new sentence follows one that ends."""
        change, following[ROOT] = 0.0, 1
        if index.order > 1:
            following[BOS + 1] = following[EOS + 1]
        for part in pieces(len(visits)):
            new = np.maximum(following[part], 0) * (index.words[part] != EOS)
            change += np.abs(new - visits[part]).sum()
            visits[part] = new
        return change

    wrap_around(visits)
    for _ in range(_MOST_STEPS):
        draw(visits, counts[: len(visits)])
        if wrap_around(counts) <= _SETTLED * (index.order - 1):
            break
    draw(visits, counts)
    counts[ROOT] = 0
    return Marginals(index, probabilities, _not_negative(counts), visits, scratch)


def fitted(marginals: Marginals, start: Doubles | None = None) -> Fit:
    """Return the model over the n-grams of `marginals` that is closest to their source in KL divergence.

    Each occurrence is credited to the longest n-gram that ends in it, and to a backoff from each longer
    history. The likelihood of those counts is raised by minorisation, as for any choice among subsets
    (Hunter 2004): P(w | h) becomes the count of hw over its *exposure*, the weight of all the draws from h
    in which w was on offer. A history that backs off to h offers only the words that it does not list.
    """
    index, visits, scratch = marginals.index, marginals.visits, marginals.scratch
    counts, stays = (_credited(index, frequencies, scratch) for frequencies in (marginals.counts, visits))
    probabilities = filled(len(index), scratch)
    exits, left_over, unclaimed, flows, barred = (filled(len(visits), scratch) for _ in range(5))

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

    for_each_block(prepare, index, scratch, first=1)
    exits[ROOT] = 0

    # Nothing backs off to the top order, so its relative frequencies are final. Only the others repeat.
    for part in pieces(slice(1, len(visits))):
        probabilities[part] = (marginals.probabilities if start is None else start)[part]
    steps = steps_for(index, scratch)
    steps.expose(probabilities, stays, exits, unclaimed, flows, barred)
    for _ in range(_MOST_STEPS):
        change = steps.reestimate(counts, stays, exits, flows, barred, probabilities, left_over)
        steps.expose(probabilities, stays, exits, unclaimed, flows, barred)
        if change <= _SETTLED * (index.order - 1):
            break
    return Fit(index, probabilities, left_over, unclaimed, flows, scratch)


def _credited(index: NgramIndex, frequencies: Doubles, scratch: Scratch) -> Doubles:
    """Take off the frequency of each node those of the nodes whose suffix it is."""
    own = copied(frequencies, scratch)
    for order in range(1, index.order + (len(own) > index.history_count)):
        to_suffixes(np.subtract, own, frequencies, index, order, scratch)
    return _not_negative(own)


def _not_negative(values: Doubles) -> Doubles:
    for part in pieces(len(values)):
        np.maximum(values[part], 0, out=values[part])
    return values
