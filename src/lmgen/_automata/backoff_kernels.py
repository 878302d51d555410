"""The states of a backoff model's automaton, laid out from its trie."""

from __future__ import annotations

import numpy as np

from lmgen._base.arrays import Bools, Ints, Longs, Singles
from lmgen._base.kernels import kernel
from lmgen._text.vocabulary import EOS


@kernel
def lay_out(
    bounds: Longs,
    ngrams: tuple[Ints, Bools, Singles, Ints],
    labels: Ints,
    backoffs: tuple[Singles, Ints],
    backoff_label: int,
    out: tuple[Singles, Longs, Ints, Singles, Ints],
) -> None:
    """Fill `out`, a graph's finals, offsets, input labels, costs and targets, for some states.

    State i has the n-grams from `bounds[0, i]` up to `bounds[1, i]`, each with a word, whether it is usable,
    a cost and a target. Its backoff arc has a cost and a target, and comes first if it reads ε, or else last.
    """
    words, usable, ngram_costs, ngram_targets = ngrams
    backoff_costs, backoff_targets = backoffs
    finals, offsets, ilabels, costs, targets = out
    arc = offsets[0] = 0
    for state in range(len(finals)):
        finals[state], first, backs_off = np.inf, arc, backoff_costs[state] < np.inf
        arc += backs_off and not backoff_label
        for node in range(bounds[0, state], bounds[1, state]):
            word = words[node]
            if usable[node] and word == EOS:
                finals[state] = ngram_costs[node]
            elif usable[node] and labels[word] >= 0:
                ilabels[arc], costs[arc], targets[arc] = labels[word], ngram_costs[node], ngram_targets[node]
                arc += 1
        if backs_off:
            at = arc if backoff_label else first
            ilabels[at], costs[at], targets[at] = backoff_label, backoff_costs[state], backoff_targets[state]
            arc += backoff_label != 0
        offsets[state + 1] = arc
