import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet
import pytest

from impactwatch import api
from impactwatch.backtest.readers import read_inputs
from impactwatch.backtest.replay import replay
from impactwatch.backtest.simulator import SCENARIOS, Desk, simulate
from impactwatch.errors import InputError
from tests.backtest.markets import leaky_market

PRINTS, FILLS = leaky_market(["AAA"])
KINDS = {pa.Table: pa.table, pd.DataFrame: pa.Table.to_pandas, pl.DataFrame: pl.from_arrow}


@pytest.mark.parametrize(("kind", "convert"), KINDS.items())
def test_tables_come_back_in_their_own_kind_with_exact_times(kind, convert):
    results = api.replay(convert(PRINTS), convert(FILLS), {"detector.model": "poisson"})
    assert {type(table) for table in vars(results).values()} == {kind}
    settings = api.Settings().with_values({"detector.model": "poisson"})
    events = [e for e in replay(*read_inputs(PRINTS, FILLS), settings) if e["type"] == "fill_score"]
    scores = pa.table(results.scores)
    assert scores["p_value"].to_pylist() == [event["p_value"] for event in events]
    assert scores["fill_ts"].cast(pa.int64()).to_pylist() == [event["fill_ts"] for event in events]
    assert "LEAKY" in pa.table(results.throttles)["venue"].to_pylist()
    assert len(results.amendments) == 0 and "kind" in pa.table(results.amendments).column_names
    assert type(api.compare(convert(PRINTS), convert(FILLS))) is kind


def test_a_pandas_frame_as_people_keep_it(tmp_path):
    pyarrow.parquet.write_table(PRINTS, tmp_path / "prints.parquet")
    fills = FILLS.to_pandas().astype({"venue": "category", "qty": object})
    local = pd.to_datetime(fills.pop("ts"), utc=True).dt.tz_convert("Asia/Tokyo")
    fills.index = local.dt.tz_localize(None).to_numpy()
    fills.iloc[3, fills.columns.get_loc("qty")] = "ten"
    options = api.ReadOptions(), api.ReadOptions(timezone="Asia/Tokyo")
    with pytest.warns(api.InputWarning, match=r"fills: 1 row refused \(row 4\): qty"):
        scores = api.replay(tmp_path / "prints.parquet", fills, options=options).scores
    assert sorted(scores["fill_ts"]) == list(local.drop(3))


def test_compare_gives_a_row_for_each_combination():
    vary = {"detector.model": ["hawkes", "poisson"], "detector.fills_per_false_alarm": [10, 1000]}
    table = api.compare(pl.from_arrow(PRINTS).lazy(), FILLS, vary)
    assert table.select(*vary, "fills").rows() == [
        (model, rate, 40) for model in ("hawkes", "poisson") for rate in (10, 1000)
    ]


def test_other_objects_are_refused():
    with pytest.raises(InputError, match=r"fills: expected a path .* got list"):
        api.replay(PRINTS, [])


def test_a_report_on_simulated_tables_finds_the_leaky_venue():
    prints, fills = simulate(SCENARIOS["leaky"], Desk(fills=200))
    tables = [
        pa.Table.from_pylist([r.to_record() for r in rows]) for rows in (prints.rows(), fills)
    ]
    report = api.report(*tables)
    assert report.rankings["venue"][0].name == "LEAKY"
    assert report.verdict.headline in api.render(report)
