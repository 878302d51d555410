"""The network of a variable n-gram stochastic automaton (Riccardi et al. 1996, sections 4.1, 4.2 and 4.5)."""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from lmgen._automata.backoff import history_names
from lmgen._base.arrays import Array, Bools, Bytes, Doubles, Ints, frozen
from lmgen._fst.graph import EPSILON, Graph
from lmgen._ngrams.index import ROOT, NgramIndex
from lmgen._text.vocabulary import BOS, EOS
from lmgen._vnsa.network_kernels import forward


class Matches(NamedTuple):
    """Sentences laid end to end, with the node and the length of the longest n-gram ending at each token."""

    tokens: Ints
    nodes: Ints
    lengths: Bytes


def matches_of(index: NgramIndex, tokens: Ints) -> Matches:
    """Look sentences up in an index. Each pass tries to lengthen the n-grams that the one before found."""
    nodes, lengths = tokens + 1, np.ones(len(tokens), np.uint8)
    places = np.arange(len(tokens))
    for length in range(2, index.order + 1):
        places = places[tokens[places] != EOS]
        found = index.descend(nodes[places], tokens[places + 1])
        places = places[found >= 0] + 1
        nodes[places], lengths[places] = found[found >= 0], length
    return Matches(frozen(tokens, np.int32), nodes, lengths)


@dataclass(frozen=True, eq=False)
class Network:
    """The states and transitions of a VNSA, as arrays over an n-gram index.

    A history h has a non-null state, which words lead to, and below the longest size a null state, which
    backoff leads to. From either, the n-gram hw gives two transitions on w: with β of its probability to the
    non-null state of hw, and with the rest to that of hw without its first word (equation 4.2). The empty
    history can only grow and the longest cannot, so there one transition has it all. So has `</s>`.

    Where the state of hw was deleted, a non-null state backs off with that transition's probability, and a
    null state adds it to the other transition (figure 6). For the empty history, that is a loop.

    Attributes:
        shares: float64 for each node hw, the discounted P(w | h).
        backoffs: float64 for each history, what its shares leave for the backoff transition.
        stranded: float64 for each history, the shares of its words that have lost the growing transition.
        occurrences: float64 for each history, its count.
        is_state: For each history, whether it has states. Its own history and its suffix then have too.
    """

    index: NgramIndex
    shares: Doubles
    backoffs: Doubles
    stranded: Doubles
    occurrences: Doubles
    is_state: Bools
    beta: float

    def __post_init__(self) -> None:
        for name in ("shares", "backoffs", "stranded", "occurrences"):
            object.__setattr__(self, name, frozen(getattr(self, name), np.float64))
        object.__setattr__(self, "is_state", frozen(self.is_state, np.bool_))

    def _parts(self) -> tuple[Any, ...]:
        return tuple(getattr(self, field.name) for field in fields(self))

    def __reduce__(self) -> tuple[Any, ...]:
        return Network, self._parts()

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Network)
            and self.index == other.index
            and all(map(np.array_equal, self._parts()[1:], other._parts()[1:]))
        )

    def scores(self, matches: Matches, *, viterbi: bool = False) -> Doubles:
        """Return each token's part of the score over all paths (equation 3.4), or of the best (3.2)."""
        scores, masses = np.empty(len(matches.tokens)), np.zeros(self.index.order + 1)
        arrays = self.index.suffixes, self.shares, self.is_state, self.backoffs, self.stranded
        forward(*arrays, float(self.beta), bool(viterbi), BOS, EOS, *matches, masses, scores)
        return scores

    def subset(self, keep: Bools) -> Network:
        """Return the part over a closed mask of nodes, with its probabilities as they are."""
        histories = keep[: self.index.history_count]
        columns: tuple[Array, ...] = self.backoffs, self.stranded, self.occurrences, self.is_state
        backoffs, stranded, occurrences, is_state = (column[histories] for column in columns)
        index = self.index.subset(keep)
        return Network(index, self.shares[keep], backoffs, stranded, occurrences, is_state, self.beta)

    def stranded_shares(self) -> Doubles:
        """Work out what `stranded` must be, given which histories have states."""
        index, size = self.index, self.index.history_count
        is_stranded = ~self.is_state & (index.words[:size] != EOS)
        is_stranded[: index.starts[2]] = False
        shares = np.bincount(index.parents()[:size], self.shares[:size] * is_stranded, size)
        return shares.astype(np.float64, copy=False)

    @cached_property
    def graph(self) -> Graph:
        """The acceptor of the states that can be reached. Each word's label is its id + 1."""
        index, size = self.index, self.index.history_count
        nulls = np.flatnonzero(self.is_state[: index.starts[max(index.order - 1, 1)]])
        non_nulls = np.flatnonzero(self.is_state)[1:]
        null_of, non_null_of = np.full((2, len(index)), -1, np.int32)
        null_of[nulls], non_null_of[ROOT] = np.arange(len(nulls)), 0
        non_null_of[non_nulls] = len(nulls) + np.arange(len(non_nulls))

        parents, is_end = index.parents(), index.words == EOS
        can_grow = non_null_of >= 0
        growing = np.full(len(index), self.beta)
        growing[: index.starts[2]], growing[size:] = 1, 0
        finals = np.zeros(len(nulls) + len(non_nulls))
        arcs: list[tuple[Array, ...]] = []
        for histories, state_of, is_null in ((nulls[1:], null_of, True), (non_nulls, non_null_of, False)):
            backoffs = self.backoffs[histories] + (0 if is_null else self.beta * self.stranded[histories])
            labels = np.full(len(histories), EPSILON, np.int32)
            arcs.append((state_of[histories], labels, backoffs, null_of[index.suffixes[histories]]))

            sources = state_of[parents]
            is_used = (sources >= 0) & (self.shares > 0) & (is_null | (parents != ROOT))
            finals[sources[is_used & is_end]] = self.shares[is_used & is_end]
            nodes = np.flatnonzero(is_used & ~is_end)
            sources, labels, shares = sources[nodes], index.words[nodes] + 1, self.shares[nodes]
            grown = growing[nodes] * can_grow[nodes]
            kept = 1 - (grown if is_null else growing[nodes])
            arcs.append((sources, labels, shares * grown, non_null_of[nodes]))
            arcs.append((sources, labels, shares * kept, non_null_of[index.suffixes[nodes]]))
        start = non_null_of[BOS + 1 if index.order > 1 else ROOT]
        names = {
            state: f"({name})" if 0 < state < len(nulls) else name
            for state, name in enumerate(history_names(index, np.append(nulls, non_nulls)))
        }
        return _acceptor(int(start), names, finals, *map(np.concatenate, zip(*arcs, strict=True)))


def _acceptor(start: int, names: dict[int, str], finals: Array, *arcs: Array) -> Graph:
    """Return the reachable part of the acceptor with arcs of (sources, labels, probabilities, targets)."""
    is_possible = arcs[2] > 0
    sources, labels, probabilities, targets = (column[is_possible] for column in arcs)
    with np.errstate(divide="ignore"):
        final_costs, costs = 0.0 - np.log(finals), 0.0 - np.log(probabilities)
    graph = Graph.of_arcs(start, final_costs, sources, labels, labels, costs, targets).with_names(names)
    return graph.with_states(graph.accessible())
