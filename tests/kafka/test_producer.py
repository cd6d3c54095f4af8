import random

import pytest

from impactwatch.errors import BrokerError
from impactwatch.kafka import producer as producer_module
from impactwatch.kafka.partitioning import partition_for
from impactwatch.kafka.producer import Producer
from impactwatch.kafka.reader import read_range
from impactwatch.kafka.topics import check_topics
from impactwatch.settings import KafkaSettings


def test_keys_land_where_partition_for_says(broker_settings):
    kafka, topic = broker_settings.kafka, broker_settings.topics.prints
    rng = random.Random(1)
    keys = [rng.randbytes(n % 23 + 1) for n in range(300)] + ["Zürich".encode()]
    with Producer(kafka, [topic]) as producer:
        for key in keys:
            producer.send(topic, key, b"")
    partitions = check_topics(broker_settings)
    landed = {record.key: record.partition for record in read_range(kafka, [topic])}
    assert landed == {key: partition_for(key, partitions) for key in keys}


def test_carries_a_chosen_partition_headers_and_nulls(broker_settings):
    kafka, topic = broker_settings.kafka, broker_settings.topics.dead_letters
    with Producer(kafka, [topic]) as producer:
        producer.send(topic, None, None, 2, [("cause", "né"), ("raw", b"\xff")])
    (record,) = read_range(kafka, [topic])
    assert (record.partition, record.key, record.value) == (2, None, None)
    assert record.headers == [("cause", "né".encode()), ("raw", b"\xff")]


def test_waits_when_the_queue_is_full_and_keeps_order(broker_settings, monkeypatch):
    monkeypatch.setattr(producer_module, "_QUEUE_BYTES", 2048)
    kafka, topic = broker_settings.kafka, broker_settings.topics.prints
    values = [b"%0500d" % n for n in range(40)]
    with Producer(kafka, [topic]) as producer:
        for value in values:
            producer.send(topic, "key", value)
            assert producer.pending <= 8
    assert [record.value for record in read_range(kafka, [topic])] == values


def test_a_refused_record_fails_every_later_flush(apache_kafka, broker_settings):
    topic = broker_settings.topics.prints
    producer = Producer(broker_settings.kafka, [topic])
    producer.send(topic, "key", bytes(2 * 2**20))
    for _ in range(2):
        with pytest.raises(BrokerError, match=f"cannot write to {topic}: .*too large"):
            producer.flush()


def test_leaving_the_block_raises_for_what_was_never_delivered(closed_port, capfd):
    kafka = KafkaSettings(broker=closed_port)
    with pytest.raises(BrokerError, match="timed out"), Producer(kafka, timeout_s=0.2) as producer:
        producer.send("fills", "key", b"value")
    assert capfd.readouterr() == ("", "")
