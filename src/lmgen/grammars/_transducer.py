"""A grammar as a transducer (Allauzen, Mohri and Roark 2005, section 4.1)."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from lmgen._base.optional import pynini
from lmgen._base.options import flags_checked
from lmgen._classes.masses import is_cyclic
from lmgen._fst.graph import EPSILON, Graph
from lmgen._fst.openfst import ARC_TYPES, Fst, from_pynini, is_fst, to_pynini
from lmgen._fst.symbols import SymbolsLike, symbols_of
from lmgen.errors import FormatError, LimitError, check_choice, option
from lmgen.grammars import _limits
from lmgen.grammars._alphabet import labelled, names_of
from lmgen.grammars._rules import Grammar, Nonterminal, Rule, Symbol, check_grammar, claim, known_starts

_DELTA = 1e-7
_START, _UNDEFINED = "#start:", "#undefined:"


@flags_checked
def to_transducer(grammar: Grammar, *, factor: bool = True, arc_type: str = "standard") -> Fst:
    """Return the `pynini.Fst` that maps each rule's left side to its right side, at the rule's cost.

    One symbol table serves both sides. A nonterminal that is spelled as a word takes an underscore. For
    `from_transducer`, the table also lists each start symbol S as `#start:S`, and each nonterminal X that has
    no rules as `#undefined:X`.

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

    for name in grammar.nonterminals:
        for mark, applies in ((_START, name in grammar.start), (_UNDEFINED, name not in grammar._rules_of)):
            if applies:
                table.symbols.setdefault(mark + names[Nonterminal(name)], len(table.symbols))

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


def from_transducer(
    fst: Fst, *, start: str | Iterable[str] | None = None, symbols: SymbolsLike | None = None
) -> Grammar:
    """Return the grammar that has a rule for each path of a transducer: the inverse of `to_transducer`.

    A path reads the rule's left side and writes its right side. A symbol that is never read is a word.

    Args:
        fst: An acyclic `pynini.Fst`, such as a union of two grammars' transducers.
        start: The name of the start symbol, or several. By default, those that `to_transducer` recorded, or
            else the one nonterminal that no other uses.
        symbols: The table of both sides, if it has none of its own.
    """
    return grammar_of(from_pynini(fst), "the transducer", start, symbols)


def as_grammar(grammar: Grammar | Fst, start: str | Iterable[str] | None = None) -> Grammar:
    """Return a caller's grammar, which may be a transducer."""
    if is_fst(grammar):
        return from_transducer(grammar, start=start)
    check_grammar(grammar)
    return grammar


def grammar_of(
    graph: Graph, name: str, start: str | Iterable[str] | None, symbols: SymbolsLike | None
) -> Grammar:
    """Return the grammar of a transducer that messages call `name`."""
    table = graph.input_symbols if symbols is None else symbols_of(symbols)
    if table is None:
        raise FormatError(f"{name} has no symbol table; pass {option('symbols')} the file of its labels")
    graph = graph.trimmed()
    lefts = names_of(graph.ilabels, table, name)
    rights = names_of(graph.olabels, table if symbols is not None else graph.output_symbols or table, name)
    marks = [symbol for symbol in table.keys() - {*lefts.values(), *rights.values()} if symbol[0] == "#"]
    starts, undefined = (
        [
            symbol.removeprefix(mark)
            for symbol in sorted(marks, key=table.__getitem__)
            if symbol.startswith(mark)
        ]
        for mark in (_START, _UNDEFINED)
    )
    known = {*lefts.values(), *undefined}
    symbol_of = {label: Nonterminal(text) if text in known else text for label, text in rights.items()}
    rules = [
        Rule(lefts[lhs], tuple(map(symbol_of.__getitem__, rhs)), cost)
        for lhs, rhs, cost in _rules(graph, name)
    ]
    if start is None and not starts:
        called = {symbol for rule in rules for symbol in rule.rhs if symbol != Nonterminal(rule.lhs)}
        if len(starts := [text for text in lefts.values() if Nonterminal(text) not in called]) != 1:
            raise FormatError(f"{name} does not say which nonterminal is the start; pass {option('start')}")
    return Grammar._of(rules, known_starts(starts if start is None else start, known))


def _rules(graph: Graph, name: str) -> Iterator[tuple[int, tuple[int, ...], float]]:
    """Yield the one label that each path of a trim transducer reads, those that it writes, and its cost."""
    fault = FormatError(
        f"{name} is not a grammar's transducer, which has no cycle, and whose paths each read one nonterminal"
    )
    if graph.start < 0 or is_cyclic(graph):
        raise fault
    offsets, finals, count = graph.offsets.tolist(), graph.finals.tolist(), 0
    arcs = list(zip(*(column.tolist() for column in graph.arcs()[1:]), strict=True))
    pending: list[tuple[int, int, tuple[int, ...], float]] = [(graph.start, EPSILON, (), 0.0)]
    while pending:
        state, lhs, rhs, cost = pending.pop()
        if finals[state] < np.inf:
            if lhs == EPSILON:
                raise fault
            if (count := count + 1) > _limits.MAX_RULES:
                raise LimitError(f"{name} has more rules than the limit of {_limits.MAX_RULES:,}")
            yield lhs, rhs, cost + finals[state]
        for read, written, more, target in reversed(arcs[offsets[state] : offsets[state + 1]]):
            if read and lhs:
                raise fault
            pending.append((target, lhs or read, (*rhs, written) if written else rhs, cost + more))
