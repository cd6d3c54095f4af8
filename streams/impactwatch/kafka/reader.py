"""Read committed records with no consumer group, so that no live consumer is disturbed."""

import time
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any, Literal, NamedTuple, Self

from confluent_kafka import (
    OFFSET_BEGINNING,
    OFFSET_END,
    Consumer,
    KafkaError,
    KafkaException,
    TopicPartition,
)

from impactwatch.errors import BrokerError
from impactwatch.kafka.connection import (
    REQUEST_TIMEOUT_S,
    broker_errors,
    client_config,
    connect,
    describe,
    is_embedded,
)
from impactwatch.kafka.layout import LayoutWatch
from impactwatch.kafka.topics import partition_counts
from impactwatch.settings import KafkaSettings
from impactwatch.units import MILLISECOND

Place = tuple[str, int]  # topic and partition
Start = Literal["beginning", "end"] | int  # or a Kafka record time, in nanoseconds

_BATCH_RECORDS = 10_000
_LASTING_ERRORS = {
    KafkaError.TOPIC_AUTHORIZATION_FAILED,
    KafkaError.UNKNOWN_TOPIC_OR_PART,
    KafkaError._UNKNOWN_PARTITION,
}
_CONFIG = {
    "group.id": "impactwatch-reader",  # the library wants one; it is never joined or committed to
    "enable.auto.commit": False,
    "enable.auto.offset.store": False,
    "enable.partition.eof": True,
    "isolation.level": "read_committed",
    "auto.offset.reset": "earliest",
    "fetch.wait.max.ms": 100,
    "fetch.queue.backoff.ms": 10,
    "fetch.error.backoff.ms": 100,
}


class Record(NamedTuple):
    topic: str
    partition: int
    offset: int
    written_at: int  # Kafka's own timestamp, in nanoseconds; not the event's `ts`
    key: bytes | None
    value: bytes | None
    headers: list[tuple[str, bytes | None]] | None


class TopicReader:
    """Follows topics from `start`, which may differ by topic. A broker outage only delays it.

    `offsets` overrides `start` for the places that it names. `partitions` narrows every topic.
    `end` makes the reader stop, at the present end or at a Kafka record time.
    """

    def __init__(
        self,
        kafka: KafkaSettings,
        topics: Iterable[str],
        start: Start | Mapping[str, Start] = "beginning",
        *,
        end: Start | None = None,
        partitions: Collection[int] | None = None,
        offsets: Mapping[Place, int] | None = None,
    ) -> None:
        admin = connect(kafka)
        counts = partition_counts(admin, topics)
        self._bounded = end is not None
        # The embedded broker's end offsets fall short, inside the last batch: take all of that.
        self._exact_ends = not is_embedded(admin)
        last = end if end is not None and self._exact_ends else "end"
        self._doing = f"read {', '.join(counts)} from {kafka.broker}"
        self._watch = LayoutWatch(admin, counts) if partitions is None and end is None else None
        self._consumer: Any = Consumer(client_config(kafka) | _CONFIG)
        places = [
            (topic, partition)
            for topic, count in counts.items()
            for partition in range(count)
            if partitions is None or partition in partitions
        ]
        starts = start if isinstance(start, Mapping) else dict.fromkeys(counts, start)
        with broker_errors(self._doing):
            first = self._locate({place: starts[place[0]] for place in places})
            first |= {place: at for place, at in (offsets or {}).items() if place in first}
            self._ends = self._locate(dict.fromkeys(places, last))
            self._behind = {place for place in places if first[place] < self._ends[place]}
            wanted = self._behind if self._bounded else places
            self._consumer.assign([TopicPartition(*place, first[place]) for place in wanted])

    @property
    def caught_up(self) -> bool:
        """Whether `poll` has returned all that the topics held when this reader was made."""
        return not self._behind

    def poll(self, timeout_s: float = 0.1) -> list[Record]:
        """Whatever has arrived, as soon as anything has. Each partition is in offset order."""
        with broker_errors(self._doing):
            if self._watch and (added := self._watch.new_partitions()):
                self._consumer.incremental_assign([TopicPartition(*place, 0) for place in added])
            if (first := self._consumer.poll(timeout_s)) is None:
                return []
            messages = [first, *(more := self._consumer.consume(_BATCH_RECORDS, 0))]
            while len(more) == _BATCH_RECORDS and not self._exact_ends:
                messages += (more := self._consumer.consume(_BATCH_RECORDS, 0))
            return self._take(messages)

    def catch_up(self, patience_s: float = REQUEST_TIMEOUT_S) -> Iterator[list[Record]]:
        """Poll until caught up. Raises if the broker is silent for `patience_s`."""
        deadline = time.monotonic() + patience_s
        while self._behind:
            if records := self.poll():
                yield records
                deadline = time.monotonic() + patience_s
            elif self._behind and time.monotonic() > deadline:
                raise BrokerError(f"cannot {self._doing}: no answer for {patience_s:g} s")

    def close(self) -> None:
        self._consumer.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _locate(self, positions: Mapping[Place, Start]) -> dict[Place, int]:
        # Kafka takes the two special offsets in place of a time.
        times = {"beginning": OFFSET_BEGINNING, "end": OFFSET_END}
        asked = [
            TopicPartition(*place, times[at] if isinstance(at, str) else max(at // MILLISECOND, 0))
            for place, at in positions.items()
        ]
        offsets = {(found.topic, found.partition): found.offset for found in self._ask(asked)}
        nothing_since = [p for p, at in offsets.items() if at < 0 and isinstance(positions[p], int)]
        if nothing_since:
            offsets |= self._locate(dict.fromkeys(nothing_since, "end"))
        return offsets

    def _ask(self, times: list[TopicPartition]) -> list[TopicPartition]:
        deadline = time.monotonic() + REQUEST_TIMEOUT_S
        while times:
            try:
                answers: list[Any] = self._consumer.offsets_for_times(times, REQUEST_TIMEOUT_S)
                if errors := [answer.error for answer in answers if answer.error]:
                    raise KafkaException(errors[0])
                return answers
            except KafkaException as error:
                # A partition that is new, or is changing its leader, cannot answer at first.
                forbidden = error.args[0].code() == KafkaError.TOPIC_AUTHORIZATION_FAILED
                if forbidden or time.monotonic() > deadline:
                    raise
                time.sleep(0.05)
        return []

    def _take(self, messages: list[Any]) -> list[Record]:
        records = []
        for message in messages:
            topic, partition, offset = message.topic(), message.partition(), message.offset()
            if error := message.error():
                self._note(error, (topic, partition))
                continue
            if self._behind or self._bounded:
                end = self._ends.get((topic, partition), 0)
                if offset >= end - 1:
                    self._reached_end((topic, partition))
                if self._bounded and self._exact_ends and offset >= end:
                    continue
            written_at = message.timestamp()[1] * MILLISECOND
            contents = message.key(), message.value(), message.headers()
            records.append(Record(topic, partition, offset, written_at, *contents))
        return records

    def _note(self, error: KafkaError, place: Place) -> None:
        if error.code() == KafkaError._PARTITION_EOF:
            # The last offsets may hold no record: markers, aborted writes, compacted ones.
            self._reached_end(place)
        elif error.fatal() or error.code() in _LASTING_ERRORS:
            raise BrokerError(f"cannot {self._doing}: {describe(error)}")

    def _reached_end(self, place: Place) -> None:
        if self._bounded and place in self._behind:
            self._consumer.pause([TopicPartition(*place)])
        self._behind.discard(place)


def read_range(
    kafka: KafkaSettings,
    topics: Iterable[str],
    start: Start = "beginning",
    end: Start = "end",
    partitions: Collection[int] | None = None,
) -> Iterator[Record]:
    """Every record from `start` up to, not including, `end`."""
    with TopicReader(kafka, topics, start, end=end, partitions=partitions) as reader:
        for records in reader.catch_up():
            yield from records
