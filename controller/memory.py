"""What the controller must still know after a restart, apart from its calls and its samples."""

from pydantic import BaseModel, ConfigDict, Field

from controller.learning.model import ZoneModel
from controller.messages import Steering
from controller.wishes import Wishes


class _Kept(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, defer_build=True)


class RunTimer(_Kept):
    """Since when a device has been on or off, and the same for its SG Ready signal."""

    on: bool = False
    since: float = 0.0
    signal: int = 2
    signal_since: float = 0.0
    blocks: list[float] = Field(default_factory=list)
    """The starts of the latest SG Ready blocks."""
    next_block_at: float = 0.0
    """The pause after a block is as long as the block was."""

    def shift(self, by_s: float) -> None:
        self.since += by_s
        self.signal_since += by_s
        self.next_block_at += by_s
        self.blocks = [start + by_s for start in self.blocks]


class Disinfection(_Kept):
    done_at: float
    planned_at: float | None = None
    failed: bool = False
    """The last try never reached the temperature."""


class OperatorLimit(_Kept):
    power_kw: float
    end: float


class MonthPeak(_Kept):
    month: str = ""
    power_kw: float = 0.0


class Memory(_Kept):
    time: float = 0.0
    """Of the last cycle."""
    timers: dict[str, RunTimer] = Field(default_factory=dict)
    disinfections: dict[str, Disinfection] = Field(default_factory=dict)
    wishes: Wishes = Wishes()
    operator_limit: OperatorLimit | None = None
    contact_closed_at: float | None = None
    month_peak: MonthPeak = Field(default_factory=MonthPeak)
    steering: Steering | None = None
    zone_model: ZoneModel | None = None
    urgent: bool = Field(default=False, exclude=True)
    """Set by a change that must be on disk before the commands or replies that follow from it go out."""

    def timer(self, name: str) -> RunTimer:
        if name not in self.timers:
            self.timers[name] = RunTimer()
        return self.timers[name]
