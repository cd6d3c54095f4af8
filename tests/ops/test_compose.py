"""What can be checked of the compose stack without a Docker engine."""

import argparse
import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest
import yaml

from impactwatch.cli.options import settings_from
from impactwatch.monitoring.endpoints import serve_monitoring
from impactwatch.monitoring.health import Health
from impactwatch.monitoring.metrics import WorkerMetrics

ROOT = Path(__file__).parents[2]
COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())
SERVICES = COMPOSE["services"]
OURS = [name for name, service in SERVICES.items() if "build" in service]
DOCKERFILE = (ROOT / "Dockerfile").read_text()


def parse(name, monkeypatch):
    """The service's arguments and settings, by the real parser and loader."""
    for variable, value in SERVICES[name]["environment"].items():
        monkeypatch.setenv(variable, re.sub(r"\$\{\w+:-\}", "", value))
    command, *words = SERVICES[name]["command"]
    parser = argparse.ArgumentParser()
    import_module(f"impactwatch.cli.{command}").configure(parser)
    args = parser.parse_args(words)
    return args, settings_from(args)


@pytest.mark.parametrize("name", OURS)
def test_commands_parse_and_reach_the_advertised_broker(name, monkeypatch):
    _, settings = parse(name, monkeypatch)
    advertised = SERVICES["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"].split(",")
    assert f"STACK://{settings.kafka.broker}" in advertised


def test_prometheus_scrapes_the_ports_that_are_served(monkeypatch):
    config = yaml.safe_load((ROOT / "ops" / "prometheus" / "prometheus.yml").read_text())
    targets = config["scrape_configs"][0]["static_configs"][0]["targets"]
    workers = {
        name: parse(name, monkeypatch)[1].worker for name in ("detector", "controller", "alerts")
    }
    assert targets == [f"{name}:{worker.http_port}" for name, worker in workers.items()]
    assert {worker.http_host for worker in workers.values()} == {"0.0.0.0"}


def test_the_health_check_follows_liveness():
    *_, program = SERVICES["detector"]["healthcheck"]["test"]
    for stall_s, code in ((3600, 0), (0, 1)):
        with serve_monitoring(WorkerMetrics().registry, Health(["it"], stall_s), port=0) as url:
            probe = program.replace("8080", url.rpartition(":")[2])
            assert subprocess.run([sys.executable, "-c", probe]).returncode == code


@pytest.mark.parametrize("name", SERVICES)
def test_services_are_pinned_unprivileged_checked_and_on_loopback(name):
    service = SERVICES[name]
    images = [service["image"]] if "image" in service else re.findall(r"FROM (\S+)", DOCKERFILE)
    assert all(re.search(r":v?\d+\.\d+\.\d+", image) for image in images)
    assert service["user"].partition(":")[0] not in ("0", "root")
    assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ()))
    assert "test" in service["healthcheck"] or service["restart"] == "no"
    for source, *_ in (volume.split(":") for volume in service.get("volumes", ())):
        assert source in COMPOSE["volumes"] or (ROOT / source).is_dir()


def test_the_image_is_built_from_files_that_exist_for_the_same_user():
    kept = re.findall(r"^!(.+)", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    assert "constraints.txt" in kept and all((ROOT / name).exists() for name in kept)
    assert f"USER {SERVICES['detector']['user']}" in DOCKERFILE
