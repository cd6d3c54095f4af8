import pytest

from impactwatch.backtest.report.rankings import rankings
from impactwatch.backtest.simulator import SCENARIOS, Desk, simulate
from tests.backtest.report.markets import sample_of


@pytest.fixture(scope="module")
def session():
    return simulate(SCENARIOS["leaky"], Desk(300))


def test_the_leaky_venue_leads_and_is_flagged_alone(session):
    leaky, *clean = rankings(sample_of(*session))["venue"]
    assert (leaky.name, leaky.above_chance) == ("LEAKY", True)
    assert leaky.surprising_share.low < 0.8 < leaky.surprising_share.high
    assert leaky.excess_markout_bps.is_above(0.5)
    assert [venue.above_chance for venue in clean] == [False, False]


@pytest.mark.parametrize("spacing_ns", [0, 1])
def test_a_sweeps_fills_are_not_independent(session, spacing_ns):
    prints, fills = session
    swept = [
        fill._replace(fill_id=f"{fill.fill_id}-{n}", ts=fill.ts + n * spacing_ns)
        for fill in fills
        for n in range(3)
    ]
    single, tripled = (rankings(sample_of(prints, f))["venue"][0] for f in (fills, swept))
    assert tripled.fills == 3 * single.fills
    assert tripled.surprising_share == single.surprising_share
    widths = [one.excess_markout_bps.high - one.excess_markout_bps.low for one in (single, tripled)]
    assert widths[1] == pytest.approx(widths[0], rel=0.2)
