import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st

from lmgen._base.arrays import offsets_of
from lmgen._fst.graph import Graph


@given(st.lists(st.lists(st.integers(0, 5), max_size=6), min_size=1, max_size=5))
@example([[2, 1], [], list(range(50, 0, -1)) * 2])  # too many moves for insertion
@example([[9, 1, 2]] * 50_000)  # several runs
def test_arcs_are_sorted_within_each_state_and_ties_keep_their_order(states):
    labels = np.array([label for state in states for label in state], np.int32)
    places, offsets = np.arange(len(labels), dtype=np.int32), offsets_of(np.array(list(map(len, states))))
    graph = Graph(0, np.zeros(len(states)), offsets, labels, places + 1, places / 2, places)
    order = np.lexsort((labels, graph.sources()))
    for before, after in zip(graph.arcs(), graph.arc_sorted().arcs(), strict=True):
        assert after.tolist() == before[order].tolist()
