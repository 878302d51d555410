"""Word lists, symbol tables and the token files of recognisers. Any of them can serve in each of three roles:
as a vocabulary, as the labels of a graph, and as the columns of an acoustic model's output.
"""

from __future__ import annotations

import io
import math
import os
import re
import tarfile
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

from lmgen._base.limits import MAX_LABEL
from lmgen._base.optional import sentencepiece, yaml
from lmgen._text import tables
from lmgen._text.sentences import SPACE, WORD
from lmgen._text.streams import File, Source, file_error, name_of, reading, suffix_of
from lmgen._text.tables import Layout, Row, Text, is_number
from lmgen.errors import FormatError, quote, some_of, warn

BLANK = "<blk>"
BLANKS = (BLANK, "<blank>", "[blank]", "<ctc_blank>", "<ctc>", "<pad>", "[pad]")
"""The names of CTC's blank, in lower case."""

_NOT_WORDS = re.compile(r"<eps>|<phi>|#\d+")
_SENTENCEPIECE = re.compile(rb"(?s)\n.\n.[^\n]{1,48}?\x15")  # the first piece and the tag of its score
_LONE_NUMBER = re.compile(r"(?m)^[ \t]++(?=[0-9]++[ \t]*+$)")  # all that is left of a space and its number
_TOKEN = re.compile(r"(?m)^\s*(<.+>|\[.+\]|▁.*|\|)\s*$")  # unlike a line of a word list
_LISTS = ("model", "decoder", "vocab", "vocabulary", "labels", "token_list", "tokens", "words")
_ROW = r'(?!\d+,\d+$)(?:"(?:[^"]|"")+"|[^\s"]+?) ?(?!\t)SEP ?(?:"?[-+.\d][-+.,\deE]*"?(?:SEP.*)?)?$|".*"SEP'
_WORDS = Layout(
    (tables.ITEM, rf"{tables.WEIGHT}|id|index|label|score|rank"), rf"{_ROW}|[^\W\d][^\s,;|]*(?!\t)SEP\S"
)
_SYMBOLS = Layout(
    (rf"{tables.ITEM}|piece|char(acter)?|phone|unit", r"id|index|label|column|number|score"), _ROW
)


class Tokens(NamedTuple):
    """What a token file says.

    Attributes:
        numbers: The column or label of each token.
        blank: The blank, where the toolkit fixes it. One that the file does not list is added as `BLANK`.
        is_table: Whether the numbers stood in a symbol table, so that they may be labels already.
    """

    numbers: dict[str, int]
    blank: str | None = None
    is_table: bool = False


def read_words(file: File, encoding: str | None) -> list[str]:
    """Read a word list, perhaps with a number beside each word, or the tokens that can be words."""
    found = _recognised(file, encoding)
    if isinstance(found, Tokens):
        return [
            word for word in found.numbers if word.lower() not in BLANKS and not _NOT_WORDS.fullmatch(word)
        ]
    rows = tables.with_numbers_last(_rows(found, _WORDS), 0)
    is_plain, words = tables.separator_of(found, _WORDS) is None, []
    for line, (word, *rest) in rows:
        are_numbers = all(map(is_number, rest)) and bool(rest) <= bool(rows[0].cells[1:])
        if not WORD.fullmatch(word) or (is_plain and not are_numbers):
            raise found.error(line, f"{quote(' '.join([word, *rest]))} is not one word; put one on each line")
        if is_plain and not rest and rows[0].cells[1:]:
            raise found.error(
                line,
                f"{quote(word)} has no number after it, unlike the lines before; put one word on each line, "
                "and a number on all or none",
            )
        if not (word.lower() in BLANKS or _NOT_WORDS.fullmatch(word) if rest else word in BLANKS[:2]):
            words.append(word)
    if not words and not rows:
        raise FormatError(f"{found.name} holds no words")
    if not is_plain and not all(is_number(cell) for row in rows for cell in row.cells[1:] if cell):
        warn(f"{found.name}: only its first column is read as words; a header 'word' chooses another")
    return words


def read_tokens(file: File, encoding: str | None, *, as_labels: bool = False) -> Tokens:
    """Read the number of each token. `as_labels` prefers a symbol table where a file could be one."""
    text = _recognised(file, encoding)
    if isinstance(text, Tokens):
        return text
    if re.search(r"\S[ \t]+[0-9]", text.body):
        text = replace(text, body=_LONE_NUMBER.sub(f"{SPACE} ", text.body))
    rows = _rows(text, _SYMBOLS)
    if rows and all(len(row.cells) == 1 for row in rows) and (not as_labels or _TOKEN.search(text.body)):
        return _of_list(text, rows)
    rows = tables.with_numbers_last(rows, 0)
    values = [tables.value_of(cells[1]) if len(cells) == 2 else math.nan for _, cells in rows]
    if all(value <= 0 for value in values) and (any(values) or (rows[1:] and "\t" in text.body)):
        return _of_pieces(text, [row.cells[0] for row in rows])  # with their scores
    for (line, cells), value in zip(rows, values, strict=True):
        if not (value.is_integer() and value >= 0 and WORD.fullmatch(cells[0])):
            shown = quote(" ".join(cells))
            raise text.error(line, f"expected a symbol and a label from 0 to {MAX_LABEL}, not {shown}")
    entries = [(line, cells[0], int(value)) for (line, cells), value in zip(rows, values, strict=True)]
    if _are_counts(entries):
        if not as_labels or text.stem == "dict":
            return _of_fairseq(text, [symbol for _, symbol, _ in entries])
        warn(f"{text.name}: its numbers are read as labels; if they are fairseq's counts, name it dict.txt")
    return Tokens(_checked(text, entries), is_table=True)


def _rows(text: Text, layout: Layout) -> list[Row]:
    """Return the rows of a list. Every line of a symbol table that begins with ε is data."""
    if re.match(r"\s*<eps>_*[ \t]+0\s", text.body):
        rows = [Row(number, WORD.findall(line)) for number, line in text.lines]
        return [row for row in rows if not (row.cells[2:] and tables.is_comment(" ".join(row.cells)))]
    return tables.without_heading(text, tables.read_rows(text, layout), layout)


def _checked(text: Text, entries: list[tuple[int, str, int]]) -> dict[str, int]:
    """Return the number of each symbol, given lines, symbols and numbers."""
    numbers: dict[str, int] = {}
    owners: dict[int, str] = {}
    for line, symbol, number in entries:
        if not 0 <= number <= MAX_LABEL:
            raise text.error(line, f"expected a symbol and a label from 0 to {MAX_LABEL}, not {number}")
        if numbers.setdefault(symbol, number) != number:
            raise text.error(line, f"{quote(symbol)} already has the label {numbers[symbol]}; keep one")
        if owners.setdefault(number, symbol) != symbol:
            raise text.error(line, f"the label {number} already belongs to {quote(owners[number])}; keep one")
    if not numbers:
        raise FormatError(f"{text.name} holds no symbols")
    return numbers


def spelled(token: str) -> str:
    """Return a name for a token that no table could hold, as it is empty or has whitespace."""
    if token in ("", " "):
        return SPACE if token else BLANK
    return re.sub(r"[ \t\n\v\f\r\0]", lambda match: f"<0x{ord(match[0]):02X}>", token)


def _in_order(text: Text, tokens: list[str], blank: str | None = None) -> Tokens:
    """Number tokens by their places. A `blank` that is not among them is one more column."""
    tokens = list(map(spelled, tokens))
    if blank == BLANK and any(token.lower() in BLANKS[:2] for token in tokens):
        blank = None
    tokens += [blank] if blank and blank not in tokens else []
    return Tokens(_checked(text, [(0, token, place) for place, token in enumerate(tokens)]), blank)


def _of_list(text: Text, rows: list[Row]) -> Tokens:
    """Number a list with one token on each line."""
    if lone := re.search(r"(?m)^ \n(?=\s*\S)", text.body):
        line = text.body.count("\n", 0, lone.start()) + 1
        if len(rows) < 10 or sum(len(row.cells[0]) == 1 for row in rows) < 0.8 * len(rows):
            remedy = f"write {SPACE} if it has a column, and remove it if not"
            raise text.error(line, f"a lone space may be a symbol or a blank line; {remedy}")
        warn(f"{text.name}, line {line}: the lone space is read as a token, {SPACE}")
        rows = sorted([*rows, Row(line, [SPACE])])
    return Tokens(_checked(text, [(line, cells[0], place) for place, (line, cells) in enumerate(rows)]))


def _are_counts(entries: list[tuple[int, str, int]]) -> bool:
    """Say whether numbers fall as fairseq's counts do, and not one by one as labels might."""
    steps = {one[2] - other[2] for one, other in pairwise(entries)}
    is_labelled = any(symbol == "<eps>" or (symbol.lower() in BLANKS and not n) for _, symbol, n in entries)
    return bool(steps) and min(steps) >= 0 and (steps != {1} or entries[-1][2] > 1) and not is_labelled


def _of_fairseq(text: Text, symbols: list[str]) -> Tokens:
    """Number a dictionary as fairseq does, after four symbols of its own. The first is its blank."""
    return _in_order(text, ["<s>", "<pad>", "</s>", "<unk>", *symbols], "<s>")


# Files that show by their form which toolkit they are from


def _recognised(file: File, encoding: str | None) -> Tokens | Text:
    """Return the tokens of a toolkit's file, or else its text."""
    name, language = name_of(file), None
    if (match := re.fullmatch(r"(.+\.json)#(.+)", name)) and not os.path.lexists(name):
        file, language = match.groups()
    if suffix_of(file) == ".nemo" and isinstance(file, str | os.PathLike):
        return _of_yaml(_nemo_settings(name))
    with reading(file) as source:
        if _SENTENCEPIECE.match(source.head):
            return _of_sentencepiece_model(source)
        text = Text.of(source, encoding)
    if text.is_json:
        return _of_json(text, language) or text
    return _of_yaml(text) if _is_yaml(text) else _of_alphabet(text) if _is_alphabet(text) else text


def _of_sentencepiece_model(source: Source) -> Tokens:
    try:
        model = sentencepiece.SentencePieceProcessor(model_proto=source.read())
        pieces = model.id_to_piece(list(range(len(model))))
    except (RuntimeError, UnicodeError):
        raise FormatError(f"{source.name}: the SentencePiece model is truncated or damaged") from None
    return _of_pieces(Text(source.name, source.suffix, ""), pieces)


def _of_pieces(text: Text, pieces: list[str]) -> Tokens:
    """SentencePiece has no blank, and its `<pad>` need not serve as one."""
    return _in_order(text, pieces)._replace(blank="")


def _is_alphabet(text: Text) -> bool:
    """Say whether a text is DeepSpeech's or Coqui's alphabet: a character on each line, and comments."""
    if not re.fullmatch(r"(?:(?:#.*+|\\#|.?[ \t]*+)\n)++", text.body):
        return False
    has_space = bool(re.search(r"(?m)^ \n\s*\S", text.body))
    is_described = bool(re.search(r"(?im)^#.*(codepoint|numeric label|end with a newline)", text.body))
    return is_described or (has_space and (text.stem.startswith("alphabet") or text.body.startswith("# ")))


def _of_alphabet(text: Text) -> Tokens:
    space = " " if "\n \n" in "\n" + text.body else "  "  # the latter if every line gained a space
    lines = [
        line
        for line in text.body.split("\n")
        if line[:1] != "#" and (line.strip(tables.SPACES) or line == space)
    ]
    return _in_order(text, [line.strip(tables.SPACES)[-1:] or " " for line in lines], BLANK)


def _nemo_settings(name: str) -> Text:
    try:
        with tarfile.open(name) as archive:
            for member in archive:
                if member.name.endswith("model_config.yaml") and (file := archive.extractfile(member)):
                    return Text.of(Source(name, io.BytesIO(file.read())), None)
    except (tarfile.TarError, EOFError) as error:
        raise FormatError(f"{name}: the file is truncated or damaged ({error!s:.60})") from None
    except OSError as error:
        raise file_error("read", name, error) from None
    raise FormatError(f"{name} holds no model_config.yaml, so it is not a NeMo model")


def _is_yaml(text: Text) -> bool:
    has_list = re.search(r"(?m)^ *(labels|vocabulary|token_list):( &\w+)?\s+(- |\[)", text.body)
    return text.suffix in (".yaml", ".yml") or bool(has_list)


def _of_yaml(text: Text) -> Tokens:
    """Read NeMo's settings, whose blank is one more column, or ESPnet's, which list theirs."""
    try:
        value = yaml.load(text.body, yaml.BaseLoader)  # which leaves `no` and `1` as text
    except (yaml.YAMLError, RecursionError) as error:
        raise FormatError(f"{text.name} is not YAML: {' '.join(str(error).split())}") from None
    tokens = _within(value)
    if not isinstance(tokens, list) or not all(isinstance(token, str) for token in tokens):
        raise FormatError(f"{text.name} has no list of tokens under 'vocabulary', 'labels' or 'token_list'")
    return _in_order(text, tokens, None if tokens is value else BLANK)


def _within(value: Any, depth: int = 4) -> Any:
    """Return the list or the table of tokens within some settings, or else the value itself."""
    if depth and isinstance(value, dict | tuple):
        fields = dict(value)
        for inner in (_within(fields[key], depth - 1) for key in _LISTS if key in fields):
            if isinstance(inner, list) or (isinstance(inner, tuple) and _is_numbered(inner)):
                return inner
    return value


def _is_numbered(pairs: tuple[tuple[str, Any], ...]) -> bool:
    return all(type(number) is int for _, number in pairs)


def _of_json(text: Text, language: str | None) -> Tokens | None:
    """Read a list, Hugging Face's `vocab.json` or `tokenizer.json`, or settings. Return None for a table."""
    whole = text.json()
    value, fields = _within(whole), dict(whole) if isinstance(whole, tuple) else {}
    if value is whole and fields and all(isinstance(inner, tuple) for inner in fields.values()):
        language = language or (next(iter(fields)) if len(fields) == 1 else None)
        if language not in fields:
            raise FormatError(
                f"{text.name} has tokens for the languages {some_of(fields, len(fields))}; choose one after "
                f"the file's name, as in {text.name}#{next(iter(fields))}"
            )
        value = fields[language]
    elif language is not None:
        raise FormatError(f"{text.name} is not divided by language; remove #{language}")
    if isinstance(value, list) and "model" in fields:  # a Unigram model has pieces with their scores
        value = [item[0] if isinstance(item, list) and item else item for item in value]
    if isinstance(value, list) and all(isinstance(item, str) for item in value):
        if "decoder" in fields and "added_tokens" not in fields:
            return _in_order(text, value, BLANK)
        value = tuple((token, place) for place, token in enumerate(value))
    if not isinstance(value, tuple):
        return None
    if all(key.isdecimal() and isinstance(token, str) for key, token in value):
        value = tuple((token, int(key[:18])) for key, token in value)
    if isinstance(added := fields.get("added_tokens"), list):
        value += tuple((dict(it).get("content"), dict(it).get("id")) for it in added if isinstance(it, tuple))
    if not all(isinstance(token, str) and type(number) in (int, float, str) for token, number in value):
        raise FormatError(f"{text.name} must hold a list of symbols, or map each symbol to its column")
    numbers = [number for _, number in value]
    if not _is_numbered(value) or (0 not in numbers and len(set(numbers)) < len(numbers)):
        return None  # words with their counts
    return Tokens(_checked(text, [(0, spelled(token), number) for token, number in value]))
