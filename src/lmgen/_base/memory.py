"""Amounts of memory: those that users write, and what the machine or its container has free."""

from __future__ import annotations

import ctypes
import math
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from numbers import Real
from pathlib import Path
from typing import TypeAlias

from lmgen.errors import ArgumentError, ArgumentTypeError

Size: TypeAlias = int | float | str
"""A number of bytes, or text such as `"2GB"`."""

LEAST = 10_000

_SYSTEM = Path("/")
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # of glibc's mallopt
_UNKNOWN = 4 * 10**9
_SIZE = re.compile(r"(\d+\.?\d*(?:e\d{1,2})?|\.\d+) *(?:([kmgt])(i?))?b?")

# For each version of Linux's control groups: the folder, its limits, its usage, and the cache within that.
_GROUPS = {
    "": ("sys/fs/cgroup", ("memory.max", "memory.high"), "memory.current", ""),
    "memory": ("sys/fs/cgroup/memory", ("memory.limit_in_bytes",), "memory.usage_in_bytes", "total_"),
}


def bytes_of(name: str, size: Size) -> int:
    """Return the option called `name` in bytes. `GB` and `G` are 10⁹ bytes, and `GiB` is 2³⁰."""
    if isinstance(size, bool) or not isinstance(size, Real | str):
        raise ArgumentTypeError(f"{name} must be a number of bytes or text such as '2GB', not {size!r}")
    if not isinstance(size, str):
        amount = float(size)
    elif match := _SIZE.fullmatch(size.strip().lower()):
        amount = float(match[1]) * (1024 if match[3] else 1000) ** " kmgt".index(match[2] or " ")
    else:
        raise ArgumentError(f"{name} must be a size such as '500MB', '2GB' or '1.5GiB', not {size!r}")
    if not LEAST <= amount < math.inf:
        raise ArgumentError(
            f"{name} must be finite and at least {LEAST:,} bytes, not {size!r}; give a unit, as in '2GB'"
        )
    return int(amount)


def free_bytes() -> int:
    """Return how much more memory this process can use before it is swapped out or killed."""
    return max(min([_free_on_machine(), *_free_in_groups()]), 0)


def trim_heap() -> None:
    """Give back the freed memory that glibc keeps for each thread, and that large arrays cannot reuse."""
    with suppress(AttributeError, OSError, TypeError):  # another C library
        ctypes.CDLL(None).malloc_trim(0)


@contextmanager
def reusing_memory() -> Iterator[None]:
    """Let malloc reuse what is freed within the block, and only then give it back to the system.

    Dask starts workers with `MALLOC_TRIM_THRESHOLD_`, which makes glibc ask the system anew for every array.
    That slows a task by half. Without that variable, or without glibc, this does nothing.
    """
    setting = os.environ.get("MALLOC_TRIM_THRESHOLD_", "")
    if (
        not setting.isdecimal()
        or sys.platform != "linux"
        or not hasattr(libc := ctypes.CDLL(None), "malloc_trim")
    ):
        yield
        return
    libc.mallopt(_M_MMAP_THRESHOLD, 1 << 25), libc.mallopt(_M_TRIM_THRESHOLD, 1 << 28)
    try:
        yield
    finally:
        libc.mallopt(_M_MMAP_THRESHOLD, 1 << 17), libc.mallopt(_M_TRIM_THRESHOLD, int(setting))
        trim_heap()


def _free_on_machine() -> int:
    with suppress(OSError, KeyError):
        return 1024 * _figures(_SYSTEM / "proc/meminfo")["MemAvailable"]
    with suppress(AttributeError, OSError, ValueError):  # other systems tell only the total, if that
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") // 2
    return _UNKNOWN


def _free_in_groups() -> Iterator[int]:
    """Yield what is left under each limit on this process's control group and on those above it."""
    lines = []
    with suppress(OSError):
        lines = (_SYSTEM / "proc/self/cgroup").read_text(errors="surrogateescape").splitlines()
    for _, controller, name in (line.split(":", 2) for line in lines):
        if controller not in _GROUPS:
            continue
        root, limits, usage, prefix = _GROUPS[controller]
        group = Path(name.lstrip("/"))
        for folder in (_SYSTEM / root / part for part in (group, *group.parents)):
            for limit in limits:
                with suppress(OSError, ValueError):  # no such group in this container, or no limit on it
                    free = int((folder / limit).read_text()) - int((folder / usage).read_text())
                    figures = _figures(folder / "memory.stat")
                    yield free + sum(figures.get(f"{prefix}{age}_file", 0) for age in ("active", "inactive"))


def _figures(path: Path) -> dict[str, int]:
    return {name: int(value) for name, value in re.findall(r"(?m)^(\w+):? +(\d+)", path.read_text())}
