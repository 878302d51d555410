"""Saying aloud that a graph and a caller's symbol table, or lang folder, no longer fit each other."""

from __future__ import annotations

import io
import os
from contextlib import suppress
from pathlib import Path

import numpy as np

from lmgen._fst.forms import Form
from lmgen._fst.graph import EPSILON, Blocks, Graph, Symbols
from lmgen._fst.labels import BACKOFF, PHI
from lmgen._fst.openfst import parse_fst
from lmgen._fst.symbols import LEXICON, read_symbols
from lmgen._text.streams import name_of
from lmgen.errors import LmgenError, option, quote, some_of, warn

_KALDI_LANG = "for a Kaldi recipe, use lmgen kaldi-lang (lmgen.kaldi.write_lang)"


def report_added(given: Symbols, table: Symbols | None) -> None:
    """Warn of the symbols that a graph's table has and the caller's lacks."""
    if added := [symbol for symbol, label in (table or {}).items() if symbol not in given and label]:
        remedy = "use the graph's own table from now on"
        if any(symbol[0] == "#" for symbol in added):
            remedy += f". An L made with yours lacks their loops, so paths are lost; {_KALDI_LANG}"
        warn(f"added {some_of(added, len(added))} to a copy of your symbols; {remedy}")


def report_renumbered(file: object, table: Symbols) -> None:
    """Warn if a table is about to replace one that has other numbers."""
    if not (isinstance(file, str | os.PathLike) and (old := table_in(Path(file)))):
        return
    if changed := [symbol for symbol, label in old.items() if label and table.get(symbol) != label]:
        remedy = f"make them again; to keep a table's words as they are, pass it as {option('symbols')}"
        warn(
            f"{name_of(file)} is overwritten with other numbers for {some_of(changed, len(changed))}, "
            f"so graphs and models that were made with it no longer fit; {remedy}"
            + f"; {_KALDI_LANG}"
            * (Path(file).parent / LEXICON).exists()
        )


def lang_of(*files: object) -> Path | None:
    """Return the lang folder that one of some files is in, if any is."""
    folders = (Path(file).parent for file in files if isinstance(file, str | os.PathLike))
    return next((folder for folder in folders if (folder / LEXICON).is_file()), None)


def report_misfit(graph: Graph | Blocks, form: Form, given: Symbols | None, *files: object) -> None:
    """Warn if a graph outgrew the `given` table, or would go wrong in a recipe that it seems to be for.

    It seems so if one of `files` is in a lang folder, or if the `given` table is Kaldi's and not ours.
    """
    if given is not None:
        report_added(given, graph.input_symbols)
    lang = lang_of(*files)
    is_kaldis = given is not None and BACKOFF in given and PHI not in given
    if (lang or (is_kaldis and form.exact_in and not form.reads)) and not form.determinizable:
        warn(
            "if G is for mkgraph.sh, this form does not survive its determinization, which can make HCLG "
            f"much larger and its costs wrong; {_KALDI_LANG}"
        )
    elif lang and isinstance(graph, Graph) and (fault := _fault(graph, given, lang)):
        warn(f"G does not fit {lang}: {fault}; {_KALDI_LANG}")


def _fault(graph: Graph, given: Symbols | None, lang: Path) -> str | None:
    """Say why a folder's L cannot be composed with a graph, unless `report_added` has."""
    table, words = graph.input_symbols or {}, table_in(lang / "words.txt")
    used = set(np.unique(graph.ilabels).tolist()) - {EPSILON}
    if others := [word for word, label in table.items() if label in used and words.get(word, label) != label]:
        return f"its words.txt has another label for {quote(others[0])}"
    with suppress(LmgenError, OSError):
        used -= set(np.unique(parse_fst((lang / LEXICON).read_bytes(), LEXICON)[0].olabels).tolist())
        used &= set(np.unique(graph.ilabels[graph.olabels == EPSILON]).tolist())
        if lost := [name for name, label in table.items() if label in used and name in (given or table)]:
            return f"its {LEXICON} has no loops for {some_of(lost, len(lost))}, so paths are lost"
    return None


def table_in(path: Path) -> Symbols:
    """Return the table in a file, which may be an output of this call. Anything else gives an empty one."""
    with suppress(LmgenError, OSError, ValueError):
        data = path.read_bytes() if path.is_file() else b""
        with suppress(LmgenError):
            return read_symbols(io.BytesIO(data))
        return read_symbols(io.BytesIO(data), "latin-1")
    return {}
