"""What the zone, a tank and a water tower have in common."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from controller.appliances import sg_ready
from controller.memory import Memory
from controller.outlook import PriceOutlook, WeatherOutlook
from controller.planner.assets.base import Asset
from controller.planner.horizon import Horizon
from controller.planner.obligations import Obligations
from controller.planner.plan import LoadSchedule, Mask, Plan
from controller.planner.solvers.switching import Dwell
from controller.sample import Sample
from controller.sensing.snapshot import Snapshot
from controller.site import Load, Site
from drivers.series import MINUTE, Array
from drivers.vocabulary import Command, Control

CALL_STRICTNESS = 3.0
PROBE_STRICTNESS = 6.0
RECOVERY_S = 60 * MINUTE  # after a call, while the emitter warms up again


@dataclass(frozen=True, slots=True)
class Situation:
    """What a plan is made for."""

    snapshot: Snapshot
    horizon: Horizon
    prices: PriceOutlook
    weather: WeatherOutlook
    obligations: Obligations
    baseline: Plan | None = None
    """Given when a call is weighed: no bound may then be broken further than this plan breaks it."""

    @property
    def strictness(self) -> float:
        """Comfort must outweigh a call, as it outweighs prices."""
        owes = self.obligations.bounds or any(peak.of_call for peak in self.obligations.peaks)
        return PROBE_STRICTNESS if self.baseline else CALL_STRICTNESS if owes else 1.0

    def margin_share(self) -> Array:
        """A call is accepted with the whole safety margin kept, and may use half of it as it runs."""
        share = np.ones(len(self.horizon))
        if self.baseline is None:
            for bound in self.obligations.bounds:
                share[bound.power_kw.on(self.horizon)[0]] = 0.5
        return share

    def by_blind_lead(self, by_lead: Array) -> Array:
        """Until a call starts, new plans correct a forecast's error. Only its growth from then counts."""
        probe, ends = self.obligations.probe, self.horizon.ends
        if probe is None:
            return by_lead
        start, end = probe.power_kw.edges[[0, -1]]
        since_start = np.interp(ends - max(start - self.horizon.now, 0.0), ends, by_lead)
        return np.where((ends > start) & (ends <= end + RECOVERY_S), since_start, by_lead)

    def reachable(self, name: str, bound: Array, looser: np.ufunc = np.minimum) -> Array:
        schedule = self.baseline.schedules.get(name) if self.baseline else None
        if self.baseline is None or not isinstance(schedule, LoadSchedule):
            return bound
        course = np.append(schedule.store.now, schedule.store.level)
        eased: Array = looser(bound, np.interp(self.horizon.ends, self.baseline.horizon.edges, course))
        return eased


@dataclass(frozen=True, slots=True)
class Duty:
    """What an appliance is to do until the next cycle."""

    power_kw: float
    schedule: LoadSchedule
    horizon: Horizon
    step: int
    level: float
    called: bool = False
    """A call or a limit binds the grid power now."""
    pressed: bool = False
    """Feedback from the meter has overruled the plan."""
    urged: bool = False
    """The call is to draw more."""

    @property
    def share(self) -> float:
        return min(self.power_kw / max(float(self.schedule.max_kw[self.step]), 1e-6), 1.0)


class Appliance(ABC):
    tolerance: float
    """How far under its band the level may be before it is heated or filled whatever the plan says."""

    def __init__(self, site: Site, name: str, device: Load, memory: Memory) -> None:
        self.name, self.device = name, device
        self.controls = [name] if device.control else []
        """The devices that take its commands."""
        self._site, self._memory = site, memory

    @property
    def control(self) -> Control | None:
        return self.device.control

    @abstractmethod
    def observe(self, sample: Sample) -> None: ...

    @abstractmethod
    def level(self, snapshot: Snapshot) -> float | None: ...

    @abstractmethod
    def band(self, time: float) -> tuple[float, float]:
        """The owner's bounds, without margins."""

    @abstractmethod
    def asset(self, situation: Situation, level: float) -> Asset: ...

    @abstractmethod
    def commands(self, duty: Duty, snapshot: Snapshot) -> dict[str, Command]: ...

    def steerable(self, snapshot: Snapshot) -> bool:
        reached = any(name not in snapshot.lost for name in self.controls)
        return reached and self.level(snapshot) is not None

    def dwell(self, *, bursts: bool = False) -> Dwell | None:
        if not (self.device.keeps_times or bursts):
            return None
        least_s = sg_ready.HOLD_S if self.control == "sg_ready" else 0.0
        timer = self._memory.timer(self.name)
        return Dwell(
            max(self.device.min_run_minutes * MINUTE, least_s),
            max(self.device.min_rest_minutes * MINUTE, least_s),
            timer.on,
            timer.since,
        )

    def _blocks(self, situation: Situation) -> Mask | None:
        if self.control != "sg_ready":
            return None
        timer = self._memory.timer(self.name)
        return sg_ready.choose_blocks(situation.horizon, situation.prices, situation.obligations, timer)

    def _command(self, duty: Duty, modulation: float, boost_state: int = 3) -> Command:
        """For every way of control but the setpoint."""
        match self.control:
            case "power":
                return Command(power_kw=round(duty.power_kw, 3))
            case "modulation":
                return Command(modulation=round(modulation, 3) if duty.power_kw else 0.0)
            case "switch":
                return Command(on=duty.power_kw > 0)
        if duty.power_kw > 0:
            return Command(sg_ready=sg_ready.START if duty.urged else boost_state)
        blocked = duty.schedule.blocked is not None and bool(duty.schedule.blocked[duty.step])
        return Command(sg_ready=sg_ready.BLOCK if blocked or duty.pressed else sg_ready.NORMAL)
