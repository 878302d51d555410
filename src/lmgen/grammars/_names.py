"""Nonterminals' names in a syntax that cannot spell them all."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from lmgen.errors import some_of, warn
from lmgen.grammars._rules import claim


def spellings(
    names: Sequence[str], is_valid: Callable[[str], object], mended: Callable[[str], str]
) -> dict[str, str]:
    """Return a distinct spelling for each name: itself if it is valid, or else mended, with one warning."""
    taken = set(names)
    invalid = {name: claim(mended(name), taken) for name in names if not is_valid(name)}
    if invalid:
        changes = some_of((f"{name} as {new}" for name, new in invalid.items()), len(invalid))
        warn(f"this syntax cannot spell some nonterminals, so it writes {changes}")
    return {name: invalid.get(name, name) for name in names}
