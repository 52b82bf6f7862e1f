"""The paper's scenarios, and the metrics of one random day."""

from dataclasses import dataclass, replace

import numpy as np

from aggregator import metrics
from drivers.series import MINUTE, Array
from simulators.studies.reserve.cluster import (
    ON_CALL,
    SUSTAIN_MINUTES,
    WINDOWS,
    Cluster,
    Release,
    Service,
    Trace,
)
from simulators.studies.reserve.day import ACTIVE_TARGET_C, MINUTES, SETBACK_C, draw_households
from simulators.studies.reserve.dwellings import FLAT, HOUSE, Kind, draw_dwellings
from simulators.studies.reserve.physics import BAND_K, draw_state

CALL_START = 18 * 60
NOTICED_K = 0.1
POCV_LEVELS_K = (-2.0, -1.5, -1.0, -0.5, -NOTICED_K, NOTICED_K, 0.5, 1.0)
GROUP_SIZES, GROUP_DRAWS = (5, 15, 50, 200), 100

Figures = dict[str, float | None]


@dataclass(frozen=True, slots=True)
class Scenario:
    kind: Kind
    service: Service
    hybrid: bool = False


_LETTERS = {"A": (HOUSE, True), "B": (HOUSE, False), "C": (FLAT, True), "D": (FLAT, False)}
_ENDINGS = {"1": (False, False), "2": (True, False), "1.h": (False, True)}
SCENARIOS = {
    f"{letter}.{ending}": Scenario(kind, Service(upward, partial), hybrid)
    for letter, (kind, upward) in _LETTERS.items()
    for ending, (partial, hybrid) in _ENDINGS.items()
}
STAGGERED = ("A.1", "C.1")
RELEASES: tuple[Release, ...] = ("timed", "capped")


@dataclass(frozen=True, slots=True)
class Outcome:
    figures: Figures
    pocv: Figures


@dataclass(frozen=True, slots=True)
class Round:
    """By scenario. `windows` (then by start) and `coincidence` (then by group size) are the first round's."""

    scenarios: dict[str, Outcome]
    staggered: dict[str, Outcome]
    windows: dict[str, dict[str, Figures]]
    coincidence: dict[str, Figures]
    epr_24h: Figures


def run_round(dwellings: int, number: int, generator: np.random.Generator) -> Round:
    result = Round({}, {}, {}, {}, {})
    (group_generator,) = generator.spawn(1)
    for kind in (HOUSE, FLAT):
        drawn = (
            draw_dwellings(kind, dwellings, generator),
            draw_households(dwellings, kind.most_people, generator),
            draw_state(dwellings, generator),
        )
        clusters = {hybrid: Cluster(*drawn, hybrid=hybrid) for hybrid in (False, True)}
        for name, scenario in SCENARIOS.items():
            if scenario.kind is not kind:
                continue
            cluster, service = clusters[scenario.hybrid], scenario.service
            result.scenarios[name] = evening_call(cluster, service)
            if name in STAGGERED:
                for release in RELEASES:
                    outcome = evening_call(cluster, replace(service, release=release))
                    result.staggered[f"{name} {release}"] = outcome
            if number == 0 and not scenario.hybrid:
                result.windows[name] = _over_windows(cluster, service)
                if not service.partial:
                    result.coincidence[name] = _coincidence_by_size(cluster, service, group_generator)
                    result.epr_24h[name] = _payback_in_24_hours(cluster, service)
    return result


def evening_call(cluster: Cluster, service: Service) -> Outcome:
    """The metrics of a call from 18:00 to 20:00, over the day that ends at midnight."""
    baseline = cluster.baseline
    evening = cluster.called(service, CALL_START, MINUTES - CALL_START)
    power_kw = np.concatenate([baseline.power_kw[:CALL_START], evening.power_kw])
    gas_kw = np.concatenate([baseline.gas_kw[:CALL_START], evening.gas_kw])
    totals_kw = baseline.power_kw.sum(axis=1), power_kw.sum(axis=1)
    call = slice(CALL_START, CALL_START + SUSTAIN_MINUTES)
    on_call_kw = cluster.available_kw(upward=service.upward)[ON_CALL]

    # Comfort counts from the call's start. Over the whole day the morning's warm-up would be
    # most homes' worst moment, with or without the call, and hide what the call did.
    active = cluster.households.active[CALL_START:].T
    band_c = (
        np.where(active, ACTIVE_TARGET_C, SETBACK_C) - BAND_K,
        np.where(active, ACTIVE_TARGET_C + BAND_K, np.inf),
    )
    usual_k = metrics.worst_discomfort_k(baseline.room_c[CALL_START:].T, *band_c)
    called_k = metrics.worst_discomfort_k(evening.room_c.T, *band_c)

    figures = {
        "ppr": metrics.power_payback_ratio(*totals_kw),
        "coincidence_factor": metrics.coincidence_factor((power_kw + cluster.households.appliances_kw).T),
        "cmr": metrics.constant_to_maximum_ratio(on_call_kw)
        if service.partial
        else 1.0,  # equations 4 and 17
        "epr": metrics.energy_payback_ratio(*totals_kw, call),
        "tecr": metrics.total_energy_change_ratio(*totals_kw),
        "netr": metrics.net_energy_transfer_ratio(*totals_kw, baseline.gas_kw, gas_kw),
        **_disruption(baseline, CALL_START, evening),
        "pocv": metrics.probability_of_comfort_variation(usual_k, called_k, -NOTICED_K),
        "max_comfort_loss_k": max(float((called_k - usual_k).max()), 0.0),
        "delivered_kw": float(abs((totals_kw[0] - totals_kw[1])[call].mean())),
        "peak_after_kw": float(totals_kw[1][call.stop :].max()),
        "baseline_peak_kw": float(totals_kw[0].max()),
        "baseline_coincidence_factor": metrics.coincidence_factor(
            (baseline.power_kw + cluster.households.appliances_kw).T
        ),
    }
    pocv: Figures = {
        f"{level_k:+g}": metrics.probability_of_comfort_variation(usual_k, called_k, level_k)
        for level_k in POCV_LEVELS_K
    }
    return Outcome(figures, pocv)


def _disruption(baseline: Trace, start: int, called: Trace) -> Figures:
    power_kw = baseline.power_kw[start : start + SUSTAIN_MINUTES].T, called.power_kw[:SUSTAIN_MINUTES].T
    on = power_kw[0] > 0, power_kw[1] > 0
    return {
        "idp": metrics.impacted_dwellings_percentage(*on),
        "add": metrics.average_disruption_duration(*on, MINUTE),
        "apc": metrics.average_power_contribution(*power_kw, *on),
    }


def _over_windows(cluster: Cluster, service: Service) -> dict[str, Figures]:
    return {
        f"{start // 60:02}:{start % 60:02}": _disruption(
            cluster.baseline, start, cluster.called(service, start, SUSTAIN_MINUTES)
        )
        for start in WINDOWS
    }


def _coincidence_by_size(cluster: Cluster, service: Service, generator: np.random.Generator) -> Figures:
    """The worst of many random groups of each size, as in the paper's Figure 11."""
    evening = cluster.called(service, CALL_START, MINUTES - CALL_START)
    heat_pumps_kw = np.concatenate([cluster.baseline.power_kw[:CALL_START], evening.power_kw])
    homes_kw: Array = np.ascontiguousarray((heat_pumps_kw + cluster.households.appliances_kw).T)
    return {
        str(size): max(
            metrics.coincidence_factor(generator.choice(homes_kw, size, replace=False)) or 0.0
            for _ in range(GROUP_DRAWS)
        )
        for size in GROUP_SIZES
        if size <= len(homes_kw)
    }


def _payback_in_24_hours(cluster: Cluster, service: Service) -> float | None:
    minutes = SUSTAIN_MINUTES + MINUTES
    return metrics.energy_payback_ratio(
        cluster.uncalled(CALL_START, minutes).power_kw.T,
        cluster.called(service, CALL_START, minutes).power_kw.T,
        slice(0, SUSTAIN_MINUTES),
    )
