"""When to alert people, and where."""

from impactwatch.settings.section import Section


class AlertSettings(Section, frozen=True):
    pass
