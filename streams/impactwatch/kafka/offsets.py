"""Offsets, for tools that need only part of a topic, or must remember their place in it."""

import time
from collections.abc import Iterator, Mapping
from typing import Any, Self

from confluent_kafka import OFFSET_BEGINNING, OFFSET_END, Consumer, KafkaError, TopicPartition

from impactwatch.errors import BrokerError
from impactwatch.kafka.connection import (
    REQUEST_TIMEOUT_S,
    broker_errors,
    client_config,
    connect,
    describe,
)
from impactwatch.kafka.reader import Place
from impactwatch.kafka.topics import partition_counts
from impactwatch.settings import KafkaSettings
from impactwatch.units import MILLISECOND

_PING_TIMEOUT_S = 3.0
_CONFIG = {
    "enable.auto.commit": False,
    "enable.partition.eof": True,
    "isolation.level": "read_committed",
    "auto.offset.reset": "earliest",
    # Most scans stop after a few records, so fetching far ahead would be wasted.
    "queued.min.messages": 5_000,
    "queued.max.messages.kbytes": 2_048,
    "fetch.wait.max.ms": 20,
    "fetch.queue.backoff.ms": 1,
}


class Offsets:
    """Never joins `group`, so a restart after kill -9 waits for no session to time out."""

    def __init__(self, kafka: KafkaSettings, topic: str, group: str = "impactwatch-reader") -> None:
        self.topic = topic
        self.partitions = partition_counts(connect(kafka), [topic])[topic]
        self._doing = f"read {topic} from {kafka.broker}"
        self._consumer: Any = Consumer(client_config(kafka) | _CONFIG | {"group.id": group})

    def is_reachable(self) -> bool:
        try:
            with broker_errors(self._doing):
                self._consumer.poll(0)  # connection errors would pile up unread
                self._consumer.list_topics(self.topic, timeout=_PING_TIMEOUT_S)
        except BrokerError:
            return False
        return True

    def first(self) -> dict[Place, int]:
        return self._look_up(OFFSET_BEGINNING)

    def end(self) -> dict[Place, int]:
        return self._look_up(OFFSET_END)

    def since(self, written_at: int) -> dict[Place, int]:
        """Each partition's first record from that Kafka time on, or else its end."""
        end = self.end()  # taken first, so that a record written meanwhile is not passed over
        found = self._look_up(max(written_at // MILLISECOND, 0))
        return {place: at if at >= 0 else end[place] for place, at in found.items()}

    def tail(self, records: int, written_since: int | None = None) -> dict[Place, int]:
        """Where to start so as to read at most that many records, shared among the partitions."""
        first = self.first() if written_since is None else self.since(written_since)
        end = self.end()
        lengths = sorted((end[place] - first[place], place) for place in first)
        for shorter, (length, place) in enumerate(lengths):
            share = min(length, records // (len(lengths) - shorter))
            first[place], records = end[place] - share, records - share
        return first

    def committed(self) -> dict[Place, int]:
        asked = [TopicPartition(self.topic, number) for number in range(self.partitions)]
        with broker_errors(self._doing):
            found = self._checked(self._consumer.committed(asked, REQUEST_TIMEOUT_S))
        return {place: at for place, at in found.items() if at >= 0}

    def commit(self, positions: Mapping[Place, int]) -> None:
        offsets = [TopicPartition(*place, at) for place, at in positions.items()]
        with broker_errors(f"commit offsets of {self.topic}"):
            self._checked(self._consumer.commit(offsets=offsets, asynchronous=False))

    def scan(self, partition: int, start: int, end: int) -> Iterator[tuple[int, bytes, bytes]]:
        """Offset, key and value of the records in a range. A new scan ends the one before."""
        with broker_errors(self._doing):
            self._consumer.assign([TopicPartition(self.topic, partition, start)])
            while start < end:
                for message in self._next_messages():
                    if (error := message.error()) and error.code() != KafkaError._PARTITION_EOF:
                        raise BrokerError(f"cannot {self._doing}: {describe(error)}")
                    if error or message.offset() >= end:
                        return
                    start = message.offset() + 1
                    yield message.offset(), message.key() or b"", message.value() or b""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._consumer.close()

    def _next_messages(self) -> list[Any]:
        deadline = time.monotonic() + REQUEST_TIMEOUT_S
        while time.monotonic() < deadline:
            if (first := self._consumer.poll(0.1)) is not None:
                return [first, *self._consumer.consume(1_000, 0)]
        raise BrokerError(f"cannot {self._doing}: no answer for {REQUEST_TIMEOUT_S:g} s")

    def _look_up(self, time_ms: int) -> dict[Place, int]:
        asked = [TopicPartition(self.topic, number, time_ms) for number in range(self.partitions)]
        with broker_errors(self._doing):
            return self._checked(self._consumer.offsets_for_times(asked, REQUEST_TIMEOUT_S))

    def _checked(self, answers: list[Any]) -> dict[Place, int]:
        for answer in answers:
            if answer.error:
                raise BrokerError(f"cannot {self._doing}: {describe(answer.error)}")
        return {(answer.topic, answer.partition): answer.offset for answer in answers}
