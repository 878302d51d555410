"""A compiled grammar as the record of a `.lmgen` file: its rules, a component after another."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from lmgen._base.arrays import Array, offsets_of
from lmgen._fst.openfst import SEMIRING_OF
from lmgen._ngrams.records import is_within
from lmgen._text.native import Record, require
from lmgen._text.vocabulary import spelling_of
from lmgen.grammars._compiled import CompiledGrammar
from lmgen.grammars._components import TOP, Component, Network
from lmgen.grammars._regularity import offenders
from lmgen.grammars._rules import Nonterminal, Rule, Symbol
from lmgen.grammars._semiring import SEMIRINGS


def grammar_record(grammar: CompiledGrammar) -> Record:
    """Return the record of a grammar. Its symbols are numbered with the nonterminals first."""
    components = grammar._network.components
    rules = [rule for component in components for rule in component.rules]
    names = sorted({*grammar._nonterminals, *grammar._network.homes})
    numbers = {symbol: n for n, symbol in enumerate([*map(Nonterminal, names), *grammar.words])}
    fields = {"arc_type": grammar.arc_type, "nonterminals": names, "words": list(grammar.words)}
    arrays: dict[str, Array] = {
        "sizes": np.array([len(component.rules) for component in components], np.int32),
        "lengths": np.array([len(rule.rhs) + 1 for rule in rules], np.int32),
        "symbols": np.array(
            [numbers[s] for rule in rules for s in (Nonterminal(rule.lhs), *rule.rhs)], np.int32
        ),
        "costs": np.array([rule.cost for rule in rules], np.float64),
    }
    return Record("grammar", fields, arrays)


def grammar_from(record: Record, *, verify: bool = True) -> CompiledGrammar:
    """Return the grammar in a record."""
    names, arc_type = list(map(str, record.fields["nonterminals"])), record.fields["arc_type"]
    known: list[Symbol] = [
        *map(Nonterminal, names),
        *(spelling_of(w).decode() for w in record.fields["words"]),
    ]
    sizes = record.array("sizes", np.int32, None)
    lengths = record.array("lengths", np.int32, int(sizes.sum()))
    numbers = record.array("symbols", np.int32, int(lengths.sum()))
    costs = record.array("costs", np.float64, len(lengths))
    require(
        min(sizes.min(), lengths.min()) > 0
        and is_within(numbers, 0, len(known) - 1)
        and np.isfinite(costs).all(),
        "a rule points outside the grammar",
    )
    symbols, bounds = numbers.tolist(), pairwise(offsets_of(lengths).tolist())
    rules = [
        Rule(names[symbols[first]], tuple(known[number] for number in symbols[first + 1 : stop]), cost)
        for (first, stop), cost in zip(bounds, costs.tolist(), strict=True)
    ]
    components = [Component(rules[first:stop]) for first, stop in pairwise(offsets_of(sizes).tolist())]
    seen: set[str] = set()
    for component in components:
        is_sound = seen.isdisjoint(component.ends) and not offenders(component.rules)
        require(is_sound, "its rules are not strongly regular")
        seen.update(component.ends, component.callees)
    require(list(components[-1].ends) == [TOP], "it has no start")
    nonterminals = {name for name in names if name != TOP and " " not in name}
    return CompiledGrammar(Network(components, SEMIRINGS[SEMIRING_OF[arc_type]]), nonterminals, arc_type)
