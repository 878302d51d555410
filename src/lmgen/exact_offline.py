"""Exact offline automata of backoff models (Allauzen, Mohri and Roark 2003, section 4.4).

With ε in place of its failure arcs, a model's automaton gains *invalid paths*: they back off from a state
that has the next word, and read it further down. The construction has the paper's two parts:

1. Find the invalid paths that can cost less than the valid one (`_cheaper_by_backoff`). The paper compares a
   state with the next one down. That is not enough from trigrams up, so this compares it with each.
2. Split states to remove those paths (`_split_graph`), sharing the new ones as `_automata.sharing` says.

An n-gram hw is *barred* if the state of h backs off to a copy of its backoff state that lacks the arc for w.
docs/exact.md proves that the result is exact. Use it through `lmgen.to_fst`.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from lmgen._automata.backoff import Topology, costs_of
from lmgen._automata.blocks import backoff_graph
from lmgen._automata.sharing import Bars, Splits, split_states
from lmgen._automata.split_graph import split_graph
from lmgen._base.arrays import Bools, Doubles, Ints, Singles, run_starts, stable_order
from lmgen._base.kernels import kernel
from lmgen._base.mapped import swept
from lmgen._base.parallel import for_each, imap
from lmgen._fst.forms import Form
from lmgen._fst.graph import Blocks, Graph
from lmgen._fst.labels import BACKOFF, NO_LABEL, PHI, Labels
from lmgen._ngrams.index import NgramIndex
from lmgen._ngrams.model import BackoffModel
from lmgen._text.vocabulary import EOS

__all__ = ["DISAMBIGUATION_SYMBOLS"]

DISAMBIGUATION_SYMBOLS = (BACKOFF, "#b1", "#b2", "#b3")
"""What the backoff arcs of an `"exact_disambig"` graph read. A lexicon needs a self-loop for each."""

_TIE = 4e-6  # an invalid path that gains less than this ties with the valid one, to float32's precision
_LEAST_GAIN = 0.02  # of the number of n-grams: a round of sharing that saves less is the last
_ROUNDING = 1e-5  # the relative error of a probability that was read from text


def exact_graph(
    model: BackoffModel, labels: Labels, semiring: str, *, disambiguate: bool = False
) -> Graph | Blocks:
    """Return the automaton in which each sentence's best path costs what the model says.

    In the log semiring, where paths are summed, every invalid path does harm, so all of them go.
    """
    topology = Topology(model)
    listed = np.ones(len(model.index), np.bool_)
    listed[: model.index.starts[2]] = False
    barred = listed if semiring == "log" else _cheaper_by_backoff(topology)
    return _split_graph(topology, labels, topology.costs, barred, listed, disambiguate=disambiguate)


def interpolated_graph(model: BackoffModel, labels: Labels, semiring: str) -> Graph | Blocks:
    """Return the automaton in which the sum over a sentence's paths is its probability (equation 3).

    The arc for hw carries P(w | h) − α(h) P(w | h'), and the path through backoff adds the rest. That fails
    where the difference is negative, as in Katz's and in pruned models, and where the two paths end in
    different states, so that backing off would forget words that the model remembers. There hw is barred, and
    its arc carries all of P(w | h).
    """
    topology, index = Topology(model), model.index
    whole = model.probabilities()
    own = whole - (10.0 ** model.backoffs.astype(np.float64))[index.parents()] * whole[index.suffixes]
    barred = (own < -_ROUNDING * whole) | (topology.state_of != topology.state_of[index.suffixes])
    _pass_down(index, barred, 2)
    barred[: index.starts[2]] = False
    nodes = index.starts[2] + np.flatnonzero(~barred[index.starts[2] :])
    costs = topology.costs.copy()
    with np.errstate(divide="ignore"):
        costs[nodes] = -np.log(np.maximum(own[nodes], 0))
    return _split_graph(topology, labels, costs, barred, barred, disambiguate=False)


_BOTH = ("tropical", "log")

FORMS = {
    form.name: form
    for form in (
        Form("exact", exact_graph, exact_in=_BOTH, keeps_dear_paths=True),
        Form(
            "exact_disambig",
            partial(exact_graph, disambiguate=True),
            DISAMBIGUATION_SYMBOLS,
            _BOTH,
            determinizable=True,
            keeps_dear_paths=True,
        ),
        Form("epsilon", backoff_graph),
        Form("disambig", partial(backoff_graph, symbol=BACKOFF), (BACKOFF,), determinizable=True),
        Form("failure", partial(backoff_graph, symbol=PHI), (PHI,), _BOTH),
        Form("interpolated", interpolated_graph, exact_in=("log",)),
    )
}
"""The forms that section 4 compares, by the names that `backoff=` takes."""


# Finding the invalid paths


def _cheaper_by_backoff(topology: Topology) -> Bools:
    """Mark the n-grams to bar, so that no invalid path costs less than the valid one.

    Fix a length m, and write x↓ for the last m words of a history x and the last m + 1 of an n-gram x.

        descent(h) = the cost of backing off from h to h↓
        excess(hw) = cost(hw) − cost(hw↓) + slack'(hw)
        slack(h)   = max(backoff(h) + slack(h without its first word), the largest excess(hw))

    slack(h) bounds how much more any continuation costs from h than from h↓, and slack' is that for m + 1.
    Reading w at h↓ can beat reading it at h if excess(hw) > descent(h). The bar then goes on the last step
    down, which is that of the suffix of hw with m + 2 words.
    """
    index, costs = topology.index, topology.costs
    backoffs = costs_of(topology.model.backoffs)
    barred = np.zeros(len(index), np.bool_)
    longer_slack = np.zeros(index.history_count)
    for length in reversed(range(index.order - 1)):
        slack, descent = np.zeros((2, index.history_count))
        lowest = costs[: index.history_count].copy()  # cost(hw↓)
        is_cheaper = np.zeros(len(index), np.bool_)
        given = index.children, index.suffixes, costs, backoffs, longer_slack
        compare = partial(_compare, *given, slack, descent, lowest, is_cheaper)
        for order in range(length + 2, index.order + 1):
            for_each(compare, ((run.start, run.stop) for run in index.spans(order)))
        _pass_down(index, is_cheaper, length + 2)
        barred[index.level(length + 2)] = is_cheaper[index.level(length + 2)]
        longer_slack = slack
    return barred


@kernel
def _compare(
    children: Ints,
    suffixes: Ints,
    costs: Singles,
    backoffs: Singles,
    longer_slack: Doubles,
    slack: Doubles,
    descent: Doubles,
    lowest: Singles,
    is_cheaper: Bools,
    histories: tuple[int, int],
) -> None:
    """Work out the equations of `_cheaper_by_backoff` for a run of histories, given those of shorter ones."""
    for history in range(*histories):
        descent[history] = backoffs[history] + descent[suffixes[history]]
        most = backoffs[history] + slack[suffixes[history]]
        for ngram in range(children[history], children[history + 1]):
            low, target = lowest[suffixes[ngram]], ngram
            if ngram < len(lowest):
                lowest[ngram] = low
            else:  # an n-gram of the top order leads to the state of its suffix
                target = suffixes[ngram]
            excess = longer_slack[target] + costs[ngram] - low if low < np.inf else -np.inf
            most, is_cheaper[ngram] = max(most, excess), excess > descent[history] + _TIE
        slack[history] = most


def _pass_down(index: NgramIndex, marks: Bools, lowest_order: int) -> None:
    """Mark the suffixes of marked n-grams too, down to an order."""
    for order in range(index.order, lowest_order, -1):
        level = index.level(order)
        marks[index.suffixes[level][marks[level]]] = True


# Splitting states


def _split_graph(
    topology: Topology, labels: Labels, costs: Singles, barred: Bools, optional: Bools, *, disambiguate: bool
) -> Graph | Blocks:
    """Return the ε automaton without the `barred` paths. Those of `optional` n-grams may go too."""
    has_label = (labels.of_words != NO_LABEL) | (np.arange(len(labels.of_words)) == EOS)
    usable = (costs < np.inf) & has_label[topology.index.words]
    splits = _splits(topology, barred & usable[topology.index.suffixes], optional)
    if not disambiguate:
        return split_graph(topology, splits, labels, costs, usable, None)
    marks = np.array([labels.special(symbol) for symbol in DISAMBIGUATION_SYMBOLS], np.int32)
    return split_graph(topology, _narrowed(splits), labels, costs, usable, marks)


def _splits(topology: Topology, barred: Bools, optional: Bools) -> Splits:
    """Decide which arcs move to which new states. An arc is named by its node."""
    index, state_of = topology.index, topology.state_of
    is_ever_barred = np.zeros(index.history_count, np.bool_)
    is_ever_barred[index.suffixes[barred]] = True

    def bars_of(histories: slice) -> Bars:
        block = index.block(histories)
        suffixes = index.suffixes[block.nodes]
        rows = np.flatnonzero(optional[block.nodes] & is_ever_barred.take(suffixes))
        states = state_of[histories][block.owners[rows]]
        return Bars(states, suffixes[rows], topology.backoff_states(states), barred[block.nodes][rows])

    if not is_ever_barred.any():
        return Splits.none(len(topology.histories))
    spans = swept(span for order in range(2, index.order + 1) for span in index.spans(order))
    bars = Bars._make(map(np.concatenate, zip(*imap(bars_of, spans), strict=True)))
    return split_states(bars, len(topology.histories), int(_LEAST_GAIN * len(index)))


# Disambiguation


def _narrowed(splits: Splits) -> Splits:
    """Hang the ε arcs of each state that has too many from new states, a few from each."""
    most = len(DISAMBIGUATION_SYMBOLS)
    order = stable_order(splits.epsilon_sources)
    sources, targets, count = splits.epsilon_sources[order], splits.epsilon_targets[order], splits.state_count
    settled = [(sources[:0], targets[:0])]
    while len(sources):
        starts = np.flatnonzero(run_starts(sources))
        degrees = np.diff(starts, append=len(sources))
        is_wide = np.repeat(degrees > most, degrees)
        begins_group = ((np.arange(len(sources)) - np.repeat(starts, degrees)) % most == 0)[is_wide]
        groups = count + np.cumsum(begins_group) - 1
        settled += [(sources[~is_wide], targets[~is_wide]), (groups, targets[is_wide])]
        sources, targets = sources[is_wide][begins_group], groups[begins_group]
        count += len(sources)
    sources, targets = map(np.concatenate, zip(*settled, strict=True))
    return splits._replace(state_count=count, epsilon_sources=sources, epsilon_targets=targets)
