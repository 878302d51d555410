"""Any kind of model as a graph that keeps what its form promises, and records it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lmgen._automata.backoff import forbidden
from lmgen._fst.forms import Form, Origin, Weighting, with_origin
from lmgen._fst.graph import Blocks, Graph, Symbols
from lmgen._fst.labels import Labels
from lmgen._fst.symbols import SymbolsLike
from lmgen._ngrams.language_model import LanguageModel
from lmgen._ngrams.model import BackoffModel
from lmgen._ngrams.ngram_model import NgramModel
from lmgen.errors import ArgumentTypeError

_NEUTRAL = Weighting()


def graph_of(
    model: LanguageModel,
    form: Form,
    symbols: SymbolsLike | None,
    semiring: str,
    *,
    tags: bool = False,
    weighting: Weighting = _NEUTRAL,
) -> Graph:
    """Return a model's graph. Every call that makes one for a user goes through `blocks_of`."""
    return blocks_of(model, form, symbols, semiring, tags=tags, weighting=weighting).whole()


def blocks_of(
    model: LanguageModel,
    form: Form,
    symbols: SymbolsLike | None,
    semiring: str,
    *,
    tags: bool,
    weighting: Weighting,
) -> Graph | Blocks:
    """Return the same graph. A large one of a backoff model is left to be made as it is written."""
    if tags and not hasattr(model, "with_classes"):
        raise ArgumentTypeError(f"tags is for a class model, not a {type(model).__name__}")
    model = model.to_backoff() if isinstance(model, NgramModel) else model
    form = model.form_for(form)
    form.check_semiring(semiring)
    if isinstance(model, BackoffModel):
        graph = form.build(model, Labels(model.vocabulary, symbols), semiring)
    else:
        graph = model.to_graph(form, symbols, semiring, tags=tags)
    weighted = _weigher(model, graph.input_symbols or {}, weighting)
    origin = _origin(model, form, semiring).weighted(weighting, semiring)
    if isinstance(graph, Graph):
        return with_origin(weighted(graph), origin)
    return with_origin(replace(graph, part=lambda run: weighted(graph.part(run))), origin)


def _weigher(model: LanguageModel, table: Symbols, weighting: Weighting) -> Callable[[Graph], Graph]:
    if weighting.is_neutral:
        return lambda graph: graph
    words = np.array([table[word] for word in model.vocabulary if word in table])
    return lambda graph: weighting.applied(graph, np.isin(graph.ilabels, words))


def _origin(model: LanguageModel, form: Form, semiring: str) -> Origin:
    backs_off = getattr(model, "order", None) != 1
    sums_paths = model.sums_paths or (form.sums_paths and backs_off)
    is_tailored = form.keeps_dear_paths and backs_off and semiring == "tropical"
    exact_in = (semiring,) if is_tailored else form.exact_in
    reads_back = isinstance(model, BackoffModel) and not sums_paths
    if reads_back and not form.has_failure_arcs:
        reads_back = not len(forbidden(model))  # type: ignore[arg-type]
    unk, tokens = (
        model.vocabulary.unk,
        "words" if model.vocabulary.tokenizer else str(model.vocabulary.tokens),
    )
    return Origin(form.name, form.determinizable, exact_in, sums_paths, reads_back, unk, tokens)
