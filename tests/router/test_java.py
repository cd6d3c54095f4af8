import subprocess
from pathlib import Path

import orjson

from impactwatch.desk import override
from impactwatch.kafka.partitioning import partition_for
from impactwatch.kafka.reader import read_range
from impactwatch.kafka.topics import create_topic
from impactwatch.router import RouterClient
from tests.router.wire import PARTITIONS, command, heartbeat, publish
from tests.support.brokers import kafka_classpath

NAMES = ["X", "A|B", "100%", "%7C", "Zürich", "東証", "📈", 'a "b"=\\c']
FIELDS = ["venue", "counterparty", "strategy", "order_id"]


def contents(settings):
    records = read_range(settings.kafka, [settings.topics.commands])
    return {record.key: (record.partition, orjson.loads(record.value)) for record in records}


def test_java_reads_our_commands_and_we_read_its(apache_kafka, broker_settings):
    ours = broker_settings
    javas = ours.with_values({"topics.commands": f"{ours.topics.commands}-java"})
    create_topic(ours.kafka, javas.topics.commands, PARTITIONS, {})
    commands = [command(0.1 + 0.2, **{field: name}) for field in FIELDS for name in NAMES]
    commands += [command(1.5, symbol=name) for name in NAMES]
    publish(ours, heartbeat(), *commands)
    override.pin(ours, {"symbol": "A|B", "side": "sell"}, 0.25, 600, "desk-head", "né")

    java = ["java", "-XX:TieredStopAtLevel=1", "-cp", kafka_classpath()]
    arguments = [apache_kafka, ours.topics.commands, javas.topics.commands, str(len(commands) + 1)]
    source = Path(__file__).with_name("Interop.java")
    subprocess.run([*java, source, *arguments], check=True, timeout=120)

    copied = contents(javas)
    assert len(copied) == len(commands) + 1
    assert copied == contents(ours)
    assert all(
        partition == partition_for(key, PARTITIONS) for key, (partition, _) in copied.items()
    )
    with RouterClient(javas, heartbeat_timeout_s=600) as client:
        client.wait_until_caught_up()
        assert client.multiplier("AAPL", "buy", strategy="📈") == 0.1 + 0.2
        assert client.decide("A|B", "sell")[:2] == (0.25, "pin")
