"""Commands for variable n-gram stochastic automata."""

from __future__ import annotations

import sys

import lmgen
from lmgen.cli import _shared as shared
from lmgen.cli._classes import add_classes, definitions_of
from lmgen.cli._shared import Commands, Options, given
from lmgen.errors import ArgumentError

_PROBABILITY_OPTIONS = ("discount", "beta", "alpha", "alphas", "katz_cutoff", "folds", "tune_on", "viterbi")
_PRUNING_OPTIONS = ("threshold", "reduction", "min_history")


def add_commands(commands: Commands) -> None:
    """Add `train-vnsa` and `phrases`."""
    parser = shared.add_command(commands, "train-vnsa", _vnsa)
    shared.add_corpus(parser)
    shared.add_file(parser, "--counts", "train on counts instead of text", type=shared.source)
    shared.add_order(parser)
    shared.add_encoding(parser)
    shared.add_word_options(parser)
    group = parser.add_argument_group("probabilities")
    group.add_argument("--discount", help="add_c, add_1, sub_1, linear or good_turing (default: add_c)")
    group.add_argument(
        "--beta", type=float, help="the share that grows the history (default: cross-validated)"
    )
    group.add_argument(
        "--alpha",
        type=shared.numbers,
        help="the linear discount, or one for each count (default: cross-validated)",
    )
    group.add_argument("--alphas", type=int, metavar="N", help="choose one for counts of 1, 2, ... N or more")
    group.add_argument("--katz-cutoff", type=int, metavar="K", help="of good_turing (default: 7)")
    group.add_argument("--folds", type=int, metavar="N", help="of the cross-validation (default: 5)")
    group.add_argument(
        "--tune-on", type=shared.source, metavar="TEXT", help="held-out text, instead of folds"
    )
    group.add_argument("--viterbi", action="store_true", help="choose beta and alpha for the best path")
    group = parser.add_argument_group("pruning")
    group.add_argument("--threshold", type=float, metavar="N", help="delete histories seen at most N times")
    group.add_argument("--reduction", type=float, metavar="SHARE", help="remove this share of the network")
    group.add_argument("--min-history", type=int, metavar="N", help="spare histories of fewer than N words")
    add_classes(parser)
    parser.add_argument("--iterations", type=int, metavar="N", help="of the classes' training (default: 2)")
    shared.add_output(parser, "vnsa.Vnsa")

    parser = shared.add_command(commands, "phrases", _phrases)
    shared.add_corpus(parser)
    shared.add_encoding(parser)
    parser.add_argument("-n", "--order", type=int, help="the most words in a phrase (default: 4)")
    parser.add_argument("--top", type=int, metavar="K", help="how many phrases (default: 100)")
    parser.add_argument("--min-count", type=int, metavar="N", help="skip rarer phrases (default: 5)")
    shared.add_switch(parser, "--no-weighted", "rank by the information alone", default=True)


def _vnsa(options: Options) -> object:
    """Train a variable n-gram stochastic automaton on text or counts."""
    settings = given(
        options, "order", "encoding", *_PROBABILITY_OPTIONS, *_PRUNING_OPTIONS, *shared.WORD_OPTIONS
    )
    if options.classes or options.members or options.regex:
        settings["classes"] = definitions_of(options)
        settings |= given(options, "iterations")
    elif options.iterations is not None:
        raise ArgumentError("--iterations is for --classes")
    if options.counts is None:
        return lmgen.vnsa.train(shared.corpus_of(options), **settings)
    if options.corpus:
        raise ArgumentError("give either text or --counts")
    reading = {name: settings.pop(name) for name in given(options, "unk", "tokens", "tokenizer")}
    counts = lmgen.load_counts(options.counts, encoding=options.encoding, **reading)
    return lmgen.vnsa.train(counts, **settings)


def _phrases(options: Options) -> None:
    """Print candidates for phrase classes: the words, their count and their mutual information."""
    settings = given(options, "order", "top", "min_count", "weighted", "encoding")
    for phrase in lmgen.vnsa.rank_phrases(shared.corpus_of(options), **settings):
        sys.stdout.write(f"{' '.join(phrase.words)}\t{phrase.occurrences:.0f}\t{phrase.information:.4f}\n")
