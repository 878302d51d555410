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

from dataclasses import replace
from functools import partial

import numpy as np

from lmgen._automata.backoff import Arcs, Topology, costs_of, epsilon_graph, failure_graph, finished
from lmgen._automata.sharing import Bars, Splits, split_states
from lmgen._base.arrays import Array, Bools, Doubles, Ints, Singles, run_starts, stable_order
from lmgen._base.kernels import kernel
from lmgen._base.parallel import for_each
from lmgen._fst.forms import Form
from lmgen._fst.graph import EPSILON, Graph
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


def exact_graph(model: BackoffModel, labels: Labels, semiring: str, *, disambiguate: bool = False) -> Graph:
    """Return the automaton in which each sentence's best path costs what the model says.

    In the log semiring, where paths are summed, every invalid path does harm, so all of them go.
    """
    topology = Topology(model)
    listed = np.arange(len(model.index)) >= model.index.starts[2]
    barred = listed if semiring == "log" else _cheaper_by_backoff(topology)
    graph = _split_graph(topology, labels, topology.costs, barred, listed, narrow=disambiguate)
    del topology
    return _tidied(graph, labels, disambiguate=disambiguate)


def interpolated_graph(model: BackoffModel, labels: Labels, semiring: str) -> Graph:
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
    graph = _split_graph(topology, labels, costs, barred, barred, narrow=False)
    return _tidied(graph, labels, disambiguate=False)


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
        Form("epsilon", epsilon_graph, has_blocks=True),
        Form(
            "disambig",
            partial(epsilon_graph, disambiguate=True),
            (BACKOFF,),
            determinizable=True,
            has_blocks=True,
        ),
        Form("failure", failure_graph, (PHI,), _BOTH, has_blocks=True),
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
    topology: Topology, labels: Labels, costs: Singles, barred: Bools, optional: Bools, *, narrow: bool
) -> Graph:
    """Return the ε automaton without the `barred` paths. Those of `optional` n-grams may go too.

    If `narrow`, no state has more ε arcs than there are disambiguation symbols.
    """
    has_label = (labels.of_words != NO_LABEL) | (np.arange(len(labels.of_words)) == EOS)
    usable = (costs < np.inf) & has_label[topology.index.words]
    splits = _splits(topology, barred & usable[topology.index.suffixes], optional)
    if splits is None:
        return topology.graph(labels, Arcs(usable, costs, topology.state_of), (EPSILON, EPSILON))
    return _joined(
        *_old_and_new_states(topology, _narrowed(splits) if narrow else splits, labels, usable, costs)
    )


def _splits(topology: Topology, barred: Bools, optional: Bools) -> Splits | None:
    """Decide which arcs move to which new states; None if nothing is barred. An arc is named by its node."""
    index = topology.index
    is_ever_barred = np.zeros(index.history_count, np.bool_)
    is_ever_barred[index.suffixes[barred]] = True
    nodes = np.flatnonzero(optional & is_ever_barred[index.suffixes])
    states = topology.state_of[index.parents()[nodes]]
    bars = Bars(states, index.suffixes[nodes], topology.backoff_states(states), barred[nodes])
    return split_states(bars, len(topology.histories), int(_LEAST_GAIN * len(index))) if len(nodes) else None


def _old_and_new_states(
    topology: Topology, splits: Splits, labels: Labels, usable: Bools, costs: Singles
) -> tuple[Graph, Graph]:
    """Return the histories' states, less the arcs that moved, and the states that were split off them.

    An arc into a split state now enters above all its parts. A state with bars backs off to the part that
    lacks the barred arcs.
    """
    usable[splits.moved] = False
    targets = splits.entries.astype(np.int32)[topology.state_of]
    backoff_states = splits.entries[topology.backoff_states()]
    backoff_states[splits.viewers] = splits.views
    old = topology.graph(labels, Arcs(usable, costs, targets), (EPSILON, EPSILON), backoff_states)
    new = _new_states(splits, old.state_count, labels, topology.index.words, costs, targets)
    return old.with_names(splits.names(old.state_names)), new


def _joined(old: Graph, new: Graph) -> Graph:
    """Return one acceptor, in which the new states follow the old."""
    finals, read, costs, targets = (
        np.concatenate([getattr(old, name), getattr(new, name)])
        for name in ("finals", "ilabels", "costs", "targets")
    )
    offsets = np.append(old.offsets, new.offsets[1:] + old.arc_count)
    return Graph(old.start, finals, offsets, read, read, costs, targets, state_names=old.state_names)


def _new_states(
    splits: Splits, first: int, labels: Labels, words: Array, costs: Singles, state_of: Array
) -> Graph:
    """Return the states that were split off, numbered from 0, with their targets in the whole graph."""
    is_end = words[splits.arcs] == EOS
    finals = np.full(splits.state_count - first, np.inf, np.float32)
    finals[splits.arc_sources[is_end] - first] = costs[splits.arcs[is_end]]
    nodes, epsilons = splits.arcs[~is_end], len(splits.epsilon_sources)
    sources = np.concatenate([splits.epsilon_sources, splits.arc_sources[~is_end]]) - first
    read = np.concatenate([np.full(epsilons, EPSILON, np.int32), labels.of_words[words[nodes]]])
    weights = np.concatenate([np.zeros(epsilons, np.float32), costs[nodes]])
    targets = np.concatenate([splits.epsilon_targets, state_of[nodes]])
    return Graph.of_arcs(-1, finals, sources, read, read, weights, targets)


def _tidied(graph: Graph, labels: Labels, *, disambiguate: bool) -> Graph:
    """Lead arcs, in place, past the states that only pass on by one ε arc. Drop those and the empty ones."""
    degrees = np.diff(graph.offsets)
    is_idle = (graph.finals == np.inf) & (np.arange(graph.state_count) != graph.start)
    is_relay = is_idle & (degrees == 1)
    is_relay[is_relay] = graph.ilabels[graph.offsets[:-1][is_relay]] == EPSILON
    arcs = np.flatnonzero(is_relay[graph.targets])
    while len(arcs):
        onward = graph.offsets[graph.targets[arcs]]
        graph.costs[arcs] += graph.costs[onward]
        graph.targets[arcs] = graph.targets[onward]
        arcs = arcs[is_relay[graph.targets[arcs]]]
    graph = _disambiguated(graph, labels) if disambiguate else graph
    return finished(graph, labels, ~is_idle | (degrees > 0))


# Disambiguation


def _narrowed(splits: Splits) -> Splits:
    """Hang the ε arcs of each state that has too many from new states, a few from each."""
    most = len(DISAMBIGUATION_SYMBOLS)
    order = stable_order(splits.epsilon_sources)
    sources, targets, count = splits.epsilon_sources[order], splits.epsilon_targets[order], splits.state_count
    settled = []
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


def _disambiguated(graph: Graph, labels: Labels) -> Graph:
    """Let the ε arcs of each state, which come first, read a disambiguation symbol each."""
    symbols = np.array([labels.special(symbol) for symbol in DISAMBIGUATION_SYMBOLS], np.int32)
    arcs = np.flatnonzero(graph.ilabels == EPSILON)
    ilabels, is_first = graph.ilabels.copy(), np.zeros(graph.arc_count + 1, np.bool_)
    is_first[graph.offsets] = True
    ilabels[arcs] = symbols[arcs - np.maximum.accumulate(arcs * is_first[arcs])]
    return replace(graph, ilabels=ilabels)
