"""The `lmgen` command. Each module of `_commands` adds a group of subcommands, thin over the library."""

from __future__ import annotations

import argparse
import atexit
import gc
import importlib
import io
import os
import pkgutil
import re
import signal
import sys
import threading
import warnings
from collections.abc import Sequence
from typing import NoReturn

import lmgen
from lmgen import _commands
from lmgen.errors import LmgenError, LmgenWarning

__all__ = ["main"]

_OPTION = re.compile(r"(?<![\w'\"/.-])([a-z][a-z_]+)=(True\b|'[\w-]+'|(?![^\s,;]))")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message}; see {self.prog} --help\n")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="lmgen", description="Statistical language models as weighted automata.", allow_abbrev=False
    )
    parser.add_argument("--version", action="version", version=f"lmgen {lmgen.__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    groups = [module.name for module in pkgutil.iter_modules(_commands.__path__)]
    for group in sorted(groups, key=lambda name: (name != "models", name)):
        importlib.import_module(f"{_commands.__name__}.{group}").add_commands(commands)
    return parser


def _report(kind: str, message: object) -> None:
    """Print one line, with the library's `some_option=` spelled as the command's `--some-option`."""

    def as_flag(match: re.Match[str]) -> str:
        return f"--{match[1].replace('_', '-')} {'' if match[2] == 'True' else match[2][1:-1]}".strip()

    print(f"lmgen: {kind}:", _OPTION.sub(as_flag, " ".join(str(message).splitlines())), file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    if arguments is None:
        # The process is ours. Searching numba's many objects for cycles, as they load and again at exit,
        # would take half a second of every command.
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
    options = _parser().parse_args(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    if arguments is None and threading.current_thread() is threading.main_thread():
        # Leaving by an exception removes partial and temporary files.
        signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", LmgenWarning)
            warnings.showwarning = lambda message, *_, **__: _report("warning", message)
            status: int | None = options.run(options)
        sys.stdout.flush()
    except BrokenPipeError:  # the reader has had enough, as `head` does
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (LmgenError, OSError) as error:
        _report("error", error)
        return 1
    except MemoryError:
        _report("error", "out of memory")
        return 1
    except KeyboardInterrupt:
        return 130
    return status or 0
