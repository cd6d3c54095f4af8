"""Tools for people: overrides, explanations, alerts and live views."""
