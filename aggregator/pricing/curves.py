"""What a fitted model looks like, and how well it predicts days that it has not seen."""

from dataclasses import dataclass

import numpy as np

from aggregator.pricing.model import FlexibilityModel, Record, rmse
from drivers.series import Array

_GRID = np.linspace(0, 1, 101)


@dataclass(frozen=True, slots=True)
class Check:
    """Over the steps held back, each predicted from the record's start."""

    record: Record
    fitted_steps: int
    predicted_kw: Array
    deviation_kw: Array
    usual_kw: Array

    @classmethod
    def of(cls, model: FlexibilityModel, record: Record, fitted_steps: int) -> "Check":
        course = model.predict(record.start, record.prices)
        return cls(record, fitted_steps, course.demand, course.variance**0.5, model.baseline.at(record.times))

    def errors_kw(self) -> tuple[float | None, float | None]:
        """Of the model and of the baseline."""
        unseen = slice(self.fitted_steps, None)
        measured_kw = self.record.demand_kw[unseen]
        if np.isnan(measured_kw).all():
            return None, None
        return rmse(self.predicted_kw[unseen], measured_kw), rmse(self.usual_kw[unseen], measured_kw)


def curves(model: FlexibilityModel) -> dict[str, list[float]]:
    """The paper's figures 3 and 4: f at each state of charge x, and g at each rank x of the price."""
    effects = {"state_effect": model.response.state_effect, "price_effect": model.response.price_effect}
    return {"x": _GRID.round(2).tolist()} | {name: f(_GRID).round(5).tolist() for name, f in effects.items()}


def curves_csv(model: FlexibilityModel) -> str:
    columns = curves(model)
    rows = [columns, *zip(*columns.values(), strict=True)]
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def picture(model: FlexibilityModel, check: Check) -> bytes:
    """A PNG of the two curves, and of the last five days."""
    import io

    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 7), layout="constrained")
    panels, columns = figure.subplot_mosaic("fg;dd"), curves(model)
    for panel, name, label in (
        ("f", "state_effect", "State of charge"),
        ("g", "price_effect", "Price's rank"),
    ):
        panels[panel].plot(columns["x"], columns[name])
        panels[panel].set(xlabel=label, ylabel=f"{panel}: above 0, demand rises")
        panels[panel].grid(alpha=0.3)
    last = slice(-round(5 * 24 / model.step_h), None)
    hours = (check.record.times[last] - check.record.times[-1]) / 3600
    predicted_kw, margin_kw = check.predicted_kw[last], 2 * check.deviation_kw[last]
    days = panels["d"]
    days.fill_between(hours, predicted_kw - margin_kw, predicted_kw + margin_kw, alpha=0.2, linewidth=0)
    days.plot(hours, predicted_kw, label="Predicted, with two deviations")
    days.plot(hours, check.record.demand_kw[last], "k", linewidth=1, label="Measured")
    days.plot(hours, check.usual_kw[last], ":", label="Baseline")
    days.set(xlabel="Hours before the record's end", ylabel="kW")
    figure.legend(loc="outside lower center", ncols=3)
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=110)
    return buffer.getvalue()
