"""Packages that are imported late, because they are optional or slow to import."""

from __future__ import annotations

import importlib
from typing import Any

from lmgen.errors import MissingDependencyError


class LateModule:
    """A module that is imported when one of its attributes is first used."""

    def __init__(self, name: str, remedy: str) -> None:
        self._name = name
        self._remedy = remedy

    def __getattr__(self, attribute: str) -> Any:
        if attribute.startswith("__"):
            raise AttributeError(attribute)
        try:
            module = importlib.import_module(self._name)
        except ImportError as error:
            raise MissingDependencyError(f"this call needs {self._name}; {self._remedy}") from error
        value = getattr(module, attribute)
        setattr(self, attribute, value)
        return value


pynini = LateModule(
    "pynini",
    "run `pip install pynini` on Linux x86-64, or `conda install -c conda-forge pynini` elsewhere",
)
sentencepiece = LateModule("sentencepiece", "run `pip install sentencepiece`")
yaml = LateModule("yaml", "run `pip install pyyaml`")
pandas = LateModule("pandas", "run `pip install pandas`")
pyplot = LateModule("matplotlib.pyplot", "run `pip install matplotlib`, or install lmgen with its plot extra")
sparse = LateModule("scipy.sparse", "run `pip install scipy`")
optimize = LateModule("scipy.optimize", "run `pip install scipy`")
