"""The site file as a whole."""

from pathlib import Path
from typing import Annotated, Literal, Self, TypeVar
from zoneinfo import ZoneInfo, available_timezones

from pydantic import Field, field_validator, model_validator

from controller.site.comfort import Comfort
from controller.site.devices import Battery, Device, HeatPump, Meter, NotNegative, Positive, Pv, Thermostat
from controller.site.web import DashboardSettings, HomeAssistantSettings
from controller.tariff import Tariff
from drivers.connection import RIG_PROFILE, Connection
from drivers.feeds.settings import RETAIL_SOURCES, PriceFeed, WeatherFeed
from drivers.mqtt.link import BrokerSettings
from drivers.settings import LocalPath, Settings, load_toml, suggest

Name = Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$")]
DeviceName = Annotated[str, Field(pattern=r"^\w[\w .-]*$", max_length=64)]
Of = TypeVar("Of", bound=Connection)


class Place(Settings):
    id: Name
    timezone: str
    latitude: Annotated[float, Field(ge=-90, le=90)]
    longitude: Annotated[float, Field(ge=-180, le=180)]
    import_limit_kw: Positive = 1000.0
    export_limit_kw: NotNegative = 1000.0
    state_dir: LocalPath = Field(default=Path("state"), validate_default=True)

    @field_validator("timezone")
    @classmethod
    def _check_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            zones = sorted(available_timezones())
            hint = suggest(name, zones)
            raise ValueError(f"unknown time zone {name!r}; {hint[:80]}") from None
        return name


class ClockSettings(Settings):
    source: Literal["system", "rig"] = "system"
    cycle_s: Annotated[float, Field(ge=0.05, le=60)] = 5.0


class PlannerSettings(Settings):
    every_minutes: Literal[5, 10, 15, 30, 60] = 5
    horizon_h: Annotated[float, Field(ge=2, le=400)] = 36.0
    longest_step_minutes: Literal[15, 30, 60, 120] = 120


class GridOperatorSettings(Settings):
    """The cap on the controllable devices' grid draw while a `contact` is closed (§14a EnWG)."""

    limit_kw: Positive = 4.2
    least_kw: Positive = 1.0  # a message that asks for less gets this
    longest_h: Annotated[float, Field(gt=0, le=48)] = 4.0


class AggregatorSettings(Settings):
    share_rank: bool = False


class Site(Settings):
    site: Place
    clock: ClockSettings = ClockSettings()
    mqtt: BrokerSettings = BrokerSettings()
    dashboard: DashboardSettings = DashboardSettings()
    home_assistant: HomeAssistantSettings = HomeAssistantSettings()
    planner: PlannerSettings = PlannerSettings()
    grid_operator: GridOperatorSettings = GridOperatorSettings()
    aggregator: AggregatorSettings = AggregatorSettings()
    comfort: Comfort = Comfort()
    tariff: Tariff = Tariff()
    prices: PriceFeed | None = None
    weather: WeatherFeed | None = None
    devices: dict[DeviceName, Device]

    @model_validator(mode="after")
    def _check_tariff(self) -> Self:
        if self.prices is None:
            return self
        if not self.tariff.needs_spot:
            raise ValueError("tariff: with import_per_kwh the prices are fixed, and [prices] would go unused")
        if self.prices.source in RETAIL_SOURCES and self.prices.column is None:
            if self.tariff.vat_percent:
                raise ValueError(f"tariff.vat_percent: the prices from {self.prices.source} include VAT")
            if self.tariff.export_share and any(isinstance(d, Pv | Battery) for d in self.devices.values()):
                raise ValueError(f"tariff: {self.prices.source} gives import prices only; set export_per_kwh")
        return self

    @model_validator(mode="after")
    def _check_devices(self) -> Self:
        if len(self.devices_of(Meter)) != 1:
            raise ValueError('devices: exactly one device must have kind = "meter"')
        if len(self.devices_of(HeatPump)) > 1:
            raise ValueError("devices: a site has one zone, and so at most one heat pump")
        for name, device in self.devices.items():
            if device.profile == RIG_PROFILE and self.clock.source != "rig":
                raise ValueError(f'devices.{name}: profile = "rig" needs source = "rig" under [clock]')
        return self

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.site.timezone)

    def devices_of(self, kind: type[Of]) -> dict[str, Of]:
        return {name: device for name, device in self.devices.items() if isinstance(device, kind)}

    def controllable(self) -> list[str]:
        """The names of the devices that take commands."""
        return [
            name
            for name, device in self.devices.items()
            if device.control
            or isinstance(device, Battery)
            or (isinstance(device, Pv) and device.curtailable)
        ]

    def heating_controls(self) -> list[str]:
        """What steers the zone: the heat pump where it takes commands, else the thermostats that do."""
        pumps = [name for name, pump in self.devices_of(HeatPump).items() if pump.control]
        return pumps or [name for name, room in self.devices_of(Thermostat).items() if room.control]


def load_site(path: Path) -> Site:
    return load_toml(path, Site)
