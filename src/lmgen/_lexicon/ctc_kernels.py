"""The CTC topology applied to LG. `_lexicon.ctc` explains the states."""

from __future__ import annotations

from lmgen._base.arrays import Array, Ints, Longs
from lmgen._base.kernels import kernel

_NONE = 1 << 31


@kernel
def add_frames(
    first: int,
    stop: int,
    starts: Longs,
    lasts: Ints,
    blank: int,
    forced: Ints,
    lg: tuple[Array, ...],
    out: tuple[Array, ...],
) -> None:
    """Append to `out` the states of TLG that belong to the places from `first` up to `stop`.

    Place p has the states `starts[p]` up to `starts[p + 1]`, whose `lasts` rise. `forced` is the only phone
    that can follow each state of LG, or 0. `lg` and `out` are offsets, input labels, output labels, costs and
    targets. Both are sorted by input label.
    """
    lg_offsets, lg_ilabels, lg_olabels, lg_costs, lg_targets = lg
    offsets, ilabels, olabels, costs, targets = out
    arc = offsets[starts[first]]
    for place in range(first, stop):
        for state in range(starts[place], starts[place + 1]):
            last, taken, end = int(lasts[state]), lg_offsets[place // 2], lg_offsets[place // 2 + 1]
            # The repeat and the blank leave LG where it is. They are merged into its arcs, the lower first.
            idle = later = _NONE
            if place % 2 == 0:
                idle, later = min(last, blank), max(last, blank) if last != blank else _NONE
            while taken < end or idle != _NONE:
                if taken < end and lg_ilabels[taken] < idle:
                    label, target = int(lg_ilabels[taken]), int(lg_targets[taken])
                    taken += 1
                    if (label if label else forced[target]) == last:
                        continue
                    olabels[arc], costs[arc] = lg_olabels[taken - 1], lg_costs[taken - 1]
                    reached = 2 * target + (label == 0)
                else:
                    label, reached, idle, later = idle, place, later, _NONE
                    olabels[arc], costs[arc] = 0, 0
                low, high = starts[reached], starts[reached + 1] - 1
                while low < high:
                    middle = (low + high) // 2
                    if lasts[middle] < (label if label else last):
                        low = middle + 1
                    else:
                        high = middle
                ilabels[arc], targets[arc] = label, low
                arc += 1
            offsets[state + 1] = arc
