"""The live service's strategies on real gateways, judged by the plants against the evening without a call.

python benchmarks/street.py [--homes 30] [--seed 0] [--only NAME ...] [--json]
"""

import argparse
import asyncio
import json

import numpy as np

from simulators.fleet.evening import Evening, run_evening
from simulators.scenarios.files import read_inputs
from simulators.scenarios.homes import named_home

MOST_HOMES = 200
RUNS = {
    "drop_out": {"strategy": "coordinated", "hang": True},
    "coordinated": {"strategy": "coordinated"},
    "partial": {"strategy": "partial"},
    "full": {"strategy": "full"},
    "full_staggered": {"strategy": "full", "release_minutes": 60},
}


def figures(evening: Evening, uncalled: Evening) -> dict[str, object]:
    """`least_true_kw` is of a quarter hour, as are the peaks in the hours before and after the call."""
    call, starts = evening.call, evening.edges[:-1]
    during = (starts >= call.start) & (starts < call.end)
    true_kw = (uncalled.drawn_kw - evening.drawn_kw)[during]

    def peak_kw(run: Evening, first: float) -> float:
        hour_kw = run.drawn_kw[(starts >= first) & (starts < first + 3600)]
        return round(float(hour_kw.reshape(-1, 3).mean(axis=1).max()), 1)

    return {
        "committed_kw": call.committed_kw,
        "homes_holding": call.homes_holding,
        "delivered_share": call.delivered_share,
        "worst_share_after_drop": evening.worst_share_after_drop if evening.dropped else None,
        "metered_kw": round(float(np.mean([slot.delivered_kw for slot in call.slots])), 1),
        "true_kw": round(float(true_kw.mean()), 1),
        "least_true_kw": round(float(true_kw.reshape(-1, 3).mean(axis=1).min()), 1),
        "peak_before_kw": [peak_kw(run, call.start - 3600) for run in (evening, uncalled)],
        "peak_after_kw": [peak_kw(run, call.end) for run in (evening, uncalled)],
        "discomfort_kh": [round(run.discomfort_kh, 2) for run in (evening, uncalled)],
        "peak_cap_kw": call.peak_cap_kw,
        "planned_peak_kw": call.planned_peak_kw,
        "metrics": call.metrics.model_dump(exclude_none=True),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--homes", type=int, default=30)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", nargs="+", choices=RUNS, default=list(RUNS))
    parser.add_argument("--json", action="store_true")
    options = parser.parse_args()
    if not 1 <= options.homes <= MOST_HOMES:
        parser.error(f"--homes must be between 1 and {MOST_HOMES}")
    inputs = read_inputs(named_home("family-house").site, usual_days=1)

    def run(**terms: object) -> Evening:
        return asyncio.run(run_evening(options.homes, inputs, seed=options.seed, **{"hang": False, **terms}))

    uncalled = run(strategy="proportional", cancel=True)
    results = {name: figures(run(**RUNS[name]), uncalled) for name in options.only}
    if options.json:
        print(json.dumps(results))
        return
    print("A pair is the evening with the call, and without it.")
    for name, result in results.items():
        print(name)
        for key, value in result.items():
            print(f"  {key:24}{value}")


if __name__ == "__main__":
    main()
