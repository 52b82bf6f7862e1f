import numpy as np
import pytest

from aggregator.pricing.baseline import Baseline
from aggregator.pricing.dynamics import Response
from aggregator.pricing.lookahead import LookAhead
from aggregator.pricing.model import FlexibilityModel, Scale
from aggregator.pricing.store import Store


@pytest.fixture(scope="session")
def tower():
    """The paper's water tower (Table 3), with a price response of our own."""
    beta, knots = (0.1, 0.3, 0.25, 0.2, 0.1, 0.05), (0.2, 0.4, 0.6, 0.8)
    return Response(12720 / 3600, 0.9, 2.1, (-0.07, 0.88, -0.88, 1.0), beta, knots, 0.087, 0.03)


@pytest.fixture(scope="session")
def model(tower):
    wave = np.sin(np.arange(24) / 24 * 2 * np.pi)
    baseline = Baseline("Europe/Copenhagen", tuple(40 - 15 * wave), tuple(35 - 10 * wave))
    return FlexibilityModel(
        tower, LookAhead(0.9, least_spread=0.1), baseline, Scale(0.1, 0.4), Scale(0.0, 100.0), Store.of(tower)
    )


@pytest.fixture(scope="session")
def simulate():
    """Equations 1 to 4 as printed, by Euler and Maruyama: hourly means of demand for each path."""

    def run(response, ranks, steps, state, generator, paths=1, cuts=100):
        states, means = np.full(paths, state), np.zeros((len(ranks), paths))
        for hour, (g, base) in enumerate(zip(response.price_effect(ranks), steps.baseline, strict=True)):
            for _ in range(cuts):
                delta = 2 / (1 + np.exp(-response.eagerness * (response.state_effect(states) + g))) - 1
                demand = base + delta * response.flexible_share * np.where(delta > 0, 1 - base, base)
                noise = states * (1 - states) * response.sigma_x * generator.normal(size=paths) / cuts**0.5
                states = states + (demand - base) / response.capacity_h / cuts + noise
                means[hour] += demand / cuts
        return means + response.sigma_y * generator.normal(size=means.shape)

    return run
