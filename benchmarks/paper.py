"""Draw the paper's two claims from a seeded simulation: `python -m benchmarks.paper [FILE]`."""

import sys

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

from impactwatch.units import SECOND
from tests.support.markets import T0, arrivals, fills_at, of_type, p_values, run, tape

WINDOWS = 5, 10, 20
SURPRISES = {"strong": 20, "moderate": 5}  # how many times sooner the next adverse print comes
RATE = 2.0
FILLS = 3000
SPACING_S = 30


def events(window: int, surprise: float, fisher_k: int = 10) -> list[dict[str, object]]:
    rng, end_s = np.random.default_rng(window), (FILLS + 2) * SPACING_S
    times = T0 + 1 + np.arange(1, FILLS + 1) * SPACING_S * SECOND
    ups, downs = arrivals(rng, RATE, 0, end_s), arrivals(rng, RATE, 0, end_s)
    if surprise > 1:
        ups = np.r_[
            ups, times + 1 + rng.exponential(SECOND / RATE / (surprise - 1), FILLS).astype(int)
        ]
    settings = {"model": "poisson", "window": window, "markout_horizons_s": ""}
    return run(tape(ups, downs), fills_at(times), fisher_k=fisher_k, **settings)


def power(window: int, surprise: float, fills: int) -> float:
    combined = of_type(events(window, surprise, fills), "evidence")[fills - 1 :: fills]
    return float(np.mean([event["fisher_p"] < 0.05 for event in combined]))


def main(path: str = "docs/images/paper.png") -> None:
    figure, (null, alternative) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
    counts = range(1, 11)
    for colour, window in enumerate(WINDOWS):
        p = p_values(events(window, surprise=1))
        null.hist(p, np.linspace(0, 1, 11), density=True, histtype="step", label=f"n = {window}")
        print(f"n = {window}: Kolmogorov-Smirnov p = {stats.kstest(p, 'uniform').pvalue:.2f}")
        for (name, surprise), line in zip(SURPRISES.items(), ("-", "--"), strict=True):
            curve = [power(window, surprise, fills) for fills in counts]
            alternative.plot(
                counts, curve, f"C{colour}{line}", label=f"n = {window}, {surprise}x sooner"
            )
            print(f"  {name} surprise: power {curve[4]:.3f} at 5 fills, {curve[9]:.3f} at 10")
    null.axhline(1, color="grey", linewidth=0.8)
    null.set(
        title="No impact: p-values are uniform", xlabel="p-value", ylabel="density", ylim=(0, 1.5)
    )
    alternative.set(title="Impact: power of Fisher's test at 5%", xlabel="fills", ylim=(0, 1.03))
    null.legend(loc="lower center", ncols=3)
    alternative.legend(loc="lower right")
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    main(*sys.argv[1:])
