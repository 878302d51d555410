"""T, the topology of connectionist temporal classification, and its composition with LG.

A frame is a blank or a phone. A run of one phone counts once, so the same phone twice needs a blank between.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from lmgen._base.arrays import Ints, Longs, distinct, offsets_of, ranges
from lmgen._base.parallel import slices
from lmgen._fst.forms import origin_of, with_origin
from lmgen._fst.graph import EPSILON, MAX_STATES, Graph
from lmgen._fst.labels import MARK, symbols_used
from lmgen._fst.openfst import Fst, to_pynini
from lmgen._lexicon.columns import Columns, Frames, columns_of
from lmgen._lexicon.ctc_kernels import add_frames
from lmgen._lexicon.pronunciations import Lexicon
from lmgen._lexicon.tables import backoff_symbols
from lmgen.errors import ArgumentError, LimitError, quote

_BLOCK = 1 << 17
_MAX_TOPOLOGY = 10_000


def ctc_topology(
    phones: Columns,
    *,
    blank: str | int | None = None,
    encoding: str | None = None,
    arc_type: str = "standard",
) -> Fst:
    """Return T, which reads a label for each frame and writes the phones that they spell.

    On both sides a phone's label is its column + 1. T has a state for each column and an arc for each pair.

    Args:
        phones, blank, encoding: As in `compose_ctc`.
        arc_type: `"standard"`, `"log"` or `"log64"`.
    """
    frames = columns_of(phones, blank, encoding)
    labels = np.array(list(frames.symbols.values())[1:])
    if len(labels) > _MAX_TOPOLOGY:
        raise LimitError(
            f"{len(labels):,} columns are past the limit of {_MAX_TOPOLOGY:,} for T alone, which has an arc "
            "for each pair; compose_ctc does without it"
        )
    sources, targets = np.divmod(np.arange(len(labels) ** 2), len(labels))
    written = np.where((sources == targets) | (labels[targets] == frames.blank), EPSILON, labels[targets])
    arcs = sources, labels[targets], written, np.zeros(len(targets), np.float32), targets
    graph = Graph.of_arcs(int(labels.searchsorted(frames.blank)), np.zeros(len(labels)), *arcs)
    return to_pynini(graph.with_symbols(frames.symbols, frames.symbols), arc_type)


def ctc_graph(lg: Graph, lexicon: Lexicon, frames: Frames) -> Graph:
    """Return T composed with the LG of an audible lexicon. Disambiguation symbols become ε on both sides."""
    table = lg.input_symbols or {}
    labels = np.zeros(max(table.values()) + 1, np.int32)
    for phone in _phones_of(lexicon):
        if frames.symbols.get(phone, frames.blank) == frames.blank:
            raise ArgumentError(f"the acoustic model has no column, but for the blank's, for {quote(phone)}")
        labels[table[phone]] = frames.symbols[phone]
    words = lg.output_symbols or {}
    is_mark = np.isin(lg.olabels, [words[symbol] for symbol in backoff_symbols(lexicon, words)])
    lg = replace(lg, ilabels=labels[lg.ilabels], olabels=np.where(is_mark, EPSILON, lg.olabels))
    origin, lg = origin_of(lg), _words_on_phones(lg)
    return with_origin(_with_topology(lg, frames), origin)


def _words_on_phones(lg: Graph) -> Graph:
    """Sort LG, and move each word that was written with a `#n` back to a copy of its last phone's arc.

    sherpa-onnx reports no word from an arc that reads ε.
    """
    sources, entering = lg.sources(), np.zeros(lg.state_count, np.int64)
    entering[lg.targets] = np.arange(lg.arc_count)
    is_alone = np.bincount(np.append(lg.targets, [lg.start] * 2), minlength=lg.state_count) == 1
    late = np.flatnonzero((lg.ilabels == EPSILON) & (lg.olabels != EPSILON) & is_alone[sources])
    early = entering[sources[late]]
    can_move = (lg.ilabels[early] != EPSILON) & (lg.olabels[early] == EPSILON)
    late, early = late[can_move], early[can_move]
    is_left = np.bincount(sources[late], minlength=lg.state_count) == np.diff(lg.offsets)
    keep = ~(is_left & (lg.finals == np.inf))[lg.targets]
    ilabels, costs = lg.ilabels.copy(), lg.costs.copy()
    sources[late], ilabels[late], costs[late] = sources[early], ilabels[early], costs[early] + costs[late]
    columns = (column[keep] for column in (sources, ilabels, lg.olabels, costs, lg.targets))
    return Graph.of_arcs(lg.start, lg.finals, *columns).with_symbols(None, lg.output_symbols)


def _phones_of(lexicon: Lexicon) -> Iterable[str]:
    if (given := lexicon._transducer) is None:
        return lexicon.phones
    read = symbols_used(given.ilabels, given.input_symbols or {}, "").values()
    return (symbol for symbol in read if not MARK.fullmatch(symbol))


def _with_topology(lg: Graph, frames: Frames) -> Graph:
    """Return T composed with a sorted LG that reads T's labels and ε, without building T.

    Blanks and repeats come before LG's ε arcs, never after one, so that each alignment has one path. A state
    of TLG is therefore a *place*, `2 * state + entered_by_epsilon` for a state of LG, and the last frame's
    label. States are numbered in the order of their keys, `place * width + label`.
    """
    width = max(frames.symbols.values()) + 1
    first = 2 * width * lg.start + frames.blank
    heard = distinct((2 * width * lg.targets.astype(np.int64) + lg.ilabels)[lg.ilabels != EPSILON])
    keys = _merged(np.array([first]), heard, heard - heard % width + frames.blank)
    epsilons = lg.with_arcs(lg.ilabels == EPSILON)
    forced = _forced_phones(lg, epsilons, width)
    keys = _merged(keys, _after_epsilons(epsilons, forced, keys, width))
    if len(keys) > MAX_STATES:
        raise LimitError(f"TLG is past the limit of {MAX_STATES:,} states; prune the model")
    start, lasts = int(keys.searchsorted(first)), (keys % width).astype(np.int32)
    sizes = np.bincount(keys // width, minlength=2 * lg.state_count)
    del heard, keys, epsilons

    starts, copies = offsets_of(sizes), sizes[::2] + sizes[1::2]
    most = int((copies * (np.diff(lg.offsets) + 2)).sum())  # memory that is not written to is not taken
    offsets, finals = np.zeros(len(lasts) + 1, np.int64), np.repeat(lg.finals, copies)
    given = lg.ilabels, lg.olabels, lg.costs, lg.targets
    arcs = [np.empty(most, column.dtype) for column in given]
    for run in slices(len(sizes), _BLOCK):
        places = run.start, run.stop, starts, lasts
        add_frames(*places, frames.blank, forced, (lg.offsets, *given), (offsets, *arcs))
    ilabels, olabels, costs, targets = (column[: offsets[-1]] for column in arcs)
    return Graph(start, finals, offsets, ilabels, olabels, costs, targets, frames.symbols, lg.output_symbols)


def _forced_phones(lg: Graph, epsilons: Graph, width: int) -> Ints:
    """Return for each state the next phone of every path from it, or ε if the paths differ.

    No blank can come after an ε arc, so one into that state is a dead end just after the same phone.
    """
    lowest = np.where(lg.finals < np.inf, EPSILON, width).astype(np.int32)
    highest = np.where(lg.finals < np.inf, width, EPSILON).astype(np.int32)
    firsts = lg.offsets[:-1] + np.diff(epsilons.offsets)  # the phones follow the ε arcs, in order
    speaks = np.flatnonzero((firsts < lg.offsets[1:]) & (lg.finals == np.inf))
    lowest[speaks], highest[speaks] = lg.ilabels[firsts[speaks]], lg.ilabels[lg.offsets[speaks + 1] - 1]
    sources, targets = epsilons.sources(), epsilons.targets
    while ((lowest[targets] < lowest[sources]) | (highest[targets] > highest[sources])).any():
        np.minimum.at(lowest, sources, lowest[targets])
        np.maximum.at(highest, sources, highest[targets])
        is_open = lowest[sources] >= highest[sources]
        sources, targets = sources[is_open], targets[is_open]
    return np.where(lowest == highest, lowest, EPSILON)


def _after_epsilons(epsilons: Graph, forced: Ints, keys: Longs, width: int) -> Longs:
    """Return the keys of the states that one or more ε arcs lead to, except dead ends."""
    found = np.empty(0, np.int64)
    while len(keys):
        states = keys // (2 * width)
        degrees = epsilons.offsets[states + 1] - epsilons.offsets[states]
        targets = epsilons.targets[ranges(epsilons.offsets[states], degrees)].astype(np.int64)
        lasts = np.repeat(keys % width, degrees)
        keys = distinct(((2 * targets + 1) * width + lasts)[forced[targets] != lasts])
        places = found.searchsorted(keys)
        is_new = places == found.searchsorted(keys, "right")
        keys = keys[is_new]
        found = np.insert(found, places[is_new], keys)
    return found


def _merged(*parts: Longs) -> Longs:
    """Return the distinct keys of sorted arrays, which a stable sort merges in one pass."""
    return distinct(np.concatenate(parts), "stable")
