"""A re-plan, from forecasts in to plan out, over a closed-loop day: beside EMHASS, if it is installed.

    python benchmarks/replan.py [--peer VENV] [--json]

Both get the same house and inputs, and 24 h of 15-minute steps. docs/speed.md gives the method.
"""

import argparse
import json
import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from speed import peer
from speed.day import DATE, generate, run_day
from speed.house import DAY_STEPS
from speed.ours import Ours
from speed.table import print_rows
from speed.timing import resident_mib, summary

CASES = {"modulating": False, "on_off": True}
LONGER = 10


def measure(options, python):
    inputs = generate(options.date, LONGER + 1, options.seed)
    ours = {case: Ours(on_off) for case, on_off in CASES.items()}
    days = {case: run_day(planner, inputs) for case, planner in ours.items()}
    memory_mib = resident_mib()
    long_day = run_day(Ours(on_off=False), inputs, horizon=LONGER * DAY_STEPS)

    # Only now, so that the judge's and the floor's solvers do not count as our memory.
    from speed.judge import Judge

    judge = Judge(inputs)

    def figures(day):
        return summary(day.spent) | {"cost": judge.cost(day), "breach_k": day.breach_k}

    result = {case: figures(day) | {"fallbacks": ours[case].planner.fallbacks} for case, day in days.items()}
    result |= {"memory_mib": memory_mib, "least_cost": judge.least_cost, "long_horizon": figures(long_day)}
    try:
        from speed.floor import solvers_alone
    except ModuleNotFoundError as error:
        if error.name != "highspy":
            raise
    else:
        result["floor"] = solvers_alone(ours["modulating"].problems)
    for case, on_off in CASES.items() if python else ():
        with peer.Peer(python, on_off) as emhass:
            day = run_day(emhass, inputs, every=DAY_STEPS // options.peer_solves if on_off else 1)
        about = {"statuses": emhass.statuses, "memory_mib": float(np.median(emhass.memory_mib))}
        result[case]["emhass"] = figures(day) | about
    return result


def rows(result):
    for case, title in zip(CASES, ("modulating", "on/off"), strict=True):
        ours = result[case]
        theirs = ours.get("emhass", {})
        yield f"Re-plan, {title}: median", "ms", ours["median_ms"], "EMHASS", theirs.get("median_ms")
        yield f"Re-plan, {title}: 99th percentile", "ms", ours["p99_ms"], "EMHASS", theirs.get("p99_ms")
        yield f"The day's cost, {title}", "EUR", ours["cost"], "EMHASS", theirs.get("cost")
        yield f"Worst breach of a bound, {title}", "K", ours["breach_k"], "EMHASS", theirs.get("breach_k")
    ours = result["modulating"]
    yield "The day's cost, modulating", "EUR", ours["cost"], "the optimum", result["least_cost"]
    yield (
        "The planner's process",
        "MiB",
        result["memory_mib"],
        "EMHASS",
        ours.get("emhass", {}).get("memory_mib"),
    )
    if floor := result.get("floor"):
        for title, key in (("median", "median_ms"), ("99th percentile", "p99_ms")):
            yield f"OSQP alone: {title}", "ms", floor["osqp"][key], "warm HiGHS", floor["highs"][key]
    yield (
        "Ten times the horizon: median",
        "ms",
        result["long_horizon"]["median_ms"],
        "24 h",
        ours["median_ms"],
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    peer.add_option(parser)
    parser.add_argument(
        "--peer-solves",
        type=int,
        default=4,
        choices=(2, 4, 8, 24, 96),
        help="in the peer's on/off day, each of up to 45 s; it follows its plan in between",
    )
    parser.add_argument("--date", default=DATE)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--json", action="store_true")
    options = parser.parse_args()
    result = measure(options, peer.interpreter(parser, options.peer))
    if options.json:
        print(json.dumps(result))
        return
    print_rows(rows(result))
    if theirs := result["on_off"].get("emhass"):
        solves = (
            f"{theirs['plans']} solves, each with about {theirs['cpu_median_ms'] / 1000:.0f} s of CPU time"
        )
        print(f"\nEMHASS's on/off day has {solves}: {dict(theirs['statuses'])}.")


if __name__ == "__main__":
    main()
