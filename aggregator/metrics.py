"""The ten building-to-grid metrics of Zhang, Good and Mancarella 2019, doi:10.1016/j.apenergy.2018.10.058.

Arrays are [home, step] on steps of one length. Metrics of the whole fleet also take its total, [step].
`baseline` is what would have happened without the call and `actual` what did. Ratios are fractions.
A metric is None where it is undefined: where it would divide by zero.
"""

import numpy as np
from numpy.typing import ArrayLike

from drivers.series import Array

_ROUNDING = 1e-9


def power_payback_ratio(baseline_kw: ArrayLike, actual_kw: ArrayLike) -> float | None:
    """PPR: the rise of the fleet's peak. Equation 3 less one, as the paper's results give it."""
    baseline_peak_kw = _total(baseline_kw).max()
    return _ratio(_total(actual_kw).max() - baseline_peak_kw, baseline_peak_kw)


def coincidence_factor(power_kw: ArrayLike) -> float | None:
    """The fleet's peak over the sum of its homes' own peaks."""
    return _ratio(_total(power_kw).max(), _by_home(power_kw).max(axis=1).sum())


def constant_to_maximum_ratio(available_kw: ArrayLike) -> float | None:
    """CMR: the share of the flexibility in the service windows that a constant offer uses (equation 4)."""
    total_kw = _total(available_kw)
    return _ratio(total_kw.min(), total_kw.mean())


def energy_payback_ratio(baseline_kw: ArrayLike, actual_kw: ArrayLike, call: slice) -> float | None:
    """EPR: the extra energy after the steps of the `call`, over the energy deployed in them.

    Positive when more is drawn afterwards, in either direction. This is the reading of the paper's text and
    results; its equation 5 sums the whole day.
    """
    change_kw = _total(actual_kw) - _total(baseline_kw)
    _, end, _ = call.indices(len(change_kw))
    return _ratio(change_kw[end:].sum(), abs(change_kw[call].sum()))


def total_energy_change_ratio(baseline_kw: ArrayLike, actual_kw: ArrayLike) -> float | None:
    """TECR: the rise of the electricity used over all steps (equation 6)."""
    baseline = _total(baseline_kw).sum()
    return _ratio(_total(actual_kw).sum() - baseline, baseline)


def net_energy_transfer_ratio(
    baseline_kw: ArrayLike, actual_kw: ArrayLike, baseline_gas_kw: ArrayLike, actual_gas_kw: ArrayLike
) -> float | None:
    """NETR: the extra gas for each unit by which the electricity changed (equation 7)."""
    gas = _total(actual_gas_kw).sum() - _total(baseline_gas_kw).sum()
    return _ratio(gas, abs(_total(actual_kw).sum() - _total(baseline_kw).sum()))


def impacted_dwellings_percentage(baseline_on: ArrayLike, actual_on: ArrayLike) -> float | None:
    """IDP: the share of homes whose running time in the call changed (equation 8).

    Give the call's steps only. `on` is true or false, or the share of each step for which the unit ran.
    """
    lost_steps = _lost_steps(baseline_on, actual_on)
    return _ratio(np.count_nonzero(abs(lost_steps) > _ROUNDING), len(lost_steps))


def average_disruption_duration(baseline_on: ArrayLike, actual_on: ArrayLike, step_s: float) -> float | None:
    """ADD: the minutes of running that an impacted home lost or gained in the call (equation 9)."""
    lost_steps = _lost_steps(baseline_on, actual_on)
    return _ratio(abs(lost_steps.sum()) * step_s / 60, np.count_nonzero(abs(lost_steps) > _ROUNDING))


def average_power_contribution(
    baseline_kw: ArrayLike, actual_kw: ArrayLike, baseline_on: ArrayLike, actual_on: ArrayLike
) -> float | None:
    """APC: the kW that a home gives while it is disrupted (equation 10). Give the call's steps only."""
    lost_steps = _lost_steps(baseline_on, actual_on).sum()
    saved = _total(baseline_kw).sum() - _total(actual_kw).sum()
    return _ratio(saved * np.sign(lost_steps), abs(lost_steps))


def worst_discomfort_k(temperature_c: ArrayLike, low_c: ArrayLike, high_c: ArrayLike) -> Array:
    """Each home's largest distance from its comfort band (equations 11 and 12).

    `high_c` is infinite during a setback, when a room that is still warm troubles nobody.
    """
    room_c = _by_home(temperature_c)
    outside_k = np.maximum(_by_home(low_c) - room_c, room_c - _by_home(high_c))
    return np.asarray(np.maximum(outside_k.max(axis=1), 0.0))


def probability_of_comfort_variation(baseline_k: ArrayLike, actual_k: ArrayLike, level_k: float) -> float:
    """PoCV, from each home's `worst_discomfort_k` (equations 13 to 15).

    For a negative `level_k`, the share of homes that lose at least that much comfort; else that gain it.
    """
    gain_k = np.asarray(baseline_k, dtype=float) - np.asarray(actual_k, dtype=float)
    reached = gain_k <= level_k + _ROUNDING if level_k < 0 else gain_k >= level_k - _ROUNDING
    return float(reached.mean())


def _by_home(values: ArrayLike) -> Array:
    return np.atleast_2d(np.asarray(values, dtype=float))


def _total(values: ArrayLike) -> Array:
    return np.asarray(_by_home(values).sum(axis=0))


def _lost_steps(baseline_on: ArrayLike, actual_on: ArrayLike) -> Array:
    return np.asarray((_by_home(baseline_on) - _by_home(actual_on)).sum(axis=1))


def _ratio(part: float | np.number, whole: float | np.number) -> float | None:
    return float(part / whole) if whole > _ROUNDING else None
