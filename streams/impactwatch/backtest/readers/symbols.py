"""Each row's symbol, also in files that hold one instrument and do not say which."""

import re
from pathlib import PurePath

import numpy as np
from numpy.typing import NDArray

from impactwatch.backtest.readers.rows import Rows, required_name
from impactwatch.events.fields import MAX_TEXT_LENGTH


def read_symbols(rows: Rows) -> tuple[list[str | None], NDArray[np.int32]]:
    """The distinct symbols (None where refused), and each row's index among them."""
    symbol = rows.source.options.symbol
    if "symbol" in rows:
        if symbol and not rows.is_in("symbol", [symbol]).all():
            rows.source.notice("has its own symbols, so --symbol does not apply to it")
        return rows.parse("symbol", required_name)
    if not symbol:
        symbol = rows.source.likely_symbol or _first_word(PurePath(rows.source.name).name)
        rows.source.notice(f"has no symbol column, so it is taken as {symbol}; or set --symbol")
    return [symbol], np.zeros(len(rows), np.int32)


def _first_word(file_name: str) -> str:
    word = re.search(r"[^\W_]+", file_name)
    return word[0].upper()[:MAX_TEXT_LENGTH] if word else "UNNAMED"
