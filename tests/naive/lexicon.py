"""Lexicons and automata by their definitions, one string at a time."""

import itertools
import math
from collections import Counter, defaultdict

import numpy as np


def disambiguated(entries):
    """Return (word, phones, probability) for distinct entries, with `#n` added by Kaldi's rule."""
    totals, seen, result = Counter(phones for _, phones, _ in entries), Counter(), []
    for word, phones, probability in entries:
        begins_another = any(other != phones and other[: len(phones)] == phones for other in totals)
        seen[phones] += 1
        mark = (f"#{seen[phones]}",) if totals[phones] > 1 or begins_another else ()
        result.append((word, phones + mark, probability))
    return result


def collapse(frames, blank):
    return tuple(label for label, _ in itertools.groupby(frames) if label != blank)


def arcs_of(fst):
    return lambda state: [(a.ilabel, a.olabel, float(a.weight), a.nextstate) for a in fst.arcs(state)]


def paths(start, arcs, final, longest):
    """Return the costs of all paths that read at most `longest` labels, by input and output labels.

    The automaton has no cycle that reads only ε.
    """
    found, stack = defaultdict(list), [(start, (), (), 0.0)]
    while stack:
        state, read, written, total = stack.pop()
        if final(state) < math.inf:
            found[read, written].append(total + final(state))
        for ilabel, olabel, cost, target in arcs(state):
            if not ilabel or len(read) < longest:
                longer = read + (ilabel,) * bool(ilabel), written + (olabel,) * bool(olabel)
                stack.append((target, *longer, total + cost))
    return found


def relation(fst, longest, *, in_log=False):
    """Return the cost of each pair of strings, spelled out, whose input has at most `longest` symbols."""
    if fst.start() < 0:
        return {}
    tables = fst.input_symbols(), fst.output_symbols()
    found = paths(fst.start(), arcs_of(fst), lambda state: float(fst.final(state)), longest)
    return {
        tuple(" ".join(map(table.find, labels)) for table, labels in zip(tables, pair, strict=True)): (
            -np.logaddexp.reduce(-np.array(costs)) if in_log else min(costs)
        )
        for pair, costs in found.items()
    }
