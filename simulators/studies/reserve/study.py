"""The Monte Carlo rounds, and their summary."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from statistics import median, pstdev

from simulators.parallel import map_seeded
from simulators.studies.reserve.scenarios import Figures, Outcome, run_round


@dataclass(frozen=True, slots=True)
class Summary:
    """Medians over the rounds, but for `deviations`, which are the standard deviations of `figures`."""

    figures: Figures
    deviations: Figures
    pocv: Figures

    def as_json(self) -> dict[str, object]:
        return {**self.figures, "pocv_by_level_k": self.pocv, "standard_deviations": self.deviations}


@dataclass(frozen=True, slots=True)
class Study:
    scenarios: dict[str, Summary]
    staggered: dict[str, Summary]
    windows: dict[str, dict[str, Figures]]
    coincidence_by_size: dict[str, Figures]
    epr_24h: Figures


def run_study(
    rounds: int, dwellings: int, seed: int, *, scheduler: str | None = None, processes: int | None = None
) -> Study:
    days = map_seeded(
        partial(run_round, dwellings), range(rounds), seed, scheduler=scheduler, processes=processes
    )
    first = days[0]
    return Study(
        {name: _summarise([day.scenarios[name] for day in days]) for name in first.scenarios},
        {name: _summarise([day.staggered[name] for day in days]) for name in first.staggered},
        first.windows,
        first.coincidence,
        first.epr_24h,
    )


def _summarise(outcomes: Sequence[Outcome]) -> Summary:
    figures, pocv = [outcome.figures for outcome in outcomes], [outcome.pocv for outcome in outcomes]
    return Summary(_each(median, figures), _each(pstdev, figures), _each(median, pocv))


def _each(statistic: Callable[[list[float]], float], rounds: Sequence[Figures]) -> Figures:
    defined = {key: [value for figures in rounds if (value := figures[key]) is not None] for key in rounds[0]}
    return {key: statistic(values) if values else None for key, values in defined.items()}
