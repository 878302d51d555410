"""Recogniser lattices: reading them, training on them, rescoring them and taking their best paths.

`lmgen.count_lattices` counts them.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from lmgen._base.optional import pynini
from lmgen._base.options import flags_checked
from lmgen._fst.cycles import PathError
from lmgen._fst.graph import EPSILON, Graph
from lmgen._fst.labels import NO_LABEL, Labels
from lmgen._fst.openfst import ARC_TYPES, Fst, from_pynini, is_fst, to_pynini
from lmgen._fst.symbols import SymbolsLike, symbols_of
from lmgen._ngrams.language_model import LanguageModel
from lmgen._ngrams.ngram_model import NgramModel
from lmgen._text.streams import File
from lmgen._text.vocabulary import Vocabulary
from lmgen.errors import (
    ArgumentError,
    ArgumentTypeError,
    FormatError,
    check_amount,
    check_choice,
    check_type,
    check_whole,
    option,
    some_of,
    warn,
)
from lmgen.lattices._chains import Arcs, chain_of
from lmgen.lattices._lattice import Lattice
from lmgen.lattices._reader import Lattices, Reader
from lmgen.lattices._rescoring import approximated, with_model, without_model
from lmgen.lattices._stream import scaled_arcs, word_set
from lmgen.lattices._writer import Writer

__all__ = ["Hypothesis", "Lattice", "best_paths", "read", "rescore", "to_fst", "train", "write"]


def __getattr__(name: str) -> Any:
    """Find `train`, which lives with the other calls that estimate a model, above this package."""
    if name != "train":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return import_module("lmgen._api.training").train_lattices


class Hypothesis(NamedTuple):
    """A sequence of words, and the scaled cost of its best path."""

    words: tuple[str, ...]
    cost: float

    @property
    def text(self) -> str:
        """The words, joined by spaces."""
        return " ".join(self.words)


@flags_checked
def read(
    lattices: Lattices,
    *,
    symbols: SymbolsLike | None = None,
    acceptor: bool | None = None,
    posteriors: bool = False,
    encoding: str | None = None,
) -> Iterator[Lattice]:
    """Yield the lattices of files and folders, one at a time. The arguments are those of `count_lattices`."""
    reader = Reader(symbols, acceptor, encoding, posteriors, alignments=True)
    return (unparsed.parse() for unparsed in reader.unparsed(lattices))


def write(
    lattices: Lattice | Iterable[Lattice],
    file: File,
    *,
    symbols: SymbolsLike | None = None,
    format: str | None = None,
    encoding: str | None = None,
) -> None:
    """Write lattices one after another. The file appears whole or not at all.

    Args:
        lattices: The lattices.
        file: A path, an open file, or one of Kaldi's specifiers, such as `"ark,scp:lat.ark,lat.scp"`.
        symbols: The number of each word, for Kaldi's archives: a `pynini.SymbolTable`, a dict or a file.
        format: `"kaldi"` or `"kaldi_text"`, which keep alignments, or HTK's `"slf"`. By default, `x.ark` and
            `lat.1.gz` are the first, `x.ark.txt` is the second, and other names are the last.
        encoding: That of the `symbols` file.
    """
    table = None if symbols is None else symbols_of(symbols, encoding)
    Writer(file, format, table).write(read(lattices, symbols=table))


@flags_checked
def rescore(
    lattice: Lattice | Fst,
    model: LanguageModel,
    *,
    old: LanguageModel | None = None,
    approximate_old: bool = False,
    ignore: Iterable[str] = (),
) -> Lattice:
    """Return a lattice that has the costs of `model`, in place of those of an old one.

    States are split by the models' histories, so each path gets exactly `model.score` of its words, `</s>`
    included. The acoustic costs stay, as do Kaldi's alignments, and an HTK file's scale and word penalty.

    Args:
        lattice: A lattice, or a `pynini.Fst` whose weights are acoustic costs.
        model: A model of any kind. It scores a word that it lacks as its unknown word.
        old: The model that made the lattice. Its costs are subtracted, so that Kaldi's transition and
            pronunciation costs stay. Without it, the whole of each language-model cost is replaced.
        approximate_old: The decoder's graph had ε or `#0` for the backoff arcs of `old`, as `arpa2fst`'s
            has. Subtract the cost of the best path through that graph, as `lattice-lmrescore` does.
        ignore: Words that the models do not see, such as silence and noise. They stay in the lattice.
    """
    check_type("model", model, LanguageModel)
    lattice, ignored = _one(lattice), word_set(ignore)
    if old is not None:
        check_type("old", old, LanguageModel)
    if approximate_old:
        if not isinstance(old, NgramModel):
            raise ArgumentError(f"{option('approximate_old', True)} needs a backoff model as {option('old')}")
        lattice = without_model(lattice, old, approximated(old.to_backoff()), ignored)
    elif old is not None:
        lattice = without_model(lattice, old, old.stepper(), ignored)
    else:
        if lattice._alignments and len(lattice._alignments.ids) and lattice._language.any():
            warn(
                "rescoring drops Kaldi's transition and pronunciation costs; to keep them, pass the model "
                f"that made the lattices as {option('old')}"
            )
        lattice = replace(lattice, _language=np.zeros(lattice.arc_count))
    return with_model(lattice, model, ignored)


def best_paths(
    lattice: Lattice | Fst,
    *,
    top: int = 1,
    acoustic_scale: float = 1.0,
    lm_scale: float = 1.0,
    ignore: Iterable[str] = (),
) -> list[Hypothesis]:
    """Return the `top` best distinct word sequences, best first; fewer if the lattice has no more.

    A path that costs over 700 more than the best may be left out. The options are those of `count_lattices`.
    """
    check_whole("top", top, least=1)
    lattice = _one(lattice)
    arcs = _arcs(lattice, acoustic_scale, lm_scale, ignore)
    try:
        chain = chain_of(arcs)
    except PathError as error:
        raise FormatError(f"{lattice._origin}: {error}") from None
    if chain is None:
        return []
    # Pushed costs are small, so OpenFst's single precision suffices. But a cyclic chain sums over ε cycles.
    arcs, base = (arcs.where(arcs.costs < np.inf), 0.0) if chain.is_cyclic else (chain.arcs(), chain.cost)
    fst = to_pynini(arcs.graph()).connect()
    best = pynini.shortestpath(fst if top == 1 else fst.rmepsilon(), nshortest=top, unique=top > 1)
    hypotheses = [
        Hypothesis(tuple(lattice._words[label] for label in labels), base + cost)
        for labels, cost in _paths(from_pynini(best))
    ]
    return sorted(hypotheses, key=lambda hypothesis: (hypothesis.cost, hypothesis.words))


def to_fst(
    lattice: Lattice,
    *,
    acoustic_scale: float = 1.0,
    lm_scale: float = 1.0,
    ignore: Iterable[str] = (),
    arc_type: str = "standard",
    symbols: SymbolsLike | None = None,
) -> Fst:
    """Return a lattice as an acceptor with one cost on each arc, sorted by label and with its symbols.

    The scales and `ignore` are those of `count_lattices`, and `arc_type` and `symbols` those of
    `lmgen.to_fst`, except that a word which `symbols` lacks is an error.
    """
    check_choice("arc_type", arc_type, ARC_TYPES)
    lattice = _one(lattice)
    arcs = _arcs(lattice, acoustic_scale, lm_scale, ignore)
    if not arcs.costs.min(initial=0) > -np.inf:
        raise FormatError(f"{lattice._origin}: it has an arc of infinite probability")
    arcs = arcs.where(arcs.costs < np.inf)
    used = np.setdiff1d(arcs.labels, [EPSILON])
    words = [lattice._words[label] for label in used.tolist()]
    vocabulary = Vocabulary(words)
    table = Labels(vocabulary, symbols)
    labels = np.zeros(len(lattice._words), np.int32)
    labels[used] = table.of_words[[vocabulary.id(word) for word in words]]
    if missing := [lattice._words[label] for label in np.flatnonzero(labels == NO_LABEL).tolist()]:
        raise ArgumentError(f"symbols lacks words of {lattice._origin}: {some_of(missing, len(missing))}")
    graph = arcs._replace(labels=labels[arcs.labels]).graph()
    return to_pynini(graph.with_symbols(table.symbols, table.symbols), arc_type)


def _one(lattice: Lattice | Fst) -> Lattice:
    if not isinstance(lattice, Lattice) and not is_fst(lattice):
        raise ArgumentTypeError(
            f"lattice must be a Lattice or a pynini.Fst, not a {type(lattice).__name__}; read files with "
            "lmgen.lattices.read"
        )
    return next(read(lattice))


def _arcs(lattice: Lattice, acoustic_scale: float, lm_scale: float, ignore: Iterable[str]) -> Arcs:
    check_amount("acoustic_scale", acoustic_scale)
    check_amount("lm_scale", lm_scale)
    return scaled_arcs(lattice, acoustic_scale, lm_scale, word_set(ignore))


def _paths(graph: Graph) -> Iterator[tuple[tuple[int, ...], float]]:
    """Yield the labels and the cost of each path of an acyclic graph."""
    offsets, finals = graph.offsets.tolist(), graph.finals.tolist()
    arcs = list(zip(graph.olabels.tolist(), graph.costs.tolist(), graph.targets.tolist(), strict=True))
    pending: list[tuple[int, tuple[int, ...], float]] = [(graph.start, (), 0.0)]
    while pending:
        state, labels, cost = pending.pop()
        if finals[state] < np.inf:
            yield labels, cost + finals[state]
        for label, more, target in arcs[offsets[state] : offsets[state + 1]]:
            pending.append((target, labels if label == EPSILON else (*labels, label), cost + more))
