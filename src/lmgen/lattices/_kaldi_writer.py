"""Writing Kaldi's compact lattices. `_kaldi.py` and `_kaldi_binary.py` describe the two formats."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from lmgen._base.arrays import Array, offsets_of, ranges, stable_order
from lmgen._fst.graph import EPSILON, Symbols
from lmgen.errors import ArgumentError, option, quote, some_of
from lmgen.lattices._chains import forward_order
from lmgen.lattices._kaldi_binary import HEADER, VECTOR, Records
from lmgen.lattices._lattice import Alignments, Lattice

_EXPANDED_AND_MUTABLE = 3  # Kaldi works out the other properties when it needs them


def key_of(lattice: Lattice) -> bytes:
    """Return what comes before a lattice in an archive."""
    key = lattice.name.encode(errors="replace")
    if not key or min(key) <= ord(" "):
        raise ArgumentError(
            f"{lattice.origin}: its name {quote(key)} is empty or holds white space, so it cannot be a key "
            "in Kaldi's archives"
        )
    return key + b" "


def binary_bytes(lattice: Lattice, symbols: Symbols) -> bytes:
    """Return a lattice as Kaldi's programs write it by default."""
    (start, sources, targets, labels, costs, alignments, _), state_count = _records(lattice, symbols)
    assert alignments is not None
    is_arc, lengths = targets >= 0, np.diff(alignments.offsets)
    bounds = offsets_of(lengths + 5 + is_arc)
    body, weights = np.zeros(bounds[-1], "<i4"), bounds[:-1] + 2 * is_arc
    body[bounds[:-1]] = body[bounds[:-1] + 1] = labels
    body[weights[:, None] + np.arange(2)], body[weights + 2] = costs.view("<i4"), lengths
    body[ranges(weights + 3, lengths)] = alignments.ids
    body[weights + 3 + lengths] = np.where(is_arc, targets, np.bincount(sources)[sources] - 1)
    header = HEADER.pack(2, 0, _EXPANDED_AND_MUTABLE, start, state_count, 0)
    return VECTOR + b"\x10\0\0\0compactlattice44" + header + body.tobytes()


def text_bytes(lattice: Lattice, symbols: Symbols) -> bytes:
    """Return a lattice as they write it to `ark,t:`, but with all the digits of its costs."""
    (_, sources, targets, labels, costs, alignments, _), _ = _records(lattice, symbols)
    assert alignments is not None
    ids = list(map(str, alignments.ids.tolist()))
    strings = ["_".join(ids[first:stop]) for first, stop in pairwise(alignments.offsets.tolist())]
    rows = zip(sources.tolist(), targets.tolist(), labels.tolist(), costs.astype(str), strings, strict=True)
    lines = [
        f"{source}\t" + f"{target}\t{label}\t" * (target >= 0) + f"{graph},{acoustic},{string}\n"
        for source, target, label, (graph, acoustic), string in rows
        if graph != "inf"
    ]
    return "".join(["\n", *lines, "\n"]).encode()


def _records(lattice: Lattice, symbols: Symbols) -> tuple[Records, int]:
    """Return each state's final weight and then its arcs, and the number of states.

    The start is state 0 and arcs lead forward, as many of Kaldi's programs require.
    """
    with np.errstate(over="ignore"):
        costs = np.column_stack([lattice._costs(0, 1), lattice._costs(1, 0)]).astype("<f4")
    if not costs.min(initial=0) > -np.inf:
        raise ArgumentError(f"{lattice.origin}: it has an arc of infinite probability")
    arcs = np.flatnonzero((costs < np.inf).all(axis=1))
    sources = lattice._sources[arcs]
    states = forward_order(lattice._start, lattice.state_count, sources, lattice._targets[arcs])
    states = states[states != lattice._end] if lattice._start in sources else states[:0]
    numbers = np.full(lattice.state_count, -1)
    numbers[states] = np.arange(len(states))
    arcs = arcs[numbers[sources] >= 0]
    # A state that is not final gets an arc of infinite cost to the end, which is one past the lattice's own.
    others = np.setdiff1d(states, lattice._sources[arcs[lattice._targets[arcs] == lattice._end]])
    sources = numbers[np.append(lattice._sources[arcs], others)]
    arcs = np.append(arcs, np.full(len(others), lattice.arc_count))
    targets = np.append(numbers[lattice._targets], -1)[arcs]
    order = stable_order(2 * sources + (targets >= 0))
    arcs = arcs[order]
    offsets, ids = lattice._alignments or (np.zeros(lattice.arc_count + 1, np.int64), np.zeros(0, np.int32))
    labels = _numbered(lattice, np.append(lattice._labels, EPSILON)[arcs], symbols)
    costs = np.vstack([costs, np.full((1, 2), np.inf, "<f4")])[arcs]
    alignments = Alignments(np.append(offsets, offsets[-1]), ids).of_arcs(arcs)
    start = 0 if len(states) else -1
    return Records(start, sources[order], targets[order], labels, costs, alignments), len(states)


def _numbered(lattice: Lattice, labels: Array, symbols: Symbols) -> Array:
    numbers = np.array([EPSILON, *(symbols.get(word) or -1 for word in lattice._words[1:])])[labels]
    if missing := [lattice._words[label] for label in np.unique(labels[numbers < 0]).tolist()]:
        raise ArgumentError(
            f"{option('symbols')} lacks words of {lattice.origin}: {some_of(missing, len(missing))}"
        )
    return numbers
