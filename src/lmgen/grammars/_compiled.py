"""A strongly regular grammar as a lazy automaton (Allauzen, Mohri and Roark 2005, section 4.2)."""

from __future__ import annotations

import math
import random
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from lmgen import lattices
from lmgen._base.display import ROWS, Table, summary
from lmgen._fst.forms import Form
from lmgen._fst.graph import EPSILON, Graph
from lmgen._fst.labels import BACKOFF, NO_LABEL, Labels
from lmgen._fst.openfst import ARC_TYPES, SEMIRING_OF, Fst, from_pynini, to_pynini
from lmgen._fst.symbols import SymbolsLike
from lmgen._text.sentences import WORD, Sentence, Sentences, tokens_of, unwrapped, wrapped
from lmgen.errors import ArgumentError, check_choice, check_type, check_whole, some_of, warn
from lmgen.grammars import _limits
from lmgen.grammars._alphabet import BY_WORDS, labelled
from lmgen.grammars._automata import acceptor_of, rules_for, without_epsilon_cycles
from lmgen.grammars._components import TOP, Component, Network, words_of
from lmgen.grammars._expansion import Part, expand, size_of
from lmgen.grammars._intersection import Acceptor, intersection
from lmgen.grammars._model import GrammarModel
from lmgen.grammars._regularity import offenders, recursive_sets
from lmgen.grammars._rules import Grammar, Nonterminal, Rule, known_starts, unknown
from lmgen.grammars._sampling import Sampler
from lmgen.grammars._scoring import sentence_cost
from lmgen.grammars._semiring import SEMIRINGS
from lmgen.grammars._transducer import as_grammar
from lmgen.lattices._lattice import MARKERS, Lattice


class CompiledGrammar(GrammarModel):
    """A grammar as small automata that call one another, made by `compile_cfg`. It is immutable.

    It is also a `lmgen.LanguageModel`, whose scores are its own weights. They are probabilities only if the
    grammar's are.

    Attributes:
        arc_type: `"standard"`, where a sentence costs what its best derivation does, or `"log"` or `"log64"`,
            where its derivations add up.
    """

    def __init__(self, network: Network, nonterminals: set[str], arc_type: str) -> None:
        self._network, self._nonterminals = network, nonterminals
        self.arc_type = arc_type

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("_network", "_nonterminals", "arc_type")}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, CompiledGrammar) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash((self.start, self.words))

    def _key(self) -> tuple[object, ...]:
        return self.arc_type, self._nonterminals, [list(part.rules) for part in self._network.components]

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
        return self._finite(sentence_cost(self._network, self._cut(sentence)))

    def accepts(self, sentence: Sentence) -> bool:
        """Say whether a sentence has a derivation."""
        return sentence_cost(self._network, self._cut(sentence)) < math.inf

    def sample(
        self, count: int = 1, *, prefix: Sentence = (), seed: int | None = None, max_length: int = 1000
    ) -> list[str]:
        """Return `count` random sentences of at most `max_length` words. The same `seed` gives the same ones.

        Each derivation comes up in proportion to exp(−cost), in either semiring. If these weights have no
        finite sum, as in a recursive grammar without costs, each rule is drawn by its own weight instead.
        With a `prefix`, each begins with it, goes on as `predict` says, and is cut off after that many more.
        """
        if words := unwrapped(prefix, BY_WORDS):
            return super().sample(count, prefix=words, seed=seed, max_length=max_length)
        check_whole("count", count, least=0)
        check_whole("max_length", max_length, least=1)
        if seed is not None:
            check_whole("seed", seed, least=0)
        if self._sampler.fallback:
            warn(f"{self._sampler.fallback}, so each rule is drawn in proportion to its own weight")
        generator = random.Random(None if seed is None else int(seed))
        return [" ".join(self._sampler.sentence(generator, int(max_length))) for _ in range(count)]

    def draw_sentences(self, count: int, max_length: int, random: np.random.Generator) -> Sentences:
        texts = self.sample(count, seed=int(random.integers(1 << 62)), max_length=max_length)
        rows = [
            [self.vocabulary.id(word) for word in WORD.findall(text) if word not in MARKERS] for text in texts
        ]
        return wrapped(
            np.array([word for row in rows for word in row], np.int32),
            np.array(list(map(len, rows)), np.int64),
        )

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
        parts, _ = intersection(self._network, _sigma_star(self._network, None)[0], _limits.MAX_ARCS)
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
        return to_pynini(self.expansion(symbols, max_arcs), arc_type)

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
            raise unknown(symbol, "nonterminal or word", self._nonterminals | self._words)
        rules = rules_for(symbol, replacement, encoding)
        return self._with([Component(rules), *kept] if rules else list(kept), self._nonterminals | {symbol})

    def _with(self, components: Sequence[Component], nonterminals: set[str]) -> CompiledGrammar:
        network = Network(components, self._network.semiring, self._network)
        return CompiledGrammar(network, nonterminals, self.arc_type)

    def _cut(self, sentence: Sentence) -> list[str]:
        words = tokens_of(sentence, BY_WORDS)
        is_wrapped = ("<s>" in words or "</s>" in words) and self._words.isdisjoint(MARKERS)
        return unwrapped(words, BY_WORDS) if is_wrapped else words

    def expansion(self, symbols: SymbolsLike | None, max_arcs: int | None) -> Graph:
        """Return the arrays of `to_fst`."""
        return _expanded(self._network, symbols, _limits.arc_limit(max_arcs))[0]

    def form_for(self, form: Form) -> Form:
        return form._replace(exact_in=("tropical", "log"), keeps_dear_paths=False)

    def to_graph(
        self, form: Form, symbols: SymbolsLike | None, semiring: str, *, tags: bool = False
    ) -> Graph:
        """Return the expansion. Nothing backs off, so forms differ only in what its ε arcs read."""
        graph, labels = _expanded(self._spoken, symbols, _limits.DEFAULT_MAX_ARCS)
        if not form.disambiguates:
            return graph
        graph = without_epsilon_cycles(graph, SEMIRINGS[semiring])  # a decoder would go round them for ever
        ilabels = np.where(graph.ilabels == EPSILON, np.int32(labels.special(BACKOFF)), graph.ilabels)
        return replace(graph, ilabels=ilabels).arc_sorted()

    @cached_property
    def _spoken(self) -> Network:
        grammar = self
        for marker in sorted(self._words & {"<s>", "</s>"}):
            grammar = grammar.replace(marker, [""])
        return grammar._network

    @cached_property
    def _words(self) -> set[str]:
        return words_of(self._network)

    @cached_property
    def _sampler(self) -> Sampler:
        return Sampler(self._network)


def compile_cfg(
    grammar: Grammar | Fst, *, arc_type: str = "standard", start: str | Iterable[str] | None = None
) -> CompiledGrammar:
    """Compile a strongly regular grammar, in time linear in its size. Nothing is expanded until it is needed.

    Args:
        grammar: A grammar that is strongly regular, as `approximate` makes any; or its transducer.
        arc_type: `"standard"` for the tropical semiring, or `"log"` or `"log64"`.
        start: The name of the start symbol, or several, in place of the grammar's own.
    """
    grammar = as_grammar(grammar, start)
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
    return Component([Rule(TOP, (Nonterminal(name),)) for name in known_starts(start, known)])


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


def _sigma_star(network: Network, symbols: SymbolsLike | None) -> tuple[Acceptor, Labels]:
    table, labels = labelled(words := sorted(words_of(network)), symbols)
    known = {word: label for word, label in zip(words, labels.tolist(), strict=True) if label != NO_LABEL}
    return Acceptor({0: {word: [(0.0, 0)] for word in known}}, {0: 0.0}, known), table


def _expanded(network: Network, symbols: SymbolsLike | None, limit: int) -> tuple[Graph, Labels]:
    sigma_star, table = _sigma_star(network, symbols)
    parts, finals = intersection(network, sigma_star, _limits.MAX_ARCS)
    remedy = "use it lazily, through cost and intersect, or start from a smaller symbol"
    graph = _written_out(parts, finals, limit, "the expanded grammar", remedy)
    return graph.with_symbols(table.symbols, table.symbols), table


def _written_out(parts: list[Part], finals: dict[int, float], limit: int, what: str, remedy: str) -> Graph:
    if not parts:
        nothing = np.zeros(0, np.int32)
        return Graph.of_arcs(-1, np.zeros(0), nothing, nothing, nothing, np.zeros(0), nothing)
    if (arcs := size_of(parts)[1]) > limit:
        raise _limits.too_many_arcs(what, arcs, limit, remedy)
    return expand(parts, finals)
