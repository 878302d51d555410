"""The expected n-gram counts of lattices that are held in memory.

Let row x of a sparse matrix hold, for each state, the probability of reaching it just after the n-gram x.
Times the matrix of ε-free arcs, it gives the rows of all the n-grams that extend x, in the order of the
index, and a row's sum is its count. So each order is one product, for many lattices at once, and cycles need
no care. This is the determinisation of Π₂(A ∘ T) (Allauzen, Mohri and Roark 2003, proposition 1).
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lmgen._base import limits
from lmgen._base.arrays import Array, Bools, Doubles, Ints, Longs, offsets_of, run_starts, stable_order
from lmgen._base.memory import free_bytes
from lmgen._base.parallel import batches, imap
from lmgen._fst.cycles import PathError
from lmgen._fst.graph import Graph
from lmgen._ngrams.counts import Counts, merged
from lmgen._ngrams.index import Level, NgramIndex
from lmgen._ngrams.indexing import index_of
from lmgen._ngrams.occurrence_kernels import add_trials
from lmgen._ngrams.occurrences import DEPTH, Occurrences, add_tails
from lmgen._text.vocabulary import BOS, EOS, Vocabulary
from lmgen.errors import LimitError, option
from lmgen.lattices import _count_kernels as kernels
from lmgen.lattices._chains import Arcs, Chain, arcs_of, chain_of, pruned

RARE = 0.01
"""An n-gram that a lattice is expected to repeat less often than this is taken not to repeat in it."""

LARGEST_FOLLOWED = 100_000
"""The most arcs in a lattice whose repeats are followed path by path."""

_LEAST_COUNT = 1e-200  # anything less is left out, so that ratios of counts stay accurate
_LARGEST_COST = 300
_BATCH_ARCS = 1 << 17
_ENTRY_BYTES, _NGRAM_BYTES = 12, 150  # of a matrix's entry, and of the count and the tails that it may become
_SURELY_FREE = 1 << 28


class Utterance(NamedTuple):
    """A chain, and how much it counts."""

    chain: Chain
    weight: float  # how many times it is counted; a fraction is the probability that it is
    sentences: float  # 1 if its paths are alternatives, and their total weight if they are a whole corpus


class _Matrix(NamedTuple):
    offsets: Longs
    columns: Ints
    values: Doubles


class _Batch(NamedTuple):
    """Chains side by side, as one. Lattice l has the states `bounds[l]` up to `bounds[l + 1]`."""

    offsets: Longs
    words: Ints  # the id on each arc, or -1 for ε
    targets: Ints
    shares: Doubles
    visits: Doubles
    bounds: Longs


class _Step(NamedTuple):
    """The ε-free arcs of each state, from the last state to the first. Columns are sorted by word."""

    arcs: _Matrix
    words: Ints  # for each column
    lattices: Ints
    rows: Ints  # the row of the state that a column leads to


class _Found(NamedTuple):
    """The expected count of each n-gram of one order in each lattice that holds it, sorted by node."""

    nodes: Longs
    lattices: Ints
    counts: Doubles


def utterance_of(
    arcs: Arcs, *, weight: float = 1.0, normalize: bool = True, min_posterior: float = 0.0
) -> Utterance:
    """Run forward-backward on a lattice. Raise `PathError` if it cannot be counted."""
    chain = chain_of(arcs)
    if chain is None:
        raise PathError("it has no complete path")
    if min_posterior:
        chain = pruned(chain, min_posterior)
    if normalize:
        return Utterance(chain, weight, 1.0)
    if abs(chain.cost) > _LARGEST_COST:
        raise PathError(
            f"its paths weigh exp({-chain.cost:.0f}) in all, which needs {option('normalize', True)}"
        )
    total = math.exp(-chain.cost)
    # A total of one is seldom exact, since files hold weights to six or seven digits.
    return Utterance(chain, weight * total, 1.0) if total < 1.0001 else Utterance(chain, weight, total)


def count_graphs(
    graphs: Iterable[Graph], vocabulary: Vocabulary, order: int, *, normalize: bool = True
) -> Counts:
    """Count lattices whose output labels are word ids plus one, as `Labels` gives them by default."""

    def count(batch: list[Graph]) -> Counts:
        utterances = [utterance_of(arcs_of(graph), normalize=normalize) for graph in batch]
        return count_utterances(utterances, [item.chain.labels - 1 for item in utterances], vocabulary, order)

    sized = ((graph, graph.arc_count + 1) for graph in graphs)
    return merged(imap(count, batches(sized, _BATCH_ARCS)))


def count_utterances(
    utterances: Sequence[Utterance], words: Sequence[Ints], vocabulary: Vocabulary, order: int
) -> Counts:
    """Count some chains, given the word id on each of their arcs, or -1 for ε.

    A chain with no word is skipped, as a blank line of text is.
    """
    spoken = [place for place, ids in enumerate(words) if ids.max() >= 0 and utterances[place].weight > 0]
    if not spoken:
        return no_counts(vocabulary, order)
    utterances = [utterances[place] for place in spoken]
    batch = _side_by_side(utterances, [words[place] for place in spoken])
    index, found = _expected_counts(batch, vocabulary, order)
    weights = np.array([utterance.weight for utterance in utterances])
    is_followed = np.array([_has_alternatives(utterance) for utterance in utterances])

    values, tails = np.zeros(len(index)), np.zeros((len(index), DEPTH))
    for part, (places, own) in zip(found, _repeats(batch, index, found, is_followed), strict=True):
        _add(values, tails, part, weights[part.lattices], places, own)
    whole = Occurrences(values)
    return Counts(index, values, None if whole.is_certain() and (whole.at_least() == tails).all() else tails)


def no_counts(vocabulary: Vocabulary, order: int) -> Counts:
    """Return counts in which nothing was seen."""
    index, _ = index_of(vocabulary, [np.zeros((0, length), np.int32) for length in range(1, order + 1)])
    return Counts(index, np.zeros(len(index)))


def without_negligible(counts: Counts) -> Counts:
    """Drop the words that lie on no complete path, and the counts that are about to underflow."""
    keep = counts.expected >= _LEAST_COUNT
    return counts if keep[EOS + 2 :].all() else counts.subset(counts.index.with_needed(keep))


def _has_alternatives(utterance: Utterance) -> bool:
    """Say whether a lattice is a choice among paths, few enough to follow."""
    chain = utterance.chain
    return (
        utterance.sentences == 1
        and not chain.is_cyclic
        and len(chain.degrees) <= len(chain.labels) <= LARGEST_FOLLOWED
    )


def _side_by_side(utterances: Sequence[Utterance], words: Sequence[Ints]) -> _Batch:
    """Join chains. Each gets a new first state that reads `<s>`, and its last arcs read `</s>`."""
    pieces: list[tuple[Array | list[float], ...]] = []
    for (chain, _, sentences), ids in zip(utterances, words, strict=True):
        visits = chain.visits if sentences == 1 else chain.visits * sentences
        pieces.append(([1], [BOS], [chain.start], [1.0], [sentences]))
        pieces.append((chain.degrees, ids, chain.targets, chain.shares, visits))
    degrees, labels, targets, shares, visits = map(np.concatenate, zip(*pieces, strict=True))
    offsets = offsets_of(degrees)
    bounds = offsets_of(np.array([len(utterance.chain.degrees) + 1 for utterance in utterances]))
    arc_counts = np.diff(offsets[bounds])
    targets += np.repeat(bounds[:-1] + 1, arc_counts)
    labels[targets == np.repeat(bounds[1:] - 1, arc_counts)] = EOS
    return _Batch(offsets, labels.astype(np.int32), targets.astype(np.int32), shares, visits, bounds)


# Expected counts


def _expected_counts(batch: _Batch, vocabulary: Vocabulary, order: int) -> tuple[NgramIndex, list[_Found]]:
    step, columns = _step(batch, is_last=False)
    index = NgramIndex.of_levels(vocabulary, [])

    is_word = columns >= 0
    flows = np.repeat(batch.visits, np.diff(batch.offsets)) * batch.shares
    masses = np.bincount(columns[is_word], flows[is_word], len(step.words)).astype(np.float64, copy=False)
    reached = _Matrix(offsets_of(np.bincount(step.words, minlength=len(vocabulary))), step.rows, masses)
    found = [_by_lattice(step.words.astype(np.int64) + 1, step.lattices, masses)]
    for length in range(2, order + 1):
        if length == order:
            step, _ = _step(batch, is_last=True)
        product = _times(reached, step)
        words = step.words[product.columns]
        is_new = run_starts(words)
        is_new[product.offsets[product.offsets < len(words)]] = True
        firsts = np.flatnonzero(is_new)
        fanouts, words = np.diff(np.searchsorted(firsts, product.offsets)), words[firsts]
        suffixes = index.descend(np.repeat(index.suffixes[index.level(length - 1)], fanouts), words)
        nodes = np.cumsum(is_new) + (len(index) - 1)
        found.append(_by_lattice(nodes, step.lattices[product.columns], product.values))
        index = index.extended(Level(fanouts, words, suffixes))
        if length < order:
            reached = _Matrix(np.append(firsts, len(is_new)), step.rows[product.columns], product.values)
    return index, found


def _step(batch: _Batch, *, is_last: bool) -> tuple[_Step, Ints]:
    """Remove the ε arcs. Also return the column of each arc, or -1.

    A column is a word and the state that it leads to. For the last word of the longest n-grams the state no
    longer matters, so all those of a lattice share a column.
    """
    size, is_word = len(batch.visits), batch.words >= 0
    owners = np.repeat(np.arange(len(batch.bounds) - 1, dtype=np.int32), np.diff(batch.bounds))
    targets = batch.bounds[owners[batch.targets[is_word]]] if is_last else batch.targets[is_word]
    keys = batch.words[is_word].astype(np.int64) * size + targets
    order = stable_order(keys)
    is_new = run_starts(keys[order])
    columns = np.full(len(is_word), -1, np.int32)
    columns[np.flatnonzero(is_word)[order]] = np.cumsum(is_new) - 1
    words, states = np.divmod(keys[order[is_new]], size)

    sums, done = np.full(len(words), -1.0), 0
    arcs = _Matrix(np.zeros(size + 1, np.int64), np.empty(0, np.int32), np.empty(0))
    while done < size:
        used = arcs.offsets[done]
        room = _checked(2 * used + 16 * len(columns), _ENTRY_BYTES)
        more = _Matrix(arcs.offsets, np.empty(room, np.int32), np.empty(room))
        more.columns[:used], more.values[:used] = arcs.columns[:used], arcs.values[:used]
        arcs = more
        done = kernels.remove_epsilons(batch.offsets, columns, batch.shares, batch.targets, sums, done, *arcs)
    return _Step(arcs, words.astype(np.int32), owners[states], (size - 1 - states).astype(np.int32)), columns


def _times(left: _Matrix, step: _Step) -> _Matrix:
    room = _checked(int(np.diff(step.arcs.offsets)[left.columns].sum()) + 1, _ENTRY_BYTES)
    offsets, columns, values = np.zeros_like(left.offsets), np.empty(room, np.int32), np.empty(room)
    kernels.multiply(*left, *step.arcs, np.full(len(step.words), -1.0), offsets, columns, values)
    size = _checked(int(offsets[-1]), _NGRAM_BYTES)
    return _Matrix(offsets, columns[:size], values[:size])


def _checked(entries: int, bytes_each: int) -> int:
    """Return a number of entries, unless they cannot be held. It can grow exponentially with the order."""
    size = entries * bytes_each
    if entries > limits.MAX_NGRAMS or (size > _SURELY_FREE and size > free_bytes()):
        raise LimitError(
            "the lattices hold more n-grams than fit in memory; lower the order, or prune them with "
            f"{option('min_posterior')}"
        )
    return entries


def _by_lattice(nodes: Longs, lattices: Ints, masses: Doubles) -> _Found:
    firsts = np.flatnonzero(run_starts(nodes) | run_starts(lattices))
    if len(firsts) == len(nodes):
        return _Found(nodes, lattices, masses)
    return _Found(nodes[firsts], lattices[firsts], np.add.reduceat(masses, firsts))


# Their distributions, for expected counts-of-counts (Zhang and Chiang 2014)


def _repeats(
    batch: _Batch, index: NgramIndex, found: list[_Found], is_followed: Bools
) -> Iterator[tuple[Longs, Doubles]]:
    """Yield, for each order, the places in `found` of the n-grams that a path may repeat, and their tails.

    An n-gram repeats only where its history and its suffix do, which leaves few to follow.
    """
    repeating = np.zeros(0, np.int64)
    for order, (nodes, lattices, counts) in enumerate(found, 1):
        places = np.flatnonzero(counts > RARE)
        places = places[is_followed[lattices[places]]]
        if order > 1:
            suffixes = index.suffixes[nodes[places]].astype(np.int64)
            places = places[np.isin(suffixes * len(is_followed) + lattices[places], repeating)]
            histories = np.searchsorted(index.children, nodes[places].astype(np.int32), side="right") - 1
            places = places[np.isin(histories * len(is_followed) + lattices[places], repeating)]
        tails = np.zeros((len(places), DEPTH))
        cells = order * int(np.diff(batch.bounds)[lattices[places]].max(initial=0))
        work = np.zeros((cells, DEPTH + 1)), np.zeros(cells, np.int64), np.zeros(order + 1, np.int64)
        kernels.count_distributions(*batch, lattices[places], index.rows(nodes[places], order), tails, *work)
        again = places[counts[places] - tails[:, 0] > RARE]
        repeating = nodes[again] * len(is_followed) + lattices[again]
        yield places, np.minimum.accumulate(np.minimum(tails, 1), axis=1)


def _add(
    values: Doubles, tails: Doubles, found: _Found, weights: Doubles, places: Longs, own: Doubles
) -> None:
    """Add the counts of independent lattices. Those at `places` have the tails `own`; the rest, the least."""
    chances = found.counts * weights
    np.add.at(values, found.nodes, chances)
    is_several = (found.counts > 1) | (weights > 1)
    is_several[places] = True
    several = np.flatnonzero(is_several)
    chances[several] = 0
    add_trials(tails, found.nodes, chances)

    once = Occurrences(found.counts[several]).at_least()
    once[np.searchsorted(several, places)] = own
    nodes, (copies, fractions) = found.nodes[several], np.divmod(weights[several], 1)
    add_tails(tails, nodes, once * fractions[:, None])
    while len(nodes):  # 1, 2, 4, ... copies, as the binary digits of the weight say
        copies, digits = np.divmod(copies, 2)
        add_tails(tails, nodes[digits > 0], once[digits > 0])
        nodes, once, copies = nodes[copies > 0], once[copies > 0], copies[copies > 0]
        add_tails(once, np.arange(len(once)), once.copy())
