"""The throttle controller: evidence in, commands out.

It reads only each lane's numbered events, so its commands are as repeatable as they are.
"""

import sys
from collections.abc import Collection, Iterable

import msgspec

from impactwatch.engine import verdicts
from impactwatch.engine.storage import decode_snapshot
from impactwatch.engine.verdicts import NEUTRAL, CountedFill, Standing, Verdict
from impactwatch.events.outputs import (
    SCHEMA_VERSION,
    DetectorEvent,
    Evidence,
    ScopeClosed,
    Throttle,
)
from impactwatch.events.scope import Scope, TrialArm, describe_scope, narrowing, trial_arm
from impactwatch.settings import ControllerSettings
from impactwatch.units import nanoseconds

_SYMBOL = ""


class _Sent(msgspec.Struct):
    verdict: Verdict
    valid_until: int
    settings_id: str


class _LaneState(msgspec.Struct):
    position: tuple[int, int] = (0, 0)  # (ts, seq) of the last event applied
    commands: int = 0
    standings: dict[str, Standing] = {}
    sent: dict[str, _Sent] = {}  # scopes with a command in force that says more than "no sign"
    touched: list[str] = []  # by the fill whose evidence is arriving
    recent: list[CountedFill] = []


class Controller:
    def __init__(self, settings: ControllerSettings) -> None:
        self._settings = settings
        self._settings_id = settings.fingerprint()
        self._ttl_ns = nanoseconds(settings.command_ttl_s)
        self._symbols: dict[str, dict[str, _LaneState]] = {}
        self._changed: set[str] = set()

    def process(self, events: Iterable[DetectorEvent]) -> list[Throttle]:
        """Repeated events are ignored, as are those that do not bear on commands."""
        commands: list[Throttle] = []
        for event in events:
            if event["type"] != "evidence" and event["type"] != "scope_closed":
                continue
            scope, position = event["scope"], (event["ts"], event["seq"])
            lanes = self._symbols.get(scope["symbol"]) or self._open(scope["symbol"])
            lane = lanes[scope["side"]]
            if position <= lane.position:
                continue
            lane.position = position
            self._changed.add(scope["symbol"])
            if event["type"] == "scope_closed":
                self._close(lane, event, commands)
            else:
                self._take(lane, event, commands)
        return commands

    def take_changed(self) -> list[str]:
        """The symbols whose state has changed since the last call."""
        changed, self._changed = self._changed, set()
        return list(changed)

    def snapshot(self, symbol: str) -> bytes:
        return msgspec.msgpack.encode(self._symbols.get(symbol) or self._open(symbol))

    def restore(self, symbol: str, snapshot: bytes) -> None:
        self._symbols[symbol] = decode_snapshot(symbol, snapshot, dict[str, _LaneState])

    def _open(self, symbol: str) -> dict[str, _LaneState]:
        return self._symbols.setdefault(symbol, {"buy": _LaneState(), "sell": _LaneState()})

    def _take(self, lane: _LaneState, evidence: Evidence, commands: list[Throttle]) -> None:
        key = _key(evidence["scope"])
        if key not in lane.standings:
            lane.standings[key] = Standing(evidence["scope"], evidence)
        lane.standings[key].update(evidence)
        lane.touched.append(key)
        if not evidence["last"]:
            return
        touched, lane.touched = lane.touched, []
        if evidence["bet"] is not None:
            lane.recent.append(CountedFill(tuple(touched), evidence["bet"]))
            del lane.recent[: -verdicts.RECENT_FILLS]
        if lane.sent or not self._is_uneventful(lane, touched, evidence):
            self._decide(lane, touched, evidence, commands)
        for key in set(touched).difference(lane.sent):
            if lane.standings[key].evidence["e_value"] <= 1:
                del lane.standings[key]  # most scopes, most of the time: nothing to remember

    def _is_uneventful(self, lane: _LaneState, touched: list[str], evidence: Evidence) -> bool:
        for key in touched:
            standing = lane.standings[key]
            if standing.alarmed or standing.evidence["drift_z"] >= self._settings.speed_up_z:
                return False
        return evidence["calibrated"] and not self._settings.trial_control_share

    def _decide(
        self, lane: _LaneState, touched: list[str], trigger: Evidence, commands: list[Throttle]
    ) -> None:
        standings = {key: lane.standings[key] for key in (*touched, *lane.sent)}
        alarmed = {key: standing for key, standing in standings.items() if standing.alarmed}
        explained = verdicts.attribute(alarmed, lane.recent) if len(alarmed) > 1 else {}
        previous = {key: standing.verdict for key, standing in standings.items()}
        if trigger["calibrated"] or not self._settings.self_check:
            self._judge(standings, touched, explained)
        else:
            for key, standing in standings.items():
                must_say_so = key == _SYMBOL or standing.verdict != NEUTRAL
                standing.verdict = Verdict("uncalibrated") if must_say_so else NEUTRAL

        for key, standing in standings.items():
            verdict, arm = standing.verdict, self._arm(standing.scope)
            speaker = standing
            if arm == "control" and key in touched:
                speaker = _binding([standings[fellow] for fellow in touched]) or standing
                verdict = speaker.verdict
            if self._needs_sending(lane.sent.get(key), verdict, arm, key in touched, trigger):
                culprits = [standings[culprit].scope for culprit in explained.get(key, ())]
                why = verdicts.reason(speaker, previous[key], culprits)
                commands.append(self._command(lane, standing, verdict, why, trigger))
            if verdict == NEUTRAL and not (arm and key in touched):
                lane.sent.pop(key, None)

    def _judge(
        self, standings: dict[str, Standing], touched: list[str], explained: Collection[str]
    ) -> None:
        """Without fresh evidence a scope may be released, but never held harder."""
        fellows = [standings[key] for key in touched]
        # Timing overrides drift: nothing hurries while any scope on this side is alarmed.
        may_hurry = not any(s.alarmed for key, s in standings.items() if key not in explained)
        for key, standing in standings.items():
            if key in explained:
                standing.verdict = Verdict("explained")
            elif key in touched and standing.alarmed:
                standing.verdict = verdicts.brake(standing, self._settings)
            elif key in touched and may_hurry:
                standing.verdict = verdicts.hurry(standing, fellows, self._settings)
            elif key in touched or (standing.verdict.cause == "drift" and not may_hurry):
                standing.verdict = NEUTRAL

    def _needs_sending(
        self, sent: _Sent | None, verdict: Verdict, arm: TrialArm | None, fresh: bool, by: Evidence
    ) -> bool:
        if sent is None:
            return verdict != NEUTRAL or (arm is not None and fresh)
        if sent.verdict.cause == "explained" and verdict.cause in ("explained", "none") and not arm:
            return False  # normal stays normal
        if not fresh:
            return verdict != sent.verdict and verdict.action == "normal" and arm != "control"
        ageing = sent.valid_until - by["ts"] < self._ttl_ns // 2
        return verdict != sent.verdict or ageing or sent.settings_id != self._settings_id

    def _close(self, lane: _LaneState, closed: ScopeClosed, commands: list[Throttle]) -> None:
        key = _key(closed["scope"])
        standing = lane.standings.pop(key, None)
        if standing and key in lane.sent and lane.sent[key].verdict.action != "normal":
            why = f"{describe_scope(standing.scope)}: no recent fills, so the evidence has lapsed"
            commands.append(self._command(lane, standing, NEUTRAL, why, closed))
        lane.sent.pop(key, None)

    def _command(
        self,
        lane: _LaneState,
        standing: Standing,
        verdict: Verdict,
        why: str,
        trigger: Evidence | ScopeClosed,
    ) -> Throttle:
        lane.commands += 1
        valid_until = trigger["ts"] + self._ttl_ns
        lane.sent[_key(standing.scope)] = _Sent(verdict, valid_until, self._settings_id)
        command: Throttle = {
            "type": "throttle",
            "schema_version": SCHEMA_VERSION,
            "id": f"{trigger['id']}-command{lane.commands}",
            "ts": trigger["ts"],
            "scope": standing.scope,
            "action": verdict.action,
            "multiplier": verdict.multiplier,
            "valid_until": valid_until,
            "reason": why,
            "seq": lane.commands,
            "settings_id": f"{standing.evidence['settings_id']}-{self._settings_id}",
            "fill_ids": list(standing.fill_ids),
        }
        if arm := self._arm(standing.scope):
            command["trial_arm"] = arm
        if arm == "control" or self._settings.shadow:
            command["withheld"] = {"action": verdict.action, "multiplier": verdict.multiplier}
            command["action"], command["multiplier"] = "normal", 1.0
            command["reason"] = f"{'Control order' if arm == 'control' else 'Shadow mode'}. {why}"
        return command

    def _arm(self, scope: Scope) -> TrialArm | None:
        share = self._settings.trial_control_share
        if share and "order_id" in scope:
            return trial_arm(scope["order_id"], self._settings.trial_salt, share)
        return None


def _key(scope: Scope) -> str:
    narrowed = narrowing(scope) if len(scope) > 2 else None
    return sys.intern("=".join(narrowed)) if narrowed else _SYMBOL


def _binding(standings: list[Standing]) -> Standing | None:
    """The one that a router would follow: the hardest brake, else the strongest speed-up."""
    acting = [standing for standing in standings if standing.verdict.action != "normal"]
    acting.sort(key=lambda standing: standing.verdict.multiplier)
    return (acting[0] if acting[0].verdict.multiplier < 1 else acting[-1]) if acting else None
