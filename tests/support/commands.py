"""A `nonfirm` command as a process of its own."""

import signal
import subprocess
import sys
import tempfile
from pathlib import Path


class Command:
    """`with Command(folder, "serve", site) as daemon`. It runs in `folder`, and is killed at the end if need be."""

    def __init__(self, folder, *arguments):
        logs = Path(tempfile.mkdtemp(prefix=f"{arguments[0]}-", dir=folder))
        self._out, self._err = logs / "out", logs / "err"
        with self._out.open("w") as out, self._err.open("w") as err:
            line = [sys.executable, "-m", "scheduler.cli", *map(str, arguments)]
            self.process = subprocess.Popen(line, cwd=folder, stdout=out, stderr=err)

    @property
    def lines(self):
        """The finished lines of standard output."""
        return self._out.read_text().split("\n")[:-1]

    @property
    def err(self):
        return self._err.read_text()

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        return self.process.wait(60)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop(signal.SIGKILL)
