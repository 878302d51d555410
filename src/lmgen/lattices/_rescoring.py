"""Composing a lattice with a backoff model, exactly: backing off only where the model does."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from lmgen._base.arrays import Array, offsets_of, ranges, stable_order
from lmgen._ngrams.model import BackoffModel
from lmgen._ngrams.stepping import WordStepper
from lmgen.lattices._lattice import Lattice


def rescored(lattice: Lattice, model: BackoffModel, ignore: frozenset[str]) -> Lattice:
    """Return the lattice whose states pair one of `lattice` with one of `model`, found breadth first."""
    stepper = WordStepper(model.stepper(), model.vocabulary, lattice._words)
    is_end = lattice._targets == lattice._end
    is_spoken = (
        np.array([bool(word) and word not in ignore for word in lattice._words])[lattice._labels] | is_end
    )
    words = np.where(is_end, stepper.END, lattice._labels)
    by_source = stable_order(lattice._sources)
    offsets = offsets_of(np.bincount(lattice._sources, minlength=lattice.state_count))

    width = 1 << 32  # a pair's key is its lattice state times this, plus its history
    start, end = lattice._start * width + stepper.start, lattice._end * width
    seen, frontier = {start, end}, np.array([start])
    waves: list[tuple[Array, ...]] = []
    while len(frontier):
        states = frontier // width
        degrees = offsets[states + 1] - offsets[states]
        arcs, sources = by_source[ranges(offsets[states], degrees)], np.repeat(frontier, degrees)
        histories, scores, spoken = sources % width, np.zeros(len(arcs)), np.flatnonzero(is_spoken[arcs])
        scores[spoken], histories[spoken] = stepper.advance(histories[spoken], words[arcs[spoken]])
        targets = np.minimum(lattice._targets[arcs].astype(np.int64) * width + histories, end)
        waves.append((arcs, sources, targets, scores))
        new = set(targets.tolist()) - seen
        seen |= new
        frontier = np.array(sorted(new), np.int64)

    keys = np.array(sorted(seen))
    arcs, sources, targets, scores = map(np.concatenate, zip(*waves, strict=True))
    return replace(
        lattice,
        _start=int(np.searchsorted(keys, start)),
        _end=len(keys) - 1,
        _sources=np.searchsorted(keys, sources).astype(np.int32),
        _targets=np.searchsorted(keys, targets).astype(np.int32),
        _labels=lattice._labels[arcs],
        _acoustic=lattice._acoustic[arcs],
        _language=-math.log(10) * scores,
    )
