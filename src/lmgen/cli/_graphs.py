"""Commands that build a decoder's graphs from a lexicon."""

from __future__ import annotations

import io
from pathlib import Path
from typing import Any

import lmgen
from lmgen._fst.openfst import ARC_TYPES, MAGIC, parse_fst
from lmgen._fst.symbols import read_symbols
from lmgen._lexicon.files import FORMATS
from lmgen._text import streams
from lmgen._text.normalizing import CASES, UNICODE_FORMS, normalizer
from lmgen.cli import _shared as shared
from lmgen.cli._shared import Commands, Options, Parser, given
from lmgen.errors import ArgumentError, options_as_flags
from lmgen.exact_offline import FORMS

_SILENCE_OPTIONS = ("silence", "silence_probability")


def add_commands(commands: Commands) -> None:
    """Add `graph` and `lexicon`."""
    parser = shared.add_command(commands, "graph", _graph)
    shared.add_model(parser)
    parser.add_argument("--lexicon", metavar="FILE", help="the pronunciations (default: spell the words)")
    _add_lexicon_options(parser)
    parser.add_argument("--boundary", metavar="UNIT", help="without --lexicon, end each spelling with this")
    parser.add_argument("-o", "--output", default="-", metavar="FILE", help="(default: standard output)")
    group = parser.add_argument_group("the graph")
    shared.add_file(group, "--ctc", "build TLG for this tokens.txt or vocab.json")
    group.add_argument("--blank", metavar="SYMBOL", help="CTC's blank, or its column (default: by its name)")
    forms = [name for name, form in FORMS.items() if not form.has_failure_arcs]
    group.add_argument("--backoff", choices=forms, help="how to write a model's backoff (default: exact)")
    group.add_argument("--arc-type", choices=ARC_TYPES, help="(default: that of G, or standard)")
    group.add_argument("--push", choices=("tropical", "log"), help="(default: the arc type's semiring)")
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


def _read_lexicon(options: Options) -> lmgen.lexicon.Lexicon:
    settings = given(options, "encoding", "case", "unicode_form", "locale", *_SILENCE_OPTIONS)
    file = shared.source(options.lexicon)
    with options_as_flags({"format": "--lexicon-format"}):
        return lmgen.lexicon.read(
            file, format=options.lexicon_format, stress=not options.no_stress, **settings
        )


def _read_symbols(options: Options) -> dict[str, int] | None:
    return read_symbols(options.symbols, options.encoding) if options.symbols else None


def _read_grammar(options: Options) -> tuple[Any, str]:
    """Return the model or automaton that MODEL holds, and its arc type."""
    file = shared.source(options.model)
    with streams.reading(file) as source:
        if source.head.startswith(MAGIC):
            graph, arc_type, _ = parse_fst(source.read(), source.name)
            if options.model_symbols:
                table = read_symbols(options.model_symbols, options.encoding)
                graph = graph.with_symbols(table, table)
            return graph, arc_type
        if source.plain_file is None and not (isinstance(file, Path) and file.is_file()):
            file = io.BytesIO(source.read())  # a pipe cannot be opened again
            file.name = source.name
    return shared.loaded(file, options), "standard"


def _graph(options: Options) -> None:
    """Compose a lexicon with a model into LG, or with --ctc into TLG.

    MODEL may also be G as a binary OpenFst file.
    """
    from lmgen._lexicon.columns import columns_of
    from lmgen._lexicon.ctc import ctc_graph
    from lmgen._lexicon.tables import Composition, with_arc_type

    shared.check_output(options)
    if options.blank and not options.ctc:
        raise ArgumentError("--blank is for --ctc")
    if options.boundary if options.lexicon else options.lexicon_format or options.no_stress:
        raise ArgumentError("--boundary is for spellings; --lexicon-format and --no-stress need a --lexicon")
    frames = columns_of(options.ctc, options.blank, options.encoding) if options.ctc else None
    lexicon = _read_lexicon(options) if options.lexicon else None
    model, arc_type = _read_grammar(options)
    if lexicon is None:
        if not isinstance(model, lmgen.LanguageModel):
            raise ArgumentError("an automaton needs a --lexicon")
        spell = normalizer(options.case, options.unicode_form, options.locale)
        settings = given(options, "boundary", *_SILENCE_OPTIONS)
        lexicon = lmgen.lexicon.from_spellings(model, spell=spell, **settings)
    model, arc_type = with_arc_type(model, options.arc_type, arc_type)
    lexicon = lexicon if frames is None else frames.audible(lexicon)
    how = Composition(
        symbols=_read_symbols(options), **given(options, "backoff", "push", "tags", *shared.WEIGHTING_OPTIONS)
    )
    graph = lmgen.lexicon.expanded(lmgen.lexicon.Lookahead(lexicon, model, arc_type, how))
    if frames is not None:
        graph = ctc_graph(graph, lexicon, frames)
    tables = (options.write_symbols, graph.output_symbols), (options.write_phones, graph.input_symbols)
    shared.write_graph(graph, arc_type, options.output, *tables)


def _lexicon(options: Options) -> None:
    """Write L, phones.txt and words.txt for Kaldi and k2."""
    updates = (
        (options.folder / "words.txt", options.symbols),
        (options.folder / "lexiconp.txt", options.lexicon),
    )
    with streams.replacing(updates=updates):
        lmgen.lexicon.write(_read_lexicon(options), options.folder, symbols=_read_symbols(options))
