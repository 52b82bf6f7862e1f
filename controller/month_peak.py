"""A tariff on the month's highest mean import. The peak so far is paid for, and so free to use again."""

from datetime import datetime

from controller.memory import Memory, MonthPeak
from controller.planner.obligations import PeakCap
from controller.sample import SAMPLE_S, Sample
from controller.site import Meter, Site
from drivers.series import HOUR, MINUTE


class PeakTariff:
    def __init__(self, site: Site, memory: Memory) -> None:
        self._site, self._memory = site, memory
        (self._meter,) = site.devices_of(Meter)
        self._window_s = site.tariff.peak_minutes * MINUTE
        self._window, self._imports_kw = 0.0, 0.0

    def observe(self, sample: Sample) -> None:
        reading, start = sample.readings.get(self._meter), sample.time - SAMPLE_S
        if not self._site.tariff.peak_per_kw or reading is None or reading.power_kw is None:
            return
        if start // self._window_s != self._window:
            self._window, self._imports_kw = start // self._window_s, 0.0
        self._imports_kw += max(reading.power_kw, 0.0)
        mean_kw, month = self._imports_kw * SAMPLE_S / self._window_s, self._month(start)[0]
        peak = self._memory.month_peak
        if month != peak.month or mean_kw > peak.power_kw:
            self._memory.month_peak, self._memory.urgent = MonthPeak(month=month, power_kw=mean_kw), True

    def caps(self, time: float) -> list[PeakCap]:
        """A higher peak serves the rest of its month, so a plan bears its horizon's share of the charge."""
        if not (price_per_kw := self._site.tariff.peak_per_kw):
            return []
        caps: list[PeakCap] = []
        horizon_end, peak = time + (self._site.planner.horizon_h + 2) * HOUR, self._memory.month_peak
        while time < horizon_end:
            month, end = self._month(time)
            share = min((horizon_end - time) / (end - time), 1.0)
            free_kw = peak.power_kw if peak.month == month else 0.0
            caps.append(PeakCap(f"month{len(caps)}", time, end, free_kw, share * price_per_kw))
            time = end
        return caps

    def _month(self, time: float) -> tuple[str, float]:
        """The local month's name, and its end."""
        local = datetime.fromtimestamp(time, self._site.zone)
        following = datetime(local.year + local.month // 12, local.month % 12 + 1, 1, tzinfo=self._site.zone)
        return f"{local:%Y-%m}", following.timestamp()
