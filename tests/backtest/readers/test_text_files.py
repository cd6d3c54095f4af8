import bz2
import csv
import gzip
import io
import json
import lzma
import os
import zipfile

import pyarrow as pa
import pytest

from impactwatch.backtest.readers import ReadOptions, files, read_fills, read_prints
from impactwatch.errors import InputError, SettingsError
from impactwatch.events.fills import Fill
from tests.backtest.readers.samples import FILLS, PRINTS, T0

EXPECTED_FILLS = [
    Fill("f1", "0992", T0, "buy", 1234.5, 1500, counterparty="Société"),
    Fill("f2", "NA", T0 + 1, "sell", 86.655, 200, counterparty="Bank B"),
]
EXPECTED_PRINTS = [
    {"symbol": "0992", "ts": T0, "bid": 1234.5, "ask": 1234.75},
    {"symbol": "NA", "ts": T0 + 1, "bid": 86.655, "ask": 86.728},
]


def zipped(*texts):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as members:
        for index, text in enumerate(texts):
            members.writestr(f"{index}.csv", text)
    return archive.getvalue()


def quoted(text):
    return "".join('"' + line.replace(",", '","') + '"\n' for line in text.splitlines())


def records(text):
    return list(csv.DictReader(io.StringIO(text)))


SAVED_AS = {
    "plain": str,
    "tabs": lambda text: text.replace(",", "\t"),
    "pipes": lambda text: text.replace(",", "|"),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "padded": lambda text: text.replace(",", " , "),
    "padded with NULs": lambda text: text.replace(",", "\0\0,"),
    "quoted": quoted,
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "no final newline": str.rstrip,
    "titled": lambda text: "Time and price report, by symbol\n\n" + text,
    "empty rows": lambda text: text.replace("\n", "\n\n,,,\n"),
    "upper-case header": lambda text: text.replace(h := text.split("\n")[0], h.upper()),
    "header repeated": lambda text: text + text.split("\n")[0],
    "extra columns": lambda text: text.replace("\n", ",note,note\n"),
    **{
        name: lambda text, name=name: text.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "gzip": lambda text: gzip.compress(text.encode()),
    "bzip2": lambda text: bz2.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode()),
    "zstd": lambda text: pa.compress(text.encode(), "zstd", asbytes=True),
    "lz4": lambda text: pa.compress(text.encode(), "lz4", asbytes=True),
    "zip": zipped,
    "json lines": lambda text: "\n".join(map(json.dumps, records(text))),
    "json batch": lambda text: json.dumps(records(text)),
    "json document": lambda text: json.dumps(records(text), indent=2),
}


@pytest.mark.parametrize("save", SAVED_AS.values(), ids=SAVED_AS)
def test_a_file_reads_the_same_however_it_was_saved(read, save):
    assert read.fills(save(FILLS)) == EXPECTED_FILLS
    assert read.prints(save(PRINTS)) == EXPECTED_PRINTS
    assert "refused" not in read.said


def test_a_clean_file_draws_no_warning(read):
    assert read.fills(FILLS) and read.prints(PRINTS) and not read.warnings


def test_a_guessed_code_page_is_announced_and_a_stated_one_is_used(read):
    content = FILLS.replace("Société", "野村").encode("shift_jis")
    read.fills(content)
    assert "--encoding" in read.said
    assert read.fills(content, encoding="shift_jis")[0].counterparty == "野村"
    with pytest.raises(InputError, match="not valid utf-8"):
        read.fills(content, encoding="utf-8")


@pytest.mark.parametrize("block", [30, 1 << 20])
def test_bad_rows_are_counted_and_located_by_line(read, monkeypatch, block):
    monkeypatch.setattr(files, "_BLOCK_CHARACTERS", block)
    lines = [
        "fill_id,symbol,ts,side,price,qty,venue",
        f'a,X,{T0},buy,1,1,"two',
        'lines"',
        "",
        f"b,X,{T0},buy,oops,1,V",
        f"c,X,{T0},buy",
        f"d,X,{T0},buy,1,0,V",
        f'e,X,{T0},buy,1,1,"stray',
        f"f,X,{T0},buy,1e18,1,V",
        f"g,{'X' * 129},{T0},buy,1,1,V",
        f"h,X,{T0},buy,oops,1,V",
        f"i,X,{T0},buy,1,1,V",
    ]
    fills = read.fills("\n".join(lines))
    assert [(fill.fill_id, fill.venue) for fill in fills] == [("a", "two\nlines"), ("i", "V")]
    assert fills.refused == 7
    for told in (
        "2 rows refused (lines 5, 11): price: expected a number, got 'oops'",
        "(line 6): expected 7 fields",
        "(line 7): qty: expected a positive number",
        "(line 8): expected balanced quotes",
        "(line 9): price: expected a finite number",
        "(line 10): symbol: expected text of 1 to 128",
    ):
        assert told in read.said


def test_strict_stops_at_a_bad_row(read):
    with pytest.raises(InputError, match=r"input\.csv, line 3: bid: expected a number, got 'x'"):
        read.prints(PRINTS.replace("86.655", "x"), strict=True)


def test_json_keeps_every_digit_and_fields_that_appear_late(read):
    text = (
        '{"symbol": 700, "ts": 1709649000.123456789, "price": 1.5, "own": true}\n'
        '{"symbol": "X", "ts"\n'
        f'{{"symbol": "X", "ts": {T0 + 1}, "status": "Halted", "extra": {{"a": [1]}}}}\n'
    )
    assert read.prints(text) == [
        {"symbol": "700", "ts": T0, "price": 1.5, "own": True},
        {"symbol": "X", "ts": T0 + 1, "status": "halted"},
    ]
    assert "1 row refused (line 2)" in read.said


def test_a_misnamed_price_does_not_pass_unnoticed(read):
    read.prints(f'{{"sym": "X", "ts": {T0}, "price": 1}}\n{{"sym": "X", "ts": {T0}, "prix": 1}}')
    assert "taken as heartbeats" in read.said


def test_columns_can_be_mapped_or_ignored(read):
    text = f"Wann,Papier,Geld,Brief,Status\n{T0},X,1,2,firm\n"
    mapping = {"ts": "wann", "symbol": "Papier", "bid": "Geld", "ask": "Brief", "status": ""}
    assert read.prints(text, columns=mapping) == [{"symbol": "X", "ts": T0, "bid": 1, "ask": 2}]
    with pytest.raises(InputError, match=r"no column for ts among 'Wann'.*--prints-column ts=NAME"):
        read.prints(text)
    with pytest.raises(InputError, match="no column 'Zeit'"):
        read.prints(text, columns={"ts": "Zeit"})
    with pytest.raises(SettingsError, match="got 'when'"):
        read.prints(text, columns={"when": "Wann"})


def test_a_choice_between_columns_is_announced(read):
    [fill] = read.fills(f"Ticker,Timestamp,Side,Price,Fill Price,Qty\nX,{T0},B,1,2,3\n")
    assert (fill.price, fill.fill_id) == (2, "line-2")
    assert "price is read from 'Fill Price', not 'Price'" in read.said


def test_a_missing_symbol_comes_from_the_option_or_the_name(read):
    text = f"ts,bid,ask\n{T0},1,2\n"
    assert read.prints(text, symbol="EUR/USD")[0]["symbol"] == "EUR/USD"
    assert not read.warnings
    assert read.prints(text, "usdjpy-ticks.csv")[0]["symbol"] == "USDJPY"
    assert "--symbol" in read.said


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (" \n", "is empty"),
        (gzip.compress(PRINTS.encode())[:-12], "damaged or cut short"),
        (zipped(PRINTS, PRINTS), "archive of 2 files"),
        (bytes(range(256)) + bytes(20), "binary file"),
        (PRINTS.replace("ask", "other"), "no column for ask"),
        ("symbol,ts,bid,ask\nX,never,1,2\n", "no row can be used.*line 2"),
    ],
    ids=["empty", "cut", "archive", "binary", "one side", "all bad"],
)
def test_an_unusable_file_is_refused_with_its_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read.prints(content)


def test_a_missing_file_or_a_folder_is_named(tmp_path):
    for path in (tmp_path / "absent.csv", tmp_path):
        with pytest.raises(InputError, match=path.name):
            read_fills(path)


def test_a_pipe_can_be_read():
    out, into = os.pipe()
    os.write(into, PRINTS.encode())
    os.close(into)
    assert read_prints(f"/dev/fd/{out}").count == 2
    os.close(out)


@pytest.mark.parametrize(
    "option",
    [{"timezone": "Mars/Base"}, {"encoding": "hex"}, {"sides": "1/1"}, {"stand_in": "both"}],
)
def test_a_bad_option_is_refused_by_its_flag(option):
    with pytest.raises(SettingsError, match="--" + next(iter(option)).replace("_", "-")):
        ReadOptions(**option)
