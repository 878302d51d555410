"""What the API reference changes in the docstrings and signatures that it reads."""

import inspect
import json
import re
import runpy
from pathlib import Path
from typing import Any

import griffe

_SHARED = re.compile(r"^ {4}(\w+(?:, \w+)+):(.*(?:\n {5,}.*)*)", re.MULTILINE)
_KIND = griffe.ParameterKind.positional_or_keyword
_KEYWORD = griffe.ParameterKind.keyword_only
_PROMISED = Path(__file__).parents[1] / "tests" / "promises" / "interface.json"
_FOR_ALGORITHMS = runpy.run_path(str(_PROMISED.with_suffix(".py")))["FOR_ALGORITHMS"]


class SharedArguments(griffe.Extension):
    """Splits an entry such as `unk, tokens: ...`, so that each argument is checked against the signature."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring is not None:
            obj.docstring.value = _SHARED.sub(
                lambda entry: "\n".join(f"    {name}:{entry[2]}" for name in entry[1].split(", ")),
                obj.docstring.value,
            )


class SourceGuides(griffe.Extension):
    """Keeps only the first paragraph of a module's docstring that goes on to its private parts."""

    def on_module_instance(self, *, mod: griffe.Module, **_: Any) -> None:
        if mod.docstring is not None and "`_" in mod.docstring.value.replace("`__", ""):
            mod.docstring.value = mod.docstring.value.partition("\n\n")[0]


class SpelledOut(griffe.Extension):
    """Shows the keywords that `spelled_out` gives a function, in place of its `**options`."""

    def on_function_instance(self, *, func: griffe.Function, **_: Any) -> None:
        if any(re.search("spelled_out|takes_corpora", str(decorator.value)) for decorator in func.decorators):
            written = {parameter.name: parameter for parameter in func.parameters}
            func.parameters = griffe.Parameters(
                *(
                    written.get(name)
                    or griffe.Parameter(
                        name, annotation=it.annotation, kind=_KEYWORD, default=repr(it.default)
                    )
                    for name, it in inspect.signature(griffe.dynamic_import(func.path)).parameters.items()
                )
            )


class PromisedConstructors(griffe.Extension):
    """Shows the fields of named tuples, and no constructor or member that the public interface leaves out."""

    def on_class_members(self, *, cls: griffe.Class, **_: Any) -> None:
        for base in inspect.getmro(griffe.dynamic_import(cls.path)) if cls.parent.is_module else ():
            for name in _FOR_ALGORITHMS.get(base.__name__, "").split():
                cls.members.pop(name, None)
        if "NamedTuple" in map(str, cls.bases):
            fields = [
                griffe.Parameter(field.name, annotation=field.annotation, kind=_KIND, default=field.value)
                for field in cls.attributes.values()
                if "property" not in field.labels
            ]
            parameters = griffe.Parameters(griffe.Parameter("self", kind=_KIND), *fields)
            cls.set_member("__init__", griffe.Function("__init__", parameters=parameters))

    def on_package(self, *, pkg: griffe.Module, **_: Any) -> None:
        pkg["lattices"].set_member("train", griffe.Alias("train", pkg["_api.training.train_lattices"]))
        for path, traits in json.loads(_PROMISED.read_text(encoding="utf-8")).items():
            if path.startswith("lmgen.") and all(trait.startswith("is a ") for trait in traits):
                value = pkg
                for name in path.split(".")[1:]:
                    value = value and value.members.get(name)
                if value and value.is_class:
                    (value.final_target if value.is_alias else value).members.pop("__init__", None)
