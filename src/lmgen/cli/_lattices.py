"""Commands that count, train on and rescore lattices."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import lmgen
from lmgen._fst.graph import Symbols
from lmgen._fst.openfst import MAGIC, read_fst
from lmgen._fst.symbols import symbols_of
from lmgen._text.streams import File, reading
from lmgen._text.tables import read_weights
from lmgen._text.word_rules import OOV_RULES
from lmgen.cli import _shared as shared
from lmgen.cli._classes import TAGGING_OPTIONS, add_classes, add_tagging, tagger_of
from lmgen.cli._shared import Commands, Options, Parser, given
from lmgen.errors import ArgumentError, check_whole, options_as_flags, warn
from lmgen.lattices._writer import FORMATS, Writer

if TYPE_CHECKING:
    from lmgen.lattices import Lattice

SCORING_OPTIONS = ("acoustic_scale", "lm_scale", "ignore")
_COUNTING_OPTIONS = ("normalize", "min_posterior", "skip_bad", "vocabulary", "oov", "unk")


def add_commands(commands: Commands) -> None:
    """Add `count-lattices`, `train-lattices`, `rescore` and `convert-lattices`."""
    for name, run, kind in (("count-lattices", _count, "Counts"), ("train-lattices", _train, "BackoffModel")):
        parser = shared.add_command(commands, name, run)
        add_lattices(parser)
        _add_counting_options(parser)
        shared.add_order(parser)
        shared.add_cutoffs(parser)
        shared.add_encoding(parser)
        if run is _train:
            shared.add_smoothing_options(parser)
            add_classes(parser)
            add_tagging(parser)
        shared.add_memory_options(parser)
        shared.add_output(parser, kind, graphs=False)

    parser = shared.add_command(commands, "rescore", _rescore)
    shared.add_model(parser)
    add_lattices(parser)
    parser.add_argument("--top", type=int, metavar="N", help="print the N best of each, with their costs")
    group = parser.add_argument_group("the model that made the lattices")
    shared.add_file(group, "--old", "subtract its costs, and keep the rest of Kaldi's", metavar="MODEL")
    group.add_argument(
        "--approximate-old",
        action=argparse.BooleanOptionalAction,
        help="the decoder's graph had ε or #0 for its backoff arcs (default: if --old is a G.fst)",
    )
    _add_written(parser, "--write-lattices", "also write them")

    parser = shared.add_command(commands, "convert-lattices", _convert)
    add_lattices(parser, scoring=False)
    shared.add_encoding(parser)
    _add_written(parser, "-o", "where to write them", "--output", required=True)


def _add_written(parser: Parser, flag: str, help: str, *more: str, required: bool = False) -> None:
    help += ", such as lat.1.gz, lat.ark, ark,t:- or all.slf.gz"
    parser.add_argument(flag, *more, metavar="FILE", required=required, help=help)
    parser.add_argument("--format", choices=FORMATS, help="of those lattices (default: by the name)")


def add_lattices(parser: Parser, *, scoring: bool = True) -> None:
    """Add the lattices, and how to read and score them."""
    parser.add_argument(
        "lattices",
        nargs="+",
        metavar="LATTICES",
        help="files, folders, ark:FILE, or - for standard input",
    )
    group = parser.add_argument_group("lattices")
    shared.add_file(group, "--symbols", "the words of numeric labels", dest="words")
    parser.set_defaults(flags={"no_acceptor": "--transducer"})
    shared.add_switch(group, "--acceptor", "OpenFst text files are acceptors")
    transducer: dict[str, Any] = {"dest": "acceptor", "action": "store_false", "default": None}
    group.add_argument("--transducer", help="OpenFst text files are transducers", **transducer)
    shared.add_switch(group, "--posteriors", "use an HTK file's p=, not its scores")
    if not scoring:
        return
    group.add_argument("--acoustic-scale", type=float, metavar="X", help="(default: 1)")
    group.add_argument("--lm-scale", type=float, metavar="X", help="(default: 1)")
    group.add_argument(
        "--ignore", action="append", metavar="WORD", help="read this word as silence; repeatable"
    )


def _add_counting_options(parser: Parser) -> None:
    """Add `_COUNTING_OPTIONS` and the weights."""
    group = parser.add_argument_group("counting")
    shared.add_switch(group, "--no-normalize", "keep each one's total weight")
    shared.add_file(group, "--weights", "a name and a weight on each line")
    shared.add_file(group, "--vocabulary", "the words to keep, one a line")
    group.add_argument("--oov", choices=OOV_RULES, help="the fate of others (default: unk)")
    group.add_argument("--unk", metavar="WORD", help="the unknown word (default: <unk>)")
    group.add_argument("--min-posterior", type=float, metavar="P", help="drop arcs less likely than this")
    shared.add_switch(group, "--skip-bad", "leave out those that diverge or have no path")


def reading_settings(options: Options) -> dict[str, Any]:
    """Return the options of `lattices.read` that a command was given."""
    return {"symbols": options.words, **given(options, "acceptor", "posteriors", "encoding")}


def _count(options: Options) -> object:
    """Count the expected n-grams of lattices."""
    return _counted(options, lmgen.count_lattices)


def _train(options: Options) -> object:
    """Train a model on lattices: of words, or of words and classes."""
    flags = "classes", "members", "regex", "context", "store_once", *TAGGING_OPTIONS
    if not any(given(options, *flags).values()):
        return _counted(options, lmgen.lattices.train)
    shared.check_output(options, lmgen.classes.ClassModel)
    tagger = tagger_of(options)
    settings = given(options, "store_once")
    return _counted(options, lmgen.lattices.train, classes=tagger.classes, tagger=tagger, **settings)


def _counted(options: Options, local: Callable[..., Any], **settings: Any) -> object:
    if options.scheduler is None and given(options, *shared.MEMORY_OPTIONS):
        raise ArgumentError("for lattices, --memory and --temp-dir need --scheduler")
    settings |= given(options, *_COUNTING_OPTIONS, *SCORING_OPTIONS) | reading_settings(options)
    if options.weights:
        settings["weights"] = read_weights(options.weights, options.encoding)
    return shared.counted(options, local, map(shared.source, options.lattices), **settings)


def _convert(options: Options) -> None:
    """Copy lattices into one of Kaldi's archives, or into HTK's format."""
    lattices, table = _lattices(options)
    Writer(shared.sink(options.output), options.format, table).write(lattices)


def _lattices(options: Options) -> tuple[Iterator[Lattice], Symbols | None]:
    """Return the lattices, and the table of their words."""
    settings = reading_settings(options)
    table = None if options.words is None else symbols_of(options.words, options.encoding)
    if table is not None and not options.words.is_file():  # a pipe can be read only once
        settings["symbols"] = table
    return lmgen.lattices.read(map(shared.source, options.lattices), **settings), table


def _rescore(options: Options) -> None:
    """Rescore lattices with a model, and print the name and the best words of each."""
    if options.top is not None:
        check_whole("--top", options.top, least=1)
    lattices, table = _lattices(options)
    writer = options.write_lattices and Writer(shared.sink(options.write_lattices), options.format, table)
    models = given(options, "approximate_old", "ignore")
    if options.old:
        models["old"], is_graph = _model(options.old, options, table, "encoding", "unk", "clamp")
        models.setdefault("approximate_old", is_graph)
    model, _ = _model(shared.source(options.model), options, table, *shared.READING_OPTIONS)
    output = sys.stderr if writer and writer.file is sys.stdout.buffer else sys.stdout

    def printed() -> Iterator[Lattice]:
        for lattice in lattices:
            result = lmgen.lattices.rescore(lattice, model, **models)
            best = lmgen.lattices.best_paths(result, top=options.top or 1, **given(options, *SCORING_OPTIONS))
            if not best:
                warn(f"{lattice.origin} has no complete path")
            for hypothesis in best:
                cost = f"{hypothesis.cost:.4f}\t" if options.top else ""
                output.write(f"{lattice.name}\t{cost}{hypothesis.text}\n")
            yield result

    if writer:
        writer.write(printed())
    else:
        for _ in printed():
            pass


def _model(file: File, options: Options, table: Symbols | None, *settings: str) -> tuple[Any, bool]:
    """Read a model, and say whether it was a graph. Kaldi's G.fst has the same table as its lattices."""
    symbols, is_graph = options.model_symbols, False
    if isinstance(file, Path) and file.is_file():
        with reading(file) as source:
            if not (is_graph := source.head.startswith(MAGIC)):
                symbols = None
            elif symbols is None and read_fst(source, options.encoding)[0].input_symbols is None:
                symbols = table
    with options_as_flags({"symbols": "--model-symbols"}):
        return lmgen.load(file, symbols=symbols, **given(options, *settings)), is_graph
