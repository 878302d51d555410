"""The command that checks a graph against its model."""

from __future__ import annotations

import lmgen
from lmgen.cli import _shared as shared
from lmgen.cli._shared import Commands, Options, given


def add_commands(commands: Commands) -> None:
    """Add `audit`."""
    parser = shared.add_command(commands, "audit", _audit)
    shared.add_model(parser)
    parser.add_argument(
        "graph", type=shared.source, metavar="GRAPH", help="G.fst, LG.fst, HCLG.fst or TLG.fst"
    )
    shared.add_corpus(parser)
    shared.add_file(parser, "--symbols", "the graph's words, if it has none", type=shared.source)
    parser.add_argument(
        "--tolerance", type=float, help="the error that still counts as right (default: 0.001)"
    )
    shared.add_file(parser, "--baseline", "the graph without the model, such as L.fst", type=shared.source)
    shared.add_weighting(parser)
    parser.add_argument("--worst", type=int, metavar="N", help="how many sentences to show (default: 5)")
    parser.add_argument("--check", action="store_true", help="exit with status 3 if any is mis-scored")


def _audit(options: Options) -> int:
    """Count the sentences of a text that a graph scores differently from its model."""
    settings = given(
        options, "symbols", "tolerance", "worst", "baseline", "encoding", *shared.WEIGHTING_OPTIONS
    )
    result = lmgen.audit(shared.read_model(options), options.graph, shared.corpus_of(options), **settings)
    print(result)
    return 3 if options.check and result.mis_scored else 0
