"""A small order router that follows impactwatch, trading against the simulator over Kafka.

    python examples/router.py                      # starts its own broker and workers
    python examples/router.py --broker HOST:PORT   # uses yours; not for production topics

It buys on three venues. One of them leaks for a while, and the router is not told which.
"""

import argparse
import random
import sys
import time
from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack

from impactwatch.backtest.feed import Publisher
from impactwatch.backtest.merge import Step
from impactwatch.backtest.simulator import Leak, Market, Scenario
from impactwatch.cli import options
from impactwatch.demo.stack import local_stack
from impactwatch.errors import BrokerError, ImpactwatchError
from impactwatch.router import RouterClient
from impactwatch.settings import Settings
from impactwatch.units import SECOND, nanoseconds

VENUES = ("NORTH", "SOUTH", "LEAKY")
MINUTE = 60 * SECOND
LEAK = Leak(venue="LEAKY", from_s=3 * 60, until_s=7 * 60)  # the first minute has no trading
SLOTS_PER_S = 2  # chances to trade; a neutral pace takes half of them


class Router:
    """The part to copy. The best venue's multiplier sets the pace, and all of them the shares."""

    def __init__(self, client: RouterClient, symbol: str) -> None:
        self._client, self._symbol = client, symbol
        self._due = 0.0
        self._credit = dict.fromkeys(VENUES, 0.0)

    def multipliers(self) -> dict[str, float]:
        return {v: self._client.multiplier(self._symbol, "buy", venue=v) for v in VENUES}

    def next_venue(self) -> str | None:
        """Where to send a child order in this slot, if anywhere."""
        weights = self.multipliers()
        self._due = min(self._due + max(weights.values()) / SLOTS_PER_S, 2)
        if self._due < 1 or not any(weights.values()):
            return None
        for venue, weight in weights.items():
            self._credit[venue] += weight / sum(weights.values())
        venue = max((v for v in VENUES if weights[v]), key=self._credit.__getitem__)
        self._credit[venue] -= 1
        self._due -= 1
        return venue


def trade(settings: Settings, symbol: str, minutes: int, speed: float, seed: int) -> None:
    market = Market(Scenario(symbols=(symbol,), leak=LEAK), seed)
    start = market.now
    with RouterClient(settings, clock=lambda: market.now) as client, Publisher(settings) as feed:
        await_controller(client, symbol)
        feed.publish([Step([], market.advance(start + MINUTE))])
        router, rng, began = Router(client, symbol), random.Random(seed), time.monotonic()
        print("minute  leaking  " + "".join(f"{venue:>7}" for venue in VENUES) + "  LEAKY advice")
        for minute in range(1, minutes + 1):
            leaking, fills = market.is_leaking(LEAK.venue), Counter[str | None]()
            for ts in slot_times(start + minute * MINUTE, rng):
                due = began + (ts - start - MINUTE) / SECOND / speed
                time.sleep(max(due - time.monotonic(), 0))
                prints, venue = market.advance(ts), router.next_venue()
                done = [market.execute(symbol, "buy", venue)] if venue else []
                feed.publish([Step(done, prints)])
                fills[venue] += 1
            counts = "".join(f"{fills[venue]:7}" for venue in VENUES)
            advice = router.multipliers()[LEAK.venue]
            print(f"{minute:6}  {'yes' if leaking else 'no':7}  {counts}  {advice:g}x", flush=True)


def slot_times(minute_start: int, rng: random.Random) -> list[int]:
    offsets_s = [(slot + rng.random()) / SLOTS_PER_S for slot in range(60 * SLOTS_PER_S - 1)]
    return [minute_start + nanoseconds(offset_s) for offset_s in (*offsets_s, 60)]


def await_controller(client: RouterClient, symbol: str, timeout_s: float = 180) -> None:
    print("waiting for the controller's heartbeat", file=sys.stderr)
    client.wait_until_caught_up()
    deadline = time.monotonic() + timeout_s
    while client.decide(symbol, "buy").basis != "no_command":
        if time.monotonic() > deadline:
            raise BrokerError("no heartbeat from a controller; is `impactwatch run` running?")
        time.sleep(0.1)


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description="A router, closed-loop against the simulator.")
    options.add_broker_option(parser)
    options.add_settings_options(parser)
    parser.add_argument("--speed", type=float, default=30, help="times real time; default: 30")
    parser.add_argument("--minutes", type=int, default=11, help="of trading; default: 11")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument(
        "--symbol",
        default=time.strftime("SIM%H%M%S"),
        help="one that the worker has not seen; default: made from the time",
    )
    args = parser.parse_args(argv)
    if not args.speed > 0:
        parser.error("--speed must be positive")
    if (args.config or args.set) and not getattr(args, "kafka.broker"):
        parser.error("--config and --set need --broker")
    try:
        with ExitStack() as stack:
            if getattr(args, "kafka.broker"):
                settings = options.settings_from(args)
            else:
                settings = stack.enter_context(local_stack())
            trade(settings, args.symbol, args.minutes, args.speed, args.seed)
    except ImpactwatchError as error:
        sys.exit(f"router: {error}")
    except KeyboardInterrupt:
        sys.exit(130)


if __name__ == "__main__":
    main()
