"""How to read a corpus: the options that every call that takes one has, declared once."""

from __future__ import annotations

import inspect
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, fields, replace
from functools import wraps
from numbers import Integral
from typing import Any, TypeAlias, TypedDict, cast

from lmgen._base.options import Function, spelled_out
from lmgen._text.normalizing import normalizer
from lmgen._text.sentences import MARKER_RULES, Sentence
from lmgen._text.streams import File
from lmgen.errors import ArgumentError, ArgumentTypeError, check_choice, current_flags, option

Column: TypeAlias = str | int


class TextOptions(TypedDict, total=False):
    """The options of `Reading` but `weights`, for type checkers."""

    format: str | None
    column: Column | None
    case: str | None
    unicode_form: str | None
    locale: str | None
    markers: str


class CorpusOptions(TextOptions, total=False):
    """The options of `Reading`, for type checkers."""

    weights: bool | Column | Iterable[float] | None


@dataclass(frozen=True)
class Reading:
    """Where the text of a corpus is, and what is done to it. `lmgen.read_sentences` describes each option."""

    format: str | None = None
    column: Column | None = None
    weights: bool | Column | Iterable[float] | None = None
    case: str | None = None
    unicode_form: str | None = None
    locale: str | None = None
    markers: str = "error"

    def __post_init__(self) -> None:
        normalizer(self.case, self.unicode_form, self.locale)
        check_choice("markers", self.markers, MARKER_RULES)
        if isinstance(self.column, bool) or not isinstance(self.column, str | Integral | None):
            raise ArgumentTypeError(f"column must be a name or a number, not {self.column!r:.60}")
        weights = self.weights
        if isinstance(weights, Mapping | set) or not isinstance(weights, Iterable | Integral | None):
            raise ArgumentTypeError(f"weights must be True, a column or a list, not {weights!r:.60}")

    @property
    def is_weighted(self) -> bool:
        """Whether the sentences have weights, from wherever."""
        return self.weights is not None and self.weights is not False

    @property
    def lists_weights(self) -> bool:
        """Whether the weights are given beside the corpus, and not in it."""
        return isinstance(self.weights, Iterable) and not isinstance(self.weights, str)

    @property
    def weight_column(self) -> Column | None:
        """The column of the weights, if the caller named it."""
        return None if self.lists_weights or isinstance(self.weights, bool) else cast(Any, self.weights)


@dataclass(frozen=True)
class Described:
    """A corpus with its options, as it is handed down to `read_corpus`.

    Held-out text shares the options of the training text, but need not be in as rich a format.
    """

    corpus: Any
    reading: Reading = Reading()
    is_held_out: bool = False


Corpus: TypeAlias = File | Iterable[os.PathLike[str]] | Iterable[Sentence] | Iterable[Mapping[str, Any]]
"""A path, an open file, a list of `Path`s, any iterable of sentences or of records, or a data frame."""

NAMES = tuple(field.name for field in fields(Reading))


def format_option(value: str | None = None) -> str:
    """Return `format=` as the user would type it for a corpus."""
    return option("corpus_format" if "corpus_format" in current_flags() else "format", value)


def described(corpus: Any) -> Described:
    """Return a corpus with its options, which are the defaults if it came with none."""
    return corpus if isinstance(corpus, Described) else Described(corpus)


def takes_corpora(main: str, held_out: str = "", *, weights: bool = True) -> Callable[[Function], Function]:
    """Give a function the options of `Reading`, and hand it the arguments so named as `Described` by them.

    Its `**` never sees the options. It is there for type checkers.
    """

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)
        names = [name for name in NAMES if weights or name != "weights"]
        place = list(signature.parameters).index(main) if main in signature.parameters else 1 << 30

        @wraps(function)
        def describing(*arguments: Any, **options: Any) -> Any:
            given = {name: options.pop(name) for name in names if name in options}
            reading = Reading(**given)
            if all(getattr(reading, name) is getattr(Reading, name) for name in given):
                return function(*arguments, **options)
            corpus = arguments[place] if place < len(arguments) else options.get(main)
            is_text = corpus is not None and not hasattr(corpus, "counts_of_counts")
            if is_text and place < len(arguments):
                arguments = (*arguments[:place], Described(corpus, reading), *arguments[place + 1 :])
            elif is_text:
                options[main] = Described(corpus, reading)
            if options.get(held_out) is not None and (is_text or not reading.is_weighted):
                options[held_out] = Described(options[held_out], replace(reading, weights=None), True)
            elif not is_text:
                raise ArgumentError(f"{' and '.join(given)} cannot be used, since there is no text to read")
            return function(*arguments, **options)

        last = [*signature.parameters.values()][-1]
        more = last.kind is last.VAR_KEYWORD and not last.name.startswith("_")
        return spelled_out(Reading, but=() if weights else ("weights",), more=more)(
            cast(Function, describing)
        )

    return decorate
