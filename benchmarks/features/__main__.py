"""Does a narrow or small feature ever lead to a false claim of accuracy? python -m benchmarks.features

The exit status is 1 if a claim is false, or if under 85% of the problems reach their accuracy.
"""

import os

os.environ["OMP_NUM_THREADS"] = "1"

import argparse
import statistics
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import yaml
from tabulate import tabulate

from benchmarks.features.judge import Outcome, examine, generate

COUNTED = ("reached", "false", "understated", "undecided")


def table(outcomes: list[Outcome]) -> str:
    """A problem counts under each of its features, and under its family, domain and dynamics."""
    kinds = sorted({kind for each in outcomes for kind in each.kinds})
    groups = {kind: [each for each in outcomes if kind in each.kinds] for kind in kinds} | {"all": outcomes}
    rows = []
    for kind, group in groups.items():
        counts = [sum(bool(getattr(each, key)) for each in group) for key in COUNTED]
        rows.append([kind, len(group), *counts, statistics.median(each.seconds for each in group)])
    return tabulate(rows, ["kind", "problems", *COUNTED, "median s"], "github", floatfmt=".2f")


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks.features", description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--first", type=int, default=0, help="the index of the first problem")
    parser.add_argument("--jobs", type=int, default=1, help="how many problems run at once")
    parser.add_argument("--limit", type=float, default=30, help="CPU seconds after which a search is stopped")
    parser.add_argument("--show", type=int, metavar="K", help="print problem K as YAML, and solve nothing")
    options = parser.parse_args()
    if min(options.count, options.jobs, options.limit) <= 0:
        parser.error("--count, --jobs and --limit must be positive")
    if options.show is not None:
        case, accuracy = generate(options.seed, options.show)
        print(f"# nfsolve run FILE --accuracy {accuracy:g}")
        print(yaml.safe_dump(case.problem, sort_keys=False, default_flow_style=None, width=10_000), end="")
        return 0
    indices = range(options.first, options.first + options.count)
    with ProcessPoolExecutor(options.jobs) as pool:
        outcomes = list(pool.map(partial(examine, options.seed, limit=options.limit), indices))
    print(table(outcomes))
    reached = statistics.mean(bool(each.reached) for each in outcomes)
    return int(any(each.false for each in outcomes) or reached < 0.85)


if __name__ == "__main__":
    sys.exit(main())
