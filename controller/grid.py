"""What binds the grid connection: the fuse, calls, the grid operator, the month's peak, steering."""

import math
from dataclasses import dataclass, replace

import numpy as np

from controller.memory import Memory, OperatorLimit
from controller.messages import GridLimit, Steering
from controller.month_peak import PeakTariff
from controller.planner.obligations import Course, DeviceLimit, Obligations, Signal
from controller.response.ledger import Ledger
from controller.sensing.snapshot import Snapshot
from controller.site import Contact, Site
from drivers.series import HOUR


@dataclass(frozen=True, slots=True)
class Corridor:
    """Where feedback keeps the grid power now."""

    import_limit_kw: float
    export_limit_kw: float
    ceiling_kw: float = math.inf
    """Of the calls. It gives way to comfort; the limits do not."""
    floor_kw: float = -math.inf
    peak_kw: float = math.inf
    """Not to be passed unless the plan does."""
    device_limit_kw: float | None = None
    exact: bool = False
    """The planned grid power has been promised, or is rationed: batteries keep to their planned power."""

    @property
    def binding(self) -> bool:
        return self.device_limit_kw is not None or self.ceiling_kw < math.inf or self.floor_kw > -math.inf


class GridConnection:
    def __init__(self, site: Site, memory: Memory, ledger: Ledger) -> None:
        self._site, self._memory, self._ledger = site, memory, ledger
        self.peak_tariff = PeakTariff(site, memory)
        self._contacts = list(site.devices_of(Contact))

    def set_operator_limit(self, limit: GridLimit, time: float) -> None:
        """A limit always expires, and never reaches the devices as zero."""
        settings = self._site.grid_operator
        self._memory.operator_limit, self._memory.urgent = None, True
        if limit.power_kw is not None:
            end = min(limit.end or math.inf, time + settings.longest_h * HOUR)
            power_kw = max(limit.power_kw, settings.least_kw)
            self._memory.operator_limit = OperatorLimit(power_kw=power_kw, end=end)

    def watch_contacts(self, snapshot: Snapshot) -> None:
        states = [snapshot.of(name).closed for name in self._contacts]
        closed_at = self._memory.contact_closed_at
        if any(states):
            closed_at = snapshot.time if closed_at is None else min(closed_at, snapshot.time)
        elif None not in states:
            closed_at = None
        if closed_at != self._memory.contact_closed_at:
            self._memory.contact_closed_at, self._memory.urgent = closed_at, True

    def device_limit(self, time: float) -> DeviceLimit | None:
        settings, memory = self._site.grid_operator, self._memory
        limits = []
        if memory.operator_limit and memory.operator_limit.end - time <= settings.longest_h * HOUR + 1:
            limits.append(DeviceLimit(memory.operator_limit.power_kw, memory.operator_limit.end))
        if memory.contact_closed_at is not None:
            limits.append(
                DeviceLimit(settings.limit_kw, memory.contact_closed_at + settings.longest_h * HOUR)
            )
        return min((each for each in limits if each.end > time), key=lambda each: each.power_kw, default=None)

    def obligations(self, time: float, aim_kw: float) -> Obligations:
        owed = self._ledger.obligations(time, aim_kw)
        steering = self._memory.steering
        signal = signal_of(steering) if steering and any(slot.end > time for slot in steering.slots) else None
        peaks = (*owed.peaks, *self.peak_tariff.caps(time))
        return replace(owed, peaks=peaks, device_limit=self.device_limit(time), signal=signal)

    def corridor(self, time: float, aim_kw: float, planned: Obligations) -> Corridor:
        ceiling_kw, floor_kw = math.inf, -math.inf
        for record in self._ledger.open(time):
            if (hold_kw := record.hold_kw(time, aim_kw)) is not None:
                ceiling_kw = min(ceiling_kw, hold_kw) if record.sign > 0 else ceiling_kw
                floor_kw = max(floor_kw, hold_kw) if record.sign < 0 else floor_kw
        peaks_kw = [peak.free_kw for peak in planned.peaks if peak.sign > 0 and peak.start <= time < peak.end]
        limit = self.device_limit(time)
        return Corridor(
            import_limit_kw=self._site.site.import_limit_kw,
            export_limit_kw=self._site.site.export_limit_kw,
            ceiling_kw=ceiling_kw,
            floor_kw=floor_kw,
            peak_kw=min(peaks_kw, default=math.inf),
            device_limit_kw=limit.power_kw if limit else None,
            exact=bool(planned.bounds or planned.signal or peaks_kw),
        )


def signal_of(steering: Steering) -> Signal | None:
    """Where slots overlap, the later start holds; between slots nothing is added."""
    if not steering.slots:
        return None
    edges = np.unique([time for slot in steering.slots for time in (slot.start, slot.end)])
    price, target_kw, covered = np.zeros((3, len(edges) - 1))
    for slot in sorted(steering.slots, key=lambda slot: slot.start):
        span = slice(*edges.searchsorted([slot.start, slot.end]))
        price[span], target_kw[span], covered[span] = slot.price_per_kwh, slot.target_kw, 1.0
    return Signal(Course(edges, price), Course(edges, target_kw), Course(edges, steering.weight * covered))
