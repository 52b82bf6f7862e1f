from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.forecasts.prices import MOST_SLOTS, PriceBook
from drivers.series import DAY, HOUR, PriceSlot
from tests.controller.forecasts.feeding import CLOCK_CHANGES, MONDAY, at, hourly, local_hour, size

UTC = ZoneInfo("UTC")


def slots_of(price, start, hours):
    times = hourly(start, hours)[:-1].tolist()
    return [PriceSlot(time, time + HOUR, price(time + 1800), price(time + 1800) / 4) for time in times]


def book_of(slots, zone=UTC):
    book = PriceBook(zone)
    book.update(slots)
    return book


def evening_peak(time, zone=UTC):
    return 0.5 if 17 <= local_hour(time, zone) < 18 else 0.2


def test_each_slot_counts_for_its_own_length():
    spans = [(0, 15, 0.4), (15, 45, 0.2), (45, 60, 0.8), (60, 120, 0.1)]
    book = book_of([PriceSlot(MONDAY + 60 * a, MONDAY + 60 * b, p, 0.0) for a, b, p in reversed(spans)])
    assert book.outlook(hourly(MONDAY, 2)).import_per_kwh == pytest.approx([0.4, 0.1])
    assert (book.boundaries(MONDAY, MONDAY + DAY) - MONDAY).tolist() == [900, 2700, 3600, 7200]


@given(
    st.lists(st.tuples(st.integers(0, 40), st.integers(1, 12), st.integers(-3, 3)), min_size=1, max_size=12)
)
def test_later_slots_replace_what_they_overlap(spans):
    book, painted = PriceBook(UTC), np.full(52, np.nan)
    for first, count, price in spans:
        news = bool((painted[first : first + count] != price).any())
        painted[first : first + count] = price
        slot = PriceSlot(MONDAY + 300 * first, MONDAY + 300 * (first + count), price, 0.0)
        assert book.update([slot]) == news
        outlook = book.outlook(MONDAY + 300.0 * np.arange(53))
        known = ~np.isnan(painted)
        assert outlook.import_per_kwh[known] == pytest.approx(painted[known])
        assert np.isfinite(outlook.import_per_kwh).all()
        assert outlook.known_until == MONDAY + 300 * np.append(known, False).argmin()


def test_without_any_price_the_outlook_is_flat_positive_and_marked_as_an_estimate():
    outlook = PriceBook(UTC).outlook(hourly(MONDAY, 36))
    assert np.ptp(outlook.import_per_kwh) == 0
    assert (outlook.import_per_kwh > outlook.export_per_kwh).all()
    assert (outlook.export_per_kwh > 0).all()
    assert outlook.known_until == MONDAY


@pytest.mark.parametrize("days_later", [0, 3, 400])
def test_prices_that_have_ended_go_on_as_on_past_days(days_later):
    book = book_of(slots_of(evening_peak, MONDAY, 48))
    edges = hourly(MONDAY + (2 + days_later) * DAY)
    outlook = book.outlook(edges)
    assert outlook.import_per_kwh == pytest.approx([0.2] * 17 + [0.5] + [0.2] * 6)
    assert outlook.export_per_kwh == pytest.approx(outlook.import_per_kwh / 4)
    assert outlook.known_until == edges[0]


@pytest.mark.parametrize("start_h", [-30, 0, 5, 100])
def test_one_known_hour_prices_the_whole_horizon(start_h):
    book = book_of(slots_of(lambda _: 3.1, MONDAY + start_h * HOUR, 1))
    assert book.outlook(hourly(MONDAY, 36)).import_per_kwh == pytest.approx(3.1)


def test_hole_in_the_prices_is_estimated_and_marked():
    slots = slots_of(evening_peak, MONDAY, 72)
    del slots[48 + 16 : 48 + 19]
    outlook = book_of(slots).outlook(hourly(MONDAY + 2 * DAY))
    assert outlook.import_per_kwh[16:19] == pytest.approx([0.2, 0.5, 0.2])
    assert outlook.known_until == MONDAY + 2 * DAY + 16 * HOUR


@pytest.mark.parametrize(("name", "date"), CLOCK_CHANGES)
def test_estimated_peak_follows_the_wall_clock(name, date):
    zone = ZoneInfo(name)
    midnight = at(date, zone)
    book = book_of(slots_of(lambda time: evening_peak(time, zone), midnight - 7 * DAY, 168), zone)
    edges = hourly(midnight)
    assert edges[book.outlook(edges).import_per_kwh.argmax()] == at(f"{date}T17:00", zone)


def test_weekend_is_estimated_from_weekends():
    book = book_of(slots_of(lambda time: 0.1 if (time - MONDAY) // DAY % 7 >= 5 else 0.3, MONDAY, 19 * 24))
    assert book.outlook(hourly(MONDAY + 19 * DAY)).import_per_kwh.mean() < 0.2


def test_estimates_stay_within_the_prices_seen():
    random = np.random.default_rng(1)
    slots = slots_of(lambda _: random.uniform(0.1, 0.5), MONDAY, 96) + slots_of(
        lambda _: 0.1, MONDAY + 4 * DAY, 24
    )
    assert book_of(slots).outlook(hourly(MONDAY + 5 * DAY)).import_per_kwh.min() >= 0.1


def test_slots_that_make_no_sense_change_nothing():
    book = book_of(slots_of(lambda _: 0.3, MONDAY, 24))
    nan, end = float("nan"), MONDAY + HOUR
    senseless = [(MONDAY, end, nan, 0), (MONDAY, end, 1, np.inf), (end, MONDAY, 1, 1), (nan, end, 1, 1)]
    assert not book.update(PriceSlot(*values) for values in senseless)
    assert book.outlook(hourly(MONDAY)).import_per_kwh == pytest.approx(0.3)


def test_slot_of_two_centuries_is_a_fixed_price():
    book = book_of([PriceSlot(0.0, at("2170-01-01"), 0.3, 0.1)])
    assert book.outlook(hourly(MONDAY)).import_per_kwh == pytest.approx(0.3)
    assert len(book.boundaries(MONDAY, MONDAY + DAY)) == 0


def test_forgetting_keeps_the_last_prices_to_estimate_from():
    book = book_of(slots_of(lambda time: 10 * evening_peak(time), MONDAY, 72))
    book.forget(MONDAY + 60 * DAY)
    assert book.outlook(hourly(MONDAY + 91 * DAY)).import_per_kwh[16:19] == pytest.approx([2, 5, 2])


def test_memory_levels_off_when_old_prices_are_forgotten():
    book, sizes = PriceBook(UTC), []
    for day in range(60):
        now = MONDAY + day * DAY
        book.update(slots_of(evening_peak, now, 24))
        book.forget(now - 21 * DAY)
        book.outlook(hourly(now, 36))
        sizes.append(size(book))
    assert sizes[-1] < 1.05 * sizes[30]


def test_flood_of_far_slots_neither_grows_the_book_nor_keeps_out_today():
    starts = (MONDAY + 1000 * DAY + 60 * np.arange(MOST_SLOTS + 50)).tolist()
    book = book_of(PriceSlot(start, start + 60, 9.0, 9.0) for start in starts)
    book.update(slots_of(lambda _: 0.3, MONDAY, 24))
    assert len(book.slots(0, np.inf)) == MOST_SLOTS
    assert book.outlook(hourly(MONDAY, 36)).import_per_kwh == pytest.approx(0.3)
