import numpy as np
import pytest

from controller.learning.arx import fit_arx
from drivers.errors import InputError


def process(steps, far=0.05, noise_k=0.01):
    random = np.random.default_rng(0)
    heat, outdoor_c, sun = (
        random.uniform(0, 3, steps),
        random.normal(5, 3, steps),
        random.uniform(0, 500, steps),
    )
    room_c = np.full(steps, 20.0)
    for i in range(13, steps):
        room_c[i] = 1.2 * room_c[i - 1] - 0.3 * room_c[i - 2] + far * room_c[i - 13] + 0.6
        room_c[i] += 0.1 * heat[i] + 0.05 * heat[i - 1] + 0.02 * outdoor_c[i - 1] + 2e-4 * sun[i - 1]
        room_c[i] += random.normal(0, noise_k)
    return room_c, heat, outdoor_c, sun


def test_known_coefficients_are_recovered_across_gaps():
    room_c, *inputs = process(3000)
    room_c[500:520] = inputs[0][900] = np.nan
    model = fit_arx(room_c, *inputs, [(1, 2, 13)])
    assert model.room == pytest.approx([1.2, -0.3, 0.05], abs=0.004)
    assert [*model.heat, model.outdoor, model.sun] == pytest.approx([0.1, 0.05, 0.02, 2e-4], rel=0.02)
    assert model.rmse_k == pytest.approx(0.01, rel=0.05)


@pytest.mark.parametrize("far", [0.0, 0.05])
def test_aic_takes_the_lag_of_an_hour_only_where_it_matters(far):
    assert (13 in fit_arx(*process(3000, far)).lags) == bool(far)


def test_a_process_without_noise_is_forecast_exactly():
    room_c, *inputs = process(400, noise_k=0.0)
    model = fit_arx(room_c[:300], *(each[:300] for each in inputs))
    assert model.predict(room_c[:301], *(each[300:] for each in inputs)) == pytest.approx(room_c[301:])
    assert model.impulse_response(2) == pytest.approx([0.1, 1.2 * 0.1 + 0.05])


def test_too_few_steps_are_refused():
    with pytest.raises(InputError, match="there are 7"):
        fit_arx(*process(20))
