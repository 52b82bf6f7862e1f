"""Dong, Zhang and Strbac's equations 10 to 35 and Algorithm 1, as matrices. Shares no code with the product.

Equations 15, 16 and 35 are derived from equation 12. A bound that is already broken leaves no margin.
"""

import numpy as np


class MatrixHome:
    def __init__(self, homes, index):
        self.power_kw, psi, gamma, start_c, upsilon, self.low_c, self.high_c, self.at_home = (
            values[index] for values in homes
        )
        steps = np.arange(len(upsilon))
        powers = np.tril(psi ** np.abs(steps[:, None] - steps))
        self.gamma = gamma * powers  # 13
        self.unheated_c = psi ** (steps + 1) * start_c + powers @ upsilon

    def temperature_c(self, on):
        return self.unheated_c + self.gamma @ on  # 12

    def sigma_b(self, on):
        """[t1, t2], worked out only for the pairs that equation 11 allows."""
        room_c = self.temperature_c(on)[:, None, None]
        change_k = self.gamma[:, None, ~on] - self.gamma[:, on, None]
        up_k = np.maximum(self.high_c[:, None, None] - room_c, 0)
        down_k = np.minimum(self.low_c[:, None, None] - room_c, 0)
        sigma = np.zeros((len(on), len(on)))
        sigma[np.ix_(on, ~on)] = ((change_k <= up_k) & (change_k >= down_k)).all(axis=0)  # 14 to 16
        return sigma

    def savings(self, on, demand_kw, price, price_taker=False):
        """[t1, t2], for each hour of a step."""
        sigma_a = np.maximum(0, on[:, None].astype(int) - on)  # 11
        sigma_c = np.clip(np.floor((demand_kw[:, None] - demand_kw) / (2 * self.power_kw)), 0, 1)  # 17, 18
        sigma = sigma_a * self.sigma_b(on) * (1 if price_taker else sigma_c)  # 21
        return self.power_kw * (price[:, None] - price) * sigma  # 23

    def shift(self, on, savings):
        source, target = np.unravel_index(savings.argmax(), savings.shape)  # 25
        if savings[source, target] > 0:
            on[source], on[target] = False, True
        return savings[source, target] > 0

    def comfort(self, room_c, case):
        flexibility = 1 / (self.high_c - self.low_c) if case == "C" else 1  # 27, 37
        return -(flexibility * self.at_home * abs(room_c - (self.low_c + self.high_c) / 2)).mean(
            axis=-1
        )  # 26

    def compensate(self, on, price, saving, case):
        room_c = self.temperature_c(on)
        theta = ~on & (self.gamma <= np.maximum(self.high_c - room_c, 0)[:, None]).all(axis=0)  # 28 to 31
        cost = self.power_kw * price  # 32
        gain = self.comfort(room_c + self.gamma.T, case) - self.comfort(room_c, case)  # 35
        worth = np.where(theta & (cost < saving) & (gain > 1e-14), gain / cost, 0)  # 34
        if worth.max() > 0:
            on[worth.argmax()] = True


def demand_and_price(homes, supply, on):
    demand_kw = supply.other_kw + homes.power_kw @ on  # 8
    return demand_kw, supply.slope * demand_kw + supply.base_per_kwh  # 6


def coordinate(homes, supply, baseline, case):
    """Algorithm 1 for Case A, B or C. Returns the schedules and the number of sweeps."""
    on, sweeps, converged = baseline.copy(), 0, False
    matrices = [MatrixHome(homes, index) for index in range(len(on))]
    demand_kw, _ = demand_and_price(homes, supply, on)
    while not converged:
        converged, sweeps = True, sweeps + 1
        for home, schedule in zip(matrices, on, strict=True):
            price, before = supply.slope * demand_kw + supply.base_per_kwh, schedule.astype(int)
            savings = home.savings(schedule, demand_kw, price)
            if home.shift(schedule, savings):
                converged = False
                if case != "A":
                    home.compensate(schedule, price, savings.max(), case)
                demand_kw = demand_kw + home.power_kw * (schedule - before)
    return on, sweeps


def respond_alone(homes, supply, baseline, case):
    on = baseline.copy()
    demand_kw, price = demand_and_price(homes, supply, on)
    for index, schedule in enumerate(on):
        home = MatrixHome(homes, index)
        while home.shift(schedule, savings := home.savings(schedule, demand_kw, price, price_taker=True)):
            if case != "A":
                home.compensate(schedule, price, savings.max(), case)
    return on
