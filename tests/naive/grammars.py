"""The grammar tools by their definitions, and random inputs for them."""

import math

import numpy as np
import pynini
from hypothesis import strategies as st

from lmgen.grammars import Grammar, Nonterminal, Rule

PLUS = {"standard": min, "log64": lambda one, other: -np.logaddexp(-one, -other)}

WEIGHTED = "Z .1 X Y\nX .2 a Y\nY .3 b X | .4 c\n"
"""The grammar of the 2005 paper, section 4.1."""

ARITHMETIC = "E E + T\nE T\nT T * F\nT F\nF ( E )\nF a\n"
"""The grammar of the 2005 paper, section 4.2."""


def language(grammar, longest, arc_type="standard"):
    """Return the cost of each sentence of up to `longest` words, applying every rule until nothing moves."""
    plus = PLUS[arc_type]

    def add(table, words, cost):
        table[words] = plus(table.get(words, math.inf), cost)

    known = {name: {} for name in grammar.nonterminals}
    while True:
        found = {name: {} for name in known}
        for lhs, rhs, cost in grammar.rules:
            strings = {(): cost}
            for symbol in rhs:
                tails = known[symbol.name] if isinstance(symbol, Nonterminal) else {(symbol,): 0}
                heads, strings = strings, {}
                for head, first in heads.items():
                    for tail, second in tails.items():
                        if len(head + tail) <= longest:
                            add(strings, head + tail, first + second)
            for words, total in strings.items():
                add(found[lhs], words, total)
        moves = (
            known[name].get(words, math.inf) - cost for name in found for words, cost in found[name].items()
        )
        if max(moves, default=0) < 1e-11:
            break
        known = found
    sentences = {}
    for name in grammar.start:
        for words, cost in known[name].items():
            add(sentences, words, cost)
    return sentences


def is_strongly_regular(rules):
    below = {(lhs, symbol.name) for lhs, rhs, _ in rules for symbol in rhs if isinstance(symbol, Nonterminal)}
    while more := {(a, d) for a, b in below for c, d in below if b == c} - below:
        below |= more
    for name in {lhs for lhs, _, _ in rules}:
        members = {Nonterminal(other) for one, other in below if one == name and (other, one) in below}
        sides = [rhs for lhs, rhs, _ in rules if Nonterminal(lhs) in members]
        if any(members & set(rhs[1:]) for rhs in sides) and any(members & set(rhs[:-1]) for rhs in sides):
            return False
    return True


# No nonterminal below has over five rules, so with these costs every sum over derivations converges.
COSTS = st.sampled_from([2.0, 2.5, 3.25])


@st.composite
def any_grammars(draw):
    symbols = st.sampled_from(["a", "b", *map(Nonterminal, "SAB")])
    sides = st.lists(st.tuples(st.lists(symbols, max_size=4), COSTS), min_size=1, max_size=3)
    endings = st.lists(st.sampled_from("ab"), max_size=1)
    rules = [Rule(name, tuple(rhs), cost) for name in "SAB" for rhs, cost in draw(sides)]
    return Grammar(
        [*rules, *(Rule(name, tuple(draw(endings)), 2.0) for name in "SAB" if draw(st.integers(0, 3)))]
    )


@st.composite
def regular_grammars(draw):
    """Draw three layers, each linear on one side, with empty and unit rules and the undefined symbol U."""
    rules, lower = [], ["a", "b", "a", "b", Nonterminal("U")]
    for layer in ("DE", "BC", "SA"):
        members = list(map(Nonterminal, layer))
        is_right = draw(st.booleans())
        for name in layer:
            for place in range(draw(st.integers(1, 4))):
                body = draw(st.lists(st.sampled_from(lower), max_size=3 if place else 1))
                edge = draw(st.lists(st.sampled_from(members), max_size=1 if place else 0))
                rules.append(Rule(name, tuple(body + edge if is_right else edge + body), draw(COSTS)))
        lower = members + lower
    return Grammar(rules, start=draw(st.sampled_from(["S", ["S", "A"], ["S", "C"]])))


def automaton(arcs, finals, words="abc", arc_type="standard"):
    """Return the acceptor of arcs (source, word or None, cost, target) and final costs. State 0 starts."""
    table = pynini.SymbolTable()
    for word in ("<eps>", *words):
        table.add_symbol(word)
    fst = pynini.Fst(arc_type).set_input_symbols(table).set_output_symbols(table)
    fst.add_states(1 + max([0, *finals, *(state for arc in arcs for state in (arc[0], arc[3]))]))
    fst.set_start(0)
    for source, word, cost, target in arcs:
        label = table.find(word or "<eps>")
        fst.add_arc(source, pynini.Arc(label, label, pynini.Weight(fst.weight_type(), cost), target))
    for state, cost in finals.items():
        fst.set_final(state, pynini.Weight(fst.weight_type(), cost))
    return fst


def weighted_automata(arc_type):
    """Draw an acceptor with cycles and ε arcs."""
    states = st.integers(0, 3)
    arcs = st.lists(
        st.tuples(states, st.sampled_from(["a", "b", None]), COSTS, states), min_size=3, max_size=7
    )
    finals = st.dictionaries(states, COSTS, min_size=1)
    return st.builds(automaton, arcs, finals, st.just("ba"), st.just(arc_type))


def walk(fst, words, phi=None):
    """Return the state and the cost of a deterministic automaton's path, or None. A failure loop reads."""
    state, cost = fst.start(), 0.0
    for word in words:
        label = fst.input_symbols().find(word)
        while True:
            arcs = {arc.ilabel: arc for arc in fst.arcs(state)}
            arc = arcs.get(label) or arcs.get(phi and fst.input_symbols().find(phi))
            if arc is None:
                return None
            is_read = arc.ilabel == label or arc.nextstate == state
            state, cost = arc.nextstate, cost + float(arc.weight)
            if is_read:
                break
    return state, cost


def accepts(fst, words, phi=None):
    path = walk(fst, words, phi)
    return path is not None and float(fst.final(path[0])) < math.inf


def matches(is_phrase, text):
    return [
        (start, end) for end in range(len(text) + 1) for start in range(end) if is_phrase(text[start:end])
    ]


def longest_piece(occurs, query):
    """Return the start and end of the first longest piece of a query that occurs."""
    return max([(0, 0), *matches(occurs, query)], key=lambda span: span[1] - span[0])


def suffix_oracle(text):
    """Return each state's arcs, by the definition of Allauzen, Crochemore and Raffinot (1999)."""
    arcs = [{letter: state + 1} for state, letter in enumerate(text)] + [{}]
    shortest = {0: ""}
    for state in range(len(text)):
        read = shortest[state]
        for letter in set(text) - {text[state]}:
            if (found := text.find(read + letter, state - len(read))) >= 0:
                arcs[state][letter] = found + len(read) + 1
        for letter, target in arcs[state].items():
            shortest[target] = min(shortest.get(target, text), read + letter, key=len)
    return arcs
