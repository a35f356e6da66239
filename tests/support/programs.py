"""Finding real programs and free ports."""

import errno
import itertools
import os
import random
import shutil
import socket
import time

import pytest


def program(name, package=None):
    """The path of an installed program. Without it the test is skipped, and in CI it fails."""
    path = shutil.which(name, path=os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin"]))
    if not path:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {name}: apt-get install {package or name}")
    return path


def _own_ports():
    """Below those that the kernel hands out, and apart from the other test workers', so none is taken while unused."""
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
    ports = range(20_000 + worker, 32_000, int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", 1)))
    return itertools.cycle(random.Random(os.getpid()).sample(ports, len(ports)))


_PORTS = _own_ports()


def free_port():
    for port in _PORTS:
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError as error:
                if error.errno != errno.EADDRINUSE:
                    raise
            else:
                return port


def eventually(condition, seconds=60):
    """Wait for a truthy result, and return it."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"still false after {seconds} s"
        time.sleep(0.05)
    return result
