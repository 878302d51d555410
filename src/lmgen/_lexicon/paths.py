"""A lexicon that is given as a transducer: its loop (section 2.3), and its paths as pronunciations."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from lmgen._base.arrays import Array, Longs, offsets_of, ranges, stable_order
from lmgen._fst.graph import EPSILON, Graph, Symbols
from lmgen._fst.labels import symbols_used
from lmgen._lexicon.pronunciations import MAX_LENGTH, Lexicon, Listing
from lmgen.errors import ArgumentError, option

OPENING = " "
"""The word of the paths from L's start to its loop state, and the phone of a path that reads nothing."""

_MOST_STEPS = 1 << 24


def lexicon_of(graph: Graph, phones: Symbols | None, words: Symbols | None) -> Lexicon:
    """Return a lexicon of L's paths from its loop state back to it, which holds L too.

    Their phones are all the symbols that L reads, with a space before each so that none is taken for one of
    lmgen's. Where the paths are not a list of words, as with word-dependent silence, it has only the words.
    """
    if phones is None or words is None:
        side, name = ("input", "phones") if phones is None else ("output", "symbols")
        raise ArgumentError(f"L has no table of {side} symbols; attach one, or pass it as {option(name)}")
    read = symbols_used(graph.ilabels, phones, "L reads the label {}, which its phones lack")
    written = symbols_used(graph.olabels, words, "L writes the label {}, which its words lack")
    # The loops for G's symbols are made anew, for those that G has.
    echoes = [(phones[word], label) for label, word in written.items() if word[:1] == "#" and word in phones]
    is_echo = np.zeros(graph.arc_count, np.bool_)
    for phone, word in echoes:
        is_echo |= (graph.ilabels == phone) & (graph.olabels == word)
    graph = _closed(graph.with_arcs(~is_echo | (graph.sources() != graph.targets)).trimmed())
    if not graph.olabels.any():
        raise ArgumentError("L writes no word on any complete path")
    listing = _listing(graph, {EPSILON: "", **read}, {EPSILON: OPENING, **written})
    lexicon = Lexicon._of_listing(listing or _words_alone(graph, written), None, 0.5)
    lexicon._table, lexicon._transducer = phones, graph.with_symbols(phones, words)
    lexicon._has_paths = listing is not None
    return lexicon


def _closed(graph: Graph) -> Graph:
    """Make a loop of an L that ends after one word, by leading its last arcs back to its start."""
    is_final = graph.finals < np.inf
    if graph.start < 0 or np.diff(graph.offsets)[is_final].any():
        return graph
    is_last = is_final[graph.targets]
    return replace(
        graph,
        finals=np.where(np.arange(graph.state_count) == graph.start, 0, np.inf).astype(graph.finals.dtype),
        costs=graph.costs + np.where(is_last, graph.finals[graph.targets], 0),
        targets=np.where(is_last, np.int32(graph.start), graph.targets),
    ).trimmed()


def _listing(graph: Graph, phones: dict[int, str], words: dict[int, str]) -> Listing | None:
    """Return L's paths, if it has one final state and writes one word each time round."""
    loop, *others = np.flatnonzero(graph.finals < np.inf).tolist()
    origins = [loop] if graph.start == loop else [loop, graph.start]
    if others or (found := _paths(graph, origins, loop)) is None:
        return None
    lengths, arcs = found
    firsts, owners = offsets_of(lengths)[:-1], np.repeat(np.arange(len(lengths)), lengths)
    is_word = graph.sources()[arcs[firsts]] == loop
    if (np.bincount(owners, graph.olabels[arcs] != EPSILON) != is_word).any():
        return None
    costs = np.bincount(owners, graph.costs[arcs]) + ~is_word * graph.finals[loop]
    if np.abs(costs).max() > 700 or (graph.start == loop and graph.finals[loop]):
        return None
    is_read = graph.ilabels[arcs] != EPSILON
    is_read[firsts] |= np.bincount(owners, is_read) == 0
    labels, places = np.unique(graph.ilabels[arcs[is_read]], return_inverse=True)
    return Listing(
        [words[word] for word in np.maximum.reduceat(graph.olabels[arcs], firsts).tolist()],
        [OPENING + phones[label] for label in labels.tolist()],
        places.astype(np.int32),
        np.bincount(owners[is_read]),
        np.exp(-costs),
    )


def _paths(graph: Graph, origins: list[int], goal: int) -> tuple[Longs, Array] | None:
    """Return the lengths and the arcs of all paths from some states to `goal`, unless they are too many."""
    states, going, room = np.array(origins), np.arange(len(origins)), _MOST_STEPS + 4 * graph.arc_count
    steps: list[tuple[Array, Array]] = []  # by depth, the arcs taken and the place of the step before each
    while len(states):
        degrees = graph.offsets[states + 1] - graph.offsets[states]
        if (room := room - int(degrees.sum())) < 0 or len(steps) == MAX_LENGTH:
            return None
        arcs = ranges(graph.offsets[states], degrees)
        steps.append((arcs, np.repeat(going, degrees)))
        going = np.flatnonzero(graph.targets[arcs] != goal)
        states = graph.targets[arcs[going]]
    places, owners, taken = going, [], []  # each path is followed back from its end; the longest join first
    for arcs, before in reversed(steps):
        places = np.append(places, np.flatnonzero(graph.targets[arcs] == goal))
        owners.append(np.arange(len(places)))
        taken.append(arcs[places])
        places = before[places]
    paths = np.concatenate(owners[::-1])
    return np.bincount(paths), np.concatenate(taken[::-1])[stable_order(paths)]


def _words_alone(graph: Graph, written: dict[int, str]) -> Listing:
    words = [written[label] for label in np.unique(graph.olabels).tolist() if label != EPSILON]
    ones = np.ones(len(words), np.int64)
    return Listing(words, [OPENING], np.zeros(len(words), np.int32), ones, np.ones(len(words)))
