"""A lexicon and a model in one graph, built directly (Caseiro and Trancoso 2001).

The usual recipe composes L with G and then determinizes. Here L is made deterministic first, and the
composition looks ahead, so that it builds no state that is not in the result:

- Section 2.3, the deterministic, minimal lexicon loop: `loop`.
- Section 2.2, figure 1, the composition without pushing: `push="none"`, in `_lexicon.unpushed`.
- Section 4, `destSet` as ranges: `Lookahead` numbers the pronunciations depth first, so a word has a number
  for each of its own. Until the word is known the lexicon is left a tree, so that every set is one range.
- Section 3, figure 5: `LazyGraph.arcs` follows it for one state, and `expanded` for all, by the same compiled
  step. The decoder in `lmgen.ctc` shares its `match` and its f, which are in `_lexicon.match_kernels`.

The paper writes a word as soon as only one arc of G matches, but keeps G's state until the word's end, and
leaves it to a later minimization to merge what follows. Here G moves at once. All that remains is a *tail*,
the ways to finish that word, which is built once for each state of G that it leads to.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, Unpack

import numpy as np

from lmgen._base.arrays import Doubles, Ints, Longs, frozen, offsets_of, run_starts, stable_order
from lmgen._base.options import spelled_out
from lmgen._base.parallel import imap, slices
from lmgen._base.progress import progress
from lmgen._fst.forms import origin_of, with_origin
from lmgen._fst.graph import EPSILON, MAX_STATES, Graph
from lmgen._fst.labels import NO_LABEL, translated
from lmgen._fst.openfst import ARC_TYPES, SEMIRING_OF, SUMS, Fst, symbol_table, to_pynini
from lmgen._fst.symbols import SymbolsLike
from lmgen._lexicon.columns import Columns, Frames, columns_of
from lmgen._lexicon.ctc import ctc_graph, ctc_topology
from lmgen._lexicon.files import read
from lmgen._lexicon.forest import Forest
from lmgen._lexicon.lookahead_kernels import GAP, LOOP, expand, match_states, prefix_arcs
from lmgen._lexicon.phones import position_dependent, with_phones
from lmgen._lexicon.pronunciations import Entries, Lexicon, Pronunciation, from_spellings
from lmgen._lexicon.tables import (
    Composition,
    CompositionOptions,
    LexiconLike,
    ModelLike,
    Tables,
    grammar_of,
    opened,
    prepared,
    tables_of,
    with_arc_type,
)
from lmgen._lexicon.transducer import closed, silence_arcs, to_fst, write
from lmgen._lexicon.unpushed import unpushed
from lmgen.errors import ArgumentError, LimitError, check_choice, check_type, option, warn

__all__ = [
    "Arc",
    "LazyGraph",
    "Lexicon",
    "Pronunciation",
    "compose",
    "compose_ctc",
    "compose_lazily",
    "ctc_topology",
    "from_spellings",
    "loop",
    "position_dependent",
    "read",
    "to_fst",
    "write",
]

_REMEMBERED_STATES = 1 << 12
_BLOCK = 1 << 15
_NO_PATHS = "L is not a loop through one final state that writes a word each time round"


@spelled_out(Composition)
def compose(
    lexicon: LexiconLike,
    model: ModelLike,
    *,
    arc_type: str | None = None,
    phones: SymbolsLike | None = None,
    **options: Unpack[CompositionOptions],
) -> Fst:
    """Return LG as a `pynini.Fst` that reads phones and `#n` symbols, and writes words.

    It gives every phone string the words and cost that `pynini.compose(L, G)` does. It has no dead ends, is
    deterministic wherever G is, and is sorted by input label. Words that only one side has are left out,
    with one warning.

    Args:
        lexicon: The pronunciations, or L as a `pynini.Fst`. LG then reads L's labels.
        model: G: a model of any kind, a `pynini.Fst`, or a compiled grammar. Its ε arcs stay ε arcs, and
            its disambiguation symbols, such as `#0`, pass through to the input.
        backoff: For a model, as in `lmgen.to_fst`, but not `"failure"`. By default, `"exact"`, or with
            `phones`, `"exact_disambig"`.
        arc_type: `"standard"`, `"log"` or `"log64"`. By default that of the given automaton, or `"standard"`.
        push: `"tropical"` gives each prefix the cost of the best word that it may still become, and `"log"`
            that of all such words together. By default, the semiring of `arc_type`. `"none"` leaves each
            word and its cost on the arc where `loop`, or the given L, writes it.
        symbols: The words' labels: a `pynini.SymbolTable`, a dict, or a file such as `words.txt`. It also
            names the labels of a G that has no table.
        phones: The phones' labels, such as an acoustic model's `phones.txt`, as in `to_fst`.
        tags, lm_weight, word_bonus: As in `lmgen.to_fst`. Pronunciations and silences keep their own costs.
    """
    model, arc_type = with_arc_type(model, arc_type)
    return to_pynini(composed(lexicon, model, arc_type, Composition(phones=phones, **options)), arc_type)


@spelled_out(Composition)
def compose_ctc(
    lexicon: LexiconLike,
    model: ModelLike,
    phones: Columns,
    *,
    blank: str | int | None = None,
    encoding: str | None = None,
    arc_type: str | None = None,
    **options: Unpack[CompositionOptions],
) -> Fst:
    """Return TLG: `ctc_topology` composed with LG, whose disambiguation symbols become ε.

    It reads one label for each frame, the acoustic model's column + 1, as Kaldi's decoders expect.

    Args:
        lexicon, model, backoff, arc_type, push, symbols, tags, lm_weight, word_bonus: As in `compose`.
        phones: What each column of the acoustic model's output stands for: a list, a dict from symbol to
            column, or a toolkit's token file. Pronunciations that need another phone are left out.
        blank: The blank's symbol, or its column, which may be one past the listed ones. By default `<blk>`,
            `<blank>`, `<pad>` or `[PAD]`, or the one that the file's toolkit uses.
        encoding: The encoding of `phones`, if it is a file.
    """
    frames = columns_of(phones, blank, encoding)
    model, arc_type = with_arc_type(model, arc_type)
    return to_pynini(composed(lexicon, model, arc_type, Composition(**options), frames), arc_type)


@spelled_out(Composition)
def compose_lazily(
    lexicon: LexiconLike,
    model: ModelLike,
    *,
    arc_type: str | None = None,
    phones: SymbolsLike | None = None,
    **options: Unpack[CompositionOptions],
) -> LazyGraph:
    """Return the graph of `compose` unbuilt: it holds L and G, and works out a state's arcs when asked.

    Args:
        lexicon, model, backoff, arc_type, push, symbols, phones, tags, lm_weight, word_bonus: As in
            `compose`, but it always pushes.
    """
    model, arc_type = with_arc_type(model, arc_type)
    lexicon, how = prepared(lexicon, model, Composition(phones=phones, **options))
    return LazyGraph(Lookahead(lexicon, model, arc_type, how))


def composed(
    lexicon: LexiconLike, model: ModelLike, arc_type: str, how: Composition, frames: Frames | None = None
) -> Graph:
    """Return the arrays of LG, or with `frames` of TLG, given what `with_arc_type` returns."""
    if frames is None or not isinstance(lexicon, Lexicon):
        lexicon, how = prepared(lexicon, model, how)
    else:
        lexicon = frames.audible(lexicon)
    check_choice("push", "none" if how.push is None else how.push, [*SUMS, "none"])
    if how.push is None and not lexicon._has_paths:
        warn(f"{_NO_PATHS}, so its words and costs are not pushed")
        how = replace(how, push="none")
    choices = lexicon, model, arc_type, how
    graph = _without_pushing(*choices) if how.push == "none" else expanded(Lookahead(*choices))
    return graph if frames is None else ctc_graph(graph, lexicon, frames)


def _without_pushing(lexicon: Lexicon, model: ModelLike, arc_type: str, how: Composition) -> Graph:
    grammar, tables = grammar_of(lexicon, model, arc_type, how)
    if (left := lexicon._transducer) is None:
        left = _minimal_loop(lexicon, tables._replace(passed={}), arc_type)
    else:
        labels = dict(zip(lexicon.words, tables.of_words.tolist(), strict=True))
        left = replace(left, olabels=translated(left.olabels, left.output_symbols or {}, labels.__getitem__))
        left = left.with_arcs(left.olabels != NO_LABEL).trimmed()
    graph = unpushed(left, grammar, tables.passed, SEMIRING_OF[arc_type])
    graph = replace(
        graph, costs=graph.costs.astype(ARC_TYPES[arc_type]), finals=graph.finals.astype(ARC_TYPES[arc_type])
    )
    return with_origin(graph.with_symbols(tables.phones, grammar.output_symbols), origin_of(grammar))


def loop(
    lexicon: Lexicon,
    *,
    arc_type: str = "standard",
    symbols: SymbolsLike | None = None,
    phones: SymbolsLike | None = None,
) -> Fst:
    """Return the deterministic, minimal equivalent of `to_fst(lexicon)` (section 2.3).

    Costs are pushed in the semiring of `arc_type`, and a word is written as soon as no other is possible.
    """
    lexicon = with_phones(lexicon, phones)
    check_choice("arc_type", arc_type, ARC_TYPES)
    return to_pynini(_minimal_loop(lexicon, tables_of(lexicon, symbols), arc_type), arc_type)


def _minimal_loop(lexicon: Lexicon, tables: Tables, arc_type: str) -> Graph:
    entries = tables.entries(lexicon)
    tree = Forest.of(entries, np.zeros_like(entries.words), SUMS[SEMIRING_OF[arc_type]])
    tree.totals[0] = 0.0  # no cost is pushed past the root
    # A node knows its word if the word does not change within its range.
    changes = np.cumsum(run_starts(entries.words))
    is_known = (changes[tree.firsts] == changes[tree.stops - 1]) & (tree.parents >= 0)
    written = np.where(is_known & ~is_known[tree.parents], entries.words[tree.firsts], EPSILON)
    words, states = tree.minimized(written)
    # The root takes the place of state 0, where the words end.
    numbers = np.arange(words.state_count) - (np.arange(words.state_count) > states[0])
    numbers[states[0]] = 0
    arcs = [numbers[words.sources()], words.ilabels, words.olabels, words.costs, numbers[words.targets]]
    return closed(lexicon, tables, arcs)


class _Tree(NamedTuple):
    """The lexicon until the word is known. Pronunciation i lies from `starts[i]` in the other arrays.

    For each of its phones they hold the label, where the range of that arc's `destSet` ends, and the tail
    that is left after it if the word is known by then.
    """

    starts: Longs
    phones: Ints
    range_ends: Ints
    tails: Ints


class _Tails(NamedTuple):
    """The minimal automaton of the ways to finish a known word. Its paths end at `LOOP`."""

    offsets: Longs
    phones: Ints
    costs: Doubles
    targets: Ints


class _Matches(NamedTuple):
    """The paper's `match` at the loop state, for a run of G's states.

    The matches of the i-th state start at `offsets[i]`. Each is the number of a pronunciation, an arc of G
    that reads its word, and the cost of both. They are sorted by number, so a range of numbers is a run.
    """

    offsets: Longs
    entries: Longs
    arcs: Longs
    costs: Doubles


class Lookahead:
    """The lexicon and G, prepared for composition.

    G's ε and its disambiguation symbols count as words of one phone, so they are followed only at the loop
    state, as figure 5 asks.

    Attributes:
        graph: G.
        costs: The cost of each pronunciation, by its depth-first number.
        by_word, word_offsets: Word w has the numbers `by_word[word_offsets[w]:word_offsets[w + 1]]`.
        word_sizes: How many phones the pronunciations of each word have in all.
        first_tail: What is left to read at the start, and after each word: `GAP` or `LOOP`.
    """

    def __init__(self, lexicon: Lexicon, model: ModelLike, arc_type: str, how: Composition) -> None:
        check_type("lexicon", lexicon, Lexicon)
        self.weight = ARC_TYPES[arc_type]
        self.push = SEMIRING_OF[arc_type] if how.push is None else how.push
        check_choice("push", self.push, SUMS)
        if not lexicon._has_paths:
            raise ArgumentError(f"{_NO_PATHS}; use compose with {option('push', 'none')}")
        self.graph, tables = opened(lexicon, *grammar_of(lexicon, model, arc_type, how))
        self.phones = tables.phones

        # In the lexicon's own numbers, ε comes before every phone and the symbols that pass come after.
        epsilon, marks = Entries.of_labels({EPSILON: EPSILON}), Entries.of_labels(tables.passed)
        entries = Entries.joined(epsilon, tables.entries(lexicon), marks)
        entries = entries if lexicon._table is None else entries.depth_first()
        self.costs = entries.costs
        self.by_word = stable_order(entries.words)
        self.word_offsets = offsets_of(np.bincount(entries.words))
        self.word_sizes = np.bincount(entries.words, np.diff(entries.offsets)).astype(np.int64)

        self.tails, after, self.first_tail = _with_gap(
            silence_arcs(lexicon, tables), *self._tails(entries, [EPSILON, *tables.passed])
        )
        self.tree = _Tree(entries.offsets, entries.labels, self._range_ends(entries), after)

    def _range_ends(self, entries: Entries) -> Ints:
        """Return where `destSet` ends for each phone, from one tree of all pronunciations (section 4)."""
        tree = Forest.of(entries, np.zeros_like(entries.words), SUMS[self.push])
        ends: Ints = tree.stops.astype(np.int32)[tree.nodes]
        return ends

    def _tails(self, entries: Entries, marks: list[int]) -> tuple[Graph, Ints]:
        """Minimize a tree for each word. Return that automaton, and its state after each phone."""
        words = Forest.of(entries.take(self.by_word), entries.words[self.by_word], SUMS[self.push])
        tails, states = words.minimized(np.zeros_like(words.labels))
        after = np.empty_like(entries.labels)
        after[entries.positions(self.by_word)] = states[words.nodes]
        after[entries.offsets[:-1][np.isin(entries.words, marks)]] = LOOP  # no silence follows those
        return tails, after

    def matches(self, states: slice) -> _Matches:
        """Return the matches of a run of G's states."""
        arc_offsets = frozen(self.graph.offsets[states.start : states.stop + 1], np.int64)
        words = frozen(self.graph.ilabels, np.int32)
        read = words[arc_offsets[0] : arc_offsets[-1]]
        entries, arcs = np.empty((2, (self.word_offsets[read + 1] - self.word_offsets[read]).sum()), np.int64)
        offsets = np.zeros(len(arc_offsets), np.int64)
        match_states(arc_offsets, words, (self.by_word, self.word_offsets), offsets, entries, arcs)
        return _Matches(offsets, entries, arcs, self.costs[entries] + self.graph.costs[arcs])


def _with_gap(silence: list[tuple[int, float]], tails: Graph, after: Ints) -> tuple[_Tails, Ints, int]:
    """End every word in `GAP`, which reads the optional silence, or without one in the loop state."""
    phones, costs = np.array(silence).reshape(-1, 2).T
    end = GAP if len(phones) else LOOP
    after[after == GAP] = tails.targets[tails.targets == GAP] = end
    offsets = np.append(0, tails.offsets[1:] + len(phones))
    labels = np.append(phones.astype(np.int32), tails.ilabels)
    targets = np.append(np.full(len(phones), LOOP, np.int32), tails.targets)
    return _Tails(offsets, labels, np.append(costs, tails.costs), targets), after, end


class Arc(NamedTuple):
    """An arc of a `LazyGraph`."""

    ilabel: int
    olabel: int
    cost: float
    target: Hashable


class _Prefix(NamedTuple):
    """A state in which the word is not known: its G state, the phones read, and the run that matches them."""

    source: int
    depth: int
    first: int
    stop: int


class _Tail(NamedTuple):
    """A state in which the word has been written and G has moved, or with `LOOP`, one between words."""

    source: int
    tail: int


class LazyGraph:
    """LG, expanded a state at a time. `compose_lazily` makes one.

    States are opaque, hashable values that come from `start` and from arcs. Nothing is kept of the states
    that were visited, except the sorted arcs of the last few thousand states of G.

    Attributes:
        start: The start state.
    """

    def __init__(self, lookahead: Lookahead) -> None:
        self._lookahead = lookahead
        self._matches = lru_cache(_REMEMBERED_STATES)(lambda g: lookahead.matches(slice(g, g + 1)))
        self.start: Hashable = _Tail(lookahead.graph.start, lookahead.first_tail)

    def __reduce__(self) -> tuple[Any, ...]:
        return LazyGraph, (self._lookahead,)

    def __repr__(self) -> str:
        return f"<LazyGraph over a G of {self._lookahead.graph.arc_count:,} arcs>"

    @cached_property
    def input_symbols(self) -> Any:
        """The phones and disambiguation symbols, as a `pynini.SymbolTable`."""
        return symbol_table(self._lookahead.phones)

    @cached_property
    def output_symbols(self) -> Any:
        """The words, as a `pynini.SymbolTable`."""
        return symbol_table(self._lookahead.graph.output_symbols or {})

    def final(self, state: Hashable) -> float:
        """Return the final cost of a state, infinite if it is not final."""
        state = self._checked(state)
        is_loop = isinstance(state, _Tail) and state.tail == LOOP
        return float(self._lookahead.graph.finals[state.source]) if is_loop else math.inf

    def arcs(self, state: Hashable) -> list[Arc]:
        """Return the arcs that leave a state, in order of input label."""
        state = self._checked(state)
        if isinstance(state, _Prefix):
            return list(self._prefix_arcs(state))
        if state.tail == LOOP:
            every = len(self._matches(state.source).entries)
            return list(self._prefix_arcs(_Prefix(state.source, 0, 0, every)))
        offsets, phones, costs, targets = self._lookahead.tails
        return [
            Arc(int(phones[arc]), EPSILON, float(costs[arc]), _Tail(state.source, int(targets[arc])))
            for arc in range(offsets[state.tail], offsets[state.tail + 1])
        ]

    def _prefix_arcs(self, state: _Prefix) -> Iterator[Arc]:
        graph, tree, matches = self._lookahead.graph, self._lookahead.tree, self._matches(state.source)
        rows, costs = np.empty((state.stop - state.first, 4), np.int64), np.empty(state.stop - state.first)
        count = prefix_arcs((*matches,), (*tree,), self._lookahead.push == "log", state[1:], rows, costs)
        for (at, stop, is_known, first), cost in zip(
            rows[:count].tolist(), costs[:count].tolist(), strict=True
        ):
            if is_known:
                arc = matches.arcs[first]
                tail = _Tail(graph.targets.item(arc), tree.tails.item(at))
                yield Arc(tree.phones.item(at), graph.olabels.item(arc), cost, tail)
            else:
                yield Arc(
                    tree.phones.item(at), EPSILON, cost, _Prefix(state.source, state.depth + 1, first, stop)
                )

    def _checked(self, state: Hashable) -> _Prefix | _Tail:
        if not isinstance(state, _Prefix | _Tail):
            raise ArgumentError(f"{state!r:.60} is not a state; use start, or the target of an arc")
        return state


def expanded(lookahead: Lookahead) -> Graph:
    """Build all the states of `LazyGraph` in a kernel. Beyond the result, it holds only the tails built."""
    graph, weight = lookahead.graph, lookahead.weight
    rooms = _tail_rooms(lookahead)
    slots = np.zeros((rooms[-1], 2), np.int32)
    loops = np.empty(graph.state_count, np.int32)
    # No pronunciation needs more states or arcs than this. Memory that is not written to is not taken.
    gap = 2 if lookahead.first_tail == GAP else 0
    lengths, sizes = (
        np.diff(lookahead.tree.starts) + gap,
        lookahead.word_sizes + gap * np.diff(lookahead.word_offsets),
    )
    room = int(sizes[graph.ilabels].sum()) + graph.state_count + gap
    offsets = np.zeros(min(room, MAX_STATES) + 1, np.int64)
    ilabels, olabels, costs, targets = (
        np.empty(room, kind) for kind in (np.int32, np.int32, weight, np.int32)
    )
    count = 0
    if gap:  # LG starts with an optional silence, in its state 0
        slots[rooms[graph.start]], offsets[1], count = (GAP + 1, 0), gap, 1
        ilabels[:gap], costs[:gap] = lookahead.tails.phones[:gap], lookahead.tails.costs[:gap]
        olabels[:gap], targets[:gap] = EPSILON, ~graph.start
    runs = graph.runs(_BLOCK)
    with progress("composing", total=graph.state_count, unit=" states") as advance:
        for run, matches in zip(runs, imap(lookahead.matches, runs), strict=True):
            most = int(lengths[matches.entries].sum()) + run.stop - run.start
            if count + most > MAX_STATES:
                raise LimitError(f"LG is past the limit of {MAX_STATES:,} states; prune the model")
            count = expand(
                (*matches,),
                (frozen(graph.olabels, np.int32), frozen(graph.targets, np.int32)),
                (*lookahead.tree,),
                (*lookahead.tails,),
                (rooms, slots),
                lookahead.push == "log",
                np.empty((most, 3), np.int32),
                np.empty(most),
                loops[run],
                (offsets, ilabels, olabels, costs, targets),
                count,
            )
            advance(run.stop - run.start)
    offsets = offsets[: count + 1]
    ilabels, olabels, costs, targets = (it[: offsets[-1]] for it in (ilabels, olabels, costs, targets))
    for block in slices(len(targets), 8 * _BLOCK):
        ends = block.start + np.flatnonzero(targets[block] < 0)
        targets[ends] = loops[~targets[ends]]
    finals = np.full(count, np.inf, weight)
    finals[loops] = graph.finals
    start = 0 if lookahead.first_tail == GAP else int(loops[graph.start])
    result = Graph(start, finals, offsets, ilabels, olabels, costs, targets)
    return with_origin(result.with_symbols(lookahead.phones, graph.output_symbols), origin_of(graph))


def _tail_rooms(lookahead: Lookahead) -> Longs:
    """Return each G state's offset in the hash table of tails, with room for its incoming words' tails."""
    graph, sizes = lookahead.graph, lookahead.word_sizes
    # Nearly every state of an n-gram model is entered by one word only, which is counted once.
    usual = np.zeros(graph.state_count, np.int32)
    np.maximum.at(usual, graph.targets, np.where(sizes[graph.ilabels] > 1, graph.ilabels, 0))
    others = np.flatnonzero(usual[graph.targets] != graph.ilabels)
    needs = np.bincount(graph.targets[others], sizes[graph.ilabels[others]] - 1, graph.state_count)
    needs = np.minimum(needs.astype(np.int64) + sizes[usual], len(lookahead.tails.offsets))
    return offsets_of(needs + needs // 8)
