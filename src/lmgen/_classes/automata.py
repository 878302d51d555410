"""From phrases, regular expressions and automata to the stochastic automaton of a class.

Each `of_` function returns a vocabulary and an acceptor over it that is trim, has no ε arcs, and in which the
probabilities that leave each state sum to one. The caller adds the class's name to an error.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import compress

import numpy as np

from lmgen._base.arrays import Array, Doubles
from lmgen._base.optional import pynini
from lmgen._classes.expansion import one_arc
from lmgen._classes.masses import is_cyclic, pushed, stochastic
from lmgen._classes.regex import Regex, acceptor_of, minimal, words_in
from lmgen._fst.cycles import PathError
from lmgen._fst.graph import EPSILON, Graph, Symbols, prefix_tree
from lmgen._fst.labels import symbols_used, translated
from lmgen._fst.openfst import Fst, from_pynini, to_pynini
from lmgen._text.fields import Fields, WordTable
from lmgen._text.sentences import Sentence, chunks_of
from lmgen._text.vocabulary import Vocabulary
from lmgen.errors import ArgumentError, LimitError, warn

DELTA = 1e-12
"""The tolerance of OpenFst's algorithms. Their defaults lose the third digit."""

_MOST_SPELLED = 1 << 21
_EMPTY = "it is empty; give it a member whose weight is above zero"
_NULLABLE = "it accepts the empty string; every member needs at least one word"


def of_phrases(phrases: Sequence[Sentence], weights: Doubles) -> tuple[Vocabulary, Graph]:
    """Return the prefix tree of some phrases, with all its leaves as one state."""
    if not ((weights >= 0) & (weights < np.inf)).all():
        raise ArgumentError("it cannot be normalised, since a weight is negative or not finite")
    if not weights.any():
        raise ArgumentError(_EMPTY)
    weights = weights / weights.max()
    table, ids, widths = WordTable(), [], []
    for chunk in chunks_of(compress(phrases, weights.tolist()), Vocabulary()):
        fields = Fields(chunk)
        ids.append(table.add(fields))
        widths.append(fields.widths)
    lengths, lines = np.concatenate(widths), table.lines()
    if not lengths.all():
        raise ArgumentError(_NULLABLE)
    vocabulary = Vocabulary.of_spellings(lines.split(), unk="<unk>", tokens="words")
    labels = vocabulary.find(lines)[np.concatenate(ids)] + 1
    return vocabulary, _weighted_tree(labels, lengths, weights[weights > 0])


def _weighted_tree(labels: Array, lengths: Array, weights: Doubles) -> Graph:
    sources, labels, after, _ = prefix_tree(labels, lengths)
    masses, size = np.bincount(after, np.repeat(weights, lengths))[1:], len(labels) + 1
    is_inner = np.bincount(sources, minlength=size) > 0
    numbers = np.where(is_inner, np.cumsum(is_inner) - 1, np.count_nonzero(is_inner))
    ends = np.append(np.bincount(after[np.cumsum(lengths) - 1], weights, size)[is_inner], 1)
    shape = Graph.of_arcs(0, ends, numbers[sources], labels, labels, masses, numbers[1:])
    return stochastic(shape, np.append(shape.costs, ends))


def of_regex(regex: Regex) -> tuple[Vocabulary, Graph]:
    """Return the minimal automaton of an expression, with the weights of `_uniform`."""
    vocabulary = Vocabulary(words_in(regex))
    labels = {word: label for label, word in enumerate(vocabulary, 1)}
    return vocabulary, _uniform(_checked(from_pynini(acceptor_of(regex, labels))))


def of_fst(fst: Fst, name: str) -> tuple[Vocabulary, Graph]:
    """Return the input side of an automaton. Without a symbol table, it spells its phrases out."""
    given = from_pynini(fst)
    graph = replace(given, olabels=given.ilabels).with_symbols(None, None).trimmed()
    is_weighted = bool(graph.costs.any() or graph.finals[graph.finals < np.inf].any())
    symbols = given.input_symbols
    if symbols is None:
        graph, symbols = _spelled(_simplified(graph, is_weighted))
    graph = _simplified(graph, is_weighted)
    words = symbols_used(graph.ilabels, symbols, "its input symbol table lacks the label {}")
    vocabulary = Vocabulary(words.values())
    labels = translated(graph.ilabels, symbols, lambda word: vocabulary.id(word) + 1)
    graph = replace(graph, ilabels=labels, olabels=labels).arc_sorted()
    if is_weighted:
        return vocabulary, _pushed(graph)
    if is_cyclic(graph):
        warn(
            f"the class {name!r} is infinite and has no weights, so each next word is taken as equally likely"
        )
    return vocabulary, _uniform(graph)


def images(transducer: Fst) -> dict[str, Fst]:
    """Return the phrases that a transducer writes for each symbol that it does not just copy."""
    graph = from_pynini(transducer)
    if graph.input_symbols is None or graph.output_symbols is None:
        raise ArgumentError("a transducer from classes to words needs both its symbol tables attached")
    names = {label: symbol for symbol, label in graph.input_symbols.items() if label != EPSILON}
    pairs = np.unique(np.stack([graph.ilabels, graph.olabels]), axis=1).T.tolist()
    changed = {i for i, o in pairs if i in names and graph.output_symbols.get(names[i]) != o}
    fst, found = to_pynini(graph.with_symbols(None, None).arc_sorted(), "log64"), {}
    for label in sorted(changed):
        image = from_pynini(pynini.compose(to_pynini(one_arc(label, label), "log64"), fst).project("output"))
        if set(image.ilabels.tolist()) - {EPSILON, graph.output_symbols.get(names[label])}:
            found[names[label]] = to_pynini(image.with_symbols(graph.output_symbols, None), "log64")
    return found


def _simplified(graph: Graph, is_weighted: bool) -> Graph:
    """Remove ε arcs, and determinize unless weights on cycles could keep that from ending."""
    if graph.start < 0:
        raise ArgumentError(_EMPTY)
    if not is_weighted:
        return _checked(from_pynini(minimal(to_pynini(graph))))
    graph = _pushed(graph)  # which refuses the cycles that OpenFst would go round for ever
    return _checked(determinized(pynini.rmepsilon(to_pynini(graph, "log64"), delta=DELTA)))


def determinized(fst: Fst) -> Graph:
    """Return an ε-free `log64` acceptor with one path for each string, if it is acyclic."""
    wanted = pynini.ACYCLIC | pynini.NON_I_DETERMINISTIC
    return from_pynini(
        pynini.determinize(fst, delta=DELTA) if fst.properties(wanted, True) == wanted else fst
    )


def _checked(graph: Graph) -> Graph:
    if graph.finals[graph.start] < np.inf:
        raise ArgumentError(_NULLABLE)
    return graph.arc_sorted()


def _pushed(graph: Graph) -> Graph:
    try:
        graph = pushed(graph)
    except PathError as error:
        raise ArgumentError(
            f"it cannot be normalised, since {error}; make its cycles cost more, or remove all its weights"
        ) from None
    return graph.trimmed()


def _uniform(graph: Graph) -> Graph:
    """Make all members equally likely, or if they are infinitely many, all the choices at each state."""
    if is_cyclic(graph):
        return stochastic(graph, np.append(np.ones(graph.arc_count), graph.finals < np.inf))
    return _pushed(graph)


def _spelled(graph: Graph) -> tuple[Graph, Symbols]:
    """Turn an acceptor of bytes or code points into one of the words between its spaces."""
    spaces = b" \t\n\v\f\r"
    if not all(32 <= label < 0xF0000 or label in list(spaces) for label in np.unique(graph.ilabels).tolist()):
        raise ArgumentError("its labels are not text; attach its words with set_input_symbols")
    offsets, finals = graph.offsets.tolist(), graph.finals.tolist()
    arcs = list(zip(graph.ilabels.tolist(), graph.costs.tolist(), graph.targets.tolist(), strict=True))
    is_space = np.isin(graph.ilabels, list(spaces))
    if is_cyclic(graph.with_arcs(~is_space)):
        raise ArgumentError("it spells infinitely many words; put a space in each of its cycles")
    is_bytes = graph.ilabels.max() < 256
    symbols, end = {"": EPSILON}, graph.state_count
    found: list[tuple[int, int, float, int]] = []

    def add(source: int, letters: str, cost: float, target: int) -> None:
        if len(found) > _MOST_SPELLED:
            raise LimitError(f"it spells more than the limit of {_MOST_SPELLED:,} words")
        if is_bytes and not letters.isascii():
            with suppress(UnicodeDecodeError):
                letters = letters.encode("latin-1").decode()
        found.append((source, symbols.setdefault(letters, len(symbols)), cost, target))

    for source in np.union1d(graph.targets[is_space], [graph.start]).tolist():
        stack = [(source, "", 0.0)]
        while stack:
            state, letters, cost = stack.pop()
            if finals[state] < np.inf:
                add(source, letters, cost + finals[state], end)
            for label, more, target in arcs[offsets[state] : offsets[state + 1]]:
                if label <= ord(" "):
                    add(source, letters, cost + more, target)
                else:
                    stack.append((target, letters + chr(label), cost + more))
    sources, labels, costs, targets = map(np.array, zip(*found, strict=True))
    ends = np.append(np.full(end, np.inf), 0)
    return Graph.of_arcs(graph.start, ends, sources, labels, labels, costs, targets).trimmed(), symbols
