import pytest
from confluent_kafka.admin import ConfigResource

from impactwatch.cli import main
from impactwatch.errors import BrokerError
from impactwatch.kafka.connection import connect
from impactwatch.kafka.producer import Producer
from impactwatch.kafka.reader import read_range
from impactwatch.kafka.topics import check_topics, config_warnings, create_topic, create_topics
from tests.support.topics import as_flags


def config_of(settings, name):
    admin = connect(settings.kafka)
    (reply,) = admin.describe_configs([ConfigResource("topic", name)]).values()
    return {key: entry.value for key, entry in reply.result().items()}


def test_create_can_be_repeated(bare_settings, capsys):
    command = ["topics", "create", "--partitions", "2", *as_flags(bare_settings)]
    assert main(command) == 0
    assert capsys.readouterr().out.count("created") == 7
    assert main(command) == 0
    out, err = capsys.readouterr()
    assert (out.count("exists"), err) == (7, "")
    assert check_topics(bare_settings) == 2


def test_commands_and_heartbeats_are_compacted(broker_settings):
    commands = config_of(broker_settings, broker_settings.topics.commands)
    assert commands["cleanup.policy"] == "compact,delete"
    assert commands["retention.ms"] == "604800000"
    heartbeats = config_of(broker_settings, broker_settings.topics.heartbeats)
    assert heartbeats["cleanup.policy"] == "compact"


def test_new_topics_fit_an_existing_input(apache_kafka, bare_settings):
    kafka, topics = bare_settings.kafka, bare_settings.topics
    create_topic(kafka, topics.prints, 2, {"max.message.bytes": 9_000_000})
    with pytest.raises(BrokerError, match="already has 2 partitions, not 4"):
        create_topics(bare_settings, 4)
    assert len(create_topics(bare_settings)) == 6
    assert check_topics(bare_settings) == 2
    with Producer(kafka, [topics.dead_letters]) as producer:
        producer.send(topics.dead_letters, None, bytes(9_000_000), headers=[("cause", "x" * 999)])
    assert len(next(read_range(kafka, [topics.dead_letters])).value) == 9_000_000


def test_check_names_missing_topics_and_the_fix(bare_settings, capsys):
    assert main(["topics", "check", *as_flags(bare_settings)]) == 1
    err = capsys.readouterr().err
    assert bare_settings.topics.heartbeats in err and "impactwatch topics create" in err


def test_unequal_partition_counts_are_refused(bare_settings):
    for name in bare_settings.topics.names:
        create_topic(bare_settings.kafka, name, 2 if name == bare_settings.topics.fills else 1, {})
    for action in (check_topics, create_topics):
        with pytest.raises(BrokerError, match=r"prints has 1, .*fills has 2.*--partitions 2"):
            action(bare_settings)


def test_harmful_topic_settings_are_pointed_out(apache_kafka, bare_settings):
    kafka, topics = bare_settings.kafka, bare_settings.topics
    create_topic(kafka, topics.fills, 1, {"cleanup.policy": "compact"})
    create_topic(kafka, topics.commands, 1, {})
    create_topic(kafka, topics.dead_letters, 1, {})
    create_topics(bare_settings)
    named = [warning.split()[0] for warning in config_warnings(bare_settings)]
    assert named == [topics.commands, topics.fills, topics.dead_letters]


def test_a_further_topic_reports_the_partitions_that_it_has(bare_settings):
    name = f"{bare_settings.worker.group}-changelog"
    assert create_topic(bare_settings.kafka, name, 2, {"cleanup.policy": "compact"}) == 2
    assert create_topic(bare_settings.kafka, name, 5, {}) == 2


def test_more_copies_than_brokers_are_refused(apache_kafka, bare_settings):
    with pytest.raises(BrokerError, match=r"cannot create .*replication factor"):
        create_topics(bare_settings, 1, replication_factor=99)
