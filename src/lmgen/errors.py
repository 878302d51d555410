"""The exceptions that lmgen raises on purpose, and its one warning."""

from __future__ import annotations

import math
import sys
import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import islice
from numbers import Integral, Real
from os import PathLike
from types import FrameType, MappingProxyType


class LmgenError(Exception):
    """The root of every error that lmgen raises on purpose."""


class ArgumentError(LmgenError, ValueError):
    """An argument has a value that the call cannot use."""


class ArgumentTypeError(LmgenError, TypeError):
    """An argument is of a kind that the call does not take."""


class FormatError(LmgenError, ValueError):
    """An input is broken or ambiguous. The message names the file, the line, the cause and the remedy."""


class LimitError(LmgenError, ValueError):
    """An input or a result is past a documented limit."""


class FileError(LmgenError, OSError):
    """A file could not be read or written."""


class MissingFileError(FileError, FileNotFoundError):
    """A file or its folder does not exist."""


class MissingDependencyError(LmgenError, ImportError):
    """A call needs a package that is not installed."""


class LmgenWarning(UserWarning):
    """An input was repaired, or a method fell back to another."""


_OURS = ("lmgen", "contextlib")  # the latter stands between a `with` and our context managers


def warn(message: str) -> None:
    """Report a repair or a fallback, attributed to the first caller outside lmgen."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] in _OURS:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, LmgenWarning, stacklevel=level)


_flags: ContextVar[Mapping[str, str]] = ContextVar("flags", default=MappingProxyType({}))
current_flags = _flags.get


@contextmanager
def options_as_flags(flags: Mapping[str, str]) -> Iterator[None]:
    """Within this, and in the tasks that it starts, `option` spells some options as these flags."""
    token = _flags.set({**current_flags(), **flags})
    try:
        yield
    finally:
        _flags.reset(token)


def option(name: str, value: object = None) -> str:
    """Return an option as the user would type it: `clamp=True` in Python, and `--clamp` in a command."""
    flag = current_flags().get(f"no_{name}" if value is False else name)
    if flag is None:
        return f"{name}={'' if value is None else repr(value)}"
    return f"{flag} {value}" if type(value) in (str, int) else flag


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Raise unless the option called `name` is one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise ArgumentError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")


def check_whole(name: str, value: object, *, least: int) -> None:
    """Raise unless the option called `name` is a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise ArgumentTypeError(f"{name} must be a whole number, not {value!r:.60}")
    if int(value) < least:
        raise ArgumentError(f"{name} must be at least {least}, not {value}")


def check_amount(name: str, value: object) -> None:
    """Raise unless the option called `name` is a finite number from 0 up."""
    if not isinstance(value, Real):
        raise ArgumentTypeError(f"{name} must be a number, not {value!r:.60}")
    if not 0 <= float(value) < math.inf:
        raise ArgumentError(f"{name} must be finite and not negative, not {value}")


def check_type(name: str, value: object, kind: type) -> None:
    """Raise unless the argument called `name` is an instance of `kind`."""
    if not isinstance(value, kind):
        hint = "; if that names a file, load it first" * isinstance(value, str | PathLike)
        raise ArgumentTypeError(f"{name} must be a {kind.__name__}, not a {type(value).__name__}{hint}")


def quote(text: str | bytes) -> str:
    """Return a piece of a user's input as a message shows it: quoted, on one line and short."""
    if isinstance(text, bytes):
        text = text.decode(errors="replace")
    return repr(text if len(text) <= 60 else text[:57] + "...")


def some_of(items: Iterable[str], total: int) -> str:
    """Return the first few of `total` items, as a message lists them."""
    shown = [quote(item) for item in islice(items, 5)]
    return ", ".join(shown) + (f" and {total - len(shown):,} more" if total > len(shown) else "")
