"""Keyword options: the check of flags, and groups that several calls take, each declared once."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from dataclasses import fields
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np

from lmgen.errors import ArgumentTypeError

Function = TypeVar("Function", bound=Callable[..., Any])
Group = TypeVar("Group")

_FLAG_TYPES = ("bool", "bool | None")


def checked_flag(name: str, value: object, default: object = True) -> bool | None:
    """Return an option that is true or false. 0 and 1 pass, and so does None unless the default is true."""
    if value is None and not default:
        return None if default is None else False
    if not (isinstance(value, int | np.integer | np.bool_) and value in (0, 1)):
        raise ArgumentTypeError(f"{name} must be True or False, not {value!r:.60}")
    return bool(value)


def flags_checked(function: Function) -> Function:
    """Make a function check its flags, which are its keywords annotated as `bool` or `bool | None`.

    Its other keywords get `int` for numpy's integers, whose arithmetic could overflow.
    """
    parameters = inspect.signature(function).parameters.values()
    flags = {it.name: it.default for it in parameters if it.annotation in _FLAG_TYPES}

    @wraps(function)
    def checked(*arguments: Any, **options: Any) -> Any:
        for name in options:
            if name in flags and type(options[name]) is not bool:
                options[name] = checked_flag(name, options[name], flags[name])
            elif isinstance(options[name], np.integer):
                options[name] = int(options[name])
        return function(*arguments, **options)

    return cast(Function, checked)


def spelled_out(
    *groups: Any, but: tuple[str, ...] = (), more: bool = False
) -> Callable[[Function], Function]:
    """Make the fields of some dataclasses the keywords that a function's `**options` takes and shows.

    With `more`, it takes others too. Its flags are checked.
    """

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)
        named = {name: it for name, it in signature.parameters.items() if it.kind is not it.VAR_KEYWORD}
        for name, field in ((field.name, field) for group in groups for field in fields(group)):
            if name not in named and name not in but:
                kind = inspect.Parameter.KEYWORD_ONLY
                named[name] = inspect.Parameter(name, kind, default=field.default, annotation=field.type)

        if more:
            named["**"] = [*signature.parameters.values()][-1]

        @wraps(function)
        def checked(*arguments: Any, **options: Any) -> Any:
            if not more and (name := min(options.keys() - named.keys(), default=None)):
                raise ArgumentTypeError(f"{function.__name__}() got an unexpected keyword argument {name!r}")
            return function(*arguments, **options)

        vars(checked)["__signature__"] = signature.replace(parameters=list(named.values()))
        return flags_checked(cast(Function, checked))

    return decorate


def picked(group: type[Group], options: Mapping[str, Any], **others: Any) -> Group:
    """Return a dataclass made from those of the options that are its fields."""
    names = {field.name for field in fields(cast(Any, group))}
    return group(**{name: value for name, value in options.items() if name in names}, **others)
