"""What followed each scored fill and each of its placebo times, as arrays."""

from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple, get_args

import numpy as np

from impactwatch.backtest.report import placebo
from impactwatch.backtest.report.intervals import Series
from impactwatch.backtest.report.recording import Recording, Score, groups
from impactwatch.backtest.report.tape import Floats, Ints, Mask, Tape
from impactwatch.events.fills import Fill
from impactwatch.events.prints import PrintBatch, dictionary_encode
from impactwatch.settings import DetectorSettings
from impactwatch.units import nanoseconds

Origin = Literal["fill", "answer"]
ORIGINS: tuple[Origin, ...] = get_args(Origin)

SURPRISING_P = 0.05
PRIMARY_HORIZON_S = 5.0
_PLACEBOS_WANTED = 40_000
_PLACEBOS_PER_FILL = (2, 8)


class Outcomes(NamedTuple):
    """A row for each moment. Fills have one column, placebos several. NaN is unknown."""

    start: Ints
    end: Ints
    p: Floats
    markouts: dict[tuple[Origin, float], Floats]  # in bp, adverse if positive

    def markout(self, origin: Origin, horizon_s: float, where: Mask | Ints) -> Series:
        ts = self.start if origin == "fill" else self.end
        return Series.known(ts[where], self.markouts[origin, horizon_s][where])

    def surprising(self, where: Mask | Ints) -> Series:
        """1 where p is below SURPRISING_P, else 0."""
        return Series.known(self.start[where], np.heaviside(SURPRISING_P - self.p[where], 0))


class Scored(NamedTuple):
    fill: Fill
    score: Score
    row: int  # shared by the fills of a sweep


class Sample(NamedTuple):
    scored: list[Scored]  # in time order
    horizons_s: list[float]
    fills: Outcomes
    placebos: Outcomes  # under the model that scored the fills
    by_model: dict[str, Outcomes]  # the same placebo times
    matched: Mask  # the rows that have placebos


def draw_sample(
    prints: Iterable[PrintBatch],
    fills: dict[str, Fill],
    recording: Recording,
    settings: DetectorSettings,
) -> Sample:
    rows: dict[tuple[str, str, int], int] = {}
    scored, moments = [], list[Scored]()
    for key, fill in fills.items():
        if (score := recording.scores[key]).p is not None:
            row = rows.setdefault((fill.symbol, fill.side, fill.ts), len(rows))
            scored.append(Scored(fill, score, row))
            if row == len(moments):
                moments.append(scored[-1])

    horizons_s = sorted({*settings.markout_horizons_s, PRIMARY_HORIZON_S})
    names, codes = dictionary_encode([moment.fill.symbol for moment in moments])
    tapes = [(recording.tapes[names[code]], rows) for code, rows in groups(codes)]
    signs = np.array([1 if moment.fill.side == "buy" else -1 for moment in moments])

    def outcomes(scores: dict[int, Score], columns: int) -> Outcomes:
        return _with_markouts(*_grid(scores, (len(moments), columns)), signs, tapes, horizons_s)

    times = _placebo_times(moments, tapes, nanoseconds(horizons_s[-1]))
    placebo_scores = placebo.score_times(prints, _as_fills(moments, times), settings)
    by_model = {
        model: outcomes({int(cell): score for cell, score in scores.items()}, times.shape[1])
        for model, scores in placebo_scores.items()
    }
    real = outcomes({moment.row: moment.score for moment in moments}, 1)
    placebos = by_model[settings.model]
    matched = np.isfinite(placebos.p).sum(axis=1) > 0
    return Sample(scored, horizons_s, real, placebos, by_model, matched)


def independent_rows(scored: Iterable[Scored]) -> Ints:
    """Of fills that waited for the same print, the first. Taking any other would be biased."""
    answered: dict[tuple[str, str], int] = {}
    rows = []
    for fill, score, row in scored:
        if score.start >= answered.get((fill.symbol, fill.side), 0):
            answered[fill.symbol, fill.side] = max(score.end, score.start + 1)
            rows.append(row)
    return np.array(rows, np.int64)


def _placebo_times(
    moments: Sequence[Scored], tapes: list[tuple[Tape, Ints]], horizon_ns: int
) -> Ints:
    count = int(np.clip(_PLACEBOS_WANTED // max(len(moments), 1), *_PLACEBOS_PER_FILL))
    starts = np.array([moment.score.start for moment in moments], np.int64)
    guarded = starts > np.array([moment.fill.ts for moment in moments], np.int64)
    times, rng = np.empty((len(moments), count), np.int64), np.random.default_rng(0)
    for tape, rows in tapes:
        times[rows] = placebo.match_times(tape, starts[rows], guarded[rows], count, horizon_ns, rng)
    return times


def _as_fills(moments: Sequence[Scored], times: Ints) -> list[Fill]:
    """Named by their cell in `times`. As makers, they claim no print as their own."""
    beside = (moment.fill for moment in moments for _ in range(times.shape[1]))
    return [
        Fill(str(cell), fill.symbol, ts, fill.side, None, None, liquidity="maker", kind="action")
        for cell, (fill, ts) in enumerate(zip(beside, times.ravel().tolist(), strict=True))
        if ts != placebo.NO_TIME
    ]


def _grid(scores: dict[int, Score], shape: tuple[int, ...]) -> tuple[Ints, Ints, Floats]:
    start, end, p = np.zeros(shape, np.int64), np.zeros(shape, np.int64), np.full(shape, np.nan)
    for cell, score in scores.items():
        if score.p is not None:
            start.flat[cell], end.flat[cell], p.flat[cell] = score.start, score.end, score.p
    return start, end, p


def _with_markouts(
    start: Ints,
    end: Ints,
    p: Floats,
    signs: Ints,
    tapes: list[tuple[Tape, Ints]],
    horizons_s: list[float],
) -> Outcomes:
    markouts = {}
    for origin, ts in zip(ORIGINS, (start, end), strict=True):
        for horizon_s in horizons_s:
            markouts[origin, horizon_s] = bps = np.empty(p.shape)
            for tape, rows in tapes:
                bps[rows] = signs[rows, None] * tape.rise_bps(ts[rows], nanoseconds(horizon_s))
    return Outcomes(start, end, p, markouts)
