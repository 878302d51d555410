"""Kaldi's lang folders: a model as `G.fst`, with the lexicon and the tables that it needs."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable
from dataclasses import replace
from itertools import filterfalse
from typing import Unpack

import numpy as np

from lmgen._api.graphs import check_model
from lmgen._automata.models import graph_of
from lmgen._base.arrays import run_starts
from lmgen._base.options import spelled_out
from lmgen._fst.forms import Form, Weighting, WeightingOptions
from lmgen._fst.graph import EPSILON, Graph
from lmgen._fst.labels import BACKOFF, NO_LABEL
from lmgen._fst.openfst import fst_pieces
from lmgen._lexicon.lang import Lang
from lmgen._ngrams.arpa import UNK_SPELLINGS
from lmgen._ngrams.language_model import LanguageModel
from lmgen._text.folders import check_folder, write_folder
from lmgen._text.vocabulary import FIRST_WORD, Vocabulary
from lmgen.errors import ArgumentError, check_choice, quote, some_of, warn
from lmgen.exact_offline import FORMS

__all__ = ["write_lang"]

_CHOICE = "#d"  # leads to a state's further arcs for the same word
_FEW = 100_000
_NOISE = re.compile(r"[<\[{!#]")  # how lexicons begin the names of silence and noises


@spelled_out(Weighting)
def write_lang(
    model: LanguageModel,
    lang: str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    backoff: str = "exact_disambig",
    encoding: str | None = None,
    **weighting: Unpack[WeightingOptions],
) -> None:
    """Copy a lang folder, with a model as its `G.fst`, ready for `mkgraph.sh`. It replaces `format_lm.sh`.

    G's disambiguation symbols are added to `words.txt`, `phones.txt` and the lists in `phones/`, and get
    their loops in `L_disambig.fst`. No existing label changes. Words that only one side has are left out,
    with a warning. The files appear all together or not at all.

    Args:
        model: A model of any kind. In the graph, a sentence costs what its best parse or path does.
        lang: A folder from Kaldi's `prepare_lang.sh` or from `lmgen.lexicon.write`.
        out: The folder to write. It may be an earlier result, or `lang` itself; other files in it are kept.
        backoff: `"exact_disambig"`, or `"disambig"` for the G of `arpa2fst`, in which sentences can cost less
            than the model says.
        encoding: The encoding of the folder's tables, which the copy keeps. By default, UTF-8.
        lm_weight, word_bonus: As in `lmgen.to_fst`.
    """
    check_model(model)
    check_choice("backoff", backoff, [name for name, form in FORMS.items() if form.determinizable])
    source, target = Lang(check_folder("lang", lang), encoding), check_folder("out", out)
    source.check_replaceable(target)
    graph = _grammar(model, FORMS[backoff], source, Weighting(**weighting))
    write_folder(target, {**source.files(), "G.fst": fst_pieces(graph)})


def _grammar(model: LanguageModel, form: Form, lang: Lang, weighting: Weighting) -> Graph:
    """Return G in the folder's labels, deterministic and without ε, and give the folder G's symbols."""
    labels, last = _word_labels(model.vocabulary, lang), max(lang.spoken.values())
    # Words without a pronunciation, and then the special symbols, are numbered after the lexicon's words.
    unspoken = list(filterfalse(labels.__contains__, model.vocabulary))
    table = labels | {word: label for label, word in enumerate(unspoken, last + 1)}
    graph = graph_of(model, form, table, "tropical", weighting=weighting)
    for symbol in form.reads:
        lang.passing(symbol)
    is_above = graph.ilabels > last
    above = graph.ilabels[is_above] - last
    names = {label - last: symbol for symbol, label in (graph.input_symbols or {}).items() if label > last}
    new, used = np.full(above.max(initial=0) + 1, NO_LABEL, np.int32), np.flatnonzero(np.bincount(above))
    for place in used[used > len(unspoken)].tolist():
        new[place] = lang.passing(names[place].rstrip("_"))
    ilabels = graph.ilabels.copy()
    ilabels[is_above] = new[above]
    ilabels[ilabels == EPSILON] = lang.passing(BACKOFF)
    nonterminals = [label for word, label in labels.items() if word.startswith("#nonterm")]
    olabels = graph.olabels
    if nonterminals:
        olabels = np.where(np.isin(olabels, nonterminals), np.int32(EPSILON), olabels)
    graph = replace(graph, ilabels=ilabels, olabels=olabels).with_symbols(None, None)
    if dropped := np.count_nonzero(ilabels == NO_LABEL):
        graph = graph.with_arcs(ilabels != NO_LABEL)
        if dropped > graph.arc_count // _FEW:  # a few dead states do no harm, and are slow to find
            graph = graph.trimmed()
    if graph.start < 0:
        raise ArgumentError(f"every sentence of the model needs a word that {lang.folder} lacks; add them")
    return _deterministic(graph.arc_sorted(), lang)


def _word_labels(vocabulary: Vocabulary, lang: Lang) -> dict[str, int]:
    """Return the label of each word of a model that the lexicon pronounces, and say which are left out."""
    words, spoken = vocabulary.words[FIRST_WORD:], lang.spoken
    labels = {word: spoken[word] for word in words if word in spoken}
    if not labels:
        raise ArgumentError(
            f"the model and {lang.folder} have no word in common; check the letter case of both"
        )
    # The model scores any word that it lacks as its unknown word, so that may go by another name.
    names = (name for name in (vocabulary.unk, *UNK_SPELLINGS, *lang.oov) if name not in labels)
    if unk := next((name for name in names if name in spoken), None):
        labels[vocabulary.unk] = spoken[unk]
        if unk != vocabulary.unk:
            warn(f"{lang.folder} lacks {quote(vocabulary.unk)}, so G has {quote(unk)} for the unknown word")
    _report(
        filterfalse(spoken.__contains__, words),
        f"of the model have no pronunciation in {lang.folder}, so G leaves them out",
        "add them to the lexicon and make the folder again",
    )
    _report(
        (
            word
            for word in filterfalse(labels.__contains__, spoken)
            if not (word == unk or _NOISE.match(word))
        ),
        f"of {lang.folder} are not in the model, so they cannot be recognised",
        "add them to the model",
    )
    return labels


def _report(words: Iterable[str], fault: str, remedy: str) -> None:
    if listed := list(words):
        warn(f"{len(listed):,} word(s) {fault}: {some_of(listed, len(listed))}; if you need them, {remedy}")


def _deterministic(graph: Graph, lang: Lang) -> Graph:
    """Move a state's second arc for each label to a new state, behind a symbol; then its third, and so on.

    Kaldi would otherwise merge those paths as it determinizes, which need not end.
    """
    sources = graph.sources()
    if (is_first := run_starts(sources) | run_starts(graph.ilabels)).all():
        return graph
    places = np.arange(graph.arc_count)
    ranks = places - np.maximum.accumulate(places * is_first)
    width = int(ranks.max()) + 1
    keys, numbers = np.unique((sources.astype(np.int64) * width + ranks)[~is_first], return_inverse=True)
    sources[~is_first], new = graph.state_count + numbers, graph.state_count + np.arange(len(keys))
    finals = np.append(graph.finals, np.full(len(keys), np.inf, graph.finals.dtype))
    entered_from = np.where(keys % width == 1, keys // width, new - 1)
    moved = Graph.of_arcs(graph.start, finals, sources, *graph.arcs()[1:])
    return moved.with_added(entered_from, lang.passing(_CHOICE), EPSILON, 0, new)
