"""Five minutes of the home's life: what the store keeps, and what learning and forecasts feed on."""

from dataclasses import dataclass

from drivers.vocabulary import Commands, Readings

SAMPLE_S = 300.0


@dataclass(frozen=True, slots=True)
class Sample:
    """The interval that ends at `time`, a multiple of `SAMPLE_S`. Intervals may be missing.

    In `readings`, powers and flows are means over the interval, and temperatures, levels and charge are the
    values at its end. `commands` are those that were in force for most of it.
    """

    time: float
    readings: Readings
    commands: Commands
    room_c: float | None
    """The mean of the thermostats."""
    outdoor_c: float | None
    """The heat pump's sensor, else the weather forecast."""
    ghi_w_m2: float | None
    """From the weather forecast."""
    load_kw: float | None
    """The household's own use: the meter, less every device that the site file lists."""
