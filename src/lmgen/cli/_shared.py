"""What the subcommands share. Each other module here has an `add_commands` that `cli` calls."""

from __future__ import annotations

import argparse
import os
import sys
from collections.abc import Callable, Iterator
from operator import attrgetter
from pathlib import Path
from typing import Any, TypeAlias

import lmgen
from lmgen._api.storage import FORMATS, check_bits_for, format_for, load
from lmgen._fst.graph import Blocks, Graph, Symbols
from lmgen._fst.mismatches import report_renumbered
from lmgen._fst.numeric_text import graph_suffix, text_pieces
from lmgen._fst.openfst import ARC_TYPES, fst_pieces
from lmgen._fst.symbols import symbols_pieces
from lmgen._ngrams.counts import Counts
from lmgen._ngrams.model import BackoffModel
from lmgen._text.streams import File, replacing, write
from lmgen._text.vocabulary import TOKENS
from lmgen._text.word_rules import OOV_RULES
from lmgen._training.learned import LearnedModel, report
from lmgen.backoff import METHODS
from lmgen.cli._corpora import add_reading, described
from lmgen.errors import ArgumentError, FileError, MissingFileError, options_as_flags, quote
from lmgen.exact_offline import FORMS

Commands: TypeAlias = Any  # argparse does not export the type of its subparsers
Options: TypeAlias = argparse.Namespace
Parser: TypeAlias = argparse.ArgumentParser
Run: TypeAlias = Callable[[Options], object]  # gives an exit status, or what `add_output` writes

WORD_OPTIONS = ("tokens", "tokenizer", "vocabulary", "max_words", "min_count", "oov", "unk")
SMOOTHING_OPTIONS = ("method", "interpolate", "discount", "katz_cutoff", "modified", "tune_on")
MEMORY_OPTIONS = ("memory", "temp_dir")
READING_OPTIONS = ("encoding", "unk", "tokens", "tokenizer", "clamp", "mmap")
WEIGHTING_OPTIONS = ("lm_weight", "word_bonus")
GRAPH_OPTIONS = ("backoff", "arc_type", "symbols", "tags", "write_symbols", *WEIGHTING_OPTIONS)


def add_command(commands: Commands, name: str, run: Run) -> Parser:
    """Add a subcommand that calls `run`, whose docstring is its help."""
    parser: Parser = commands.add_parser(name, description=run.__doc__, allow_abbrev=False)
    parser.set_defaults(run=run, updates="")
    return parser


def run_command(options: Options) -> Any:
    """Run a command, so that it replaces all of its outputs or none, and none of its inputs.

    The outputs are `--output` and each `--write-...`. One may replace an input that it is a new version of:
    `--write-symbols` the `--symbols`, and `--output` the argument that the command names as `updates`.
    """
    outputs, updates = [], []
    for name, value in vars(options).items():
        is_main = name in ("output", "target")
        if (is_main or name.startswith("write_")) and isinstance(value, str | Path) and value != "-":
            outputs.append(value)
            kind = options.updates if is_main else name.removeprefix("write_")
            for old in given(options, kind, f"model_{kind}").values():
                updates += [(value, file) for file in (old if isinstance(old, list) else [old])]
    if getattr(options, "tune_on", None) is not None:
        options.tune_on = described(options, options.tune_on, is_held_out=True)
    with replacing(*outputs, updates=updates):
        return options.run(options)


def given(options: Options, *names: str) -> dict[str, Any]:
    """Return those of the named options that the user gave, so that the library's defaults hold."""
    return {name: value for name in names if (value := getattr(options, name, None)) is not None}


def source(name: str) -> File:
    """Return the input that an argument names; `-` is standard input."""
    return sys.stdin.buffer if name == "-" else Path(name)


def sink(name: str) -> File:
    """Return the output that an argument names; `-` is standard output."""
    return sys.stdout.buffer if name == "-" else Path(name)


def add_file(group: Any, flag: str, help: str, **settings: Any) -> None:
    """Add a flag that names a file."""
    group.add_argument(flag, **{"type": Path, "metavar": "FILE", **settings}, help=help)


def add_switch(group: Any, flag: str, help: str, default: bool | None = None) -> None:
    """Add a flag that sets an option, or with `--no-` clears it. A default of None leaves it unset."""
    name = flag.removeprefix("--").removeprefix("no-").replace("-", "_")
    action = "store_false" if flag.startswith("--no-") else "store_true"
    group.add_argument(flag, dest=name, action=action, default=default, help=help)


def add_sampling(parser: Parser, longer: str) -> None:
    """Add the flags of a command that prints random sentences."""
    parser.add_argument("--count", type=int, default=10, help="how many sentences (default: 10)")
    parser.add_argument("--seed", type=int, help="the same seed gives the same sentences")
    parser.add_argument("--max-length", type=int, metavar="WORDS", help=f"{longer} (default: 1000)")


def add_count_files(parser: Parser, help: str) -> None:
    """Add count files, which `count_files` reads."""
    parser.add_argument("counts", nargs="+", metavar="COUNTS", help=help)
    parser.add_argument("--unk", metavar="WORD", help="the unknown word of a text file (default: <unk>)")
    parser.add_argument("--tokens", choices=TOKENS, help="what a text file counts (default: words)")
    add_tokenizer(parser)
    add_encoding(parser)


def count_files(options: Options) -> Iterator[Counts]:
    """Yield the counts of `add_count_files`."""
    settings = given(options, "encoding", "unk", "tokens", "tokenizer")
    if given(options, "memory"):
        settings["mmap"] = True
    return (lmgen.load_counts(source(name), **settings) for name in options.counts)


def add_tokenizer(group: Any) -> None:
    """Add the tokenizer of a file that cannot hold one."""
    add_file(group, "--tokenizer", "the SentencePiece model or tokenizer.json that its words are pieces of")
    add_switch(group, "--no-tokenizer", "its words are pieces, and text comes already cut")


def add_encoding(parser: Parser) -> None:
    """Add `--encoding`."""
    parser.add_argument("--encoding", help="of text files without a byte-order mark (default: UTF-8)")


def add_corpus(parser: Parser, *, weights: bool = True) -> None:
    """Add the files of a corpus, which `corpus_of` returns, and how to read them."""
    add_reading(parser, weights=weights)
    parser.add_argument(
        "corpus", nargs="*", metavar="TEXT", help="lines, JSON Lines, a table... (default: standard input)"
    )


def corpus_of(options: Options) -> Any:
    """Return the files of the corpus, with the options for reading them."""
    if not options.corpus and sys.stdin.isatty():
        raise ArgumentError("no text given; name a file, pipe one in, or pass - to type it")
    names = options.corpus or ["-"]
    if "-" in names and getattr(options, "model", None) == "-":
        raise ArgumentError("standard input cannot hold both the model and the text; name a file for one")
    for name in names:
        if " " in name and not os.path.lexists(name):
            raise MissingFileError(f"there is no file {quote(name)}; if that is a sentence, pipe it in")
    return described(options, [source(name) for name in names])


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
    add_file(group, "--vocabulary", "the words to keep, one a line")
    group.add_argument("--max-words", type=int, metavar="K", help="keep the K most frequent words")
    group.add_argument("--min-count", type=int, metavar="N", help="keep the words seen at least N times")
    group.add_argument("--oov", choices=OOV_RULES, help="the fate of other words (default: unk)")
    if tokens:
        group.add_argument("--tokens", choices=TOKENS, help="what to model (default: words)")
        add_file(group, "--tokenizer", "model the subwords of this SentencePiece model or tokenizer.json")
    group.add_argument("--unk", metavar="WORD", help="the unknown word (default: <unk>)")


def numbers(text: str) -> list[float]:
    """Read the value of a flag that takes numbers separated by commas."""
    return [float(part) for part in text.split(",")]


def add_smoothing_options(parser: Parser) -> None:
    """Add `SMOOTHING_OPTIONS`."""
    add_reading(parser)
    group = parser.add_argument_group("smoothing")
    switch = argparse.BooleanOptionalAction
    group.add_argument(
        "--method", choices=METHODS, help="how to smooth (default: kneser_ney; learned is slower and better)"
    )
    group.add_argument(
        "--interpolate",
        action=switch,
        help="or else back off (default: yes, but for katz, add_c, add_1, sub_1 and linear)",
    )
    group.add_argument(
        "--discount",
        type=numbers,
        metavar="D,...",
        help="for absolute, kneser_ney or linear; or one for each count",
    )
    group.add_argument(
        "--katz-cutoff", type=int, metavar="K", help="the highest count that katz discounts (default: 7)"
    )
    group.add_argument(
        "--modified", action=switch, help="three discounts for kneser_ney, or one (default: three)"
    )
    group.add_argument(
        "--tune-on", type=source, metavar="TEXT", help="held-out text for learned or jelinek_mercer"
    )


def add_memory_options(parser: Parser, *, scheduler: bool = True) -> None:
    """Add `MEMORY_OPTIONS`, and the scheduler that `counted` uses."""
    group = parser.add_argument_group("large corpora")
    group.add_argument(
        "--memory", metavar="SIZE", help="work on disk within this much, such as 2GB (default: what is free)"
    )
    group.add_argument("--temp-dir", type=Path, metavar="FOLDER", help="where temporary files go")
    if scheduler:
        add_scheduler(group)


def add_scheduler(group: Any) -> None:
    """Add `--scheduler`."""
    group.add_argument("--scheduler", metavar="ADDRESS", help="work on the cluster of this Dask scheduler")


def counted(options: Options, local: Callable[..., Any], inputs: object, **settings: Any) -> Any:
    """Call a function that counts, or with `--scheduler` its namesake in `lmgen.distributed`."""
    settings |= given(options, "order", "cutoffs", "encoding", *SMOOTHING_OPTIONS, *MEMORY_OPTIONS)
    if options.scheduler is None:
        return local(inputs, **settings)
    from lmgen.distributed._jobs import connected

    with connected(options.scheduler) as client:
        return getattr(lmgen.distributed, local.__name__)(inputs, client=client, **settings)


def add_model(parser: Parser, nargs: str | None = None) -> None:
    """Add a model to read with `read_model`, and `READING_OPTIONS`."""
    parser.add_argument(
        "model",
        nargs=nargs,
        metavar="MODEL",
        help="an ARPA, .lmgen, KenLM or .fst file, or - for standard input",
    )
    add_encoding(parser)
    add_switch(parser, "--mmap", "map a .lmgen or KenLM file instead of reading it in")
    group = parser.add_argument_group("reading an ARPA or OpenFst file")
    add_file(group, "--model-symbols", "its words, if it has no symbol table")
    group.add_argument("--unk", metavar="WORD", help="its unknown word, if not <unk>, <UNK>, [unk] or [UNK]")
    group.add_argument("--tokens", choices=TOKENS, help="what its words are (default: words)")
    add_tokenizer(group)
    add_switch(group, "--clamp", "read log probabilities above 0 as 0")


def loaded(file: File, options: Options, load: Callable[..., Any] = load) -> Any:
    """Read a model with the options of `add_model`."""
    with options_as_flags({"symbols": "--model-symbols"}):
        return load(file, symbols=options.model_symbols, **given(options, *READING_OPTIONS, *MEMORY_OPTIONS))


def read_model(options: Options, name: str | None = None) -> Any:
    """Read the model of `add_model`, or another with the same options."""
    return loaded(source(options.model if name is None else name), options)


def add_output(parser: Parser, kind: str = "BackoffModel", *, graphs: bool = True) -> None:
    """Make a command write what it returns, if anything. `kind` names its class, which is imported late."""
    make = parser.get_default("run")

    def run(options: Options) -> None:
        check_output(options, attrgetter(kind)(lmgen))
        if (value := make(options)) is not None:
            write_output(value, options)

    parser.set_defaults(run=run)
    add_output_options(parser, graphs=graphs)


def add_output_options(parser: Parser, *, graphs: bool = True) -> None:
    """Add where `write_output` writes, and `GRAPH_OPTIONS` if the result is a model."""
    names = "lm.arpa.gz, lm.lmgen, lm.binary or G.fst" if graphs else "text.counts or counts.lmgen"
    parser.add_argument(
        "-o", "--output", default="-", metavar="FILE", help=f"such as {names} (default: standard output)"
    )
    parser.add_argument("--format", choices=FORMATS, help="of the output (default: by its name)")
    parser.set_defaults(updates="model" if graphs else "counts")
    if graphs:
        rounding = "write a compact .lmgen file, with scores of N bits: 4 to 16, or 32 for the full format"
        parser.add_argument("--bits", type=int, metavar="N", help=rounding)
        group = parser.add_argument_group("writing a .fst file")
        group.add_argument("--backoff", choices=FORMS, help="how to write backoff (default: exact)")
        group.add_argument(
            "--arc-type", choices=ARC_TYPES, help="the semiring (default: standard, the tropical one)"
        )
        add_file(group, "--symbols", "number words by this table")
        add_switch(group, "--tags", "write the names of classes too")
        add_file(group, "--write-symbols", "also write the symbol table")
        add_weighting(group)


def add_weighting(group: Any) -> None:
    """Add `WEIGHTING_OPTIONS`."""
    group.add_argument("--lm-weight", type=float, metavar="S", help="multiply the model's costs (default: 1)")
    group.add_argument("--word-bonus", type=float, metavar="B", help="take this off each word's cost")


def check_output(options: Options, kind: type = BackoffModel) -> None:
    """Refuse, before any long work, an output that `write_output` could not write."""
    output = sink(options.output)
    if isinstance(output, Path):
        if output.is_dir():
            raise FileError(f"cannot write {output}: it is a folder; name a file")
        if not output.parent.is_dir():
            raise MissingFileError(f"cannot write {output}: there is no folder {output.parent}")
        if options.output.isdigit() and not (kind is Counts or options.format):
            raise ArgumentError(f"-o names the output; for the order, write -n {options.output}")
    chosen = format_for(output, options.format, kind)
    check_bits_for(chosen, kind, getattr(options, "bits", None))
    if not chosen.is_graph and given(options, *GRAPH_OPTIONS):
        raise ArgumentError(
            "--backoff, --arc-type, --symbols, --tags, --lm-weight, --word-bonus and --write-symbols "
            "are for .fst output"
        )


def write_output(value: Any, options: Options) -> None:
    """Write a model or counts where `add_output_options` says."""
    settings = given(options, "format", "bits", *GRAPH_OPTIONS, *MEMORY_OPTIONS)
    lmgen.save(value, sink(options.output), **settings)
    for part in value, getattr(value, "ngrams", None):  # a class model has its own
        if isinstance(part, LearnedModel) and part.gain:
            print("learned:", report(part), file=sys.stderr)


def write_graph(
    graph: Graph | Blocks, arc_type: str, name: str, *tables: tuple[Path | None, Symbols | None]
) -> None:
    """Write a graph, and each of its tables that has a path."""
    pieces = text_pieces if graph_suffix(name) == ".fst.txt" else fst_pieces
    write(sink(name), pieces(graph, arc_type))
    for path, table in tables:
        if path is not None:
            report_renumbered(path, table or {})
            write(path, symbols_pieces(table or {}))
