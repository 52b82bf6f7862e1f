"""Scores the forecasts against naive ones on public data.

    python benchmarks/forecasts.py [--data DIR] [--tuning] [--json] [SUBJECT ...]

Every forecast sees only the past. `--tuning` runs on the periods and areas on which the constants were
chosen; without it, on the others. Errors are root mean squares: of the next step, and of every step of the
next 24 h.
"""

import argparse
import csv
import json
import warnings
from datetime import UTC, datetime
from pathlib import Path
from time import process_time
from zoneinfo import ZoneInfo

import numpy as np

from controller.forecasts.flexibility import FlexibilityForecaster
from controller.forecasts.load import LoadForecast
from controller.forecasts.prices import PriceBook
from controller.forecasts.pv import PvForecast
from controller.forecasts.sun import SLOTS, sun_day
from controller.forecasts.weather import WeatherBook
from controller.learning.tank import AMBIENT_C, WATER_KWH_PER_L_K, TankLearner
from controller.learning.tower import TowerLearner
from controller.outlook import WeatherOutlook
from controller.planner.horizon import build_horizon
from controller.sample import SAMPLE_S, Sample
from controller.site import Site
from drivers.series import DAY, HOUR, PriceSlot, WeatherPoint
from drivers.vocabulary import Reading

EVERY = 5  # steps between forecasts: prime to a day's, so that they start at every time of day
WARM_UP_DAYS = 7


def make_site(zone="UTC", latitude=0.0, longitude=0.0, **device):
    devices = {"meter": {"kind": "meter", "profile": "rig"}, "it": {"profile": "rig", **device}}
    place = {"id": "bench", "timezone": zone, "latitude": latitude, "longitude": longitude}
    return Site.model_validate({"site": place, "clock": {"source": "rig"}, "devices": devices})


def read_columns(path, *names):
    with path.open(encoding="utf-8") as file:
        rows = list(csv.reader(file))
    header = next(number for number, row in enumerate(rows) if names[0] in row)
    start = datetime.fromisoformat(rows[header + 1][0]).replace(tzinfo=UTC).timestamp()
    places = [rows[header].index(name) for name in names]
    return start, *np.array([[float(row[at] or "nan") for at in places] for row in rows[header + 1 :]]).T


def sample(time, reading=None, ghi_w_m2=None, load_kw=None):
    return Sample(time, {"it": reading} if reading else {}, {}, None, None, ghi_w_m2, load_kw)


def half(tuning, start, step_s, *columns):
    """The first half of the series for tuning; else the second, after a week of the first."""
    middle = len(columns[0]) // 2
    span = slice(0, middle) if tuning else slice(middle - int(WARM_UP_DAYS * DAY / step_s), None)
    return start + span.start * step_s, *(column[span] for column in columns)


def naive(values, at, day):
    past = values[at - 7 * day : at].reshape(7, day)
    return {
        "last value": np.full(day, values[at - 1]),
        "yesterday": past[-1],
        "last week": past[0],
        "mean of 7 days": np.nanmean(past, axis=0),
    }


def replay(start, step_s, values, observe, forecast):
    """Each value holds for all the samples of its step. `forecast` gives named arrays."""
    day, errors = int(DAY / step_s), {}
    for at in range(len(values) - day):
        now = start + at * step_s
        if at >= WARM_UP_DAYS * day and at % EVERY == 0:
            forecasts = forecast(now + step_s * np.arange(day + 1), at) | naive(values, at, day)
            for name, said in forecasts.items():
                errors.setdefault(name, []).append(said - values[at : at + day])
        if np.isfinite(values[at]):
            for count in range(1, int(step_s / SAMPLE_S) + 1):
                observe(now + count * SAMPLE_S, at)
    return errors


def score(errors):
    """Only where every method has an answer."""
    table = np.array(list(errors.values()))
    table[:, np.isnan(table).any(axis=0)] = np.nan
    return {
        name: {"next step": np.sqrt(np.nanmean(error[:, 0] ** 2)), "24 h": np.sqrt(np.nanmean(error**2))}
        for name, error in zip(errors, table, strict=True)
    }


def coverage(errors, deviations):
    ratios = np.abs(np.array(errors["Hearthflex"])) / np.array(deviations)
    ratios = ratios[np.isfinite(ratios)]
    return f"{np.mean(ratios < 2):.1%} of errors within two stated deviations"


def load(data, tuning):
    start, watts = read_columns(data / "household/france_load_pv_2024.csv", "load_w")
    start, kw = half(tuning, start, 1800, watts / 1000)
    model, deviations = LoadForecast(ZoneInfo("Europe/Paris")), []

    def forecast(edges, _):
        deviations.append(model.error_kw(edges))
        return {"Hearthflex": model.power_kw(edges)}

    errors = replay(start, 1800, kw, lambda time, at: model.observe(sample(time, load_kw=kw[at])), forecast)
    yield f"Load, kW ({coverage(errors, deviations)})", score(errors)


def pv(data, tuning):
    """The file has no place and no irradiance. The place is read off its sunrises and sunsets; its own PV
    forecast, over the 5 kW that the roof is taken to have, stands in for the irradiance forecast."""
    start, *watts = read_columns(data / "household/france_load_pv_2024.csv", "pv_w", "pv_forecast_w")
    place = 45.8, 6.0
    slots = ((start + 900 + 1800 * np.arange(len(watts[0]))) // SAMPLE_S).astype(int).tolist()
    dark = np.array([sun_day(*place, slot // SLOTS).clear_w_m2[slot % SLOTS] < 20 for slot in slots])
    start, kw, told_kw = half(tuning, start, 1800, *(np.where(dark, 0.0, column / 1000) for column in watts))
    ghi, deviations = 200 * np.maximum(told_kw, 0), []
    kw = np.where(np.isnan(ghi), np.nan, kw)
    model = PvForecast(make_site("UTC", *place, kind="pv", peak_kw=5), "it")

    def forecast(edges, at):
        weather = WeatherOutlook(np.zeros(48), np.nan_to_num(ghi[at : at + 48]))
        deviations.append(np.where(ghi[at : at + 48] > 0, model.error_kw(edges, weather), np.nan))
        return {"Hearthflex": model.power_kw(edges, weather), "the file's forecast": told_kw[at : at + 48]}

    def observe(time, at):
        model.observe(sample(time, Reading(power_kw=float(kw[at])), float(ghi[at])))

    errors = replay(start, 1800, kw, observe, forecast)
    yield f"PV, kW ({coverage(errors, deviations)})", score(errors)


def prices(data, tuning):
    """The day after the last published one, from each local midnight."""
    zone = ZoneInfo("Europe/Copenhagen")
    for area in ("DE_LU", "BE") if tuning else ("DK1",):
        start, per_mwh = read_columns(data / "prices/de_be_dk_2024_hourly.csv", area)
        book, errors = PriceBook(zone), {}
        for at, price in enumerate(per_mwh[:-24].tolist()):
            now = start + at * HOUR
            if at >= 24 * WARM_UP_DAYS and datetime.fromtimestamp(now, zone).hour == 0:
                said = {"Hearthflex": book.outlook(now + HOUR * np.arange(25)).import_per_kwh}
                for name, values in (said | naive(per_mwh, at, 24)).items():
                    errors.setdefault(name, []).append(values - per_mwh[at : at + 24])
            book.update([PriceSlot(now, now + HOUR, price, price)])
        yield f"Prices {area}, EUR/MWh", score(errors)


def weather(data, tuning):
    """With the outdoor sensor and no forecast at all."""
    start, outdoor_c = read_columns(data / "weather/aarhus_2024_open_meteo.csv", "temperature_2m (°C)")
    start, outdoor_c = half(tuning, start - HOUR, HOUR, outdoor_c)
    book = WeatherBook(make_site("UTC", 56.1, 10.2, kind="heat_pump", max_power_kw=3))

    def observe(time, at):
        share = (time - start) / HOUR - at
        book.observe(sample(time, Reading(outdoor_c=outdoor_c[at] * (1 - share) + outdoor_c[at + 1] * share)))

    means_c = (outdoor_c[1:] + outdoor_c[:-1]) / 2
    errors = replay(start, HOUR, means_c, observe, lambda e, _: {"Hearthflex": book.outlook(e).outdoor_c})
    yield "Outdoor temperature, K", score(errors)


def hot_water(data, tuning):
    """Hourly heat drawn, 35 K above the mains, from a mixed tank whose heater holds its temperature."""
    l_per_h = np.loadtxt(data / "household/dhwcalc_200l_10min.txt").reshape(-1, 6).mean(axis=1)
    monday = datetime(2018, 1, 1, tzinfo=UTC).timestamp()
    start, kw = half(tuning, monday, HOUR, l_per_h * 35 * WATER_KWH_PER_L_K)
    model = TankLearner(make_site(kind="water_heater", max_power_kw=3, volume_l=200), "it")

    def observe(time, at):
        power_kw = kw[at] + model.summary()["loss_w_per_k"] / 1000 * (55 - AMBIENT_C)
        model.observe(sample(time, Reading(power_kw=power_kw, temperature_c=55.0)))

    errors = replay(start, HOUR, kw, observe, lambda e, _: {"Hearthflex": model.outlook(e, 55).draw_kw})
    yield "Hot water, kW", score(errors)


def water(data, tuning):
    for district in ("dma2",) if tuning else ("dma3", "dma5"):
        yield (
            f"Water {district}, l/s",
            _district(*read_columns(data / "water/bwdf_2021.csv", f"{district}_l_s")),
        )


def _district(start, l_s):
    pump = {"max_power_kw": 10, "max_flow_l_s": 200, "area_m2": 500, "low_m": 1, "high_m": 5}
    model = TowerLearner(make_site("Europe/Rome", kind="pump", **pump), "it")

    def observe(time, at):
        model.observe(sample(time, Reading(outflow_l_s=float(l_s[at]))))

    return score(
        replay(start, HOUR, l_s, observe, lambda e, _: {"Hearthflex": model.outlook(e, 3).outflow_l_s})
    )


def speed(_data, _tuning, days=10):
    """CPU time to take a sample and forecast 36 h, with new prices each day and new weather each hour."""
    tank_site = make_site(kind="water_heater", max_power_kw=3, volume_l=200)
    roof_site = make_site("UTC", 56.1, 10.2, kind="pv", peak_kw=5)
    pump = {"max_power_kw": 10, "max_flow_l_s": 200, "area_m2": 500, "low_m": 1, "high_m": 5}
    book, sky = PriceBook(roof_site.zone), WeatherBook(make_site(kind="heat_pump", max_power_kw=3))
    home, roof, tank = LoadForecast(roof_site.zone), PvForecast(roof_site, "it"), TankLearner(tank_site, "it")
    tower, quarter = TowerLearner(make_site(kind="pump", **pump), "it"), FlexibilityForecaster(roof_site)
    random, spent_s, count = np.random.default_rng(0), {}, int(days * DAY / SAMPLE_S)

    def timed(name, work, *arguments):
        began = process_time()
        result = work(*arguments)
        spent_s[name] = spent_s.get(name, 0.0) + process_time() - began
        return result

    for now in (19_800 * DAY + SAMPLE_S * np.arange(count)).tolist():
        value, hours = random.random(), (now + HOUR * np.arange(48)).tolist()
        reading = Reading(power_kw=value, temperature_c=55 + value, outdoor_c=value, level_m=3.0)
        if now % DAY == 0:
            timed("prices", book.update, [PriceSlot(t, t + HOUR, random.random(), 0.0) for t in hours[:24]])
        if now % HOUR == 0:
            timed("weather", sky.update, [WeatherPoint(t, value, 100.0) for t in hours])
        for name, model in {"weather": sky, "load": home, "PV": roof, "tank": tank, "tower": tower}.items():
            timed(name, model.observe, sample(now, reading, 100.0, value))
        edges = build_horizon(now, 36 * HOUR, timed("prices", book.boundaries, now, now + 36 * HOUR)).edges
        timed("prices", book.outlook, edges)
        timed("PV", roof.power_kw, edges, timed("weather", sky.outlook, edges))
        timed("load", home.power_kw, edges)
        timed("tank", tank.outlook, edges, 55.0)
        timed("tower", tower.outlook, edges, 3.0)
        timed("flexibility", quarter.forecast, now, {"it": reading}, (value, 1.0), (0.5, 1.0))
    spent_s["all"] = sum(spent_s.values())
    yield "CPU time for a plan", {name: {"ms": 1000 * total_s / count} for name, total_s in spent_s.items()}


SUBJECTS = {subject.__name__: subject for subject in (load, pv, prices, weather, hot_water, water, speed)}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--data", type=Path, default=Path(__file__).resolve().parents[2] / "shared/data")
    parser.add_argument("subjects", nargs="*", default=list(SUBJECTS))
    parser.add_argument("--tuning", action="store_true")
    parser.add_argument("--json", action="store_true")
    options = parser.parse_intermixed_args()
    if unknown := set(options.subjects) - set(SUBJECTS):
        parser.error(f"unknown subject {min(unknown)!r}; choose from {', '.join(SUBJECTS)}")
    warnings.filterwarnings("ignore", "Mean of empty slice")
    tables = dict(
        table for name in options.subjects for table in SUBJECTS[name](options.data, options.tuning)
    )
    if options.json:
        print(json.dumps(tables))
        return
    for title, rows in tables.items():
        print(f"\n{title}\n{'':22}" + "".join(f"{column:>10}" for column in next(iter(rows.values()))))
        for name, row in rows.items():
            print(f"{name:22}" + "".join(f"{value:10.3f}" for value in row.values()))


if __name__ == "__main__":
    main()
