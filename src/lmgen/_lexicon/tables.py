"""The symbol tables on the two sides of a lexicon, and G prepared for composition with it."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from lmgen._automata.models import graph_of
from lmgen._base.arrays import Array, Ints, frozen
from lmgen._fst.forms import Weighting, WeightingOptions, check_semiring, origin_of, with_origin
from lmgen._fst.graph import EPSILON, Graph, Symbols
from lmgen._fst.labels import BACKOFF, MARK, NO_LABEL, PHI, find_special, symbols_used, unused
from lmgen._fst.mismatches import report_added
from lmgen._fst.openfst import ARC_TYPES, SEMIRING_OF, from_pynini, is_fst
from lmgen._fst.symbols import SymbolsLike, symbols_of
from lmgen._lexicon.lookahead_kernels import find_twins
from lmgen._lexicon.paths import OPENING, lexicon_of
from lmgen._lexicon.phones import renumbered, with_phones
from lmgen._lexicon.pronunciations import Entries, Lexicon
from lmgen._ngrams.language_model import LanguageModel
from lmgen.errors import ArgumentError, ArgumentTypeError, LimitError, check_choice, option, some_of, warn
from lmgen.exact_offline import FORMS

ModelLike: TypeAlias = Any
"""A model of any kind, a `pynini.Fst`, or an object with a `to_fst` method, such as a compiled grammar."""

LexiconLike: TypeAlias = Any
"""A `Lexicon`, or L as a `pynini.Fst`."""

_BACKOFF_MARK = re.compile(r"#0|#b[0-9]+")
_UNSPOKEN = frozenset(["<unk>", "<UNK>", "[unk]", "[UNK]", "<s>", "</s>"])


class Tables(NamedTuple):
    """How a lexicon's symbols are numbered.

    Attributes:
        phones: ε, the phones, `#0` to `#n`, and any further disambiguation symbols of G.
        words: The table of L's output and G's input.
        of_words: The label of each word of the lexicon, or `NO_LABEL`.
        passed: For each of G's disambiguation symbols, which pass through L, its label among the phones.
        of_phones: The label of each phone and `#n`, by the number that the lexicon itself gives it.
    """

    phones: Symbols
    words: Symbols
    of_words: Ints
    passed: dict[int, int]
    of_phones: Ints

    def entries(self, lexicon: Lexicon, *, disambiguate: bool = True) -> Entries:
        """Return the pronunciations of the words that have labels, in depth-first order."""
        entries = lexicon._entries(self.of_words, disambiguate=disambiguate)
        if lexicon._table is None:
            return entries
        return entries._replace(labels=self.of_phones[entries.labels]).depth_first()


class CompositionOptions(WeightingOptions, total=False):
    """The options of `Composition`, for type checkers."""

    backoff: str | None
    push: str | None
    symbols: SymbolsLike | None
    tags: bool


@dataclass(frozen=True)
class Composition:
    """How a lexicon is composed with G. `lexicon.compose` describes each option."""

    backoff: str | None = None
    push: str | None = None
    symbols: SymbolsLike | None = None
    phones: SymbolsLike | None = None
    tags: bool = False
    lm_weight: float = 1.0
    word_bonus: float = 0.0

    @property
    def weighting(self) -> Weighting:
        """What is done to G's costs."""
        return Weighting(self.lm_weight, self.word_bonus)


def no_silence_label(lexicon: Lexicon) -> int:
    """Return the label of the last `#n`, which stands where an optional silence is not taken."""
    return len(lexicon.phones) + 2 + int(lexicon._marks.max())


def tables_of(lexicon: Lexicon, symbols: SymbolsLike | None) -> Tables:
    """Return L's tables. Without the caller's, the words are numbered as Kaldi's `prepare_lang.sh` does."""
    if symbols is None:
        epsilon, backoff = (unused(symbol, lexicon) for symbol in ("<eps>", BACKOFF))
        spellings = dict.fromkeys([epsilon, *lexicon.words, backoff, "<s>", "</s>"])
        words = {word: label for label, word in enumerate(spellings)}
    else:
        given = symbols_of(symbols)
        report_added(
            given, words := _callers_table(given, lexicon.words, with_backoff=BACKOFF not in lexicon)
        )
    tables = _tables(lexicon, words, backoff_symbols(lexicon, words))
    if symbols is not None:
        ordinary = [word for word, label in words.items() if label != EPSILON and label not in tables.passed]
        _compare_words(lexicon, ordinary, "symbols", _UNSPOKEN)
    return tables


def with_arc_type(model: ModelLike, arc_type: str | None, own: str = "standard") -> tuple[ModelLike, str]:
    """Return G as a model or as arrays, and the arc type of a graph made from it.

    `own` is the arc type of a G that is already arrays.
    """
    is_grammar = not isinstance(model, LanguageModel) and hasattr(model, "to_fst")
    if isinstance(model, LanguageModel):
        own = getattr(model, "arc_type", own)  # a compiled grammar has one
    elif is_fst(model := model.to_fst() if is_grammar else model):
        model, own = from_pynini(model), model.arc_type()
    check_choice("arc_type", arc_type := own if arc_type is None else arc_type, ARC_TYPES)
    if isinstance(model, Graph) and not is_grammar:
        check_semiring(model, SEMIRING_OF[arc_type], SEMIRING_OF[own])
    return model, arc_type


def prepared(lexicon: LexiconLike, model: ModelLike, how: Composition) -> tuple[Lexicon, Composition]:
    """Return the lexicon in the numbers that LG is to read, and the options with their defaults filled in."""
    own_words = None if isinstance(model, LanguageModel) else getattr(model, "input_symbols", None)
    if how.phones is not None:  # LG is for a recipe, which will determinize it
        if isinstance(model, LanguageModel) and how.backoff is None:
            how = replace(how, backoff="exact_disambig")
        made = origin_of(model) if isinstance(model, Graph) else FORMS.get(how.backoff or "")
        if made and not made.determinizable:
            warn(
                "if LG is for mkgraph.sh, this form of G does not survive its determinization; "
                f"use {option('backoff', 'exact_disambig')}"
            )
    if not (is_fst(lexicon) or isinstance(lexicon, Graph)):
        return with_phones(lexicon, how.phones, how.symbols), how
    graph = lexicon if isinstance(lexicon, Graph) else from_pynini(lexicon)
    phones, words = (None if table is None else symbols_of(table) for table in (how.phones, how.symbols))
    if graph.input_symbols and phones and phones != graph.input_symbols:
        raise ArgumentError(f"L has another table of phones attached; leave out {option('phones')}")
    lexicon = lexicon_of(graph, graph.input_symbols or phones, graph.output_symbols or words or own_words)
    return lexicon, replace(how, symbols=words or (None if own_words else graph.output_symbols))


def opened(lexicon: Lexicon, graph: Graph, tables: Tables) -> tuple[Graph, Tables]:
    """Let G begin with an arc for what a transducer reads on the way to its loop, such as a silence."""
    if OPENING not in lexicon:
        return graph, tables
    of_words, label = tables.of_words.copy(), max([tables.of_words.max(), *tables.passed]) + 1
    of_words[lexicon._ids[OPENING]] = label
    finals, origin = np.append(graph.finals, np.float32(np.inf)), origin_of(graph)
    wider = replace(
        graph, start=graph.state_count, finals=finals, offsets=np.append(graph.offsets, graph.arc_count)
    )
    wider = wider.with_added(np.array([wider.start]), label, EPSILON, 0, graph.start)
    return with_origin(wider.with_symbols(None, graph.output_symbols), origin), tables._replace(
        of_words=of_words
    )


def grammar_of(lexicon: Lexicon, model: ModelLike, arc_type: str, how: Composition) -> tuple[Graph, Tables]:
    """Return G weighted, without the words that the lexicon lacks, trimmed, and with its twin states merged.

    Its input labels are renumbered densely, and so are `of_words` and `passed` in the tables. ε stays 0.
    """
    semiring, weighting = SEMIRING_OF[arc_type], how.weighting
    if isinstance(model, LanguageModel):
        check_choice("backoff", backoff := "exact" if how.backoff is None else how.backoff, FORMS)
        if FORMS[backoff].has_failure_arcs:
            raise _failure_error()
        given = None if how.symbols is None else symbols_of(how.symbols)
        graph = graph_of(model, FORMS[backoff], given, semiring, tags=how.tags)
        if given is not None:  # LG writes tags, but none of G's disambiguation symbols
            report_added(given, {it: n for it, n in (graph.output_symbols or {}).items() if it[:1] != "#"})
        origin = origin_of(graph)
    elif how.backoff is not None or how.tags:
        raise ArgumentError(
            f"{'tags' if how.tags else 'backoff'} is for a model; an automaton is taken as it is"
        )
    else:
        graph, origin = _given_graph(model, how.symbols), origin_of(model)
    table = graph.input_symbols or {}
    labels, dense = _dense(graph.ilabels)
    fault = "G has the label {}, which its symbols lack; pass its own " + option("symbols")
    used = list(symbols_used(labels, table, fault).values())

    if isinstance(model, LanguageModel):
        unspoken = frozenset([model.vocabulary.unk, "<s>", "</s>"])
        specials = [symbol for symbol in used if symbol[:1] == "#" and symbol not in model.vocabulary]
    else:
        unspoken = _UNSPOKEN.union([origin.unk] if origin else [])
        specials = _specials_on_arcs(lexicon, graph, used, dense)
    words = set(used).difference(specials)
    tables = _tables(lexicon, table, [*(s for s in _usual_specials(table) if s not in words), *specials])
    _compare_words(lexicon, [symbol for symbol in used if symbol in words], "the model", unspoken)

    of_words = _places(labels, tables.of_words)
    places = _places(labels, np.array(list(tables.passed), np.int32)).tolist()
    passed = {place: phone for place, phone in zip(places, tables.passed.values(), strict=True) if place > 0}
    is_said = np.zeros(len(labels), np.bool_)
    is_said[of_words[of_words > 0]] = is_said[[EPSILON, *passed]] = True
    graph = _reduced(replace(graph, ilabels=dense).with_arcs(is_said[dense] & (graph.costs < np.inf)))
    if not np.isin(graph.ilabels, [EPSILON, *passed], invert=True).any():
        raise ArgumentError(
            "every sentence of the model needs a word that the lexicon lacks; add the missing words, and see "
            "that <s> and </s> label no arcs"
        )
    if not weighting.is_neutral:
        graph = weighting.applied(graph, np.isin(graph.ilabels, [EPSILON, *passed], invert=True))
    graph = with_origin(graph, origin and origin.weighted(weighting, semiring))
    return graph, tables._replace(of_words=of_words, passed=passed)


def _reduced(graph: Graph) -> Graph:
    """Return a graph trimmed, and with one state for each set of twins: states with the very same arcs.

    A third of a trigram's states are twins, such as the histories that were seen once, before the same word.
    Merging them makes a few more twins, too few to pay for a second pass.
    """
    labels = frozen(graph.ilabels, np.int32), frozen(graph.olabels, np.int32)
    costs, finals = (frozen(column, graph.costs.dtype.type) for column in (graph.costs, graph.finals))
    arcs = *labels, costs, frozen(graph.targets, np.int32)
    twins = np.empty(graph.state_count, np.int32)
    slots = np.zeros((2 << graph.state_count.bit_length(), 2), np.int32)
    find_twins(frozen(graph.offsets, np.int64), arcs, finals, slots, twins)
    start = int(twins[graph.start]) if graph.start >= 0 else -1
    return replace(graph, start=start, targets=twins[graph.targets]).trimmed()


def backoff_symbols(lexicon: Lexicon, table: Symbols) -> list[str]:
    """Return a table's `#0`, `#b1` and so on, but not a word of the lexicon that is spelled so."""
    return [symbol for symbol in _usual_specials(table) if symbol not in lexicon]


def _callers_table(symbols: SymbolsLike, words: Iterable[str], *, with_backoff: bool) -> dict[str, int]:
    """Return a copy of a caller's table, with ε and perhaps `#0` added if it lacks them."""
    table = symbols_of(symbols)
    if EPSILON not in table.values():
        table = {unused("<eps>", {*table, *words}): EPSILON, **table}
    if with_backoff and table.setdefault(BACKOFF, max(table.values()) + 1) >= 1 << 31:
        raise LimitError(f"symbols leaves no label for {BACKOFF!r} after its highest; add it to the table")
    return table


def _usual_specials(table: Symbols) -> list[str]:
    """Return the table's spellings of `#0` and of the exact graph's `#b1`, `#b2` and so on."""
    marks = {symbol: table[symbol] for symbol in table if symbol[:1] == "#"}
    labels = {find_special(marks, name) for name in marks if _BACKOFF_MARK.fullmatch(name)}
    return [symbol for symbol, label in marks.items() if label in labels]


def _tables(lexicon: Lexicon, words: Symbols, specials: Iterable[str]) -> Tables:
    phones = {symbol: label for label, symbol in enumerate(["<eps>", *lexicon.phones])}
    first, spoken = len(phones), set(phones)
    for label in range(first, no_silence_label(lexicon) + (lexicon.silence is not None)):
        phones[f"#{label - first}"] = label
    passed, backoff = {}, find_special(words, BACKOFF)
    for symbol in specials:
        name = unused(BACKOFF if words[symbol] == backoff else symbol, spoken)
        passed[words[symbol]] = phones.setdefault(name, len(phones))
    of_words = np.array([words.get(word, NO_LABEL) for word in lexicon.words], np.int32)
    of_words[np.isin(of_words, [EPSILON, *passed])] = NO_LABEL
    if lexicon._table is None:
        return Tables(phones, words, of_words, passed, np.arange(len(phones), dtype=np.int32))
    table, numbers = renumbered(lexicon, phones, set(passed.values()))
    passed = {word: int(numbers[phone]) for word, phone in passed.items()}
    return Tables(table, words, of_words, passed, numbers)


def _dense(labels: Ints) -> tuple[Array, Ints]:
    """Return ε and the other labels that occur, in order, and the place of each label among them."""
    if labels.max(initial=0) > len(labels) + (1 << 20):
        distinct = np.union1d(labels, [EPSILON])
        return distinct, np.searchsorted(distinct, labels).astype(np.int32)
    occurs = np.zeros(labels.max(initial=0) + 1, np.bool_)
    occurs[labels] = occurs[EPSILON] = True
    return np.flatnonzero(occurs), (np.cumsum(occurs, dtype=np.int32) - 1)[labels]


def _places(distinct: Array, labels: Array) -> Ints:
    """Return the place of each label in a sorted array, or `NO_LABEL`."""
    places = np.searchsorted(distinct, labels).clip(max=len(distinct) - 1)
    return np.where(distinct[places] == labels, places, NO_LABEL).astype(np.int32)


def _failure_error() -> ArgumentError:
    return ArgumentError(
        f"G has {PHI} arcs, which mean nothing once words are spelled in phones; "
        f"use {option('backoff', 'exact')}"
    )


def _given_graph(graph: object, symbols: SymbolsLike | None) -> Graph:
    """Return the arrays of an automaton, with both tables, and its output in the caller's numbers."""
    if not isinstance(graph, Graph):
        raise ArgumentTypeError(
            f"model must be a language model, an Fst or a compiled grammar, not a {type(graph).__name__}"
        )
    table = None if symbols is None else symbols_of(symbols)
    inputs = graph.input_symbols or graph.output_symbols or table
    if inputs is None:
        raise ArgumentError(f"G has no symbol table; pass its words.txt as {option('symbols')}")
    outputs = graph.output_symbols or inputs
    if table is None or table == outputs:
        return graph.with_symbols(inputs, outputs)
    labels, dense = _dense(graph.olabels)
    spelling = {label: symbol for symbol, label in outputs.items()}
    words = [spelling.get(label, str(label)) for label in labels[1:].tolist()]
    table = _callers_table(table, words, with_backoff=BACKOFF in words)
    numbers = np.array([EPSILON, *(table.get(word) or NO_LABEL for word in words)], np.int32)
    if missing := [word for word in words if not table.get(word)]:
        if len(missing) == len(words):
            raise ArgumentError("symbols and G have no word in common; check the table and its letter case")
        warn(
            f"symbols lacks {len(missing):,} word(s) of G, which the graph leaves out: "
            + some_of(missing, len(missing))
        )
    graph = replace(graph, olabels=numbers[dense]).with_symbols(inputs, table)
    return graph.with_arcs(graph.olabels != NO_LABEL)


def _specials_on_arcs(lexicon: Lexicon, graph: Graph, used: list[str], dense: Ints) -> list[str]:
    """Return the symbols that begin with `#` and are no words.

    They are an acceptor's `#0` and `#bn`, those that only write ε, and those such as `#c1` that write a tag.
    """
    table = graph.input_symbols or {}
    marked = [(place, symbol) for place, symbol in enumerate(used, 1) if symbol.startswith(("#", PHI))]
    phi, usual = find_special(table, PHI), backoff_symbols(lexicon, table)
    if any(table[symbol] == phi and symbol not in lexicon for _, symbol in marked):
        raise _failure_error()
    writes = np.zeros(len(used) + 1, np.bool_)
    writes[dense[graph.olabels != EPSILON]] = True
    usual += [
        symbol
        for _, symbol in marked
        if MARK.fullmatch(symbol) and symbol not in lexicon and symbol not in usual
        if (graph.output_symbols or {}).get(symbol, NO_LABEL) not in graph.olabels
    ]
    return [symbol for place, symbol in marked if symbol[0] == "#" and (symbol in usual or not writes[place])]


def _compare_words(lexicon: Lexicon, words: list[str], name: str, unspoken: Collection[str]) -> None:
    """Report in one message how the words of the lexicon and of G differ, and raise if none is shared."""
    words = [word for word in words if word not in unspoken]
    known = {*words, *unspoken, OPENING}
    lacking = [word for word in words if word not in lexicon._ids]
    extra = [word for word in lexicon.words if word not in known]
    notes = [
        f"{who} lacks {len(missing):,} word(s) of {whose}: {some_of(missing, len(missing))}"
        for who, whose, missing in (("the lexicon", name, lacking), (name, "the lexicon", extra))
        if missing
    ]
    folded = set(map(str.lower, lacking)).intersection(map(str.lower, extra))
    if cased := [word for word in lacking if word.lower() in folded]:
        case = "lower" if cased[0].islower() else "upper" if cased[0].isupper() else None
        remedy = f"read the lexicon with {option('case', case)}" if case else "spell them alike"
        notes.append(f"{len(cased):,} of them differ only in letter case, so {remedy}")
    if len(lacking) == len(words):
        raise ArgumentError("; ".join([f"the lexicon and {name} have no word in common", *notes]))
    if notes:
        warn("; ".join(["the graph holds only the words that both have", *notes]))
