"""Each symbol's recent ticks, from which its market at any recent moment can be rebuilt.

Prints are never held back for fills. Instead ticks are kept in blocks, each headed by the market
as it stood before them, so that a fill which arrives after its answer is scored just the same.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from impactwatch.engine.book import MAX_ROWS_PER_STEP
from impactwatch.engine.market import MARKET, apply_tick, print_resolution
from impactwatch.engine.storage import as_bytes, grown
from impactwatch.engine.ticks import RESTART, TICK
from impactwatch.settings import DetectorSettings
from impactwatch.stats import background, selfcheck
from impactwatch.stats.compiled import Record, compiled

MAX_TICKS = 16_384
BLOCK_TICKS = 64
PLACEBOS_PER_REPORT = 250
_MAX_BLOCKS = (MAX_TICKS + 2 * MAX_ROWS_PER_STEP) // BLOCK_TICKS + 4

BLOCK = np.dtype(
    [
        ("before", MARKET),
        ("ts", "i8", (BLOCK_TICKS,)),
        ("mid", "f8", (BLOCK_TICKS,)),
        ("session", "i4", (BLOCK_TICKS,)),
        ("kind", "i1", (BLOCK_TICKS,)),
    ]
)
# Ticks are numbered per symbol; those from `first` up to `end` are kept.
TAPE = np.dtype(
    [
        ("market", MARKET),
        ("first", "i8"),
        ("end", "i8"),
        ("forgotten_ts", "i8"),
        ("blocks", "i4", (_MAX_BLOCKS,)),
    ]
)
REPORT = np.dtype(
    [
        ("slot", "i8"),
        ("ts", "i8"),
        ("placebos", "i8"),
        ("share", "f8"),
        ("failing", "i8"),
        ("resolution", "i8"),
    ]
)


class Histories:
    """The tapes of many symbols, by slot, drawing on one pool of blocks."""

    def __init__(self, settings: DetectorSettings) -> None:
        self.tapes = np.zeros(0, TAPE)
        self.blocks = np.zeros(0, BLOCK)
        self._settings = settings
        self._symbols = 0
        self._free = np.zeros(1, np.int32)  # a stack of block numbers, after its own height

    def ensure_slots(self, count: int) -> None:
        self.tapes = grown(self.tapes, count)
        markets = self.tapes["market"][self._symbols : count]
        markets["fixed_resolution"] = self._settings.print_resolution_ns
        markets["background"]["model"] = background.MODELS[self._settings.model]
        markets["background"]["window"] = self._settings.window
        self._symbols = count

    def append(self, ticks: NDArray[Any]) -> NDArray[Any]:
        """Add one step's ticks, and return the self-check reports that fell due."""
        self._reserve(len(ticks) // BLOCK_TICKS + min(len(ticks), self._symbols) + 1)
        reports = np.empty(len(ticks), REPORT)
        return reports[: _append(self.tapes, self.blocks, self._free, ticks, reports)]

    def trim(self, slots: NDArray[np.intp], books: NDArray[Any], keep_ns: int) -> None:
        _trim(self.tapes, self.blocks, self._free, slots, books, keep_ns)

    def mids_at(
        self, slots: list[int], times: list[int], sessions: list[int]
    ) -> NDArray[np.float64]:
        """The mid once each time is over, or NaN if that falls in another session."""
        mids = np.full(len(slots), np.nan)
        _look_up_mids(self.tapes, self.blocks, np.array([slots, times, sessions]), mids)
        return mids

    def snapshot(self, slot: int) -> dict[str, Any]:
        """The oldest market kept and the ticks since; the rest is rebuilt from those."""
        tape = self.tapes[slot : slot + 1]
        count = int(tape["end"][0] - tape["first"][0])
        market = np.zeros(1, MARKET)
        ts, mid, kind = np.empty(count, "<i8"), np.empty(count, "<f8"), np.empty(count, "i1")
        _export(tape, self.blocks, market, ts, mid, kind)
        return {
            "market": as_bytes(market).tobytes(),
            "forgotten_ts": int(tape["forgotten_ts"][0]),
            "ts": ts.tobytes(),
            "mid": mid.tobytes(),
            "kind": kind.tobytes(),
        }

    def restore(self, slot: int, state: dict[str, Any]) -> None:
        ticks = np.empty(len(state["kind"]), TICK)
        ticks["slot"] = slot
        for name, layout in (("ts", "<i8"), ("mid", "<f8"), ("kind", "i1")):
            ticks[name] = np.frombuffer(state[name], layout)
        tape = self.tapes[slot : slot + 1]
        as_bytes(tape)[: MARKET.itemsize] = np.frombuffer(state["market"], np.uint8)
        self.append(ticks)
        tape["forgotten_ts"] = state["forgotten_ts"]

    def _reserve(self, needed: int) -> None:
        spare, old_size = int(self._free[0]), len(self.blocks)
        if spare >= needed:
            return
        self.blocks = grown(self.blocks, old_size + needed - spare)
        free = np.r_[np.arange(len(self.blocks) - 1, old_size - 1, -1), self._free[1 : spare + 1]]
        self._free = np.zeros(len(self.blocks) + 1, np.int32)
        self._free[: len(free) + 1] = np.r_[len(free), free]


@compiled
def block_of(tape: Record, blocks: Any, index: int) -> Record:
    """The block that holds a tick, at position `index % BLOCK_TICKS`."""
    return blocks[tape.blocks[index // BLOCK_TICKS % _MAX_BLOCKS]]


@compiled
def first_tick_from(tape: Record, blocks: Any, ts: int) -> int:
    """The number of the first tick at or after `ts`."""
    low: int = tape.first
    high: int = tape.end
    while low < high:
        middle = (low + high) // 2
        if block_of(tape, blocks, middle).ts[middle % BLOCK_TICKS] < ts:
            low = middle + 1
        else:
            high = middle
    return low


@compiled
def rebuild_market(tape: Record, blocks: Any, index: int, scratch: Any) -> Record:
    """The market just before a tick, as a copy in `scratch`."""
    if index == tape.end:
        scratch[0] = tape.market
        return scratch[0]
    block = block_of(tape, blocks, index)
    scratch[0] = block.before
    for i in range(index % BLOCK_TICKS):
        apply_tick(scratch[0], block.ts[i], block.mid[i], _widened(block.kind[i]))
    return scratch[0]


@compiled
def _look_up_mids(tapes: Any, blocks: Any, queries: Any, mids: Any) -> None:
    for n in range(len(mids)):
        tape, ts, session = tapes[queries[0, n]], queries[1, n], queries[2, n]
        index = first_tick_from(tape, blocks, ts + 1) - 1
        if index >= tape.first:
            block = block_of(tape, blocks, index)
            if block.session[index % BLOCK_TICKS] == session:
                mids[n] = block.mid[index % BLOCK_TICKS]
        elif ts >= tape.forgotten_ts and tape.end > tape.first:
            before = block_of(tape, blocks, tape.first).before
            if before.session == session:
                mids[n] = before.mid


@compiled
def _append(tapes: Any, blocks: Any, free: Any, ticks: Any, reports: Any) -> int:
    count = 0
    for tick in ticks:
        tape = tapes[tick.slot]
        market, check = tape.market, tape.market.check
        if tick.kind == RESTART:
            while tape.first < tape.end:
                _release_oldest(tape, free)
            tape.end, tape.forgotten_ts = tape.first, tick.ts
        position = tape.end % BLOCK_TICKS
        if position == 0:
            tape.blocks[tape.end // BLOCK_TICKS % _MAX_BLOCKS] = free[free[0]]
            free[0] -= 1
            block_of(tape, blocks, tape.end).before = market

        placebos, failing = check.placebos, check.failing
        apply_tick(market, tick.ts, tick.mid, _widened(tick.kind))
        block = block_of(tape, blocks, tape.end)
        block.ts[position], block.mid[position] = tick.ts, tick.mid
        block.kind[position], block.session[position] = tick.kind, market.session
        tape.end += 1

        routine = check.placebos != placebos and check.placebos % PLACEBOS_PER_REPORT == 0
        if routine or check.failing != failing:
            report = reports[count]
            report.slot, report.ts, report.placebos = tick.slot, tick.ts, check.placebos
            report.share, report.failing = selfcheck.surprising_share(check), check.failing
            report.resolution = print_resolution(market)
            count += 1
    return count


@compiled
def _trim(tapes: Any, blocks: Any, free: Any, slots: Any, books: Any, keep_ns: int) -> None:
    for slot in slots:
        tape = tapes[slot]
        while tape.end - tape.first > BLOCK_TICKS:
            newest_in_block = block_of(tape, blocks, tape.first).ts[BLOCK_TICKS - 1]
            fits = tape.end - tape.first < MAX_TICKS + BLOCK_TICKS
            if fits and newest_in_block >= books[slot].clock - keep_ns:
                break
            tape.forgotten_ts = newest_in_block
            _release_oldest(tape, free)


@compiled
def _widened(kind: Any) -> Any:
    """Each integer width would get its own compiled copy of the whole model."""
    return np.int64(kind)


@compiled
def _release_oldest(tape: Record, free: Any) -> None:
    free[0] += 1
    free[free[0]] = tape.blocks[tape.first // BLOCK_TICKS % _MAX_BLOCKS]
    tape.first += BLOCK_TICKS


@compiled
def _export(tapes: Any, blocks: Any, market: Any, ts: Any, mid: Any, kind: Any) -> None:
    tape = tapes[0]
    rebuild_market(tape, blocks, tape.first, market)
    for n in range(tape.end - tape.first):
        block, i = block_of(tape, blocks, tape.first + n), n % BLOCK_TICKS
        ts[n], mid[n], kind[n] = block.ts[i], block.mid[i], block.kind[i]
