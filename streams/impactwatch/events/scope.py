"""What evidence and commands are about: one side of a symbol, whole or narrowed by one field."""

from hashlib import sha256
from typing import Literal, NotRequired, TypedDict, get_args

from impactwatch.events.fills import Side

Dimension = Literal["venue", "counterparty", "strategy", "order_id"]
DIMENSIONS: tuple[Dimension, ...] = get_args(Dimension)
TrialArm = Literal["control", "treatment"]

_ESCAPES = str.maketrans({"%": "%25", "|": "%7C"})


class Scope(TypedDict):
    """A symbol and side, alone or with exactly one of the other fields."""

    symbol: str
    side: Side
    venue: NotRequired[str]
    counterparty: NotRequired[str]
    strategy: NotRequired[str]
    order_id: NotRequired[str]


def narrowing(scope: Scope) -> tuple[Dimension, str] | None:
    """The field that narrows the scope and its value, or None for the whole symbol."""
    for dimension in DIMENSIONS:
        if dimension in scope:
            return dimension, scope[dimension]
    return None


def scope_key(scope: Scope) -> str:
    """The scope as a Kafka key.

    >>> scope_key({"symbol": "AAPL", "side": "buy", "venue": "A|B"})
    'AAPL|buy|venue=A%7CB'
    """
    key = f"{scope['symbol'].translate(_ESCAPES)}|{scope['side']}"
    narrowed = narrowing(scope)
    return f"{key}|{narrowed[0]}={narrowed[1].translate(_ESCAPES)}" if narrowed else key


def describe_scope(scope: Scope) -> str:
    """
    >>> describe_scope({"symbol": "AAPL", "side": "buy", "order_id": "17"})
    'AAPL buys, order 17'
    """
    whole = f"{scope['symbol']} {scope['side']}s"
    narrowed = narrowing(scope)
    return f"{whole}, {narrowed[0].removesuffix('_id')} {narrowed[1]}" if narrowed else whole


def trial_arm(order_id: str, salt: str, control_share: float) -> TrialArm:
    """An order's arm in the A/B trial, from the first four bytes of SHA-256 of `salt:order_id`."""
    draw = int.from_bytes(sha256(f"{salt}:{order_id}".encode()).digest()[:4], "big")
    return "control" if draw < control_share * 2**32 else "treatment"
