import contextlib
import random
import sqlite3

import pytest

from controller.gateway.keeper import Keeper
from controller.memory import Memory
from controller.messages import Call, Reply
from controller.response.record import CallRecord
from controller.sample import Sample
from controller.store import FILE_NAME, Store
from controller.store import store as limits
from controller.wishes import Wishes
from drivers.devices.history import Record
from drivers.errors import InputError
from drivers.series import DAY, HOUR, WeatherPoint
from drivers.vocabulary import Reading
from simulators.soak.ageing import age_store
from tests.controller.bench import MONDAY, site_of

READINGS = {"meter": Reading(power_kw=1.0)}
SAMPLE = Sample(MONDAY, READINGS, {}, 21.0, 3.0, 0.0, 1.0)


def record(call_id):
    call = Call(id=call_id, kind="limit", start=MONDAY, end=MONDAY + HOUR, power_kw=2.0)
    return CallRecord(call=call, reply=Reply(id=call_id, status="declined"), received_at=MONDAY)


def filled(folder):
    with contextlib.closing(Store(folder)) as store:
        for number in range(600):
            store.add_sample(Sample(MONDAY - 300 * number, READINGS, {}, 21.0, 3.0, 0.0, 1.0))
        store.add_calls([record("a"), record("b")])
        assert store.commit(Memory(time=MONDAY, wishes=Wishes(paused=True)))
    return folder / FILE_NAME


@pytest.mark.parametrize("seed", range(24))
def test_any_damage_leaves_a_store_that_works_with_its_calls_and_wishes(seed, tmp_path):
    path, generator = filled(tmp_path), random.Random(seed)
    data = bytearray(path.read_bytes())
    at, size = generator.randrange([100, 4096, len(data)][seed % 3]), generator.choice([8, 300, 9000])
    data[at : at + size] = generator.randbytes(len(data[at : at + size]))
    path.write_bytes(data[:at] if seed % 4 == 3 else data)
    with contextlib.closing(Store(tmp_path)) as store:
        assert store.memory().wishes.paused
        assert store.calls(0, 10) == [record("a"), record("b")]
        assert all(sample.room_c == 21 for sample in store.samples(0, MONDAY))
        store.add_sample(SAMPLE)
        assert store.commit(Memory(time=MONDAY))


def test_history_is_saved_from_both_sides_of_the_damage_and_wrecks_do_not_pile_up(tmp_path):
    for _ in range(8):
        data = bytearray((path := filled(tmp_path)).read_bytes())
        at = data.index(b'{"room_c"', len(data) * 2 // 3) // 4096 * 4096
        data[at : at + 4096] = bytes(4096)
        path.write_bytes(data)
        with contextlib.closing(Store(tmp_path)) as store:
            assert 500 < len(list(store.samples(0, MONDAY))) < 600
    assert len(list(tmp_path.glob("*.damaged")) + list(tmp_path.glob("*.damaged?"))) == 5


def test_store_of_a_newer_version_or_of_a_running_daemon_is_refused_and_left_alone(tmp_path):
    with contextlib.closing(Store(tmp_path)), pytest.raises(InputError, match="another hearthflex"):
        Store(tmp_path)
    with contextlib.closing(sqlite3.connect(tmp_path / FILE_NAME)) as database:
        database.execute("PRAGMA user_version=7")
    before = (tmp_path / FILE_NAME).read_bytes()
    with pytest.raises(InputError, match="newer Hearthflex"):
        Store(tmp_path)
    assert (tmp_path / FILE_NAME).read_bytes() == before


def test_quiet_hours_of_cycles_are_written_in_two_batches_each(tmp_path, monkeypatch):
    commits, commit = [], Store.commit
    monkeypatch.setattr(Store, "commit", lambda store, memory: commits.append(1) or commit(store, memory))
    with contextlib.closing(Keeper(site_of(place={"state_dir": tmp_path}), lambda job: None)) as keeper:
        for minute in range(180):
            keeper.cycle(MONDAY + 60 * minute, {"meter": Reading(power_kw=1.0 + minute % 3)}, set())
        assert len(commits) == 6


def test_database_levels_off(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "HISTORY_S", 40 * DAY)
    sizes = age_store(tmp_path, SAMPLE, "x" * 500, record("a"), (20, 45, 90))
    assert 1.3 * sizes[20] < sizes[45]
    assert sizes[90] < 1.05 * sizes[45]


def test_sender_of_weather_cannot_fill_the_disk(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MOST_SERIES_ROWS", 1000)
    with contextlib.closing(Store(tmp_path)) as store:
        for batch in range(10):
            store.add_weather([WeatherPoint(MONDAY + 500 * batch + n, 3.0, 0.0) for n in range(500)])
            store.commit(Memory())
        assert [point.time - MONDAY for point in store.weather(0)] == list(range(1000))


def test_write_under_a_clock_in_1970_does_not_free_the_days_budget():
    history = Record()
    for time in (MONDAY, MONDAY + 60, 100.0):
        history.spend("point", time, budget=24)
    assert history.spent("point", MONDAY + HOUR) == [MONDAY, MONDAY + 60]
