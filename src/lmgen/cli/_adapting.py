"""Commands that prune, mix and edit models."""

from __future__ import annotations

import sys

import lmgen
from lmgen.cli import _shared as shared
from lmgen.cli._corpora import add_reading, described
from lmgen.cli._forms import edit_in_form
from lmgen.cli._shared import Commands, Options, Parser, Run, given


def add_commands(commands: Commands) -> None:
    """Add `prune`, `mix`, `merge-counts`, `restrict`, `lower-order`, `add-words` and `boost`."""
    parser = shared.add_command(commands, "prune", _prune)
    shared.add_model(parser)
    shared.add_output_options(parser)
    parser.add_argument("--threshold", type=float, help="drop the n-grams worth less, such as 1e-7")
    parser.add_argument("--size", type=int, metavar="N", help="keep N n-grams in all")
    parser.add_argument(
        "--method", help="refit (the default), relative_entropy, weighted_difference or count"
    )
    shared.add_file(parser, "--counts", "the model's own counts", type=shared.source)
    shared.add_cutoffs(parser)
    shared.add_memory_options(parser, scheduler=False)
    group = parser.add_argument_group("a VNSA, whose --threshold is a count of occurrences")
    group.add_argument("--reduction", type=float, metavar="SHARE", help="remove this share of the network")
    group.add_argument("--min-history", type=int, metavar="N", help="spare histories of fewer than N words")

    parser = shared.add_command(commands, "mix", _mix)
    shared.add_model(parser, "+")
    shared.add_output_options(parser)
    _add_weights(parser, "one for each model (default: equal)")
    parser.add_argument("--tune-on", type=shared.source, metavar="TEXT", help="find the weights on this text")
    add_reading(parser)

    parser = _add_editing_command(commands, "restrict", _restrict)
    shared.add_file(parser, "--vocabulary", "the words to keep", type=shared.source, required=True)
    parser.add_argument("--oov", choices=("skip", "unk"), help="the fate of other words (default: skip)")

    parser = _add_editing_command(commands, "lower-order", _lower_order)
    parser.add_argument("-n", "--order", type=int, required=True, help="the length of the longest n-grams")
    shared.add_switch(parser, "--no-refit", "leave the probabilities as they are", default=True)

    parser = _add_editing_command(commands, "add-words", _add_words)
    _add_items(parser, "word")
    parser.add_argument("--score", type=float, help="the log10 unigram probability of each, such as -5")
    parser.add_argument("--like", metavar="WORD", help="give each a copy of this word's n-grams")

    parser = _add_editing_command(commands, "boost", _boost)
    _add_items(parser, "phrase")
    add_reading(parser)
    parser.add_argument("--factor", type=float, required=True, help="how many times as likely to make them")

    parser = shared.add_command(commands, "merge-counts", _merge_counts)
    shared.add_count_files(parser, "count files, as text or .lmgen")
    _add_weights(parser, "one for each file (default: 1)")
    shared.add_memory_options(parser, scheduler=False)
    shared.add_output(parser, "Counts", graphs=False)


def _add_editing_command(commands: Commands, name: str, run: Run) -> Parser:
    parser = shared.add_command(commands, name, run)
    shared.add_model(parser)
    shared.add_output(parser)
    return parser


def _add_weights(parser: Parser, meaning: str) -> None:
    parser.add_argument("--weights", type=shared.numbers, metavar="W,W,...", help=meaning)


def _add_items(parser: Parser, item: str) -> None:
    """Add the two ways to give words or phrases, as `options.items`."""
    group = parser.add_mutually_exclusive_group(required=True)
    group.add_argument(
        f"--{item}", action="append", dest="items", metavar=item.upper(), help="may be given many times"
    )
    group.add_argument(f"--{item}s", type=shared.source, dest="items", metavar="FILE", help="one a line")


def _prune(options: Options) -> None:
    """Shrink a model to a size or by a threshold.

    From one .fst file to another, it keeps the form, the arc type and the labels, unless flags give others.
    """
    from lmgen._adapting.pruning import check_options

    shared.check_output(options)
    if options.reduction is None:
        check_options(options.threshold, options.size, options.method, bool(options.counts), options.cutoffs)
    settings = given(
        options, "threshold", "size", "method", "cutoffs", "reduction", "min_history", *shared.MEMORY_OPTIONS
    )
    if options.counts:
        reading = given(options, "encoding", "unk", "tokens", "tokenizer")
        settings["counts"] = lmgen.load_counts(options.counts, mmap=bool(options.memory) or None, **reading)
    edit_in_form(options, lambda model: lmgen.prune(model, **settings))


def _mix(options: Options) -> None:
    """Interpolate models into one, and print their weights on standard error."""
    from lmgen._adapting.mixing import check_weights

    shared.check_output(options)
    check_weights(options.weights, len(options.model), options.tune_on)
    models = [shared.read_model(options, name) for name in options.model]
    mixed = lmgen.mix(models, **given(options, "weights", "tune_on", "encoding"))
    shared.write_output(mixed, options)
    print("weights:", ",".join(f"{weight:.6g}" for weight in mixed.weights), file=sys.stderr)


def _merge_counts(options: Options) -> object:
    """Add up counts, with a weight for each file."""
    return lmgen.merge_counts(
        shared.count_files(options), **shared.given(options, "weights", *shared.MEMORY_OPTIONS)
    )


def _restrict(options: Options) -> object:
    """Keep only some words of a model."""
    return lmgen.restrict(shared.read_model(options), **given(options, "vocabulary", "oov", "encoding"))


def _lower_order(options: Options) -> object:
    """Drop the longest n-grams of a model."""
    return lmgen.lower_order(shared.read_model(options), **given(options, "order", "refit"))


def _add_words(options: Options) -> object:
    """Add words to a model."""
    settings = given(options, "score", "like", "encoding")
    return lmgen.add_words(shared.read_model(options), options.items, **settings)


def _boost(options: Options) -> object:
    """Make words or phrases more or less likely in a model."""
    return lmgen.boost(
        shared.read_model(options), described(options, options.items), **given(options, "factor", "encoding")
    )
