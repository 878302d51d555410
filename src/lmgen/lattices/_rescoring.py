"""Composing a lattice with a model, exactly: backing off only where the model does."""

from __future__ import annotations

import math
from bisect import bisect_left
from dataclasses import replace

import numpy as np

from lmgen._base.arrays import Array, Doubles, offsets_of, ranges, stable_order
from lmgen._ngrams.index import ROOT
from lmgen._ngrams.language_model import LanguageModel
from lmgen._ngrams.model import ZERO_SCORE, BackoffModel
from lmgen._ngrams.stepping import Stepper, WordStepper, numbered
from lmgen._text.sentences import tokens_of_word
from lmgen._text.vocabulary import Vocabulary
from lmgen.errors import ArgumentError, LimitError, option, quote, some_of, warn
from lmgen.lattices._lattice import Lattice

MOST_ARCS = 1 << 25
"""A model that sums over parses may have no end of states, so a rescored lattice needs a limit."""

_LEAST_STEP = 1 << 10
_Paths = tuple[tuple[int, float], ...]


def with_model(lattice: Lattice, model: LanguageModel, ignore: frozenset[str]) -> Lattice:
    """Add a model's costs to a lattice's language-model costs."""
    lattice, scores = _composed(lattice, model.stepper(), model.vocabulary, ignore)
    return replace(lattice, _language=lattice._language - math.log(10) * scores)


def without_model(lattice: Lattice, old: LanguageModel, stepper: Stepper, ignore: frozenset[str]) -> Lattice:
    """Subtract the costs that a stepper of the model `old` gives."""
    lattice, scores = _composed(lattice, stepper, old.vocabulary, ignore)
    remedy = f"check that it made the lattices, and pass silence and noise as {option('ignore')}"
    is_possible = lattice._costs(1, 1) < np.inf
    if len(labels := lattice._labels[is_possible & (scores <= ZERO_SCORE)]):
        word = quote(lattice._words[labels[0]] or "</s>")
        raise ArgumentError(f"{lattice.origin} has {word} where the old model does not allow it; {remedy}")
    spoken = (word for word in lattice._words[1:] if word not in ignore)
    tokens = {token for word in spoken for token in tokens_of_word(word, old.vocabulary, is_first=True)}
    if unknown := sorted(token for token in tokens if token not in old.vocabulary):
        warn(f"the old model lacks {some_of(unknown, len(unknown))}, and scores that as unknown; {remedy}")
    return replace(lattice, _language=lattice._language + math.log(10) * np.where(is_possible, scores, 0))


def _composed(
    lattice: Lattice, model: Stepper, vocabulary: Vocabulary, ignore: frozenset[str]
) -> tuple[Lattice, Doubles]:
    """Return the lattice whose states pair one of `lattice` with one of `model`, and each arc's score."""
    stepper = WordStepper(model, vocabulary, lattice._words)
    is_end = lattice._targets == lattice._end
    is_spoken = (
        np.array([bool(word) and word not in ignore for word in lattice._words])[lattice._labels] | is_end
    )
    words = np.where(is_end, stepper.END, lattice._labels)
    by_source = stable_order(lattice._sources)
    offsets = offsets_of(np.bincount(lattice._sources, minlength=lattice.state_count))

    width = (1 << 63) // (
        lattice.state_count + 1
    )  # a pair's key is its lattice state times this, plus its history
    start, end = lattice._start * width + stepper.start, lattice._end * width
    seen, frontier, arc_count = {start, end}, np.array([start]), 0
    waves: list[tuple[Array, ...]] = []
    while len(frontier):
        states = frontier // width
        degrees = offsets[states + 1] - offsets[states]
        # Going round a cycle for ever makes few arcs at a time, so such steps count for more.
        arc_count += max(int(degrees.sum()), _LEAST_STEP * (len(waves) > lattice.state_count))
        if arc_count > MOST_ARCS:
            raise LimitError(
                f"{lattice.origin}: rescoring takes it past the limit of {MOST_ARCS:,} arcs; prune it, or "
                "use a model of lower order"
            )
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
    composed = replace(
        lattice,
        _start=int(np.searchsorted(keys, start)),
        _end=len(keys) - 1,
        _sources=np.searchsorted(keys, sources).astype(np.int32),
        _targets=np.searchsorted(keys, targets).astype(np.int32),
        _labels=lattice._labels[arcs],
        _acoustic=lattice._acoustic[arcs],
        _language=lattice._language[arcs],
        _alignments=lattice._alignments and lattice._alignments.of_arcs(arcs),
    )
    return composed, scores


def approximated(model: BackoffModel) -> Stepper:
    """Return a model as a decoder scores it when its backoff arcs are ε: by the best path, valid or not.

    This determinizes that graph on the fly. A state is the histories that some path reaches, each with how
    far it is behind the best.
    """
    children, words, suffixes = (
        array.data for array in (model.index.children, model.index.words, model.index.suffixes)
    )
    scores, backoffs = model.scores.data, model.backoffs.data

    def backed_off(reached: dict[int, float], best: float) -> _Paths:
        paths, node, score = [], max(reached), -math.inf
        while True:
            score = max(score, reached.get(node, -math.inf))
            if node < len(backoffs):
                paths.append((node, round(score - best, 6)))
                score += backoffs[node]
            if node == ROOT:
                return tuple(paths)
            node = suffixes[node]

    def advance(paths: _Paths, word: int) -> tuple[float, _Paths]:
        reached = {}
        for node, score in paths:
            child = bisect_left(words, word, children[node], children[node + 1])
            if child < children[node + 1] and words[child] == word:
                reached[child] = score + scores[child]
        best = max(reached.values())
        return best, backed_off(reached, best) if best > -math.inf else paths

    start = backed_off({model.first_state(True): 0.0}, 0.0)
    return numbered(
        start,
        advance,
        lambda paths: np.array([advance(paths, word)[0] for word in range(len(model.vocabulary))]),
    )
