import subprocess

from impactwatch.kafka.connection import check_broker
from impactwatch.kafka.embedded import free_port
from impactwatch.settings import KafkaSettings
from tests.support.brokers import LOCAL_KAFKA


def refusal(port, directory):
    command = [*LOCAL_KAFKA, f"--port={port}", f"--data-dir={directory}"]
    result = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert result.returncode == 1
    return result.stderr


def test_a_port_in_use_is_named(secure_kafka, tmp_path):
    port = secure_kafka.ports["PLAINTEXT"]
    assert f"cannot listen on {secure_kafka.address}" in refusal(port, tmp_path)


def test_a_directory_in_use_is_left_alone(secure_kafka):
    directory = secure_kafka.directory / "data"
    properties = (directory / "server.properties").read_text()
    assert "another broker is using" in refusal(free_port(), directory)
    assert (directory / "server.properties").read_text() == properties
    check_broker(KafkaSettings(broker=secure_kafka.address))
