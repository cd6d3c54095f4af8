import time

from impactwatch.kafka.offsets import Offsets
from impactwatch.kafka.producer import Producer


def test_a_tail_gives_busy_partitions_what_quiet_ones_leave(apache_kafka, broker_settings):
    kafka, topic = broker_settings.kafka, broker_settings.topics.evidence
    with Producer(kafka, linger_ms=5) as producer:
        for partition, records in enumerate([100, 4, 0]):
            for _ in range(records):
                producer.send(topic, None, b"x", partition)

    with Offsets(kafka, topic) as offsets:
        assert offsets.tail(30) == {(topic, 0): 74, (topic, 1): 0, (topic, 2): 0}
        assert offsets.tail(30, written_since=time.time_ns() + 10**10) == offsets.end()
        assert [offset for offset, _, _ in offsets.scan(0, 97, 1000)] == [97, 98, 99]
        assert [offset for offset, _, _ in offsets.scan(0, 10, 12)] == [10, 11]
