"""What the evidence on one side of a symbol means: whom to slow, whom to hurry, and why."""

import math
from collections.abc import Iterable
from typing import Literal, NamedTuple, TypedDict

import msgspec

from impactwatch.events.outputs import Action, Evidence
from impactwatch.events.scope import Scope, describe_scope, narrowing
from impactwatch.settings import ControllerSettings
from impactwatch.units import readable_duration

RECENT_FILLS = 48
MIN_CLEAN_FILLS = 3
MIN_FILLS_TO_SPEED_UP = 5
_FILLS_NAMED = 10
_MULTIPLIER_STEP = 0.1
# Hysteresis. Each level is the alarm threshold raised to this power.
_CLEAR, _SUSPECT, _HARDEST_BRAKE = 0.5, 0.75, 1.25

Cause = Literal["none", "impact", "drift", "explained", "uncalibrated"]


class Verdict(NamedTuple):
    cause: Cause
    action: Action = "normal"
    multiplier: float = 1.0


NEUTRAL = Verdict("none")


class CountedFill(NamedTuple):
    scopes: tuple[str, ...]
    bet: float


class Reading(TypedDict):
    """The part of an evidence event that verdicts need, and that stored state must have."""

    e_value: float
    threshold: float
    fills: int
    drift_bps: float | None
    drift_z: float
    settings_id: str


class Standing(msgspec.Struct):
    """The latest evidence on a scope, and the verdict last reached on it."""

    scope: Scope
    evidence: Reading
    alarmed: bool = False
    verdict: Verdict = NEUTRAL
    fill_ids: list[str] = []
    durations_ns: list[int] = []  # of the latest surprising answers

    def update(self, evidence: Evidence) -> None:
        self.evidence = evidence
        if self.alarmed and self.verdict.cause == "impact":
            self.alarmed = self.reaches(_CLEAR)
        else:
            self.alarmed = evidence["e_value"] >= evidence["threshold"]
        bet, duration = evidence["bet"], evidence["duration_ns"]
        if bet is None:
            return
        self.fill_ids.append(evidence["fill_id"])
        del self.fill_ids[:-_FILLS_NAMED]
        if bet > 1 and duration is not None:
            self.durations_ns.append(duration)
            del self.durations_ns[:-_FILLS_NAMED]
        elif self.durations_ns and evidence["e_value"] <= 1:
            self.durations_ns.clear()

    def reaches(self, level: float) -> bool:
        return bool(self.evidence["e_value"] >= self.evidence["threshold"] ** level)


def attribute(standings: dict[str, Standing], recent: list[CountedFill]) -> dict[str, list[str]]:
    """Among alarmed scopes, those whose evidence belongs to others, each with its culprits.

    Venues, counterparties and strategies are tried as culprits, the most concentrated first.
    """

    def mean_log_bet(key: str) -> float:
        logs = [math.log(fill.bet) for fill in recent if key in fill.scopes]
        return sum(logs) / len(logs) if logs else -math.inf

    suspects = [key for key, standing in standings.items() if not _is_whole(standing.scope)]
    wholes = [key for key in standings if key not in suspects]
    culprits: list[str] = []
    explained = {}
    for key in sorted(suspects, key=mean_log_bet, reverse=True) + wholes:
        if blamed := _explained_by(culprits, key, standings[key], recent):
            explained[key] = blamed
        elif key in suspects:
            culprits.append(key)
    return explained


def brake(standing: Standing, settings: ControllerSettings) -> Verdict:
    """The multiplier falls as the evidence grows, and climbs back as it fades."""
    level = math.log(standing.evidence["e_value"], standing.evidence["threshold"])
    severity = min((level - _CLEAR) / (_HARDEST_BRAKE - _CLEAR), 1.0)
    multiplier = _stepped(1 - severity * (1 - settings.min_multiplier))
    gentlest = 1 - _MULTIPLIER_STEP
    return Verdict("impact", "slow_down", max(min(multiplier, gentlest), settings.min_multiplier))


def hurry(standing: Standing, fellows: Iterable[Standing], settings: ControllerSettings) -> Verdict:
    """Speed up if the price is running away and no scope of this fill shows that we cause it."""
    hurried = standing.verdict.cause == "drift"
    z, needed = standing.evidence["drift_z"], settings.speed_up_z
    if (
        z < (needed / 2 if hurried else needed)
        or standing.evidence["fills"] < MIN_FILLS_TO_SPEED_UP
        or not _is_whole(standing.scope)
        or any(fellow.reaches(_SUSPECT if hurried else _CLEAR) for fellow in fellows)
    ):
        return NEUTRAL
    multiplier = _stepped(1 + min(z / (2 * needed), 1.0) * (settings.max_multiplier - 1))
    multiplier = min(max(multiplier, 1 + _MULTIPLIER_STEP), settings.max_multiplier)
    return Verdict("drift", "speed_up", multiplier) if multiplier > 1 else NEUTRAL


def reason(standing: Standing, previous: Verdict, culprits: list[Scope]) -> str:
    """The standing verdict in a trader's words."""
    evidence, cause = standing.evidence, standing.verdict.cause
    strength = f"evidence {evidence['e_value']:,.0f}, alarm at {evidence['threshold']:,.0f}"
    if cause == "impact":
        durations = sorted(standing.durations_ns) or [0]
        typical = readable_duration(durations[len(durations) // 2])
        text = f"the price moves against our fills sooner than chance, typically in {typical}"
        return f"{describe_scope(standing.scope)}: {text} ({strength})"
    if cause == "drift":
        size = "" if evidence["drift_bps"] is None else f"{evidence['drift_bps']:.1f} bp "
        text = (
            f"the price has drifted {size}against us ({evidence['drift_z']:.1f} standard "
            "deviations) and its timing does not point to our fills"
        )
    elif cause == "explained":
        names = " and ".join(" ".join(narrowing(scope) or ()) for scope in culprits)
        text = f"the fast moves follow only fills of {names}; the rest look clean"
    elif cause == "uncalibrated":
        text = "the background model fails its self-check on this symbol, so we do not act on it"
    else:
        text = {
            "none": "no sign that our fills move the price",
            "drift": "adverse drift is no longer clearly someone else's doing",
            "uncalibrated": "the background model passes its self-check again",
        }.get(previous.cause, f"fills look harmless again ({strength})")
    return f"{describe_scope(standing.scope)}: {text}"


def _explained_by(
    culprits: list[str], key: str, standing: Standing, recent: list[CountedFill]
) -> list[str]:
    """The culprits that share fills with a scope, provided that its other fills look clean."""
    fills = [fill for fill in recent if key in fill.scopes]
    blamed = [culprit for culprit in culprits if any(culprit in fill.scopes for fill in fills)]
    elsewhere = [fill for fill in recent if not any(name in fill.scopes for name in blamed)]
    bets = [fill.bet for fill in elsewhere if key in fill.scopes]
    if len(bets) < MIN_CLEAN_FILLS:
        # A new order has had no time to show it, so the rest of the symbol's flow speaks for it.
        bets = [fill.bet for fill in elsewhere]
    if not blamed or len(bets) < MIN_CLEAN_FILLS:
        return []
    e_value = 1.0
    for bet in bets:
        e_value = max(e_value, 1.0) * bet
    clean = e_value < standing.evidence["threshold"] ** _SUSPECT
    if standing.verdict.cause != "explained":
        clean = clean and math.prod(bets) < 1
    return blamed if clean else []


def _is_whole(scope: Scope) -> bool:
    """A symbol or an order has a pace of its own; the other scopes are ways to route it."""
    narrowed = narrowing(scope)
    return narrowed is None or narrowed[0] == "order_id"


def _stepped(multiplier: float) -> float:
    return round(round(multiplier / _MULTIPLIER_STEP) * _MULTIPLIER_STEP, 1)
