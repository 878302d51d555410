"""Finding other toolkits, for tests marked `peer`. `make test-peers` sets them up and runs those tests.

A missing peer skips the test, or fails it where the variable CI is set.
"""

import importlib
import importlib.util
import os
import shutil
import subprocess
from pathlib import Path

import pytest

FOLDER = Path(os.environ.get("LMGEN_PEERS") or Path(__file__).parent.parent / ".peers").resolve()

marked = False
"""Whether the running test is marked `peer`. conftest.py sets it."""


def _require(name, found):
    if not marked:
        pytest.fail(f"this test uses {name}, so it needs @pytest.mark.peer", pytrace=False)
    if not found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {name}: see `make test-peers`")


def search_path():
    """Return a PATH with the peers' programs first, for scripts and pipes that call them by name."""
    return os.pathsep.join([str(FOLDER / "bin"), os.environ.get("PATH", os.defpath)])


def program(name):
    """Return the path of a peer's program."""
    path = shutil.which(name, path=search_path())
    _require(name, path)
    return path


def run(name, *arguments, **options):
    """Run a peer's program, and return its output as bytes. `options` go to `subprocess.run`."""
    command, environment = [program(name), *map(str, arguments)], {**os.environ, "PATH": search_path()}
    process = subprocess.run(command, capture_output=True, check=False, **{"env": environment, **options})
    assert process.returncode == 0, f"{command} failed:\n{process.stderr[-2000:]}"
    return process.stdout


def module(name):
    """Import a peer's Python module."""
    _require(name, importlib.util.find_spec(name.partition(".")[0]))
    return importlib.import_module(name)
