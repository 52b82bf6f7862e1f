"""The study's curves, after the paper's figures 3 to 8."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from drivers.errors import InputError
from simulators.studies.community.cases import RUN_STEPS, SET_POINTS_C, Case
from simulators.studies.community.loop import Run
from simulators.studies.community.study import Study

if TYPE_CHECKING:
    from matplotlib.axes import Axes

COLUMNS = 4
_EDGES = np.arange(RUN_STEPS + 1.0)


def draw(study: Study, path: Path) -> None:
    """For each day its power and temperatures under each strategy, then a panel for each extended case."""
    from matplotlib.figure import Figure

    panels = 2 * len(study.base) + sum(map(len, study.extended.values()))
    columns = min(COLUMNS, panels)
    rows = -(-panels // columns)
    figure = Figure(figsize=(4.5 * columns, 3.2 * rows), layout="constrained")
    spots = (figure.add_subplot(rows, columns, spot + 1) for spot in range(panels))
    for day, outcomes in study.base.items():
        power, rooms = next(spots), next(spots)
        for strategy, outcome in outcomes.items():
            hours = outcome.run.case.hours(_EDGES)
            power.stairs(outcome.run.total_kw, hours, baseline=None, label=strategy)
            rooms.plot(hours[1:], (outcome.run.air_c - SET_POINTS_C[:, None]).mean(axis=0))
        called = outcomes["centralised"].run
        _finish_power(power, called, " ".join(day))
        rooms.axhline(-1, color="grey", linestyle=":")
        rooms.set(title=f"{' '.join(day)}: the mean room", ylabel="K from the set point")
        _shade_call(rooms, called.case)
    for day, cases in study.extended.items():
        for name, outcome in cases.items():
            axes, hours = next(spots), outcome.run.case.hours(_EDGES)
            axes.stairs(outcome.uncalled.total_kw, hours, baseline=None, label="energy_min", color="C1")
            axes.stairs(outcome.run.total_kw, hours, baseline=None, label="centralised", color="C2")
            _finish_power(axes, outcome.run, f"{' '.join(day)}: {name.replace('_', ' ')}")
    try:
        figure.savefig(path, dpi=90)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: the curves cannot be written: {error}") from error


def _finish_power(axes: "Axes", run: Run, title: str) -> None:
    case = run.case
    if run.baseline_kw is not None:
        asked_kw = np.maximum(run.baseline_kw - case.request_kw * case.called(_EDGES[:-1]), 0)
        axes.stairs(asked_kw, case.hours(_EDGES), baseline=None, label="reference", color="k", linestyle="--")
    axes.set(title=title, ylabel="kW")
    axes.legend(fontsize="x-small", loc="upper right")
    _shade_call(axes, case)


def _shade_call(axes: "Axes", case: Case) -> None:
    start, end = case.hours(np.array([case.call_start, case.call_start + case.call_steps], dtype=float))
    axes.axvspan(start, end, color="0.92", zorder=0)
    axes.set_xlabel("hour")
