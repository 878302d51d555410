"""The one place that tells what a file is, from how it begins.

A reader calls `expect` before it parses. It gets the name of one of its own kinds, or None for a file with no
mark of any. Another reader's file is refused by name. To teach every reader a new kind, add a row to `KINDS`.
Corpora have signs rather than marks, which `corpus_format` weighs.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import NamedTuple

from lmgen._text.corpora.delimited import NUMBER, ONE_COLUMN, SUFFIXES, sample_of, shape_of
from lmgen._text.corpora.objects import COMMENT
from lmgen._text.corpora.options import Reading, format_option
from lmgen._text.corpora.records import TEXT_NAMES, named
from lmgen._text.corpora.transcripts import CUE_TIMES, FESTIVAL, KALDI, SPHINX, STM
from lmgen._text.fields import Chunk
from lmgen._text.lines import opening
from lmgen._text.streams import Source
from lmgen.errors import FormatError, option, quote, warn


class Kind(NamedTuple):
    """A kind of file.

    Attributes:
        title: What a message calls it.
        role: What it holds, as a message says it: "a corpus", "a model", "a grammar", "lattices" and so on.
        mark: A pattern that its start matches: of bytes for the bytes, and of text for `opening`. Or a test
            of `opening`. It must be one that no ordinary file of another role passes.
        remedy: What to do with it instead, when it comes to the wrong reader.
        is_read: Whether lmgen reads it at all.
    """

    title: str
    role: str
    mark: bytes | str | Callable[[str], object]
    remedy: str
    is_read: bool = True

    def matches(self, head: bytes, text: str) -> bool:
        """Say whether a file is of this kind, given its first bytes and its `opening`."""
        if isinstance(self.mark, bytes):
            return bool(re.match(self.mark, head))
        return bool(re.match(self.mark, text) if isinstance(self.mark, str) else self.mark(text))


CORPUS, MODEL = "a corpus", "a model"
GRAMMAR = "a grammar"

_ARPA = r"(?m)^\s*\\data\\\s+ngram\s+1\s*="
_LOAD = "open it with load, and combine it with another with mix"
_COMPILE = "read it with lmgen.grammars.read_cfg, or make a model of it with lmgen cfg-compile -o G.lmgen"
_TRAIN = "train a model on it"
_LATTICES = (
    "use count_lattices or lattices.train, which takes classes too, or the commands count-lattices and "
    "train-lattices"
)
_KALDI_ARC = r"\d+[ \t]+\d+([ \t]+\S+){1,2}[ \t]+[-+.e\d]+,[-+.e\d]+(,[\d_]*)?[ \t]*\n"
_NLTK_RULE = re.compile(r"""[\w/^<>-]+\s*->(\s*+('[^']*'|"[^"]*"|[\w/^<>-]++|\||\[[\d.e-]+\]))*+\s*(#.*)?""")


def _is_nltk(text: str) -> bool:
    """Say whether all lines are NLTK's rules, and some rule uses another. Prose with arrows does not."""
    lines = [line for line in map(str.strip, sample_of(text)) if line and line[0] not in "#%"]
    if not all(map(_NLTK_RULE.fullmatch, lines)) or not re.search(r"""['"]|%start """, text):
        return False
    rules = [line.split("->", 1) for line in lines]
    return not {left.strip() for left, _ in rules}.isdisjoint(
        it for _, right in rules for it in right.split()
    )


KINDS = {
    "lmgen": Kind("a .lmgen file", MODEL, rb"\x89LMGEN", _LOAD),
    "kenlm": Kind("a KenLM binary file", MODEL, rb"mmap lm http://kheafield", _LOAD),
    "arpa": Kind("an ARPA file", MODEL, re.compile(_ARPA).search, _LOAD),
    "jsgf": Kind("a JSGF file", GRAMMAR, r"(?i)\s*#JSGF\s+v?\d", _COMPILE),
    "abnf": Kind("an SRGS file", GRAMMAR, r"(?i)\s*#\s?ABNF\s+\d", _COMPILE),
    "grxml": Kind(
        "an SRGS file",
        GRAMMAR,
        r"(?s)\s*(<[?!][^>]*+>[^<]*+|<!--.*?-->\s*+){0,9}<(\w+:)?grammar(\s+[\w:-]+\s*=|>\s*<(rule\s|!))",
        _COMPILE,
    ),
    "fsg": Kind("a Sphinx FSG file", GRAMMAR, r"\s*(#.*\s+)*+FSG_BEGIN\b", _COMPILE),
    "nltk": Kind("an NLTK file", GRAMMAR, _is_nltk, _COMPILE),
    "parquet": Kind("a Parquet file", CORPUS, rb"PAR1\x15", _TRAIN),
    "arrow": Kind("an Arrow file", CORPUS, rb"(?s)ARROW1\0\0|\xff{4}...\0\x10\0\0\0", _TRAIN),
    "subtitles": Kind("subtitles", CORPUS, rf"(?m)\s*(WEBVTT\b|(\d+\s*\n)?{CUE_TIMES.pattern})", _TRAIN),
    "ass": Kind("SubStation subtitles", CORPUS, r"\s*\[Script Info\]", "convert them to SRT", is_read=False),
    "textgrid": Kind(
        "a Praat TextGrid", CORPUS, r'\s*File type = "ooTextFile', "export the text of a tier", is_read=False
    ),
    "kaldi_lattices": Kind("Kaldi's archive", "lattices", rb"[^\s\0]+ \xd6\xfd\xb2\x7e", _LATTICES),
    "kaldi_text": Kind("Kaldi's archive", "lattices", rf"\S+ ?\n({_KALDI_ARC}){{2}}", _LATTICES),
    "far": Kind("an OpenFst archive", "lattices", rb"\\\xf3\xb2\x7e\x01\0|\\\x51\x56\0\x01\0", _LATTICES),
    "slf": Kind("an HTK file", "lattices", r"(#.*\n|\s)*VERSION=\S+\s(.*\n)*?(.*\s)?N=\d+\s+L=\d", _LATTICES),
    "npy": Kind("a numpy array", CORPUS, rb"\x93NUMPY", "pass what numpy.load gives", is_read=False),
}
"""The first row that matches a file names it."""


def kind_of(source: Source, encoding: str | None = None) -> str | None:
    """Return the name in `KINDS` of what an input is, if it has the mark of any. Nothing is consumed."""
    text = opening(source, encoding)
    return next((name for name, kind in KINDS.items() if kind.matches(source.head, text)), None)


def expect(source: Source, role: str, encoding: str | None = None, *, otherwise: str = "") -> str | None:
    """Return `kind_of` an input that should hold `role`, or refuse it. `otherwise` ends that message."""
    if (name := kind_of(source, encoding)) is None:
        return None
    kind = KINDS[name]
    if kind.role != role:
        fault = f"{kind.role} ({kind.title}), not {role}"
    elif not kind.is_read:
        fault = f"{kind.title}, which lmgen does not read"
    else:
        return name
    raise FormatError(f"{source.name} is {fault}; {kind.remedy}{otherwise}")


def begins_arpa(chunk: Chunk) -> bool:
    """Say whether the first chunk of a text holds an ARPA header, which may follow a long preamble."""
    return b"\\data\\" in chunk.data and bool(re.search(_ARPA.encode(), chunk.data))


# Corpora. Any text can be one, so a file is taken for more than plain lines only on signs that prose lacks.

_LEAST_NUMBERED = 8
_JSON = re.compile(
    r"""\s*(\[\s*)?\{\s*("[^"\n]*"|'[^'\n]*')\s*:"""  # objects, and below, lists
    r'|\s*(\[\s*){1,2}("([^"\\\n]|\\.)*"\s*(,\s*"|\]\s*$)|\d+, ?\d+(, ?\d+)*(\][ \t]*[\n,\]]|[, ]*$))'
)
_ID = re.compile(r"(?=.*(\d|\w_\w|\.(wav|flac|sph)$))\w[\w./+:@#-]*\w")
_NOT_ID = re.compile(
    r"(?!0\d+$)[\d.]+[^\W\d_]{0,3}|\d{1,3}(-[a-z]+)+"  # 1984, 2nd, 5km, 5-year-old; but 0042 is an id
    r"|[1-9]\d{0,3}[-/]\d{1,4}|[\d:.-]*:[\d:.-]*"  # ranges and times
    r"|\d{1,4}([-/.]\d\d?){2}(T.*)?|\d\d?[-/.]\d\d?[-/.]\d{4}"  # dates
)


def corpus_format(
    source: Source, encoding: str | None, reading: Reading, doubted: list[str], *, is_held_out: bool = False
) -> str:
    """Return the format of a corpus. Warn if it is taken as plain text, but seems to hold more than words.

    `doubted` gathers the names of such files, so that a corpus of thousands gets one warning.
    """
    if reading.format is not None:
        return reading.format
    literally = f"; {format_option('text')} reads any text as it stands" * (b"\0" not in source.head)
    if kind := expect(source, CORPUS, encoding, otherwise=literally):
        return kind
    text = opening(source, encoding)
    lines = [line for line in sample_of(text) if line.strip()]
    if json := _json_format(text, source.suffix):
        return json
    is_asked = reading.weight_column is not None or (reading.column is not None and not is_held_out)
    is_table = is_asked or source.suffix in SUFFIXES
    shape = shape_of(text, reading, is_expected=is_table)
    if is_asked or (shape and shape.header):
        return "csv"
    if reading.weights is True:
        return "csv" if shape and (shape.separator != "\t" or len(shape.rows[0]) > 2) else "text"
    if lines and all(re.search(r"</s>\s*\([^()]+\)\s*$", line) for line in lines):
        return "sphinx"
    if shape and is_table and (shape.data_columns() or shape.separator == ONE_COLUMN):
        return "csv"
    if doubt := _doubt(lines, source.suffix) or (
        shape and shape.data_columns() and _table_doubt(shape.text_columns(), lines)
    ):
        doubted.append(source.name)
    if doubt and len(doubted) == 1:
        warn(f"{source.name} {doubt}, or pass {format_option('text')} if all of each line is its words")
    return "text"


def _json_format(text: str, suffix: str) -> str | None:
    text = re.sub(rf"(?m)^{COMMENT}", "", text)
    lines = [line for line in text.split("\n") if line.strip()]
    if not (_JSON.match(text) or (suffix in (".json", ".jsonl", ".ndjson") and re.match(r'\s*["[{]', text))):
        return None
    first = lines[0].strip()
    if first[0] == "[":
        is_whole = first.endswith("]") and len(lines) > 1
        return "jsonl" if is_whole or re.match(r"\[\s*\d", first) else "json"
    return "jsonl" if first[-1] in '}"' or len(lines) == 1 else "json"


def _doubt(lines: list[str], suffix: str) -> str | None:
    """Return what the lines seem to hold besides their words, and the option that leaves it out."""
    if suffix in (".cfg", ".pcfg", ".grm", ".grammar"):  # GRM's and Julius's rules look like sentences
        return f"is named as a grammar; {_COMPILE}"
    if sum(bool(_JSON.match(line)) for line in lines) > len(lines) / 2:
        return "seems to be JSON Lines under some other text; remove that"
    if named(lines[:1], TEXT_NAMES[:1]) and any(" " in line.strip() for line in lines[1:]):
        return f"seems to begin with a header; pass {option('column', lines[0].strip())} to leave it out"
    if any(map(CUE_TIMES.match, lines)):
        return f"seems to hold subtitles; pass {format_option('subtitles')} to leave their times out"
    if len(lines) > 1 and all(
        re.match(r"\[(\d+:\d\d\.\d+( --> [\d:.]+)?|[a-z]{2}:.*)\]", it) for it in lines
    ):
        return "seems to hold subtitles with their times in brackets; convert them to SRT"
    if lines and re.match(r"(?i)\s*<(\?xml |!doctype html|html\b)", lines[0]):
        return "seems to be XML or HTML; take the text out of its tags"
    timed = [STM.fullmatch(line) for line in lines if not line.startswith(";;")]
    if len(timed) > 1 and all(timed) and all(it and re.search(r"\.\d+\s+\d+\.\d", it["id"]) for it in timed):
        return f"seems to hold speakers and times; pass {format_option('stm')} to leave them out"
    if len(lines) > 1 and all(re.match(r"\S+\s+\w\s+\d+\.\d+\s+\d+\.\d+\s", line) for line in lines):
        return "seems to be a CTM file, with a timed word on each line; put each sentence on one line"
    for name, layout in (("kaldi", KALDI), ("sphinx", SPHINX), ("festival", FESTIVAL)):
        matches = [match for match in map(layout.fullmatch, lines) if match and "|" not in match["id"]]
        ids = [match["id"] for match in matches if _ID.fullmatch(match["id"])]
        ids = [id for id in ids if not _NOT_ID.fullmatch(id)]
        is_enough = len(ids) > (
            1 if len({id[0] for id in ids}) == 1 or min(map(len, ids), default=0) > 7 else 4
        )
        is_enough |= any(re.search(r"0\d\d", id) for id in ids)
        has_text = any(match["text"].strip() for match in matches) and not any(
            it.count("\t") > 1 for it in lines
        )
        if is_enough and has_text and len(set(ids)) >= 0.9 * len(lines):
            return (
                f"has an id such as {quote(ids[0])} on each line; pass {format_option(name)} to leave it out"
            )
    return None


def _table_doubt(texts: list[int], lines: list[str]) -> str | None:
    remedy = f"pass {option('column', texts[-1] if texts else None)} to read one column, counted from 0"
    if all(re.fullmatch(f"{NUMBER}\t[^\t]*|[^\t]*\t{NUMBER}", line) for line in lines):
        if len(lines) < _LEAST_NUMBERED:  # a short numbered list is prose
            return None
        remedy += f", {option('weights', True)} if the numbers are counts"
    return f"seems to be a table, with rows such as {quote(lines[0])}; {remedy}"
