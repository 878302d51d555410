"""Passes over the records of a search. Each record points only to earlier ones."""

from __future__ import annotations

import math

from lmgen._base.arrays import Array, Doubles, Ints
from lmgen._base.kernels import helper, kernel
from lmgen.ctc._layout import LETTER, MERGE, NONE, SPELLED


@helper
def _reach(slacks: Doubles, record: int, slack: float) -> None:
    if record >= 0:
        slacks[record] = min(slacks[record], slack)


@helper
def _moved(numbers: Ints, record: int) -> int:
    return numbers[record] if record >= 0 else record


@kernel
def collect(
    records: Array, hypotheses: Array, margin: float, slacks: Doubles, numbers: Ints, out: Array
) -> int:
    """Copy to `out` the records on paths that end in a hypothesis and lose to its best by less than `margin`.

    The hypotheses get the new numbers. Return the count. `out` may be `records`, and `slacks` starts
    infinite.
    """
    for one in hypotheses:
        _reach(slacks, one.record, 0.0)
        _reach(slacks, one.letters, 0.0)
    for place in range(len(records) - 1, -1, -1):
        record, slack = records[place], slacks[place]
        if slack < math.inf:
            _reach(slacks, record.previous, slack)
            if record.kind == SPELLED:
                _reach(slacks, record.other, slack)
            elif record.kind == MERGE and slack + record.behind < margin:
                _reach(slacks, record.other, slack + record.behind)
    count = 0
    for place in range(len(records)):
        if slacks[place] < math.inf:
            record = records[place]
            if record.kind == MERGE and slacks[place] + record.behind >= margin:
                numbers[place] = _moved(numbers, record.previous)
                continue
            out[count] = record
            out[count].previous = _moved(numbers, record.previous)
            if record.kind != LETTER:
                is_link = record.kind in (SPELLED, MERGE)
                out[count].other = _moved(numbers, record.other) if is_link else NONE
            numbers[place] = count
            count += 1
    for one in hypotheses:
        one.record, one.letters = _moved(numbers, one.record), _moved(numbers, one.letters)
    return count


@helper
def _plus(one: float, other: float) -> float:
    least = min(one, other)
    return least if least == math.inf else least - math.log1p(math.exp(least - max(one, other)))


@kernel
def posteriors(records: Array, last: int, scale: float, forward: Doubles, backward: Doubles) -> None:
    """Write the cost of all paths up to each record, and from it to `last`. The start is element -1.

    Both arrays start infinite.
    """
    forward[-1] = backward[last] = 0.0
    for place in range(len(records)):
        record = records[place]
        if record.kind == MERGE:
            forward[place] = _plus(forward[record.previous], forward[record.other] + scale * record.cost)
        elif record.kind != LETTER:
            forward[place] = forward[record.previous] + scale * record.cost
    for place in range(len(records) - 1, -1, -1):
        record = records[place]
        if record.kind == MERGE:
            backward[record.previous] = _plus(backward[record.previous], backward[place])
            backward[record.other] = _plus(backward[record.other], backward[place] + scale * record.cost)
        elif record.kind != LETTER:
            backward[record.previous] = _plus(
                backward[record.previous], backward[place] + scale * record.cost
            )
