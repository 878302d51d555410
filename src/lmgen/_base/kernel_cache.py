"""Where compiled kernels are kept, and what a user is told while one is compiled."""

from __future__ import annotations

import os
import sys
from contextlib import suppress
from functools import cache
from typing import Any

_NOTICE = "lmgen: compiling for first use, which takes some seconds; `lmgen compile` does it all in advance"


def keep_on_disk(dispatcher: Any, *, patch: bool) -> None:
    """Cache a kernel. With `patch`, also load it sooner than numba would, and from a read-only folder."""
    caches = []
    with suppress(RuntimeError):  # nowhere to write: what is missing is compiled in each process
        dispatcher.enable_caching()
        caches.append(dispatcher._cache)
    if not patch:
        return
    with suppress(RuntimeError):  # the source is not a file
        preferred = _unchecked_cache()(dispatcher.py_func)
        if not caches or preferred.cache_path != caches[0].cache_path:
            caches.insert(0, preferred)

    def load(signature: Any, context: Any) -> Any:
        # numba would first set up its compiler, which takes longer than loading every kernel.
        from numba.core.runtime import rtsys

        rtsys.initialize(context)
        for each in caches:
            with suppress(OSError):
                if (found := each._load_overload(signature, context)) is not None:
                    return found
        return None

    dispatcher._cache.load_overload = load


@cache
def _unchecked_cache() -> Any:
    """Return the class of a cache in `NUMBA_CACHE_DIR`, or else beside the source.

    numba's own skips a folder that it cannot write to, even if the kernel is there.
    """
    from numba.core import caching

    unchecked = {"ensure_cache_path": lambda _: None}
    locators = [type(it.__name__, (it,), unchecked) for it in caching.CacheImpl._locator_classes[:2]]
    rules = type("Rules", (caching.CompileResultCacheImpl,), {"_locator_classes": locators})
    return type("Cache", (caching.FunctionCache,), {"_impl_class": rules})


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
