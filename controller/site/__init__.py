"""The site file."""

from controller.site.comfort import Comfort, Period
from controller.site.devices import (
    Battery,
    Contact,
    Device,
    HeatPump,
    Load,
    Meter,
    Pump,
    Pv,
    Thermostat,
    WaterHeater,
)
from controller.site.file import Site, load_site

__all__ = [
    "Battery",
    "Comfort",
    "Contact",
    "Device",
    "HeatPump",
    "Load",
    "Meter",
    "Period",
    "Pump",
    "Pv",
    "Site",
    "Thermostat",
    "WaterHeater",
    "load_site",
]
