"""Commands that build a decoder's graphs from a lexicon."""

from __future__ import annotations

import io
from pathlib import Path
from typing import Any

import lmgen
from lmgen._fst.graph import Graph
from lmgen._fst.numeric_text import graph_suffix, is_graph, read_graph
from lmgen._fst.openfst import ARC_TYPES, MAGIC, SUMS
from lmgen._fst.symbols import read_symbols
from lmgen._lexicon.files import FORMATS
from lmgen._text import streams
from lmgen._text.normalizing import CASES, UNICODE_FORMS, normalizer
from lmgen._text.streams import File
from lmgen.cli import _shared as shared
from lmgen.cli._shared import Commands, Options, Parser, given
from lmgen.errors import ArgumentError, options_as_flags, warn
from lmgen.exact_offline import FORMS

_SILENCE_OPTIONS = ("silence", "silence_probability")


def add_commands(commands: Commands) -> None:
    """Add `graph` and `lexicon`."""
    parser = shared.add_command(commands, "graph", _graph)
    shared.add_model(parser)
    parser.add_argument(
        "--lexicon", metavar="FILE", help="the pronunciations, or L (default: spell the words)"
    )
    _add_lexicon_options(parser)
    parser.add_argument("--boundary", metavar="UNIT", help="without --lexicon, end each spelling with this")
    parser.add_argument("-o", "--output", default="-", metavar="FILE", help="(default: standard output)")
    group = parser.add_argument_group("the graph")
    shared.add_file(group, "--ctc", "build TLG for this tokens.txt or vocab.json")
    group.add_argument("--blank", metavar="SYMBOL", help="CTC's blank, or its column (default: by its name)")
    forms = [name for name, form in FORMS.items() if not form.has_failure_arcs]
    group.add_argument("--backoff", choices=forms, help="how to write a model's backoff (default: exact)")
    group.add_argument("--arc-type", choices=ARC_TYPES, help="(default: that of G, or standard)")
    group.add_argument("--push", choices=(*SUMS, "none"), help="(default: the arc type's semiring)")
    shared.add_switch(group, "--tags", "write the names of classes too")
    shared.add_weighting(group)
    shared.add_file(group, "--write-symbols", "also write the table of words")
    shared.add_file(group, "--write-phones", "also write the input's table")
    parser.set_defaults(format="fst")

    parser = shared.add_command(commands, "lexicon", _lexicon)
    parser.add_argument("lexicon", metavar="LEXICON", help="CMUdict, lexicon.txt or lexiconp.txt")
    parser.add_argument("folder", type=Path, metavar="FOLDER", help="where to write")
    shared.add_encoding(parser)
    _add_lexicon_options(parser)


def _add_lexicon_options(parser: Parser) -> None:
    group = parser.add_argument_group("the lexicon")
    group.add_argument("--lexicon-format", choices=FORMATS, help="(default: by its content)")
    group.add_argument("--case", choices=CASES, help="put its words, or spellings, in this case")
    group.add_argument("--locale", help="the language for --case, such as tr")
    group.add_argument("--unicode-form", choices=UNICODE_FORMS, type=str.upper, help="put them in this form")
    group.add_argument("--no-stress", action="store_true", help="drop the phones' stress digits")
    group.add_argument("--silence", metavar="PHONE", help="allow this phone around words")
    group.add_argument("--silence-probability", type=float, metavar="P", help="(default: 0.5)")
    shared.add_file(group, "--symbols", "number words by this table")
    shared.add_file(group, "--phones", "number phones by this table, such as the acoustic model's phones.txt")
    shared.add_switch(group, "--position-dependent", "add _B, _I, _E and _S (default: if --phones has them)")


def _read_lexicon(options: Options, file: File) -> lmgen.lexicon.Lexicon:
    settings = given(options, "encoding", "case", "unicode_form", "locale", *_SILENCE_OPTIONS)
    with options_as_flags({"format": "--lexicon-format"}):
        lexicon = lmgen.lexicon.read(
            file, format=options.lexicon_format, stress=not options.no_stress, **settings
        )
    return lmgen.lexicon.position_dependent(lexicon) if options.position_dependent else lexicon


def _tables(options: Options) -> dict[str, Any]:
    """Return `symbols` and `phones`. They stay paths if they can, so that their folders are known."""
    paths = given(options, "symbols", "phones")
    return {
        name: read_symbols(it, options.encoding) if options.encoding else it for name, it in paths.items()
    }


def _graph_or_file(name: str, options: Options, *, as_text: bool = True) -> tuple[Graph | File, str]:
    """Return the automaton in a file and its arc type, or else the file, to be read in another way."""
    file = shared.source(name)
    with streams.reading(file) as source:
        if source.head.startswith(MAGIC) or (as_text and is_graph(source, options.encoding)):
            return read_graph(source, options.encoding)
        if source.plain_file is None and not (isinstance(file, Path) and file.is_file()):
            file = io.BytesIO(source.read())  # a pipe cannot be opened again
            file.name = source.name
    return file, "standard"


def _read_grammar(options: Options) -> tuple[Any, str]:
    """Return the model or automaton that MODEL holds, and its arc type."""
    found, arc_type = _graph_or_file(options.model, options)
    if not isinstance(found, Graph):
        return shared.loaded(found, options), arc_type
    table = read_symbols(options.model_symbols, options.encoding) if options.model_symbols else None
    return (found if table is None else found.with_symbols(table, table)), arc_type


def _listed_or_given(options: Options) -> Any:
    """Return the lexicon or the transducer of `--lexicon`."""
    as_text = graph_suffix(options.lexicon) == ".fst.txt"  # a list may have numbers for words and phones
    found, _ = _graph_or_file(options.lexicon, options, as_text=as_text)
    if not isinstance(found, Graph):
        return _read_lexicon(options, found)
    if options.no_stress or given(options, "lexicon_format", "case", "position_dependent", *_SILENCE_OPTIONS):
        raise ArgumentError(f"{options.lexicon} is a transducer, which takes only --phones and --symbols")
    return found


def _spelled(model: Any, options: Options, tokenizer: Path | None) -> lmgen.lexicon.Lexicon:
    if not isinstance(model, lmgen.LanguageModel):
        raise ArgumentError("an automaton needs a --lexicon")
    settings = given(options, "boundary", *_SILENCE_OPTIONS)
    spell = normalizer(options.case, options.unicode_form, options.locale)
    lexicon = lmgen.lexicon.from_spellings(model, spell=spell, tokenizer=tokenizer, **settings)
    return lmgen.lexicon.position_dependent(lexicon) if options.position_dependent else lexicon


def _graph(options: Options) -> None:
    """Compose a lexicon with a model into LG, or with --ctc into TLG.

    MODEL may also be G as an OpenFst file, and the lexicon L. Without --lexicon, words are spelled in
    characters, or in the pieces of --tokenizer.
    """
    from lmgen._lexicon.columns import columns_of
    from lmgen._lexicon.tables import Composition, with_arc_type

    shared.check_output(options)
    if options.blank and not options.ctc:
        raise ArgumentError("--blank is for --ctc")
    if options.boundary if options.lexicon else options.lexicon_format or options.no_stress:
        raise ArgumentError("--boundary is for spellings; --lexicon-format and --no-stress need a --lexicon")
    frames = columns_of(options.ctc, options.blank, options.encoding) if options.ctc else None
    lexicon = _listed_or_given(options) if options.lexicon else None
    if tokenizer := options.tokenizer:  # here it spells the model's words, which need not be its pieces
        options.tokenizer = False
        if lexicon is not None:
            raise ArgumentError("give either --lexicon or --tokenizer to spell the words")
    model, own = _read_grammar(options)
    lexicon = _spelled(model, options, tokenizer or None) if lexicon is None else lexicon
    if isinstance(lexicon, lmgen.lexicon.Lexicon):
        if options.phones and options.ctc:
            raise ArgumentError("--ctc numbers the phones; leave out --phones")
        if not (options.phones or options.ctc):
            _report_own_phones(lexicon, options)
    model, arc_type = with_arc_type(model, options.arc_type, own)
    how = Composition(
        **_tables(options), **given(options, "backoff", "push", "tags", *shared.WEIGHTING_OPTIONS)
    )
    graph = lmgen.lexicon.composed(lexicon, model, arc_type, how, frames)
    tables = (options.write_symbols, graph.output_symbols), (options.write_phones, graph.input_symbols)
    shared.write_graph(graph, arc_type, options.output, *tables)


def _report_own_phones(lexicon: lmgen.lexicon.Lexicon, options: Options) -> None:
    """Warn that LG is in lmgen's numbers, unless their table is being written, or lies beside a file."""
    from lmgen._lexicon.phones import report_other_phones

    if options.symbols and not options.encoding and (options.symbols.parent / "phones.txt").is_file():
        return  # the composition compares the two
    if not (
        options.write_phones
        or any(report_other_phones(lexicon, it) for it in (options.output, options.lexicon))
    ):
        warn(
            "LG's phones have lmgen's own numbers, and an acoustic model with others would decode other "
            "words; pass its phones.txt as --phones, or keep these numbers with --write-phones"
        )


def _lexicon(options: Options) -> None:
    """Write L, phones.txt and words.txt for Kaldi and k2."""
    updates = (
        (options.folder / "words.txt", options.symbols),
        (options.folder / "phones.txt", options.phones),
        (options.folder / "lexiconp.txt", options.lexicon),
    )
    with streams.replacing(updates=updates):
        lexicon = _read_lexicon(options, shared.source(options.lexicon))
        lmgen.lexicon.write(lexicon, options.folder, **_tables(options))
