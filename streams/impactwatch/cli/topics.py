"""`impactwatch topics`: create or check the Kafka topics."""

import argparse
import sys

from impactwatch.cli import options


def configure(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(dest="action", required=True)
    create = actions.add_parser("create", help="create the topics that are missing")
    check = actions.add_parser("check", help="check that the job can run on the topics")
    for action in (create, check):
        options.add_broker_option(action)
        options.add_settings_options(action)
    add = create.add_argument
    add("--partitions", type=_count, metavar="N", help="default: as an existing input topic, or 6")
    add("--replication-factor", type=_count, metavar="N", help="default: 3, or every broker")


def run(args: argparse.Namespace) -> None:
    from impactwatch.kafka.topics import check_topics, config_warnings, create_topics

    settings = options.settings_from(args)
    created = []
    if args.action == "create":
        created = create_topics(settings, args.partitions, args.replication_factor)
    partitions = check_topics(settings)
    for name in settings.topics.names:
        print("created" if name in created else "exists ", name)
    print(f"ready: prints, fills and evidence each have {partitions} partition(s)")
    for warning in config_warnings(settings):
        print(f"warning: {warning}", file=sys.stderr)


def _count(text: str) -> int:
    if not text.isdecimal() or not 1 <= int(text) <= 10_000:
        raise argparse.ArgumentTypeError(f"expected a whole number from 1 to 10000, got {text!r}")
    return int(text)
