"""Wire types, parsing and validation."""
