from urllib.error import HTTPError
from urllib.request import urlopen

import pytest

from impactwatch.errors import SettingsError
from impactwatch.monitoring.endpoints import serve_monitoring
from impactwatch.monitoring.health import Health
from impactwatch.monitoring.metrics import WorkerMetrics


def get(url, data=None):
    try:
        with urlopen(url, data) as response:
            return response.status, response.read().decode()
    except HTTPError as error:
        return error.code, error.read().decode()


def test_liveness_fails_when_any_role_stalls_and_readiness_is_the_workers_call():
    now = [0.0]
    health = Health(["detector", "controller"], stall_s=30, clock=lambda: now[0])
    with serve_monitoring(WorkerMetrics().registry, health, port=0) as url:
        assert get(f"{url}/healthz") == (200, "ok\n")
        assert get(f"{url}/readyz") == (503, "not ready\n")
        health.ready = True
        assert get(f"{url}/readyz")[0] == 200

        now[0] = 31
        health.progress("controller")
        assert get(f"{url}/healthz") == (503, "detector has made no progress for 31 s\n")
        assert get(f"{url}/readyz")[0] == 503
        assert "impactwatch_stalled 1.0" in get(f"{url}/metrics")[1]
        health.progress("detector")
        assert get(f"{url}/healthz")[0] == 200


def test_metrics_are_served_on_loopback_and_nothing_else_is():
    with serve_monitoring(WorkerMetrics().registry, Health([], 30), port=0) as url:
        assert url.startswith("http://127.0.0.1:")
        assert 'impactwatch_commands_total{action="normal"} 0.0' in get(f"{url}/metrics?x=1")[1]
        assert get(f"{url}/")[0] == 404
        assert get(f"{url}/metrics", b"posted")[0] == 501


def test_a_port_in_use_is_named():
    registry, health = WorkerMetrics().registry, Health([], 30)
    with serve_monitoring(registry, health, port=0) as url:
        port = int(url.rpartition(":")[2])
        with (
            pytest.raises(SettingsError, match=f"cannot listen on 127.0.0.1:{port}"),
            serve_monitoring(registry, health, port=port),
        ):
            pass
