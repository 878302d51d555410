"""Sharing the states that the exact construction splits off.

Each state q backs off to a *view* of its backoff state p: p without some arcs. q must bar certain arcs, and
may bar any other for a word that q has itself. The smallest graph for such views is NP-hard to find
(Allauzen, Mohri and Roark 2003, section 4.5). There are five steps, each for all states at once:

1. The arcs of p that no one bars stay where they are, with p's backoff arc: they are p's *core*.
2. The others are the leaves of a binary tree, ordered so that those that are barred together are neighbours.
3. A view has an ε arc to the core, and one to each largest subtree that holds nothing that it must bar.
   A subtree that it may bar whole is left out whole. Leaving out k of m arcs so costs at most k log(m / k).
4. Equal views are one state, and only the subtrees that some view uses become states.
5. Neighbouring pieces that several views have in common become a state too, again and again (Re-Pair,
   Larsson and Moffat 1999), for as long as that pays.
"""

from __future__ import annotations

from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lmgen._base.arrays import Array, Bools, Longs, offsets_of, ranges, run_starts, stable_order
from lmgen._base.parallel import imap

_BLOCK = 1 << 16  # rows, which are covered a run of viewers at a time


class Bars(NamedTuple):
    """A row for each arc of its backoff state that a state may bar, sorted by state."""

    states: Array
    arcs: Array  # any numbers that name the arcs
    owners: Array  # the state that each arc leaves
    is_required: Bools


class Splits(NamedTuple):
    """The new states, numbered on from the old ones, and their arcs."""

    state_count: int
    entries: Array  # for each old state, the state that has all its arcs; the old state is now its core
    viewers: Array  # the states that bar something
    views: Array  # the state that each of them backs off to
    moved: Array  # the arcs that leave the cores
    arc_sources: Array  # with `arcs`: the copies of those arcs, and the new state that each leaves
    arcs: Array
    epsilon_sources: Array  # with `epsilon_targets`: ε arcs of no cost
    epsilon_targets: Array

    @classmethod
    def none(cls, state_count: int) -> Splits:
        """Return those of a graph in which nothing is barred."""
        return cls(state_count, np.arange(state_count), *np.zeros((7, 0), np.int64))

    def names(self, old: Mapping[int, str]) -> dict[int, str]:
        """Give each old state's name to the state that has all its arcs, and with a prime to its parts."""
        if not old:
            return {}
        owners = {state: state for state in old}
        links = list(zip(self.epsilon_sources.tolist(), self.epsilon_targets.tolist(), strict=True))
        links += [(target, source) for source, target in links]
        # The ε arcs between split states join only the parts of one old state.
        while found := {new: owners[known] for known, new in links if known in owners and new not in owners}:
            owners |= found
        return {
            state: old[owner] + "′" * int(self.entries[owner] != state) for state, owner in owners.items()
        }


class _Forest(NamedTuple):
    """The trees of all states over one row of leaves.

    A *piece* is a leaf i, numbered 2i, or the subtree whose right half starts at leaf i, numbered 2i − 1.
    """

    arcs: Array  # the arc at each leaf
    owners: Array  # the state of each leaf's tree
    firsts: Longs  # the first leaf of each leaf's tree
    sizes: Longs  # the number of leaves in each leaf's tree


def split_states(bars: Bars, state_count: int, least_gain: int = 0) -> Splits:
    """Return states through which each state reaches all that it does not have to bar.

    Step 5 stops once a round takes no more than `least_gain` pieces out of the views.
    """
    forest, leaves = _plant(bars)
    is_viewer = np.bincount(bars.states[bars.is_required], minlength=state_count) > 0
    rows = np.flatnonzero(is_viewer[bars.states] & (leaves >= 0))
    rows = rows[stable_order(bars.states[rows].astype(np.int64) * len(forest.arcs) + leaves[rows])]
    is_first = run_starts(bars.states[rows])
    viewers, cores = bars.states[rows[is_first]], bars.owners[rows[is_first]]
    columns: list[Array] = [np.cumsum(is_first) - 1, leaves[rows], bars.is_required[rows]]
    cuts = sorted({*columns[0].searchsorted(columns[0][::_BLOCK]).tolist(), len(rows)})
    found = imap(lambda run: _cover(forest, *(column[slice(*run)] for column in columns)), pairwise(cuts))
    covers, pieces = map(np.concatenate, zip(*found, strict=True))
    model = _first_equal(covers, pieces, cores)
    is_view = model == np.arange(len(viewers))
    covers, pieces = covers[is_view[covers]], pieces[is_view[covers]]

    # Number the new states: entries, then views, then subtrees.
    split = forest.owners[run_starts(forest.owners)]
    entries = np.arange(state_count)
    entries[split] = state_count + np.arange(len(split))
    views = state_count + len(split) + np.cumsum(is_view) - 1
    is_used = np.zeros(2 * len(forest.arcs), np.bool_)
    is_used[pieces] = True
    is_used[::2] = False
    first_subtree = state_count + len(split) + int(is_view.sum())
    subtrees = first_subtree + np.cumsum(is_used) - 1

    # From here on a piece is named by its state, and leaf i by ~i.
    def named(pieces: Array) -> Array:
        return np.where(pieces % 2 == 0, ~(pieces // 2), subtrees[pieces])

    total = first_subtree + int(is_used.sum())
    sources, targets, total = _paired(views[covers], named(pieces), total, least_gain)

    # Each leaf and each subtree also hangs once in its tree: from the nearest subtree above, or the entry.
    parts = np.concatenate([2 * np.arange(len(forest.arcs)), np.flatnonzero(is_used)])
    above = _nearest_above(forest, parts, is_used)
    holders = np.where(above < 0, entries[forest.owners[(parts + 1) // 2]], subtrees[above])
    sources, targets = np.concatenate([sources, holders]), np.concatenate([targets, named(parts)])
    is_leaf = targets < 0
    return Splits(
        state_count=total,
        entries=entries,
        viewers=viewers,
        views=views[model],
        moved=forest.arcs,
        arc_sources=sources[is_leaf],
        arcs=forest.arcs[~targets[is_leaf]],
        epsilon_sources=np.concatenate([entries[split], views[is_view], sources[~is_leaf]]),
        epsilon_targets=np.concatenate([split, cores[is_view], targets[~is_leaf]]),
    )


def _plant(bars: Bars) -> tuple[_Forest, Array]:
    """Order the arcs that must be barred, and also return the leaf of each row, or -1.

    Arcs are grouped by the state with the fewest bars among those that bar them. A small set then lies in one
    place, and a large one, which tends to hold small ones whole, lies in few.
    """
    states, arcs = bars.states[bars.is_required], bars.arcs[bars.is_required]
    starts = np.flatnonzero(run_starts(states))
    sizes = np.diff(starts, append=len(states))
    ranks = np.empty(len(sizes), np.int32)
    ranks[stable_order(sizes)] = np.arange(len(sizes))
    groups = np.full(int(bars.arcs.max()) + 1, len(sizes), np.int32)
    np.minimum.at(groups, arcs, np.repeat(ranks, sizes))
    owner_of = np.zeros(len(groups), np.int32)
    owner_of[arcs] = bars.owners[bars.is_required]

    barred = np.flatnonzero(groups < len(sizes))
    barred = barred[stable_order((owner_of[barred] + np.int64(1)) * len(sizes) - 1 - groups[barred])]
    firsts = np.flatnonzero(run_starts(owner_of[barred]))
    counts = np.diff(firsts, append=len(barred))
    leaves = np.full(len(groups), -1, np.int32)
    leaves[barred] = np.arange(len(barred))
    forest = _Forest(barred, owner_of[barred], np.repeat(firsts, counts), np.repeat(counts, counts))
    return forest, leaves[bars.arcs]


def _cover(forest: _Forest, viewers: Array, leaves: Array, is_required: Bools) -> tuple[Array, Array]:
    """Return the pieces of each viewer's view, as sorted pairs.

    It climbs all the trees at once from the leaves that each viewer may bar. A subtree is *tainted* if it
    holds a leaf that must be barred, and *optional* if all its leaves may be. One that is tainted and not
    optional gives the view those of its halves that are not tainted.
    """
    firsts, sizes = forest.firsts[leaves], forest.sizes[leaves]
    places, is_tainted, is_optional = leaves - firsts, is_required, np.ones(len(leaves), np.bool_)
    found: list[tuple[Array, Array]] = []
    width = 1
    while len(viewers):
        # Join the halves of each subtree of twice the width. A half that is not listed has nothing to bar.
        is_new = run_starts(viewers) | run_starts(places >> 1)
        wholes, heads = np.cumsum(is_new) - 1, np.flatnonzero(is_new)
        tainted, optional = np.zeros((2, 2, len(heads)), np.bool_)
        tainted[places & 1, wholes], optional[places & 1, wholes] = is_tainted, is_optional
        viewers, firsts, sizes, places = viewers[heads], firsts[heads], sizes[heads], places[heads] >> 1
        has_right = (2 * places + 1) * width < sizes
        is_tainted, is_optional = tainted[0] | tainted[1], optional[0] & (optional[1] | ~has_right)
        for side, exists in enumerate((True, has_right)):
            chosen = np.flatnonzero(is_tainted & ~is_optional & ~tainted[side] & exists)
            start = (2 * places[chosen] + side) * width
            found.append(
                (viewers[chosen], _piece(firsts[chosen] + start, np.minimum(sizes[chosen] - start, width)))
            )
        width *= 2
        rising = np.flatnonzero((width < sizes) & (is_tainted | is_optional))
        viewers, firsts, sizes, places = viewers[rising], firsts[rising], sizes[rising], places[rising]
        is_tainted, is_optional = is_tainted[rising], is_optional[rising]
    viewers, pieces = map(np.concatenate, zip(*found, strict=True))
    order = stable_order(viewers * (2 * len(forest.arcs)) + pieces)
    return viewers[order], pieces[order]


def _piece(starts: Array, sizes: Array) -> Array:
    """Return the piece that holds a run of leaves. Its left half is the largest power of 2 that fits."""
    halves = (1 << np.frexp(sizes - 1)[1].astype(np.int64)) >> 1
    return np.where(sizes == 1, 2 * starts, 2 * (starts + halves) - 1)


def _first_equal(covers: Array, pieces: Array, cores: Array) -> Array:
    """Return, for each viewer, the first whose view has the same core and the same pieces."""
    sizes = np.bincount(covers, minlength=len(cores))
    offsets = offsets_of(sizes)
    sums = np.append(np.uint64(0), np.cumsum(_scrambled(pieces)))
    hashes = (np.diff(sums[offsets]) + _scrambled(~cores.astype(np.int64))) >> np.uint64(24)
    order = stable_order(hashes.astype(np.int64))
    is_new = run_starts(hashes[order])
    model = np.empty(len(cores), np.int64)
    model[order] = order[is_new][np.cumsum(is_new) - 1]

    # A hash only proposes. Those that differ from their model after all keep a view of their own.
    own = np.arange(len(cores))
    model = np.where((sizes[model] == sizes) & (cores[model] == cores), model, own)
    differs = covers[pieces[ranges(offsets[model], sizes)] != pieces]
    model[differs] = differs
    return model


def _scrambled(values: Array) -> Array:
    bits = (values + 1).astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    scrambled: Array = (bits ^ (bits >> np.uint64(32))) * np.uint64(0xBF58476D1CE4E5B9)
    return scrambled


def _nearest_above(forest: _Forest, pieces: Array, is_used: Bools) -> Array:
    """Return the smallest used subtree that holds each piece and is larger than it, or -1."""
    leaves = (pieces + 1) // 2
    firsts, sizes = forest.firsts[leaves], forest.sizes[leaves]
    places = leaves - firsts
    widths = np.where(pieces % 2 == 0, 1, 2 * (places & -places))
    above = np.full(len(pieces), -1)
    pending = np.flatnonzero(widths < sizes)
    while len(pending):
        width = widths[pending]
        middles = (places[pending] & -(2 * width)) + width
        subtrees = np.where(middles < sizes[pending], 2 * (firsts[pending] + middles) - 1, 0)
        is_found = is_used[subtrees]
        above[pending[is_found]] = subtrees[is_found]
        widths[pending] *= 2
        pending = pending[~is_found & (2 * width < sizes[pending])]
    return above


def _paired(holders: Array, pieces: Array, state_count: int, least_gain: int) -> tuple[Array, Array, int]:
    """Give a new state to each pair of neighbours that recurs. Return holders, pieces and state count."""
    first, made = state_count, []
    # For the pair that each piece begins. One that is unique stays so, whatever its pieces are joined to.
    may_recur = np.ones(len(pieces), np.bool_)
    while len(pieces) > 1:
        places = np.flatnonzero((holders[1:] == holders[:-1]) & may_recur[:-1])
        lowest = int(pieces.min())
        keys = (pieces[places] - lowest) * (state_count - lowest) + (pieces[places + 1] - lowest)
        order = stable_order(keys)
        kinds = np.empty(len(places), np.int64)
        kinds[order] = np.cumsum(run_starts(keys[order])) - 1
        frequencies = np.bincount(kinds)[kinds]
        may_recur[places] = frequencies > 1

        # Of overlapping pairs take the commoner. Ties fall alike wherever a pair occurs.
        merits = np.zeros(len(pieces) + 1, np.int64)
        merits[places + 1] = frequencies << 16 | (_scrambled(keys) >> np.uint64(48)).astype(np.int64)
        is_taken = merits[places + 1] > np.maximum(merits[places], merits[places + 2])
        recurs = np.bincount(kinds[is_taken], minlength=len(kinds)) > 1
        is_taken &= recurs[kinds]
        places, states = places[is_taken], (state_count + np.cumsum(recurs) - 1)[kinds[is_taken]]
        halves = np.empty((np.count_nonzero(recurs), 2), np.int64)
        halves[states - state_count] = np.column_stack([pieces[places], pieces[places + 1]])
        made.append(halves.ravel())
        state_count += len(halves)
        pieces[places], may_recur[places] = states, may_recur[places + 1]
        stays = np.ones(len(pieces), np.bool_)
        stays[places + 1] = False
        holders, pieces, may_recur = holders[stays], pieces[stays], may_recur[stays]
        if len(places) <= least_gain:
            break
    holders = np.concatenate([holders, np.repeat(np.arange(first, state_count), 2)])
    return _inlined(holders, np.concatenate([pieces, *made]), first, state_count)


def _inlined(holders: Array, pieces: Array, first: int, state_count: int) -> tuple[Array, Array, int]:
    """Dissolve each state from `first` on that only one other holds into that one."""
    is_single = np.bincount(pieces[pieces >= first], minlength=state_count) == 1
    is_link = (pieces >= first) & is_single[np.maximum(pieces, 0)]
    heirs = np.arange(state_count)
    heirs[pieces[is_link]] = holders[is_link]
    while is_single[heirs].any():
        heirs = heirs[heirs]
    numbers = np.cumsum(~is_single) - 1
    holders, pieces = holders[~is_link], pieces[~is_link]
    return (
        numbers[heirs[holders]],
        np.where(pieces < 0, pieces, numbers[np.maximum(pieces, 0)]),
        int(numbers[-1]) + 1,
    )
