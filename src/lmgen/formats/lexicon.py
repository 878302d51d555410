"""Pronunciation dictionaries: CMUdict, and Kaldi's `lexicon.txt` and `lexiconp.txt`."""

from __future__ import annotations

import re
import sys
from collections.abc import Iterator
from typing import NamedTuple

from lmgen._pronunciations import RESERVED, Entry, Lexicon, fields_of
from lmgen.errors import FormatError, check_choice, quote
from lmgen.formats._streams import File, name_of
from lmgen.formats._text import read_lines

FORMATS = ("cmudict", "lexicon", "lexiconp")
CASES = {"lower": str.lower, "upper": str.upper}

_VARIANT = re.compile(r"(.+)\([0-9]+\)")
_ARPABET = re.compile(r"[A-Z]+[0-2]?")
_STRESSED = re.compile(r"([A-Za-z]+)[0-2]")
_NUMBER = re.compile(r"[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
_FRACTION = re.compile(r"[-+]?([0-9]+[.,][0-9]*|\.[0-9]+|[0-9]+(?=[eE]))([eE][-+]?[0-9]+)?")


class _Line(NamedTuple):
    number: int
    word: str
    fields: tuple[str, ...]


class _Fault(Exception):
    """A line number, and what is wrong there."""


def read(
    file: File,
    *,
    format: str | None = None,
    encoding: str | None = None,
    case: str | None = None,
    stress: bool = True,
    silence: str | None = None,
    silence_probability: float = 0.5,
) -> Lexicon:
    """Read a lexicon: on each line a word, perhaps a probability, and its phones.

    Args:
        file: A path or an open file.
        format: By default the content decides. `"cmudict"` has comments and `word(2)` variants. In
            `"lexicon"` and `"lexiconp"` every field is literal, and the latter has the probabilities.
        encoding: The encoding of a file that has no byte-order mark. By default, UTF-8.
        case: `"lower"` or `"upper"` puts the words in that case.
        stress: False drops the stress digits, so that `AH0` is `AH`.
        silence, silence_probability: As in `Lexicon`.
    """
    if format is not None:
        check_choice("format", format, FORMATS)
    if case is not None:
        check_choice("case", case, CASES)
    try:
        lines = _lines(file, encoding)
        if format in (None, "cmudict"):
            lines = list(_without_cmudict_marks(lines, guess=format is None))
        if not lines:
            raise FormatError(f"{name_of(file)} holds only comments")
        weighted = _has_probabilities(lines) if format is None else format == "lexiconp"
        entries = _entries(lines, weighted, case, stress)
        return Lexicon(entries, silence=silence, silence_probability=silence_probability)
    except _Fault as fault:
        raise FormatError(f"{name_of(file)}, line {fault.args[0]}: {fault.args[1]}") from None


def lexiconp_pieces(lexicon: Lexicon) -> Iterator[bytes]:
    """Yield a lexicon as `lexiconp.txt`."""
    lines = (f"{word}\t{probability!r}\t{' '.join(phones)}\n" for word, phones, probability in lexicon)
    yield "".join(lines).encode()


def _lines(file: File, encoding: str | None) -> list[_Line]:
    """Cut a file into fields. Where tabs end the words, a word with a space in it is an error."""
    lines, tabbed, phrase = [], 0, None
    for number, text in read_lines(file, encoding):
        word, *fields = fields_of(text)
        lines.append(_Line(number, word, tuple(map(sys.intern, fields))))
        if "\t" in text and not word.startswith((";;", "#")):
            head = fields_of(text.partition("\t")[0])
            tabbed += len(head) == 1
            if phrase is None and len(head) > 1 and not _NUMBER.fullmatch(head[1]):
                phrase = _Fault(number, f"the word {quote(' '.join(head))} holds a space; join it with _")
    if phrase is not None and 2 * tabbed >= len(lines):
        raise phrase
    return lines


def _without_cmudict_marks(lines: list[_Line], *, guess: bool) -> Iterator[_Line]:
    """Drop comments and variant numbers, but not the `#` or `(2)` of a word that is spelled with one."""
    phones = {field for line in lines if not line.word.startswith((";;", "#")) for field in line.fields}
    for line in lines:
        number, word, fields = line
        if word.startswith(";;") and not (word == ";;" and fields and phones.issuperset(fields)):
            continue
        if not word.strip("#") and not (fields and (phones.issuperset(fields) or fields[0] == "#")):
            continue
        if "#" in fields and "#" not in word:
            fields = fields[: fields.index("#")]
            if guess and not all(_ARPABET.fullmatch(field) or _NUMBER.fullmatch(field) for field in fields):
                raise _Fault(
                    number,
                    "'#' may be a phone or begin a comment; pass format='lexicon' or format='lexiconp' if it "
                    "is a phone, and format='cmudict' if not",
                )
            line = _Line(number, word, fields)
        if word[-1] == ")" and (variant := _VARIANT.fullmatch(word)) and ")" not in fields:
            line = _Line(number, variant[1], fields)
        yield line


def _has_probabilities(lines: list[_Line]) -> bool:
    """Say whether the second column holds probabilities. A whole number there may be a digit, spelled out."""
    seconds = {line.fields[0] for line in lines if line.fields}
    if any(map(_FRACTION.fullmatch, seconds)):
        return True
    return seconds == {"1"} and not all(line.word.startswith("1") for line in lines)


def _entries(lines: list[_Line], weighted: bool, case: str | None, stress: bool) -> Iterator[Entry]:
    symbols = {field for line in lines for field in line.fields}
    reserved = set(filter(RESERVED.fullmatch, symbols))
    plain = {} if stress else {match[0]: match[1] for match in map(_STRESSED.fullmatch, symbols) if match}
    for line in lines:
        number, word, phones = line
        probability = 1.0
        if weighted and phones:
            probability, phones = _probability(line), phones[1:]
        if phones and phones[-1] in reserved and phones[-1].startswith("#"):
            phones = phones[:-1]  # as in lexicon_disambig.txt; the symbols are made afresh
        if not phones:
            raise _Fault(number, f"the word {quote(word)} has no phones; give it some, or remove the line")
        if not reserved.isdisjoint(phones):
            symbol = min(reserved.intersection(phones))
            raise _Fault(number, f"{quote(symbol)} is a special symbol and cannot be a phone; rename it")
        if plain:
            phones = tuple(map(plain.get, phones, phones))
        yield CASES[case](word) if case else word, phones, probability


def _probability(line: _Line) -> float:
    field, *rest = line.fields
    if not (_NUMBER.fullmatch(field) and 0 < float(field) <= 1):
        raise _Fault(
            line.number,
            f"expected a probability above 0 and at most 1, such as 0.5, not {quote(field)}; give every line "
            "one, or pass format='lexicon' if the numbers are phones",
        )
    if rest and _FRACTION.fullmatch(rest[0]):
        raise _Fault(line.number, "it has columns of silence probabilities; keep only the first number")
    return float(field)
