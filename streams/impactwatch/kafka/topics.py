"""The job's topics: how they are laid out, created and checked."""

import math
import time
from collections.abc import Iterable, Mapping

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import AdminClient, ConfigResource  # type: ignore[attr-defined]
from confluent_kafka.cimpl import NewTopic

from impactwatch.errors import BrokerError
from impactwatch.kafka.connection import REQUEST_TIMEOUT_S, broker_errors, connect, describe
from impactwatch.settings import KafkaSettings, Settings

DEFAULT_PARTITIONS = 6
COMMAND_RETENTION_S = 7 * 86_400

_MIB = 2**20
_HOUR_MS = 3_600_000
_DEAD_LETTER_BYTES = 8 * _MIB
_HEADER_ROOM_BYTES = 64 * 1024
_COMMANDS = {
    "cleanup.policy": "compact,delete",
    "retention.ms": COMMAND_RETENTION_S * 1000,
    "segment.ms": _HOUR_MS,
    # Compaction keeps a key's last write, even a stale one. By then its rival has long expired.
    "min.compaction.lag.ms": _HOUR_MS,
}
_HEARTBEATS = {"cleanup.policy": "compact", "segment.ms": _HOUR_MS // 6, "segment.bytes": _MIB}


def create_topics(
    settings: Settings, partitions: int | None = None, replication_factor: int | None = None
) -> list[str]:
    """Create those that are missing and return their names. Existing ones are left alone.

    Without `partitions`, new topics match an input topic that already exists.
    """
    admin, topics = connect(settings.kafka), settings.topics
    existing = _existing(admin, topics.names)
    joined = {name: existing[name] for name in _co_partitioned(settings) if name in existing}
    partitions = partitions or next(iter(joined.values()), DEFAULT_PARTITIONS)
    if len(set(joined.values())) == 1 and partitions not in joined.values():
        name, count = next(iter(joined.items()))
        raise BrokerError(
            f"{name} already has {count} partitions, not {partitions}; "
            "leave out --partitions to match it, or name new topics under [topics]"
        )
    _require_equal(joined)
    inputs = [name for name in (topics.prints, topics.fills) if name in existing]
    dead_letter_bytes = max(_DEAD_LETTER_BYTES, _room_for(admin, inputs))
    configs: dict[str, Mapping[str, object]] = {
        topics.commands: _COMMANDS,
        topics.heartbeats: _HEARTBEATS,
        topics.dead_letters: {"max.message.bytes": dead_letter_bytes},
    }
    missing = {name: configs.get(name, {}) for name in topics.names if name not in existing}
    return _create(admin, missing, partitions, replication_factor)


def create_topic(
    kafka: KafkaSettings,
    name: str,
    partitions: int,
    config: Mapping[str, object],
    replication_factor: int | None = None,
) -> int:
    """Create one further topic unless it exists. Returns the partitions that it has."""
    admin = connect(kafka)
    if not _existing(admin, [name]):
        _create(admin, {name: config}, partitions, replication_factor)
    return partition_counts(admin, [name])[name]


def check_topics(settings: Settings) -> int:
    """Refuse a layout that the job cannot run on. Returns the input topics' partition count."""
    counts = partition_counts(connect(settings.kafka), settings.topics.names)
    _require_equal({name: counts[name] for name in _co_partitioned(settings)})
    return counts[settings.topics.prints]


def config_warnings(settings: Settings) -> list[str]:
    """Topic settings that the job runs with, but should not."""
    admin, topics = connect(settings.kafka), settings.topics
    warnings = [
        f"{name} is not compacted, so readers start slowly; set cleanup.policy={policy}"
        for name, policy in ((topics.commands, "compact,delete"), (topics.heartbeats, "compact"))
        if "compact" not in _config(admin, name).get("cleanup.policy", "delete")
    ]
    warnings += [
        f"{name} is compacted, which deletes unread records; set cleanup.policy=delete"
        for name in (*_co_partitioned(settings), topics.alerts, topics.dead_letters)
        if "compact" in _config(admin, name).get("cleanup.policy", "delete")
    ]
    needed = _room_for(admin, [topics.prints, topics.fills])
    if int(_config(admin, topics.dead_letters).get("max.message.bytes", needed)) < needed:
        warnings.append(
            f"{topics.dead_letters} cannot hold the largest input; set max.message.bytes={needed}"
        )
    return warnings


def retention_s(kafka: KafkaSettings, name: str) -> float:
    """How long the topic is sure to keep a key's latest record."""
    config = _config(connect(kafka), name)
    limit_ms = int(config.get("retention.ms", -1))
    deletes = limit_ms >= 0 and "delete" in config.get("cleanup.policy", "delete")
    return limit_ms / 1000 if deletes else math.inf


def partition_counts(admin: AdminClient, names: Iterable[str]) -> dict[str, int]:
    """Raises if any of the topics is missing."""
    names = list(names)
    counts = _existing(admin, names)
    if missing := [name for name in names if name not in counts]:
        raise BrokerError(
            f"no topic {', '.join(missing)} (or no right to see it); "
            "run `impactwatch topics create`"
        )
    return counts


def _co_partitioned(settings: Settings) -> tuple[str, ...]:
    return settings.topics.prints, settings.topics.fills, settings.topics.evidence


def _require_equal(counts: Mapping[str, int]) -> None:
    if len(set(counts.values())) > 1:
        found = ", ".join(f"{name} has {count}" for name, count in counts.items())
        raise BrokerError(
            f"partition counts must be equal, but {found}; recreate the odd one, or while it "
            f"is empty grow it with `kafka-topics.sh --alter --partitions {max(counts.values())}`"
        )


def _existing(admin: AdminClient, names: Iterable[str]) -> dict[str, int]:
    with broker_errors("list the topics"):
        topics = admin.list_topics(timeout=REQUEST_TIMEOUT_S).topics
    return {name: len(topics[name].partitions) for name in names if name in topics}


def _config(admin: AdminClient, name: str) -> dict[str, str]:
    resource = ConfigResource("topic", name)
    with broker_errors(f"read the settings of {name}"):
        (reply,) = admin.describe_configs([resource], request_timeout=REQUEST_TIMEOUT_S).values()
        return {key: entry.value for key, entry in reply.result().items()}


def _room_for(admin: AdminClient, inputs: Iterable[str]) -> int:
    limits = [int(_config(admin, name).get("max.message.bytes", 0)) for name in inputs]
    return max(limits, default=0) + _HEADER_ROOM_BYTES


def _create(
    admin: AdminClient,
    configs: Mapping[str, Mapping[str, object]],
    partitions: int,
    replication_factor: int | None,
) -> list[str]:
    if not configs:
        return []
    with broker_errors("list the brokers"):
        copies = replication_factor or min(3, len(admin.list_topics(timeout=10).brokers))
    new = [
        NewTopic(name, partitions, copies, config={key: str(v) for key, v in config.items()})
        for name, config in configs.items()
    ]
    created = []
    for name, reply in admin.create_topics(new, request_timeout=REQUEST_TIMEOUT_S).items():
        try:
            reply.result()
            created.append(name)
        except KafkaException as error:
            if error.args[0].code() != KafkaError.TOPIC_ALREADY_EXISTS:
                raise BrokerError(f"cannot create {name}: {describe(error.args[0])}") from None
    # Brokers learn of a new topic a moment after the controller has confirmed it.
    deadline = time.monotonic() + REQUEST_TIMEOUT_S
    while len(_existing(admin, configs)) < len(configs) and time.monotonic() < deadline:
        time.sleep(0.02)
    return created
