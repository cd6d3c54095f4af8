"""Tells an execution desk, within a handful of fills, whether its own trading moves the market."""
