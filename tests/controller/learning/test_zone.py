"""The zone's learner on houses that it was not built from."""

import copy
import pickle
from dataclasses import replace

import numpy as np
import pytest

from controller.forecasts.load import LoadForecast
from controller.learning.model import ZoneModel
from controller.learning.zone import ZoneLearner
from controller.outlook import WeatherOutlook
from drivers.series import DAY, HOUR
from drivers.vocabulary import Command, Reading
from tests.controller.learning.other_house import FLAT, MONDAY, RADIATORS, SLAB, OtherHouse, live, swinging

LEADS_H = np.array([1, 3, 6])


def outlook_of(learner, house, outdoor_c=None):
    outdoor_c = house.outdoor_c if outdoor_c is None else outdoor_c
    weather = WeatherOutlook(np.full(24, outdoor_c), np.zeros(24))
    return learner.outlook(house.time + HOUR * np.arange(25), weather, house.air_c)


def true_pulse_k(house, sign=1):
    """What an hour at full power adds to the room, after each of `LEADS_H`."""
    courses = []
    for power_kw in (house.build.power_kw, 0.0):
        twin, course = house.branch(), []
        for step in range(72):
            later_kw = 0.45 * house.build.power_kw
            twin.advance(Command(power_kw=power_kw if step < 12 else later_kw, cooling=sign < 0))
            course.append(twin.air_c)
        courses.append(np.array(course)[LEADS_H * 12 - 1])
    return courses[0] - courses[1]


def learned_pulse_k(learner, house, sign=1):
    seen, power_kw = outlook_of(learner, house), house.build.power_kw
    heat_kw = seen.cop[0] * np.diff([0, *seen.taper.knees_kw, power_kw]) @ [1, *seen.taper.shares]
    heat_kw = heat_kw if sign > 0 else -power_kw * seen.cooling_cop[0]
    rates = seen.rates_per_h
    left = np.exp(-np.outer(LEADS_H - 1, rates)) - np.exp(-np.outer(LEADS_H, rates))
    return heat_kw * left @ (seen.gains_k_per_kwh / rates)


def taught(build, days, command=swinging, more_days=1):
    house = OtherHouse(build, int(days) + more_days)
    learner = ZoneLearner(house.site)
    live(house, learner, days, command)
    return house, learner


@pytest.fixture(scope="module")
def lived_in():
    return taught(RADIATORS, 2, more_days=3)


@pytest.fixture
def house_and_learner(lived_in):
    return lived_in[0].branch(), copy.deepcopy(lived_in[1])


@pytest.mark.parametrize("build", [FLAT, SLAB], ids=["flat", "slab"])
def test_two_days_teach_how_the_room_answers_to_power(build):
    house, learner = taught(build, 2)
    true_k = true_pulse_k(house)
    assert np.abs(learned_pulse_k(learner, house) - true_k).max() < 0.15 * true_k.max()
    assert np.abs(learned_pulse_k(ZoneLearner(house.site), house) - true_k).max() > 0.4 * true_k.max()


def test_a_heat_meter_gives_the_true_heat_loss_and_fixed_draw():
    house, learner = taught(replace(SLAB, metered=True), 2)
    assert learner.model.heat_metered
    assert learner.summary().heat_loss_kw_per_k == pytest.approx(SLAB.loss_kw_per_k, rel=0.2)
    assert learner.summary().fixed_draw_kw == pytest.approx(0.25 * 3.0, abs=0.15)
    assert outlook_of(learner, house).burst_kw > 1.5


@pytest.mark.parametrize("share", [0.0, 0.9], ids=["car", "oven"])
def test_how_much_of_the_households_use_warms_the_room_is_learned(share):
    house = OtherHouse(RADIATORS, 3)
    learner, household = ZoneLearner(house.site), LoadForecast(house.site.zone)
    for hours, used_kw in [(3, 0.0), (1, 2.0), (4, 0.0), (1, 3.0)] * 5:
        house.stove_kw = share * used_kw
        for _ in range(12 * hours):
            sample = replace(house.sample(swinging(house)), load_kw=0.4 + used_kw)
            learner.observe(sample, household.observe(sample))
        if (job := learner.refit_job(house.time)) and (model := job()):
            learner.adopt(model)
    assert learner.model.parameters["appliance_share"] == pytest.approx(share, abs=0.25)


def test_cooling_is_learned_as_heat_taken_out():
    def cooling(house):
        return Command(power_kw=1.2 * (house.time % (5 * HOUR) < 2 * HOUR), cooling=True)

    house, learner = taught(
        replace(RADIATORS, can_cool=True, mean_outdoor_c=28, emitter=4, emitter_lag_h=0.2), 2, cooling
    )
    assert learned_pulse_k(learner, house, -1)[0] == pytest.approx(true_pulse_k(house, -1)[0], rel=0.3)


def test_warmer_hours_have_the_better_cop(house_and_learner):
    house, learner = house_and_learner
    assert outlook_of(learner, house, 10.0).cop[0] > 1.15 * outlook_of(learner, house, -2.0).cop[0]


def test_a_refit_survives_pickling_and_gives_the_same_model_twice():
    house = OtherHouse(FLAT, 1)
    learner = ZoneLearner(house.site)
    for _ in range(144):
        learner.observe(house.sample(swinging(house)))
    job = learner.refit_job(house.time)
    assert job() is not None
    assert pickle.loads(pickle.dumps(job))() == job()
    assert learner.refit_job(house.time + HOUR) is None


def test_a_night_of_inverted_power_readings_hardly_harms_the_model(house_and_learner):
    house, learner = house_and_learner
    before_k = learned_pulse_k(learner, house)
    for step in range(288):
        sample = house.sample(swinging(house))
        lie = {"pump": Reading(power_kw=2.4 - sample.readings["pump"].power_kw)}
        learner.observe(replace(sample, readings=lie) if step < 96 else sample)
    model = learner.refit_job(house.time)()
    learner.adopt(model or learner.model)
    assert np.abs(learned_pulse_k(learner, house) - before_k).max() < 0.1 * before_k.max()


def test_a_refit_that_forecasts_worse_than_the_model_in_use_gives_nothing(house_and_learner):
    house, learner = house_and_learner
    for _ in range(288):
        learner.observe(house.sample(swinging(house)))
    job = learner.refit_job(house.time)
    rows = job.rows.copy()
    rows[:-288, 5] = np.random.default_rng(0).permutation(rows[:-288, 5])
    assert replace(job, rows=rows)() is None


def test_a_model_that_outlived_its_history_keeps_its_fabric_while_nothing_can_be_fitted(house_and_learner):
    house, old = house_and_learner
    learner = ZoneLearner(house.site)
    learner.adopt(old.model.model_copy(update={"fitted_at": house.time - 3 * DAY}))
    for step in range(42):
        sample = house.sample(swinging(house))
        learner.observe(sample if step < 3 or step > 21 else replace(sample, room_c=None))
    model = learner.refit_job(house.time)() or old.model
    assert model.parameters["loss_kw_per_k"] == pytest.approx(old.model.parameters["loss_kw_per_k"])


def test_after_the_first_week_refits_come_once_a_night():
    house = OtherHouse(RADIATORS, 10)
    learner, asked = ZoneLearner(house.site), []
    for _ in range(10 * 288):
        learner.observe(house.sample(None))
        if house.time % HOUR == 0 and learner.refit_job(house.time):
            asked.append((house.time - MONDAY) / HOUR)
    assert asked[:3] == [3, 6, 9]
    assert [hour for hour in asked if hour > 168] == [170, 194, 218]


def test_a_restart_from_the_stored_model_and_samples_gives_the_same_outlook():
    house = OtherHouse(RADIATORS, 3)
    first, samples = ZoneLearner(house.site), []
    for step in range(720):
        samples.append(house.sample(swinging(house)))
        first.observe(samples[-1])
        if step == 287:
            first.adopt(first.refit_job(house.time)())
    second = ZoneLearner(house.site)
    second.adopt(ZoneModel.model_validate_json(first.model.model_dump_json()))
    for sample in samples:
        second.observe(sample)
    assert outlook_of(second, house).unheated_c == pytest.approx(
        outlook_of(first, house).unheated_c, abs=0.02
    )


def test_a_stored_model_with_missing_unknown_or_wild_parameters_still_loads():
    stored = (
        '{"version": 1, "order": 2, "parameters": {"loss_kw_per_k": 0.21, "air_kwh_per_k": -4, "gone": 1}}'
    )
    house = OtherHouse(RADIATORS, 1)
    learner = ZoneLearner(house.site)
    learner.adopt(ZoneModel.model_validate_json(stored))
    assert learner.summary().heat_loss_kw_per_k == pytest.approx(0.21)
    assert np.isfinite(outlook_of(learner, house).unheated_c).all()


def test_the_margin_follows_the_recent_error(house_and_learner):
    house, calm = house_and_learner
    shaken = copy.deepcopy(calm)
    for step in range(576):
        sample = house.sample(swinging(house))
        calm.observe(sample)
        shaken.observe(replace(sample, room_c=sample.room_c + 0.6 * np.sin(step / 7)))
    assert outlook_of(shaken, house).margin_k[1] > 1.5 * outlook_of(calm, house).margin_k[1]


def test_a_lit_stove_is_picked_up_as_a_drifting_gain(house_and_learner):
    house, learner = house_and_learner
    other, plain = house.branch(), copy.deepcopy(learner)
    house.stove_kw = 1.5
    for _ in range(48):
        learner.observe(house.sample(Command(power_kw=0.6)))
        plain.observe(other.sample(Command(power_kw=0.6)))
    expected_k = outlook_of(learner, house).unheated_c[0] - outlook_of(plain, other).unheated_c[0]
    for _ in range(12):
        house.advance(Command(power_kw=0.0))
        other.advance(Command(power_kw=0.0))
    assert expected_k == pytest.approx(house.air_c - other.air_c, rel=0.25)


def test_a_summer_without_heating_does_not_wash_out_the_fabric(house_and_learner):
    winter = house_and_learner[1].model
    house = OtherHouse(replace(RADIATORS, mean_outdoor_c=19), 3, start=MONDAY + 154 * DAY)
    learner = ZoneLearner(house.site)
    learner.adopt(winter)
    assert live(house, learner, 2, lambda _: Command(power_kw=0.0))
    for name in ("loss_kw_per_k", "air_kwh_per_k", "emitter_lag_h", "fixed_share"):
        assert learner.model.parameters[name] == pytest.approx(winter.parameters[name])


@pytest.mark.parametrize(
    "spoil",
    [
        lambda sample, step: replace(sample, outdoor_c=None, ghi_w_m2=None),
        lambda sample, step: replace(sample, room_c=None),
        lambda sample, step: replace(sample, readings={}),
        lambda sample, step: replace(sample, room_c=20.0, readings={"pump": Reading(power_kw=0.0)}),
        lambda sample, step: replace(sample, room_c=85.0 if step % 7 else 5.0, outdoor_c=float("nan")),
        lambda sample, step: sample if step % 100 < 45 else None,
        lambda sample, step: sample if step % 6 == 0 else None,
    ],
    ids=["no weather", "no room", "no power", "frozen", "wild", "outages", "sparse"],
)
def test_spoiled_samples_leave_a_usable_outlook(spoil):
    house = OtherHouse(RADIATORS, 1)
    learner = ZoneLearner(house.site)
    for step in range(288):
        if sample := spoil(house.sample(swinging(house)), step):
            learner.observe(sample)
        if step % 96 == 95 and (job := learner.refit_job(house.time)):
            learner.adopt(job() or learner.model)
    seen = outlook_of(learner, house)
    assert np.isfinite([*seen.unheated_c, *seen.cop, *seen.margin_k]).all()
    assert (learned_pulse_k(learner, house) > 0).all()
