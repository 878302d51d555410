"""Commands that count, train on and rescore lattices."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import lmgen
from lmgen._text.lines import read_lines
from lmgen._text.word_rules import OOV_RULES
from lmgen.cli import _shared as shared
from lmgen.cli._shared import Commands, Options, Parser, given
from lmgen.errors import ArgumentError, FormatError, check_whole, quote, warn

if TYPE_CHECKING:
    from lmgen.lattices import Lattice

SCORING_OPTIONS = ("acoustic_scale", "lm_scale", "ignore")
_COUNTING_OPTIONS = ("normalize", "min_posterior", "skip_bad", "vocabulary", "oov", "unk")


def add_commands(commands: Commands) -> None:
    """Add `count-lattices`, `train-lattices` and `rescore`."""
    for name, run, kind in (("count-lattices", _count, "Counts"), ("train-lattices", _train, "BackoffModel")):
        parser = shared.add_command(commands, name, run)
        add_lattices(parser)
        _add_counting_options(parser)
        shared.add_order(parser)
        shared.add_cutoffs(parser)
        shared.add_encoding(parser)
        if run is _train:
            shared.add_smoothing_options(parser)
        shared.add_memory_options(parser)
        shared.add_output(parser, kind, graphs=False)

    parser = shared.add_command(commands, "rescore", _rescore)
    shared.add_model(parser)
    add_lattices(parser)
    parser.add_argument("--top", type=int, metavar="N", help="print the N best of each, with their costs")
    shared.add_file(parser, "--write-lattices", "also write them, in HTK's format")


def add_lattices(parser: Parser) -> None:
    """Add the lattices, and how to read and score them."""
    parser.add_argument(
        "lattices", nargs="+", metavar="LATTICES", help="files, folders, or - for standard input"
    )
    group = parser.add_argument_group("lattices")
    shared.add_file(group, "--symbols", "the words of numeric labels", dest="words")
    parser.set_defaults(flags={"no_acceptor": "--transducer"})
    shared.add_switch(group, "--acceptor", "OpenFst text files are acceptors")
    transducer: dict[str, Any] = {"dest": "acceptor", "action": "store_false", "default": None}
    group.add_argument("--transducer", help="OpenFst text files are transducers", **transducer)
    shared.add_switch(group, "--posteriors", "use an HTK file's p=, not its scores")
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


def _read_weights(file: Path, encoding: str | None) -> dict[str, float]:
    weights: dict[str, float] = {}
    for number, line in read_lines(file, encoding):
        try:
            name, text = line.rsplit(None, 1)
            weight = float(text)
        except ValueError:
            name, weight = "", math.nan
        if not 0 <= weight < math.inf or name in weights:
            raise FormatError(
                f"{file}, line {number}: expected a new name and a weight from 0 up, not {quote(line)}"
            )
        weights[name] = weight
    return weights


def _count(options: Options) -> object:
    """Count the expected n-grams of lattices."""
    return _counted(options, lmgen.count_lattices)


def _train(options: Options) -> object:
    """Train a model on lattices."""
    return _counted(options, lmgen.lattices.train)


def _counted(options: Options, local: Callable[..., Any]) -> object:
    if options.scheduler is None and given(options, *shared.MEMORY_OPTIONS):
        raise ArgumentError("for lattices, --memory and --temp-dir need --scheduler")
    settings = given(options, *_COUNTING_OPTIONS, *SCORING_OPTIONS) | reading_settings(options)
    if options.weights:
        settings["weights"] = _read_weights(options.weights, options.encoding)
    return shared.counted(options, local, map(shared.source, options.lattices), **settings)


def _rescore(options: Options) -> None:
    """Rescore lattices with a model, and print the name and the best words of each."""
    if options.top is not None:
        check_whole("--top", options.top, least=1)
    model = shared.read_model(options)

    def printed() -> Iterator[Lattice]:
        for lattice in lmgen.lattices.read(map(shared.source, options.lattices), **reading_settings(options)):
            result = lmgen.lattices.rescore(lattice, model, **given(options, "ignore"))
            best = lmgen.lattices.best_paths(result, top=options.top or 1, **given(options, *SCORING_OPTIONS))
            if not best:
                warn(f"{lattice.origin} has no complete path")
            for hypothesis in best:
                cost = f"{hypothesis.cost:.4f}\t" if options.top else ""
                sys.stdout.write(f"{lattice.name}\t{cost}{hypothesis.text}\n")
            yield result

    if options.write_lattices:
        lmgen.lattices.write(printed(), options.write_lattices)
    else:
        for _ in printed():
            pass
