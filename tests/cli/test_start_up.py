import subprocess
import sys

import pytest

from impactwatch.cli import COMMANDS

PROGRAM = """
import contextlib, sys
from impactwatch.cli import main
with contextlib.suppress(SystemExit):
    main([sys.argv[1], "--help"])
print(*{"numpy", "numba", "scipy", "pyarrow", "faust"} & sys.modules.keys(), file=sys.stderr)
"""


@pytest.mark.parametrize("command", COMMANDS)
def test_help_loads_no_heavy_library(command):
    done = subprocess.run([sys.executable, "-c", PROGRAM, command], capture_output=True, text=True)
    assert f"usage: impactwatch {command}" in done.stdout and done.stderr.strip() == ""
