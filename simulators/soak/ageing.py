"""The store's size over years, which no soak is long enough to show."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from controller.memory import Memory
from controller.response.record import CallRecord
from controller.sample import SAMPLE_S, Sample
from controller.store import Store
from controller.store.store import ALL_PLANS_S, ALL_READINGS_S
from drivers.series import DAY, HOUR, PriceSlot, WeatherPoint


def store_mib(folder: Path) -> float:
    """Without the damaged files that have been set aside."""
    files = (path for path in folder.glob("*.sqlite*") if ".damaged" not in path.name)
    return sum(path.stat().st_size for path in files) / 2**20


def age_store(
    folder: Path, sample: Sample, plan_json: str, call: CallRecord | None, marks: Sequence[int]
) -> dict[int, float]:
    """Stores the same rows day after day, with a call a day, and gives the size after each of `marks` days.

    Rows between the hours are left out where they would be thinned away before the next mark.
    """
    store, first, sizes = Store(folder), sample.time // DAY * DAY, {}
    for day in range(max(marks)):
        start = first + day * DAY
        ahead_s = DAY * min(mark - day - 2 for mark in marks if mark > day)
        hours = [start + hour * HOUR for hour in range(24)]
        slots = [start + slot * SAMPLE_S for slot in range(round(DAY / SAMPLE_S))]
        for time in slots if ahead_s <= ALL_READINGS_S else hours:
            store.add_sample(replace(sample, time=time))
        for time in slots if ahead_s <= ALL_PLANS_S else hours:
            store.add_plan(time, plan_json)
        store.add_prices([PriceSlot(time, time + 900, 0.25, 0.05) for time in slots[::3]])
        store.add_weather([WeatherPoint(time, 5.0, 100.0) for time in hours])
        if call:
            renamed = call.call.model_copy(update={"id": f"day-{day}"})
            store.add_calls([call.model_copy(update={"call": renamed, "received_at": start})])
        store.thin(start)
        store.commit(Memory(time=start))
        if day + 1 in marks:
            store.close()
            sizes[day + 1] = store_mib(folder)
            store = Store(folder)
    store.close()
    return sizes
