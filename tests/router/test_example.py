import subprocess
import sys
from typing import NamedTuple

from tests.support.brokers import ROOT
from tests.support.topics import as_flags


class Minute(NamedTuple):
    leaking: bool
    clean_fills: int
    leaky_fills: int


def run_example(*flags):
    command = [sys.executable, ROOT / "examples" / "router.py", "--symbol=SIM", *flags]
    table = subprocess.check_output(command, text=True, timeout=300)
    rows = [line.split() for line in table.splitlines()[1:]]
    return [Minute(row[1] == "yes", int(row[2]) + int(row[3]), int(row[4])) for row in rows]


def leaky_share(minutes):
    leaky = sum(minute.leaky_fills for minute in minutes)
    return leaky / (leaky + sum(minute.clean_fills for minute in minutes))


def test_flow_leaves_the_leaky_venue_keeps_a_trickle_and_returns(broker_settings, tmp_path):
    flags = ["--broker", broker_settings.kafka.broker, *as_flags(broker_settings)]
    command = [sys.executable, "-m", "impactwatch", "run", "--data-dir", tmp_path, *flags]
    with subprocess.Popen(command) as worker:
        try:
            minutes = run_example("--speed=60", *flags)
        finally:
            worker.terminate()
    caught = [minute for minute in minutes if minute.leaking][2:]
    assert leaky_share(minutes[:2]) > 0.3
    assert leaky_share(caught) < 0.15
    assert all(minute.leaky_fills >= 2 and minute.clean_fills >= 45 for minute in caught)
    assert leaky_share(minutes[-2:]) > 0.3


def test_runs_on_a_broker_and_worker_of_its_own():
    assert run_example("--minutes=1", "--speed=inf") == [Minute(False, 40, 20)]
