"""Commands that set lmgen up."""

from __future__ import annotations

import lmgen
from lmgen.cli._shared import Commands, Options, add_command


def add_commands(commands: Commands) -> None:
    """Add `compile`."""
    add_command(commands, "compile", _compile)


def _compile(options: Options) -> None:
    """Compile everything now, so that no later call waits, as for a container image."""
    print(f"compiled into {lmgen.compile_kernels()}")
