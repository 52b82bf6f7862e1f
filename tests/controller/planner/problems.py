"""Seeded random homes and prices, as planning problems."""

from dataclasses import replace

import numpy as np

from controller.outlook import PriceOutlook, TankOutlook, Taper, ZoneOutlook
from controller.planner.assets.battery import Storage
from controller.planner.assets.pv import Solar
from controller.planner.assets.tank import Tank
from controller.planner.assets.zone import Zone
from controller.planner.horizon import build_horizon
from controller.planner.planner import Problem
from controller.planner.solvers.switching import Dwell
from controller.site import Battery

MIDNIGHT = 1_704_844_800.0  # 10 January 2024


def zone(horizon, room_c=20.8, outdoor_c=2.0, loss=0.18, mass=9.0, max_kw=3.0, cop=3.2, **keys):
    """Light air on a heavy mass, with the steady gain 1 / `loss`."""
    ones, rates = np.ones(len(horizon)), np.array([loss / mass, 0.9])
    unheated_c = outdoor_c + 3 + (room_c - outdoor_c - 3) * np.exp(-rates[0] * np.cumsum(horizon.hours))
    outlook = ZoneOutlook(
        room_c=room_c,
        unheated_c=unheated_c,
        rates_per_h=rates,
        gains_k_per_kwh=np.array([0.96, 0.04]) * rates / loss,
        max_power_kw=max_kw * ones,
        cop=cop * ones,
        taper=Taper(max_kw * np.array([0.2, 0.4, 0.6]), np.array([0.9, 0.8, 0.7])),
        present_share=0.9,
        cooling_cop=cop * ones,
        burst_kw=0.0,
        margin_k=0 * ones,
        deepest_setback_k=10.0,
    )
    return Zone("heat_pump", outlook, 20 * ones, 23 * ones, **keys)


def tank(horizon, temperature_c=54.0, draw_kw=0.3, **keys):
    ones = np.ones(len(horizon))
    outlook = TankOutlook(temperature_c, 0.23, 0.002, 18.0, 1.0, 2.3, draw_kw * ones, 0 * ones)
    return Tank("tank", outlook, 45 * ones, 65 * ones, **keys)


def battery(soc=0.5, capacity_kwh=10.0, max_power_kw=5.0, **keys):
    plate = Battery(profile="rig", capacity_kwh=capacity_kwh, max_power_kw=max_power_kw, **keys)
    return Storage("battery", plate, soc)


def hourly_horizon(now=MIDNIGHT, hours=24):
    return build_horizon(now, hours * 3600.0, MIDNIGHT + 3600.0 * np.arange(hours + 26))


def problem_of(horizon, assets, buy, sell=0.0, load_kw=0.5, **keys):
    ones = np.ones(len(horizon))
    return Problem(
        horizon, PriceOutlook(buy * ones, sell * ones, horizon.end), load_kw * ones, assets, **keys
    )


def random_problem(seed, kind="modulating", later_s=0.0):
    """`kind` is modulating, on_off, negative or inverted (export paid above import)."""
    random = np.random.default_rng(seed)
    horizon = hourly_horizon(MIDNIGHT + 300.0 * random.integers(288) + later_s)
    hour = ((horizon.middles - MIDNIGHT) // 3600).astype(int)
    day = np.arange(60)
    spot = 0.1 + 0.06 * np.sin((day - 3) * np.pi / 6) * random.uniform(0.3, 1.5) + random.normal(0, 0.015, 60)
    spot = np.maximum(spot, 0.005)[hour]
    buy, sell = spot + random.uniform(0.02, 0.15), spot
    if kind == "negative":
        dip = random.uniform(0.3, 0.7) * ((hour + random.integers(24)) % 24 < 6)
        buy, sell = buy - dip, sell - dip
    if kind == "inverted":
        sell = np.full(len(hour), np.quantile(buy, random.uniform(0.3, 0.9)))
    loss = random.uniform(0.1, 0.28)
    assets = [
        zone(
            horizon,
            random.uniform(20.3, 22),
            random.uniform(-6, 8),
            loss,
            loss * random.uniform(30, 120),
            16 * loss,
        ),
        tank(horizon, random.uniform(48, 62), random.uniform(0.1, 0.6, 60)[hour]),
    ]
    if kind == "on_off":
        dwells = [
            Dwell(s, s, bool(random.integers(2)), horizon.now - 300 * random.integers(1, 6))
            for s in (900, 600)
        ]
        assets = [
            replace(asset, on_off=True, dwell=dwell) for asset, dwell in zip(assets, dwells, strict=True)
        ]
    if kind in ("negative", "inverted") or random.random() < 0.7:
        assets.append(battery(random.uniform(0.1, 0.95), random.uniform(5, 15), random.uniform(2.5, 6)))
    sun = np.maximum(np.sin((hour % 24 - 6.5) * np.pi / 11), 0) * random.uniform(0, 5)
    assets.append(Solar("roof", sun))
    load_kw = random.uniform(0.2, 1.0, 60)[hour]
    return problem_of(horizon, assets, buy, sell, load_kw, import_limit_kw=11.0, export_limit_kw=7.0)
