"""`impactwatch run`: the live worker."""

import argparse
from pathlib import Path

from impactwatch.cli import options


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_broker_option(parser)
    add = parser.add_argument
    add("--data-dir", type=Path, required=True, metavar="DIR", help="this worker's RocksDB tables")
    add("--role", choices=("detector", "controller", "all"), default="all", help="default: all")
    add("--http-port", dest="worker.http_port", metavar="N", help="serve metrics and health checks")
    add("--log-format", dest="worker.log_format", metavar="text|json", help="default: text")
    options.add_engine_options(parser)
    options.add_settings_options(parser)


def run(args: argparse.Namespace) -> None:
    from impactwatch.kafka.connection import check_broker
    from impactwatch.monitoring.logs import configure_logs

    settings = options.settings_from(args)
    configure_logs(settings.worker.log_format)
    check_broker(settings.kafka)  # before the slow imports, so that a wrong address fails fast

    from impactwatch.live.worker import run_worker

    both = args.role == "all"
    run_worker(settings, ("detector", "controller") if both else (args.role,), args.data_dir)
