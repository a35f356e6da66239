import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from config.keys import keys

DOCS = Path(__file__).parents[1] / "docs"


def test_every_setting_is_documented():
    pages = "".join(page.read_text() for page in DOCS.glob("*.md"))
    assert [address for address in keys() if not re.search(rf"[`.]{address[-1]}\b", pages)] == []


@pytest.mark.soak
def test_the_walk_through_runs_as_written(tmp_path):
    script = "".join(re.findall(r"```sh\n(.*?)```", (DOCS / "getting-started.md").read_text(), re.DOTALL))
    environment = os.environ | {"PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])}
    run = subprocess.run(["sh", "-ec", script], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert "Site north can be planned: 4 DERs" in run.stdout
    assert (tmp_path / "plan.html").exists()
