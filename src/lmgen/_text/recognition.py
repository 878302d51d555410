"""The one place that tells what a file is, from how it begins.

A reader calls `expect` before it parses. It gets the name of one of its own kinds, or None for a file with no
mark of any. Another reader's file is refused by name. To teach every reader a new kind, add a row to `KINDS`.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import NamedTuple

from lmgen._text.fields import Chunk
from lmgen._text.lines import opening
from lmgen._text.streams import Source
from lmgen.errors import FormatError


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
_LATTICES = "use count_lattices or lattices.train, or the commands count-lattices and train-lattices"
_TIME = r"(\d+:)?\d\d?:\d\d[,.:]\d+"
CUE_TIMES = rf"[ \t]*{_TIME}([ \t]*-+>[ \t]*{_TIME}.*|,{_TIME}[ \t]*$)"

KINDS = {
    "lmgen": Kind("a .lmgen file", MODEL, rb"\x89LMGEN", _LOAD),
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
    "parquet": Kind("a Parquet file", CORPUS, rb"PAR1\x15", _TRAIN),
    "arrow": Kind("an Arrow file", CORPUS, rb"(?s)ARROW1\0\0|\xff{4}...\0\x10\0\0\0", _TRAIN),
    "subtitles": Kind("subtitles", CORPUS, rf"(?m)\s*(WEBVTT\b|(\d+\s*\n)?{CUE_TIMES})", _TRAIN),
    "ass": Kind("SubStation subtitles", CORPUS, r"\s*\[Script Info\]", "convert them to SRT", is_read=False),
    "textgrid": Kind(
        "a Praat TextGrid", CORPUS, r'\s*File type = "ooTextFile', "export the text of a tier", is_read=False
    ),
    "kaldi_lattices": Kind("Kaldi's archive", "lattices", rb"[^\s\0]+ \xd6\xfd\xb2\x7e", _LATTICES),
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
