from functools import partial

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import lmgen
from lmgen import backoff
from lmgen._training.smoothing_kernels import interpolated

from support import corpora

AMOUNTS = [[0, 0.7, 1.1, 1.4], [0, 1.0], [0, 0.3, 0.0]]


@given(corpora(), st.sampled_from(AMOUNTS), st.sampled_from([1, 0.37]), st.sampled_from([None, 1]))
def test_the_single_pass_gives_the_bits_of_the_general_steps(corpus, amounts, weight, cutoffs):
    counts = lmgen.merge_counts([lmgen.count(corpus, cutoffs=cutoffs)], weights=[weight])
    amounts, index = np.array(amounts), counts.index
    for order in (1, 2, 3):
        smoothed = backoff.counts_of_order(counts, weight == 1, order)
        for block in map(index.block, index.spans(order, 3)):
            events = backoff.events_of(counts, smoothed, order, block)
            lower = np.random.default_rng(0).random(len(block.owners))
            general = backoff.distribute(events, partial(backoff.subtract, amounts), lower, True, None)
            bounds = index.children[block.histories.start : block.histories.stop + 1]
            plain = counts.expected[block.nodes], counts.expected[block.histories]
            fast = interpolated(bounds, events.counts.expected, plain, amounts, lower, backoff.NO_MASS)
            assert [it.tolist() for it in fast] == [it.tolist() for it in general]
