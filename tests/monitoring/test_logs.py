import json
import subprocess
import sys

PROGRAM = r"""
import logging, sys, warnings
from impactwatch.monitoring.logs import configure_logs
configure_logs(sys.argv[1])
logging.getLogger("impactwatch.live").info("symbol %s", "A\nB\x1b[2J", extra={"partition": 3})
logging.getLogger("aiokafka").info("chatter")
warnings.warn("old")
for _ in range(100):
    try:
        1 / 0
    except ZeroDivisionError:
        logging.getLogger("aiokafka").exception("broke")
"""


def log_lines(log_format):
    command = [sys.executable, "-c", PROGRAM, log_format]
    return subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()


def test_json_logs_hold_ours_and_libraries_one_object_a_line_without_repeats():
    ours, warning, library = map(json.loads, log_lines("json"))
    assert (ours["level"], ours["message"], ours["partition"]) == ("info", "symbol A\nB\x1b[2J", 3)
    assert "old" in warning["message"]
    assert library["logger"] == "aiokafka"
    assert "ZeroDivisionError" in library["exception"]


def test_text_logs_spell_out_control_characters():
    assert log_lines("text")[0].endswith(r"INFO impactwatch.live: symbol A\nB\x1b[2J")
