"""The commands for class models."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Any

import lmgen
from lmgen._classes.files import FORMATS, read_classes, read_members
from lmgen._text.corpus import read_corpus
from lmgen._text.sentences import encoded
from lmgen.cli import _shared as shared
from lmgen.cli._shared import Commands, Options, Parser, given
from lmgen.errors import ArgumentError, options_as_flags

TAGGING_OPTIONS = ("only", "direction", "longest", "optional")
_TRAINING = ("order", "cutoffs", "encoding", "iterations", "store_once")


def add_commands(commands: Commands) -> None:
    """Add `train-classes`, `swap-classes` and `parse`."""
    parser = shared.add_command(commands, "train-classes", _train)
    shared.add_corpus(parser)
    add_classes(parser)
    shared.add_order(parser)
    shared.add_cutoffs(parser)
    shared.add_encoding(parser)
    parser.add_argument("--iterations", type=int, metavar="N", help="refit the members (default: 0)")
    add_tagging(parser)
    shared.add_word_options(parser, tokens=False)
    shared.add_smoothing_options(parser)
    shared.add_output(parser, "classes.ClassModel")

    parser = shared.add_command(commands, "swap-classes", _swap)
    shared.add_model(parser)
    add_classes(parser)
    shared.add_output(parser, "classes.ClassModel")

    parser = shared.add_command(commands, "parse", _parse)
    shared.add_model(parser)
    shared.add_corpus(parser, weights=False)


def add_classes(parser: Parser) -> None:
    """Add the flags that define classes."""
    group = parser.add_argument_group("classes")
    shared.add_file(group, "--classes", "TSV, CSV or SRILM's format", action="append", default=[])
    group.add_argument("--class-format", choices=FORMATS, help="(default: by the content)")
    for flag, value, text in (
        ("--members", "FILE", "a class with one phrase a line"),
        ("--regex", "PATTERN", "a class as a regular expression over words"),
    ):
        group.add_argument(flag, nargs=2, action="append", default=[], metavar=("CLASS", value), help=text)


def add_tagging(parser: Parser) -> None:
    """Add `--store-once`, and the flags of `tagger_of`."""
    parser.add_argument(
        "--store-once", action="append", metavar="CLASS", help="keep one copy of this class in a graph"
    )
    group = parser.add_argument_group("tagging")
    group.add_argument("--direction", choices=("left_to_right", "right_to_left"), help="(default: the first)")
    shared.add_switch(group, "--longest", "tag only the longest member")
    group.add_argument("--optional", type=float, metavar="WEIGHT", help="let members also stay as words")
    group.add_argument("--only", action="append", metavar="CLASS", help="tag this class (default: all)")
    group.add_argument(
        "--context",
        nargs=3,
        action="append",
        default=[],
        metavar=("CLASS", "LEFT", "RIGHT"),
        help="tag a class only between these patterns, either of which may be ''",
    )


def tagger_of(options: Options) -> Any:
    """Return the `Tagger` of `add_classes` and `add_tagging`."""
    contexts = {name: (left, right) for name, left, right in options.context}
    return lmgen.classes.Tagger(
        definitions_of(options), contexts=contexts, **given(options, *TAGGING_OPTIONS)
    )


def definitions_of(options: Options) -> dict[str, object]:
    """Return the classes of `add_classes`. They are checked together, as they may refer to one another."""
    named: list[tuple[str, object]] = [(name, lmgen.classes.Regex(text)) for name, text in options.regex]
    named += [(name, read_members(Path(file), name, options.encoding)) for name, file in options.members]
    with options_as_flags({"format": "--class-format"}):
        for file in options.classes:
            named += read_classes(file, options.class_format, options.encoding).items()
    if not named:
        raise ArgumentError("no classes given; use --classes, --members or --regex")
    definitions: dict[str, object] = {}
    for name, definition in named:
        if definitions.setdefault(name, definition) is not definition:
            raise ArgumentError(f"the class {name!r} is defined twice; keep one")
    return definitions


def _train(options: Options) -> object:
    """Train a model of words and classes on text."""
    tagger = tagger_of(options)
    settings = given(options, *_TRAINING, *shared.WORD_OPTIONS, *shared.SMOOTHING_OPTIONS)
    return lmgen.classes.train(shared.corpus_of(options), tagger.classes, tagger=tagger, **settings)


def _swap(options: Options) -> object:
    """Give a class model other members, or give the ARPA model of another toolkit its classes."""
    model, definitions = shared.read_model(options), definitions_of(options)
    if isinstance(model, lmgen.NgramModel):
        return lmgen.classes.ClassModel(model, definitions)
    _check_has_classes(model)
    return model.with_classes(definitions)


def _parse(options: Options) -> None:
    """Print the score and the best parse of each line of text under a class model."""
    model = shared.read_model(options)
    _check_has_classes(model)
    for chunk in read_corpus(shared.corpus_of(options), model.vocabulary, options.encoding):
        encoded(chunk, model.vocabulary, keep_blank=True)  # so that an error has its line
        parses = map(model.parse, chunk.data.decode().split("\n")[:-1])
        sys.stdout.writelines(f"{parse.score:.6f}\t{parse}\n" for parse in parses)


def _check_has_classes(model: object) -> None:
    if not hasattr(model, "with_classes"):
        raise ArgumentError(f"the model is a {type(model).__name__}, which has no classes; see train-classes")
