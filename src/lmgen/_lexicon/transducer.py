"""L, the lexicon as a transducer, and the files that Kaldi and k2 expect of it."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from lmgen._base.arrays import Array
from lmgen._base.options import flags_checked
from lmgen._fst.graph import EPSILON, Graph
from lmgen._fst.labels import MARK
from lmgen._fst.mismatches import report_renumbered
from lmgen._fst.numeric_text import text_pieces
from lmgen._fst.openfst import Fst, fst_pieces, to_pynini
from lmgen._fst.symbols import SymbolsLike, symbols_pieces
from lmgen._lexicon.phones import with_phones
from lmgen._lexicon.pronunciations import Lexicon
from lmgen._lexicon.tables import Tables, no_silence_label, tables_of
from lmgen._text import streams
from lmgen._text.lines import shielded
from lmgen.errors import ArgumentTypeError


@flags_checked
def to_fst(
    lexicon: Lexicon,
    *,
    disambiguate: bool = True,
    arc_type: str = "standard",
    symbols: SymbolsLike | None = None,
    phones: SymbolsLike | None = None,
) -> Fst:
    """Return L as Kaldi builds it: a loop of one path for each pronunciation, its word on the first arc.

    It is sorted by output label, so `pynini.compose(L, G)` works if `symbols` is G's input table.

    Args:
        lexicon: The pronunciations.
        disambiguate: Include the `#n` symbols, and the loops that let G's `#0` through.
        arc_type: `"standard"`, `"log"` or `"log64"`.
        symbols: The words' labels: a `pynini.SymbolTable`, a dict, or a file such as `words.txt`.
        phones: The phones' labels, such as an acoustic model's `phones.txt`, in the same forms. If it has
            phones such as `AA_B`, the lexicon's are given their positions, as by `position_dependent`.
    """
    lexicon = with_phones(lexicon, phones)
    return to_pynini(_linear(lexicon, tables_of(lexicon, symbols), disambiguate), arc_type)


def write(
    lexicon: Lexicon,
    folder: str | os.PathLike[str],
    *,
    symbols: SymbolsLike | None = None,
    phones: SymbolsLike | None = None,
) -> None:
    """Write L and its tables into a folder, which is made if need be. All are replaced, or none.

    The files are `phones.txt`, `words.txt`, `disambig.int`, `lexiconp.txt`, Kaldi's `L.fst` and
    `L_disambig.fst`, and the same two as text for `k2.Fsa.from_openfst`: `L.fst.txt`, `L_disambig.fst.txt`.

    Args:
        lexicon: The pronunciations.
        folder: Where to write.
        symbols, phones: The labels of the words and of the phones, as in `to_fst`.
    """
    if not streams.is_path(folder) or "\0" in os.fspath(folder):
        raise ArgumentTypeError(f"folder must be a path, not {folder!r:.60}")
    updates = (Path(folder, "words.txt"), symbols), (Path(folder, "phones.txt"), phones)
    with streams.replacing(updates=updates):
        lexicon = with_phones(lexicon, phones)
        _write_files(lexicon, tables_of(lexicon, symbols), folder)


def _write_files(lexicon: Lexicon, tables: Tables, folder: str | os.PathLike[str]) -> None:
    report_renumbered(Path(folder, "words.txt"), tables.words)
    report_renumbered(Path(folder, "phones.txt"), tables.phones)
    numbered = (label for symbol, label in tables.phones.items() if MARK.fullmatch(symbol))
    marks = sorted(
        {*numbered, *tables.passed.values()} - {*tables.of_phones[: len(lexicon.phones) + 1].tolist()}
    )
    lines = (f"{word}\t{probability!r}\t{' '.join(phones)}\n" for word, phones, probability in lexicon)
    files: dict[str, Iterable[streams.Piece]] = {
        "phones.txt": symbols_pieces(tables.phones),
        "words.txt": symbols_pieces(tables.words),
        "disambig.int": (f"{label}\n".encode() for label in marks),
        "lexiconp.txt": [shielded("".join(lines).encode())],
    }
    for name, disambiguate in (("L", False), ("L_disambig", True)):
        graph = _linear(lexicon, tables, disambiguate).with_symbols(None, None)
        files |= {f"{name}.fst": fst_pieces(graph), f"{name}.fst.txt": text_pieces(graph)}
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise streams.file_error("make the folder", os.fspath(folder), error) from None
    for name, pieces in files.items():
        streams.write(Path(folder, name), pieces)


def silence_arcs(lexicon: Lexicon, tables: Tables, *, disambiguate: bool = True) -> list[tuple[int, float]]:
    """Return the label and cost of taking the optional silence and of not taking it, if there is one."""
    if lexicon.silence is None:
        return []
    own = lexicon.phones.index(lexicon.silence) + 1, no_silence_label(lexicon) if disambiguate else EPSILON
    costs = -math.log(lexicon.silence_probability), -math.log1p(-lexicon.silence_probability)
    return sorted(zip(tables.of_phones[[*own]].tolist(), costs, strict=True))


def closed(lexicon: Lexicon, tables: Tables, words: list[Array], *, disambiguate: bool = True) -> Graph:
    """Close the paths of words into L, with its optional silence and the loops that let G's symbols pass.

    `words` holds the arcs' sources, input labels, output labels, costs and targets. Each path leaves state 0
    and returns to it.
    """
    sources, *columns = words
    loop = 0 if lexicon.silence is None else int(sources.max()) + 1
    added = [(loop, phone, word, 0.0, loop) for word, phone in tables.passed.items() if disambiguate]
    added += [
        (0, label, 0, cost, loop) for label, cost in silence_arcs(lexicon, tables, disambiguate=disambiguate)
    ]
    columns = [np.where(sources == 0, loop, sources), *columns]
    if added:
        columns = [np.append(*parts) for parts in zip(columns, zip(*added, strict=True), strict=True)]
    finals = np.where(np.arange(columns[0].max() + 1) == loop, 0.0, np.inf)
    return Graph.of_arcs(0, finals, *columns).with_symbols(tables.phones, tables.words)


def _linear(lexicon: Lexicon, tables: Tables, disambiguate: bool) -> Graph:
    entries = tables.entries(lexicon, disambiguate=disambiguate)
    firsts, size = entries.offsets[:-1], len(entries.labels)
    olabels, costs, is_inner = np.zeros(size, np.int32), np.zeros(size), np.ones(size, np.bool_)
    olabels[firsts], costs[firsts], is_inner[firsts] = entries.words, entries.costs, False
    sources = np.cumsum(is_inner) * is_inner
    arcs = [sources, entries.labels, olabels, costs, np.append(sources[1:], 0)]
    graph = closed(lexicon, tables, arcs, disambiguate=disambiguate)
    return graph.inverse().arc_sorted().inverse()
