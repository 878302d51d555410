"""Local grammars (Mohri 1997; Allauzen, Mohri and Roark 2005, section 3.2)."""

from __future__ import annotations

import gc
import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise, repeat
from typing import NamedTuple, Unpack

import numpy as np

from lmgen._base.arrays import Array, Ints, Longs, offsets_of
from lmgen._base.display import ROWS, Table, summary
from lmgen._base.options import flags_checked
from lmgen._fst.graph import Graph
from lmgen._fst.labels import NO_LABEL, PHI, Labels, find_special
from lmgen._fst.openfst import ARC_TYPES, Fst, from_pynini, is_fst, to_pynini
from lmgen._fst.symbols import SymbolsLike
from lmgen._text.corpus import Corpus, CorpusOptions, takes_corpora
from lmgen._text.sentences import Sentence
from lmgen.errors import ArgumentError, ArgumentTypeError, LimitError, check_choice
from lmgen.grammars import _limits
from lmgen.grammars import _local_kernels as kernels
from lmgen.grammars._alphabet import TOKENS
from lmgen.grammars._compiled import CompiledGrammar
from lmgen.grammars._patterns import Patterns, automaton_patterns, phrase_patterns, projected
from lmgen.grammars._rules import Grammar

_NOT_A_WORD = re.compile(r"#\d+|</?s>")


class Match(NamedTuple):
    """Tokens `start` up to `end` of a text, which spell `phrase`, are a string of the grammar."""

    start: int
    end: int
    phrase: str


class LocalGrammar:
    """The deterministic automaton for Σ*L(A), kept small by failure arcs. `local_grammar` makes it."""

    def __init__(self, patterns: Patterns, max_arcs: int) -> None:
        self._patterns = patterns
        self._arcs, self._origins, self._failures, self._from_start = _construct(patterns, max_arcs)
        self._outputs = np.zeros(self.state_count, np.int32)
        kernels.link_outputs(patterns.is_final[self._origins], self._failures, self._outputs)

    def __repr__(self) -> str:
        tokens = self._patterns.alphabet.tokens
        return f"<LocalGrammar over {tokens}: {self.state_count:,} states, {self.arc_count:,} arcs>"

    def _repr_html_(self) -> str:
        facts = {"tokens": self._patterns.alphabet.tokens, "states": self.state_count, "arcs": self.arc_count}
        table = Table(("first phrases",), [(phrase,) for phrase in self._examples()])
        return summary("Local grammar", facts, table)

    def _examples(self) -> Iterator[str]:
        """Yield the string by which each of the first few copies of a final state was first reached."""
        offsets, numbers, targets = self._arcs
        finals = np.flatnonzero(self._patterns.is_final[self._origins[1:]])[:ROWS] + 1
        highest = np.maximum.accumulate(targets)  # states are numbered in the order that arcs reach them
        for state in finals.tolist():
            path = []
            while state:
                arc = np.searchsorted(highest, np.int32(state))
                path.append(numbers[arc])
                state = int(np.searchsorted(offsets, arc, side="right")) - 1
            yield self._patterns.alphabet.spelled(reversed(path))

    @property
    def state_count(self) -> int:
        """How many states it has."""
        return len(self._origins)

    @property
    def arc_count(self) -> int:
        """How many arcs it has, failure arcs aside."""
        return len(self._arcs[1])

    def find(self, text: Sentence) -> list[Match]:
        """Return every match in a string or a list of words, overlapping ones too, but no empty one.

        Matches come in order of their end, the longest first. Positions count words, or characters.
        """
        alphabet = self._patterns.alphabet
        text = list(text) if isinstance(text, Iterator) else text
        numbers = alphabet.numbers(text)
        pieces = alphabet.pieces(text, numbers, self._spans(numbers))
        with _collector_paused():
            return list(map(tuple.__new__, repeat(Match), pieces))  # Match._make, without a Python call

    def _spans(self, text: Ints) -> Longs:
        if not self.arc_count:
            return np.zeros((0, 2), np.int64)
        patterns = self._patterns
        states = np.empty(len(text) + 1, np.int32)
        lanes = np.empty((kernels.LANES, 3), np.int64)
        kernels.scan(self._arcs, self._failures, self._from_start, text, states, lanes)
        links = self._failures, self._outputs
        room = min(len(states), _limits.MAX_MATCHES)
        while True:
            spans = np.empty((room, 2), np.int64)
            if patterns.depths is not None:
                count = kernels.phrase_spans(states, *links, patterns.depths, spans)
            else:
                marks = np.zeros((2, len(patterns.is_final)), np.int64)
                given = patterns.arcs, patterns.is_final
                count = kernels.traced_spans(*given, text, states, self._origins, *links, marks, spans)
            if count >= 0:
                return spans[np.lexsort(spans[:count].T)] if patterns.depths is None else spans[:count]
            if room == _limits.MAX_MATCHES:
                raise LimitError(f"the matches are past the limit of {room:,}; search the text in parts")
            room = min(4 * room, _limits.MAX_MATCHES)

    @flags_checked
    def to_fst(
        self,
        *,
        failure: bool = True,
        arc_type: str = "standard",
        symbols: SymbolsLike | None = None,
        max_arcs: int | None = None,
    ) -> Fst:
        """Return it as a deterministic, unweighted `pynini.Fst` that accepts the texts that end in a match.

        Args:
            failure: Write failure arcs, labelled `<phi>`. The start state's is a loop, which reads any word
                that has no arc. With `False` they are expanded, and every state has an arc for every word of
                the symbol table.
            arc_type, symbols: As in `lmgen.to_fst`. An automaton's own table is kept by default.
            max_arcs: Refuse a larger expansion. By default, 20 million.
        """
        check_choice("arc_type", arc_type, ARC_TYPES)
        return to_pynini(self.to_graph(failure=failure, symbols=symbols, max_arcs=max_arcs), arc_type)

    def to_graph(
        self, *, failure: bool = True, symbols: SymbolsLike | None = None, max_arcs: int | None = None
    ) -> Graph:
        limit = _limits.arc_limit(max_arcs)
        table, label_of = self._patterns.alphabet.labels(symbols)
        accepts_empty = self._patterns.is_final[self._patterns.start]
        finals = np.where((self._outputs > 0) | accepts_empty, 0.0, np.inf)
        offsets, numbers, targets = self._arcs
        labels = label_of[numbers]
        graph = Graph(0, finals, offsets, labels, labels, np.zeros(len(labels), np.float32), targets)
        graph = graph.with_arcs(labels != NO_LABEL)
        if failure:
            phi, free = table.phi(), np.zeros(self.state_count, np.float32)
            graph = graph.with_added(np.arange(self.state_count), phi, phi, free, self._failures)
        else:
            graph = _expanded(graph, self._failures, _word_labels(table, label_of), limit)
        return graph.with_symbols(table.symbols, table.symbols)


@takes_corpora("patterns")
def local_grammar(
    patterns: Fst | CompiledGrammar | Corpus,
    *,
    tokens: str | None = None,
    side: str | None = None,
    symbols: SymbolsLike | None = None,
    encoding: str | None = None,
    max_arcs: int | None = None,
    **_: Unpack[CorpusOptions],
) -> LocalGrammar:
    """Return the local grammar of an automaton A, or of a list of phrases: the automaton for Σ*L(A).

    Args:
        patterns: A `pynini.Fst` acceptor, which may be cyclic; it is determinized if need be, and its weights
            are ignored. Or a compiled grammar, which is expanded. Or phrases, in any form of a corpus: a
            list, or a file with one on each line.
        tokens: `"words"` or `"characters"`. By default words, but an automaton without a symbol table is read
            as pynini writes strings: as the bytes of UTF-8, or as code points if a label is past 255.
        side: For a transducer, `"input"` or `"output"`: the side whose strings are looked for.
        symbols: The symbol table of an automaton that carries none.
        encoding: The encoding of a file that has no byte-order mark. By default, UTF-8.
        max_arcs: Give up at this size, by default 20 million. A list of phrases needs at most an arc a token
            and is never refused, but the result for an automaton can be exponentially larger than it.
    """
    if tokens is not None:
        check_choice("tokens", tokens, TOKENS)
    limit = _limits.arc_limit(max_arcs)
    if isinstance(patterns, Grammar):
        raise ArgumentTypeError("patterns cannot be a Grammar; pass what compile_cfg makes of it")
    if isinstance(patterns, CompiledGrammar):
        patterns = patterns.to_fst(max_arcs=limit)
    if is_fst(patterns) or isinstance(patterns, Graph):
        graph = patterns if isinstance(patterns, Graph) else from_pynini(patterns)
        return LocalGrammar(automaton_patterns(projected(graph, side), tokens, symbols), limit)
    if side is not None:
        raise ArgumentError("side is for a transducer")
    if symbols is not None:
        raise ArgumentError("symbols is for an automaton; to number the words of phrases, pass it to to_fst")
    return LocalGrammar(phrase_patterns(patterns, tokens or "words", encoding), limit)


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Pause garbage collection, which would double a search's time. Matches form no reference cycles."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _construct(patterns: Patterns, max_arcs: int) -> tuple[kernels.Arcs, Ints, Ints, Ints]:
    """Return the arcs, origins, failure states and start row. Each try has twice the room of the last."""
    given = patterns.arcs
    is_join = np.bincount(np.append(given[2], patterns.start)) > 1
    room = len(given[1])
    while True:
        states = room + 1  # each but the start is made for an arc
        offsets = np.zeros(states + 1, np.int64)
        labels, targets = np.empty(room, np.int32), np.empty(room, np.int32)
        origins, failures = np.zeros(states, np.int32), np.zeros(states, np.int32)
        from_start = np.zeros(len(patterns.alphabet.names) + 1, np.int32)
        table = np.zeros(2 << states.bit_length(), np.int32)
        arcs = offsets, labels, targets
        count = kernels.build(given, patterns.start, is_join, arcs, origins, failures, from_start, table)
        if count >= 0:
            arcs = offsets[: count + 1], labels[: offsets[count]], targets[: offsets[count]]
            return arcs, origins[:count], failures[:count], from_start
        if room >= max_arcs:
            raise _limits.too_many_arcs("the local grammar", None, max_arcs, "simplify the automaton")
        room = min(2 * room, max_arcs)


def _word_labels(table: Labels, used: Ints) -> Array:
    """Return Σ: the labels in use, and those of the table's other words, in order."""
    words = (label for name, label in table.symbols.items() if not _NOT_A_WORD.fullmatch(name))
    others = np.setdiff1d(np.fromiter(words, np.int32), [0, find_special(table.symbols, PHI)])
    return np.union1d(others, used[used != NO_LABEL]).astype(np.int32)


def _expanded(graph: Graph, failures: Ints, sigma: Array, limit: int) -> Graph:
    """Give each state the arcs of its failure state for the labels that it lacks."""
    if (size := graph.state_count * len(sigma)) > limit:
        raise _limits.too_many_arcs("the expanded local grammar", size, limit, "keep its failure arcs")
    targets = np.zeros((graph.state_count, len(sigma)), np.int32)
    columns = np.searchsorted(sigma, graph.ilabels)
    for state, (first, stop) in enumerate(pairwise(graph.offsets.tolist())):
        targets[state] = targets[failures[state]]
        targets[state, columns[first:stop]] = graph.targets[first:stop]
    labels, offsets = np.tile(sigma, graph.state_count), offsets_of(np.full(graph.state_count, len(sigma)))
    return Graph(0, graph.finals, offsets, labels, labels, np.zeros(size, np.float32), targets.ravel())
