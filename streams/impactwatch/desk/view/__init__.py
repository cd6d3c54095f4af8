"""The live view: one board read from the topics, shown in a terminal or a browser."""
