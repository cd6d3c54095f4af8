"""Buy or sell, from words, numeric codes or the sign of the quantity."""

import numpy as np
from numpy.typing import NDArray

from impactwatch.backtest.readers.rows import Ambiguous, Mask, Rows, Unusable
from impactwatch.backtest.readers.source import Source
from impactwatch.events.fills import SIDES

_BUYS = "buy b bot bought buy_to_cover buy_to_open buy_to_close cover bc"
_SELLS = (
    "sell s sld sold ss ssx short sell_short short_sell sellshort sell_long"
    " sell_short_exempt sell_to_open sell_to_close"
)
_WORDS = dict.fromkeys(_BUYS.split(), "buy") | dict.fromkeys(_SELLS.split(), "sell")
_FIX_SELLS = {"2", "5", "6"}  # sell, sell short, sell short exempt
_HOW = "set --sides BUY/SELL, such as 1/2, 1/-1 or 0/1"


def side_names(sells: Mask) -> NDArray[np.object_]:
    return np.array(SIDES, object).take(sells.astype(int))


class Sides:
    """Reads one input's sides. Its codes must all belong to one convention."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._stated = source.options.side_codes
        self._codes_seen: set[str] = set()
        self._signs_seen: set[float] = set()

    def read(self, rows: Rows, qty: NDArray[np.float64]) -> NDArray[np.object_]:
        if "side" not in rows or self._source.options.sides == "signed":
            rows.refuse(np.isnan(qty) | (qty == 0), "qty", "a signed quantity, or a side")
            self._signs_seen.update(np.unique(np.sign(qty[rows.good])).tolist())
            return side_names(sells=qty < 0)
        sides = rows.objects("side", self._parse)
        rows.refuse((qty < 0) & (sides == "buy"), "qty", "a positive number for a buy")
        return sides

    def finish(self) -> None:
        if self._signs_seen == {1} and self._source.options.sides != "signed":
            raise self._source.error(
                "has no side column and no negative quantity; name the column with "
                "--fills-column side=NAME, or set --sides signed if every fill is a buy"
            )
        if self._codes_seen == {"1"}:
            self._source.notice(f"every side is 1, which is read as buy; if not, {_HOW}")

    def _parse(self, text: str) -> str:
        word = text.lower().removesuffix(".0").removeprefix("+")
        if side := self._stated.get(word) or _WORDS.get(word.replace(" ", "_").replace("-", "_")):
            return side
        if self._stated or word not in {"1", "-1", "0", *_FIX_SELLS}:
            raise Unusable("buy or sell (--sides BUY/SELL names other codes)")
        self._codes_seen.add(word)
        if word == "0" or ("-1" in self._codes_seen and self._codes_seen & _FIX_SELLS):
            raise Ambiguous(f"leaves it unclear which code is a buy and which a sell; {_HOW}")
        return "buy" if word == "1" else "sell"
