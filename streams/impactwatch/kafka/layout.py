"""Notices what a consumer without a group is never told: that its topics have changed."""

import time
from collections.abc import Iterable
from concurrent.futures import Future
from typing import Any

from confluent_kafka import TopicCollection
from confluent_kafka.admin import AdminClient

from impactwatch.errors import BrokerError
from impactwatch.kafka.connection import REQUEST_TIMEOUT_S, broker_errors

_LOOK_EVERY_S = 5.0


class LayoutWatch:
    def __init__(self, admin: AdminClient, counts: dict[str, int]) -> None:
        self._admin, self._counts = admin, dict(counts)
        self._replies: dict[str, Future[Any]] = {}
        self._look_at = time.monotonic() + _LOOK_EVERY_S
        with broker_errors(f"describe {', '.join(counts)}"):
            self._ids = {name: str(reply.result().topic_id) for name, reply in self._ask().items()}

    def new_partitions(self) -> list[tuple[str, int]]:
        """Never waits. Raises if a topic was made anew, since old offsets would skip records."""
        if not self._replies and time.monotonic() > self._look_at:
            self._admin.poll(0)
            self._replies, self._look_at = self._ask(), time.monotonic() + _LOOK_EVERY_S
        done = [name for name, reply in self._replies.items() if reply.done()]
        return [(name, n) for name in done for n in self._added(name, self._replies.pop(name))]

    def _ask(self) -> dict[str, Future[Any]]:
        names = TopicCollection(list(self._counts))
        return self._admin.describe_topics(names, request_timeout=REQUEST_TIMEOUT_S)

    def _added(self, name: str, reply: Future[Any]) -> Iterable[int]:
        if reply.exception():
            return ()  # an outage, or a broker that has yet to hear of the topic
        topic = reply.result()
        if str(topic.topic_id) != self._ids[name]:
            raise BrokerError(f"{name} was deleted and created again while it was being read")
        added = range(self._counts[name], len(topic.partitions))
        self._counts[name] += len(added)
        return added
