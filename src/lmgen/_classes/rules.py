"""Context-dependent rewrite rules from members to the names of their classes (Mohri and Sproat 1996)."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from lmgen._base.arrays import Array, Ints
from lmgen._base.optional import pynini
from lmgen._classes.automata import determinized
from lmgen._classes.expansion import loop, relabelled
from lmgen._classes.regex import Regex, acceptor_of, words_in
from lmgen._classes.tagging import Scan, Transducer
from lmgen._fst.graph import EPSILON, Graph
from lmgen._fst.openfst import Fst, from_pynini, to_pynini
from lmgen._text.vocabulary import BOS, EOS, Vocabulary

_EDGES = 0xF8FE, 0xF8FF
"""The labels that pynini reserves for the start and the end of a string."""


class Context(NamedTuple):
    """What must come before and after a member for it to be rewritten."""

    left: Regex
    right: Regex


def compiled(rules: Mapping[Context, Mapping[int, Graph]], vocabulary: Vocabulary, scan: Scan) -> Transducer:
    """Return the cascade of some rules, each from the members of its classes to their tags.

    Every arc reads one word, and a tag is written on the first word of its member. A rule's size grows with
    its alphabet, so all the words that no rule mentions share one label.
    """
    contexts = [word for context in rules for side in context for word in words_in(side)]
    mentioned: list[Array] = [
        np.array([vocabulary.id(word) for word in contexts if word in vocabulary], np.int32)
    ]
    for automata in rules.values():
        mentioned += [np.array(list(automata)), *(graph.ilabels - 1 for graph in automata.values())]
    ids = np.setdiff1d(np.concatenate(mentioned), [BOS, EOS])
    alphabet = np.setdiff1d(np.arange(1, len(ids) + 5, dtype=np.int32), _EDGES)[: len(ids) + 2]
    other, absent = alphabet[-2:]
    inputs = np.full(len(vocabulary), other)
    inputs[ids], inputs[[BOS, EOS]] = alphabet[:-2], _EDGES
    labels = {word: int(inputs[vocabulary.id(word)] if word in vocabulary else absent) for word in contexts}
    # In the log semiring, cdrewrite would sum over the ε cycles of its own construction.
    sigma_star = to_pynini(loop(alphabet, alphabet))

    def rule(context: Context) -> Fst:
        left, right = (acceptor_of(side, labels) for side in context)
        members = _members(rules[context], inputs, scan.cost)
        direction, mode = "rtl" if scan.backwards else "ltr", "opt" if scan.optional else "obl"
        return pynini.cdrewrite(members, left, right, sigma_star, direction, mode)

    graph = from_pynini(pynini.rmepsilon(reduce(pynini.compose, map(rule, rules), sigma_star)))
    outputs = np.zeros(absent + 1, np.int32)
    outputs[alphabet[:-2]], outputs[other] = ids + 1, len(vocabulary) + 1
    graph = replace(graph, olabels=outputs[graph.olabels]).with_arcs(graph.ilabels != absent)
    return Transducer(to_pynini(graph.arc_sorted(), "log64"), inputs, len(vocabulary) + 1)


def _members(automata: Mapping[int, Graph], inputs: Ints, cost: float) -> Fst:
    """Return the union of the transductions from each class's members to its tag, at an added cost."""
    transductions = []
    for tag, automaton in automata.items():
        # Rules are compiled in the tropical semiring, which may keep only the best of a member's paths.
        graph = determinized(to_pynini(relabelled(automaton, np.append(np.int32(EPSILON), inputs)), "log64"))
        opening = slice(*graph.offsets[graph.start : graph.start + 2])  # copied to a new start state
        start, offsets = graph.state_count, np.append(graph.offsets, graph.arc_count)
        silent = replace(graph, olabels=np.zeros_like(graph.olabels))
        silent = replace(silent, start=start, finals=np.append(graph.finals, np.inf), offsets=offsets)
        first_arcs = graph.ilabels[opening], inputs[tag], graph.costs[opening] + cost, graph.targets[opening]
        transductions.append(to_pynini(silent.with_added(start, *first_arcs)))
    return pynini.union(*transductions).rmepsilon()
