"""What is true of a simulated market."""

import math
from dataclasses import dataclass

from impactwatch.units import SECOND

DEFAULT_START = 1_767_623_400 * SECOND  # 2026-01-05, 09:30 in New York


@dataclass(frozen=True)
class Leak:
    """Someone sees a share of one venue's fills, and trades the same way."""

    venue: str = "LEAKY"
    share: float = 0.8
    delay_s: float = 0.005
    echo_ticks: int = 2  # the first move, after the delay
    follow_ticks: int = 2  # one at a time, over the next second or so
    from_s: float = 0.0  # after the market's start
    until_s: float = math.inf


@dataclass(frozen=True)
class Scenario:
    symbols: tuple[str, ...] = ("SIM",)
    moves_per_s: float = 3.0  # of each symbol's mid; as many quotes again leave it alone
    bursty: bool = True  # self-exciting, or else Poisson
    same_way: float = 0.5  # the chance that a move excited by another goes its way
    leak: Leak | None = None
    rival_upticks_per_s: float = 0.0


SCENARIOS = {
    "benign": Scenario(),
    "leaky": Scenario(leak=Leak()),
    "rival": Scenario(rival_upticks_per_s=0.6),
}
