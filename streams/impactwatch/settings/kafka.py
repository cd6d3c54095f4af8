"""How to reach Kafka, and what the topics are called."""

import re
from collections.abc import Iterator
from typing import Literal

from msgspec.structs import astuple

from impactwatch.settings.section import Section

_ADDRESS = re.compile(r"(?:[\w.-]+|\[[\w:.%]+\]):(\d{1,5})", re.ASCII)
_TOPIC = re.compile(r"(?!\.\.?$)[\w.-]{1,249}", re.ASCII)


class KafkaSettings(Section, frozen=True):
    broker: str = "127.0.0.1:9092"
    tls: bool = False
    tls_ca_file: str = ""
    tls_cert_file: str = ""
    tls_key_file: str = ""
    tls_key_password: str = ""
    sasl_mechanism: Literal["none", "PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] = "none"
    sasl_username: str = ""
    sasl_password: str = ""

    def __post_init__(self) -> None:
        for address in self.addresses:
            match = _ADDRESS.fullmatch(address)
            if not match or not 0 < int(match[1]) < 2**16:
                # The value stays out of the message: a URL may hold a password.
                raise ValueError("broker: expected HOST:PORT, or several joined by commas")
        if not self.tls and (self.tls_ca_file or self.tls_cert_file):
            raise ValueError("tls_ca_file and tls_cert_file need tls = true")
        if bool(self.tls_cert_file) != bool(self.tls_key_file):
            raise ValueError("tls_cert_file and tls_key_file go together")
        if len({self.sasl, bool(self.sasl_username), bool(self.sasl_password)}) > 1:
            raise ValueError("sasl_mechanism, sasl_username and sasl_password go together")

    @property
    def addresses(self) -> list[str]:
        return [address.strip() for address in self.broker.split(",")]

    @property
    def sasl(self) -> bool:
        return self.sasl_mechanism != "none"

    @property
    def security_protocol(self) -> str:
        transport = "SSL" if self.tls else "PLAINTEXT"
        return f"SASL_{transport}" if self.sasl else transport

    def __repr__(self) -> str:
        """Without the passwords, since settings objects end up in logs."""
        return f"KafkaSettings({self.broker!r}, {self.security_protocol!r})"

    def __rich_repr__(self) -> Iterator[str]:  # type: ignore[override]
        yield from (self.broker, self.security_protocol)


class TopicSettings(Section, frozen=True):
    prints: str = "market-prints"
    fills: str = "fills"
    evidence: str = "impact-evidence"
    commands: str = "throttle-commands"
    alerts: str = "impact-alerts"
    dead_letters: str = "impact-dead-letters"
    heartbeats: str = "impact-heartbeats"

    def __post_init__(self) -> None:
        for name in self.names:
            if not _TOPIC.fullmatch(name):
                raise ValueError(f"{name!r} is not a topic name: use letters, digits and ._-")
            if self.names.count(name) > 1:
                raise ValueError(f"{name!r} names two topics")

    @property
    def names(self) -> tuple[str, ...]:
        return astuple(self)
