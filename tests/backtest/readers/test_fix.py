import pytest

from impactwatch.errors import InputError
from impactwatch.events.fills import Fill
from tests.backtest.readers.samples import T0, fix_message

SENT = T0 - T0 % 10**9 + 10**9


@pytest.mark.parametrize("version", ["FIX.4.2", "FIX.4.4", "FIXT.1.1"])
@pytest.mark.parametrize("delimiter", ["\x01", "|", "^A", " | "])
def test_a_trade_among_other_messages(read, delimiter, version):
    log = [
        "session started\n",
        fix_message(delimiter, version, t35="D"),
        fix_message(delimiter, version, t150="0"),
        "2024-03-05 09:30:01,001 INFO <in> ",
        fix_message(delimiter, version, t54=5, t30="XHKG", t207="HK", t851=1, t448="GS", t452=17),
    ]
    assert read.fills("".join(log), timezone="Asia/Tokyo") == [
        Fill("E1", "0992", T0, "sell", 25.5, 100, "O1", "XHKG", "GS", None, "maker")
    ]
    assert not read.warnings


@pytest.mark.parametrize(
    ("tags", "kinds"),
    [
        ({"t150": "H"}, ["bust"]),
        ({"t150": "G"}, ["correction"]),
        ({"t150": "I"}, []),
        ({"t150": "4"}, []),
        ({"t150": "1", "t20": "0"}, ["fill"]),
        ({"t150": "2", "t20": "1"}, ["bust"]),
        ({"t150": "2", "t20": "2"}, ["correction"]),
        ({"t150": "2", "t20": "3"}, []),
    ],
)
def test_kinds(read, tags, kinds):
    fills = read.fills(fix_message(t19="E0", **tags))
    assert [(fill.kind, fill.ref_id) for fill in fills] == [(kind, "E0") for kind in kinds]


def test_without_transact_time_a_resend_keeps_its_first_sending_time(read):
    resend = {"t60": None, "t43": "Y", "t52": "20240305-15:00:00"}
    log = [
        fix_message(t60=None),
        fix_message(**resend),
        fix_message(t60=None),
        fix_message(t17="E2", t122="20240305-14:30:02", **resend),
        fix_message(t60=None, t52="20240306-14:30:01"),  # the id is used again the next day
    ]
    assert [(fill.fill_id, (fill.ts - SENT) // 10**9) for fill in read.fills("".join(log))] == [
        ("E1", 0),
        ("E2", 1),
        ("E1", 86_400),
    ]
    assert "SendingTime" in read.said and "2 left out" in read.said


def test_messages_may_share_a_line_and_tags_can_be_mapped(read):
    log = fix_message(t7001="VWAP").strip() + fix_message(t17="E2", t7001="POV")
    fills = read.fills(log, columns={"strategy": "7001"})
    assert [fill.strategy for fill in fills] == ["VWAP", "POV"]


def test_bad_executions_are_located(read):
    log = [fix_message(), fix_message(t54=8), fix_message()[:70] + "\n", fix_message(t31=None)]
    assert read.fills("".join(log)).refused == 3
    for told in ("(line 2): side", "(line 3): expected a whole message", "(line 4): price"):
        assert told in read.said


def test_a_log_holds_no_prints(read):
    with pytest.raises(InputError, match="FIX log"):
        read.prints(fix_message())
