"""Real worker processes, and what they have written."""

import subprocess
import sys
import time
from pathlib import Path

import orjson

from impactwatch.backtest.feed import Publisher
from impactwatch.backtest.merge import merge
from impactwatch.kafka.reader import TopicReader
from tests.support.markets import by_id
from tests.support.topics import as_environment

ROOT = Path(__file__).parents[2]


class Worker:
    """`impactwatch run`. It can be started again on the same directory, and keeps one log."""

    def __init__(self, settings, directory, role="all", module="impactwatch"):
        self.settings, self.role, self.data_dir = settings, role, Path(directory, "data")
        self._command = [sys.executable, "-m", module, "run", f"--role={role}"]
        self._log, self._log_start = Path(directory, "worker.log"), 0
        self._log.parent.mkdir(parents=True, exist_ok=True)
        self.process = None

    def start(self, **environment):
        with self._log.open("ab") as log:
            self._log_start = log.tell()
            self.process = subprocess.Popen(
                [*self._command, f"--data-dir={self.data_dir}"],
                stderr=log,
                cwd=ROOT,
                env=as_environment(self.settings) | environment,
            )
        return self

    @property
    def log(self):
        """Since the last start."""
        return self._log.read_bytes()[self._log_start :].decode(errors="replace")

    def await_log(self, text, count=1, timeout_s=120):
        deadline = time.monotonic() + timeout_s
        while self.log.count(text) < count:
            running = self.process.poll() is None and time.monotonic() < deadline
            assert running or self.log.count(text) >= count, f"no {text!r} in:\n{self.log[-3000:]}"
            time.sleep(0.05)

    def stop(self):
        self.process.terminate()
        assert self.process.wait(60) == 0, self.log[-3000:]

    def kill(self):
        self.process.kill()
        self.process.wait()

    def refusal(self):
        """The last line of a worker that is expected to give up."""
        assert self.process.wait(120) == 1 and "Traceback" not in self.log, self.log[-3000:]
        return self.log.splitlines()[-1]

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()


class Outputs:
    """Follows the evidence and command topics."""

    def __init__(self, settings):
        topics = settings.topics.evidence, settings.topics.commands
        self._reader = TopicReader(settings.kafka, topics)
        self.events, self.ids = [], set()

    def poll(self, timeout_s=0.1):
        new = [orjson.loads(record.value) for record in self._reader.poll(timeout_s)]
        self.events += new
        self.ids.update(event["id"] for event in new)

    def until(self, condition, timeout_s=120):
        deadline = time.monotonic() + timeout_s
        while not condition():
            assert time.monotonic() < deadline, f"gave up with {len(self.ids)} events"
            self.poll()

    def assert_equal_to(self, expected):
        """After dropping repeats, which must be exact."""
        expected = by_id(expected)
        self.until(lambda: len(self.ids) >= len(expected))
        self.poll(0.3)
        assert by_id(self.events) == expected

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._reader.close()


def publish(settings, prints, fills, batch=1):
    with Publisher(settings, batch) as publisher:
        publisher.publish(merge([prints], fills))
