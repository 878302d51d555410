"""The `lmgen` command.

Each module named in `_GROUPS` adds a group of subcommands, thin over the library.
"""

from __future__ import annotations

import argparse
import atexit
import difflib
import gc
import importlib
import io
import os
import re
import signal
import sys
import textwrap
import threading
import warnings
from collections.abc import Sequence
from itertools import takewhile
from typing import NoReturn

import lmgen
from lmgen.errors import LmgenError, LmgenWarning, options_as_flags

__all__ = ["main"]

_GROUPS = (
    "models",
    "adapting",
    "auditing",
    "classes",
    "decoding",
    "grammars",
    "graphs",
    "kaldi",
    "lattices",
    "vnsa",
    "compiling",
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        if re.search(r"--format\b", message) and self.get_default("reads_text"):
            message += "; the format of a corpus is --corpus-format"
        self.exit(2, f"{self.prog}: error: {message}; see {self.prog} --help\n")


def _parsers(wanted: str | None = None) -> tuple[argparse.ArgumentParser, dict[str, argparse.ArgumentParser]]:
    """Return the main parser, whose help lists the commands by group, and the parser of each command.

    The groups after that of a `wanted` command are not imported.
    """
    parser = _Parser(prog="lmgen", formatter_class=argparse.RawDescriptionHelpFormatter, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"lmgen {lmgen.__version__}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True, help="one of those above")
    lines = ["Statistical language models as weighted automata. See also lmgen COMMAND --help."]
    for group in _GROUPS:
        module, known = importlib.import_module(f"{__name__}._{group}"), len(commands.choices)
        module.add_commands(commands)
        lines += ["", (module.__doc__ or group).partition("\n")[0].removesuffix(".") + ":"]
        for name, command in list(commands.choices.items())[known:]:
            summary = (command.description or "").partition("\n")[0]
            lines += textwrap.wrap(f"  {name:17} {summary}", 79, subsequent_indent=" " * 20)
        if wanted in commands.choices:
            break
    parser.description = "\n".join(lines)
    return parser, dict(commands.choices)


def _parse(arguments: Sequence[str]) -> argparse.Namespace:
    parser, commands = _parsers(*arguments[:1])
    if not arguments or arguments[0].startswith("-"):
        return parser.parse_args(arguments)
    name, *rest = arguments
    if name not in commands:
        near = difflib.get_close_matches(name, commands, n=1)
        parser.error(f"there is no command {name!r}" + "".join(f" (is it {other}?)" for other in near))
    command = commands[name]
    flags = re.findall(r"(?m)(?:^  |, )(--[\w-]+)", command.format_help())
    named = {flag[2:].replace("-", "_"): flag for flag in flags}
    command.set_defaults(flags=named | (command.get_default("flags") or {}))
    for argument in takewhile("--".__ne__, rest):
        # SRILM's `-order 3` would be read as `-o rder 3`.
        if f"-{argument}" in flags:
            command.error(f"{argument} takes two hyphens")
    options, unplaced = command.parse_known_args(rest)
    return command.parse_intermixed_args(rest) if unplaced else options  # files may follow flags


def _report(kind: str, message: object) -> None:
    print(f"lmgen: {kind}:", *str(message).splitlines(), file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    if arguments is None:
        # The process is ours. Searching the objects of modules for cycles, as they load and again at exit,
        # would take a tenth of a second, and half a second with numba or Dask.
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
        os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "20")  # or numpy's idle threads spin for 0.1 s each
        for name, mode in (("stdin", "r"), ("stdout", "w"), ("stderr", "w")):
            if getattr(sys, name) is None:  # the caller closed it
                setattr(sys, name, os.fdopen(os.open(os.devnull, os.O_RDWR), mode))
    options = _parse(sys.argv[1:] if arguments is None else arguments)
    from lmgen.cli._shared import run_command  # after the collector has been slowed

    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    if arguments is None and threading.current_thread() is threading.main_thread():
        # Leaving by an exception removes partial and temporary files.
        signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        with warnings.catch_warnings(), options_as_flags(options.flags):
            warnings.simplefilter("default", LmgenWarning)
            warnings.showwarning = lambda message, *_, **__: _report("warning", message)
            status: int | None = run_command(options)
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
