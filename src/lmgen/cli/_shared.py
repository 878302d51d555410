"""What the subcommands share. Each other module here has an `add_commands` that `cli` calls."""

from __future__ import annotations

import argparse
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias

import lmgen
from lmgen._api.storage import FORMATS, format_for
from lmgen._fst.openfst import ARC_TYPES
from lmgen._text.streams import File
from lmgen.backoff import METHODS
from lmgen.errors import ArgumentError, FileError, MissingFileError, quote
from lmgen.exact_offline import FORMS

Commands: TypeAlias = Any  # argparse does not export the type of its subparsers
Options: TypeAlias = argparse.Namespace
Parser: TypeAlias = argparse.ArgumentParser

WORD_OPTIONS = ("tokens", "vocabulary", "max_words", "min_count", "oov", "unk")
SMOOTHING_OPTIONS = ("method", "interpolate", "discount", "modified", "tune_on")
MEMORY_OPTIONS = ("memory", "temp_dir")
READING_OPTIONS = ("encoding", "unk", "tokens", "clamp")
GRAPH_OPTIONS = ("backoff", "arc_type", "symbols", "tags", "write_symbols")


def add_command(commands: Commands, name: str, run: Callable[[Options], int | None]) -> Parser:
    """Add a subcommand that calls `run`, whose docstring is its help."""
    parser: Parser = commands.add_parser(name, description=run.__doc__, allow_abbrev=False)
    parser.set_defaults(run=run)
    return parser


def given(options: Options, *names: str) -> dict[str, Any]:
    """Return those of the named options that the user gave, so that the library's defaults hold."""
    return {name: value for name in names if (value := getattr(options, name, None)) is not None}


def source(name: str) -> File:
    """Return the input that an argument names; `-` is standard input."""
    return sys.stdin.buffer if name == "-" else Path(name)


def sink(name: str) -> File:
    """Return the output that an argument names; `-` is standard output."""
    return sys.stdout.buffer if name == "-" else Path(name)


def add_encoding(parser: Parser) -> None:
    """Add `--encoding`."""
    parser.add_argument("--encoding", help="of text files without a byte-order mark (default: UTF-8)")


def add_corpus(parser: Parser) -> None:
    """Add the files of a corpus, which `corpus_of` returns."""
    parser.add_argument(
        "corpus", nargs="*", metavar="TEXT", help="one sentence a line (default: standard input)"
    )


def corpus_of(options: Options) -> list[Any]:
    """Return the files of the corpus."""
    if not options.corpus and sys.stdin.isatty():
        raise ArgumentError("no text given; name a file, pipe one in, or pass - to type it")
    names = options.corpus or ["-"]
    if "-" in names and getattr(options, "model", None) == "-":
        raise ArgumentError("standard input cannot hold both the model and the text; name a file for one")
    for name in names:
        if " " in name and not os.path.lexists(name):
            raise MissingFileError(f"there is no file {quote(name)}; if that is a sentence, pipe it in")
    return [source(name) for name in names]


def add_order(parser: Parser) -> None:
    """Add `--order`."""
    parser.add_argument("-n", "--order", type=int, help="the length of the longest n-grams (default: 3)")


def add_cutoffs(parser: Parser) -> None:
    """Add `--cutoffs`."""

    def numbers(text: str) -> float | list[float]:
        try:
            return [float(part) for part in text.split(",")] if "," in text else float(text)
        except ValueError:
            raise argparse.ArgumentTypeError(f"expected numbers such as 0,0,1, not {text!r}") from None

    parser.add_argument(
        "--cutoffs", type=numbers, metavar="N,N,...", help="drop n-grams seen at most so often, by order"
    )


def add_word_options(parser: Parser, *, tokens: bool = True) -> None:
    """Add `WORD_OPTIONS`, but `--tokens` only if asked."""
    group = parser.add_argument_group("vocabulary")
    group.add_argument("--vocabulary", type=Path, metavar="FILE", help="the words to keep, one a line")
    group.add_argument("--max-words", type=int, metavar="K", help="keep the K most frequent words")
    group.add_argument("--min-count", type=int, metavar="N", help="keep the words seen at least N times")
    group.add_argument(
        "--oov", choices=("unk", "skip", "error"), help="the fate of other words (default: unk)"
    )
    if tokens:
        group.add_argument("--tokens", choices=("words", "characters"), help="what to model (default: words)")
    group.add_argument("--unk", metavar="WORD", help="the unknown word (default: <unk>)")


def add_smoothing_options(parser: Parser) -> None:
    """Add `SMOOTHING_OPTIONS`."""
    group = parser.add_argument_group("smoothing")
    switch = argparse.BooleanOptionalAction
    group.add_argument("--method", choices=METHODS, help="how to smooth (default: kneser_ney)")
    group.add_argument(
        "--interpolate", action=switch, help="or else back off (default: yes, except for katz and add_c)"
    )
    group.add_argument("--discount", type=float, help="a fixed discount for absolute or kneser_ney")
    group.add_argument(
        "--modified", action=switch, help="three discounts for kneser_ney, or one (default: three)"
    )
    group.add_argument("--tune-on", type=source, metavar="TEXT", help="held-out text for jelinek_mercer")


def add_memory_options(parser: Parser, *, scheduler: bool = True) -> None:
    """Add `MEMORY_OPTIONS`, and the scheduler that `on_cluster` uses."""
    group = parser.add_argument_group("large corpora")
    group.add_argument(
        "--memory", metavar="SIZE", help="work on disk within this much, such as 2GB (default: what is free)"
    )
    group.add_argument("--temp-dir", type=Path, metavar="FOLDER", help="where temporary files go")
    if scheduler:
        group.add_argument(
            "--scheduler", metavar="ADDRESS", help="count on the workers of this Dask scheduler"
        )


def on_cluster(options: Options, name: str, inputs: object, settings: dict[str, Any]) -> Any:
    """Call a function of `lmgen.distributed` with a client of the scheduler that the user named."""
    from lmgen.distributed._jobs import connected

    with connected(options.scheduler) as client:
        return getattr(lmgen.distributed, name)(inputs, client=client, **settings)


def add_model(parser: Parser, nargs: str | None = None) -> None:
    """Add a model to read with `read_model`, and `READING_OPTIONS`."""
    parser.add_argument(
        "model", nargs=nargs, metavar="MODEL", help="an ARPA, .lmgen or .fst file, or - for standard input"
    )
    add_encoding(parser)
    group = parser.add_argument_group("reading an ARPA or OpenFst file")
    group.add_argument(
        "--model-symbols", type=Path, metavar="FILE", help="its words, if it has no symbol table"
    )
    group.add_argument("--unk", metavar="WORD", help="its unknown word, if not <unk>, <UNK>, [unk] or [UNK]")
    group.add_argument(
        "--tokens", choices=("words", "characters"), help="what its words are (default: words)"
    )
    group.add_argument(
        "--clamp", action="store_true", default=None, help="read log probabilities above 0 as 0"
    )


def reading_options(options: Options) -> dict[str, Any]:
    """Return the options of `add_model` as `lmgen.load` takes them."""
    return given(options, *READING_OPTIONS) | {"symbols": options.model_symbols}


def read_model(options: Options, name: str | None = None) -> Any:
    """Read the model of `add_model`, or another with the same options."""
    return lmgen.load(source(options.model if name is None else name), **reading_options(options))


def add_output(parser: Parser, *, graphs: bool = True) -> None:
    """Add where `write_output` writes, and `GRAPH_OPTIONS` if the result is a model."""
    names = "lm.arpa.gz, lm.lmgen or G.fst" if graphs else "text.counts or counts.lmgen"
    parser.add_argument(
        "-o", "--output", default="-", metavar="FILE", help=f"such as {names} (default: standard output)"
    )
    parser.add_argument("--format", choices=FORMATS, help="of the output (default: by its name)")
    if graphs:
        group = parser.add_argument_group("writing a .fst file")
        group.add_argument("--backoff", choices=FORMS, help="how to write backoff (default: exact)")
        group.add_argument(
            "--arc-type", choices=ARC_TYPES, help="the semiring (default: standard, the tropical one)"
        )
        group.add_argument("--symbols", type=Path, metavar="FILE", help="number words by this table")
        group.add_argument("--tags", action="store_true", default=None, help="write the names of classes too")
        group.add_argument("--write-symbols", type=Path, metavar="FILE", help="also write the symbol table")


def check_output(options: Options, *, counts: bool = False) -> None:
    """Refuse, before any long work, an output that `write_output` could not write."""
    output = sink(options.output)
    if isinstance(output, Path):
        if output.is_dir():
            raise FileError(f"cannot write {output}: it is a folder; name a file")
        if not output.parent.is_dir():
            raise MissingFileError(f"cannot write {output}: there is no folder {output.parent}")
        texts = [Path(name) for name in getattr(options, "corpus", ()) if name != "-"]
        if output.is_file() and any(text.is_file() and text.samefile(output) for text in texts):
            raise ArgumentError(f"{output} is the text to be read; name another file for the output")
        if options.output.isdigit() and not (counts or options.format):
            raise ArgumentError(f"-o names the output; for the order, write -n {options.output}")
    if format_for(output, options.format, counts=counts) != "fst" and given(options, *GRAPH_OPTIONS):
        raise ArgumentError(
            "--backoff, --arc-type, --symbols, --tags and --write-symbols are for .fst output"
        )


def write_output(value: Any, options: Options) -> None:
    """Write a model or counts where `add_output` says."""
    lmgen.save(value, sink(options.output), **given(options, "format", *GRAPH_OPTIONS))
