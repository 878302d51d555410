"""X̂ = Π₂(X ∘ T₁) where the corpus X is a lattice (Allauzen, Mohri and Roark 2003, section 5).

The taggings of each path share that path's weight, as those of a sentence of text share its count of one.
Pushing X̂ as a whole would instead take weight from every path that holds a member, since T₁ charges it the
member's probability. To tell paths apart, the automata here read the numbers of X's arcs in place of words.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lmgen._base.arrays import Array
from lmgen._base.optional import pynini
from lmgen._base.options import picked
from lmgen._classes.corpus import report_unused, shortened
from lmgen._classes.definitions import Classes
from lmgen._classes.tagging import Scan, Transducer
from lmgen._fst.cycles import PathError
from lmgen._fst.graph import EPSILON, Graph
from lmgen._fst.labels import unused
from lmgen._fst.openfst import Fst, from_pynini, to_pynini
from lmgen._ngrams.counts import Counts
from lmgen._text.vocabulary import Vocabulary
from lmgen._text.word_rules import WordRules
from lmgen.lattices._chains import Arcs, arcs_of
from lmgen.lattices._counts import no_counts
from lmgen.lattices._patterns import is_cyclic
from lmgen.lattices._reader import Lattices

_DELTA = 1e-9


@dataclass(frozen=True)
class LatticeTagger:
    """T₁ over a vocabulary in which the word `other` stands for all those outside it. It pickles."""

    transducer: Transducer
    scan: Scan
    vocabulary: Vocabulary
    other: str
    names: list[str]  # of the classes that it writes

    @classmethod
    def of(
        cls, compiled: Callable[[Vocabulary], Transducer], words: Vocabulary, names: list[str], scan: Scan
    ) -> LatticeTagger:
        """Compile T₁, given all the words that it mentions."""
        other = unused("other", words)
        vocabulary = words | Vocabulary([other])
        return cls(compiled(vocabulary), scan, vocabulary, other, names)

    def counts(
        self,
        counter: Callable[..., Counts],
        classes: Classes,
        store_once: Iterable[str],
        lattices: Lattices,
        **options: Any,
    ) -> Counts:
        """Return the expected counts of the taggings, by a function that makes a `LatticeCounter`."""
        store_once = classes._check_names(store_once)
        rules = picked(WordRules, options)
        given = rules.given(options.get("encoding"))
        if rules.vocabulary is not None:
            options["vocabulary"] = given | Vocabulary(self.names)
        counts = counter(lattices, rewrite=self, **options)
        counts += no_counts(Vocabulary(self.names, unk=rules.unk), counts.order)
        report_unused(classes, self.names, counts)
        return shortened(counts, store_once)

    def __call__(self, arcs: Arcs, words: Sequence[str]) -> tuple[Arcs, list[str]]:
        """Return the lattice of taggings, and the word or tag of each of its labels."""
        known, size = self.vocabulary.ids, len(self.vocabulary)
        ids = np.array([-1, *(known.get(word, size + label) for label, word in enumerate(words) if label)])
        inputs = self.transducer.inputs[np.where(ids < size, ids, known[self.other])] * (ids >= 0)
        numbers = np.arange(1, len(arcs.labels) + 1, dtype=np.int32)
        paths = arcs._replace(labels=numbers, costs=np.zeros(len(numbers))).graph()
        labels = arcs.labels[paths.ilabels - 1]
        taggings = self.transducer.after(replace(paths, olabels=inputs[labels]), ids[arcs.labels])
        if is_cyclic(_fst(paths)) or is_cyclic(_fst(taggings)):
            raise PathError("it has a cycle, or the tagger makes one, so its taggings cannot be weighed")
        if self.scan.longest:
            taggings = _longest_only(taggings, self.scan.backwards)
        totals = pynini.determinize(_fst(taggings).project("input").rmepsilon(), delta=_DELTA)
        # A path that a caller's transducer refuses is counted as it stands, as a sentence is.
        refused = pynini.compose(
            _fst(paths) - _support(totals), _fst(replace(paths, olabels=ids[labels] + 1))
        )
        shared = pynini.compose(_fst(_inverse_weights(from_pynini(totals))), _fst(taggings))
        graph = from_pynini(shared.union(refused) if refused.num_states() else shared)
        result = arcs_of(replace(graph, costs=graph.costs + np.append(0, arcs.costs)[graph.ilabels]))
        used, places = np.unique(result.labels, return_inverse=True)
        tags = [self.vocabulary[tag] if tag < size else words[tag - size] for tag in (used[1:] - 1).tolist()]
        return result._replace(labels=places.astype(np.int32)), ["", *tags]


def _fst(graph: Graph) -> Fst:
    return to_pynini(graph.arc_sorted(), "log64")


def _inverse_weights(graph: Graph) -> Graph:
    return replace(graph, costs=-graph.costs, finals=np.where(graph.finals < np.inf, -graph.finals, np.inf))


def _support(acceptor: Fst) -> Fst:
    """Return the deterministic acceptor, without weights, of one that has no ε arcs."""
    graph = from_pynini(acceptor)
    graph = replace(graph, costs=np.zeros(graph.arc_count), finals=np.where(graph.finals < np.inf, 0, np.inf))
    return _fst(from_pynini(pynini.determinize(to_pynini(graph))))


def _longest_only(taggings: Graph, backwards: bool) -> Graph:
    """Drop each tagging that ends a member at the first place where another goes on with it.

    Each arc reads one number, and writes ε if it goes on with a member. That makes its mark odd.
    """
    marks = 2 * taggings.ilabels + (taggings.olabels == EPSILON)
    marked = replace(taggings, ilabels=marks, olabels=marks)
    every = np.unique(marks)
    odd, before, after = every[every % 2 == 1], int(backwards), int(not backwards)
    columns: list[tuple[Array | int, ...]] = [
        (before, every, every, before),  # the two agree,
        (0, odd, odd - 1, 1),  # then one goes on and the other does not,
        (after, every, every, after),  # and then they are free
        (after, every, every ^ 1, after),
    ]
    parts = (np.broadcast_arrays(*part) for part in columns)
    sources, ilabels, olabels, targets = map(np.concatenate, zip(*parts, strict=True))
    worsen = Graph.of_arcs(
        0, np.array([np.inf, 0]), sources, ilabels, olabels, np.zeros(len(sources)), targets
    )
    worse = pynini.compose(_fst(marked), _fst(worsen)).project("output")
    best = _support(_fst(marked)) - _support(worse)
    graph = from_pynini(pynini.compose(best, _fst(replace(taggings, ilabels=marks))))
    return replace(graph, ilabels=graph.ilabels // 2)
