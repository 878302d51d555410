"""Word error rates, and the search for the weights that give the lowest."""

from __future__ import annotations

import math
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from lmgen._base.arrays import Doubles
from lmgen._base.parallel import imap
from lmgen._base.progress import progress
from lmgen._text.lines import read_chunks
from lmgen._text.streams import is_file, reading
from lmgen.ctc._frames import keys_of
from lmgen.ctc._transcript import Transcript
from lmgen.errors import ArgumentError, ArgumentTypeError

Texts: TypeAlias = Any
"""Strings, lists of words or transcripts; a mapping to them; or a file with one on each line."""

SPREADS = {"lm_weight": 0.4, "word_bonus": 2.0, "unknown_bonus": 3.0, "blank_bonus": 0.7}
"""How far from each weight the search looks at first. That of `lm_weight` is a logarithm."""

_ROUNDS, _TRIALS, _KEPT = 4, 24, 8


def words_of(texts: Texts, encoding: str | None = None, names: Sequence[str] = ()) -> list[list[str]]:
    """Return the words of each text, in the form in which they are compared.

    If the texts go by the `names` of the utterances, as keys or at the start of lines, they take that order.
    """
    if is_file(texts):
        with reading(texts) as source:
            texts = b"".join(chunk.data for chunk in read_chunks(source, encoding)).decode().split("\n")[:-1]
        named = {fields[0]: fields[1:] for fields in map(str.split, texts) if fields}
        texts = named if _has_all(named, names) else texts
    if isinstance(texts, Mapping):
        texts = map(texts.__getitem__, names if _has_all(texts, names) else keys_of(texts))
    if not isinstance(texts, Iterable):
        raise ArgumentTypeError(f"transcripts must be a list of texts or a file, not {texts!r:.60}")
    words = []
    for text in texts:
        if isinstance(text, list | tuple) and all(isinstance(word, str) for word in text):
            text = " ".join(text)
        if not isinstance(text, str | Transcript):
            raise ArgumentTypeError(f"a transcript must be a str or a list of words, not {text!r:.60}")
        words.append(unicodedata.normalize("NFC", str(text).casefold()).split())
    return words


def _has_all(texts: Mapping[str, Any], names: Sequence[str]) -> bool:
    """Say whether each name has a text. The numbers of a list's utterances are no names."""
    are_places = set(names) <= set(map(str, range(len(names))))
    return not are_places and texts.keys() >= set(names)


def error_rate(references: Sequence[Sequence[str]], guesses: Sequence[Sequence[str]]) -> float:
    """Return the fewest edits that turn each reference into its guess, over the references' total length."""
    from rapidfuzz.distance import Levenshtein

    if len(references) != len(guesses):
        raise ArgumentError(f"there are {len(references):,} reference(s) for {len(guesses):,} utterance(s)")
    if not (length := sum(map(len, references))):
        raise ArgumentError("the references hold no words")
    edits: int = sum(map(Levenshtein.distance, references, guesses))
    return edits / length


def best_weights(start: dict[str, float], rate: Callable[[dict[str, float]], float]) -> dict[str, Any]:
    """Return weights of low `rate`, which is never above that of `start`, by the cross-entropy method.

    Each round tries weights drawn around a centre, and moves it to the mean of the best. The rate is a rough
    staircase, so that mean does better on new speech than the luckiest single trial would.
    """
    names, random = list(start), np.random.default_rng(0)

    def weights(point: Doubles) -> dict[str, float]:
        pairs = zip(names, point.tolist(), strict=True)
        return {name: round(math.exp(value) if name == "lm_weight" else value, 3) for name, value in pairs}

    centre = np.array([math.log(max(it, 0.05)) if name == "lm_weight" else it for name, it in start.items()])
    spread = np.diag([SPREADS[name] ** 2 for name in names])
    centres = [start]
    with progress("tuning", total=_ROUNDS, unit=" rounds") as advance:
        for _ in range(_ROUNDS):
            steps = random.standard_normal((_TRIALS // 2, len(names))) @ np.linalg.cholesky(spread).T
            steps = np.concatenate([steps, -steps])
            rates = np.array(list(imap(rate, map(weights, centre + steps))))
            kept = steps[rates <= np.sort(rates)[_KEPT - 1]]
            centre, spread = centre + kept.mean(axis=0), 0.3 * spread + 0.7 * kept.T @ kept / len(kept)
            centres.append(weights(centre))
            advance(1)
    limit = rate(start)
    return next(centre for centre in reversed(centres) if centre is start or rate(centre) <= limit)
