"""Client configuration from settings, and a quick, plain answer when Kafka cannot be used."""

import os
import socket
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from confluent_kafka import KafkaError, KafkaException, Node
from confluent_kafka.admin import AdminClient

from impactwatch.errors import BrokerError, SettingsError
from impactwatch.settings import KafkaSettings

CONNECT_TIMEOUT_S = 4.0
REQUEST_TIMEOUT_S = 30.0

_REFUSALS = {
    KafkaError._AUTHENTICATION: "refused the credentials; check the kafka.sasl_* settings",
    KafkaError._SSL: "did not complete a TLS handshake; check the kafka.tls* settings",
}


def client_config(kafka: KafkaSettings) -> dict[str, Any]:
    """What every confluent-kafka client is given. It holds passwords: never log it."""
    for name in ("tls_ca_file", "tls_cert_file", "tls_key_file"):
        path = getattr(kafka, name)
        if path and not os.access(path, os.R_OK):
            raise SettingsError(f"kafka.{name}: cannot read {path}")
    where_given = {
        "ssl.ca.location": kafka.tls_ca_file,
        "ssl.certificate.location": kafka.tls_cert_file,
        "ssl.key.location": kafka.tls_key_file,
        "ssl.key.password": kafka.tls_key_password,
        "sasl.mechanism": kafka.sasl and kafka.sasl_mechanism,
        "sasl.username": kafka.sasl_username,
        "sasl.password": kafka.sasl_password,
    }
    return {
        "bootstrap.servers": ",".join(kafka.addresses),
        "security.protocol": kafka.security_protocol,
        "client.id": "impactwatch",
        "allow.auto.create.topics": False,
        "socket.nagle.disable": True,
        "socket.keepalive.enable": True,
        "reconnect.backoff.max.ms": 1000,
        "log_level": 0,
        **{name: value for name, value in where_given.items() if value},
    }


@contextmanager
def broker_errors(doing: str) -> Iterator[None]:
    """Turn the client library's exceptions into "cannot <doing>: <cause>"."""
    try:
        yield
    except KafkaException as error:
        raise BrokerError(f"cannot {doing}: {describe(error.args[0])}") from None


def describe(error: KafkaError) -> str:
    return " ".join(error.str().split())


def check_broker(kafka: KafkaSettings, timeout_s: float = CONNECT_TIMEOUT_S) -> None:
    """Raise a BrokerError that says why, unless Kafka answers and accepts us."""
    connect(kafka, timeout_s)


def connect(kafka: KafkaSettings, timeout_s: float = CONNECT_TIMEOUT_S) -> AdminClient:
    """An admin client that Kafka has answered."""
    errors: list[KafkaError] = []
    config: dict[str, Any] = client_config(kafka) | {"error_cb": errors.append}
    with broker_errors("use the kafka.* settings"):
        admin = AdminClient(config)
    cluster = admin.describe_cluster(request_timeout=timeout_s)
    while not cluster.done():
        admin.poll(0.01)
        for error in errors:
            if error.code() in _REFUSALS:
                refusal = _REFUSALS[error.code()]
                raise BrokerError(f"Kafka at {kafka.broker} {refusal} ({describe(error)})")
    if cluster.exception():
        raise BrokerError(f"cannot reach Kafka at {kafka.broker}: {_diagnose(errors)}")
    _check_advertised(kafka, cluster.result().nodes, timeout_s)
    return admin


def is_embedded(admin: AdminClient) -> bool:
    """Whether this is Tansu, which differs from Apache Kafka in a few ways."""
    with broker_errors("identify the cluster"):
        return (admin.list_topics(timeout=REQUEST_TIMEOUT_S).cluster_id or "").startswith("tansu")


def _diagnose(errors: Iterable[KafkaError]) -> str:
    said = " ".join(error.str() for error in errors).lower()
    if "failed to resolve" in said:
        return "unknown host"
    if "connection refused" in said:
        return "connection refused"
    if "disconnected" in said or "invalid response" in said:
        return "it hung up; check the port, and whether it needs kafka.tls or kafka.sasl_mechanism"
    return "no answer"


def _check_advertised(kafka: KafkaSettings, nodes: list[Node], timeout_s: float) -> None:
    """Clients go on to the addresses that Kafka advertises, which containers often get wrong."""
    addresses = [f"{node.host}:{node.port}" for node in nodes]
    if not set(addresses).isdisjoint(kafka.addresses):
        return
    deadline = time.monotonic() + timeout_s
    for tried, node in enumerate(nodes):
        share_s = max(deadline - time.monotonic(), 0.1) / min(len(nodes) - tried, 3)
        try:
            socket.create_connection((node.host, node.port), share_s).close()
            return
        except OSError:
            continue
    raise BrokerError(
        f"Kafka at {kafka.broker} sends clients on to {', '.join(addresses) or 'no broker'}, "
        "which cannot be reached from here; check its advertised.listeners"
    )
