"""Statistical language models as weighted automata: from text or lattices to an exact decoder graph.

The public interface is the names in `__all__`, here and in the modules that it lists.
"""

import importlib
import sys
from typing import TYPE_CHECKING

from lmgen._base.moved import MovedModules
from lmgen.errors import (
    ArgumentError,
    ArgumentTypeError,
    FileError,
    FormatError,
    LimitError,
    LmgenError,
    LmgenWarning,
    MissingDependencyError,
    MissingFileError,
)

if TYPE_CHECKING:
    from lmgen import (
        backoff,
        classes,
        counting,
        ctc,
        distributed,
        exact_offline,
        failure,
        grammars,
        kaldi,
        kenlm,
        lattices,
        lexicon,
        plot,
        tables,
        vnsa,
    )
    from lmgen._adapting.mixing import MixedModel, merge_counts
    from lmgen._api.adapting import add_words, boost, lower_order, mix, prune, restrict
    from lmgen._api.audit import Audit, MisScored, audit
    from lmgen._api.drawing import Drawing, draw
    from lmgen._api.graphs import to_fst
    from lmgen._api.storage import load, load_counts, save
    from lmgen._api.training import train, train_arpa
    from lmgen._automata.reading import from_fst
    from lmgen._ngrams.compact import CompactModel
    from lmgen._ngrams.counts import Counts
    from lmgen._ngrams.evaluation import Evaluation, evaluate, perplexities
    from lmgen._ngrams.fusion.logits import LogitsProcessor
    from lmgen._ngrams.fusion.scorer import TokenScorer
    from lmgen._ngrams.kenlm.model import KenlmModel
    from lmgen._ngrams.language_model import LanguageModel, WordScore
    from lmgen._ngrams.model import BackoffModel, Ngram
    from lmgen._ngrams.ngram_model import NgramModel
    from lmgen._text.corpus import read_sentences
    from lmgen._text.vocabulary import Vocabulary
    from lmgen._training.learned import LearnedModel
    from lmgen.backoff import estimate
    from lmgen.cli._rehearsal import compile_kernels
    from lmgen.counting import count, count_lattices

__version__ = "0.1.0"

__all__ = [
    "ArgumentError",
    "ArgumentTypeError",
    "Audit",
    "BackoffModel",
    "CompactModel",
    "Counts",
    "Drawing",
    "Evaluation",
    "FileError",
    "FormatError",
    "KenlmModel",
    "LanguageModel",
    "LearnedModel",
    "LimitError",
    "LmgenError",
    "LmgenWarning",
    "LogitsProcessor",
    "MisScored",
    "MissingDependencyError",
    "MissingFileError",
    "MixedModel",
    "Ngram",
    "NgramModel",
    "TokenScorer",
    "Vocabulary",
    "WordScore",
    "add_words",
    "audit",
    "backoff",
    "boost",
    "classes",
    "compile_kernels",
    "count",
    "count_lattices",
    "counting",
    "ctc",
    "distributed",
    "draw",
    "estimate",
    "evaluate",
    "exact_offline",
    "failure",
    "from_fst",
    "grammars",
    "kaldi",
    "kenlm",
    "lattices",
    "lexicon",
    "load",
    "load_counts",
    "lower_order",
    "merge_counts",
    "mix",
    "perplexities",
    "plot",
    "prune",
    "read_sentences",
    "restrict",
    "save",
    "tables",
    "to_fst",
    "train",
    "train_arpa",
    "vnsa",
]

_EXPORTS = {
    "_training.learned": "LearnedModel",
    "_adapting.mixing": "MixedModel merge_counts",
    "_api.adapting": "add_words boost lower_order mix prune restrict",
    "_api.audit": "Audit MisScored audit",
    "_api.drawing": "Drawing draw",
    "_api.graphs": "to_fst",
    "_api.storage": "load load_counts save",
    "_api.training": "train train_arpa",
    "_automata.reading": "from_fst",
    "_ngrams.counts": "Counts",
    "_ngrams.evaluation": "Evaluation evaluate perplexities",
    "_ngrams.language_model": "LanguageModel WordScore",
    "_ngrams.compact": "CompactModel",
    "_ngrams.kenlm.model": "KenlmModel",
    "_ngrams.ngram_model": "NgramModel",
    "_ngrams.fusion.logits": "LogitsProcessor",
    "_ngrams.fusion.scorer": "TokenScorer",
    "_ngrams.model": "BackoffModel Ngram",
    "_text.corpus": "read_sentences",
    "_text.vocabulary": "Vocabulary",
    "backoff": "estimate",
    "cli._rehearsal": "compile_kernels",
    "counting": "count count_lattices",
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names.split()}
"""The module of each name. It is imported at the name's first use, as are the public modules themselves."""

sys.meta_path.append(MovedModules())

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in (*__all__, "counts", "index", "model", "vocabulary"):
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        module = importlib.import_module(f"{__name__}.{_HOMES.get(name, name)}")
        globals()[name] = getattr(module, name) if name in _HOMES else module
        return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
