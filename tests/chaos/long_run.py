"""Many faults in a row: `python -m tests.chaos.long_run [--faults N] [--seed N]`."""

import argparse
import shutil
import tempfile
from functools import partial
from pathlib import Path

from tests.chaos.faults import run_faults

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    directory = Path(tempfile.mkdtemp(prefix="impactwatch-chaos-"))
    print(f"logs are kept in {directory} if the run fails")
    summary = run_faults(directory, args.seed, args.faults, partial(print, flush=True))
    print(f"the output equals an undisturbed replay: {summary}")
    shutil.rmtree(directory)
