"""The three water towers and the three buildings."""

from dataclasses import replace

from controller.site.file import PlannerSettings
from drivers.series import DAY, Array
from simulators.scenarios import generated
from simulators.scenarios.homes import COOL_NIGHTS, STEADY, Table, rig_site, water_tower
from simulators.scenarios.inputs import Inputs, Series, make_inputs
from simulators.scenarios.scenario import Scenario, Traits
from simulators.studies.price_control.surroundings import Surroundings

PLANNER = PlannerSettings(every_minutes=60)  # prices change by the hour

# After the paper's towers: a mean demand of 0.41 of the pump, which alone fills the tower in about 3.5 h.
MEAN_DEMAND_L_S, PUMP_L_S, PUMP_KW = 78.0, 190.0, 63.0
LOW_M, HIGH_M = 1.5, 6.0
TOWERS = ((3.5, 0.25), (2.8, 0.15), (4.4, 0.35))
"""The hours that filling takes, and the pipe's share of the head."""

OFFICE_HOURS: Table = {
    "low_c": 17.0,
    "high_c": 24.0,
    "periods": [{"days": "mon-fri", "from": "07:00", "to": "18:00", "low_c": 20.5, "high_c": 24.0}],
}
BUILDINGS = (
    ("house", COOL_NIGHTS, 3.0, Traits(0.17, mass_h=80.0, window_m2=4.5)),
    ("office", OFFICE_HOURS, 6.0, Traits(0.3, mass_h=60.0, emitter="fan", window_m2=9.0)),
    ("shop", STEADY, 4.0, Traits(0.25, mass_h=120.0, emitter="floor", emitter_lag_h=4.0, window_m2=6.0)),
)

Plant = tuple[Scenario, Inputs]


def towers(around: Surroundings) -> list[Plant]:
    """As in the paper, the second and third meet the first one's demand of one and two weeks later."""
    plants = []
    for weeks, (fill_h, friction_share) in enumerate(TOWERS):
        area_m2 = fill_h * 3.6 * PUMP_L_S / (HIGH_M - LOW_M)
        scenario = water_tower(PUMP_KW, PUMP_L_S, area_m2, LOW_M, HIGH_M, friction_share)

        def demand_l_s(times: Array, scenario: Scenario = scenario, weeks: int = weeks) -> Array:
            later = times + weeks * 7 * DAY
            if around.water_share:
                return MEAN_DEMAND_L_S * around.water_share(later)
            return MEAN_DEMAND_L_S * generated.demand_share(later, scenario.site.zone, around.seed)

        plants.append(_plant(scenario, around, demand_l_s))
    return plants


def buildings(around: Surroundings) -> list[Plant]:
    """As in the paper, only the heat pumps draw power."""
    plants = []
    for name, comfort, power_kw, traits in BUILDINGS:
        pump = {"kind": "heat_pump", "control": "power", "max_power_kw": power_kw}
        site = rig_site(name, comfort, room={"kind": "thermostat"}, heat_pump=pump)
        plants.append(_plant(Scenario(site, traits), around))
    return plants


def _plant(scenario: Scenario, around: Surroundings, demand_l_s: Series | None = None) -> Plant:
    site = scenario.site.model_copy(update={"planner": PLANNER})
    inputs = make_inputs(
        site,
        around.first.start,
        around.days,
        around.seed,
        prices=[],
        weather=around.weather,
        load_kw=lambda times: 0 * times,
        demand_l_s=demand_l_s,
    )
    return replace(scenario, site=site), inputs
