from dataclasses import fields

import numpy as np
import pytest

from simulators.plant.conditions import Conditions

NEW_YEAR_2024 = 1704067200.0


@pytest.fixture
def steady():
    """Three days of conditions that stay as given; an array stands for itself."""

    def make(start=NEW_YEAR_2024, latitude=56.0, **given):
        values = {"outdoor_c": 8.0, "low_c": 20.0, "high_c": 24.0} | given
        names = [field.name for field in fields(Conditions)[3:]]
        return Conditions(
            start, latitude, 0.0, *(np.full(864, values.get(name, 0.0), float) for name in names)
        )

    return make
