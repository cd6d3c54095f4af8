"""Every benchmark beside its peers, on a private Apache Kafka: `python -m benchmarks`. Linux."""

import argparse
import os
import tempfile
from contextlib import ExitStack
from pathlib import Path

from benchmarks import catch_up, engine, real_time, replay, router
from tests.support.brokers import LocalKafka

PARTS = "engine", "router", "replay", "catch-up", "real-time"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=PARTS, action="append", help="default: all")
    parser.add_argument("--quotes", type=int, default=3_000_000, help="in the catch-up backlog")
    parser.add_argument("--seconds", type=int, default=30, help="of each latency run")
    parser.add_argument("--quix-python", type=Path, help="a Python that has quixstreams")
    args = parser.parse_args()
    parts = args.only or PARTS
    if "engine" in parts:
        engine.main([])
    if "router" in parts:
        router.main([])
    if "replay" in parts:
        replay.main(["--quotes", "50000000"])
    with ExitStack() as stack:
        if {"catch-up", "real-time"}.intersection(parts):
            os.environ.setdefault("KAFKA_OPTS", "")  # Java's full compiler, which tests turn off
            directory = stack.enter_context(tempfile.TemporaryDirectory())
            broker = stack.enter_context(LocalKafka(directory)).address
        if "catch-up" in parts:
            catch_up.report(broker, args.quotes, args.quix_python)
        if "real-time" in parts:
            real_time.report(broker, args.seconds)


if __name__ == "__main__":
    main()
