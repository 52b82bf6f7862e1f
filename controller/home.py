"""What is known about the home and its future, and the planning problem that follows from it."""

from dataclasses import replace

import numpy as np

from controller.appliances.base import Appliance, Situation
from controller.appliances.tank import HotWater
from controller.appliances.tower import Pumping
from controller.appliances.zone import Heating
from controller.forecasts.load import LoadForecast
from controller.forecasts.prices import PriceBook
from controller.forecasts.pv import PvForecast
from controller.forecasts.weather import WeatherBook
from controller.memory import Memory
from controller.planner.assets.base import Asset
from controller.planner.assets.battery import Storage
from controller.planner.assets.pv import Solar
from controller.planner.horizon import Horizon, build_horizon
from controller.planner.obligations import Obligations, Reserve
from controller.planner.plan import Plan
from controller.planner.planner import Problem
from controller.sample import SAMPLE_S, Sample
from controller.sensing.snapshot import Snapshot
from controller.site import Battery, HeatPump, Meter, Pump, Pv, Site, WaterHeater
from drivers.series import DAY, HOUR, MINUTE, Array

PRICES_KEPT_S = 35 * DAY
WEATHER_KEPT_S = 3 * DAY
SURPLUS_DOUBT, DOUBT_FROM_S = 0.35, 6 * HOUR  # chosen on Belgian prices and Brussels weather
_MEAN_GAIN = SAMPLE_S / (6 * HOUR)


class Home:
    def __init__(self, site: Site, memory: Memory) -> None:
        self._site, self._memory = site, memory
        self.prices, self.weather = PriceBook(site.zone), WeatherBook(site)
        self.batteries, self.roofs = site.devices_of(Battery), site.devices_of(Pv)
        (self.meter,) = site.devices_of(Meter)
        self.start_learning()

    def start_learning(self) -> None:
        """From the nameplates and the stored model of the house."""
        site, memory = self._site, self._memory
        self.load = LoadForecast(site.zone)
        self.pv = {name: PvForecast(site, name) for name in self.roofs}
        self.heating = next(
            (Heating(site, *pair, memory) for pair in site.devices_of(HeatPump).items()), None
        )
        self.tanks = [HotWater(site, *pair, memory) for pair in site.devices_of(WaterHeater).items()]
        self.towers = [Pumping(site, *pair, memory) for pair in site.devices_of(Pump).items()]
        self.appliances: list[Appliance] = [*self.tanks, *self.towers, *filter(None, [self.heating])]
        """In the order in which they are shed."""
        self._mean_kw = {appliance.name: 0.0 for appliance in self.appliances}

    def observe(self, sample: Sample) -> None:
        self.weather.observe(sample)
        extra_kw = self.load.observe(sample)
        for roof in self.pv.values():
            roof.observe(sample)
        for appliance in (*self.tanks, *self.towers):
            appliance.observe(sample)
        if self.heating:
            self.heating.observe(self._with_assumed_weather(sample), extra_kw)
        for name, mean_kw in self._mean_kw.items():
            if name in sample.readings and (power_kw := sample.readings[name].power_kw) is not None:
                self._mean_kw[name] += _MEAN_GAIN * (power_kw - mean_kw)
        if sample.time % DAY == 0:
            self.prices.forget(sample.time - PRICES_KEPT_S)
            self.weather.forget(sample.time - WEATHER_KEPT_S)

    def _with_assumed_weather(self, sample: Sample) -> Sample:
        """The house must be learned under the weather that its plans assume, or the cold counts twice."""
        if sample.outdoor_c is not None and sample.ghi_w_m2 is not None:
            return sample
        assumed = self.weather.outlook(np.array([sample.time - SAMPLE_S, sample.time]))
        return replace(
            sample,
            outdoor_c=assumed.outdoor_c.item() if sample.outdoor_c is None else sample.outdoor_c,
            ghi_w_m2=assumed.ghi_w_m2.item() if sample.ghi_w_m2 is None else sample.ghi_w_m2,
        )

    def steerable(self, snapshot: Snapshot) -> frozenset[str]:
        """The devices that a plan can count on. Battery and PV are steered by the meter, so they need it."""
        names = [appliance.name for appliance in self.appliances if appliance.steerable(snapshot)]
        if self.meter not in snapshot.lost:
            names += [name for name in (*self.batteries, *self.roofs) if name not in snapshot.lost]
        return frozenset(names)

    def problem(self, snapshot: Snapshot, obligations: Obligations, baseline: Plan | None = None) -> Problem:
        now, place, settings = snapshot.time, self._site.site, self._site.planner
        length_s = settings.horizon_h * HOUR
        changes = self.prices.boundaries(now, now + length_s + 2 * HOUR)
        if (
            len(changes) > (length_s + 2 * HOUR) / SAMPLE_S
        ):  # prices finer than the shortest step are averaged
            changes = np.round(changes / SAMPLE_S) * SAMPLE_S
        boundaries = [changes, *obligations.boundaries()]
        if self.heating:
            boundaries.append(self.heating.boundaries(now, now + length_s))
        horizon = build_horizon(
            now, length_s, np.concatenate(boundaries), settings.longest_step_minutes * MINUTE
        )
        edges = horizon.edges
        prices, weather = self.prices.outlook(edges), self.weather.outlook(edges)
        situation = Situation(snapshot, horizon, prices, weather, obligations, baseline)

        steerable = self.steerable(snapshot)
        load_kw = self.load.power_kw(edges)
        assets: list[Asset] = []
        for appliance in self.appliances:
            level = appliance.level(snapshot)
            if appliance.name in steerable and level is not None:
                assets.append(appliance.asset(situation, level))
            else:
                load_kw = load_kw + self._mean_kw[appliance.name]
        for name, battery in self.batteries.items():
            if name in steerable and (soc := snapshot.of(name).soc) is not None:
                share = battery.capacity_kwh / sum(each.capacity_kwh for each in self.batteries.values())
                reserves = tuple(Reserve(each.time, share * each.energy_kwh) for each in obligations.reserves)
                assets.append(Storage(name, battery, soc, reserves))
        available_kw = {name: forecast.power_kw(edges, weather) for name, forecast in self.pv.items()}
        sun_kw = sum(available_kw.values(), np.zeros(len(horizon)))
        curtailing = self._may_curtail(situation, sun_kw)
        for name, power_kw in available_kw.items():
            assets.append(
                Solar(name, power_kw, curtailing and self.roofs[name].curtailable and name in steerable)
            )
        limits_kw = place.import_limit_kw, place.export_limit_kw
        doubt = _surplus_doubt(horizon, sun_kw, load_kw)
        return Problem(horizon, prices, load_kw, assets, *limits_kw, obligations, doubt)

    def _may_curtail(self, situation: Situation, available_kw: Array) -> bool:
        prices, obligations = situation.prices, situation.obligations
        return bool(
            (available_kw[np.minimum(prices.import_per_kwh, prices.export_per_kwh) < 0] > 0).any()
            or available_kw.max() > self._site.site.export_limit_kw
            or any(bound and bound.sign < 0 for bound in (*obligations.bounds, obligations.probe))
        )

    def error_kw(self, edges: Array) -> Array:
        """The standard deviation of the five-minute grid power about its forecast."""
        weather = self.weather.outlook(edges)
        variance = self.load.error_kw(edges) ** 2
        return np.sqrt(sum((roof.error_kw(edges, weather) ** 2 for roof in self.pv.values()), variance))


def _surplus_doubt(horizon: Horizon, sun_kw: Array, load_kw: Array) -> Array:
    """Without it, a battery is sold off at night to make room for sun that may not come."""
    sunny = np.minimum(sun_kw / np.maximum(load_kw, 0.1), 1.0)
    doubt: Array = SURPLUS_DOUBT * sunny * np.minimum((horizon.middles - horizon.now) / DOUBT_FROM_S, 1.0)
    return doubt
