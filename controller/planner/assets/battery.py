"""The battery."""

from dataclasses import dataclass

import numpy as np

from controller.planner.assets.base import Costs, Part
from controller.planner.obligations import Reserve
from controller.planner.plan import BatterySchedule, Store
from controller.planner.program import Builder, Nature
from controller.planner.solvers.trading import Trader
from controller.site import Battery
from drivers.series import Array

CONTENT_SCALE = 0.5
END_VALUE_SHARE = 0.97  # below 1, so that it is used rather than hoarded when prices are flat
FLOOR_TOLERANCE = 0.02  # of the capacity: less than this under the floor is rounding
MISSING_RESERVE_KWH = 3.5  # in the dearest kWh: more than a larger commitment, less than a broken one
UNDER_FLOOR_KWH = 0.5  # for each kWh and hour under the floor, in typical kWh


@dataclass(frozen=True, slots=True)
class Storage:
    name: str
    battery: Battery
    soc: float
    reserves: tuple[Reserve, ...] = ()

    def add(self, builder: Builder, costs: Costs) -> Part:
        name, battery, hours = self.name, self.battery, builder.horizon.hours
        efficiency, wear = battery.efficiency, battery.wear_per_kwh / costs.unit
        to_floor_kwh = (battery.min_soc - self.soc) * battery.capacity_kwh
        least_kwh = min(to_floor_kwh, 0.0)
        most_kwh = max((battery.max_soc - self.soc) * battery.capacity_kwh, 0.0)
        end_value = END_VALUE_SHARE * efficiency * max(costs.later - wear, 0.0)

        charge = builder.power(f"{name}.charge", 0.0, battery.max_power_kw)
        discharge = builder.power(f"{name}.discharge", 0.0, battery.max_power_kw, wear)
        added = builder.content(f"{name}.added", 1.0, end_value, (least_kwh, most_kwh), CONTENT_SCALE)
        builder.constrain(
            f"{name}.energy",
            0.0,
            0.0,
            (added, 1.0),
            (added[:-1], -1.0),
            (charge, -efficiency * hours),
            (discharge, hours / efficiency),
            nature=Nature.BALANCE,
        )
        if to_floor_kwh > FLOOR_TOLERANCE * battery.capacity_kwh:
            under = builder.slack(f"{name}.under", UNDER_FLOOR_KWH * hours)
            builder.constrain(
                f"{name}.floor", to_floor_kwh, np.inf, (added, 1.0), (under, 1.0), nature=Nature.LEVEL
            )
        for number, reserve in enumerate(self.reserves):
            step = builder.horizon.step_at(reserve.time - 1)
            missing = builder.scalar(
                f"{name}.missing{number}", 0.0, np.inf, MISSING_RESERVE_KWH * costs.dearest
            )
            kept_kwh = min(to_floor_kwh + reserve.energy_kwh, most_kwh)
            builder.constrain_sum(
                f"{name}.reserve{number}", kept_kwh, np.inf, (added[step : step + 1], 1.0), (missing, 1.0)
            )
        trader = Trader(
            charge, discharge, battery.max_power_kw, efficiency, wear, least_kwh, most_kwh, end_value
        )

        def read(x: Array) -> BatterySchedule:
            """Simulated from the net power, so that the solver's tolerance cannot break a bound."""
            content = 0.0
            wanted_kwh = trader.stored_kwh((x[charge] - x[discharge]) * hours).tolist()
            added_kwh = np.array(
                [content := min(max(content + step, least_kwh), most_kwh) for step in wanted_kwh]
            )
            power_kw = trader.drawn_kwh(np.diff(added_kwh, prepend=0.0)) / hours
            store = Store(
                now=self.soc,
                level=self.soc + added_kwh / battery.capacity_kwh,
                low=np.full(len(hours), battery.min_soc),
                high=np.full(len(hours), battery.max_soc),
                rates_per_h=np.zeros(1),
                gains_per_kwh=np.array([1 / efficiency / battery.capacity_kwh]),
            )
            return BatterySchedule(power_kw, battery.max_power_kw, store)

        draw = [(charge, 1.0), (discharge, -1.0)]
        return Part(
            [*draw], read, most_kw=battery.max_power_kw, least_kw=-battery.max_power_kw, trader=trader
        )
