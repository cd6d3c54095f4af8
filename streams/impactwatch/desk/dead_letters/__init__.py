"""Records that the job could not use: read them, and send them back where they came from."""
