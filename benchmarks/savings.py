"""The dashboard's estimate of the money saved, against the same simulated home run on its own controls.

python benchmarks/savings.py [--days 7] [--seed 0] [HOME ...]
"""

import argparse
import tempfile
from datetime import datetime
from pathlib import Path

from controller.cycle import Controller
from controller.dashboard.journal import Journal
from controller.store import Store
from drivers.vocabulary import Commands
from simulators.plant.home import Home
from simulators.scenarios.homes import HOMES
from simulators.scenarios.inputs import make_inputs
from simulators.scenarios.loop import Policy, controlled_by, own_controls, run
from simulators.scenarios.news import News
from simulators.scenarios.score import Ledger


def compare(name: str, days: int, seed: int) -> tuple[float, float, float]:
    """The cost on the own controls, the true saving, and the estimate. It learns from nothing."""
    scenario = HOMES[name].planning_every(15)
    start = datetime(2024, 2, 5, tzinfo=scenario.site.zone).timestamp()
    inputs = make_inputs(scenario.site, start, days, seed)

    def cost(policy: Policy) -> float:
        home = scenario.build(inputs.conditions, seed)
        ledger = Ledger(home, scenario.site, inputs.prices)
        run(home, policy, inputs.end, ledger)
        return ledger.score().cost

    with tempfile.TemporaryDirectory() as folder:
        place = scenario.site.site.model_copy(update={"state_dir": Path(folder)})
        controller = Controller(scenario.site.model_copy(update={"site": place}))
        journal = Journal(controller, Store(Path(folder)))
        steer = controlled_by(controller, News(inputs, scenario.site.zone, seed=seed))

        def steer_and_note(home: Home) -> Commands:
            commands = steer(home)
            for sample in controller.take_samples():
                journal.observe(sample)
            return commands

        own, steered = cost(own_controls), cost(steer_and_note)
    return own, own - steered, journal.totals.ever.saved


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("homes", nargs="*", metavar="HOME", default=list(HOMES))
    parser.add_argument("--days", type=int, default=7)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    print("| Home | Cost on own controls | True saving | Estimate |\n|---|--:|--:|--:|")
    for name in arguments.homes:
        figures = compare(name, arguments.days, arguments.seed)
        print(f"| {name} | {' | '.join(f'{each:.2f}' for each in figures)} |", flush=True)


if __name__ == "__main__":
    main()
