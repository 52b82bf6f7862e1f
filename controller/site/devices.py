"""The nameplate of each kind of device."""

from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from drivers.connection import Connection
from drivers.settings import suggest
from drivers.vocabulary import Control, Kind

Positive = Annotated[float, Field(gt=0, le=1e5)]
NotNegative = Annotated[float, Field(ge=0, le=1e5)]
Share = Annotated[float, Field(ge=0, le=1)]
Minutes = Annotated[float, Field(ge=0, le=180)]
WaterTemperature = Annotated[float, Field(ge=5, le=95)]


def require_order(table: object, lower: str, upper: str) -> None:
    if getattr(table, lower) >= getattr(table, upper):
        raise ValueError(
            f"{lower} ({getattr(table, lower):g}) must be below {upper} ({getattr(table, upper):g})"
        )


class Meter(Connection):
    kind: Literal["meter"] = "meter"
    control: None = None


class Contact(Connection):
    """The grid operator's relay: closed while its limit is in force."""

    kind: Literal["contact"] = "contact"
    control: None = None


class Thermostat(Connection):
    kind: Literal["thermostat"] = "thermostat"
    control: Literal["setpoint"] | None = None


class Load(Connection):
    """A device that draws power to fill a store. Without `control` it is only watched."""

    control: Control | None = None
    max_power_kw: Positive
    min_power_kw: NotNegative = 0.0
    min_run_minutes: Minutes = 10.0
    min_rest_minutes: Minutes = 10.0

    @model_validator(mode="after")
    def _check_powers(self) -> Self:
        if self.min_power_kw > self.max_power_kw:
            raise ValueError("min_power_kw must not be above max_power_kw")
        return self

    @property
    def keeps_times(self) -> bool:
        """Whether run and rest times bind: for a device that modulates down to zero, only when given."""
        if self.control in ("power", "modulation"):
            return self.min_power_kw > 0 or bool(
                {"min_run_minutes", "min_rest_minutes"} & self.model_fields_set
            )
        return self.control in ("switch", "sg_ready")

    @property
    def least_running_kw(self) -> float:
        return self.min_power_kw or (0.1 * self.max_power_kw if self.keeps_times else 0.0)


class HeatPump(Load):
    kind: Literal["heat_pump"] = "heat_pump"
    max_power_kw: Annotated[float, Field(gt=0, le=250)]
    cop: Annotated[float, Field(ge=0.8, le=8)] = 3.5  # at 7 °C outdoors; 1 for an electric heater
    can_cool: bool = False


class WaterHeater(Load):
    kind: Literal["water_heater"] = "water_heater"
    max_power_kw: Annotated[float, Field(gt=0, le=250)]
    min_run_minutes: Minutes = 5.0
    min_rest_minutes: Minutes = 5.0
    volume_l: Positive
    low_c: WaterTemperature = 45.0
    high_c: WaterTemperature = 65.0
    cop: Annotated[float, Field(ge=0.5, le=8)] = 1.0
    legionella_c: WaterTemperature = 60.0
    legionella_days: Annotated[float, Field(ge=0, le=60)] = 7.0  # 0: the device sees to it itself

    @model_validator(mode="after")
    def _check_band(self) -> Self:
        require_order(self, "low_c", "high_c")
        return self


class Pump(Load):
    """A water tower's pump."""

    kind: Literal["pump"] = "pump"
    max_flow_l_s: Positive
    area_m2: Positive
    low_m: NotNegative
    high_m: Positive
    daily_turnover: Annotated[float, Field(ge=0, le=10)] = 0.33  # a day's outflow over the mean stored volume

    @model_validator(mode="after")
    def _check_band(self) -> Self:
        require_order(self, "low_m", "high_m")
        if self.control in ("setpoint", "sg_ready"):
            raise ValueError('a pump takes control = "power", "modulation" or "switch"')
        return self


class Battery(Connection):
    kind: Literal["battery"] = "battery"
    control: None = None
    capacity_kwh: Annotated[float, Field(gt=0, le=2000)]
    max_power_kw: Annotated[float, Field(gt=0, le=500)]
    min_soc: Share = 0.1
    max_soc: Share = 0.95
    efficiency: Annotated[float, Field(ge=0.5, le=1)] = 0.95  # each way
    wear_per_kwh: NotNegative = 0.02  # for each kWh discharged, in the prices' currency

    @model_validator(mode="after")
    def _check_band(self) -> Self:
        require_order(self, "min_soc", "max_soc")
        return self

    def power_range_kw(self, soc: float, hours: float) -> tuple[float, float]:
        """The lowest and highest power that keeps it inside its bounds for that long."""
        to_kw = self.capacity_kwh / max(hours, 1 / 120)
        out_kw = min(max(soc - self.min_soc, 0.0) * to_kw * self.efficiency, self.max_power_kw)
        return -out_kw, min(max(self.max_soc - soc, 0.0) * to_kw / self.efficiency, self.max_power_kw)


class Pv(Connection):
    kind: Literal["pv"] = "pv"
    control: None = None
    peak_kw: Annotated[float, Field(gt=0, le=500)]
    curtailable: bool = True


def _require_kind(table: Any) -> Any:
    if isinstance(table, Connection):
        return table
    if not isinstance(table, dict):
        raise ValueError("must be a table")
    if table.get("kind") not in get_args(Kind):
        fault = f"unknown kind {table['kind']!r}" if "kind" in table else "kind is missing"
        raise ValueError(f"{fault}; {suggest(str(table.get('kind', '')), list(get_args(Kind)))}")
    return table


def _tag(table: Any) -> str:
    return f"<{table['kind'] if isinstance(table, dict) else table.kind}>"


Device = Annotated[
    Annotated[Meter, Tag("<meter>")]
    | Annotated[Contact, Tag("<contact>")]
    | Annotated[Thermostat, Tag("<thermostat>")]
    | Annotated[HeatPump, Tag("<heat_pump>")]
    | Annotated[WaterHeater, Tag("<water_heater>")]
    | Annotated[Pump, Tag("<pump>")]
    | Annotated[Battery, Tag("<battery>")]
    | Annotated[Pv, Tag("<pv>")],
    Discriminator(_tag),
    BeforeValidator(_require_kind),
]
