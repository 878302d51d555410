"""The arrays that the search works on. Costs are negative natural logs."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from lmgen._base.arrays import Array, Doubles, Ints, Longs, Singles

COST_OF_SCORE = -math.log(10)

BOUNDARY = 32
"""The letter between words. Letters are the bytes of UTF-8, or with a lexicon `PHONES` plus a column."""

PHONES = 256
ROOT, OUTSIDE = 0, -1
"""Two places in the tree: before a unit's first letter, and in a word that the tree does not hold."""

NONE = -1
SPELLED, LETTER, MERGE, END = -1, -2, -3, -4
"""The kinds of record. A kind from 0 up is a word that is that unit of the tree."""

DONE, ASKS, FULL = 0, 1, 2
"""How a call of the search ends: all frames are read, it has questions for the model, or an array is full."""

LISTING = -1
"""The question "which words can follow?". A word id asks for its cost, and -2 - n is node n's lookahead."""


def _record(**fields: str) -> np.dtype[np.void]:
    return np.dtype(list(fields.items()), align=True)


NODE = _record(
    children="i4",  # the first; they end where the next node's begin, and rise by letter
    first="i4",  # the range of the units that go through it
    stop="i4",
    own="i4",  # those from `first` up to here end at it
    best="f8",  # the least cost of any of them, with no history
    spelling="f8",  # the cost of its letters, as the beginning of an unknown word
    speller="i8",  # the spelling model's state after them
)

UNIT = _record(
    word="i4",  # its id in the model
    mark="i4",  # the letter that hotwords hear when it ends, or NONE
    cost="f8",  # of its pronunciation
)

HOT = _record(
    children="i4",
    depth="i4",
    failure="i4",  # the longest proper suffix of its letters that is a node too
    gain="f8",  # of the phrases that end here
    credit="f8",  # lent while a phrase is under way
)

HYPOTHESIS = _record(
    cost="f8",  # all that it has cost, weighted, with `ahead`
    ahead="f8",  # the lookahead: what its unit will cost at least
    paid="f8",  # its cost when its last word ended
    language="f8",  # the model's unweighted cost since then
    spelling="f8",  # OUTSIDE the tree, the cost of the letters so far
    state="i8",  # of the model
    letters_hash="i8",  # of the word so far, where `node` does not tell
    words_hash="i8",
    speller="i4",
    node="i4",
    hot="i4",
    column="i4",  # of the last frame
    record="i4",  # its last word, or NONE
    letters="i4",  # the record of its last letter; or -2 - n for the letters of node n; or NONE
    first="i4",  # the frames of the word so far; NONE between words
    stop="i4",
    position="i4",  # the next letter of its column
)

RECORD = _record(
    kind="i4",
    previous="i4",  # a record, or NONE at the start; for a LETTER, as `other` is for a SPELLED word
    other="i4",  # a MERGE's losing record, a SPELLED word's `letters`, or a LETTER's value
    first="i4",
    stop="i4",
    behind="f4",  # by how much a MERGE's loser lost
    cost="f8",  # of the step from `previous`; for a MERGE, of that from `other`
    language="f8",  # the model's unweighted part of it
)

ANSWER = _record(
    state="i8",  # + 1, or 0 while the slot is free
    question="i8",
    cost="f8",  # NaN while the model has not answered
    value="i8",  # the next state; or for a LISTING, the first match << 32 | their number
)

SETTINGS = _record(
    lm_weight="f8",
    word_bonus="f8",
    unknown_bonus="f8",
    blank_bonus="f8",
    margin="f8",
    lattice_margin="f8",
    unknown_cost="f8",  # of <unk> with no history
    unknown_offset="f8",  # turns that into the cost of all unknown words together
    stray_cost="f8",  # is added to it for a column that the model lacks
    speller="i8",  # the address of the spelling model
    beam="i8",
    blank="i4",
    gap="i4",  # the node that BOUNDARY leads to
    joins="?",  # whether a unit may end with no BOUNDARY after it
    units_are_words="?",
    spells="?",  # whether there are words OUTSIDE the tree
    spells_any="?",  # or only those of hotwords
    is_foreign="?",  # whether the model must be asked
    is_listed="?",  # whether it can list the words of a state
)

PROGRESS = _record(
    frame="i8",
    hypotheses="i8",
    extended="i8",
    records="i8",
    answers="i8",
    questions="i8",
    matches="i8",
    epoch="i8",
    cutoff="f8",
    full="i8",  # what has no room left, or NONE
)


class Listings(NamedTuple):
    """The arrays of a `BackoffModel`, which list the words that each state has arcs for."""

    children: Ints
    words: Ints
    suffixes: Ints
    scores: Singles
    backoffs: Singles


class Ngrams(NamedTuple):
    """An n-gram model in any storage: the arguments of its `NumberedStates`. The address 0 means no model."""

    address: int
    rows: Longs
    table: Longs
    listings: Listings


class Network(NamedTuple):
    """All that stays the same from one utterance to the next.

    Attributes:
        offsets, letters: Column c reads `letters[offsets[c]:offsets[c + 1]]`. One more column ends the
            speech.
        direct: The model's token for each column, if its tokens are the columns; else NONE.
        nodes, labels: The prefix tree of the units, and the letter that leads to each node.
        by_word, word_offsets: The units of each word of the model, as in `match_kernels`.
    """

    offsets: Longs
    letters: Ints
    direct: Ints
    nodes: Array
    labels: Ints
    units: Array
    by_word: Longs
    word_offsets: Longs


class Hotwords(NamedTuple):
    """The automaton of Aho and Corasick over the letters of some phrases."""

    nodes: Array
    labels: Ints


class Room(NamedTuple):
    """What the search writes to.

    Attributes:
        extended, beam: The hypotheses after the frame that is being read, and before it.
        slots: A hash table over `extended`. A slot holds an epoch << 32 | a place.
        branches: The ways in which one hypothesis can read one column.
        records: The words that hypotheses have passed, as a graph that points back in time.
        answers: A hash table of what is known about the model's states.
        questions: The slots of `answers` that wait for the model.
        matches, match_costs: The listings of the states.
        columns, column_costs: Those that are worth reading in this frame, best first.
    """

    extended: Array
    branches: Array
    records: Array
    answers: Array
    matches: Longs
    beam: Array
    slots: Longs
    questions: Longs
    match_costs: Doubles
    columns: Ints
    column_costs: Doubles
    progress: Array


EXTENDED, BRANCHES, RECORDS, ANSWERS, MATCHES, STATES = range(6)
"""What can be full: the first arrays of a `Room`, or the rows of the model's states."""
