"""The Prometheus metrics of the alerts process."""

from prometheus_client import CollectorRegistry, Counter, Gauge


class AlertMetrics:
    def __init__(self) -> None:
        self.registry = CollectorRegistry()
        self.open_incidents = Gauge(
            "impactwatch_open_incidents", "Raised, not cleared.", ["kind"], registry=self.registry
        )
        self.posts = Counter(
            "impactwatch_webhook_posts",
            "Attempts to post an alert.",
            ["webhook", "status"],
            registry=self.registry,
        )
        self.failing = Gauge(
            "impactwatch_webhook_failing_seconds",
            "How long the current alert has gone undelivered.",
            ["webhook"],
            registry=self.registry,
        )
