"""Whatever a file holds, the readers give valid rows or an InputError."""

import contextlib
import gzip
import io
import json
import os
import random

import pyarrow.csv
import pyarrow.parquet
import pytest

from impactwatch.errors import InputError
from impactwatch.events.fills import parse_fill
from impactwatch.events.prints import parse_print
from tests.backtest.readers.samples import FILLS, PRINTS, T0, dbn_file, fix_message
from tests.backtest.readers.test_text_files import records, zipped
from tests.backtest.readers.test_vendors import BOOK, MESSAGES, RECORDS, as_csv, lobster

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", 60))
PIECES = [
    *(bytes([byte]) for byte in b"\0\1\xff\xe9\"',;|\t\n\r .-+:e=[]{}\\09"),
    *(b"nan", b"1e999", b"9" * 30, b"-1", b"\\ud800", b"[" * 3000, b"ts", b"Z", b"x" * 200),
    *("²".encode(), "٣".encode(), b"\xff\xfe", b"0000", b"null"),
]


def as_parquet(text):
    out = io.BytesIO()
    table = pyarrow.csv.read_csv(io.BytesIO(text.encode()))
    pyarrow.parquet.write_table(table, out, compression="none")
    return out.getvalue()


SEEDS = {
    "prints": PRINTS.encode(),
    "fills": FILLS.encode(),
    "iso": FILLS.replace(str(T0), "2024-03-05T09:30:00.5-05:00").encode(),
    "local": b"Date;Time;Side;Price;Qty\n15/03/2024;9:30:00 AM;1;1.234,5;1.000\n",
    "utf-16": FILLS.encode("utf-16"),
    "gzip": gzip.compress(PRINTS.encode(), mtime=0),
    "zip": zipped(PRINTS),
    "json": "\n".join(map(json.dumps, records(FILLS))).encode(),
    "json document": json.dumps(records(PRINTS), indent=1).encode(),
    "parquet": as_parquet(FILLS),
    "fix": (fix_message() + fix_message(t150="H", t60=None)).encode(),
    "dbn": dbn_file(RECORDS),
    "databento": as_csv(pretty=False),
    "lobster": MESSAGES.encode(),
}


def mutated(rng, content):
    content = bytearray(content)
    for _ in range(rng.randint(1, 4)):
        at = rng.randrange(len(content) + 1)
        piece = rng.choice([b"", rng.randbytes(1), rng.choice(PIECES), rng.choice(PIECES)])
        content[at : at + rng.choice([0, len(piece), len(piece), rng.randrange(20)])] = piece
    return bytes(content)


@pytest.mark.parametrize("kind", SEEDS)
def test_damaged_files(read, kind):
    read.write(BOOK, lobster("orderbook"))
    name = lobster("message") if kind == "lobster" else "input"
    for seed in range(ROUNDS):
        content = mutated(random.Random(seed), SEEDS[kind])
        prints, fills = [], []
        with contextlib.suppress(InputError):
            prints = read.prints(content, name, timezone="Europe/Paris")
        with contextlib.suppress(InputError):
            fills = read.fills(content, name, timezone="Europe/Paris")
        assert [parse_print(record).to_record() for record in prints] == prints
        assert [parse_fill(fill.to_record()) for fill in fills] == fills
    assert all(warning.isprintable() for warning in read.warnings)
