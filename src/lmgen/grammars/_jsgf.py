"""The JSpeech Grammar Format (W3C Note, 5 June 2000): a file and those that it imports, as one grammar."""

from __future__ import annotations

import io
import re
from collections.abc import Iterator
from pathlib import Path

from lmgen._text.corpus import names_a_file
from lmgen._text.lines import read_chunks
from lmgen._text.streams import Source, reading
from lmgen.errors import ArgumentError, FormatError, quote
from lmgen.grammars._jsgf_syntax import GRAMMAR_NAME, Module, Parser
from lmgen.grammars._rules import Grammar, Nonterminal, Rule

SUFFIXES = (".gram", ".jsgf")

_DECLARED_ENCODING = re.compile(
    rb"""\s*(?:#(?:JSGF|ABNF)[ \t]+[^\s;]+[ \t]+|<\?xml[^>]*encoding=["'])([\w.:-]+)""", re.IGNORECASE
)
STATEMENT = re.compile(r"#JSGF|grammar\s+[\w.$-]+\s*;|(public\s*)?<[^<>]+>\s*=(\s|$|.*;)", re.IGNORECASE)
"""The start of the header, the declaration or a rule."""


def decoded(source: Source, encoding: str | None) -> str:
    """Return the text of a grammar file. One that is not UTF-8 may name its encoding in its header."""
    data = source.read()

    def text_in(codec: str | None) -> str:
        chunks = read_chunks(Source(source.name, io.BytesIO(data), source.is_decoded), codec)
        return b"".join(chunk.data for chunk in chunks).decode()

    try:
        return text_in(encoding)
    except FormatError as error:
        if encoding is not None or not (declared := _DECLARED_ENCODING.match(data)):
            raise
        try:
            return text_in(declared[1].decode())
        except ArgumentError:
            raise error from None


def parse_jsgf(text: str, name: str, folder: Path | None, encoding: str | None) -> Grammar:
    """Return the grammar in a text, whose public rules are the start symbols.

    Imported grammars are read from `folder`, and their rules take their grammar's name: `numbers.digit`.
    """
    main = Parser(text, name).module()
    if not main.public:
        raise FormatError(f"{name} has no public rule; write public before the rules that can be spoken")
    modules = {main.name: main}
    queue = [main]
    for module in queue:
        for grammar, path in _files_used(module, folder, main.name):
            if grammar not in modules:
                with reading(path) as source:
                    modules[grammar] = Parser(decoded(source, encoding), source.name).module()
                modules[grammar].prefix = f"{grammar}."
                queue.append(modules[grammar])
    return Grammar._of([rule for module in queue for rule in _linked(module, modules)], main.public)


def _files_used(module: Module, folder: Path | None, main: str) -> Iterator[tuple[str, Path]]:
    """Yield the other grammars that a file imports, or whose rules it calls by their full names."""
    known = {main, module.name}
    for grammar, _, line in module.imports:
        if grammar in known:
            continue
        place = f"{module.source}, line {line}"
        if folder is None:
            raise FormatError(
                f"{place}: an import needs a folder to look in; read this grammar from its path"
            )
        paths = _paths_of(grammar, folder, main)
        if not (path := next(filter(names_a_file, paths), None)):
            raise FormatError(f"{place}: cannot find the grammar {quote(grammar)}; put it in {paths[0]}")
        known.add(grammar)
        yield grammar, path
    known |= {grammar.rpartition(".")[2] for grammar in known}
    called = (name.rpartition(".")[0] for name in module.references if name not in module.defined)
    for grammar in dict.fromkeys(called):
        if folder and grammar not in known and GRAMMAR_NAME.fullmatch(grammar):
            yield from ((grammar, path) for path in _paths_of(grammar, folder, main) if names_a_file(path))


def _paths_of(grammar: str, folder: Path, main: str) -> list[Path]:
    """Place `a.b.c` at a/b/c.gram or c.gram beside the main file, or under the root of its package."""
    *package, name = grammar.split(".")
    folders = [folder.joinpath(*package), folder]
    own = main.split(".")[:-1]
    if own and list(folder.resolve().parts[-len(own) :]) == own:
        folders.insert(1, folder.resolve().parents[len(own) - 1].joinpath(*package))
    return [candidate / (name + suffix) for candidate in folders for suffix in SUFFIXES]


def _linked(module: Module, modules: dict[str, Module]) -> Iterator[Rule]:
    """Yield a file's rules under the names that they have in the whole grammar."""
    visible: dict[str, set[str]] = {}
    for grammar, wanted, line in module.imports:
        other = modules[grammar]
        if wanted != "*" and wanted not in other.public:
            raise FormatError(f"{module.source}, line {line}: {other.source} has no public rule <{wanted}>")
        for name in other.public:
            for qualifier in ("", f"{grammar}.", f"{grammar.rpartition('.')[2]}."):
                if qualifier or wanted in ("*", name):
                    visible.setdefault(qualifier + name, set()).add(other.prefix + name)
    for name in module.defined:
        for qualifier in ("", f"{module.name}.", f"{module.name.rpartition('.')[2]}."):
            visible[qualifier + name] = {module.prefix + name}
    for name, line in module.references.items():
        grammar, _, rule = name.rpartition(".")
        if name not in visible and grammar and grammar in modules and rule in modules[grammar].public:
            visible[name] = {modules[grammar].prefix + rule}  # a full name needs no import
        if len(visible.setdefault(name, {module.prefix + name})) > 1:
            choices = " or ".join(f"<{choice}>" for choice in sorted(visible[name]))
            raise FormatError(f"{module.source}, line {line}: <{name}> is ambiguous; write {choices}")
    for lhs, rhs, cost in module.rules:
        symbols = (item if isinstance(item, str) else Nonterminal(*visible[item.name]) for item in rhs)
        yield Rule(module.prefix + lhs, tuple(symbols), cost)
