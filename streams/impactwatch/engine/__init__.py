"""Detector and throttle policy: events in, events out, with no I/O, clock or randomness."""
