"""Condenses snapshots, at any pace, into five-minute samples.

A reading of power describes the time since the reading before, in which the last commands were in force.
"""

from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import replace

from controller.sample import SAMPLE_S, Sample
from controller.sensing.snapshot import Snapshot
from controller.site import HeatPump, Site
from drivers.vocabulary import Command, Commands, Reading

LONGEST_GAP_S = 2 * SAMPLE_S
_FLOWS = ("power_kw", "heat_kw", "outflow_l_s")
_LEVELS = ("temperature_c", "level_m", "soc")
_LOAD = ("", "load_kw")

WeatherAt = Callable[[float], tuple[float | None, float | None]]


class Sampler:
    def __init__(self, site: Site) -> None:
        self._heat_pump = next(iter(site.devices_of(HeatPump)), "")
        self._last: Snapshot | None = None
        self._sums: defaultdict[tuple[str, str], float] = defaultdict(float)
        self._seconds: defaultdict[tuple[str, str], float] = defaultdict(float)
        self._held: defaultdict[str, Counter[Command | None]] = defaultdict(Counter)

    def add(self, snapshot: Snapshot, commands: Commands, weather_at: WeatherAt) -> list[Sample]:
        """The samples that ended since the last snapshot, after which `commands` were given."""
        last, self._last = self._last, snapshot
        if last is None or not 0 <= snapshot.time - last.time <= LONGEST_GAP_S:
            self._clear()
            return []
        samples = []
        start = last.time
        while start < snapshot.time:
            boundary = (start // SAMPLE_S + 1) * SAMPLE_S
            end = min(boundary, snapshot.time)
            if end == snapshot.time and end - start == SAMPLE_S:
                samples.append(self._sample(snapshot, commands, weather_at))
            else:
                self._accumulate(snapshot, commands, end - start)
                if end == boundary:
                    samples.append(
                        self._sample(self._condensed(last, snapshot, end), self._usual(), weather_at)
                    )
                    self._clear()
            start = end
        return samples

    def _accumulate(self, snapshot: Snapshot, commands: Commands, seconds: float) -> None:
        flows = {
            (n, field): getattr(each, field) for n, each in snapshot.readings.items() for field in _FLOWS
        }
        for key, value in (*flows.items(), (_LOAD, snapshot.load_kw)):
            if value is not None:
                self._sums[key] += value * seconds
                self._seconds[key] += seconds
        for name, command in commands.items():
            self._held[name][command] += round(1000 * seconds)

    def _mean(self, key: tuple[str, str]) -> float | None:
        return self._sums[key] / self._seconds[key] if self._seconds[key] >= SAMPLE_S / 3 else None

    def _usual(self) -> Commands:
        return {name: held.most_common(1)[0][0] for name, held in self._held.items()}

    def _condensed(self, before: Snapshot, after: Snapshot, time: float) -> Snapshot:
        share = (time - before.time) / (after.time - before.time)

        def between(first: float | None, second: float | None) -> float | None:
            return second if first is None or second is None else first + share * (second - first)

        readings: dict[str, Reading] = {}
        for name, reading in after.readings.items():
            earlier = before.of(name)
            values = {field: between(getattr(earlier, field), getattr(reading, field)) for field in _LEVELS}
            values |= {field: self._mean((name, field)) for field in _FLOWS}
            readings[name] = replace(reading, **values)  # type: ignore[arg-type]
        room_c = between(before.room_c, after.room_c)
        return replace(after, time=time, readings=readings, room_c=room_c, load_kw=self._mean(_LOAD))

    def _sample(self, snapshot: Snapshot, commands: Commands, weather_at: WeatherAt) -> Sample:
        forecast_c, ghi_w_m2 = weather_at(snapshot.time - SAMPLE_S / 2)
        sensed_c = snapshot.of(self._heat_pump).outdoor_c
        outdoor_c = forecast_c if sensed_c is None else sensed_c
        return Sample(
            snapshot.time, snapshot.readings, commands, snapshot.room_c, outdoor_c, ghi_w_m2, snapshot.load_kw
        )

    def _clear(self) -> None:
        self._sums.clear()
        self._seconds.clear()
        self._held.clear()
