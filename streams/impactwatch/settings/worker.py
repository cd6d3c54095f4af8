"""How a live worker runs. Nothing here changes its output."""

from impactwatch.settings.section import Section


class WorkerSettings(Section, frozen=True):
    group: str = "impactwatch"
