"""The fills and prints behind a command, found in the topics."""
