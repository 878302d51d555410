"""Reading and writing context-free grammars: the choice of syntax."""

from __future__ import annotations

import io
import os
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from lmgen._base.options import flags_checked
from lmgen._fst import openfst
from lmgen._fst.symbols import SymbolsLike, symbols_of
from lmgen._text.corpus import names_a_file
from lmgen._text.recognition import GRAMMAR, expect
from lmgen._text.streams import File, Source, name_of, reading, suffix_of, write
from lmgen.errors import ArgumentError, FormatError, check_choice, check_type, option, quote, warn
from lmgen.grammars._diagnosis import diagnose
from lmgen.grammars._finite_state import is_julius, parse_fsg, parse_julius
from lmgen.grammars._grm import grm_lines, parse_grm
from lmgen.grammars._jsgf import STATEMENT, SUFFIXES, decoded, parse_jsgf
from lmgen.grammars._nltk_cfg import is_nltk, nltk_lines, parse_nltk
from lmgen.grammars._rules import Grammar, check_grammar, known_starts
from lmgen.grammars._srgs import ABNF_STATEMENT, parse_abnf, parse_grxml
from lmgen.grammars._transducer import grammar_of


class _Input(NamedTuple):
    """The text of a grammar, and what a parser may need beside it."""

    text: str
    name: str
    weighted: bool | None
    path: Path | None = None
    encoding: str | None = None

    def lines(self) -> Iterator[tuple[int, str]]:
        stripped = (line.strip(" \t\v\f") for line in self.text.split("\n"))
        return ((number, line) for number, line in enumerate(stripped, 1) if line)


class _Format(NamedTuple):
    """A syntax for grammars."""

    parse: Callable[[_Input], Grammar]
    write: Callable[[Grammar], Iterator[str]] | None
    recognises: Callable[[str], object] | None = None  # whether a line is in this syntax
    suffixes: tuple[str, ...] = ()
    suffix_decides: bool = False  # on reading too, whatever the content
    takes_weighted: bool = False


FORMATS = {
    "grm": _Format(lambda it: parse_grm(it.lines(), it.name, it.weighted), grm_lines, takes_weighted=True),
    "nltk": _Format(lambda it: parse_nltk(it.lines(), it.name), nltk_lines, is_nltk, (".cfg", ".pcfg")),
    "jsgf": _Format(
        lambda it: parse_jsgf(it.text, it.name, it.path and it.path.parent, it.encoding),
        None,
        STATEMENT.match,
        SUFFIXES,
        True,
    ),
    "abnf": _Format(lambda it: parse_abnf(it.text, it.name), None, ABNF_STATEMENT.match, (".abnf",)),
    "grxml": _Format(lambda it: parse_grxml(it.text, it.name), None, None, (".grxml",), True),
    "fsg": _Format(lambda it: parse_fsg(it.lines(), it.name), None, None, (".fsg",)),
    "julius": _Format(lambda it: parse_julius(it.lines(), it.name, it.path, it.encoding), None),
}
"""A file with a header is known by its row of the same name in `recognition.KINDS`."""

_DEFAULT = "grm"  # almost any line is valid GRM

_FOREIGN = {
    "XML that is not SRGS": r"<(\?xml|!--|!DOCTYPE|\w+\s+\w+=)",
    "JSON": r'[\[{]\s*["{\[]',
    "Julius's .voca file (name its .grammar file)": r"%\s*\w+\n",
    "Julius's compiled .dfa file": r"(-?\d+(\s+-?\d+){4}(\n|$))+$",
    "BNF or EBNF, as Lark, ANTLR and others have it": r"(\S+(\s+:?=|\s*:)(\s.*)?(\n[|;].*)*(\n|$))+$",
}
"""How the rules of other syntaxes begin. The GRM reader would make rules of them too."""


@flags_checked
def read_cfg(
    file: File,
    *,
    format: str | None = None,
    weighted: bool | None = None,
    encoding: str | None = None,
    start: str | Iterable[str] | None = None,
    symbols: SymbolsLike | None = None,
) -> Grammar:
    """Read a context-free grammar, and warn of its undefined, unreachable and unproductive symbols.

    Args:
        file: A path or an open file: text, or a grammar's transducer as a binary OpenFst file.
        format: `"grm"`, `"nltk"`, `"jsgf"`, `"abnf"` or `"grxml"` for SRGS, `"fsg"` for Sphinx, or
            `"julius"`. By default, the content tells.
        weighted: Whether the rules of a GRM file begin with a cost. By default they do if any begins with a
            number and goes on.
        encoding: The encoding of a file that has no byte-order mark. By default, UTF-8, or else the one that
            its header names.
        start: The name of the start symbol, or several, in place of the file's own.
        symbols: The table of a transducer that has none.
    """
    if isinstance(file, str) and "\n" in file and not names_a_file(file):
        raise ArgumentError("read_cfg takes a file; for the text of a grammar, use parse_cfg")
    with reading(file) as source:
        if source.head.startswith(openfst.MAGIC):
            table = None if symbols is None else symbols_of(symbols, encoding)
            return grammar_of(openfst.read_fst(source, encoding)[0], source.name, start, table)
        if symbols is not None:
            raise ArgumentError(f"symbols is for a transducer, and {source.name} is not one")
        format = format or expect(source, GRAMMAR, encoding)
        text = decoded(source, encoding)
    if format is None and FORMATS[named := _format_by_suffix(file)].suffix_decides:
        format = named
    name = file if isinstance(file, str | os.PathLike) else getattr(file, "name", None)
    path = Path(name) if isinstance(name, str | os.PathLike) else None
    return _parsed(_Input(text, source.name, weighted, path, encoding), format, start)


@flags_checked
def parse_cfg(text: str, *, format: str | None = None, weighted: bool | None = None) -> Grammar:
    """Return the grammar that a string spells out. The options are those of `read_cfg`."""
    check_type("text", text, str)
    if names_a_file(text):
        raise ArgumentError(f"parse_cfg takes the text of a grammar; to read {quote(text)}, use read_cfg")
    source = Source("the grammar", io.StringIO(text))
    format = format or expect(source, GRAMMAR)
    return _parsed(_Input(decoded(source, None), source.name, weighted), format, None)


def _parsed(given: _Input, format: str | None, start: str | Iterable[str] | None) -> Grammar:
    format = _format_by_content(given) if format is None else format
    check_choice("format", format, FORMATS)
    if given.weighted is not None and not FORMATS[format].takes_weighted:
        raise ArgumentError(f"weighted is for the GRM format, and {given.name} is read as {format}")
    grammar = FORMATS[format].parse(given)
    if start is not None:
        grammar = Grammar._of(grammar.rules, known_starts(start, set(grammar.nonterminals)))
    diagnose(grammar)._warn(given.name)
    return grammar


def _format_by_content(given: _Input) -> str:
    """Return the syntax of the first line that shows one. Later rows of `FORMATS` are tried first."""
    tests = [(name, row.recognises) for name, row in reversed(FORMATS.items()) if row.recognises]
    lines = [line.strip() for _, line in given.lines()]
    if shown := next((name for line in lines for name, test in tests if test(line)), None):
        return shown
    if is_julius(rules := [line for line in lines if not line.startswith("#")]):
        return "julius"
    for title, mark in _FOREIGN.items():
        if rules and re.match(mark, "\n".join(rules[:20])):
            raise FormatError(
                f"{given.name} looks like {title}, which lmgen does not read; rewrite it as JSGF, or pass "
                f"{option('format', _DEFAULT)} if it is in the GRM format"
            )
    return _DEFAULT


def _format_by_suffix(file: File) -> str:
    return next((name for name, row in FORMATS.items() if suffix_of(file) in row.suffixes), _DEFAULT)


def write_cfg(grammar: Grammar, file: File, *, format: str | None = None) -> None:
    """Write a grammar as text. The file appears whole or not at all.

    Both formats have one start symbol, so a grammar with several gets a new one that leads to them.

    Args:
        grammar: The grammar.
        file: A path or an open file. A name that ends in `.gz`, `.bz2` or `.xz` is compressed.
        format: `"grm"` or `"nltk"`. By default, NLTK's for a name that ends in `.cfg` or `.pcfg`, and
            otherwise GRM's.
    """
    check_grammar(grammar)
    writers = {name: row.write for name, row in FORMATS.items() if row.write}
    if format is None:
        format = _format_by_suffix(file)
        if suffix_of(file) == ".fst":
            warn(f"{name_of(file)} gets text; for a transducer, use to_transducer or cfg-transducer")
        if format not in writers:
            raise ArgumentError(
                f"lmgen reads {format.upper()} but does not write it; name the file .grm or .cfg"
            )
    check_choice("format", format, writers)
    write(file, ["".join(f"{line}\n" for line in writers[format](grammar)).encode()])
