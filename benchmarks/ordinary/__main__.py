"""Are the error figures, rates and verdicts right on ordinary problems? python -m benchmarks.ordinary

It sweeps generated problems and holds the results against a separate plain solver. The exit status is 1 if a target
is missed.
"""

import os

os.environ["OMP_NUM_THREADS"] = "1"

import argparse
import json
import statistics
import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import yaml
from tabulate import tabulate

from benchmarks.ordinary.problems import KINDS, Case, generate
from benchmarks.ordinary.score import COUNTS, Score, score_study
from benchmarks.ordinary.truth import true_errors
from nfsolve.config.reader import read_config
from tests.studies import run_config


class Outcome(NamedTuple):
    case: Case
    score: Score
    sweep_seconds: float
    truth_seconds: float


def cached_true_errors(case: Case, cache: Path | None) -> list[dict[str, Any]]:
    """The true errors, from the cache if it has them for this very config."""
    if cache is None:
        return true_errors(case)
    folder = cache / case.name
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "config.yaml").write_text(yaml.safe_dump(case.config, sort_keys=False, default_flow_style=None))
    path = folder / "truth.json"
    if not path.exists() or json.loads(path.read_text())["config"] != case.config:
        path.write_text(json.dumps({"config": case.config, "errors": true_errors(case)}, indent=1))
    return json.loads(path.read_text())["errors"]


def examine(case: Case, cache: Path | None) -> Outcome:
    started = time.process_time()
    truths = cached_true_errors(case, cache)
    truth_seconds = time.process_time() - started

    started = time.process_time()
    try:
        result = run_config(read_config(extra=case.config))["study"]
    except Exception as error:  # a crash is one problem without figures, and the others still count
        score = Score(Counter(problems=1), [f"the sweep failed: {error!r}"])
        return Outcome(case, score, time.process_time() - started, truth_seconds)
    sweep_seconds = time.process_time() - started

    if cache:
        result.errors.to_netcdf(cache / case.name / "errors.nc")
        result.rates.to_csv(cache / case.name / "rates.csv", index=False)
    return Outcome(case, score_study(case, result.errors, result.rates, truths), sweep_seconds, truth_seconds)


def _total(outcomes: list[Outcome]) -> Counter[str]:
    return sum((outcome.score.counts for outcome in outcomes), Counter())


def _print_counts(outcomes: list[Outcome]) -> None:
    groups = {kind: [outcome for outcome in outcomes if outcome.case.kind == kind] for kind in KINDS}
    rows = []
    for name, group in (groups | {"all": outcomes}).items():
        if group:
            total = _total(group)
            seconds = [outcome.sweep_seconds for outcome in group]
            rows.append([name, *(total[key] for key in COUNTS), statistics.median(seconds), max(seconds)])
    print(tabulate(rows, ["kind", *COUNTS, "median s", "most s"], "github", floatfmt=".1f"), end="\n\n")


def _meets_targets(outcomes: list[Outcome]) -> bool:
    """Print each count beside its target, if it has one."""
    total = _total(outcomes)
    targets = {
        "answered": ("at least 90%", total["answered"] >= 0.9 * total["problems"]),
        "off": ("none", total["off"] == 0),
        "wrong kind": ("under 1%", total["wrong kind"] < 0.01 * max(total["series"], 1)),
        "alarms": ("none", total["alarms"] == 0),
    }
    rows = []
    for key, meaning in COUNTS.items():
        target, met = targets.get(key, ("", True))
        rows.append([key, meaning, total[key], target if met else f"{target}: MISSED"])
    print(tabulate(rows, ["count", "of", "measured", "target"], "github"))
    return all(met for _, met in targets.values())


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks.ordinary", description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--count", type=int, default=100, help="draw the problems 0 to COUNT - 1")
    parser.add_argument("--only", choices=KINDS, help="of those, keep one kind")
    parser.add_argument("--index", type=int, nargs="+", help="draw these problems instead")
    parser.add_argument(
        "--cache",
        type=Path,
        help="a folder for each problem's config, results and true errors. "
        "Empty it after a change to a scheme, a stepper or the plain solver",
    )
    parser.add_argument("--jobs", type=int, default=1, help="how many problems run at once")
    options = parser.parse_args()
    cases = [generate(options.seed, index) for index in options.index or range(options.count)]
    cases = [case for case in cases if options.only in (None, case.kind)]
    if not cases or options.jobs < 1:
        parser.error("nothing to run: raise --count or --jobs, or leave out --only")

    outcomes = []
    with ProcessPoolExecutor(options.jobs) as pool:
        for outcome in pool.map(partial(examine, cache=options.cache), cases):
            case = outcome.case
            print(
                f"--seed {case.seed} --index {case.index}: {case.kind}, {case.shape}; "
                f"CPU seconds: sweep {outcome.sweep_seconds:.1f}, truth {outcome.truth_seconds:.1f}",
                *(f"    MISS {miss}" for miss in outcome.score.misses),
                sep="\n",
                flush=True,
            )
            outcomes.append(outcome)
    print()
    _print_counts(outcomes)
    return 0 if _meets_targets(outcomes) else 1


if __name__ == "__main__":
    sys.exit(main())
