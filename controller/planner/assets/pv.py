"""A PV array, which can be curtailed."""

from dataclasses import dataclass

from controller.planner.assets.base import Costs, Part
from controller.planner.plan import PvSchedule
from controller.planner.program import Builder
from drivers.series import Array

CURTAILMENT_COST = 0.01  # in typical kWh: at a price of zero, producing beats curtailing


@dataclass(frozen=True, slots=True)
class Solar:
    name: str
    available_kw: Array
    curtailable: bool = True
    """False also where nothing in the horizon could make curtailing pay, which saves its variables."""

    def add(self, builder: Builder, costs: Costs) -> Part:
        available_kw = self.available_kw
        if not self.curtailable:
            schedule = PvSchedule(available_kw, available_kw)
            return Part([], lambda _: schedule, -available_kw, -available_kw, -available_kw)
        curtailed = builder.power(f"{self.name}.curtailed", 0.0, available_kw, CURTAILMENT_COST)
        return Part(
            [(curtailed, 1.0)],
            lambda x: PvSchedule(available_kw - x[curtailed], available_kw),
            fixed_kw=-available_kw,
            least_kw=-available_kw,
        )
