import json
from pathlib import Path

import pytest

from impactwatch.cli import main

FILES = ["--prints", "sim/prints.csv", "--fills", "sim/fills.csv"]


@pytest.fixture(autouse=True)
def simulated(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["simulate", "--out", "sim", "--fills", "300"]) == 0


def test_the_page_and_its_figures_are_written_the_same_each_time(capsys):
    assert main(["report", *FILES]) == 0
    assert "The signal predicts cost" in capsys.readouterr().out
    assert main(["report", *FILES, "--out", "again.html", "--json", "sim/figures.json"]) == 0
    assert Path("again.html").read_bytes() == Path("report.html").read_bytes()
    assert Path("sim/figures.json").read_bytes() == Path("report.json").read_bytes()
    summary = json.loads(Path("report.json").read_bytes())["summary"]
    first_fill = Path("sim/fills.csv").read_text().splitlines()[1]
    assert (summary["fills"], summary["first_ts"]) == (300, int(first_fill.split(",")[2]))


def test_refused_rows_are_noted_on_the_page():
    with open("sim/fills.csv", "a") as fills:
        fills.write("F0,SIM,never,buy,200,100,SIM-1,LEAKY,vwap,taker\n")
    assert main(["report", *FILES]) == 0
    assert "refused" in Path("report.html").read_text()


def test_the_page_says_why_no_fill_could_be_scored():
    main(["simulate", "--out", "old", "--fills", "5", "--start", "2020-01-01T00:00:00Z"])
    assert main(["report", *FILES[:3], "old/fills.csv"]) == 0
    overlap, unscored = json.loads(Path("report.json").read_bytes())["summary"]["warnings"]
    assert "2020" in overlap and unscored.startswith("5 of 5 fills have no score")
    assert unscored in Path("report.html").read_text()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--out", "sim/fills.csv"], "would be overwritten"),
        (["--json", "sim/prints.csv"], "would be overwritten"),
        (["--out", "report.json"], "would both be"),
        (["--out", "."], "is a folder"),
        (["--out", "missing/report.html"], "there is no folder"),
    ],
)
def test_unusable_outputs_are_refused_before_anything_is_written(flags, message, capsys):
    before = {path: path.read_bytes() for path in Path().rglob("*.*")}
    assert main(["report", *FILES, *flags]) == 1
    assert message in capsys.readouterr().err
    assert {path: path.read_bytes() for path in Path().rglob("*.*")} == before
