import os
import subprocess
import sys

import numba
import pytest

from lmgen._base import kernel_cache

LENDER = "from lmgen._base.kernels import helper\n@helper\ndef amount():\n    return {}\n"
BORROWER = """
from lmgen._base.kernels import kernel
from lender import amount
@kernel
def more(number):
    return number + amount()
"""


def test_a_cached_kernel_sees_a_change_to_a_helper_in_another_file(tmp_path):
    (tmp_path / "borrower.py").write_text(BORROWER)
    for amount in (1, 20):
        (tmp_path / "lender.py").write_text(LENDER.format(amount))
        command = [sys.executable, "-c", "import borrower; print(borrower.more(1))"]
        assert int(subprocess.check_output(command, cwd=tmp_path)) == 1 + amount


USER = """
import sys, tempfile
from lmgen._base.kernels import kernel
@kernel
def double(number):
    return 2 * number
if "read-only" in sys.argv:  # permissions would not stop root, and this is how numba tries a folder
    def refuse(**_):
        raise PermissionError
    tempfile.TemporaryFile = refuse
assert double(2) == 4
print(len(double.stats.cache_hits), len(double.stats.cache_misses))
"""


@pytest.mark.parametrize("folder", ["", "cache"])
def test_a_kernel_is_loaded_from_a_folder_that_is_now_read_only(tmp_path, folder):
    (tmp_path / "user.py").write_text(USER)
    environment = os.environ | {"NUMBA_CACHE_DIR": folder}
    for argument, hits_and_misses in (("writable", [b"0", b"1"]), ("read-only", [b"1", b"0"])):
        command = [sys.executable, "-c", "import user", argument]
        assert subprocess.check_output(command, cwd=tmp_path, env=environment).split() == hits_and_misses


@pytest.mark.parametrize(
    ("is_terminal", "progress", "notices"), [(True, "", 1), (False, "", 0), (True, "0", 0)]
)
def test_a_terminal_is_told_once_of_compiling(monkeypatch, capsys, is_terminal, progress, notices):
    monkeypatch.setattr(kernel_cache, "_said", False)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    monkeypatch.setenv("LMGEN_PROGRESS", progress)
    kernel_cache.announce_compiling()
    numba.njit(lambda: 1)()
    assert not capsys.readouterr().err  # that one is the user's
    for ours in (lambda: 2, lambda: 3):
        ours.__module__ = "lmgen.backoff"
        numba.njit(ours)()
    output, errors = capsys.readouterr()
    assert not output
    assert errors.count("lmgen compile") == errors.count("\n") == notices
