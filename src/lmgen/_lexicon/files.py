"""Pronunciation dictionaries: CMUdict, and Kaldi's `lexicon.txt` and `lexiconp.txt`."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from lmgen._base.arrays import Bools, Doubles, Ints, Longs, offsets_of, ranges
from lmgen._base.options import flags_checked
from lmgen._lexicon.pronunciations import RESERVED, Lexicon, Listing
from lmgen._text.fields import Fields, WordTable
from lmgen._text.lines import read_chunks
from lmgen._text.streams import File, reading
from lmgen.errors import FormatError, check_choice, option, quote, warn

FORMATS = ("cmudict", "lexicon", "lexiconp")
CASES = {"lower": str.lower, "upper": str.upper}

_VARIANT = re.compile(r"(.+)\([0-9]+\)")
_ARPABET = re.compile(r"[A-Z]+[0-2]?")
_STRESSED = re.compile(r"[A-Za-z]+[0-2]")
_NUMBER = re.compile(r"[-+]?([0-9]++(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
_FRACTION = re.compile(r"[-+]?([0-9]++([.,][0-9]*|(?=[eE]))|\.[0-9]+)([eE][-+]?[0-9]+)?")
_CELLS = re.compile(r'".*"|[^,;]++[,;].+')
_WIDE_SPACE = re.compile(r"\s")
_TABBED_WORD = re.compile(rb"^[ \t]*+\S++ *+\t[ \t]*+\S", re.M)
_TABBED_PHRASE = re.compile(rb"^[ \t]*+([^\s;#]\S*+ ++[^\s0-9.][^\t\n]*+)\t[ \t]*+\S", re.M)
_TABBED_PHONES = re.compile(
    rb"^[ \t]*+[^\s;#]\S*+ *+\t[0-9.\t ]*+\S++ ++[^\s#][^\t\n#]*+\t[ \t]*+[^\s#]", re.M
)


@dataclass(frozen=True)
class _Lines:
    """The lines of a file: each has a number, a word, and the run of `ids` from its start to its stop."""

    name: str
    numbers: Longs
    words: list[str]
    starts: Longs
    stops: Longs
    ids: Ints  # of the fields after the words, and one spare, so that every start can be looked up
    symbols: list[str]

    def fields(self, line: int) -> list[str]:
        return [self.symbols[field] for field in self.ids[self.starts[line] : self.stops[line]]]

    def kinds(self, test: Callable[[str], object]) -> Bools:
        """Mark the symbols that pass a test."""
        return np.array([bool(test(symbol)) for symbol in self.symbols])

    def holding(self, test: Callable[[str], object]) -> Bools:
        """Mark the lines with a field that passes a test."""
        counts = offsets_of(self.kinds(test)[self.ids])
        holds: Bools = counts[self.stops] > counts[self.starts]
        return holds

    def beginning(self, test: Callable[[str], object], count: int = 1) -> Bools:
        """Mark the lines whose first `count` fields after the word pass a test."""
        counts = offsets_of(self.kinds(test)[self.ids])
        begins: Bools = counts[np.minimum(self.starts + count, self.stops)] - counts[self.starts] == count
        return begins

    def error(self, line: int, message: str) -> FormatError:
        return FormatError(f"{self.name}, line {self.numbers[line]}: {message}")

    def refuse(self, faulty: Bools, message: Callable[[str, list[str]], str]) -> None:
        """Raise for the first faulty line, with a message made from its word and fields."""
        if faulty.any():
            line = int(faulty.argmax())
            raise self.error(line, message(self.words[line], self.fields(line)))


@flags_checked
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
        format: By default the content decides. `"cmudict"` has comments and numbered variants. In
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
    lines = _lines(file, encoding, guess=format is None)
    if format is None and len(lines.words) > 1 and all(map(_CELLS.fullmatch, lines.words)):
        raise lines.error(0, "it has a spreadsheet's commas, semicolons or quotes; save it with tabs alone")
    if format in (None, "cmudict"):
        lines = _without_counters(_without_cmudict_marks(lines, guess=format is None))
    probabilities = np.ones(len(lines.words))
    if format == "lexiconp" or (format is None and _has_probabilities(lines)):
        probabilities, lines = _split_probabilities(lines)
    if format is None:
        _refuse_other_layouts(lines)
    lines = _checked_phones(lines)
    lengths = lines.stops - lines.starts
    listing = Listing(
        list(map(CASES[case], lines.words)) if case else lines.words,
        [phone if stress or not _STRESSED.fullmatch(phone) else phone[:-1] for phone in lines.symbols],
        lines.ids[ranges(lines.starts, lengths)],
        lengths,
        probabilities,
    )
    return Lexicon._of_listing(listing, silence, silence_probability)


def _lines(file: File, encoding: str | None, *, guess: bool) -> _Lines:
    """Cut a file into fields. Where tabs end the words, they must not end a phrase or a run of phones too."""
    heads, symbols = WordTable(), WordTable()
    parts, tabbed, phrase = [], 0, None
    with reading(file) as source:
        for chunk in read_chunks(source, encoding):
            fields = Fields(chunk)
            full = np.flatnonzero(fields.widths)
            firsts, sizes = fields.firsts[full], fields.widths[full] - 1
            rest = symbols.add(fields, ranges(firsts + 1, sizes))
            parts.append((chunk.first_line + full, heads.add(fields, firsts), sizes, rest))
            if b"\t" in chunk.data:
                tabbed += len(_TABBED_WORD.findall(chunk.data))
                if phrase is None and (match := _TABBED_PHRASE.search(chunk.data)):
                    line = chunk.data.count(b"\n", 0, match.start())
                    phrase = chunk.error(line, f"the word {quote(match[1])} holds a space; join it with _")
                if guess and (match := _TABBED_PHONES.search(chunk.data)):
                    raise chunk.error(
                        chunk.data.count(b"\n", 0, match.start()),
                        "another column follows the phones; remove it, "
                        f"or pass {option('format', 'lexicon')} or "
                        f"{option('format', 'lexiconp')} if it holds more of them",
                    )
    numbers, word_ids, sizes, ids = map(np.concatenate, zip(*parts, strict=True))
    if phrase is not None and 2 * tabbed >= len(numbers):
        raise phrase
    spellings, offsets = heads.lines().decode().split("\n"), offsets_of(sizes)
    words = [spellings[word] for word in word_ids.tolist()]
    names = symbols.lines().decode().split("\n")
    return _Lines(source.name, numbers, words, offsets[:-1], offsets[1:], np.pad(ids, (0, 1)), names)


def _without_cmudict_marks(lines: _Lines, *, guess: bool) -> _Lines:
    """Drop comments and variant numbers, but not the `#` or `(2)` of a word that is spelled with one."""
    keep = np.array(
        [word[0] not in "#;" or bool(word.strip("#") and word[:2] != ";;") for word in lines.words]
    )
    said = np.zeros(len(lines.symbols), np.bool_)
    said[lines.ids[ranges(lines.starts[keep], (lines.stops - lines.starts)[keep])]] = True
    phones = set(compress(lines.symbols, said))
    for line in np.flatnonzero(~keep).tolist():  # the word "#" has phones; a comment has anything else
        word, fields = lines.words[line], lines.fields(line)
        is_said = word[0] == "#" and bool(fields) and phones.issuperset(fields)
        keep[line] = is_said or fields[: len(word)] == list(word)
    if not keep.any():
        raise FormatError(f"{lines.name} holds only comments")

    stops = lines.stops.copy()
    for line in np.flatnonzero(lines.holding("#".__eq__) & keep).tolist():
        word, fields = lines.words[line], lines.fields(line)
        if "#" in word and word.lower() in "".join(fields).lower():
            continue
        before = fields[: fields.index("#")]
        if guess and not all(_ARPABET.fullmatch(field) or _NUMBER.fullmatch(field) for field in before):
            raise lines.error(
                line,
                f"'#' may be a phone or begin a comment; pass {option('format', 'lexicon')} or "
                f"{option('format', 'lexiconp')} if it is a phone, and {option('format', 'cmudict')} if not",
            )
        stops[line] = lines.starts[line] + len(before)
    spelled = lines.holding(")".__eq__).tolist()
    words = [
        variant[1] if word[-1] == ")" and not is_spelled and (variant := _VARIANT.fullmatch(word)) else word
        for word, is_spelled in compress(zip(lines.words, spelled, strict=True), keep.tolist())
    ]
    return replace(
        lines, numbers=lines.numbers[keep], words=words, starts=lines.starts[keep], stops=stops[keep]
    )


def _without_counters(lines: _Lines) -> _Lines:
    """Drop the column in which NLTK's copy of CMUdict numbers each word's pronunciations."""
    if not lines.beginning(str.isdecimal).all() or all(word[0].isdecimal() for word in lines.words):
        return lines
    rest = replace(lines, starts=lines.starts + 1)
    is_foreign = rest.holding(lambda symbol: not _ARPABET.fullmatch(symbol))
    return rest if (rest.stops > rest.starts).any() and not is_foreign.any() else lines


def _has_probabilities(lines: _Lines) -> bool:
    """Say whether the second column holds probabilities. A whole number there may be a digit, spelled out."""
    if lines.beginning(_FRACTION.fullmatch).any():
        return True
    return bool(lines.beginning("1".__eq__).all()) and not all(word[0] == "1" for word in lines.words)


def _split_probabilities(lines: _Lines) -> tuple[Doubles, _Lines]:
    """Take off each line's probability, and the three numbers about silence that Kaldi and MFA may add."""
    seconds = replace(lines, starts=np.minimum(lines.starts + 1, lines.stops))
    is_wide = lines.beginning(_NUMBER.fullmatch, 4) & seconds.beginning(_FRACTION.fullmatch)
    has_one = lines.stops > lines.starts
    if is_wide.any():  # MFA gives no numbers to a word that it did not meet in training
        has_one = lines.beginning(_NUMBER.fullmatch)
    values = np.array([float(field) if _NUMBER.fullmatch(field) else 0.0 for field in lines.symbols])
    probabilities = np.where(has_one, values[lines.ids[lines.starts]], 1.0)
    lines.refuse(
        (probabilities <= 0) | (probabilities > 1),
        lambda _, fields: (
            f"expected a probability above 0 and at most 1, such as 0.5, not {quote(fields[0])}; give every "
            f"line one, or pass {option('format', 'lexicon')} if the numbers are phones"
        ),
    )
    lines = replace(lines, starts=lines.starts + has_one + 3 * is_wide)
    lines.refuse(
        lines.beginning(_FRACTION.fullmatch),
        lambda *_: "it has more numbers than a probability and three about silence; keep only the first",
    )
    if is_wide.any():
        warn(
            f"{lines.name}: its columns about silence are left out; "
            f"{option('silence_probability')} is for all words"
        )
    return probabilities, lines


def _refuse_other_layouts(lines: _Lines) -> None:
    """Refuse the columns of other dictionaries, which would pass for phones."""
    remedy = f"remove that column, or pass {option('format', 'lexicon')} if it holds phones"
    lasts = replace(lines, starts=np.maximum(lines.stops - 1, lines.starts))
    if lasts.beginning(_NUMBER.fullmatch).all():
        lines.refuse(lasts.beginning(_FRACTION.fullmatch), lambda *_: f"it ends in a score; {remedy}")
    is_bracketed = lines.beginning(lambda symbol: symbol[:1] + symbol[-1:] == "[]")
    for line in np.flatnonzero(is_bracketed & (lines.stops > lines.starts + 1)).tolist():
        if (output := lines.fields(line)[0]) in ("[]", f"[{lines.words[line]}]"):
            raise lines.error(line, f"{quote(output)} is an output symbol, as in HTK; {remedy}")


def _checked_phones(lines: _Lines) -> _Lines:
    """Check the phones, and drop the last `#n` of a line of `lexicon_disambig.txt`, which is made afresh."""
    is_mark = lines.kinds(lambda symbol: symbol[:1] == "#" and RESERVED.fullmatch(symbol))
    lines = replace(lines, stops=lines.stops - is_mark[lines.ids[lines.stops - 1]])
    lines.refuse(
        lines.stops <= lines.starts,
        lambda word, _: f"the word {quote(word)} has no phones; give it some, or remove the line",
    )
    lines.refuse(
        lines.holding(lambda symbol: len(symbol) > 1 and _WIDE_SPACE.search(symbol)),
        lambda *_: "its phones hold a no-break or other unusual space; separate them with plain spaces",
    )
    lines.refuse(
        lines.holding(RESERVED.fullmatch),
        lambda _, fields: (
            f"{quote(next(filter(RESERVED.fullmatch, fields)))} is a special symbol and cannot be a phone; "
            "rename it"
        ),
    )
    return lines
