"""A stand-in for the `kenlm` module: write `from lmgen import kenlm` for `import kenlm`.

It opens every n-gram model that `lmgen.load` does, and reads text as KenLM does: `<s>` and `</s>` are words
like any other, and a zero probability is -99.
"""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import total_ordering
from typing import Any, NamedTuple

from lmgen._api.storage import load_any
from lmgen._ngrams.kenlm.rules import KenlmRules
from lmgen._ngrams.ngram_model import NgramModel, columns_in
from lmgen._text.vocabulary import BOS, EOS, UNK
from lmgen.errors import ArgumentTypeError, FileError, FormatError

__all__ = ["ARPALoadComplain", "Config", "FullScoreReturn", "LanguageModel", "LoadMethod", "Model", "State"]


class LoadMethod:
    """The values of `Config.load_method`. The first two map the file, and the others read it in."""

    LAZY, POPULATE_OR_LAZY, POPULATE_OR_READ, READ, PARALLEL_READ = range(5)


class ARPALoadComplain:
    """The values of `Config.arpa_complain`."""

    ALL, EXPENSIVE, NONE = range(3)


@dataclass(slots=True)
class Config:
    """How to load a model. Only `load_method` has an effect, since loading prints nothing."""

    load_method: int = LoadMethod.POPULATE_OR_READ
    show_progress: bool = True
    arpa_complain: int = ARPALoadComplain.ALL


class FullScoreReturn(NamedTuple):
    """A word's score, the order of the n-gram that gave it, and whether the word is unknown."""

    log_prob: float
    ngram_length: int
    oov: bool

    def __repr__(self) -> str:
        return f"FullScoreReturn{tuple(self)}"


@total_ordering
class State:
    """What a model remembers of a history. A new one remembers nothing, and a `Model` writes into it."""

    _history = b""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, State) and self._history == other._history

    def __lt__(self, other: State) -> bool:
        _check_states(other)
        return (len(self._history), self._history) < (len(other._history), other._history)

    def __hash__(self) -> int:
        return hash(self._history)


class Model:
    """An n-gram model, from a KenLM binary, ARPA or `.lmgen` file.

    Attributes:
        path: The absolute path of the file, as bytes.
        order: The length of its longest n-grams.
        model: What `lmgen.load` gave, which answers lmgen's own queries.
    """

    def __init__(self, path: str | bytes | os.PathLike[str], config: Config | None = None) -> None:
        if not isinstance(path, str | bytes | os.PathLike) or not isinstance(config, Config | None):
            raise ArgumentTypeError(f"Model takes a path and a Config, not {path!r:.60} and {config!r:.60}")
        name, is_lazy = (
            os.fsdecode(path),
            config is not None and config.load_method <= LoadMethod.POPULATE_OR_LAZY,
        )
        try:
            model = load_any(name, tokenizer=False, mmap=is_lazy or None)
        except FormatError as error:
            raise FileError(f"Cannot read model {name!r} ({error})") from error
        if not isinstance(model, NgramModel):
            raise FileError(f"Cannot read model {name!r} (it is a {type(model).__name__}; use lmgen.load)")
        self.path, self.order, self.model = os.fsencode(os.path.abspath(name)), model.order, model  # noqa: PTH100
        self._score, self._match, self._step, self._advance, self._id = KenlmRules.of(model, name)
        self._start = self._advance(b"", BOS)[1]

    def score(self, sentence: str | bytes, bos: bool = True, eos: bool = True) -> float:
        """Return the log10 probability of a sentence. Turn off `bos` or `eos` for a fragment."""
        total: float | None = self._score(sentence, 1 if bos else 0, 1 if eos else 0)
        if total is None:
            text = _encoded(sentence).partition(b"\0")[0] if bos and eos else _encoded(sentence)
            return sum((score for score, _, _ in self._walk(text.split(), bos, eos)), 0.0)
        return total

    def perplexity(self, sentence: str | bytes) -> float:
        """Return the perplexity of a sentence, which counts `</s>` and the unknown words."""
        return float(10.0 ** (-self.score(sentence) / (len(_encoded(sentence).split()) + 1)))

    def full_scores(
        self, sentence: str | bytes, bos: bool = True, eos: bool = True
    ) -> Iterator[tuple[float, int, bool]]:
        """Yield for each word, and for `</s>`, what a `FullScoreReturn` holds."""
        if packed := self._match(sentence, 1 if bos else 0, 1 if eos else 0):
            return zip(*columns_in(packed), strict=False)
        return self._walk(_encoded(sentence).split(), bos, eos)

    def _walk(self, words: Iterable[bytes], bos: bool, eos: bool) -> Iterator[tuple[float, int, bool]]:
        state = self._start if bos else b""
        for word in [self._id(word) for word in words] + [EOS] * bool(eos):
            score, state, order = self._advance(state, word)
            yield score, order, word == UNK

    def BeginSentenceWrite(self, state: State) -> None:
        """Make a state that of the start of a sentence."""
        _check_states(state)
        state._history = self._start

    def NullContextWrite(self, state: State) -> None:
        """Make a state one that remembers nothing."""
        _check_states(state)
        state._history = b""

    def BaseScore(self, in_state: State, word: str, out_state: State) -> float:
        """Return the score of a word in one state, and write the next state into another."""
        try:
            score, out_state._history = self._step(in_state._history, word)
        except (TypeError, AttributeError):
            return self.BaseFullScore(in_state, word, out_state).log_prob  # which says what is wrong
        return score  # type: ignore[no-any-return]

    def BaseFullScore(self, in_state: State, word: str, out_state: State) -> FullScoreReturn:
        """Do as `BaseScore`, and also say which order matched and whether the word is unknown."""
        _check_states(in_state, out_state)
        if not isinstance(word, str):
            raise ArgumentTypeError(f"a word must be a str, not {word!r:.60}")
        number = self._id(_encoded(word))
        if (result := self._advance(in_state._history, number)) is None:
            raise ArgumentTypeError("this State was written by another model")
        score, out_state._history, order = result
        return FullScoreReturn(score, order, number == UNK)

    def __contains__(self, word: str | bytes) -> bool:
        number: int = self._id(word)
        return (number if number >= 0 else self._id(_encoded(word))) != UNK

    def __repr__(self) -> str:
        return f"<Model from {os.path.basename(self.path)!r}>"  # noqa: PTH119

    def __reduce__(self) -> tuple[Any, ...]:
        return Model, (self.path,)


class LanguageModel(Model):
    """The older name of `Model`."""


def _encoded(text: object) -> bytes:
    if not isinstance(text, str | bytes):
        raise ArgumentTypeError(f"expected a str or bytes, not {text!r:.60}")
    return text.encode() if isinstance(text, str) else bytes(text)


def _check_states(*states: object) -> None:
    for state in states:
        if not isinstance(state, State):
            raise ArgumentTypeError(f"expected a State, not {state!r:.60}")
