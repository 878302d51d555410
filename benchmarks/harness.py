"""Timing whole processes side by side. Times drift between runs, so compare only within one."""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

SHARED_DATA = Path(__file__).resolve().parent.parent.parent / "shared" / "data"

Command = Sequence[object]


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


def run(command: Command, environment: Mapping[str, str] | None = None) -> Run:
    """Run a command to its end."""
    os.sync()  # so that it does not pay for the writes of the one before
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        start = time.perf_counter()
        process = subprocess.Popen(
            list(map(str, command)), stdout=output, stderr=errors, env={**os.environ, **(environment or {})}
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        process.returncode = os.waitstatus_to_exitcode(status)
        output.seek(0), errors.seek(0)
        if process.returncode:
            raise SystemExit(f"{command} failed:\n{errors.read()[-2000:]}")
        return Run(seconds, usage.ru_maxrss / 1e3, output.read())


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
