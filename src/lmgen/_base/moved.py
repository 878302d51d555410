"""Pickles name the module of each class. This lets those that name a former module load."""

from __future__ import annotations

from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, cast

_MOVED = {
    "lmgen._automata.audit": "lmgen._api.audit",
    "lmgen._automata.drawing": "lmgen._api.drawing",
    "lmgen._classes.tagger": "lmgen.classes",
    "lmgen._core": "lmgen",
    "lmgen._core.graph": "lmgen._fst.graph",
    "lmgen._core.lattice": "lmgen.lattices._lattice",
    "lmgen._core.pronunciations": "lmgen._lexicon.pronunciations",
    "lmgen._core.rules": "lmgen.grammars._rules",
    "lmgen._evaluation": "lmgen._ngrams.evaluation",
}


class MovedModules:
    """A finder and loader for `sys.meta_path`."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, cast(Any, self), is_package=True) if name in _MOVED else None

    def create_module(self, spec: ModuleSpec) -> None:
        """Leave it to Python."""

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = partial(getattr, import_module(_MOVED[module.__name__]))
