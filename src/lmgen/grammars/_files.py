"""Reading and writing context-free grammars: the choice of syntax."""

from __future__ import annotations

import io
import os
from pathlib import Path

from lmgen._fst import openfst
from lmgen._text import native
from lmgen._text.corpus import names_a_file
from lmgen._text.streams import File, Source, reading, suffix_of, write
from lmgen.errors import ArgumentError, FormatError, check_choice, check_type, quote
from lmgen.grammars import _grm as grm
from lmgen.grammars import _jsgf as jsgf
from lmgen.grammars import _nltk_cfg as nltk_cfg
from lmgen.grammars._diagnosis import diagnose
from lmgen.grammars._rules import Grammar, check_grammar

FORMATS = ("grm", "nltk", "jsgf")
WRITTEN_FORMATS = ("grm", "nltk")

_NLTK_SUFFIXES = (".cfg", ".pcfg")


def read_cfg(
    file: File, *, format: str | None = None, weighted: bool | None = None, encoding: str | None = None
) -> Grammar:
    """Read a context-free grammar, and warn of its undefined, unreachable and unproductive symbols.

    Args:
        file: A path or an open file.
        format: `"grm"`, `"nltk"` or `"jsgf"`. By default, the content tells.
        weighted: Whether the rules of a GRM file begin with a cost. By default they do if any begins with a
            number and goes on.
        encoding: The encoding of a file that has no byte-order mark. By default, UTF-8, or else the one that
            a JSGF header names.
    """
    if isinstance(file, str) and "\n" in file and not names_a_file(file):
        raise ArgumentError("read_cfg takes a file; for the text of a grammar, use parse_cfg")
    with reading(file) as source:
        if native.is_native(source) or source.head.startswith(openfst.MAGIC):
            raise FormatError(f"{source.name} is a binary model or automaton, not the text of a grammar")
        text = jsgf.decoded(source, encoding)
    if format is None and suffix_of(file) in jsgf.SUFFIXES:
        format = "jsgf"
    path = file if isinstance(file, str | os.PathLike) else getattr(file, "name", None)
    folder = Path(path).parent if isinstance(path, str | os.PathLike) else None
    return _parsed(text, source.name, format, weighted, folder, encoding)


def parse_cfg(text: str, *, format: str | None = None, weighted: bool | None = None) -> Grammar:
    """Return the grammar that a string spells out. The options are those of `read_cfg`."""
    check_type("text", text, str)
    if names_a_file(text):
        raise ArgumentError(f"parse_cfg takes the text of a grammar; to read {quote(text)}, use read_cfg")
    name = "the grammar"
    return _parsed(jsgf.decoded(Source(name, io.StringIO(text)), None), name, format, weighted, None, None)


def _parsed(
    text: str, name: str, format: str | None, weighted: bool | None, folder: Path | None, encoding: str | None
) -> Grammar:
    stripped = (line.strip(" \t\v\f") for line in text.split("\n"))
    lines = [(number, line) for number, line in enumerate(stripped, 1) if line]
    format = _format_of(lines) if format is None else format
    check_choice("format", format, FORMATS)
    if weighted is not None and format != "grm":
        raise ArgumentError(f"weighted is for the GRM format, and {name} is read as {format}")
    if format == "jsgf":
        grammar = jsgf.parse_jsgf(text, name, folder, encoding)
    else:
        grammar = (
            grm.parse_grm(lines, name, weighted) if format == "grm" else nltk_cfg.parse_nltk(lines, name)
        )
    diagnose(grammar)._warn(name)
    return grammar


def _format_of(lines: list[tuple[int, str]]) -> str:
    """Return the syntax of the first line that shows one. Almost any line is valid GRM, so it comes last."""
    for _, line in lines:
        if jsgf.is_jsgf(line.strip()):
            return "jsgf"
        if nltk_cfg.is_nltk(line.strip()):
            return "nltk"
    return "grm"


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
    if format is None:
        if suffix_of(file) in jsgf.SUFFIXES:
            raise ArgumentError("lmgen reads JSGF but does not write it; name the file .grm or .cfg")
        format = "nltk" if suffix_of(file) in _NLTK_SUFFIXES else "grm"
    check_choice("format", format, WRITTEN_FORMATS)
    lines = grm.grm_lines(grammar) if format == "grm" else nltk_cfg.nltk_lines(grammar)
    write(file, ["".join(f"{line}\n" for line in lines).encode()])
