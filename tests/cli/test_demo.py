import os
import subprocess
import sys

COMMAND = [sys.executable, "-m", "impactwatch"]


def test_the_demo_catches_the_leaky_venue_lets_it_recover_and_cleans_up(tmp_path):
    environment = os.environ | {"TMPDIR": str(tmp_path), "COLUMNS": "200"}
    shown = subprocess.check_output([*COMMAND, "demo", "--speed=100"], env=environment, text=True)
    slowed = shown.index("SLOW DOWN x0.2  SIM buys, venue LEAKY")
    assert shown.index("starts to leak") < slowed < shown.index("NORMAL x1  SIM buys, venue LEAKY")
    assert "venue CLEAN" not in shown
    assert list(tmp_path.iterdir()) == []
