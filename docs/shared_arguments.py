"""Lets the API reference read docstrings in which arguments share an entry, as in `unk, tokens: ...`."""

import re
from typing import Any

import griffe

_SHARED = re.compile(r"^ {4}(\w+(?:, \w+)+):(.*(?:\n {5,}.*)*)", re.MULTILINE)


class SharedArguments(griffe.Extension):
    """Gives each such argument an entry of its own, so that each is checked against the signature."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring is not None:
            obj.docstring.value = _SHARED.sub(
                lambda entry: "\n".join(f"    {name}:{entry[2]}" for name in entry[1].split(", ")),
                obj.docstring.value,
            )
