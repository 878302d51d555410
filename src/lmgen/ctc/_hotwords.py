"""Phrases to favour in one call, as an automaton over letters."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Real
from os import PathLike
from typing import TypeAlias

import numpy as np

from lmgen.ctc._hotword_kernels import link
from lmgen.ctc._layout import BOUNDARY, HOT, ROOT, Hotwords
from lmgen.ctc._trees import Tree, entries_of
from lmgen.errors import ArgumentError, ArgumentTypeError, quote, some_of, warn

Phrases: TypeAlias = Iterable[str] | Mapping[str, float] | None
Weighted: TypeAlias = tuple[tuple[str, ...], tuple[float, ...] | float]


def weighted(phrases: Phrases, weight: float) -> Weighted:
    """Return a caller's hotwords as a key for the cache: the phrases, and one weight or one for each."""
    if isinstance(phrases, str | bytes | PathLike) or not isinstance(phrases, Iterable | None):
        raise ArgumentTypeError(
            f"hotwords must be a list of phrases, or a dict of their weights, not {phrases!r:.60}"
        )
    texts = () if phrases is None else tuple(phrases)
    if not all(issubclass(kind, str) for kind in set(map(type, texts))):
        raise ArgumentTypeError("each hotword must be a str; for weights, pass a dict")
    return texts, tuple(phrases.values()) if isinstance(phrases, Mapping) else weight


def automaton(phrases: Weighted, hear: Callable[[str], list[Sequence[int]]]) -> tuple[Hotwords, int]:
    """Return the automaton of some phrases, and its state at the start of a word.

    A phrase gains its weight when it is complete. Until then it is lent some of that, which keeps it in the
    beam. The loan grows with the square of the part that is matched, since many words begin as some phrase
    does.
    """
    texts, weights = phrases
    gains: dict[Sequence[int], float] = {}
    unheard: list[str] = []
    for text, weight in zip(
        texts, weights if isinstance(weights, tuple) else [weights] * len(texts), strict=True
    ):
        if not (isinstance(weight, Real) and math.isfinite(weight)):
            raise ArgumentError(
                f"the weight of the hotword {quote(text)} must be a finite number, not {weight!r}"
            )
        if text.strip():
            ways = hear(text)
            gains.update((tuple(way), weight) for way in ways)
            unheard += [text] * (not ways)
    if unheard:
        warn(f"{len(unheard):,} hotword(s) cannot be recognised: {some_of(unheard, len(unheard))}")
    tree = Tree.of(entries_of(list(gains), np.zeros(len(gains)), np.array(list(gains.values()), np.float64)))
    entries, lengths = tree.entries, np.diff(tree.entries.offsets)
    has_boundary = bool(gains) and tree.labels[1] == BOUNDARY

    nodes = np.zeros(len(tree.children), HOT)
    nodes["children"] = tree.children
    depths = np.arange(len(entries.labels)) - np.repeat(entries.offsets[:-1], lengths) + 1
    nodes["depth"][tree.forest.nodes] = depths
    nodes["gain"][tree.ends] = entries.costs
    parts = (depths - has_boundary) / np.repeat(lengths - has_boundary, lengths)
    credits = np.zeros(len(nodes))
    np.maximum.at(credits, tree.forest.nodes, np.repeat(entries.costs, lengths) * parts**2 * (parts < 1))
    nodes["credit"] = credits
    hotwords = Hotwords(nodes, tree.labels)
    if gains:
        link(hotwords)
    return hotwords, 1 if has_boundary else ROOT
