"""The page's routes, as programs use them."""

import asyncio
import csv
import io
import json
import re
import socket
from urllib.parse import urlsplit

import pytest
from pydantic import ValidationError

from controller.dashboard import server
from controller.dashboard.access import read_token
from controller.site.web import DashboardSettings
from drivers.errors import InputError
from tests.controller.dashboard.rig import TOKEN, Rig, until

PAUSE = {"paused": True}


async def test_state_plan_health_and_metrics(broker, tmp_path):
    async with Rig(broker, tmp_path).running() as rig:
        assert (await rig.ask("healthz"))[0] == 200
        assert (await rig.ask("api/plan"))[0] == 503
        for path in ("api/state", "api/timeline", "metrics", "export/readings.csv", "export/calls.csv"):
            assert (await rig.ask(path))[0] == 200, path
        for after_s in (0, *[300] * 6):
            commands = await rig.tick(after_s)

        state = await rig.state()
        assert state["devices"]["heat_pump"]["command"] == commands["heat_pump"]
        assert state["energy"]["meter"] == {"positive_kwh": pytest.approx(0.75), "negative_kwh": 0}
        assert state["savings"]["today"]["bill"] == pytest.approx(0.75 * 0.5)
        assert json.loads((await rig.ask("api/plan"))[1]) == json.loads(rig.said("plan")[-1])

        line = json.loads((await rig.ask("api/timeline"))[1])
        now = line["times"].index(rig.time)
        assert line["grid_kw"][now - 3 : now] == [None, 1.5, 1.5]
        assert line["import_per_kwh"][now + 9 : now + 11] == [0.5, 0.2]
        assert None not in line["levels"]["tank"]["planned"][now:]

        text = (await rig.ask("metrics"))[1]
        samples = dict(row.rsplit(" ", 1) for row in text.splitlines() if not row.startswith("#"))
        assert all(re.fullmatch(r'hearthflex_\w+\{(\w+="[^"]*",?)+\}', name) for name in samples)
        assert samples['hearthflex_grid_kw{site="home"}'] == "1.5"
        assert samples['hearthflex_plans_total{site="home"}'] == "7.0"

        rows = list(csv.DictReader(io.StringIO((await rig.ask("export/readings.csv?days=2"))[1])))
        assert [row["meter.power_kw"] for row in rows] == ["1.5"] * 6
        assert (await rig.ask("export/readings.csv?days=0"))[0] == 400
        assert "Leon Sorokin\n\nPermission is hereby granted" in (await rig.ask("licence"))[1]


async def test_a_calls_id_is_no_formula_in_the_export(broker, tmp_path):
    ids = ["=1+1", "@SUM(A1)", "\t-2", "a;=1+1", "two\r\n=lines", "plain"]
    async with Rig(broker, tmp_path).running() as rig:
        await rig.tick()
        for call_id in ids:
            await rig.call(call_id, "limit", 9.0)
        rows = list(csv.DictReader(io.StringIO((await rig.ask("export/calls.csv"))[1])))
    assert {row["id"] for row in rows} == {"'=1+1", "'@SUM(A1)", "' -2", "a;'=1+1", "two  =lines", "plain"}


async def test_only_the_page_itself_and_programs_can_change_anything(broker, tmp_path):
    async with Rig(broker, tmp_path).running() as rig:
        for headers in (
            {"Host": "other.example"},
            {"Host": "127.0.0.1.other.example"},
            {"Host": "other.example", "Origin": "http://other.example"},
            {"Origin": "http://other.example"},
            {"Origin": "http://127.0.0.1:1"},
            {"Origin": "null"},
            {"Sec-Fetch-Site": "same-site"},
        ):
            assert (await rig.ask("api/wishes", PAUSE, headers=headers))[0] == 403, headers
        assert (await rig.ask("api/state", headers={"Host": "other.example"}))[0] == 403
        assert (await rig.ask("api/wishes", data=json.dumps(PAUSE)))[0] == 415
        assert (await rig.ask("api/wishes?paused=true"))[0] == 405
        assert (await rig.ask("api/demo", {}))[0] == 404
        assert (await rig.ask("static/..%2Faccess.py"))[0] == 404
        assert not (await rig.state())["wishes"]["paused"]
        assert (await rig.ask("api/wishes", PAUSE, headers={"Origin": rig.url[:-1]}))[0] == 200
        assert (await rig.state())["wishes"]["paused"]


async def test_with_a_token_only_the_health_check_is_open(broker, tmp_path, monkeypatch):
    monkeypatch.setenv("PAGE_TOKEN", TOKEN)
    page = {"port": 0, "token_env": "PAGE_TOKEN", "names": ["home.example"]}
    async with Rig(broker, tmp_path, dashboard=page).running() as rig:
        right = {"Authorization": f"Bearer {TOKEN}"}
        for path in ("", "api/state", "api/timeline", "metrics", "export/calls.csv"):
            assert (await rig.ask(path))[0] == 401
            assert (await rig.ask(path, headers={"Authorization": "Bearer wröng"}))[0] == 401
            assert (await rig.ask(path, headers=right | {"Host": "home.example"}))[0] == 200
        assert (await rig.ask("api/wishes", PAUSE))[0] == 401
        assert (await rig.ask("api/wishes", PAUSE, headers=right | {"Origin": "https://home.example"}))[
            0
        ] == 200
        assert await rig.ask("healthz") == (200, '{"status": "ok"}')


@pytest.mark.parametrize(
    "table", [{"host": "0.0.0.0"}, {"host": "gateway.local"}, {"names": ["home.example"]}]
)
def test_beyond_loopback_it_needs_a_token(table, monkeypatch):
    with pytest.raises(ValidationError, match="set token_file or token_env"):
        DashboardSettings(**table)
    monkeypatch.setenv("PAGE_TOKEN", "1234")
    with pytest.raises(InputError, match="at least 16"):
        read_token(DashboardSettings(**table, token_env="PAGE_TOKEN"))


async def test_a_bad_wish_changes_nothing_and_says_why(broker, tmp_path):
    async with Rig(broker, tmp_path).running() as rig:
        rig.readings["tank"]["temperature_c"] = 64.5
        await rig.tick()
        before = (await rig.state())["wishes"]
        for wish, cause in (
            ({"pased": True}, "did you mean 'paused'"),
            ({"paused": "yes"}, "paused"),
            ([], "object"),
            ({"boost": True}, "hot already"),
            ({"boost": True, "paused": True}, "paused"),
            ({"paused": True, "away": {"end": "2024-01-01"}}, "in the future"),
            ({"away": {"start": "2024-03-01", "end": "2024-02-01"}}, "after the start"),
            ({"away": {"end": "2042-02-01"}}, "a year at most"),
            ({"away": {"end": "soon"}}, "away.end: is no date"),
            ({"comfort": {"low_c": 25, "high_c": 20}}, "must be below"),
            ({"comfort": {"low_c": float("nan")}}, "low_c"),
        ):
            status, text = await rig.ask("api/wishes", wish)
            assert (status, cause in json.loads(text)["error"]) == (400, True), text
        assert (await rig.ask("api/opt-out", {"id": "unknown"}))[0] == 400
        assert (await rig.ask("api/wishes", {"paused": "x" * 100_000}))[0] == 413
        assert (await rig.state())["wishes"] == before


async def test_wishes_and_counters_survive_a_restart_even_without_their_file(broker, tmp_path):
    rig = Rig(broker, tmp_path)
    period = {"days": "sat", "from": "08:00", "to": "24:00", "low_c": 21, "high_c": 24}
    wishes = {"boost": True, "away": {"start": "2024-02-01", "end": "2024-02-08"}}
    async with rig.running():
        for after_s in (0, 300, 300):
            await rig.tick(after_s)
        comfort = {"low_c": 1, "frost_c": 3, "periods": [period]}
        assert (await rig.ask("api/wishes", wishes | {"comfort": comfort}))[0] == 200
        before = await rig.state()
    assert before["bands"]["heat_pump"][0] == 7  # the site file's frost limit
    assert before["energy"]["meter"]["positive_kwh"] == 0.25
    for damage in (False, True):
        if damage:
            (tmp_path / "journal.json").write_text('{"time": ')
        async with rig.running():
            after = await rig.state()
            assert (after["wishes"], after["energy"]) == (before["wishes"], before["energy"])
            assert (await rig.tick())["tank"] == {"on": True}


async def test_a_taken_port_stops_nothing_and_is_tried_again(broker, tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(server, "RETRY_S", 0.05)
    caplog.set_level("INFO", "controller.dashboard")
    with socket.create_server(("127.0.0.1", 0)) as holder:
        port = holder.getsockname()[1]
        async with Rig(broker, tmp_path, dashboard={"port": port}).running() as rig:
            assert (await rig.tick())["tank"] == {"on": False}
            holder.close()
            await until(lambda: "the dashboard is at" in caplog.text)
            rig.url = server.url_of("127.0.0.1", port)
            assert (await rig.state())["mode"] == "planning"
    assert caplog.text.count("no dashboard on") == 1


async def test_being_watched_changes_no_command(broker, tmp_path):
    runs = []
    for watched in (True, False):
        tables = {} if watched else {name: {"enabled": False} for name in ("dashboard", "home_assistant")}
        async with Rig(broker, tmp_path / str(watched), **tables).running() as rig:
            for step in range(30):
                rig.readings["room"]["temperature_c"] = 20.2 + 0.02 * step
                await rig.tick(170)
                for path in ("api/state", "api/timeline", "metrics") * watched:
                    assert (await rig.ask(path))[0] == 200
            runs.append((rig.said("rig/commands"), rig.said("plan")[-1]))
    assert runs[0] == runs[1]


async def test_missing_prices_weather_and_broker_are_warned_of(broker, tmp_path):
    async with Rig(broker, tmp_path).running() as rig:
        await rig.tick()
        assert (await rig.state())["warnings"] == []
        await rig.tick(3 * 86400)
        broker.stop()
        await until(lambda: rig.daemon.link.fault)
        warnings = (await rig.state())["warnings"]
    assert [word in each for word, each in zip(("broker", "price", "weather"), warnings, strict=True)] == [
        True
    ] * 3


async def test_boost_that_a_pause_would_ignore_is_refused(broker, tmp_path):
    async with Rig(broker, tmp_path).running() as rig:
        await rig.tick()
        await rig.ask("api/wishes", PAUSE)
        status, text = await rig.ask("api/wishes", {"boost": True})
        assert (status, "paused" in text) == (400, True)
        assert (await rig.ask("api/wishes", {"boost": True, "paused": False}))[0] == 200


async def test_token_in_a_malformed_request_stays_out_of_a_verbose_log(broker, tmp_path, caplog):
    """A script that reads the token from a file with Windows line ends sends this."""
    caplog.set_level("DEBUG", "controller")
    async with Rig(broker, tmp_path).running() as rig:
        reader, writer = await asyncio.open_connection("127.0.0.1", urlsplit(rig.url).port)
        writer.write(f"GET / HTTP/1.1\r\nAuthorization: Bearer {TOKEN}\r\r\n\r\n".encode())
        assert b" 400 " in await reader.readline()
        writer.close()
    assert TOKEN not in caplog.text
