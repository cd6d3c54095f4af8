"""How to reach Kafka, and what the topics are called."""

from impactwatch.settings.section import Section


class KafkaSettings(Section, frozen=True):
    broker: str = "127.0.0.1:9092"


class TopicSettings(Section, frozen=True):
    prints: str = "market-prints"
    fills: str = "fills"
    evidence: str = "impact-evidence"
    commands: str = "throttle-commands"
    alerts: str = "impact-alerts"
    dead_letters: str = "impact-dead-letters"
    heartbeats: str = "impact-heartbeats"
