"""Joining the columns of an acoustic model to a language model, in the arrays that the search reads."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from lmgen._base.arrays import Array, Ints, offsets_of, stable_order
from lmgen._lexicon.columns import Frames
from lmgen._lexicon.pronunciations import Lexicon
from lmgen._ngrams.language_model import LanguageModel
from lmgen._ngrams.model import BackoffModel
from lmgen._text.vocabulary import FIRST_WORD, UNK
from lmgen.ctc._layout import BOUNDARY, COST_OF_SCORE, NODE, NONE, ROOT, SETTINGS, UNIT, Network
from lmgen.ctc._letters import pieces_of, spellings_of
from lmgen.ctc._models import Source, source_of, source_of_words
from lmgen.ctc._plan import Plan
from lmgen.ctc._pronouncing import pronounced, without_pauses
from lmgen.ctc._spelling import token_by_token, word_by_word
from lmgen.ctc._trees import Tree, entries_of
from lmgen.errors import ArgumentError, option, quote, warn


@dataclass(frozen=True)
class Space:
    """All that a search needs but its weights: the arrays, and how to read their results."""

    plan: Plan
    source: Source
    tree: Tree
    network: Network
    settings: Array
    start: int

    @property
    def is_open(self) -> bool:
        """Whether any spelling can be recognised, so that no hypothesis is a dead end."""
        return bool(self.settings[0]["spells_any"]) or not self.plan.units_are_words


def space_of(
    model: LanguageModel | None, frames: Frames, lexicon: Lexicon | None, boundary: str | None, unknown: bool
) -> Space:
    """Prepare a search. Nothing here depends on the size of the model, but for its vocabulary."""
    symbols = [""] * max(frames.symbols.values())
    for symbol, label in frames.symbols.items():
        if label and label != frames.blank:
            symbols[label - 1] = symbol
    if boundary is not None and boundary not in symbols:
        raise ArgumentError(f"the boundary {quote(boundary)} is not among the acoustic model's symbols")
    pieces = [] if model is None else pieces_of(model.vocabulary, symbols, boundary)
    if lexicon is not None:
        lexicon = without_pauses(frames.audible(lexicon), model)
        source = (
            source_of_words(model, pieces, lexicon.words)
            if model is not None and pieces
            else source_of(model)
        )
        plan = pronounced(source, symbols, boundary, lexicon, unknown or model is None)
    elif pieces is None:
        source = source_of(model)
        plan = word_by_word(source, spellings_of(symbols, boundary), unknown)
    else:
        source = source_of(model)
        plan = token_by_token(source, pieces, spellings_of(symbols, boundary))
        if not unknown:
            warn(f"only a model of words or a {option('lexicon')} can rule out unknown words")
    return _assembled(plan, source, frames.blank - 1, unknown)


def _assembled(plan: Plan, source: Source, blank: int, unknown: bool) -> Space:
    """Lay a plan out in the search's arrays."""
    tree = Tree.of(plan.entries._replace(costs=plan.entries.costs + source.costs[plan.entries.words]))
    forest, words = tree.forest, tree.entries.words
    nodes = np.zeros(len(tree.children), NODE)
    nodes["children"], nodes["best"] = tree.children, math.inf  # one more node stands for OUTSIDE
    nodes["first"][:-1], nodes["stop"][:-1], nodes["best"][:-1] = forest.firsts, forest.stops, forest.totals
    nodes["own"] = nodes["first"] + np.bincount(tree.ends, minlength=len(nodes))
    if plan.speller is not None:
        _spell_prefixes(tree, plan.speller, nodes)
    units = np.zeros(len(words), UNIT)
    units["word"], units["cost"] = words, plan.entries.costs[tree.order]
    units["mark"] = np.broadcast_to(plan.marks, len(words))[tree.order]

    columns = entries_of([*plan.columns, [BOUNDARY]], np.zeros(0))
    direct: Ints = np.full(len(plan.columns) + 1, NONE, np.int32)
    direct[:-1] = NONE if plan.direct is None else plan.direct
    by_word = stable_order(words), offsets_of(np.bincount(words, minlength=len(source.vocabulary)))
    network = Network(columns.offsets, columns.labels, direct, nodes, tree.labels, units, *by_word)

    gap = next((node for node in range(*tree.children[:2]) if tree.labels[node] == BOUNDARY), ROOT)
    settings = np.zeros(1, SETTINGS)
    facts = {
        "unknown_cost": source.costs[UNK],
        "unknown_offset": source.unknown_offset,
        "stray_cost": source.stray_cost,
        "blank": blank,
        "gap": gap,
        "joins": plan.joins,
        "units_are_words": plan.units_are_words,
        "spells": plan.speller is not None,
        "spells_any": plan.speller is not None and unknown,
        "is_foreign": source.stepper is not None,
        "is_listed": source.is_closed or isinstance(source.ngrams, BackoffModel),
        "speller": plan.speller.layout.address if plan.speller else 0,
    }
    for name, value in facts.items():
        settings[name] = value
    return Space(plan, source, tree, network, settings, gap if plan.opens_with_boundary else ROOT)


def _spell_prefixes(tree: Tree, speller: BackoffModel, nodes: Array) -> None:
    """Give each node the cost of its letters in the spelling model, and the state after them."""
    stepper = speller.stepper()
    costs, states = np.zeros(len(nodes)), np.full(len(nodes), stepper.start)
    for level in tree.levels():
        parents = tree.forest.parents[level]
        scores, states[level] = stepper.advance(states[parents], tree.labels[level] + FIRST_WORD)
        costs[level] = costs[parents] + COST_OF_SCORE * scores
    nodes["spelling"], nodes["speller"] = costs, states
