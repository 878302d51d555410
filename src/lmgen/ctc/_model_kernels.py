"""What the search asks of the model: a word's exact cost, and the lookahead of a node of the lexicon.

An n-gram model is read in place. Any other is *foreign*: its questions are noted in `Room.answers`, cost
infinity for now, and are answered in a batch before the frame is read again.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from lmgen._base.arrays import Doubles, Ints, Longs
from lmgen._base.kernels import helper, kernel, routine
from lmgen._base.search_kernels import lower_bound
from lmgen._lexicon.match_kernels import ARC_BITS, ARC_MASK, list_matches, total
from lmgen._ngrams.link_kernels import follow
from lmgen._ngrams.query_kernels import advance
from lmgen.ctc._layout import ANSWERS, COST_OF_SCORE, LISTING, MATCHES, OUTSIDE, STATES, Network, Ngrams, Room

ALLOCATES = False

_LONGEST_SCAN = 32


@helper
def mixed(one: np.int64, other: np.int64) -> np.int64:
    """Return a hash of two numbers whose high bits are all good."""
    return ((one ^ (one >> 31)) + other + 1) * 0x2545F4914F6CDD1D


@helper
def spell(settings: Any, state: np.int64, letter: np.int64) -> tuple[float, int]:
    """Return the cost of a letter of an unknown word, and the spelling model's next state."""
    score, target = follow(settings.speller, int(state), int(letter))
    return score * COST_OF_SCORE, target


@routine
def _advance(address: int, rows: Longs, table: Longs, state: np.int64, word: np.int64) -> tuple[float, int]:
    return advance(address, rows, table, state, word) if address else (0.0, 0)


@helper
def _answer(room: Room, state: np.int64, question: np.int64, is_foreign: np.bool_) -> Any:
    """Return the record of a question. Its cost is NaN if the answer is not known."""
    answers, progress = room.answers, room.progress[0]
    slot = (mixed(mixed(state, np.int64(0)), question) >> 32) & (len(answers) - 1)
    while answers[slot].state and (answers[slot].state != state + 1 or answers[slot].question != question):
        slot = (slot + 1) & (len(answers) - 1)
    answer = answers[slot]
    if not answer.state:
        answer.cost = math.nan
        if 2 * progress.answers >= len(answers):
            progress.full = ANSWERS
            return answer
        answer.state, answer.question = state + 1, question
        progress.answers += 1
        if is_foreign:
            room.questions[progress.questions] = slot
            progress.questions += 1
    return answer


@helper
def step(model: Ngrams, room: Room, settings: Any, state: np.int64, word: np.int64) -> tuple[float, int]:
    """Return the exact cost of a word, and the next state."""
    if not settings.is_foreign:
        score, target = _advance(model.address, model.rows, model.table, state, word)
        if target >= 0:
            return score * COST_OF_SCORE, target
        room.progress[0].full = STATES
        return math.inf, 0
    answer = _answer(room, state, word, settings.is_foreign)
    return (math.inf, 0) if math.isnan(answer.cost) else (answer.cost, answer.value)


@helper
def _list(network: Network, room: Room, answer: Any, words: Ints, scores: Any) -> None:
    """Answer a LISTING, given the words that a state has arcs for and their scores."""
    progress = room.progress[0]
    first = progress.matches
    stop = list_matches(words, network.by_word, network.word_offsets, room.matches, first)
    if stop < 0:
        progress.full = MATCHES
        return
    for place in range(first, stop):
        match = room.matches[place]
        unit = network.units[match >> ARC_BITS]
        room.match_costs[place] = scores[match & ARC_MASK] * COST_OF_SCORE + unit.cost
    answer.cost, answer.value, progress.matches = 0.0, first << 32 | (stop - first), stop


@kernel
def list_foreign(network: Network, room: Room, slot: int, words: Ints, scores: Doubles) -> None:
    """Answer a foreign model's LISTING."""
    _list(network, room, room.answers[slot], words, scores)


@helper
def _least(
    network: Network, model: Ngrams, room: Room, settings: Any, state: np.int64, node: np.int64
) -> float:
    """Return the least cost of the units through `node` that `state` has arcs for."""
    listing = _answer(room, state, np.int64(LISTING), settings.is_foreign)
    if math.isnan(listing.cost) and not settings.is_foreign:
        arcs = slice(model.listings.children[state], model.listings.children[state + 1])
        _list(network, room, listing, model.listings.words[arcs], model.listings.scores[arcs])
    if math.isnan(listing.cost):
        return math.inf
    below, stop = network.nodes[node], (listing.value >> 32) + (listing.value & 0xFFFFFFFF)
    first = lower_bound(room.matches, listing.value >> 32, stop, np.int64(below.first) << ARC_BITS)
    stop = lower_bound(
        room.matches, first, min(stop, first + below.stop - below.first), np.int64(below.stop) << ARC_BITS
    )
    if stop - first <= _LONGEST_SCAN:
        return total(room.match_costs, first, stop, False)
    known = _answer(room, state, -2 - node, np.bool_(False))
    if math.isnan(known.cost):
        known.cost = total(room.match_costs, first, stop, False)
    return float(known.cost)


@helper
def lookahead(
    network: Network, model: Ngrams, room: Room, settings: Any, state: np.int64, node: np.int64
) -> tuple[float, float]:
    """Return the least cost in `state` of a unit through `node`, and that of backing off all the way.

    This is the paper's f(match(g, l)), with backoff as an ε arc. So it may be too low, until the unit ends.
    A model that gives no listings has one lookahead for all its states.
    """
    below = network.nodes[node]
    if not settings.is_listed:
        return below.best, 0.0
    best, due = math.inf, 0.0
    while state > 0 or settings.is_foreign:
        if node != OUTSIDE:
            best = min(best, due + _least(network, model, room, settings, state, node))
        if settings.is_foreign:
            return best, 0.0
        due += model.listings.backoffs[state] * COST_OF_SCORE
        state = np.int64(model.listings.suffixes[state])
    return min(best, due + below.best), due
