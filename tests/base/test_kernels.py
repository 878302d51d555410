import importlib
import itertools
import os
import pkgutil
import subprocess
import sys
from collections import namedtuple
from types import ModuleType

import numba
import numpy as np
import pytest

import lmgen
from lmgen._base import kernel_compiler, kernels

LENDER = """
from lmgen._base.kernels import helper
STEP = {step}
@helper
def amount():
    return {amount}
"""
USER = """
import sys
import numpy as np
from lmgen._base.kernels import kernel
from lender import STEP, amount
@kernel
def more(numbers, place):
    return np.cumsum(numbers)[place] + amount() + STEP
def show():
    print(more(np.arange(3), 1), "compiled" if "numba" in sys.modules else "loaded")
"""
needs_known_numba = pytest.mark.skipif(not kernel_compiler.is_known_numba(), reason="numba is too new")


@pytest.fixture
def run(tmp_path):
    """Run a user of one kernel in a new process."""
    (tmp_path / "user.py").write_text(USER)

    def run(code="user.show()", *, before="", step=0, amount=0, **settings):
        (tmp_path / "lender.py").write_text(LENDER.format(step=step, amount=amount))
        environment = os.environ | {"NUMBA_CACHE_DIR": "", "XDG_CACHE_HOME": str(tmp_path / "home")}
        command = [sys.executable, "-B", "-c", f"{before}\nimport user\n{code}"]
        return subprocess.check_output(command, cwd=tmp_path, env=environment | settings, text=True).strip()

    return run


@needs_known_numba
def test_a_kernel_is_compiled_again_just_when_something_that_it_depends_on_changes(run, tmp_path):
    assert [run(), run()] == ["1 compiled", "1 loaded"]
    assert run(amount=20) == "21 compiled"
    assert [run(step=300), run(step=300)] == ["301 compiled", "301 loaded"]
    (stored,) = tmp_path.rglob("*.kernel")
    stored.write_bytes(stored.read_bytes()[:-100])
    assert run(step=300) == run(step=300, NUMBA_CPU_NAME="generic") == "301 compiled"
    code = "user.show(); print(*user.more.entries.values())"
    assert "<function more" in run(code, step=300, NUMBA_DISABLE_JIT="1")


@needs_known_numba
@pytest.mark.parametrize("folder", ["chosen", "home"])
def test_a_kernel_is_kept_where_it_can_be_and_is_loaded_without_writing(run, tmp_path, folder):
    (tmp_path / "__pycache__").touch()  # permissions would not stop root
    settings = {"NUMBA_CACHE_DIR": "chosen"} if folder == "chosen" else {}
    assert run(**settings) == "1 compiled"
    assert len(list((tmp_path / folder).rglob("*.kernel"))) == 1
    assert run(before="import pathlib; pathlib.Path.mkdir = None", **settings) == "1 loaded"


def test_a_kernel_runs_with_nowhere_to_keep_it(run):
    assert run(NUMBA_CACHE_DIR="user.py/cache") == "1 compiled"


OWN_NUMBA = """
user.more(np.arange(3), 1)
import numba
assert numba.njit(lambda it: np.exp(it - it))(np.ones(3)).tolist() == [1, 1, 1] and numba._helperlib
try:
    user.more(np.arange(3), 3)
except IndexError:
    user.show()
"""


def test_a_loaded_kernel_raises_errors_and_leaves_numba_fit_for_the_users_own_code(run):
    for code in ("user.show()", OWN_NUMBA):
        assert run(code, before="import numpy as np", NUMBA_BOUNDSCHECK="1") == "1 compiled"


IMPORTING = """
import sys, threading, lmgen._base.kernels
threading.Thread(target=__import__, args=["numba"]).start()
while "numba" not in sys.modules:
    pass
"""
FORKING = """
import os, signal, threading
from lmgen._base import kernels
(thread := threading.Thread(target=user.more, args=[user.np.arange(3.0), 1])).start()
while thread.is_alive() and not kernels._lock.locked():
    pass
if not os.fork():
    signal.alarm(60)
    user.show(), user.sys.stdout.flush(), os._exit(0)
os.wait()
"""


def test_a_kernel_runs_while_other_threads_import_numba_or_compile(run):
    assert run(FORKING) == run(before=IMPORTING) == "1 compiled"


def test_a_numba_that_is_too_new_keeps_kernels_in_its_own_cache(run, tmp_path):
    before = "from lmgen._base import kernel_compiler; kernel_compiler._LAST_KNOWN_NUMBA = 0, 1"
    code = "print(user.more(user.np.arange(3), 1), len(user.more.dispatcher.stats.cache_hits))"
    assert [run(code, before=before, amount=it) for it in (0, 0, 20)] == ["1 0", "1 1", "21 0"]
    assert not list(tmp_path.rglob("*.kernel"))


def test_arguments_are_of_one_kind_just_when_numba_gives_them_one_type():
    square, pair = np.zeros((2, 2)), namedtuple("Pair", "left right")
    values = [square, square.T, square[:1], square[:, :1], square[0], square[:, 0], square[0, :0]]
    values += [square.astype(np.int64), square.astype(np.longlong), np.frombuffer(bytes(8))]
    values += [np.zeros(1, [(name, "i4")]) for name in "ab"]
    values += [0, -(1 << 63), 1 << 63, np.int64(0), np.uint64(0), np.int32(0), 0.0, np.float32(0), None]
    values += [False, np.False_, (), (0,), (0.0,), (0, 1), pair(0, 1), (0, square), (0, square.T)]
    for one, other in itertools.combinations(values, 2):
        is_same = repr(kernels._kind_of(one)) == repr(kernels._kind_of(other))
        assert is_same == (numba.typeof(one) == numba.typeof(other)), (one, other)
        assert is_same == (kernels._kind_of(one) in {kernels._kind_of(other)})


def test_no_kernel_reaches_into_a_module_whose_changes_its_digest_would_miss():
    names = [it.name for it in pkgutil.walk_packages(lmgen.__path__, "lmgen.") if "__main__" not in it.name]
    values = [it for name in names for it in vars(importlib.import_module(name)).values()]
    functions = [it.function for it in values if isinstance(it, kernels._Compiled)]
    used = [it for function in functions for it in kernels._globals_of(function).values()]
    assert {it.__name__ for it in used if isinstance(it, ModuleType)} == {"math", "numpy"}


@pytest.mark.parametrize(
    ("is_terminal", "progress", "notices"), [(True, "", 1), (False, "", 0), (True, "0", 0)]
)
def test_a_terminal_is_told_once_of_compiling(monkeypatch, capsys, is_terminal, progress, notices):
    monkeypatch.setattr(kernel_compiler, "_said", False)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    monkeypatch.setenv("LMGEN_PROGRESS", progress)
    kernel_compiler.announce_compiling()
    numba.njit(lambda: 1)()
    assert not capsys.readouterr().err  # that one is the user's
    for ours in (lambda: 2, lambda: 3):
        ours.__module__ = "lmgen.backoff"
        numba.njit(ours)()
    output, errors = capsys.readouterr()
    assert not output
    assert errors.count("lmgen compile") == errors.count("\n") == notices
