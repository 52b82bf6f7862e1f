from dataclasses import replace

import numpy as np

from controller.cycle import Controller
from simulators.backtest.foresight.policy import Foresight
from simulators.scenarios.homes import HOMES
from simulators.scenarios.inputs import make_inputs
from simulators.scenarios.loop import controlled_by, run
from simulators.scenarios.news import News

SCENARIO = HOMES["family-house"]
MIDNIGHT = 1704668400.0
START, NOW, END = (MIDNIGHT + 3600 * hours for hours in (10, 13, 14))
SHARED_TICKS = 36  # from 10:00 to 12:55; tomorrow's prices are published at 13:00


def with_another_future(inputs):
    """What cannot be known before 13:00 differs: tomorrow's prices, and the coming weather, load and draws.

    The weather forecast is made from the true weather, so that keeps what the last forecast has covered.
    """
    later = START + 300 * np.arange(inputs.conditions.slots) >= NOW
    changes = {"outdoor_c": -9.0, "ghi_w_m2": 300.0, "load_kw": 2.0, "occupants_kw": 1.0, "draw_l_s": 0.01}
    series = {name: getattr(inputs.conditions, name) + change * later for name, change in changes.items()}
    forecast_until = MIDNIGHT + 3600 * (7 + 48)
    return replace(
        inputs,
        conditions=replace(inputs.conditions, **series),
        prices=[
            replace(slot, import_per_kwh=2.0) if slot.start >= MIDNIGHT + 86400 else slot
            for slot in inputs.prices
        ],
        weather=[
            replace(each, temperature_c=-20.0) if each.time > forecast_until else each
            for each in inputs.weather
        ],
    )


def commands_in_both_futures(make_policy):
    inputs = make_inputs(SCENARIO.site, START, 1)
    for each in (inputs, with_another_future(inputs)):
        home, given = SCENARIO.build(each.conditions), []
        policy = make_policy(home, each)
        run(home, lambda home, policy=policy, given=given: given.append(dict(policy(home))) or given[-1], END)
        yield given


def test_changing_the_future_cannot_change_a_past_command():
    one, other = commands_in_both_futures(
        lambda home, inputs: controlled_by(Controller(SCENARIO.site), News(inputs, SCENARIO.site.zone))
    )
    assert any(commands["heat_pump"] for commands in one[:SHARED_TICKS])
    assert one[:SHARED_TICKS] == other[:SHARED_TICKS]
    assert one[SHARED_TICKS:] != other[SHARED_TICKS:]


def test_the_same_check_catches_a_policy_that_peeks():
    one, other = commands_in_both_futures(lambda home, inputs: Foresight(home, SCENARIO.site, inputs))
    assert one[:SHARED_TICKS] != other[:SHARED_TICKS]
