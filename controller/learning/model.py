"""What has been learned about a zone, in the form that is stored."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

from controller.learning.heat_pump.curve import Nameplate, UsualFlow
from controller.learning.parameters import to_numbers, to_point
from drivers.series import Array

_RESISTIVE = dict.fromkeys(
    ("cop_per_k", "frost_loss", "fixed_share", "part_load_gain", "emitter_loss", "flow_loss_per_k"), 0.0
)


class ZoneModel(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)

    version: Literal[1] = 1
    order: Annotated[int, Field(ge=2, le=4)]
    parameters: dict[str, float]
    """By their names in `PARAMETERS`. One that is missing takes its prior, and each is held to its bounds."""
    sensor_k: Annotated[float, Field(gt=0, le=10)] = 0.1
    """The thermostat's noise and rounding."""
    heat_metered: bool = False
    """Whether the heat pump's `heat_kw` has proved plausible, and so stands in for the curve."""
    usual_flow_c: UsualFlow | None = None
    fitted_at: float | None = None
    """None for the prior."""
    heated_days: Annotated[float, Field(ge=0)] = 0.0
    """On how many days of the heat pump at work the fabric was fitted."""
    errors_k: Annotated[tuple[Annotated[float, Field(ge=0)], ...], Field(min_length=6, max_length=6)] = (
        0.3, 0.45, 0.6, 0.7, 0.8, 0.9,
    )  # fmt: skip
    """Of forecasts over one to six hours."""

    def point(self, plate: Nameplate) -> Array:
        return to_point(self.parameters, plate.size_kw_per_k)


def prior_model(plate: Nameplate) -> ZoneModel:
    point = to_point(_RESISTIVE if plate.resistive else {}, plate.size_kw_per_k)
    return ZoneModel(order=3, parameters=to_numbers(point, plate.size_kw_per_k))
