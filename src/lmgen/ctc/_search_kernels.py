"""A Viterbi beam search through the CTC topology, the lexicon and the model, composed on the fly.

The lexicon is a prefix tree over *letters*, and a column reads any number of them. Its leaves are the
model's *units*: words, or the tokens of a character or subword model. A hypothesis in the tree has paid the
lookahead of its node, and pays the difference to the exact cost when its unit ends.

A frame is read from `Room.beam` into `Room.extended`, and nothing else changes until it succeeds. So the
search can stop for a question or for more room, and read the frame again.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from lmgen._base.arrays import Array, Singles
from lmgen._base.kernels import helper, kernel
from lmgen._text.vocabulary import EOS, FIRST_WORD, UNK
from lmgen.ctc._hotword_kernels import child, follow
from lmgen.ctc._layout import (
    ASKS,
    BOUNDARY,
    BRANCHES,
    DONE,
    END,
    EXTENDED,
    FULL,
    LETTER,
    MERGE,
    NONE,
    OUTSIDE,
    RECORDS,
    ROOT,
    SPELLED,
    Hotwords,
    Network,
    Ngrams,
    Room,
)
from lmgen.ctc._model_kernels import lookahead, mixed, spell, step

ALLOCATES = False

_FEWEST_COLUMNS = 64


@helper
def _record(room: Room, kind: np.int64, previous: np.int64, other: np.int64) -> Any:
    """Append a record and return it. Its number is the new count less one."""
    progress = room.progress[0]
    record = room.records[progress.records]
    if progress.records + 1 < len(room.records):
        progress.records += 1
    else:
        progress.full = RECORDS
    record.kind, record.previous, record.other = kind, previous, other
    return record


@helper
def _hear(hotwords: Hotwords, one: Any, letter: np.int64) -> None:
    """Tell the hotwords of a letter. Credit is lent as a phrase goes on, and taken back if it fails."""
    if len(hotwords.labels) > 1:
        one.cost += hotwords.nodes[one.hot].credit
        one.hot = follow(hotwords, np.int64(one.hot), letter)
        one.cost -= hotwords.nodes[one.hot].credit + hotwords.nodes[one.hot].gain


@helper
def _end_word(hotwords: Hotwords, room: Room, one: Any, kind: np.int64, mark: np.int64) -> None:
    """Record the word that a hypothesis has finished."""
    if mark != NONE:
        _hear(hotwords, one, mark)
    word = _record(room, kind, np.int64(one.record), np.int64(one.letters))
    word.first, word.stop, word.cost, word.language = one.first, one.stop, one.cost - one.paid, one.language
    one.record, one.paid, one.language = room.progress[0].records - 1, one.cost, 0.0
    one.words_hash = mixed(one.words_hash, one.letters_hash + kind)
    one.letters, one.letters_hash, one.first = NONE, 0, NONE


@helper
def _pay(model: Ngrams, room: Room, settings: Any, one: Any, word: np.int64, more: float) -> None:
    """Move the model on by a word. `more` is any cost beside the model's that is weighted as it is."""
    cost, one.state = step(model, room, settings, one.state, word)
    one.language += cost
    one.cost += math.inf if cost == math.inf else settings.lm_weight * (cost + more)


@helper
def _end_units(
    network: Network,
    model: Ngrams,
    hotwords: Hotwords,
    room: Room,
    settings: Any,
    branch: np.int64,
    count: np.int64,
) -> np.int64:
    """Add a branch at the root for each unit that `branch` has spelled in full. Return their new count."""
    one, progress = room.branches[branch], room.progress[0]
    first = stop = 0
    if one.node != OUTSIDE:
        first, stop = network.nodes[one.node].first, network.nodes[one.node].own
    if first == stop and settings.spells:
        is_hot = hotwords.nodes[follow(hotwords, np.int64(one.hot), np.int64(BOUNDARY))].depth > 1
        first, stop = (SPELLED, SPELLED + 1) if settings.spells_any or is_hot else (0, 0)
    for unit in range(first, stop):
        if count == len(room.branches):
            progress.full = BRANCHES
            break
        room.branches[count] = one
        ended = room.branches[count]
        if unit == SPELLED:
            _leave_tree(network, ended)
            word, mark = UNK, BOUNDARY
            more = ended.spelling + spell(settings, np.int64(ended.speller), np.int64(EOS))[0]
            more -= settings.unknown_offset
            ended.cost -= settings.unknown_bonus
        else:
            word, mark, more = network.units[unit].word, network.units[unit].mark, network.units[unit].cost
        _pay(model, room, settings, ended, np.int64(word), more)
        ended.cost -= settings.word_bonus
        ended.node, ended.spelling, ended.speller = ROOT, 0.0, 0
        if ended.cost < progress.cutoff:
            if settings.units_are_words:
                _end_word(hotwords, room, ended, np.int64(unit), np.int64(mark))
            count += 1
    return count


@helper
def _leave_tree(network: Network, one: Any) -> None:
    """Take the letters so far as the beginning of an unknown word."""
    if one.node != OUTSIDE:
        node = network.nodes[one.node]
        one.spelling, one.speller = node.spelling, node.speller
        one.letters, one.letters_hash, one.node = -2 - one.node, one.node + 1 << 8, OUTSIDE


@helper
def _read_letter(
    network: Network, hotwords: Hotwords, room: Room, settings: Any, one: Any, letter: np.int64
) -> bool:
    """Move a hypothesis on by a letter of a word. Return whether it can go that way."""
    _hear(hotwords, one, letter)
    if one.node != OUTSIDE and len(network.units):
        below = child(network.nodes, network.labels, np.int64(one.node), letter)
        if below != NONE:
            one.node = below
        elif settings.spells:
            _leave_tree(network, one)
        else:
            return False
    if one.node == OUTSIDE:
        if not (settings.spells_any or hotwords.nodes[one.hot].depth > 1):
            return False
        cost, one.speller = spell(settings, np.int64(one.speller), FIRST_WORD + letter)
        one.spelling += cost
    if one.node == OUTSIDE or not settings.units_are_words:
        _record(room, np.int64(LETTER), np.int64(one.letters), letter)
        one.letters, one.letters_hash = room.progress[0].records - 1, mixed(one.letters_hash, letter)
    frame = room.progress[0].frame
    one.first, one.stop = frame if one.first == NONE else one.first, frame + 1
    return True


@helper
def _look_ahead(network: Network, model: Ngrams, room: Room, settings: Any, one: Any) -> None:
    """Charge a hypothesis the least that its unit will cost."""
    one.ahead = 0.0
    if one.node == ROOT or one.node == settings.gap:
        return
    known, due = lookahead(network, model, room, settings, one.state, np.int64(one.node))
    ahead = math.inf if known == math.inf else settings.lm_weight * known
    if settings.spells and due < math.inf:
        spelling = one.spelling if one.node == OUTSIDE else network.nodes[one.node].spelling
        unknown = due + settings.unknown_cost - settings.unknown_offset + spelling
        ahead = min(ahead, settings.lm_weight * unknown - settings.unknown_bonus)
    one.ahead = ahead - settings.word_bonus
    one.cost += one.ahead


@helper
def _offer(hotwords: Hotwords, room: Room, settings: Any, one: Any) -> None:
    """Add a hypothesis to the next beam. Of two with the same future, the loser lives on only as a record."""
    progress, extended = room.progress[0], room.extended
    # Credit keeps a hypothesis in the beam, but it does not push others out.
    progress.cutoff = min(progress.cutoff, one.cost + hotwords.nodes[one.hot].credit + settings.margin)
    key = mixed(mixed(one.state, one.letters_hash), (np.int64(one.node) << 32) + (one.hot << 16) + one.column)
    slot = (key >> 32) & (len(room.slots) - 1)
    while room.slots[slot] >> 32 == progress.epoch:
        place = room.slots[slot] & 0xFFFFFFFF
        rival = extended[place]
        if (
            rival.state == one.state
            and rival.node == one.node
            and rival.column == one.column
            and rival.hot == one.hot
            and rival.letters_hash == one.letters_hash
        ):
            winner, loser = (one, rival) if one.cost < rival.cost else (rival, one)
            record = winner.record
            if loser.words_hash != winner.words_hash and loser.cost - winner.cost < settings.lattice_margin:
                merge = _record(room, np.int64(MERGE), np.int64(record), np.int64(loser.record))
                merge.behind, merge.language = loser.cost - winner.cost, loser.language - winner.language
                merge.cost = (loser.cost - loser.paid) - (winner.cost - winner.paid)
                record = progress.records - 1
            if one.cost < rival.cost:
                extended[place] = one
            rival.record = record
            return
        slot = (slot + 1) & (len(room.slots) - 1)
    if progress.extended == len(extended):
        progress.full = EXTENDED
        return
    room.slots[slot] = progress.epoch << 32 | progress.extended
    extended[progress.extended] = one
    progress.extended += 1


@helper
def _extend(
    network: Network,
    model: Ngrams,
    hotwords: Hotwords,
    room: Room,
    settings: Any,
    source: int,
    column: int,
    cost: float,
) -> None:
    """Offer every way in which a hypothesis of the beam can read a column that costs this much."""
    progress, is_last = room.progress[0], column == len(network.direct) - 1
    room.branches[0] = room.beam[source]
    one = room.branches[0]
    repeats, one.column = one.column == column, column
    one.cost += cost
    one.position, end = network.offsets[column], network.offsets[column + 1]
    if repeats or one.position == end:
        if one.position < end and one.first != NONE:
            one.stop = progress.frame + 1
        _offer(hotwords, room, settings, one)
        return

    one.cost -= one.ahead
    if network.direct[column] != NONE:
        token = np.int64(network.direct[column])
        _pay(model, room, settings, one, token, settings.stray_cost * (token == UNK))
        one.cost -= settings.word_bonus
    branch, count = np.int64(0), np.int64(1)
    while branch < count:
        one, is_alive = room.branches[branch], True
        while is_alive and one.position < end:
            letter = np.int64(network.letters[one.position])
            is_between = one.node == ROOT or (one.node == settings.gap and letter == BOUNDARY)
            if not is_between and (letter == BOUNDARY or settings.joins):
                count = _end_units(network, model, hotwords, room, settings, branch, count)
            if letter != BOUNDARY:
                is_alive = _read_letter(network, hotwords, room, settings, one, letter)
            elif not is_between:
                is_alive = False
            elif one.first != NONE:  # the tokens since the last boundary make a word
                _end_word(hotwords, room, one, np.int64(SPELLED), letter)
                one.node = settings.gap
            one.position += 1
        branch += 1
        if is_alive and is_last:
            _end_sentence(model, hotwords, room, settings, one)
        elif is_alive:
            _look_ahead(network, model, room, settings, one)
        if is_alive and one.cost < progress.cutoff:
            _offer(hotwords, room, settings, one)


@helper
def _end_sentence(model: Ngrams, hotwords: Hotwords, room: Room, settings: Any, one: Any) -> None:
    """Pay for `</s>`, and give back the credit of a phrase that was not finished."""
    _pay(model, room, settings, one, np.int64(EOS), 0.0)
    one.cost += hotwords.nodes[one.hot].credit
    words_hash = one.words_hash
    _end_word(hotwords, room, one, np.int64(END), np.int64(NONE))
    one.state, one.node, one.hot, one.ahead, one.words_hash = 0, ROOT, ROOT, 0.0, words_hash


@helper
def _choose_columns(room: Room, settings: Any, costs: Singles, limit: float) -> int:
    """List the columns that cost less than `limit`, best first, and return their count.

    Where any column leads on, a flat frame of thousands of pieces needs no more of them than fill the beam.
    """
    is_open = settings.spells_any or not settings.units_are_words
    count, most = 0, max(settings.beam, _FEWEST_COLUMNS) if is_open else len(costs)
    for column in range(len(costs)):
        cost = costs[column] - settings.blank_bonus * (column == settings.blank)
        if cost < limit:
            count = min(count + 1, most)
            place = count - 1
            while place and room.column_costs[place - 1] > cost:
                room.columns[place] = room.columns[place - 1]
                room.column_costs[place] = room.column_costs[place - 1]
                place -= 1
            room.columns[place], room.column_costs[place] = column, cost
            if count == most:
                limit = room.column_costs[count - 1]
    return count


@helper
def _prune(room: Room, settings: Any) -> None:
    """Make the beam of the best extended hypotheses, with the very best first."""
    progress, extended = room.progress[0], room.extended
    best = 0
    for place in range(progress.extended):
        if extended[place].cost < extended[best].cost:
            best = place
    low, cutoff = extended[best].cost, progress.cutoff
    if progress.extended > settings.beam:  # find by bisection a cutoff that lets no more through
        high = low
        for place in range(progress.extended):
            high = max(high, min(extended[place].cost, cutoff))
        for _ in range(10):
            cutoff, count = (low + high) / 2, 0
            for place in range(progress.extended):
                count += extended[place].cost < cutoff
            low, high = (low, cutoff) if count > settings.beam else (cutoff, high)
        cutoff = low
    room.beam[0] = extended[best]
    progress.hypotheses = 1
    for place in range(progress.extended):
        if place != best and extended[place].cost < cutoff:
            room.beam[progress.hypotheses] = extended[place]
            progress.hypotheses += 1


@kernel
def search(
    network: Network,
    model: Ngrams,
    hotwords: Hotwords,
    room: Room,
    all_settings: Array,
    costs: Singles,
    first_frame: int,
) -> int:
    """Read those of some frames that are not read yet. `costs` is frames by columns, from `first_frame` on.

    With no frames, end the speech instead: the beam stays as it is, and the result is in `room.extended`.
    """
    settings, progress = all_settings[0], room.progress[0]
    while progress.frame < first_frame + len(costs) or not len(costs):
        records, progress.extended, progress.cutoff = progress.records, 0, math.inf
        progress.epoch += 1
        # The best hypothesis goes first, with its cheapest column. That sets a cutoff for the rest.
        best_column = len(network.direct) - 1
        room.columns[0], room.column_costs[0], count = best_column, 0.0, 1
        if len(costs):
            row = costs[progress.frame - first_frame]
            best_column = 0
            for column in range(len(row)):
                if row[column] < row[best_column]:
                    best_column = column
            room.columns[0] = best_column
            room.column_costs[0] = row[best_column] - settings.blank_bonus * (best_column == settings.blank)
        for turn in range(-1, progress.hypotheses):
            source = max(turn, 0)
            if turn == 0 and len(costs):
                count = _choose_columns(room, settings, row, progress.cutoff - room.beam[0].cost)
            for place in range(count):
                column, cost = room.columns[place], room.column_costs[place]
                if room.beam[source].cost + cost >= progress.cutoff:
                    break
                if turn != 0 or column != best_column:
                    _extend(network, model, hotwords, room, settings, source, column, cost)
        if progress.questions or progress.full != NONE:
            progress.records = records
            return ASKS if progress.full == NONE else FULL
        if not len(costs):
            break
        if progress.extended:
            _prune(room, settings)
        progress.frame += 1
    return DONE
