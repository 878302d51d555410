"""Sorting the `name=value` fields of an HTK lattice into columns."""

from __future__ import annotations

import numpy as np

from lmgen._base.arrays import Bytes, Ints, Keys, Longs
from lmgen._base.kernels import kernel

NODE, FROM, TO, LINK = range(4)
"""The first columns. Those before `LINK` name a node."""

_EQUALS, _HASH, _ZERO = b"=#0"


@kernel
def tabulate(
    text: Bytes,
    edges: Ints,
    firsts: Longs,
    widths: Longs,
    names: Keys,
    columns: Longs,
    size: int,
    tables: Ints,
    numbers: Longs,
    filled: Longs,
) -> tuple[int, int]:
    """Enter the fields of node and link lines in `tables[kind, column, row]`, which comes filled with -1.

    `kind` is 0 for nodes and 1 for links. `names` holds each known name as a big-endian number, and `columns`
    its column. A field's edge moves past its `=`, and is counted in `filled[kind, column]`, which comes
    zeroed. The nodes that fields name go to `numbers`, and must be below `size`.

    Returns a field that is out of place and one that names no node, or -1 for each.
    """
    letters = np.full(256, -1)
    for known in range(len(names)):
        if names[known] < 256:
            letters[names[known]] = columns[known]
    nodes, links, no_node = 0, 0, -1
    for line in range(len(firsts)):
        kind = row = -1
        for field in range(firsts[line], firsts[line] + widths[line]):
            start, end = edges[np.uint64(2 * field)], edges[np.uint64(2 * field + 1)]
            if text[np.uint64(start)] == _HASH:
                break
            name, position = np.uint64(0), np.int64(start)
            while position < end and text[np.uint64(position)] != _EQUALS:
                name = (name << np.uint64(8)) | np.uint64(text[np.uint64(position)])
                position += 1
            column = -1
            if position == start + 1:
                column = letters[name]
            elif position - start <= 8:
                for known in range(len(names)):
                    if names[known] == name:
                        column = columns[known]
            if row < 0 and column == NODE:
                kind, row, nodes = 0, nodes, nodes + 1
            elif row < 0 and column == LINK:
                kind, row, links = 1, links, links + 1
            if row < 0 or position == end:
                return field, no_node
            if column < 0:
                continue
            cell = np.uint64(kind), np.uint64(column), np.uint64(row)
            if position + 1 == end or tables[cell] >= 0:
                return field, no_node
            tables[cell], edges[np.uint64(2 * field)] = field, position + 1
            filled[cell[0], cell[1]] += 1
            if column < LINK:
                value, is_whole = 0, end - position <= 16
                for place in range(np.uint64(position + 1), np.uint64(end)):
                    is_whole &= _ZERO <= text[place] <= _ZERO + 9
                    value = 10 * value + (int(text[place]) - _ZERO)
                numbers[cell] = value
                if no_node < 0 and not (is_whole and value < size):
                    no_node = field
    return -1, no_node
