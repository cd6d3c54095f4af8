"""What the detector and controller emit. The JSON Schemas are generated from these types."""

from typing import Annotated, Final, Literal, NotRequired, TypedDict

from msgspec import Meta

from impactwatch.events.fills import Side
from impactwatch.events.scope import Scope, TrialArm

SCHEMA_VERSION: Final = 1

Action = Literal["slow_down", "normal", "speed_up"]
ScoreStatus = Literal[
    "scored",
    "censored",
    "warming_up",
    "interrupted",
    "no_market",
    "late",
    "overflow",
]
Probability = Annotated[float, Meta(ge=0, le=1)]


def doc(description: str) -> Meta:
    return Meta(description=description)


class Event(TypedDict):
    schema_version: Literal[1]
    id: Annotated[str, doc("The same on every run over the same input. Drop repeats by it.")]
    ts: Annotated[int, doc("Event time, in nanoseconds since the epoch.")]


class FillScore(Event):
    """How surprisingly fast the market moved against one fill. Exactly one per fill."""

    type: Literal["fill_score"]
    fill_id: str
    symbol: str
    side: Side
    fill_ts: int
    venue: str | None
    counterparty: str | None
    strategy: str | None
    order_id: str | None
    status: ScoreStatus
    p_value: Annotated[Probability | None, doc("Of the selected test; 1 when censored.")]
    timing_p: Annotated[Probability | None, doc("Chance of an adverse print this soon.")]
    size_p: Annotated[Probability | None, doc("Chance of an adverse print this large.")]
    duration_ns: Annotated[int | None, doc("From the fill to its answer, or to the censoring.")]
    mid: Annotated[float | None, doc("The mid once the fill's own timestamp is over.")]
    move: Annotated[float | None, doc("Size of the answering print, in price units.")]
    guard_ns: Annotated[int, doc("Prints this soon after the fill could not answer it.")]
    warning: Annotated[str | None, doc("Set when the clocks limit what the score can show.")]


class Evidence(Event):
    """The combined evidence against one scope, after one fill."""

    type: Literal["evidence"]
    scope: Scope
    fill_id: str
    seq: Annotated[int, doc("Counts evidence and scope_closed events per symbol and side.")]
    last: Annotated[bool, doc("True on the last evidence event that this fill causes.")]
    fisher_p: Annotated[Probability, doc("Valid for one look only: report it, do not act on it.")]
    fisher_log_p: Annotated[float, doc("Natural log of fisher_p, which cannot underflow.")]
    fisher_k: Annotated[int, doc("Fills combined in fisher_p.")]
    e_value: Annotated[float, Meta(gt=0, description="Sequential evidence, valid at every look.")]
    threshold: Annotated[float, Meta(gt=1, description="The e_value at which the scope is slowed.")]
    bet: Annotated[
        Annotated[float, Meta(gt=0)] | None,
        doc("This fill's factor in e_value; null if it did not count."),
    ]
    fills: Annotated[int, doc("Fills counted in e_value since the scope opened.")]
    duration_ns: Annotated[int | None, doc("From the fill to its answer; null without one.")]
    drift_bps: Annotated[float | None, doc("Recent adverse drift, since the last alarm.")]
    drift_z: Annotated[float, doc("That drift over the volatility realised with it.")]
    calibrated: Annotated[bool, doc("Whether the symbol's self-check passed at the fill.")]
    settings_id: Annotated[str, doc("Fingerprint of the detector settings.")]


class ScopeClosed(Event):
    """A scope's evidence is dropped: it went idle, or made room for a newer scope."""

    type: Literal["scope_closed"]
    scope: Scope
    seq: int
    cause: Literal["idle", "evicted"]


class Markout(Event):
    """Where the mid went after a fill. Positive is up after a buy, down after a sell."""

    type: Literal["markout"]
    fill_id: str
    score_id: Annotated[str, doc("The id of the fill's fill_score.")]
    symbol: str
    side: Side
    horizon_ns: int
    markout_bps: Annotated[float | None, doc("From the mid at the fill; null across a break.")]
    from_price_bps: Annotated[float | None, doc("From the fill's price; null across a break.")]


class Amendment(Event):
    """A bust or correction was received. It is not a new fill and has no score."""

    type: Literal["amendment"]
    kind: Literal["bust", "correction"]
    fill_id: Annotated[str, doc("The fill that is amended.")]
    symbol: str
    side: Side
    price: float | None
    qty: float | None


class Calibration(Event):
    """A symbol's self-check: how its background scores placebo times, which cause nothing."""

    type: Literal["calibration"]
    symbol: str
    placebos: Annotated[int, doc("Placebo times scored so far.")]
    share_below_5pct: Annotated[Probability, doc("Recent share with p < 0.05; 0.05 is right.")]
    calibrated: bool
    resolution_ns: Annotated[int, doc("The quote clock's resolution in use.")]


class Advice(TypedDict):
    """An action and its multiplier."""

    action: Action
    multiplier: float


class Override(TypedDict):
    """Marks a command as a person's. A pin outranks the controller; a release ends the pin."""

    author: str
    pinned: bool


class Throttle(Event):
    """Advice to the router for one scope. Of a scope's commands, the greatest (ts, seq) stands."""

    type: Literal["throttle"]
    scope: Scope
    action: Action
    multiplier: Annotated[float, Meta(ge=0, description="Scales the scope's pace; 1 is neutral.")]
    valid_until: Annotated[int, doc("Nanoseconds since the epoch; void from then on.")]
    reason: Annotated[str, doc("Why, in a trader's words.")]
    seq: Annotated[int, doc("Counts the controller's commands per symbol and side.")]
    settings_id: Annotated[str, doc("Detector and controller fingerprints, joined by a dash.")]
    fill_ids: Annotated[list[str], doc("Up to ten fills behind it, oldest first.")]
    withheld: NotRequired[
        Annotated[Advice, doc("In shadow mode or for a control order: what would have been sent.")]
    ]
    trial_arm: NotRequired[
        Annotated[TrialArm, doc("On order scopes in a trial. Control orders ignore other scopes.")]
    ]
    override: NotRequired[Override]


DetectorEvent = FillScore | Evidence | ScopeClosed | Markout | Amendment | Calibration
OutputEvent = DetectorEvent | Throttle


def symbol_of(event: OutputEvent) -> str:
    if event["type"] == "evidence" or event["type"] == "scope_closed":
        return event["scope"]["symbol"]
    return event["scope"]["symbol"] if event["type"] == "throttle" else event["symbol"]
