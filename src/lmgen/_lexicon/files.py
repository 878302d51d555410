"""Pronunciation dictionaries: CMUdict, Kaldi's `lexicon.txt` and `lexiconp.txt`, and tables."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from lmgen._base.arrays import Bools, Doubles, Ints, Longs, offsets_of, ranges
from lmgen._base.options import flags_checked
from lmgen._lexicon.pronunciations import RESERVED, Lexicon, Listing
from lmgen._text import tables
from lmgen._text.fields import Chunk, Fields, WordTable
from lmgen._text.normalizing import normalizer
from lmgen._text.sentences import WORD
from lmgen._text.streams import File
from lmgen._text.tables import Layout, Row, Text
from lmgen.errors import FormatError, check_choice, option, quote, warn

FORMATS = ("cmudict", "lexicon", "lexiconp")

_VARIANT = re.compile(r"(.+)\([0-9]+\)")
_ARPABET = re.compile(r"[A-Z]+[0-2]?")
_STRESSED = re.compile(r"[A-Za-z]+[0-2]")
_NUMBER = re.compile(r"[-+]?([0-9]++(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
_FRACTION = re.compile(r"[-+]?(\d++([.,．]\d*|(?=[eE]))|\.[0-9]+)([eE][-+]?[0-9]+)?")
_WIDE_SPACE = re.compile(r"\s")
_TABBED_WORD = re.compile(rb"^[ \t]*+\S++ *+\t[ \t]*+\S", re.M)
_TABBED_PHRASE = re.compile(rb"^[ \t]*+([^\s;#]\S*+ ++[^\s0-9.][^\t\n]*+)\t[ \t]*+\S", re.M)
_TABBED_PHONES = re.compile(
    rb"^[ \t]*+[^\s;#]\S*+ *+\t[0-9.\t ]*+\S++ ++[^\s#][^\t\n#]*+\t[ \t]*+[^\s#]", re.M
)
_REVERSED = re.compile(rb"^\S++ [^\s0-9.][^\t\n]*+\t[^\s#]++$", re.M)
_TABBED_NUMBER = re.compile(r"(?m)^\S++\t[0-9.]++\t.*\S \S")
_AS_WRITTEN = re.compile(r"(?: ?\S++\t(?:[01]\.\d++|[\d.]++e-\d++)\t[^\t\n]++\n)++", re.ASCII)
_TITLE = re.compile(r"(?i)lexi[ck]on|\bdict|pronunciation|phone(me)?s|words|report|version|export")
_LONG_WORD = re.compile(r"[^\W\d_]{2}[a-z]{2,}")
_TABLE = Layout(
    (
        rf"{tables.ITEM}|headword|graphemes?|orthography|spelling|lemma",
        r"phone(me)?s?|pron(unciation)?s?|(phonetic )?transcription|phonetics?|ipa|arpabet|x? ?sampa|reading",
        tables.WEIGHT,
    ),
    r'"[^"]*"SEP|(?!\d+,\d)[^\s,;|]++(?!\t)SEP ?[^\s,;|]',
    needed=2,
    is_ragged=True,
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

    def only(self, keep: Bools) -> _Lines:
        words = list(compress(self.words, keep.tolist()))
        return replace(
            self, numbers=self.numbers[keep], words=words, starts=self.starts[keep], stops=self.stops[keep]
        )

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
    unicode_form: str | None = None,
    locale: str | None = None,
    stress: bool = True,
    silence: str | None = None,
    silence_probability: float = 0.5,
) -> Lexicon:
    """Read a lexicon: on each line a word, perhaps a probability, and its phones.

    Args:
        file: A path or an open file.
        format: By default the content decides, and it may be a table with commas or a header.
            `"cmudict"` has comments and numbered variants.
            In `"lexicon"` and `"lexiconp"` every field is literal, and the latter has the probabilities.
        encoding: The encoding of a file that has no byte-order mark. By default, UTF-8.
        case: `"lower"`, `"upper"` or `"fold"` puts the words in that case.
        unicode_form: A form such as `"NFC"` for the words.
        locale: The language for `case`. Turkish, `"tr"`, pairs I with ı.
        stress: False drops the stress digits, so that `AH0` is `AH`.
        silence, silence_probability: As in `Lexicon`.
    """
    if format is not None:
        check_choice("format", format, FORMATS)
    normalized = normalizer(case, unicode_form, locale)
    text, is_literal = Text.read(file, encoding), False
    if format is None and _is_as_written(text):
        format, is_literal = "lexiconp", True
    if format is None:
        text = _with_tabs(text)
    lines = _lines(text, guess=format is None)
    if format in (None, "cmudict"):
        lines = _without_cmudict_marks(lines, guess=format is None)
        lines = _without_counters(_without_titles(text, lines) if format is None else lines)
    probabilities = np.ones(len(lines.words))
    is_tabbed = "\t" in text.body and bool(_TABBED_NUMBER.search(text.body))
    is_tabbed = is_tabbed and bool(lines.beginning(_NUMBER.fullmatch).any())
    if format == "lexiconp" or (format != "lexicon" and (is_tabbed or _has_probabilities(lines))):
        probabilities, lines = _split_probabilities(lines, is_tabbed=is_tabbed, is_literal=is_literal)
    if format is None:
        _refuse_other_layouts(lines)
    lines = lines if is_literal and not lines.holding(RESERVED.fullmatch).any() else _checked_phones(lines)
    lengths = lines.stops - lines.starts
    listing = Listing(
        normalized("\n".join(lines.words)).split("\n"),
        [phone if stress or not _STRESSED.fullmatch(phone) else phone[:-1] for phone in lines.symbols],
        lines.ids[ranges(lines.starts, lengths)],
        lengths,
        probabilities,
    )
    return Lexicon._of_listing(listing, silence, silence_probability)


def _is_as_written(text: Text) -> bool:
    """Say whether a text is a `lexiconp.txt` as `write` makes it, in which every field is literal."""
    if not _AS_WRITTEN.fullmatch(text.body):
        return False
    if text.stem == "lexiconp":
        return True
    if " # " in text.body or "\xa0" in text.body or re.search(r"\t[\d.]+ [\d.]+ ", text.body):
        return False
    if variant := re.search(r"(?m)^\S+\(\d+\)(?=\t)", text.body):
        warn(
            f"{text.name}: {quote(variant[0])} is read as a word; pass {option('format', 'lexiconp')} "
            f"if it is one, or {option('format', 'cmudict')} if it is a variant"
        )
    return True


def _with_tabs(text: Text) -> Text:
    """Return a table as the lines of a plain lexicon, each with the number that it had."""
    if text.is_json:
        raise text.error(0, "it is JSON; save it with a word and its phones on each line")
    if (separator := tables.separator_of(text, _TABLE)) is None:
        return text
    rows, is_ordered = tables.arranged(text, tables.split(text, _TABLE, separator), _TABLE)
    if not rows:
        raise FormatError(f"{text.name} holds no words")
    lines = [""] * rows[-1].line
    for line, (word, *rest) in rows:
        if not WORD.fullmatch(word):
            raise text.error(line, f"the word {quote(word)} holds a space or is empty; join its parts with _")
        cells = [cell.replace(",", ".") if _FRACTION.fullmatch(cell) else cell for cell in rest]
        lines[line - 1] = "\t".join([word, *(cells[::-1] if is_ordered else cells)]).replace("\n", " ")
    return replace(text, body="\n".join([*lines, ""]))


def _lines(text: Text, *, guess: bool) -> _Lines:
    """Cut a text into fields. Where tabs end the words, they must not end a phrase or a run of phones too."""
    heads, symbols, fields = WordTable(), WordTable(), Fields(chunk := Chunk(text.body.encode(), text.name))
    full = np.flatnonzero(fields.widths)
    firsts, sizes = fields.firsts[full], fields.widths[full] - 1
    if b"\t" in chunk.data:
        if (match := _TABBED_PHRASE.search(chunk.data)) and 2 * len(_TABBED_WORD.findall(chunk.data)) >= len(
            full
        ):
            line = chunk.data.count(b"\n", 0, match.start())
            raise chunk.error(line, f"the word {quote(match[1])} holds a space; join it with _")
        if guess and match and 2 * len(_REVERSED.findall(chunk.data)) > len(full):
            raise chunk.error(0, "the words seem to follow the phones; put them first, or add a header")
        if guess and (match := _TABBED_PHONES.search(chunk.data)):
            raise chunk.error(
                chunk.data.count(b"\n", 0, match.start()),
                f"another column follows the phones; remove it, or pass {option('format', 'lexicon')} or "
                f"{option('format', 'lexiconp')} if it holds more of them",
            )
    ids, word_ids = symbols.add(fields, ranges(firsts + 1, sizes)), heads.add(fields, firsts)
    spellings, offsets = heads.lines().decode().split("\n"), offsets_of(sizes)
    words = [spellings[word] for word in word_ids.tolist()]
    names = symbols.lines().decode().split("\n")
    return _Lines(text.name, full + 1, words, offsets[:-1], offsets[1:], np.pad(ids, (0, 1)), names)


def _without_titles(text: Text, lines: _Lines) -> _Lines:
    """Drop the titles, header and total of a plain lexicon. Their fields are no other line's phones."""
    keep, last = np.ones(len(lines.words), np.bool_), len(lines.words) - 1
    are_long = lines.holding(_LONG_WORD.fullmatch)
    has_short_phones = 2 * are_long[1:].sum() < last or not are_long[-1]
    for line in range(min(last, 5)):
        row = Row(int(lines.numbers[line]), [lines.words[line], *lines.fields(line)])
        if not _TABLE.is_header(row.cells) or _TABLE.column_of(row.cells[0]) != 0:
            is_odd = (
                has_short_phones
                and not lines.holding(set(row.cells[1:]).__contains__)[-max(last - 4, 1) :].any()
            )
            is_apart = (
                lines.numbers[line + 1] > row.line + 1 and lines.numbers[-1] - lines.numbers[line + 1] < last
            )
            if not (is_odd and (are_long[line] or not row.cells[1:]) and row.cells[0][0].isalnum()):
                break
            if not (is_apart or _TITLE.search(" ".join(row.cells))):
                if row.cells[1:] and row.cells[1].islower():
                    warn(f"{text.name}, line {row.line} is kept; if it is a title, begin it with '# '")
                break
            text.leave_out(row, "title")
        keep[line] = False
    if last and tables.TOTAL.fullmatch(lines.words[last]):
        fields = lines.fields(last)
        is_sum = all(tables.is_number(field) or field in ("words", "entries") for field in fields)
        if (
            is_sum
            and not lines.holding(set(fields[-1:]).__contains__)[:last].all()
            and lines.holding(str.isalpha)[:last].any()
        ):
            text.leave_out(Row(int(lines.numbers[last]), [lines.words[last], *fields]), "total")
            keep[last] = False
    if not keep.any():
        raise FormatError(f"{text.name} holds no words")
    return lines if keep.all() else lines.only(keep)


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
        for word, is_spelled in zip(lines.words, spelled, strict=True)
    ]
    return replace(lines, words=words, stops=stops).only(keep)


def _without_counters(lines: _Lines) -> _Lines:
    """Drop the column in which NLTK's copy of CMUdict numbers each word's pronunciations."""
    if not lines.beginning(str.isdecimal).all() or all(word[0].isdecimal() for word in lines.words):
        return lines
    rest = replace(lines, starts=lines.starts + 1)
    is_foreign = rest.holding(lambda symbol: not _ARPABET.fullmatch(symbol))
    return rest if (rest.stops > rest.starts).any() and not is_foreign.any() else lines


def _has_probabilities(lines: _Lines) -> bool:
    """Say whether the second column holds probabilities. A whole number there may be a digit, spelled out."""
    seconds = replace(lines, starts=np.minimum(lines.starts + 1, lines.stops))
    is_wide = lines.beginning(_NUMBER.fullmatch, 4) & seconds.beginning(_FRACTION.fullmatch)
    if (lines.beginning(_FRACTION.fullmatch) | is_wide).any():
        return True
    return bool(lines.beginning("1".__eq__).all()) and not all(word[0] == "1" for word in lines.words)


def _split_probabilities(lines: _Lines, *, is_tabbed: bool, is_literal: bool) -> tuple[Doubles, _Lines]:
    """Take off each line's probability, and the three numbers about silence that Kaldi and MFA may add."""
    seconds = replace(lines, starts=np.minimum(lines.starts + 1, lines.stops))
    is_wide = lines.beginning(_NUMBER.fullmatch, 4) & (lines.stops > lines.starts + 4)
    is_wide &= (seconds.beginning(_FRACTION.fullmatch) | is_tabbed) & (not is_literal)
    has_one = lines.stops > lines.starts
    if is_wide.any() or is_tabbed:  # MFA gives no numbers to a word that it did not meet in training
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
        lines.beginning(_FRACTION.fullmatch) & (not is_literal),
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
