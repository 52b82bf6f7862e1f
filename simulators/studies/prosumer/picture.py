"""The paper's figures 7 to 15 on one sheet."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from drivers.errors import InputError
from drivers.series import Array
from simulators.plant.conditions import DAY_SLOTS
from simulators.studies.prosumer.study import Month, Study

_DEVICES = {
    "pv_kw": ("PV", "#e69f00"),
    "load_kw": ("Household", "#888888"),
    "tank_kw": ("Hot water", "#0072b2"),
    "heating_kw": ("Heating", "#d55e00"),
    "battery_kw": ("Battery, charging", "#009e73"),
}
_FORECASTS = {"persistence": "#aaaaaa", "ridge": "#0072b2", "planner": "#d55e00"}


def check_target(path: Path) -> None:
    """So that a mistyped name does not cost the whole run."""
    if not path.parent.is_dir():
        raise InputError(f"--plot {path}: the folder does not exist")
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"--plot {path}: the name must end in .png, .svg or .pdf")


def draw(study: Study, path: Path) -> None:
    figure = Figure(figsize=(13, 10), layout="constrained")
    rows = figure.add_gridspec(2, 1, height_ratios=[5, 2])
    days, month = figure.add_subfigure(rows[0]), figure.add_subfigure(rows[1])
    panels = days.subplots(3, len(study.days), sharex=True, sharey="row", height_ratios=[3, 1, 3])
    for column, (kind, day) in zip(panels.T, study.days.items(), strict=True):
        _draw_day(day, *column)
        column[0].set_title(kind.replace("_", ", ").capitalize())
    for panel, label in zip(panels[:, 0], ("Power, kW", "Charge, %", "Flexibility, kW"), strict=True):
        panel.set_ylabel(label)
    days.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=5, frameon=False)
    panels[2, 0].legend(loc="upper left", ncols=2, frameon=False)
    _draw_forecasts(study.steered, month.subplots())
    try:
        figure.savefig(path, dpi=100)
    except OSError as error:
        raise InputError(f"--plot {path}: the picture cannot be written ({error})") from error


def _draw_day(day: dict[str, Array], power: Axes, charge: Axes, flexibility: Axes) -> None:
    hours = np.arange(len(day["soc"])) / 60
    for name, (label, colour) in _DEVICES.items():
        power.plot(hours, day[name], color=colour, linewidth=1, label=label)
    charge.plot(hours, 100 * day["soc"], color=_DEVICES["battery_kw"][1])
    charge.set_ylim(0, 100)
    flexibility.fill_between(hours, day["up_kw"], color="#56b4e9", linewidth=0, label="Up: less")
    flexibility.fill_between(hours, -day["down_kw"], color="#cc79a7", linewidth=0, label="Down: more")
    flexibility.set(xlim=(0, 24), xticks=range(0, 25, 6), xlabel="Hour", ylim=(-12, 10))


def _draw_forecasts(month: Month, panel: Axes) -> None:
    said, skills = month.quarters_kw["up"], month.skills("up")
    hours = np.arange(len(said["true"]))[:DAY_SLOTS] / 12
    panel.fill_between(hours, said["true"][:DAY_SLOTS], color="#e4e4e4", linewidth=0, label="true")
    for name, colour in _FORECASTS.items():
        label = f"{name}, R² {skills[name].r2:.2f}"
        panel.plot(hours, said[name][:DAY_SLOTS], color=colour, linewidth=1, label=label)
    panel.set(xlim=(0, 24), xticks=range(0, 25, 3), xlabel="Hour", ylabel="kW")
    panel.set_title("Upward flexibility of the next 15 minutes under Hearthflex: the first scored day")
    panel.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
