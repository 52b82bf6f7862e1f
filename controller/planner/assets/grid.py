"""The grid connection: the power balance, the tariff, the limits, and what calls demand."""

from collections.abc import Sequence

import numpy as np

from controller.planner.assets.base import Costs, Part
from controller.planner.obligations import GridBound, Obligations, PeakCap, Signal
from controller.planner.program import Builder, Index, Term, Values
from controller.planner.solvers.switching import Ceiling
from controller.planner.solvers.trading import Exchange
from drivers.series import Array

# For each kWh, in the dearest kWh: the fuse comes before comfort, and comfort before a call.
OVERLOAD_KWH = 40.0
BROKEN_CALL_KWH = 4.0
NEW_PEAK_KWH = 1.0  # for each kW and hour of the span
PROBE_REWARD_KWH = 3.0


class Grid:
    def __init__(
        self,
        builder: Builder,
        costs: Costs,
        parts: Sequence[Part],
        load_kw: Array,
        limits_kw: tuple[float, float],
        obligations: Obligations,
    ) -> None:
        self._builder, self._costs = builder, costs
        self.ceilings: list[Ceiling] = []
        fixed_kw = load_kw + sum(part.fixed_kw for part in parts)
        bought = builder.power("grid.import", 0.0, np.inf, costs.buy)
        sold = builder.power("grid.export", 0.0, np.inf, -costs.sell)
        draw = [term for part in parts for term in part.draw]
        builder.constrain("grid.balance", -fixed_kw, -fixed_kw, (bought, -1.0), (sold, 1.0), *draw)
        self.exchange = Exchange(bought, sold, costs.buy, costs.sell)
        self._net: list[Term] = [(bought, 1.0), (sold, -1.0)]

        import_limit_kw, export_limit_kw = limits_kw
        every_step = np.arange(len(load_kw))
        overload = OVERLOAD_KWH * costs.dearest
        if np.max(load_kw + sum(part.most_kw for part in parts)) > import_limit_kw:
            self._keep("import_limit", 1.0, every_step, import_limit_kw, overload)
        if np.min(load_kw + sum(part.least_kw for part in parts)) < -export_limit_kw:
            self._keep("export_limit", -1.0, every_step, -export_limit_kw, overload)
        if limit := obligations.device_limit:
            # The household's own load is outside the cap, and it has first call on PV.
            steps = np.flatnonzero(builder.horizon.middles < limit.end)
            self._keep("operator", 1.0, steps, limit.power_kw + np.maximum(fixed_kw[steps], 0.0), overload)
        for bound in obligations.bounds:
            steps, power_kw = bound.power_kw.on(builder.horizon)
            self._keep(
                bound.name, bound.sign, steps, power_kw, bound.firmness * BROKEN_CALL_KWH * costs.dearest
            )
        for peak in obligations.peaks:
            self._cap_peak(peak)
        if obligations.signal:
            self._follow(obligations.signal)
        if obligations.probe:
            self._probe(obligations.probe, obligations.probe_kw)

    def _terms(self, sign: float, steps: Index) -> list[Term]:
        return [(columns[steps], sign * factor) for columns, factor in self._net]

    def _keep(self, name: str, sign: float, steps: Index, power_kw: Values, cost: float) -> None:
        if len(steps):
            excess = self._builder.power(f"grid.{name}", 0.0, np.inf, cost, curvature=0.0, steps=steps)
            terms = [*self._terms(sign, steps), (excess, -1.0)]
            self._builder.constrain(f"grid.{name}", -np.inf, sign * power_kw, *terms, steps=steps)
            self.ceilings.append(Ceiling(steps, sign, power_kw, cost))

    def _cap_peak(self, peak: PeakCap) -> None:
        horizon, costs = self._builder.horizon, self._costs
        steps = np.flatnonzero((horizon.middles > peak.start) & (horizon.middles < peak.end))
        if not len(steps):
            return
        span_h = float(horizon.hours[steps].sum())
        cost = peak.firmness * NEW_PEAK_KWH * costs.dearest * max(min(span_h, 3.0), peak.least_h)
        if peak.cost_per_kw is not None:
            cost = min(peak.cost_per_kw / costs.unit, BROKEN_CALL_KWH * costs.dearest * span_h)
        excess = self._builder.scalar(f"grid.{peak.name}", 0.0, np.inf, cost)
        terms = [*self._terms(peak.sign, steps), (excess.repeat(len(steps)), -1.0)]
        self._builder.constrain(f"grid.{peak.name}", -np.inf, peak.free_kw, *terms, steps=steps)
        self.ceilings.append(Ceiling(steps, peak.sign, peak.sign * peak.free_kw, cost))

    def _follow(self, signal: Signal) -> None:
        steps, price = signal.price_per_kwh.on(self._builder.horizon)
        if len(steps):
            _, target_kw = signal.target_kw.on(self._builder.horizon)
            _, weight = signal.weight.on(self._builder.horizon)
            unit = self._costs.unit
            gap = self._builder.power(
                "grid.steered", -np.inf, np.inf, price / unit, curvature=weight / unit, steps=steps
            )
            terms = [*self._terms(1.0, steps), (gap, -1.0)]
            self._builder.constrain("grid.steered", target_kw, target_kw, *terms, steps=steps)

    def _probe(self, probe: GridBound, most_kw: float) -> None:
        steps, power_kw = probe.power_kw.on(self._builder.horizon)
        reward = PROBE_REWARD_KWH * self._costs.dearest * float(self._builder.horizon.hours[steps].sum())
        held = self._builder.scalar("grid.probe", -np.inf, most_kw, -reward)
        terms = [*self._terms(probe.sign, steps), (held.repeat(len(steps)), 1.0)]
        self._builder.constrain("grid.probe", -np.inf, probe.sign * power_kw, *terms, steps=steps)
