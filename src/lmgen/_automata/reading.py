"""A backoff model read back from its automaton: the inverse of `_automata.backoff`."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lmgen._automata.backoff import quoted_ngram, states_of_nodes
from lmgen._base import limits
from lmgen._base.arrays import Array, Bools, Ints, ranges, run_starts
from lmgen._fst.forms import Origin, is_stochastic, origin_of
from lmgen._fst.graph import EPSILON, Graph, Symbols
from lmgen._fst.labels import BACKOFF, PHI, find_special
from lmgen._fst.openfst import Fst, from_pynini
from lmgen._fst.symbols import SymbolsLike, symbols_of
from lmgen._ngrams.arpa import UNK_SPELLINGS
from lmgen._ngrams.assembly import model_of
from lmgen._ngrams.index import ROOT, NgramIndex
from lmgen._ngrams.indexing import index_of
from lmgen._ngrams.model import ZERO_SCORE, BackoffModel
from lmgen._ngrams.subwords import with_tokenizer
from lmgen._text.subwords import TokenizerLike
from lmgen._text.vocabulary import BOS, EOS, Vocabulary
from lmgen.errors import FormatError, LmgenError, option

_ROUNDING = 1e-4
_SUMS = "which adds up several paths as no backoff model's automaton does; read the model itself"
_LEAST_COST = ZERO_SCORE * math.log(10)


class _ShapeError(Exception):
    """What shows that an automaton is not that of a backoff model."""


def from_fst(
    fst: Fst,
    *,
    symbols: SymbolsLike | None = None,
    unk: str | None = None,
    tokens: str = "words",
    tokenizer: TokenizerLike = None,
    encoding: str | None = None,
) -> BackoffModel:
    """Return the model of an `"epsilon"`, `"failure"` or `"disambig"` automaton: ours, Kaldi's or OpenGrm's.

    Its backoff arcs are read as failure arcs, so it scores as the model that the automaton came from.

    Args:
        fst: A `pynini.Fst`. To read one from a file, `lmgen.load` does not need pynini.
        symbols: Its words, if it has no input symbols of its own, as Kaldi's G.fst has not.
        unk, tokens, tokenizer, encoding: As in `lmgen.load`.
    """
    model = model_of_graph(from_pynini(fst), "the automaton", symbols, encoding, unk, tokens)
    return with_tokenizer(model, "the automaton", tokenizer)


def model_of_graph(
    graph: Graph,
    name: str,
    symbols: SymbolsLike | None,
    encoding: str | None,
    unk: str | None,
    tokens: str,
    *,
    counts: bool = False,
) -> BackoffModel:
    """Return the model of a graph that messages call `name`. With `counts`, its scores may be above 0."""
    table = words_of(graph, name, symbols, encoding)
    if origin := origin_of(graph):
        _check_origin(origin, name)
        unk, tokens = unk or origin.unk, origin.tokens if tokens == "words" else tokens
    try:
        model = _read(graph, table, unk, tokens)
        if not counts and model.scores[EOS + 1] > _ROUNDING:
            raise FormatError("its weights are not probabilities; if they are counts, use load_counts")
    except _ShapeError as error:
        raise FormatError(
            f"{name} is not the automaton of a backoff model: {error}. Only the 'epsilon', 'failure' and "
            "'disambig' forms can be read back, and not once they are minimised or composed; for any "
            "other, use the model that it was made from"
        ) from None
    except LmgenError as error:
        raise type(error)(f"{name}: {error}") from None
    # In a backoff model's graph a word can also be reached by backing off, so its states add up to more.
    if not (origin or counts) and is_stochastic(graph) and not model.is_normalized(tolerance=1e-3):
        raise FormatError(f"{name} is an interpolated graph, {_SUMS}")
    return model


def _check_origin(origin: Origin, name: str) -> None:
    """Raise if a graph's own record says that it would be read as another model."""
    if origin.sums_paths:
        raise FormatError(f"{name} is an interpolated graph, or that of a class model or a VNSA, {_SUMS}")
    if not origin.reads_back:
        raise FormatError(
            f"{name} leaves out the n-grams of probability zero, so it would be read as another model; "
            f"keep the model as a .lmgen file, or use {option('backoff', 'failure')}"
        )
    if (origin.lm_weight, origin.word_bonus) != (1, 0):
        raise FormatError(
            f"{name} was made with lm_weight={origin.lm_weight:g} and word_bonus={origin.word_bonus:g}, "
            "so its costs are not a model's; read the model that it was made from"
        )


def words_of(graph: Graph, name: str, symbols: SymbolsLike | None, encoding: str | None) -> Symbols:
    """Return the table of a graph's words: the caller's, or else its own."""
    table = graph.input_symbols if symbols is None else symbols_of(symbols, encoding)
    if table is None:
        raise FormatError(
            f"{name} has no symbol table; pass {option('symbols')} the file of its words, such as words.txt"
        )
    return table


def _read(graph: Graph, symbols: Symbols, unk: str | None, tokens: str) -> BackoffModel:
    if graph.start < 0:
        raise _ShapeError("it is empty")
    is_backoff = (graph.ilabels == EPSILON) | (graph.olabels == EPSILON)
    if not is_backoff.any():  # otherwise `<phi>` and `#0` are words
        is_backoff = np.isin(graph.ilabels, [find_special(symbols, PHI), find_special(symbols, BACKOFF)])
    if (graph.ilabels != graph.olabels)[~is_backoff].any():
        raise _ShapeError("it writes other symbols than it reads")
    labels = np.where(is_backoff, EPSILON, graph.ilabels).astype(np.int32)
    graph = _without_markers(replace(graph, ilabels=labels, olabels=labels), symbols).arc_sorted()
    sources = graph.sources()
    if len(twice := sources[~(run_starts(sources) | run_starts(graph.ilabels))]):
        raise _ShapeError(f"state {twice[0]} has two backoff arcs, or two arcs for one word")
    is_backoff = graph.ilabels == EPSILON
    below, backoff_costs = np.full(graph.state_count, -1, np.int32), np.full(graph.state_count, np.inf)
    below[sources[is_backoff]] = graph.targets[is_backoff]
    backoff_costs[sources[is_backoff]] = graph.costs[is_backoff]
    graph, vocabulary = _with_word_ids(graph.with_arcs(~is_backoff), symbols, unk, tokens)
    return _model(_skipping_idle(graph, below, backoff_costs), vocabulary, below, backoff_costs)


def _without_markers(graph: Graph, symbols: Symbols) -> Graph:
    """Turn arcs for `<s>` and `</s>`, as Kaldi writes without `#0`, into the start and final costs."""
    begins, ends = (graph.ilabels == (symbols.get(marker) or -1) for marker in ("<s>", "</s>"))
    if not (begins.any() or ends.any()):
        return graph
    start, finals, sources = graph.start, graph.finals.copy(), graph.sources()
    if begins.any():
        if begins.sum() > 1 or sources[begins][0] != start or abs(graph.costs[begins][0]) > _ROUNDING:
            raise _ShapeError("an arc for <s> does not simply leave its start")
        start = int(graph.targets[begins][0])
    finals[sources[ends]] = graph.costs[ends] + graph.finals[graph.targets[ends]]
    return replace(graph, start=start, finals=finals).with_arcs(~begins & ~ends)


def _with_word_ids(graph: Graph, symbols: Symbols, unk: str | None, tokens: str) -> tuple[Graph, Vocabulary]:
    """Return the vocabulary of a graph's arcs, and the graph with its ids for input labels."""
    names = {label: symbol for symbol, label in symbols.items()}
    used = np.unique(graph.ilabels)
    if unnamed := [label for label in used.tolist() if label not in names]:
        raise FormatError(
            f"its symbols lack the label {unnamed[0]}; "
            f"pass {option('symbols')} the table that it was made with"
        )
    words = [names[label] for label in used.tolist()]
    unk = unk or next(
        (word for known in (words, symbols) for word in UNK_SPELLINGS if word in known), "<unk>"
    )
    vocabulary = Vocabulary(words, unk=unk, tokens=tokens)
    ids = np.array([vocabulary.id(word) for word in words], np.int32)
    return replace(graph, ilabels=ids[np.searchsorted(used, graph.ilabels)]), vocabulary


def _skipping_idle(graph: Graph, below: Ints, backoff_costs: Array) -> Graph:
    """Lead past the states that only back off, at no cost: they are no histories. Changes `below`."""
    is_idle = (np.diff(graph.offsets) == 0) & (graph.finals == np.inf) & (backoff_costs == 0)
    onward = np.append(np.where(is_idle, below, np.arange(graph.state_count)), -1).astype(np.int32)
    for _ in range(limits.MAX_ORDER.bit_length() if is_idle.any() else 0):
        onward = onward[onward]
    below[:] = onward[below]
    if (onward[:-1] < 0).any() or is_idle[onward[:-1]].any():
        raise _ShapeError("its backoff arcs lead nowhere")
    return replace(graph, start=int(onward[graph.start]), targets=onward[graph.targets])


class _Ngrams(NamedTuple):
    """The arcs and final costs of a graph as n-grams of one order, or of all."""

    rows: Array  # word ids, or once they are indexed, nodes
    costs: Array
    targets: Array  # -1 for `</s>` and for dead ends
    names_target: Bools  # whether the n-gram is the history of its target


def _spell(graph: Graph, root: int, is_dead: Bools) -> Iterator[_Ngrams]:
    """Yield the n-grams of each order. A state's history is the shortest way to it from the root."""
    is_named = np.arange(graph.state_count) == root
    states, histories = np.array([root]), np.zeros((1, 0), np.int32)
    while len(states):
        limits.check_order(histories.shape[1] + 1)
        degrees = graph.offsets[states + 1] - graph.offsets[states]
        arcs, ends = ranges(graph.offsets[states], degrees), np.flatnonzero(graph.finals[states] < np.inf)
        begins = int(histories.shape[1] == 0)  # <s> leads from the root to the start
        owners = np.concatenate([np.zeros(begins, np.intp), np.repeat(np.arange(len(states)), degrees), ends])
        words = np.concatenate([np.full(begins, BOS), graph.ilabels[arcs], np.full(len(ends), EOS)])
        costs = np.concatenate([np.full(begins, np.inf), graph.costs[arcs], graph.finals[states[ends]]])
        targets = np.concatenate([np.full(begins, graph.start), graph.targets[arcs], np.full(len(ends), -1)])
        is_blocked = (targets >= 0) & is_dead[targets]
        costs[is_blocked], targets[is_blocked] = np.inf, -1
        rows = np.column_stack([histories[owners], words.astype(np.int32)])

        fresh = np.flatnonzero((targets >= 0) & ~is_named[targets])
        states, firsts = np.unique(targets[fresh], return_index=True)
        names_target = np.zeros(len(rows), np.bool_)
        histories, is_named[states], names_target[fresh[firsts]] = rows[fresh[firsts]], True, True
        yield _Ngrams(rows, costs, targets, names_target)


def _model(graph: Graph, vocabulary: Vocabulary, below: Ints, backoff_costs: Array) -> BackoffModel:
    """Return the model, once every arc is seen to lead where that model's automaton would have it lead."""
    degrees, bottoms = np.diff(graph.offsets), np.flatnonzero(below < 0)
    if not len(bottoms):
        raise _ShapeError("its backoff arcs go round in a cycle")
    root = int(bottoms[np.argmax(degrees[bottoms])])  # the empty history has every word
    if len(bottoms) == graph.state_count and (graph.targets != root).any():
        raise _ShapeError("it has no backoff arcs")
    orders = list(_spell(graph, root, (degrees == 0) & (graph.finals == np.inf) & (below < 0)))
    index, places = index_of(vocabulary, [ngrams.rows for ngrams in orders])
    orders = [ngrams._replace(rows=nodes) for ngrams, nodes in zip(orders, places, strict=True)]
    nodes, costs, targets, names_target = map(np.concatenate, zip(*orders, strict=True))

    histories, states = nodes[names_target], targets[names_target]
    leads_to = states_of_nodes(index, np.append(histories, ROOT), np.append(states, root))
    _check(index, nodes[(targets >= 0) & (leads_to[nodes] != targets)], "leads to another history's state")
    strays = (below[states] >= 0) & (below[states] != leads_to[index.suffixes[histories]])
    _check(index, histories[strays], "backs off to another history's state")
    _check(index, nodes[costs < _LEAST_COST], "has no finite probability")
    _check(index, histories[backoff_costs[states] < _LEAST_COST], "has no finite backoff weight")

    scores, backoffs = np.zeros(len(index), np.float32), np.zeros(index.history_count, np.float32)
    given = np.zeros(len(index), np.bool_)
    scores[nodes], given[nodes] = costs / -math.log(10), True
    backoffs[histories] = backoff_costs[states] / -math.log(10)
    return model_of(index, scores, backoffs, given)


def _check(index: NgramIndex, faulty: Array, fault: str) -> None:
    if len(faulty):
        raise _ShapeError(f"{quoted_ngram(index, faulty[0])} {fault}")
