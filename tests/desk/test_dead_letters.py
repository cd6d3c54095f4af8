import json

import pytest

from impactwatch.cli import main
from impactwatch.kafka.partitioning import partition_for
from tests.conftest import PARTITIONS
from tests.desk.builders import at
from tests.desk.topics import records_of, set_aside
from tests.support.topics import as_flags


def fill(fill_id, symbol="AAPL", side="buy"):
    return {
        "fill_id": fill_id,
        "symbol": symbol,
        "ts": at(0) + 1,
        "side": side,
        "price": 1,
        "qty": 1,
    }


def encoded(value):
    return json.dumps(value).encode()


@pytest.fixture
def dead_letters(broker_settings, capsys):
    def run(*words):
        code = main(["dead-letters", *words, *as_flags(broker_settings)])
        return code, *capsys.readouterr()

    return run


def test_letters_are_listed_once_as_plain_text_and_can_be_selected(broker_settings, dead_letters):
    fills, prints = broker_settings.topics.fills, broker_settings.topics.prints
    garbage = (prints, 7, b"\xff", b"\x1b[2J\xff\n", "not valid JSON", "")
    set_aside(broker_settings, [garbage, (fills, 1, None, b"{}", "fill_id: missing", ""), garbage])

    code, out, err = dead_letters("list")
    assert (code, len(out.splitlines()), err) == (0, 2, "2 dead letter(s)\n")
    assert out.startswith(f"{prints}:0:7") and r"not valid JSON  \x1b[2J\xff\n" in out
    for selection in (["--topic", fills], ["--cause", "FILL_ID"], [f"{fills}:0:1"]):
        assert json.loads(dead_letters("list", "--json", *selection)[1])["value"] == "{}"
    assert dead_letters("list", "--last", "0")[1] == ""
    assert "no selected dead letter has the id x:0:1" in dead_letters("list", "x:0:1")[2]


def test_only_the_refused_items_go_back_each_to_its_symbols_partition(
    broker_settings, dead_letters
):
    fills = broker_settings.topics.fills
    batch = [fill("applied", "IBM"), fill("1", "AAPL"), fill("2", "MSFT"), fill("3", "AAPL")]
    single = (fills, 10, b"wrong-key", encoded(fill("4")), "wrong partition", "")
    letters = [single, (fills, 9, b"IBM", encoded(batch), "wrong partition", "1,2,3"), single]
    set_aside(broker_settings, letters)

    assert "say which" in dead_letters("resend")[2]
    assert dead_letters("resend", "--all", "--dry-run")[1] == "would send 3 record(s)\n"
    assert dead_letters("resend", "--all")[:2] == (0, "sent 3 record(s)\n")
    records = sorted(records_of(broker_settings, fills), key=lambda record: record.key)
    assert [json.loads(r.value) for r in records] == [[batch[1], batch[3]], fill("4"), [batch[2]]]
    assert [(r.key, r.partition) for r in records] == [
        (key, partition_for(key, PARTITIONS)) for key in (b"AAPL", b"AAPL", b"MSFT")
    ]


def test_a_letter_that_is_still_bad_needs_correcting(broker_settings, dead_letters, tmp_path):
    fills, mended = broker_settings.topics.fills, tmp_path / "mended.jsonl"
    batch = encoded([fill("1", side="long"), fill("good"), fill("2", side="long")])
    set_aside(broker_settings, [(fills, 0, b"AAPL", batch, "item 0: side", "0,2")])

    code, _, err = dead_letters("resend", "--all")
    assert code == 1 and f"{fills}:0:0: side: expected one of buy, sell" in err
    content = dead_letters("list", "--content")[1]
    mended.write_text(content.replace("long", "buy", 1))
    assert "line 2: side" in dead_letters("resend", "--all", "--corrected", str(mended))[2]
    assert records_of(broker_settings, fills) == []

    mended.write_text(content.replace("long", "buy"), encoding="utf-16", newline="\r\n")
    assert dead_letters("resend", "--all", "--corrected", str(mended))[0] == 0
    assert [json.loads(r.value) for r in records_of(broker_settings, fills)] == [
        fill("1"),
        fill("2"),
    ]


def test_force_sends_the_original_bytes_but_only_to_an_input_topic(broker_settings, dead_letters):
    topics = broker_settings.topics
    origins = (topics.prints, topics.commands)
    set_aside(broker_settings, [(topic, 0, b"K", b"\xff", "bad", "") for topic in origins])

    code, out, err = dead_letters("resend", "--all", "--force")
    assert (code, out) == (1, "sent 1 record(s)\n") and "is neither" in err
    assert [(r.key, r.value) for r in records_of(broker_settings, topics.prints)] == [
        (b"K", b"\xff")
    ]
    assert records_of(broker_settings, topics.commands) == []
