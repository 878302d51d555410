"""Statistical language models as weighted automata: from text or lattices to an exact decoder graph.

The public interface is the names in `__all__`, here and in the modules that it lists.
"""

import importlib
from types import ModuleType

from lmgen import backoff, counting
from lmgen._conversion import to_fst
from lmgen._evaluation import Evaluation, evaluate
from lmgen._storage import load, load_counts, save
from lmgen._training import train
from lmgen.backoff import estimate
from lmgen.counting import count
from lmgen.counts import Counts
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
from lmgen.model import BackoffModel, LanguageModel, Ngram, WordScore
from lmgen.vocabulary import Vocabulary

__version__ = "0.1.0"

__all__ = [
    "ArgumentError",
    "ArgumentTypeError",
    "BackoffModel",
    "Counts",
    "Evaluation",
    "FileError",
    "FormatError",
    "LanguageModel",
    "LimitError",
    "LmgenError",
    "LmgenWarning",
    "MissingDependencyError",
    "MissingFileError",
    "Ngram",
    "Vocabulary",
    "WordScore",
    "backoff",
    "count",
    "counting",
    "estimate",
    "evaluate",
    "load",
    "load_counts",
    "save",
    "to_fst",
    "train",
]

_LATE_MODULES: tuple[str, ...] = ()
"""Public modules that are imported when they are first used, which keeps `import lmgen` quick."""


def __getattr__(name: str) -> ModuleType:
    if name in _LATE_MODULES:
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
