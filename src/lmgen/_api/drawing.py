"""Pictures of small automata, laid out by Graphviz."""

from __future__ import annotations

import math
import os
import shutil
import subprocess
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import PurePath
from typing import Any

from lmgen._base.display import is_right_to_left, legible
from lmgen._base.optional import pynini
from lmgen._fst.graph import EPSILON, MAX_DRAWN_ARCS, Graph, Symbols
from lmgen._fst.labels import find_special
from lmgen._fst.openfst import Fst, from_pynini, is_fst
from lmgen._text.streams import name_of, write
from lmgen.errors import (
    ArgumentError,
    ArgumentTypeError,
    LimitError,
    MissingDependencyError,
    check_whole,
    warn,
)
from lmgen.exact_offline import FORMS

_FORMATS = ("svg", "png", "pdf", "dot")
_LONGEST_LABEL = 40
_PATIENCE = 60  # seconds


@dataclass(frozen=True, repr=False)
class Drawing:
    """A picture of an automaton, which a notebook shows. Make one with `lmgen.draw`.

    Attributes:
        dot: The picture in Graphviz's language.
    """

    dot: str

    def save(self, file: str | os.PathLike[str]) -> None:
        """Write it as the extension says: `.svg`, `.png`, `.pdf`, or `.dot`, which needs no Graphviz."""
        kind = PurePath(name_of(file)).suffix[1:].lower()
        if kind not in _FORMATS:
            raise ArgumentError(f"the name of a drawing must end in .svg, .png, .pdf or .dot: {file!s:.200}")
        write(file, [self.dot.encode() if kind == "dot" else self._rendered(kind)])

    def _rendered(self, kind: str) -> bytes:
        if (program := shutil.which("dot")) is None:
            raise MissingDependencyError(
                "drawing needs Graphviz's dot program; install the graphviz package of your system or conda"
            )
        try:
            done = subprocess.run(
                [program, f"-T{kind}"], input=self.dot.encode(), capture_output=True, timeout=_PATIENCE
            )
        except subprocess.TimeoutExpired:
            raise LimitError(f"Graphviz found no layout in {_PATIENCE} s; draw a smaller automaton") from None
        if done.returncode:
            reason = done.stderr.decode(errors="replace").strip()
            raise MissingDependencyError(f"Graphviz could not make a {kind} file: {reason}")
        return done.stdout

    def _repr_svg_(self) -> str | None:
        try:
            return self._rendered("svg").decode()
        except (MissingDependencyError, LimitError) as error:
            warn(str(error))
            return None

    def __repr__(self) -> str:
        return "<Drawing: show it in a notebook, or save it>"


def draw(fst: Fst, *, max_arcs: int = MAX_DRAWN_ARCS) -> Drawing:
    """Return a picture of a `pynini.Fst`, with costs on its arcs and in its final states.

    The states of a small graph from `lmgen.to_fst` are named by their histories, and any others by number.
    The start is bold, and ε and backoff arcs are dashed.

    Args:
        fst: The automaton.
        max_arcs: Refuse one with more arcs or states than this, since Graphviz may take minutes over it.
    """
    check_whole("max_arcs", max_arcs, least=0)
    if not is_fst(fst):
        raise ArgumentTypeError(f"draw takes a pynini.Fst, not a {type(fst).__name__}; call to_fst first")
    graph = from_pynini(fst)
    if max(graph.arc_count, graph.state_count - 1) > max_arcs:
        raise LimitError(
            f"the automaton has {graph.state_count:,} states and {graph.arc_count:,} arcs, too many to draw; "
            f"raise max_arcs from {max_arcs:,}, or use a smaller one"
        )
    if getattr(fst, "_named_as", None) == fst.write_to_string():  # a change may have renumbered its states
        graph = graph.with_names(fst._state_names)
    return Drawing("\n".join(_dot_lines(graph)) + "\n")


def self_drawing(fst: Fst, names: Mapping[int, str]) -> Fst:
    """Return a copy of `fst` that keeps the names of its states, and shows them."""
    named = _named_fst()(fst.arc_type())
    named.union(fst)  # the union with an empty automaton keeps the numbers of states and the order of arcs
    named.set_input_symbols(fst.input_symbols()).set_output_symbols(fst.output_symbols())
    named._state_names, named._named_as = names, named.write_to_string()
    return named


@cache
def _named_fst() -> Any:
    """Define the subclass at its first use, since pynini is imported late."""

    class NamedFst(pynini.Fst):  # type: ignore[misc,name-defined]
        def _repr_svg_(self) -> str | None:
            try:
                return draw(self)._repr_svg_()
            except LimitError:
                return None

        def __repr__(self) -> str:
            arcs = sum(map(self.num_arcs, self.states()))
            return f"<Fst of {self.num_states():,} states and {arcs:,} arcs>"

    NamedFst.__name__ = "Fst"  # for messages
    return NamedFst


def _dot_lines(graph: Graph) -> Iterator[str]:
    yield "digraph automaton {"
    yield 'graph [rankdir=LR, nodesep=0.2, ranksep=0.3, size="12,12"];'
    yield 'node [fontname="Helvetica", fontsize=12, height=0.4, width=0.4, margin=0.04];'
    yield 'edge [fontname="Helvetica", fontsize=11, arrowsize=0.7];'
    for state, final in enumerate(graph.finals.tolist()):
        name = _shown(graph.state_names.get(state, str(state)))
        label = _quoted(name if final == math.inf else _weighted(name, final))
        start = ', penwidth=2.5, style=filled, fillcolor="#dbe9f6"' * (state == graph.start)
        yield f"{state} [label={label}, peripheries={1 + (final < math.inf)}{start}];"

    inputs, outputs = _spellings(graph.input_symbols), _spellings(graph.output_symbols)
    marks = {symbol for form in FORMS.values() for symbol in form.reads}
    backoffs = {EPSILON, *(find_special(graph.input_symbols or {}, symbol) for symbol in marks)}
    columns = graph.sources(), graph.targets, graph.ilabels, graph.olabels, graph.costs
    edges: dict[tuple[int, int, bool], list[str]] = {}  # parallel arcs share an arrow
    for source, target, ilabel, olabel, cost in zip(*(column.tolist() for column in columns), strict=True):
        read = inputs.get(ilabel, str(ilabel))
        written = outputs.get(olabel, str(olabel))
        label = _weighted(read if read == written else f"{read}:{written}", cost)
        edges.setdefault((source, target, ilabel in backoffs), []).append(label)
    for (source, target, is_backoff), labels in edges.items():
        dashed = ', style=dashed, color="gray45", fontcolor="gray35"' * is_backoff
        yield f"{source} -> {target} [label={_quoted(*labels)}{dashed}];"
    yield "}"


def _spellings(symbols: Symbols | None) -> dict[int, str]:
    spellings = {label: _shown(symbol) for symbol, label in (symbols or {}).items()}
    return spellings | {EPSILON: "ε"}


def _shown(text: str) -> str:
    """Left-to-right marks keep a Hebrew or Arabic word from swapping places with an output or a cost."""
    shown = legible(text, _LONGEST_LABEL)
    return f"\u200e{shown}\u200e" if is_right_to_left(shown) else shown


def _weighted(text: str, cost: float) -> str:
    return f"{text} / {cost:.3g}" if cost else text


def _quoted(*lines: str) -> str:
    """Return a label in which Graphviz finds no escape or entity to interpret."""
    escaped = (line.replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;") for line in lines)
    return '"' + "\\n".join(escaped) + '"'
