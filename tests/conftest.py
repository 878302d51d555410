import pytest
from hypothesis import HealthCheck, settings

import lmgen

import peers
from made_up import made

# Seeded and quick. There is no deadline, since the first example of a test may compile a kernel.
settings.register_profile(
    "lmgen",
    derandomize=True,
    max_examples=40,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("lmgen")


def pytest_runtest_setup(item):
    peers.marked = item.get_closest_marker("peer") is not None


@pytest.fixture(scope="session")
def flights():
    """The Kneser-Ney trigram of the made-up flight queries."""
    return lmgen.train(made("flights.train.txt"))


@pytest.fixture
def cli(capsys):
    """Run the command line in this process; give its status, output and error output."""
    from lmgen.cli import main

    def run(*arguments):
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run
