"""The flags that say how to read a corpus."""

from __future__ import annotations

import argparse
from typing import Any

from lmgen._text.corpora.options import NAMES, Described, Reading
from lmgen._text.corpus import FORMATS
from lmgen._text.normalizing import CASES, UNICODE_FORMS
from lmgen._text.sentences import MARKER_RULES


def add_reading(parser: argparse.ArgumentParser, *, weights: bool = False) -> None:
    """Add the flags once, however many texts a command has. `--format` is taken: it names an output."""
    if parser.get_default("reads_text"):
        return
    parser.set_defaults(reads_text=True)
    group = parser.add_argument_group("reading text")

    def add(flag: str, help: str, name: str = "", **settings: Any) -> None:
        group.add_argument(flag, dest=f"corpus_{name or flag[2:].replace('-', '_')}", help=help, **settings)

    def column(text: str) -> str | int:
        return int(text) if text.removeprefix("-").isdecimal() else text

    formats = f"{', '.join(FORMATS)} (default: by its content)"
    add("--corpus-format", formats, "format", choices=FORMATS, metavar="FORMAT")
    add("--column", "of the text: a name, or a number from 0", type=column, metavar="COLUMN")
    if weights:
        add("--weights", "each sentence has a count or a weight", action="store_true", default=None)
        add("--weight-column", "where those are", "weights", type=column, metavar="COLUMN")
    add("--case", "put the text in this case", choices=CASES)
    add("--unicode-form", "put the text in this form", choices=UNICODE_FORMS, type=str.upper)
    add("--locale", "the language for --case, such as tr", metavar="CODE")
    add("--markers", "the fate of <s> and </s> in mid-sentence (default: error)", choices=MARKER_RULES)


def described(options: argparse.Namespace, corpus: Any, *, is_held_out: bool = False) -> Any:
    """Return a corpus with the flags of `add_reading`, if any were given."""
    values = {name: getattr(options, f"corpus_{name}", None) for name in NAMES}
    given = {name: value for name, value in values.items() if value is not None}
    if is_held_out:
        given.pop("weights", None)
    return Described(corpus, Reading(**given), is_held_out) if given else corpus
