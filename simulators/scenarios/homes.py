"""Unlike homes by name, a water tower, and random homes. Every device has the `rig` profile."""

from collections.abc import Mapping
from typing import get_args

import numpy as np

from controller.site import Site
from drivers.errors import InputError
from drivers.settings import suggest
from drivers.vocabulary import Control
from simulators.plant.house import Emitter
from simulators.scenarios.scenario import Scenario, Traits

Table = Mapping[str, object]

AARHUS: Table = {"timezone": "Europe/Copenhagen", "latitude": 56.1, "longitude": 10.2}
SPOT_TARIFF: Table = {"fee_per_kwh": 0.10, "vat_percent": 25.0}  # export earns the spot price
OUT_BY_DAY: Table = {
    "low_c": 16.0,
    "high_c": 25.0,
    "periods": [
        {"days": "mon-fri", "from": "06:30", "to": "08:30", "low_c": 20.0, "high_c": 23.0},
        {"days": "mon-fri", "from": "16:30", "to": "23:00", "low_c": 20.0, "high_c": 23.0},
        {"days": "sat-sun", "from": "08:00", "to": "24:00", "low_c": 20.0, "high_c": 23.0},
    ],
}
COOL_NIGHTS: Table = {
    "low_c": 18.0,
    "high_c": 24.0,
    "periods": [{"from": "07:00", "to": "22:30", "low_c": 20.5, "high_c": 24.0}],
}
STEADY: Table = {"low_c": 20.0, "high_c": 23.5}


def rig_site(name: str, comfort: Table, **devices: Table) -> Site:
    """A site in Aarhus with a meter and these devices."""
    tables = {"meter": {"kind": "meter"}, **devices}
    return Site.model_validate(
        {
            "site": {"id": name, **AARHUS},
            "clock": {"source": "rig"},
            "comfort": comfort,
            "tariff": SPOT_TARIFF,
            "devices": {each: {"profile": "rig", **table} for each, table in tables.items()},
        }
    )


def _heating(control: Control, max_power_kw: float, **plate: object) -> dict[str, Table]:
    pump = {"kind": "heat_pump", "control": control, "max_power_kw": max_power_kw, **plate}
    return {"room": {"kind": "thermostat"}, "heat_pump": pump}


def _tank(control: Control, max_power_kw: float, volume_l: float, **plate: object) -> Table:
    return {
        "kind": "water_heater",
        "control": control,
        "max_power_kw": max_power_kw,
        "volume_l": volume_l,
        **plate,
    }


def _battery(capacity_kwh: float, max_power_kw: float) -> Table:
    return {"kind": "battery", "capacity_kwh": capacity_kwh, "max_power_kw": max_power_kw}


def _roof(peak_kw: float) -> Table:
    return {"kind": "pv", "peak_kw": peak_kw}


def water_tower(
    max_power_kw: float = 15.0,
    max_flow_l_s: float = 25.0,
    area_m2: float = 110.0,
    low_m: float = 1.5,
    high_m: float = 6.0,
    friction_share: float = 0.25,
    control: Control = "power",
) -> Scenario:
    pump = {
        "kind": "pump",
        "control": control,
        "max_power_kw": max_power_kw,
        "max_flow_l_s": max_flow_l_s,
        "area_m2": area_m2,
        "low_m": low_m,
        "high_m": high_m,
    }
    site = rig_site("water-tower", STEADY, pump=pump)
    return Scenario(site, Traits(friction_share=friction_share), "a water tower with a variable-speed pump")


def _catalogue() -> list[Scenario]:
    return [
        Scenario(
            rig_site(
                "family-house",
                OUT_BY_DAY,
                **_heating("power", 3.0, min_power_kw=0.5),
                tank=_tank("switch", 2.3, 200),
                battery=_battery(10.0, 5.0),
                roof=_roof(5.0),
            ),
            Traits(loss_kw_per_k=0.17, window_m2=4.5, roof_turn_deg=15.0),
            "a brick house with radiators, tank, battery and PV",
        ),
        Scenario(
            rig_site(
                "light-flat", OUT_BY_DAY, **_heating("switch", 1.2, cop=3.2), tank=_tank("switch", 2.0, 120)
            ),
            Traits(loss_kw_per_k=0.07, mass_h=35.0, emitter="fan", window_m2=2.0, window_turn_deg=70.0),
            "a light flat with an on/off air-to-air unit and a small tank",
        ),
        Scenario(
            rig_site("floor-house", STEADY, **_heating("modulation", 2.4, min_power_kw=0.5, cop=4.4)),
            Traits(0.19, mass_h=160.0, emitter="floor", emitter_lag_h=9.0, window_m2=6.0, fixed_share=0.08),
            "a heavy house whose floor slab answers over nine hours",
        ),
        Scenario(
            rig_site(
                "old-farmhouse",
                COOL_NIGHTS,
                **_heating("sg_ready", 5.5, cop=4.0),
                tank=_tank("sg_ready", 0.8, 300, cop=2.8, high_c=60.0, legionella_days=0),
            ),
            Traits(0.36, mass_h=60.0, emitter_lag_h=1.3, window_m2=4.0, cop_factor=0.9, room_step_k=0.5),
            "a leaky stone house with cast-iron radiators, a heat-pump tank and a coarse room sensor",
        ),
        Scenario(
            rig_site(
                "timber-house",
                COOL_NIGHTS,
                **_heating("setpoint", 2.0, cop=4.2, can_cool=True),
                tank=_tank("setpoint", 3.0, 180),
                roof=_roof(6.0),
            ),
            Traits(0.12, mass_h=45.0, emitter="fan", window_m2=7.0, roof_turn_deg=-50.0, heat_meter=True),
            "a light house with large windows, reversible fan coils, tank and PV",
        ),
        Scenario(
            rig_site(
                "ground-source-villa",
                STEADY,
                **_heating("switch", 2.2, cop=4.6, min_run_minutes=20, min_rest_minutes=20),
                tank=_tank("power", 3.0, 300),
                battery=_battery(7.0, 3.5),
                roof=_roof(8.0),
            ),
            Traits(0.22, mass_h=110.0, emitter="floor", emitter_lag_h=4.0, window_m2=8.0, ground_c=3.0),
            "a floor-heated villa with an on/off ground-source unit, tank, battery and PV",
        ),
        Scenario(
            rig_site("electric-cottage", OUT_BY_DAY, **_heating("modulation", 5.0, cop=1.0)),
            Traits(0.11, mass_h=50.0, emitter_lag_h=0.25, window_m2=2.5),
            "a cottage with electric radiators",
        ),
        water_tower(),
    ]


HOMES = {scenario.site.site.id: scenario for scenario in _catalogue()}
DEFAULT_HOME = "family-house"


def named_home(name: str) -> Scenario:
    if name not in HOMES:
        raise InputError(f"there is no built-in home {name!r}; {suggest(name, list(HOMES))}")
    return HOMES[name]


def random_home(seed: int, control: Control | None = None) -> Scenario:
    """Any mass, emitter and way of control; most have a tank, and about half PV or a battery."""
    generator = np.random.default_rng([seed, 2024])

    def between(low: float, high: float) -> float:
        return round(float(np.exp(generator.uniform(np.log(low), np.log(high)))), 3)

    controls, emitters = get_args(Control), get_args(Emitter)
    drawn_control, tank_control = (controls[at] for at in generator.integers(len(controls), size=2))
    emitter = emitters[generator.integers(len(emitters))]
    loss_kw_per_k, cop = between(0.07, 0.35), between(3.0, 4.8)
    power_kw = round(loss_kw_per_k * between(50, 70) / cop, 1)
    devices = _heating(
        control or drawn_control, power_kw, cop=cop, min_power_kw=power_kw * between(0.12, 0.3)
    )
    if generator.random() < 0.8:
        devices["tank"] = _tank(tank_control, between(2.0, 3.0), round(between(120, 300)))
    if generator.random() < 0.5:
        devices["battery"] = _battery(between(5, 15), between(2.5, 6))
    if generator.random() < 0.6:
        devices["roof"] = _roof(between(3, 10))
    traits = Traits(
        loss_kw_per_k,
        mass_h=between(35, 170),
        emitter=emitter,
        emitter_lag_h={"radiators": between(0.3, 1.4), "floor": between(3.5, 10)}.get(emitter),
        window_m2=loss_kw_per_k * between(12, 45),
        window_turn_deg=generator.uniform(-60, 60),
        cop_factor=between(0.85, 1.1),
        fixed_share=between(0.03, 0.1),
        roof_tilt_deg=between(15, 50),
        roof_turn_deg=generator.uniform(-60, 60),
    )
    comfort = (OUT_BY_DAY, COOL_NIGHTS, STEADY)[generator.integers(3)]
    return Scenario(
        rig_site(f"random-{seed}", comfort, **devices), traits, f"a random home heated by {emitter}"
    )
