"""The study as a whole: which runs it makes, and their figures."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from simulators.parallel import map_seeded
from simulators.studies.community.cases import REQUEST_KW, STRATEGIES, TABLE_4, Case, Strategy, extended_cases
from simulators.studies.community.days import Period, Season
from simulators.studies.community.loop import Run, simulate

Day = tuple[Season, Period]
Figures = dict[str, object]


@dataclass(frozen=True, slots=True)
class Outcome:
    """A run, beside what the same homes did without a call."""

    run: Run
    uncalled: Run

    @property
    def true_share(self) -> float:
        """`delivered_share` against the run without a call, which no real aggregator can know."""
        return replace(self.run, baseline_kw=self.uncalled.total_kw).delivered_share

    def as_json(self) -> Figures:
        run = self.run
        figures: Figures = {
            "energy_kwh": run.energy_kwh,
            "discomfort_kh": run.discomfort_kh,
            "peak_kw": run.peak_kw,
            "pre_peak_kw": run.pre_peak_kw,
            "power_kw": run.total_kw.round(3).tolist(),
        }
        if run.baseline_kw is not None:
            figures |= {
                "delivered_share": run.delivered_share,
                "true_share": self.true_share,
                "objective": run.objective,
            }
        if run.rounds:
            figures |= {"rounds": list(run.rounds), "planned_gap": run.planned_gap}
        return figures


@dataclass(frozen=True, slots=True)
class Study:
    base: dict[Day, dict[Strategy, Outcome]]
    extended: dict[Day, dict[str, Outcome]]

    def day_as_json(self, day: Day) -> Figures:
        paper = {
            strategy: dict(zip(("energy_kwh", "discomfort_kh", "peak_kw"), row, strict=True))
            for strategy, row in zip(STRATEGIES, TABLE_4[day], strict=False)
        }
        request_kw = self.base[day]["centralised"].run.case.request_kw
        figures: Figures = {"season": day[0], "period": day[1], "request_kw": request_kw, "paper": paper}
        for strategy, outcome in self.base[day].items():
            figures[strategy] = outcome.as_json()
        if day in self.extended:
            figures["extended"] = {name: outcome.as_json() for name, outcome in self.extended[day].items()}
        return figures

    def as_json(self) -> Figures:
        """One day's figures stand at the top; those of several stand in a list."""
        days = [self.day_as_json(day) for day in self.base]
        return days[0] if len(days) == 1 else {"days": days}


def run_study(
    days: Sequence[Day],
    extended_days: Sequence[Day] = (),
    *,
    request_kw: float = REQUEST_KW,
    lost_share: float = 0.0,
    scheduler: str | None = None,
    processes: int | None = None,
) -> Study:
    base = {day: Case(*day, request_kw) for day in days}
    extended = {day: extended_cases(Case(*day)) for day in extended_days}
    wanted = [(case, strategy) for case in base.values() for strategy in STRATEGIES]
    wanted += [(case.without_call(), "energy_min") for case in base.values()]
    for cases in extended.values():
        for case in cases.values():
            wanted += [(case, "centralised"), (case.without_call(), "energy_min")]
    jobs = [(case, strategy, lost_share) for case, strategy in dict.fromkeys(wanted)]
    done = map_seeded(_job, jobs, 0, scheduler=scheduler, processes=processes)
    runs = {(case, strategy): run for (case, strategy, _), run in zip(jobs, done, strict=True)}

    def outcome(case: Case, strategy: Strategy) -> Outcome:
        return Outcome(runs[case, strategy], runs[case.without_call(), "energy_min"])

    return Study(
        {day: {strategy: outcome(case, strategy) for strategy in STRATEGIES} for day, case in base.items()},
        {
            day: {name: outcome(case, "centralised") for name, case in cases.items()}
            for day, cases in extended.items()
        },
    )


def _job(job: tuple[Case, Strategy, float], _: np.random.Generator) -> Run:
    return simulate(*job)
