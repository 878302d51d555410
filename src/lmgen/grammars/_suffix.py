"""Weighted suffix automata and suffix oracles (Allauzen, Mohri and Roark 2005, section 3.3)."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any, NamedTuple, Unpack

import numpy as np

from lmgen._base.arrays import Array, Ints, ranges
from lmgen._base.display import Table, summary
from lmgen._base.options import flags_checked
from lmgen._base.parallel import slices
from lmgen._fst.graph import Graph
from lmgen._fst.labels import NO_LABEL
from lmgen._fst.openfst import ARC_TYPES, Fst, from_pynini, is_fst, to_pynini
from lmgen._fst.symbols import SymbolsLike
from lmgen._text.corpora.options import described
from lmgen._text.corpus import CorpusOptions, names_a_file, read_corpus, takes_corpora
from lmgen._text.fields import Chunk
from lmgen._text.lines import read_chunks
from lmgen._text.sentences import Sentence, chunks_of
from lmgen._text.streams import File, reading
from lmgen._text.vocabulary import spelling_of
from lmgen.errors import ArgumentError, ArgumentTypeError, LimitError, check_choice, option, quote, warn
from lmgen.grammars import _limits
from lmgen.grammars import _suffix_kernels as kernels
from lmgen.grammars._alphabet import BY_WORDS, TOKENS, Alphabet, Characters, Utf8Bytes, Words, string_of
from lmgen.grammars._patterns import Patterns, automaton_patterns, projected

_STEP = 1 << 20
_BATCH = 1 << 16
_SHOWN = 200  # more tokens than a summary has room for, so that it marks the cut
_EXACT_IN_SINGLE = 1 << 24


class LongestMatch(NamedTuple):
    """Tokens `start` up to `end` of a query occur in the text, first at `position`."""

    start: int
    end: int
    position: int


class SuffixAutomaton:
    """An index of every piece of one text, made by `suffix_automaton`. Positions count tokens from 0.

    An oracle never misses a piece that occurs, but it also accepts some that do not, and the position that
    it gives may lie before the first occurrence.

    Attributes:
        is_oracle: Whether this is the suffix oracle.
    """

    def __init__(self, alphabet: Alphabet, text: Ints, *, oracle: bool) -> None:
        if len(text) > _limits.MAX_SUFFIX_TOKENS:
            raise LimitError(
                f"a text of {len(text):,} tokens is past the limit of {_limits.MAX_SUFFIX_TOKENS:,}; index "
                "it in parts"
            )
        room = kernels.cells_for(len(text))  # pages that are never written take no memory
        cells, is_state = _aligned_zeros(kernels.CELL * room), np.zeros(room, np.bool_)
        prefixes = np.zeros(2 * len(text) + 2, np.uint32)
        prefixes[:-2:2] = text
        work = np.zeros(kernels.BITS, np.int64), np.zeros((kernels.SCOUTS, 3), np.int64)
        free = 0
        for part in slices(len(text), _STEP) or [slice(0, 0)]:
            free = kernels.extend(cells, is_state, prefixes, part.start, part.stop, free, oracle, *work)
        self._alphabet, self._prefixes = alphabet, prefixes
        self._cells, self._is_state = cells[: kernels.CELL * free], is_state[:free]
        self.is_oracle = oracle

    def __len__(self) -> int:
        """Return the length of the text."""
        return len(self._prefixes) // 2 - 1

    def __repr__(self) -> str:
        kind = "oracle" if self.is_oracle else "automaton"
        return f"<Suffix {kind} of {len(self):,} {self._alphabet.tokens}: {self.state_count:,} states>"

    def _repr_html_(self) -> str:
        facts = {self._alphabet.tokens: len(self), "states": self.state_count, "arcs": self.arc_count}
        text = self._alphabet.spelled(self._prefixes[:-2:2][:_SHOWN].tolist())
        table = Table(("text",), [(text,)] if text else [])
        return summary("Suffix oracle" if self.is_oracle else "Suffix automaton", facts, table)

    @property
    def state_count(self) -> int:
        """How many states it has."""
        return int(np.count_nonzero(self._is_state)) + len(self._plain_prefixes())

    @property
    def arc_count(self) -> int:
        """How many arcs it has, failure arcs aside."""
        in_cells = int((self._cells[kernels.SHAPE :: kernels.CELL][self._is_state] // kernels.ONE_ARC).sum())
        return in_cells + len(self._plain_prefixes()[:-1])

    def __contains__(self, sequence: Sentence) -> bool:
        """Say whether a sequence occurs in the text."""
        return self.find(sequence) is not None

    def find(self, sequence: Sentence) -> int | None:
        """Return the position at which a sequence first occurs, or None. It is the weight of its path."""
        query = self._alphabet.numbers(sequence)
        match = self._longest(query, anchored=True)
        return match.position if match.end == len(query) else None

    @flags_checked
    def longest_match(self, sequence: Sentence, *, anchored: bool = False) -> LongestMatch:
        """Return the longest piece of a sequence that occurs in the text; of several, the first.

        With `anchored`, the piece must begin the sequence. It is empty if no token of the sequence occurs.
        The time is linear in the sequence's length, but an oracle starts again from each token.
        """
        return self._longest(self._alphabet.numbers(sequence), anchored=bool(anchored))

    @flags_checked
    def to_fst(
        self, *, failure: bool = False, arc_type: str = "standard", symbols: SymbolsLike | None = None
    ) -> Fst:
        """Return it as a deterministic `pynini.Fst` that accepts the suffixes of the text.

        A path from the start weighs the position at which its label first occurs. With the final weight, a
        suffix weighs its own position.

        Args:
            failure: Keep the failure arcs, labelled `<phi>` and weighing 0. The start state's is a loop.
            arc_type, symbols: As in `lmgen.to_fst`.
        """
        return to_pynini(self.to_graph(failure=failure, arc_type=arc_type, symbols=symbols), arc_type)

    def to_graph(
        self, *, failure: bool = False, arc_type: str = "standard", symbols: SymbolsLike | None = None
    ) -> Graph:
        check_choice("arc_type", arc_type, ARC_TYPES)
        if len(self) > _EXACT_IN_SINGLE and arc_type != "log64":
            warn(
                f"positions past {_EXACT_IN_SINGLE:,} are rounded; "
                f"pass {option('arc_type', 'log64')} to keep them"
            )
        table, label_of = self._alphabet.labels(symbols)
        ends, failures, sources, numbers, targets = self._arrays()
        used = np.flatnonzero(label_of[numbers] != NO_LABEL)
        sources, labels, targets = sources[used], label_of[numbers[used]], targets[used]
        costs = ends[targets] - ends[sources] - 1.0  # so a path weighs its target's end less its length
        if failure:
            sources, targets = np.append(sources, np.arange(len(ends))), np.append(targets, failures)
            labels = np.append(labels, np.full(len(ends), table.phi()))
            costs = np.append(costs, np.zeros(len(ends)))

        finals = np.full(len(ends), np.inf)
        state = len(self)
        while finals[state] == np.inf:
            finals[state], state = len(self) - ends[state], failures[state]
        graph = Graph.of_arcs(0, finals, sources, labels, labels, costs, targets)
        return graph.with_symbols(table.symbols, table.symbols)

    def _arrays(self) -> tuple[Ints, Ints, Ints, Array, Ints]:
        """Return each state's first end and failure state, and each arc's source, token and target.

        State i is that of the prefix of length i, and the copies follow.
        """
        cells, plain = np.flatnonzero(self._is_state), self._plain_prefixes()
        failure_of, length, end, shape, table = self._cells.reshape(-1, kernels.CELL)[cells].T[:5]
        is_copy = length != end
        own = np.where(is_copy, len(self) + np.cumsum(is_copy), end).astype(np.int32)
        number_of = np.zeros(len(self._is_state), np.int32)
        number_of[cells] = own
        ends = np.append(np.arange(len(self) + 1, dtype=np.int32), end[is_copy].astype(np.int32))
        failures = np.empty(len(ends), np.int32)
        failures[own], failures[plain] = number_of[failure_of], number_of[self._prefixes[1::2][plain]]

        sizes = 1 << (shape & kernels.BITS).astype(np.int64)
        tables = kernels.CELL * np.where(sizes > 2, table, cells) + kernels.TABLE * (sizes == 2)
        tokens, named = self._cells.reshape(-1, 2).take(ranges(tables // 2, sizes), axis=0).T
        used = np.flatnonzero(tokens)
        named, plain = named[used], plain[:-1]
        targets = np.where(
            named >= kernels.PREFIX, named % kernels.PREFIX, number_of.take(named, mode="clip")
        )
        return (
            ends,
            failures,
            np.append(np.repeat(own, sizes)[used], plain),
            np.append(tokens[used], self._prefixes[::2][plain]),
            np.append(targets.astype(np.int32), plain + 1),
        )

    def _plain_prefixes(self) -> Ints:
        """Return the lengths of the prefixes that have no cell. The whole text is the last, unless empty."""
        return np.flatnonzero(self._prefixes[3::2] < kernels.MOVED).astype(np.int32) + np.int32(1)

    def _longest(self, query: Ints, *, anchored: bool) -> LongestMatch:
        return LongestMatch(*kernels.longest(self._cells, self._prefixes, query, anchored, self.is_oracle))


@takes_corpora("text")
@flags_checked
def suffix_automaton(
    text: Iterable[str] | File | Fst,
    *,
    oracle: bool = False,
    tokens: str = "words",
    side: str | None = None,
    encoding: str | None = None,
    **_: Unpack[CorpusOptions],
) -> SuffixAutomaton:
    """Return the weighted suffix automaton of a text, built online in linear time.

    Args:
        text: A list of words, a string, or a file as a `pathlib.Path` or open. The lines of a file are read
            as one text. Or a `pynini.Fst`, whose weights are ignored; one with no symbol table is read as
            characters. If it has several strings, as a lattice has, all are indexed, and a position is the
            least in any of them.
        oracle: Build the suffix oracle, which has one state per token and accepts some extra strings.
        tokens: `"words"`, or `"characters"` to index every character, whitespace included.
        side: For a transducer, `"input"` or `"output"`: the side to index.
        encoding: The encoding of a file that has no byte-order mark. By default, UTF-8.
    """
    check_choice("tokens", tokens, TOKENS)
    if isinstance(text, str) and "." in text[-8:] and names_a_file(text):
        warn(f"{quote(text)} is read as the text itself; to read the file, give a pathlib.Path")
    if is_fst(text) or isinstance(text, Graph):
        graph = projected(text if isinstance(text, Graph) else from_pynini(text), side)
        return _of_automaton(automaton_patterns(graph, None if tokens == "words" else tokens, None), oracle)
    if side is not None:
        raise ArgumentError("side is for a transducer")
    source: Any = text
    given = described(text).corpus
    is_file = isinstance(given, os.PathLike) or hasattr(given, "read")
    if given is not text and (tokens == "characters" or not is_file):
        raise ArgumentError("the options of a corpus are for the words of a file, given as a pathlib.Path")
    alphabet: Alphabet
    if tokens == "characters":
        alphabet, numbers = Characters.of_text(_read(source, encoding) if is_file else string_of(source))
    else:
        chunks = read_corpus(source, BY_WORDS, encoding) if is_file else _chunks(source)
        alphabet, numbers = Words.of_lines(chunks)[:2]
    return SuffixAutomaton(alphabet, numbers, oracle=bool(oracle))


def _of_automaton(patterns: Patterns, oracle: bool) -> SuffixAutomaton:
    from lmgen.grammars._suffix_sets import SuffixesOfSet, only_string

    alphabet, numbers = patterns.alphabet, only_string(patterns)
    if numbers is None and oracle:
        raise ArgumentError(
            f"an oracle is of one string, and this automaton has several; leave out {option('oracle')}"
        )
    if numbers is None:
        return SuffixesOfSet(patterns)
    if isinstance(alphabet, Utf8Bytes):  # so that positions count characters
        alphabet, numbers = Characters.of_text(alphabet.text_of(numbers))
    return SuffixAutomaton(alphabet, numbers, oracle=oracle)


def _read(file: File, encoding: str | None) -> str:
    with reading(file) as source:
        return b"".join(chunk.data for chunk in read_chunks(source, encoding)).decode().removesuffix("\n")


def _chunks(text: Iterable[str]) -> Iterator[Chunk]:
    if isinstance(text, bytes) or not isinstance(text, Iterable):
        raise ArgumentTypeError(f"text must be a list of words, a str or a file, not a {type(text).__name__}")
    if isinstance(text, str):
        yield from chunks_of(text.split("\n"), BY_WORDS)
        return
    words = iter(text)
    while batch := list(islice(words, _BATCH)):
        try:
            yield from chunks_of([batch], BY_WORDS)
        except (ValueError, TypeError):
            for word in batch:  # name the word, since the place of a batch means nothing to the caller
                spelling_of(word)
            raise


def _aligned_zeros(size: int) -> Array:
    """Return 32-bit zeros that start at a cache line, so that no cell lies across two."""
    words = np.zeros(size + 16, np.uint32)
    return words[-words.ctypes.data % 64 // 4 :][:size]
