"""Day-ahead coordination: beside the paper's matrices in one run, and as the fleet grows.

Times are CPU times of Case 2, after compilation. The memory is the process's peak, at the largest fleet.
"""

import argparse
import json
import os
import resource
import runpy
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from aggregator.coordination.model import Homes, Schedules, Supply, baseline_schedules, score
from aggregator.coordination.sweep import coordinate
from simulators.studies.coordination.population import draw_homes, supply_for

ORACLE = Path(__file__).resolve().parents[1] / "tests/aggregator/coordination/matrix_oracle.py"


def fleet(count: int) -> tuple[Homes, Supply, Schedules]:
    homes = draw_homes(count, np.random.default_rng(0))
    return homes, supply_for(count), baseline_schedules(homes)


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    started = time.process_time()
    return work(), time.process_time() - started


def beside_matrices(count: int) -> dict[str, object]:
    problem = fleet(count)
    coordinate(*problem)
    fast, fast_s = timed(partial(coordinate, *problem))
    (on, _), matrix_s = timed(partial(runpy.run_path(str(ORACLE))["coordinate"], *problem, "C"))
    return {
        "homes": count,
        "same_schedules": bool(np.array_equal(on, fast.on)),
        "fast_s": fast_s,
        "matrix_s": matrix_s,
        "matrix_ms_a_turn": 1e3 * matrix_s / count / fast.sweeps,
        "ratio": matrix_s / fast_s,
    }


def at_size(count: int) -> dict[str, object]:
    homes, supply, baseline = fleet(count)
    result, cpu_s = timed(partial(coordinate, homes, supply, baseline))
    return {
        "homes": count,
        "sweeps": result.sweeps,
        "converged": result.converged,
        "new_bound_violations": score(homes, supply, result.on).newly_broken(score(homes, supply, baseline)),
        "cpu_s": cpu_s,
        "us_a_home": 1e6 * cpu_s / count,
        "us_a_turn": 1e6 * cpu_s / count / result.sweeps,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--homes", type=int, default=200_000, help="the largest fleet")
    parser.add_argument("--matrix-homes", type=int, default=200)
    parser.add_argument("--json", action="store_true")
    options = parser.parse_args()
    report = {
        "beside_matrices": beside_matrices(options.matrix_homes),
        "sizes": [at_size(max(options.homes // share, 1)) for share in (100, 10, 1)],
        "peak_mib": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
    }
    print(json.dumps(report, indent=None if options.json else 2))


if __name__ == "__main__":
    main()
