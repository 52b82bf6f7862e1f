"""Controllers that are told the future: the paper's measure of the potential."""

from dataclasses import replace

import numpy as np

from controller.learning.tower import TowerLearner
from controller.outlook import TowerOutlook
from controller.site import Site
from drivers.series import Array
from simulators.plant.conditions import SLOT_S, Conditions
from simulators.scenarios.news import USUAL_ERROR, News
from simulators.studies.price_control.portfolio import Portfolio

RESERVE_M = 0.05  # for the level sensor's noise and the pump's curve; none is needed for the demand


class Clairvoyant(TowerLearner):
    """Keeps what `learner` knows of the pump, but gives the true demand in place of a forecast."""

    def __init__(self, site: Site, name: str, learner: TowerLearner, conditions: Conditions) -> None:
        super().__init__(site, name)
        vars(self).update(vars(learner))
        self._edges = conditions.start + SLOT_S * np.arange(conditions.slots + 1)
        self._litres = np.append(0.0, np.cumsum(conditions.demand_l_s * SLOT_S))

    def outlook(self, edges: Array, level_m: float) -> TowerOutlook:
        outflow_l_s = np.diff(np.interp(edges, self._edges, self._litres)) / np.diff(edges)
        reserve_m = np.full(len(outflow_l_s), RESERVE_M)
        return replace(super().outlook(edges, level_m), outflow_l_s=outflow_l_s, reserve_m=reserve_m)


def grant_foresight(portfolio: Portfolio) -> None:
    for member in portfolio.members:
        member.news = News(member.inputs, member.site.zone, USUAL_ERROR.scaled(0.0))
        for tower in member.controller.home.towers:
            tower.learner = Clairvoyant(member.site, tower.name, tower.learner, member.inputs.conditions)
