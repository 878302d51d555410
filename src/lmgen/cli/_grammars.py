"""Commands for local grammars, suffix automata and context-free grammars."""

from __future__ import annotations

import argparse
import io
import sys
import warnings
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import TYPE_CHECKING, Any

import lmgen
from lmgen._fst.openfst import ARC_TYPES, MAGIC, from_pynini, parse_fst
from lmgen._text.corpus import read_corpus
from lmgen._text.streams import Source, reading, suffix_of
from lmgen._text.vocabulary import TOKENS, Vocabulary
from lmgen.cli import _shared as shared
from lmgen.cli._corpora import add_reading, described
from lmgen.cli._lattices import SCORING_OPTIONS, add_lattices, reading_settings
from lmgen.cli._shared import Commands, Options, Parser, Run, given
from lmgen.errors import ArgumentError, options_as_flags

if TYPE_CHECKING:
    from lmgen._fst.graph import Graph
    from lmgen.grammars import CompiledGrammar, Grammar, LocalGrammar, SuffixAutomaton
    from lmgen.lattices import Lattice


def add_commands(commands: Commands) -> None:
    """Add `local-grammar`, `local-find`, `suffix-automaton`, `suffix-find` and the `cfg-` commands."""
    parser = _add_local_command(commands, "local-grammar", _local_grammar)
    parser.add_argument("--expand", action="store_true", help="replace the failure arcs by plain ones")
    add_reading(parser)
    _add_fst_output(parser)
    shared.add_corpus(_add_local_command(commands, "local-find", _local_find), weights=False)

    parser = _add_suffix_command(commands, "suffix-automaton", _suffix_automaton)
    parser.add_argument("--failure", action="store_true", help="keep the failure arcs")
    add_reading(parser)
    _add_fst_output(parser)
    parser = _add_suffix_command(commands, "suffix-find", _suffix_find)
    parser.add_argument("corpus", nargs="*", metavar="QUERIES", help="one a line (default: standard input)")
    add_reading(parser)
    parser.add_argument("--longest", action="store_true", help="find the longest piece of each that occurs")

    _add_cfg_command(commands, "cfg-check", _check)
    for name, run in (("cfg-convert", _convert), ("cfg-approximate", _approximate)):
        parser = _add_cfg_command(commands, name, run)
        parser.add_argument("-o", "--output", default="-", metavar="FILE", help="(default: standard output)")
        parser.add_argument("--to", choices=("grm", "nltk"), help="(default: nltk for .cfg or .pcfg, or grm)")
        parser.set_defaults(updates="grammar")
    parser = _add_cfg_command(commands, "cfg-transducer", _transducer)
    parser.add_argument("--no-factor", dest="factor", action="store_false", help="keep one path a rule")
    _add_fst_output(parser, symbols=False)

    parser = _add_compiling_command(commands, "cfg-compile", _compile)
    _add_max_arcs(parser)
    _add_fst_output(parser)
    parser = _add_compiling_command(commands, "cfg-score", _score)
    shared.add_corpus(parser, weights=False)
    _add_arc_type(parser)
    shared.add_sampling(_add_compiling_command(commands, "cfg-sample", _sample), "draw longer ones again")
    parser = _add_compiling_command(commands, "cfg-intersect", _intersect)
    add_lattices(parser)
    _add_arc_type(parser)
    _add_max_arcs(parser)
    parser.add_argument("-o", "--output", metavar="FILE", help="also write one lattice's result as an FST")


def _add_local_command(commands: Commands, name: str, run: Run) -> Parser:
    parser = shared.add_command(commands, name, run)
    parser.add_argument("patterns", metavar="PATTERNS", help="one phrase a line, or a binary OpenFst file")
    parser.add_argument("--side", choices=("input", "output"), help="of a transducer, the side to match")
    _add_tokens(parser)
    _add_max_arcs(parser)
    return parser


def _add_suffix_command(commands: Commands, name: str, run: Run) -> Parser:
    parser = shared.add_command(commands, name, run)
    parser.add_argument(
        "text", metavar="TEXT", help="a text or a binary OpenFst acceptor, or - for standard input"
    )
    parser.add_argument("--oracle", action="store_true", help="build the suffix oracle")
    _add_tokens(parser)
    return parser


def _add_cfg_command(commands: Commands, name: str, run: Run) -> Parser:
    parser = shared.add_command(commands, name, run)
    parser.add_argument(
        "grammar", metavar="GRAMMAR", help="a grammar or its transducer, or - for standard input"
    )
    parser.add_argument(
        "--format",
        choices=("grm", "nltk", "jsgf", "abnf", "grxml", "fsg", "julius"),
        help="(default: by its content)",
    )
    parser.add_argument("--start", action="append", metavar="NAME", help="a start symbol; repeatable")
    shared.add_file(parser, "--grammar-symbols", "the symbols of a transducer that has no table")
    parser.add_argument(
        "--weighted",
        action=argparse.BooleanOptionalAction,
        help="whether the rules of a GRM file have costs (default: by its content)",
    )
    shared.add_encoding(parser)
    return parser


def _add_compiling_command(commands: Commands, name: str, run: Run) -> Parser:
    parser = _add_cfg_command(commands, name, run)
    parser.add_argument("--approximate", action="store_true", help="make the grammar strongly regular first")
    parser.add_argument(
        "--replace",
        nargs=2,
        action="append",
        metavar=("SYMBOL", "FILE"),
        help="replace a symbol with a file of phrases or a binary OpenFst file; repeatable",
    )
    return parser


def _add_tokens(parser: Parser) -> None:
    parser.add_argument("--tokens", choices=TOKENS, help="(default: words)")
    shared.add_encoding(parser)


def _add_arc_type(parser: Parser) -> None:
    parser.add_argument(
        "--arc-type", choices=ARC_TYPES, default="standard", help="(default: standard, the tropical semiring)"
    )


def _add_max_arcs(parser: Parser) -> None:
    parser.add_argument("--max-arcs", type=int, metavar="N", help="refuse more (default: 20 million)")


def _add_fst_output(parser: Parser, *, symbols: bool = True) -> None:
    parser.add_argument("-o", "--output", required=True, metavar="FILE", help="or - for standard output")
    _add_arc_type(parser)
    if symbols:
        shared.add_file(parser, "--symbols", "number words by this table")
    shared.add_file(parser, "--write-symbols", "also write the symbol table")


def _write_fst(graph: Graph, options: Options) -> None:
    table = getattr(options, "write_symbols", None), graph.input_symbols
    shared.write_graph(graph, options.arc_type, options.output, table)


def _automaton_or_text(name: str) -> Any:
    """Return the automaton in a binary OpenFst file, or else the file, open."""
    with reading(shared.source(name)) as source:
        data = source.read()
    if data.startswith(MAGIC):
        return parse_fst(data, source.name)[0]
    return Source(source.name, io.BytesIO(data))


def _lines(options: Options) -> Iterator[str]:
    """Yield every line of the corpus, blank ones too."""
    for chunk in read_corpus(shared.corpus_of(options), Vocabulary(), options.encoding):
        yield from map(bytes.decode, chunk.split())


def _read_local(options: Options) -> LocalGrammar:
    patterns = _automaton_or_text(options.patterns)
    if "corpus" not in options:  # or else the flags are for that
        patterns = described(options, patterns)
    return lmgen.grammars.local_grammar(patterns, **given(options, "tokens", "side", "encoding", "max_arcs"))


def _local_grammar(options: Options) -> None:
    """Write the automaton of all texts that end in one of some patterns."""
    settings = given(options, "symbols", "max_arcs")
    _write_fst(_read_local(options).to_graph(failure=not options.expand, **settings), options)


def _local_find(options: Options) -> None:
    """Print every match of some patterns in text: its line, start, end and phrase."""
    grammar = _read_local(options)
    for number, line in enumerate(_lines(options), 1):
        sys.stdout.writelines(
            f"{number}\t{start}\t{end}\t{text}\n" for start, end, text in grammar.find(line)
        )


def _read_suffixes(options: Options) -> SuffixAutomaton:
    settings = given(options, "oracle", "tokens", "encoding")
    return lmgen.grammars.suffix_automaton(described(options, _automaton_or_text(options.text)), **settings)


def _suffix_automaton(options: Options) -> None:
    """Write the weighted suffix automaton or suffix oracle of a text."""
    _write_fst(_read_suffixes(options).to_graph(**given(options, "failure", "arc_type", "symbols")), options)


def _suffix_find(options: Options) -> None:
    """Print where each query first occurs in a text, or - if it does not.

    With --longest, print the position of the query's longest piece that occurs, and its start and end.
    """
    index = _read_suffixes(options)
    options.corpus_format = options.corpus_column = None  # those are for the indexed text
    for query in _lines(options):
        if options.longest:
            match = index.longest_match(query)
            print(match.position if match.end else "-", match.start, match.end, sep="\t")
        else:
            print("-" if (position := index.find(query)) is None else position)


def _read_cfg(options: Options) -> Grammar:
    settings = given(options, "format", "weighted", "encoding", "start")
    with options_as_flags({"symbols": "--grammar-symbols"}):
        return lmgen.grammars.read_cfg(
            shared.source(options.grammar), symbols=options.grammar_symbols, **settings
        )


def _check(options: Options) -> int:
    """List a grammar's useless symbols, and the rules that break strong regularity; exit with 1 if any."""
    with warnings.catch_warnings(action="ignore", category=lmgen.LmgenWarning):
        grammar = _read_cfg(options)
    print(f"rules: {len(grammar.rules):,}", f"nonterminals: {len(grammar.nonterminals):,}", sep="\n")
    print(f"words: {len(grammar.words):,}", f"start: {' '.join(grammar.start)}", sep="\n")
    diagnosis, faults = lmgen.grammars.diagnose(grammar), lmgen.grammars.irregular_rules(grammar)
    for kind, names in vars(diagnosis).items():
        sys.stdout.writelines(f"{kind}: {name}\n" for name in names)
    print(f"strongly regular: {'no' if faults else 'yes'}")
    sys.stdout.writelines(f"irregular: {rule}\n" for rule in faults)
    return int(bool(diagnosis or faults))


def _convert(options: Options) -> None:
    """Write a grammar in the GRM format or in NLTK's syntax."""
    lmgen.grammars.write_cfg(_read_cfg(options), shared.sink(options.output), format=options.to)


def _approximate(options: Options) -> None:
    """Write a strongly regular grammar that derives at least a grammar's sentences."""
    grammar = lmgen.grammars.approximate(_read_cfg(options))
    lmgen.grammars.write_cfg(grammar, shared.sink(options.output), format=options.to)


def _transducer(options: Options) -> None:
    """Write the transducer that maps each rule's left side to its right side."""
    fst = lmgen.grammars.to_transducer(_read_cfg(options), factor=options.factor, arc_type=options.arc_type)
    _write_fst(from_pynini(fst), options)


def _compiled(options: Options) -> CompiledGrammar:
    grammar = _read_cfg(options)
    if options.approximate:
        grammar = lmgen.grammars.approximate(grammar)
    compiled = lmgen.grammars.compile_cfg(grammar, **given(options, "arc_type"))
    for symbol, name in options.replace or ():
        compiled = compiled.replace(symbol, _automaton_or_text(name), encoding=options.encoding)
    return compiled


def _compile(options: Options) -> None:
    """Write a strongly regular grammar as one automaton, or in a .lmgen file as a model."""
    if suffix_of(options.output) != ".lmgen":
        _write_fst(_compiled(options).expansion(options.symbols, options.max_arcs), options)
    elif given(options, "symbols", "write_symbols", "max_arcs"):
        raise ArgumentError(
            "--symbols, --write-symbols and --max-arcs are for an automaton, not a .lmgen file"
        )
    else:
        lmgen.save(_compiled(options), options.output)


def _score(options: Options) -> None:
    """Print the cost of each line of text in a grammar, or inf if it has no derivation."""
    compiled = _compiled(options)
    sys.stdout.writelines(f"{compiled.cost(line):.6f}\n" for line in _lines(options))


def _sample(options: Options) -> None:
    """Print random sentences of a grammar."""
    sentences = _compiled(options).sample(options.count, **given(options, "seed", "max_length"))
    sys.stdout.writelines(f"{sentence}\n" for sentence in sentences)


def _intersect(options: Options) -> None:
    """Print each lattice's name, and the cost and words of its best path that a grammar accepts."""
    compiled = _compiled(options)
    files = map(shared.source, options.lattices)
    lattices: Iterable[Lattice] = lmgen.lattices.read(files, **reading_settings(options))
    if options.output and len(lattices := list(islice(lattices, 2))) != 1:
        raise ArgumentError("--output holds one automaton, so give exactly one lattice")
    for lattice in lattices:
        fst = lmgen.lattices.to_fst(lattice, arc_type="log64", **given(options, *SCORING_OPTIONS))
        result = compiled.intersect(fst, max_arcs=options.max_arcs)
        if options.output:
            _write_fst(from_pynini(result), options)
        if options.output != "-":
            best = lmgen.lattices.best_paths(result) if result.num_states() else []
            print(lattice.name, *((f"{best[0].cost:.4f}", best[0].text) if best else ("inf", "")), sep="\t")
