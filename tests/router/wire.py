"""Commands and heartbeats as the controller writes them."""

import time

import orjson

from impactwatch.events.scope import scope_key
from impactwatch.kafka.partitioning import partition_for
from impactwatch.kafka.producer import Producer
from impactwatch.units import SECOND

PARTITIONS = 3


def command(multiplier, ts=None, seq=1, ttl_s=300, extra=(), symbol="AAPL", **narrowing):
    ts = time.time_ns() if ts is None else ts
    return {
        "type": "throttle",
        "schema_version": 1,
        "id": f"{ts}-{seq}",
        "ts": ts,
        "scope": {"symbol": symbol, "side": "buy", **narrowing},
        "action": "slow_down" if multiplier < 1 else "speed_up" if multiplier > 1 else "normal",
        "multiplier": multiplier,
        "valid_until": ts + ttl_s * SECOND,
        "reason": "a test",
        "seq": seq,
        "settings_id": "a-b",
        "fill_ids": [],
        **dict(extra),
    }


def heartbeat(ts=None, symbol="AAPL", **changes):
    return {
        "type": "heartbeat",
        "schema_version": 1,
        "id": "beat",
        "ts": time.time_ns() if ts is None else ts,
        "role": "controller",
        "partition": partition_for(symbol, PARTITIONS),
        "partitions": PARTITIONS,
        "worker": "w1",
        "lag": 0,
        "event_ts": None,
        "idle_ns": 0,
        "settings_id": "b",
    } | changes


def publish(settings, *events):
    topics = settings.topics
    with Producer(settings.kafka, [topics.commands, topics.heartbeats]) as producer:
        for event in events:
            if event["type"] == "throttle":
                place = topics.commands, scope_key(event["scope"])
            else:
                place = topics.heartbeats, f"{event['role']}|{event['partition']}"
            producer.send(*place, orjson.dumps(event))
