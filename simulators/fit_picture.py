"""The picture of an identified house: its forecasts against the log, and their error by lead."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from controller.learning.identify import Forecasts, Identified
from controller.learning.logged import Logged
from drivers.errors import InputError
from drivers.series import DAY, Array

_MEASURED, _MODEL, _PERSISTENCE, _HEAT, _OUTDOOR = "#222222", "#d55e00", "#888888", "#e69f00", "#0072b2"


def draw_fit(path: Path, title: str, logged: Logged, result: Identified) -> None:
    log, forecasts = logged.log, result.forecasts
    days = (logged.times - logged.times[0]) / DAY
    figure = Figure(figsize=(11, 8), layout="constrained")
    axes = figure.subplot_mosaic("ww\nii\nsl", height_ratios=[3, 2, 3], width_ratios=[2, 1])
    figure.suptitle(title, parse_math=False)

    leads = np.arange(forecasts.forecast_c.shape[1] + 1)
    daily = forecasts.starts[0]
    for panel, first in ((axes["w"], 0), (axes["s"], result.training_rows)):
        panel.plot(days[first:], log.room_c[first:], color=_MEASURED, linewidth=1, label="measured")
        panel.set_ylabel("Indoors, °C")
    for start, course_c in zip(forecasts.starts.tolist(), forecasts.forecast_c, strict=True):
        course = days[start + leads], np.append(log.room_c[start], course_c)
        axes["s"].plot(*course, color=_MODEL, linewidth=0.7, alpha=0.6)
        if start >= daily:
            label = "24 h forecasts" if start == forecasts.starts[0] else None
            axes["w"].plot(*course, color=_MODEL, linewidth=1.3, label=label)
            daily = start + leads[-1]
    axes["w"].axvspan(
        0, days[result.training_rows], color="#000000", alpha=0.06, linewidth=0, label="training"
    )
    axes["w"].legend(loc="best")
    axes["s"].set(xlabel="Day of the log", title="Every scored forecast")

    axes["i"].sharex(axes["w"])
    axes["i"].fill_between(days, log.heat, color=_HEAT, linewidth=0, step="mid")
    axes["i"].set_xlabel("Day of the log")
    axes["i"].set_ylabel("Heat, kW" if logged.heat_in_kw else "Heat, as logged", color=_HEAT)
    outdoors = axes["i"].twinx()
    outdoors.plot(days, log.outdoor_c, color=_OUTDOOR, linewidth=0.8)
    outdoors.set_ylabel("Outdoors, °C", color=_OUTDOOR)

    for scored, colour, label in (
        (forecasts, _MODEL, "model"),
        (result.persistence, _PERSISTENCE, "persistence"),
    ):
        axes["l"].plot(leads[1:] * log.step_h, _rmse_by_lead_k(scored), color=colour, label=label)
    axes["l"].set(xlabel="Lead, h", ylabel="RMSE, K", title="Error by lead", ylim=(0, None))
    axes["l"].legend()
    try:
        figure.savefig(path, dpi=110)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot write the picture: {error}") from error


def _rmse_by_lead_k(forecasts: Forecasts) -> Array:
    squares = (forecasts.forecast_c - forecasts.measured_c) ** 2
    counts = np.isfinite(squares).sum(axis=0)
    rmse_k: Array = np.sqrt(np.nansum(squares, axis=0) / np.where(counts > 0, counts, np.nan))
    return rmse_k
