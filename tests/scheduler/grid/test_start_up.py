import subprocess
import sys

from tests.support.sites import DAY, write_site

SCRIPT = """
import sys
from scheduler.cli.main import main

try:
    main(["plan", sys.argv[1], "--day", sys.argv[2]])
except SystemExit as end:
    assert not end.code
loaded = {"matplotlib", "jinja2", "scipy.stats", "scipy.interpolate", "pandapower.estimation"} & sys.modules.keys()
assert not loaded, loaded

import pandapower as pp

net = pp.networks.example_simple()
pp.create_bus(net, 20, geodata=(1, 2))
assert pp.control.SplineCharacteristic(net, [0, 1, 2], [0, 1, 4])(3).round(6) == 9
"""


def test_a_plan_loads_no_plots_or_statistics_and_what_was_left_out_still_works(tmp_path):
    run = subprocess.run([sys.executable, "-c", SCRIPT, write_site(tmp_path), DAY], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert "PASSED" in run.stdout
