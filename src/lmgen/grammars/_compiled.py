"""A strongly regular grammar as a lazy automaton (Allauzen, Mohri and Roark 2005, section 4.2)."""

from __future__ import annotations

import math
import random
from collections.abc import Iterable, Iterator, Sequence
from difflib import get_close_matches
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from lmgen import lattices
from lmgen._base.display import ROWS, Table, summary
from lmgen._fst.graph import Graph, Symbols
from lmgen._fst.labels import NO_LABEL
from lmgen._fst.openfst import ARC_TYPES, SEMIRING_OF, Fst, from_pynini, to_pynini
from lmgen._fst.symbols import SymbolsLike
from lmgen._text.sentences import Sentence, tokens_of, unwrapped
from lmgen.errors import ArgumentError, check_choice, check_type, check_whole, option, quote, some_of, warn
from lmgen.grammars import _limits
from lmgen.grammars._alphabet import BY_WORDS, labelled
from lmgen.grammars._automata import acceptor_of, rules_for
from lmgen.grammars._components import TOP, Component, Network
from lmgen.grammars._expansion import Part, expand, size_of
from lmgen.grammars._intersection import Acceptor, intersection
from lmgen.grammars._regularity import offenders, recursive_sets
from lmgen.grammars._rules import Grammar, Nonterminal, Rule, check_grammar, start_symbols
from lmgen.grammars._sampling import Sampler
from lmgen.grammars._scoring import sentence_cost
from lmgen.grammars._semiring import SEMIRINGS
from lmgen.lattices._lattice import MARKERS, Lattice


class CompiledGrammar:
    """A grammar as small automata that call one another, made by `compile_cfg`. It is immutable.

    Attributes:
        arc_type: `"standard"`, where a sentence costs what its best derivation does, or `"log"` or `"log64"`,
            where its derivations add up.
    """

    def __init__(self, network: Network, nonterminals: set[str], arc_type: str) -> None:
        self._network, self._nonterminals = network, nonterminals
        self.arc_type = arc_type

    def __repr__(self) -> str:
        start = some_of(self.start, len(self.start))
        return (
            f"<CompiledGrammar of {len(self._network.components) - 1:,} automata, {self.arc_type}: {start}>"
        )

    def _repr_html_(self) -> str:
        components = self._network.components[:-1]
        facts = {
            "automata": len(components),
            "states": sum(len(component.words) for component in components),
            "words": len(self._words),
            "arc_type": self.arc_type,
            "start": " ".join(self.start),
        }
        homes = self._network.homes
        rules = (
            rule for name in self.start if name in homes for rule in homes[name].rules if rule.lhs == name
        )
        table = Table(("first rules",), [(str(rule),) for rule in islice(rules, ROWS)])
        return summary("Compiled grammar", facts, table)

    @property
    def start(self) -> tuple[str, ...]:
        """The names of the active start symbols."""
        return tuple(self._network.components[-1].callees)

    @cached_property
    def words(self) -> tuple[str, ...]:
        """Every word of its rules and replacements, in order of code point."""
        return tuple(sorted(self._words))

    def cost(self, sentence: Sentence) -> float:
        """Return the cost of a sentence, a string or a list of words; infinity if it has no derivation."""
        cost = sentence_cost(self._network, self._cut(sentence))
        if cost == -math.inf:
            remedy = (
                "" if self.arc_type == "standard" else f", or compile with {option('arc_type', 'standard')}"
            )
            raise ArgumentError(
                "the sentence has endless derivations, through rules that read no word, and their weights "
                f"have no finite sum; give those rules higher costs{remedy}"
            )
        return cost

    def accepts(self, sentence: Sentence) -> bool:
        """Say whether a sentence has a derivation."""
        return sentence_cost(self._network, self._cut(sentence)) < math.inf

    def sample(self, count: int = 1, *, seed: int | None = None, max_length: int = 1000) -> list[str]:
        """Return `count` random sentences of at most `max_length` words. The same `seed` gives the same ones.

        Each derivation comes up in proportion to exp(−cost), in either semiring. If these weights have no
        finite sum, as in a recursive grammar without costs, each rule is drawn by its own weight instead.
        """
        check_whole("count", count, least=0)
        check_whole("max_length", max_length, least=1)
        if seed is not None:
            check_whole("seed", seed, least=0)
        if self._sampler.fallback:
            warn(f"{self._sampler.fallback}, so each rule is drawn in proportion to its own weight")
        generator = random.Random(None if seed is None else int(seed))
        return [" ".join(self._sampler.sentence(generator, int(max_length))) for _ in range(count)]

    def intersect(self, lattice: Fst | Lattice, *, max_arcs: int | None = None) -> Fst:
        """Return the paths of a lattice that are sentences of the grammar, with the costs of both.

        The result is a trim acceptor with this grammar's arc type and the lattice's symbol table. It may have
        ε arcs, and it has no states if no path is a sentence.

        Args:
            lattice: A `pynini.Fst` with a symbol table, which may have ε arcs and cycles. Of a transducer,
                the output side is used. Or a `Lattice`; to scale its costs, use `lmgen.lattices.to_fst`.
            max_arcs: Refuse a larger result. By default, 20 million.
        """
        limit = _limits.arc_limit(max_arcs)
        if isinstance(lattice, Lattice):
            lattice = lattices.to_fst(lattice, arc_type="log64")
        graph = from_pynini(lattice)
        acceptor = acceptor_of(graph, self._network.semiring, set(MARKERS) - self._words)
        parts, finals = intersection(self._network, acceptor, limit)
        result = _written_out(parts, finals, limit, "the intersection", "prune the lattice")
        table = graph.output_symbols or graph.input_symbols
        return to_pynini(result.with_symbols(table, table), self.arc_type)

    def expanded_size(self) -> tuple[int, int]:
        """Return how many states and how many arcs `to_fst` would give, without making them."""
        parts, _ = intersection(self._network, self._sigma_star(None)[0], _limits.MAX_ARCS)
        return size_of(parts) if parts else (0, 0)

    def to_fst(
        self, *, arc_type: str | None = None, symbols: SymbolsLike | None = None, max_arcs: int | None = None
    ) -> Fst:
        """Return the whole grammar as a trim `pynini.Fst` acceptor, which may have ε arcs.

        It has one path for each derivation. Its size is worked out first, and too large a one is refused.

        Args:
            arc_type: By default, the one that the grammar was compiled with.
            symbols: As in `lmgen.to_fst`.
            max_arcs: The largest size to accept. By default, 20 million.
        """
        arc_type = self.arc_type if arc_type is None else arc_type
        check_choice("arc_type", arc_type, ARC_TYPES)
        return to_pynini(self.to_graph(symbols, max_arcs), arc_type)

    def with_start(self, start: str | Iterable[str]) -> CompiledGrammar:
        """Return the grammar with other start symbols: the name of a nonterminal, or several."""
        top = _top(start, self._nonterminals)
        return self._with([*self._network.components[:-1], top], self._nonterminals)

    def replace(self, symbol: str, replacement: Any, *, encoding: str | None = None) -> CompiledGrammar:
        """Return the grammar with a symbol standing for other strings. Only what holds the symbol is rebuilt.

        Args:
            symbol: A nonterminal, with or without rules, or else a word. It can be replaced again later.
            replacement: A list of phrases, which cost nothing; a dict of phrases and their costs; a file of
                phrases, as a `pathlib.Path`; a `pynini.Fst` with a symbol table; or a compiled grammar.
            encoding: The encoding of such a file, if it has no byte-order mark. By default, UTF-8.
        """
        check_type("symbol", symbol, str)
        if symbol in self._nonterminals:
            kept = _without_rules_of(symbol, self._network.components)
        elif symbol in self._words:
            kept = _with_word_as_call(symbol, self._network.components)
        else:
            raise _unknown(symbol, "nonterminal or word", self._nonterminals | self._words)
        rules = rules_for(symbol, replacement, encoding)
        return self._with([Component(rules), *kept] if rules else list(kept), self._nonterminals | {symbol})

    def _with(self, components: Sequence[Component], nonterminals: set[str]) -> CompiledGrammar:
        network = Network(components, self._network.semiring, self._network)
        return CompiledGrammar(network, nonterminals, self.arc_type)

    def _cut(self, sentence: Sentence) -> list[str]:
        words = tokens_of(sentence, BY_WORDS)
        is_wrapped = ("<s>" in words or "</s>" in words) and self._words.isdisjoint(MARKERS)
        return unwrapped(words, BY_WORDS) if is_wrapped else words

    def to_graph(self, symbols: SymbolsLike | None, max_arcs: int | None) -> Graph:
        limit = _limits.arc_limit(max_arcs)
        sigma_star, table = self._sigma_star(symbols)
        parts, finals = intersection(self._network, sigma_star, _limits.MAX_ARCS)
        remedy = "use it lazily, through cost and intersect, or start from a smaller symbol"
        return _written_out(parts, finals, limit, "the expanded grammar", remedy).with_symbols(table, table)

    def _sigma_star(self, symbols: SymbolsLike | None) -> tuple[Acceptor, Symbols]:
        table, labels = labelled(self.words, symbols)
        known = {
            word: label for word, label in zip(self.words, labels.tolist(), strict=True) if label != NO_LABEL
        }
        return Acceptor({0: {word: [(0.0, 0)] for word in known}}, {0: 0.0}, known), table.symbols

    @cached_property
    def _words(self) -> set[str]:
        return {word for component in self._network.components for arcs in component.words for word in arcs}

    @cached_property
    def _sampler(self) -> Sampler:
        return Sampler(self._network)


def compile_cfg(
    grammar: Grammar, *, arc_type: str = "standard", start: str | Iterable[str] | None = None
) -> CompiledGrammar:
    """Compile a strongly regular grammar, in time linear in its size. Nothing is expanded until it is needed.

    Args:
        grammar: A grammar that is strongly regular, as `approximate` makes any.
        arc_type: `"standard"` for the tropical semiring, or `"log"` or `"log64"`.
        start: The name of the start symbol, or several, in place of the grammar's own.
    """
    check_grammar(grammar)
    check_choice("arc_type", arc_type, ARC_TYPES)
    sets = recursive_sets(grammar._rules_of)
    if faults := [rule for rules in sets for rule in offenders(rules)]:
        raise ArgumentError(
            f"the grammar is not strongly regular, because of {some_of(map(str, faults), len(faults))}; "
            "approximate it first"
        )
    names = set(grammar.nonterminals)
    top = _top(grammar.start if start is None else start, names)
    network = Network([*map(Component, sets), top], SEMIRINGS[SEMIRING_OF[arc_type]])
    return CompiledGrammar(network, names, arc_type)


def _top(start: str | Iterable[str], known: set[str]) -> Component:
    names = start_symbols(start)
    for name in names:
        if name not in known:
            raise _unknown(name, "nonterminal", known)
    return Component([Rule(TOP, (Nonterminal(name),)) for name in names])


def _unknown(name: str, kind: str, known: set[str]) -> ArgumentError:
    near = get_close_matches(name, sorted(known), 1)
    return ArgumentError(
        f"the grammar has no {kind} {quote(name)}" + (f"; the nearest is {quote(near[0])}" if near else "")
    )


def _without_rules_of(name: str, components: Iterable[Component]) -> Iterator[Component]:
    """Drop a nonterminal's rules, and those of the states of an automaton that replaced it."""
    for component in components:
        if name not in component.ends:
            yield component
        elif rules := [rule for rule in component.rules if rule.lhs.partition(" ")[0] != name]:
            yield Component(rules)


def _with_word_as_call(word: str, components: Iterable[Component]) -> Iterator[Component]:
    def rewritten(rule: Rule) -> Rule:
        return rule._replace(
            rhs=tuple(Nonterminal(word) if symbol == word else symbol for symbol in rule.rhs)
        )

    for component in components:
        if any(word in arcs for arcs in component.words):
            yield Component([rewritten(rule) for rule in component.rules])
        else:
            yield component


def _written_out(parts: list[Part], finals: dict[int, float], limit: int, what: str, remedy: str) -> Graph:
    if not parts:
        nothing = np.zeros(0, np.int32)
        return Graph.of_arcs(-1, np.zeros(0), nothing, nothing, nothing, np.zeros(0), nothing)
    if (arcs := size_of(parts)[1]) > limit:
        raise _limits.too_many_arcs(what, arcs, limit, remedy)
    return expand(parts, finals)
