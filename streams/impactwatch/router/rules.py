"""How pins, commands and heartbeats combine into one multiplier. No I/O.

One thread writes while any number read, with no lock: entries are immutable, and each
change is a single dictionary operation.
"""

import time
from collections.abc import Callable
from functools import lru_cache
from typing import Literal, NamedTuple

from impactwatch.events.scope import TrialArm, narrowing, trial_arm
from impactwatch.kafka.partitioning import partition_for
from impactwatch.router.messages import Command, Heartbeat
from impactwatch.units import SECOND

Clock = Callable[[], int]
Basis = Literal[
    "not_caught_up",
    "pin",
    "control_order",
    "controller_silent",
    "controller_lagging",
    "expired",
    "command",
    "no_command",
]

KEPT_PAST_EXPIRY_NS = 3600 * SECOND

_Key = tuple[str | None, ...]
_partition_for = lru_cache(maxsize=2**16)(partition_for)
_trial_arm = lru_cache(maxsize=2**14)(trial_arm)


class Decision(NamedTuple):
    """A multiplier, the rule that gave it, and the command behind it if there is one."""

    multiplier: float
    basis: Basis
    command: Command | None = None


class Policy(NamedTuple):
    safe_multiplier: float
    heartbeat_timeout_ns: int
    max_lag: int


class _Entry(NamedTuple):
    command: Command
    live: Decision | None  # None where the command asks for nothing
    expired: Decision
    forget_at: int


_NO_COMMAND = Decision(1.0, "no_command")
_CONTROL_ORDER = Decision(1.0, "control_order")


class Rulebook:
    """Commands expire by `event_clock`; pins and heartbeats by `wall_clock`."""

    def __init__(
        self, policy: Policy, event_clock: Clock = time.time_ns, wall_clock: Clock = time.time_ns
    ) -> None:
        self.caught_up = False
        self._policy, self._event_clock, self._wall_clock = policy, event_clock, wall_clock
        self._commands: dict[_Key, _Entry] = {}
        self._pins: dict[_Key, _Entry] = {}
        self._heartbeats: dict[int, tuple[int, Heartbeat]] = {}
        self._partitions, self._latest_heartbeat_at = 1, 0
        self._not_caught_up = Decision(policy.safe_multiplier, "not_caught_up")
        self._silent = Decision(policy.safe_multiplier, "controller_silent")
        self._lagging = Decision(policy.safe_multiplier, "controller_lagging")

    def __len__(self) -> int:
        return len(self._commands) + len(self._pins)

    def add_command(self, command: Command, written_at: int) -> None:
        """Repeats and stale commands change nothing."""
        scope = command.typed_scope
        key = (scope["symbol"], scope["side"], *(narrowing(scope) or ()))
        table = self._pins if command.override else self._commands
        if key in table and not command.supersedes(table[key].command):
            return
        if command.override:
            basis: Basis | None = "pin" if command.override["pinned"] else None
        else:
            basis = None if command.action == "normal" else "command"
        table[key] = _Entry(
            command,
            Decision(command.multiplier, basis, command) if basis else None,
            Decision(self._policy.safe_multiplier, "expired", command),
            written_at + max(command.valid_until - command.ts, 0) + KEPT_PAST_EXPIRY_NS,
        )

    def add_heartbeat(self, heartbeat: Heartbeat) -> None:
        if heartbeat.role != "controller":
            return
        # A worker whose clock runs ahead must not seem alive after it has stopped.
        at = min(heartbeat.ts, self._wall_clock())
        if at >= self._heartbeats.get(heartbeat.partition, (0, None))[0]:
            self._heartbeats[heartbeat.partition] = at, heartbeat
        if at >= self._latest_heartbeat_at:
            self._partitions, self._latest_heartbeat_at = heartbeat.partitions, at

    def forget_old(self) -> None:
        """Keeps memory bounded as orders come and go."""
        now = self._wall_clock()
        for table in (self._commands, self._pins):
            for key in [key for key, entry in table.items() if entry.forget_at <= now]:
                del table[key]

    def decide(
        self,
        symbol: str,
        side: str,
        venue: str | None = None,
        counterparty: str | None = None,
        strategy: str | None = None,
        order_id: str | None = None,
    ) -> Decision:
        """The first rule that applies, in the order of `Basis`."""
        if side != "buy" and side != "sell":
            raise ValueError(f"side: expected 'buy' or 'sell', got {side!r}")
        if not self.caught_up:
            return self._not_caught_up
        keys: list[_Key] = [(symbol, side)]
        # Numeric ids are text on the wire, and must not miss their commands for it.
        if venue is not None:
            keys.append((symbol, side, "venue", f"{venue}"))
        if counterparty is not None:
            keys.append((symbol, side, "counterparty", f"{counterparty}"))
        if strategy is not None:
            keys.append((symbol, side, "strategy", f"{strategy}"))
        if order_id is not None:
            keys.append((symbol, side, "order_id", f"{order_id}"))

        wall, now = self._wall_clock(), self._event_clock()
        if self._pins and (pin := self._lowest_pin(keys, wall)):
            return pin
        heard = self._heartbeats.get(_partition_for(symbol, self._partitions))
        if order_id is not None and self._arm(order_id, keys[-1], heard, now) == "control":
            return _CONTROL_ORDER
        if heard is None or wall - heard[0] > self._policy.heartbeat_timeout_ns:
            return self._silent
        if heard[1].lag > self._policy.max_lag:
            return self._lagging
        return self._combine(keys, now)

    def _lowest_pin(self, keys: list[_Key], wall: int) -> Decision | None:
        lowest = None
        for key in keys:
            entry = self._pins.get(key)
            pin = entry.live if entry and wall < entry.command.valid_until else None
            if pin and (lowest is None or pin.multiplier < lowest.multiplier):
                lowest = pin
        return lowest

    def _arm(
        self, order_id: str, key: _Key, heard: tuple[int, Heartbeat] | None, now: int
    ) -> TrialArm | None:
        entry = self._commands.get(key)
        if entry and entry.command.trial_arm and now < entry.command.valid_until:
            return entry.command.trial_arm
        trial = heard and heard[1].trial
        return _trial_arm(order_id, trial["salt"], trial["control_share"]) if trial else None

    def _combine(self, keys: list[_Key], now: int) -> Decision:
        """The lowest of the slow-downs and expired commands, else the highest speed-up."""
        brake, hurry = None, _NO_COMMAND
        for key in keys:
            entry = self._commands.get(key)
            if entry is None or (decision := entry.live) is None:
                continue
            if now >= entry.command.valid_until:
                decision = entry.expired
            elif decision.multiplier >= 1:
                hurry = decision if decision.multiplier > hurry.multiplier else hurry
                continue
            if brake is None or decision.multiplier < brake.multiplier:
                brake = decision
        return brake or hurry
