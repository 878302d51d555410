"""OpenFst's text format: an arc or a final state on each line, the first line's state being the start."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from itertools import compress
from typing import TypeAlias

import numpy as np

from lmgen._base.arrays import Array, Bools, Doubles, Longs
from lmgen._fst.graph import EPSILON
from lmgen._text.fields import Chunk, Fields, spellings_of
from lmgen.errors import FormatError, option, quote

Words: TypeAlias = Mapping[int, str]
"""A symbol table the other way round: the symbol of each label."""

_EPSILONS = ("<eps>", "<epsilon>")
_DECIMAL = re.compile(rb"[-+\d]*[.,]\d")


Listing: TypeAlias = tuple[list[str], int, tuple[Array, Array, Array]]
"""The word of each label, the start, and each line's source, target and label. A final weight leads to -1."""


def parse_fst_text(chunk: Chunk, table: Words | None, acceptor: bool | None) -> tuple[Listing, Doubles]:
    """Parse an acceptor, or the output side of a transducer, and return it with each line's cost."""
    fields = Fields(chunk)
    firsts, widths = lines_of(fields)
    if acceptor is None:
        acceptor = _is_acceptor(fields, firsts, widths)
    label = 2 if acceptor else 3
    if (is_wrong := (widths > label + 2) | ((widths > 2) & (widths <= label))).any():
        raise fields.error(
            firsts[is_wrong.argmax()],
            f"an arc of {'an acceptor' if acceptor else 'a transducer'} has {label + 1} or {label + 2} "
            f"fields, not {widths[is_wrong.argmax()]}; is the file truncated?",
        )
    is_weighted = (widths == 2) | (widths == label + 2)
    costs = np.zeros(len(firsts))
    costs[is_weighted] = fields.numbers((firsts + widths - 1)[is_weighted], "weight")
    return listing_of(fields, firsts, widths > 2, firsts + label, [costs], table), costs


def lines_of(fields: Fields) -> tuple[Longs, Longs]:
    """Return the first field and the number of fields of each line that is not blank."""
    return fields.firsts[fields.widths > 0], fields.widths[fields.widths > 0]


def _is_acceptor(fields: Fields, firsts: Longs, widths: Longs) -> bool:
    """Tell an acceptor from a transducer. Four fields may end in a weight or in an output label."""
    if (widths >= 5).any() or not (widths == 4).any() or (widths == 3).any():
        return not (widths >= 5).any()
    firsts = firsts[widths == 4]
    spellings, places = spellings_of(fields, np.concatenate([firsts + 2, firsts + 3]))
    thirds, fourths = places.reshape(2, -1)
    if np.array_equal(thirds, fourths):
        return False
    try:
        fields.numbers(firsts + 3, "weight")
    except FormatError:  # words, or else weights of which one is faulty, which the caller will report
        distinct = np.unique(fourths).tolist()
        return 2 * sum(bool(_DECIMAL.match(spellings[place])) for place in distinct) > len(distinct)
    if all(spellings[place].isdigit() for place in np.unique(places).tolist()):
        raise fields.error(
            firsts[0],
            "the fourth field may be a weight or an output label; "
            f"pass {option('acceptor', True)} or {option('acceptor', False)}",
        )
    return True


def listing_of(
    fields: Fields,
    firsts: Longs,
    is_arc: Bools,
    label_fields: Longs,
    costs: list[Doubles],
    table: Words | None,
) -> Listing:
    """Return the arcs of some lines, given the field of each arc's word and each line's costs."""
    for part in costs:
        if (part == -np.inf).any():
            raise fields.error(firsts[part.argmin()], "a cost cannot be minus infinity")
    sources = state_numbers(fields, firsts)
    targets, labels = np.full(len(firsts), -1), np.zeros(len(firsts), np.int32)
    targets[is_arc] = state_numbers(fields, firsts[is_arc] + 1)
    finals = np.sort(sources[~is_arc])
    if len(twice := finals[1:][finals[1:] == finals[:-1]]):
        field = firsts[~is_arc & (sources == twice[0])][1]
        raise fields.error(field, f"state {twice[0]} is already final; keep one line")
    spellings, places = spellings_of(fields, label_fields[is_arc])
    labels[is_arc] = places + 1

    def error(place: int, message: str) -> FormatError:
        return fields.error(firsts[(labels == place + 1).argmax()], message)

    is_number = [spelling.isdigit() and len(spelling) < 19 for spelling in spellings]
    if all(is_number):
        words = words_of(list(map(int, spellings)), table, error)
    elif table and not all(number.decode() in table.values() for number in compress(spellings, is_number)):
        place = is_number.index(False)
        raise error(
            place,
            f"the label {quote(spellings[place])} is not a number, as others are; if all are words, "
            f"leave out {option('symbols')}",
        )
    else:
        epsilons = (table[EPSILON],) if table and EPSILON in table else _EPSILONS
        words = ["" if word in epsilons else word for word in map(bytes.decode, spellings)]
    start = int(sources[0]) if len(sources) else -1
    return ["", *words], start, (sources, targets, labels)


def words_of(labels: Sequence[int], table: Words | None, error: Callable[[int, str], Exception]) -> list[str]:
    """Return the word of each label, and "" for ε. `error` is given the place of a label that has none."""
    words = []
    for place, label in enumerate(labels):
        word = "" if label == EPSILON else None if table is None else table.get(label)
        if word is None and table is None:
            raise error(
                place, f"its words are numbers; name their table, such as words.txt, with {option('symbols')}"
            )
        if word is None:
            raise error(
                place, f"the symbol table lacks the label {label}; pass the right one as {option('symbols')}"
            )
        if label != EPSILON and (word.encode().split() != [word.encode()] or "\0" in word):
            raise error(place, f"the symbol {quote(word)} is empty or holds white space, so it is no word")
        words.append(word)
    return words


def state_numbers(fields: Fields, chosen: Longs, meaning: str = "state") -> Longs:
    """Return the value of each chosen field, which must be a whole number from 0 up."""
    values = fields.numbers(chosen, meaning)
    is_wrong = (values < 0) | (values > 2**53) | (values != np.floor(values))
    if is_wrong.any():
        field = chosen[is_wrong.argmax()]
        raise fields.error(field, f"the {meaning} {quote(fields[field])} is not a whole number from 0 up")
    return values.astype(np.int64)
