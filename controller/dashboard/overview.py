"""What `/api/state` and `hearthflex status` show: the published state, and all that explains it."""

import re
from collections.abc import Mapping

from controller.cycle import Controller
from controller.dashboard.journal import Counter, Journal, Money
from controller.dashboard.reasons import reasons
from controller.gateway.views import StateView
from controller.home import Home
from controller.messages import Payload, Time
from controller.site import Comfort, Site
from drivers.localtime import parse_days

SPANS = {"today": 1, "week": 7, "month": 30}
_PRICED_IN_CURRENCY = ("entsoe", "nordpool", "awattar", "energidataservice")
_FACTS = {
    "loss_w_per_k": ("Standing loss", "W/K", 1),
    "draw_kwh_per_day": ("Hot water used", "kWh a day", 1),
    "demand_m3_per_day": ("Demand", "m³ a day", 0),
    "flow_l_s_per_kw": ("Flow", "l/s for each kW", 2),
    "max_power_kw": ("Power when fully on", "kW", 1),
}


class Fact(Payload):
    device: str
    key: str
    label: str
    value: float
    unit: str


class Learned(Payload):
    fitted_at: Time | None
    """Of the house's model; None while it works from the nameplate."""
    facts: tuple[Fact, ...]


class Overview(StateView):
    site: str
    timezone: str
    currency: str
    labels: dict[str, str]
    why: dict[str, str]
    import_per_kwh: float | None
    export_per_kwh: float | None
    outdoor_c: float | None
    bands: dict[str, tuple[float, float]]
    """The bounds that hold now for each heat pump, tank and tower."""
    comfort: Comfort
    """The schedule in force."""
    period_days: tuple[tuple[int, ...], ...]
    """The weekdays of each of its periods, Monday being 0."""
    can: tuple[str, ...]
    """The wishes that this home has the devices for."""
    savings: dict[str, Money]
    """Estimates, for `today`, `week`, `month` and `ever`."""
    energy: dict[str, Counter]
    learned: Learned
    planned_at: Time | None


def overview(controller: Controller, state: StateView, journal: Journal) -> Overview:
    site, home, now = controller.site, controller.home, state.time
    price = next(iter(home.prices.slots(now, now + 1)), None)
    comfort = state.wishes.comfort or site.comfort
    savings = {name: journal.money(now, days) for name, days in SPANS.items()} | {"ever": journal.totals.ever}
    return Overview(
        **dict(state),
        site=site.site.id,
        timezone=site.site.timezone,
        currency=currency_of(site),
        labels={name: label_of(name) for name in site.devices},
        why=reasons(controller),
        import_per_kwh=price.import_per_kwh if price else None,
        export_per_kwh=price.export_per_kwh if price else None,
        outdoor_c=journal.recent[-1].sample.outdoor_c if journal.recent and controller.snapshot else None,
        bands={each.name: each.band(now) for each in home.appliances},
        comfort=comfort,
        period_days=tuple(parse_days(period.days) for period in comfort.periods),
        can=wishes_for(home),
        savings={name: Money(**_rounded(dict(money))) for name, money in savings.items()},
        energy={
            name: Counter(**_rounded(dict(counter)))
            for name, counter in journal.totals.counters.items()
            if name in site.devices
        },
        learned=_learned(home),
        planned_at=controller.plan.time if controller.plan else None,
    )


def wishes_for(home: Home) -> tuple[str, ...]:
    water, room = any(tank.controls for tank in home.tanks), bool(home.heating and home.heating.controls)
    offered = {"paused": True, "boost": water, "away": water or room, "comfort": room}
    return tuple(name for name, possible in offered.items() if possible)


def currency_of(site: Site) -> str:
    """Empty where the site file does not tell."""
    if site.dashboard.currency is not None:
        return site.dashboard.currency
    known = site.prices and site.prices.source in _PRICED_IN_CURRENCY and site.tariff.spot_factor == 1
    return site.prices.currency if site.prices and known else ""


def label_of(name: str) -> str:
    words = re.sub(r"\bpv\b", "PV", name.replace("_", " ")).strip() or name
    return words[0].upper() + words[1:]


def _learned(home: Home) -> Learned:
    facts, fitted_at = [], None

    def note(device: str, key: str, label: str, value: float, unit: str, decimals: int) -> None:
        facts.append(Fact(device=device, key=key, label=label, value=round(value, decimals), unit=unit))

    if home.heating:
        house, name = home.heating.learner.summary(), home.heating.name
        fitted_at = house.fitted_at
        note(name, "heat_loss_w_per_k", "Heat loss of the house", 1000 * house.heat_loss_kw_per_k, "W/K", 0)
        note(name, "time_constant_h", "Time constant of the house", house.time_constants_h[0], "h", 0)
        note(name, "cop", "COP at 7 °C outdoors", house.cop, "", 1)
        if fitted_at is not None:  # until then the errors are assumptions
            note(name, "error_1h_k", "Room forecast's error, 1 h ahead", house.error_1h_k, "K", 2)
            note(name, "error_6h_k", "Room forecast's error, 6 h ahead", house.error_6h_k, "K", 2)
    summaries = {each.name: each.learner.summary() for each in home.tanks}
    for name, summary in (summaries | {each.name: each.learner.summary() for each in home.towers}).items():
        for key, (label, unit, decimals) in _FACTS.items():
            if (value := summary.get(key)) is not None:
                note(name, key, label, value, unit, decimals)
    return Learned(fitted_at=fitted_at, facts=tuple(facts))


def _rounded(values: Mapping[str, float]) -> dict[str, float]:
    return {key: round(value, 4) + 0.0 for key, value in values.items()}
