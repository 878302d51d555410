"""Any kind of model as an automaton."""

from __future__ import annotations

from typing import Unpack

from lmgen._api.drawing import self_drawing
from lmgen._automata.models import blocks_of
from lmgen._base.options import spelled_out
from lmgen._fst.forms import Weighting, WeightingOptions
from lmgen._fst.graph import MAX_DRAWN_ARCS, Blocks, Graph
from lmgen._fst.mismatches import lang_of, report_misfit
from lmgen._fst.openfst import ARC_TYPES, SEMIRING_OF, Fst, is_fst, to_pynini
from lmgen._fst.symbols import SymbolsLike, symbols_of
from lmgen._ngrams.language_model import LanguageModel
from lmgen._text.streams import File, is_path
from lmgen.errors import ArgumentTypeError, check_choice
from lmgen.exact_offline import FORMS

_INSTEAD = {
    "Counts": "make a model of them with estimate",
    "Grammar": "lmgen.grammars.compile_cfg makes a model of it, and write_cfg there writes it",
    "Lattice": "use lmgen.lattices.to_fst or lmgen.lattices.write",
    "Lexicon": "use lmgen.lexicon.to_fst or lmgen.lexicon.write",
}
"""What to call for the other things that users have. Most of their types lie in higher layers."""


def advice_for(value: object) -> str:
    """Return the end of a message that refuses a value for not being a model."""
    if is_fst(value):
        return "; an automaton has its own write method"
    if hasattr(value, "to_fst"):
        return "; it has its own to_fst method, whose result has a write method"
    kind = type(value).__name__
    return f"; {_INSTEAD[kind]}" if kind in _INSTEAD else ""


def check_model(model: object) -> None:
    """Raise unless a value is a model of some kind."""
    if not isinstance(model, LanguageModel):
        advice = "; if that names a file, load it first" if is_path(model) else advice_for(model)
        raise ArgumentTypeError(f"model must be a language model, not a {type(model).__name__}{advice}")


@spelled_out(Weighting)
def to_fst(
    model: LanguageModel,
    *,
    backoff: str = "exact",
    arc_type: str = "standard",
    symbols: SymbolsLike | None = None,
    tags: bool = False,
    encoding: str | None = None,
    **weighting: Unpack[WeightingOptions],
) -> Fst:
    """Return a model as a `pynini.Fst`, sorted by input label and with its symbol tables attached.

    Weights are costs. `<s>` is the start state and `</s>` the final weight; neither labels an arc. In a
    notebook, a small one draws itself as `lmgen.draw` does.

    Args:
        model: A model of any kind. What `backoff` promises is for a backoff model. A class model's best path
            costs what its best parse does, and its graph is deterministic only if its classes are. A VNSA
            keeps its own ε arcs and its many paths in every form, and has none with failure arcs.
        backoff: How backing off is written.

            - `"exact"`: ε arcs, with states split so that each sentence costs what the model says: by its
              best path in the tropical semiring, and by its only path in the log semiring.
            - `"exact_disambig"`: the same, made deterministic for composing with a lexicon. Its backoff arcs
              read `#0`, `#b1`, `#b2` or `#b3` and write ε.
            - `"epsilon"`: one ε arc from each state, which also admits paths that the model does not have.
            - `"disambig"`: the same with `#0:ε`, as Kaldi writes it.
            - `"failure"`: `<phi>` arcs, to be taken only where no other arc fits; see `lmgen.failure`.
            - `"interpolated"`: ε arcs, weighted so that a sentence's paths add up to its probability in the
              log semiring, so it needs `arc_type="log"` or `"log64"`.
        arc_type: `"standard"` for the tropical semiring, or `"log"` or `"log64"`.
        symbols: The caller's own table: a `pynini.SymbolTable`, a dict, or a file such as `words.txt`. Words
            that it lacks are left out with a warning, and special symbols that it lacks are added to a copy.
        tags: For a model with classes, also write `<city>` before each member and `</city>` after it.
        encoding: The encoding of `symbols`, if it is a file.
        lm_weight: Multiplies every cost.
        word_bonus: Is then taken off the cost of each word. Like a cost, it is a natural log.
    """
    built = [checked_graph(model, backoff, arc_type, symbols, tags, encoding, Weighting(**weighting))]
    names = getattr(built[0], "state_names", {}) if built[0].arc_count <= MAX_DRAWN_ARCS else {}
    fst = to_pynini(built.pop(), arc_type)  # with no reference left here, it can free a large graph early
    return self_drawing(fst, names) if names else fst


def checked_graph(
    model: LanguageModel,
    backoff: str,
    arc_type: str,
    symbols: SymbolsLike | None,
    tags: bool,
    encoding: str | None,
    weighting: Weighting,
    file: File | None = None,
) -> Graph | Blocks:
    """Return the graph of `to_fst`, given its options and the file that it is for."""
    check_choice("arc_type", arc_type, ARC_TYPES)
    given = None if symbols is None else symbols_of(symbols, encoding)
    check_model(model)
    check_choice("backoff", backoff, FORMS)
    graph = blocks_of(model, FORMS[backoff], given, SEMIRING_OF[arc_type], tags=tags, weighting=weighting)
    if lang_of(file, symbols):  # its L is compared with the whole of G
        graph = graph.whole()
    report_misfit(graph, FORMS[backoff], given, file, symbols)
    return graph
