import math

import pynini
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lmgen
from lmgen.failure import FailureFst

from made_up import made_lines
from support import all_sentences, arpa_tables, model_cost, model_of_table, path_cost

SYMBOLS = ["<eps>", "a", "b", "c", "<phi>"]
PHI = 4


def automaton(arcs, finals, arc_type="standard", symbols=SYMBOLS):
    fst, table = pynini.Fst(arc_type), pynini.SymbolTable()
    for symbol in symbols:
        table.add_symbol(symbol)
    fst.add_states(4)
    fst.set_start(0)
    for source, label, cost, target in arcs:
        fst.add_arc(source, pynini.Arc(label, label, pynini.Weight(fst.weight_type(), cost), target))
    for state, cost in finals.items():
        fst.set_final(state, pynini.Weight(fst.weight_type(), cost))
    return fst.set_input_symbols(table).set_output_symbols(table).arcsort()


def expanded(arcs, finals):
    """Spell out what each failure arc stands for, by its definition."""
    fallbacks = {source: (cost, target) for source, label, cost, target in arcs if label == PHI}

    def moves(state, label):
        own = [(cost, target) for source, read, cost, target in arcs if (source, read) == (state, label)]
        if own or label == 0 or state not in fallbacks:
            return own
        toll, below = fallbacks[state]
        return (
            [(toll, state)] if below == state else [(toll + cost, end) for cost, end in moves(below, label)]
        )

    def final(state):
        toll, below = fallbacks.get(state, (0, state))
        return finals[state] if state in finals else math.inf if below == state else toll + final(below)

    plain = [
        (state, label, *move) for state in range(4) for label in range(4) for move in moves(state, label)
    ]
    return plain, {state: final(state) for state in range(4) if final(state) < math.inf}


STATES, COSTS = st.integers(0, 3), st.integers(0, 8).map(lambda step: step / 4)
FINALS = st.dictionaries(STATES, COSTS, min_size=1)
ARCS = st.lists(st.tuples(STATES, st.integers(0, 3), COSTS, STATES), max_size=10)


@settings(max_examples=100)
@given(
    ARCS,
    FINALS,
    ARCS,
    FINALS,
    st.dictionaries(STATES, st.tuples(COSTS, STATES)),
    st.sampled_from(["standard", "log"]),
)
def test_composition_equals_pyninis_with_the_failure_arcs_spelled_out(
    left, ends, arcs, finals, phis, arc_type
):
    left = automaton([arc for arc in left if arc[0] < arc[3]], ends, arc_type)
    arcs = [arc for arc in arcs if arc[1] or arc[0] < arc[3]]
    arcs += [(state, PHI, cost, min(target, state)) for state, (cost, target) in phis.items()]
    ours, plain = FailureFst(automaton(arcs, finals, arc_type)), automaton(*expanded(arcs, finals), arc_type)
    composed, expected = ours.compose(left), pynini.compose(left, plain)
    for words in all_sentences("abc", 2):
        assert path_cost(composed, words) == pytest.approx(path_cost(expected, words), abs=1e-4)
        assert ours.cost(words) == pytest.approx(path_cost(plain, words), abs=1e-4)


@given(arpa_tables(max_order=5))
def test_a_models_failure_graph_gives_its_scores(table):
    model = model_of_table(table)
    graph = FailureFst(lmgen.to_fst(model, backoff="failure"))
    for words in all_sentences("abc", 2):
        assert graph.cost(words) == pytest.approx(model_cost(model, words), abs=1e-4)


def test_flight_queries(flights):
    graph = FailureFst(lmgen.to_fst(flights, backoff="failure"))
    for line in made_lines("flights.test.txt")[:200]:
        assert graph.cost(line) == pytest.approx(model_cost(flights, line), abs=1e-4)


def test_symbols_are_matched_by_their_text_and_cycles_compose():
    right = FailureFst(automaton([(0, PHI, 1, 1), (1, 1, 2, 0), (0, 2, 5, 0)], {1: 0}))
    left = automaton([(0, 1, 0, 0), (0, 2, 0, 0), (0, 3, 0, 0)], {0: 0}, symbols=["<eps>", "b", "zebra", "a"])
    composed = right.compose(left)
    assert path_cost(composed, ["a", "b", "a"]) == 3 + 5 + 3 + 1
    assert path_cost(composed, ["zebra"]) == math.inf


def test_what_cannot_be_a_failure_automaton():
    with pytest.raises(lmgen.ArgumentError, match="two failure arcs"):
        FailureFst(automaton([(0, PHI, 0, 1), (0, PHI, 0, 2)], {}))
    with pytest.raises(lmgen.ArgumentError, match="cycle"):
        FailureFst(automaton([(0, PHI, 0, 1), (1, PHI, 0, 0)], {}))
    with pytest.raises(lmgen.ArgumentError, match="phi="):
        FailureFst(pynini.accep("a"))
    with pytest.raises(lmgen.ArgumentError, match="arcmap"):
        FailureFst(automaton([], {})).compose(automaton([], {}, "log"))
