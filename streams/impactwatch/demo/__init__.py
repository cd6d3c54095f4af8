"""The demo: real Faust workers on an embedded broker, and a simulated venue that leaks."""
