import logging
import os
from dataclasses import dataclass

import pytest
from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # test workers already use every core
logging.getLogger("pandapower").setLevel(logging.ERROR)
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
# Hypothesis mixes in literals from whichever modules are loaded, so examples would depend on the tests that ran before.
providers.HypothesisProvider._local_constants = providers._local_constants


def pytest_make_parametrize_id(val, argname):
    """Packed bytes hold the time of packing, and the workers must agree on every test's name."""
    return argname if isinstance(val, bytes) else None


@dataclass
class Outcome:
    code: int
    out: str
    err: str


@pytest.fixture
def nonfirm(capsys):
    """Run a command in this process."""
    from scheduler.cli.main import main

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Outcome(stop.value.code or 0, *capsys.readouterr())

    return run
