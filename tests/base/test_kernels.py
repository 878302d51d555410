import subprocess
import sys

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
