"""Compiling a kernel with numba, and what a user is told meanwhile."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from typing import Any

from lmgen._base.kernel_cache import MachineCode

_NOTICE = "lmgen: compiling for first use, which takes some seconds; `lmgen compile` does it all in advance"
_LAST_KNOWN_NUMBA = (0, 68)  # later versions get none of what uses its private parts


def is_known_numba() -> bool:
    """Say whether this numba's code can run without it, as `kernel_cache` has it do."""
    import numba

    is_usual = os.name == "posix" and sys.maxsize > 1 << 32 and not numba.config.USING_SVML
    return is_usual and tuple(numba.version_info.short) <= _LAST_KNOWN_NUMBA


def dispatcher_of(function: Callable[..., Any], options: dict[str, bool | str]) -> Any:
    """Return numba's version of a function, which compiles itself when it is needed."""
    import numba

    announce_compiling()
    if is_known_numba():
        return numba.njit(**options)(function)
    dispatcher = numba.njit(**{name: it for name, it in options.items() if name != "_nrt"})(function)
    if not options.get("no_cpython_wrapper"):
        with suppress(RuntimeError):  # nowhere to write: what is missing is compiled in each process
            dispatcher.enable_caching()
    return dispatcher


def machine_code(dispatcher: Any, types: Sequence[Any]) -> MachineCode | None:
    """Return what a dispatcher has compiled for some types, or None if another process could not run it."""
    result = dispatcher.overloads[tuple(types)]
    if not is_known_numba() or result.library.has_dynamic_globals:
        return None
    module, environments = result.library._final_module, result._find_referenced_environments()
    declared = [it.name for it in (*module.functions, *module.global_variables) if it.is_declaration]
    return MachineCode(
        result.library._get_compiled_object(),
        result.fndesc.llvm_cpython_wrapper_name,
        [name for name in declared if not name.startswith("llvm.")],
        {it.env_name: list(it.consts) for it in (result.environment, *environments)},
    )


@cache
def announce_compiling() -> None:
    """From now on, tell a terminal when the first of lmgen's kernels starts to compile."""
    from numba.core import event

    class Announcer(event.Listener):  # type: ignore[misc]
        def on_start(self, started: Any) -> None:
            if started.data["dispatcher"].py_func.__module__.startswith("lmgen."):
                say_once()

        def on_end(self, _: Any) -> None:
            pass

    event.register("numba:compile", Announcer())


_said = False


def say_once(text: str = _NOTICE) -> None:
    """Explain the wait on standard error, if that is a terminal and this process has not done so yet."""
    global _said
    is_first, _said = not _said, True
    with suppress(AttributeError, OSError, ValueError):  # standard error may be missing or closed
        if is_first and sys.stderr.isatty() and os.environ.get("LMGEN_PROGRESS") != "0":
            print(text, file=sys.stderr, flush=True)
