from datetime import datetime, timedelta

import numpy as np
import pytest

from drivers.errors import InputError
from drivers.files.hints import Hints
from simulators.scenarios.files import moved_to_weather, read_inputs
from simulators.scenarios.homes import HOMES
from simulators.scenarios.inputs import make_inputs
from simulators.scenarios.news import ForecastError, News

SITE = HOMES["family-house"].site


def local(text):
    return datetime.fromisoformat(text).replace(tzinfo=SITE.zone).timestamp()


def price_file(folder, hours):
    first = datetime.fromisoformat("2024-01-07T23:00+00:00")
    rows = [f"{(first + timedelta(hours=hour)).isoformat()},{100 + hour}" for hour in hours]
    path = folder / "prices.csv"
    path.write_text("\n".join(["time,price (EUR/MWh)", *rows]))
    return path


def test_generated_inputs_say_so_and_do_not_depend_on_the_span():
    short, long = make_inputs(SITE, local("2024-03-05"), 1), make_inputs(SITE, local("2024-03-04"), 5)
    assert short.generated == ("prices", "weather", "household load", "hot-water draws")
    for name in ("outdoor_c", "load_kw", "draw_l_s"):
        assert getattr(short.conditions, name)[:288] == pytest.approx(getattr(long.conditions, name)[288:576])


@pytest.mark.parametrize(("day", "hours"), [("2024-03-31", 23), ("2024-10-27", 25)])
def test_a_day_with_a_clock_change_runs_from_midnight_to_midnight(day, hours):
    inputs = make_inputs(SITE, local(day), 1)
    assert inputs.end - inputs.start == hours * 3600


def test_tomorrows_prices_arrive_at_one_and_only_once():
    news = News(make_inputs(SITE, local("2024-03-30"), 2), SITE.zone)
    assert news.prices(local("2024-03-30"))[-1].end == local("2024-03-31")
    assert news.prices(local("2024-03-30T12:55")) == []
    assert len(news.prices(local("2024-03-30T13:00"))) == 23
    assert news.prices(local("2024-03-31T12:00")) == []


def test_the_weather_forecast_has_the_stated_error():
    inputs = make_inputs(SITE, local("2024-01-01"), 100)
    news, true_c = News(inputs, SITE.zone), {point.time: point.temperature_c for point in inputs.weather}
    errors_k = {0: [], 24: []}
    for time in np.arange(inputs.start + 3600, inputs.end, 6 * 3600).tolist():
        forecast_c = {point.time: point.temperature_c for point in news.weather(time)}
        for lead_h, errors in errors_k.items():
            errors.append(forecast_c[time + 3600 * lead_h] - true_c[time + 3600 * lead_h])
    assert np.std(errors_k[0]) == pytest.approx(0.8, rel=0.15)
    assert np.std(errors_k[24]) == pytest.approx(1.3, rel=0.15)
    exact = News(inputs, SITE.zone, ForecastError().scaled(0)).weather(inputs.start)
    assert exact == inputs.weather[: len(exact)]


def test_a_price_file_sets_the_span_and_gets_the_sites_tariff(tmp_path):
    inputs = read_inputs(SITE, prices=price_file(tmp_path, range(48)))
    assert (inputs.start, inputs.end) == (local("2024-01-08"), local("2024-01-10"))
    assert (inputs.prices[0].import_per_kwh, inputs.prices[0].export_per_kwh) == (0.25, 0.1)
    assert "prices" not in inputs.generated


def test_a_short_gap_in_the_prices_is_bridged_and_noted(tmp_path):
    inputs = read_inputs(SITE, prices=price_file(tmp_path, [*range(10), *range(12, 23)]), days=1)
    assert sum(slot.end - slot.start for slot in inputs.prices) == 86400
    assert any("3 h without a price" in note for note in inputs.notes)


@pytest.mark.parametrize(
    ("hours", "cause"), [([*range(10), *range(20, 48)], "no prices from 2024-01-08T09"), (range(30), "only")]
)
def test_prices_that_leave_out_much_of_the_span_are_refused(tmp_path, hours, cause):
    with pytest.raises(InputError, match=f"prices.csv: .*{cause}.*--start"):
        read_inputs(SITE, prices=price_file(tmp_path, hours), days=2)


def test_a_load_without_a_unit_names_the_option_that_settles_it(tmp_path):
    path = tmp_path / "load.csv"
    path.write_text(
        "time,load\n" + "".join(f"2024-01-08T{at // 2:02}:{at % 2 * 3}0Z,0.3\n" for at in range(48))
    )
    with pytest.raises(InputError, match="--load-unit"):
        read_inputs(SITE, load=path, days=1)
    inputs = read_inputs(SITE, load=path, days=1, load_hints=Hints(unit="kWh"))
    assert inputs.conditions.load_kw == pytest.approx(0.6)


def test_weather_of_another_year_is_refused(shared):
    with pytest.raises(InputError, match=r"aarhus.*--start"):
        read_inputs(
            SITE, weather=shared / "data/weather/aarhus_2024_open_meteo.csv", start=local("2023-01-09")
        )


def test_a_built_in_home_moves_to_the_weather_files_place(shared):
    place = moved_to_weather(SITE, shared / "data/weather/brussels_uccle_tmyx.epw").site
    assert (place.latitude, place.longitude) == pytest.approx((50.8, 4.36), abs=0.05)
