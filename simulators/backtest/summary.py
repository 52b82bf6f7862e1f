"""A backtest in words and rows, for the terminal and the report alike."""

from datetime import datetime

from controller.site import Battery, HeatPump, Pump, WaterHeater
from simulators.backtest.study import Backtest
from simulators.scenarios.news import PUBLICATION_HOUR

HEADER = ("", "Own controls", "Hearthflex", "Perfect foresight")


def title(result: Backtest) -> str:
    site, times = result.scenario.site, result.baseline.trace.time
    first, last = (datetime.fromtimestamp(time, site.zone) for time in (times[0], times[-1] - 1))
    return f"{site.site.id}, {first:%Y-%m-%d} to {last:%Y-%m-%d}"


def verdict(result: Backtest) -> str:
    amount = f"{abs(result.saving):.2f} {result.inputs.currency}".strip()
    if result.saving < 0:
        return f"Hearthflex would have cost {amount} more than the devices' own controls."
    share = result.share_of_potential
    reach = "" if share is None else f", {share:.0%} of what perfect foresight saves"
    return f"Hearthflex would have saved {amount}{reach}."


def rows(result: Backtest) -> list[list[str]]:
    """Those that the site has a device for."""
    site, money = result.scenario.site, f", {result.inputs.currency}" if result.inputs.currency else ""
    has_room = bool(result.baseline.trace.room_c.any())
    lines = (
        (f"Cost{money}", "cost", 2, True),
        ("  bill", "bill", 2, True),
        ("  plus battery wear", "wear", 2, site.devices_of(Battery)),
        ("  less energy stored", "stored_value", 2, True),
        ("Import, kWh", "import_kwh", 1, True),
        ("Export, kWh", "export_kwh", 1, result.perfect.score.export_kwh or result.baseline.score.export_kwh),
        ("Heat pump, kWh", "heating_kwh", 1, site.devices_of(HeatPump)),
        ("Heat pump starts", "heat_pump_starts", 0, site.devices_of(HeatPump)),
        ("Room too cold, Kh", "cold_kh", 2, has_room),
        ("Room too warm, Kh", "hot_kh", 2, has_room),
        ("Tank under its bound, Kh", "tank_below_kh", 1, site.devices_of(WaterHeater)),
        ("Hot water missing, kWh", "tank_short_kwh", 2, site.devices_of(WaterHeater)),
        ("Level out of bounds, m·h", "tower_outside_mh", 2, site.devices_of(Pump)),
    )
    scores = [each.score for each in (result.baseline, result.controller, result.perfect)]
    return [
        [label, *(f"{getattr(score, name):z.{decimals}f}" for score in scores)]
        for label, name, decimals, shown in lines
        if shown
    ]


def assumptions(result: Backtest) -> list[str]:
    inputs, lines = result.inputs, [f"The plant is simulated: {result.scenario.summary}."]
    if zone := result.scenario.build(inputs.conditions).zone:
        fabric = zone.house.fabric
        lines.append(
            f"The house loses {1000 * fabric.loss_kw_per_k:.0f} W/K and stores "
            f"{sum(fabric.capacities_kwh_per_k):.1f} kWh/K; the controller is told neither."
        )
    if inputs.generated:
        lines.append(f"Generated, not measured: {', '.join(inputs.generated)}.")
    lines.append(
        f"The controller gets each day's prices at {PUBLICATION_HOUR}:00 the day before, "
        f"and weather forecasts with an error of {result.error}."
    )
    if result.learn_days:
        lines.append(f"The {result.learn_days} days before were run, but not scored.")
    lines.append(f"It made {result.plans} plans, and {result.failed_plans} failed.")
    return lines
