"""What a run cost and how it felt, from the plant's true state rather than its sensors."""

from array import array
from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from controller.site import Battery, Site
from drivers.series import DAY, HOUR, MINUTE, Array, PriceSlot
from simulators.plant.home import Home
from simulators.plant.house import CORE
from simulators.plant.zone import WARM_SEASON_C
from simulators.scenarios.inputs import local_months, month_s, price_arrays


@dataclass(frozen=True, slots=True)
class Score:
    cost: float
    """The bill, plus wear, less the stored value."""
    bill: float
    """For energy, and for the months' peaks where the tariff charges them."""
    wear: float
    stored_value: float
    """Of what battery, tank, house and tower hold at the end beyond what they held at the start."""
    discomfort_kh: float
    """Of the true room outside the comfort band: `cold_kh` plus `hot_kh`."""
    cold_kh: float
    hot_kh: float
    tank_short_kwh: float
    """Heat that was missing at the tap."""
    tank_below_kh: float
    tower_outside_mh: float
    import_kwh: float
    export_kwh: float
    heating_kwh: float
    heat_pump_starts: float


@dataclass(frozen=True, slots=True)
class Trace:
    """The plant at each record. Energies and shortfalls are running totals; an absent device gives 0."""

    time: Array
    import_kwh: Array
    export_kwh: Array
    wear: Array
    room_c: Array
    cold_kh: Array
    hot_kh: Array
    heating_kwh: Array
    heat_pump_starts: Array
    tank_c: Array
    tank_short_kwh: Array
    tank_below_kh: Array
    soc: Array
    level_m: Array
    tower_outside_mh: Array


@dataclass(frozen=True, slots=True)
class Worth:
    """Money for each kWh in a store at the end, or for each metre of a tower's level."""

    house: float
    tanks: dict[str, float]
    batteries: dict[str, float]
    towers: dict[str, float]


def worth_at(end: float, home: Home, site: Site, prices: Sequence[PriceSlot]) -> Worth:
    """The cost of filling each store, or the gain from emptying a battery, at the last day's mean price.

    It depends on the inputs alone, so every run is valued alike. In the warm season, room heat is worthless.
    """
    price = max(float(price_arrays(prices, np.arange(end - DAY, end, 300.0) + 150)[0].mean()), 0.0)
    house = 0.0
    if (zone := home.zone) and home.electric_heating:
        outdoor_c = home.conditions.daily_outdoor_c.item(home.conditions.slot(end - 1))
        if outdoor_c < WARM_SEASON_C:
            fabric, room_c = zone.house.fabric, float(home.conditions.low_c.max())
            conductances, drive = fabric.network()
            heat_kw = fabric.loss_kw_per_k * max(room_c - outdoor_c, 0.0)
            core_c = np.linalg.solve(conductances, drive @ [heat_kw, outdoor_c, 0.0, 0.0])[CORE]
            house = price * zone.pump.max_power_kw / zone.pump.mean_heat_kw(1.0, outdoor_c, core_c)
    wear = {name: plate.wear_per_kwh for name, plate in site.devices_of(Battery).items()}
    return Worth(
        house,
        {name: price / tank.cop for name, tank in home.tanks.items()},
        {name: max(price - wear[name], 0.0) * each.efficiency for name, each in home.batteries.items()},
        {
            name: price * each.max_power_kw * each.area_m2 / (3.6 * each.max_flow_l_s)
            for name, each in home.towers.items()
        },
    )


class Ledger:
    """Counts from when it is made. Call `record` after each `advance`, or at least every five minutes."""

    def __init__(self, home: Home, site: Site, prices: Sequence[PriceSlot]) -> None:
        self._home, self._site = home, site
        self._prices = sorted(prices, key=lambda slot: slot.start)
        self._wear = {name: plate.wear_per_kwh for name, plate in site.devices_of(Battery).items()}
        self._rows = array("d")
        self._opening = self._stores()
        self.record()

    def record(self) -> None:
        home, zone = self._home, self._home.zone
        tanks, towers = list(home.tanks.values()), list(home.towers.values())
        wear = sum(self._wear[name] * each.discharged_kwh for name, each in home.batteries.items())
        self._rows.extend((home.time, home.imported_kwh, home.exported_kwh, wear))
        self._rows.extend(
            (zone.room_c, zone.cold_kh, zone.hot_kh, zone.pump.used_kwh, zone.pump.starts)
            if zone
            else (0,) * 5
        )
        self._rows.extend(
            (
                tanks[0].temperature_c if tanks else 0.0,
                sum(tank.short_kwh for tank in tanks),
                sum(tank.below_kh for tank in tanks),
                next((battery.soc for battery in home.batteries.values()), 0.0),
                towers[0].level_m if towers else 0.0,
                sum(tower.outside_mh for tower in towers),
            )
        )

    def trace(self) -> Trace:
        return Trace(*np.array(self._rows).reshape(-1, len(fields(Trace))).T)

    def bills(self) -> Array:
        """The energy bill between each record and the next."""
        trace = self.trace()
        if len(trace.time) < 2:
            return np.zeros(0)
        import_price, export_price = price_arrays(self._prices, (trace.time[1:] + trace.time[:-1]) / 2)
        return np.diff(trace.import_kwh) * import_price - np.diff(trace.export_kwh) * export_price

    def score(self) -> Score:
        """Up to the last record, which must be the plant's present state."""
        trace, worth = self.trace(), worth_at(self._home.time, self._home, self._site, self._prices)
        rates = [worth.house, *worth.tanks.values(), *worth.batteries.values(), *worth.towers.values()]
        stored_value = float(np.dot(rates, self._stores() - self._opening))
        bill = float(self.bills().sum()) + self._peak_charges(trace)

        def risen(totals: Array) -> float:
            return float(totals[-1] - totals[0])

        return Score(
            cost=bill + risen(trace.wear) - stored_value,
            bill=bill,
            wear=risen(trace.wear),
            stored_value=stored_value,
            discomfort_kh=risen(trace.cold_kh) + risen(trace.hot_kh),
            cold_kh=risen(trace.cold_kh),
            hot_kh=risen(trace.hot_kh),
            tank_short_kwh=risen(trace.tank_short_kwh),
            tank_below_kh=risen(trace.tank_below_kh),
            tower_outside_mh=risen(trace.tower_outside_mh),
            import_kwh=risen(trace.import_kwh),
            export_kwh=risen(trace.export_kwh),
            heating_kwh=risen(trace.heating_kwh),
            heat_pump_starts=risen(trace.heat_pump_starts),
        )

    def _peak_charges(self, trace: Trace) -> float:
        """A month that is simulated in part is charged for that part."""
        tariff = self._site.tariff
        if not tariff.peak_per_kw:
            return 0.0
        length_s = tariff.peak_minutes * MINUTE
        edges = np.arange(trace.time[0] // length_s * length_s, trace.time[-1] + length_s, length_s)
        power_kw = np.diff(np.interp(edges, trace.time, trace.import_kwh)) * HOUR / length_s
        months = local_months(self._site, edges[:-1])
        covered_s = np.diff(np.clip(edges, trace.time[0], trace.time[-1]))
        return tariff.peak_per_kw * sum(
            float(power_kw[months == month].max() * covered_s[months == month].sum()) / month_s(month)
            for month in np.unique(months).tolist()
        )

    def _stores(self) -> Array:
        home = self._home
        return np.array(
            [
                home.zone.house.stored_kwh if home.zone else 0.0,
                *(tank.stored_kwh for tank in home.tanks.values()),
                *(battery.stored_kwh for battery in home.batteries.values()),
                *(tower.level_m for tower in home.towers.values()),
            ]
        )
