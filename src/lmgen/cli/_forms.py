"""Writing an edited model in the form in which it was read."""

from __future__ import annotations

import io
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from lmgen._api.graphs import checked_graph
from lmgen._api.storage import format_for
from lmgen._fst.forms import Weighting
from lmgen._fst.graph import EPSILON, Graph, Symbols
from lmgen._fst.labels import find_special
from lmgen._fst.openfst import MAGIC, parse_fst
from lmgen._fst.symbols import read_symbols
from lmgen._ngrams.model import BackoffModel
from lmgen._text.streams import reading
from lmgen.cli import _shared as shared
from lmgen.cli._shared import Options
from lmgen.exact_offline import FORMS


def edit_in_form(options: Options, edit: Callable[[Any], Any]) -> None:
    """Read a model, edit it and write it. An OpenFst file keeps its form, arc type and labels by default."""
    file = shared.source(options.model)
    is_graph = format_for(shared.sink(options.output), options.format, BackoffModel).is_graph
    with reading(file) as source:
        if not (is_graph and source.head.startswith(MAGIC)):
            again: Any = file if source.plain_file else source  # a pipe opens only once
            shared.write_output(edit(shared.loaded(again, options)), options)
            return
        data = io.BytesIO(source.read())
        data.name = source.name
    model = edit(shared.loaded(data, options))
    old, arc_type, _ = parse_fst(data.getvalue(), data.name, encoding=options.encoding or "utf-8")
    table = (
        read_symbols(options.model_symbols, options.encoding) if options.model_symbols else old.input_symbols
    )
    backoff, arc_type = options.backoff or _form_of(old, table or {}), options.arc_type or arc_type
    graph = checked_graph(
        model,
        backoff,
        arc_type,
        options.symbols or table,
        bool(options.tags),
        options.encoding,
        Weighting(**shared.given(options, *shared.WEIGHTING_OPTIONS)),
    )
    written = graph if old.input_symbols else replace(graph, input_symbols=None, output_symbols=None)
    shared.write_graph(written, arc_type, options.output, (options.write_symbols, graph.input_symbols))


def _form_of(graph: Graph, table: Symbols) -> str:
    """Return the form of a graph that was read back as a model, and so has one backoff arc from a state."""
    silent = graph.ilabels[graph.olabels == EPSILON]
    read = np.unique(silent if len(silent) else graph.ilabels)
    return next(
        (
            name
            for name, form in FORMS.items()
            if len(form.reads) == 1 and find_special(table, form.reads[0]) in read
        ),
        "epsilon",
    )
