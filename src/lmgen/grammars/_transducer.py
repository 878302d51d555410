"""A grammar as a transducer (Allauzen, Mohri and Roark 2005, section 4.1)."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from lmgen._base.optional import pynini
from lmgen._base.options import flags_checked
from lmgen._fst.graph import EPSILON, Graph
from lmgen._fst.openfst import ARC_TYPES, Fst, from_pynini, to_pynini
from lmgen.errors import check_choice
from lmgen.grammars._alphabet import labelled
from lmgen.grammars._rules import Grammar, Nonterminal, Symbol, check_grammar, claim

_DELTA = 1e-7


@flags_checked
def to_transducer(grammar: Grammar, *, factor: bool = True, arc_type: str = "standard") -> Fst:
    """Return the `pynini.Fst` that maps each rule's left side to its right side, at the rule's cost.

    One symbol table serves both sides. A nonterminal that is spelled as a word takes an underscore.

    Args:
        grammar: Any grammar, strongly regular or not.
        factor: Determinize and minimize, so that rules that begin or end alike share arcs. Otherwise each
            rule is a path of its own.
        arc_type: As in `lmgen.to_fst`.
    """
    check_grammar(grammar)
    check_choice("arc_type", arc_type, ARC_TYPES)
    names: dict[Symbol, str] = {word: word for word in grammar.words}
    taken = {*grammar.words, *grammar.nonterminals}
    for name in grammar.nonterminals:
        names[Nonterminal(name)] = claim(name, taken) if name in names else name
    table, labels = labelled(list(names.values()), None)

    # As an acceptor, with the labels of left sides moved past the others, it can always be determinized.
    shift = max(table.symbols.values())
    graph = _paths(grammar, dict(zip(names, labels.tolist(), strict=True)), shift)
    if factor:
        fst = to_pynini(graph, "standard" if arc_type == "standard" else "log64")
        graph = from_pynini(pynini.determinize(fst, delta=_DELTA).minimize(delta=_DELTA))
    is_left = graph.ilabels > shift
    ilabels = np.where(is_left, graph.ilabels - shift, EPSILON)
    graph = replace(graph, ilabels=ilabels, olabels=np.where(is_left, EPSILON, graph.olabels))
    return to_pynini(graph.arc_sorted().with_symbols(table.symbols, table.symbols), arc_type)


def _paths(grammar: Grammar, label_of: dict[Symbol, int], shift: int) -> Graph:
    """Return one path from state 0 for each rule."""
    paths = [[label_of[Nonterminal(lhs)] + shift, *map(label_of.get, rhs)] for lhs, rhs, _ in grammar.rules]
    labels = np.array([label for path in paths for label in path], np.int32)
    lengths = np.array([len(path) for path in paths], np.int64)
    return Graph.of_strings(labels, lengths, np.array([rule.cost for rule in grammar.rules]), 0.0)
