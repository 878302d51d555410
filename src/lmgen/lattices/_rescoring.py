"""Composing a lattice with a backoff model, exactly: backing off only where the model does."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from lmgen._base.arrays import Array, offsets_of, ranges, stable_order
from lmgen._ngrams import trie_kernels as trie
from lmgen._ngrams.model import BackoffModel
from lmgen._text.vocabulary import EOS
from lmgen.lattices._lattice import Lattice


def rescored(lattice: Lattice, model: BackoffModel, ignore: frozenset[str]) -> Lattice:
    """Return the lattice whose states pair one of `lattice` with one of `model`, found breadth first."""
    index = model.index
    arrays = index.children, index.words, index.suffixes, model.scores, model.backoffs
    ids = [model.vocabulary.id(word) if word and word not in ignore else -1 for word in lattice._words]
    words = np.where(lattice._targets == lattice._end, EOS, np.array(ids)[lattice._labels]).astype(np.int32)
    by_source = stable_order(lattice._sources)
    offsets = offsets_of(np.bincount(lattice._sources, minlength=lattice.state_count))

    width = index.history_count  # a pair's key is its lattice state times this, plus its history
    start, end = lattice._start * width + model.state(), lattice._end * width
    seen, frontier = {start, end}, np.array([start])
    waves: list[tuple[Array, ...]] = []
    while len(frontier):
        states = frontier // width
        degrees = offsets[states + 1] - offsets[states]
        arcs, sources = by_source[ranges(offsets[states], degrees)], np.repeat(frontier, degrees)
        histories, scores, spoken = sources % width, np.zeros(len(arcs)), np.flatnonzero(words[arcs] >= 0)
        advanced, gained = histories[spoken], np.empty(len(spoken))
        trie.advance_all(*arrays, advanced, words[arcs[spoken]], gained)
        histories[spoken], scores[spoken] = advanced, gained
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
