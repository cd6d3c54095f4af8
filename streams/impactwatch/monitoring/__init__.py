"""What a running process tells its operators: logs, Prometheus metrics and health."""
