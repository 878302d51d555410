"""Lookahead composition without pushing (Caseiro and Trancoso 2001, figure 1), for any lexicon transducer.

The paper follows an arc of L that writes ε if its `destSet` is empty, or holds a word that G can read. This
takes all such arcs at once: forward from each word where the set is empty, and backward from it elsewhere.
A state of the result is the number `state of G * states of L + state of L`.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from lmgen._base.arrays import Array, Longs, distinct, offsets_of, ranges, stable_order
from lmgen._fst.graph import EPSILON, MAX_STATES, Graph
from lmgen.errors import ArgumentError, LimitError


def unpushed(lexicon: Graph, grammar: Graph, passed: Mapping[int, int], semiring: str) -> Graph:
    """Compose L with G. G's ε and its `passed` symbols, given with their phones, come at L's final states."""
    size, silent = lexicon.state_count, lexicon.with_arcs(lexicon.olabels == EPSILON)
    passed = {
        label: phone for label, phone in {EPSILON: EPSILON, **passed}.items() if label in grammar.ilabels
    }
    if passed:
        _check_loop(lexicon, silent, sums_epsilons=semiring == "log" and EPSILON in passed)
    spoken = lexicon.with_arcs(lexicon.olabels != EPSILON).arcs()
    ends = np.flatnonzero(lexicon.finals < np.inf).tolist()
    loops = [(end, phone, label, 0.0, end) for end in ends for label, phone in passed.items()]
    if loops:
        spoken = tuple(map(np.append, spoken, zip(*loops, strict=True)))
    pieces = [_matched(spoken, grammar, size)]

    start, can_end = grammar.start * size + lexicon.start, silent.coaccessible()[silent.targets]
    after, before = silent.with_arcs(can_end), silent.with_arcs(~can_end)
    origins, phones, words, costs, goals = before.arcs()
    before = Graph.of_arcs(-1, before.finals, goals, phones, words, costs, origins)
    pieces.append(_followed(after, np.append(pieces[0][-1], start)))
    pieces.append(_followed(before, pieces[0][0]))
    pieces[-1][0], pieces[-1][-1] = pieces[-1][-1], pieces[-1][0]

    sources, phones, words, costs, targets = map(np.concatenate, zip(*pieces, strict=True))
    if len(states := distinct(np.concatenate([sources, targets, [start]]))) > MAX_STATES:
        raise LimitError(f"LG is past the limit of {MAX_STATES:,} states; prune the model")
    finals = grammar.finals[states // size] + lexicon.finals[states % size]
    sources, targets = states.searchsorted(sources), states.searchsorted(targets)
    return Graph.of_arcs(
        int(states.searchsorted(start)), finals, sources, phones, words, costs, targets
    ).trimmed()


def _matched(spoken: tuple[Array, ...], grammar: Graph, size: int) -> list[Array]:
    """Return an arc for each pair of an arc of L and an arc of G that reads what it writes."""
    sources, phones, words, costs, targets = spoken
    offsets = offsets_of(np.bincount(words, minlength=grammar.ilabels.max() + 1))
    counts = np.diff(offsets)[grammar.ilabels]
    left = stable_order(words)[ranges(offsets[grammar.ilabels], counts)]
    right = np.repeat(np.arange(grammar.arc_count), counts)
    return [
        grammar.sources()[right].astype(np.int64) * size + sources[left],
        phones[left],
        grammar.olabels[right],
        costs[left] + grammar.costs[right],
        grammar.targets[right].astype(np.int64) * size + targets[left],
    ]


def _followed(silent: Graph, states: Longs) -> list[Array]:
    """Return the arcs that can be reached from some states while G stays where it is."""
    seen = states = distinct(states)
    pieces: list[tuple[Array, ...]] = []
    while len(states) or not pieces:
        own = states % silent.state_count
        degrees = silent.offsets[own + 1] - silent.offsets[own]
        arcs = ranges(silent.offsets[own], degrees)
        targets = np.repeat(states - own, degrees) + silent.targets[arcs]
        labels = silent.ilabels[arcs], silent.olabels[arcs]
        pieces.append((np.repeat(states, degrees), *labels, silent.costs[arcs], targets))
        states = distinct(targets)
        places = seen.searchsorted(states)
        is_new = seen[places.clip(max=len(seen) - 1)] != states
        seen = np.insert(seen, places[is_new], states := states[is_new])
    return [*map(np.concatenate, zip(*pieces, strict=True))]


def _check_loop(lexicon: Graph, silent: Graph, *, sums_epsilons: bool) -> None:
    """Raise unless L is in a final state between any two words, and if ε arcs are summed, only once."""
    is_final, is_word = lexicon.finals < np.inf, lexicon.olabels != EPSILON
    inner = silent.with_arcs(~is_final[silent.sources()])
    passed_by = inner.reached(np.append(lexicon.targets[is_word], lexicon.start)) & ~is_final
    is_twice = sums_epsilons and (silent.reached(silent.targets[is_final[silent.sources()]]) & is_final).any()
    if is_twice or passed_by[lexicon.sources()[is_word]].any():
        raise ArgumentError(
            "L must come to a final state once between words, since G backs off there; use pynini.compose"
        )
