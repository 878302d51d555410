"""Nonterminals' names in a syntax that cannot spell them all."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from lmgen.errors import some_of, warn
from lmgen.grammars._rules import unused


def spellings(
    names: Sequence[str], is_valid: Callable[[str], object], mended: Callable[[str], str]
) -> dict[str, str]:
    """Return a distinct spelling for each name: itself if it is valid, or else mended, with one warning."""
    result = {name: name for name in names}
    taken = set(names)
    invalid = [name for name in names if not is_valid(name)]
    for name in invalid:
        result[name] = unused(mended(name), taken)
        taken.add(result[name])
    if invalid:
        changes = some_of((f"{name} as {result[name]}" for name in invalid), len(invalid))
        warn(f"this syntax cannot spell some nonterminals, so it writes {changes}")
    return result
