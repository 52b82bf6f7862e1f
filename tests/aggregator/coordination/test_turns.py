import numpy as np
import pytest
from pytest import approx

from aggregator.coordination.turns import negotiate

TARIFF = np.array([0.30, 0.10, 0.25, 0.30])
SLOPE = 0.2
# 8 kWh a home, with tariff + SLOPE * kW the same in each hour.
OPTIMUM_KW = 2 + (TARIFF.mean() - TARIFF) / SLOPE


class Stores:
    """Homes that need 8 kWh in any of four hours. `answers(home, times_asked)` says whether one is heard."""

    def __init__(self, count, answers=lambda home, asked: True):
        self.homes, self.answers = [str(n) for n in range(count)], answers
        self.asked, self.applied = dict.fromkeys(self.homes, 0), {}

    async def ask(self, question):
        profiles_kw = {}
        for home, target_kw in question.targets_kw.items():
            self.asked[home] += 1
            if self.answers(home, self.asked[home]):
                profiles_kw[home] = self.best(question.price_per_kwh, question.weight, target_kw)
                if question.apply:
                    self.applied[home] = question.price_per_kwh, question.weight, target_kw
        return profiles_kw

    def best(self, price_per_kwh, weight, target_kw):
        wish_kw = target_kw - (TARIFF + price_per_kwh) / max(weight, 1e-6)
        cut_kw = ((np.sort(wish_kw)[::-1].cumsum() - 8) / np.arange(1, 5)).max()
        return np.maximum(wish_kw - cut_kw, 0)

    def negotiate(self, apply=True):
        return negotiate(self.ask, self.homes, 4, SLOPE, 30, apply=apply)


@pytest.mark.parametrize("count", [1, 5, 203])
async def test_the_fleet_reaches_the_optimum_of_its_joint_cost(count):
    agreement = await Stores(count).negotiate()
    assert agreement.converged
    assert agreement.unsteered_total_kw / count == approx([0, 8, 0, 0])
    assert agreement.agreed_total_kw / count == approx(OPTIMUM_KW, abs=0.05)


async def test_a_change_that_all_homes_see_later_moves_them_no_more_than_the_slope_allows():
    stores = Stores(100)
    await stores.negotiate()
    surprise = np.array([-0.02, 0, 0, 0])
    later_kw = [stores.best(price + surprise, *rest) for price, *rest in stores.applied.values()]
    assert np.mean(later_kw, axis=0) == approx(OPTIMUM_KW, abs=0.02 / SLOPE + 0.05)


async def test_the_others_make_up_for_a_home_that_falls_silent():
    stores = Stores(8, lambda home, asked: home != "0" or asked <= 2)
    agreement = await stores.negotiate()
    assert set(agreement.agreed) == set(stores.applied) == set(stores.homes[1:])
    assert sum(agreement.agreed.values()) + np.array([0, 8, 0, 0]) == approx(8 * OPTIMUM_KW, abs=0.4)
    assert stores.asked["0"] == 4


async def test_a_home_that_misses_every_other_question_stays_in():
    stores = Stores(8, lambda home, asked: home != "0" or asked % 2 == 0)
    agreement = await stores.negotiate()
    assert set(stores.applied) == set(stores.homes)
    assert agreement.agreed_total_kw == approx(8 * OPTIMUM_KW, abs=0.4)


async def test_a_dry_run_applies_nothing():
    stores = Stores(3)
    assert len((await stores.negotiate(apply=False)).agreed) == 3
    assert not stores.applied


@pytest.mark.parametrize("answered", [0, 1])
async def test_a_fleet_that_is_silent_agrees_to_nothing(answered):
    agreement = await Stores(3, lambda home, asked: asked <= answered).negotiate()
    assert not agreement.agreed
    assert not agreement.converged
