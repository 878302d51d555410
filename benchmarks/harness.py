"""Timing whole processes side by side. Times drift between runs, so compare only within one."""

import argparse
import compileall
import functools
import importlib.util
import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

_ROOT = Path(__file__).resolve().parent.parent
PEERS = Path(os.environ.get("LMGEN_PEERS") or _ROOT / ".peers").resolve()  # from `make peer-programs`

SHARED_DATA = _ROOT.parent / "shared" / "data"

Command = Sequence[object]

_ENVIRONMENT = dict(os.environ)  # as it was given: a Dask cluster retunes malloc for all later processes
_ENVIRONMENT["PATH"] = os.pathsep.join([str(PEERS / "bin"), *os.get_exec_path()])

_LAUNCHER = """
import os, sys, time
start = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawnp(sys.argv[2], sys.argv[2:], os.environ), 0)
with open(sys.argv[1], "w") as file:
    print(time.perf_counter() - start, usage.ru_maxrss, file=file)
sys.exit(status != 0)
"""
"""A process inherits its parent's peak memory, so a small one starts and measures each command."""


class Run(NamedTuple):
    """One process: its wall time, its peak resident memory, and what it printed."""

    seconds: float
    megabytes: float
    output: str

    def __str__(self) -> str:
        return f"{self.seconds:.2f} s, {self.megabytes:,.0f} MB"

    @property
    def reported(self) -> float:
        """The last number that it printed, for work that a process times itself."""
        return float(self.output.split()[-1])


def python(code: str, *arguments: object) -> Command:
    """Return the command that runs some code in a new interpreter."""
    return [sys.executable, "-W", "ignore", "-c", code, *arguments]


def lmgen(*arguments: object) -> Command:
    """Return the command that runs lmgen's command line."""
    return [sys.executable, "-m", "lmgen", *arguments]


@functools.cache
def _compile_source() -> None:
    """Write lmgen's bytecode, as pip does on installing it. An editable install may have none."""
    compileall.compile_dir(Path(importlib.util.find_spec("lmgen").origin).parent, quiet=1)


def run(command: Command, environment: Mapping[str, str] | None = None) -> Run:
    """Run a command to its end."""
    _compile_source()
    os.sync()  # so that it does not pay for the writes of the one before
    with tempfile.NamedTemporaryFile("w+") as usage:
        process = subprocess.run(
            [sys.executable, "-S", "-c", _LAUNCHER, usage.name, *map(str, command)],
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            env={**_ENVIRONMENT, **(environment or {})},
            check=False,
        )
        if process.returncode:
            raise SystemExit(f"{command} failed:\n{process.stderr[-2000:]}")
        seconds, kibibytes = map(float, usage.read().split())
    return Run(seconds, kibibytes * 1024 / 1e6, process.stdout)


def side_by_side(*commands: Command, repeats: int = 3, outputs: Iterable[Path] = ()) -> list[Run]:
    """Run the commands in turn `repeats` times, and return the median run of each.

    `outputs[i]` is removed before command i runs, so that none pays for freeing an old file.
    """
    paths = dict(enumerate(outputs))
    runs: list[list[Run]] = [[] for _ in commands]
    for _ in range(repeats):
        for place, command in enumerate(commands):
            if place in paths:
                paths[place].unlink(missing_ok=True)
            runs[place].append(run(command))
    return [statistics.median_low(samples) for samples in runs]


def parser(description: str | None) -> argparse.ArgumentParser:
    """Return a parser with the options that every benchmark takes."""
    result = argparse.ArgumentParser(description=description)
    result.add_argument("--repeats", type=int, default=3, help="runs of each command; the median counts")
    result.add_argument("--only", nargs="+", metavar="NAME", help="run just these parts")
    return result


def print_row(*cells: object) -> None:
    """Print a row of a Markdown table."""
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_header(*titles: str) -> None:
    """Print the head of a Markdown table."""
    print_row(*titles)
    print_row(*["---"] * len(titles))
